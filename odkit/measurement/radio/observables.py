"""What is measured along a signal whose light times are solved: a range, its rate or an angle, with its partials."""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Floats, formula, kernel, routine
from odkit.compiled.vectors import Vector, dot, minus, plus, plus_scaled, scaled
from odkit.measurement.radio.light_time import SignalLeg, SignalPath, craft_at_step, solve_light_times, triple

DISTANCE = 0
RATE = 1  # the relative velocity, projected on the line of sight
COUNTED_RATE = 2  # the distance's derivative by the time tag, whose mean a Doppler count measures
LONGITUDE = 3
LATITUDE = 4
ANGLES = (LONGITUDE, LATITUDE)

NEAR = 0
FAR = 1
_ZERO = (0.0, 0.0, 0.0)


class ClockRows(NamedTuple):
    """Where the onboard clock's states stand. A row is −1 if there is no such state, or if the link does not see it."""

    bias: int = -1
    rate: int = -1
    proper_time_offset: int = -1


class _ClockError(NamedTuple):
    seconds: float  # true time less the onboard clock's reading
    rate: float
    runs_free: bool  # it keeps proper time


class _Observable(NamedTuple):
    """A value, and its partials while the times of the bounce and of the far end are held."""

    value: float
    by_near_leg: Vector  # by the vector from the near end to the spacecraft
    by_far_leg: Vector
    by_position: Vector  # the spacecraft's, other than through the legs
    by_velocity: Vector
    by_far_velocity: Vector
    by_clock: float
    by_clock_rate: float
    by_near_zenith: float  # by the troposphere's delay at that end's zenith
    by_far_zenith: float


@formula
def _across(leg: SignalLeg, vector: Vector) -> Vector:
    """Return the gradient of ``vector`` · direction, by the leg's vector."""
    return scaled(1.0 / leg.length, plus_scaled(vector, -dot(vector, leg.direction), leg.direction))


@routine
def _distance(surroundings: Any, near: Any, far: Any, signal: SignalPath, clock: _ClockError) -> _Observable:
    """Return the sum over the legs of share × c × light time, as the clocks at their ends count that time."""
    near_range = signal.near.length + signal.near.delay - near.sign * near.clock
    far_clock = far.clock + signal.far_step_s * far.clock_rate
    far_range = signal.far.length + signal.far.delay - far.sign * far_clock
    since_reading_s = signal.bounce_s - clock.seconds  # the clock's states belong to its reading at the step
    clock_at_bounce_s = clock.seconds + clock.rate * since_reading_s

    value = near.share * near_range
    value += far.share * far_range
    value += surroundings.by_clock * clock_at_bounce_s
    return _Observable(
        value=value,
        by_near_leg=scaled(near.share, plus(signal.near.direction, signal.near.delay_gradient)),
        by_far_leg=scaled(far.share, plus(signal.far.direction, signal.far.delay_gradient)),
        by_position=_ZERO,
        by_velocity=_ZERO,
        by_far_velocity=_ZERO,
        by_clock=surroundings.by_clock,
        by_clock_rate=surroundings.by_clock * since_reading_s,
        by_near_zenith=near.share * signal.near.mapping,
        by_far_zenith=far.share * signal.far.mapping,
    )


@routine
def _rate(surroundings: Any, near: Any, far: Any, signal: SignalPath, clock: _ClockError, counted: bool) -> _Observable:
    """Return the rate of ``_distance``. With n a leg's direction, v the spacecraft's velocity and V an end's,

        near leg, by the tag       ρ₁' = n₁·(v − V₁) / (1 + s₁ n₁·v / c)
        bounce, by the tag         β = 1 − s₁ ρ₁' / c, or 1 + the onboard clock's rate if the tag is its reading
        far leg, by the bounce     ρ₂' = n₂·(v − V₂) / (1 + s₂ n₂·V₂ / c)

    and the rate is share₁ ρ₁' + β share₂ ρ₂', plus those of the delays and the clocks. Unless the rate is ``counted``,
    it is the projection alone: 1/c is taken as zero here.
    """
    near_leg = signal.near
    far_leg = signal.far
    velocity = signal.craft.velocity
    over_c = 1.0 / C if counted else 0.0

    clock_rate = clock.rate
    by_position = _ZERO
    by_velocity = _ZERO
    if clock.runs_free:  # it loses (U + v²/2) / c²
        clock_rate += (signal.craft.potential + 0.5 * dot(velocity, velocity)) / C**2
        by_position = scaled(surroundings.by_clock / C**2, signal.craft.acceleration)
        by_velocity = scaled(surroundings.by_clock / C**2, velocity)

    near_factor = 1.0 / (1.0 + over_c * near.sign * dot(near_leg.direction, velocity))
    far_factor = 1.0 / (1.0 + over_c * far.sign * dot(far_leg.direction, far_leg.end_velocity))
    near_rate = near_factor * dot(near_leg.direction, minus(velocity, near_leg.end_velocity))
    far_rate = far_factor * dot(far_leg.direction, minus(velocity, far_leg.end_velocity))
    bounce_by_tag = 1.0 - over_c * (near.sign * near_rate if near.sign else -C * clock_rate)
    rate_by_bounce = far.share * far_rate + surroundings.by_clock * clock_rate

    value = (
        near.share * (near_rate + near_leg.delay_rate - near.sign * near.clock_rate) + bounce_by_tag * rate_by_bounce
    )
    value += far.share * (far_leg.delay_rate - far.sign * far.clock_rate)

    # The value's partials by the four projections n₁·v, n₁·V₁, n₂·v and n₂·V₂.
    near_weight = near_factor * (near.share - over_c * near.sign * rate_by_bounce)
    far_weight = far_factor * far.share * bounce_by_tag
    far_end_weight = -far_weight * (1.0 + over_c * far.sign * far_rate)
    by_near_direction = scaled(near_weight, minus(scaled(bounce_by_tag, velocity), near_leg.end_velocity))
    by_far_direction = plus_scaled(scaled(far_weight, velocity), far_end_weight, far_leg.end_velocity)
    by_velocity = plus_scaled(by_velocity, near_weight * bounce_by_tag, near_leg.direction)
    by_velocity = plus_scaled(by_velocity, far_weight, far_leg.direction)
    through_own_tag = 0.0 if near.sign else over_c * C * rate_by_bounce
    return _Observable(
        value=value,
        by_near_leg=_across(near_leg, by_near_direction),
        by_far_leg=_across(far_leg, by_far_direction),
        by_position=by_position,
        by_velocity=by_velocity,
        by_far_velocity=scaled(far_end_weight, far_leg.direction),
        by_clock=0.0,
        by_clock_rate=surroundings.by_clock * bounce_by_tag + through_own_tag,
        by_near_zenith=near.share * near_leg.mapping_rate,
        by_far_zenith=far.share * far_leg.mapping_rate,
    )


@routine
def _angle(surroundings: Any, leg: SignalLeg, quantity: int) -> _Observable:
    """Return the longitude or the latitude of the near leg in the instant's axes, before refraction."""
    x_axis = triple(surroundings.axes[0])
    y_axis = triple(surroundings.axes[1])
    pole = triple(surroundings.axes[2])
    apparent = plus(leg.direction, triple(surroundings.aberration))
    x = dot(x_axis, apparent)
    y = dot(y_axis, apparent)
    z = dot(pole, apparent)
    from_pole_squared = x * x + y * y
    if quantity == LONGITUDE:
        value = math.atan2(y, x)
        by_direction = scaled(1.0 / from_pole_squared, plus_scaled(scaled(x, y_axis), -y, x_axis))
    else:
        from_pole = math.sqrt(from_pole_squared)
        value = math.atan2(z, from_pole)
        by_direction = scaled(1.0 / from_pole, plus_scaled(pole, -z / (from_pole_squared + z * z), apparent))
    return _Observable(
        value=value,
        by_near_leg=_across(leg, by_direction),
        by_far_leg=_ZERO,
        by_position=_ZERO,
        by_velocity=_ZERO,
        by_far_velocity=_ZERO,
        by_clock=0.0,
        by_clock_rate=0.0,
        by_near_zenith=0.0,
        by_far_zenith=0.0,
    )


@routine
def _through_light_times(near: Any, far: Any, signal: SignalPath, held: _Observable) -> tuple[Vector, float]:
    """Return the whole partials by the spacecraft's position and by its clock's error.

    Moving the spacecraft also moves the time at the far end, and the time of the bounce. Each follows from
    differentiating its leg's light-time equation.
    """
    craft = signal.craft
    far_end_moving = dot(held.by_far_velocity, triple(far.acceleration)) - dot(held.by_far_leg, signal.far.end_velocity)
    by_far_time = far_end_moving / signal.far_slope

    by_position = plus(held.by_position, plus(held.by_near_leg, held.by_far_leg))
    by_position = plus_scaled(by_position, by_far_time * far.sign / C, signal.far.direction)
    by_bounce = by_far_time + dot(by_position, craft.velocity) + dot(held.by_velocity, craft.acceleration)
    if not near.sign:  # the bounce moves with the clock's error, and not with the position
        return by_position, held.by_clock + by_bounce
    closing_speed = C + near.sign * dot(signal.near.direction, craft.velocity)
    return plus_scaled(by_position, -near.sign * by_bounce / closing_speed, signal.near.direction), held.by_clock


@formula
def _state_or_zero(state: Floats, row: int, trial: int) -> float:
    return state[row, trial] if row >= 0 else 0.0


@kernel
def observe_link(
    crafts: Any, ends: Any, row: int, quantity: int, orbit: Floats, state: Floats, bias: int, rate: int, proper: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each trial's value, and its partials by the orbit, by the state's clock, and by each end's zenith delay.

    ``bias``, ``rate`` and ``proper`` are the fields of ``ClockRows``. The partials have the shapes (6, trials),
    (states, trials) and (2, trials).
    """
    surroundings = crafts[row]
    near = ends[row, NEAR]
    far = ends[row, FAR]
    trials = orbit.shape[1]
    values = np.empty(trials)
    by_orbit = np.empty(orbit.shape)
    by_state = np.zeros(state.shape)
    by_zenith = np.empty((2, trials))
    for trial in range(trials):
        position = (orbit[0, trial], orbit[1, trial], orbit[2, trial])
        velocity = (orbit[3, trial], orbit[4, trial], orbit[5, trial])
        clock_error_s = _state_or_zero(state, bias, trial) + _state_or_zero(state, proper, trial)
        clock = _ClockError(clock_error_s, _state_or_zero(state, rate, trial), proper >= 0)

        at_step = craft_at_step(surroundings, position, velocity)
        signal = solve_light_times(surroundings, near, far, at_step, clock.seconds)
        if quantity == DISTANCE:
            held = _distance(surroundings, near, far, signal, clock)
        elif quantity in (RATE, COUNTED_RATE):
            held = _rate(surroundings, near, far, signal, clock, quantity == COUNTED_RATE)
        else:
            held = _angle(surroundings, signal.near, quantity)
        by_position, by_clock = _through_light_times(near, far, signal, held)

        values[trial] = held.value
        for axis in range(3):
            by_orbit[axis, trial] = by_position[axis]
            by_orbit[3 + axis, trial] = held.by_velocity[axis] + signal.bounce_s * by_position[axis]
        by_zenith[NEAR, trial] = held.by_near_zenith
        by_zenith[FAR, trial] = held.by_far_zenith
        if bias >= 0:
            by_state[bias, trial] = by_clock
            by_state[rate, trial] = held.by_clock_rate
    return values, by_orbit, by_state, by_zenith
