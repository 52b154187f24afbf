"""The solar and magnetic indices that the model takes, and how they are drawn from a record of space weather.

Days are counted as ``datetime.date.toordinal`` counts them. An *interval* is one of the eight three-hour parts of a UTC
day, numbered from the start of day zero.
"""

import datetime
import math
import statistics
from typing import NamedTuple

from odkit.dynamics.msis.solar_flux import FluxRecord
from odkit.errors import InputError, warn

INTERVALS_A_DAY = 8
FORECAST_AP = 15.0  # where a file gives none
_HISTORY = 19  # earlier intervals that the model looks back on: 57 hours


class Indices(NamedTuple):
    """Fluxes at 10.7 cm are as observed at the Earth, in solar flux units.

    ``ap_history`` holds the three-hourly Ap now, and 3, 6 and 9 hours ago, then its means over 12 to 33 and 36 to
    57 hours ago. Without it the model uses ``daily_ap``, with coefficients that were fitted for that.
    """

    flux: float  # of the day before
    mean_flux: float  # over the 81 days about this one
    daily_ap: float
    ap_history: tuple[float, ...] | None = None

    def during(self, intervals: range) -> list["Indices"]:
        """Steady indices are the same in every interval."""
        return [self] * len(intervals)


class WeatherRow(NamedTuple):
    """What a file says of one day, or of each day of a month. A value that it lacks is NaN."""

    line: int
    flux: float
    mean_flux: float
    daily_ap: float
    ap: tuple[float, ...]  # of the eight intervals
    forecast: bool


class WeatherRecord(NamedTuple):
    """A space-weather file. ``months`` are by their first days, and serve after the last of ``days``."""

    source: str
    days: dict[int, WeatherRow]
    months: dict[int, WeatherRow]

    def during(self, intervals: range) -> list[Indices]:
        """The indices of each interval. A missing day is refused, and whatever is mended or assumed draws a warning."""
        days = _NeededDays(self, intervals)
        indices = [days.indices(interval) for interval in intervals]
        for remark in days.remarks.values():
            warn(f"{self.source}: {remark}")
        return indices


class _NeededDays:
    """The days of a record that some intervals need. ``remarks`` keeps the first warning of each kind."""

    def __init__(self, record: WeatherRecord, intervals: range) -> None:
        self.record = record
        self.remarks: dict[object, str] = {}
        self._last_daily = max(record.days, default=0)
        self._needed = range((intervals[0] - _HISTORY) // INTERVALS_A_DAY, intervals[-1] // INTERVALS_A_DAY + 1)
        self._rows = {day: self._row(day) for day in self._needed}
        self._ap = [ap for day in self._needed for ap in self._three_hourly_ap(day)]
        self._flux = FluxRecord({day: row.flux for day, row in record.days.items() if math.isfinite(row.flux)})
        flown = range(intervals[0] // INTERVALS_A_DAY, self._needed.stop)
        self._fluxes = {day: (self._daily_flux(day - 1), self._mean_flux(day)) for day in flown}

    def indices(self, interval: int) -> Indices:
        """A day with no three-hourly values, or a history that only repeats the daily Ap, gives the daily Ap alone."""
        day = interval // INTERVALS_A_DAY
        now = interval - self._needed.start * INTERVALS_A_DAY
        past = self._ap[now - _HISTORY : now + 1][::-1]
        daily_ap = self._daily_ap(day)
        if not _known(self._rows[day].ap) or set(past) == {daily_ap}:
            return Indices(*self._fluxes[day], daily_ap)
        history = (*past[:4], statistics.fmean(past[4:12]), statistics.fmean(past[12:]))
        return Indices(*self._fluxes[day], daily_ap, history)

    def _row(self, day: int) -> WeatherRow:
        if row := self.record.days.get(day):
            if row.forecast:
                self.remarks.setdefault("forecast", f"from {_date(day)} the indices are a forecast")
            return row
        # A daily forecast ends in mid-month, and the monthly one starts with the next month.
        this_month = _date(day).replace(day=1)
        next_month = (this_month + datetime.timedelta(31)).replace(day=1)
        row = self.record.months.get(this_month.toordinal()) or self.record.months.get(next_month.toordinal())
        if row is None or day < self._last_daily:
            needed = f"{_date(self._needed[0])} to {_date(self._needed[-1])}"
            cause = f"has no row for {_date(day)}, and the flight needs {needed}, with the 57 hours of Ap before it"
            raise InputError(f"{cause}; name a fuller file from CelesTrak, or give f107 and ap", self.record.source)
        self.remarks.setdefault("monthly", f"from {_date(day)} there is only a monthly forecast")
        return row

    def _daily_ap(self, day: int) -> float:
        row = self._rows[day]
        if math.isfinite(row.daily_ap):
            return row.daily_ap
        if known := _known(row.ap):
            return statistics.fmean(known)
        remark = (
            f"line {row.line}: Ap is taken as {FORECAST_AP:g} on the days that have none, the first being {_date(day)}"
        )
        self.remarks.setdefault("no Ap", remark)
        return FORECAST_AP

    def _three_hourly_ap(self, day: int) -> list[float]:
        row = self._rows[day]
        if 0 < len(_known(row.ap)) < INTERVALS_A_DAY:
            remark = f"line {row.line}: a missing three-hourly Ap is taken as its day's mean, first on {_date(day)}"
            self.remarks.setdefault("part of Ap", remark)
        daily_ap = self._daily_ap(day)
        return [ap if math.isfinite(ap) else daily_ap for ap in row.ap]

    def _daily_flux(self, day: int) -> float:
        row = self._rows[day]
        flux = self._flux.mended(day) if day in self.record.days else row.flux
        if math.isnan(flux):
            cause = f"has no usable F10.7 for {_date(day)}, or near enough to stand for it; fill it in"
            raise InputError(cause, self.record.source, f"line {row.line}")
        reading = f"line {row.line}: the F10.7 of {row.flux:g} on {_date(day)}"
        if math.isnan(row.flux):
            remark = f"line {row.line}: a missing F10.7 is taken from the days about it, first on {_date(day)}"
            self.remarks.setdefault("no flux", remark)
        elif self._flux.is_burst(day):
            self.remarks[day] = f"{reading} is taken for a radio burst, and {flux:.1f} from the days about it is used"
        elif day in self.record.days and self._flux.is_suspect(day):
            self.remarks[day] = f"{reading} is used, but stands out as a radio burst would; if it was one, blank it"
        return flux

    def _mean_flux(self, day: int) -> float:
        """The file's 81-day mean, less any bursts that its own daily values show to be in it."""
        row = self._rows[day]
        if math.isnan(row.mean_flux):
            mean = self._flux.mended_mean(day)
            if math.isnan(mean):
                cause = f"has no 81-day mean of F10.7 for {_date(day)}, nor the 40 days on each side"
                raise InputError(f"{cause}; fill in F10.7_OBS_CENTER81", self.record.source, f"line {row.line}")
            return mean
        excess = self._flux.excess_in_mean(day)
        if not excess:
            return row.mean_flux
        burst = max(self._flux.bursts_near(day), key=self._flux.readings.__getitem__)
        subject = f"the radio burst of {_date(burst)}"
        mean = self._flux.mended_mean(day)
        if math.isnan(mean):
            remark = f"{subject} may add {excess:.1f} to the 81-day mean of F10.7"
            self.remarks.setdefault(
                subject, f"{remark}; to have that taken out, give the 40 days on each side of the flight"
            )
        elif row.mean_flux - mean > excess / 2:
            self.remarks.setdefault(
                subject, f"{subject} adds {excess:.1f} to the 81-day mean of F10.7, which is taken out"
            )
            return row.mean_flux - excess
        return row.mean_flux


def _known(values: tuple[float, ...]) -> list[float]:
    return [value for value in values if math.isfinite(value)]


def _date(day: int) -> datetime.date:
    return datetime.date.fromordinal(day)
