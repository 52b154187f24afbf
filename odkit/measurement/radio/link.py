"""A signal's one or two legs between the spacecraft and the ground, and what is measured along them.

A step stands where the nominal orbit meets the signal. Each trial solves its own light times from there, so its state
is extrapolated only by its distance from the nominal over c. Times are seconds from that step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Floats, formula, kernel, routine
from odkit.compiled.vectors import Vector, dot, minus, norm, plus, plus_scaled, scaled

DISTANCE, RATE, COUNTED_RATE, LONGITUDE, LATITUDE = range(5)
RECEIVES, TRANSMITS = 1.0, -1.0

END = np.dtype(
    [
        *((name, float, 3) for name in ("position", "velocity", "acceleration", "up", "up_rate")),
        *((name, float, (2, 3)) for name in ("bodies", "body_velocities")),
        *((name, float) for name in ("lag", "sign", "share", "zenith", "clock", "clock_rate")),
        *((name, float) for name in ("far_delay", "far_delay_rate")),
    ],
    align=True,
)
"""A station at the time ``lag``. ``sign`` says whether it receives or transmits, and ``share`` is its leg's weight in
the measurement. ``zenith`` is the troposphere's delay, and ``clock`` is c times the frame's time less the station's.
``bodies`` are the spacecraft's two at that time, and ``far_delay`` is the Shapiro delay of all others on this leg.
The time tag fixes the time at the first end, or aboard if that end's sign is zero."""

CRAFT = np.dtype(
    [
        *((name, float, 3) for name in ("origin_velocity", "aberration")),
        *((name, float, (2, 3)) for name in ("bodies", "body_velocities")),
        *((name, float, 2) for name in ("gm", "lenses")),
        ("axes", float, (3, 3)),
        *((name, float) for name in ("clock", "other_potential")),
    ],
    align=True,
)
"""Positions here and in ``END`` are from the orbit's centre at the step, and velocities are in the frame. The two
``bodies`` pull hardest, and delay light by their ``lenses``, 2GM/c². ``clock`` is the partial by the clock's error."""

_MAPPING = 0.002001  # Black and Eisner's mapping function is 1.001 / sqrt(this + sin² elevation)


class _Leg(NamedTuple):
    direction: Vector  # from the station
    length: float
    site_velocity: Vector
    delay: float  # gravity's and the troposphere's, in metres
    delay_rate: float
    delay_gradient: Vector
    mapping: float
    mapping_rate: float


@formula
def _triple(values: Any) -> Vector:
    return values[0], values[1], values[2]


@formula
def shapiro_delay(
    lens: Any, to_craft: Vector, craft_velocity: Vector, to_site: Vector, site_velocity: Vector
) -> tuple[Any, Any]:
    """Return one body's delay of a leg in metres, and its rate. ``lens`` is 2GM/c².

    The delay is lens × ln((r₁ + r₂ + r₁₂ + lens) / (r₁ + r₂ − r₁₂ + lens)), as in Moyer's light-time equation.
    Each end's position and velocity are relative to the body at that end's own time.
    """
    craft_distance = norm(to_craft)
    site_distance = norm(to_site)
    chord = minus(to_craft, to_site)
    length = norm(chord)
    length_rate = dot(chord, minus(craft_velocity, site_velocity)) / length
    around = craft_distance + site_distance + lens
    around_rate = dot(to_craft, craft_velocity) / craft_distance + dot(to_site, site_velocity) / site_distance
    delay = lens * np.log((around + length) / (around - length))
    rate = 2.0 * lens * (around * length_rate - length * around_rate) / ((around + length) * (around - length))
    return delay, rate


class _Delay(NamedTuple):
    metres: float
    rate: float


@routine
def _gravity_delay(craft: Any, end: Any, position: Vector, velocity: Vector) -> _Delay:
    """Return all bodies' delay of one leg. It changes too slowly to need working out again as light times converge."""
    metres = end.far_delay
    rate = end.far_delay_rate
    for body in range(2):
        own, own_rate = shapiro_delay(
            craft.lenses[body],
            minus(position, _triple(craft.bodies[body])),
            minus(velocity, _triple(craft.body_velocities[body])),
            minus(_triple(end.position), _triple(end.bodies[body])),
            minus(_triple(end.velocity), _triple(end.body_velocities[body])),
        )
        metres += own
        rate += own_rate
    return _Delay(metres, rate)


@routine
def _leg(end: Any, seconds: float, position: Vector, velocity: Vector, gravity: _Delay) -> _Leg:
    """Return the leg from the station at ``seconds`` to a spacecraft's state."""
    wait = seconds - end.lag
    site_velocity = plus_scaled(_triple(end.velocity), wait, _triple(end.acceleration))
    site = plus_scaled(_triple(end.position), 0.5 * wait, plus(_triple(end.velocity), site_velocity))
    length = norm(minus(position, site))
    direction = scaled(1.0 / length, minus(position, site))

    up = _triple(end.up)
    sine = max(dot(up, direction), 0.0)
    sine_gradient = scaled(1.0 / length, plus_scaled(up, -sine, direction))
    sine_rate = dot(_triple(end.up_rate), direction) + dot(sine_gradient, minus(velocity, site_velocity))
    mapping = 1.001 / math.sqrt(_MAPPING + sine * sine)
    mapping_slope = -mapping * sine / (_MAPPING + sine * sine)
    mapping_rate = mapping_slope * sine_rate

    delay = gravity.metres + end.zenith * mapping
    delay_rate = gravity.rate + end.zenith * mapping_rate
    gradient = scaled(end.zenith * mapping_slope, sine_gradient)
    return _Leg(direction, length, site_velocity, delay, delay_rate, gradient, mapping, mapping_rate)


@routine
def _angle(craft: Any, leg: _Leg, quantity: int) -> tuple[float, Vector]:
    """Return a longitude or a latitude in the row's axes, before refraction, and its gradient."""
    first = _triple(craft.axes[0])
    second = _triple(craft.axes[1])
    pole = _triple(craft.axes[2])
    seen = plus(leg.direction, _triple(craft.aberration))
    x = dot(first, seen)
    y = dot(second, seen)
    z = dot(pole, seen)
    flat = x * x + y * y
    if quantity == LONGITUDE:
        value = math.atan2(y, x)
        gradient = scaled(1.0 / flat, plus_scaled(scaled(x, second), -y, first))
    else:
        value = math.atan2(z, math.sqrt(flat))
        gradient = scaled(1.0 / math.sqrt(flat), plus_scaled(pole, -z / (flat + z * z), seen))
    return value, _across(leg, gradient)


@formula
def _across(leg: _Leg, vector: Vector) -> Vector:
    """The gradient of ``vector`` · direction by the leg's far end."""
    return scaled(1.0 / leg.length, plus_scaled(vector, -dot(vector, leg.direction), leg.direction))


@kernel
def observe_link(
    crafts: Any, ends: Any, row: int, quantity: int, bias: int, rate: int, proper: int, state: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each trial's value, its partials by the state, and its partials (2, trials) by each end's zenith delay.

    ``bias``, ``rate`` and ``proper`` are the rows of the clock's states, or −1 where they do not count.
    """
    craft = crafts[row]
    near = ends[row, 0]
    far = ends[row, 1]
    zero = (0.0, 0.0, 0.0)
    values = np.empty(state.shape[1])
    partials = np.zeros(state.shape)
    by_zenith = np.zeros((2, state.shape[1]))
    for trial in range(state.shape[1]):
        position = (state[0, trial], state[1, trial], state[2, trial])
        velocity = plus(_triple(craft.origin_velocity), (state[3, trial], state[4, trial], state[5, trial]))
        pull = zero
        potential = craft.other_potential
        for body in range(2):
            toward = minus(_triple(craft.bodies[body]), position)
            pull = plus_scaled(pull, craft.gm[body] / norm(toward) ** 3, toward)
            potential += craft.gm[body] / norm(toward)
        late = (state[bias, trial] if bias >= 0 else 0.0) + (state[proper, trial] if proper >= 0 else 0.0)
        late_rate = state[rate, trial] if rate >= 0 else 0.0

        near_gravity = _gravity_delay(craft, near, position, velocity)
        far_gravity = _gravity_delay(craft, far, position, velocity)

        # One Newton step solves each light time, since the first guess is within a fraction of a second.
        one = _leg(near, near.lag, position, velocity, near_gravity)
        bounce = late
        if near.sign:
            bounce = near.lag - near.sign * (one.length + one.delay) / C
            bounce /= 1.0 + near.sign * dot(one.direction, velocity) / C
        position = plus_scaled(position, bounce, plus_scaled(velocity, 0.5 * bounce, pull))
        velocity = plus_scaled(velocity, bounce, pull)
        one = _leg(near, near.lag, position, velocity, near_gravity)
        two = _leg(far, far.lag, position, velocity, far_gravity)
        far_slowing = 1.0 + far.sign * dot(two.direction, two.site_velocity) / C
        wait = (bounce + far.sign * (two.length + two.delay) / C - far.lag) / far_slowing
        two = _leg(far, far.lag + wait, position, velocity, far_gravity)

        by_one = by_two = by_position = by_velocity = by_site_velocity = zero
        by_late = by_rate = 0.0
        if quantity == DISTANCE:
            value = near.share * (one.length + one.delay - near.sign * near.clock)
            value += far.share * (two.length + two.delay - far.sign * (far.clock + wait * far.clock_rate))
            value += craft.clock * (late + late_rate * (bounce - late))
            by_one = scaled(near.share, plus(one.direction, one.delay_gradient))
            by_two = scaled(far.share, plus(two.direction, two.delay_gradient))
            by_late = craft.clock
            by_rate = craft.clock * (bounce - late)
            by_zenith[0, trial] = near.share * one.mapping
            by_zenith[1, trial] = far.share * two.mapping
        elif quantity <= COUNTED_RATE:
            if proper >= 0:
                late_rate += (potential + 0.5 * dot(velocity, velocity)) / C**2
                by_position = scaled(craft.clock / C**2, pull)
                by_velocity = scaled(craft.clock / C**2, velocity)
            # A count measures the range's derivative by the tag, which differs from n · v by factors of 1 + v/c.
            slow = 1.0 / C if quantity == COUNTED_RATE else 0.0
            near_factor = 1.0 / (1.0 + slow * near.sign * dot(one.direction, velocity))
            far_factor = 1.0 / (1.0 + slow * far.sign * dot(two.direction, two.site_velocity))
            near_rate = near_factor * dot(one.direction, minus(velocity, one.site_velocity))
            far_rate = far_factor * dot(two.direction, minus(velocity, two.site_velocity))
            pace = 1.0 - slow * (near.sign * near_rate if near.sign else -C * late_rate)
            paced = far.share * far_rate + craft.clock * late_rate
            value = near.share * (near_rate + one.delay_rate - near.sign * near.clock_rate) + pace * paced
            value += far.share * (two.delay_rate - far.sign * far.clock_rate)
            near_weight = near_factor * (near.share - slow * near.sign * paced)
            far_weight = far_factor * far.share * pace
            far_site_weight = -far_weight * (1.0 + slow * far.sign * far_rate)
            by_one = _across(one, scaled(near_weight, minus(scaled(pace, velocity), one.site_velocity)))
            by_two = _across(two, plus_scaled(scaled(far_weight, velocity), far_site_weight, two.site_velocity))
            by_velocity = plus_scaled(by_velocity, near_weight * pace, one.direction)
            by_velocity = plus_scaled(by_velocity, far_weight, two.direction)
            by_site_velocity = scaled(far_site_weight, two.direction)
            by_rate = craft.clock * pace + (0.0 if near.sign else slow * C * paced)
            by_zenith[0, trial] = near.share * one.mapping_rate
            by_zenith[1, trial] = far.share * two.mapping_rate
        else:
            value, by_one = _angle(craft, one, quantity)

        # Moving the spacecraft also moves the time at the far end, and the time of the bounce.
        by_far_time = (dot(by_site_velocity, _triple(far.acceleration)) - dot(by_two, two.site_velocity)) / far_slowing
        by_position = plus_scaled(plus(by_position, plus(by_one, by_two)), by_far_time * far.sign / C, two.direction)
        by_bounce = by_far_time + dot(by_position, velocity) + dot(by_velocity, pull)
        if near.sign:
            slowing = C + near.sign * dot(one.direction, velocity)
            by_position = plus_scaled(by_position, -near.sign * by_bounce / slowing, one.direction)
        else:
            by_late += by_bounce
        values[trial] = value
        for axis in range(3):
            partials[axis, trial] = by_position[axis]
            partials[3 + axis, trial] = by_velocity[axis] + bounce * by_position[axis]
        if bias >= 0:
            partials[bias, trial] = by_late
            partials[rate, trial] = by_rate
    return values, partials, by_zenith
