"""Exact epochs, and the time scales that they are written in.

An ``Epoch`` is a rational number of seconds, so decimal text loses nothing. Arrays of times are float seconds
from an epoch, in that epoch's scale, with a second array of fractions where nanoseconds matter.
"""

import bisect
import datetime
import functools
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from odkit.astro.constants import DAY
from odkit.errors import InputError

SCALES = ("UTC", "TAI", "GPS", "TT", "TDB")
J2000_MJD = Fraction("51544.5")
J2000_JD = 2_451_545.0

_MILLISECONDS_BEHIND = {"TDB": 0, "TT": 0, "TAI": 32_184, "UTC": 32_184, "GPS": 51_184}  # leap seconds aside
_J2000_MJD_SECONDS = int(J2000_MJD * DAY)
_MJD_ZERO = datetime.date(1858, 11, 17).toordinal()
_STAMP = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<day_of_year>\d{3}))"
    r"(?:(?:T|\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<decimals>\d{0,40}))?)?)?"
    r"\s*(?P<scale>[A-Z]{1,3}|\+00:?00)?",
    re.ASCII,
)


@functools.cache
def _leap_table() -> tuple[list[int], list[int]]:
    """The MJDs from which TAI − UTC holds each whole value, and those values."""
    rows = [row for row in erfa.leap_seconds.get() if row["year"] >= 1972]
    days = [datetime.date(row["year"], row["month"], 1).toordinal() - _MJD_ZERO for row in rows]
    return days, [int(row["tai_utc"]) for row in rows]


def tai_minus_utc(mjd: int) -> int:
    """Leap seconds in force on a UTC day. Future days keep the last announced value."""
    days, values = _leap_table()
    if mjd < days[0]:
        raise InputError("UTC before 1972 is not supported; give the time in TT or TAI")
    return values[bisect.bisect_right(days, mjd) - 1]


def _check_scale(scale: str) -> str:
    if scale.upper() not in SCALES:
        raise InputError(f"unknown time scale {scale!r}; use one of {', '.join(SCALES)}")
    return scale.upper()


@dataclass(frozen=True)
class Epoch:
    """An instant, held exactly. Adding seconds gives another, and the difference of two is in seconds.

    Make one with ``parse``, ``from_mjd`` or ``from_astropy``. Other scales than TT and TDB become TT when read.

    Args:
        seconds: exact seconds from 2000-01-01T12:00:00.
        scale: ``"TT"`` or ``"TDB"``.

    >>> import odkit
    >>> print(odkit.Epoch.parse("2024-03-01T00:00:00 UTC") + 0.5)
    2024-03-01T00:01:09.684 TT
    """

    seconds: Fraction
    scale: str

    @classmethod
    def parse(cls, text: str, scale: str | None = None) -> "Epoch":
        """Read an ISO 8601 calendar or day-of-year stamp. ``scale`` applies when the text names none."""
        match = _STAMP.fullmatch(text.strip().upper())
        if match is None:
            raise InputError(f"cannot read the time {text[:60]!r}; write it like 2024-03-01T12:00:00.5")
        named = "UTC" if match["scale"] in ("Z", "+00:00", "+0000") else match["scale"] or scale
        if named is None:
            raise InputError(f"the time {text!r} names no scale; end it with one of {', '.join(SCALES)}")
        named = _check_scale(named)
        day = _day_of(match, text)
        hour = int(match["hour"] or 0)
        minute = int(match["minute"] or 0)
        second = int(match["second"] or 0)
        decimals = match["decimals"] or ""
        ends_utc_day = named == "UTC" and hour == 23 and minute == 59
        leap = tai_minus_utc(day + 1) - tai_minus_utc(day) if ends_utc_day else 0
        if hour > 23 or minute > 59 or second >= 60 + leap:
            raise InputError(f"{text!r} is not a time of that day in {named}; only a UTC leap second reads 23:59:60")
        per_second = 10 ** len(decimals)
        ticks = (3600 * hour + 60 * minute + second) * per_second + int(decimals or 0)
        return cls._from_day(day, ticks, per_second, named)

    @classmethod
    def from_mjd(cls, mjd: Fraction | str | int, scale: str) -> "Epoch":
        """Read a modified Julian date. A UTC day's fraction counts 86,400 s, as pulsar timing software has it."""
        numerator, denominator = Fraction(mjd).as_integer_ratio()
        day, rest = divmod(numerator, denominator)
        return cls._from_day(day, rest * DAY, denominator, _check_scale(scale))

    @classmethod
    def from_astropy(cls, time: Any) -> "Epoch":
        if time.scale == "utc":  # astropy's own conversion may try to download a table of leap seconds
            tai = erfa.ufunc.utctai(time.jd1, time.jd2)[:2]
            time = type(time)(*tai, format="jd", scale="tai")
        time = time if time.scale in ("tt", "tdb") else time.tt
        days = Fraction(float(time.jd1)) - Fraction(J2000_JD) + Fraction(float(time.jd2))
        return cls(days * DAY, time.scale.upper())

    @classmethod
    def _from_day(cls, day: int, ticks: int, per_second: int, scale: str) -> "Epoch":
        """Make the epoch ``ticks / per_second`` seconds into an MJD, summing in integers, since Fractions are slow."""
        midnight = day * DAY - _J2000_MJD_SECONDS + (tai_minus_utc(day) if scale == "UTC" else 0)
        milliseconds = 1000 * midnight + _MILLISECONDS_BEHIND[scale]
        seconds = Fraction(milliseconds * per_second + 1000 * ticks, 1000 * per_second)
        return cls(seconds, "TDB" if scale == "TDB" else "TT")

    @property
    def mjd(self) -> Fraction:
        return J2000_MJD + self.seconds / DAY

    def to(self, scale: str) -> "Epoch":
        """The same instant at the geocentre, in TT or TDB."""
        if scale == self.scale:
            return self
        offset = Fraction(float(tdb_minus_tt(self, 0.0)))
        return Epoch(self.seconds + {"TDB": offset, "TT": -offset}[scale], scale)

    def __add__(self, seconds: Fraction | float) -> "Epoch":
        return Epoch(self.seconds + Fraction(seconds), self.scale)

    def __sub__(self, other: "Epoch") -> Fraction:
        """Seconds since ``other``, counted in the scale of ``other``."""
        return self.to(other.scale).seconds - other.seconds

    def julian_date(self, seconds: ArrayLike = 0.0) -> tuple[float, NDArray[np.float64]]:
        """Two-part Julian dates of ``seconds`` after this epoch, in its scale."""
        days, rest = divmod(self.seconds, DAY)
        return J2000_JD + days, (float(rest) + np.asarray(seconds, dtype=float)) / DAY

    def iso(self, digits: int = 9) -> str:
        """The calendar stamp in this epoch's scale, without the scale's name."""
        whole, part = divmod(round((self.seconds + DAY // 2) * 10**digits), 10**digits)
        stamp = (datetime.datetime(2000, 1, 1) + datetime.timedelta(seconds=whole)).isoformat()
        return f"{stamp}.{part:0{digits}d}" if digits else stamp

    def isos(self, seconds: ArrayLike) -> NDArray[np.str_]:
        """The stamps of many times after this epoch, to a nanosecond."""
        whole, part = divmod(self.seconds + DAY // 2, 1)
        more, rest = np.divmod(np.asarray(seconds, dtype=float), 1.0)
        carry, nanoseconds = np.divmod(np.rint((rest + float(part)) * 1e9).astype(np.int64), 10**9)
        stamps = np.datetime64("2000-01-01", "s") + (whole + more.astype(np.int64) + carry)
        parts = zip(stamps.astype(str).tolist(), nanoseconds.tolist(), strict=True)
        return np.array([f"{stamp}.{tail:09d}" for stamp, tail in parts], dtype=str)

    def __str__(self) -> str:
        return f"{self.iso().rstrip('0').rstrip('.')} {self.scale}"


def _day_of(match: re.Match[str], text: str) -> int:
    """Give the MJD of a stamp's calendar date or day of the year."""
    year = int(match["year"])
    if not 1 < year < 9999:  # so that a change of scale never leaves the calendar
        raise InputError(f"the year of {text!r} is out of range; correct it")
    try:
        if match["day_of_year"] is None:
            return datetime.date(year, int(match["month"]), int(match["day"])).toordinal() - _MJD_ZERO
        date = datetime.date(year, 1, 1) + datetime.timedelta(days=int(match["day_of_year"]) - 1)
        if date.year == year:
            return date.toordinal() - _MJD_ZERO
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text!r} is not a date of the calendar; write year-month-day or year-day")


def tdb_minus_tt(epoch: Epoch, seconds: ArrayLike) -> NDArray[np.float64]:
    """TDB − TT at the geocentre (Fairhead and Bretagnon's series), ``seconds`` after ``epoch``."""
    times = np.asarray(seconds, dtype=float)
    knots = int(np.ptp(times) / 3600) + 2 if times.size > 64 else times.size
    if knots < times.size:
        # The series takes 10 µs a point; between hourly knots a line is good to 0.2 ns.
        grid = np.linspace(times.min(), times.max(), knots)
        return np.interp(times, grid, erfa.dtdb(*epoch.julian_date(grid), 0.0, 0.0, 0.0, 0.0))
    return np.asarray(erfa.dtdb(*epoch.julian_date(times), 0.0, 0.0, 0.0, 0.0))


def split_seconds(values: list[Fraction]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Exact seconds as the nearest floats and what those leave over."""
    nearest = [float(value) for value in values]
    rest = [float(value - Fraction(near)) for value, near in zip(values, nearest, strict=True)]
    return np.array(nearest), np.array(rest)
