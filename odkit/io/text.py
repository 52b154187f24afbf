"""Text files as people have them: every rule on encodings, line ends, numbers and size is here."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odkit.errors import InputError, warn

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 256 * 2**20
MAX_TITLE_LINES = 1000

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip archive", b"PK\x03\x04": "workbook or zip archive", b"\xd0\xcf\x11\xe0": "workbook"}
_PACKED |= {b"BZh91AY": "bzip2 archive", b"\xfd7zXZ": "xz archive"}
_BINARY = {
    **dict.fromkeys((b"DAF/", b"NAIF/DAF"), "binary SPICE kernel, such as an SPK"),
    **{b"SIMPLE  =   ": "FITS file", b"\x89HDF": "HDF5 or netCDF file", b"%PDF-": "PDF document"},
    b"{\\rtf": "rich-text document",
}
_SPACES = dict.fromkeys("\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000", " ")
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | _SPACES
    | dict.fromkeys("\u200b\u200e\u200f\u2060", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_CHUNK_BYTES = 2**23
_QUOTED = re.compile(r"(\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|\"[^\"\n]*\"|'[^'\n]*')")
_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w{1,4}.$")
_FENCE = re.compile(r"^[ \t]*```[\w-]*[ \t]*$", re.MULTILINE)
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Western text has no three accented letters in a row.
_OTHER_CODE_PAGE = re.compile(r"^[^#\n\udc80-\udcff]*[\udc80-\udcff][^#\n]?[\udc80-\udcff]{2}", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES, max_rows: int | None = None) -> str:
    """The file's text, with no byte-order mark and with every line end as a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other byte is taken for Windows-1252. A file with clearly more
    than ``max_rows`` lines, blank ones and comments aside, is refused before the rest of it is read.
    """
    data = _read_bytes(path, max_bytes, max_rows)
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise InputError(f"is a {kind}, where text is needed; name the right file", path)
    for signature, kind in _PACKED.items():
        if data.startswith(signature):
            raise InputError(f"is a {kind}, not text; unpack it or save it as plain text", path)
    text = _decode(data, path).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    # Files that were joined end to end have marks in the middle too.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        place = f"line {line}"
        raise InputError("holds binary data (a NUL character); remove it, or name a text file", path, place)
    # What comes along when text is copied from a README or a terminal.
    text = _FENCE.sub("", text) if "```" in text else text
    return _COLOUR.sub("", text) if "\x1b" in text else text


def plain(text: str) -> str:
    """Undo what word processors do to minus signs and spaces."""
    return text if text.isascii() else text.translate(_PLAIN)


def plain_outside_quotes(text: str) -> str:
    """The same for a scenario. In quotes only spaces are mended, and in a quoted path nothing is."""
    if text.isascii():
        return text
    parts = _QUOTED.split(text)  # every other part is quoted
    spaces = str.maketrans(_SPACES)
    parts[::2] = map(plain, parts[::2])
    parts[1::2] = (part if _PATH.search(part) else part.translate(spaces) for part in parts[1::2])
    return "".join(parts)


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, plain and stripped, leaving out blank lines and those that start with ``#``."""
    for number, line in enumerate(plain(text).split("\n"), start=1):
        stripped = line.strip()
        if stripped and stripped[0] != "#":
            yield number, stripped


def parse_number(text: str) -> float:
    """A finite decimal number, whose exponent may be Fortran's ``D``."""
    if _NUMBER.fullmatch(text):
        value = float(text.lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    raise InputError(f"cannot read {text[:40]!r} as a number; write it like -1.25e-3")


def _read_bytes(path: PathLike, max_bytes: int, max_rows: int | None) -> bytes:
    """Read a file in chunks, and refuse it as soon as it passes either limit."""
    chunks: list[bytes] = []
    total = 0
    rows = 0
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read is bounded too.
            while max(size, total) <= max_bytes and (chunk := file.read(_CHUNK_BYTES)):
                chunks.append(chunk)
                total += len(chunk)
                if max_rows is not None:
                    rows += _count_rows(chunk)
                    if rows > max_rows + MAX_TITLE_LINES:
                        break
    except FileNotFoundError:
        raise InputError("no such file; check the path", path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); name a readable file", path) from None
    if max_rows is not None and rows > max_rows + MAX_TITLE_LINES:
        raise InputError(f"holds more than the limit of {max_rows:,} rows; split it", path)
    if max(size, total) > max_bytes:
        limit = f"{max_bytes / 2**20:g} MiB" + (f" and {max_rows:,} rows" if max_rows else "")
        raise InputError(f"is larger than the limit of {limit}; split or thin it", path)
    return b"".join(chunks)


def _count_rows(chunk: bytes) -> int:
    """Lines that hold more than separators and are no comments. Dropping the zeros serves for UTF-16 and UTF-32."""
    codes = np.frombuffer(chunk.translate(bytes.maketrans(b"\r", b"\n"), b"\0 \t,;"), np.uint8)
    firsts = codes[1:][codes[:-1] == ord("\n")]
    return int(np.count_nonzero((firsts != ord("\n")) & (firsts != ord("#"))))


def _decode(data: bytes, path: PathLike) -> str:
    """Decode UTF-32, UTF-16 or UTF-8. Bytes that are no UTF-8 are taken for Windows-1252."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data[:4096])
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"is damaged {wide.upper()} or binary data; save it again as UTF-8", path) from None
    text = data.decode("utf-8", errors="surrogateescape")
    if b"\0" not in data and (match := _OTHER_CODE_PAGE.search(text)):
        line = text.count("\n", 0, match.start()) + 1
        warn(
            f"{path}: line {line}: is in a code page that cannot be told, so its letters are garbled; save it as UTF-8"
        )
    return text.translate(_STRAY_BYTES)


def _unmarked_utf16(start: bytes) -> str | None:
    """Recognise UTF-16 that has no byte-order mark: every other byte of Latin text is zero."""
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) <= len(start) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
