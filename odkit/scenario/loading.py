"""Finds and reads scenario files."""

import os
import re
import tomllib
from pathlib import Path

from odkit.errors import InputError, did_you_mean
from odkit.io.text import plain_outside_quotes, read_text
from odkit.scenario.keys import MAX_DEPTH
from odkit.scenario.schema import Scenario, validate

ScenarioLike = Scenario | str | os.PathLike[str]
MAX_CHARACTERS = 20_000_000
# One part of a TOML key, bare or quoted; and a key of too many, at the start of a line or in an inline table.
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^[ \t]*+\[{{0,2}}|[{{,])(?:{_PART}\.){{{MAX_DEPTH}}}", re.MULTILINE)
_PACKAGE = Path(__file__).parent.parent


def shipped() -> dict[str, Path]:
    """The scenarios that come with odkit: inside the package once installed, and beside it in a checkout."""
    folder = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(scenario: str | os.PathLike[str]) -> Path:
    """Find a scenario's file: at that path, among the shipped ones, or in that folder."""
    path = Path(scenario)
    name = os.fspath(scenario).removesuffix(".toml")
    if os.path.isfile(path):  # noqa: PTH113 (unlike Path's, it does not raise on an over-long name)
        return path
    if name in shipped():
        return shipped()[name]
    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113
        return path / "scenario.toml"
    hint = did_you_mean(name, shipped()) or f"; the shipped ones are {', '.join(shipped())}"
    raise InputError(f"no such scenario file or shipped scenario{hint}", scenario)


def _toml_hints(text: str) -> str:
    """The usual reasons why a text like this is not valid TOML."""
    hints = ""
    if "\\" in text:
        hints += "; write Windows paths with / or in single quotes"
    if re.search("=[ \\[]*[\u201c\u2018\u201e]", text):
        hints += "; use straight quotes, not curly ones"
    return hints


def parse(text: str, source: str, folder: Path) -> Scenario:
    """Read a scenario's text. Messages name it as ``source``, and its paths are relative to ``folder``."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a scenario may hold {MAX_CHARACTERS:,} characters; put long tables in a TOA file", source)
    text = plain_outside_quotes(text)
    deep = _DEEP_KEY.search(text)
    if deep:  # the parser's time and memory grow as the square of a key's depth
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(
            f"this key has over {MAX_DEPTH} parts, and no scenario key has; correct it", source, f"line {line}"
        )
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise InputError(
            "its lists or tables are nested too deeply; a scenario needs four levels at most", source
        ) from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_toml_hints(text)}", source) from None
    return validate(values, source, folder)


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a scenario.

    Args:
        scenario: the path of a TOML file, a folder that holds ``scenario.toml``, or a shipped scenario's name.

    Returns:
        The scenario, checked. Its keys are its attributes, and their names carry their units.

    >>> import odkit
    >>> odkit.load("lunar-orbit").orbit.center
    'moon'
    """
    path = locate(scenario)
    return parse(read_text(path), path.name if path in shipped().values() else str(path), path.parent)


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)
