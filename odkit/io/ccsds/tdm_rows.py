"""Reads a TDM's measurements, each once. Whatever cannot be modelled is left out by name."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from odkit.errors import InputError, warn
from odkit.io.ccsds.tdm import Datum, read_segments
from odkit.io.ccsds.tdm_meaning import Interpreter, Participants, two_values
from odkit.io.ccsds.tdm_metadata import SegmentReader
from odkit.io.ccsds.tdm_uplinks import TRANSMITTED, Uplinks
from odkit.io.text import PathLike
from odkit.measurement.left_out import LeftOut, LeftOutLines, nothing_to_model
from odkit.measurement.radio.records import Meaning, TdmRow


class _Found(NamedTuple):
    row: TdmRow
    segment_line: int
    keyword: str  # within one segment and keyword, a time may stand only once (3.4.11)


def _each_once(found: list[_Found], path: PathLike, left_out: LeftOutLines) -> list[TdmRow]:
    """Return the rows in the file's order, without those that measure again what another does in the same bands."""

    def preference(item: _Found) -> int:
        """A value that is in SI already comes first, and Doppler that a ramp may yet spoil comes last."""
        carrier = item.row.meaning.carrier
        if carrier is None:
            return 0
        return 2 if carrier.form == "steady" else 1

    kept = defaultdict[tuple, list[_Found]](list)
    for item in sorted(found, key=preference):
        row = item.row
        meaning = row.meaning
        start = row.time + round(meaning.shift_s, 3) if meaning.count_s else row.time
        at_this_time = kept[meaning.stations, meaning.kind, meaning.sign, meaning.aboard, meaning.count_s, start]
        earlier = next((other for other in at_this_time if _may_be_one_link(other.row.meaning, meaning)), None)
        if earlier is None:
            at_this_time.append(item)
        elif math.isclose(earlier.row.value, row.value, rel_tol=1e-14):
            left_out.add("repeats of earlier lines", None, row.line)
        elif (earlier.segment_line, earlier.keyword) == (item.segment_line, item.keyword):
            raise InputError(two_values(earlier.row.line), path, f"line {row.line}")
        else:
            reason = LeftOut("another line measures the same at this time; if they differ in band, add RECEIVE_BAND")
            left_out.add(item.keyword, reason, row.line)
    return sorted((item.row for items in kept.values() for item in items), key=lambda row: row.line)


def _may_be_one_link(first: Meaning, second: Meaning) -> bool:
    """Whether their bands, up and down, agree wherever both are known."""
    return all(one == other or not (one and other) for one, other in zip(first.bands, second.bands, strict=True))


def read_tdm(path: PathLike, stations: Sequence[str], round_trip: bool = False) -> list[TdmRow]:
    """Return the measurements that can be modelled, in the file's order. A warning names all the others."""
    readers = [SegmentReader(segment, path) for segment in read_segments(path)]
    participants = Participants(stations)
    uplinks = Uplinks(readers, participants.is_station)
    left_out = LeftOutLines()
    found = list[_Found]()
    for reader in readers:
        by_keyword = defaultdict[str, list[Datum]](list)
        for datum in reader.segment.data:
            if not (TRANSMITTED.fullmatch(datum.keyword) and Uplinks.reads(reader)):
                by_keyword[datum.keyword].append(datum)
        interpreter = Interpreter(reader, participants, uplinks, round_trip)
        before = len(found)
        for keyword, data in by_keyword.items():
            found += (
                _Found(row, reader.segment.line, keyword) for row in interpreter.rows(keyword, data, left_out.add)
            )
        if len(found) > before and reader.text("DATA_QUALITY", "").upper() == "DEGRADED":
            warn(str(reader.refuse("DATA_QUALITY", "this segment is marked DEGRADED, and is used all the same")))
    rows = _each_once(found, path, left_out)
    if not rows:
        raise nothing_to_model(path, str(left_out) or "it has only transmitted frequencies")
    if left_out:
        warn(f"{path}: left out: {left_out}")
    return rows
