"""The sizes that a FITS file's headers claim, checked before astropy allocates anything for them."""

import gzip
import math
import re
from typing import IO, Any

from odkit.errors import InputError

_RECORD = 2880  # bytes
_CARD = 80
_MAX_FIELDS = 999  # of axes, and of columns, by the FITS standard
_MAX_RECORDS = 20_000
_SIZE = re.compile(rb"(BITPIX|NAXIS\d*|TFIELDS|PCOUNT|GCOUNT) *= *([+-]?\d+) *(?:/|$)", re.IGNORECASE)


def check_sizes(file: IO[bytes]) -> None:
    """Refuse a file that holds less than it claims. Any other fault is left for astropy to name."""
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    stream: Any = gzip.GzipFile(fileobj=file) if packed else file
    part = 0
    while sizes := _header_sizes(stream):
        place = f"extension {part}" if part else "primary header"
        _check_ranges(sizes, place)
        axes = [sizes.get(f"NAXIS{axis + 1}", 0) for axis in range(sizes.get("NAXIS", 0))]
        size = _data_bytes(sizes, axes)
        if size:
            if not _holds(stream, size):
                cause = f"ends before the last of the {axes[-1]:,} rows that its header claims; copy the file again"
                raise InputError(cause, place=place)
            stream.read(-size % _RECORD)
        part += 1
    file.seek(0)


def _check_ranges(sizes: dict[str, int], place: str) -> None:
    for key, value in sizes.items():
        most = _MAX_FIELDS if key in ("NAXIS", "TFIELDS") else 2**62
        if key != "BITPIX" and not 0 <= value <= most:
            raise InputError(f"{key} is {value:,}, which FITS does not allow; copy the file again", place=place)


def _data_bytes(sizes: dict[str, int], axes: list[int]) -> int:
    """The size of the data that follow a header: |BITPIX|/8 × GCOUNT × (PCOUNT + NAXIS1 × NAXIS2 × …)."""
    if not axes:
        return 0
    value_bytes = abs(sizes.get("BITPIX", 8)) // 8
    return value_bytes * sizes.get("GCOUNT", 1) * (sizes.get("PCOUNT", 0) + math.prod(axes))


def _holds(stream: Any, size: int) -> bool:
    """Skip so many bytes, and say whether they were all there."""
    try:
        stream.seek(size - 1, 1)
    except (OverflowError, ValueError, OSError):
        return False
    return bool(stream.read(1))


def _header_sizes(stream: Any) -> dict[str, int]:
    """The next header's keywords of size, or nothing if no header follows."""
    sizes: dict[str, int] = {}
    for index in range(_MAX_RECORDS):
        record = stream.read(_RECORD)
        if not index and not record.startswith((b"SIMPLE", b"XTENSION")):
            return {}
        if len(record) < _RECORD:
            break
        for start in range(0, _RECORD, _CARD):
            card = record[start : start + _CARD]
            if card[:8].rstrip(b" \0") == b"END":
                return sizes
            if match := _SIZE.match(card):
                sizes.setdefault(match[1].decode().upper(), int(match[2]))
    raise InputError("ends before a header's END card; copy the file again")
