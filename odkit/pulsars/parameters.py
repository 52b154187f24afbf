"""A timing model from the keys and values of a par file."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

import erfa
import numpy as np

from odkit.astro.constants import AU, JULIAN_YEAR, MILLIARCSECOND
from odkit.astro.time import Epoch
from odkit.errors import InputError, warn
from odkit.pulsars.binary_parameters import binary_orbit
from odkit.pulsars.conventions import Writer, left_out, writer_of
from odkit.pulsars.jumps import Jumps, read_jumps
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.phase_zero import ToBarycenter, with_phase_zero
from odkit.pulsars.spin import Spin
from odkit.pulsars.spin_parameters import delay_waves, spin_pieces, spin_terms
from odkit.pulsars.stated_errors import SkyErrors, red_noise, sky_errors
from odkit.pulsars.timing import ParOrigin, TimingModel

# Arcseconds, as listed in PINT's ecliptic.dat.
_OBLIQUITY = {
    "IERS2010": 84381.406,
    "IAU2005": 84381.406,
    "DEFAULT": 84381.406,
    "IERS2003": 84381.4059,
    "IERS1992": 84381.412,
    "DE403": 84381.412,
    "IAU1976": 84381.448,
}
_LARGEST_WHOLE_FLOAT = 2**53


def timing_model(
    lines: Mapping[str, str], source: str, carrier: ToBarycenter | None = None, written_by: str | None = None
) -> TimingModel:
    """Build a timing model, and refuse any line that could change its phase and that nothing reads.

    ``lines`` maps each key to the text after it. ``source`` names their origin in messages.
    """
    par = ParValues(lines, source)
    writer = writer_of(par, written_by)
    derivatives = _frequency_derivatives(par)
    jumps = read_jumps(par, float(derivatives[0]))
    model = _without_phase_zero(par, writer, derivatives, jumps)
    with np.errstate(all="ignore"):
        model = with_phase_zero(model, par, writer, jumps, carrier)
    if not abs(sum(model.zero_cycles)) < _LARGEST_WHOLE_FLOAT:
        raise InputError("the phase at TZRMJD cannot be computed; check the exponents of the rates", source)
    system = par.word("COORD", "J2000").upper()
    if system != "J2000":
        raise par.error("COORD", f"positions in {system[:20]} are not read; give them in J2000")
    par.refuse_unread()
    if writer.is_tempo2 and carrier and not par.matching("UNITS|EPHVER|TEMPO1"):
        warn(f"{source}: has no UNITS line, and was read in TDB, though tempo2 would take TCB; add UNITS TDB or TCB")
    return model


def _without_phase_zero(par: ParValues, writer: Writer, derivatives: tuple[Fraction, ...], jumps: Jumps) -> TimingModel:
    """The model whose phase counts from PEPOCH."""
    position, proper_motion, errors = _astrometry(par)
    parallax = par.within("PX", -1e3, 1e3, time_power=-1) * MILLIARCSECOND
    name = par.word("PSR", "the pulsar")
    reference = Epoch.from_mjd(par.mjd("PEPOCH"), "TDB")
    rotation = Spin(derivatives, spin_terms(par, float(derivatives[0])))
    binary = binary_orbit(par, writer, errors.axes, proper_motion)
    start_mjd = par.value("START")
    finish_mjd = par.value("FINISH")
    windows = (*jumps.by_date, *spin_pieces(par))
    omissions = (*left_out(par, writer), *jumps.left_out)
    return TimingModel(
        name=name,
        reference=reference,
        rotation=rotation,
        position=position,
        proper_motion=proper_motion,
        distance_m=AU / parallax if abs(parallax) > 1e-30 else math.inf,
        binary=binary,
        ephemeris=_ephemeris_name(par.word("EPHEM", "").upper()),
        valid_mjd=(start_mjd, finish_mjd) if 0 < start_mjd < finish_mjd else None,
        finish_mjd=finish_mjd if finish_mjd > 0 else None,
        red_noise=red_noise(par),
        sky_errors=errors,
        delay_waves=delay_waves(par),
        windows=windows,
        site_jumps=tuple(jumps.by_site),
        toas_in_tcb=par.in_tcb and writer.is_tempo2,
        left_out=omissions,
        par=ParOrigin(par, writer),
    )


def _ephemeris_name(text: str) -> str | None:
    """The usual name of a planetary ephemeris, for which tempo2 may give a file such as DE421.1950.2050."""
    match = re.search(r"DE-?(\d{3})(?!\d)", text)
    return f"DE{match[1]}" if match else text[:40] or None


def _frequency_derivatives(par: ParValues) -> tuple[Fraction, ...]:
    """The spin frequency and its derivatives, exactly."""
    derivatives = _from_frequency(par) if "F0" in par or "P0" not in par else _from_period(par)
    if len(derivatives) > 1 and abs(derivatives[1]) > derivatives[0] / 10**6:
        raise par.error("F1" if "F1" in par else "P1", "the pulsar would stop within days; check the exponent")
    return tuple(derivatives)


def _from_frequency(par: ParValues) -> list[Fraction]:
    """F0, F1 and so on. P0 and P1 may stand beside them, and then only say the same again."""
    par.within("F0", 1e-6, 1e4, default=None)
    orders = range(max(par.indices("F")) + 1)
    derivatives = [par.exact(f"F{order}", time_power=-order - 1, default=0) for order in orders]
    if "P0" in par and abs(par.exact("P0", time_power=1) * derivatives[0] - 1) > 1e-9:
        raise par.error("P0", "it disagrees with F0; keep one of the two")
    if "F1" in par:
        par.number("P1", default=0)
    return derivatives


def _from_period(par: ParValues) -> list[Fraction]:
    """The same from P0, P1 and P2. As in tempo and tempo2, P1 stands for F1 alone, and implies no F2."""
    par.within("P0", 1e-4, 1e6)
    period = par.exact("P0", time_power=1)
    rate = par.exact("P1", time_power=0, default=0)
    if abs(rate) > Fraction("1e-7"):  # tempo writes P1 in units of 10⁻¹⁵
        rate /= 10**15
    derivatives = [1 / period, -rate / period**2]
    if "P2" in par:
        derivatives.append(2 * rate**2 / period**3 - par.exact("P2", time_power=-1) / period**2)
    return derivatives


def _astrometry(par: ParValues) -> tuple[tuple[float, ...], tuple[float, ...], SkyErrors]:
    """The direction at PEPOCH, its rate and their errors. The star moves in a straight line across the sky."""
    obliquity = par.word("ECL", "DEFAULT").upper()
    if obliquity not in _OBLIQUITY:
        raise par.error("ECL", f"unknown obliquity {obliquity[:40]!r}; use one of {', '.join(_OBLIQUITY)}")
    ecliptic = "ELONG" in par and "RAJ" not in par
    if ecliptic:
        longitude = math.radians(par.within("ELONG", -360, 360))
        latitude = math.radians(par.within("ELAT", -90, 90, default=None))
        motion_keys = ("PMELONG", "PMELAT")
        tilt = _OBLIQUITY[obliquity] * erfa.DAS2R
    else:
        longitude = math.radians(15 * par.sexagesimal("RAJ", 0, 24))
        latitude = math.radians(par.sexagesimal("DECJ", -90, 90))
        motion_keys = ("PMRA", "PMDEC")
        tilt = 0.0
    from_icrf = erfa.rx(-tilt, np.eye(3)).T
    outward, east, north = erfa.ry(-latitude, erfa.rz(longitude, from_icrf))
    motions_mas_yr = [par.within(key, -1e5, 1e5, time_power=-1) for key in motion_keys]
    eastward, northward = (motion * MILLIARCSECOND / JULIAN_YEAR for motion in motions_mas_yr)
    motion = eastward * east + northward * north
    errors = sky_errors(par, east.tolist(), north.tolist(), latitude, ecliptic)
    position = outward - motion * par.seconds_after_pepoch("POSEPOCH")
    return tuple(position.tolist()), tuple(motion.tolist()), errors
