"""Writes the scenario reference, docs/scenario.md and docs/scenario/*.md: ``make reference``.

The text of each key comes from the schema, as ``odkit/tables/effects.py`` describes. That of each shipped scenario is
the comment at the top of its file.
"""

import functools
import inspect
import itertools
import json
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic.fields import FieldInfo

from odkit.scenario.loading import shipped
from odkit.scenario.schema import Scenario
from odkit.tables.base import Table
from odkit.tables.effects import side_effects_of
from odkit.tables.messages import tables_in

FRONT_PAGE = "scenario.md"
NOTICE = "`make reference` writes this page from the scenario's schema."


class Subject(NamedTuple):
    """One page of keys, and the top-level tables that it holds."""

    page: str
    title: str
    tables: tuple[str, ...]


SUBJECTS = (  # the first also has the keys that stand outside any table
    Subject("scenario/orbit.md", "The flight and its orbit", ("orbit",)),
    Subject("scenario/forces.md", "Forces and bodies", ("dynamics",)),
    Subject("scenario/burns.md", "Burns, guidance and events", ("maneuver", "own_law", "event")),
    Subject("scenario/pulsars.md", "Pulsars and the clock", ("pulsar", "clock")),
    Subject("scenario/detector.md", "The detector and its plan", ("detector", "observing")),
    Subject(
        "scenario/sensors.md",
        "Tracking and other sensors",
        ("station", "tracking", "baseline", "camera", "position_fix", "own_measurement"),
    ),
    Subject(
        "scenario/filter.md", "Data, the filter and cold start", ("measurements", "filter", "recovery", "coldstart")
    ),
    Subject("scenario/spacecraft.md", "Formations and landers", ("spacecraft", "crosslink", "surface")),
    Subject("scenario/studies.md", "Truth, faults and output", ("truth", "fault", "requirement", "output")),
)

OPENING = """\
A scenario is a TOML file that describes a flight, its sensors and its filter. Every study reads the same file.

## The keys that most studies need

This is a complete scenario. It simulates two days in a high Earth orbit, navigated by three pulsars.

```toml
format = 1
epoch = "2027-07-01T00:00:00 UTC"
duration_s = 172800

[orbit]
center = "earth"
elements.semi_major_axis_km = 26560
elements.inclination_deg = 55
position_sigma_km = 5
velocity_sigma_km_s = 0.001

[clock]
bias_sigma_s = 1e-5
rate_sigma = 1e-11
noise = "rubidium"

[dynamics]
third_bodies = ["sun", "moon"]
acceleration_psd_m2_s3 = 1e-8

[detector]
area_cm2 = 1900

[observing]
exposure_s = 3600

[filter]
causal = true

[[pulsar]]
name = "B1821-24"
errors = "published"

[[pulsar]]
name = "B1937+21"
errors = "published"

[[pulsar]]
name = "J0437-4715"
errors = "published"
```

These twelve choices settle most results. The defaults of the last three flatter a result, so always set them.

1. `epoch` is the start, with its time scale. The date decides which pulsars the Sun hides.
2. `duration_s` is the length of the flight. The late figures of a result are those of its second half.
3. `[orbit]` gives the first orbit about `orbit.center`, as a state, as elements, as a TLE or from a file.
4. `orbit.position_sigma_km` and `orbit.velocity_sigma_km_s` are the filter's prior, from which a simulation also draws
   its first error.
5. `clock.noise` names the oscillator. `clock.bias_sigma_s` and `clock.rate_sigma` are the clock's prior.
6. `dynamics.third_bodies` lists the other bodies that attract the spacecraft.
7. `pulsar.name` picks a pulsar from the [catalogue](catalogue.md). They share the detector, so more is not always
   better.
8. `detector.area_cm2` sets the count rates, and so the sigma of each pulse time of arrival (TOA).
9. `observing.exposure_s` is the time spent on a pulsar for one TOA.
10. `dynamics.acceleration_psd_m2_s3` is the process noise. By default there is none, and the forces are perfect.
11. `pulsar.errors` turns on a pulsar's own timing errors. By default each pulsar is a perfect clock.
12. `filter.causal` keeps the filter to the photons that have already come. By default a short exposure may be read with
    the help of later ones, which no spacecraft could do.

## Rules of the file

- A key's name ends in its unit. An instant, such as `maneuver.at_s`, is in seconds from the epoch.
- A path is relative to the scenario file.
- An unknown key is refused. `odkit check` validates a scenario without running it, and `odkit init` writes a commented
  starter.
- A table in double brackets, such as `[[pulsar]]`, may be repeated. Each repeat is called a row.
- `--set KEY=VALUE`, `Scenario.replace` and sweeps name a key by its dotted path, such as `detector.area_cm2`. A row
  is named by its number from 1, by its name, or by `*` for all, as in `pulsar.B1937+21.sigma_scale`. This reference
  leaves the row out.
- The measurements are simulated unless `[measurements]` names a file, or a sensor's table holds real values. A
  simulated truth shares the filter's models, except where `[truth]` or a key whose name starts with "true" says
  otherwise.
- A key that is set and cannot act draws a warning that names it and says why, as `detector.slew_deg_s` does beside a
  timetable. A key at its default draws none.

Each entry says what its key means, and then its *side effects*: what else it changes. The side effects of a table hold
for every key in it. The [glossary](glossary.md) explains terms such as TOA, threshold and faint exposure.

### Uncertain parameters

A bias, a force's scale, a pulsar's error and the like are each a small table with a sigma and a mode, such as
`dynamics.pressure.scale = { sigma = 0.1, mode = "consider" }`. Each becomes a state of the filter, with its own line in
the error budget of `lincov`.

| mode | the filter |
|---|---|
| `"estimate"` | estimates it |
| `"consider"` | allows for its spread, but never corrects it |
| `"ignore"` | takes it as zero |

A simulated truth draws the error in every mode, so `"ignore"` shows what a filter without that state would suffer.
"""

SHIPPED = """\
## Shipped scenarios

Any job takes one of these names in place of a file, and `odkit init --like NAME` copies one with its comments.

All are simulations, and they share some idealisations. The truth has exactly the filter's forces and noise levels. The
spacecraft's structure hides no pulsar, and the detector has no outages. The planets' positions are exact unless the
entry says otherwise. Count rates come from the [catalogue](catalogue.md), and those of B1821-24, on which nearly all
of these lean, are recalled values with no flight data behind them.
"""

CODE = re.compile(r"(?P<root>top-level\s)?`(?P<code>[^`\n]+)`")
KEY = re.compile(r"(?P<brackets>\[*)(?P<path>[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)*)\]*( = (?P<value>.+))?")
KINDS = {float: "number", int: "integer", bool: "true or false", str: "text", Path: "path"}
BOUNDS = {"gt": "over", "ge": "at least", "lt": "under", "le": "at most"}
NO_REAL_BOUND = 1e8  # a wider one only keeps a number finite


class Key(NamedTuple):
    """One key, at the place where the reference shows it."""

    path: str
    holder: type[Table]
    field: FieldInfo
    page: str
    opens: type[Table] | None  # the table whose keys follow it, unless they stand elsewhere

    @property
    def heading(self) -> str:
        """Its path, in the brackets of a TOML header if it opens a table."""
        takes = kind_of(self.field.rebuild_annotation())
        headers = {"table": f"[{self.path}]", "tables": f"[[{self.path}]]", "tables, by name": f"[{self.path}.NAME]"}
        return headers.get(takes, self.path) if self.opens else self.path

    @property
    def address(self) -> str:
        anchor = re.sub(r"[^\w-]", "", self.heading.lower())
        return f"{self.page}#{anchor}"


def table_of(field: FieldInfo) -> type[Table] | None:
    """Give the table that a key holds. Another spacecraft's version of a table counts as the first's."""
    table = next(tables_in(field.annotation), None)
    return getattr(table, "like", table)


@functools.cache
def all_keys() -> list[Key]:
    """List the keys in the order of the pages. A table that several keys hold is listed under the first."""
    top_level = Scenario.model_fields
    opened = {table_of(field) for field in top_level.values()}
    keys = []

    def add_table(key: Key) -> None:
        inner = []
        for name, field in key.opens.model_fields.items():
            table = table_of(field)
            opens = None if table in opened else table
            opened.add(table)
            inner.append(Key(f"{key.path}.{name}", key.opens, field, key.page, opens))
        keys.append(key)
        keys.extend(each for each in inner if not each.opens)
        for each in inner:
            if each.opens:
                add_table(each)

    for name, field in top_level.items():
        if not table_of(field):
            keys.append(Key(name, Scenario, field, SUBJECTS[0].page, None))
    for subject in SUBJECTS:
        for name in subject.tables:
            add_table(Key(name, Scenario, top_level[name], subject.page, table_of(top_level[name])))
    return keys


def keys_of(table: type[Table] | None) -> dict[str, Key]:
    """Give a table's keys by name."""
    return {key.path.rpartition(".")[2]: key for key in all_keys() if key.holder is table}


def find(path: str, table: type[Table] | None) -> Key | None:
    """Follow a dotted path from a table."""
    name, _, rest = path.partition(".")
    key = keys_of(table).get(name)
    return find(rest, table_of(key.field)) if key and rest else key


def named_key(code: re.Match[str], speaker: Key | None) -> Key | None:
    """Find the key that a match of ``CODE`` names, in a text about ``speaker``."""
    named = KEY.fullmatch(code["code"])
    if not named:
        return None
    is_absolute = speaker is None or code["root"] or named["brackets"]
    tables = [Scenario] if is_absolute else [speaker.holder, speaker.opens, Scenario]
    return next(filter(None, (find(named["path"], table) for table in tables)), None)


def with_key_links(text: str, speaker: Key | None = None) -> str:
    """Make a link of each other key that a text names."""

    def linked(code: re.Match[str]) -> str:
        key = named_key(code, speaker)
        return f"{code['root'] or ''}[`{code['code']}`]({key.address})" if key and key != speaker else code[0]

    return CODE.sub(linked, text)


def seen_from(page: str, text: str) -> str:
    """Turn links that are relative to docs/ into links from a page in docs/scenario/."""

    def moved(link: re.Match[str]) -> str:
        target = link[1]
        if target.startswith(f"{page}#"):
            return f"]({target.removeprefix(page)})"
        return f"]({target.removeprefix('scenario/')})" if target.startswith("scenario/") else f"](../{target})"

    return re.sub(r"\]\(([^)]+)\)", moved, text)


def rules_of(annotation: typing.Any) -> dict[str, float]:
    """Give the bounds and lengths of an annotated type. Of two that are alike, the later one holds."""
    extras = typing.get_args(annotation)[1:]
    rules = [rule for extra in extras for rule in getattr(extra, "metadata", [extra])]
    names = (*BOUNDS, "min_length", "max_length")
    return {name: getattr(rule, name) for rule in rules for name in names if hasattr(rule, name)}


def annotated_kind(annotation: typing.Any) -> str:
    """Say in words what a type with bounds or a fixed length takes."""
    kind = kind_of(typing.get_args(annotation)[0])
    rules = rules_of(annotation)
    if kind.startswith("list") and rules.get("min_length", -1) == rules.get("max_length"):
        return kind.replace("list of", f"list of {rules['max_length']}", 1)
    lower = max((name for name in ("gt", "ge") if name in rules), key=rules.get, default=None)
    upper = min((name for name in ("lt", "le") if name in rules), key=rules.get, default=None)
    real = [name for name in (lower, upper) if name and abs(rules[name]) < NO_REAL_BOUND]
    bounds = [f"{BOUNDS[name]} {rules[name]:.10g}" for name in real]
    return f"{kind} ({', '.join(bounds)})" if bounds else kind


def kind_of(annotation: typing.Any) -> str:
    """Say in words what a type takes."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    holds_tables = any(tables_in(annotation))
    if origin is typing.Annotated:
        has_names = holds_tables and any(hasattr(extra, "func") for extra in arguments[1:])
        return "text or table" if has_names and kind_of(arguments[0]) == "table" else annotated_kind(annotation)
    if origin is typing.Literal:
        return "one of " + ", ".join(f'`"{word}"`' for word in arguments)
    if origin is dict:
        return "tables, by name" if holds_tables else f"{plural(kind_of(arguments[1]))}, by name"
    if origin is list:
        return "tables" if holds_tables else f"list of {plural(kind_of(arguments[0]))}"
    if arguments:
        return " or ".join(kind_of(argument) for argument in arguments if argument is not type(None))
    return KINDS.get(annotation, "table")


def plural(kind: str) -> str:
    """Turn "number" into "numbers", and "one of" into "any of"."""
    return re.sub(r"^\w+", lambda word: "any" if word[0] == "one" else f"{word[0]}s", kind)


def facts_of(key: Key) -> str:
    """Give the line that says what a key takes, and its default."""
    takes = kind_of(key.field.rebuild_annotation())
    facts = [f"{takes[0].upper()}{takes[1:]}."]
    default = key.field.default
    if key.field.is_required():
        facts.append("Required.")
    elif isinstance(default, int | float) or (isinstance(default, str | list) and default):
        facts.append(f"Default: `{json.dumps(default)}`.")
    return " ".join(facts)


def texts_of(key: Key) -> list[str]:
    """Give what the schema says of a key: its description, its table's docstring but the summary, and its effects."""
    _, _, about_table = inspect.getdoc(key.opens).partition("\n\n") if key.opens else ("", "", "")
    return [key.field.description, about_table, side_effects_of(key.field)]


def link_to(key: Key) -> str:
    return f"[`{key.heading}`]({key.address})"


def entry(key: Key) -> Iterator[str]:
    """Yield the paragraphs of one key's entry."""
    level = "####" if not key.opens else "##" if key.holder is Scenario else "###"
    description, about_table, effects = (with_key_links(text, key) for text in texts_of(key))
    table = table_of(key.field)
    if table and not key.opens:
        first = next(other for other in all_keys() if other.opens is table)
        about_table = f"It takes the keys of {link_to(first)}."
    facts = facts_of(key)
    yield f"{level} `{key.heading}`"
    if facts not in ("Table.", "Tables.") or not key.opens:
        yield f"*{facts}*" if effects else f"*{facts} No further side effects.*"
    yield description
    yield about_table
    if effects:
        yield f"**Side effects.** {effects}"
    within = [link_to(inner) for inner in keys_of(key.opens).values() if inner.opens]
    if within:
        yield f"Tables within it: {', '.join(within)}."


def subject_page(subject: Subject) -> str:
    """Write the page of one subject."""
    keys = [key for key in all_keys() if key.page == subject.page]
    paragraphs = [f"# {subject.title}", f"{NOTICE} The [scenario reference]({FRONT_PAGE}) gives the rules of the file."]
    if not keys[0].opens:
        paragraphs += ["## Top-level keys", "These stand at the top of the file, before any table."]
    paragraphs += [paragraph for key in keys for paragraph in entry(key) if paragraph]
    return seen_from(subject.page, "\n\n".join(paragraphs) + "\n")


def index_line(subject: Subject) -> str:
    keys = [key for key in keys_of(Scenario).values() if key.page == subject.page]
    return f"- **[{subject.title}]({subject.page})**: {', '.join(map(link_to, keys))}."


def opening_comment(path: Path) -> str:
    """Give the comment with which a scenario file starts, as one paragraph."""
    lines = itertools.takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    return " ".join(line.removeprefix("#").strip() for line in lines)


def front_page() -> str:
    """Write the page that opens the reference."""
    index = "\n".join(map(index_line, SUBJECTS))
    flights = "\n".join(f"- **`{name}`**. {opening_comment(path)}" for name, path in shipped().items())
    parts = [
        "# Scenario reference",
        NOTICE,
        with_key_links(OPENING),
        "## Every key, by subject",
        index,
        SHIPPED,
        flights,
    ]
    return "\n\n".join(part.strip() for part in parts) + "\n"


def pages() -> dict[str, str]:
    """Give the text of each page, by its path within docs/."""
    return {FRONT_PAGE: front_page()} | {subject.page: subject_page(subject) for subject in SUBJECTS}


if __name__ == "__main__":
    for name, text in pages().items():
        file = Path(__file__).parent / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(text, encoding="utf-8")
