"""A spacecraft's orbit from SPICE's SPK files, of any type that SPICE reads."""

import math
import os
import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import Jump, Piece, Rows, Segment
from odkit.astro.spice import INERTIAL_FRAMES, SpkSegment, body_code, body_label
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.orbits.frames import NAIF_CENTERS, body_for, moved, warn_of_unplaced_planet
from odkit.io.orbits.spk_planets import OwnPlanets
from odkit.io.text import PathLike

SIGNATURES = (b"DAF/", b"NAIF/DAF", b"DAFETF")

_LONGEST_CHAIN = 10
# A segment is sampled in the search for jumps. Closer samples find smaller jumps, and each costs a call of SPICE.
_PROBES = 64
_MOST_PROBES = 20_000
_PROBE_ARC_RAD = 0.1
_FINEST_PROBE_S = 120.0
_MOST_JUMPS = 100  # that are sampled more closely
_RECORD_BYTES = 1024
_LONGEST_S = 1e11
_OTHER_KERNELS = {b"DAF/CK": "a CK, which holds an attitude", b"DAF/PCK": "a PCK, which holds a body's rotation"}


class _Chain(Piece):
    """A stretch over which the same segments lead from the spacecraft to a body of the planetary ephemeris."""

    def __init__(
        self, records: list[SpkSegment], span: tuple[float, float], epoch: Epoch, center: str, planets: OwnPlanets
    ) -> None:
        self.records = records
        self.epoch = epoch
        self.center = center
        self.planets = planets
        self.start, self.stop = (time - float(epoch.seconds) for time in span)

    def _own(self, times: Floats) -> Floats:
        return np.sum([record.states(times + float(self.epoch.seconds)) for record in self.records], axis=0)

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        origin = self.records[-1].center
        states = self._own(times) + self.planets.shift(origin, times + float(self.epoch.seconds))
        states = moved(states, NAIF_CENTERS[origin], self.center, self.epoch, times, self.planets.ephemeris)
        return states, np.zeros(times.size)

    def jumps(self, start: float, stop: float) -> list[Jump]:
        """Find the jumps inside a segment from samples of it, which are drawn closer wherever they look rough."""
        start = max(start, self.start)
        stop = min(stop, self.stop)
        if stop - start < 1.0:
            return []
        times = self._probe_times(start, stop)
        step = times[1] - times[0]
        center = body_for(NAIF_CENTERS[self.records[-1].center])
        coarse = Rows(Segment(times, self._own(times)), center, self.epoch).jumps(start, stop)
        if step <= _FINEST_PROBE_S:
            return coarse
        found = []
        for rough in coarse[:_MOST_JUMPS]:
            closer = self.jumps(rough.first - step / 4, rough.last + step / 4)
            found += [jump for jump in closer if rough.first <= jump.seconds < rough.last]
        return found

    def _probe_times(self, start: float, stop: float) -> Floats:
        """Give even times, close enough for the fastest turn about the centre."""
        orbits = self._own(np.linspace(start, stop, _PROBES))
        distance = np.maximum(np.linalg.norm(orbits[:3], axis=0), 1e3)
        turn_rate = (np.linalg.norm(orbits[3:], axis=0) / distance).max()
        count = np.clip((stop - start) * turn_rate / _PROBE_ARC_RAD, _PROBES, _MOST_PROBES)
        return np.linspace(start, stop, int(count))


class _Broken(Piece):
    """A stretch that cannot be used, which matters only if a state is asked of it."""

    def __init__(self, error: InputError, span: tuple[float, float], epoch: Epoch) -> None:
        self.error = error
        self.start, self.stop = (time - float(epoch.seconds) for time in span)

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        raise self.error


def read_spk(
    paths: Sequence[PathLike], wanted: str | None = None, ephemeris: Ephemeris | None = None, near: str | None = None
) -> Trajectory:
    """Read the orbit of one of the last file's bodies. As in SPICE, a later file or segment holds over an earlier one.

    ``near`` is the body about which the orbit will be used, by default its first centre.
    """
    files = [_summaries(path) for path in paths]
    target = _target(files[-1], wanted, paths[-1])
    by_target: dict[int, list[SpkSegment]] = {}
    for record in (record for file in files for record in file):
        by_target.setdefault(record.target, []).append(record)
    own = by_target[target]
    stretches = list(_stretches(by_target, [], target, min(part.start for part in own), max(part.stop for part in own)))
    if not stretches:
        raise InputError("its segments cover no time; name a whole SPK file", paths[-1])
    (first_time, _), _ = stretches[0]
    epoch = Epoch(Fraction(math.floor(first_time)), "TDB")
    errors = [_fault(chain, span) for span, chain in stretches]
    usable = [stretch for stretch, error in zip(stretches, errors, strict=True) if error is None]
    if not usable:
        raise next(error for error in errors if error)
    spans_by_origin: dict[int, list[tuple[float, float]]] = {}
    for span, chain in usable:
        spans_by_origin.setdefault(chain[-1].center, []).append(span)
    center = body_for(NAIF_CENTERS[next(iter(spans_by_origin))])
    planets = OwnPlanets(by_target, ephemeris or Ephemeris(), near or center)
    for origin, spans in spans_by_origin.items():
        warn_of_unplaced_planet(NAIF_CENTERS[origin], "the SPK's centre", ephemeris)
        planets.warn_of_difference(origin, np.mean(spans, axis=1), paths[-1])
    pieces = [
        _Broken(error, span, epoch) if error else _Chain(chain, span, epoch, center, planets)
        for (span, chain), error in zip(stretches, errors, strict=True)
    ]
    pieces.sort(key=lambda piece: isinstance(piece, _Chain))  # so that a usable piece holds where two meet
    return Trajectory(epoch, center, pieces, str(paths[-1]))


def _summaries(path: PathLike) -> list[SpkSegment]:
    """Read and check a file's list of segments. SPICE is not asked, as it may end the process on a file cut short."""
    damaged = InputError("is an SPK file that is cut short or damaged; fetch it again, in binary mode", path)
    try:
        with Path(path).open("rb") as file:
            records = _read_summaries(file, path)
            words = file.seek(0, os.SEEK_END) // 8
    except FileNotFoundError:
        raise InputError("no such file; check the path", path) from None
    except InputError:
        raise
    except (OSError, ValueError, OverflowError, struct.error):
        raise damaged from None
    are_within_file = all(0 < record.first_word <= record.last_word <= words for record in records)
    have_sound_times = all(-_LONGEST_S < record.start <= record.stop < _LONGEST_S for record in records)
    if not (records and are_within_file and have_sound_times):
        raise damaged
    return records


def _read_summaries(file: BinaryIO, path: PathLike) -> list[SpkSegment]:
    """Follow a DAF's linked list of summary records. An SPK's summary is two doubles and six integers."""
    head = file.read(_RECORD_BYTES)
    if head.startswith(b"DAFETF"):
        raise InputError("is in SPICE's transfer format; turn it into a .bsp file with NAIF's tobin", path)
    order = ">" if head[8:12] == b"\0\0\0\2" else "<"
    if not head.startswith((b"DAF/SPK", b"NAIF/DAF")) or struct.unpack(f"{order}2i", head[8:16]) != (2, 6):
        kind = _OTHER_KERNELS.get(head[:8].strip(), "not an SPK file")
        raise InputError(f"is {kind}; name the spacecraft's .bsp file", path)
    links = struct.Struct(f"{order}3d")  # the next record, the one before, and the number of summaries
    summary = struct.Struct(f"{order}2d6i")
    (number,) = struct.unpack(f"{order}i", head[76:80])
    records = []
    visited = set()
    while number and number not in visited:
        visited.add(number)
        file.seek(_RECORD_BYTES * (number - 1))
        block = file.read(_RECORD_BYTES)
        number, _, count = map(int, links.unpack_from(block))
        summaries = summary.iter_unpack(block[links.size : links.size + summary.size * count])
        records += [SpkSegment._make((*fields, str(path))) for fields in summaries]
    return records


def _is_planet_or_moon(code: int) -> bool:
    """Tell whether NAIF's number is that of the Sun, a barycentre, a planet, Pluto, or one of their moons."""
    is_further_moon = 40_000 <= code < 100_000 and code // 1000 % 5 == 0  # as 55501 and 65035
    return 0 <= code <= 10 or 100 < code < 1000 or is_further_moon


def _target(records: list[SpkSegment], wanted: str | None, path: PathLike) -> int:
    """Pick the body that is wanted, or else the only spacecraft, or else the only small body."""
    held = sorted({record.target for record in records})
    if wanted is not None:
        code = body_code(wanted)
        if code is not None and code in held:
            return code
        raise InputError(
            f"holds no body {wanted[:40]}, only {', '.join(map(body_label, held[:12]))}; correct orbit.object, or name"
            " the SPK file that has it",
            path,
        )
    likely = [code for code in held if code < 0] or [code for code in held if not _is_planet_or_moon(code)]
    if len(likely) == 1:
        return likely[0]
    bodies = ", ".join(map(body_label, (likely or held)[:12]))
    cause = f"holds several bodies, {bodies}" if likely else f"holds no spacecraft, only {bodies}"
    raise InputError(f"{cause}; name one in orbit.object, or give an SPK file of one spacecraft", path)


def _stretches(
    by_target: dict[int, list[SpkSegment]], chain: list[SpkSegment], body: int, start: float, stop: float
) -> Iterator[tuple[tuple[float, float], list[SpkSegment]]]:
    """Cuts a span wherever a segment on the way from ``body`` changes. A giant planet leads on to its barycentre."""
    records = [record for record in by_target.get(body, []) if record.start < stop and record.stop > start]
    is_in_ephemeris = body in NAIF_CENTERS and body < 500
    if chain and (not records or is_in_ephemeris or len(chain) > _LONGEST_CHAIN):
        yield (start, stop), chain
        return
    ends = [time for record in records for time in (record.start, record.stop)]
    edges = np.unique(np.clip([start, stop, *ends], start, stop))
    owners = np.full(edges.size - 1, -1)  # the record that holds between each two edges, or −1
    for index, record in enumerate(records):
        first, last = np.searchsorted(edges, [max(record.start, start), min(record.stop, stop)])
        owners[first:last] = index
    for first, last in pairwise([*np.flatnonzero(np.diff(owners, prepend=-2)), owners.size]):
        span = float(edges[first]), float(edges[last])
        if owners[first] >= 0:
            record = records[owners[first]]
            yield from _stretches(by_target, [*chain, record], record.center, *span)
        elif chain:
            yield span, chain


def _fault(chain: list[SpkSegment], span: tuple[float, float]) -> InputError | None:
    """Give the reason that a chain of segments cannot be used, if there is one."""
    start, stop = (Epoch(Fraction(np.clip(time, -6e10, 6e10)), "TDB").iso(0) for time in span)
    place = f"from {start} to {stop} TDB"
    for record in chain:
        if record.frame not in INERTIAL_FRAMES:
            cause = f"{body_label(record.target)} is in frame {record.frame}, which is not inertial; write it in J2000"
            return InputError(cause, record.path, place)
    last = chain[-1]
    if last.center not in NAIF_CENTERS:
        cause = f"{body_label(last.target)} is given about {body_label(last.center)}, which is missing from the SPK"
        return InputError(f"{cause}; add the file that has that body to orbit.kernels", last.path, place)
    return None
