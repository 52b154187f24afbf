"""The syntax of CCSDS orbit messages. KVN and XML both become a stream of keys with values, and of rows of states."""

import io
import json
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from odkit.errors import InputError
from odkit.io.ccsds.units import in_base_units
from odkit.io.text import parse_number

ROW = ""  # the key of a line of numbers
STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

_PAIR = re.compile(r"([A-Za-z][A-Za-z_0-9]*)\s*=\s*(.*)")
_MARKERS = ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP")
_XML_MARKERS = {"metadata": "META", "covariancematrix": "COVARIANCE"}  # each element, and KVN's name for its block
_ROW_KEYS = ("EPOCH", *STATE_KEYS)
_JSON_STARTS = ("[", "{")
_XML_CHUNK_BYTES = 2**20


class Entry(NamedTuple):
    """A key in capitals with its value as text, or a row of numbers under the key ``ROW``."""

    key: str
    value: str
    line: int

    def refused(self, cause: str) -> InputError:
        return InputError(cause, place=f"line {self.line}")

    def number(self, unit: str = "") -> float:
        """The value in the standard's ``unit``, converted from any other that is given in brackets."""
        text, _, given = self.value.partition("[")
        try:
            value = parse_number(text.strip())
        except InputError as error:
            raise self.refused(f"{self.key}: {error.cause}") from None
        given = given.strip().removesuffix("]").strip().lower()
        if given in ("", "n/a", unit):
            return value
        found = in_base_units(given)
        wanted = in_base_units(unit)
        if found is None or wanted is None or found.powers != wanted.powers:
            raise self.refused(f"{self.key} cannot be in [{given[:20]}]; give it in {unit or 'no unit'}")
        return value * found.size / wanted.size

    def state_component(self) -> float:
        """The value of one of ``STATE_KEYS``, in km or km/s."""
        return self.number("km/s" if self.key.endswith("_DOT") else "km")


def _notation(text: str) -> str:
    """Tell XML, JSON and KVN apart by the first character."""
    start = text[:4096].lstrip()[:1]
    if start == "<":
        return "XML"
    return "JSON" if start in _JSON_STARTS else "KVN"


def kinds_in(text: str) -> list[str]:
    """The messages that a text holds, such as ``["OEM"]``."""
    notation = _notation(text)
    if notation == "XML":
        return [kind.upper() for kind in re.findall(r"<(?:\w+:)?(o[a-z]m|[a-z]em|[tc]dm|apm)[\s>]", text, re.I)]
    if notation == "JSON" and '"MEAN_MOTION"' in text:
        return ["OMM"] * text.count('"MEAN_MOTION"')
    found = re.finditer(r"_(?:VERS|vers|Vers)\s*=", text)
    names = (text[max(match.start() - 9, 0) : match.start()].upper() for match in found)
    return [name[6:] for name in names if re.fullmatch("CCSDS_[A-Z]{3}", name)]


def split_omms(text: str) -> list[str]:
    """Cut a catalogue of OMMs, as CelesTrak and Space-Track give for a group of objects, into single ones."""
    notation = _notation(text)
    if notation == "XML":
        return re.findall(r"<(?:\w+:)?omm[\s>].*?</(?:\w+:)?omm>", text, re.IGNORECASE | re.DOTALL)
    if notation == "JSON":
        return re.findall(r"\{[^{}]*\}", text)
    return re.split(r"(?im)^(?=[ \t]*CCSDS_OMM_VERS)", text)[1:]


def entries(text: str, kind: str) -> Iterator[Entry]:
    """Read the entries of a text that holds one message of that kind, or several OEMs joined end to end."""
    kinds = kinds_in(text)
    are_joined_oems = kind == "OEM" and set(kinds) == {kind}
    if kinds != [kind] and not are_joined_oems:
        held = f"holds {' and '.join(kinds[:3])}" if kinds else f"has no CCSDS_{kind}_VERS line"
        raise InputError(f"{held}; name a file with one CCSDS {kind}")
    match _notation(text):
        case "XML":
            return _XmlReader(text, has_rows=kind == "OEM").entries()
        case "JSON":
            return _json(text)
    return _kvn(text)


def _kvn(text: str) -> Iterator[Entry]:
    """Read keyword = value notation. A ``#`` starts a remark, except in an object's name."""
    for number, whole in enumerate(text.split("\n"), start=1):
        line = whole.strip()
        if not line:
            continue
        if line[0] in "0123456789+-.":
            yield Entry(ROW, line.partition("#")[0], number)
        elif line[0] == "#" or line[:7].upper() == "COMMENT":
            continue
        elif pair := _PAIR.fullmatch(line):
            key = pair[1].upper()
            value = pair[2] if key.startswith("OBJECT") else pair[2].partition("#")[0].strip()
            yield Entry(key, value, number)
        elif (marker := line.partition("#")[0].strip().upper()) in _MARKERS:
            yield Entry(marker, "", number)
        else:
            cause = f"cannot read {line[:40]!r}; write KEY = value, or start the line with COMMENT"
            raise InputError(cause, place=f"line {number}")


def _json(text: str) -> Iterator[Entry]:
    """CelesTrak's and Space-Track's form of an OMM, whose many further keys describe the object."""
    try:
        record = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({str(error)[:80]}); download it again") from None
    record = record[0] if isinstance(record, list) else record
    if not isinstance(record, dict):
        raise InputError("holds no OMM record; download it again")
    values = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"} | record
    needed = (
        r"CENTER_NAME|REF_FRAME|TIME_SYSTEM|MEAN_\w+|EPOCH|ECCENTRICITY|INCLINATION|RA_OF\w+|ARG_OF\w+|BSTAR|EPHEM\w+"
        r"|OBJECT_NAME|OBJECT_ID|NORAD_CAT_ID"
    )
    return (Entry(key, str(value), 1) for key, value in values.items() if re.fullmatch(needed, key))


class _XmlReader:
    """Turns XML into the entries that the same message has in KVN, a chunk at a time.

    With ``has_rows``, as in an OEM, each state vector becomes one row, and blocks are given their markers.
    """

    def __init__(self, text: str, has_rows: bool) -> None:
        if re.search(r"<!(DOCTYPE|ENTITY)", text):
            raise InputError("XML document types and entities are not supported; remove the <!DOCTYPE> part")
        self._has_rows = has_rows
        self._blank_lines = text.count("\n", 0, text.index("<"))  # which expat does not allow before a declaration
        self._data = io.BytesIO(text.lstrip().encode(errors="replace"))
        self._found: list[Entry] = []
        self._vector: dict[str, Entry] | None = None  # the state vector that is open
        # Of the element that began last:
        self._characters: list[str] = []
        self._unit = ""
        self._is_leaf = False
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._begin
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters.append

    def entries(self) -> Iterator[Entry]:
        is_last = False
        try:
            while not is_last:
                chunk = self._data.read(_XML_CHUNK_BYTES)
                is_last = not chunk
                self._parser.Parse(chunk, is_last)
                yield from self._found
                self._found.clear()
        except expat.ExpatError as error:
            cause = f"the XML is damaged or cut short ({expat.ErrorString(error.code)}); correct it"
            raise InputError(cause, place=f"line {error.lineno + self._blank_lines}") from None

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        self._unit = attributes.get("units", "")
        self._is_leaf = True
        self._characters.clear()
        if self._has_rows and name == "statevector" and self._vector is None:
            self._vector = {}
        elif self._has_rows and name in _XML_MARKERS:
            self._found.append(Entry(f"{_XML_MARKERS[name]}_START", "", self._line()))

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2].lower()
        if self._has_rows and name in _XML_MARKERS:
            self._found.append(Entry(f"{_XML_MARKERS[name]}_STOP", "", self._line()))
        elif self._vector is not None and name == "statevector":
            self._found.append(self._row(self._vector))
            self._vector = None
        elif self._is_leaf and name != "comment":
            self._add_leaf(name.upper())
        self._is_leaf = False

    def _add_leaf(self, key: str) -> None:
        value = "".join(self._characters).strip()
        if not value:
            return
        entry = Entry(key, f"{value} [{self._unit}]" if self._unit else value, self._line())
        if self._vector is None:
            self._found.append(entry)
        elif self._vector.setdefault(key, entry) != entry:
            raise entry.refused(f"{key} is given twice; keep one")

    def _row(self, vector: dict[str, Entry]) -> Entry:
        if missing := [key for key in _ROW_KEYS if key not in vector]:
            raise InputError(f"the state vector has no {missing[0]}; add it", place=f"line {self._line()}")
        numbers = [repr(vector[key].state_component()) for key in STATE_KEYS]
        return Entry(ROW, " ".join([vector["EPOCH"].value, *numbers]), self._line())
