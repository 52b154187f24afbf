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
_HEADER_LINES = 2000  # that are searched for a format's marks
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
    text = read_text(path)
    terms = Terms(path, degree)
    if re.search(r"^[ \t]*(end_of_head|gfc )", text[:1_000_000], re.MULTILINE | re.IGNORECASE):
        year = float(epoch.to("TT") - Epoch.parse("2000-01-01T12:00:00 TT")) / JULIAN_YEAR
        return parse_icgem(text, terms, year), terms.highest
    try:
        layout = _layout(list(content_lines(text)), body)
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None
    for number, row in layout.rows:
        try:
            _add_row(row, terms)
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
    terms.varies = layout.varies
    if terms.values.get((0, 0)) == (0.0, 0.0):  # a table of the terms beyond the point mass
        del terms.values[0, 0]
    normalised = _seems_normalised(terms, body) if layout.normalised is None else layout.normalised
    return terms.field(layout.gm, layout.radius, normalised), terms.highest


def _add_row(row: str, terms: Terms) -> None:
    """Read a degree, an order, C and S. A zonal term may leave out its S."""
    fields = _fields(row)
    if fields and fields[0].isdecimal() and len(fields[0]) > 4:  # fixed columns, which 100 and 100 fill
        fields[:1] = fields[0][:-3], fields[0][-3:]
    if fields[1:2] == ["0"]:
        fields.append("0")
    index = terms.index(fields, "degree, order, C and S")
    if index is None:
        return
    _, order = index
    cosine = parse_number(fields[2])
    sine = parse_number(fields[3]) if order else 0.0
    terms.add(index, (cosine, sine))


def _seems_normalised(terms: Terms, body: str) -> bool:
    """Judge a file that does not say by its C(2, 0), which is −J2 if unnormalised and −J2/√5 otherwise."""
    j2 = built_in_field(body).j2
    c20, _ = terms.values.get((2, 0), (0.0, 0.0))
    if j2 and math.isclose(-c20, j2, rel_tol=0.1):
        warn(f"{terms.path}: its C(2, 0) is minus the {body}'s J2, so its coefficients are taken as unnormalised")
        return False
    return True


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
    """Recognise any format but ICGEM's, and read its header."""
    return _gmat(lines) or _shm(lines) or _grgs(lines) or _stk(lines) or _table(lines, body)


def _gmat(lines: _Lines) -> _Layout | None:
    """Read GMAT's .cof. Its POTFIELD line has a degree, an order, a flag, GM, the radius, and 1 if normalised."""
    headers = _tagged(lines[:_HEADER_LINES], "POTFIELD")
    if not headers:
        return None
    _, text = headers[0]
    fields = [field for field in _fields(text) if not field.isdecimal() or len(field) > 6]
    gm, radius, *flag = _numbers(headers[0], fields, 3 if len(fields) >= 3 else 2)
    normalised = bool(flag[0]) if flag else None
    return _Layout(gm, radius, normalised, _tagged(lines, "RECOEF"))


def _shm(lines: _Lines) -> _Layout | None:
    """Read GFZ's SHM. Its EARTH line has GM and the radius."""
    constants = _tagged(lines[:_HEADER_LINES], "EARTH ")
    descriptions = _tagged(lines[:_HEADER_LINES], "SHM ")
    if not constants or not descriptions:
        return None
    _, text = constants[0]
    _, description = descriptions[0]
    gm, radius = _numbers(constants[0], _fields(text), 2)
    normalised = "unnormalized" not in description.lower()
    has_trends = bool(_tagged(lines, "GRDOTA"))
    return _Layout(gm, radius, normalised, _tagged(lines, "GRCOEF", "GRCOF2"), has_trends)


def _grgs(lines: _Lines) -> _Layout | None:
    """Read GRGS's format. Its six lines of header fill their columns, and a varying term has a word after its order."""
    terms = lines[6:]
    if not terms:
        return None
    (_, headings), (_, constants) = lines[1:3]
    if headings.split()[:3] != ["AE", "1/F", "GM"]:
        return None
    radius, _, gm = _numbers(lines[2], re.findall(r"\d?\.\d+[EeDd][-+]\d\d", constants), 3)
    static = [(number, text) for number, text in terms if not re.match(r"[\d ]+[A-Z]", text)]
    return _Layout(gm, radius, normalised=True, rows=static, varies=len(static) < len(terms))


def _stk(lines: _Lines) -> _Layout | None:
    """Read STK's .grv, whose keys come before BEGIN Coefficients."""
    head = [text.lower().split() for _, text in lines[:_HEADER_LINES]]
    if ["begin", "coefficients"] not in head:
        return None
    begin = head.index(["begin", "coefficients"])
    keys = {words[0]: words[-1] for words in head[:begin]}
    gm, radius = _numbers(lines[0], [keys.get("gm", ""), keys.get("refdistance", "")], 2)
    normalised = {"yes": True, "no": False}.get(keys.get("normalized", ""))
    rows = [(number, text) for number, text in lines[begin + 1 :] if not text.upper().startswith("END")]
    return _Layout(gm, radius, normalised, rows)


def _table(lines: _Lines, body: str) -> _Layout:
    """SHADR, Tudat's and GSFC's tables start with GM and the radius, in either order and in metres or km."""
    first = next((place for place, (_, line) in enumerate(lines[:200]) if line[0] in "+.0123456789"), None)
    if first is None:
        raise InputError(_UNKNOWN)
    number, header = lines[first]
    fields = _fields(header)
    if len(fields) < 2:
        raise InputError(_UNKNOWN)
    if fields[0].isdecimal() and int(fields[0][:9]) <= 2:
        if body != "earth":
            raise InputError("gives no GM or radius; put them, in SI, on a line before the coefficients")
        earth = built_in_field("earth")  # the NGA's tables have no header, and share these two values
        return _Layout(earth.gm, earth.radius, None, lines[first:])
    radius, gm = sorted(_numbers(lines[first], fields, 2))
    normalised = None
    is_shadr = len(fields) >= 6 and "," in header
    if is_shadr:
        normalisation, *reference_angles = _numbers(lines[first], fields, min(len(fields), 8))[5:]
        if normalisation not in (0, 1) or any(reference_angles):
            cause = "its normalisation state must be 0 or 1, and its reference longitude and latitude 0"
            raise InputError(f"{cause}; name a standard SHADR table", place=f"line {number}")
        normalised = normalisation == 1
    # Between them these limits part km from metres for every body from the Moon to the Sun.
    if gm < 1e12:
        gm *= 1e9
    if radius < 1e6:
        radius *= 1e3
    return _Layout(gm, radius, normalised, lines[first + 1 :])
