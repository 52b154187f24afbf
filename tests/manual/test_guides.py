"""Each guide is short, runs, draws its figure, and quotes the answer that it prints."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

DOCS = Path(__file__).resolve().parents[2] / "docs"
DRAWING = runpy.run_path(DOCS / "draw_pictures.py")
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("page", sorted(DOCS.glob("guides/*.md")), ids=lambda page: page.stem)
def test_the_guide_gives_its_answer(page):
    text = page.read_text(encoding="utf-8")
    lines = [code.count("\n") for _, code in DRAWING["BLOCK"].findall(text)]
    if page.stem == "own-filter":  # its second block stands for the reader's own filter
        assert lines.pop(1) <= 30
    assert sum(lines) <= 25
    figure, printed = DRAWING["follow"](page)
    assert any(axes.has_data() for axes in figure.axes) and f"(../images/{page.stem}.png)" in text
    pyplot.close("all")

    (quoted,) = DRAWING["ANSWER"].findall(text)
    quoted = " ".join(line.removeprefix("> ") for line in quoted.splitlines())
    assert NUMBER.sub("#", quoted) == NUMBER.sub("#", printed), "run make pictures"
    for old, new in zip(NUMBER.findall(quoted), NUMBER.findall(printed), strict=True):
        # Another processor may round the last decimal the other way.
        last_place = 1.01 * 10 ** -len(old.partition(".")[2]) if "." in old else 0
        expected = pytest.approx(float(old.replace(",", "")), rel=0.02, abs=last_place)
        assert float(new.replace(",", "")) == expected, f"{printed}; run make pictures"
