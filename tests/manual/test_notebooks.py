"""Each notebook runs, is stored with its plots, and redraws when a slider moves."""

import runpy
import shutil
import tempfile
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).resolve().parents[2] / "notebooks"
EXECUTE = runpy.run_path(FOLDER / "execute.py")["execute"]
MOVE_A_SLIDER = "sliders.widget.children[{}].value *= 10"


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", ())]


def plots(cells):
    return [output.data["image/png"] for output in outputs(cells) if "image/png" in output.get("data", ())]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_outside_the_checkout_and_draws_what_is_stored(path, tmp_path):
    stored, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    sliders = sum(cell.source.count("Slider(") for cell in stored.cells)
    fresh.cells += [nbformat.v4.new_code_cell(MOVE_A_SLIDER.format(index)) for index in range(sliders)]
    shutil.copy(FOLDER / "green_bank.py", tmp_path)
    EXECUTE(fresh, tmp_path)

    drawn, redrawn = plots(fresh.cells[: len(stored.cells)]), plots(fresh.cells[len(stored.cells) :])
    assert len(drawn) == len(plots(stored.cells)) > 0
    assert len(set(redrawn) - set(drawn)) == sliders


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_stored_outputs_hold_no_local_path(path):
    for output in outputs(nbformat.read(path, 4).cells):
        data = output.get("data", {})
        text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
        assert ".py:" not in text  # as a raw warning has
        assert tempfile.gettempdir() not in text
        assert str(FOLDER.parent) not in text
