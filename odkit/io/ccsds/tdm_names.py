"""The names of a TDM's participants, which must be printable ASCII on one line (CCSDS 503.0-B-2, 4.2)."""

import re
import unicodedata
import zlib

from odkit.io.text import plain

_LONGEST = 200
_KVN_MARKS = str.maketrans("=[]", "-()")  # which would read as a keyword's end, or as a unit
_WITHOUT_ACCENT = str.maketrans(dict(zip("øØłŁđĐı", "oOlLdDi", strict=True)) | {"ß": "ss", "æ": "ae", "Æ": "AE"})
_TRANSPONDER = re.compile(r"(.+?)[-_ ](l|s|x|ku|ka|uhf)")


def participant_name(name: str) -> str:
    """Return a name as a TDM can hold it: accents are dropped, and other letters become codes like ``U81FC``."""
    letters = unicodedata.normalize("NFKD", plain(name))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    line = " ".join(unaccented.translate(_WITHOUT_ACCENT).translate(_KVN_MARKS).split())
    text = "".join(letter if " " <= letter <= "~" else f"U{ord(letter.casefold()[0]):04X}" for letter in line)
    if len(text) > _LONGEST:
        return f"{text[: _LONGEST - 9]}-{zlib.crc32(text.lower().encode()):08x}"
    return text or "UNKNOWN"


def participant_key(name: str) -> str:
    """Return what two names share if they differ only in letter case, spacing and accents."""
    return participant_name(name).lower()


def spacecraft_and_band(name: str) -> tuple[str, str]:
    """Return a spacecraft's key, and the band if its name is that of a transponder, like ``Cassini_Ka`` (3.5.2.9)."""
    key = participant_key(name)
    match = _TRANSPONDER.fullmatch(key)
    return (match[1], match[2].upper()) if match else (key, "")
