"""One key for the many ways in which a pulsar's name is written."""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence

# The key is the B1950 name where there is one, as in the literature. J and B pairs are the ATNF catalogue's.
_OTHER_NAMES = {
    "B0531+21": ("J0534+2200", "CRAB", "CRABPULSAR"),
    "B0540-69": ("J0540-6919",),
    "B0656+14": ("J0659+1414",),
    "B0833-45": ("J0835-4510", "VELA", "VELAPULSAR"),
    "B1055-52": ("J1057-5226",),
    "B1509-58": ("J1513-5908",),
    "B1706-44": ("J1709-4429",),
    "B1821-24": ("J1824-2452", "J1824-2452A", "B1821-24A", "M28A"),
    "B1929+10": ("J1932+1059",),
    "B1937+21": ("J1939+2134",),
    "B1951+32": ("J1952+3252",),
    "B1957+20": ("J1959+2048",),
    "J0633+1746": ("GEMINGA",),
    "J0146+6145": ("4U0142+61",),
    "J1841-0456": ("1E1841-045",),
    "J2301+5852": ("1E2259+586",),
    "J1808.4-3658": ("SAXJ1808.4-3658",),
    "J00291+5934": ("IGRJ00291+5934",),
    "Her X-1": ("HERX-1", "HERCULESX-1"),
    "J1751-305": ("XTEJ1751-305",),
}
_KEYS = {other: key for key, others in _OTHER_NAMES.items() for other in others}
_DESIGNATION = re.compile(r"(?:PSR[_-]?)?([BJ]?)(\d{4})([-+MP])(\d\d(?:\d\d)?)([A-Z]{0,2})", re.ASCII)
_NAME_TOLERANCE_DEG = 3  # names are truncated, and B names are of 1950
_DASHES = re.compile("[\u2010-\u2015\u2212]")


@functools.lru_cache(maxsize=4096)
def canonical_name(text: str) -> str:
    """The same key for ``PSR B1937+21``, ``1937+21`` and ``J1939+2134``. An unknown name is only tidied."""
    tidy = "".join(_DASHES.sub("-", unicodedata.normalize("NFKC", text)).upper().split())
    match = _DESIGNATION.fullmatch(tidy)
    if match:
        prefix, right_ascension, sign, declination, member = match.groups()
        prefix = prefix or ("J" if len(declination) == 4 else "B")
        tidy = f"{prefix}{right_ascension}{'+' if sign in '+P' else '-'}{declination}{member}"
    else:
        tidy = tidy.removeprefix("PSR") or tidy
    return _KEYS.get(tidy, tidy)


def may_be_named(name: str, direction: Sequence[float]) -> bool:
    """Whether a direction is near the place that a name such as B1937+21 spells out. Other names fit anywhere."""
    match = re.match(r"[BJ](\d\d)(\d\d)[\d.]*([+-]\d\d)", canonical_name(name))
    if match is None:
        return True
    hours, minutes, degrees = map(int, match.groups())
    right_ascension = math.radians(15 * hours + minutes / 4)
    declination = math.radians(degrees)
    x, y, z = direction
    in_equator = x * math.cos(right_ascension) + y * math.sin(right_ascension)
    cos_separation = math.cos(declination) * in_equator + z * math.sin(declination)
    return cos_separation > math.cos(math.radians(_NAME_TOLERANCE_DEG))
