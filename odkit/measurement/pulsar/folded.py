"""A TOA that stands for an exposure, in a form that needs no orbit: the mean of the pulse's phase over its spans.

A trial's lateness is counted from a reference path, whose phase Φ is tabulated. So with the weights w of the exposure's
quadrature, and the frequency f at its end, a mean phase M is the lateness (Σ w Φ − M) / f.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.measurement.pulsar.pulse import PulseTable


class FoldedToa(NamedTuple):
    """The ``detail`` of such an observation. Each of its intervals is one piece of the quadrature."""

    pulse_s: float  # when a pulse of phase zero arrived, in seconds after the observation's end
    mean_phase: float  # in cycles from that pulse
    pulse_number: float  # that pulse's, or NaN where the filter must count the cycles
    usable: bool


class ReferencePhase(NamedTuple):
    """The reference path's phase in one observation, in cycles from its last whole pulse."""

    whole: float  # the number of that pulse
    at_end: float
    mean: float
    frequency_hz: float  # at the end


def reference_phase(table: PulseTable, rows: Sequence[int], weights: Sequence[float]) -> ReferencePhase:
    """Average the phase over an observation's rows. ``weights`` are those of its steps, which weigh latenesses."""
    lines = table.lines[rows]
    last = lines[-1]
    phases = (lines["whole"] - last["whole"]) + lines["fraction"]
    shares = np.asarray(weights) * last["frequency"] / lines["frequency"]  # undoes Pulse.weight
    mean = phases @ shares / shares.sum()
    return ReferencePhase(float(last["whole"]), float(last["fraction"]), float(mean), float(last["frequency"]))


def lateness_of(toa: FoldedToa, reference: ReferencePhase) -> float:
    """The value that was measured. Without a pulse number, it is the one nearest to the reference path's."""
    cycles = reference.mean - toa.mean_phase
    pulses = round(cycles) if np.isnan(toa.pulse_number) else toa.pulse_number - reference.whole
    return (cycles - pulses) / reference.frequency_hz
