"""Opens saved results, and refuses a damaged one at once, in one message."""

import contextlib
import json
import re
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from odkit.coldstart.report import results as coldstart_results  # noqa: F401 (they add kinds)
from odkit.errors import InputError, collecting
from odkit.io.stored.results import damaged, read_result, result_file
from odkit.report import comparison, flight_results, score_result, trade_results  # noqa: F401 (they add kinds)
from odkit.report.result import Result, result_of

_DAMAGE = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError, RecursionError)
_MISSING_NAME = re.compile(r"(?:^|attribute |named )'([\w ]+)'(?! object)")  # in Python's and xarray's messages


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Within a block that only reads a result, take a missing or misshapen part for damage to its file."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(result_file(path), _cause(error)) from None


def _cause(error: Exception) -> str:
    """Say what an error of reading shows to be wrong with the file."""
    text = str(error).partition("\n")[0]
    if isinstance(error, json.JSONDecodeError):
        return "its summary is not JSON"
    missing = _MISSING_NAME.search(text)
    if missing and isinstance(error, KeyError | AttributeError):
        return f"it lacks {missing[1]}"
    return text[:100]


def opened(path: Path) -> Result:
    """Open a saved result. A file whose checksum holds is as odkit wrote it, and one with none is tried out first."""
    dataset, is_verified = read_result(path)
    if is_verified:
        return result_of(dataset)
    with blaming(path):
        tomllib.loads(dataset.attrs["scenario"])
        if json.loads(dataset.attrs["summary"])["kind"] != dataset.attrs["kind"]:
            raise ValueError("its summary is of another kind of result")
        result = result_of(dataset)
        try:
            _try_out(result)
        except InputError as error:
            if error.file is None:  # or else a file that its scenario names has gone, which is no damage
                raise ValueError(error.cause) from None
    return result


def _check_estimates(run: xr.Dataset) -> None:
    """Raise an error unless a run has what ``at`` and ``orbit`` read."""
    times = len(run["seconds"])
    states = len(run.variables["state"])
    shapes = {"estimate": (times, states), "covariance": (times, states, states)}
    if "grid" in run.dims:  # the first release had neither this nor the first estimate
        shapes |= {"first_estimate": (states,), "first_covariance": (states, states)}
    for name, shape in shapes.items():
        if run.variables[name].shape != shape:
            raise ValueError(f"{name} has the wrong size")
    if not np.isfinite(run["seconds"].values).all():
        raise ValueError("a time is not a number")


def _try_out(result: Result) -> None:
    """Do with a result all that a user can, in silence: show it, compare it, and save it."""
    kind = result.summary["kind"]
    with collecting(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        repr(result)
        if kind == "run":
            _check_estimates(result.dataset)
        with tempfile.TemporaryDirectory() as folder:
            result._write(Path(folder))
            if kind in ("run", "montecarlo", "lincov", "score"):
                comparison.Comparison(comparison.comparison({"one": result, "other": result}))._write(Path(folder))
