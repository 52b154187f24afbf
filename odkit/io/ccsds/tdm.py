"""The syntax of a CCSDS tracking data message (503.0-B-2), in KVN or XML, with the line of everything in it.

ccsds-ndm-py gives no line numbers, and refuses most of the standard's own examples.
"""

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
_DATUM = re.compile(r"(\S+(?:\s+\d\d:\d\d:\S+)?)\s+([^\s\[]+)\s*(?:\[(.*)\])?")


class Entry(NamedTuple):
    text: str
    line: int


class Datum(NamedTuple):
    keyword: str
    time: str
    value: str
    unit: str  # if the file states one
    line: int


class Segment(NamedTuple):
    line: int
    metadata: dict[str, Entry]
    data: list[Datum]


def read_segments(path: PathLike) -> list[Segment]:
    text = read_text(path)
    segments = _Xml(path).read(text) if text.lstrip().startswith("<") else list(_kvn(text, path))
    if not any(segment.data for segment in segments):
        raise InputError("holds no tracking data; name a CCSDS TDM, in KVN or XML", path)
    return segments


def _add_metadata(segment: Segment, key: str, entry: Entry, path: PathLike) -> None:
    if key not in _METADATA:
        fix = did_you_mean(key, sorted(_METADATA)) or "; remove it, or make it a COMMENT"
        raise InputError(f"{key[:40]} is not a metadata keyword of a TDM{fix}", path, f"line {entry.line}")
    if key in segment.metadata and segment.metadata[key].text != entry.text:
        cause = f"{key} was given another value on line {segment.metadata[key].line}; keep one"
        raise InputError(cause, path, f"line {entry.line}")
    if entry.text:
        segment.metadata[key] = entry


def _kvn(text: str, path: PathLike) -> Iterator[Segment]:
    passed, number, segment = 0, 0, Segment(0, {}, [])  # how many of the segment's markers have gone by
    for number, line in content_lines(text):
        key, equals, value = (part.strip() for part in line.partition("="))
        key, place = key.upper(), f"line {number}"
        if key.startswith("COMMENT"):
            continue
        if key == _MARKERS[passed]:
            segment, passed = Segment(number, {}, []) if not passed else segment, (passed + 1) % 4
            if not passed:
                yield segment
        elif passed == 0 and key in _HEADER:
            continue
        elif passed == 0 and key.startswith("CCSDS_"):
            raise InputError(f"{key[:40]} starts another kind of message; name a TDM", path, place)
        elif passed in (0, 2) or key in _MARKERS:
            raise InputError(f"expected {_MARKERS[passed]} before {line[:40]!r}; add it, or name a TDM", path, place)
        elif passed == 1 and equals:
            _add_metadata(segment, key, Entry(value, number), path)
        elif passed == 3 and (match := _DATUM.fullmatch(value)):
            segment.data.append(Datum(key, match[1], match[2], match[3] or "", number))
        else:
            form = "KEYWORD = value" if passed == 1 else "RANGE = 2024-03-01T12:00:00 40000.5"
            raise InputError(f"cannot read {line[:60]!r}; write it like {form}", path, place)
    if passed:
        cause = f"the file ends with no {_MARKERS[passed]}, so it may be cut short; copy it again, or add that line"
        raise InputError(cause, path, f"line {number}")


class _Xml:
    def __init__(self, path: PathLike) -> None:
        self.path, self.segments, self.parser = path, list[Segment](), expat.ParserCreate("utf-8")
        self.open, self.text, self.unit = list[str](), "", ""
        self.time, self.values = "", list[Datum]()  # of the observation that is open
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.StartDoctypeDeclHandler = self._characters, self._doctype

    def read(self, text: str) -> list[Segment]:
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
        self.text, self.unit = "", attributes.get("units", "")
        if self.open[-1] == "SEGMENT" and "TDM" in self.open:
            self.segments.append(Segment(self.parser.CurrentLineNumber, {}, []))

    def _end(self, _: str) -> None:
        key, text, line = self.open.pop(), plain(self.text).strip(), self.parser.CurrentLineNumber
        if key == "COMMENT" or not self.segments or "TDM" not in self.open:
            return
        if self.open[-1] == "METADATA":
            _add_metadata(self.segments[-1], key, Entry(text, line), self.path)
        elif self.open[-1] == "OBSERVATION" and key == "EPOCH":
            self.time = text
        elif self.open[-1] == "OBSERVATION":
            self.values.append(Datum(key, "", text, self.unit, line))
        elif key == "OBSERVATION":
            if not (self.time and self.values):
                raise self._refuse("an observation needs an EPOCH and a value; add what it lacks")
            self.segments[-1].data.extend(datum._replace(time=self.time) for datum in self.values)
            self.time, self.values = "", []
        elif self.open[-1] == "DATA":
            raise self._refuse(f"{key[:40]} stands outside any <observation>; put it in one")
