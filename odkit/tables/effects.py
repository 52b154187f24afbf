"""What a key changes beyond what its description says. Each key states this beside its description.

Write ``Field(..., description="...", json_schema_extra=side_effects("..."))``, or give ``NO_SIDE_EFFECTS``. The
scenario reference shows both texts, and the docstring of each table after its first paragraph. All are Markdown. A key
in backticks is looked for in the same table, and then from the top level; after the word "top-level", only from there.
A link is relative to ``docs/``.
"""

from typing import Any

from pydantic.fields import FieldInfo

_ENTRY = "side_effects"


def side_effects(text: str) -> dict[str, Any]:
    """State a key's side effects, such as the states that it adds or the keys that it overrides."""
    return {_ENTRY: text}


NO_SIDE_EFFECTS = side_effects("")
"""Marks a key that has none, beyond those of the table that holds it."""


def side_effects_of(field: FieldInfo) -> str | None:
    """Give a key's side effects: an empty text if it has none, and None if it does not say."""
    extra = field.json_schema_extra
    return str(extra[_ENTRY]) if isinstance(extra, dict) and _ENTRY in extra else None
