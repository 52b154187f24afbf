"""The values of a par file: its aliases, its number formats, its time units, and the lines that X-rays ignore."""

import copy
import re
from collections.abc import Mapping
from fractions import Fraction

from odkit.astro.constants import DAY
from odkit.errors import InputError, did_you_mean

MAX_ORDER = 40

_OTHER_SPELLINGS = {
    "PSR": ("PSRJ", "PSRB"),
    "RAJ": ("RA",),
    "DECJ": ("DEC",),
    "F0": ("F",),
    "P0": ("P",),
    "P1": ("PDOT",),
    "ELONG": ("LAMBDA",),
    "ELAT": ("BETA",),
    "PMELONG": ("PMLAMBDA",),
    "PMELAT": ("PMBETA",),
    "ECC": ("E",),
    "EDOT": ("ECCDOT",),
    "A1DOT": ("XDOT",),
    "FB0": ("FB",),
    "DTH": ("DTHETA",),
    "STIGMA": ("STIG", "VARSIGMA"),
    "NHARMS": ("NHARM",),
    "TZRFRQ": ("TZRFREQ",),
    "CLK": ("CLOCK",),
    "EPHEM": ("EPHEM_FILE", "EPH_FILE"),
}
_ALIASES = {other: key for key, others in _OTHER_SPELLINGS.items() for other in others}
_PASSED_OVER = re.compile(
    # Radio propagation, the offsets between radio instruments, and radio noise models.
    r"DM(?!ASS)\w*|CM\d*|CMX\w*|CMEPOCH|CMWX\w+|CHROM\w+|FD\w+|RM|NE_SW\w*|NE1AU|SOLARN0|SW\w+|IPM|NDDM|_DM|_CM .*"
    r"|CORRECT_TROPOSPHERE|CONSTRAIN|EXP(DIP\w+|(EP|PH|TAU|INDEX)_\d+)"
    r"|JUMP.*|(T2|TN)?(EFAC|EQUAD|ECORR)|TN\w+|RNAMP|RNIDX|PLRED\w+"
    # How the fit was made, and how good it was.
    r"|CLK|TIMEEPH|T2CMETHOD|DILATEFREQ|PLANET_SHAPIRO2?|MODE|(NO)?TRACK|NITS|NTOA|TRES|CHI2R?|INFO|IBOOT|NPRNT|GAIN"
    r"|CLK_CORR_CHAIN|EOP_FILE|[NT]SPAN|TEMPO1|EPHVER|EPHEM|UNITS|PSR"
)
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,60}|\.\d{1,60})([ED](?P<power>[+-]?\d{1,4}))?", re.ASCII)
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3})(?::(\d\d?(?:\.\d{0,40})?)(?::(\d\d?(?:\.\d{0,40})?))?)?", re.ASCII)
_COMMON_KEYS = ("F0", "F1", "PEPOCH", "POSEPOCH", "RAJ", "DECJ", "PMRA", "PMDEC", "TZRMJD", "TZRSITE", "BINARY")
_BINARY_KEYS = ("PB", "A1", "FB0", "T0", "TASC", "ECC", "OM", "EPS1", "EPS2")
_FIT_FLAGS = ("0", "1", "2")

# TCB runs faster than TDB by this factor, and they agreed at this date (Irwin and Fukushima, as in tempo2 and PINT).
_TCB_RATE = 1 + Fraction("1.55051979176e-8")
_TCB_ORIGIN_MJD = Fraction("43144.0003725")


def canonical_key(key: str) -> str:
    """One spelling for each parameter: upper case, no alias, and no leading zeros in an index."""
    key = re.sub(r"(?<=_)0+(?=\d)", "", key.upper())
    return _ALIASES.get(key, key)


def may_repeat(key: str) -> bool:
    """Whether a file may give a key twice with different values, as it may one that moves no phase."""
    return key == "PSR" or (bool(_PASSED_OVER.fullmatch(key)) and key not in ("DM", "EPHEM", "EPHVER", "UNITS"))


def parse_number(text: str) -> Fraction | None:
    """Decimal text exactly, with Fortran's D exponent. None if it is no number of a sane size."""
    text = text.upper().replace("−", "-")
    match = _NUMBER.fullmatch(text)
    if match is None or int(match["power"] or 0) > 30:
        return None
    return Fraction(text.replace("D", "E")) if int(match["power"] or 0) > -600 else Fraction(0)


def _is_zero(fields: list[str]) -> bool:
    """Whether a line is a zero, with at most its fit flag and sigma. A longer one is a list, and may hold more."""
    if not fields or parse_number(fields[0]) != 0:
        return False
    return len(fields) < 3 or (len(fields) == 3 and fields[1] in _FIT_FLAGS)


class ParValues:
    """Reads values in TDB units, and remembers which were read, so that none is dropped in silence.

    ``default`` stands in for a missing line; if it is None, the line is required. ``column`` counts the fields after
    the key. ``time_power`` is the power of seconds in a value's unit, by which one in TCB is converted.
    """

    def __init__(self, lines: Mapping[str, str], source: str) -> None:
        self.source = source
        self._fields = {canonical_key(key): text.split() for key, text in lines.items()}
        self._spelling = {canonical_key(key): key for key in lines}
        self._read: set[str] = set()
        self.in_tcb = self._units() != "TDB"

    def _units(self) -> str:
        """The time scale of the file's values. Without a UNITS line, tempo2's files are in TCB."""
        version = self.word("EPHVER", "0").upper()
        of_tempo2 = version == "TEMPO2" or (version not in ("TEMPO", "TEMPO1") and self.number("EPHVER", 0) >= 5)
        units = self.word("UNITS", "TCB" if of_tempo2 and "TEMPO1" not in self else "TDB").upper()
        if units not in ("TDB", "TCB", "SI"):
            raise self.error("UNITS", f"unknown units {units[:40]!r}; use TDB or TCB")
        return units

    def __contains__(self, key: str) -> bool:
        return key in self._fields

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, self.source, self.spelling(key))

    def spelling(self, key: str) -> str:
        """A key as the file writes it."""
        return self._spelling.get(key, key)[:40]

    def matching(self, pattern: str) -> list[str]:
        """The keys that a regular expression matches in full."""
        return list(filter(re.compile(pattern, re.ASCII).fullmatch, self._fields))

    def pass_over(self, *keys: str) -> None:
        """Count as read some lines that only restate others."""
        self._read.update(keys)

    def fields(self, key: str) -> list[str]:
        """All that follows the key, if it is there. The line then counts as read."""
        self._read.add(key)
        return self._fields.get(key, [])

    def word(self, key: str, default: str | None = None, column: int = 0) -> str:
        """One field of a line, as text."""
        self._read.add(key)
        if key not in self and default is not None:
            return default
        if key not in self:
            near = did_you_mean(key, set(self._fields) - self._read - set(_COMMON_KEYS))
            hint = near.replace("did you mean", "is it misspelt as") or "; add that line"
            raise self.error(key, f"the timing model needs it, and it is missing{hint}")
        if len(self._fields[key]) <= column:
            raise self.error(key, "a value is missing; write it after the name")
        return self._fields[key][column]

    def number(self, key: str, default: int | None = None, column: int = 0) -> Fraction:
        """One field of a line, exactly and in the file's own units."""
        text = self.word(key, None if default is None else str(default), column)
        value = parse_number(text)
        if value is None:
            raise self.error(key, f"cannot read {text[:40]!r} as a number; write it like -1.5e-14")
        return value

    def remark(self, key: str, column: int = 0) -> float | None:
        """A number that no phase depends on, if it is there and can be read."""
        fields = self._fields.get(key, [])
        value = parse_number(fields[column]) if column < len(fields) else None
        return None if value is None else float(value)

    def uncertainty(self, key: str) -> float:
        """The sigma that follows a value and its optional fit flag, or zero."""
        rest = self._fields.get(key, [])[1:]
        has_flag = len(rest) > 1 or (len(rest) == 1 and rest[0] in _FIT_FLAGS)
        return self.remark(key, column=2 if has_flag else 1) or 0.0

    def is_held(self, key: str) -> bool:
        """Whether a line has a sigma, and a flag which says that the last fit kept its value fixed."""
        fields = self._fields.get(key, [])
        return len(fields) > 2 and fields[1] == "0"

    def with_value(self, key: str, value: float) -> "ParValues":
        """The same lines with another value for one key, in the file's own units."""
        changed = copy.copy(self)
        changed._fields = self._fields | {key: [repr(value)]}
        return changed

    def exact(self, key: str, time_power: int, default: int | None = None) -> Fraction:
        """A value in TDB units, exactly."""
        return self.number(key, default) / (_TCB_RATE**time_power if self.in_tcb else 1)

    def value(self, key: str, time_power: int = 0, default: int | None = 0) -> float:
        """A value in TDB units."""
        return float(self.exact(key, time_power, default))

    def within(self, key: str, low: float, high: float, time_power: int = 0, default: int | None = 0) -> float:
        """A value in TDB units, which is refused outside a range."""
        value = self.value(key, time_power, default)
        if not low <= value <= high:
            raise self.error(key, f"{value:g} is outside {low:g} to {high:g}; check the value and its unit")
        return value

    def small_rate(self, key: str, time_power: int = 0) -> float:
        """A rate in SI. By tempo's convention, one that is too large to be meant so is in units of 10⁻¹²."""
        value = self.within(key, -1e7, 1e7, time_power)
        return value * 1e-12 if abs(value) > 1e-7 else value

    def mjd(self, key: str, convert: bool = True) -> Fraction:
        """A required date, in TDB unless ``convert`` is false."""
        mjd = self.number(key)
        if not 15_000 < mjd < 150_000:
            raise self.error(key, f"{float(mjd):g} is not a modified Julian date of 1900 to 2269")
        if self.in_tcb and convert:
            return (mjd - _TCB_ORIGIN_MJD) / _TCB_RATE + _TCB_ORIGIN_MJD
        return mjd

    def seconds_after_pepoch(self, key: str) -> float:
        """The epoch that ``key`` names; without that line, PEPOCH stands in."""
        return float((self.mjd(key) - self.mjd("PEPOCH")) * DAY) if key in self else 0.0

    def sexagesimal(self, key: str, low: int, high: int) -> float:
        """An angle that is written with colons, in its own hours or degrees."""
        text = self.word(key).replace("−", "-")
        if match := _SEXAGESIMAL.fullmatch(text):
            units, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
            value = (units + minutes / 60 + seconds / 3600) * (-1 if match[1] == "-" else 1)
            if low <= value <= high and minutes < 60 and seconds <= 60 and ":" in text:
                return value
        raise self.error(key, f"cannot read {text[:40]!r}; write it like 05:34:31.97, from {low} to {high}")

    def indices(self, prefix: str, limit: int = MAX_ORDER) -> list[int]:
        """The numbers that follow ``prefix`` in the keys, in order."""
        pattern = re.compile(rf"{prefix}(0|[1-9]\d{{0,8}})", re.ASCII)
        found = sorted(int(match[1]) for key in self._fields if (match := pattern.fullmatch(key)))
        if found and found[-1] > limit:
            raise self.error(f"{prefix}{found[-1]}", f"the limit is {prefix}{limit}")
        return found

    def refuse_unread(self) -> None:
        """Refuse any line that nothing has read, unless it is radio's alone, or zero."""
        for key, fields in self._fields.items():
            if re.fullmatch(r"EXP(INDEX|DIPIDX)_\d+", key) and self.remark(key) == 0:
                raise self.error(key, "a dip of index 0 delays X-rays too, and is not modelled; refit it as a glitch")
            if key in self._read or _PASSED_OVER.fullmatch(key) or _is_zero(fields):
                continue
            model = f" under BINARY {self.word('BINARY')}" if "BINARY" in self else ""
            hint = did_you_mean(key[:40], set(_COMMON_KEYS) - set(self._fields))
            if key in _BINARY_KEYS and "BINARY" not in self:
                raise self.error(key, "this belongs to a binary orbit, whose model is not named; add a BINARY line")
            raise self.error(
                key,
                f"this line could change the X-ray phase, and is not modelled{model}"
                + (hint or "; refit the model without it, or delete it if it is only a note"),
            )
