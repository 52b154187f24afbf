import gc
import os
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from odkit.cli.main import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever modules are loaded, so its examples would depend on the tests' order.
providers.is_local_module_file = lambda path: False

SHARED = Path(__file__).resolve().parents[2] / "shared"
SLOWEST_FILES = {"test_notebooks.py", "test_montecarlo.py", "test_trades.py", "test_parallel.py", "test_compiled.py"}


@pytest.fixture(scope="session")
def shared():
    """The folder of outside cases and data, beside the checkout."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the outside cases and data (../shared) are absent")
    return SHARED


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the odkit command in this process."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return call


def pytest_collection_modifyitems(items):
    """The files with the longest tests go first, so that no worker is left with one of those at the end."""
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)


def pytest_collection_finish():
    """Keep the imports from the garbage collector, and run it seldom: it would take a twelfth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("ODKIT_FORBID_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nODKIT_FORBID_SKIPS is set, and tests were skipped")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
