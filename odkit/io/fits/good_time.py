"""The good time of an event file: for each chip of its camera, what all the tables that apply to that chip allow."""

import functools
import re
from collections import defaultdict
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
    """Some chips, as in ``ChipTime``, and the good-time tables that are theirs alone."""

    chips: list[tuple[int, int]]
    tables: list[FitsTable]


def good_times(tables: list[FitsTable], events: FitsTable, epoch: Epoch) -> list[ChipTime]:
    """Find each group of chips' good time, in seconds from ``epoch``.

    It is the intersection of three sorts of table: the group's own, those common to all chips, and XMM's filters.
    With none of those, it is the whole span of the file.
    """

    def read(table: FitsTable) -> Floats:
        limits = np.column_stack([table.values("START"), table.values("STOP")])
        return merged(check_times(table.time_axis(events).seconds(limits, epoch)))

    timed = [table for table in tables if {"START", "STOP"} <= set(table.columns)]
    groups = _by_subspace(timed, events)
    claimed = [table for group in groups for table in group.tables]
    rest = [table for table in timed if table not in claimed and re.fullmatch(r"(STD)?GTI\d*", table.name)]
    chip_tables = [table for table in rest if _is_chips(table)]
    if chip_tables and not any(_is_chips(table) for table in claimed):
        groups = _with_chips(groups, chip_tables)
    groups = groups or [_Group([], [])]

    common = [read(table) for table in rest if not _is_chips(table) and not _is_filter(table)]
    limits = [[*common, *map(read, group.tables)] for group in groups]
    for filter_tables in _unclaimed_filters(rest, claimed):
        parts = [read(table) for table in filter_tables]
        if len(parts) != len(groups):  # they cannot be paired with the chips, so each chip gets their union
            parts = [merged(np.concatenate(parts))] * len(groups)
        for group_limits, part in zip(limits, parts, strict=True):
            group_limits.append(part)
    return [
        ChipTime(group.chips, functools.reduce(intersection, group_limits or [_whole_span(events, epoch)]))
        for group, group_limits in zip(groups, limits, strict=True)
    ]


def _is_filter(table: FitsTable) -> bool:
    return bool(_FILTER.fullmatch(table.name))


def _unclaimed_filters(rest: list[FitsTable], claimed: list[FitsTable]) -> list[list[FitsTable]]:
    """For each of XMM's filters that the data subspace does not name, its tables in the order of their chips."""
    claimed_numbers = {table.name[-2:] for table in claimed if _is_filter(table)}
    by_number = defaultdict(list)
    for table in sorted(filter(_is_filter, rest), key=lambda table: table.name):
        by_number[table.name[-2:]].append(table)
    return [tables for number, tables in by_number.items() if number not in claimed_numbers]


def _whole_span(events: FitsTable, epoch: Epoch) -> Floats:
    """The interval from TSTART to TSTOP, or without those all time."""
    if "TSTART" not in events or "TSTOP" not in events:
        return np.array([[-1e10, 1e10]])
    limits = [float(events.number("TSTART")), float(events.number("TSTOP"))]
    return merged(events.time_axis().seconds(limits, epoch))


def _is_chips(table: FitsTable) -> bool:
    """Whether a table is that of particular chips."""
    return not _is_filter(table) and ("CCD_ID" in table or table.name[-1:].isdigit())


def _chips_of(table: FitsTable) -> list[tuple[int, int]]:
    """The chips that a table says it is for, by its name or its header."""
    match = re.fullmatch(r"STDGTI(\d\d)", table.name)
    return _ranges(match[1] if match else table.word("CCD_ID"))


def _with_chips(groups: list[_Group], own: list[FitsTable]) -> list[_Group]:
    """Give each chip's table the tables that the data subspace names for that chip."""
    joined = []
    for table in sorted(own, key=_chips_of):
        chips = _chips_of(table)
        for group in groups or [_Group([], [])]:
            either_is_for_all = not (chips and group.chips)
            if either_is_for_all or any(low <= chips[0][0] <= high for low, high in group.chips):
                joined.append(_Group(chips or group.chips, [table, *group.tables]))
    return joined or groups


def _ranges(text: str) -> list[tuple[int, int]]:
    """Read a data subspace's values, such as ``4`` or ``1:3,7``. Any other text gives none."""
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r" *(\d{1,6})(?: *: *(\d{1,6}))? *", part)
        if match is None:
            return []
        low, high = match.groups()
        ranges.append((int(low), int(high or low)))
    return ranges


def _subspace(events: FitsTable) -> tuple[list[str], list[str], str | None]:
    """Read the shape of the data subspace, whose keywords are mDSREFn and mDSVALn for component m and filter n.

    Give the components (the first has no m), the filters on time, and the filter on chips if there is one.
    """
    keys = list(events.part.header)
    references = [match.groups() for match in map(_REFERENCE.fullmatch, keys) if match]
    time_filters = sorted({number for _, number in references if events.word(f"DSTYP{number}", "TIME") == "TIME"})
    chip_keys = [key for key in keys if key.startswith("DSTYP") and events.word(key) in CHIP_COLUMNS]
    chip_filter = chip_keys[0].removeprefix("DSTYP") if chip_keys else None
    components = {component for component, number in references if number in time_filters}
    if time_filters and chip_filter is not None:
        chip_values = re.compile(rf"(\d+)DSVAL{re.escape(chip_filter)}")
        components |= {match[1] for match in map(chip_values.fullmatch, keys) if match}
    return sorted(components, key=lambda component: int(component or 1)), time_filters, chip_filter


def _component_word(events: FitsTable, component: str, key: str) -> str:
    """A component that lacks a keyword shares that of the first."""
    return events.word(f"{component}{key}", events.word(key))


def _by_subspace(timed: list[FitsTable], events: FitsTable) -> list[_Group]:
    """Give a group for each component of the data subspace that names a table which the file holds."""
    components, time_filters, chip_filter = _subspace(events)
    groups = []
    missing = set()
    for component in components:
        names = [_component_word(events, component, f"DSREF{number}").rpartition(":")[2] for number in time_filters]
        named = {name: _named(timed, name) for name in names if name}
        missing |= {name for name, table in named.items() if table is None}
        tables = [table for table in named.values() if table is not None]
        chips = _ranges(_component_word(events, component, f"DSVAL{chip_filter}")) if chip_filter else []
        for table in tables:
            chips = chips or _chips_of(table)
        if tables:
            groups.append(_Group(chips, tables))
    if missing:
        warn(f"an event file lacks the good-time table {min(missing)} that its header names; the others were used")
    return groups


def _named(timed: list[FitsTable], name: str) -> FitsTable | None:
    for table in timed:
        if name in (table.name, table.word("HDUNAME"), table.name + table.word("EXTVER")):
            return table
    return None
