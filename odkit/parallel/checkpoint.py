"""Keeps the finished pieces of a long job, so that it can resume."""

import functools
import hashlib
import json
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from odkit._version import __version__
from odkit.errors import InputError
from odkit.io.atomic import atomic_path, write_text
from odkit.scenario.schema import Scenario

Chunk = dict[str, Any]
"""Named numpy arrays."""

FORMAT = 1
_REQUEST = "stamp_request"  # in each chunk, as is the version; those of 0.1.0 have neither
_VERSION = "stamp_version"
_CHECKSUM = "stamp_checksum"  # of the chunk's name and arrays; those of the first releases have none
_CHOICES = "discard it with --restart, or choose another --out"


@functools.lru_cache(maxsize=256)
def _digest(path: Path, state: tuple[int, ...]) -> str:
    """A file's hash. ``state`` is only a key of the cache, which changes when the file does."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _contents(path: Path) -> str:
    """What stands for a file in a fingerprint."""
    try:
        found = path.stat()
        # A small file is cheap to read again, and may be rewritten within one tick of the file system's clock.
        read = _digest if found.st_size > 1e6 else _digest.__wrapped__
        return read(path, (found.st_mtime_ns, found.st_size))
    except OSError:
        return "unreadable"


def fingerprint(scenario: Scenario) -> str:
    """A hash of a scenario and of the contents of the files that it names. It stays the same when they move."""
    text = json.dumps(scenario.model_dump(exclude_defaults=True), sort_keys=True, default=_contents)
    return hashlib.sha256(text.encode()).hexdigest()


def _checksum(key: str, chunk: Chunk) -> str:
    digest = hashlib.sha256(key.encode())
    for name in sorted(chunk):
        values = np.asarray(chunk[name])
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(values.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """The folder ``chunks`` among the outputs, which the caller has claimed. Each chunk is stamped with its request."""

    def __init__(self, out: Path, scenario: Scenario, restart: bool, **request: Any) -> None:
        self.folder = out / "chunks"
        self._request = {"format": FORMAT, "scenario": fingerprint(scenario), **request}
        self._stamp = hashlib.sha256(json.dumps(self._request, sort_keys=True).encode()).hexdigest()
        self._manifest = self.folder / "odkit-checkpoint.json"
        self._begun_by = __version__
        if restart or not any(self.folder.glob("chunk-*.npz")):
            self.clear()
        else:
            self._check()

    def _check(self) -> None:
        """Refuse the chunks of another request. A manifest that is damaged or lost is rebuilt from their stamps."""
        try:
            stored = dict(json.loads(self._manifest.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError, RecursionError):
            stored = {}
        changed = [key for key, value in self._request.items() if stored.get(key) != value]
        if not changed:
            self._begun_by = str(stored.get("odkit_version"))
        elif self._all_are_ours():
            self._write_manifest()
        elif stored:
            differences = [f"a different {'number of trials' if key == 'trials' else key}" for key in changed]
            cause = f"holds an unfinished run with {' and '.join(differences)}"
            raise InputError(f"{cause}; repeat that run to resume it, {_CHOICES}", self.folder)
        else:
            cause = f"holds chunks of an unknown run, and its {self._manifest.name} is missing or damaged"
            raise InputError(f"{cause}; repeat that run to resume it, {_CHOICES}", self.folder)

    def _all_are_ours(self) -> bool:
        """Whether some chunk is whole, and all that are bear this request's stamp."""
        found = False
        for path in self.folder.glob("chunk-*.npz"):
            chunk = self._read(path.stem.removeprefix("chunk-"))
            if chunk is not None:
                if str(chunk.get(_REQUEST)) != self._stamp:
                    return False
                found = True
        return found

    def _write_manifest(self) -> None:
        write_text(self._manifest, json.dumps(self._request | {"odkit_version": __version__}))

    def _path(self, key: str) -> Path:
        return self.folder / f"chunk-{key}.npz"

    def chunk_size(self, trials: int) -> int | None:
        """The size of the stored chunks of trials, if one of them shows it. The last of several may be short."""
        found = (re.fullmatch(r"chunk-(\d+)-(\d+)", path.stem) for path in self.folder.glob("chunk-*.npz"))
        chunks = [range(int(match[1]), int(match[2])) for match in found if match]
        full = [chunk for chunk in chunks if chunk and (chunk.stop < trials or chunk.start == 0)]
        return max((chunk.stop - chunk.start for chunk in full), default=None)

    def _read(self, key: str) -> Chunk | None:
        """Read a chunk with its stamps. It is None if it is missing or damaged, so that it is flown again."""
        try:
            with np.load(self._path(key), allow_pickle=False) as stored:
                if stored.zip.testzip() is not None:
                    return None
                chunk = dict(stored)
        except Exception:  # zipfile and numpy raise a dozen kinds on damaged headers
            return None
        if _CHECKSUM not in chunk:
            return chunk or None
        rest = {name: values for name, values in chunk.items() if name != _CHECKSUM}
        return chunk if str(chunk[_CHECKSUM]) == _checksum(key, rest) else None

    def holds(self, key: str, replays: Callable[[Chunk], bool]) -> bool:
        """Whether a chunk is stored and whole. One from another version, or with no checksum, must pass ``replays``."""
        chunk = self._read(key)
        if chunk is None:
            return False
        if str(chunk.pop(_REQUEST, self._stamp)) != self._stamp:
            raise InputError(f"belongs to another run; remove it, {_CHOICES}", self._path(key))
        version = str(chunk.pop(_VERSION)) if _VERSION in chunk else None
        is_verified = chunk.pop(_CHECKSUM, None) is not None
        if is_verified and version == self._begun_by == __version__:
            return True
        try:
            agrees = replays(chunk)
        except LookupError:  # it lacks an array, or a row of one
            return False
        if not agrees:
            writer = f"odkit {self._begun_by if version in (None, __version__) else version}"
            cause = f"was written by {writer}, and odkit {__version__} does not replay it to the same numbers"
            raise InputError(
                f"{cause}, so it is left as it is; finish the run with {writer}, {_CHOICES}", self._path(key)
            )
        return True

    def load(self, key: str) -> Chunk:
        """Read a chunk that ``holds`` has passed, without its stamps."""
        chunk = self._read(key)
        if chunk is None:
            raise InputError("has gone, or been damaged, since the run began; run again", self._path(key))
        return {name: values for name, values in chunk.items() if name not in (_REQUEST, _VERSION, _CHECKSUM)}

    def save(self, key: str, chunk: Chunk) -> None:
        """Stamp a chunk, and write it atomically."""
        if not self._manifest.exists():
            self._write_manifest()
        stamped: Chunk = chunk | {_REQUEST: self._stamp, _VERSION: __version__}
        # The checksum goes first, so that an archive which has lost its last entries still has it.
        stamped = {_CHECKSUM: _checksum(key, stamped)} | stamped
        with atomic_path(self._path(key)) as temporary:
            np.savez(temporary, **stamped)

    def clear(self) -> None:
        """Remove the chunks and the manifest, and the folder too unless it holds anything else."""
        if not self.folder.is_dir():
            return
        for path in (*self.folder.glob("chunk-*.npz"), self._manifest):
            path.unlink(missing_ok=True)
        for staging in self.folder.glob(".odkit-*"):  # left by a kill in mid-write
            shutil.rmtree(staging, ignore_errors=True)
        if not any(self.folder.iterdir()):
            self.folder.rmdir()
