"""Reads every exposure of a flight at once, when the faint ones cannot be followed one by one.

1. A bank of filters searches the arc for the pulse (``arc_search``), with each faint exposure cut into pieces.
2. The exposures that hold the pulse are found (``arc_detection``), less those on whose phase the hypotheses differ.
3. The best hypothesis is flown again, which gives a linear model of the arc, and is smoothed.
4. Each faint exposure is read against what all the others say of its phase, and the arc is smoothed again, until that
   settles. This is expectation propagation, in which a *site* is the Gaussian measurement that stands for an exposure.

The readings go to the filter as ordinary measurements, so an early estimate has its cycle, though not its accuracy,
from photons that came later. The trial is the last axis of every array.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.errors import warn
from odkit.estimation.arc import Hypotheses, Recorder, is_instant, model_bytes, sums_of
from odkit.estimation.arc_smoother import Smoothed, Sums, smooth_arc
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Accumulate, Measure, Motion, Step, walk
from odkit.mission.mission import Mission
from odkit.mission.pieces import in_pieces
from odkit.photons.loop.arc_detection import detected, warn_of_no_pulse
from odkit.photons.loop.arc_record import ArcData
from odkit.photons.loop.arc_search import ArcSearch
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Knot, Tracks, time_rate
from odkit.photons.loop.readings import Reading, is_in_reach, read_faint

# Trials are fitted side by side up to both of these limits, which trade speed against memory.
_TRIALS_AT_ONCE = 32
_BYTES_AT_ONCE = 2e8

_PASSES = 5  # each reads every faint photon again; with too few, the readings lean on the search's coarser phases
_DAMPING = 0.7  # the share of its change that a site takes. More settles sooner, but neighbours may overshoot together

# A hypothesis is a rival at an exposure if its pulse lies a pulse's width and so many sigmas from the best one's. The
# exposure is dropped if rivals hold more than this weight. Stricter values lose photons; laxer ones risk a wrong peak.
_RIVAL_SIGMAS = 4.0
_MOST_RIVAL_WEIGHT = 0.01

_RATE_SIGMAS = (
    3.0  # a stated count rate yields to a measured one so far off. Less adds the photons' noise to good rates
)
_LEAST_PULSED = 0.05  # of the stated rate. Readings are divided by this share, so a fainter pulsar is taken as gone
_LEAST_GAIN = 1e-9  # stands for a gain of zero, in an update that moves the value and leaves its variance

Instant = tuple[int, int]
"""A channel, and a row of its table."""


class _Sites(NamedTuple):
    """Gaussian measurements (measurements, trials). One of infinite variance says nothing."""

    values: Floats
    variances: Floats


class _RateFactors(NamedTuple):
    """Each channel's count rates (channels, trials), over those that the scenario states."""

    pulsed: Floats
    total: Floats


class _Replay:
    """Flies the best hypothesis of each trial again, and turns each of its updates into a site.

    An update with the gain K moves the value by K(z − value), and multiplies its variance P by the ratio 1 − K. So it
    is what a measurement z = value + move/K would do, with the variance P(1 − K)/K.
    """

    def __init__(self, mission: Mission, filters: Hypotheses, moves: Floats, ratios: Floats) -> None:
        self._system = mission.system
        self._filters = filters
        self._updates = zip(moves, ratios, strict=True)
        self._site_values: list[Floats] = []
        self._site_variances: list[Floats] = []
        self.time_rates: dict[Instant, Floats] = {}

    @property
    def sites(self) -> _Sites:
        return _Sites(np.array(self._site_values), np.array(self._site_variances))

    def predict(self, step: Motion) -> None:
        self._filters.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        partials = self._filters.accumulate(step).partials
        layout = self._system.layout_of(step.channel)
        self.time_rates[step.channel, step.row] = time_rate(layout, self._filters.state, partials)

    def measure(self, step: Measure) -> None:
        prediction = self._filters.expect(step)
        projection = prediction.projection
        move, ratio = next(self._updates)
        gain = np.where(ratio == 1, _LEAST_GAIN, 1 - ratio)
        skipped = (ratio == 1) & (move == 0)
        self._site_values.append(prediction.value + move / gain)
        self._site_variances.append(np.where(skipped, np.inf, projection.variance * ratio / gain))
        self._filters.update(step, projection, move, ratio)


def _best_hypotheses(bank: ArcSearch) -> list[int]:
    """The bank's column for each trial's heaviest hypothesis."""
    return [members.start + int(bank.weight[members].argmax()) for members in bank.members()]


def _pulse_widths_s(mission: Mission, exposures: dict[int, Exposure]) -> Floats:
    """The pulse's width in each measurement. It is zero for one that is not of a pulsar."""
    widths_s = np.zeros(len(mission.plan))
    for number, exposure in exposures.items():
        widths_s[number] = exposure.signal.profile.width / exposure.source.frequency_hz
    return widths_s


def _rate_factor(found: Floats, expected: Floats) -> Floats:
    """One, unless a sum whose mean and variance should both be ``expected`` is clearly otherwise."""
    differs = np.abs(found - expected) > _RATE_SIGMAS * np.sqrt(expected)
    return np.where(differs, found / expected, 1.0)


class _ArcFit:
    """The fit of a few trials. ``steps`` are the mission's, with each faint exposure in pieces.

    ``detected`` flags the exposures (measurements, trials) that hold the pulse, and ``agreed`` those with no rival.
    """

    def __init__(self, mission: Mission, steps: list[Step], data: ArcData, state: Floats, factor: Floats) -> None:
        self._mission = mission
        self._exposures = data.exposures
        self._observed = data.observed
        self._trials = state.shape[1]
        self._piece_numbers = np.array([step.number for step in steps if isinstance(step, Measure)])

        bank = ArcSearch(mission, Hypotheses(mission.system, state, factor), data.exposures, data.observed)
        walk(steps, bank)
        lineages = bank.lineages()
        best = _best_hypotheses(bank)
        self.detected = np.column_stack([detected(mission, evidence) for evidence in bank.evidence.T])
        self.agreed = self._without_rivals(bank, best, lineages.value, lineages.variance)

        self._recorder = Recorder(mission.system, factor, steps)
        filters = Hypotheses(mission.system, state, factor, self._recorder)
        self._replay = _Replay(mission, filters, lineages.move[:, best], lineages.ratio[:, best])
        walk(steps, self._replay)

        instants = [step for step in steps if isinstance(step, Accumulate | Measure) and is_instant(step)]
        self._places = {(step.channel, step.row): place for place, step in enumerate(instants)}
        self._piece_sums = sums_of(mission.system, steps)
        ends_a_piece = self._piece_sums.sites >= 0
        self._piece_sums.sites[ends_a_piece] = np.arange(len(self._piece_numbers))  # each piece is a site of its own
        self._exposure_sums, self._exposure_steps = self._whole_exposures()

    def _without_rivals(self, bank: ArcSearch, best: list[int], values: Floats, variances: Floats) -> Flags:
        """Flag the measurements on whose value the hypotheses agree, given each one's at every piece."""
        widths_s = _pulse_widths_s(self._mission, self._exposures)[self._piece_numbers, None]
        agreed = np.ones(bank.evidence.shape, dtype=bool)
        for trial, (members, column) in enumerate(zip(bank.members(), best, strict=True)):
            gap_s = np.abs(values[:, members] - values[:, [column]]) - widths_s
            gap_sigma_s = np.sqrt(variances[:, members] + variances[:, [column]])
            is_rival = gap_s > _RIVAL_SIGMAS * gap_sigma_s
            rival_weight = (is_rival * bank.weight[members]).sum(axis=1)
            agreed[self._piece_numbers[rival_weight > _MOST_RIVAL_WEIGHT], trial] = False
        return agreed

    def _whole_exposures(self) -> tuple[Sums, dict[int, list[Accumulate]]]:
        """The sums that make the mission's own measurements from the pieces' instants, and each one's steps."""
        rows = self._piece_sums.rows
        sums = Sums(rows, weights=np.zeros(len(rows)), sites=np.full(len(rows), -1))
        open_steps: dict[int, list[Accumulate]] = defaultdict(list)
        steps_by_number = {}
        for step in self._mission.steps:
            if isinstance(step, Accumulate):
                sums.weights[self._places[step.channel, step.row]] = step.weight
                open_steps[step.slot].append(step)
            elif isinstance(step, Measure):
                place = self._places[step.channel, step.row]
                sums.sites[place] = step.number
                if is_instant(step):
                    sums.weights[place] += 1.0
                steps_by_number[step.number] = open_steps.pop(step.slot, [])
        return sums, steps_by_number

    def _smooth(self, sums: Sums, sites: _Sites) -> Smoothed:
        """Smooth each trial's arc through its sites."""
        each_trial = [
            smooth_arc(self._recorder.model(trial), sums, sites.values[:, trial], sites.variances[:, trial])
            for trial in range(self._trials)
        ]
        return Smoothed._make(np.column_stack(field) for field in zip(*each_trial, strict=True))

    def _tracks(self, number: int, smoothed: Smoothed, added_variance: Floats) -> Tracks:
        """The smoothed phase through one exposure, with more variance at every knot."""
        knots = []
        for step in self._exposure_steps[number]:
            place = self._places[step.channel, step.row]
            rate = self._replay.time_rates[step.channel, step.row]
            variance = smoothed.variances[place] + added_variance
            knots.append(Knot(step, smoothed.values[place], rate, variance, np.zeros(self._trials)))
        return Tracks(self._mission, number, knots)

    def _rate_factors(self, readings: dict[int, Reading], usable: Flags) -> _RateFactors:
        """Measure each pulsar's count rates from its usable readings. With none, the stated rates stand."""
        shape = (len(self._mission.channels), self._trials)
        weighted_presence, weights, photons, expected_photons = np.zeros((4, *shape))
        for number, reading in readings.items():
            observation = self._mission.plan[number]
            signal = self._exposures[number].signal
            channel = observation.channel
            used = usable[number]
            weight = 1 / reading.presence_variance
            weighted_presence[channel, used] += (weight * reading.presence)[used]
            weights[channel, used] += weight[used]
            photons[channel, used] += reading.photons[used]
            expected_photons[channel, used] += (signal.pulsed_rate + signal.background_rate) * observation.exposure_s
        return _RateFactors(_rate_factor(weighted_presence, weights), _rate_factor(photons, expected_photons))

    def _read(self, number: int, tracks: Tracks, shift_s: Floats, rates: _RateFactors) -> tuple[Reading, Flags]:
        """Read one faint exposure against ``tracks`` made later by ``shift_s``, and say where that can be used."""
        channel = self._mission.plan[number].channel
        pulsed = rates.pulsed[channel]
        exposure = self._exposures[number]
        reading = read_faint(exposure, tracks, shift_s, np.maximum(pulsed, _LEAST_PULSED), rates.total[channel])
        trusted = self.detected[number] & self.agreed[number]
        return reading, trusted & is_in_reach(self._mission, tracks) & (pulsed > _LEAST_PULSED)

    def settle(self) -> dict[int, Observed]:
        """Read the faint exposures again and again, and give every measurement of the flight by its number.

        The first pass reads against the search's own phases. Later ones read against the *cavity*: the smoothed arc
        with that exposure's own site left out, so that no photon counts twice.
        """
        mission = self._mission
        shape = self.detected.shape
        piece_sites = self._replay.sites
        sites = _Sites(np.zeros(shape), np.zeros(shape))
        sites.values[self._piece_numbers] = piece_sites.values  # all but the faint exposures are in one piece
        sites.variances[self._piece_numbers] = piece_sites.variances
        usable = np.zeros(shape, dtype=bool)
        readings: dict[int, Reading] = {}

        for passes_done in range(_PASSES):
            if passes_done == 0:
                smoothed = self._smooth(self._piece_sums, piece_sites)
                cavity_shift_s, cavity_variance = np.zeros((2, *shape))
                damping = 1.0
            else:
                smoothed = self._smooth(self._exposure_sums, sites)
                cavity_shift_s, cavity_variance = smoothed.without_own(sites.values, sites.variances)
                damping = _DAMPING
            rates = self._rate_factors(readings, usable)
            for number in np.flatnonzero(mission.quality.faint).tolist():
                tracks = self._tracks(number, smoothed, cavity_variance[number])
                reading, usable[number] = self._read(number, tracks, cavity_shift_s[number], rates)
                readings[number] = reading
                sigma = reading.sigma * mission.policy.sigma_scales[mission.plan[number].channel]
                sites.values[number] += damping * (reading.value - sites.values[number])
                sites.variances[number] = np.where(usable[number], sigma**2, np.inf)

        for number, reading in readings.items():
            self._observed[number] = Observed(sites.values[number], reading.sigma, usable[number])
        return self._observed


def _warn_of_unused(mission: Mission, fit: _ArcFit) -> None:
    """Tell of the faint exposures that were left out of a flight with real photons, which has one trial."""
    with_pulse = fit.detected[:, 0]
    missing = mission.quality.faint & ~with_pulse
    if not with_pulse.any():
        warn_of_no_pulse()
    elif missing.any():
        ends = [mission.plan[number].end for number in np.flatnonzero(missing)]
        when = f"between {ends[0]:,.0f} and {ends[-1]:,.0f} s"
        cause = f"the pulse is missing from {len(ends)} faint exposures {when}, which are not used"
        warn(f"{cause}; if a burn or the clock moved it, the orbit from then on is worse than its sigma")
    if ambiguous := (with_pulse & ~fit.agreed[:, 0]).sum():
        warn(
            f"{ambiguous} faint exposures fit more than one phase, and are not used; tighten the prior, or add photons"
        )


def _side_by_side(batches: list[Observed]) -> Observed:
    """Join one measurement's batches of trials."""
    return Observed(
        np.concatenate([batch.value for batch in batches]),
        np.concatenate([batch.sigma for batch in batches]),
        np.concatenate([batch.usable for batch in batches]),
    )


def fit_arcs(mission: Mission, seed: int, trials: Sequence[int], state: Floats, factor: Floats) -> dict[int, Observed]:
    """Give every measurement by its number, for trials whose filters start with ``state`` and ``factor``."""
    steps = in_pieces(mission)
    trials_that_fit = int(_BYTES_AT_ONCE / model_bytes(mission.system, steps))
    batch_size = min(max(trials_that_fit, 1), _TRIALS_AT_ONCE)
    batches = []
    with np.errstate(all="ignore"):  # a hypothesis that falls into the planet has no evidence, and dies out
        for first in range(0, len(trials), batch_size):
            batch = slice(first, first + batch_size)
            data = ArcData(mission, seed, trials[batch])
            fit = _ArcFit(mission, steps, data, state[:, batch], factor[..., batch])
            batches.append(fit.settle())
    if not mission.simulated:
        _warn_of_unused(mission, fit)
    return {number: _side_by_side([observed[number] for observed in batches]) for number in batches[0]}
