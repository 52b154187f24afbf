"""Anyone's orbit file, against a truth."""

import os
from pathlib import Path

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.errors import InputError, collecting
from odkit.report.score_result import ScoreResult
from odkit.studies import score as _score

File = str | os.PathLike[str]


def _orbit_file(given: object, place: str, in_a_runs_folder: str) -> Path:
    if isinstance(given, str | os.PathLike) and not os.path.isdir(given):  # noqa: PTH112 (Path's raises on a long name)
        return Path(given)
    raise InputError(f"takes the path of an orbit file, such as a saved run's {in_a_runs_folder}", place=place)


@collecting()
def score(estimate: File, truth: File, *, name: str | None = None, ephemeris: File | None = None) -> ScoreResult:
    """Measure an orbit file's errors against a true orbit, and test its covariance if it has one.

    Of several rows at one time the last counts, and rows outside the truth are left out with a warning. An SPK file has
    no rows, so it is scored at the truth's. A row at the very time of an impulse is compared with the nearer side.
    Covariances may be in the file's own axes or in its ``COV_REF_FRAME``, and some rows may lack one.

    The errors of one flight persist from row to row. So the 99.9% bounds on the mean NEES are those of only one to six
    independent rows, and only a large misfit shows.

    Args:
        estimate: an orbit file of any format that odkit reads. It is scored at its own rows. An OEM or an OPM may
            state covariances.
        truth: another, which is interpolated to those times. Its centre, axes and time scale may differ.
        name: the spacecraft's name or number, which both files must hold. It picks one where a file holds several.
        ephemeris: an SPK file to use in place of DE440, if the two have different centres.

    Returns:
        A result with a run's headline figures, in km and km/s, and a verdict. With a covariance it has ``nees`` at each
        row. It plots, saves, and can be given to ``compare``.

    >>> import odkit
    >>> run = odkit.run(odkit.load("benchmark-leo").replace({"duration_s": 20_000}))
    >>> run.save("run")
    >>> scored = odkit.score("run/estimate.oem", "run/simulated-truth.oem")
    >>> round(scored.summary["late_position_rms_km"] / run.summary["late_position_rms_km"], 6)
    1.0
    """
    files = _orbit_file(estimate, "estimate", "estimate.oem"), _orbit_file(truth, "truth", "simulated-truth.oem")
    planets = Ephemeris(Path(ephemeris) if ephemeris else None)
    with np.errstate(all="ignore"):
        return ScoreResult(_score.score(*files, None if name is None else str(name), planets))
