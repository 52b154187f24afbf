"""A ground station as one end of a link: its site, with the troposphere above it and a clock that keeps TT."""

import math
from typing import Any

import erfa
import numpy as np

from odkit.astro.constants import BODIES, GM_SUN, L_B, L_G, C
from odkit.astro.recent import remembered
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.biases import Offset
from odkit.measurement.radio.light_time import END
from odkit.measurement.radio.tables import Station
from odkit.measurement.radio.terminal import Space, Terminal
from odkit.measurement.radio.troposphere import zenith_delay
from odkit.platforms.platform import Frame
from odkit.platforms.site import Site, SiteMotion

_LOWEST_ALTITUDE_M = 1e5  # a rough first orbit may pass lower, and would be cut into countless pieces
_TDB_DIFFERENCE_S = 30.0  # the rate of TDB − TT is its change over this time to each side


class Antenna(Terminal):
    """The station of one ``[[station]]`` table, whose dotted key is ``key``."""

    def __init__(self, station: Station, frame: Frame, key: str) -> None:
        survey = station.survey
        self.site = Site(station.name, survey, frame)
        super().__init__(station.name, self.site)
        self.station = station
        self.key = key
        self.zenith_delay = zenith_delay(survey.latitude, survey.height_m) if station.troposphere else 0.0
        self.zenith_bias = station.zenith_bias.offset(f"{station.name}_zenith") if station.zenith_bias else Offset()

    def position(self, space: Space, seconds: Floats) -> Floats:
        return self.site.rough_position(seconds) + space.state("earth", seconds)[:3]

    def above_mask(self, seconds: Floats, in_itrf: Floats) -> Floats:
        """The elevation of a spacecraft at positions in the ITRF, less the station's mask, in radians."""
        return self.site.elevation(seconds, in_itrf) - math.radians(self.station.elevation_mask_deg)

    def turning_rate(self, space: Space, seconds: Floats, craft: Floats) -> Floats:
        """That of a pass through the zenith."""
        from_earth = craft - space.state("earth", seconds)
        altitude = norm(from_earth[:3]) - BODIES["earth"].radius
        return np.asarray(norm(from_earth[3:]) / np.maximum(altitude, _LOWEST_ALTITUDE_M))

    def ends(self, space: Space, seconds: Floats) -> Any:
        motion = self.site.motion(seconds)
        ends = np.zeros(len(seconds), END)
        ends["position"] = motion.position.T
        ends["velocity"] = motion.velocity.T
        ends["acceleration"] = motion.acceleration.T
        ends["up"] = motion.up.T
        ends["up_rate"] = motion.up_rate.T
        ends["zenith_delay"] = self.zenith_delay
        if space.barycentric:
            _make_barycentric(ends, space, seconds, motion)
        return ends


@remembered
def _exact_tdb_minus_tt(epoch: Epoch, seconds: Floats) -> Floats:
    """The series itself, since a rate needs more than the hourly interpolation of ``tdb_minus_tt``."""
    return np.asarray(erfa.dtdb(*epoch.julian_date(seconds), 0.0, 0.0, 0.0, 0.0))


def _make_barycentric(ends: Any, space: Space, seconds: Floats, motion: SiteMotion) -> None:
    """Move geocentric ends to the barycentric frame, whose time is TDB. With V the Earth's velocity, and U the Sun's
    potential there, a site at r from the Earth's centre stands at

        r (1 − U/c² − (L_B − L_G)) − (V·r) V / 2c²

    so the Earth is 16 cm smaller, and flattened along its motion. TDB − TT is V·r/c² more than at the centre.
    """
    earth = space.state("earth", seconds)
    earth_position = earth[:3]
    earth_velocity = earth[3:]
    from_sun = earth_position - space.state("sun", seconds)[:3]
    earth_acceleration = -GM_SUN * from_sun / norm(from_sun) ** 3
    scale = 1 - GM_SUN / norm(from_sun) / C**2 - (L_B - L_G)

    def flattening(geocentric: Floats) -> Floats:
        return 0.5 * dot(earth_velocity, geocentric) * earth_velocity / C**2

    ends["position"] = (earth_position + scale * motion.position - flattening(motion.position)).T
    ends["velocity"] = (earth_velocity + scale * motion.velocity - flattening(motion.velocity)).T
    ends["acceleration"] = (motion.acceleration + earth_acceleration).T

    before = _exact_tdb_minus_tt(space.frame.epoch, seconds - _TDB_DIFFERENCE_S)
    after = _exact_tdb_minus_tt(space.frame.epoch, seconds + _TDB_DIFFERENCE_S)
    own_rate = (dot(earth_acceleration, motion.position) + dot(earth_velocity, motion.velocity)) / C
    ends["clock"] = C * (before + after) / 2 + dot(earth_velocity, motion.position) / C
    ends["clock_rate"] = C * (after - before) / (2 * _TDB_DIFFERENCE_S) + own_rate
