"""Numbers as people read them."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats


class ShownUnit(NamedTuple):
    """A unit in which to show a figure, with its size in the unit in which that is stored."""

    size: float
    name: str


_SPEEDS = (ShownUnit(1e-3, "m/s"), ShownUnit(1e-6, "mm/s"))
_SMALL_SPEEDS = (ShownUnit(1, "m/s"), ShownUnit(1e-3, "mm/s"))
_SHOWN_UNITS = {  # largest first
    "km": (ShownUnit(1, "km"), ShownUnit(1e-3, "m")),
    "km/s": _SPEEDS,
    "km_s": _SPEEDS,
    "m/s": _SMALL_SPEEDS,
    "m_s": _SMALL_SPEEDS,
    "s": (ShownUnit(1, "s"), ShownUnit(1e-3, "ms"), ShownUnit(1e-6, "µs"), ShownUnit(1e-9, "ns")),
}


def number(value: float | None, unit: str = "", scale: float = 1.0) -> str:
    """A value to three significant digits, with an exponent only if it is huge or tiny."""
    if value is None:
        return "none"
    rounded = float(f"{value * scale:.3g}")
    digits = 12 if abs(rounded) < 1e9 else 3
    return f"{rounded:,.{digits}g} {unit}".rstrip()


def with_sigma(value: float | None, sigma: float | None, unit: str, scale: float = 1.0) -> str:
    """A value with as many decimals as its sigma's three digits have."""
    if value is None or not sigma:
        return number(value, unit, scale)
    decimals = max(2 - math.floor(math.log10(sigma * scale)), 0)
    return f"{value * scale:,.{decimals}f} ± {sigma * scale:,.{decimals}f} {unit}"


def duration(seconds: float | None) -> str:
    """A span of time in days, hours or seconds."""
    if seconds is None:
        return "never"
    if seconds > 5 * 86_400:
        return number(seconds, "days", 1 / 86_400)
    if seconds > 3600:
        return number(seconds, "h", 1 / 3600)
    return number(seconds, "s")


def unit_for(value: float, unit: str) -> ShownUnit:
    """The unit in which a value in km, km/s, m/s or s reads best."""
    choices = _SHOWN_UNITS[unit]
    return next((shown for shown in choices if abs(value) >= shown.size), choices[-1])


def unit_for_axis(sizes: Floats, unit: str) -> ShownUnit:
    """The unit for an axis that shows these errors or sigmas, and so reaches a few times their median."""
    known = sizes[np.isfinite(sizes)]
    return unit_for(5 * float(np.median(known)) if len(known) else 1.0, unit)


def setting(value: object) -> str:
    """The value of a scenario's key."""
    if value is None:
        return "–"
    if isinstance(value, list):
        return ", ".join(map(setting, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def amount(value: float | None, unit: str) -> str:
    """A value in km, km/s, m/s or s, in the unit in which it reads best."""
    shown = unit_for(value or 0.0, unit)
    return number(value, shown.name, 1 / shown.size)


def printable(text: object) -> str:
    """A user's text with a space for each character that could move a terminal's cursor or break a line."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def short(text: object, most: int = 60) -> str:
    """A user's text as a label of at most so many characters."""
    shown = printable(text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def sentence_case(text: str) -> str:
    """Text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
