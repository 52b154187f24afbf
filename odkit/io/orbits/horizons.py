"""Vector tables of JPL Horizons: with commas or without, labelled or not, or wrapped in the JSON of its API."""

import json
import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import AU, DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.astro.velocities import with_velocities
from odkit.errors import InputError
from odkit.io.ccsds.metadata import reading
from odkit.io.orbits.frames import FileFrame, body_for, center_named, moved, warn_of_unplaced_planet
from odkit.io.orbits.object_names import require_object
from odkit.io.text import PathLike, parse_number

_UNITS = {"KM-S": (1e3, 1.0), "KM-D": (1e3, DAY), "AU-D": (AU, DAY)}
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC", "UTC": "UTC"}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_AXES = ["X", "Y", "Z", "VX", "VY", "VZ"]
_TIME = re.compile(
    r"(?:(?P<day>\d{7}\.\d{1,20})(?![\dE])\s*[,=]?\s*)?"
    r"(?:A\.D\.\s+(?P<year>\d{4})-(?P<month>[A-Z]{3})-(?P<rest>\d\d\s+\d\d:\d\d(?::\d\d\.?\d*)?)\s*(?P<scale>[A-Z]{2,3}\b)?)?",
    re.ASCII,
)
_LABEL = re.compile(r"\b([A-Z][A-Z_-]{0,9})\s*=\s*([^\s,]+)")
_OBSERVER_TABLE = re.compile(r"R\.A\._|ATMOS REFRACTION|^[ \t]*DATE__+(\(|JD)", re.MULTILINE)
_AGREEMENT_S = 1e-3  # between a row's Julian day and a calendar date that has decimals


class _Record(NamedTuple):
    """One row of the table, whose numbers may run on over several lines."""

    line: int
    stamp: re.Match[str]
    texts: list[str]  # of each line, after the time


def parse_horizons(
    text: str, path: PathLike, wanted: str | None = None, ephemeris: Ephemeris | None = None
) -> Trajectory:
    """Read a table of vectors, which must be that of the object ``wanted`` if one is named."""
    with reading(path):
        head, _, rest = _unwrapped(text).upper().partition("$$SOE")
        table, ended, tail = rest.partition("$$EOE")
        if not ended or "$$SOE" in rest:
            raise InputError("must hold one table, from $$SOE to $$EOE; save the whole of one Horizons output")
        _require_vectors(head)
        require_object(wanted, _target_names(head), path)
        center = _center(head, ephemeris)
        warn_of_unplaced_planet(center, "the centre", ephemeris)
        frame = _frame(head, tail)
        metres, unit_s = _units(head)
        scale, columns = _columns(head)
        records = _records(table, head.count("\n") + 1)
        if not records:
            raise InputError("the table has no rows; ask Horizons for dates that it covers")
        if re.search(r"OUTPUT FORMAT\s*:\s*0?[56]\b", head):
            raise InputError("the table holds no positions; ask Horizons for state vectors (VEC_TABLE = 2)")
        epochs, rows = _times_and_rows(records, scale, columns, path)
        epoch = epochs[0]
        seconds = np.array([float(time - epoch) for time in epochs])
        with np.errstate(over="ignore"):
            given = np.transpose(rows) * metres
            given[3:] /= unit_s
        states = FileFrame(frame, "the frame", center).to_icrf(given, epoch, seconds)
        if len(states) == 3:
            if ephemeris and center in [body.name for body in ephemeris.minor]:
                raise InputError(f"about {center} it needs velocities too; ask for state vectors (VEC_TABLE = 2)")
            seconds, first = np.unique(seconds, return_index=True)
            seconds, states = with_velocities(seconds, states[:, first], body_for(center), str(path))
        states = moved(states, center, body_for(center), epoch, seconds, ephemeris)
    return Trajectory.from_states(epoch, body_for(center), seconds, states, str(path), ephemeris).checked()


def _times_and_rows(
    records: list[_Record], scale: str, columns: list[str] | None, path: PathLike
) -> tuple[list[Epoch], list[list[float]]]:
    """Read each record's time, and its three or six numbers in the table's units."""
    epochs = []
    rows = []
    for record in records:
        with reading(path, f"line {record.line}"):
            epochs.append(_time(record.stamp, scale))
            rows.append(_state(" ".join(record.texts), columns))
            if len(rows[-1]) != len(rows[0]):
                raise InputError("this row and the first differ in length; save the table again")
    return epochs, rows


def _unwrapped(text: str) -> str:
    """Take the table out of a JSON reply of the API, if that is what the text is."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return str(json.loads(text)["result"])
    except (ValueError, KeyError, RecursionError):
        raise InputError("is JSON without a Horizons result; ask for format=text") from None


def _value(head: str, key: str, default: str | None = None) -> str:
    """Give the value of the header's line ``key: value``, where ``key`` is a regular expression."""
    values = {" ".join(value.split()) for value in re.findall(rf"(?m)^[ \t]*{key}\s*:([^{{\n]*)", head)}
    if len(values) > 1 or (not values and default is None):
        name = key.replace(r"\s+", " ").capitalize()
        raise InputError(f"needs one line '{name}: ...'; save the table with its whole header")
    return values.pop() if values else str(default)


def _require_vectors(head: str) -> None:
    """Refuse observer tables, whatever their columns, and tables of elements or of corrected vectors."""
    kind = _value(head, r"OUTPUT\s+TYPE", "GEOMETRIC CARTESIAN")
    if _OBSERVER_TABLE.search(head) or not kind.startswith("GEOMETRIC CARTESIAN"):
        raise InputError("is not a table of geometric vectors; ask Horizons for EPHEM_TYPE = VECTORS, VEC_CORR = NONE")


def _target_names(head: str) -> list[str]:
    """Give the target's name, and a small body's number and name apart, as in ``433 EROS (A898 PA)``."""
    name = _value(head, r"TARGET\s+BODY\s+NAME", "").replace("(SPACECRAFT)", "")
    numbered = re.match(r"(\d+) ([A-Z]{3}[^(]*)", name)
    return [name, *(numbered.groups() if numbered else ())]


def _center(head: str, ephemeris: Ephemeris | None) -> str:
    if (site := _value(head, r"CENTER-SITE\s+NAME", "BODY CENTER")) not in ("BODY CENTER", "GEOCENTRIC", "BODYCENTRIC"):
        raise InputError(f"the vectors start at the site {site[:40]}; ask for a body's centre, such as 500@399")
    name = _value(head, r"CENTER\s+BODY\s+NAME")
    code = re.search(r"\((-?\d+)\)", name)
    return center_named(code[1] if code else name, "the centre", ephemeris)


def _frame(head: str, tail: str) -> str:
    """Name the axes. Until 2021 the plane had a line of its own; the oldest tables give it only in their notes."""
    frame = _value(head, r"REFERENCE\s+FRAME", "")
    plane = _value(head, r"COORDINATE\s+SYSTE?M", "")
    if not plane and frame == "ICRF/J2000.0" and "ECLIPTIC" in tail:
        plane = "ECLIPTIC"
    if frame == "ECLIPTIC OF J2000.0" or (frame in ("ICRF", "ICRF/J2000.0") and plane.startswith("ECLIPTIC")):
        return "ECLIPJ2000"
    if frame in ("ICRF", "ICRF/J2000.0") and (not plane or plane.startswith("EARTH MEAN EQUATOR AND EQUINOX OF REF")):
        return "ICRF"
    named = f"{frame} {plane}".strip()[:70] or "not named by a line 'Reference frame: ...'"
    raise InputError(f"the frame is {named}; ask Horizons for the ICRF, or for the ecliptic of J2000")


def _units(head: str) -> tuple[float, float]:
    if (units := _value(head, r"OUTPUT\s+UNITS")) not in _UNITS:
        raise InputError(f"the output units are {units[:40]}; ask Horizons for vectors in {', '.join(_UNITS)}")
    return _UNITS[units]


def _columns(head: str) -> tuple[str, list[str] | None]:
    """The time scale, and the names of the numbers after the time, from the caption above the table."""
    caption = head.rstrip("* \t\n").rpartition("***")[2][-2000:]
    named = re.search(r"\bJD(TDB|CT|TT|UTC?)\b|CALENDAR\s+DATE\s*\((\w+)\s*\)", caption)
    start = re.search(r"START\s+TIME\s*:.*\d\s+([A-Z]+)(\S*)", head)
    scale, time_zone = start.groups() if start else ("TDB", "")
    if named:
        scale = named[1] or named[2]
    if scale not in _SCALES or time_zone:
        raise InputError("the times are not in TDB, TT or UT, or have a time zone; ask Horizons for TDB")
    names = re.findall(r"[A-Z][A-Z_-]*", re.sub(r"\bJD\w+|CALENDAR\s+DATE\s*\(\w+\s*\)", "", caption)) if named else []
    return _SCALES[scale], names if "X" in names else None


def _records(table: str, first_line: int) -> list[_Record]:
    """Cut the table into rows, each of which starts with a time."""
    records: list[_Record] = []
    for number, whole in enumerate(table.split("\n"), start=first_line):
        line = whole.partition("#")[0].strip()
        stamp = _TIME.match(line)
        if stamp and stamp[0]:
            records.append(_Record(number, stamp, [line[stamp.end() :]]))
        elif records:
            records[-1].texts.append(line)
        elif line:
            raise InputError(f"{line[:40]!r} does not start with a date; correct it", place=f"line {number}")
    return records


def _time(stamp: re.Match[str], scale: str) -> Epoch:
    """Read a row's time. The calendar date is exact for round steps, where the Julian day is rounded to 86 µs."""
    scale = _SCALES.get(stamp["scale"], scale)
    julian = Epoch.from_mjd(Fraction(stamp["day"]) - Fraction("2400000.5"), scale) if stamp["day"] else None
    if julian and not 0 < julian.mjd < 200_000:
        raise InputError("the Julian day is out of range; correct it")
    if not stamp["year"]:
        assert julian is not None
        return julian
    month = _MONTHS.index(stamp["month"]) + 1 if stamp["month"] in _MONTHS else 0
    calendar = Epoch.parse(f"{stamp['year']}-{month:02}-{stamp['rest']}", scale)
    if julian is None:
        return calendar
    apart_s = abs(float(calendar - julian))
    if apart_s < 1e-4:
        return calendar
    if apart_s > (_AGREEMENT_S if "." in stamp["rest"] else 60):
        raise InputError("the Julian day and the calendar date disagree; save the table again, unrounded")
    return julian


def _state(cells: str, columns: list[str] | None) -> list[float]:
    """Read a row's position and any velocity: by their labels, by the caption's columns, or else by their order."""
    labelled = _LABEL.findall(cells)
    values = dict(labelled)
    if "X" not in values:
        numbers = _LABEL.sub("", cells).replace("[", " ").replace(",", " ").split()
        names = [name for name in columns if name not in values] if columns else [*_AXES, "LT", "RG", "RR"]
        if not columns and len(numbers) in (3, 6):
            names = names[: len(numbers)]
        if len(numbers) != len(names):
            raise InputError(f"has {len(numbers)} numbers for the columns {' '.join(names)[:60]}; save the table again")
        values = dict(zip(names, numbers, strict=True))
    elif len(values) < len(labelled):
        raise InputError("the row after this one has lost its date; save the table again")
    axes = _AXES if "VX" in values else _AXES[:3]
    if missing := [axis for axis in axes if axis not in values]:
        raise InputError(f"the row has no {missing[0]}; ask Horizons for state vectors (VEC_TABLE = 2)")
    return [parse_number(values[axis]) for axis in axes]
