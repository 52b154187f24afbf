"""Tells whether compiled code on disk is stale or damaged. Such an entry counts as missing, and is compiled again."""

import functools
import hashlib
import re
import zlib
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from odkit\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 4


@functools.cache
def _imported_files(file: Path) -> tuple[Path, ...]:
    """List the odkit modules that a file imports at its top, or imports names from."""
    files = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        path = _ROOT.joinpath(*module.split("."))
        if not path.is_dir():
            files.append(path.with_suffix(".py"))
            continue
        files.append(path / "__init__.py")
        submodules = {entry.stem: entry for entry in path.glob("*.py")}
        files.extend(submodules[name] for name in re.findall(r"\w+", names) if name in submodules)
    return tuple(files)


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


def with_checksum(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def is_whole(content: bytes) -> bool:
    """Whether a file ends with the checksum of all that comes before."""
    return content == with_checksum(content[:-_CHECKSUM_BYTES])
