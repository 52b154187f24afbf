"""Runs the notebooks and stores their outputs: ``make notebooks``."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(notebook, folder):
    """Run the notebook in ``folder``. A slider is dead without its kernel, so only its plot is kept."""
    client = NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": folder}})
    client.comm_open_handlers.clear()  # nbclient's imitation of a widget can deadlock with the kernel
    client.execute()
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", ())]


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(HERE.glob("*.ipynb")):
        began = time.perf_counter()
        notebook = nbformat.read(path, 4)
        execute(notebook, HERE)
        nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
