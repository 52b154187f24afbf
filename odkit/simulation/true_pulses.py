"""Turns what a simulated flight measured of its pulsars into TOAs that need neither its truth nor its reference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.dynamics.clock import BIAS, RATE
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Measure
from odkit.measurement.model import wrap
from odkit.measurement.pulsar.folded import FoldedToa
from odkit.mission.folded_toas import Quadrature, quadratures
from odkit.mission.mission import Mission
from odkit.simulation.truth import Truth


class _TrueTiming(NamedTuple):
    """How late the pulse truly is in one observation, in seconds."""

    mean: float
    at_end: float
    time_rate: float  # seconds of the pulsar's time in a second of the clock, at the end


class TruePulses:
    """A visitor that comes before a flight of one trial, and notes the true timing in each observation of a pulsar."""

    def __init__(self, mission: Mission, truth: Truth) -> None:
        self._mission = mission
        self._truth = truth
        self._timings = dict[int, _TrueTiming]()

    def measure(self, step: Measure) -> None:
        system = self._truth.system
        if system.channels[step.channel].source is None:
            return
        layout = system.layout_of(step.channel)
        state = self._truth.state
        value, partials = system.observe(step._replace(slot=-1), state)
        glitch_s, glitch_rate = self._mission.glitches.advance(step.channel, step.seconds)
        at_end = value.item() - glitch_s
        mean = state.item(layout.sum_row(step.slot)) if step.slot >= 0 else at_end
        doppler_factor = -partials.item(layout.row(BIAS))
        time_rate = doppler_factor * (1 + state.item(layout.row(RATE))) + glitch_rate
        if math.isfinite(mean + at_end + time_rate):  # or else the truth has crashed
            self._timings[step.number] = _TrueTiming(mean, at_end, time_rate)

    def noise_s(self, step: Measure, observed: Observed) -> float:
        """By how much an observation was measured too late."""
        timing = self._timings.get(step.number)
        return wrap(observed.value - timing.mean, step.modulus).item() if timing else math.nan

    def toas(self, observed: Sequence[Observed]) -> dict[int, FoldedToa]:
        """Each observation's TOA, by its number. ``observed`` is all that the flight measured."""
        found = quadratures(self._mission.steps, self._timings)
        return {one.measure.number: self._toa(one, observed[one.measure.number]) for one in found}

    def _toa(self, quadrature: Quadrature, observed: Observed) -> FoldedToa:
        """Take the last pulse by the observation's end, with the noise of the whole observation.

        That is the TOA of a fold along the true path, and so is right for a filter that takes it as an instant.
        """
        step = quadrature.measure
        timing = self._timings[step.number]
        reference = quadrature.reference
        frequency_hz = reference.frequency_hz
        noise_s = self.noise_s(step, observed)
        usable = bool(observed.usable[0]) and math.isfinite(noise_s)
        noise_s = noise_s if math.isfinite(noise_s) else 0.0

        # The reference's phase is tabulated at the exact time of a file's TOA, and this one counts from its float.
        left_over_s = self._mission.plan[step.number].fraction
        at_end = reference.at_end - frequency_hz * (timing.at_end + noise_s + left_over_s)
        mean = reference.mean - frequency_hz * (timing.mean + noise_s + left_over_s)
        apparent_hz = frequency_hz * timing.time_rate
        pulse = math.floor(at_end)
        if step.seconds - (at_end - pulse) / apparent_hz < self._mission.start.seconds:
            pulse += 1
        pulse_number = reference.whole + pulse if np.isinf(step.modulus) else math.nan
        return FoldedToa((pulse - at_end) / apparent_hz, mean - pulse, pulse_number, usable)
