"""From a scenario to a ``Mission``: all that is the same in every trial. ``assembly`` takes these steps in turn.

1. ``orbit/`` works out where the flight starts, and ``inputs`` reads the measurement models and their files.
2. ``motion/`` builds the forces and the burns, and ``flight_setup`` their propagators.
3. Observations are read from files, or planned along the nominal ``path``.
4. ``timeline`` puts them in order as steps.
5. ``tabulation`` flies the reference through those steps, tabulates each model along it, and lays out the ``outputs``.
"""
