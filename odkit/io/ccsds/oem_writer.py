"""Writes CCSDS 502.0 orbit ephemeris messages, version 2.0. No number has more than the 16 digits that it allows."""

import datetime
import unicodedata

import numpy as np

from odkit._version import __version__
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers
from odkit.io.atomic import write_text
from odkit.io.orbits.frames import GIANTS
from odkit.io.text import PathLike

_LOWER = np.tril_indices(6)
_STATE_ROW = "%s" + " %.15e" * 6
_COVARIANCE_BLOCK = "EPOCH = %s\n" + "\n".join(" ".join(["%.15e"] * size) for size in range(1, 7))
_NEAREST_SHARE = 0.25  # of the step beside it; a larger share drops more rows, and a smaller magnifies more rounding
_HERMITE_ROWS = 4  # that the file asks its reader to interpolate through


def write_oem(
    path: PathLike,
    name: str,
    center: str,
    epoch: Epoch,
    seconds: Floats,
    states: Floats,
    covariances: Floats | None = None,
    segments: Integers | None = None,
    ephemeris: Ephemeris | None = None,
) -> None:
    """Write states ``(6, N)`` and covariances ``(6, 6, N)``.

    The format wants times that increase, so of rows at one time the last is kept. Rows that are not finite, as after
    a filter diverges, are left out. ``segments`` numbers the rows that may be interpolated together, and the file
    then says how to interpolate them. ``ephemeris`` is the one that places ``center``, with any moons.
    """
    origin, states = _about_named_origin(center, epoch, seconds, states, ephemeris or Ephemeris())
    usable = np.isfinite(seconds) & np.isfinite(states).all(axis=0)
    if covariances is not None:
        usable &= np.isfinite(covariances).all(axis=(0, 1))
    order = np.argsort(seconds, kind="stable")
    order = order[usable[order]]
    stamps = dict(zip(order.tolist(), epoch.isos(seconds[order]).tolist(), strict=True))
    if segments is None:
        parts = [order]
    else:
        starts = np.flatnonzero(np.diff(segments[order])) + 1
        parts = [_well_spaced(part, seconds) for part in np.split(order, starts)]
    lines = _header()
    for part in parts:
        last_rows = {stamps[row]: row for row in part.tolist()}
        own_stamps = list(last_rows)
        rows = list(last_rows.values())
        lines += _metadata(name, origin, epoch.scale, own_stamps or [epoch.iso()], segments is not None)
        lines += _formatted(_STATE_ROW, own_stamps, states.T[rows] / 1e3)
        if covariances is not None and rows:
            triangles = covariances[..., rows][_LOWER].T / 1e6
            lines += ["", "COVARIANCE_START", *_formatted(_COVARIANCE_BLOCK, own_stamps, triangles), "COVARIANCE_STOP"]
    write_text(path, "\n".join(lines) + "\n")


def _formatted(template: str, stamps: list[str], rows: Floats) -> list[str]:
    return [template % (stamp, *row) for stamp, row in zip(stamps, rows.tolist(), strict=True)]


def _about_named_origin(
    center: str, epoch: Epoch, seconds: Floats, states: Floats, ephemeris: Ephemeris
) -> tuple[str, Floats]:
    """Give CENTER_NAME, and the states about it.

    With only some of its moons listed, a giant stands at a point that has no name, so the barycentre is taken.
    """
    if center == "barycenter":
        return "SOLAR SYSTEM BARYCENTER", states
    if center not in GIANTS or ephemeris.is_planet_itself(center):
        return center.upper(), states
    return f"{center.upper()} BARYCENTER", states + ephemeris.from_barycenter(center, epoch, seconds)


def _well_spaced(rows: Integers, seconds: Floats) -> Integers:
    """Leave out inner rows that lie very near a neighbour, since they would magnify rounding in an interpolation."""
    if len(rows) < 3:
        return rows
    steps = np.diff(seconds[rows])
    keep = np.concatenate([[True], steps[:-1] >= _NEAREST_SHARE * steps[1:], [True]])
    keep[-2] &= steps[-1] >= _NEAREST_SHARE * steps[-2]
    return rows[keep]


def _header() -> list[str]:
    return [
        "CCSDS_OEM_VERS = 2.0",
        f"COMMENT Written by odkit {__version__}",
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ODKIT",
    ]


def _metadata(name: str, origin: str, scale: str, stamps: list[str], interpolated: bool) -> list[str]:
    """Give the lines that open a segment whose rows have these stamps."""
    degree = 2 * min(len(stamps), _HERMITE_ROWS) - 1
    return [
        "",
        "META_START",
        f"OBJECT_NAME = {_header_text(name)}",
        "OBJECT_ID = UNKNOWN",
        f"CENTER_NAME = {origin}",
        f"REF_FRAME = {'GCRF' if origin == 'EARTH' else 'ICRF'}",
        f"TIME_SYSTEM = {scale}",
        f"START_TIME = {stamps[0]}",
        f"STOP_TIME = {stamps[-1]}",
        *(["INTERPOLATION = HERMITE", f"INTERPOLATION_DEGREE = {degree}"] if interpolated else []),
        "META_STOP",
        "",
    ]


def _header_text(name: str) -> str:
    """One short line of printable ASCII, without the marks that KVN reads as a key's end or a unit."""
    letters = (letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    line = " ".join("".join(letters).translate(str.maketrans("=[]<>", "-()()")).split())
    return "".join(letter if " " <= letter <= "~" else "?" for letter in line)[:200] or "UNKNOWN"
