"""``odkit coldstart``."""

from typing import Annotated

import typer

from odkit.cli.options import DEFAULT_OUT, Changes, Out, ScenarioName, Seed, Trial, finish, load_with


def coldstart(
    scenario: ScenarioName,
    out: Out = DEFAULT_OUT,
    seed: Seed = None,
    trial: Trial = None,
    predict: Annotated[
        bool, typer.Option("--predict", help="Only print the chance of a fix, using no measured phase.")
    ] = False,
    changes: Changes = None,
) -> None:
    """Find a spacecraft that has no prior orbit.

    The scenario needs a `[coldstart]` table. It writes `fix.json` and `report.html`, and exits with status 3 unless
    there is a fix.

    \b
    Examples:
      odkit coldstart coldstart-cislunar --out out/fix
    """
    chosen = load_with(scenario, changes)
    from odkit.api import jobs

    if predict:
        print(f"The chance of a unique fix is {jobs.chance_of_fix(chosen):.1%}")
        return
    result = jobs.coldstart(chosen, seed=seed, trial=trial)
    result.save(out)
    finish(result, out, failed=result.summary["status"] != "fixed")


COMMANDS = (coldstart,)
