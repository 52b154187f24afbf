"""The epoch lines of an SP3 file, including those whose writer rounded a field up to 60 or 24.

Laser-ranging centres' orbits have ``16 60`` for 17:00, and ``24 0`` for midnight. Some carry into the next field and
some do not, so such a line is read as whichever time the file's step leads to. Orekit's SP3Parser lists examples.
"""

import datetime
import re

from odkit.astro.time import Epoch
from odkit.errors import InputError

_FIELDS = r"\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d{0,2})(\.\d*)?"
_EPOCH_LINE = re.compile(r"\*" + _FIELDS, re.ASCII)
_FIRST_LINE = re.compile(r"#[A-D ]?[PV ]" + _FIELDS, re.ASCII)
_SECOND_LINE = re.compile(r"##\s*\d+\s+\d+\.\d*\s+(\d{1,6}\.\d*)", re.ASCII)
_ON_STEP = 0.01  # of the step


class EpochLines:
    """Reads the epoch lines of one file, in order. ``header`` are its first lines, in capitals."""

    def __init__(self, header: list[str], scale: str) -> None:
        self._scale = scale
        self._start = next(filter(None, map(_FIRST_LINE.match, header)), None)
        step = next(filter(None, map(_SECOND_LINE.match, header)), None)
        self._step_s = float(step[1]) if step else 0.0
        self._last: Epoch | None = None

    def read(self, line: str) -> Epoch:
        if not (fields := _EPOCH_LINE.fullmatch(line)):
            raise InputError(f"cannot read the time {line[:40]!r}; write it like *  2024  3  1 12  0  0.00000000")
        readings = _readings(fields, self._scale)
        self._last = readings[0] if len(readings) == 1 else self._choose(readings, line)
        return self._last

    def _choose(self, readings: list[Epoch], line: str) -> Epoch:
        """Pick the reading that falls on the file's step, or else the only one after the line before."""
        if self._last is None:
            expected = _readings(self._start, self._scale)[0] if self._start else readings[0]
            return min(readings, key=lambda reading: abs(reading - expected))
        later = [reading for reading in readings if reading - self._last > 0]
        expected = self._last + self._step_s
        on_step = [reading for reading in later if abs(reading - expected) <= _ON_STEP * self._step_s]
        chosen = on_step or later
        if len(chosen) != 1:
            raise InputError(f"{line[:40]!r} is no time of day, and does not follow from the one before; correct it")
        return chosen[0]


def _readings(fields: re.Match[str], scale: str) -> list[Epoch]:
    """Give the times that the fields may stand for. The first has every overflow carried into the next field."""
    year, month, day, hour, minute, second = (int(part or 0) for part in fields.groups()[:6])
    decimals = fields[7] or ""
    try:  # which also reads a true leap second
        return [Epoch.parse(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{decimals}", scale)]
    except InputError:
        if hour > 24 or minute > 60 or second > 60:
            raise
    date = datetime.datetime.fromisoformat(Epoch.parse(f"{year:04}-{month:02}-{day or 1:02}", "TT").iso(0))
    if day == 0:  # the last of the month before
        date -= datetime.timedelta(days=1)
    seconds = [3600 * hour + 60 * minute + second]
    for overflows, carry_s in ((second == 60, 60), (minute == 60, 3600), (hour == 24, 86_400)):
        if overflows:  # the writer may have carried it already
            seconds += [total - carry_s for total in seconds]
    stamps = ((date + datetime.timedelta(seconds=total)).isoformat() + decimals for total in seconds)
    return [Epoch.parse(stamp, scale) for stamp in stamps]
