"""Lets two CCSDS files be compared about a moon or a small body that no ephemeris at hand places."""

import re
from pathlib import Path

from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.errors import InputError
from odkit.io.orbits.files import format_of
from odkit.io.orbits.frames import center_named
from odkit.io.text import read_text

_CENTER = re.compile(r"CENTER_NAME\s*[=>]\s*([^<\r\n]*[^<\s])")
_NO_NUMBER = -1
_LEAST_GM = 1e-6  # its true one is unknown, so rows are interpolated by their own velocities alone


def _centers(path: Path) -> set[str]:
    """The centres that a file names, or "" if it is of another format."""
    if format_of(path) not in ("OEM", "OPM"):
        return {""}
    return {name.lower() for name in _CENTER.findall(read_text(path))}


def with_shared_center(ephemeris: Ephemeris, first: Path, second: Path) -> Ephemeris:
    """Add the one centre of two files to an ephemeris that lacks it. That body has a name, and no place."""
    centers = _centers(first) | _centers(second)
    if len(centers) != 1 or "" in centers:
        return ephemeris
    (name,) = centers
    try:
        center_named(name, "CENTER_NAME", ephemeris)
    except InputError:
        return Ephemeris(ephemeris.path, (*ephemeris.minor, MinorBody(name, _NO_NUMBER, _LEAST_GM, first)))
    return ephemeris
