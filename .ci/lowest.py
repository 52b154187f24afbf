"""Prints pyproject.toml's dependencies, each pinned to the lowest version that it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement:
        raise SystemExit(f"pyproject.toml: {requirement} has no lower bound; give it one")
    print(requirement.replace(">=", "=="))  # an upper bound stays beside it
