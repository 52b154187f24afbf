"""Compiled code on disk. An entry that is stale or damaged counts as missing, so its function is compiled again."""

import contextlib
import functools
import hashlib
import pickle
import re
import zlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from odkit\.([\w.]+) import", re.MULTILINE)
_CHECKSUM_BYTES = 4


@functools.cache
def _imported_files(file: Path) -> tuple[Path, ...]:
    modules = (_ROOT.joinpath(*name.split(".")) for name in _IMPORT.findall(file.read_text(encoding="utf-8")))
    return tuple(module / "__init__.py" if module.is_dir() else module.with_suffix(".py") for module in modules)


@functools.cache
def source_digest(file: Path) -> str:
    """Hash a module together with every odkit module that it imports, directly or not."""
    found = set()
    waiting = [file]
    while waiting:
        current = waiting.pop()
        if current not in found:
            found.add(current)
            waiting.extend(_imported_files(current))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def _is_whole(content: bytes) -> bool:
    """Whether a file ends with the checksum of all that comes before."""
    return content[-_CHECKSUM_BYTES:] == _checksum(content[:-_CHECKSUM_BYTES])


class _CheckedFiles(IndexDataCacheFile):
    """numba's index and data files. Each entry says what it was compiled from, and ends with a checksum.

    Damaged machine code could otherwise load, and give wrong numbers. So could a stale entry that a new index points
    to, if a process was killed between writing the two.
    """

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk, the next process compiles for itself
            super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None:
            return None
        stamp, saved_key, data = entry
        return data if stamp == self._source_stamp and saved_key == key else None

    def _dump(self, obj: Any) -> bytes:
        content = super()._dump(obj)
        return content + _checksum(content)  # pickle ignores what follows its own end

    def _load_index(self) -> dict[Any, str]:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)  # numba's version
                whole = _is_whole(file.read())
            return super()._load_index() if whole else {}
        except Exception:  # pickle raises errors of any class on damaged input
            return {}

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if _is_whole(content) else None


class SourceCache(FunctionCache):
    """The cache of one function, which holds until its module, or any odkit module that this imports, changes."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = source_digest(Path(function.__code__.co_filename))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load the code for one signature. numba's own method first imports its whole compiler, which is slow."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
