"""``odkit run``, ``montecarlo`` and ``lincov``."""

from pathlib import Path
from typing import Annotated

import typer

from odkit.cli.interrupts import say_how_to_resume
from odkit.cli.options import (
    DEFAULT_OUT,
    SCENARIO_HELP,
    Changes,
    Out,
    Restart,
    ScenarioName,
    Scheduler,
    Seed,
    Trial,
    Workers,
    finish,
    load_with,
)
from odkit.errors import InputError
from odkit.io.stored.lock import claimed


def run(
    scenario: Annotated[str | None, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results. By default `out`, or the resumed one."),
    ] = None,
    seed: Seed = None,
    trial: Trial = None,
    kind: Annotated[
        str | None,
        typer.Option("--filter", metavar="ekf|ukf|batch", help="The kind of filter. By default the scenario's."),
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Add the smoother's estimates to `result.nc`.")] = False,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Carry on the run in this folder. SCENARIO is by default its own."),
    ] = None,
    changes: Changes = None,
) -> None:
    """Estimate the orbit and the clock, once.

    The measurements come from the files that the scenario names, and are simulated if it names none. It writes
    `report.html`, `summary.json`, `result.nc`, `estimates.csv`, `estimate.oem`, `trajectory.csv` and `trajectory.oem`.
    A simulated run also writes its measurements, its truth, and `simulated.toml`, which replays them.

    \b
    Examples:
      odkit run benchmark-leo --out out/run
      odkit run benchmark-leo --seed 1 --trial 17 --out out/trial-17
    """
    changes = list(changes or [])
    if kind:
        changes.append(f"filter.kind={kind}")
    if smooth:
        changes.append("filter.smooth=true")
    if scenario is None and resume is None:
        raise InputError("give a SCENARIO, or --resume DIR")
    chosen = load_with(scenario, changes) if scenario else None
    from odkit.api import jobs

    if chosen is None and resume is not None:
        chosen = load_with(jobs.open_result(resume).scenario, changes)
    assert chosen is not None
    out = out or resume or DEFAULT_OUT
    with claimed(out):
        result = jobs.run(chosen, seed=seed, trial=trial, resume=resume)
        result.save(out)
    finish(result, out, failed=result.summary["diverged"])


def montecarlo(
    scenario: ScenarioName,
    trials: Annotated[int, typer.Option(help="How many flights to simulate.")] = 1000,
    seed: Seed = None,
    workers: Workers = None,
    out: Out = DEFAULT_OUT,
    scheduler: Scheduler = None,
    keep_histories: Annotated[
        bool, typer.Option("--keep-histories", help="Keep every trial's errors and sigmas.")
    ] = False,
    converged_km: Annotated[float | None, typer.Option(help="The error within which a trial has converged.")] = None,
    restart: Restart = False,
    changes: Changes = None,
) -> None:
    """Simulate many flights, and test the covariance.

    It writes `report.html`, `summary.json` and `result.nc`. Finished trials are kept in `DIR/chunks`, so after an
    interruption the same command resumes.

    \b
    Examples:
      odkit montecarlo benchmark-leo --trials 500 --seed 1 --out out/trials
    """
    say_how_to_resume(out, restart)
    chosen = load_with(scenario, changes)
    from odkit.api import jobs

    result = jobs.montecarlo(
        chosen,
        trials,
        seed=seed,
        workers=workers,
        client=scheduler,
        out=out,
        restart=restart,
        keep_histories=keep_histories,
        converged_km=converged_km,
    )
    finish(result, out)


def lincov(scenario: ScenarioName, out: Out = DEFAULT_OUT, changes: Changes = None) -> None:
    """Predict the error and its budget, without trials.

    This is linear covariance analysis of a simulated flight. It writes `report.html`, `summary.json` and `result.nc`.

    \b
    Examples:
      odkit lincov lunar-orbit --set detector.area_cm2=4000 --out out/lincov
    """
    chosen = load_with(scenario, changes)
    from odkit.api import jobs

    with claimed(out):
        result = jobs.lincov(chosen)
        result.save(out)
    finish(result, out)


COMMANDS = (run, montecarlo, lincov)
