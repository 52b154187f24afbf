"""Matches ``orbit.object`` with the names and numbers that an orbit file gives its spacecraft."""

import re
from collections.abc import Iterable, Sequence

from odkit.astro.spice import body_code
from odkit.errors import InputError, warn
from odkit.io.text import PathLike

_NO_NAME = ("", "UNKNOWN", "N/A", "NONE", "TBD")
_NUMBER = re.compile(r"-?\d{1,12}", re.ASCII)
_SHORT_DESIGNATOR = re.compile(r"(\d\d)\d{3}[A-Z]{1,3}", re.ASCII)
_FIRST_LAUNCH = 57  # of 1957


def _spelling(name: str) -> str:
    """Drop case, spaces, punctuation and leading zeros, and give a TLE's designator its century."""
    if _NUMBER.fullmatch(name.strip()):
        return str(int(name))
    plain = re.sub(r"[\W_]", "", name.upper())
    if designator := _SHORT_DESIGNATOR.fullmatch(plain):
        return ("19" if int(designator[1]) >= _FIRST_LAUNCH else "20") + plain
    return plain


def _with_parts(names: Iterable[str]) -> list[str]:
    """Add the parts of names like ``ISS (ZARYA)``."""
    return [part.strip() for name in names for part in (name, *re.split(r"[()]", name)) if part.strip()]


def is_named(wanted: str, names: Iterable[str]) -> bool:
    """Tell whether one of an object's names is ``wanted``, in any spelling or under any of NAIF's other names."""
    parts = _with_parts(names)
    if _spelling(wanted) in map(_spelling, parts):
        return True
    code = body_code(wanted)
    return code is not None and code in map(body_code, parts)


def require_object(wanted: str | None, names: Iterable[str], path: PathLike) -> None:
    """Refuse a file of one object with these names, unless that is the one wanted."""
    if wanted is None:
        return
    given = list(dict.fromkeys(" ".join(name.split()) for name in names if name.strip().upper() not in _NO_NAME))
    if not given:
        warn(f"{path}: names no object, so it cannot be checked against orbit.object")
    elif not is_named(wanted, given):
        held = ", ".join(name[:40] for name in given[:4])
        raise InputError(
            f"holds only {held}, and not {wanted[:40]}; correct orbit.object, or name the file that has it"
        )


def pick_object(wanted: str | None, names: Sequence[Sequence[str]], kind: str, path: PathLike) -> int:
    """Give the place of the one wanted among a file's sets of elements, each of which has its ``names``."""
    if len(names) == 1:
        require_object(wanted, names[0], path)
        return 0
    if wanted is None:
        fix = "name your spacecraft in orbit.object, and keep only its set that is nearest to your dates"
        raise InputError(f"holds {len(names)} {kind}s; {fix}")
    matching = [place for place, own in enumerate(names) if is_named(wanted, own)]
    if not matching:
        raise InputError(f"holds {len(names)} {kind}s, and none of {wanted[:40]}; correct orbit.object")
    if len(matching) > 1:
        fix = "give its catalogue number in orbit.object, and keep only the set that is nearest to your dates"
        raise InputError(f"holds {len(matching)} {kind}s of {wanted[:40]}; {fix}")
    return matching[0]


def tle_names(title: str, first_line: str) -> list[str]:
    """Give a TLE's title, its catalogue number and its international designator."""
    line = first_line.strip()
    return [title.strip().removeprefix("0 "), line[2:7], line[9:17]]
