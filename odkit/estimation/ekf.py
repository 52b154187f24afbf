"""The extended Kalman filter, for any number of trials at once."""

import enum
from typing import ClassVar, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation import curved, exposure
from odkit.estimation import factor as algebra
from odkit.estimation.linearisation import Linearisation, LinearStep, LinearSum, LinearUpdate, Restart, Shift
from odkit.estimation.steps import Accumulate, Measure, Motion
from odkit.estimation.system import System
from odkit.estimation.update import MeasurementUpdate, Weighting, measurement_update
from odkit.measurement.model import wrap
from odkit.states.transition import Transition

# A replaced estimate whose sigmas change by more than this, in their logarithm, restarts the smoother. A larger limit
# smooths across real faults. A smaller one stops the smoother at false alarms, and so wastes the data after them.
_SMALL_CHANGE = 0.5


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
    """The tests that a measurement must pass to be used."""

    sigmas: float  # the largest residual, in its predicted sigmas
    cycle_sigma: float  # the largest predicted sigma, in periods, at which the nearest cycle is taken as right

    @property
    def trusts_cycles(self) -> bool:
        """Whether it takes the nearest cycle as right even where the next is within a sigma."""
        return self.cycle_sigma > 0.5

    def status(
        self, step: Measure, residual: Floats, sigma: Floats, usable: Flags, set_aside: Flags | bool
    ) -> Integers:
        """Return each trial's ``Status``, given its residual and that residual's predicted sigma."""
        is_inside = np.abs(residual) <= self.sigmas * sigma
        status = np.where(is_inside, Status.ACCEPTED.value, Status.REJECTED.value)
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
    nonlinearity: curved.Nonlinearity = curved.LINEAR


class Innovation(NamedTuple):
    """How a measurement compared with its prediction in each trial."""

    residual: Floats  # measured less predicted, before the update
    sigma: Floats  # its predicted sigma
    status: Integers
    noise: Floats  # the sigma of the measurement alone, before any widening


class Filter:
    """An extended Kalman filter in square-root form. Considered states get Schmidt's update.

    ``state`` is (states, trials), and ``factor`` (states, states, trials) is the lower-triangular S in P = S Sᵀ. No
    step changes an array that a caller has been given, so a caller may keep earlier ones. A filter of one trial adds
    its steps to ``record``, if it has one.
    """

    can_recover: ClassVar[bool] = True  # whether the monitor may replace its estimates

    # Whether no caller holds the factor. Then it is changed where it lies, which keeps it in the processor's cache.
    _owns_factor = False

    def __init__(self, system: System, state: Floats, factor: Floats) -> None:
        self.system = system
        self.state = state
        self.factor = factor
        self.record: Linearisation | None = None

    @property
    def factor(self) -> Floats:
        self._owns_factor = False
        return self._factor

    @factor.setter
    def factor(self, value: Floats) -> None:
        self._factor = value
        self._owns_factor = False

    def borrow_factor(self) -> Floats:
        """Return the factor to a caller that is done with it before the next step, which may overwrite it."""
        owned = self._owns_factor
        factor = self.factor
        self._owns_factor = owned
        return factor

    def _take(self, state: Floats, factor: Floats) -> None:
        """Keep the result of a step, which no caller has seen yet."""
        self.state = state
        self._factor = factor
        self._owns_factor = True

    def start_record(self) -> Linearisation:
        """Keep the linear form of every step from here on."""
        self.record = Linearisation(self.factor)
        return self.record

    def predict(self, step: Motion) -> None:
        """Take the time update: x ← f(x), and P ← F P Fᵀ + Q."""
        before = self.state
        state, transition = self.system.propagate(step, before)
        self._take(state, algebra.predict(self._factor, transition, overwrite=self._owns_factor))
        if self.record:
            self.record.add(LinearStep(transition, step, before))

    def expect(self, step: Accumulate | Measure) -> Prediction:
        """Return the value that the filter predicts, with its partials H and its variance H P Hᵀ."""
        value, partials = self.system.observe(step, self.state)
        factor = self.borrow_factor()
        projection = algebra.project(factor, partials)
        if isinstance(step, Accumulate):
            return Prediction(value, partials, projection)
        nonlinearity = curved.nonlinearity(self.system, step, self.state, factor, partials)
        return Prediction(value, partials, projection, nonlinearity)

    def reported_factor(self, seconds: float) -> Floats:
        """Return the factor with the orbit's curve in it, which like ``borrow_factor`` holds until the next step."""
        return curved.reported_factor(self.system, seconds, self.state, self.borrow_factor())

    def accumulate(self, step: Accumulate) -> None:
        """Add one quadrature point to an exposure's sum, as ``estimation/exposure.py`` explains."""
        layout = self.system.layout
        value, partials = self.system.observe(step, self.state)
        state, factor = exposure.accumulate(
            layout, step, self.state, self._factor, value, partials, overwrite=self._owns_factor
        )
        self._take(state, factor)
        if self.record:
            self.record.add(LinearSum(layout.sum_row(step.slot), step.weight * partials))

    def update(
        self,
        step: Measure,
        prediction: Prediction,
        residual: Floats,
        sigma: Floats,
        accepted: Flags,
        covariance_sigma: Floats | None = None,
    ) -> None:
        """Take the measurement update in the ``accepted`` trials, and clear the step's sum in all.

        Where ``sigma`` is itself uncertain, it sets only the gain, and ``covariance_sigma`` sets the covariance.
        """
        weighting = Weighting(sigma**2, sigma if covariance_sigma is None else covariance_sigma, accepted)
        update = measurement_update(
            self.system,
            step,
            self.state,
            self._factor,
            prediction.projection,
            residual,
            weighting,
            bent=prediction.nonlinearity.is_bent(sigma),
            overwrite=self._owns_factor,
        )
        self._take(update.state, update.factor)
        if self.record:
            if accepted[0]:
                self.record.add(LinearUpdate(step.channel, prediction.partials, residual[0], sigma[0]))
                self.record.add(Shift(update.change))
            self._record_aftermath(self.record, step, prediction, update)

    def _record_aftermath(
        self, record: Linearisation, step: Measure, prediction: Prediction, update: MeasurementUpdate
    ) -> None:
        """Record the steps that follow a measurement, whether it was used or not."""
        if step.slot >= 0:
            # Clearing a sum takes it from itself, and its partials select just that.
            record.add(LinearSum(self.system.layout.sum_row(step.slot), -prediction.partials))
        if update.transition is not None:
            record.add(LinearStep(update.transition))

    def replace(self, trials: Integers, state: Floats, factor: Floats, added_sigmas: Floats) -> None:
        """Take other estimates just after an update. ``added_sigmas`` are of the first trial's unplanned noise.

        A record goes on through a small change, and restarts at a large one.
        """
        if self.record:
            if self._is_large_change(state, factor):
                self.record.add(Restart(factor[..., 0].copy()))
            else:
                self.record.add(Shift(state - self.state))
                if added_sigmas.any():
                    self.record.add(LinearStep(Transition.of_noise(np.diag(added_sigmas))))
        self.state[:, trials] = state
        self.factor[..., trials] = factor

    def _is_large_change(self, state: Floats, factor: Floats) -> bool:
        """Whether another estimate moves an orbit by over a sigma, or changes a sigma much."""
        orbit = self.system.orbit_indices
        old_sigma = np.linalg.norm(self.factor[orbit], axis=1)
        new_sigma = np.linalg.norm(factor[orbit], axis=1)
        has_moved = (np.abs(state[orbit] - self.state[orbit]) > old_sigma).any()
        return bool(has_moved or np.abs(np.log(new_sigma / old_sigma)).max() > _SMALL_CHANGE)

    def gate_and_update(
        self,
        step: Measure,
        observed: Observed,
        gate: Gate,
        set_aside: Flags | bool = False,
        prediction: Prediction | None = None,
    ) -> Innovation:
        """Compare a measurement with its prediction, and use it in the trials where it passes the gate."""
        prediction = prediction or self.expect(step)
        residual = wrap(observed.value - prediction.value, step.modulus)
        noise = prediction.nonlinearity.widened(observed.sigma)
        sigma = np.sqrt(prediction.projection.variance + noise**2)
        status = gate.status(step, residual, sigma, observed.usable, set_aside)
        self.update(step, prediction, residual, noise, status == Status.ACCEPTED.value)
        return Innovation(residual, sigma, status, observed.sigma)
