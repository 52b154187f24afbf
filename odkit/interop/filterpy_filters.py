"""filterpy's extended and unscented Kalman filters, driven by odkit's models."""

from collections.abc import Callable
from typing import Any

import numpy as np
from filterpy import kalman

from odkit.compiled import Flags, Floats
from odkit.estimation import curved
from odkit.estimation.ekf import Filter, Prediction
from odkit.estimation.steps import Accumulate, Measure, Motion
from odkit.estimation.system import System
from odkit.estimation.triangles import factor_of

Model = Callable[[Floats], Floats]  # from states (states, points) to those after a step, or to their measured values


def _column(state: Floats) -> Floats:
    return np.array(state, dtype=float).reshape(-1, 1)


class _FilterpyFilter(Filter):
    """Does the work of ``Filter`` for one trial, with every prediction and update made by the filterpy object.

    It shares no covariance algebra with ``Filter``, and so is also the outside check of that.
    """

    can_recover = False

    def __init__(self, system: System, state: Floats, factor: Floats, engine: Any = None) -> None:
        self.engine = engine or self._new_engine(len(state))
        super().__init__(system, state, factor)

    @property
    def state(self) -> Floats:
        return _column(self.engine.x)

    @state.setter
    def state(self, value: Floats) -> None:
        self.engine.x = value[:, 0].copy()

    @property
    def factor(self) -> Floats:
        covariance = self.engine.P
        if not np.isfinite(covariance).all():
            return np.full((*covariance.shape, 1), np.nan)
        return factor_of(covariance)[:, :, None]

    @factor.setter
    def factor(self, value: Floats) -> None:
        self.engine.P = value[:, :, 0] @ value[:, :, 0].T

    def _new_engine(self, size: int) -> Any:
        raise NotImplementedError

    def _predict(self, model: Model, matrix: Floats, noise: Floats) -> None:
        """Have filterpy take a step, given its ``model``, that model's partials and the noise's covariance."""
        raise NotImplementedError

    def _update(self, measured: float, variance: float, model: Model, partials: Floats) -> None:
        """Have filterpy take a measurement, given its ``model`` and that model's partials."""
        raise NotImplementedError

    def predict(self, step: Motion) -> None:
        def moved(states: Floats) -> Floats:
            return self.system.propagate(step, states, linearise=False)[0]

        _, transition = self.system.propagate(step, self.state)
        matrix, noise = transition.dense()
        self._predict(moved, matrix, noise @ noise.T)

    def accumulate(self, step: Accumulate) -> None:
        row = self.system.layout.sum_row(step.slot)

        def summed(states: Floats) -> Floats:
            values, _ = self.system.observe(step, states)
            states = states.copy()
            states[row] += step.weight * values
            return states

        _, partials = self.system.observe(step, self.state)
        matrix = np.eye(len(partials))
        matrix[row] += step.weight * partials[:, 0]
        self._predict(summed, matrix, np.zeros(matrix.shape))

    def update(
        self,
        step: Measure,
        prediction: Prediction,
        residual: Floats,
        sigma: Floats,
        accepted: Flags,
        covariance_sigma: Floats | None = None,
    ) -> None:
        """As ``Filter.update``. Only recovery gives a ``covariance_sigma``, and it does not run with this filter."""
        if covariance_sigma is not None:
            raise NotImplementedError("filterpy takes one sigma for the gain and the covariance")
        if accepted[0]:
            self._use(step, prediction.value[0] + residual[0], sigma, prediction)
        if step.slot >= 0:
            row = self.system.layout.sum_row(step.slot)
            self.engine.x[row] = 0.0
            self.engine.P[row] = 0.0
            self.engine.P[:, row] = 0.0

    def _use(self, step: Measure, measured: float, sigma: Floats, prediction: Prediction) -> None:
        """Take filterpy's update, and then what ``measurement_update`` adds to a plain one."""
        system = self.system
        engine = self.engine
        old_state = self.state
        is_bent = prediction.nonlinearity.is_bent(sigma).any()
        curves = list(curved.curves(system, step.seconds, old_state, self.factor)) if is_bent else []

        # Schmidt's update is the optimal one, with the considered states put back.
        is_considered = system.layout.updated == 0
        considered = np.ix_(is_considered, is_considered)
        considered_covariance = engine.P[considered]
        self._update(measured, sigma[0] ** 2, lambda states: system.observe(step, states)[0], prediction.partials.T)
        engine.P[considered] = considered_covariance
        change = np.where(is_considered[:, None], 0.0, self.state - old_state)

        state = old_state + change
        transition = system.bend_correction(step.seconds, old_state, change, state)
        self.state = state
        if transition is not None:
            for craft, curve in curves:
                added = curved.correction_noise(craft, curve, step.seconds, old_state, change, state)
                transition = transition.with_more_noise(craft.rows.first, added)
            matrix, noise = transition.dense()
            engine.P = matrix @ engine.P @ matrix.T + noise @ noise.T


class ExtendedFilter(_FilterpyFilter):
    """filterpy's extended Kalman filter."""

    def _new_engine(self, size: int) -> Any:
        return kalman.ExtendedKalmanFilter(size, 1)

    def _predict(self, model: Model, matrix: Floats, noise: Floats) -> None:
        moved = model(self.state)
        self.engine.F = matrix
        self.engine.Q = noise
        kalman.ExtendedKalmanFilter.predict(self.engine)
        self.state = moved  # filterpy moved it by the matrix

    def _update(self, measured: float, variance: float, model: Model, partials: Floats) -> None:
        self.engine.update(np.array([measured]), lambda state: partials, lambda state: model(_column(state)), variance)


def _upper_root(covariance: Floats) -> Floats:
    """The square root that filterpy asks for. Its own, Cholesky's, fails if any state is certain."""
    return factor_of(covariance).T


class Unscented(kalman.UnscentedKalmanFilter):
    """filterpy's filter, able to hold certain states, and to take several updates between predictions."""

    def __init__(self, size: int) -> None:
        points = kalman.MerweScaledSigmaPoints(size, alpha=1.0, beta=2.0, kappa=0.0, sqrt_method=_upper_root)
        super().__init__(dim_x=size, dim_z=1, dt=1.0, hx=None, fx=None, points=points)

    def update(self, z: Any, R: Any = None, UT: Any = None, hx: Any = None, **hx_args: Any) -> None:
        # filterpy would reuse the points from before the process noise was added.
        self.sigmas_f = self.points_fn.sigma_points(self.x, self.P)
        super().update(z, R, UT, hx, **hx_args)


class UnscentedFilter(_FilterpyFilter):
    """filterpy's unscented Kalman filter."""

    def _new_engine(self, size: int) -> Any:
        return Unscented(size)

    def _predict(self, model: Model, matrix: Floats, noise: Floats) -> None:
        if np.isfinite(self.engine.P).all():
            self.engine.Q = noise
            kalman.UnscentedKalmanFilter.predict(self.engine, fx=lambda state, dt: model(_column(state))[:, 0])

    def _update(self, measured: float, variance: float, model: Model, partials: Floats) -> None:
        self.engine.update(np.array([measured]), variance, hx=lambda state: model(_column(state)))
