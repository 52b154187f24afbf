"""The measured values of docs/validation.md: how a test or a benchmark reports one, and where they are stored.

A *figure* is a name and a few numbers. ``validation.py`` runs a test or a benchmark with ``ODKIT_FIGURES`` naming a
file, to which ``report`` appends, and then stores what was reported in docs/figures. Run in any other way, a benchmark
only prints, so that an experiment cannot change the manual.
"""

import json
import math
import numbers
import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "figures"
SHARED = ROOT.parent / "shared"  # the outside cases and data, which are not distributed
VARIABLE = "ODKIT_FIGURES"
DIGITS = 5


def is_recording():
    return VARIABLE in os.environ


def plain(value):
    """A value as it is stored: a word, a whole number, or a finite number cut to a few digits."""
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if not math.isfinite(value):
        raise ValueError(f"a figure must be finite, and not {value}")
    return float(f"{float(value):.{DIGITS}g}")


def report(name, test=None, **values):
    """Hand a figure to ``make validation``, if that is what runs this. ``test`` is the reporting test's id."""
    if is_recording():
        line = {"name": name, "test": test, "values": {key: plain(value) for key, value in values.items()}}
        with Path(os.environ[VARIABLE]).open("a", encoding="utf-8") as file:
            file.write(json.dumps(line) + "\n")


def show(name, **values):
    """Print a benchmark's figure, and report it."""
    print(f"{name}:", ", ".join(f"{key} {plain(value)}" for key, value in values.items()), flush=True)
    report(name, **values)


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def stored():
    """Every stored figure by name: its ``values``, its ``source``, and for a benchmark its ``date`` and ``machine``."""
    figures = {}
    for path in sorted(FOLDER.glob("*.json")):
        header = read(path)
        for name, figure in header.pop("figures").items():
            if name in figures:
                raise ValueError(f"{path.name}: the figure {name} is stored twice")
            figures[name] = header | figure
    return figures
