import gc
import importlib.util
import math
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

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SLOWEST_FILES = {"test_notebooks.py", "test_montecarlo.py", "test_trades.py", "test_parallel.py", "test_compiled.py"}

# The benchmarks are scripts and no package, so the module that the tests share with them is loaded by its path.
spec = importlib.util.spec_from_file_location("figures", ROOT / "benchmarks" / "figures.py")
figures = importlib.util.module_from_spec(spec)
spec.loader.exec_module(figures)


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


class FigureReporter:
    """Holds a test's figures to those that docs/validation.md states, or hands them to ``make validation``."""

    def __init__(self, test, stored):
        self.test = test
        self.stored = stored

    def __call__(self, name, *, tolerance=0.01, **values):
        """Report numbers that any processor repeats, to a relative ``tolerance``."""
        if figures.is_recording():
            figures.report(name, self.test, **values)
            return
        found = {key: figures.plain(value) for key, value in values.items()}
        stated = {
            key: value if isinstance(value, str) else pytest.approx(value, rel=tolerance)
            for key, value in self.stated(name).items()
        }
        assert found == stated, f"{name} has moved; {self.advice}"

    def limit(self, name, *, round_off=0.0, **values):
        """Report small differences, whose digits depend on the processor. The manual states only an upper limit.

        That is the first of 1, 2, 5, 10, ... that is at least twice the difference, and at least ``round_off``.
        """
        if figures.is_recording():
            limits = {key: round_up(max(2 * abs(value), round_off)) for key, value in values.items()}
            figures.report(name, self.test, **limits)
            return
        limits = self.stated(name)
        assert values.keys() == limits.keys(), f"{name} has other parts; {self.advice}"
        for key, value in values.items():
            assert abs(value) <= limits[key], f"{name}.{key} is over its stated limit; {self.advice}"

    def stated(self, name):
        assert name in self.stored, f"{name} is not stored; {self.advice}"
        return self.stored[name]["values"]

    @property
    def advice(self):
        return f"if that is meant, run make validation PARTS={self.test.split('::')[0]}"


def round_up(value):
    """The least of 1, 2 and 5 times a power of ten that is not under a positive value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value)


@pytest.fixture(scope="session")
def stored_figures():
    return figures.stored()


@pytest.fixture
def figure(request, stored_figures):
    """Report a figure of docs/validation.md. Call it last, so that the test's own bounds speak first."""
    return FigureReporter(request.node.nodeid, stored_figures)


def pytest_collection_modifyitems(items):
    """The files with the longest tests go first, so that no worker is left with one of those at the end.

    ``make validation`` runs only the tests that report figures.
    """
    if figures.is_recording():
        items[:] = [item for item in items if "figure" in item.fixturenames]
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
