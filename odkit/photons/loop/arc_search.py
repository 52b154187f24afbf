"""Finds a faint pulse in a whole arc, by a bank of filters that splits wherever the photons allow several phases.

Exposures are taken in pieces so short that the error of a prediction hardly changes within one. Each hypothesis is
weighed by the exact likelihood of a piece's photons over phase. The banks of several trials fly side by side.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.arc import Hypotheses
from odkit.estimation.ekf import Observed
from odkit.estimation.factor import Projection
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate, Step
from odkit.measurement.model import wrap
from odkit.mission.faint import discriminator_of
from odkit.mission.mission import Mission
from odkit.mission.planning import PIECE_RADIANS
from odkit.photons.fitting.modes import Doubts, merged, split, thinned
from odkit.photons.fitting.track import phases_along
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Knot, Tracks, pace_of, pace_variance

MOST_HYPOTHESES = 400
_OUTLIER, _STRAY_SIGMAS = 0.01, 200.0  # a measurement that has no period strays over so many sigmas
_CYCLES = np.arange(-4, 5)


def _cuts(seconds: list[float], longest_s: float) -> list[int]:
    cuts = [0]
    for knot in range(1, len(seconds) - 1):
        if seconds[knot + 1] - seconds[cuts[-1]] > longest_s:
            cuts.append(knot)
    return [*cuts, len(seconds) - 1]


def _pieces(mission: Mission, last: Measure, knots: list[Accumulate], longest_s: float) -> list[list[Step]]:
    """The steps that stand for each knot of an exposure. A piece's mean is by the trapezoid rule in good time."""
    intervals, seconds = np.array(mission.plan[last.number].intervals), [knot.seconds for knot in knots]
    good = np.interp(seconds, intervals.ravel(), np.append(0.0, np.cumsum(np.diff(intervals))).repeat(2)[1:-1])
    steps: list[list[Step]] = [[] for _ in knots]
    for first, end in pairwise(_cuts(seconds, longest_s)):
        if (lengths := np.diff(good[first : end + 1])).sum() > 0:
            weights = (np.append(lengths, 0.0) + np.append(0.0, lengths)) / (2 * lengths.sum())
            for place, weight in enumerate(weights.tolist(), start=first):
                steps[place].append(knots[place]._replace(weight=weight))
            steps[end].append(last._replace(seconds=seconds[end], row=knots[end].row))
    return steps


def in_pieces(mission: Mission) -> list[Step]:
    """The mission's steps, with a measurement for each piece of a faint exposure, under that exposure's number."""
    groups, places, node = [[step] for step in mission.steps], defaultdict[int, list](list), 0
    for place, step in enumerate(mission.steps):
        if isinstance(step, Propagate):
            node = step.node
        elif isinstance(step, Accumulate):
            places[step.slot].append((place, step))
        elif isinstance(step, Measure) and (own := places.pop(step.slot, [])) and mission.quality.faint[step.number]:
            distance, speed = np.linalg.norm(mission.reference.arriving[:, node].reshape(2, 3), axis=1)
            pieces = _pieces(
                mission, step, [knot for _, knot in own], 1.1 * PIECE_RADIANS * distance / max(speed, 1e-9)
            )
            groups[place] = []
            for (where, _), steps in zip(own, pieces, strict=True):
                groups[where] = steps
    return [step for group in groups for step in group]


class Generation(NamedTuple):
    """The hypotheses after one measurement."""

    parent: Integers
    move: Floats
    ratio: Floats
    value: Floats  # of the measurement, afterwards
    variance: Floats


class Bank:
    """A visitor of the steps in pieces. Each trial's hypotheses are adjacent, and their weights sum to one."""

    def __init__(
        self, mission: Mission, filters: Hypotheses, exposures: dict[int, Exposure], observed: dict[int, Observed]
    ) -> None:
        """``observed`` has the measurements that are not of pulsars, and is given those of bright exposures."""
        self._mission, self._filters, self._exposures, self._observed = mission, filters, exposures, observed
        self._trials, self._knots = filters.state.shape[1], defaultdict[int, list[Knot]](list)
        self.owner, self.weight = np.arange(self._trials), np.ones(self._trials)
        self.history: list[Generation] = []
        self.evidence = np.zeros((len(mission.plan), self._trials))  # the log odds for a pulse, given all before it

    def predict(self, step: Motion) -> None:
        self._filters.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        filters, layout = self._filters, self._mission.layout
        value, partials, seen = filters.accumulate(step)
        if step.channel < len(self._mission.sources):
            paces = pace_of(layout, filters.state, partials), pace_variance(layout, filters.factor, partials)
            self._knots[step.slot].append(Knot(step, value, paces[0], seen.variance, paces[1]))

    def members(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.searchsorted(self.owner, np.arange(self._trials + 1)).tolist())]

    def measure(self, step: Measure) -> None:
        (value, _, seen), members, number = self._filters.expect(step), self.members(), step.number
        tracks = Tracks(self._mission, number, knots) if (knots := self._knots.pop(step.slot, [])) else None
        if tracks and self._mission.quality.faint[number]:
            children = self._peaks(self._exposures[number], tracks, value, seen.variance, members)
        else:
            if tracks:
                best = [own.start + int(self.weight[own].argmax()) for own in members]
                found = [self._exposures[number].search(index, tracks, column) for index, column in enumerate(best)]
                self._observed[number] = Observed(*map(np.array, zip(*found, strict=True)))
            children = self._cycles(step, value, seen.variance, members)
        self._advance(step, value, seen, children, members)

    @staticmethod
    def _peaks(
        exposure: Exposure, tracks: Tracks, value: Floats, variance: Floats, members: Sequence[slice]
    ) -> list[Floats]:
        table, period, found = discriminator_of(exposure.source), tracks.period_s, []
        level = table.level(np.sqrt(np.maximum(tracks.variance_s2 - variance, 0.0)) / period)
        width = np.hypot(exposure.signal.profile.width, table.spreads[level])
        doubts = Doubts((value - tracks.mean_s) / period, np.sqrt(variance) / period, width / 4, level)
        for index, own in enumerate(members):
            photons = exposure.photons(index)
            photons = photons[slice(*np.searchsorted(photons, tracks.seconds[[0, -1]]))]
            phases = phases_along(tracks.seconds, tracks.cycles[own], tracks.rates[own], photons)
            found.append(split(phases, table.log_density, Doubts._make(part[own] for part in doubts)))
            found[-1][:, 2] *= period
        return found

    def _cycles(self, step: Measure, value: Floats, variance: Floats, members: Sequence[slice]) -> list[Floats]:
        """Each hypothesis takes a Gaussian measurement on each plausible cycle, or leaves it as an outlier."""
        (measured, sigma, usable), wraps = self._observed[step.number], math.isfinite(step.modulus)
        noise = (sigma * self._mission.policy.sigma_scales[step.channel])[self.owner] ** 2
        residual, total = wrap(measured[self.owner] - value, step.modulus)[:, None], (variance + noise)[:, None]
        residual = residual + _CYCLES * step.modulus if wraps else residual
        span = step.modulus if wraps else _STRAY_SIGMAS * np.sqrt(noise)[:, None]
        fit = np.log((1 - _OUTLIER) * span / np.sqrt(2 * np.pi * total)) - residual**2 / (2 * total)
        used = usable[self.owner] & (total[:, 0] < step.modulus**2)
        children = np.zeros((len(value), 1 + residual.shape[1], 4))
        children[:, 0, 1], children[:, 0, 3] = np.where(used, np.log(_OUTLIER), 0.0), 1.0
        children[:, 1:, 1] = np.where(used[:, None], fit, -np.inf)
        children[:, 1:, 2], children[:, 1:, 3] = residual * variance[:, None] / total, noise[:, None] / total
        for own in members:
            children[own, :, 0] = np.arange(own.stop - own.start)[:, None]
        return [children[own].reshape(-1, 4) for own in members]

    def _advance(
        self, step: Measure, value: Floats, seen: Projection, children: list[Floats], members: Sequence[slice]
    ) -> None:
        rows = []
        for index, (own, found) in enumerate(zip(members, children, strict=True)):
            found[:, 0] += own.start
            top = found[:, 1].max()
            weight = self.weight[found[:, 0].astype(np.int64)] * np.exp(found[:, 1] - top)
            self.evidence[step.number, index] += top + np.log(weight.sum())
            kept, weight = thinned(weight / weight.sum(), MOST_HYPOTHESES)
            rows.append(found[kept])
            rows[-1][:, 1] = weight
        (column, weight, move, ratio), filters = np.concatenate(rows).T.copy(), self._filters
        parent = column.astype(np.int64)
        filters.keep(parent)
        filters.update(step, Projection._make(part.take(parent, axis=-1) for part in seen), move, ratio)
        weight = merged(filters.state, filters.factor, len(self._mission.layout.states), self.owner[parent], weight)
        filters.keep(kept := np.flatnonzero(weight))
        parent, move, ratio, self.weight = parent[kept], move[kept], ratio[kept], weight[kept]
        self.owner = self.owner[parent]
        self.history.append(Generation(parent, move, ratio, value[parent] + move, seen.variance[parent] * ratio))
        for knots in self._knots.values():
            knots[:] = [knot.take(parent) for knot in knots]

    def lineages(self) -> Generation:
        """What each surviving hypothesis was at each measurement, as (measurements, hypotheses)."""
        column, rows = np.arange(len(self.owner)), []
        for generation in reversed(self.history):
            rows.append([part[column] for part in generation])
            column = generation.parent[column]
        return Generation._make(np.array(part[::-1]) for part in zip(*rows, strict=True))
