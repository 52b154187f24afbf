"""A detector's files: its effective area against energy, and an outline on the map."""

import re
from pathlib import Path

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.fits.ogip import open_tables
from odkit.io.tables.number_table import NumberTable, numbers_in, parse_number_table
from odkit.io.tables.table import NUMBER, column_names
from odkit.io.text import read_text
from odkit.measurement.pulsar.detector import AreaCurve

_KEV = {"": 1.0, "kev": 1.0, "ev": 1e-3, "mev": 1e3}
_CM2 = {"": 1.0, "cm2": 1.0, "m2": 1e4, "mm2": 1e-2}
_MOST_CORNERS = 1000
_AREA_ROW = "an energy in keV and an area in cm²"
_AREA_COLUMNS = {"energy": r"(e|energy)(_?[km]?ev)?", "area": r"((eff(ective)?_?)?area|a_?eff)(_?[cm]?m_?[2²])?"}
_OTHER_UNIT = re.compile(r"(^|_|energy|area)(ev|mev|m?m_?[2²])(_|$)")
_OUTLINE_ROW = "a longitude and a latitude in degrees"
_OUTLINE_COLUMNS = {
    "longitude": r"lon(g|gitude)?(_deg(rees)?)?(_e|_east)?",
    "latitude": r"lat(itude)?(_deg(rees)?)?(_n|_north)?",
}


def read_area(path: Path) -> AreaCurve:
    """An OGIP ARF, or a text file of rows with an energy in keV and an area in cm²."""
    is_fits = any(suffix.lower() in (".arf", ".fits", ".fit", ".rsp", ".rmf") for suffix in path.suffixes)
    rows = _arf(path) if is_fits else _area_table(path)
    if fault := area_fault(rows):
        raise InputError(fault, path)
    return AreaCurve.from_rows(rows)


def area_fault(rows: Floats) -> str:
    """What is wrong with rows of energy and area, if anything."""
    if len(rows) < 2 or not np.isfinite(rows).all():
        return "an effective area needs two or more rows of finite numbers"
    if not (np.diff(rows[:, 0]) > 0).all() or rows[0, 0] < 0:
        return "the energies must rise from row to row; give the energy first, and then the area"
    if rows[0, 0] > 30 or rows[-1, 0] > 2000:
        return f"the energies run from {rows[0, 0]:g} to {rows[-1, 0]:g}; give them in keV"
    if rows[:, 1].min() < 0 or not 0 < rows[:, 1].max() < 1e9:
        return "the areas must be in cm², none negative and not all zero"
    return ""


def read_outline(path: Path) -> Floats:
    """The corners of a polygon, as rows of longitude and latitude in degrees."""
    corners = _outline_table(path)
    if not 3 <= len(corners) <= _MOST_CORNERS:
        raise InputError(f"an outline needs 3 to {_MOST_CORNERS:,} corners, and this has {len(corners):,}", path)
    if np.abs(corners[:, 1]).max() > 90 or np.abs(corners[:, 0]).max() > 360:
        raise InputError("a corner is off the map; give the longitude first and then the latitude, in degrees", path)
    # A side that jumps by most of a turn crosses the seam of the longitudes, unless it runs the whole way round.
    steps = np.diff(corners[:, 0])
    crosses_seam = (np.abs(steps) > 180) & (np.abs(steps) < 359)
    corners[1:, 0] -= np.cumsum(np.where(crosses_seam, 360 * np.sign(steps), 0.0))
    return corners


def _arf(path: Path) -> Floats:
    """Give rows of energy and area from an OGIP ARF: one in the middle of each bin, and one at either end."""
    with open_tables(path) as tables:
        for table in tables:
            if {"ENERG_LO", "ENERG_HI", "SPECRESP"} <= table.columns.keys():
                columns = []
                for name, units in (("ENERG_LO", _KEV), ("ENERG_HI", _KEV), ("SPECRESP", _CM2)):
                    unit = "".join(filter(str.isalnum, str(table.columns[name].unit or "").lower()))
                    if unit not in units:
                        raise InputError(f"unknown unit {unit[:20]!r}; use keV and cm**2", place=name)
                    columns.append(units[unit] * table.values(name).ravel())
                low, high, area = columns
                energies = np.r_[low[0], (low + high) / 2, high[-1]]
                return np.column_stack([energies, np.pad(area, 1, mode="edge")])
    raise InputError("has no table with ENERG_LO, ENERG_HI and SPECRESP; name an ARF, and not a response matrix", path)


def _area_table(path: Path) -> Floats:
    """Rows of energy and area. Under a header that names them, they may be in any order."""
    found = _number_table(path, _AREA_COLUMNS)
    headings = [(number, column_names(line, ",")) for number, line in found.titles]
    if found.named:
        # Only the two columns that are read count, since another may give the same in other units.
        names = [found.table.columns[index] for index in _named_columns(found, _AREA_COLUMNS)]
        below = [(number, words) for number, words in headings if number > found.table.header_line]
        headings = [(found.table.header_line, names), *below]
    for number, names in headings:
        if any(_OTHER_UNIT.search(name) for name in names):
            raise InputError(f"these headings name another unit; each row must be {_AREA_ROW}", path, f"line {number}")
    rows = _pairs(found, _AREA_COLUMNS, _AREA_ROW)
    return np.unique(rows, axis=0) if found.named else rows


def _outline_table(path: Path) -> Floats:
    """Rows of longitude and latitude."""
    found = _number_table(path, _OUTLINE_COLUMNS)
    for number, line in found.titles:
        if re.search(r"(?<![a-z])rad(ians?)?\b", line, re.IGNORECASE):
            raise InputError(
                f"these headings name another unit; each row must be {_OUTLINE_ROW}", path, f"line {number}"
            )
        if not found.named and re.search(r"\blat.*\blon", line, re.IGNORECASE):
            warn(f"{path}: line {number}: names the latitude first, but is no header that fits the rows, so the first"
                 " column is read as the longitude; to swap them, write the header as latitude,longitude")  # fmt: skip
    return _pairs(found, _OUTLINE_COLUMNS, _OUTLINE_ROW)


def _number_table(path: Path, patterns: dict[str, str]) -> NumberTable:
    def is_header(names: list[str]) -> bool:
        return all(any(re.fullmatch(pattern, name) for name in names) for pattern in patterns.values())

    return parse_number_table(path, read_text(path), is_header)


def _named_columns(found: NumberTable, patterns: dict[str, str]) -> list[int]:
    return [found.table.find(pattern, meaning) or 0 for meaning, pattern in patterns.items()]


def _pairs(found: NumberTable, patterns: dict[str, str], meaning: str) -> Floats:
    """The two columns that the header names. Without one, a row is two numbers, which only notes may follow."""
    if found.named:
        return numbers_in(found.table, _named_columns(found, patterns))
    for line, cells in found.table.rows:
        if len(cells) < 2 or any(map(NUMBER.fullmatch, cells[2:])):
            cause = f"each row must be two numbers: {meaning}; or name the columns {' and '.join(patterns)}"
            raise InputError(cause, found.table.path, f"line {line}")
    return numbers_in(found.table, (0, 1))
