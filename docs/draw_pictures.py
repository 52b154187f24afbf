"""Runs the tutorial and the guides, and stores each one's picture and each guide's answer: ``make pictures``.

A page's Python leaves its picture in ``figure``. A guide prints its answer last, and the page quotes that.
Name pages to redraw only those.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANSWER = re.compile(r"(?:^> .*\n)+", re.MULTILINE)


def follow(page: Path):
    """The figure that a reader of the page gets, and the last line printed."""
    names, printed = {}, io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
                continue
            for line in code.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)
    return names["figure"], printed.getvalue().splitlines()[-1]


def redraw(page: Path) -> None:
    figure, answer = follow(page)
    figure.savefig(DOCS / "images" / f"{page.stem}.png", dpi=100, bbox_inches="tight")
    plt.close("all")  # or the next page would draw on this figure
    quoted = textwrap.fill(answer, 120, initial_indent="> ", subsequent_indent="> ", break_on_hyphens=False) + "\n"
    page.write_text(ANSWER.sub(lambda _: quoted, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [DOCS / "tutorial.md", *DOCS.glob("guides/*.md")]:
        redraw(path)
