"""SP3 precise orbits, versions a to d."""

import re
from array import array

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.astro.velocities import with_velocities
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.ccsds.metadata import reading
from odkit.io.orbits.frames import FileFrame, is_frame
from odkit.io.orbits.sp3_epochs import EpochLines
from odkit.io.text import PathLike, parse_number

FIRST_LINE = re.compile(r"(?m)^[ \t]*#[a-dA-D ]?[PVpv ]\s*\d{4}\s+\d+\s+\d+\s")

# Each system's scale, and the seconds that it runs behind that. Versions a and b leave "ccc", which means GPS.
_SCALES = dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "CCC"), ("GPS", 0)) | {
    "BDT": ("GPS", 14),
    "TAI": ("TAI", 0),
    "UTC": ("UTC", 0),
    "GLO": ("UTC", 0),  # "the GLONASS UTC time system", which as in RINEX is without Moscow's three hours
}
_TERRESTRIAL = re.compile(r"(IT|IG|SLR|DPO|WGS|GTR|PZ|CGC|BDC|ECF).*")
_RECORD = re.compile(
    r"[PV]\s?([A-Z]?\s?\d\d?)" + r"\s*([+-]?\d*\.\d{6}(?=\d+\.)|[+-]?\d*\.\d+)" * 3 + r"(?=$|[\s-]|\d+\.)", re.ASCII
)
_SATELLITE = re.compile(r"([A-Z]?)\s*(\d{1,3})", re.ASCII)
_MANEUVER_COLUMN = 78


def parse_sp3(text: str, path: PathLike, wanted: str | None = None) -> tuple[Epoch, Floats, Floats]:
    """An epoch, seconds from it and states about the Earth. Clocks and accuracies are not used."""
    with reading(path):
        lines = [line.strip() for line in text.upper().split("\n")]
        frame = _frame(lines, path)
        scale, behind_s = _scale(lines, path)
        satellite = _satellite(lines, wanted)
    records = _Records(satellite, EpochLines([line for line in lines if line.startswith("#")], scale), behind_s)
    for number, line in enumerate(lines, start=1):
        try:
            is_own = records.read(line)
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
        if is_own and line[_MANEUVER_COLUMN : _MANEUVER_COLUMN + 1] == "M":
            warn(f"{path}: line {number} marks a manoeuvre, so the step before it is interpolated poorly")
    if "EOF" not in lines:
        warn(f"{path}: has no EOF line, so it may be cut short")
    with reading(path):
        epoch, seconds, given = records.table()
        states = frame.to_icrf(given, epoch, seconds)
        if len(states) == 3:
            seconds, states = with_velocities(seconds, states, "earth", str(path))
        return epoch, seconds, states


class _Records:
    """Collects one satellite's position (P) and velocity (V) records, timed from the file's first epoch line."""

    def __init__(self, satellite: str, epoch_lines: EpochLines, behind_s: int) -> None:
        self._satellite = satellite
        self._epoch_lines = epoch_lines
        self._behind_s = behind_s
        self._epoch: Epoch | None = None
        self._now = 0.0
        self._times = {"P": array("d"), "V": array("d")}
        self._numbers = {"P": array("d"), "V": array("d")}

    def read(self, line: str) -> bool:
        """Take in the next line, and tell whether it is a record of this satellite."""
        if line.startswith("*"):
            time = self._epoch_lines.read(line) + self._behind_s
            self._epoch = self._epoch or time
            self._now = float(time - self._epoch)
        elif line.startswith(("P", "V")):
            if _name(line) == self._satellite:
                self._add(line)
                return True
        elif line and not line.startswith(("#", "+", "%", "/*", "EP", "EV", "EOF")):
            raise InputError(f"{line[:40]!r} is no line of an SP3 file; correct or remove it")
        return False

    def _add(self, line: str) -> None:
        record = _RECORD.match(line)
        if not record or self._epoch is None:
            raise InputError("this is no whole record of three numbers after a time; correct it")
        kind = line[0]
        times = self._times[kind]
        if kind == "P" and times and times[-1] == self._now:
            raise InputError("this position has no time of its own; add its line, which starts with *")
        times.append(self._now)
        self._numbers[kind].extend(map(parse_number, record.groups()[1:]))

    def table(self) -> tuple[Epoch, Floats, Floats]:
        """Give the epoch, seconds in order, and positions in SI, above their velocities if every one has its own."""
        positions = np.reshape(self._numbers["P"], (-1, 3)).T * 1e3
        velocities = np.reshape(self._numbers["V"], (-1, 3)).T / 10  # from dm/s
        usable = positions.any(axis=0)  # zeros stand for a value that is missing
        seconds, rows = np.unique(np.array(self._times["P"])[usable], return_index=True)
        if self._epoch is None or not seconds.size:
            raise InputError(f"holds no position of {self._satellite}; name a whole SP3 file")
        if np.median(np.linalg.norm(positions[:, usable], axis=0)) < 0.9 * BODIES["earth"].radius:
            raise InputError("the orbit lies inside the Earth; SP3 positions are geocentric, in km")
        has_velocities = self._times["V"] == self._times["P"] and velocities[:, usable].any(axis=0).all()
        states = np.vstack([positions, velocities]) if has_velocities else positions
        return self._epoch, seconds, states[:, usable][:, rows]


def _frame(lines: list[str], path: PathLike) -> FileFrame:
    first = next((line for line in lines if FIRST_LINE.match(line)), "")
    words = re.split(r"\.\d+\s+\d+", first, maxsplit=1)[-1].split()
    # The data used come before the frame, and either may be blank.
    name = next((word for word in words[1::-1] if is_frame(word) or _TERRESTRIAL.fullmatch(word)), None)
    if name is None:
        warn(f"{path}: its first line names no frame that odkit knows, so the ITRF is taken, as is usual in SP3")
    return FileFrame(name if name and is_frame(name) else "ITRF", "the frame", "earth")


def _scale(lines: list[str], path: PathLike) -> tuple[str, int]:
    """Give the scale of the file's times, and the seconds that they run behind it."""
    words = next((line for line in lines if line.startswith("%C")), "").split()
    name = words[3] if len(words) > 3 else "missing"
    if name not in _SCALES:
        known = "GPS, GLO, GAL, QZS, BDT, IRN, TAI or UTC"
        raise InputError(f"the time system in the first %c line is {name[:20]}; use {known}")
    if name == "GLO":
        warn(f"{path}: GLO time is taken for UTC. Some programs add Moscow's 3 hours; if so, take them off its times")
    return _SCALES[name]


def _name(line: str) -> str:
    """Give a record's satellite, as in ``G05``. Version a numbers the GPS satellites with no letter."""
    found = re.match(r".\s*([A-Z]?)\s?(\d\d?)", line, re.ASCII)
    return f"{found[1] or 'G'}{int(found[2]):02}" if found else line[1:4]


def _satellite(lines: list[str], wanted: str | None) -> str:
    """Pick the satellite that is wanted, or else the only one. A bare number is GPS's, or the only satellite's."""
    names = sorted({_name(start) for start in {line[:5] for line in lines if line.startswith("P")}})
    if not names:
        raise InputError("holds no positions; name a whole SP3 file")
    if wanted is None and len(names) == 1:
        return names[0]
    if asked := _SATELLITE.fullmatch((wanted or "").strip().upper()):
        system = asked[1] or (names[0][0] if len(names) == 1 else "G")
        if (name := f"{system}{int(asked[2]):02}") in names:
            return name
    if len(names) == 1:
        raise InputError(f"holds only {names[0]}, and not {wanted}; correct orbit.object, or name the file that has it")
    listed = ", ".join(names if len(names) <= 8 else [*names[:8], "..."])
    cause = f"holds {len(names)} satellites ({listed})"
    if wanted:
        cause += f", and not {wanted}"
    raise InputError(f"{cause}; name one in orbit.object, or keep only its lines")
