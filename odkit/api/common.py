"""What several jobs do with their seed and their folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from odkit.errors import InputError
from odkit.io.stored.lock import claimed
from odkit.parallel.chunks import Checkpoint, check_request
from odkit.report.result import Result
from odkit.scenario.schema import Scenario

Folder = str | os.PathLike[str]
_Result = TypeVar("_Result", bound=Result)


def checked_seed(scenario: Scenario, seed: int | None, trial: int | None) -> int:
    """The seed to use: the one given, or else the scenario's."""
    seed = scenario.seed if seed is None else seed
    check_request(1, seed)
    if trial is not None and trial < 0:
        raise InputError(f"trials are numbered from 0; found {trial}", place="trial")
    return seed


@contextlib.contextmanager
def checkpointed(out: Folder | None, scenario: Scenario, restart: bool, **request: Any) -> Iterator[Checkpoint | None]:
    """Holds ``out`` for one job. The finished pieces stay there unless the block, which saves the results, succeeds."""
    if out is None:
        yield None
        return
    with claimed(out):
        checkpoint = Checkpoint(Path(out), scenario, restart, **request)
        yield checkpoint
        checkpoint.clear()


def saved(result: _Result, out: Folder | None) -> _Result:
    """Return a result, once it has been saved in any folder."""
    if out is not None:
        result.save(out)
    return result
