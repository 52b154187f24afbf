"""Finds a faint pulse in a whole arc, by a Gaussian mixture that splits wherever the photons allow several phases.

Exposures are taken in pieces so short that the error of a prediction hardly changes within one. Each hypothesis is
weighed by the exact likelihood of a piece's photons over phase. The mixtures of several trials fly side by side.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation import mixture
from odkit.estimation.arc import Hypotheses
from odkit.estimation.ekf import Observed
from odkit.estimation.factor import Projection
from odkit.estimation.steps import Accumulate, Measure, Motion
from odkit.measurement.model import wrap
from odkit.measurement.pulsar.discriminator import discriminator_of
from odkit.mission.mission import Mission
from odkit.photons.fitting import modes
from odkit.photons.fitting.track import phases_along
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Knot, Tracks, time_rate, time_rate_variance

MOST_HYPOTHESES = 400  # of one trial. More find a fainter pulse, at a cost in proportion
_SAME = mixture.Likeness(distance_squared=1.0, mutual=True)  # a looser merge leaves more room, and blurs the peaks
_STEPS_IN_A_PULSE = 4  # of the grid of phases, within a pulse's width. More resolve it better, and take longer
_OUTLIER = 0.01  # the prior chance that a measurement is one
_OUTLIER_SPAN_SIGMAS = 200.0  # the range of an outlier that has no period
_CYCLES = np.arange(-4, 5)  # tried about the nearest, for a prediction whose sigma is up to a period


class _Children(NamedTuple):
    """The hypotheses into which those of one trial split at a measurement."""

    parent: Integers
    log_evidence: Floats
    move: Floats  # of the predicted value
    ratio: Floats  # of its variance afterwards to that before


class Generation(NamedTuple):
    """The hypotheses after one measurement."""

    parent: Integers
    move: Floats
    ratio: Floats
    value: Floats  # of the measurement, afterwards
    variance: Floats


class ArcSearch:
    """A visitor of the steps in pieces. Each trial's hypotheses are adjacent, and their weights sum to one."""

    def __init__(
        self, mission: Mission, filters: Hypotheses, exposures: dict[int, Exposure], observed: dict[int, Observed]
    ) -> None:
        """``observed`` has the measurements that are not of pulsars, and is given those of bright exposures."""
        self._mission = mission
        self._filters = filters
        self._exposures = exposures
        self._observed = observed
        self._trials = filters.state.shape[1]
        self._knots = defaultdict[int, list[Knot]](list)  # of the open exposures, by slot
        self.trial = np.arange(self._trials)  # of each hypothesis
        self.weight = np.ones(self._trials)
        self.history: list[Generation] = []
        self.evidence = np.zeros((len(mission.plan), self._trials))  # the log odds for a pulse, given all before it

    def predict(self, step: Motion) -> None:
        self._filters.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        """Add to an exposure's sum, and keep each hypothesis's track of the pulse, along which photons are folded."""
        filters = self._filters
        layout = self._mission.system.layout_of(step.channel)
        expected = filters.accumulate(step)
        if self._mission.channels[step.channel].source is not None:
            rate = time_rate(layout, filters.state, expected.partials)
            rate_variance = time_rate_variance(layout, filters.factor, expected.partials)
            knot = Knot(step, expected.value, rate, expected.projection.variance, rate_variance)
            self._knots[step.slot].append(knot)

    def members(self) -> list[slice]:
        """Each trial's hypotheses."""
        starts = np.searchsorted(self.trial, np.arange(self._trials + 1))
        return [slice(first, end) for first, end in pairwise(starts.tolist())]

    def measure(self, step: Measure) -> None:
        """Split every hypothesis by a measurement, and keep the likeliest children."""
        expected = self._filters.expect(step)
        value = expected.value
        projection = expected.projection
        members = self.members()
        knots = self._knots.pop(step.slot, [])
        tracks = Tracks(self._mission, step.number, knots) if knots else None
        if tracks and self._mission.quality.faint[step.number]:
            children = _split_by_photons(self._exposures[step.number], tracks, value, projection.variance, members)
        else:
            if tracks:
                self._observed[step.number] = self._bright_toas(self._exposures[step.number], tracks, members)
            children = self._split_by_cycles(step, value, projection.variance, members)
        self._advance(step, value, projection, children)

    def _bright_toas(self, exposure: Exposure, tracks: Tracks, members: Sequence[slice]) -> Observed:
        """Each trial's TOA, from photons that are folded along its likeliest hypothesis."""
        likeliest = [own.start + int(self.weight[own].argmax()) for own in members]
        return exposure.search_each(tracks, likeliest)

    def _split_by_cycles(
        self, step: Measure, value: Floats, variance: Floats, members: Sequence[slice]
    ) -> list[_Children]:
        """Each hypothesis leaves a Gaussian measurement as an outlier, or takes it on one of the plausible cycles."""
        observed = self._observed[step.number]
        sigma = observed.sigma * self._mission.policy.sigma_scales[step.channel]
        noise = sigma[self.trial, None] ** 2
        total = variance[:, None] + noise
        residual = wrap(observed.value[self.trial] - value, step.modulus)[:, None]
        if math.isfinite(step.modulus):
            residual = residual + _CYCLES * step.modulus
            span: Floats | float = step.modulus
        else:
            span = _OUTLIER_SPAN_SIGMAS * np.sqrt(noise)
        # Evidence is a density over that of a value which lies anywhere in the span.
        log_peak = np.log((1 - _OUTLIER) * span / np.sqrt(2 * np.pi * total))
        log_density = log_peak - residual**2 / (2 * total)
        used = observed.usable[self.trial, None] & (total < step.modulus**2)
        # The first column of each of these is the outlier.
        log_evidence = np.hstack([np.where(used, np.log(_OUTLIER), 0.0), np.where(used, log_density, -np.inf)])
        move = np.hstack([np.zeros(total.shape), residual * variance[:, None] / total])
        ratio = np.hstack([np.ones(total.shape), np.broadcast_to(noise / total, residual.shape)])
        parent = np.broadcast_to(np.arange(len(value))[:, None], move.shape)
        tables = parent, log_evidence, move, ratio
        return [_Children._make(table[own].ravel() for table in tables) for own in members]

    def _weigh(self, number: int, children: list[_Children]) -> tuple[_Children, Floats]:
        """Apply Bayes's rule in each trial, and thin the result. Returns all the children kept, and their weights."""
        survivors = []
        weights = []
        for trial, own in enumerate(children):
            highest = own.log_evidence.max()
            weight = self.weight[own.parent] * np.exp(own.log_evidence - highest)
            self.evidence[number, trial] += highest + np.log(weight.sum())
            kept, weight = mixture.thinned(weight / weight.sum(), MOST_HYPOTHESES)
            survivors.append([part[kept] for part in own])
            weights.append(weight)
        return _Children._make(np.concatenate(parts) for parts in zip(*survivors, strict=True)), np.concatenate(weights)

    def _advance(self, step: Measure, value: Floats, projection: Projection, candidates: list[_Children]) -> None:
        """Update the likeliest children, merge those that are much the same, and make them the hypotheses."""
        children, weight = self._weigh(step.number, candidates)
        filters = self._filters
        filters.keep(children.parent)
        filters.update(step, projection.take(children.parent), children.move, children.ratio)

        named_states = filters.state[: len(self._mission.layout.states)]
        components = mixture.Components(weight, named_states, filters.factor)
        mixture.merge(mixture.starts_of(self.trial[children.parent]), components, mixture.Tags.none(len(weight)), _SAME)
        kept = np.flatnonzero(weight)
        filters.keep(kept)

        parent = children.parent[kept]
        move = children.move[kept]
        ratio = children.ratio[kept]
        self.weight = weight[kept]
        self.trial = self.trial[parent]
        self.history.append(Generation(parent, move, ratio, value[parent] + move, projection.variance[parent] * ratio))
        for knots in self._knots.values():
            knots[:] = [knot.take(parent) for knot in knots]

    def lineages(self) -> Generation:
        """What each surviving hypothesis was at each measurement, as (measurements, hypotheses)."""
        ancestors = np.arange(len(self.trial))
        latest_first = []
        for generation in reversed(self.history):
            latest_first.append([part[ancestors] for part in generation])
            ancestors = generation.parent[ancestors]
        return Generation._make(np.array(part[::-1]) for part in zip(*latest_first, strict=True))


def _split_by_photons(
    exposure: Exposure, tracks: Tracks, value: Floats, variance: Floats, members: Sequence[slice]
) -> list[_Children]:
    """Each hypothesis folds a piece's photons along its own track, and splits at the peaks of its posterior."""
    table = discriminator_of(exposure.source)
    period_s = tracks.period_s
    # An error that changes within the piece smears the pulse, so a wider profile stands for it.
    smear_s = np.sqrt(np.maximum(tracks.variance_s2 - variance, 0.0))
    level = table.level(smear_s / period_s)
    width = np.hypot(exposure.signal.profile.width, table.spreads[level])
    mean = (value - tracks.mean_s) / period_s
    priors = modes.PhasePriors(mean, np.sqrt(variance) / period_s, width / _STEPS_IN_A_PULSE, level)
    children = []
    for trial, own in enumerate(members):
        photons = exposure.photons(trial)
        first, end = np.searchsorted(photons, tracks.seconds[[0, -1]])
        phases = phases_along(tracks.seconds, tracks.cycles[own], tracks.rates[own], photons[first:end])
        peaks = modes.split(phases, table.log_density, modes.PhasePriors._make(part[own] for part in priors)).T
        parent = own.start + peaks[modes.PARENT].astype(np.int64)
        move_s = peaks[modes.MOVE] * period_s
        children.append(_Children(parent, peaks[modes.LOG_EVIDENCE], move_s, peaks[modes.VARIANCE_RATIO]))
    return children
