"""Mission orbit files in FITS: NICER's, RXTE's, NuSTAR's, Swift's, XMM-Newton's and Fermi's."""

from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.astro.velocities import with_velocities
from odkit.compiled import Flags, Floats, Integers
from odkit.errors import InputError, warn
from odkit.io.fits.ogip import FitsTable, check_times, open_tables
from odkit.io.fits.time_keywords import TimeAxis
from odkit.io.orbits.frames import MAX_SPEED_M_S
from odkit.io.orbits.object_names import require_object
from odkit.io.text import PathLike

MAX_ORBIT_ROWS = 10_000_000
CLOSEST_ROWS_S = 1e-3


class _Columns(NamedTuple):
    """One mission's names for the columns of its orbit table. Those of velocity may be absent."""

    time: str
    position: tuple[str, ...]
    velocity: tuple[str, ...]


_LAYOUTS = (
    _Columns("TIME", ("X", "Y", "Z"), ("VX", "VY", "VZ")),
    _Columns("TIME", ("POSITION",), ("VELOCITY",)),
    _Columns("TIME", ("GEI_X", "GEI_Y", "GEI_Z"), ("VX", "VY", "VZ")),
    _Columns("START", ("SC_POSITION",), ("SC_VELOCITY",)),
)
_LATER_NAMES = {"GLAST": "FERMI", "XTE": "RXTE", "XMM": "XMM-NEWTON"}
_METRES = {"M": 1.0, "KM": 1e3}
_METRES_A_SECOND = {f"{length}{rate}": size for length, size in _METRES.items() for rate in ("/S", "/SEC", "S-1")}


def read_fits_orbit(path: PathLike, wanted: str | None = None) -> tuple[Epoch, str, Floats, Floats]:
    """Read an epoch, the centre, seconds from the epoch and states. TELESCOP must be ``wanted``, if that is named."""
    with open_tables(path) as tables:
        table, columns = _orbit_table(tables, path)
        mission = table.word("TELESCOP", "")
        require_object(wanted, [mission, _LATER_NAMES.get(mission, "")], path)
        center = _center(table)
        axis = _time_axis(table, columns.time)

        stamps = table.values(columns.time)
        states, usable = _states(table, columns)
        rows = np.flatnonzero(usable & np.isfinite(stamps))
        if len(rows) < 2:
            raise InputError("holds fewer than two usable states; name a whole orbit file")
        epoch = axis.zero + float(np.floor(check_times(stamps[rows]).min())) * axis.unit_s
        seconds, distinct = _distinct(axis.seconds(stamps[rows], epoch))
        rows = rows[distinct]
        if not np.array_equal(rows, np.arange(table.rows)):  # else a large table need not be copied
            states = states[:, rows]
        _check_plausible(states, center, columns)

        stops = axis.seconds(table.values("STOP")[rows], epoch) if "STOP" in table.columns else None
        if len(states) == 3:
            seconds, states = with_velocities(seconds, states, center, str(path), stops)
        elif stops is not None:
            seconds, states = _with_last_stops(seconds, states, center, str(path), stops)
        return epoch, center, seconds, states


def _orbit_table(tables: list[FitsTable], path: PathLike) -> tuple[FitsTable, _Columns]:
    """Find the first table that has times and positions, and the names of its columns."""
    found = [
        (table, columns)
        for table in tables
        for columns in _LAYOUTS
        if {columns.time, *columns.position} <= set(table.columns)
    ]
    if not found:
        raise InputError("holds no table of times with X, Y, Z, or POSITION, GEI_X or SC_POSITION; name an orbit file")
    table, columns = found[0]
    if any(other is not table for other, _ in found):
        warn(f"{path}: holds several orbit tables, of which only the first, {table.name}, is used")
    if table.rows > MAX_ORBIT_ROWS:
        raise InputError(f"holds more than the limit of {MAX_ORBIT_ROWS:,} rows; thin it")
    return table, columns


def _time_axis(table: FitsTable, column: str) -> TimeAxis:
    """Read what the times mean, and refuse a column whose own unit says otherwise."""
    axis = table.time_axis()
    unit = str(table.columns[column].unit or "").strip().lower()
    if {"s": 1, "d": 86_400}.get(unit, axis.unit_s) != axis.unit_s:
        raise InputError(f"the column is in {unit}, and TIMEUNIT says otherwise; correct one of them", place=column)
    return axis


def _is_filled(vectors: Floats) -> Flags:
    """Flag the rows that hold a vector. Missions fill those that they lack with zeros or NaN."""
    return np.asarray(np.isfinite(vectors).all(axis=0) & vectors.any(axis=0))


def _states(table: FitsTable, columns: _Columns) -> tuple[Floats, Flags]:
    """Read orbits (6, rows), or positions (3, rows) if no row has a velocity. Flag the rows that are filled."""
    positions = _values(table, columns.position, _METRES)
    if set(columns.velocity) <= set(table.columns):
        velocities = _values(table, columns.velocity, _METRES_A_SECOND)
        if np.nan_to_num(velocities).any():
            return np.vstack([positions, velocities]), _is_filled(positions) & _is_filled(velocities)
    return positions, _is_filled(positions)


def _distinct(seconds: Floats) -> tuple[Floats, Integers]:
    """Give the times in order, and where each stood. Of rows that repeat a time, the first holds."""
    ordered, places = np.unique(seconds, return_index=True)
    apart = np.append(True, np.diff(ordered) > CLOSEST_ROWS_S)
    return ordered[apart], places[apart]


def _check_plausible(states: Floats, center: str, columns: _Columns) -> None:
    """Refuse sizes that point to a wrong unit."""
    positions = states[:3]
    velocities = states[3:]
    if np.abs(positions).max() > 1e18 or np.abs(velocities).max(initial=0) > MAX_SPEED_M_S:
        raise InputError("a position or a speed is absurdly large; check the columns' units")
    if center in BODIES and np.median(np.linalg.norm(positions, axis=0)) < 0.9 * BODIES[center].radius:
        cause = f"the orbit lies inside the {center}; check whether its unit is m or km"
        raise InputError(cause, place=columns.position[0])


def _with_last_stops(seconds: Floats, states: Floats, center: str, name: str, stops: Floats) -> tuple[Floats, Floats]:
    """Add a fitted state at each STOP that no row follows, so that the orbit covers all that its rows stand for."""
    fitted_seconds, fitted = with_velocities(seconds, states[:3], center, name, stops)
    added = ~np.isin(fitted_seconds, seconds)
    seconds = np.append(seconds, fitted_seconds[added])
    states = np.hstack([states, fitted[:, added]])
    order = np.argsort(seconds, kind="stable")
    return seconds[order], states[:, order]


def _center(table: FitsTable) -> str:
    """Read the body at the origin, and refuse the keywords that would give the rows another meaning."""
    for key in ("RADECSYS", "RADESYS"):
        system = table.word(key, "ICRS")
        if system not in ("ICRS", "FK5", ""):
            raise InputError(f"the axes are {system[:20]}; give the orbit in ICRS or FK5 axes", place=key)
    if not table.word("EQUINOX", "2000").lstrip("J").startswith("2000"):
        raise InputError("the axes are not those of 2000; give the orbit in J2000 axes", place="EQUINOX")
    place = table.word("TIMEREF", "LOCAL")
    if place in ("SOLARSYSTEM", "HELIOCENTRIC"):
        raise InputError(f"the orbit's own times were corrected ({place}); name the original file", place="TIMEREF")
    return table.word("CENTER", "EARTH").lower()


def _values(table: FitsTable, names: tuple[str, ...], units: dict[str, float]) -> Floats:
    """Read vectors (3, rows) in SI, from three columns or from one that holds all three components."""
    columns = []
    for name in names:
        unit = str(table.columns[name].unit or "").upper().replace(" ", "").replace("**", "").replace("^", "")
        if table.columns[name].dtype.base.kind == "c":
            raise InputError("the column holds complex numbers; correct its TFORM", place=name)
        if unit not in units:
            choices = "m or km" if units is _METRES else "m/s or km/s"
            raise InputError(f"the column's unit is {unit.lower() or 'missing'}; set it to {choices}", place=name)
        with np.errstate(all="ignore"):
            columns.append(table.values(name).T * units[unit])
    values = np.vstack(columns)
    if len(values) != 3 or values.ndim != 2:
        raise InputError("does not hold three components in each row; name an orbit file", place=names[0])
    return values
