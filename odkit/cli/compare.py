"""``odkit compare`` and ``odkit score``."""

from pathlib import Path
from typing import Annotated

import typer

from odkit.cli.options import Out, finish
from odkit.errors import InputError


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR ...", help="The folders of saved results.")],
    out: Out = Path("comparison"),
) -> None:
    """Lay results over each other, and list the scenario keys that differ.

    It takes 2 to 14 saved runs, Monte Carlo runs, covariance analyses or scores. It writes `report.html`,
    `summary.json` and `result.nc`.

    \b
    Examples:
      odkit compare out/run out/trials --out out/both
    """
    if any(out.resolve() == (path if path.is_dir() else path.parent).resolve() for path in folders):
        raise InputError("holds one of the results, which the comparison would replace; choose another --out", out)
    from odkit.api.compare import compare as compared

    result = compared(folders)
    result.save(out)
    finish(result, out)


def score(
    estimate: Annotated[Path, typer.Argument(metavar="ESTIMATE", help="An orbit file, perhaps with covariances.")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="The true orbit's file.")],
    out: Out = Path("score"),
    name: Annotated[str | None, typer.Option(help="The spacecraft, where a file holds several.")] = None,
    ephemeris: Annotated[Path | None, typer.Option(metavar="FILE", help="An SPK file in place of DE440.")] = None,
) -> None:
    """Measure an orbit file's errors against a truth, and test its covariance.

    Both files may be in any format that odkit reads. It writes `errors.csv`, `report.html`, `summary.json` and
    `result.nc`.

    \b
    Examples:
      odkit score out/run/estimate.oem out/run/simulated-truth.oem --out out/score
    """
    if any(path.resolve().parent == out.resolve() for path in (estimate, truth)) and (out / "estimates.csv").exists():
        raise InputError("holds a run, whose report the score would replace; choose another --out", out)
    from odkit.api.score import score as scored

    result = scored(estimate, truth, name=name, ephemeris=ephemeris)
    result.save(out)
    finish(result, out, failed=result.summary["diverged"])


COMMANDS = (compare, score)
