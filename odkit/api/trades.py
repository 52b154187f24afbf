"""The jobs that vary a scenario: sweeps, the sizing of a detector, and tuning."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from odkit.api.common import Folder, checked_seed, checkpointed, saved
from odkit.errors import collecting
from odkit.mission.assembly import assemble
from odkit.parallel.workers import Where
from odkit.progress import shows_progress
from odkit.report.trade_results import SweepResult, TuneResult
from odkit.scenario.loading import ScenarioLike, as_scenario
from odkit.studies import sweep as _sweep
from odkit.studies import tune as _tune


@collecting()
@shows_progress
def sweep(
    scenario: ScenarioLike,
    grid: Mapping[str, Any],
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    out: Folder | None = None,
    restart: bool = False,
) -> SweepResult:
    """The error at every combination of some scenario keys' values.

    All points share their random numbers. A point that cannot be flown is NaN, and its ``note`` says why. Nothing aims
    a point's flight anew, so a key such as ``epoch`` may make it miss its target.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        grid: the values of each dotted key, in that key's own unit.
        trials: makes each point a Monte Carlo run of so many trials. Otherwise it is a linear covariance analysis.
        seed: replaces the scenario's seed.
        workers, client, progress, out, restart: as for ``montecarlo``.

    Returns:
        The summary's figures, such as ``late_position_rms_km``, with one dimension for each key.

    >>> import odkit
    >>> grid = {"dynamics.acceleration_psd_m2_s3": [1e-6, 1e-4]}
    >>> quiet, noisy = odkit.sweep("benchmark-leo", grid, workers=1, progress=False).late_position_rms_km.values
    >>> bool(quiet < noisy)
    True
    """
    scenario = as_scenario(scenario)
    method = _sweep.Method.of(scenario, trials, checked_seed(scenario, seed, None))
    axes = _sweep.axes_of(grid)
    where = Where(workers, client)
    request = {"trials": trials, "seed": method.seed, "grid": hashlib.sha256(repr(axes).encode()).hexdigest()}
    with checkpointed(out, scenario, restart, **request) as checkpoint:
        return saved(SweepResult(_sweep.sweep(scenario, axes, method, where, checkpoint)), out)


@collecting()
@shows_progress
def smallest_detector(
    scenario: ScenarioLike,
    required_km: float | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    out: Folder | None = None,
    restart: bool = False,
) -> SweepResult:
    """The least effective area that holds an accuracy.

    It scans from 1 cm² to 100 m² and then bisects. A larger detector can do worse, when a fainter pulsar clears its
    threshold and takes time from the others. So the search looks just below each such rise in its scan, and warns if a
    larger area misses.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        required_km: the limit on the true RMS position error over the second half of the run. Without it, the area
            must meet every ``[[requirement]]`` of the scenario.
        trials, seed, workers, client, progress, out, restart: as for ``sweep``.

    Returns:
        A sweep over area. The answer is ``summary["smallest_area_cm2"]``, to 1%, or None if 100 m² is not enough.

    >>> import odkit
    >>> short = odkit.load("geo").replace({"duration_s": 10_000})
    >>> odkit.smallest_detector(short, required_km=50.0, workers=1).summary["smallest_area_cm2"] < 1900
    True
    """
    scenario = as_scenario(scenario)
    method = _sweep.Method.of(scenario, trials, checked_seed(scenario, seed, None))
    with checkpointed(out, scenario, restart, trials=trials, seed=method.seed, grid="areas") as checkpoint:
        dataset = _sweep.smallest_detector(scenario, required_km, method, Where(workers, client), checkpoint)
        return saved(SweepResult(dataset), out)


@collecting()
@shows_progress
def tune(
    scenario: ScenarioLike,
    *,
    only: str | Sequence[str] | None = None,
    confidence: float = 0.99,
    seed: int | None = None,
    progress: bool = True,
) -> TuneResult:
    """Fit noise levels to the residuals, by maximum likelihood. No truth is used.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        only: what to fit: ``"process"`` noise, ``"clock"`` noise, the measurements' ``"sigmas"``, or a list of these.
        confidence: the probability that each interval holds the true value.
        seed: replaces the scenario's seed.
        progress: show a progress bar, if it takes over a second.

    Returns:
        Each value with its interval in ``summary["parameters"]``, and the ``tuned_scenario``. Process noise is in
        m²/s³, and the others are factors.

    >>> import odkit
    >>> short = odkit.load("benchmark-leo").replace({"duration_s": 20_000})
    >>> found = odkit.tune(short, only="sigmas").summary["parameters"]["B1821-24_sigma_scale"]
    >>> found["low"] < 1 < found["high"]
    True
    """
    scenario = as_scenario(scenario)
    if isinstance(only, str):
        only = [only]
    groups = _tune.GROUPS if only is None else tuple(only)
    return TuneResult(_tune.tune(assemble(scenario), checked_seed(scenario, seed, None), groups, confidence))
