"""Timing models from the database file of the ATNF pulsar catalogue (Manchester et al. 2005)."""

import re
from collections.abc import Iterator

import erfa
import numpy as np

from odkit.errors import InputError, did_you_mean, warn
from odkit.io.text import PathLike, content_lines, read_text
from odkit.pulsars.fit_errors import BINARY_KEYS, SPIN_KEYS
from odkit.pulsars.names import canonical_name
from odkit.pulsars.par_values import canonical_key, parse_number
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

# Radio fluxes and widths, distances and notes. Any other key goes to the timing model, which refuses what it lacks.
_NO_TIMING = re.compile(
    r"S\d+G?|SPINDX|W[15]0|DIST_\w+|DM\w*|RM|TAU_SC|TYPE|ASSOC|SURVEY|NGLT|BINCOMP|MASS_Q|OM_ASC|PSRB|DATE|OSURVEY"
)
_EQUATORIAL_MOTION = ("PMRA", "PMDEC")
_ECLIPTIC_MOTION = ("PMELONG", "PMELAT")
_WITH_SIGMAS = {"RAJ", "DECJ", "ELONG", "ELAT", *_EQUATORIAL_MOTION, *_ECLIPTIC_MOTION, "PX", *SPIN_KEYS, *BINARY_KEYS}
_LAST_DIGIT = re.compile(r"[+-]?[\d:]*\.?(?P<decimals>\d*)(?:[ED](?P<power>[+-]?\d{1,3}))?", re.ASCII | re.IGNORECASE)
_AS_FREQUENCY = {"P0": "F0", "P1": "F1"}
_ECLIPTIC_POLE = erfa.rx(erfa.obl06(erfa.DJ00, 0.0), np.eye(3))[2]


def read_psrcat(path: PathLike, name: str) -> TimingModel:
    """The pulsar's entry, found by its J or B name. The catalogue gives no phase zero and no glitches."""
    wanted = canonical_name(name)
    names = []
    for entry in _entries(read_text(path)):
        record = {key: fields[0] for key, fields in entry.items()}
        own_names = [record[key] for key in ("PSRB", "PSRJ") if key in record]
        if wanted in map(canonical_name, own_names):
            source = f"{path}: {own_names[0]}"
            lines = {key: value for key, value in record.items() if not _NO_TIMING.fullmatch(key)}
            lines["PSRJ"] = wanted
            return timing_model(_with_sigmas(_consistent(lines, source), entry), source, written_by="PINT")
        names += own_names
    if not names:
        raise InputError("holds no PSRJ line; name the psrcat.db of the ATNF pulsar catalogue", path)
    raise InputError(f"holds no pulsar {name[:60]!r}{did_you_mean(wanted[:60], names) or '; check the name'}", path)


def _entries(text: str) -> Iterator[dict[str, list[str]]]:
    """Each pulsar's entry, as the fields of each key's first line. A line that starts with @ ends one."""
    record: dict[str, list[str]] = {}
    for _, line in content_lines(text):
        fields = line.split()
        if line.startswith("@"):
            yield record
            record = {}
        elif len(fields) > 1:
            record.setdefault(fields[0].upper(), fields[1:])
    yield record


def _with_sigmas(lines: dict[str, str], entry: dict[str, list[str]]) -> dict[str, str]:
    """Write each sigma after its value, as a par file does. The database counts it in the value's last digit."""
    with_sigmas = dict(lines)
    for key, (value, *rest) in entry.items():
        has_sigma = canonical_key(key) in _WITH_SIGMAS and rest and re.fullmatch(r"[0-9]{1,9}", rest[0])
        digits = _LAST_DIGIT.fullmatch(value)
        if not (has_sigma and digits):
            continue
        power = int(digits["power"] or 0) - len(digits["decimals"])
        sixtieths_left_out = max(2 - value.count(":"), 0) if key in ("RAJ", "DECJ") else 0  # its sigma is in seconds
        count = int(rest[0]) * 60**sixtieths_left_out
        if lines.get(key) == value:
            with_sigmas[key] = f"{value} 1 {count}e{power}"
        elif key in _AS_FREQUENCY and _AS_FREQUENCY[key] in lines.keys() - entry.keys():
            restated = _AS_FREQUENCY[key]
            sigma = float(f"{count}e{power}") * float(lines["F0"]) ** 2
            with_sigmas[restated] = f"{lines[restated]} 1 {sigma:.3e}"
    return with_sigmas


def _consistent(lines: dict[str, str], source: str) -> dict[str, str]:
    """Make one model of an entry, which merges several papers and so can hold values that do not go together."""
    if "F2" in lines and "F0" not in lines:
        lines = _as_frequencies(lines)
    if "TASC" in lines and ("EPS1" in lines or "T0" not in lines):
        lines["BINARY"] = "ELL1H" if "H3" in lines else "ELL1"
        restated = ("T0", "OM", "ECC") if "EPS1" in lines else ()
        lines = {key: value for key, value in lines.items() if key not in restated}
    lines = _with_own_motion(lines, source)
    unused = [*(_ECLIPTIC_MOTION if "RAJ" in lines else _EQUATORIAL_MOTION), "KIN", "KOM"]
    if lines.get("BINARY") == "DDK":  # the catalogue does not say in which convention its KIN and KOM are
        lines["BINARY"] = "DD"
    if lines.get("BINARY", "").startswith("BT") or "H3" in lines:
        unused += ["M2", "SINI"]
    if left_out := [key for key in unused if key in lines]:
        warn(f"{source}: left out {', '.join(left_out)}, which the rest of the entry has no place for")
    return {key: value for key, value in lines.items() if key not in unused}


def _with_own_motion(lines: dict[str, str], source: str) -> dict[str, str]:
    """Restate a proper motion along the axes of the entry's position, if it is given only along the others."""
    equatorial = "RAJ" in lines
    own = _EQUATORIAL_MOTION if equatorial else _ECLIPTIC_MOTION
    other = _ECLIPTIC_MOTION if equatorial else _EQUATORIAL_MOTION
    rates = [parse_number(lines.get(key, "")) for key in other]
    if any(key in lines for key in own) or None in rates:
        return lines
    place = {key: lines[key] for key in ("RAJ", "DECJ", "ELONG", "ELAT") if key in lines}
    model = timing_model(place | {"F0": "1", "PEPOCH": "51544"}, source)
    assert model.sky_errors is not None
    other_pole = _ECLIPTIC_POLE if equatorial else (0.0, 0.0, 1.0)
    _, other_east = erfa.pn(np.cross(other_pole, model.position))
    other_north = np.cross(model.position, other_east)
    motion = np.array(rates, dtype=float) @ [other_east, other_north]
    restated = {key: f"{rate:.6f}" for key, rate in zip(own, model.sky_errors.axes @ motion, strict=True)}
    return {key: value for key, value in lines.items() if key not in other} | restated


def _as_frequencies(lines: dict[str, str]) -> dict[str, str]:
    """Restate P0 and P1 as F0 and F1, to go with the entry's F2."""
    period = parse_number(lines.get("P0", ""))
    rate = parse_number(lines.get("P1", "0"))
    if not period or rate is None:
        return lines
    others = {key: value for key, value in lines.items() if key not in ("P0", "P1")}
    f0 = 1 / period
    f1 = -rate / period**2
    return others | {"F0": f"{round(f0 * 10**20)}e-20", "F1": f"{round(f1 * 10**40)}e-40"}
