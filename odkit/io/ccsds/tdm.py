"""The syntax of a CCSDS tracking data message (503.0-B-2), in KVN or XML, with the line of everything in it.

ccsds-ndm-py gives no line numbers, and refuses most of the standard's own examples.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from odkit.errors import InputError, did_you_mean
from odkit.io.text import PathLike, content_lines, plain, read_text

_HEADER = {"CCSDS_TDM_VERS", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID", "CLASSIFICATION"}
_METADATA = {
    *("TRACK_ID", "DATA_TYPES", "TIME_SYSTEM", "START_TIME", "STOP_TIME", "MODE", "PATH", "PATH_1", "PATH_2"),
    *("TRANSMIT_BAND", "RECEIVE_BAND", "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR", "TIMETAG_REF"),
    *("INTEGRATION_INTERVAL", "INTEGRATION_REF", "FREQ_OFFSET", "RANGE_MODE", "RANGE_MODULUS", "RANGE_UNITS"),
    *("ANGLE_TYPE", "REFERENCE_FRAME", "INTERPOLATION", "INTERPOLATION_DEGREE", "DATA_QUALITY", "CORRECTIONS_APPLIED"),
    *(f"DOPPLER_COUNT_{word}" for word in ("BIAS", "SCALE", "ROLLOVER")),
    *(f"CORRECTION_{word}" for word in ("ANGLE_1", "ANGLE_2", "DOPPLER", "MAG", "RANGE", "RCS", "RECEIVE", "TRANSMIT")),
    *(f"CORRECTION_ABERRATION_{word}" for word in ("YEARLY", "DIURNAL")),
    *(f"{word}_{n}" for word in ("PARTICIPANT", "EPHEMERIS_NAME", "TRANSMIT_DELAY", "RECEIVE_DELAY") for n in "12345"),
}
_MARKERS = ("META_START", "META_STOP", "DATA_START", "DATA_STOP")
_DATUM = re.compile(r"(?P<time>\S+(?:\s+\d\d:\d\d:\S+)?)\s+(?P<value>[^\s\[]+)\s*(?:\[(?P<unit>.*)\])?")


class MetadataEntry(NamedTuple):
    text: str
    line: int


class Datum(NamedTuple):
    keyword: str
    time: str
    value: str
    unit: str  # if the file states one
    line: int


class TdmSegment(NamedTuple):
    line: int
    metadata: dict[str, MetadataEntry]
    data: list[Datum]


def read_segments(path: PathLike) -> list[TdmSegment]:
    """Return the segments of a TDM in either syntax."""
    text = read_text(path)
    segments = _Xml(path).read(text) if text.lstrip().startswith("<") else list(_kvn(text, path))
    if not any(segment.data for segment in segments):
        raise InputError("holds no tracking data; name a CCSDS TDM, in KVN or XML", path)
    return segments


def _add_metadata(segment: TdmSegment, key: str, entry: MetadataEntry, path: PathLike) -> None:
    if key not in _METADATA:
        fix = did_you_mean(key, sorted(_METADATA)) or "; remove it, or make it a COMMENT"
        raise InputError(f"{key[:40]} is not a metadata keyword of a TDM{fix}", path, f"line {entry.line}")
    if key in segment.metadata and segment.metadata[key].text != entry.text:
        cause = f"{key} was given another value on line {segment.metadata[key].line}; keep one"
        raise InputError(cause, path, f"line {entry.line}")
    if entry.text:
        segment.metadata[key] = entry


def _kvn(text: str, path: PathLike) -> Iterator[TdmSegment]:
    """Yield the segments of a file in KVN, each of which passes through the four ``_MARKERS`` in order."""
    markers = itertools.cycle(_MARKERS)
    awaited = next(markers)
    segment = TdmSegment(0, {}, [])
    number = 0
    for number, line in content_lines(text):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        place = f"line {number}"
        if key.startswith("COMMENT") or (awaited == "META_START" and key in _HEADER):
            continue
        if key == awaited:
            if key == "META_START":
                segment = TdmSegment(number, {}, [])
            if key == "DATA_STOP":
                yield segment
            awaited = next(markers)
        elif awaited == "META_START" and key.startswith("CCSDS_"):
            raise InputError(f"{key[:40]} starts another kind of message; name a TDM", path, place)
        elif awaited in ("META_START", "DATA_START") or key in _MARKERS:
            raise InputError(f"expected {awaited} before {line[:40]!r}; add it, or name a TDM", path, place)
        elif awaited == "META_STOP" and equals:
            _add_metadata(segment, key, MetadataEntry(value, number), path)
        elif awaited == "DATA_STOP" and (match := _DATUM.fullmatch(value)):
            segment.data.append(Datum(key, match["time"], match["value"], match["unit"] or "", number))
        else:
            form = "KEYWORD = value" if awaited == "META_STOP" else "RANGE = 2024-03-01T12:00:00 40000.5"
            raise InputError(f"cannot read {line[:60]!r}; write it like {form}", path, place)
    if awaited != "META_START":
        cause = f"the file ends with no {awaited}, so it may be cut short; copy it again, or add that line"
        raise InputError(cause, path, f"line {number}")


class _Xml:
    """Gathers the segments of a file in XML, as the parser meets its elements."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.segments = list[TdmSegment]()
        self.open = list[str]()  # the elements that have started and not ended, outermost first
        self.text = ""  # of the innermost
        self.unit = ""
        self.time = ""  # of the observation that is open
        self.values = list[Datum]()
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._doctype

    def read(self, text: str) -> list[TdmSegment]:
        # The text is decoded already, and a declaration after a blank line would be refused.
        text = re.sub(r"<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text, count=1)
        try:
            self.parser.Parse(text.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            cause = f"is not valid XML ({expat.ErrorString(error.code)}); mend it, or copy it again"
            raise InputError(cause, self.path, f"line {error.lineno}") from None
        return self.segments

    def _refuse(self, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {self.parser.CurrentLineNumber}")

    def _doctype(self, *_: object) -> None:
        raise self._refuse("a TDM has no DOCTYPE; remove it")

    def _characters(self, text: str) -> None:
        self.text += text

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.open.append(name.rpartition(":")[2].upper())
        self.text = ""
        self.unit = attributes.get("units", "")
        if self.open[-1] == "SEGMENT" and "TDM" in self.open:
            self.segments.append(TdmSegment(self.parser.CurrentLineNumber, {}, []))

    def _end(self, _: str) -> None:
        """File an element that has ended, by the one that holds it."""
        key = self.open.pop()
        text = plain(self.text).strip()
        line = self.parser.CurrentLineNumber
        if key == "COMMENT" or not self.segments or "TDM" not in self.open:
            return
        if self.open[-1] == "METADATA":
            _add_metadata(self.segments[-1], key, MetadataEntry(text, line), self.path)
        elif self.open[-1] == "OBSERVATION" and key == "EPOCH":
            self.time = text
        elif self.open[-1] == "OBSERVATION":
            self.values.append(Datum(key, "", text, self.unit, line))
        elif key == "OBSERVATION":
            if not (self.time and self.values):
                raise self._refuse("an observation needs an EPOCH and a value; add what it lacks")
            self.segments[-1].data.extend(datum._replace(time=self.time) for datum in self.values)
            self.time = ""
            self.values = []
        elif self.open[-1] == "DATA":
            raise self._refuse(f"{key[:40]} stands outside any <observation>; put it in one")
