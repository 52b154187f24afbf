"""Mission orbit files in FITS: NICER's, RXTE's, NuSTAR's, Swift's, XMM-Newton's and Fermi's."""

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.astro.velocities import with_velocities
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.fits.ogip import FitsTable, check_times, open_tables
from odkit.io.orbits.frames import MAX_SPEED_M_S
from odkit.io.orbits.object_names import require_object
from odkit.io.text import PathLike

MAX_ORBIT_ROWS = 10_000_000
CLOSEST_ROWS_S = 1e-3

# The columns of time, of position and of velocity, which may be absent.
_LAYOUTS = (
    ("TIME", ("X", "Y", "Z"), ("VX", "VY", "VZ")),
    ("TIME", ("POSITION",), ("VELOCITY",)),
    ("TIME", ("GEI_X", "GEI_Y", "GEI_Z"), ("VX", "VY", "VZ")),
    ("START", ("SC_POSITION",), ("SC_VELOCITY",)),
)
_LATER_NAMES = {"GLAST": "FERMI", "XTE": "RXTE", "XMM": "XMM-NEWTON"}
_METRES = {"M": 1.0, "KM": 1e3}
_METRES_A_SECOND = {f"{length}{rate}": size for length, size in _METRES.items() for rate in ("/S", "/SEC", "S-1")}


def read_fits_orbit(path: PathLike, wanted: str | None = None) -> tuple[Epoch, str, Floats, Floats]:
    """Read an epoch, the centre, seconds from the epoch and states. TELESCOP must be ``wanted``, if that is named."""
    with open_tables(path) as tables:
        found = [
            (table, names) for table in tables for names in _LAYOUTS if {names[0], *names[1]} <= set(table.columns)
        ]
        if not found:
            raise InputError(
                "holds no table of times with X, Y, Z, or POSITION, GEI_X or SC_POSITION; name an orbit file"
            )
        table, (time, position, velocity) = found[0]
        if any(other is not table for other, _ in found):
            warn(f"{path}: holds several orbit tables, of which only the first, {table.name}, is used")
        if table.rows > MAX_ORBIT_ROWS:
            raise InputError(f"holds more than the limit of {MAX_ORBIT_ROWS:,} rows; thin it")
        mission = table.word("TELESCOP", "")
        require_object(wanted, [mission, _LATER_NAMES.get(mission, "")], path)
        center = _center(table)
        clock = table.clock()
        unit = str(table.columns[time].unit or "").strip().lower()
        if {"s": 1, "d": 86_400}.get(unit, clock.unit_s) != clock.unit_s:
            raise InputError(f"the column is in {unit}, and TIMEUNIT says otherwise; correct one of them", place=time)
        times, states = table.values(time), _values(table, position, _METRES)
        # Missions fill the rows that they lack with zeros or NaN.
        usable = np.isfinite(states).all(axis=0) & states.any(axis=0) & np.isfinite(times)
        if (
            set(velocity) <= set(table.columns)
            and np.nan_to_num(rates := _values(table, velocity, _METRES_A_SECOND)).any()
        ):
            states, usable = np.vstack([states, rates]), usable & np.isfinite(rates).all(axis=0) & rates.any(axis=0)
        if usable.sum() < 2:
            raise InputError("holds fewer than two usable states; name a whole orbit file")
        rows = np.flatnonzero(usable)
        epoch = clock.zero + float(np.floor(check_times(times[rows]).min())) * clock.unit_s
        # Of rows that repeat a time, the first holds.
        seconds, first = np.unique(clock.seconds(times[rows], epoch), return_index=True)
        apart = np.append(True, np.diff(seconds) > CLOSEST_ROWS_S)
        seconds, rows = seconds[apart], rows[first[apart]]
        states = states if np.array_equal(rows, np.arange(table.rows)) else states[:, rows]
        if np.abs(states[:3]).max() > 1e18 or np.abs(states[3:]).max(initial=0) > MAX_SPEED_M_S:
            raise InputError("a position or a speed is absurdly large; check the columns' units")
        if center in BODIES and np.median(np.linalg.norm(states[:3], axis=0)) < 0.9 * BODIES[center].radius:
            raise InputError(
                f"the orbit lies inside the {center}; check whether its unit is m or km", place=position[0]
            )
        until = clock.seconds(table.values("STOP")[rows], epoch) if "STOP" in table.columns else None
        if len(states) == 3:
            seconds, states = with_velocities(seconds, states, center, str(path), until)
        elif until is not None:
            times, fitted = with_velocities(seconds, states[:3], center, str(path), until)
            ends = ~np.isin(times, seconds)
            order = np.argsort(seconds := np.append(seconds, times[ends]), kind="stable")
            seconds, states = seconds[order], np.hstack([states, fitted[:, ends]])[:, order]
        return epoch, center, seconds, states


def _center(table: FitsTable) -> str:
    """Also refuses the keywords that would give the rows another meaning."""
    for key in ("RADECSYS", "RADESYS"):
        if (system := table.word(key, "ICRS")) not in ("ICRS", "FK5", ""):
            raise InputError(f"the axes are {system[:20]}; give the orbit in ICRS or FK5 axes", place=key)
    if not table.word("EQUINOX", "2000").lstrip("J").startswith("2000"):
        raise InputError("the axes are not those of 2000; give the orbit in J2000 axes", place="EQUINOX")
    if (place := table.word("TIMEREF", "LOCAL")) in ("SOLARSYSTEM", "HELIOCENTRIC"):
        raise InputError(f"the orbit's own times were corrected ({place}); name the original file", place="TIMEREF")
    return table.word("CENTER", "EARTH").lower()


def _values(table: FitsTable, names: tuple[str, ...], units: dict[str, float]) -> Floats:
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
    if len(values := np.vstack(columns)) != 3 or values.ndim != 2:
        raise InputError("does not hold three components in each row; name an orbit file", place=names[0])
    return values
