"""The round trip of a signal between two moving platforms, in any number of trials.

Times are seconds from the step, which stands at the time tag. The signal is received then, by the sender's clock. It
left the other end, at the *bounce*, one light time earlier, and the sender one more before that. Each leg obeys

    c × light time = |r(bounce) − R(its time at the sender)| + delay

Both ends have states, so neither can be tabulated. Each is flown back by its own dynamics over the nominal light time.
A trial's own differs from that only by its error over c, which a constant acceleration covers.
"""

from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.platforms.spacecraft import Spacecraft

# A flight back lasts at least this long. A shorter one rounds its acceleration, and a longer one lags it.
_SHORTEST_FLIGHT_S = 1e-3
_ITERATIONS = 2  # of each light time from the nominal one; each gains a factor of c/v


class CenterMotion(NamedTuple):
    """The orbits' centre near one end's time, in the frame of the light times. Its position is zero at the step."""

    seconds: float
    position: Floats  # (3, 1)
    velocity: Floats


class End(NamedTuple):
    """One platform near the time when the signal meets it. Vectors are (3, trials)."""

    seconds: float
    position: Floats  # about the centre
    velocity: Floats
    acceleration: Floats
    transition: Floats | None  # (6, 6, trials), from its orbit at the step; None for the identity
    center: CenterMotion

    def at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Its position and velocity at each trial's own time, in the frame of the light times."""
        elapsed = seconds - self.seconds
        velocity = self.velocity + elapsed * self.acceleration
        position = self.position + elapsed * (self.velocity + velocity) / 2
        of_center = self.center.position + (seconds - self.center.seconds) * self.center.velocity
        return position + of_center, velocity + self.center.velocity

    def by_orbit(self, seconds: Floats, by_position: Floats, by_velocity: Floats) -> Floats:
        """Turn partials by its position and velocity at a time into those (6, trials) by its orbit at the step."""
        partials = np.concatenate([by_position, by_velocity + (seconds - self.seconds) * by_position])
        if self.transition is None:
            return partials
        terms = partials[:, None] * self.transition
        return sum(terms[1:], terms[0])  # in an order that no trial count changes


def flown_back(craft: Spacecraft, now: float, state: Floats, center: CenterMotion) -> End:
    """A platform near the time of ``center``. Where that is before its forces begin, it is extrapolated."""
    seconds = now + min(center.seconds, -_SHORTEST_FLIGHT_S)
    if seconds < craft.propagator.span[0]:
        seconds = now + _SHORTEST_FLIGHT_S
    orbit, transition = craft.flown_freely(now, seconds, state)
    acceleration = (orbit[3:] - state[craft.rows.velocity]) / (seconds - now)
    return End(seconds - now, orbit[:3], orbit[3:], acceleration, transition, center)


class CrosslinkLeg(NamedTuple):
    """The line from the sender, at its own time, to the other end at the bounce."""

    seconds: Floats  # the sender's time
    length: Floats
    direction: Floats
    sender_velocity: Floats
    relative_velocity: Floats

    @property
    def rate(self) -> Floats:
        """The relative velocity, projected on the line."""
        return np.asarray(dot(self.direction, self.relative_velocity))


class RoundTrip(NamedTuple):
    """Both legs, with their light times solved."""

    bounce_s: Floats
    down: CrosslinkLeg
    up: CrosslinkLeg

    @property
    def range(self) -> Floats:
        return (self.down.length + self.up.length) / 2

    @property
    def projected_rate(self) -> Floats:
        return (self.down.rate + self.up.rate) / 2

    @property
    def derivative(self) -> Floats:
        """The range's derivative by the time of reception, as in ``radio/observables.py``."""
        down, up = self.down, self.up
        velocity = down.relative_velocity + down.sender_velocity
        down_rate = down.rate / (1 + dot(down.direction, velocity) / C)
        up_rate = up.rate / (1 - dot(up.direction, up.sender_velocity) / C)
        bounce_by_tag = 1 - down_rate / C
        return np.asarray((down_rate + bounce_by_tag * up_rate) / 2)


def _leg(sender: End, seconds: Floats, position: Floats, velocity: Floats) -> CrosslinkLeg:
    sender_position, sender_velocity = sender.at(seconds)
    line = position - sender_position
    length = norm(line)
    return CrosslinkLeg(seconds, length, line / length, sender_velocity, velocity - sender_velocity)


def solve_round_trip(receiving: End, returning: End, sending: End, received_s: Floats, delay: float) -> RoundTrip:
    """Iterate both light times. ``receiving`` and ``sending`` are one platform, and ``delay`` is a leg's, in metres."""
    receiver_position, _ = receiving.at(received_s)
    bounce_s = received_s + returning.center.seconds
    for _ in range(_ITERATIONS):
        position, _ = returning.at(bounce_s)
        bounce_s = received_s - (norm(position - receiver_position) + delay) / C
    position, velocity = returning.at(bounce_s)

    sent_s = 2 * bounce_s - received_s
    for _ in range(_ITERATIONS):
        sender_position, _ = sending.at(sent_s)
        sent_s = bounce_s - (norm(position - sender_position) + delay) / C
    down = _leg(receiving, received_s, position, velocity)
    up = _leg(sending, sent_s, position, velocity)
    return RoundTrip(bounce_s, down, up)
