"""Runs the pieces of a job, keeps each as soon as it is finished, and gives them back in order."""

import contextlib
import functools
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from odkit.errors import InputError
from odkit.parallel.checkpoint import Checkpoint, Chunk
from odkit.parallel.window import Finished, Job
from odkit.parallel.workers import Where, as_finished
from odkit.progress import stage

PER_TRIAL = "trial_"
"""The prefix of arrays whose first axis is the trial, in a chunk that also holds sums over trials."""

__all__ = ["PER_TRIAL", "Checkpoint", "Chunk", "Pieces", "check_request", "run_chunks", "run_pieces", "same_numbers"]

_Item = TypeVar("_Item")


class Pieces(NamedTuple):
    """The parts of a job, in order."""

    title: str
    keys: Sequence[str]  # each names its piece in a checkpoint
    sizes: Sequence[int]  # what each adds to the progress bar
    task: Callable[[Any], Any]  # what the job is given for the piece of this index
    replays: Callable[[int, Chunk], bool]  # whether a stored piece still comes out the same
    # If given, it sorts indices into batches. A task is then made of a batch, and the job gives a list of chunks.
    batched: Callable[[list[int]], list[list[int]]] | None = None


def check_request(trials: int, seed: int) -> None:
    """Refuse a number of trials or a seed that cannot be used."""
    if trials < 1:
        raise InputError(f"must be at least 1; found {trials}", place="trials")
    if not 0 <= seed < 2**63:
        raise InputError(f"must be a whole number from 0 to 2**63 − 1; found {seed}", place="seed")


def evenly_split(items: Sequence[_Item], most: int) -> list[list[_Item]]:
    """Cut some items into as few runs of at most ``most`` as will do, of nearly one length."""
    runs = math.ceil(len(items) / most)
    return [list(items[run * len(items) // runs : (run + 1) * len(items) // runs]) for run in range(runs)]


def same_numbers(stored: Any, fresh: Any) -> bool:
    """Whether two arrays agree to far better than any statistic shows, though rounding may differ."""
    if np.shape(stored) != np.shape(fresh) or fresh.dtype.kind != "f":
        return np.array_equal(stored, fresh)
    return bool(np.allclose(stored, fresh, rtol=1e-3, atol=0.0, equal_nan=True))


def _as_finished(job: Job, pieces: Pieces, indices: list[int], where: Where, warm_up: bool) -> Finished:
    """Run some pieces, and give each one's index and chunk as soon as it is finished."""
    if pieces.batched is None:
        yield from as_finished(job, indices, pieces.task, where, warm_up)
        return
    batches = pieces.batched(indices)
    finished = as_finished(job, range(len(batches)), lambda number: pieces.task(batches[number]), where, warm_up)
    with contextlib.closing(finished):
        for number, chunks in finished:
            yield from zip(batches[number], chunks, strict=True)


def run_pieces(
    job: Job, pieces: Pieces, where: Where, checkpoint: Checkpoint | None, warm_up: bool = False
) -> Generator[Chunk, None, None]:
    """Give each piece's chunk in order, from the checkpoint or by running ``job``.

    With ``warm_up`` the first task runs here, so that forked workers inherit its compiled code and its caches.
    """
    missing = [
        index
        for index, key in enumerate(pieces.keys)
        if not (checkpoint and checkpoint.holds(key, functools.partial(pieces.replays, index)))
    ]
    to_run = set(missing)
    early: dict[int, Chunk] = {}  # those that have finished before their turn
    fresh = _as_finished(job, pieces, missing, where, warm_up)
    with contextlib.closing(fresh), stage(pieces.title, sum(pieces.sizes), at_once=True) as advance:
        for index, key in enumerate(pieces.keys):
            while index in to_run and index not in early:
                finished, chunk = next(fresh)
                early[finished] = chunk
                if checkpoint:
                    checkpoint.save(pieces.keys[finished], chunk)
                advance(pieces.sizes[finished])
            if index not in to_run:
                advance(pieces.sizes[index])
            yield checkpoint.load(key) if checkpoint and index not in to_run else early.pop(index)


def run_chunks(
    job: Callable[[range], Chunk], trials: int, size: int, where: Where, checkpoint: Checkpoint | None = None
) -> Generator[Chunk, None, None]:
    """Run ``job`` on each ``size`` trials, or on as many as the checkpoint began with, and give the chunks in order."""
    size = (checkpoint and checkpoint.chunk_size(trials)) or size
    chunks = [range(first, min(first + size, trials)) for first in range(0, trials, size)]

    def replays(index: int, stored: Chunk) -> bool:
        """Whether a stored chunk's first trial still comes out the same."""
        fresh = job(chunks[index][:1])
        names = [name for name in stored if name.startswith(PER_TRIAL)] or list(stored)
        # Tallies, such as that of findings, may gain columns from one version to the next.
        floats = [name for name in names if stored[name].dtype.kind == "f"]
        return all(name in fresh and same_numbers(stored[name][0], fresh[name][0]) for name in floats)

    keys = [f"{chunk.start}-{chunk.stop}" for chunk in chunks]
    sizes = [len(chunk) for chunk in chunks]
    return run_pieces(job, Pieces("trials", keys, sizes, chunks.__getitem__, replays), where, checkpoint)
