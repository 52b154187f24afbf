"""Reads the words, numbers and times of one segment of a TDM, and refuses a bad one with its line."""

import re
from collections.abc import Sequence

from odkit.astro.time import SCALES, Epoch
from odkit.errors import InputError
from odkit.io.ccsds.tdm import Datum, TdmSegment
from odkit.io.text import PathLike, parse_number


class MetadataError(InputError):
    """The metadata lack what a segment's data need, or contradict it."""


class SegmentReader:
    """Gives a segment's metadata and data as checked values. A ``default`` of None makes a keyword required."""

    def __init__(self, segment: TdmSegment, file: PathLike) -> None:
        self.segment = segment
        self.file = file
        self._times = dict[str, Epoch]()

    def __contains__(self, key: str) -> bool:
        return key in self.segment.metadata

    def refuse(self, key: str, cause: str) -> InputError:
        entry = self.segment.metadata.get(key)
        return MetadataError(cause, self.file, f"line {entry.line if entry else self.segment.line}")

    def refuse_datum(self, datum: Datum, cause: str) -> InputError:
        return InputError(cause, self.file, f"line {datum.line}")

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return self.segment.metadata[key].text
        if default is None:
            raise self.refuse(key, f"this segment's data need {key}; add it to the metadata")
        return default

    def word(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        word = self.text(key, default).upper()
        if word not in choices:
            raise self.refuse(key, f"{key} cannot be {word[:40]!r}; use one of {', '.join(choices)}")
        return word

    def number(self, key: str, default: str | None = "0", signed: bool = False) -> float:
        without_unit = re.sub(r"\s*\[.*\]$", "", self.text(key, default))
        try:
            number = parse_number(without_unit)
        except InputError as error:
            raise self.refuse(key, error.cause) from None
        if number < 0 and not signed:
            raise self.refuse(key, f"{key} cannot be negative; correct it")
        return number

    def correction(self, name: str) -> float:
        """Return what has still to be added, in the file's unit."""
        size = self.number(f"CORRECTION_{name}", signed=True)
        return size if size and self.word("CORRECTIONS_APPLIED", ("YES", "NO")) == "NO" else 0.0

    def participant(self, index: str) -> str:
        return self.text(f"PARTICIPANT_{index}")

    def path(self, key: str = "PATH") -> list[str]:
        """Return the indices of the participants, in the order in which the signal meets them."""
        path = [part.strip() for part in self.text(key).split(",")]
        if len(path) < 2 or any(f"PARTICIPANT_{part}" not in self for part in path):
            raise self.refuse(key, f"{key} must list two or more of the segment's participants, like 1,2,1")
        return path

    def delay(self, path: list[str]) -> float:
        """Return the time that a signal spends in the participants' own equipment."""
        sending = sum(self.number(f"TRANSMIT_DELAY_{part}") for part in path[:-1])
        receiving = sum(self.number(f"RECEIVE_DELAY_{part}") for part in path[1:])
        return sending + receiving

    def value(self, datum: Datum, unit: str) -> float:
        if datum.unit and datum.unit.lower() != unit.lower():
            cause = f"this value is in {datum.unit[:20]}, where the TDM has {unit}; convert it"
            raise self.refuse_datum(datum, cause)
        try:
            return parse_number(datum.value)
        except InputError as error:
            raise self.refuse_datum(datum, error.cause) from None

    def time(self, datum: Datum) -> Epoch:
        if datum.time not in self._times:
            scale = self.word("TIME_SYSTEM", SCALES)
            try:  # a closing Z ends a CCSDS time in any scale
                self._times[datum.time] = Epoch.parse(datum.time.rstrip("Zz"), scale)
            except InputError as error:
                raise self.refuse_datum(datum, error.cause) from None
        return self._times[datum.time]
