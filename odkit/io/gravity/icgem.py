"""Gravity fields in the format of the International Centre for Global Earth Models, versions 1 and 2."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.dynamics.gravity import GravityField
from odkit.errors import InputError, warn
from odkit.io.gravity.terms import Index, Terms
from odkit.io.text import PathLike, content_lines, parse_number, read_text

_Lines = Iterator[tuple[int, str]]
_TIME_TERMS = ("trnd", "dot", "acos", "asin")
# The values that a header's key may have. The first is its default.
_CHOICES = {
    "norm": ("fully_normalized", "unnormalized"),
    "format": ("icgem1.0", "icgem2.0"),
    "product_type": ("gravity_field",),
}
_LAYOUT = "gfc, degree, order, C and S"


class _Piece(NamedTuple):
    """A row of version 2, which holds from ``start`` until ``end``. Times are Julian years from J2000."""

    key: str
    value: tuple[float, float]
    start: float
    end: float
    period: float

    def holds_at(self, year: float) -> bool:
        return self.start <= year < self.end

    def at(self, year: float) -> np.ndarray:
        """Give what it adds to C and S: a constant, a periodic term, or a trend since its start."""
        if not self.holds_at(year):
            return np.zeros(2)
        elapsed = year - self.start
        angle = 2 * math.pi * elapsed / self.period
        factors = {"gfct": 1.0, "acos": math.cos(angle), "asin": math.sin(angle), "trnd": elapsed, "dot": elapsed}
        return factors[self.key] * np.array(self.value)


def read_icgem(path: PathLike, degree: int, year: float = 0.0) -> GravityField:
    return parse_icgem(read_text(path), Terms(path, degree), year)


def parse_icgem(text: str, terms: Terms, year: float) -> GravityField:
    """Version 2 is evaluated at ``year``, from J2000. In version 1, varying terms keep their reference values."""
    lines = content_lines(text)
    path = terms.path
    header = _header(lines, path)
    gm = _positive(header, "gravity_constant", terms)
    radius = _positive(header, "radius", terms)
    for key, values in _CHOICES.items():
        if header.setdefault(key, values[0]) not in values:
            raise InputError(f"unknown value {header[key][:40]!r}; use {' or '.join(values)}", path, key)
    pieces = defaultdict[Index, list[_Piece]](list)
    for number, line in lines:
        key, *fields = line.lower().split()
        try:
            if key not in ("gfc", "gfct", *_TIME_TERMS):
                raise InputError(f"cannot read this row; write {_LAYOUT}")
            if (index := terms.index(fields, _LAYOUT)) is None:
                continue
            value = parse_number(fields[2]), parse_number(fields[3])
            if key != "gfc" and header["format"] == "icgem2.0":
                pieces[index].append(_piece(key, value, fields[4:]))
            elif key in _TIME_TERMS:
                terms.varies = True
            else:
                terms.add(index, value)
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
    _evaluate(pieces, terms, year)
    return terms.field(gm, radius, header["norm"] == "fully_normalized")


def _header(lines: _Lines, path: PathLike) -> dict[str, str]:
    """Read keys and their values, in lower case, up to end_of_head. ``lines`` is left at the first term."""
    header: dict[str, str] = {}
    for _, line in lines:
        key, *values = line.lower().split()
        if key.startswith("end_of_head"):
            return header
        if key.startswith("begin_of_head"):  # free text came before
            header = {key: value for key, value in header.items() if key in ("gravity_constant", "radius", "norm")}
        if key != "format" or "".join(values).startswith("icgem"):
            header["gravity_constant" if key.endswith("gravity_constant") else key] = values[0] if values else ""
    raise InputError("has no end_of_head line; name a whole gravity field in ICGEM format (.gfc)", path)


def _positive(header: dict[str, str], key: str, terms: Terms) -> float:
    try:
        if (value := parse_number(header.get(key, ""))) > 0:
            return value
    except InputError:
        pass
    raise InputError("the header needs it as a positive number, in SI", terms.path, key)


def _year(stamp: str) -> float:
    """Read yyyymmdd.hhmm as Julian years from J2000."""
    try:
        if not (parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.(\d\d)(\d\d))?", stamp)):
            raise ValueError
        year, month, day, hour, minute = (int(part or 0) for part in parts.groups())
        days = (datetime.date(year, month, day) - datetime.date(2000, 1, 1)).days
    except ValueError:
        raise InputError(f"cannot read {stamp[:20]!r} as a date; write it as yyyymmdd.hhmm") from None
    return (days - 0.5 + hour / 24 + minute / 1440) / 365.25


def _piece(key: str, value: tuple[float, float], rest: list[str]) -> _Piece:
    period = parse_number(rest.pop()) if key in ("acos", "asin") and rest else 1.0
    if len(rest) < 2 or period <= 0 or _year(rest[-2]) >= _year(rest[-1]):
        raise InputError("a varying term needs the two dates between which it holds, and any period; add them")
    return _Piece(key, value, _year(rest[-2]), _year(rest[-1]), period)


def _evaluate(pieces: dict[Index, list[_Piece]], terms: Terms, year: float) -> None:
    """Put each varying term's value at ``year`` into ``terms``, or its value at the nearest date that it has."""
    any_outside = False
    for index, own in pieces.items():
        constants = [piece for piece in own if piece.key == "gfct"]
        nearest_times = (min(max(year, piece.start), piece.end - 1e-9) for piece in constants)
        when = min(nearest_times, key=lambda time: abs(time - year), default=year)
        given = [piece.value for piece in constants if piece.holds_at(when)]
        if index in terms.values:
            given.append(terms.values[index])
        if len(given) != 1:
            raise InputError(f"the term {index} needs one value at the epoch; mend its gfc and gfct rows", terms.path)
        static = np.array(terms.values.get(index, (0.0, 0.0)))
        cosine, sine = sum((piece.at(when) for piece in own), static)
        terms.values[index] = cosine, sine
        any_outside |= when != year
    if any_outside:
        warn(f"{terms.path}: the epoch is outside the dates of some terms, so they keep their nearest values")
