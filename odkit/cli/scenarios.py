"""``odkit init`` and ``odkit check``."""

import shutil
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
    """Write a commented starter scenario.

    With `--like` it copies a shipped scenario instead, with its comments and the files that it names. It never
    overwrites a file.

    \b
    Examples:
      odkit init study.toml
      odkit init mars.toml --like earth-mars
    """
    from odkit.io.atomic import write_text
    from odkit.scenario.loading import locate

    if path.exists():
        raise InputError("already exists, and is left as it is; name another file", path)
    source = locate(like) if like else resources.files("odkit.scenario").joinpath("starter.toml")
    text = source.read_text(encoding="utf-8")
    if like:
        _copy_its_files(locate(like), text, path.parent)
    write_text(path, text)
    print(f"Wrote {path}. Next: odkit run {path}")


def _copy_its_files(source: Path, text: str, folder: Path) -> None:
    """Copy the files that a shipped scenario names, so that its copy finds them beside itself."""
    from odkit.scenario.loading import shipped

    if source not in shipped().values():
        return
    named = [file for file in source.parent.iterdir() if f'"{file.name}"' in text]
    for file in named:
        copy = folder / file.name
        if copy.exists() and copy.read_bytes() != file.read_bytes():
            raise InputError("already exists, and the scenario needs another of that name; use another folder", copy)
    for file in named:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / file.name)
        except shutil.SameFileError:
            continue
        except OSError as error:
            raise InputError(f"cannot be written ({error.strerror}); use another folder", folder / file.name) from None


def check(scenario: ScenarioName, changes: Changes = None) -> None:
    """Validate a scenario and its files, without running the filter.

    It prints how many states and measurements the flight has, and any warnings. It writes nothing.

    \b
    Examples:
      odkit check lunar-orbit --set detector.area_cm2=4000
    """
    from odkit.scenario.schema import starts_cold

    chosen = load_with(scenario, changes)
    if starts_cold(chosen):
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
