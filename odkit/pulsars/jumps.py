"""The JUMP lines of a par file, and which of them touch X-ray photons or the reference pulse.

A JUMP of J seconds adds J·F0 cycles to the phase of each TOA that it selects, in PINT and in tempo2.
"""

import math
import re
from dataclasses import dataclass, field

from odkit.astro.constants import DAY
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.spin import Window

BARYCENTER_SITES = ("@", "SSB", "BAT", "BARY", "BARYCENTER")
GEOCENTER_SITES = ("0", "COE", "GEO", "GEOCENTER")

_MISSIONS = re.compile(
    r"(?<![A-Z])(NICER|XTE|RXTE|NUSTAR|XMM|CHANDRA|SWIFT|HXMT|ASTROSAT|IXPE|XPNAV|FERMI|GLAST|X-?RAY)(?![A-Z])"
)
_OTHER_NAMES = {"RXTE": "XTE", "GLAST": "FERMI"} | dict.fromkeys(BARYCENTER_SITES, "@")
_OTHER_NAMES |= dict.fromkeys(GEOCENTER_SITES, "COE")
_MAX_WINDOWS = 1000


def site_name(text: str) -> str:
    """One spelling for each observatory."""
    return _OTHER_NAMES.get(text.upper(), text.upper())


@dataclass
class Jumps:
    """A par file's JUMPs, in cycles. ``by_band`` holds ranges of MHz, and X-rays are at infinity."""

    by_date: list[Window] = field(default_factory=list)
    by_band: list[tuple[float, float, float]] = field(default_factory=list)
    by_site: list[tuple[str, float]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def in_band(self, megahertz: float) -> float:
        return sum(cycles for low, high, cycles in self.by_band if low <= megahertz <= high)

    def at_site(self, site: str) -> float:
        return sum(cycles for name, cycles in self.by_site if name == site_name(site))


def names_mission(text: str) -> bool:
    """Whether some text names an X-ray or gamma-ray observatory."""
    return _MISSIONS.search(text.upper()) is not None


def read_jumps(par: ParValues, frequency: float) -> Jumps:
    """Sort the JUMP lines by what they select: dates, frequencies, a site, or else a flag."""
    jumps = Jumps()
    for key in par.matching(r"JUMP(?![A-Z]).*"):
        fields = par.fields(key)
        selector = fields[0].upper() if fields else ""
        flag = " ".join(fields[:2])
        if selector in ("MJD", "FREQ"):
            _add_range(jumps, par, key, selector, frequency)
        elif selector == "TEL":
            if cycles := frequency * _seconds(par, key, column=2):
                jumps.by_site.append((site_name(fields[1]), cycles))
        elif names_mission(flag) and par.remark(key, column=2):
            jumps.left_out.append(
                f"its {par.spelling(key)} selects TOAs by {flag[:60]}, a flag that photons do not"
                " carry, and is left out; if it is meant for them, write it as JUMP FREQ 1e6 inf"
            )
        if len(jumps.by_date) > _MAX_WINDOWS:
            raise par.error(key, f"the limit is {_MAX_WINDOWS:,} JUMPs over dates")
    return jumps


def _add_range(jumps: Jumps, par: ParValues, key: str, selector: str, frequency: float) -> None:
    """Add a JUMP over a range of dates or of frequencies."""
    low = _limit(par, key, column=1)
    high = _limit(par, key, column=2)
    cycles = frequency * _seconds(par, key, column=3)
    if not cycles:
        return
    if selector == "MJD":
        jumps.by_date.append(_window(par, key, low, high, cycles))
    elif low <= high:
        jumps.by_band.append((low, high, cycles))
    else:
        jumps.left_out.append(f"its {par.spelling(key)} has no range of frequencies, and is left out")


def _limit(par: ParValues, key: str, column: int) -> float:
    """One end of a range, which may be infinite."""
    infinite = par.word(key, column=column).lower() in ("inf", "infinity")
    return math.inf if infinite else float(par.number(key, column=column))


def _seconds(par: ParValues, key: str, column: int) -> float:
    """The size of a JUMP. One that is yet to be fitted may have no value."""
    seconds = float(par.number(key, column=column)) if column < len(par.fields(key)) else 0.0
    if abs(seconds) > 1e6:
        raise par.error(key, f"a jump of {seconds:g} s is not plausible; check the exponent")
    return seconds


def _window(par: ParValues, key: str, first: float, last: float, cycles: float) -> Window:
    """A JUMP between two dates, which both belong to it. They are as the TOAs were written, so TCB does not apply."""
    if last < first:
        raise par.error(key, "the range of dates ends before it starts; write JUMP MJD first last seconds")

    def seconds_at(column: int) -> float:
        return float((par.number(key, column=column) - par.mjd("PEPOCH")) * DAY)

    start = math.inf if first == math.inf else seconds_at(column=1)
    stop = math.inf if last == math.inf else seconds_at(column=2)
    return Window(start, math.nextafter(stop, math.inf), 0.0, (cycles,))
