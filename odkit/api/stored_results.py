"""Opens saved results, and refuses a damaged one at once, in one message."""

import contextlib
import json
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odkit.errors import InputError, collecting
from odkit.io.results import damaged, read_result, result_file
from odkit.report import coldstart_results, comparison, flight_results, trade_results  # noqa: F401 (they add kinds)
from odkit.report.result import Result, result_of

_DAMAGE = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError, RecursionError)
_OF_A_RUN = ("seconds", "estimate", "sigma", "covariance", "first_estimate", "first_covariance")  # which `at` reads


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Within a block that only reads a result, take a missing or misshapen part for damage to its file."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"it lacks {error!s:.60}" if isinstance(error, KeyError) else f"{error!s:.100}".partition("\n")[0]
        raise damaged(result_file(path), cause) from None


def opened(path: Path) -> Result:
    """A file whose checksum holds is as odkit wrote it. One without a checksum is tried out first."""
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


def _try_out(result: Result) -> None:
    """Do with a result all that a user can, in silence: show it, compare it, and save it."""
    kind = result.summary["kind"]
    with collecting(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        repr(result)
        if kind == "run" and "grid" in result.dataset.dims:
            result.dataset[list(_OF_A_RUN)]
        with tempfile.TemporaryDirectory() as folder:
            result._write(Path(folder))
            if kind in ("run", "montecarlo", "lincov"):
                comparison.Comparison(comparison.comparison({"one": result, "other": result}))._write(Path(folder))
