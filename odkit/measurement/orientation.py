"""Whether the Earth's orientation was measured on the dates of real data that turn with the Earth."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np

from odkit.astro.constants import BODIES, DAY, C
from odkit.astro.frames import SPIN_RATE
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.measurement.model import MeasurementModel, Observation

# Columns of the IERS's finals2000A table.
_MJD = slice(7, 12)
_UT1_FLAG = slice(57, 58)  # I if measured, and P if predicted
_UT1_SIGMA = slice(68, 78)
EQUATOR_SPEED = SPIN_RATE["earth"] * BODIES["earth"].radius
# How far a turn of the Earth must move a station to change a value by one SI unit, by the unit of its residuals.
_SHIFT_M = {
    "m": 1.0,
    "m/s": 1 / SPIN_RATE["earth"],  # the station's velocity turns with it
    "deg": BODIES["earth"].radius,  # so do its axes
    "s": C / 2,  # the two ends of a baseline may move opposite ways
}
# Predictions have missed by four times their stated sigma, and a tenth of the data's sigma does no harm.
_HARMLESS_SHARE = 0.1 / 4
_UPGRADE = "upgrade the package astropy-iers-data"


class Coverage(NamedTuple):
    """The days of the installed table."""

    mjd: Floats
    ut1_sigma_s: Floats
    last_measured: float  # the rows after this MJD are predictions


@functools.cache
def coverage() -> Coverage:
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
    rows = [line for line in lines if line[_UT1_FLAG].strip()]
    return Coverage(
        mjd=np.array([float(row[_MJD]) for row in rows]),
        ut1_sigma_s=np.array([float(row[_UT1_SIGMA]) for row in rows]),
        last_measured=max(float(row[_MJD]) for row in rows if row[_UT1_FLAG] == "I"),
    )


def _date(mjd: float) -> str:
    return Epoch.from_mjd(int(mjd), "TT").iso()[:10]


def orientation_doubt(channels: Sequence[MeasurementModel], observations: Sequence[Observation], epoch: Epoch) -> str:
    """Return a warning if real data that turn with the Earth lie outside its measured orientation, or else ``""``."""
    turning = [seen for seen in observations if channels[seen.channel].turns_with_earth]
    if not turning:
        return ""
    table = coverage()
    days = float(epoch.mjd) + np.array([seen.end for seen in turning]) / DAY
    data = "stations and Earth-fixed fixes"
    if days.min() < table.mjd[0]:
        cause = f"the measurements start before the table of Earth orientation does, on {_date(table.mjd[0])}"
        return f"{cause}, so {data} may be turned by 500 m or more; do not trust the orbit beyond that"
    if days.max() > table.mjd[-1]:
        cause = f"the measurements end {np.ceil(days.max() - table.mjd[-1]):,.0f} days past the table"
        return f"{cause} of Earth orientation, so {data} may be turned by 500 m or more; {_UPGRADE}"

    error_m = EQUATOR_SPEED * np.interp(days, table.mjd, table.ut1_sigma_s)
    shifts_m = [_SHIFT_M.get(channels[seen.channel].unit, 0.0) for seen in turning]  # another unit is always in doubt
    sigma_m = np.array([seen.sigma for seen in turning]) * shifts_m
    doubtful = (days > table.last_measured) & (error_m > _HARMLESS_SHARE * sigma_m)
    if not doubtful.any():
        return ""
    ahead = np.ceil(days[doubtful].max() - table.last_measured)
    return (
        f"the IERS table of Earth orientation holds only predictions after {_date(table.last_measured)}, and the"
        f" measurements go on for {ahead:,.0f} days more. By its own sigma {data} are then"
        f" {error_m[doubtful].max():.2g} m off, and they may be several times that; {_UPGRADE}"
    )
