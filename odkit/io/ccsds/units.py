"""The units that a CCSDS message gives in brackets, such as ``[km**2/s]``."""

import re
from typing import NamedTuple

_FACTOR = re.compile(r"([*./×·]?)(1|[a-z]+)(?:(?:\*\*|\^)?([+-]?[1-4]))?")
_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123", " ()")
_LONGEST = 24  # characters
# For each base unit, the sizes in it of the units of its kind.
_BASE_UNITS = {
    "m": {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "au": 149_597_870_700.0},
    "s": {"s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0, "d": 86_400.0, "day": 86_400.0},
    "kg": {"kg": 1.0, "g": 1e-3},
    "deg": {"deg": 1.0, "rad": 57.29577951308232, "rev": 360.0},
    "er": {"er": 1.0},
}


class BaseUnits(NamedTuple):
    """A unit as ``size`` times a product of powers of the base units."""

    size: float
    powers: dict[str, int]


def in_base_units(unit: str) -> BaseUnits | None:
    """Parse a unit in lower case. Give None if any of it is unknown."""
    text = unit.translate(_SUPERSCRIPTS)
    factors = list(_FACTOR.finditer(text[:_LONGEST]))
    if "".join(factor[0] for factor in factors) != text:
        return None
    size = 1.0
    powers: dict[str, int] = {}
    for factor in factors:
        operator, name, exponent = factor.groups()
        if name == "1":
            continue
        base = next((base for base, sizes in _BASE_UNITS.items() if name in sizes), None)
        if base is None:
            return None
        power = int(exponent or 1)
        if operator == "/":
            power = -power
        size *= _BASE_UNITS[base][name] ** power
        powers[base] = powers.get(base, 0) + power
    return BaseUnits(size, powers)
