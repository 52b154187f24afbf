"""A platform that is fixed to the Earth's crust."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import JULIAN_YEAR
from odkit.astro.frames import body_rotation, interpolated_earth_rotation
from odkit.astro.recent import remembered
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.platforms.platform import Frame, Platform

_SPIN_RATE = 7.292115e-5  # rad/s
_DIFFERENCE_S = (
    2.0  # the rotation's rate is its change over this time to each side; longer cuts the arc, shorter rounds
)
# Nutation is linear over this time to 3 cm on the ground. The error grows as its square, and the cost as its inverse.
_KNOT_S = 43_200.0


@remembered
def _lead_of_tdb(epoch: Epoch, seconds: Floats) -> Floats:
    """How much TDB has gained on TT since the epoch."""
    return tdb_minus_tt(epoch, seconds) - tdb_minus_tt(epoch, 0.0)


@remembered
def earth_rotation(epoch: Epoch, seconds: Floats) -> Floats:
    """The matrices (3, 3, times) from the ICRF to the ITRF.

    The Earth turns in TT, from which TDB strays by 1.5 m at the equator.
    """
    if epoch.scale == "TDB":
        seconds = seconds - _lead_of_tdb(epoch, seconds)
    return body_rotation("earth", epoch, seconds)


def rough_earth_rotation(epoch: Epoch, seconds: Floats) -> Floats:
    """The same to 3 cm on the ground, at a twentieth of the cost if the times lie close together."""
    earlier = np.unique(seconds // _KNOT_S)
    knots = _KNOT_S * np.union1d(earlier, earlier + 1)
    if len(knots) >= len(seconds):
        return earth_rotation(epoch, seconds)
    if epoch.scale == "TDB":
        lead = _lead_of_tdb(epoch, knots)
        return interpolated_earth_rotation(epoch, seconds - np.interp(seconds, knots, lead), knots - lead)
    return interpolated_earth_rotation(epoch, seconds, knots)


def rough_in_itrf(epoch: Epoch, seconds: Floats, from_earth: Floats) -> Floats:
    """Turn positions (3, times) about the Earth's centre from the ICRF's axes to the ITRF's."""
    return np.einsum("ijt,jt->it", rough_earth_rotation(epoch, seconds), from_earth)


class Survey(NamedTuple):
    """A place on the WGS84 ellipsoid in one year, and its drift with its plate along the ITRF's axes."""

    longitude: float
    latitude: float
    height_m: float
    velocity_m_yr: Sequence[float] = (0.0, 0.0, 0.0)
    year: float = 2000.0


class SiteMotion(NamedTuple):
    """A site about the Earth's centre, and its vertical. Each is (3, times) in ICRF axes."""

    position: Floats
    velocity: Floats
    acceleration: Floats
    up: Floats
    up_rate: Floats


class Site(Platform):
    """It turns with the Earth, and has no states. ``fixed`` is its ITRF position at the frame's epoch."""

    def __init__(self, name: str, survey: Survey, frame: Frame) -> None:
        self.name = name
        self.survey = survey
        self.frame = frame

        velocity_m_yr = np.array(survey.velocity_m_yr)
        years_since_survey = 2000.0 + float(frame.epoch.seconds) / JULIAN_YEAR - survey.year
        surveyed = erfa.gd2gc(erfa.WGS84, survey.longitude, survey.latitude, survey.height_m)
        self.fixed = surveyed + velocity_m_yr * years_since_survey
        self._drift_m_s = velocity_m_yr / JULIAN_YEAR

        self._up = np.array(erfa.s2c(survey.longitude, survey.latitude))
        east = np.array([-math.sin(survey.longitude), math.cos(survey.longitude), 0.0])
        north = np.cross(self._up, east)
        self._horizon = np.array([north, east, self._up])

    def _fixed_at(self, seconds: Floats) -> Floats:
        return self.fixed[:, None] + np.outer(self._drift_m_s, seconds)

    def known_orbit(self, seconds: Floats) -> Floats:
        motion = self.motion(seconds)
        return self.frame.state_of("earth", seconds) + np.vstack([motion.position, motion.velocity])

    def rough_position(self, seconds: Floats) -> Floats:
        """Its position (3, times) about the Earth's centre, to 3 cm."""
        return np.einsum("it,ijt->jt", self._fixed_at(seconds), rough_earth_rotation(self.frame.epoch, seconds))

    def elevation(self, seconds: Floats, in_itrf: Floats) -> Floats:
        """The elevation in radians of some positions (3, times), which ``rough_in_itrf`` gives."""
        sight = in_itrf - self._fixed_at(seconds)
        sine = dot(self._up, sight) / norm(sight)
        return np.arcsin(sine.clip(-1.0, 1.0))

    def horizon(self, seconds: Floats) -> Floats:
        """Its north, east and up (3, 3, times)."""
        return np.einsum("ai,ijt->ajt", self._horizon, earth_rotation(self.frame.epoch, seconds))

    def motion(self, seconds: Floats) -> SiteMotion:
        """How it moves about the Earth's centre."""
        epoch = self.frame.epoch
        rotation = earth_rotation(epoch, seconds)
        before = earth_rotation(epoch, seconds - _DIFFERENCE_S)
        after = earth_rotation(epoch, seconds + _DIFFERENCE_S)
        rotation_rate = (after - before) / (2 * _DIFFERENCE_S)

        fixed = self._fixed_at(seconds)
        position = np.einsum("it,ijt->jt", fixed, rotation)
        pole = rotation[2]
        from_axis = position - dot(pole, position) * pole
        return SiteMotion(
            position=position,
            velocity=np.einsum("it,ijt->jt", fixed, rotation_rate),
            acceleration=-(_SPIN_RATE**2) * from_axis,
            up=np.einsum("i,ijt->jt", self._up, rotation),
            up_rate=np.einsum("i,ijt->jt", self._up, rotation_rate),
        )
