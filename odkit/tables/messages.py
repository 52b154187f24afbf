"""Turns pydantic's validation errors into one message that names the key and the fix."""

import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from odkit.errors import InputError, did_you_mean


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The table classes that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)


def _locate(root: type[BaseModel], location: tuple[int | str, ...], unknown: bool) -> tuple[str, list[str]]:
    """The dotted key of an error without pydantic's union labels, and the keys allowed beside it."""
    place = ""
    siblings = list(root.model_fields)
    table: type[BaseModel] | None = root
    for part in location:
        if isinstance(part, int):
            place += f"[{part + 1}]"
        elif table is not None and (part in table.model_fields or (unknown and part is location[-1])):
            place += f".{part}"
            siblings = list(table.model_fields)
            field = table.model_fields.get(part)
            table = next(tables_in(field.annotation), None) if field else None
    return place.lstrip("."), siblings


def _rank(problem: Mapping[str, Any]) -> tuple[bool, bool]:
    """Order the problems of one scenario, so that the likeliest cause is the least."""
    is_unknown_key = problem["type"] == "extra_forbidden"  # a misspelt key also leaves the right one missing
    is_wrong_type = problem["type"].endswith("_type")  # beside the point, where a key takes a number or a list
    return not is_unknown_key, is_wrong_type


def _unknown_key(key: str, siblings: list[str]) -> str:
    """Suggest the key that was meant, which is often this one with its unit, or else list them all."""
    with_unit = [name for name in siblings if name.startswith(f"{key}_")]
    hint = did_you_mean(key, with_unit or siblings) or f"; the keys here are {', '.join(siblings)}"
    return f"unknown key{hint}"


def _bad_value(problem: Mapping[str, Any]) -> str:
    """Say what is wrong with the value of a known key."""
    if problem["type"] == "missing":
        return "this key is required; add it"
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    found = f"{problem['input']!r:.60}"
    if problem["type"] == "model_type":
        return f"should be a table, not {found}"
    if problem["type"] == "list_type":
        return f"should be a list, not {found}"
    wanted = problem["msg"].removeprefix("Input ").replace("1000000000000000", "1e15")
    return f"{wanted[0].lower()}{wanted[1:]}; found {found}"


def explain(error: ValidationError, root: type[BaseModel], file: Path | str | None = None) -> InputError:
    """Make one error of all that pydantic found in a table of the class ``root``."""
    problem = min(error.errors(), key=_rank)
    unknown = problem["type"] in ("extra_forbidden", "no_such_attribute")
    place, siblings = _locate(root, problem["loc"], unknown)
    cause = _unknown_key(str(problem["loc"][-1]), siblings) if unknown else _bad_value(problem)
    return InputError(cause, file, place)
