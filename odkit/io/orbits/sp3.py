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
from odkit.io.orbits.frames import Frame, is_frame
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
    epoch_lines = EpochLines([line for line in lines if line.startswith("#")], scale)
    epoch, now, times, numbers = None, 0.0, array("d"), {"P": array("d"), "V": array("d")}
    moving, number = array("d"), 0
    try:
        for number, line in enumerate(lines, start=1):
            if line.startswith("*"):
                time = epoch_lines.read(line) + behind_s
                epoch = epoch or time
                now = float(time - epoch)
            elif line.startswith(("P", "V")):
                if _name(line) != satellite:
                    continue
                if not (record := _RECORD.match(line)) or epoch is None:
                    raise InputError("this is no whole record of three numbers after a time; correct it")
                (times if line[0] == "P" else moving).append(now)
                if len(times) > 1 and times[-1] == times[-2]:
                    raise InputError("this position has no time of its own; add its line, which starts with *")
                numbers[line[0]].extend(map(parse_number, record.groups()[1:]))
                if line[_MANEUVER_COLUMN : _MANEUVER_COLUMN + 1] == "M":
                    warn(f"{path}: line {number} marks a manoeuvre, so the step before it is interpolated poorly")
            elif line and not line.startswith(("#", "+", "%", "/*", "EP", "EV", "EOF")):
                raise InputError(f"{line[:40]!r} is no line of an SP3 file; correct or remove it")
    except InputError as error:
        raise InputError(error.cause, path, f"line {number}") from None
    if "EOF" not in lines:
        warn(f"{path}: has no EOF line, so it may be cut short")
    with reading(path):
        states = np.reshape(numbers["P"], (-1, 3)).T * 1e3
        velocities = np.reshape(numbers["V"], (-1, 3)).T / 10
        usable = states.any(axis=0)  # zeros stand for a value that is missing
        if moving == times and velocities[:, usable].any(axis=0).all():
            states = np.vstack([states, velocities])
        seconds, rows = np.unique(np.array(times)[usable], return_index=True)
        if epoch is None or not seconds.size:
            raise InputError(f"holds no position of {satellite}; name a whole SP3 file")
        if np.median(np.linalg.norm(states[:3, usable], axis=0)) < 0.9 * BODIES["earth"].radius:
            raise InputError("the orbit lies inside the Earth; SP3 positions are geocentric, in km")
        states = frame.to_icrf(states[:, usable][:, rows], epoch, seconds)
        if len(states) == 3:
            seconds, states = with_velocities(seconds, states, "earth", str(path))
        return epoch, seconds, states


def _frame(lines: list[str], path: PathLike) -> Frame:
    first = next((line for line in lines if FIRST_LINE.match(line)), "")
    words = re.split(r"\.\d+\s+\d+", first, maxsplit=1)[-1].split()
    # The data used come before the frame, and either may be blank.
    name = next((word for word in words[1::-1] if is_frame(word) or _TERRESTRIAL.fullmatch(word)), None)
    if name is None:
        warn(f"{path}: its first line names no frame that odkit knows, so the ITRF is taken, as is usual in SP3")
    return Frame(name if name and is_frame(name) else "ITRF", "the frame", "earth")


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
    """Version a numbers the GPS satellites with no letter."""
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
    held = f"holds {len(names)} satellites ({', '.join(names[:8])}{', ...' * (len(names) > 8)})"
    raise InputError(
        f"{held}{f', and not {wanted}' if wanted else ''}; name one in orbit.object, or keep only its lines"
    )
