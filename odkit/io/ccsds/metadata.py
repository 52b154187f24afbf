"""What CCSDS orbit messages share: blocks of keys, and the centre, frame and time system that they name."""

import contextlib
import functools
from collections.abc import Collection, Iterator

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import SCALES, Epoch
from odkit.errors import InputError, did_you_mean
from odkit.io.ccsds.syntax import ROW, Entry
from odkit.io.orbits.frames import FileFrame, center_named
from odkit.io.text import PathLike

HEADER_KEYS = ("CREATION_DATE", "ORIGINATOR", "MESSAGE_ID", "CLASSIFICATION")
METADATA_KEYS = ("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM")

_OTHER_SCALE_NAMES = {"TDT": "TT", "ET": "TDB", "GPST": "GPS"}


@contextlib.contextmanager
def reading(path: PathLike, place: str | None = None) -> Iterator[None]:
    """Names the file, and the place unless a nearer one is known, in the errors raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.file or path, error.place or place) from None


class KeyBlock:
    """Keys that may each be given once. One that the standard does not have may be a slip, so it is refused."""

    def __init__(self, known: Collection[str]) -> None:
        self.ephemeris: Ephemeris | None = None  # whose minor bodies may be the centre
        self._known = known
        self._entries: dict[str, Entry] = {}

    def add(self, entry: Entry) -> None:
        key = entry.key
        if key == ROW:
            raise entry.refused("this line of numbers is out of place; give it its key, or put it after META_STOP")
        if key.startswith(("USER_DEFINED", "CCSDS_")):
            return
        if key not in self._known:
            raise entry.refused(f"{key[:40]} is no key of this part{did_you_mean(key, self._known) or '; remove it'}")
        if entry.value and self._entries.setdefault(key, entry).value != entry.value:
            raise entry.refused(f"{key} is given twice; keep one")

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __getitem__(self, key: str) -> Entry:
        if key not in self._entries:
            raise InputError(f"{key} is missing; add it")
        return self._entries[key]

    def word(self, key: str, default: str = "") -> str:
        return self._entries[key].value.upper() if key in self else default

    @functools.cached_property
    def center(self) -> str:
        return center_named(self["CENTER_NAME"].value, "CENTER_NAME", self.ephemeris)

    @functools.cached_property
    def scale(self) -> str:
        scale = self["TIME_SYSTEM"].value.upper()
        if _OTHER_SCALE_NAMES.get(scale, scale) not in SCALES:
            cause = f"TIME_SYSTEM {scale[:40]} is not supported"
            raise InputError(f"{cause}; convert the message to one of {', '.join(SCALES)}")
        return _OTHER_SCALE_NAMES.get(scale, scale)

    def frame(self, entry: Entry) -> FileFrame:
        """Give the axes that an entry names. REF_FRAME_EPOCH holds for the message's own, wherever they are named."""
        has_epoch = "REF_FRAME_EPOCH" in self and entry.value.upper() == self.word("REF_FRAME")
        fixed_at = self.time(self["REF_FRAME_EPOCH"]) if has_epoch else None
        return FileFrame(entry.value, entry.key, self.center, fixed_at)

    def time(self, entry: Entry) -> Epoch:
        """Read an entry as a time. In CCSDS a final Z only ends the stamp: the scale is always TIME_SYSTEM."""
        scale = self.scale
        try:
            return Epoch.parse(entry.value.upper().removesuffix("Z"), scale)
        except InputError as error:
            raise entry.refused(error.cause) from None

    @property
    def object_names(self) -> list[str]:
        return [self.word(key) for key in ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID")]
