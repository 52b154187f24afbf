"""The ground of a body that turns: its axes, its spin and its horizon, as they are seen in ICRF axes."""

from typing import NamedTuple

import erfa
import numpy as np

from odkit.astro.frames import body_rotation
from odkit.astro.geodetic import Place
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.platforms.site import earth_rotation

# The spin is the turn over this time to each side. Shorter rounds more, and longer blurs the Moon's librations.
_DIFFERENCE_S = 100.0


class Crust(NamedTuple):
    """The crust of ``body``, at times that are seconds from ``epoch``. Positions are from the body's centre."""

    body: str
    epoch: Epoch

    def rotation(self, seconds: Floats) -> Floats:
        """The matrices (3, 3, times) from ICRF axes to the body's."""
        if self.body == "earth":
            return earth_rotation(self.epoch, seconds)
        return body_rotation(self.body, self.epoch, seconds)

    def to_orbit(self, seconds: Floats) -> Floats:
        """The matrices (times, 6, 3) from a position p in the body's axes to r = Rᵀp and v = ω × r."""
        around = np.concatenate([seconds - _DIFFERENCE_S, seconds, seconds + _DIFFERENCE_S])
        before, now, after = np.moveaxis(self.rotation(around), -1, 0).reshape(3, len(seconds), 3, 3)
        spin = erfa.rm2v(before.mT @ after) / (2 * _DIFFERENCE_S)
        to_position = now.mT
        to_velocity = np.cross(spin[:, :, None], to_position, axis=1)
        return np.concatenate([to_position, to_velocity], axis=1)

    def fixed(self, seconds: Floats, position: Floats) -> Floats:
        """Turn positions (3, times) from ICRF axes into the body's."""
        return np.einsum("ijt,jt->it", self.rotation(seconds), position)

    def local_axes(self, seconds: Floats, position: Floats) -> Floats:
        """The matrices (3, 3, times) from ICRF axes to east, north and up at some positions (3, times)."""
        rotation = self.rotation(seconds)
        place = Place.at(self.body, np.einsum("ijt,jt->it", rotation, position))
        return np.einsum("ait,ijt->ajt", place.local_axes, rotation)

    def zenith(self, seconds: Floats, position: Floats) -> Floats:
        """The normals (3, times) of the ellipsoid at some positions."""
        _, _, up = self.local_axes(seconds, position)
        return up


def elevation(zenith: Floats, sight: Floats) -> Floats:
    """The angle of each line of sight above the horizontal plane, in radians."""
    return np.arcsin(np.clip(dot(zenith, sight) / norm(sight), -1.0, 1.0))
