"""The covariances of an OEM, which only the scoring of an estimate reads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.io.ccsds.metadata import KeyBlock, reading
from odkit.io.ccsds.oem import covariance_entries
from odkit.io.ccsds.opm import COVARIANCE_KEYS, covariance_in_icrf, is_positive, stated_covariance
from odkit.io.ccsds.syntax import ROW, Entry
from odkit.io.orbits.frames import body_for, moved
from odkit.io.text import PathLike

_LOWER = np.tril_indices(6)


class Covariances(NamedTuple):
    """Matrices (times, 6, 6) in SI and ICRF axes, in the file's order, at seconds from its orbit's epoch."""

    seconds: Floats
    matrices: Floats


class _Block(NamedTuple):
    """The entries of one matrix: KVN gives it as rows, and XML by keys."""

    keys: KeyBlock
    rows: list[Entry]


def _blocks(entries: list[Entry]) -> Iterator[_Block]:
    """Cut a segment's entries into matrices, each of which starts at its EPOCH."""
    block = None
    for entry in entries:
        if entry.key == "EPOCH":
            if block:
                yield block
            block = _Block(KeyBlock(("EPOCH", "COV_REF_FRAME", *COVARIANCE_KEYS)), [])
        if block is None:
            raise entry.refused("a covariance must start with its EPOCH; add that")
        if entry.key == ROW:
            block.rows.append(entry)
        else:
            block.keys.add(entry)
    if block:
        yield block


def _matrix(block: _Block) -> Floats:
    """One matrix as the file has it, in km and km/s."""
    start = block.keys["EPOCH"]
    if any(key in block.keys for key in COVARIANCE_KEYS):
        matrix = stated_covariance(block.keys)
    else:
        numbers = [Entry("the row", cell, row.line).number() for row in block.rows for cell in row.value.split()]
        if len(numbers) != len(COVARIANCE_KEYS):
            raise start.refused(
                f"this covariance has {len(numbers)} numbers; give the 21 of its lower triangle, by rows"
            )
        matrix = np.zeros((6, 6))
        matrix[_LOWER] = numbers
        matrix += np.tril(matrix, -1).T
    if not (np.abs(matrix) < 1e30).all() or not is_positive(matrix):
        raise start.refused("this covariance is not positive semidefinite; check its order, signs and digits")
    return matrix


def parse_covariances(
    text: str, path: PathLike, orbit: Trajectory, wanted: str | None, ephemeris: Ephemeris | None
) -> Covariances:
    """Read those at times that ``orbit``, the same file's, covers. It gives the axes that follow the orbit."""
    seconds = []
    matrices = []
    with reading(path):
        for metadata, entries in covariance_entries(text, path, wanted):
            for block in _blocks(entries):
                epoch = metadata.time(block.keys["EPOCH"])
                time = np.array([float(epoch - orbit.epoch)])
                matrix = _matrix(block)
                if not orbit.covers(orbit.epoch, time)[0]:
                    cause = "the file has no state at this covariance's EPOCH, nor rows near enough to give one"
                    raise block.keys["EPOCH"].refused(f"{cause}; give it the time of a row")
                frame = block.keys["COV_REF_FRAME"] if "COV_REF_FRAME" in block.keys else metadata["REF_FRAME"]
                if frame.value.upper() in ("ICRF", "GCRF"):
                    matrices.append(1e6 * matrix)
                else:
                    state, _ = orbit.state_and_error(orbit.epoch, time)
                    local = moved(state, orbit.center, body_for(metadata.center), orbit.epoch, time, ephemeris)
                    matrices.append(covariance_in_icrf(matrix, metadata, frame, epoch, local[:, 0]))
                seconds.append(time[0])
    return Covariances(np.array(seconds), np.reshape(matrices, (-1, 6, 6)))
