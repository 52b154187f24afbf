"""Any orbit file, recognised by its contents."""

import gzip
import itertools
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import Rows, Segment
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory, rebased
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.ccsds import opm
from odkit.io.ccsds.metadata import reading
from odkit.io.ccsds.oem import parse_oem
from odkit.io.ccsds.opm import OrbitMessage
from odkit.io.ccsds.syntax import kinds_in
from odkit.io.fits.orbit import CLOSEST_ROWS_S, read_fits_orbit
from odkit.io.orbits import sp3, spk
from odkit.io.orbits.frames import moved
from odkit.io.orbits.horizons import parse_horizons
from odkit.io.orbits.object_names import pick_object, tle_names
from odkit.io.orbits.unread import advice_for_binary, advice_for_text
from odkit.io.text import PathLike, plain, read_text

_TLE = re.compile(r"(?m)^[ \t]*(1 [ \w]{5}[A-Z ] .{50,})\n\s*(2 .*)")


def read_orbit(
    paths: PathLike | Sequence[PathLike],
    wanted: str | None = None,
    kernels: Sequence[PathLike] = (),
    ephemeris: Ephemeris | None = None,
    near: str | None = None,
) -> Trajectory:
    """Read orbit files of one format, and merge them. Where they overlap, the one that starts earlier holds.

    ``wanted`` names the spacecraft, which each file must hold. ``kernels`` are further files for an SPK; among SPK
    files, the later one holds. ``near`` is the body about which the orbit will be used. In the result a giant planet
    is its system's barycentre, whatever moons ``ephemeris`` has.
    """
    orbit = read_orbit_or_state(paths, wanted, kernels, ephemeris, near)
    if isinstance(orbit, Trajectory):
        return orbit
    path = paths if isinstance(paths, str | os.PathLike) else paths[0]
    if orbit.elements is None:
        raise InputError("is an OPM, which holds one state and no path; name an ephemeris, such as an OEM", path)
    warn(f"{path}: an orbit from mean elements is good to a kilometre or so, and loses about as much each day")
    return Trajectory(orbit.epoch, "earth", [orbit.elements], str(path))


def read_orbit_or_state(
    paths: PathLike | Sequence[PathLike],
    wanted: str | None = None,
    kernels: Sequence[PathLike] = (),
    ephemeris: Ephemeris | None = None,
    near: str | None = None,
) -> Trajectory | OrbitMessage:
    """As ``read_orbit``, but an OPM, an OMM or a TLE gives its one state."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    source = ", ".join(str(file) for file in files)
    found = [(file, *_recognise(file)) for file in files]
    path, kind, text = found[0]
    if any(other != kind for _, other, _ in found) or (len(files) > 1 and kind in ("OPM", "OMM", "TLE")):
        raise InputError("these orbit files cannot be merged; give ephemerides of one format", source)
    match kind:
        case "SPK":
            return spk.read_spk([*kernels, *files], wanted, ephemeris, near)
        case "FITS":
            return _merged_rows([read_fits_orbit(file, wanted) for file in files], source)
        case "SP3":
            tables = [sp3.parse_sp3(text, file, wanted) for file, _, text in found]
            return _merged_rows([(epoch, "earth", seconds, states) for epoch, seconds, states in tables], source)
        case "OEM":
            return _joined([parse_oem(text, file, wanted, ephemeris) for file, _, text in found], source, ephemeris)
        case "Horizons":
            orbits = [parse_horizons(text, file, wanted, ephemeris) for file, _, text in found]
            return _joined(orbits, source, ephemeris)
        case "OPM":
            return opm.parse_opm(text, path, wanted, ephemeris)
        case "OMM":
            return opm.parse_omm(text, path, wanted)
    return _tle_message(text, path, wanted)


def format_of(path: PathLike) -> str:
    """Tell an orbit file's format from its contents."""
    return _recognise(path)[0]


def _recognise(path: PathLike) -> tuple[str, str]:
    """The format, and the text if it is text."""
    start = _first_bytes(path)
    if start.startswith(spk.SIGNATURES):
        return "SPK", ""
    if start.startswith(b"SIMPLE"):
        return "FITS", ""
    if advice := advice_for_binary(start):
        raise InputError(advice, path)
    text = plain(read_text(path))
    if not text or text.isspace():
        raise InputError("is empty; export the orbit again", path)
    if kinds := kinds_in(text):
        if kinds[0] not in ("OEM", "OPM", "OMM"):
            raise InputError(f"is a CCSDS {kinds[0]}, which odkit does not read as an orbit; name an OEM", path)
        return kinds[0], text
    if "$$SOE" in text or "$$soe" in text:
        return "Horizons", text
    if sp3.FIRST_LINE.search(text[:4096]):
        return "SP3", text
    if _TLE.search(text[:4096]):
        return "TLE", text
    raise InputError(advice_for_text(text), path)


def _first_bytes(path: PathLike) -> bytes:
    """Give a file's signature, or that of a gzipped FITS file. A failure is reported when it is read as text."""
    try:
        if not Path(path).is_file():  # a pipe can be read only once
            return b""
        with Path(path).open("rb") as file:
            start = file.read(8)
        if not start.startswith(b"\x1f\x8b"):
            return start
        with gzip.open(path) as packed:
            return b"SIMPLE" if packed.read(6) == b"SIMPLE" else start
    except (OSError, ValueError, EOFError, zlib.error):
        return b""


def _tle_message(text: str, path: PathLike, wanted: str | None) -> OrbitMessage:
    """Read the TLE of the object ``wanted``, which may be left out if the text holds only one."""
    from odkit.io.orbits.tle import tle_elements

    sets = list(_TLE.finditer(text))
    ends = [0, *(found.end() for found in sets)]
    titles = [text[end : found.start()].strip().rpartition("\n")[2] for end, found in zip(ends, sets, strict=False)]
    names = [tle_names(title, found[1]) for title, found in zip(titles, sets, strict=True)]
    with reading(path):
        elements = tle_elements(*sets[pick_object(wanted, names, "TLE", path)].groups())
        state = elements.at(elements.epoch)
        return OrbitMessage(elements.epoch, "earth", state, covariance=None, maneuvers=[], elements=elements)


def _joined(orbits: list[Trajectory], source: str, ephemeris: Ephemeris | None) -> Trajectory:
    """Join orbits that have segments of their own, about the centre of the one that starts first."""
    if len(orbits) == 1:
        return orbits[0]
    orbits = sorted(orbits, key=lambda orbit: orbit.span[0].seconds)
    epoch = orbits[0].epoch
    center = orbits[0].center
    segments = []
    for orbit in reversed(orbits):  # a later segment holds over an earlier one
        for piece in orbit.pieces:
            assert isinstance(piece, Rows)
            seconds = rebased(piece.seconds, orbit.epoch, epoch)
            states = moved(piece.states, orbit.center, center, epoch, seconds, ephemeris)
            start, stop = rebased(np.array([piece.start, piece.stop]), orbit.epoch, epoch)
            segments.append(Segment(seconds, states, start, stop))
    return Trajectory(epoch, center, segments, source, ephemeris)


class _FileRows(NamedTuple):
    """The rows of a file that has no segments."""

    epoch: Epoch
    center: str
    seconds: Floats
    states: Floats


def _merged_rows(tables: list[tuple[Epoch, str, Floats, Floats]], source: str) -> Trajectory:
    """Merge files of rows into one run, leaving out the rows at times that an earlier file covers.

    Two solutions differ by metres, so interleaving their rows would make the interpolation ring.
    """
    files = sorted(map(_FileRows._make, tables), key=lambda file: file.epoch.seconds)
    if len({(file.epoch.scale, file.center) for file in files}) > 1:
        raise InputError("the orbit files differ in time scale or centre; give files of one mission", source)
    if len(files) == 1:
        return Trajectory.from_states(*files[0], source).checked()
    epoch = files[0].epoch
    center = files[0].center
    earlier: list[Trajectory] = []
    kept_seconds = []
    kept_states = []
    for file in files:
        seconds = file.seconds + float(file.epoch - epoch)
        fresh = np.ones(seconds.size, dtype=bool)
        earlier = [orbit for orbit in earlier if orbit.span[1] - file.epoch > -1]  # those that reach this file
        for orbit, shift in itertools.product(earlier, (-CLOSEST_ROWS_S, 0, CLOSEST_ROWS_S)):
            fresh &= ~orbit.covers(epoch, seconds + shift)
        earlier.append(Trajectory.from_states(epoch, center, seconds, file.states, source))
        kept_seconds.append(seconds[fresh])
        kept_states.append(file.states[:, fresh])
    return Trajectory.from_states(epoch, center, np.hstack(kept_seconds), np.hstack(kept_states), source).checked()
