"""The rows of a report that say what it takes on trust about its pulsars."""

from collections import defaultdict
from typing import Any


def assumption_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Name the pulsars that are taken as perfect, and the inputs that are only estimated."""
    rows = []
    perfect = summary.get("perfect_pulsars")
    if perfect:
        rows.append(("taken as perfect", f'{", ".join(perfect)}; pulsar.errors = "published" adds their errors'))

    pulsars_by_input = defaultdict[str, list[str]](list)
    for pulsar, inputs in summary.get("estimated_inputs", {}).items():
        for name in inputs:
            pulsars_by_input[name].append(pulsar)
    if pulsars_by_input:
        parts = (f"{name} ({', '.join(pulsars)})" for name, pulsars in pulsars_by_input.items())
        rows.append(("only estimated", "; ".join(parts)))
    return rows
