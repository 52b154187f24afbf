"""Writes docs/validation.md and the README's table of figures from the measured values in docs/figures.

Their wording is in outline.txt and headline.txt there, which are Markdown with these fields:

    {NAME.KEY}            a stored value: a word, a count, or a number to two digits
    {NAME.KEY:3}          to three digits
    {NAME.KEY:%}          a share, as a percentage; :%3 gives three digits
    {most(NAME-*.KEY)}    the greatest over the figures that match; also least, count, and off (the farthest from 1)
    {NAME.machine}        where a benchmark of speed ran
    {data: KIND, ...}     what the data under this heading are. The tests and scripts that measured them are added
"""

import fnmatch
import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "figures"
PAGE = ROOT / "docs" / "validation.md"
README = ROOT / "README.md"
TABLE = re.compile(r"(?<=<!-- `make validation` writes this table -->\n).*?(?=<!-- end of the table -->)", re.DOTALL)
FIELD = re.compile(r"\{(?:(?P<over>\w+)\()?(?P<name>[^{}():]+)\.(?P<key>\w+)\)?(?::(?P<percent>%?)(?P<digits>\d?))?\}")
DATA = re.compile(r"\{data: ([^}]+)\}")
KINDS = {
    "flight": "flight data",
    "ground": "real observations from the ground",
    "flown": "simulated measurements along a real mission's trajectory",
    "trajectory": "a real mission's trajectory",
    "simulation": "simulation",
    "program": "a comparison with another program",
    "separate": "a comparison with a separate calculation",
    "closed": "a comparison with a closed form or an accepted value",
    "timing": "timing",
}
SUMMARIES = {"most": max, "least": min, "count": len, "off": lambda values: max(abs(value - 1) for value in values)}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def stored():
    return runpy.run_path(ROOT / "benchmarks" / "figures.py")["stored"]()


def template(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def number_text(value, digits):
    """A number to some significant digits, with a power of ten only if it is very small."""
    if value == 0:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    mantissa, power = rounded.split("e")
    if int(power) < -3:
        text = f"{mantissa} × 10{str(int(power)).translate(SUPERSCRIPTS)}"
    else:
        text = f"{float(rounded):,.{max(digits - 1 - int(power), 0)}f}"
    return text.replace("-", "−")


def names_in(field, figures):
    """The names of the figures that a field reads."""
    names = [name for name in figures if fnmatch.fnmatchcase(name, field["name"])]
    if not names:
        raise LookupError(f"{field[0]} names no stored figure; measure it with make validation")
    if len(names) > 1 and not field["over"]:
        raise LookupError(f"{field[0]} names {len(names)} figures; choose among them with most or least")
    return names


def field_text(field, figures):
    values = [(figures[name] | figures[name]["values"])[field["key"]] for name in names_in(field, figures)]
    value = SUMMARIES[field["over"]](values) if field["over"] else values[0]
    digits = int(field["digits"] or 2)
    if isinstance(value, str):
        return value
    if field["percent"]:
        return f"{number_text(100 * value, digits)}%"
    return f"{value:,}" if isinstance(value, int) else number_text(value, digits)


def filled(text, figures):
    return FIELD.sub(lambda field: field_text(field, figures), text)


def provenance(section, figures):
    """The line that says what a section's data are, and which tests and benchmarks measured its figures."""
    kinds = DATA.search(section)
    if not kinds:
        raise LookupError(f"the section {section.splitlines()[0]!r} has figures, and needs a {{data: ...}} field")
    sources = {}
    for field in FIELD.finditer(section):
        for figure in (figures[name] for name in names_in(field, figures)):
            busy = ", on a busy machine" if figure.get("busy") else ""
            when = f" (part `{figure['part']}`, {figure['date']}{busy})" if "date" in figure else ""
            sources[f"`{figure['source']}`{when}"] = None
    data = "; ".join(KINDS[kind] for kind in kinds[1].split(", "))
    return f"*Data: {data}.* Measured by {', '.join(sources)}."


def page(figures):
    sections = []
    for section in re.split(r"(?m)^(?=#)", template("outline.txt")):
        if FIELD.search(section):
            section = DATA.sub(provenance(section, figures), section)
        sections.append(filled(section, figures))
    return "".join(sections)


def readme(figures):
    """The README as it stands, with its table written anew."""
    table = filled(template("headline.txt"), figures)
    text, count = TABLE.subn(lambda _: f"\n{table}\n", README.read_text(encoding="utf-8"))
    if count != 1:
        raise LookupError("README.md has lost the two comments that mark its table of figures")
    return text


if __name__ == "__main__":
    measured = stored()
    PAGE.write_text(page(measured), encoding="utf-8")
    README.write_text(readme(measured), encoding="utf-8")
