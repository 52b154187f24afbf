"""Builds the linear model of a whole arc, which ``arc_smoother`` then smooths.

An *instant* is a step at which a measurement model is evaluated: a quadrature point of an exposure, or a measurement
that takes no time. The model has one more row than the layout, in which the latter are summed as exposures are.
"""

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.errors import InputError
from odkit.estimation import exposure
from odkit.estimation import factor as algebra
from odkit.estimation.arc_smoother import ArcModel, Smoothed, Sums, smooth_arc
from odkit.estimation.ekf import Prediction
from odkit.estimation.steps import Accumulate, Measure, Motion, Step
from odkit.estimation.system import System
from odkit.estimation.update import Weighting, measurement_update
from odkit.states.transition import Transition

__all__ = ["ArcModel", "Smoothed", "Sums", "smooth_arc"]

MOST_BYTES = 2e9  # of one model. More would let longer flights be fitted whole, and could exhaust a laptop's memory


def is_instant(step: Step) -> bool:
    """Whether a measurement model is evaluated at this step."""
    return isinstance(step, Accumulate) or (isinstance(step, Measure) and step.slot < 0)


def sums_of(system: System, steps: list[Step]) -> Sums:
    """Say how the instants add up to the sites, which are the measurements by their numbers."""
    rows: list[int] = []
    weights: list[float] = []
    sites: list[int] = []
    for step in steps:
        if isinstance(step, Accumulate):
            rows.append(system.layout.sum_row(step.slot))
            weights.append(step.weight)
            sites.append(-1)
        elif isinstance(step, Measure) and step.slot < 0:
            rows.append(system.layout.size)
            weights.append(1.0)
            sites.append(step.number)
        elif isinstance(step, Measure):
            sites[-1] = step.number  # an exposure is read just after its last quadrature point
    return Sums(np.array(rows, dtype=np.int64), np.array(weights, dtype=float), np.array(sites, dtype=np.int64))


def owners(sums: Sums) -> Integers:
    """Return the site to which each instant adds."""
    found = np.empty(len(sums.rows), dtype=np.int64)
    next_site_of_row = {}
    for now in reversed(range(len(found))):
        if sums.sites[now] >= 0:
            next_site_of_row[sums.rows[now]] = sums.sites[now]
        found[now] = next_site_of_row[sums.rows[now]]
    return found


def model_bytes(system: System, steps: list[Step]) -> float:
    """Return the size of one flight's model, which has two square matrices for each instant."""
    matrix_bytes = 8.0 * (system.layout.size + 1) ** 2
    return 2 * matrix_bytes * sum(map(is_instant, steps))


class Recorder:
    """Builds the model of each of a batch of flights, as it is told of their steps.

    The steps between two instants are joined into one. The prior is the noise of the step to the first instant.
    """

    def __init__(self, system: System, factor: Floats, steps: list[Step]) -> None:
        needed = model_bytes(system, steps)
        if needed > 2 * MOST_BYTES:  # a search's steps repeat some instants
            cause = f"a fit of faint exposures over this arc would need {needed / 1e9:.0f} GB"
            raise InputError(f"{cause}; shorten the run, or model fewer errors", place="duration_s")
        self._trials = factor.shape[2]
        self._states = len(system.layout.states)
        self._now = 0  # the instant that comes next

        size = system.layout.size + 1
        leading = (self._trials, sum(map(is_instant, steps)) + 1)  # the steps after the last instant need room too
        self._model = ArcModel(
            transitions=np.tile(np.eye(size), (*leading, 1, 1)),
            noises=np.zeros((*leading, size, size)),
            shifts=np.zeros((*leading, size)),
            partials=np.zeros((*leading, size)),
            values=np.zeros(leading),
        )
        prior = np.ascontiguousarray(np.moveaxis(factor[: self._states], -1, 0))
        self._model.noises[:, 0, : self._states, : self._states] = prior @ prior.mT

    def move(self, step: Transition) -> None:
        """Join a step to those since the last instant."""
        states = self._states
        platforms = step.joined
        matrix = np.repeat(step.shared[None, :states, :states], self._trials, axis=0)
        matrix[:, platforms.rows[:, None], platforms.columns] = np.moveaxis(platforms.matrix, -1, 0)
        own_noise = np.zeros((self._trials, states, platforms.noise.shape[1]))
        own_noise[:, platforms.noise_rows] = np.moveaxis(platforms.noise, -1, 0)
        shared_noise = step.shared_noise[:states]

        transition = self._model.transitions[:, self._now, :states, :states]
        noise = self._model.noises[:, self._now, :states, :states]
        shift = self._model.shifts[:, self._now, :states, None]
        transition[...] = matrix @ transition
        noise[...] = matrix @ noise @ matrix.mT + own_noise @ own_noise.mT + shared_noise @ shared_noise.T
        shift[...] = matrix @ shift

    def shift(self, change: Floats) -> None:
        """Note that the flights moved by this much, so that the deviations from them move back."""
        self._model.shifts[:, self._now, : self._states] -= change[: self._states].T

    def instant(self, value: Floats, partials: Floats) -> None:
        """Close the step to an instant, with each flight's value and partials there."""
        self._model.values[:, self._now] = value
        self._model.partials[:, self._now, : self._states] = partials[: self._states].T
        self._now += 1

    def model(self, trial: int) -> ArcModel:
        """Return one flight's model, up to the last instant so far."""
        return ArcModel._make(part[trial, : self._now] for part in self._model)


class Hypotheses:
    """Filters whose updates are given as the mean and variance that the measured value is to have afterwards.

    Considered states are estimated too. ``recorder`` is told of every step.
    """

    def __init__(self, system: System, state: Floats, factor: Floats, recorder: Recorder | None = None) -> None:
        self.system = system
        self.state = state.copy()
        self.factor = factor.copy()
        self.recorder = recorder

    def keep(self, columns: Integers) -> None:
        """Keep only these filters, in this order. One may be listed several times."""
        self.state = self.state.take(columns, axis=-1)
        self.factor = self.factor.take(columns, axis=-1)

    def predict(self, step: Motion) -> None:
        """Take the time update."""
        self.state, transition = self.system.propagate(step, self.state)
        self.factor = algebra.predict(self.factor, transition)
        if self.recorder:
            self.recorder.move(transition)

    def expect(self, step: Accumulate | Measure) -> Prediction:
        """Return what each filter expects to measure."""
        value, partials = self.system.observe(step, self.state)
        if self.recorder and is_instant(step):
            self.recorder.instant(value, partials)
        return Prediction(value, partials, algebra.project(self.factor, partials))

    def accumulate(self, step: Accumulate) -> Prediction:
        """Add one quadrature point to an exposure's sum, and return what was expected there."""
        expected = self.expect(step)
        self.state, self.factor = exposure.accumulate(
            self.system.layout, step, self.state, self.factor, expected.value, expected.partials
        )
        return expected

    def update(self, step: Measure, projection: algebra.Projection, move: Floats, ratio: Floats) -> None:
        """Move the measured value by ``move``, and multiply its variance by ``ratio``, which may exceed one.

        The gain for a perfect measurement moves the value by the whole residual, and leaves it with just the noise's
        variance. So the move is given as the residual, and the new variance as the noise's.
        """
        is_uncertain = projection.variance > 0
        sigma = np.where(is_uncertain, np.sqrt(ratio * projection.variance), 1.0)
        weighting = Weighting(gain_variance=np.zeros(len(sigma)), sigma=sigma, used=is_uncertain)
        update = measurement_update(
            self.system, step, self.state, self.factor, projection, move, weighting, estimate_considered=True
        )
        self.state = update.state
        self.factor = update.factor
        if self.recorder:
            self.recorder.shift(update.change)
            if update.transition is not None:
                self.recorder.move(update.transition)
