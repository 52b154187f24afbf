"""The optional columns of a TOA table, which say what a TOA was folded over and how far it can be trusted."""

import math
import re
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from odkit.errors import InputError
from odkit.io.tables.table import TextTable

SPANS = "spans_before_s"
MEAN_PHASE = "mean_phase"
PULSE_NUMBER = "pulse_number"
USABLE = "usable"
COLUMNS = (SPANS, MEAN_PHASE, PULSE_NUMBER, USABLE)

_DECIMALS = 12  # of a second, as a TOA's time is written
_DECIMAL = re.compile(r"[+-]?\d{1,12}(?:\.\d{0,40})?(?:[eE][+-]?\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"[+-]?\d{1,15}", re.ASCII)


class ToaDetail(NamedTuple):
    """What one row adds to its time and sigma. The defaults are those of a plain TOA."""

    spans: tuple[tuple[Fraction, Fraction], ...] = ((Fraction(0), Fraction(0)),)  # in seconds after its time
    mean_phase: float = 0.0  # over the spans, in cycles from the pulse at its time
    pulse_number: int | None = None  # of that pulse in the timing model, where its cycle is not in doubt
    usable: bool = True


def _decimal(text: str, column: str) -> Fraction:
    if not _DECIMAL.fullmatch(text):
        raise InputError(f"cannot read {text[:40]!r} in {column}; write a number with a decimal point, like 1800.5")
    return Fraction(text)


def _spans(cell: str) -> tuple[tuple[Fraction, Fraction], ...]:
    """Read ``START:END`` pairs of seconds before the TOA, or the one number of an instant."""
    parts = [[-_decimal(edge, SPANS) for edge in part.split(":")] for part in cell.split()]
    if len(parts) == 1 and len(parts[0]) == 1:
        return ((parts[0][0], parts[0][0]),)
    are_pairs = all(len(part) == 2 and part[0] < part[1] for part in parts)
    if not are_pairs or any(later[0] < earlier[1] for earlier, later in pairwise(parts)):
        raise InputError(f"{SPANS} must list spans in order, in seconds before the time; write it like 1800:900 600:0")
    return tuple((start, end) for start, end in parts)


def _detail(cells: dict[str, str]) -> ToaDetail | None:
    """Read one row's cells that are not empty."""
    if not cells:
        return None
    detail = ToaDetail()
    if (SPANS in cells) != (MEAN_PHASE in cells):
        raise InputError(f"{SPANS} and {MEAN_PHASE} go together; give both, or neither for an instant")
    if SPANS in cells:
        mean_phase = float(_decimal(cells[MEAN_PHASE], MEAN_PHASE))
        detail = detail._replace(spans=_spans(cells[SPANS]), mean_phase=mean_phase)
    if PULSE_NUMBER in cells:
        if not _WHOLE.fullmatch(cells[PULSE_NUMBER]):
            raise InputError(f"{PULSE_NUMBER} is {cells[PULSE_NUMBER][:40]!r}; give a whole number with all its digits")
        detail = detail._replace(pulse_number=int(cells[PULSE_NUMBER]))
    if cells.get(USABLE, "1") not in ("0", "1"):
        raise InputError(f"{USABLE} is {cells[USABLE][:40]!r}; write 1 or 0")
    return detail._replace(usable=cells.get(USABLE) != "0")


def read_details(table: TextTable) -> dict[int, ToaDetail]:
    """The details of the rows that have any, by line. A table without the spans' column has none."""
    if SPANS not in table.columns:
        return {}
    places = {name: place for name in COLUMNS if (place := table.find(name, name)) is not None}
    details = {}
    for line, cells in table.rows:
        try:
            detail = _detail({name: cells[place] for name, place in places.items() if cells[place]})
        except InputError as error:
            raise InputError(error.cause, table.path, f"line {line}") from None
        if detail:
            details[line] = detail
    return details


def _before(seconds_after: Fraction) -> str:
    """Write seconds before the TOA exactly to the last decimal, which a float would not."""
    ticks = round(-seconds_after * 10**_DECIMALS)
    whole, part = divmod(abs(ticks), 10**_DECIMALS)
    return f"{'-' if ticks < 0 else ''}{whole}.{part:0{_DECIMALS}d}"


def detail_cells(detail: ToaDetail | None) -> dict[str, str]:
    """One row's cells, by column."""
    if detail is None:
        return dict.fromkeys(COLUMNS, "") | {USABLE: "1"}
    assert math.isfinite(detail.mean_phase)
    spans = (_before(start) if start == end else f"{_before(start)}:{_before(end)}" for start, end in detail.spans)
    return {
        SPANS: " ".join(spans),
        MEAN_PHASE: f"{detail.mean_phase:.10f}",
        PULSE_NUMBER: "" if detail.pulse_number is None else str(detail.pulse_number),
        USABLE: str(int(detail.usable)),
    }


def columns_needed(details: list[ToaDetail | None]) -> list[str]:
    """The columns in which some of these rows differ from a plain TOA."""
    given = [detail for detail in details if detail]
    columns = [SPANS, MEAN_PHASE] if given else []
    if any(detail.pulse_number is not None for detail in given):
        columns.append(PULSE_NUMBER)
    if not all(detail.usable for detail in given):
        columns.append(USABLE)
    return columns
