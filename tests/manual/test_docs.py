"""The manual's examples run, its links lead somewhere, and it covers the whole public interface."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import odkit
from odkit.cli.main import build_app

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(text(page)) and page.name != "architecture.md"],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    """A page's blocks share a folder and a namespace. Blocks marked ``console`` need the reader's own files."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            assert (program, cli(*arguments).status) == ("odkit", 0)


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("docs/guides/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_and_command_is_listed():
    assert [name for name in odkit.__all__ if name[0] != "_" and f"`{name}`" not in text(ROOT / "docs/python.md")] == []
    documented = re.findall(r"^::: odkit\S*\.(\w+)$", text(ROOT / "docs/api.md"), re.MULTILINE)
    assert set(odkit.__all__) - set(documented) == {"__version__"}
    commands, page = typer.main.get_command(build_app()).commands, text(ROOT / "docs/commands.md")
    assert [name for name in commands if f"| `{name}` |" not in page] == []
    options = {
        name
        for command in commands.values()
        for option in command.params
        for name in option.opts + option.secondary_opts
    }
    assert set(re.findall(r"--[a-z][a-z0-9-]+", page)) - options == {"--help"}
