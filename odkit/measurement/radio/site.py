"""Where a station is, in the frame in which light times are solved."""

import math
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import AU, GM_SUN, JULIAN_YEAR, L_B, L_G, C
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.model import Frame, Nominal
from odkit.measurement.radio.link import END
from odkit.measurement.radio.tables import Station
from odkit.measurement.radio.troposphere import zenith_delay

_NEAR_EARTH = 0.02 * AU
_SPIN_RATE = 7.292115e-5
_DIFFERENCE_S = 2.0


class Space(NamedTuple):
    """Near the Earth, in TT, light times are geocentric. That frame falls freely, so the Sun delays nothing in it."""

    frame: Frame
    barycentric: bool

    @classmethod
    def of(cls, frame: Frame, nominal: Nominal) -> "Space":
        if frame.epoch.scale == "TDB":
            return cls(frame, True)
        seconds = np.linspace(nominal.start, nominal.end, 3)
        distance = norm(cls(frame, False).state(frame.center, seconds) + nominal.orbit(seconds))
        return cls(frame, bool(distance.max() > _NEAR_EARTH))

    def state(self, body: str, seconds: Floats) -> Floats:
        origin = "barycenter" if self.barycentric else "earth"
        return self.frame.ephemeris.relative_state(body, origin, self.frame.epoch, seconds)


def earth_rotation(epoch: Epoch, seconds: Floats) -> Floats:
    """From the ICRF to the ITRF. The Earth turns in TT, from which TDB strays by 1.5 m at the equator."""
    if epoch.scale == "TDB":
        seconds = seconds - (tdb_minus_tt(epoch, seconds) - tdb_minus_tt(epoch, 0.0))
    return body_rotation("earth", epoch, seconds)


class Site:
    """A station's place on the turning Earth. ``fixed`` is its ITRF position at ``epoch``, and it drifts from there."""

    def __init__(self, station: Station, epoch: Epoch) -> None:
        longitude, latitude, self.height = station.geodetic
        self.station = station
        velocity_m_yr, surveyed_year = station.drift
        years_since_survey = 2000.0 + float(epoch.seconds) / JULIAN_YEAR - surveyed_year
        surveyed = erfa.gd2gc(erfa.WGS84, longitude, latitude, self.height)
        self.fixed = surveyed + np.array(velocity_m_yr) * years_since_survey
        self._drift = np.array(velocity_m_yr) / JULIAN_YEAR
        up = np.array(erfa.s2c(longitude, latitude))
        east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
        self.axes = np.array([np.cross(up, east), east, up])  # north, east and up
        self.zenith = zenith_delay(latitude, self.height) * station.troposphere

    def _fixed_at(self, seconds: Floats) -> Floats:
        return self.fixed[:, None] + np.outer(self._drift, seconds)

    def sky(self, space: Space, seconds: Floats) -> tuple[Floats, Floats]:
        """Return its position (3, times), to a metre, and its north, east and up (3, 3, times)."""
        rotation = earth_rotation(space.frame.epoch, seconds)
        position = np.einsum("it,ijt->jt", self._fixed_at(seconds), rotation) + space.state("earth", seconds)[:3]
        return position, np.einsum("ai,ijt->ajt", self.axes, rotation)

    def bounce(self, space: Space, tags: Floats, sign: Any, nominal: Nominal) -> Floats:
        """When the nominal orbit meets the signals that it receives, or transmits, at ``tags``."""
        position = self.sky(space, tags)[0]
        seconds = tags
        for _ in range(3):
            craft = space.state(space.frame.center, seconds) + nominal.orbit(seconds)
            seconds = tags - sign * norm(craft[:3] - position) / C
        return np.round(seconds, 6)  # so that what is measured together shares a step

    def ends(self, space: Space, seconds: Floats) -> Any:
        """Rows of ``END`` at ``seconds``, but for what depends on the link."""
        epoch = space.frame.epoch
        ends = np.zeros(len(seconds), END)
        rotation = earth_rotation(epoch, seconds)
        before = earth_rotation(epoch, seconds - _DIFFERENCE_S)
        after = earth_rotation(epoch, seconds + _DIFFERENCE_S)
        turning = (after - before) / (2 * _DIFFERENCE_S)
        pole = rotation[2]
        fixed = self._fixed_at(seconds)
        position = np.einsum("it,ijt->jt", fixed, rotation)
        velocity = np.einsum("it,ijt->jt", fixed, turning)
        up = np.einsum("i,ijt->jt", self.axes[2], rotation)
        up_rate = np.einsum("i,ijt->jt", self.axes[2], turning)
        acceleration = -(_SPIN_RATE**2) * (position - dot(pole, position) * pole)
        if space.barycentric:
            earth = space.state("earth", seconds)
            from_sun = earth[:3] - space.state("sun", seconds)[:3]
            falling = -GM_SUN * from_sun / norm(from_sun) ** 3
            # The series is called directly: a rate needs more than the hourly interpolation of `tdb_minus_tt`.
            early, late = (erfa.dtdb(*epoch.julian_date(seconds + step), 0.0, 0.0, 0.0, 0.0) for step in (-30.0, 30.0))
            ends["clock"] = C * (early + late) / 2 + dot(earth[3:], position) / C
            ends["clock_rate"] = C * (late - early) / 60 + (dot(falling, position) + dot(earth[3:], velocity)) / C
            # Seen from the barycentre the Earth is 16 cm smaller, and flattened along its motion.
            scale = 1 - GM_SUN / norm(from_sun) / C**2 - (L_B - L_G)
            position, velocity = (
                center + scale * own - 0.5 * dot(earth[3:], own) * earth[3:] / C**2
                for center, own in ((earth[:3], position), (earth[3:], velocity))
            )
            acceleration = acceleration + falling
        vectors = {"position": position, "velocity": velocity, "acceleration": acceleration, "up": up}
        for name, values in (vectors | {"up_rate": up_rate}).items():
            ends[name] = values.T
        ends["zenith"] = self.zenith
        return ends
