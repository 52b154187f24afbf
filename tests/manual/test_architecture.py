"""The contributors' page's three models are added to a copy of the package, just as it says, and flown."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RECIPE = re.compile(
    r"^`([\w/]+)\.py` [^`]*```python\n(.*?)```\n\nIts line, in `(\w+)` of `(.*?)`, is `(.*?)`", re.M | re.S
)
STUDY = """
import odkit
scenario = odkit.load("benchmark-leo").replace({
    "dynamics.push": {"size_m_s2": 1e-4, "scale": {"sigma": 0.5}},
    "pulsar.1.walk": {"after_a_day_s": 1e-5},
})
verdict = odkit.montecarlo(scenario, 200, workers=1).summary["verdict"]
print(odkit.__file__, verdict, *odkit.lincov(scenario).source.values, sep="|")
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A folder with a copy of the package that has the page's models."""
    tmp_path = tmp_path_factory.mktemp("extended")
    for folder in ("odkit", "scenarios"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    recipes = RECIPE.findall((ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"))
    assert len(recipes) == 3
    for module, code, table, schema, line in recipes:
        (tmp_path / "odkit" / f"{module}.py").write_text(code, encoding="utf-8")
        file, name = tmp_path / "odkit" / schema, line.split()[1]
        heading = rf'(?s)(\nclass {table}\(.*?""".*?"""\n)'
        text = re.sub(heading, rf"\1    {line}\n", file.read_text(encoding="utf-8"))
        file.write_text(f"from odkit.{module.replace('/', '.')} import {name}\n{text}", encoding="utf-8")
    return tmp_path


def python(folder, *arguments):
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=os.environ | {"PYTHONPATH": path}, text=True
    )


def test_a_force_and_an_error_process_are_each_one_file_and_one_line(extended):
    package, verdict, *sources = python(extended, "-c", STUDY).strip().split("|")
    assert (Path(package).parents[1], verdict) == (extended, "consistent")
    assert {"push scale", "B1821-24 walk"} < set(sources)


def test_the_relay_works_in_every_study(extended):
    assert python(extended, Path(__file__).with_name("relay_studies.py")).split()[-1] == "done"
