"""Gives one job at a time the use of an output folder."""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from odkit.errors import InputError

_NAME = ".odkit.lock"


class _Holder(NamedTuple):
    process: int
    thread: int


_holders: dict[Path, _Holder] = {}  # the system's lock is the process's, so threads are told apart here
_guard = threading.Lock()


def _take(file: int) -> bool:
    """Try to lock a file. The system drops the lock however the process ends, and a fork does not inherit it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # a file system without locks must still be usable
    return True


def _open(path: Path) -> int | None:
    """Open and lock the file at ``path``. Give None if another process holds it."""
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        if not _take(file):
            os.close(file)
            return None
        with contextlib.suppress(FileNotFoundError):  # the last holder removed this file as it left
            if os.path.samestat(os.fstat(file), path.stat()):
                return file
        os.close(file)


@contextlib.contextmanager
def claimed(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Refuses a folder that is in use or cannot be written. One that it makes is removed again if left empty."""
    me = _Holder(os.getpid(), threading.get_ident())
    file = None
    try:
        place = Path(os.path.realpath(folder))
        made = [part for part in (place, *place.parents) if not part.exists()]
        with _guard:
            holder = _holders.get(place)
            nested = holder == me
            if holder is None or holder.process != me.process:
                file = _open(place / _NAME)
            if file is not None:
                _holders[place] = me
    except (OSError, ValueError) as error:
        cause = f"cannot be written ({getattr(error, 'strerror', None) or error})"
        raise InputError(f"{cause}; choose a writable place for the results", folder) from None
    if file is None and not nested:
        raise InputError("is in use by another odkit job; wait for that to end, or choose another --out", folder)
    try:
        yield
    finally:
        if file is not None:
            with contextlib.suppress(OSError):  # Windows will not remove an open file, and a stale one does no harm
                (place / _NAME).unlink()
            os.close(file)
            del _holders[place]
            with contextlib.suppress(OSError):
                for part in made:
                    part.rmdir()
