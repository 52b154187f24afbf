"""CCSDS 502.0 orbit ephemeris messages (OEM)."""

import math
import re
from array import array

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import Segment
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory, rebased
from odkit.errors import InputError, warn
from odkit.io.ccsds.metadata import HEADER_KEYS, METADATA_KEYS, KeyBlock, reading
from odkit.io.ccsds.syntax import ROW, Entry, entries
from odkit.io.orbits.frames import body_for, moved, warn_of_unplaced_planet
from odkit.io.orbits.object_names import is_named, require_object
from odkit.io.text import PathLike

_USEABLE = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
_KEYS = (*METADATA_KEYS, "START_TIME", "STOP_TIME", *_USEABLE, "INTERPOLATION", "INTERPOLATION_DEGREE")
_USUAL_STAMP = re.compile(r"([\d-]{8,10})T([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d*)?)Z?", re.ASCII)


class _Part:
    """One segment as it is read. Its times count from its first row."""

    epoch: Epoch

    def __init__(self, number: int) -> None:
        self.number = number
        self.metadata = KeyBlock(_KEYS)
        self.seconds = array("d")
        self.numbers = array("d")  # six for each row, in km and km/s
        self.covariance_entries = list[Entry]()
        self._midnights: dict[str, tuple[int, float]] = {}  # by date: whole seconds from the epoch, and the fraction

    def add_row(self, entry: Entry) -> None:
        """Read a time and a state. An acceleration may follow, and is only checked."""
        stamp, *cells = entry.value.split()
        if cells and ":" in cells[0]:
            stamp += "T" + cells.pop(0)
        if len(cells) not in (6, 9):
            raise entry.refused(f"a row has a time and 6 or 9 numbers parted by spaces, not {len(cells)}; correct it")
        try:
            numbers = list(map(float, cells))
        except ValueError:
            numbers = [math.nan]
        if not math.isfinite(sum(numbers)) or "_" in entry.value:  # the slower reader knows 1D3, and names a fault
            numbers = [Entry("the row", cell.replace("[", "("), entry.line).number() for cell in cells]
        self.numbers.extend(numbers[:6])
        if not self.seconds:
            self.epoch = self._time(stamp, entry)
        self.seconds.append(self._seconds(stamp, entry))

    def _seconds(self, stamp: str, row: Entry) -> float:
        """Give a stamp's seconds from the first row. Exact parsing is ten times slower, so most use it for the date."""
        usual = _USUAL_STAMP.fullmatch(stamp)
        if not usual:
            return float(self._time(stamp, row) - self.epoch)
        date, hour, minute, second = usual.groups()
        if date not in self._midnights:
            whole, rest = divmod(self._time(date, row) - self.epoch, 1)
            self._midnights[date] = whole, float(rest)
        midnight, fraction = self._midnights[date]
        return midnight + 3600 * int(hour) + 60 * int(minute) + (float(second) + fraction)

    def metadata_seconds(self, key: str, epoch: Epoch, default: float) -> float:
        """Give the time under a key, in seconds from ``epoch``."""
        if key not in self.metadata:
            return default
        return float(self.metadata.time(self.metadata[key]) - epoch)

    def _time(self, stamp: str, row: Entry) -> Epoch:
        return self.metadata.time(row._replace(value=stamp))

    def segment(self, epoch: Epoch, center: str, ephemeris: Ephemeris | None) -> Segment:
        """Give the rows in SI and ICRF axes, about ``center`` and timed from ``epoch``."""
        metadata = self.metadata
        seconds = rebased(np.array(self.seconds), self.epoch, epoch)
        with np.errstate(over="ignore"):
            given = np.frombuffer(self.numbers).reshape(-1, 6).T * 1e3
        states = metadata.frame(metadata["REF_FRAME"]).to_icrf(given, epoch, seconds)
        warn_of_unplaced_planet(metadata.center, "CENTER_NAME", ephemeris)
        start = self.metadata_seconds("USEABLE_START_TIME", epoch, -math.inf)
        stop = self.metadata_seconds("USEABLE_STOP_TIME", epoch, math.inf)
        return Segment(seconds, moved(states, metadata.center, center, epoch, seconds, ephemeris), start, stop)


def parse_oem(text: str, path: PathLike, wanted: str | None = None, ephemeris: Ephemeris | None = None) -> Trajectory:
    """Every segment of an ephemeris, about the first one's centre. Accelerations and covariances are not used."""
    with reading(path):
        parts = _parts(text)
        chosen = _of_one_object(parts, wanted, path)
    segments = []
    for part in chosen:
        part.metadata.ephemeris = ephemeris
        with reading(path, f"segment {part.number}"):
            if not part.seconds:
                raise InputError("it holds no states; add rows or remove it")
            epoch = chosen[0].epoch
            center = body_for(chosen[0].metadata.center)
            segments.append(part.segment(epoch, center, ephemeris))
    ends_within_line = text[-1].isdigit()
    if chosen[-1] is parts[-1] and ends_within_line:
        with reading(path):
            if parts[-1].metadata_seconds("STOP_TIME", epoch, -math.inf) > segments[-1].seconds.max() + 1:
                warn(f"{path}: ends within a line and before its STOP_TIME, so its last number may be cut short")
    return Trajectory(epoch, center, segments, str(path), ephemeris).checked()


def covariance_entries(text: str, path: PathLike, wanted: str | None) -> list[tuple[KeyBlock, list[Entry]]]:
    """For each segment of one object, its metadata and the entries of its covariances."""
    parts = _of_one_object(_parts(text, keeps_covariances=True), wanted, path)
    return [(part.metadata, part.covariance_entries) for part in parts]


def _parts(text: str, keeps_covariances: bool = False) -> list[_Part]:
    """Sort a message's entries into its segments. The header is only checked."""
    parts: list[_Part] = []
    header = KeyBlock(HEADER_KEYS)
    within = "header"
    for entry in entries(text, "OEM"):
        key = entry.key
        if key == ROW and within == "rows":
            parts[-1].add_row(entry)
        elif within == "covariance":
            if key == "META_START" or (key == ROW and ":" in entry.value):
                raise entry.refused("the covariances before this line do not end; add COVARIANCE_STOP")
            if key == "COVARIANCE_STOP":
                within = "rows"
            elif keeps_covariances:
                parts[-1].covariance_entries.append(entry)
        elif within == "metadata":
            if key == "META_STOP":
                within = "rows"
            else:
                parts[-1].metadata.add(entry._replace(key=key.replace("USABLE", "USEABLE")))
        elif key == "META_START":
            parts.append(_Part(len(parts) + 1))
            within = "metadata"
        elif key == "COVARIANCE_START" and within == "rows":
            within = "covariance"
        elif key.startswith("CCSDS_"):  # messages may have been joined end to end
            header = KeyBlock(HEADER_KEYS)
            within = "header"
        elif within == "header":
            header.add(entry)
        else:
            raise entry.refused(f"{key[:40]} is among the rows; put it between META_START and META_STOP, or remove it")
    if not parts:
        raise InputError("holds no segment; add META_START, its keys, META_STOP and the rows")
    return parts


def _of_one_object(parts: list[_Part], wanted: str | None, path: PathLike) -> list[_Part]:
    """Pick one object's segments. Some writers number theirs in OBJECT_NAME, so a shared OBJECT_ID is enough."""
    labels = [(part.metadata.word("OBJECT_NAME"), part.metadata.word("OBJECT_ID", "UNKNOWN")) for part in parts]
    identities = {identity for _, identity in labels}
    if len(set(labels)) == 1 or (len(identities) == 1 and identities != {"UNKNOWN"}):
        require_object(wanted, [name for label in labels for name in label], path)
        return parts
    matching = {label for label in set(labels) if wanted and is_named(wanted, label)}
    exact = {label for label in matching if wanted and wanted.upper() in label}
    if exact or len(matching) == 1:
        return [part for part, label in zip(parts, labels, strict=True) if label in (exact or matching)]
    names = ", ".join(list(dict.fromkeys(f"{name[:30]} ({identity[:30]})" for name, identity in labels))[:6])
    raise InputError(f"its segments describe different objects, {names}; keep one's, or name it in orbit.object")
