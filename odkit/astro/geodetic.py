"""Geodetic latitude, longitude and height on the Earth, the Moon and Mars."""

from typing import NamedTuple

import erfa
import numpy as np

from odkit.compiled import Floats

LOCAL_AXES = ("east", "north", "up")


class Ellipsoid(NamedTuple):
    """The figure from which heights are measured, and the name of the axes that are fixed in the body."""

    radius_m: float
    flattening: float
    axes: str


ELLIPSOIDS = {
    "earth": Ellipsoid(6_378_137.0, 1 / 298.257223563, "ITRF"),  # WGS84
    "moon": Ellipsoid(1_737_400.0, 0.0, "IAU_MOON"),  # this and the next have the radii of NAIF's pck00010.tpc
    "mars": Ellipsoid(3_396_190.0, 1 - 3_376_200.0 / 3_396_190.0, "IAU_MARS"),
}


class Place(NamedTuple):
    """One place or several. Angles are in radians, and longitude grows to the east."""

    body: str
    latitude: Floats | float
    longitude: Floats | float
    height_m: Floats | float

    @classmethod
    def at(cls, body: str, position: Floats) -> "Place":
        """The places of positions (3, ...) in the body's axes. One that is not finite gives NaN."""
        radius_m, flattening, _ = ELLIPSOIDS[body]
        is_finite = np.isfinite(position).all(axis=0)
        finite = np.moveaxis(np.where(is_finite, position, radius_m), 0, -1)
        longitude, latitude, height_m = np.where(is_finite, erfa.gc2gde(radius_m, flattening, finite), np.nan)
        return cls(body, latitude, longitude, height_m)

    @property
    def position(self) -> Floats:
        """The positions (3, ...) in the body's axes."""
        radius_m, flattening, _ = ELLIPSOIDS[self.body]
        return np.moveaxis(erfa.gd2gce(radius_m, flattening, self.longitude, self.latitude, self.height_m), -1, 0)

    @property
    def local_axes(self) -> Floats:
        """The matrices (3, 3, ...) whose rows are east, north and up, in the body's axes."""
        up = np.moveaxis(erfa.s2c(self.longitude, self.latitude), -1, 0)
        east = np.array([-np.sin(self.longitude), np.cos(self.longitude), np.zeros_like(self.longitude)])
        north = np.cross(up, east, axis=0)
        return np.array([east, north, up])
