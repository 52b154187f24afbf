"""Reads every exposure of a flight at once, when the faint ones cannot be followed one by one.

A search finds the pulse. Its best hypothesis is smoothed over the whole arc. Then each faint exposure is read against
what all the others say of its phase, until that settles. The readings go to the filter as ordinary measurements, so
an early estimate has its cycle, though not its accuracy, from photons that came later.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.errors import warn
from odkit.estimation.arc import Hypotheses, Recorder, Smoothed, Sums, is_instant, model_bytes, smooth_arc, sums_of
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Accumulate, Measure, Motion, Step, walk
from odkit.mission.faint import least_evidence, widest_spread
from odkit.mission.mission import Mission
from odkit.photons.loop.arc_search import Bank, in_pieces
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Knot, Tracks, pace_of, true_knot
from odkit.photons.loop.readings import Reading, read_faint
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth

_TRIALS_AT_ONCE, _BYTES_AT_ONCE = 32, 2e8
_PASSES, _DAMPING = 5, 0.7
_MOST_DISSENT, _APART_SIGMAS = 0.01, 4.0
_SURE = 4.6  # log odds of 100 to 1
_RATE_SIGMAS, _LEAST_PULSED = 3.0, 0.05


class _Gathered:
    """The photons and the other measurements of a flight, before any filter sees them."""

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int]) -> None:
        self._flight, self._knots = (mission, seed, trials), defaultdict[int, list[Knot]](list)
        self._truth = Truth(mission, seed, trials) if mission.simulated else None
        self._sensor = Sensor(mission, self._truth, len(trials))
        self.exposures, self.observed = dict[int, Exposure](), dict[int, Observed]()
        walk(mission.steps, self._truth, self)

    def accumulate(self, step: Accumulate) -> None:
        if self._truth and step.channel < len(self._flight[0].sources):
            self._knots[step.slot].append(true_knot(self._flight[0], step, self._truth))

    def measure(self, step: Measure) -> None:
        mission, seed, trials = self._flight
        if step.channel >= len(mission.sources):
            self.observed[step.number] = self._sensor.read(step)
            return
        if self._truth:
            self._truth.value(step)  # clears its running sum
        true = Tracks(mission, step.number, self._knots.pop(step.slot)) if self._truth else None
        self.exposures[step.number] = Exposure(mission, step.number, seed, trials, true)


class _Best:
    """Flies the best hypothesis of each trial again, and keeps its updates as sites (pieces, trials)."""

    def __init__(self, mission: Mission, filters: Hypotheses, moves: Floats, ratios: Floats) -> None:
        self._mission, self._filters, self._updates = mission, filters, zip(moves, ratios, strict=True)
        self.paces: dict[tuple[int, int], Floats] = {}
        self.measured, self.variances = list[Floats](), list[Floats]()

    def predict(self, step: Motion) -> None:
        self._filters.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        partials = self._filters.accumulate(step)[1]
        self.paces[step.channel, step.row] = pace_of(self._mission.layout, self._filters.state, partials)

    def measure(self, step: Measure) -> None:
        (value, _, seen), (move, ratio) = self._filters.expect(step), next(self._updates)
        gain = np.where(ratio == 1, 1e-9, 1 - ratio)
        self.measured.append(value + move / gain)
        self.variances.append(np.where((ratio == 1) & (move == 0), np.inf, seen.variance * ratio / gain))
        self._filters.update(step, seen, move, ratio)


def _leads(evidence: Floats, cost: float, first: float) -> Floats:
    """Before each exposure, how far the best history in which the pulse is there leads the best in which it is not."""
    leads = itertools.accumulate(
        evidence.tolist(), lambda lead, odds: min(max(lead + odds, -cost), cost), initial=first
    )
    return np.array(list(leads)[:-1])


def present(evidence: Floats, cost: float) -> Flags:
    """Where the pulse is surely there. It is there at first, and each coming or going costs log odds."""
    return _leads(evidence, cost, cost) + evidence + _leads(evidence[::-1], cost, 0.0)[::-1] > _SURE


def _detected(mission: Mission, evidence: Floats) -> Flags:
    """The faint exposures of one trial that hold the pulse. If together they do not prove it, there are none."""
    kept, cost = mission.quality.faint.copy(), least_evidence(mission)
    channels = np.array([seen.channel for seen in mission.plan])
    for own in [*(channels == channel for channel in range(len(mission.sources))), True]:
        rows = np.flatnonzero(kept & own)
        kept[rows] = present(evidence[rows], cost)
    return kept & (evidence[kept | ~mission.quality.faint].sum() > cost)


class _Fit:
    """Of a few trials, which are the last axis of its arrays."""

    def __init__(self, mission: Mission, steps: list[Step], gathered: _Gathered, state: Floats, factor: Floats) -> None:
        self.mission, self.exposures, self.observed = mission, gathered.exposures, gathered.observed
        self.numbers = np.array([step.number for step in steps if isinstance(step, Measure)])
        bank = Bank(mission, Hypotheses(mission.system, state, factor), self.exposures, self.observed)
        walk(steps, bank)
        self.detected = np.column_stack([_detected(mission, evidence) for evidence in bank.evidence.T])
        moves, ratios, self.agreed = self._choose(bank)
        instants = [
            (step.channel, step.row) for step in steps if isinstance(step, Accumulate | Measure) and is_instant(step)
        ]
        self.recorder = Recorder(mission.system, factor, steps)
        self.best = _Best(mission, Hypotheses(mission.system, state, factor, self.recorder), moves, ratios)
        walk(steps, self.best)
        self.pieces, self.places = sums_of(mission.system, steps), {key: place for place, key in enumerate(instants)}
        self.pieces.sites[self.pieces.sites >= 0] = np.arange(len(self.numbers))
        self.knots: dict[int, list[Accumulate]] = {}
        self.sums = self._whole_exposures()

    def _choose(self, bank: Bank) -> tuple[Floats, Floats, Flags]:
        """The updates of each trial's best hypothesis, and the exposures on whose phase its rivals agree."""
        mission, lineages, best = self.mission, bank.lineages(), []
        widths = np.zeros(len(mission.plan))
        for number, exposure in self.exposures.items():
            widths[number] = exposure.signal.profile.width / exposure.source.frequency_hz
        agreed = np.ones(bank.evidence.shape, dtype=bool)
        for index, own in enumerate(bank.members()):
            best.append(column := own.start + int(bank.weight[own].argmax()))
            apart = np.abs(lineages.value[:, own] - lineages.value[:, [column]]) - widths[self.numbers, None]
            rival = apart > _APART_SIGMAS * np.sqrt(lineages.variance[:, own] + lineages.variance[:, [column]])
            agreed[self.numbers[(rival * bank.weight[own]).sum(axis=1) > _MOST_DISSENT], index] = False
        return lineages.move[:, best], lineages.ratio[:, best], agreed

    def _whole_exposures(self) -> Sums:
        """The mission's own sums, over the instants of the steps in pieces."""
        sums = Sums(self.pieces.rows, np.zeros(len(self.pieces.rows)), np.full(len(self.pieces.rows), -1))
        knots = defaultdict[int, list[Accumulate]](list)
        for step in self.mission.steps:
            if isinstance(step, Accumulate):
                sums.weights[self.places[step.channel, step.row]] = step.weight
                knots[step.slot].append(step)
            elif isinstance(step, Measure):
                place, self.knots[step.number] = self.places[step.channel, step.row], knots.pop(step.slot, [])
                sums.sites[place] = step.number
                sums.weights[place] += step.slot < 0
        return sums

    def _smooth(self, sums: Sums, measured: Floats, variances: Floats) -> Smoothed:
        trials = range(measured.shape[1])
        found = [smooth_arc(self.recorder.model(i), sums, measured[:, i], variances[:, i]) for i in trials]
        return Smoothed._make(np.column_stack(part) for part in zip(*found, strict=True))

    def _tracks(self, number: int, smoothed: Smoothed, more_variance: Floats) -> Tracks:
        knots = []
        for step in self.knots[number]:
            place, pace = self.places[step.channel, step.row], self.best.paces[step.channel, step.row]
            knots.append(Knot(step, smoothed.values[place], pace, smoothed.variances[place] + more_variance, 0 * pace))
        return Tracks(self.mission, number, knots)

    def _rates(self, readings: dict[int, Reading], usable: Flags) -> Floats:
        """Factors (2, pulsars, trials) on each pulsed and total rate: one, unless the photons clearly differ."""
        sums = np.zeros((4, len(self.mission.sources), usable.shape[1]))
        for number, reading in readings.items():
            observation, (_, pulsed, background) = self.mission.plan[number], self.exposures[number].signal
            expected, weight = (pulsed + background) * observation.exposure_s, 1 / reading.presence_variance
            parts = weight * reading.presence, reading.photons, weight, np.full(len(weight), expected)
            sums[:, observation.channel] += np.where(usable[number], parts, 0.0)
        found, information = sums[:2], sums[2:]
        return np.where(np.abs(found - information) > _RATE_SIGMAS * np.sqrt(information), found / information, 1.0)

    def settle(self) -> dict[int, Observed]:
        mission, faint, trusted = self.mission, self.mission.quality.faint, self.detected & self.agreed
        sites, spreads = np.array(self.best.measured), np.array(self.best.variances)
        smoothed = self._smooth(self.pieces, sites, spreads)
        measured, variances, shift, more = np.zeros((4, *trusted.shape))
        measured[self.numbers], variances[self.numbers] = sites, spreads
        rates, usable = np.ones((2, len(mission.sources), trusted.shape[1])), trusted.copy()
        readings: dict[int, Reading] = {}
        for count in range(_PASSES):
            if count:
                smoothed = self._smooth(self.sums, measured, variances)
                shift, more = smoothed.without_own(measured, variances)
                rates = self._rates(readings, usable)
            for number in np.flatnonzero(faint).tolist():
                tracks, channel = self._tracks(number, smoothed, more[number]), mission.plan[number].channel
                pulsed, total = rates[:, channel]
                reading = read_faint(
                    self.exposures[number], tracks, shift[number], np.maximum(pulsed, _LEAST_PULSED), total
                )
                in_reach = np.sqrt(tracks.variance_s2) <= widest_spread(mission) * tracks.period_s
                readings[number], usable[number] = reading, trusted[number] & in_reach & (pulsed > _LEAST_PULSED)
                measured[number] += (_DAMPING if count else 1.0) * (reading.value - measured[number])
                scaled = reading.sigma * mission.policy.sigma_scales[channel]
                variances[number] = np.where(usable[number], scaled**2, np.inf)
        for number, reading in readings.items():
            self.observed[number] = Observed(measured[number], reading.sigma, usable[number])
        return self.observed


def _warn_of_unused(mission: Mission, fit: _Fit) -> None:
    """For the one trial of a flight with real photons."""
    ends, faint, detected = np.array([seen.end for seen in mission.plan]), mission.quality.faint, fit.detected[:, 0]
    check = "check the timing model, the profile, the count rates and the sigmas of the first orbit and clock"
    if not detected.any():
        warn(f"no pulse is found in the faint exposures, so they are not used; {check}")
    elif (missing := faint & ~detected).any():
        when = f"between {ends[missing][0]:,.0f} and {ends[missing][-1]:,.0f} s"
        cause = f"the pulse is missing from {missing.sum()} faint exposures {when}, which are not used"
        warn(f"{cause}; if a burn or the clock moved it, the orbit from then on is worse than its sigma")
    if doubtful := (detected & ~fit.agreed[:, 0]).sum():
        warn(f"{doubtful} faint exposures fit more than one phase, and are not used; tighten the prior, or add photons")


def fit_arcs(mission: Mission, seed: int, trials: Sequence[int], state: Floats, factor: Floats) -> dict[int, Observed]:
    """Every measurement by its number, for trials whose filters start with ``state`` and ``factor``."""
    steps, parts = in_pieces(mission), []
    size = model_bytes(mission.system, steps)
    width = min(max(int(_BYTES_AT_ONCE / size), 1), _TRIALS_AT_ONCE)
    with np.errstate(all="ignore"):  # a hypothesis that falls into the planet has no evidence, and dies out
        for own in (slice(first, first + width) for first in range(0, len(trials), width)):
            fit = _Fit(mission, steps, _Gathered(mission, seed, trials[own]), state[:, own], factor[..., own])
            parts.append(fit.settle())
    if not mission.simulated:
        _warn_of_unused(mission, fit)
    return {
        number: Observed(*map(np.concatenate, zip(*(part[number][:3] for part in parts), strict=True)))
        for number in parts[0]
    }
