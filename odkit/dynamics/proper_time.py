"""The rate of a free-running clock along the trajectory: Eq. 4 of Sheikh et al. (AAS 04-109)."""

from typing import NamedTuple

import numpy as np

from odkit.astro.constants import AU, BODIES, L_B, L_G, C
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, broadcast
from odkit.compiled.vectors import Vector, dot, minus, norm, plus
from odkit.dynamics.environment import POLE, Moment, Surroundings, vector_at
from odkit.dynamics.forces.central import Center

_GM, _POSITION = range(2)


class ProperTime(NamedTuple):
    """What ``proper_time_lag`` needs of the other bodies."""

    bodies: Floats  # rows of GM and the index of its position; none if the clock keeps a coordinate time
    center_velocity: int  # its index, or −1 to compare with TT


NO_PROPER_TIME = ProperTime(np.zeros((0, 2)), -1)


def tabulate_proper_time(around: Surroundings) -> ProperTime:
    """Tabulate the potential of every body of the solar system, whether or not it is among the forces."""
    others = [body for body in BODIES | around.fields if body != around.center]
    rows = [(around.ephemeris.gm(body), around.position(body)) for body in others]
    return ProperTime(np.array(rows), -1 if around.epoch.scale == "TT" else around.center_velocity())


@formula
def proper_time_lag(model: ProperTime, center: Center, moment: Moment, position: Vector, velocity: Vector) -> Real:
    """Give the rate at which TT or TDB gains on a perfect clock aboard (Eq. 4 less one): (U + v²/2) / c² − L.

    Against TDB, v is barycentric and L is L_B. Against TT, v is geocentric, U has only the other bodies' tides, since
    the Earth falls freely, and L is L_G.
    """
    against_tt = model.center_velocity < 0
    distance = norm(position)
    sine = dot(vector_at(moment, POLE), position) / distance
    oblateness = center.j2 * center.radius**2 * (1.5 * sine * sine - 0.5) / (distance * distance)
    potential = center.gm / distance * (1.0 - oblateness)
    # The sum of GM / distance is kept as one fraction, in place of a slow division for each body.
    numerator = broadcast(0.0)
    denominator = broadcast(1.0)
    for body in range(len(model.bodies)):
        gm = model.bodies[body, _GM]
        place = vector_at(moment, model.bodies[body, _POSITION])
        away_au = norm(minus(place, position)) * (1 / AU)
        numerator = numerator * away_au + gm * denominator
        denominator = denominator * away_au
        if against_tt:
            potential -= gm / norm(place) * (1.0 + dot(place, position) / dot(place, place))
    potential += numerator / (AU * denominator)
    if against_tt:
        return (potential + 0.5 * dot(velocity, velocity)) / C**2 - L_G
    velocity = plus(velocity, vector_at(moment, model.center_velocity))
    return (potential + 0.5 * dot(velocity, velocity)) / C**2 - L_B
