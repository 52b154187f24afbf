"""``odkit sweep`` and ``odkit tune``."""

from typing import Annotated, Any

import typer

from odkit.cli.interrupts import say_how_to_resume
from odkit.cli.options import (
    DEFAULT_OUT,
    Changes,
    Out,
    Restart,
    ScenarioName,
    Scheduler,
    Seed,
    Workers,
    finish,
    key_and_text,
    load_with,
    toml_value,
)
from odkit.errors import InputError
from odkit.io.stored.lock import claimed

_VARY = "Values to try: a list (`100,200,400`), `FIRST:LAST:COUNT`, or `FIRST:LAST:COUNT:log`. May be repeated."


def _values(key: str, text: str) -> list[Any]:
    """Read the values of one ``--vary``: a range if it begins like one, and else a list."""
    parts = text.split(":")
    if len(parts) >= 3 and isinstance(toml_value(parts[0]), int | float):
        return _range_values(key, text)
    listed = toml_value(f"[{text}]")
    return listed if isinstance(listed, list) else [text]


def _range_values(key: str, text: str) -> list[float]:
    """Read FIRST:LAST:COUNT, or the same with ``:log``. Whole numbers become integers, which some keys need."""
    import numpy as np

    from odkit.scenario.keys import MAX_POINTS

    cause = f"cannot read the range {text!r}; write it like 100:2000:20, or 100:2000:20:log with no zero"
    is_log = text.endswith(":log")
    try:
        first_text, last_text, count_text = text.removesuffix(":log").split(":")
        first = float(first_text)
        last = float(last_text)
        count = int(count_text)
    except ValueError:
        raise InputError(cause, place=key) from None
    if count < 1 or (is_log and first * last <= 0):
        raise InputError(cause, place=key)
    if count > MAX_POINTS:
        raise InputError(f"this is {count:,} points, and a sweep takes at most {MAX_POINTS:,}; use fewer", place=key)
    spaced = np.geomspace(first, last, count) if is_log else np.linspace(first, last, count)
    values = [float(f"{value:.12g}") for value in spaced]
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in values]


def sweep(
    scenario: ScenarioName,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUES", help=_VARY)] = None,
    require_km: Annotated[
        float | None, typer.Option(help="Find the smallest detector with this RMS position error over the second half.")
    ] = None,
    trials: Annotated[int | None, typer.Option(help="Use Monte Carlo with so many trials a point, not lincov.")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    restart: Restart = False,
    changes: Changes = None,
) -> None:
    """Map the error over a grid of scenario keys, or size a detector.

    With neither `--vary` nor `--require-km`, it finds the smallest detector that meets the scenario's requirements. It
    writes `sweep.csv`, `report.html`, `summary.json` and `result.nc`. After an interruption the same command resumes.

    \b
    Examples:
      odkit sweep lunar-orbit --vary detector.area_cm2=1000:8000:4:log --vary clock.noise=uso,dsac
    """
    chosen = load_with(scenario, changes)
    pairs = [key_and_text(setting, "--vary") for setting in vary or []]
    has_limit = require_km is not None
    if (vary and has_limit) or not (vary or has_limit or chosen.requirement):
        raise InputError("give either --vary KEY=VALUES or --require-km KM, or neither and a [[requirement]] table")
    if len(dict(pairs)) < len(pairs):
        raise InputError("a key is given twice; list all its values in one option", place="--vary")
    grid = {key: _values(key, text) for key, text in pairs}
    say_how_to_resume(out, restart)
    from odkit.api import trades

    options: dict[str, Any] = {"trials": trials, "seed": seed, "workers": workers, "client": scheduler}
    options |= {"out": out, "restart": restart}
    result = trades.sweep(chosen, grid, **options) if vary else trades.smallest_detector(chosen, require_km, **options)
    finish(result, out)


def tune(
    scenario: ScenarioName,
    out: Out = DEFAULT_OUT,
    only: Annotated[
        list[str] | None, typer.Option(metavar="process|clock|sigmas", help="Tune only these. May be repeated.")
    ] = None,
    confidence: Annotated[float, typer.Option(help="The probability that each interval holds the true level.")] = 0.99,
    seed: Seed = None,
    changes: Changes = None,
) -> None:
    """Fit the noise levels to the residuals.

    It needs no truth. It writes the scenario with the fitted levels as `tuned.toml`, beside `report.html`,
    `summary.json` and `result.nc`.

    \b
    Examples:
      odkit tune benchmark-leo --only process --out out/tune
    """
    chosen = load_with(scenario, changes)
    from odkit.api import trades

    with claimed(out):
        result = trades.tune(chosen, only=only, confidence=confidence, seed=seed)
        result.save(out)
    finish(result, out)


COMMANDS = (sweep, tune)
