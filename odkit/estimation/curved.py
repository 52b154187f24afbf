"""What a filter does about the curve of its orbits: it widens a measurement, and it reports more than it carries.

A filter carries the covariance P of a change d, which ``dynamics/slide.py`` applies along the orbit. In those terms the
motion is nearly linear. A measurement is not, and nor is the error in position and velocity that a user sees: both gain
the second-order term q(d) of ``dynamics/curve.py``. So

- a measurement's variance gains the mean square of H q, and
- a covariance that is reported gains E[q qᵀ]. The one that is carried does so only once, when a stated prior becomes
  its start. If it did so again it would forget its energy.

What is left of d once its shift in time is taken out, the *rest*, is only nearly linear. Within a spread ρ at the
distance r it sags by about ρ²/2r, in no direction that is known. So that is added to the measurement too, and a
correction adds the noise of ``correction_noise``. A system whose corrections are straight does none of this.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.curve import COLUMNS, Curve, curve_of_covariance, curve_of_factor, curve_of_rows
from odkit.dynamics.slide import GM, ORIGIN, Tangent, tangent_at
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Measure, Output
from odkit.estimation.system import Forecast, System
from odkit.platforms.platform import ORBIT_SIZE
from odkit.platforms.spacecraft import Spacecraft
from odkit.states.squares import sum_of_squares
from odkit.states.transition import PlatformStep, Transition

CURVE = "the orbit's curve"  # as a source in a budget

# An exposure sees the curve from a turning direction, so it is given this share of the curve's variance on all axes.
_EXPOSED_SHARE = 0.5
# A spread of a wider angle widens a measurement only by this share of itself. With more, no measurement could narrow
# a very wide prior, even about a good guess. With less, the widening would fall short within the filter's reach.
_MOST_RADIANS = 0.2
_NEGLIGIBLE_SHARE = 1e-4  # of a measurement's variance. A widening by less is left out, and so changes no result


class Nonlinearity(NamedTuple):
    """How far from linear one measurement is, within the spread of each filter."""

    of_model: Floats | float = 0.0  # the variance that its model adds, with a margin
    of_curve: Floats | float = 0.0  # the variance that the orbits' curves add
    radians: Floats | float = 0.0  # the sigma of the measured spacecraft along its track
    radians_across: Floats | float = 0.0  # and the rest of that sigma

    def of_curve_beside(self, sigma: Floats) -> Floats:
        """Return the curve's variance, or zero where it is negligible beside a measurement's ``sigma``."""
        return np.where(self.of_curve > _NEGLIGIBLE_SHARE * sigma**2, self.of_curve, 0.0)

    def is_bent(self, sigma: Floats) -> Flags:
        """In which filters the curve is not negligible beside a measurement's ``sigma``."""
        return self.of_curve_beside(sigma) > 0

    def variance(self, sigma: Floats) -> Floats:
        """Return all that is added to the variance of a measurement with this ``sigma``."""
        return self.of_model + self.of_curve_beside(sigma)

    def widened(self, sigma: Floats) -> Floats:
        return np.sqrt(sigma**2 + self.variance(sigma))


LINEAR = Nonlinearity()


def curve_of(craft: Spacecraft, seconds: float | Floats, state: Floats, factor: Floats) -> Curve:
    """Return one spacecraft's curve in each filter. The filters are at one time, or each at its own."""
    orbit = state[craft.rows.orbit]
    ruler = craft.true_ruler
    if not ruler:
        return curve_of_factor(craft.propagator.ruling_bodies(seconds, orbit), orbit, factor, craft.rows.first)
    ruled = ruler(seconds, state)
    if not ruled.is_shifted:  # the other way would add only zeros, so the two agree to the bit
        return curve_of_factor(ruled.bodies, orbit, factor, craft.rows.first)
    columns = slice(max(craft.rows.orbit.stop, ruler.offsets.max() + 1))  # the rest are zero
    relative = ruler.relative(ruled, factor[craft.rows.orbit, columns], factor[ruler.offsets, columns])
    return curve_of_rows(ruled.bodies, orbit, relative)


def curves(
    system: System, seconds: float | Floats, state: Floats, factor: Floats
) -> Iterator[tuple[Spacecraft, Curve]]:
    """Give each spacecraft whose corrections follow its orbit, with its curve."""
    for craft in system.curving:
        yield craft, curve_of(craft, seconds, state, factor)


def _seen_at_an_instant(found: list[tuple[Spacecraft, Curve]], partials: Floats) -> Floats:
    """Return the mean square of H q. Spacecraft that fly together bend alike, so their terms add before squaring."""
    trials = partials.shape[1]
    projected = np.zeros((COLUMNS, trials))
    by_position = np.zeros((3, trials))
    sag = np.zeros(trials)
    for craft, curve in found:
        by_orbit = partials[craft.rows.orbit]
        projected = projected + sum(by_orbit[row] * curve.factor[row] for row in range(ORBIT_SIZE))
        by_position = by_position + by_orbit[:3]
        sag = np.maximum(sag, np.where(by_orbit[:3].any(axis=0), curve.sag, 0.0))
    return sum_of_squares(projected) + sum_of_squares(by_position) * sag**2


def _seen_over_an_exposure(curve: Curve, slopes: tuple[float, float]) -> Floats:
    """Return the same for a mean over some time, from the curve at its end."""
    per_metre, per_m_s = slopes
    variance = per_metre**2 * (_EXPOSED_SHARE * sum_of_squares(curve.factor[:3]) + curve.sag**2)
    if per_m_s:
        variance += per_m_s**2 * _EXPOSED_SHARE * sum_of_squares(curve.factor[3:])
    return variance


def nonlinearity(system: System, step: Measure, state: Floats, factor: Floats, partials: Floats) -> Nonlinearity:
    """Return what each filter must add to the variance of a measurement, whose ``partials`` are given."""
    of_model = system.nonlinear_variance(step, state, factor)
    model = system.channels[step.channel]
    measured = [system.spacecraft[number] for number in model.member_numbers] if system.curving else []
    found = [(craft, curve_of(craft, step.seconds, state, factor)) for craft in measured if craft.orbits]
    if not any(curve for _, curve in found):
        return Nonlinearity(of_model)
    _, own = found[0]
    is_instant = step.slot < 0
    variance = _seen_at_an_instant(found, partials) if is_instant else _seen_over_an_exposure(own, model.slopes)
    return Nonlinearity(of_model, variance * own.within(_MOST_RADIANS) ** 2, own.radians, own.radians_across)


def correction_noise(
    craft: Spacecraft, curve: Curve, seconds: float, state: Floats, state_change: Floats, corrected: Floats
) -> Floats:
    """Return a factor (6, 6, trials) of the noise that covers the rest of a correction to one orbit.

    When the estimate moves by a rest Δ, its covariance should turn by about Δ/r, and is not turned. That misplaces the
    spread ρ by Δ ρ/r, on any axis of position, and likewise of velocity. The energy is exact, so it gets no noise.
    """
    orbit = craft.rows.orbit
    with_body = craft.true_ruler.body_change(seconds, state, state_change) if craft.true_ruler else 0.0
    change = state_change[orbit] - with_body
    gm = curve.bodies[GM]
    velocity_before = state[craft.rows.velocity] - curve.bodies[ORIGIN + 3 :]
    rest = change[:3] - sum(curve.to_shift * change) * velocity_before
    position, velocity = (corrected[orbit] - with_body - curve.bodies[ORIGIN:]).reshape(2, 3, -1)
    distance = np.sqrt(sum_of_squares(position))
    rate_squared = gm / distance**3
    position_sigma = np.sqrt(sum_of_squares(rest)) * curve.radians_across
    sigmas = np.repeat([position_sigma, position_sigma * np.sqrt(rate_squared)], 3, axis=0)

    tangent = Tangent(*tangent_at(gm, (position, velocity), -rate_squared * position))
    energy_part = np.concatenate(tangent.to_energy)[:, None] * np.concatenate(tangent.energy_gradient)
    return (np.eye(ORBIT_SIZE)[:, :, None] - energy_part) * sigmas


def with_orbit_noise(factor: Floats, craft: Spacecraft, noise: Floats, chosen: Flags) -> Floats:
    """Return a new factor, with ``noise`` (6, sources, trials) added to one orbit in the ``chosen`` trials alone."""
    size = len(factor)
    no_rows = np.zeros(0, dtype=np.int64)
    step = PlatformStep(no_rows, np.zeros((0, 0, 1)), no_rows, noise, craft.rows.indices)
    widened = algebra.predict(factor, Transition(np.eye(size), np.zeros((size, 0)), (step,)))
    return widened if chosen.all() else np.where(chosen, widened, factor)


def reported_factor(system: System, seconds: float | Floats, state: Floats, factor: Floats) -> Floats:
    """Return the factor of the covariance that a user sees. Where no curve matters, it is ``factor`` itself."""
    reported = factor
    for craft, curve in curves(system, seconds, state, factor):
        if curve.matters.any():
            reported = with_orbit_noise(reported, craft, curve.reported(), curve.matters)
    return reported


def carried_prior(system: System, seconds: float, state: Floats, stated_factor: Floats) -> Floats:
    """Return the factors with which filters start from first estimates (states, trials), given one stated prior.

    A stated prior is that of a straight error x, and a filter carries that of d = x − q(x). So it gains E[q qᵀ], as a
    reported covariance does. Without that, a prior that is long but thin would claim to know the energy.
    """
    return reported_factor(system, seconds, state, np.repeat(stated_factor[..., None], state.shape[1], axis=-1))


def added_covariance(system: System, craft: Spacecraft, seconds: Floats, orbit: Floats, covariance: Floats) -> Floats:
    """Return what the curve adds to the ``covariance`` (6, 6, n) of a spacecraft's orbits (6, n), each at its time."""
    if not (system.along_orbit and craft.orbits and len(seconds)):
        return np.zeros(covariance.shape)
    return curve_of_covariance(craft.propagator.ruling_bodies(seconds, orbit), orbit, covariance).covariance()


def added_to_joint(system: System, seconds: Floats, state: Floats, joint: Floats) -> Floats:
    """As ``added_covariance`` for ``system.craft``, from states (states, n) and their joint covariances."""
    craft = system.craft
    orbit = state[craft.rows.orbit]
    ruler = craft.true_ruler
    if not (ruler and system.along_orbit and len(seconds)):
        return added_covariance(system, craft, seconds, orbit, joint[:ORBIT_SIZE, :ORBIT_SIZE])
    ruled = ruler(seconds, state)
    offsets = ORBIT_SIZE + np.searchsorted(system.bodies.rows, ruler.offsets)
    by_columns = ruler.relative(ruled, joint[:ORBIT_SIZE], joint[offsets]).swapaxes(0, 1)
    relative = ruler.relative(ruled, by_columns[:ORBIT_SIZE], by_columns[offsets])
    return curve_of_covariance(ruled.bodies, orbit, relative).covariance()


def reported_forecast(system: System, step: Output, forecast: Forecast) -> Forecast:
    """Return a forecast whose variances and covariance, of the first spacecraft, include the curve."""
    rows = system.craft.rows.orbit
    times, _, trials = forecast.state.shape
    state = forecast.state.swapaxes(0, 1).reshape(-1, times * trials)
    joint = forecast.joint().copy()
    carried = np.moveaxis(joint, 0, 2).reshape(*joint.shape[1:3], -1)
    added = added_to_joint(system, np.repeat(step.seconds, trials), state, carried)
    added = np.moveaxis(added.reshape(ORBIT_SIZE, ORBIT_SIZE, times, trials), 2, 0)
    variance = forecast.variance.copy()
    variance[:, rows] += np.einsum("tiik->tik", added)
    joint[:, :ORBIT_SIZE, :ORBIT_SIZE] += added
    covariance = joint[:, :ORBIT_SIZE, :ORBIT_SIZE]
    joints = (joint, *forecast.joint_covariances[1:]) if system.bodies else ()
    return forecast._replace(variance=variance, orbit_covariance=covariance, joint_covariances=joints)
