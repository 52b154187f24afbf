"""The measurement update, for one scalar measurement and any number of filters at once.

``kalman_gain`` and ``correct`` are the linear part, which is all that ``LinearFilter`` needs. ``measurement_update``
adds what a nonlinear model needs. The extended filter, recovery's bank, the whole-arc search and lincov all call it.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation import curved
from odkit.estimation import factor as algebra
from odkit.estimation.exposure import clear_sum
from odkit.estimation.factor import Projection
from odkit.estimation.steps import Measure
from odkit.estimation.system import System
from odkit.states.transition import Transition


class Weighting(NamedTuple):
    """How each filter weighs a measurement. In Kalman's own filter, ``gain_variance`` is ``sigma`` squared."""

    gain_variance: Floats  # the variance R of the noise, for which the gain is the best
    sigma: Floats  # the sigma of the noise, which that gain lets into the covariance
    used: Flags | bool = True  # a filter that does not use the measurement has a gain of zero

    @classmethod
    def of_sigma(cls, sigma: Floats, used: Flags | bool = True) -> "Weighting":
        """The optimal weighting of a measurement whose noise is known."""
        return cls(sigma**2, sigma, used)


class MeasurementUpdate(NamedTuple):
    """The filters after a measurement, and the linear form of what was done to them."""

    state: Floats
    factor: Floats
    gain: Floats
    change: Floats  # the gain times the residual
    transition: Transition | None = None  # the step that the covariance took afterwards, if any


def kalman_gain(projection: Projection, weighting: Weighting, updated: Floats | None = None) -> Floats:
    """Return the gain K = P Hᵀ / (H P Hᵀ + R), with shape (states, filters).

    ``updated`` is one for each state that measurements correct, and zero for a considered state. Zero gain in those
    rows is Schmidt's filter. Without it, every state is corrected.
    """
    innovation_variance = projection.variance + weighting.gain_variance
    gain = projection.cross * np.where(weighting.used, 1.0 / innovation_variance, 0.0)
    if updated is None or updated.all():
        return gain
    return gain * updated[:, None]


def correct(
    state: Floats,
    factor: Floats,
    projection: Projection,
    gain: Floats,
    residual: Floats,
    sigma: Floats,
    *,
    overwrite: bool = False,
) -> MeasurementUpdate:
    """Apply a gain: x ← x + K r, and P ← (I − K H) P (I − K H)ᵀ + K σ² Kᵀ.

    That is Joseph's form, which holds for any gain. With ``overwrite`` the factor may be changed where it lies.
    """
    change = gain * residual
    factor = algebra.update(factor, projection.spread, gain, sigma, overwrite=overwrite)
    return MeasurementUpdate(state + change, factor, gain, change)


def measurement_update(
    system: System,
    step: Measure,
    state: Floats,
    factor: Floats,
    projection: Projection,
    residual: Floats,
    weighting: Weighting,
    *,
    bent: Flags | bool = False,
    estimate_considered: bool = False,
    overwrite: bool = False,
) -> MeasurementUpdate:
    """Update extended filters with one measurement.

    1. Form the gain, and correct the state and the covariance as a linear filter would.
    2. If the system asks for it, bend the orbit's correction along the orbit, and turn the covariance with it.
    3. If the measurement is of an exposure, clear that exposure's sum.
    4. Where the orbit's curve is not negligible, add the noise that covers the correction.

    Args:
        system: the models.
        step: the measurement.
        state: the estimates (states, filters) before it. They are not changed.
        factor: the factors (states, states, filters) of their covariances.
        projection: ``project(factor, partials)``, for the measurement's partials.
        residual: measured less predicted. It may be anything, even NaN, where the measurement is not used.
        weighting: the measurement's noise, and which filters use it.
        bent: the filters in which the orbit's curve is not negligible.
        estimate_considered: correct the considered states too, as an optimal filter would.
        overwrite: let the result take the memory of ``factor``.
    """
    gain = kalman_gain(projection, weighting, None if estimate_considered else system.layout.updated)
    residual = np.where(weighting.used, residual, 0.0)
    curves = list(curved.curves(system, step.seconds, state, factor)) if np.any(bent) else []
    linear = correct(state, factor, projection, gain, residual, weighting.sigma, overwrite=overwrite)
    new_state = linear.state
    new_factor = linear.factor

    transition = system.bend_correction(step.seconds, state, linear.change, new_state)  # which it alters
    if step.slot >= 0:
        clear_sum(new_state, new_factor, system.layout.sum_row(step.slot))
    if transition is not None:
        new_factor = algebra.predict(new_factor, transition, overwrite=True)

    # This noise takes a step of its own, since even zeros in the last one would round the other trials differently.
    for craft, curve in curves:
        assert transition is not None
        noise = curved.correction_noise(craft, curve, step.seconds, state, linear.change, new_state)
        chosen = np.logical_and(bent, curve.sag > 0)
        new_factor = curved.with_orbit_noise(new_factor, craft, noise, chosen)
        transition = transition.with_more_noise(craft.rows.first, np.where(chosen, noise, 0.0))
    return MeasurementUpdate(new_state, new_factor, gain, linear.change, transition)
