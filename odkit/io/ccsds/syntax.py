"""The syntax of CCSDS orbit messages. KVN and XML both become a stream of keys with values, and of rows of states."""

import io
import json
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from odkit.errors import InputError
from odkit.io.text import parse_number

ROW = ""  # the key of a line of numbers

_PAIR = re.compile(r"([A-Za-z][A-Za-z_0-9]*)\s*=\s*(.*)")
_MARKERS = ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP")
_XML_MARKERS = {"metadata": _MARKERS[:2], "covariancematrix": _MARKERS[2:]}
_ROW_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_FACTOR = re.compile(r"([*./×·]?)(1|[a-z]+)(?:(?:\*\*|\^)?([+-]?[1-4]))?")
_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123", " ()")
_BASE_UNITS = {
    "m": {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "au": 149_597_870_700.0},
    "s": {"s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0, "d": 86_400.0, "day": 86_400.0},
    "kg": {"kg": 1.0, "g": 1e-3},
    "deg": {"deg": 1.0, "rad": 57.29577951308232, "rev": 360.0},
    "er": {"er": 1.0},
}


class Entry(NamedTuple):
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
        if (given := given.strip().removesuffix("]").strip().lower()) in ("", "n/a", unit):
            return value
        (size, powers), (wanted_size, wanted_powers) = _parse_unit(given), _parse_unit(unit)
        if powers != wanted_powers:
            raise self.refused(f"{self.key} cannot be in [{given[:20]}]; give it in {unit or 'no unit'}")
        return value * size / wanted_size


def _parse_unit(text: str) -> tuple[float, dict[str, int] | None]:
    text, size, powers = text.translate(_SUPERSCRIPTS), 1.0, dict[str, int]()
    factors = list(_FACTOR.finditer(text[:24]))
    if "".join(factor[0] for factor in factors) != text:
        return size, None
    for mark, name, exponent in (factor.groups() for factor in factors if factor[2] != "1"):
        power = int(exponent or 1) * (-1 if mark == "/" else 1)
        if (base := next((base for base, names in _BASE_UNITS.items() if name in names), None)) is None:
            return size, None
        size, powers[base] = size * _BASE_UNITS[base][name] ** power, powers.get(base, 0) + power
    return size, powers


def kinds_in(text: str) -> list[str]:
    """The messages that a text holds, such as ``["OEM"]``."""
    start = text[:4096].lstrip()[:1]
    if start == "<":
        return [kind.upper() for kind in re.findall(r"<(?:\w+:)?(o[a-z]m|[a-z]em|[tc]dm|apm)[\s>]", text, re.I)]
    if start in ("[", "{") and '"MEAN_MOTION"' in text:
        return ["OMM"] * text.count('"MEAN_MOTION"')
    found = re.finditer(r"_(?:VERS|vers|Vers)\s*=", text)
    names = (text[max(match.start() - 9, 0) : match.start()].upper() for match in found)
    return [name[6:] for name in names if re.fullmatch("CCSDS_[A-Z]{3}", name)]


def split_omms(text: str) -> list[str]:
    """Cut a catalogue of OMMs, as CelesTrak and Space-Track give for a group of objects, into single ones."""
    start = text[:4096].lstrip()[:1]
    if start == "<":
        return re.findall(r"<(?:\w+:)?omm[\s>].*?</(?:\w+:)?omm>", text, re.IGNORECASE | re.DOTALL)
    if start in ("[", "{"):
        return re.findall(r"\{[^{}]*\}", text)
    return re.split(r"(?im)^(?=[ \t]*CCSDS_OMM_VERS)", text)[1:]


def entries(text: str, kind: str) -> Iterator[Entry]:
    """Those of the one message of that kind, without comments and blank lines."""
    if (kinds := kinds_in(text)) != [kind] and not (kind == "OEM" and set(kinds) == {kind}):
        held = f"holds {' and '.join(kinds[:3])}" if kinds else f"has no CCSDS_{kind}_VERS line"
        raise InputError(f"{held}; name a file with one CCSDS {kind}")
    start = text[:4096].lstrip()[:1]
    return _xml(text, kind == "OEM") if start == "<" else _json(text) if start in ("[", "{") else _kvn(text)


def _kvn(text: str) -> Iterator[Entry]:
    for number, whole in enumerate(text.split("\n"), start=1):
        if not (line := whole.strip()):
            continue
        if line[0] in "0123456789+-.":
            yield Entry(ROW, line.partition("#")[0], number)
        elif line[0] == "#" or line[:7].upper() == "COMMENT":
            continue
        elif pair := _PAIR.fullmatch(line):
            key = pair[1].upper()
            yield Entry(key, pair[2] if key.startswith("OBJECT") else pair[2].partition("#")[0].strip(), number)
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


def _xml(text: str, has_rows: bool) -> Iterator[Entry]:
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise InputError("XML document types and entities are not supported; remove the <!DOCTYPE> part")
    parser, found, letters, vector, unit = (
        expat.ParserCreate("utf-8"),
        list[Entry](),
        list[str](),
        dict[str, Entry](),
        "",
    )
    is_leaf = in_vector = False

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal unit, is_leaf, in_vector
        name, unit, is_leaf = name.rpartition(":")[2].lower(), attributes.get("units", ""), True
        letters.clear()
        in_vector = in_vector or (has_rows and name == "statevector")
        if has_rows and name in _XML_MARKERS:
            found.append(Entry(_XML_MARKERS[name][0], "", parser.CurrentLineNumber + skipped))

    def end(name: str) -> None:
        nonlocal is_leaf, in_vector
        name, line = name.rpartition(":")[2], parser.CurrentLineNumber + skipped
        if has_rows and name.lower() in _XML_MARKERS:
            found.append(Entry(_XML_MARKERS[name.lower()][1], "", line))
        elif in_vector and name.lower() == "statevector":
            if missing := [key for key in _ROW_KEYS if key not in vector]:
                raise InputError(f"the state vector has no {missing[0]}; add it", place=f"line {line}")
            numbers = [repr(vector[key].number("km/s" if "DOT" in key else "km")) for key in _ROW_KEYS[1:]]
            found.append(Entry(ROW, " ".join([vector["EPOCH"].value, *numbers]), line))
            vector.clear()
            in_vector = False
        elif is_leaf and name.upper() != "COMMENT" and (value := "".join(letters).strip()):
            entry = Entry(name.upper(), f"{value} [{unit}]" if unit else value, line)
            if not in_vector:
                found.append(entry)
            elif vector.setdefault(entry.key, entry) != entry:
                raise entry.refused(f"{entry.key} is given twice; keep one")
        is_leaf = False

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = begin, end, letters.append
    skipped, data = text.count("\n", 0, text.index("<")), io.BytesIO(text.lstrip().encode(errors="replace"))
    try:
        while True:
            parser.Parse(chunk := data.read(2**20), not chunk)
            yield from found
            found.clear()
            if not chunk:
                return
    except expat.ExpatError as error:
        cause = f"the XML is damaged or cut short ({expat.ErrorString(error.code)}); correct it"
        raise InputError(cause, place=f"line {error.lineno + skipped}") from None
