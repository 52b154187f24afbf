"""Time transfer from a detector to the barycentre (Eq. 3–8), term by term, and its gradient (Eq. 12).

Each term is in seconds, and is added to the arrival time at the detector. Vectors are in metres and ICRF axes,
with the component first, so the functions take single vectors or arrays of them.
"""

from typing import NamedTuple

from odkit.astro.constants import AU, GM_SUN, C
from odkit.compiled import formula
from odkit.compiled.lanes import Real, log
from odkit.compiled.vectors import Vector, dot, norm, plus, plus_scaled, scaled

_SHAPIRO_S = 2 * GM_SUN / C**3


class Geometry(NamedTuple):
    """Where a detector is. For time stamps in TDB, ``earth_velocity`` is zero."""

    from_barycenter: Vector
    from_sun: Vector
    from_earth: Vector
    earth_velocity: Vector


@formula
def roemer_delay(direction: Vector, from_barycenter: Vector) -> Real:
    """Eq. 3: the light time along the line of sight."""
    return dot(direction, from_barycenter) / C


@formula
def parallax_delay(direction: Vector, from_barycenter: Vector, distance: Real) -> Real:
    """The third term of Eq. 8: the curvature of the wavefront. ``distance`` may be infinite."""
    along = dot(direction, from_barycenter)
    return (along * along - dot(from_barycenter, from_barycenter)) / (2 * C * distance)


@formula
def shapiro_delay(direction: Vector, from_sun: Vector) -> Real:
    """The fourth term of Eq. 8, with the position taken from the Sun and measured in astronomical units."""
    return _SHAPIRO_S * log((dot(direction, from_sun) + norm(from_sun)) / AU)


@formula
def simultaneity_delay(earth_velocity: Vector, from_earth: Vector) -> Real:
    """The last term of Eq. 6 and 8: TDB − TT at the detector, less its value at the geocentre."""
    return dot(earth_velocity, from_earth) / C**2


@formula
def transfer_delay(direction: Vector, distance: Real, where: Geometry) -> Real:
    """Eq. 8. A TT stamp also takes ``tdb_minus_tt``, which does not depend on the position."""
    return (
        roemer_delay(direction, where.from_barycenter)
        + parallax_delay(direction, where.from_barycenter, distance)
        + shapiro_delay(direction, where.from_sun)
        + simultaneity_delay(where.earth_velocity, where.from_earth)
    )


@formula
def transfer_gradient(direction: Vector, distance: Real, where: Geometry) -> Vector:
    """The vector N of Eq. 13, in s/m. Its Shapiro term is the derivative of Eq. 8, which Eq. 12's is not."""
    curvature = 1.0 / (C * distance)
    gradient = scaled(1.0 / C + curvature * dot(direction, where.from_barycenter), direction)
    gradient = plus_scaled(gradient, -curvature, where.from_barycenter)
    sun_distance = norm(where.from_sun)
    bend = plus(direction, scaled(1.0 / sun_distance, where.from_sun))
    gradient = plus_scaled(gradient, _SHAPIRO_S / (dot(direction, where.from_sun) + sun_distance), bend)
    return plus_scaled(gradient, 1.0 / C**2, where.earth_velocity)
