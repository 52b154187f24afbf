"""What a par file adds to the spin polynomial: glitches, waves, interpolated offsets and pieces between dates."""

import math

from odkit.astro.constants import DAY
from odkit.errors import warn
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.spin import Glitch, Offsets, Wave, Window

MAX_TERMS = 1000
_MAX_OFFSETS = 100_000


def spin_terms(par: ParValues, frequency: float) -> tuple[Glitch | Wave | Offsets, ...]:
    """All the terms that add cycles to the spin polynomial. ``frequency`` turns those in seconds into cycles."""
    return *_glitches(par), *_waves(par, frequency), *_offsets(par, frequency)


def delay_waves(par: ParValues) -> tuple[Wave, ...]:
    """PINT's WaveX, whose amplitudes are delays in seconds."""
    time = par.seconds_after_pepoch("WXEPOCH")
    waves = []
    for index in par.indices("WXFREQ_", MAX_TERMS):
        per_day = par.within(f"WXFREQ_{index}", -1e3, 1e3, time_power=-1)
        sine = par.within(f"WXSIN_{index}", -1e6, 1e6, time_power=1)
        cosine = par.within(f"WXCOS_{index}", -1e6, 1e6, time_power=1)
        waves.append(Wave(time, 2 * math.pi * per_day / DAY, sine, cosine))
    return tuple(waves)


def spin_pieces(par: ParValues) -> list[Window]:
    """PINT's piecewise spin-down."""
    pieces = []
    for index in par.indices("PWEP_", MAX_TERMS):
        keys = [f"PW{name}_{index}" for name in ("START", "STOP", "EP")]
        start, stop, epoch = (float((par.mjd(key) - par.mjd("PEPOCH")) * DAY) for key in keys)
        if stop < start:
            raise par.error(f"PWSTOP_{index}", f"it is before PWSTART_{index}; check both")
        pieces.append(Window(start, stop, epoch, _steps(par, "PW", index)))
    return pieces


def _steps(par: ParValues, prefix: str, index: int) -> tuple[float, float, float, float]:
    """The steps of a glitch or a piece: in phase, in frequency and in its two derivatives."""
    phase = par.value(f"{prefix}PH_{index}")
    f0, f1, f2 = (par.value(f"{prefix}F{order}_{index}", time_power=-order - 1) for order in range(3))
    return phase, f0, f1, f2


def _glitches(par: ParValues) -> list[Glitch]:
    glitches = []
    for index in par.indices("GLEP_", MAX_TERMS):
        steps = _steps(par, "GL", index)
        decaying_hz = par.value(f"GLF0D_{index}", time_power=-1)
        decay_days = par.value(f"GLTD_{index}", time_power=1)
        if decaying_hz and decay_days < 1e-9:
            raise par.error(f"GLTD_{index}", f"GLF0D_{index} needs a positive decay time, in days")
        time = par.seconds_after_pepoch(f"GLEP_{index}")
        glitches.append(Glitch(time, steps, decaying_hz, decay_days * DAY) if decaying_hz else Glitch(time, steps))
    return glitches


def _waves(par: ParValues, frequency: float) -> list[Wave]:
    """WAVE: harmonics of WAVE_OM, whose amplitudes are written in seconds."""
    harmonics = par.indices("WAVE", MAX_TERMS)
    time = par.seconds_after_pepoch("WAVEEPOCH")
    rate = par.value("WAVE_OM", time_power=-1, default=None if harmonics else 0) / DAY
    waves = []
    for harmonic in harmonics:
        sine_s = float(par.number(f"WAVE{harmonic}", column=0))
        cosine_s = float(par.number(f"WAVE{harmonic}", column=1))
        waves.append(Wave(time, harmonic * rate, frequency * sine_s, frequency * cosine_s))
    return waves


def _offsets(par: ParValues, frequency: float) -> list[Offsets]:
    """IFUNC: offsets at dates, which are written in seconds. SIFUNC says how they are joined."""
    keys = [f"IFUNC{index}" for index in par.indices("IFUNC", _MAX_OFFSETS)]
    kind = par.number("SIFUNC", None if keys else 0)
    if not keys:
        return []
    if kind not in (0, 2):
        raise par.error("SIFUNC", "only straight lines (2) and steps (0) are modelled; refit with SIFUNC 2")
    if kind == 0:
        warn(
            f"{par.source}: under SIFUNC 0 each offset is held until the next. PINT and tempo2 pick other offsets, and"
            " differ from each other, so refit with SIFUNC 2"
        )
    points = sorted((par.seconds_after_pepoch(key), frequency * float(par.number(key, column=1))) for key in keys)
    times, cycles = zip(*points, strict=True)
    if len(set(times)) < len(times):
        raise par.error("SIFUNC", "two IFUNC lines have the same date; keep one")
    return [Offsets(times, cycles, linear=kind == 2)]
