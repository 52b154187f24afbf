"""Gravity files, told apart by their content: ICGEM, PDS's SHADR, GMAT's, STK's, GFZ's SHM, GRGS's and plain tables."""

import math
import re
from typing import NamedTuple

from odkit.astro.constants import JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.dynamics.gravity import GravityField, built_in_field
from odkit.errors import InputError, warn
from odkit.io.gravity.icgem import parse_icgem
from odkit.io.gravity.terms import Terms
from odkit.io.text import PathLike, content_lines, parse_number, read_text

_Lines = list[tuple[int, str]]
_GLUED_SIGN = re.compile(r"(?<=[\d.])(?=[-+])")
_UNKNOWN = (
    "is not a gravity field; name one in ICGEM format (.gfc), SHADR, GMAT's .cof, or rows of degree, order, C and S"
)


class _Layout(NamedTuple):
    gm: float
    radius: float
    normalised: bool | None  # None if the file does not say
    rows: _Lines  # each starts with the degree
    varies: bool = False


def read_field(path: PathLike, degree: int, epoch: Epoch, body: str) -> tuple[GravityField, int]:
    """The fully normalised field up to ``degree``, and the highest degree in the file."""
    text, terms = read_text(path), Terms(path, degree)
    if re.search(r"^[ \t]*(end_of_head|gfc )", text[:1_000_000], re.MULTILINE | re.IGNORECASE):
        year = float(epoch.to("TT") - Epoch.parse("2000-01-01T12:00:00 TT")) / JULIAN_YEAR
        return parse_icgem(text, terms, year), terms.highest
    try:
        layout = _layout(list(content_lines(text)), body)
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None
    for number, row in layout.rows:
        fields = _fields(row)
        if fields and fields[0].isdecimal() and len(fields[0]) > 4:  # fixed columns, which 100 and 100 fill
            fields[:1] = fields[0][:-3], fields[0][-3:]
        try:
            if index := terms.index(fields + ["0"] * (fields[1:2] == ["0"]), "degree, order, C and S"):
                terms.add(index, (parse_number(fields[2]), parse_number(fields[3]) if index[1] else 0.0))
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
    terms.varies, normalised = layout.varies, layout.normalised
    if terms.values.get((0, 0)) == (0.0, 0.0):  # a table of the terms beyond the point mass
        del terms.values[0, 0]
    if normalised is None:
        j2 = built_in_field(body).j2
        normalised = not (j2 and math.isclose(-terms.values.get((2, 0), (0.0,))[0], j2, rel_tol=0.1))
        if not normalised:
            warn(f"{path}: its C(2, 0) is minus the {body}'s J2, so its coefficients are taken as unnormalised")
    return terms.field(layout.gm, layout.radius, normalised), terms.highest


def _fields(row: str) -> list[str]:
    return _GLUED_SIGN.sub(" ", row).replace(",", " ").split()


def _tagged(lines: _Lines, *tags: str) -> _Lines:
    """The rows that start with one of ``tags``, which are of one length, without it."""
    return [(number, line[len(tags[0]) :]) for number, line in lines if line.startswith(tags)]


def _numbers(line: tuple[int, str], fields: list[str], count: int) -> list[float]:
    try:
        if len(fields) >= count:
            return [parse_number(field) for field in fields[:count]]
    except InputError:
        pass
    raise InputError("cannot read the header; it needs the field's GM and reference radius", place=f"line {line[0]}")


def _layout(lines: _Lines, body: str) -> _Layout:
    head = lines[:2000]
    if found := _tagged(head, "POTFIELD"):  # GMAT: degree, order, a flag, GM, radius, and whether it is normalised
        fields = [field for field in _fields(found[0][1]) if not field.isdecimal() or len(field) > 6]
        gm, radius, *flag = _numbers(found[0], fields, min(max(len(fields), 2), 3))
        return _Layout(gm, radius, bool(flag[0]) if flag else None, _tagged(lines, "RECOEF"))
    if (found := _tagged(head, "EARTH ")) and (kind := _tagged(head, "SHM ")):
        gm, radius = _numbers(found[0], _fields(found[0][1]), 2)
        rows, trends = _tagged(lines, "GRCOEF", "GRCOF2"), _tagged(lines, "GRDOTA")
        return _Layout(gm, radius, "unnormalized" not in kind[0][1].lower(), rows, bool(trends))
    if len(lines) > 6 and lines[1][1].split()[:3] == ["AE", "1/F", "GM"]:  # GRGS, whose header fills its columns
        radius, _, gm = _numbers(lines[2], re.findall(r"\d?\.\d+[EeDd][-+]\d\d", lines[2][1]), 3)
        rows = [line for line in lines[6:] if not re.match(r"[\d ]+[A-Z]", line[1])]
        return _Layout(gm, radius, True, rows, len(rows) < len(lines) - 6)
    words = [" ".join(line.lower().split()) for _, line in head]
    if "begin coefficients" in words:  # STK's .grv
        keys = {line.split()[0]: line.split()[-1] for line in words[: words.index("begin coefficients")]}
        gm, radius = _numbers(lines[0], [keys.get("gm", ""), keys.get("refdistance", "")], 2)
        rows = [line for line in lines[words.index("begin coefficients") + 1 :] if line[1][:3].upper() != "END"]
        return _Layout(gm, radius, {"yes": True, "no": False}.get(keys.get("normalized", "")), rows)
    return _table(lines, body)


def _table(lines: _Lines, body: str) -> _Layout:
    """SHADR, Tudat's and GSFC's tables start with GM and the radius, in either order and in metres or km."""
    first = next((place for place, (_, line) in enumerate(lines[:200]) if line[0] in "+.0123456789"), None)
    if first is None or len(fields := _fields(lines[first][1])) < 2:
        raise InputError(_UNKNOWN)
    if fields[0].isdecimal() and int(fields[0][:9]) <= 2:
        if body != "earth":
            raise InputError("gives no GM or radius; put them, in SI, on a line before the coefficients")
        earth = built_in_field("earth")  # the NGA's tables have no header, and share these two values
        return _Layout(earth.gm, earth.radius, None, lines[first:])
    radius, gm = sorted(_numbers(lines[first], fields, 2))
    normalised = None
    if len(fields) >= 6 and "," in lines[first][1]:
        rest = _numbers(lines[first], fields, min(len(fields), 8))[5:]
        if rest[0] not in (0, 1) or any(rest[1:]):
            cause = "its normalisation state must be 0 or 1, and its reference longitude and latitude 0"
            raise InputError(f"{cause}; name a standard SHADR table", place=f"line {lines[first][0]}")
        normalised = rest[0] == 1
    # Between them these limits part km from metres for every body from the Moon to the Sun.
    return _Layout(
        gm * (1e9 if gm < 1e12 else 1.0), radius * (1e3 if radius < 1e6 else 1.0), normalised, lines[first + 1 :]
    )
