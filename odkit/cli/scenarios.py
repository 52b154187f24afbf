"""``odkit init`` and ``odkit check``."""

from collections import Counter
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from odkit.cli.options import Changes, ScenarioName, load_with, printable
from odkit.errors import InputError


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
    like: Annotated[str | None, typer.Option(metavar="NAME", help="Copy this shipped scenario instead.")] = None,
) -> None:
    """Write a commented starter scenario."""
    from odkit.io.atomic import write_text
    from odkit.scenario.loading import locate

    if path.exists():
        raise InputError("already exists, and is left as it is; name another file", path)
    source = locate(like) if like else resources.files("odkit.scenario").joinpath("starter.toml")
    write_text(path, source.read_text(encoding="utf-8"))
    print(f"Wrote {path}. Next: odkit run {path}")


def check(scenario: ScenarioName, changes: Changes = None) -> None:
    """Validate a scenario and its files, without running the filter."""
    chosen = load_with(scenario, changes)
    if chosen.orbit is None and chosen.coldstart is not None:
        from odkit.coldstart.study.setup import set_up

        print(f"{scenario} is valid: a cold start with {len(set_up(chosen).sources)} pulsars")
        return
    from odkit.mission.assembly import assemble

    mission = assemble(chosen)
    mission.warn_of_limits("run")
    counts = Counter(mission.system.channels[observation.channel].name for observation in mission.plan)
    kind = "simulated measurements" if mission.simulated else "measurements from files"
    states = mission.layout.estimated
    center = mission.start.center
    print(f"{scenario} is valid: {states} estimated states, centre {center.capitalize()}, from {mission.frame.epoch}")
    if not mission.plan:
        print(f"no measurements: the orbit and its covariance are propagated for {mission.row_seconds[-1]:,.0f} s")
        return
    listed = ", ".join(f"{printable(name)} {count:,}" for name, count in counts.items())
    print(f"{len(mission.plan):,} {kind} in {mission.plan[-1].end:,.0f} s: {listed}")


COMMANDS = (init, check)
