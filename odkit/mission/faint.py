"""What the exposures under the threshold are worth, which depends on how well their phase is already known.

They are read against the filter's own prediction where that is safe. Otherwise they are read against a fit of all the
others, before and after. Either way the sigmas are found here, once, along the reference path.
"""

import dataclasses
import math

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.arc import MOST_BYTES, Hypotheses, Recorder, model_bytes, owners, smooth_arc, sums_of
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.measurement.pulsar.discriminator import WIDEST_SPREAD, discriminator_of
from odkit.measurement.pulsar.noise import log_odds_rate
from odkit.mission.mission import Mission

_MOST_RISK = 0.02  # at 0.7, one flight in eight of iss-sextant lost its pulses
_PASSES = 6
_LIKELY_EVIDENCE, _SAFE_EVIDENCE = 2.0, 5.0  # times the least that the search accepts


def widest_spread(mission: Mission) -> float:
    """The RMS error of a predicted phase, in cycles, beyond which its cycle is in doubt."""
    return min(mission.policy.gate.cycle_sigma, WIDEST_SPREAD)


def least_evidence(mission: Mission) -> float:
    """The log odds for a pulse that noise reaches in one arc of 1,000, wherever in the arc it starts."""
    return math.log(1000 * int(mission.quality.faint.sum()))


def _sigmas(mission: Mission, number: int, variance_s2: float) -> tuple[float, float]:
    """What the filter is told and what is so, given the predicted time's variance. Out of reach, both are infinite."""
    quality, observation = mission.quality, mission.plan[number]
    source = mission.sources[observation.channel]
    assert source.signal is not None
    if not (spread := math.sqrt(variance_s2) * source.frequency_hz) <= widest_spread(mission):
        return math.inf, math.inf
    usual, true = (
        float(
            discriminator_of(source).sigma(spread, observation.exposure_s, pulsed, source.signal.background_rate * more)
        )
        / source.frequency_hz
        for pulsed, more in ((1.0, 1.0), (max(quality.pulsed_factor[number], 1e-6), quality.background_factor[number]))
    )
    return true if quality.noticed[number] else usual, true


class _Forward:
    """The filter on the reference path. ``risk`` sums the gain that each reading has, times its share of bend."""

    def __init__(self, mission: Mission, state: Floats, factor: Floats) -> None:
        self.mission, self.risk, self._variances = mission, 0.0, dict[int, float]()
        self.filter = Filter(dataclasses.replace(mission.system, along_orbit=False), state, factor)
        self.sigmas = np.array([mission.quality.sigma, mission.quality.true_sigma])

    def predict(self, step: Motion) -> None:
        self.filter.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        variance = step.weight * self.filter.expect(step).projection.variance[0]
        self._variances[step.slot] = self._variances.get(step.slot, 0.0) + variance
        self.filter.accumulate(step)

    def measure(self, step: Measure) -> None:
        mission, prediction, number = self.mission, self.filter.expect(step), step.number
        variance = prediction.projection.variance[0]
        doubt, usable = self._variances.pop(step.slot, variance), mission.quality.usable[number]
        if mission.quality.faint[number]:
            self.sigmas[:, number], source = _sigmas(mission, number, doubt), mission.sources[step.channel]
            table, spread = discriminator_of(source), math.sqrt(doubt) * source.frequency_hz
            usable, bend = (
                np.isfinite(self.sigmas[0, number]),
                np.interp(spread, table.spreads, table.bend / table.spreads**2),
            )
            self.risk += bend * variance / (variance + self.sigmas[0, number] ** 2) if usable else math.inf
        sigma = self.sigmas[0, number, None] * mission.policy.sigma_scales[step.channel] if usable else np.ones(1)
        used = usable & (variance + sigma**2 <= (mission.policy.gate.cycle_sigma * step.modulus) ** 2)
        self.filter.update(step, prediction, np.zeros(1), sigma, used)


class _Unmeasured(Hypotheses):
    def measure(self, step: Measure) -> None:
        self.update(step, self.expect(step)[2], np.zeros(1), np.ones(1))


def _against_the_rest(mission: Mission, state: Floats, factor: Floats) -> Floats:
    """Starts from the bound. Each pass widens the sigmas by the doubt that the other measurements leave."""
    quality, system = mission.quality, dataclasses.replace(mission.system, along_orbit=False)
    recorder, sums = Recorder(system, factor, mission.steps), sums_of(system, mission.steps)
    walk(mission.steps, _Unmeasured(system, state, factor, recorder))
    sigmas, owner, zeros = np.array([quality.sigma, quality.true_sigma]), owners(sums), np.zeros(len(mission.plan))
    scales = mission.policy.sigma_scales[[seen.channel for seen in mission.plan]]
    for _ in range(_PASSES):
        variances = np.where(quality.usable | quality.faint, (scales * sigmas[0]) ** 2, np.inf)
        smoothed = smooth_arc(recorder.model(0), sums, zeros, variances)
        doubt = np.bincount(owner, sums.weights * smoothed.variances) + smoothed.without_own(zeros, variances)[1]
        for number in np.flatnonzero(quality.faint).tolist():
            sigmas[:, number] = _sigmas(mission, number, doubt[number])
    return sigmas


def _is_found(mission: Mission) -> bool:
    """Whether the search of a whole arc is likely to find the pulses."""
    signals = [
        (mission.sources[seen.channel].signal, seen.exposure_s)
        for seen in mission.plan
        if seen.channel < len(mission.sources)
    ]
    evidence = sum(log_odds_rate(signal) * exposure_s for signal, exposure_s in signals if signal)
    cause = f"all the photons together show the pulses at only {math.sqrt(2 * evidence):.0f} sigmas"
    if evidence < _LIKELY_EVIDENCE * least_evidence(mission):
        warn(f"{cause}, too few to find them by; the detector needs more area, or the run more time")
        return False
    if evidence < _SAFE_EVIDENCE * least_evidence(mission):
        warn(f'{cause}, so some flights may not find them; a Monte Carlo at measurements.level = "photon" counts those')
    return True


def with_faint_sigmas(mission: Mission) -> Mission:
    """Photons from a file need none of this, since their sigmas come from their own fit."""
    quality = mission.quality
    if not (mission.simulated and quality.faint.any()):
        return mission
    state, factor = mission.first_state()[:, None], mission.first_factor()[:, :, None]
    state[:6, 0], whole_arc = mission.reference.arriving[:, 0], quality.whole_arc
    with np.errstate(all="ignore"):
        if not whole_arc:
            walk(mission.steps, forward := _Forward(mission, state, factor))
            sigmas, is_safe = forward.sigmas, forward.risk <= _MOST_RISK
            whole_arc = not is_safe and model_bytes(mission.system, mission.steps) <= MOST_BYTES
            if not (is_safe or whole_arc):
                cause = (
                    "this flight is too large for a fit of the whole arc, and its faint exposures may lose the pulse"
                )
                warn(f"{cause} more often than this study shows; shorten it, or model fewer errors")
        if whole_arc:
            sigmas = _against_the_rest(mission, state, factor) if _is_found(mission) else np.inf * np.ones((2, 1))
    in_reach = np.isfinite(sigmas[0])
    sigma, true_sigma = np.where(in_reach, sigmas, [quality.sigma, quality.true_sigma])
    usable = np.where(quality.faint, in_reach, quality.usable)
    quality = quality._replace(sigma=sigma, true_sigma=true_sigma, usable=usable, whole_arc=whole_arc)
    if not mission.photon_level and any(row.kind in ("burn", "clock-jump", "glitch") for row in mission.scenario.fault):
        cause = "simulated TOAs of faint exposures never lose the pulse, as photons can after a burn, jump or glitch"
        warn(f'{cause}; set measurements.level = "photon" to see that')
    return dataclasses.replace(mission, quality=quality)
