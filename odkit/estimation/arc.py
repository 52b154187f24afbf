"""A whole arc as a linear model of the values at its instants, which can be smoothed again and again at little cost.

A *site* is a Gaussian measurement of a weighted sum of those values. The smoother is Bryson and Frazier's, which
inverts nothing, and so also takes a site of negative variance: one that widens the doubt.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine
from odkit.errors import InputError
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Accumulate, Measure, Motion, Step
from odkit.estimation.system import System
from odkit.states.transition import Transition

MOST_BYTES = 2e9  # of one model


class ArcModel(NamedTuple):
    """Of the deviations from one flight. The first axis is the instant, and the last rows are running sums."""

    transitions: Floats  # from the instant before
    noises: Floats
    shifts: Floats
    partials: Floats
    values: Floats


class Sums(NamedTuple):
    """At each instant: the row that it adds to, its weight there, and the site that it completes, or −1."""

    rows: Integers
    weights: Floats
    sites: Integers


class Smoothed(NamedTuple):
    values: Floats  # at each instant
    variances: Floats
    site_values: Floats
    site_variances: Floats

    def without_own(self, measured: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """For each site, how far its value would move and its variance grow if that site alone were left out."""
        share = self.site_variances / np.maximum(variances - self.site_variances, 1e-6 * self.site_variances + 1e-300)
        return share * (self.site_values - measured), share * self.site_variances


def is_instant(step: Step) -> bool:
    return isinstance(step, Accumulate) or (isinstance(step, Measure) and step.slot < 0)


def sums_of(system: System, steps: list[Step]) -> Sums:
    """The sites are the measurements, by their numbers."""
    rows: list[list[float]] = []
    for step in steps:
        if isinstance(step, Accumulate):
            rows.append([system.layout.sum_row(step.slot), step.weight, -1])
        elif isinstance(step, Measure) and step.slot < 0:
            rows.append([system.layout.size, 1.0, step.number])
        elif isinstance(step, Measure):
            rows[-1][2] = step.number
    row, weight, site = np.transpose(rows)
    return Sums(row.astype(np.int64), weight.copy(), site.astype(np.int64))


def model_bytes(system: System, steps: list[Step]) -> float:
    return 16.0 * sum(map(is_instant, steps)) * (system.layout.size + 1) ** 2


class Recorder:
    """Builds the model of each of a batch of flights, as it is told of their steps."""

    def __init__(self, system: System, factor: Floats, steps: list[Step]) -> None:
        if (needed := model_bytes(system, steps)) > 2 * MOST_BYTES:  # a search's steps repeat some instants
            cause = f"a fit of faint exposures over this arc would need {needed / 1e9:.0f} GB"
            raise InputError(f"{cause}; shorten the run, or model fewer errors", place="duration_s")
        trials, size, instants = factor.shape[2], system.layout.size + 1, sum(map(is_instant, steps))
        self._states, self._now = len(system.layout.states), 0
        square, line = (trials, instants + 1, size, size), (trials, instants + 1, size)
        self._model = ArcModel(np.zeros(square), np.zeros(square), np.zeros(line), np.zeros(line), np.zeros(line[:2]))
        self._model.transitions[:] = np.eye(size)
        first = np.ascontiguousarray(np.moveaxis(factor[: self._states], -1, 0))
        self._model.noises[:, 0, : self._states, : self._states] = first @ first.mT

    def move(self, step: Transition) -> None:
        count, (transitions, noises, shifts, _, _), now = self._states, self._model, self._now
        matrix = np.repeat(step.shared[None, :count, :count], len(shifts), axis=0)
        platforms = step.own
        matrix[:, platforms.rows[:, None], platforms.columns] = np.moveaxis(platforms.matrix, -1, 0)
        own = np.zeros((len(shifts), count, platforms.noise.shape[1]))
        own[:, platforms.noise_rows] = np.moveaxis(platforms.noise, -1, 0)
        shared, block = step.shared_noise[:count], np.s_[:, now, :count, :count]
        transitions[block] = matrix @ transitions[block]
        noises[block] = matrix @ noises[block] @ matrix.mT + own @ own.mT + shared @ shared.T
        shifts[:, now, :count] = (matrix @ shifts[:, now, :count, None])[..., 0]

    def shift(self, change: Floats) -> None:
        """The flights moved by this much, so the deviations from them move back."""
        self._model.shifts[:, self._now, : self._states] -= change[: self._states].T

    def instant(self, value: Floats, partials: Floats) -> None:
        self._model.values[:, self._now] = value
        self._model.partials[:, self._now, : self._states] = partials[: self._states].T
        self._now += 1

    def model(self, trial: int) -> ArcModel:
        return ArcModel._make(part[trial, : self._now] for part in self._model)


class Hypotheses:
    """Filters whose updates are given as the mean and variance that the measured value is to have afterwards.

    Considered states are estimated too. ``recorder`` is told of every step.
    """

    def __init__(self, system: System, state: Floats, factor: Floats, recorder: Recorder | None = None) -> None:
        self.system, self.state, self.factor, self.recorder = system, state.copy(), factor.copy(), recorder

    def keep(self, columns: Integers) -> None:
        self.state, self.factor = self.state.take(columns, axis=-1), self.factor.take(columns, axis=-1)

    def predict(self, step: Motion) -> None:
        self.state, transition = self.system.propagate(step, self.state)
        self._carry(transition)

    def _carry(self, transition: Transition) -> None:
        self.factor = algebra.predict(self.factor, transition)
        if self.recorder:
            self.recorder.move(transition)

    def expect(self, step: Accumulate | Measure) -> tuple[Floats, Floats, algebra.Projection]:
        value, partials = self.system.observe(step, self.state)
        if self.recorder and is_instant(step):
            self.recorder.instant(value, partials)
        return value, partials, algebra.project(self.factor, partials)

    def accumulate(self, step: Accumulate) -> tuple[Floats, Floats, algebra.Projection]:
        (value, partials, seen), row = self.expect(step), self.system.layout.sum_row(step.slot)
        self.state[row] += step.weight * value
        self.factor = algebra.add_to_row(self.factor, row, step.weight * partials)
        return value, partials, seen

    def update(self, step: Measure, seen: algebra.Projection, move: Floats, ratio: Floats) -> None:
        """The value moves by ``move``, and its variance is multiplied by ``ratio``."""
        slope = algebra.kalman_gain(seen.cross, seen.variance, np.ones(len(self.state)), seen.variance > 0)
        self.state, transition = self.system.corrected(step.seconds, self.state, slope * move)
        # A gain of one on the value puts the noise in place of its variance, be that larger or smaller.
        sigma = np.where(seen.variance > 0, np.sqrt(ratio * seen.variance), 1.0)
        self.factor = algebra.update(self.factor, seen.spread, slope, sigma)
        if step.slot >= 0:
            row = self.system.layout.sum_row(step.slot)
            self.state[row], self.factor[row] = 0.0, 0.0
        if self.recorder:
            self.recorder.shift(slope * move)
        if transition is not None:
            self._carry(transition)


@routine
def _carry(matrix: Floats, transposed: bool, both: Floats, work: Floats) -> None:
    """``both`` holds a symmetric S and then a vector v as its last row. They become M S Mᵀ and M v."""
    size = len(matrix)
    for rows in (size + 1, size):
        for row in range(size):
            for index in range(rows):
                work[row, index] = 0.0
            for inner in range(size):
                entry = matrix[inner, row] if transposed else matrix[row, inner]
                if entry != 0.0:
                    for index in range(rows):
                        work[row, index] += entry * both[index, inner]
        for row in range(size):
            for index in range(size):
                both[row, index] = work[row, index]
            if rows > size:
                both[size, row] = work[row, size]


@routine
def _times(both: Floats, vector: Floats, out: Floats) -> float:
    """Sets ``out`` to S x and then v·x, and returns xᵀ S x."""
    square = 0.0
    for row in range(len(both)):
        total = 0.0
        for index in range(both.shape[1]):
            total += both[row, index] * vector[index]
        out[row] = total
        square += total * vector[row] if row < both.shape[1] else 0.0
    return square


@routine
def _add_outer(both: Floats, scale: float, left: Floats, right: Floats) -> None:
    for row in range(len(left)):
        if left[row] != 0.0:
            for index in range(both.shape[1]):
                both[row, index] += scale * left[row] * right[index]


@routine
def _shear(both: Floats, into: Floats, scale: float, read: Floats, work: Floats) -> None:
    """As ``_carry``, for M = I + scale × into readᵀ."""
    square, size = _times(both, read, work), both.shape[1]
    _add_outer(both, scale, work, into)
    _add_outer(both, scale, into[:size], work)
    _add_outer(both, scale * scale * square, into[:size], into)


@kernel
def _smooth(model: ArcModel, sums: Sums, measured: Floats, variances: Floats) -> tuple[Floats, Floats]:
    count, size = model.shifts.shape
    both, square, line, unit = np.zeros((size + 1, size)), np.zeros((size, size + 1)), np.zeros(size + 1), np.eye(size)
    crosses, site_crosses = np.zeros((count, size + 1)), np.zeros((len(measured), size + 1))
    found, at_sites, pulls = np.zeros((2, count)), np.zeros((2, len(measured))), np.zeros((2, len(measured)))
    for now in range(count):
        row, site = sums.rows[now], sums.sites[now]
        _carry(model.transitions[now], False, both, square)
        for index in range(size):
            both[size, index] += model.shifts[now, index]
            for other in range(size):
                both[index, other] += model.noises[now, index, other]
        found[1, now] = _times(both, model.partials[now], crosses[now])
        found[0, now] = model.values[now] + crosses[now, size]
        _shear(both, unit[row], sums.weights[now], model.partials[now], line)
        both[size, row] += sums.weights[now] * model.values[now]
        if site >= 0:
            cross = site_crosses[site]
            at_sites[1, site] = _times(both, unit[row], cross)
            at_sites[0, site] = cross[size]
            if np.isfinite(variances[site]):
                pulls[1, site] = 1.0 / (at_sites[1, site] + variances[site])
                pulls[0, site] = pulls[1, site] * (measured[site] - cross[size])
            cross[size] -= measured[site] if pulls[1, site] != 0.0 else 0.0
            _add_outer(both, -pulls[1, site], cross, cross)
            _shear(both, unit[row], -1.0, unit[row], line)
    both = np.zeros((size + 1, size))  # now the adjoint's covariance, and the adjoint
    for now in range(count - 1, -1, -1):
        row, site = sums.rows[now], sums.sites[now]
        if site >= 0:
            _shear(both, unit[row], -1.0, unit[row], line)
            _shear(both, unit[row], -pulls[1, site], site_crosses[site], line)
            both[row, row] += pulls[1, site]
            both[size, row] += pulls[0, site]
            at_sites[1, site] -= _times(both, site_crosses[site], line)
            at_sites[0, site] += line[size]
        _shear(both, model.partials[now], sums.weights[now], unit[row], line)
        found[1, now] -= _times(both, crosses[now], line)
        found[0, now] += line[size]
        _carry(model.transitions[now], True, both, square)
    return found, at_sites


def smooth_arc(model: ArcModel, sums: Sums, measured: Floats, variances: Floats) -> Smoothed:
    """A site of infinite variance is left out."""
    found, at_sites = _smooth(model, sums, np.ascontiguousarray(measured), np.ascontiguousarray(variances))
    return Smoothed(found[0], np.maximum(found[1], 0.0), at_sites[0], np.maximum(at_sites[1], 0.0))


def owners(sums: Sums) -> Integers:
    """The site to which each instant adds."""
    found, coming = np.empty(len(sums.rows), dtype=np.int64), {}
    for now in reversed(range(len(found))):
        if sums.sites[now] >= 0:
            coming[sums.rows[now]] = sums.sites[now]
        found[now] = coming[sums.rows[now]]
    return found
