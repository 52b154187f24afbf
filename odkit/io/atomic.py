"""Writing so that a kill or a full disk leaves earlier results whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from odkit.errors import InputError
from odkit.io.text import PathLike


@contextlib.contextmanager
def atomic_folder(folder: PathLike) -> Iterator[Path]:
    """Yield a staging folder. Its files move into ``folder`` only once the block has written them all."""
    with _staging(Path(folder), folder) as staging:
        yield staging


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces ``path`` when the block succeeds."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the result
    with _staging(target.parent, path) as staging:
        _check_replaceable(Path(path))
        yield staging / target.name


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")


@contextlib.contextmanager
def _staging(folder: Path, asked: PathLike) -> Iterator[Path]:
    """Yield a hidden folder whose files move into ``folder`` on success. Errors name the path ``asked``."""
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the destination, so that each move is a rename within one file system.
        staging = Path(tempfile.mkdtemp(prefix=".odkit-", dir=folder))
        yield staging
        _publish(staging, folder)
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error}); choose a writable place with free space"
        raise InputError(cause, asked) from None
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


def _publish(staging: Path, folder: Path) -> None:
    """Move the staged files into place, but only once every one is on the disk and has a place to go."""
    moves = {file: folder / file.relative_to(staging) for file in sorted(staging.rglob("*")) if file.is_file()}
    for file, target in moves.items():
        _check_replaceable(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb+") as written:
            os.fsync(written.fileno())
    for file, target in moves.items():
        file.replace(target)


def _check_replaceable(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise InputError("is a folder or a device, so it cannot be replaced; name a file", target)
