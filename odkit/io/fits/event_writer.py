"""Writing simulated photons and their orbit as OGIP files."""

import math
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from odkit._version import __version__
from odkit.astro.constants import DAY
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.io.atomic import atomic_path
from odkit.io.text import PathLike

_RECORD = 2880
# No energies are simulated. The two channel columns hold zeros, and are there because PINT's readers ask for them.
_ROW = np.dtype([("TIME", ">f8"), ("PHA", ">i2"), ("PI", ">i2")])


def write_events(path: PathLike, epoch: Epoch, blocks: Iterable[Floats], intervals: Floats, pulsar: str) -> int:
    """Write each block of times as it comes, and return the number of photons."""
    from astropy.io import fits

    offset, keywords = _time_keywords(epoch, intervals[0, 0], intervals[-1, 1])
    keywords["OBJECT"] = "".join(letter if " " <= letter <= "~" else "?" for letter in pulsar[:60])
    header = fits.BinTableHDU(np.zeros(0, _ROW), name="EVENTS").header
    header.update(keywords | {"HDUCLAS1": "EVENTS", "TUNIT1": "s"})
    limits = {("START", "s"): intervals[:, 0] + offset, ("STOP", "s"): intervals[:, 1] + offset}
    good = _table("GTI", limits, keywords | {"HDUCLAS1": "GTI"})
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(fits.PrimaryHDU().header.tostring().encode())
        header_start = file.tell()
        file.write(header.tostring().encode())
        photons = 0
        for block in blocks:
            file.write(_rows(block + offset))
            photons += block.size
        _fill_record(file)

        file.write(good.header.tostring().encode())
        file.write((intervals + offset).astype(">f8").tobytes())
        _fill_record(file)

        header["NAXIS2"] = photons
        file.seek(header_start)
        file.write(header.tostring().encode())
    return photons


def _fill_record(file: IO[bytes]) -> None:
    """Pad a table's data with zeros, to a whole number of FITS records."""
    file.write(bytes(-file.tell() % _RECORD))


def write_orbit(path: PathLike, epoch: Epoch, center: str, seconds: Floats, states: Floats) -> None:
    """Write orbits (6, times) in NICER's layout. The keyword CENTER is odkit's own; others assume the Earth."""
    offset, keywords = _time_keywords(epoch, seconds[0], seconds[-1])
    names = [(axis, "m") for axis in "XYZ"] + [(f"V{axis}", "m/s") for axis in "xyz"]
    columns = {("TIME", "s"): seconds + offset, **dict(zip(names, states, strict=True))}
    keywords |= {"HDUCLAS1": "TEMPORALDATA", "HDUCLAS2": "EPHEM", "CENTER": center.upper()}
    with atomic_path(path) as temporary:
        _table("ORBIT", columns, keywords).writeto(temporary)


def _rows(seconds: Floats) -> bytes:
    rows = np.zeros(seconds.size, _ROW)
    rows["TIME"] = seconds
    return rows.tobytes()


def _time_keywords(epoch: Epoch, start: float, stop: float) -> tuple[float, dict[str, Any]]:
    """Give what to add to seconds from ``epoch`` to make the file's times, and the keywords that describe those.

    They count from the midnight before the first, where a float keeps them to well under a nanosecond.
    """
    day = math.floor((epoch + float(start)).mjd)
    offset = float((epoch.mjd - day) * DAY)
    return offset, {
        "HDUCLASS": "OGIP",
        "TELESCOP": "NICER",  # PINT picks its readers by this, and has none for an unknown one
        "INSTRUME": "SIMULATED",
        "CREATOR": f"odkit {__version__}",
        "MJDREFI": day,
        "MJDREFF": 0.0,
        "TIMEZERO": 0.0,
        "TIMEUNIT": "s",
        "TIMESYS": epoch.scale,
        "TIMEREF": "LOCAL",
        "TSTART": float(start) + offset,
        "TSTOP": float(stop) + offset,
        "RADECSYS": "ICRS",
    }


def _table(name: str, columns: dict[tuple[str, str], Floats], keywords: dict[str, Any]) -> Any:
    """Build a table of doubles, whose ``columns`` are keyed by name and unit."""
    from astropy.io import fits

    table = fits.BinTableHDU.from_columns(
        [fits.Column(title, "D", unit, array=values) for (title, unit), values in columns.items()], name=name
    )
    table.header.update(keywords)
    return table
