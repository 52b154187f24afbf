"""What the exposures under the threshold are worth, which depends on how well their phase is already known.

They are read against the filter's own prediction where that is safe. Otherwise they are read against a fit of all the
others, before and after or, with ``filter.causal``, against a bank of filters that has seen only those before. The
sigmas are found here, once, along the reference path. The *spread* is the RMS error of a predicted phase, in cycles;
``measurement/pulsar/discriminator.py`` gives a reading's sigma from it.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.errors import warn
from odkit.estimation.arc import MOST_BYTES, ArcModel, Recorder, Sums, is_instant, model_bytes, owners, sums_of
from odkit.estimation.arc_smoother import smooth_arc
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.estimation.system import System
from odkit.mission.faint_reference import ReferenceBank, ReferenceFilter, Sigmas, expected_evidence
from odkit.mission.mission import Mission
from odkit.mission.pieces import in_pieces
from odkit.mission.shelf import NO_SHELF, Shelf

# Above this risk a bank of filters predicts the pulse, which is slower. With a limit of 0.7, the filter
# alone lost the pulses in one flight in eight of iss-sextant.
_MOST_RISK = 0.02
_PASSES = 6  # over the arc, for the sigmas and the spreads to settle on each other; each costs a run of the smoother
# In units of the least evidence that the search accepts. Under the first, a flight is taken not to find its pulses.
# Under the second it may fail to, and the user is told.
_LIKELY_EVIDENCE = 2.0
_SAFE_EVIDENCE = 5.0
_SAFE_CAUSAL_EVIDENCE = 10.0  # a causal bank must lock on early. At 7, flights of the station were still lost
_ARCS_FOR_A_FALSE_PULSE = 1000
_LARGEST_KEPT_ARC = 5e7  # bytes. A shelf may hold several, and a larger one costs far more to smooth than to record
_SUDDEN_FAULTS = ("burn", "clock-jump", "glitch")


def least_evidence(mission: Mission) -> float:
    """The log odds for a pulse that noise reaches in one arc of 1,000, wherever in the arc it starts."""
    return math.log(_ARCS_FOR_A_FALSE_PULSE * int(mission.quality.faint.sum()))


class _Recording:
    """Flies the reference path with the filter's models, and tells a recorder of each step and each instant."""

    def __init__(self, system: System, state: Floats, recorder: Recorder) -> None:
        self._system = system
        self._state = state
        self._recorder = recorder

    def predict(self, step: Motion) -> None:
        self._state, transition = self._system.propagate(step, self._state)
        self._recorder.move(transition)

    def accumulate(self, step: Accumulate | Measure) -> None:
        if is_instant(step):
            self._recorder.instant(*self._system.observe(step, self._state))

    measure = accumulate


class _Arc(NamedTuple):
    """The linear model of the reference path, which does not depend on any measurement's noise."""

    model: ArcModel
    sums: Sums
    exposure_of_instant: Integers


def _arc(mission: Mission, state: Floats, factor: Floats) -> _Arc:
    system = mission.system
    recorder = Recorder(system, factor, mission.steps)
    walk(mission.steps, _Recording(system, state, recorder))
    sums = sums_of(system, mission.steps)
    return _Arc(recorder.model(0), sums, owners(sums))


def _against_the_rest(mission: Mission, arc: _Arc) -> Sigmas:
    """The sigmas when each faint exposure is read against a fit of all the other measurements.

    They start at the bound. Each pass smooths the arc with them, and widens them to suit the spreads that it leaves.
    """
    quality = mission.quality
    channels = [seen.channel for seen in mission.plan]
    scales = mission.policy.sigma_scales[channels]
    frequencies_hz = np.array([model.source.frequency_hz if model.source else 0.0 for model in mission.channels])
    residuals = np.zeros(len(mission.plan))
    sigmas = Sigmas(mission)
    for _ in range(_PASSES):
        noise = np.where(quality.usable | quality.faint, (scales * sigmas.reported) ** 2, np.inf)
        smoothed = smooth_arc(arc.model, arc.sums, residuals, noise)
        mean_variances = np.bincount(arc.exposure_of_instant, arc.sums.weights * smoothed.variances)
        _, growth_without_own = smoothed.without_own(residuals, noise)
        sigmas.set_all_faint(np.sqrt(mean_variances + growth_without_own) * frequencies_hz[channels])
    return sigmas


def _judge_evidence(mission: Mission) -> bool:
    """Say whether a search is likely to find the pulses in all of a flight's photons. Warn unless it is nearly sure."""
    evidence = float(expected_evidence(mission).sum())
    cause = f"all the photons together show the pulses at only {math.sqrt(2 * evidence):.0f} sigmas"
    if evidence < _LIKELY_EVIDENCE * least_evidence(mission):
        warn(f"{cause}, too few to find them by; the detector needs more area, or the run more time")
        return False
    safe_evidence = _SAFE_CAUSAL_EVIDENCE if mission.scenario.filter.causal else _SAFE_EVIDENCE
    if evidence < safe_evidence * least_evidence(mission):
        warn(f'{cause}, so some flights may not find them; a Monte Carlo at measurements.level = "photon" counts those')
    return True


class _Reading(NamedTuple):
    """How a flight's faint exposures are read. ``whole_arc`` goes to ``Quality``, and the last two to ``Mission``."""

    sigmas: Sigmas
    whole_arc: bool = False
    first_read_by_bank: int | None = None
    locking_spread: float = 0.0


def _causal_reading(mission: Mission, state: Floats, factor: Floats) -> _Reading:
    """Read against the filter until the risk so far is too high, and then against a bank.

    No later exposure has a say in how one is read, so a flight that is cut short keeps its earlier figures.
    """
    forward = ReferenceFilter(mission, state, factor)
    if forward.stays_within(_MOST_RISK):
        return _Reading(forward.sigmas)

    bank = ReferenceBank(mission, state, factor)
    walk(in_pieces(mission), bank)
    sigmas = forward.sigmas
    first_risky = forward.measured - 1
    sigmas.set_all_faint(bank.spreads, first_risky)
    _judge_evidence(mission)
    _warn_of_exposures_out_of_reach(mission, sigmas)
    return _Reading(sigmas, first_read_by_bank=first_risky, locking_spread=bank.locking_spread())


def _warn_of_exposures_out_of_reach(mission: Mission, sigmas: Sigmas) -> None:
    out_of_reach = int((mission.quality.faint & np.isinf(sigmas.reported)).sum())
    if out_of_reach and not mission.photon_level:
        cause = f"{out_of_reach} faint exposures are left out, since what is known by then leaves their phase in doubt"
        warn(f"{cause}; tighten the prior, add area, or set filter.causal = false to fit the whole arc afterwards")


def _guided_reading(mission: Mission, state: Floats, factor: Floats) -> _Reading:
    """Read against the filter alone. A bank and a whole arc both need the true path before any burn is worked out."""
    forward = ReferenceFilter(mission, state, factor)
    walk(mission.steps, forward)
    if forward.risk > _MOST_RISK:
        cause = "a guided flight reads its faint exposures against the filter alone, which may lose the pulse"
        warn(f'{cause} more often than simulated TOAs show; lengthen them, or try measurements.level = "photon"')
    return _Reading(forward.sigmas)


def _reading(mission: Mission, shelf: Shelf) -> _Reading:
    """Choose what the faint exposures of a simulation are read against, and find their sigmas."""
    state = mission.nominal_state()
    factor = mission.first_factor()[:, :, None]
    if mission.is_guided:
        return _guided_reading(mission, state, factor)
    if mission.scenario.filter.causal:
        return _causal_reading(mission, state, factor)
    if not mission.quality.whole_arc:
        forward = ReferenceFilter(mission, state, factor)
        is_too_large = model_bytes(mission.system, mission.steps) > MOST_BYTES
        if forward.stays_within(math.inf if is_too_large else _MOST_RISK):
            if forward.risk > _MOST_RISK:
                cause = "this flight is too large for a fit of the whole arc, and its faint exposures may lose the"
                warn(f"{cause} pulse more often than this study shows; shorten it, or model fewer errors")
            return _Reading(forward.sigmas)
    if _judge_evidence(mission):
        is_worth_keeping = model_bytes(mission.system, mission.steps) < _LARGEST_KEPT_ARC
        arc = (shelf if is_worth_keeping else NO_SHELF).part(
            ("arc", factor.tobytes()), lambda: _arc(mission, state, factor)
        )
        return _Reading(_against_the_rest(mission, arc), whole_arc=True)
    out_of_reach = Sigmas(mission)
    out_of_reach.set_all_faint(np.full(len(mission.plan), np.inf))
    return _Reading(out_of_reach, whole_arc=True)


def with_faint_sigmas(mission: Mission, shelf: Shelf) -> Mission:
    """The mission with the sigmas of its faint exposures. Photons from a file get theirs from their own fit."""
    quality = mission.quality
    if not quality.faint.any():
        return mission
    if not mission.simulated:
        if not mission.scenario.filter.causal:
            return mission
        return dataclasses.replace(mission, quality=quality._replace(whole_arc=False), first_read_by_bank=0)
    with np.errstate(all="ignore"):
        sigmas, whole_arc, first_read_by_bank, locking_spread = _reading(mission, shelf)
    in_reach = np.isfinite(sigmas.reported)
    quality = quality._replace(
        sigma=np.where(in_reach, sigmas.reported, quality.sigma),
        true_sigma=np.where(in_reach, sigmas.true, quality.true_sigma),
        usable=np.where(quality.faint, in_reach, quality.usable),
        whole_arc=whole_arc,
    )
    if not mission.photon_level and any(fault.kind in _SUDDEN_FAULTS for fault in mission.scenario.fault):
        cause = "simulated TOAs of faint exposures never lose the pulse, as photons can after a burn, jump or glitch"
        warn(f'{cause}; set measurements.level = "photon" to see that')
    return dataclasses.replace(
        mission, quality=quality, first_read_by_bank=first_read_by_bank, locking_spread=locking_spread
    )
