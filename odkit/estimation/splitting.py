"""Splits an estimate that is too long for its orbit into a Gaussian mixture along that orbit.

``curved.py`` holds while the sigma of the shift in time is a small angle of the orbit. A longer estimate is cut as if
its shift had been measured: each component is the Kalman update for one value of that measurement, and its weight is
that value's probability. The values are evenly spaced. So the components are alike and short, each is flown to its own
place on the orbit, and together they are the estimate as it was. Real measurements then weigh them.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.curve import Curve
from odkit.dynamics.slide import BULGE, GM, ORIGIN, POLE, Tangent, oblate_energy, oblate_tangent
from odkit.estimation import factor as algebra
from odkit.estimation.curved import correction_noise, curve_of, curves, with_orbit_noise
from odkit.estimation.system import System
from odkit.estimation.update import Weighting, correct, kalman_gain
from odkit.platforms.platform import ORBIT_SIZE
from odkit.platforms.spacecraft import Spacecraft
from odkit.states.transition import PlatformStep, Transition

# An estimate is split when its sigma along the track exceeds this angle. Less is safer, and splits more often.
_LONG_RADIANS = 0.08
# Past these, along the track and across it, the components are hardly nearer to linear than the whole, and cost time.
_MOST_RADIANS = 6.0
_MOST_RADIANS_ACROSS = 0.25
COMPONENT_RADIANS = 0.04  # the sigma of each component. Less widens their measurements less, and takes more of them
_SPACING = 2.0  # in the components' sigmas. Their sum then ripples by 1.4%, and any less would let them merge at once
_COVERED_SIGMAS = 4.5  # to each side. One truth in 150,000 lies beyond
_MOST_TO_A_SIDE = 48  # a longer estimate gets longer components, and those that survive are split again
# The share of the energy up to which Kepler's third law bends a shift. Its series is then good to a tenth of the shift.
# Less leaves the outer components of a wide prior off their orbits. Near escape any change is a larger share.
_MOST_ENERGY_CHANGE = 0.25


class Split(NamedTuple):
    """The components of some estimates. Those of one estimate stand together."""

    parent: Integers
    log_weight: Floats  # beside the parent's
    state: Floats
    factor: Floats


def is_worth_splitting(radians: Floats | float, radians_across: Floats | float) -> Flags:
    """Which estimates with these sigmas are too long for one Gaussian, and can be helped by a mixture."""
    is_long = np.greater(radians, _LONG_RADIANS) & np.less(radians, _MOST_RADIANS)
    return is_long & np.less(radians_across, _MOST_RADIANS_ACROSS)


class _Cut(NamedTuple):
    """A measurement of each estimate's shift, which leaves it as long as one component."""

    projection: algebra.Projection
    gain: Floats
    sigma: Floats  # of its noise
    spacing: Floats  # between the components, in sigmas of their spread


def _cut(craft: Spacecraft, factor: Floats, curve: Curve) -> _Cut:
    shortest = _COVERED_SIGMAS / (_SPACING * _MOST_TO_A_SIDE)
    kept = np.clip(COMPONENT_RADIANS / curve.radians, shortest, 0.9)  # the share of the sigma
    between = np.sqrt(1 - kept**2)
    partials = np.zeros((len(factor), factor.shape[2]))
    partials[craft.rows.orbit] = curve.to_shift
    projection = algebra.project(factor, partials)
    sigma = np.sqrt(projection.variance) * kept / between
    return _Cut(projection, kalman_gain(projection, Weighting.of_sigma(sigma)), sigma, _SPACING * kept / between)


def _by_keplers_third_law(bodies: Floats, orbit: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Return a change (6, n) of the orbit with a second-order term added to its shift, and the derivative of that.

    A long shift builds up from a change ε of the energy, as a share of it. After a time t it is t (1 − (1 + ε)^−3/2),
    which is the linear 3εt/2 times 1 − 5ε/4.
    """
    body = bodies[GM], bodies[BULGE], bodies[POLE : POLE + 3]
    position, velocity = (orbit - bodies[ORIGIN:]).reshape(2, 3, -1)
    tangent = Tangent(*oblate_tangent(body, (position, velocity)))
    energy = oblate_energy(body, (position, velocity))
    flow = np.concatenate(tangent.flow)
    to_shift = np.concatenate(tangent.to_shift)
    to_share = np.concatenate(tangent.energy_gradient) / energy

    share = sum(to_share * change)
    shift = sum(to_shift * change)
    applies = (energy < 0) & (abs(share) < _MOST_ENERGY_CHANGE)
    scaled_flow = np.where(applies, -1.25, 0.0) * flow
    derivative = np.eye(ORBIT_SIZE)[:, :, None] + scaled_flow[:, None] * (share * to_shift + shift * to_share)
    return change + share * shift * scaled_flow, derivative


def split(system: System, craft: Spacecraft, seconds: float, state: Floats, factor: Floats) -> Split:
    """Split each of some estimates along one spacecraft's orbit.

    The outer components move far across the track too, so each gets the noise that covers any other correction.
    """
    curve = curve_of(craft, seconds, state, factor)
    cut = _cut(craft, factor, curve)
    to_a_side = np.floor(_COVERED_SIGMAS / cut.spacing).astype(np.int64)
    parent = np.repeat(np.arange(len(to_a_side)), 2 * to_a_side + 1)
    middle = np.cumsum(2 * to_a_side + 1) - to_a_side - 1
    sigmas = (np.arange(len(parent)) - middle[parent]) * cut.spacing[parent]
    weight = np.exp(-(sigmas**2) / 2)
    weight /= np.bincount(parent, weight)[parent]

    projection = cut.projection.take(parent)
    residual = sigmas * np.sqrt(projection.variance + cut.sigma[parent] ** 2)
    before = state.take(parent, axis=1)
    factor_before = factor.take(parent, axis=2)
    curves_before = list(curves(system, seconds, before, factor_before))
    gain = cut.gain.take(parent, axis=1)
    linear = correct(before, factor_before, projection, gain, residual, cut.sigma[parent], overwrite=True)

    orbit = craft.rows.orbit
    change = linear.change
    bodies = np.broadcast_to(curve.bodies, (len(curve.bodies), state.shape[1]))[:, parent]
    change[orbit], derivative = _by_keplers_third_law(bodies, before[orbit], change[orbit])
    others = np.eye(len(state))
    others[orbit] = 0.0
    stretch = Transition(others, np.zeros((len(state), 0)), (PlatformStep.noiseless(craft.rows.indices, derivative),))
    slide = system.bend_correction(seconds, before, change, linear.state)
    assert slide is not None
    stretched = algebra.predict(linear.factor, stretch, overwrite=True)
    covered = algebra.predict(stretched, slide, overwrite=True)
    for moved, own_curve in curves_before:
        noise = correction_noise(moved, own_curve, seconds, before, change, linear.state)
        covered = with_orbit_noise(covered, moved, noise, own_curve.sag > 0)
    return Split(parent, np.log(weight), linear.state, covered)
