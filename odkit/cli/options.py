"""Arguments that several commands share, and how a command ends."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from odkit.errors import InputError

if TYPE_CHECKING:
    from odkit.scenario.schema import Scenario

NO_SOLUTION = 3
SCENARIO_HELP = "A scenario file, a folder that holds a `scenario.toml`, or the name of a shipped scenario."

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int | None, typer.Option(help="The seed of the random numbers. By default the scenario's.")]
Trial = Annotated[int | None, typer.Option(help="Replay this trial of a Monte Carlo run with the same seed.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use. By default, all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Restart = Annotated[bool, typer.Option("--restart", help="Discard an unfinished run, rather than resume it.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, to a TOML value or a bare word. May be repeated."
    ),
]
DEFAULT_OUT = Path("out")


def printable(text: object) -> str:
    """Escape the control characters in a text. Names from files reach messages, and could command the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in str(text))


def key_and_text(setting: str, option: str) -> tuple[str, str]:
    """Split an option's KEY=VALUE."""
    key, equals, text = setting.partition("=")
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"cannot read {setting!r}; write it like detector.area_cm2=500", place=option)
    return key.strip(), text.strip()


def toml_value(text: str) -> Any:
    """A value as TOML reads it, or else as a shell user means it: `True`, `4000.`, `[sun,moon]` or a bare word."""
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with contextlib.suppress(ValueError):
        return float(text)
    listed = re.fullmatch(r"\[([^][]*)\]", text)
    if listed:
        return [toml_value(word.strip()) for word in listed[1].split(",")]
    return {"true": True, "false": False}.get(text.lower(), text)


def load_with(name: "str | Scenario", changes: list[str] | None) -> "Scenario":
    """Load a scenario, with the changes of ``--set``."""
    from odkit.scenario.loading import as_scenario

    pairs = [key_and_text(change, "--set") for change in changes or []]
    return as_scenario(name).replace({key: toml_value(text) for key, text in pairs})


def finish(result: Any, out: Path, failed: bool = False) -> None:
    """Print a result and where it is. If it ``failed``, end with that exit status."""
    print(f"{result}\nResults are in {printable(out)}")
    if failed:
        raise typer.Exit(NO_SOLUTION)
