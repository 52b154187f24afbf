"""The manual's examples run, what it cites exists, its generated pages are current, and it covers the public names."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

import odkit
from odkit.cli.main import build_app
from odkit.pulsars.catalogue import catalogue, is_estimate

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
SITE = sorted(DOCS.rglob("*.md"))
FOR_CONTRIBUTORS = [ROOT / "CONTRIBUTING.md", ROOT / "ARCHITECTURE.md"]
PAGES = [ROOT / "README.md", *FOR_CONTRIBUTORS, *SITE]
GENERATED = [DOCS / "commands.md", DOCS / "validation.md", DOCS / "scenario.md", *sorted(DOCS.glob("scenario/*.md"))]

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")
# A path into one of the repository's folders, a module of the package, or a test's file. A test's name may follow.
PATH = re.compile(
    r"(?<![\w./-])((?:odkit|tests|docs|benchmarks|notebooks|scenarios)/[\w./*-]*|\w+/[\w/]+\.py|test_\w+\.py)(?:::(\w+))?"
)
# A recipe for contributors opens with the name of the module that the reader is to write, and then gives its code.
NEW_MODULE = re.compile(r"^`([\w/]+\.py)` [^`]*```python", re.MULTILINE)


def text(page):
    return page.read_text(encoding="utf-8")


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return BLOCK.sub("", text(page))


def examples(page):
    """The blocks that can be run. Those marked ``console`` need the reader's own files."""
    return [(language, code) for language, code in BLOCK.findall(text(page)) if language in ("python", "sh")]


def cited_code(page):
    """What a page sets in backticks, and the lines of its shell blocks."""
    blocks = [code for language, code in BLOCK.findall(text(page)) if language in ("sh", "console")]
    lines = [line.removeprefix("$ ") for code in blocks for line in code.splitlines()]
    return re.findall(r"`([^`]+)`", prose(page)) + lines


def anchors(page):
    """The anchors that the site gives to a page's headings, and to the objects whose docstrings it shows."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    words = [re.sub(r"[^\w\- ]", "", heading.lower()).strip() for heading in headings]
    return [re.sub(r"[- ]+", "-", each) for each in words] + re.findall(r"^::: (\S+)", text(page), re.MULTILINE)


def files_named(path):
    """The files that a cited path may mean. It starts from the repository or from the package, or is a test's name."""
    pattern = path.rstrip("./")
    if "/" not in path:
        return list(ROOT.glob(f"tests/**/{pattern}"))
    return [*ROOT.glob(pattern), *ROOT.glob(f"odkit/{pattern}")]


def is_in_repository(path, test_name):
    files = files_named(path)
    return any(f"def {test_name}(" in text(file) for file in files) if test_name else bool(files)


# test_guides.py runs the guides, and test_architecture.py the pages for contributors.
@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@for_each([page for page in PAGES if page not in FOR_CONTRIBUTORS and page.parent.name != "guides" and examples(page)])
def test_examples_run(page, cli, tmp_path, monkeypatch):
    """A page's blocks share a folder and a namespace."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            assert (program, cli(*arguments).status) == ("odkit", 0)


@for_each(PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in LINK.findall(prose(page)):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


@for_each(PAGES)
def test_cited_paths_exist(page):
    cited = {found for code in cited_code(page) for found in PATH.findall(code)}
    to_be_written = NEW_MODULE.findall(text(page))
    missing = [(path, name) for path, name in cited if path not in to_be_written and not is_in_repository(path, name)]
    assert missing == []


@for_each(PAGES)
def test_cited_make_targets_exist(page):
    targets = re.findall(r"^([\w-]+):", text(ROOT / "Makefile"), re.MULTILINE)
    cited = {target for code in cited_code(page) for target in re.findall(r"(?:^|&& )make ([a-z][\w-]*)", code)}
    assert cited - set(targets) == set()


@for_each([page for page in PAGES if page.name != "upgrading.md"])
def test_only_the_upgrade_note_names_an_earlier_release(page):
    earlier = set(re.findall(r"\b\d+\.\d+\.\d+\b", text(DOCS / "upgrading.md"))) - {odkit.__version__}
    assert {"0.1.0", "0.2.0"} <= earlier
    assert set(re.findall(r"\b\d+\.\d+\.\d+\b", text(page))) & earlier == set()


def test_the_upgrade_note_opens_with_this_release():
    assert re.findall(r"^## (.*)", text(DOCS / "upgrading.md"), re.MULTILINE)[0] == f"Version {odkit.__version__}"


@for_each(SITE)
def test_the_site_needs_nothing_from_beside_the_repository(page):
    assert "../shared" not in text(page)


@for_each(GENERATED)
def test_a_generated_page_starts_by_saying_so(page):
    assert re.match(r"# .*\n\n`make [\w-]+` writes this page", text(page))


@pytest.mark.parametrize("name", ["commands", "catalogue"])
def test_the_page_is_what_its_script_writes(name):
    written = runpy.run_path(DOCS / f"write_{name}.py")["page"]()
    assert text(DOCS / f"{name}.md") == written, "run make reference"


def test_the_catalogue_page_names_the_pulsars_that_have_flight_data():
    (claim,) = re.findall(r"^- \*\*From flight data:.*", text(DOCS / "catalogue.md"), re.MULTILINE)
    named = re.findall(r"[BJ]\d{4}[+-]\d+", claim.replace("Crab", "B0531+21"))
    assert set(named) == {pulsar.name for pulsar in catalogue() if not is_estimate(pulsar.rate_source)}


def test_every_command_has_an_example_and_every_option_a_meaning():
    for name, command in typer.main.get_command(build_app()).commands.items():
        assert f"  odkit {name} " in command.help
        assert [parameter.name for parameter in command.params if not parameter.help] == []


def test_every_public_name_is_listed():
    assert [name for name in odkit.__all__ if name[0] != "_" and f"`{name}`" not in text(DOCS / "python.md")] == []
    documented = re.findall(r"^::: odkit\S*\.(\w+)$", text(DOCS / "api.md"), re.MULTILINE)
    assert set(odkit.__all__) - set(documented) == {"__version__"}


def test_the_citation_is_of_this_release():
    assert f"\nversion: {odkit.__version__}\n" in text(ROOT / "CITATION.cff")
