"""Solves the light times of a signal's one or two legs between the spacecraft and the ends of a link.

The *near* end is the one whose clock tags the measurement, and the *far* end is the other. For a two-way range that is
tagged at reception, both are one station: the near end as it receives, and the far end as it transmitted. The *bounce*
is the moment when the signal is at the spacecraft. With r the spacecraft's position, R an end's, and s = +1 for an end
that receives and −1 for one that transmits, each leg obeys the light-time equation

    t_end = t_bounce + s (|r(t_bounce) − R(t_end)| + delay) / c

where the delay is gravity's and the troposphere's, in metres. It is solved in two stages.

1. Once, for the nominal orbit and without delays, by plain iteration: ``Terminal.bounce`` goes from the tag to the
   bounce, where the filter's step is put, and ``Terminal.meeting`` from there to the far end. Both ends are tabulated
   at those times.
2. For each trial, here. Times are seconds from the step, so the trial's own answers lie within its distance from the
   nominal over c. One Newton step on the near leg gives its bounce, and one on the far leg its time at the far end.
   Over such short times the spacecraft and the far end move with constant acceleration.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import formula, routine
from odkit.compiled.vectors import Vector, dot, minus, norm, plus, plus_scaled, scaled

RECEIVES = 1.0
TRANSMITS = -1.0
NEAR_BODIES = 2
"""Each trial works out the pull and the delay of so many bodies for itself. Those of the rest are tabulated."""

END = np.dtype(
    [
        ("seconds", float),  # when it is tabulated: at the tag, or for the far end where it meets the nominal signal
        ("sign", float),  # RECEIVES or TRANSMITS; zero at the near end if the tag is the onboard clock's instead
        ("share", float),  # the weight of its leg in the measurement
        ("position", float, 3),
        ("velocity", float, 3),
        ("acceleration", float, 3),
        ("up", float, 3),  # its vertical, and the rate of that
        ("up_rate", float, 3),
        ("zenith_delay", float),  # the troposphere's, in metres
        ("clock", float),  # c times the frame's time less that of its own clock
        ("clock_rate", float),
        ("bodies", float, (NEAR_BODIES, 3)),  # the near bodies of ``CRAFT``, at this end's time
        ("body_velocities", float, (NEAR_BODIES, 3)),
        ("other_delay", float),  # the Shapiro delay of all other bodies on this leg, in metres
        ("other_delay_rate", float),
    ],
    align=True,
)
"""One end of a link, at one instant. Positions here and in ``CRAFT`` are from the orbit's centre at the step, and
velocities are those in the frame of the light times, which is geocentric or barycentric."""

CRAFT = np.dtype(
    [
        ("center_velocity", float, 3),  # of the orbit's centre
        ("bodies", float, (NEAR_BODIES, 3)),  # the frame's own body, and the other that pulls hardest
        ("body_velocities", float, (NEAR_BODIES, 3)),
        ("gm", float, NEAR_BODIES),
        ("schwarzschild_radii", float, NEAR_BODIES),  # 2GM/c², or zero for a body that is not to delay the signal
        ("other_potential", float),  # of all other bodies, less that which defines the frame's scale of time
        ("by_clock", float),  # a range's partial by the onboard clock's error: ±c one way, and otherwise zero
        ("axes", float, (3, 3)),  # in which angles are measured
        ("aberration", float, 3),  # what is added to a direction before that
    ],
    align=True,
)
"""The surroundings of the spacecraft, at one instant."""

# Black and Eisner's mapping function, from the zenith's delay to that at an elevation E, is A / sqrt(B + sin² E).
_MAPPING_A = 1.001
_MAPPING_B = 0.002001


class Kinematics(NamedTuple):
    """The spacecraft in one trial."""

    position: Vector
    velocity: Vector
    acceleration: Vector  # by the near bodies alone
    potential: float


class SignalLeg(NamedTuple):
    """The line between one end and the spacecraft."""

    direction: Vector  # from the end
    length: float
    end_velocity: Vector
    delay: float  # gravity's and the troposphere's, in metres
    delay_rate: float
    delay_gradient: Vector  # by the spacecraft's position
    mapping: float  # the troposphere's delay over that at the zenith
    mapping_rate: float


class SignalPath(NamedTuple):
    """The solution of both light times."""

    bounce_s: float
    craft: Kinematics  # at the bounce
    near: SignalLeg
    far: SignalLeg
    far_step_s: float  # the far end's time, less that at which it is tabulated
    far_slope: float  # of the far leg's equation, by the far end's time


class _Delay(NamedTuple):
    metres: float
    rate: float


@formula
def triple(values: Any) -> Vector:
    return values[0], values[1], values[2]


@formula
def shapiro_delay(
    radius: Any, to_craft: Vector, craft_velocity: Vector, to_end: Vector, end_velocity: Vector
) -> tuple[Any, Any]:
    """Return one body's delay of a leg in metres, and its rate. ``radius`` is its Schwarzschild radius, 2GM/c².

    The delay is radius × ln((r₁ + r₂ + r₁₂ + radius) / (r₁ + r₂ − r₁₂ + radius)), as in Moyer's light-time equation.
    Each end's position and velocity are relative to the body at that end's own time.
    """
    craft_distance = norm(to_craft)
    end_distance = norm(to_end)
    chord = minus(to_craft, to_end)
    length = norm(chord)
    length_rate = dot(chord, minus(craft_velocity, end_velocity)) / length
    around = craft_distance + end_distance + radius
    around_rate = dot(to_craft, craft_velocity) / craft_distance + dot(to_end, end_velocity) / end_distance
    delay = radius * np.log((around + length) / (around - length))
    rate = 2.0 * radius * (around * length_rate - length * around_rate) / ((around + length) * (around - length))
    return delay, rate


@routine
def _gravity_delay(surroundings: Any, end: Any, craft: Kinematics) -> _Delay:
    """Return all bodies' delay of one leg."""
    metres = end.other_delay
    rate = end.other_delay_rate
    for body in range(NEAR_BODIES):
        own, own_rate = shapiro_delay(
            surroundings.schwarzschild_radii[body],
            minus(craft.position, triple(surroundings.bodies[body])),
            minus(craft.velocity, triple(surroundings.body_velocities[body])),
            minus(triple(end.position), triple(end.bodies[body])),
            minus(triple(end.velocity), triple(end.body_velocities[body])),
        )
        metres += own
        rate += own_rate
    return _Delay(metres, rate)


@routine
def _leg(end: Any, step_s: float, craft: Kinematics, gravity: _Delay) -> SignalLeg:
    """Return the leg to the spacecraft from an end, ``step_s`` after the time at which that end is tabulated."""
    end_velocity = plus_scaled(triple(end.velocity), step_s, triple(end.acceleration))
    end_position = plus_scaled(triple(end.position), 0.5 * step_s, plus(triple(end.velocity), end_velocity))
    line = minus(craft.position, end_position)
    length = norm(line)
    direction = scaled(1.0 / length, line)

    up = triple(end.up)
    sine = max(dot(up, direction), 0.0)  # of the elevation
    sine_gradient = scaled(1.0 / length, plus_scaled(up, -sine, direction))
    sine_rate = dot(triple(end.up_rate), direction) + dot(sine_gradient, minus(craft.velocity, end_velocity))
    mapping = _MAPPING_A / math.sqrt(_MAPPING_B + sine * sine)
    mapping_slope = -mapping * sine / (_MAPPING_B + sine * sine)
    mapping_rate = mapping_slope * sine_rate

    delay = gravity.metres + end.zenith_delay * mapping
    delay_rate = gravity.rate + end.zenith_delay * mapping_rate
    delay_gradient = scaled(end.zenith_delay * mapping_slope, sine_gradient)
    return SignalLeg(direction, length, end_velocity, delay, delay_rate, delay_gradient, mapping, mapping_rate)


@routine
def craft_at_step(surroundings: Any, position: Vector, velocity: Vector) -> Kinematics:
    """Return the spacecraft in the frame of the light times, from its position and velocity about the centre."""
    acceleration = (0.0, 0.0, 0.0)
    potential = surroundings.other_potential
    for body in range(NEAR_BODIES):
        to_body = minus(triple(surroundings.bodies[body]), position)
        distance = norm(to_body)
        acceleration = plus_scaled(acceleration, surroundings.gm[body] / distance**3, to_body)
        potential += surroundings.gm[body] / distance
    return Kinematics(position, plus(triple(surroundings.center_velocity), velocity), acceleration, potential)


@formula
def _carried(craft: Kinematics, seconds: float) -> Kinematics:
    """Return the spacecraft a short time later."""
    mean_velocity = plus_scaled(craft.velocity, 0.5 * seconds, craft.acceleration)
    position = plus_scaled(craft.position, seconds, mean_velocity)
    velocity = plus_scaled(craft.velocity, seconds, craft.acceleration)
    return Kinematics(position, velocity, craft.acceleration, craft.potential)


@routine
def solve_light_times(surroundings: Any, near: Any, far: Any, at_step: Kinematics, clock_error_s: float) -> SignalPath:
    """Return one trial's signal, by one Newton step on the light-time equation of each leg."""
    # Gravity's delay changes too slowly to need working out again after a step.
    near_gravity = _gravity_delay(surroundings, near, at_step)
    far_gravity = _gravity_delay(surroundings, far, at_step)

    if near.sign:  # the tag fixes the near end's time, and the bounce is unknown; the guess is the step itself
        guess = _leg(near, 0.0, at_step, near_gravity)
        near_miss_s = near.seconds - near.sign * (guess.length + guess.delay) / C
        near_slope = 1.0 + near.sign * dot(guess.direction, at_step.velocity) / C
        bounce_s = near_miss_s / near_slope
    else:  # the step stands at the onboard clock's reading, so only that clock's error is left
        bounce_s = clock_error_s
    craft = _carried(at_step, bounce_s)
    near_leg = _leg(near, 0.0, craft, near_gravity)

    # Now the bounce is fixed, and the far end's time is unknown; the guess is the nominal one.
    guess = _leg(far, 0.0, craft, far_gravity)
    far_miss_s = bounce_s + far.sign * (guess.length + guess.delay) / C - far.seconds
    far_slope = 1.0 + far.sign * dot(guess.direction, guess.end_velocity) / C
    far_step_s = far_miss_s / far_slope
    far_leg = _leg(far, far_step_s, craft, far_gravity)
    return SignalPath(bounce_s, craft, near_leg, far_leg, far_step_s, far_slope)
