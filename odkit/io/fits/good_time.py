"""The good time of an event file: for each chip of its camera, what all the tables that apply to that chip allow."""

import functools
import re
from typing import NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.io.fits.ogip import FitsTable, check_times
from odkit.photons.fitting.intervals import intersection, merged

CHIP_COLUMNS = ("CCDNR", "CCD_ID")

_REFERENCE = re.compile(r"(\d{0,3})DSREF(\d+)")
_FILTER = re.compile(r"GTI\d{3}(\d\d)")  # XMM's SAS numbers these by chip, and then by filter


class ChipTime(NamedTuple):
    """``chips`` are the ranges of chip numbers that ``intervals`` hold for. With none, they hold for every chip."""

    chips: list[tuple[int, int]]
    intervals: Floats


class _Group(NamedTuple):
    chips: list[tuple[int, int]]
    tables: list[FitsTable]


def good_times(tables: list[FitsTable], events: FitsTable, epoch: Epoch) -> list[ChipTime]:
    def read(table: FitsTable) -> Floats:
        limits = np.column_stack([table.values("START"), table.values("STOP")])
        return merged(check_times(table.clock(events).seconds(limits, epoch)))

    timed = [table for table in tables if {"START", "STOP"} <= set(table.columns)]
    groups = _by_subspace(timed, events)
    claimed = [table for group in groups for table in group.tables]
    rest = [table for table in timed if table not in claimed and re.fullmatch(r"(STD)?GTI\d*", table.name)]
    if not any(_is_chips(table) for table in claimed) and (own := [table for table in rest if _is_chips(table)]):
        groups = _with_chips(groups, own)
    groups = groups or [_Group([], [])]
    common = [read(table) for table in rest if not _is_chips(table) and not _FILTER.fullmatch(table.name)]
    limits = [[*common, *map(read, group.tables)] for group in groups]
    filters = [table for table in rest if _FILTER.fullmatch(table.name)]
    for number in {table.name[-2:] for table in filters} - {t.name[-2:] for t in claimed if _FILTER.fullmatch(t.name)}:
        parts = [read(table) for table in sorted(filters, key=lambda table: table.name) if table.name[-2:] == number]
        paired = parts if len(parts) == len(groups) else [merged(np.concatenate(parts))] * len(groups)
        for own_limits, part in zip(limits, paired, strict=True):
            own_limits.append(part)
    return [
        ChipTime(group.chips, functools.reduce(intersection, parts or [_whole_span(events, epoch)]))
        for group, parts in zip(groups, limits, strict=True)
    ]


def _whole_span(events: FitsTable, epoch: Epoch) -> Floats:
    if "TSTART" not in events or "TSTOP" not in events:
        return np.array([[-1e10, 1e10]])
    return merged(events.clock().seconds([float(events.number(key)) for key in ("TSTART", "TSTOP")], epoch))


def _is_chips(table: FitsTable) -> bool:
    return not _FILTER.fullmatch(table.name) and ("CCD_ID" in table or table.name[-1:].isdigit())


def _chips_of(table: FitsTable) -> list[tuple[int, int]]:
    match = re.fullmatch(r"STDGTI(\d\d)", table.name)
    return _ranges(match[1] if match else table.word("CCD_ID"))


def _with_chips(groups: list[_Group], own: list[FitsTable]) -> list[_Group]:
    """Give each chip's table the tables that the data subspace names for that chip."""
    joined = []
    for table in sorted(own, key=_chips_of):
        chips = _chips_of(table)
        for group in groups or [_Group([], [])]:
            if not (chips and group.chips) or any(low <= chips[0][0] <= high for low, high in group.chips):
                joined.append(_Group(chips or group.chips, [table, *group.tables]))
    return joined or groups


def _ranges(text: str) -> list[tuple[int, int]]:
    """A data subspace's values, such as ``4`` or ``1:3,7``."""
    matches = [re.fullmatch(r" *(\d{1,6})(?: *: *(\d{1,6}))? *", part) for part in text.split(",")]
    return [(int(match[1]), int(match[2] or match[1])) for match in matches if match] if all(matches) else []


def _by_subspace(timed: list[FitsTable], events: FitsTable) -> list[_Group]:
    """Each component of the data subspace. One that lacks a keyword shares that of the first."""
    header = events.part.header
    found = [match for key in header if (match := _REFERENCE.fullmatch(key))]
    filters = sorted({match[2] for match in found if events.word(f"DSTYP{match[2]}", "TIME") == "TIME"})
    chip = next((key[5:] for key in header if key.startswith("DSTYP") and events.word(key) in CHIP_COLUMNS), None)
    components = {match[1] for match in found if match[2] in filters}
    components |= {match[1] for key in header if filters and (match := re.fullmatch(rf"(\d+)DSVAL{chip}", key))}
    groups, missing = [], set()
    for component in sorted(components, key=lambda text: int(text or 1)):
        names = [events.word(f"{component}DSREF{n}", events.word(f"DSREF{n}")).rpartition(":")[2] for n in filters]
        named = {name: _named(timed, name) for name in names if name}
        missing |= {name for name, table in named.items() if table is None}
        own = [table for table in named.values() if table is not None]
        chips = _ranges(events.word(f"{component}DSVAL{chip}", events.word(f"DSVAL{chip}"))) if chip else []
        if own:
            groups.append(_Group(chips or next((ranges for table in own if (ranges := _chips_of(table))), []), own))
    if missing:
        warn(f"an event file lacks the good-time table {min(missing)} that its header names; the others were used")
    return groups


def _named(timed: list[FitsTable], name: str) -> FitsTable | None:
    for table in timed:
        if name in (table.name, table.word("HDUNAME"), table.name + table.word("EXTVER")):
            return table
    return None
