"""The extended Kalman filter, for any number of trials at once."""

import enum
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation import factor as algebra
from odkit.estimation.linearisation import Linearisation, LinearStep, LinearSum, LinearUpdate, Restart, Shift
from odkit.estimation.steps import Accumulate, Measure, Motion
from odkit.estimation.system import System
from odkit.measurement.model import wrap
from odkit.states.transition import Transition

_SMALL_CHANGE = 0.5  # in the logarithm of a sigma


class Status(enum.IntEnum):
    """What became of a measurement. Results store these numbers."""

    ACCEPTED = 0
    REJECTED = 1  # outside the gate
    HELD = 2  # its cycle was in doubt
    WEAK = 3  # the exposure did not detect the pulse reliably
    SET_ASIDE = 4  # its channel was judged faulty
    SEARCHED = 5  # a cold start used it, so the first estimate already holds it

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Gate(NamedTuple):
    sigmas: float
    cycle_sigma: float  # the largest predicted sigma, in periods, at which the nearest cycle is taken as right

    def status(
        self, step: Measure, residual: Floats, sigma: Floats, usable: Flags, set_aside: Flags | bool
    ) -> Integers:
        status = np.where(np.abs(residual) <= self.sigmas * sigma, Status.ACCEPTED.value, Status.REJECTED.value)
        status[sigma > self.cycle_sigma * step.modulus] = Status.HELD.value
        status[set_aside] = Status.SET_ASIDE.value
        status[~usable] = Status.WEAK.value
        return status


class Observed(NamedTuple):
    """What was measured in each trial, known only modulo the step's modulus."""

    value: Floats
    sigma: Floats
    usable: Flags


class Prediction(NamedTuple):
    """What the filter expects to measure."""

    value: Floats
    partials: Floats
    projection: algebra.Projection


class Innovation(NamedTuple):
    residual: Floats  # measured less predicted, before the update
    sigma: Floats  # its predicted sigma
    status: Integers
    noise: Floats  # the sigma of the measurement alone


class Filter:
    """``state`` is (states, trials) and ``factor`` (states, states, trials). Considered states get Schmidt's update.

    No step changes an array that a caller has been given, so a caller may keep earlier ones. A filter of one trial
    adds its steps to ``record``, if it has one.
    """

    can_recover: ClassVar[bool] = True  # whether the monitor may replace its estimates
    _unseen = False

    def __init__(self, system: System, state: Floats, factor: Floats) -> None:
        self.system, self.state, self.factor = system, state, factor
        self.record: Linearisation | None = None

    @property
    def factor(self) -> Floats:
        self._unseen = False
        return self._factor

    @factor.setter
    def factor(self, value: Floats) -> None:
        self._factor, self._unseen = value, False

    def glance(self) -> Floats:
        """The factor, for a caller that is done with it before the next step."""
        unseen, factor = self._unseen, self.factor
        self._unseen = unseen
        return factor

    def _transform(self, operation: Callable[..., Floats], *arguments: Any) -> None:
        """A factor that nothing else has seen is changed where it lies, which keeps it in the processor's cache."""
        self._factor, self._unseen = operation(self._factor, *arguments, overwrite=self._unseen), True

    def start_record(self) -> Linearisation:
        self.record = Linearisation(self.factor)
        return self.record

    def predict(self, step: Motion) -> None:
        before = self.state
        self.state, transition = self.system.propagate(step, before)
        self._transform(algebra.predict, transition)
        if self.record:
            self.record.add(LinearStep(transition, step, before[self.system.craft.rows.orbit]))

    def expect(self, step: Accumulate | Measure) -> Prediction:
        value, partials = self.system.observe(step, self.state)
        return Prediction(value, partials, algebra.project(self.glance(), partials))

    def widened(self, step: Measure, sigma: Floats) -> Floats:
        return self.system.widened(step, self.state, self.glance(), sigma)

    def accumulate(self, step: Accumulate) -> None:
        """The sum is a state, so the exposure's mean keeps its correlation with the process noise within it."""
        (value, partials), row = self.system.observe(step, self.state), self.system.layout.sum_row(step.slot)
        self.state, partials = self.state.copy(), step.weight * partials
        self.state[row] += step.weight * value
        self._transform(algebra.add_to_row, row, partials)
        if self.record:
            self.record.add(LinearSum(row, partials))

    def update(self, step: Measure, prediction: Prediction, residual: Floats, sigma: Floats, accepted: Flags) -> None:
        """Update the ``accepted`` trials, and clear the step's sum in all."""
        self.update_in_doubt(step, prediction, residual, sigma, sigma, accepted)

    def update_in_doubt(
        self, step: Measure, prediction: Prediction, residual: Floats, sigma: Floats, wider: Floats, accepted: Flags
    ) -> None:
        """As ``update``, where ``sigma`` is itself in doubt. It sets the gain, and ``wider`` sets the covariance."""
        seen, layout = prediction.projection, self.system.layout
        gain = algebra.kalman_gain(seen.cross, seen.variance + sigma**2, layout.updated, accepted)
        change = gain * np.where(accepted, residual, 0.0)
        self.state, transition = self.system.corrected(step.seconds, self.state, change)
        before = self.factor if self.system.channels[step.channel].loosens else None
        self._transform(algebra.update, seen.spread, gain, wider)
        if before is not None:
            transition = self.system.loosened(step, self.state, before, self._factor, transition)
        if self.record and accepted[0]:
            self.record.add(LinearUpdate(step.channel, prediction.partials, residual[0], sigma[0]))
            self.record.add(Shift(change))
        if step.slot >= 0:
            row = layout.sum_row(step.slot)
            self.state[row], self._factor[row] = 0.0, 0.0
            if self.record:
                self.record.add(LinearSum(row, -prediction.partials))
        if transition is not None:
            self._transform(algebra.predict, transition)
            if self.record:
                self.record.add(LinearStep(transition))

    def replace(self, trials: Integers, state: Floats, factor: Floats, added_sigmas: Floats) -> None:
        """Take other estimates just after an update. ``added_sigmas`` are of the first trial's unplanned noise.

        A record goes on through a small change, and restarts at a large one.
        """
        if self.record:
            orbit = self.system.craft.rows.orbit
            change = state - self.state
            old_sigma = np.linalg.norm(self.factor[orbit], axis=1)
            new_sigma = np.linalg.norm(factor[orbit], axis=1)
            has_moved = (np.abs(change[orbit]) > old_sigma).any()
            if has_moved or np.abs(np.log(new_sigma / old_sigma)).max() > _SMALL_CHANGE:
                self.record.add(Restart(factor[..., 0].copy()))
            else:
                self.record.add(Shift(change))
                if added_sigmas.any():
                    self.record.add(LinearStep(Transition.of_noise(np.diag(added_sigmas))))
        self.state[:, trials], self.factor[..., trials] = state, factor

    def gate_and_update(
        self, step: Measure, observed: Observed, gate: Gate, set_aside: Flags | bool = False
    ) -> Innovation:
        prediction = self.expect(step)
        residual = wrap(observed.value - prediction.value, step.modulus)
        sigma = np.sqrt(prediction.projection.variance + observed.sigma**2)
        status = gate.status(step, residual, sigma, observed.usable, set_aside)
        self.update(step, prediction, residual, observed.sigma, status == Status.ACCEPTED.value)
        return Innovation(residual, sigma, status, observed.sigma)
