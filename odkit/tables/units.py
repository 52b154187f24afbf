"""The unit that a key's name gives, and astropy quantities as plain numbers in it."""

import datetime
import re
from typing import Any

from odkit.errors import InputError

_PLAIN_TYPES = frozenset({float, int, bool, str, dict, type(None)})
_WORD = re.compile(r"(km|cm|mm|m|kg|n|s|hz|day|week|yr|deg|arcmin|mas|kev)([23]?)")
_SYMBOLS = {"n": "N", "hz": "Hz", "kev": "keV", "week": "wk"}
_SOLAR_FLUX_UNIT = "10000 Jy"
_NOT_IN_THE_NAME = {
    "hydrogen_1e22": "1e22 / cm2",
    "f107": _SOLAR_FLUX_UNIT,
    "f107_mean": _SOLAR_FLUX_UNIT,
    "position_year": "yr",
}
_COLUMN_KEYS = {"area_table": ("energy_kev", "area_cm2")}


def unit_of(key: str) -> str:
    """The unit that ends a key, as astropy writes it: ``km/s`` for ``velocity_km_s``, ``1/s`` for ``pulsed_per_s``."""
    name = key.rpartition(".")[2]
    if name in _NOT_IN_THE_NAME:
        return _NOT_IN_THE_NAME[name]
    words = name.split("_")
    symbols: list[str] = []
    while len(words) > 1 and (match := _WORD.fullmatch(words[-1])):
        base, power = match.groups()
        symbols.insert(0, _SYMBOLS.get(base, base) + power)
        words.pop()
    if symbols and words[-1] == "per":
        symbols.insert(0, "1")
    return "/".join(symbols)


def plain(key: str, value: Any) -> Any:
    """A quantity, a span of time, a numpy value or a list of these as plain numbers, in the unit that the key names."""
    if type(value) in _PLAIN_TYPES:  # nearly all are, and a sweep checks a million of them
        return value
    if isinstance(value, list | tuple):
        return _plain_list(key, value)
    if _is_duration(value):
        value = _duration(value)
    if hasattr(value, "unit") and hasattr(value, "to_value"):
        value = _converted(key, value)
    return value.tolist() if hasattr(value, "tolist") else value


def _plain_list(key: str, items: Any) -> Any:
    columns = _COLUMN_KEYS.get(key.rpartition(".")[2], ())
    is_row = len(items) == len(columns) and not any(isinstance(item, list | tuple) for item in items)
    keys = columns if is_row else [key] * len(items)
    return [plain(own_key, item) for own_key, item in zip(keys, items, strict=True)]


def _is_duration(value: Any) -> bool:
    """Whether it is a span of time of Python's, numpy's or astropy's."""
    is_numpys = getattr(getattr(value, "dtype", None), "kind", "") == "m"
    return isinstance(value, datetime.timedelta) or is_numpys or hasattr(value, "sec")


def _duration(span: Any) -> Any:
    import numpy as np
    from astropy import units

    if hasattr(span, "sec"):
        return span.sec * units.s
    seconds = span.total_seconds() if isinstance(span, datetime.timedelta) else span / np.timedelta64(1, "s")
    return np.asarray(seconds) * units.s


def _converted(key: str, quantity: Any) -> Any:
    """Counts and photons are pure numbers, as in ``5 * u.ct / u.s``."""
    from astropy import units

    unit = unit_of(key)
    for counted in (1, units.count, units.photon):
        pure = quantity / counted
        if pure.unit.is_equivalent(unit):
            return pure.to_value(unit)
    raise InputError(f"takes {unit or 'a pure number'}, not {quantity.unit}", place=key)
