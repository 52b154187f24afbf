"""The keywords that give a FITS table's times their origin, scale and unit: OGIP's and the FITS standard's."""

import contextlib
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.time import SCALES, Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn

if TYPE_CHECKING:
    from odkit.io.fits.ogip import FitsTable

_UNITS_S = {"S": 1, "SEC": 1, "SECS": 1, "SECOND": 1, "SECONDS": 1, "D": DAY, "DAY": DAY, "DAYS": DAY}
_OTHER_UNITS = ("MS", "US", "NS", "MIN", "H", "A", "YR", "KS")
_SCALE_NAMES = {"TT(TAI)": "TT", "TDT": "TT", "IAT": "TAI"}
_JD_OF_MJD_ZERO = Fraction("2400000.5")
# Whether a mission's stamps count every second that passed. AstroSat's count 86,400 s a UTC day.
_COUNTS_LEAP_SECONDS = {"ASTROSAT": False} | dict.fromkeys(
    ("NICER", "XTE", "NUSTAR", "SWIFT", "GLAST", "FERMI", "CHANDRA", "XMM", "HXMT", "IXPE"), True
)


class TimeAxis(NamedTuple):
    """What the values of a time column mean.

    A value v is the time ``zero + v × unit_s``, and a second more for each value of ``leaps`` that it reaches.
    """

    zero: Epoch
    unit_s: int
    leaps: tuple[float, ...] = ()

    def seconds(self, values: Any, epoch: Epoch) -> Floats:
        """Seconds from ``epoch``. Its whole part comes off first, which loses none of a value's digits."""
        whole, rest = divmod(epoch - self.zero, self.unit_s)
        seconds = (np.asarray(values, dtype=float) - whole) * self.unit_s - float(rest)
        return seconds + np.searchsorted(self.leaps, values, side="right") if self.leaps else seconds


def read_time_axis(table: "FitsTable", fallback: "FitsTable | None" = None) -> TimeAxis:
    """Read what a table's times mean. One that lacks an origin, a scale or an offset shares that of ``fallback``."""
    source = table if fallback is None or _origin_mjd(table) is not None else fallback
    mjd = _origin_mjd(source)
    if mjd is None:
        raise InputError("the keyword is missing, so the times have no origin; add it", place="MJDREF")
    if not 0 <= mjd < 200_000:
        raise InputError(f"{float(mjd):g} is not a modified Julian date; correct the keyword", place="MJDREF")
    scale = table.word("TIMESYS", fallback.word("TIMESYS") if fallback else "")
    scale = _SCALE_NAMES.get(scale, scale)
    if scale not in SCALES:
        raise InputError(f"the time scale is {scale or 'missing'}; use one of {', '.join(SCALES)}", place="TIMESYS")
    unit_s = _unit_s(table, table.word("TIMEUNIT", source.word("TIMEUNIT", "S")))
    has_own_offset = any(key in table for key in ("TIMEZERO", "TIMEZERI", "TIMEOFFS"))
    offset = _offset(table if has_own_offset else source)
    counting = TimeAxis(Epoch.from_mjd(mjd, scale) + offset * unit_s, unit_s)
    if scale != "UTC":
        return counting

    skipping = counting._replace(leaps=_leaps(mjd, offset, unit_s))
    if fallback is not None and fallback.word("TIMESYS") == "UTC":
        skips = bool(read_time_axis(fallback).leaps)
    else:
        skips = _skips_leap_seconds(table, skipping)
    return skipping if skips else counting


def _origin_mjd(table: "FitsTable") -> Fraction | None:
    """Read the times' origin. The table's own header comes before the primary one, whichever keywords each uses."""
    for holds in (table.part.header.__contains__, table.__contains__):
        for key, zero in (("MJDREF", Fraction(0)), ("JDREF", _JD_OF_MJD_ZERO)):
            if holds(f"{key}I") and (f"{key}F" in table or not holds(key)):
                return table.number(f"{key}I") + table.number(f"{key}F") - zero
            if holds(key):
                return table.number(key) - zero
    # Read in TT, a calendar date gives the MJD with the same digits in any scale.
    return Epoch.parse(table.word("DATEREF").rstrip("Z"), "TT").mjd if "DATEREF" in table else None


def _unit_s(table: "FitsTable", unit: str) -> int:
    """The seconds in the times' unit. The time column's own keywords must agree, and must not rescale it."""
    if unit not in _UNITS_S:
        raise InputError(f"unknown unit {unit!r}; use s or d", place="TIMEUNIT")
    name = table.first_column("TIME", "START")
    if name is None:
        return _UNITS_S[unit]
    number = table.column_number(name)
    for key in (f"TUNIT{number}", f"TCUNI{number}"):
        own = str(table.part.header.get(key, "")).strip().upper()
        if own in _UNITS_S and "TIMEUNIT" not in table:
            unit = own
        elif own in _OTHER_UNITS or _UNITS_S.get(own, _UNITS_S[unit]) != _UNITS_S[unit]:
            cause = f"the {name} column is in {own.lower()}, but TIMEUNIT means {unit.lower()}; give both in s or in d"
            raise InputError(cause, place=key)
    scale = str(table.part.header.get(f"TCTYP{number}", "")).strip().upper()
    if scale in (*SCALES, "TCB", "TCG") and scale != table.word("TIMESYS", scale):
        raise InputError(f"the {name} column is in {scale}, and TIMESYS differs; correct one", place=f"TCTYP{number}")
    for key, neutral in (("TCRVL", 0), ("TCRPX", 0), ("TCDLT", 1)):
        if table.part.header.get(f"{key}{number}", neutral) != neutral:
            raise InputError(f"a rescaled {name} column is not read; apply it to the times", place=f"{key}{number}")
    return _UNITS_S[unit]


def _offset(table: "FitsTable") -> Fraction:
    """Read what is added to every time. TIMEOFFS is the FITS standard's name for OGIP's TIMEZERO."""
    zero = table.number("TIMEZERI") + table.number("TIMEZERF") if "TIMEZERI" in table else table.number("TIMEZERO")
    offset = table.number("TIMEOFFS")
    if zero and offset:
        taken = "they are equal, and were applied once" if zero == offset else "both were applied"
        warn(f"a FITS table has both TIMEZERO and TIMEOFFS; {taken}. Keep one, with the whole offset")
    return zero if zero == offset else zero + offset


def _leaps(origin_mjd: Fraction, offset: Fraction, unit_s: int) -> tuple[float, ...]:
    """The values at which the days after each leap second begin, on a clock that counts 86,400 s a day."""
    rows = (row for row in erfa.leap_seconds.get() if (row["year"], row["month"]) > (1972, 1))
    days = (int(erfa.cal2jd(row["year"], row["month"], 1)[1]) for row in rows)
    return tuple(float((day - origin_mjd) * DAY / unit_s - offset) for day in days if day > origin_mjd)


def _skips_leap_seconds(table: "FitsTable", skipping: TimeAxis) -> bool:
    """Whether UTC stamps count 86,400 s a day, and not elapsed seconds. The dates tell, or else the mission."""
    start = _limit(table, "TSTART")
    stop = _limit(table, "TSTOP")
    latest = stop
    if latest is None:
        name = table.first_column("TIME", "STOP")
        latest = float(table.values(name).max(initial=0)) if name else start
    missed = int(np.searchsorted(skipping.leaps, latest or 0.0, side="right"))
    if not missed:
        return False
    counting = skipping._replace(leaps=())
    for value, end in ((start, "OBS"), (stop, "END")):
        date = _stated_time(table, end)
        if value is not None and date and _agrees(skipping, value, date) != _agrees(counting, value, date):
            return _agrees(skipping, value, date)
    mission = table.word("TELESCOP")
    if mission in _COUNTS_LEAP_SECONDS:
        return not _COUNTS_LEAP_SECONDS[mission]
    raise InputError(
        f"is UTC, and the times may or may not count the {missed} leap second(s) since MJDREF; give TSTART and, to"
        " the second, the DATE-OBS that it stands for, or convert the times to TT",
        place="TIMESYS",
    )


def _agrees(axis: TimeAxis, value: float, date: Epoch) -> bool:
    """Whether a value means this date, which may have been rounded or cut to the second."""
    return bool(-0.501 < axis.seconds(value, date) < 0.999)


def _limit(table: "FitsTable", key: str) -> float | None:
    """Read TSTART or TSTOP, which may be given in two parts."""
    if f"{key}I" in table:
        return float(table.number(f"{key}I") + table.number(f"{key}F"))
    return float(table.number(key)) if key in table else None


def _stated_time(table: "FitsTable", end: str) -> Epoch | None:
    """Read DATE-OBS or DATE-END, if it or its TIME- keyword gives the second."""
    date = table.word(f"DATE-{end}")
    stamp = date if ":" in date else f"{date}T{table.word(f'TIME-{end}')}"
    with contextlib.suppress(InputError):
        return Epoch.parse(stamp, "UTC") if stamp.count(":") == 2 else None
    return None
