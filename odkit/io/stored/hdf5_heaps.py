"""Checks an HDF5 file's global heaps, where it keeps its text, before the HDF5 library reads them.

The library steps from each object of a heap to the next by its size (``H5HGcache.c``). Where a crash has left zeros
that step is zero, and it never returns. A heap is ``GCOL``, a version and its size. Each object is an index, a count,
its size, and its data padded to eight bytes. Index 0 is the free space, whose size includes its header.
"""

import re
import struct

_SIGNATURE = re.compile(rb"GCOL\x01\x00\x00\x00")
_HEAP_HEADER = struct.Struct("<8xQ")
_OBJECT_HEADER = struct.Struct("<H6xQ")
_ALIGNMENT = 8


def _is_whole(contents: bytes, start: int) -> bool:
    """Whether the objects of the heap at ``start`` fill it, one after another."""
    if start + _HEAP_HEADER.size > len(contents):
        return False
    (heap_size,) = _HEAP_HEADER.unpack_from(contents, start)
    end = start + heap_size
    if end > len(contents):
        return False
    place = start + _HEAP_HEADER.size
    while place + _OBJECT_HEADER.size <= end:
        index, size = _OBJECT_HEADER.unpack_from(contents, place)
        padding = -size % _ALIGNMENT
        step = _OBJECT_HEADER.size + size + padding if index else size
        if not step:
            return False
        place += step
    return place <= end


def has_whole_heaps(contents: bytes) -> bool:
    return all(_is_whole(contents, found.start()) for found in _SIGNATURE.finditer(contents))
