"""Writes docs/scenario.md from the scenario's schema: ``make reference``."""

import inspect
import json
import typing
from collections.abc import Iterator
from pathlib import Path

from odkit.scenario.loading import load, shipped
from odkit.scenario.schema import Scenario
from odkit.tables.messages import tables_in

INTRODUCTION = """\
# Scenario reference

A scenario is a TOML file. Key names carry their units, paths are relative to the file, and unknown keys are refused.
`odkit init` writes a commented starter, and `odkit check` validates a scenario without running it.

With `measurements.toas` or `measurements.events` the filter works on those files. Otherwise the measurements are
simulated, from a truth that shares the filter's models except where `[truth]` or a `true_sigma` key says otherwise.

`--set KEY=VALUE`, `Scenario.replace` and sweeps name a key by its dotted path, such as `detector.area_cm2`. A row of a
list is named by its number from 1, by its `name`, or by `*` for all: `pulsar.B1937+21.sigma_scale`.

A key that is set and cannot act draws a warning that names it and says why: `slew_deg_s` beside a timetable, say, or
`[recovery]` in `lincov`. A key at its default draws none.

`make reference` writes this page from the schema.
"""
KINDS = {float: "number", int: "integer", bool: "boolean", str: "text", Path: "path"}


def kind(annotation) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        sizes = [rule for extra in arguments[1:] for rule in getattr(extra, "metadata", ())]
        triple = any(getattr(rule, "min_length", 0) == 3 for rule in sizes)
        return "three numbers" if triple else kind(arguments[0])
    if origin is typing.Literal:
        return ", ".join(f"`{word}`" for word in arguments)
    if origin is dict:
        return "tables, by name" if any(tables_in(annotation)) else "numbers, by name"
    if origin is list:
        return "tables" if any(tables_in(annotation)) else f"list of {kind(arguments[0])}"
    if arguments:
        return " or ".join(kind(argument) for argument in arguments if argument is not type(None))
    return KINDS.get(annotation, "table")


def sections(table, path: str, heading: str, seen: dict) -> Iterator[str]:
    seen[table], inner = heading, []
    yield f"\n## {heading}\n\n{inspect.getdoc(table) if path else ''}".rstrip() + "\n"
    yield "| key | takes | default | meaning |\n|---|---|---|---|"
    for key, field in table.model_fields.items():
        triple = any(getattr(rule, "min_length", 0) == 3 for rule in field.metadata)
        takes, meaning = "three numbers" if triple else kind(field.annotation), field.description
        plain = isinstance(field.default, str | int | float) or (isinstance(field.default, list) and field.default)
        default = "required" if field.is_required() else f"`{json.dumps(field.default)}`" if plain else ""
        for child in tables_in(field.annotation):
            name = f"{path}.{key}".lstrip(".")
            like = getattr(child, "like", None)
            if like:
                meaning += f" Its keys are those of `[{key}]`."
            elif child in seen:
                meaning += f" Its keys are those of {seen[child]}."
            else:
                seen[child] = (
                    f"`[[{name}]]`" if takes == "tables" else f"`[{name}{'.NAME' * (takes == 'tables, by name')}]`"
                )
                inner.append((child, name))
        yield f"| `{key}` | {takes} | {default} | {meaning} |"
    for child, name in inner:
        yield from sections(child, name, seen[child], seen)


def reference() -> str:
    rows = [f"| `{name}` | {load(name).name} |" for name in shipped()]
    listing = "## Shipped scenarios\n\nAll are simulations. `odkit init --like NAME` copies one, with its comments.\n"
    parts = [INTRODUCTION, listing, "| name | flight |\n|---|---|", *rows, *sections(Scenario, "", "Top level", {})]
    return "\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("scenario.md").write_text(reference(), encoding="utf-8")
