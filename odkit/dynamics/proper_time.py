"""Eq. 4: the rate of a free-running clock along the trajectory."""

from typing import NamedTuple

import numpy as np

from odkit.astro.constants import AU, BODIES, L_B, L_G, C
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, broadcast
from odkit.compiled.vectors import Vector, dot, minus, norm, plus
from odkit.dynamics.environment import POLE, Moment, Surroundings, vector_at
from odkit.dynamics.forces.central import Center


class ProperTime(NamedTuple):
    bodies: Floats  # rows of GM and the index of its position; none if the clock keeps a coordinate time
    center_velocity: int  # its index, or −1 to compare with TT


NO_PROPER_TIME = ProperTime(np.zeros((0, 2)), -1)


def tabulate_proper_time(around: Surroundings) -> ProperTime:
    rows = [
        (around.ephemeris.gm(body), around.position(body)) for body in BODIES | around.fields if body != around.center
    ]
    return ProperTime(np.array(rows), -1 if around.epoch.scale == "TT" else around.center_velocity())


@formula
def proper_time_lag(model: ProperTime, center: Center, moment: Moment, position: Vector, velocity: Vector) -> Real:
    """Eq. 4 less one: the rate at which TT or TDB gains on a perfect clock aboard."""
    distance, against_tt = norm(position), model.center_velocity < 0
    sine = dot(vector_at(moment, POLE), position) / distance
    potential = (
        center.gm / distance * (1.0 - center.j2 * center.radius**2 * (1.5 * sine * sine - 0.5) / (distance * distance))
    )
    pulls, distances = broadcast(0.0), broadcast(1.0)  # one fraction in place of a slow division for each body
    for body in range(len(model.bodies)):
        place = vector_at(moment, model.bodies[body, 1])
        away = norm(minus(place, position)) * (1 / AU)
        pulls, distances = pulls * away + model.bodies[body, 0] * distances, distances * away
        if against_tt:  # the Earth falls freely, so only the tide is left
            potential -= model.bodies[body, 0] / norm(place) * (1.0 + dot(place, position) / dot(place, place))
    potential += pulls / (AU * distances)
    if against_tt:
        return (potential + 0.5 * dot(velocity, velocity)) / C**2 - L_G
    velocity = plus(velocity, vector_at(moment, model.center_velocity))
    return (potential + 0.5 * dot(velocity, velocity)) / C**2 - L_B
