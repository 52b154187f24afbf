"""Checks every key of a scenario that names a body, once the bodies that the scenario adds are known."""

import functools
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from odkit.errors import did_you_mean
from odkit.tables.base import NAMES_A_BODY


def _mentions_a_body(annotation: Any) -> bool:
    return annotation is NAMES_A_BODY or any(map(_mentions_a_body, typing.get_args(annotation)))


@functools.cache
def _body_keys(table: type[BaseModel]) -> frozenset[str]:
    """The keys of a kind of table that hold an ``AnyBody``, or a list of them."""
    fields = table.model_fields.items()
    return frozenset(key for key, field in fields if any(map(_mentions_a_body, [field.annotation, *field.metadata])))


def _named_bodies(table: BaseModel, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the place of each name of a body in a table or in those within it, and that name."""
    body_keys = _body_keys(type(table))
    for key, value in vars(table).items():
        if value is None or type(value) is float:
            continue
        is_list = isinstance(value, list)
        for number, entry in enumerate(value if is_list else [value], start=1):
            is_table = isinstance(entry, BaseModel)
            if not (is_table or (key in body_keys and entry is not None)):
                break
            place = f"{prefix}{key}[{number}]" if is_list else prefix + key
            yield from _named_bodies(entry, f"{place}.") if is_table else [(place, entry)]


def check_body_names(scenario: BaseModel, known: Sequence[str]) -> None:
    """Raise a ``ValueError`` at the first name that is not ``known``."""
    for place, name in _named_bodies(scenario):
        if name not in known:
            fix = did_you_mean(name, known) or f"; use one of {', '.join(known)}, or add it as a [[dynamics.body]]"
            raise ValueError(f"{place}: unknown body {name!r}{fix}")
