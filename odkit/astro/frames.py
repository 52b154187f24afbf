"""Rotations from ICRF axes to the frames fixed in the Sun, the Moon and the planets."""

import functools
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.recent import remembered
from odkit.astro.rotation_elements import ROTATION_ELEMENTS
from odkit.astro.time import Epoch, tai_minus_utc
from odkit.compiled import Floats

FLATTENING = {"earth": 1 / 298.257223563, "mars": 1 / 169.8, "moon": 0.0, "sun": 0.0, "mercury": 0.0, "venus": 0.0}
FLATTENING |= {"jupiter": 0.06487, "saturn": 0.09796, "uranus": 0.02293, "neptune": 0.01708}  # at 1 bar; recalled

SPIN_RATE = {body: float(np.radians(own.meridian_per_day)) / DAY for body, own in ROTATION_ELEMENTS.items()}  # rad/s
SPIN_RATE |= {"earth": 7.292115e-5, "mars": 7.088218e-5, "moon": 2.6617e-6, "sun": 2.865e-6}
# From the Moon's mean-Earth axes, which the series gives, to its principal axes (NAIF's frame kernel for DE440).
_TO_PRINCIPAL_AXES = erfa.rz(
    67.8526 * erfa.DAS2R, erfa.ry(78.6944 * erfa.DAS2R, erfa.rx(0.2785 * erfa.DAS2R, np.eye(3)))
)


@functools.cache
def _earth_orientation() -> Floats:
    """Rows of MJD, polar motion in radians and UT1 − TT, from the IERS table that astropy installs."""
    lines = [line for line in Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines() if line[58:68].strip()]
    mjd, x, y, ut1_minus_utc = (
        np.array([float(line[start:end]) for line in lines]) for start, end in ((7, 12), (18, 27), (37, 46), (58, 68))
    )
    leaps = [tai_minus_utc(day) for day in mjd.astype(int).tolist()]
    return np.array([mjd, x * erfa.DAS2R, y * erfa.DAS2R, ut1_minus_utc - leaps - 32.184])


def _pole_and_ut1(day: float, fraction: Floats) -> list[Floats]:
    """Polar motion, x and y, and UT1 − TT at some Julian dates."""
    table_mjd, *columns = _earth_orientation()
    mjd = day - erfa.DJM0 + fraction
    return [np.interp(mjd, table_mjd, column) for column in columns]


@remembered
def _to_intermediate(in_tt: Epoch, seconds: Floats) -> Floats:
    """Matrices (times, 3, 3) of precession and nutation."""
    return np.asarray(erfa.c2i00b(*in_tt.julian_date(seconds)))


def interpolated_earth_rotation(epoch: Epoch, seconds: Floats, knots: Floats) -> Floats:
    """As ``body_rotation`` for the Earth, with precession and nutation taken as linear between the times ``knots``."""
    in_tt = epoch.to("TT")
    at_knots = _to_intermediate(in_tt, knots).reshape(-1, 9)
    entries = [np.interp(seconds, knots, entry) for entry in at_knots.T]
    to_intermediate = np.stack(entries, axis=-1).reshape(-1, 3, 3)
    day, fraction = in_tt.julian_date(seconds)
    x_pole, y_pole, ut1_minus_tt = _pole_and_ut1(day, fraction)
    angle = erfa.era00(day, fraction + ut1_minus_tt / DAY)
    return np.moveaxis(erfa.c2tcio(to_intermediate, angle, erfa.pom00(x_pole, y_pole, 0.0)), 0, -1)


def body_rotation(body: str, epoch: Epoch, seconds: Floats, spinning: bool = True) -> Floats:
    """Matrices ``(3, 3, times)`` that take ICRF components to body-fixed ones. The last row is the pole.

    Outside the IERS table, polar motion and UT1 − TT keep their nearest tabulated values. Without ``spinning``, the
    first axis of any body but the Earth stays at its equator's node on the ICRF equator.
    """
    day, fraction = epoch.to("TT" if body == "earth" else "TDB").julian_date(seconds)
    if body == "earth":
        x_pole, y_pole, ut1_minus_tt = _pole_and_ut1(day, fraction)
        return np.moveaxis(erfa.c2t00b(day, fraction, day, fraction + ut1_minus_tt / DAY, x_pole, y_pole), 0, -1)
    right_ascension, declination, meridian = ROTATION_ELEMENTS[body].angles(day - erfa.DJ00 + fraction)
    to_equator = erfa.rx(np.pi / 2 - declination, erfa.rz(np.pi / 2 + right_ascension, np.eye(3)))
    to_body = erfa.rz(meridian, to_equator) if spinning else to_equator
    return np.moveaxis(to_body, 0, -1)


def field_rotation(body: str, epoch: Epoch, seconds: Floats, spinning: bool = True) -> Floats:
    """As ``body_rotation``, to the axes in which the body's gravity fields are published."""
    rotation = body_rotation(body, epoch, seconds, spinning)
    return np.einsum("ij,jkt->ikt", _TO_PRINCIPAL_AXES, rotation) if body == "moon" else rotation
