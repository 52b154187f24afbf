"""Fault recovery. docs/explanations/recovery.md explains it, ``monitor`` drives it, and ``constants`` tunes it.

1. Detection: ``detection`` screens every residual and raises alarms, with the mixture of ``noise_models``.
2. Hypotheses: an alarm opens a *test*. ``replay`` takes a ``bank`` of ``filters`` through the recent measurements, with
   one filter for each of the ``hypotheses``. At each measurement they go through ``branching`` and ``pruning``.
3. Decisions: ``posterior`` turns the bank into probabilities and one estimate, and ``decisions`` ends the test.

An *upset* is a burn, or a jump of the clock or the position. A *fault* is an upset, or a step in one channel. A *stray*
is an outlier: a value that says nothing of the state. A *round* is one measurement for each channel. Measurements are
known by their numbers.
"""
