"""The page of validation and the README's table state what was measured, and all that is stored has a source."""

import ast
import functools
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[2]
writer = SimpleNamespace(**runpy.run_path(ROOT / "docs/write_validation.py"))


def fields(template):
    return list(writer.FIELD.finditer(writer.template(template)))


def test_the_page_is_current(stored_figures):
    page = writer.page(stored_figures)
    assert writer.PAGE.read_text(encoding="utf-8") == page, "run make validation PARTS=page"
    assert "{" not in page  # as a mistyped field would leave


def test_the_readmes_figures_are_the_pages(stored_figures):
    assert writer.README.read_text(encoding="utf-8") == writer.readme(stored_figures), "run make validation PARTS=page"
    assert {field[0] for field in fields("headline.txt")} <= {field[0] for field in fields("outline.txt")}


def test_no_figure_is_stored_but_unused(stored_figures):
    used = {name for field in fields("outline.txt") for name in writer.names_in(field, stored_figures)}
    assert set(stored_figures) - used == set()


def test_every_figure_has_a_source_that_can_measure_it_again(stored_figures, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    runner = runpy.run_path(ROOT / "benchmarks/validation.py")
    commands = runner["ACCURACY"] | runner["SPEED"]
    for name, figure in stored_figures.items():
        source = ROOT / figure["source"]
        assert source.is_file(), name
        if "test" in figure:
            assert figure["test"].split("[")[0] in reporting_tests(source), name
        else:
            assert commands[figure["part"]].split()[0] == source.name, name


@functools.cache
def reporting_tests(path):
    """The names of the tests in a file that take the fixture ``figure``."""
    functions = [node for node in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(node, ast.FunctionDef)]
    return {function.name for function in functions if "figure" in [argument.arg for argument in function.args.args]}


@pytest.fixture
def reporter(request):
    """The fixture ``figure``, on made-up figures. It is asked for late, so that make validation skips its tests."""
    reporter = request.getfixturevalue("figure")
    reporter.stored = {"error": {"values": {"km": 2.0, "verdict": "consistent"}}, "apart": {"values": {"mm": 5.0}}}
    return reporter


def test_a_figure_may_move_by_rounding_and_no_more(reporter):
    reporter("error", km=2.01, verdict="consistent")
    reporter.limit("apart", mm=0.0)
    reporter.limit("apart", mm=-4.9)
    for report in (
        lambda: reporter("error", km=2.03, verdict="consistent"),
        lambda: reporter("error", km=2.0, verdict="overconfident"),
        lambda: reporter("error", km=2.0),
        lambda: reporter("new", km=2.0),
        lambda: reporter.limit("apart", mm=-5.1),
        lambda: reporter.limit("apart", mm=float("nan")),
    ):
        with pytest.raises(AssertionError, match="run make validation"):
            report()


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1712.0, 2, "1,700"),
        (9.96, 2, "10"),
        (0.3, 2, "0.30"),
        (-12.34, 3, "−12.3"),
        (2e-7, 1, "2 × 10⁻⁷"),
        (0.0, 2, "0"),
    ],
)
def test_numbers_are_rounded_to_their_digits(value, digits, text):
    assert writer.number_text(value, digits) == text
