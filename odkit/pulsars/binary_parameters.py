"""A binary orbit from the values of a par file."""

import math
from typing import Any

from odkit.astro.constants import DAY, GM_SUN, JULIAN_YEAR, C
from odkit.errors import warn
from odkit.pulsars.binary import Binary, BlandfordTeukolsky, DamourDeruelle, NearlyCircular, Orientation
from odkit.pulsars.conventions import Writer
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.spin import Wave
from odkit.pulsars.spin_parameters import MAX_TERMS

Vector = tuple[float, ...]

_MODELS = ("BT", "BTX", "DD", "DDS", "DDH", "DDK", "DDGR", "ELL1", "ELL1H", "ELL1K", "T2")
_SUN_S = GM_SUN / C**3  # masses are held as times, GM/c³
_FASTEST = 0.1  # of the speed of light
_NOTICEABLE_S = 1e-8  # a smaller difference between PINT and tempo2 draws no warning

Fields = dict[str, Any]
"""Some of the fields of a ``Binary``, by name."""


def binary_orbit(par: ParValues, writer: Writer, sky_axes: tuple[Vector, Vector], drift: Vector) -> Binary | None:
    """The orbit that a par file gives, if it gives one.

    ``sky_axes`` are east and north in the par's own coordinates, and ``drift`` is the proper motion.
    """
    if "BINARY" not in par:
        return None
    model = par.word("BINARY").upper()
    if model not in _MODELS:
        raise par.error("BINARY", f"the model {model[:40]} is not supported; refit with one of {', '.join(_MODELS)}")
    oriented = model == "DDK" or (model == "T2" and "KIN" in par and "KOM" in par)
    orientation = _orientation(par, model, sky_axes, drift) if oriented else None
    if model == "T2":
        model = _model_within_t2(par)
    else:
        par.pass_over("MTOT")  # only a note, except in DDGR
    fields = _common_fields(par, model, writer, orientation)
    if model.startswith("ELL1"):
        return _nearly_circular(par, model, fields)
    fields |= _ellipse_fields(par)
    if model.startswith("BT"):
        return BlandfordTeukolsky(**fields)
    if model == "DDGR":
        fields |= _relativistic_fields(par, fields)
    else:
        fields["radial_deformation"] = par.within("DR", -0.01, 0.01)
        fields["angular_deformation"] = par.within("DTH", -0.01, 0.01)
    aberration_s = par.within("A0", -1, 1, time_power=1), par.within("B0", -1, 1, time_power=1)
    return DamourDeruelle(**fields, aberration_s=aberration_s)


def _model_within_t2(par: ParValues) -> str:
    """tempo2's general model is whichever one its parameters belong to."""
    if "TASC" in par and ("EPS1" in par or "T0" not in par):
        return "ELL1H" if "H3" in par else "ELL1"
    if "H3" in par:
        return "DDH"
    return "DDS" if "SHAPMAX" in par else "DD"


def _common_fields(par: ParValues, model: str, writer: Writer, orientation: Orientation | None) -> Fields:
    """What every model has."""
    epoch_key = "TASC" if model.startswith("ELL1") else "T0"
    par.mjd(epoch_key)  # refuses a file without it
    fields: Fields = {
        "time": par.seconds_after_pepoch(epoch_key),
        "frequencies": _orbital_frequencies(par),
        "axis_s": par.within("A1", 0, 1e6, time_power=1, default=None),
        "axis_rate": par.small_rate("A1DOT"),
        "waves": _orbital_waves(par),
        "orientation": orientation,
        **_shapiro(par, model, writer, orientation),
    }
    if 2 * math.pi * fields["frequencies"][0] * fields["axis_s"] > _FASTEST:
        raise par.error("A1", "the pulsar would move at over a tenth of the speed of light; check A1 and PB")
    return fields


def _ellipse_fields(par: ParValues) -> Fields:
    """What BT and DD add."""
    return {
        "eccentricity": par.within("ECC", 0, 0.9999),
        "eccentricity_rate": par.small_rate("EDOT", time_power=-1),
        "periastron": math.radians(par.value("OM")),
        "periastron_rate": math.radians(par.value("OMDOT", time_power=-1)) / JULIAN_YEAR,
        "einstein_s": par.within("GAMMA", -10, 10, time_power=1),
    }


def _nearly_circular(par: ParValues, model: str, fields: Fields) -> NearlyCircular:
    """ELL1 and its variants."""
    laplace = par.within("EPS1", -0.1, 0.1), par.within("EPS2", -0.1, 0.1)
    if "EPS1" in par or "EPS2" in par:  # ECC, OM and T0 then only say the same again
        stated = par.value("ECC")
        if stated and abs(stated - math.hypot(*laplace)) > 0.05 * stated:
            warn(f"{par.source}: ECC disagrees with EPS1 and EPS2, and was left out; check which is meant")
        par.pass_over("OM", "T0")
    if model == "ELL1K":
        turn_rate = math.radians(par.within("OMDOT", -1e5, 1e5, time_power=-1)) / JULIAN_YEAR
        growth_rate = par.within("LNEDOT", -1e3, 1e3, time_power=-1) / JULIAN_YEAR
        return NearlyCircular(**fields, laplace=laplace, laplace_rates=(0.0, 0.0), precession=(turn_rate, growth_rate))
    rates = par.small_rate("EPS1DOT", time_power=-1), par.small_rate("EPS2DOT", time_power=-1)
    return NearlyCircular(**fields, laplace=laplace, laplace_rates=rates)


def _relativistic_fields(par: ParValues, fields: Fields) -> Fields:
    """DDGR: every post-Keplerian parameter from the two masses (Taylor and Weisberg 1989), as PINT has them."""
    total = par.within("MTOT", 1e-3, 1e3, time_power=1, default=None) * _SUN_S
    companion = par.within("M2", 1e-3, 1e3, time_power=1, default=None) * _SUN_S
    pulsar = total - companion
    e = fields["eccentricity"]
    frequency = fields["frequencies"][0]
    mean_motion = 2 * math.pi * frequency
    newtonian_axis = (total / mean_motion**2) ** (1 / 3)
    if not (pulsar > 0 and total < 1e-3 * newtonian_axis):
        raise par.error("MTOT", "it must exceed M2, and suit the orbital period; check the three")

    axis = newtonian_axis
    mass_ratio = pulsar * companion / total**2
    for _ in range(5):  # Kepler's third law, to first post-Newtonian order
        axis = newtonian_axis * (1 + (mass_ratio - 9) * total / (2 * axis)) ** (2 / 3)
    sin_inclination = fields["axis_s"] * total / (axis * companion)
    if not sin_inclination < 1:
        raise par.error("M2", "it is too small for A1 at any inclination; check MTOT, M2 and A1")

    par.pass_over("PBDOT", "DR", "DTH")
    extra_advance = math.radians(par.value("XOMDOT", time_power=-1)) / JULIAN_YEAR
    period_rate = _period_decay(pulsar, companion, mean_motion, e) + par.small_rate("XPBDOT")
    companion_terms = 6 * pulsar * companion + 2 * companion**2
    return {
        "frequencies": (frequency, -period_rate * frequency**2),
        "shapiro_shape": sin_inclination,
        "periastron_rate": 3 * total * mean_motion / (newtonian_axis * (1 - e**2)) + extra_advance,
        "steady_advance": True,
        "einstein_s": e * companion * (pulsar + 2 * companion) / (mean_motion * newtonian_axis * total),
        "radial_deformation": (3 * pulsar**2 + companion_terms) / (total * axis),
        "angular_deformation": (3.5 * pulsar**2 + companion_terms) / (total * axis),
    }


def _period_decay(pulsar: float, companion: float, mean_motion: float, e: float) -> float:
    """The rate of change of the orbital period by gravitational radiation, for masses in seconds."""
    mass_factor = pulsar * companion / (pulsar + companion) ** (1 / 3)
    enhancement = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    return -192 * math.pi / 5 * mean_motion ** (5 / 3) * mass_factor * enhancement


def _orientation(par: ParValues, model: str, sky_axes: tuple[Vector, Vector], drift: Vector) -> Orientation:
    """How the orbit lies on the sky, from KIN and KOM. K96 says whether the proper motion turns it."""
    inclination = _inclination(par)
    node_angle = math.radians(par.within("KOM", -720, 720, default=None))
    if model == "T2":  # which counts both angles in the IAU's way
        inclination = math.pi - inclination
        node_angle = math.pi / 2 - node_angle
    sine = math.sin(node_angle)
    cosine = math.cos(node_angle)
    node = tuple(east * cosine + north * sine for east, north in zip(*sky_axes, strict=True))
    across = tuple(north * cosine - east * sine for east, north in zip(*sky_axes, strict=True))
    is_fixed = par.word("K96", "Y").upper().startswith(("N", "F", "0"))
    return Orientation(inclination, node, across, (0.0, 0.0, 0.0) if is_fixed else drift)


def _inclination(par: ParValues) -> float:
    return math.radians(par.within("KIN", 0.1, 179.9, default=None))


def _orbital_waves(par: ParValues) -> tuple[Wave, ...]:
    """ORBWAVE: harmonics in the orbital phase, numbered from zero."""
    indices = sorted({*par.indices("ORBWAVEC", MAX_TERMS), *par.indices("ORBWAVES", MAX_TERMS)})
    rate = par.within("ORBWAVE_OM", -1, 1, time_power=-1, default=None if indices else 0)
    if indices:
        par.mjd("ORBWAVE_EPOCH")  # refuses a file without it
        if dropped := [key for key in par.matching(r"X?PBDOT|FB([2-9]|\d\d)") if par.remark(key)]:
            warn(f"{par.source}: {dropped[0]} was applied beside ORBWAVE, though PINT drops it; delete it to agree")
    time = par.seconds_after_pepoch("ORBWAVE_EPOCH")
    waves = []
    for index in indices:
        sine = par.within(f"ORBWAVES{index}", -1e3, 1e3)
        cosine = par.within(f"ORBWAVEC{index}", -1e3, 1e3)
        waves.append(Wave(time, (index + 1) * rate, sine, cosine))
    return tuple(waves)


def _orbital_frequencies(par: ParValues) -> tuple[float, ...]:
    """The orbits a second and their derivatives, from FB0, FB1 and so on, or else from PB and PBDOT."""
    orders = range(1, max(par.indices("FB"), default=0) + 1)
    derivatives = [par.value(f"FB{order}", time_power=-order - 1) for order in orders]
    if "FB0" in par:
        return par.within("FB0", 1e-12, 0.1, time_power=-1), *derivatives
    frequency = 1 / (par.within("PB", 1e-4, 1e7, time_power=1, default=None) * DAY)
    if derivatives:
        return frequency, *derivatives
    period_rate = par.small_rate("PBDOT") + par.small_rate("XPBDOT")
    return frequency, -period_rate * frequency**2


def _shapiro(par: ParValues, model: str, writer: Writer, orientation: Orientation | None) -> Fields:
    """The companion's Shapiro delay, from whichever pair of parameters the model uses."""
    if model.startswith("BT"):
        return {"shapiro_range_s": 0.0, "shapiro_shape": 0.0}
    if model.endswith("H"):
        third = par.within("H3", -1e-2, 1e-2, time_power=1)
        has_ratio = model == "DDH" or "STIGMA" in par
        fields = _from_stigma(par, model, writer, third) if has_ratio else _from_h4(par, writer, third)
    else:
        shape = -math.expm1(-par.within("SHAPMAX", 0, 30)) if model == "DDS" else _sine_of_inclination(par)
        fields = {"shapiro_range_s": par.within("M2", -100, 1e3, time_power=1) * _SUN_S, "shapiro_shape": shape}
    shape = fields["shapiro_shape"]
    if orientation and shape and abs(shape - math.sin(orientation.inclination)) > 1e-2 * (1 - shape):
        warn(f"{par.source}: the Shapiro delay's inclination disagrees with KIN, and KIN was used; check the file")
    return fields


def _from_stigma(par: ParValues, model: str, writer: Writer, third: float) -> Fields:
    """The Shapiro delay from its ``third`` harmonic, H3, and their ratio, STIGMA (Freire and Wex 2010)."""
    ratio = par.within("STIGMA", 1e-3, 1 - 1e-6, default=None)
    range_s = third / ratio**3
    fields: Fields = {"shapiro_range_s": range_s, "shapiro_shape": 2 * ratio / (1 + ratio**2)}
    par.pass_over("NHARMS")
    if model == "DDH":
        return fields
    # tempo2 leaves the first two harmonics to the Roemer delay (their Eq. 28), and PINT does not (Eq. 29).
    first = -4 * range_s * ratio
    second = -2 * range_s * ratio**2
    if abs(first) > _NOTICEABLE_S:
        difference = f"the Shapiro delays of PINT and tempo2 for H3 and STIG differ by {abs(first):.1e} s"
        writer.warn_if_unsure(par.source, difference)
    fields["shapiro_offset_s"] = -2 * range_s * math.log1p(ratio**2)
    fields["shapiro_harmonics"] = (first, second) if writer.is_tempo2 else ()
    return fields


def _from_h4(par: ParValues, writer: Writer, third: float) -> Fields:
    """The Shapiro delay as a series from its ``third`` harmonic H3 on, whose ratio H4 gives (Freire and Wex 2010)."""
    ratio = par.within("H4", -2 * abs(third), 2 * abs(third), time_power=1) / third if third else 0.0
    asked = int(par.within("NHARMS", 0, 100))
    if asked < 7 and abs(third * ratio ** (max(asked, 4) - 2)) > _NOTICEABLE_S:
        writer.warn_if_unsure(par.source, "PINT sums at least 7 harmonics for H3 and H4, and tempo2 at least 4")
    last = max(asked, 4 if writer.is_tempo2 else 7)
    harmonics = (0.0, 0.0, *(4 * third * ratio ** (k - 3) / k for k in range(3, last + 1)))
    return {"shapiro_range_s": 0.0, "shapiro_shape": 0.0, "shapiro_harmonics": harmonics}


def _sine_of_inclination(par: ParValues) -> float:
    """SINI, which may say to take KIN. It is kept under one, where the Shapiro delay has a pole."""
    follows_kin = par.word("SINI", "").upper() == "KIN"
    sine = math.sin(_inclination(par)) if follows_kin else par.within("SINI", 0, 1)
    return min(sine, 1 - 1e-12)
