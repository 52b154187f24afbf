"""Rotations from ICRF axes to the frames fixed in the Sun, the Moon and the planets."""

import functools
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.time import Epoch, tai_minus_utc
from odkit.compiled import Floats

FLATTENING = {"earth": 1 / 298.257223563, "mars": 1 / 169.8, "moon": 0.0, "sun": 0.0, "mercury": 0.0, "venus": 0.0}
FLATTENING |= {"jupiter": 0.06487, "saturn": 0.09796, "uranus": 0.02293, "neptune": 0.01708}  # at 1 bar; recalled

# The IAU's lunar series (Archinal et al. 2011), in degrees: argument at J2000, its rate a day, and the
# amplitudes in the pole's right ascension, in its declination and in the prime meridian.
_MOON_TERMS = np.array(
    [
        [125.045, -0.0529921, -3.8787, 1.5419, 3.5610],
        [250.089, -0.1059842, -0.1204, 0.0239, 0.1208],
        [260.008, 13.0120009, 0.0700, -0.0278, -0.0642],
        [176.625, 13.3407154, -0.0172, 0.0068, 0.0158],
        [357.529, 0.9856003, 0.0, 0.0, 0.0252],
        [311.589, 26.4057084, 0.0072, -0.0029, -0.0066],
        [134.963, 13.0649930, 0.0, 0.0009, -0.0047],
        [276.617, 0.3287146, 0.0, 0.0, -0.0046],
        [34.226, 1.7484877, 0.0, 0.0, 0.0028],
        [15.134, -0.1589763, -0.0052, 0.0008, 0.0052],
        [119.743, 0.0036096, 0.0, 0.0, 0.0040],
        [239.961, 0.1643573, 0.0, 0.0, 0.0019],
        [25.053, 12.9590088, 0.0043, -0.0009, -0.0044],
    ]
)
# From the same report: the pole's right ascension and declination with their rates a century, and the prime
# meridian with its rate a day.
_MEAN_ELEMENTS = {
    "moon": (269.9949, 0.0031, 66.5392, 0.0130, 38.3213, 13.17635815),
    "mars": (317.68143, -0.1061, 52.88650, -0.0609, 176.630, 350.89198226),
    "sun": (286.13, 0.0, 63.87, 0.0, 84.176, 14.1844),
    # These are as in NAIF's pck00011.tpc, without the periodic terms under 0.011°.
    "mercury": (281.0103, -0.0328, 61.4155, -0.0049, 329.5988, 6.1385108),
    "venus": (272.76, 0.0, 67.16, 0.0, 160.20, -1.4813688),
    "jupiter": (268.056595, -0.006499, 64.495303, 0.002413, 284.95, 870.536),
    "saturn": (40.589, -0.036, 83.537, -0.004, 38.90, 810.7939024),
    "uranus": (257.311, 0.0, -15.175, 0.0, 203.81, -501.1600928),
    "neptune": (299.36, 0.0, 43.46, 0.0, 249.978, 541.1397757),
}
_TERMS = {"moon": _MOON_TERMS, "neptune": np.array([[357.85, 52.316 / erfa.DJC, 0.70, -0.51, -0.48]])}
SPIN_RATE = {body: float(np.radians(elements[5])) / DAY for body, elements in _MEAN_ELEMENTS.items()}  # rad/s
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


def body_rotation(body: str, epoch: Epoch, seconds: Floats, spinning: bool = True) -> Floats:
    """Matrices ``(3, 3, times)`` that take ICRF components to body-fixed ones. The last row is the pole.

    Outside the IERS table, polar motion and UT1 − TT keep their nearest tabulated values. Without ``spinning``, the
    first axis of any body but the Earth stays at its equator's node on the ICRF equator.
    """
    day, fraction = epoch.to("TT").julian_date(seconds)
    if body == "earth":
        table = _earth_orientation()
        x_pole, y_pole, ut1_minus_tt = (np.interp(day - 2_400_000.5 + fraction, table[0], row) for row in table[1:])
        return np.moveaxis(erfa.c2t00b(day, fraction, day, fraction + ut1_minus_tt / DAY, x_pole, y_pole), 0, -1)
    days = day - erfa.DJ00 + fraction
    elements = _MEAN_ELEMENTS[body]
    right_ascension = elements[0] + elements[1] * days / erfa.DJC
    declination = elements[2] + elements[3] * days / erfa.DJC
    meridian = elements[4] + elements[5] * days
    if (terms := _TERMS.get(body)) is not None:
        arguments = np.radians(terms[:, :1] + terms[:, 1:2] * days)
        right_ascension += terms[:, 2] @ np.sin(arguments)
        declination += terms[:, 3] @ np.cos(arguments)
        meridian += terms[:, 4] @ np.sin(arguments)
    equator = erfa.rx(np.radians(90 - declination), erfa.rz(np.radians(90 + right_ascension), np.eye(3)))
    return np.moveaxis(erfa.rz(np.radians(meridian) * spinning, equator), 0, -1)


def field_rotation(body: str, epoch: Epoch, seconds: Floats, spinning: bool = True) -> Floats:
    """As ``body_rotation``, to the axes in which the body's gravity fields are published."""
    rotation = body_rotation(body, epoch, seconds, spinning)
    return np.einsum("ij,jkt->ikt", _TO_PRINCIPAL_AXES, rotation) if body == "moon" else rotation
