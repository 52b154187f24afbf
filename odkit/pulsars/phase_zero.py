"""A par file's reference pulse: TZRMJD, TZRSITE, TZRFRQ and PHOFF."""

import dataclasses
import math
from fractions import Fraction
from typing import NamedTuple, Protocol

from odkit.astro.tcb import tcb_to_tdb
from odkit.astro.time import Epoch
from odkit.pulsars.conventions import Writer
from odkit.pulsars.jumps import BARYCENTER_SITES, GEOCENTER_SITES, Jumps
from odkit.pulsars.par_values import ParValues
from odkit.pulsars.timing import TimingModel

_DISPERSION = 1 / 2.41e-4  # s·MHz²·cm³/pc, the rounded value that timing software agrees on
_DOPPLER_STEP_S = 100  # of the central difference that gives the Earth's Doppler shift
# Delays of a radio pulse that are not modelled.
_OTHER_RADIO = r"NE_SW|NE1AU|SOLARN0|SWXDM_\d+|CM\d*|CMX_\d+|[CD]MWX(SIN|COS)_\d+|DM_[SC]1YR|DMMODEL|FDDC|EXP\w+|_DM.*"


class ToBarycenter(Protocol):
    """Carries a pulse's arrival time from the geocentre to the barycentre, with the planetary ephemeris ``name``."""

    @property
    def name(self) -> str: ...

    def __call__(self, model: TimingModel, arrival: Epoch) -> Epoch: ...


class _ReferencePulse(NamedTuple):
    """The pulse whose phase is zero, as it reached the barycentre."""

    arrival: Epoch
    megahertz: float  # the frequency by which its dispersion goes; infinite if none is to be taken off
    caveat: str = ""  # why its arrival is known only up to a constant, if that is so


def with_phase_zero(
    model: TimingModel, par: ParValues, writer: Writer, jumps: Jumps, carrier: ToBarycenter | None
) -> TimingModel:
    """The model with its phase counted from the par file's reference pulse, as an X-ray detector would see it."""
    site = par.word("TZRSITE", "@").upper()
    megahertz = _reference_megahertz(par)
    if "TZRMJD" not in par:
        model = dataclasses.replace(model, phase_zero_doubt="its timing model has no TZRMJD")
        return model.shifted(jumps.in_band(math.inf) - par.within("PHOFF", -1e6, 1e6))
    mjd = par.mjd("TZRMJD", convert=False)
    stamp = Epoch.from_mjd(mjd, "TDB")
    if site in BARYCENTER_SITES:
        pulse = _at_barycenter(par, writer, mjd, megahertz)
    elif site in GEOCENTER_SITES and carrier:
        pulse = _from_geocenter(model, carrier, mjd, megahertz)
        model = dataclasses.replace(model, carried_with=carrier.name)
    else:
        pulse = _ReferencePulse(stamp, megahertz, f"its TZRMJD is a radio telescope's (TZRSITE {site[:20]})")
    caveat = pulse.caveat
    if not caveat and pulse.megahertz < math.inf and (others := _other_radio_delays(par, writer)):
        caveat = f"its TZRMJD is a radio pulse's, whose delay by {others[0]} is not modelled"
    model = model.with_phase_zero(pulse.arrival + -_radio_delay(par, mjd, pulse.megahertz), caveat, stamp)
    reference_jumps = jumps.in_band(megahertz) + jumps.at_site(site)
    return model.shifted(jumps.in_band(math.inf) - reference_jumps - par.within("PHOFF", -1e6, 1e6))


def _reference_megahertz(par: ParValues) -> float:
    """TZRFRQ, where zero means infinite."""
    if par.word("TZRFRQ", "0").lower() in ("inf", "infinity"):
        return math.inf
    megahertz = par.within("TZRFRQ", 0, 1e30)
    return megahertz if megahertz > 1e-3 else math.inf


def _at_barycenter(par: ParValues, writer: Writer, mjd: Fraction, megahertz: float) -> _ReferencePulse:
    """A TZRMJD at the barycentre. tempo2 reads it in the file's units and as free of dispersion, and PINT does not."""
    delay = _radio_delay(par, mjd, megahertz)
    if abs(delay) > 1e-8:
        difference = f"PINT takes {delay:.3g} s of dispersion off a TZRMJD at the barycentre, and tempo2 does not"
        writer.warn_if_unsure(par.source, difference)
    if writer.is_tempo2:
        return _ReferencePulse(Epoch.from_mjd(tcb_to_tdb(mjd) if par.in_tcb else mjd, "TDB"), math.inf)
    mixed_units = "its TZRMJD is read as TDB, as PINT reads it, though the rest of the model is in TCB"
    return _ReferencePulse(Epoch.from_mjd(mjd, "TDB"), megahertz, mixed_units if par.in_tcb else "")


def _from_geocenter(model: TimingModel, carrier: ToBarycenter, mjd: Fraction, megahertz: float) -> _ReferencePulse:
    """A TZRMJD at the geocentre, in UTC. Dispersion goes by the frequency without the Earth's Doppler shift."""
    at_earth = Epoch.from_mjd(mjd, "UTC")
    arrival = carrier(model, at_earth)
    if megahertz < math.inf:
        earlier = carrier(model, at_earth + -_DOPPLER_STEP_S)
        later = carrier(model, at_earth + _DOPPLER_STEP_S)
        megahertz *= 2 * _DOPPLER_STEP_S / float(later - earlier)
    return _ReferencePulse(arrival, megahertz)


def _other_radio_delays(par: ParValues, writer: Writer) -> list[str]:
    """The names of the delays that the reference pulse has, and that are not modelled."""
    names = [key for key in par.matching(_OTHER_RADIO) if par.remark(key) != 0]
    if writer.is_tempo2 and not par.matching("NE_SW|NE1AU|SOLARN0"):
        names.append("tempo2's default solar wind")
    return names


def _radio_delay(par: ParValues, mjd: Fraction, megahertz: float) -> float:
    """How much later than an X-ray pulse the reference pulse came, at its radio frequency."""
    if megahertz == math.inf:
        return 0.0
    dispersion = _DISPERSION * _dispersion_measure(par, mjd) / megahertz**2
    log_gigahertz = math.log(megahertz / 1e3)
    profile_drift = sum(par.value(f"FD{order}") * log_gigahertz**order for order in par.indices("FD"))
    return dispersion + profile_drift


def _dispersion_measure(par: ParValues, mjd: Fraction) -> float:
    """DM at a date, in pc/cm³: its series in time, and the offset of each DMX range that holds the date."""
    years = float(mjd - par.mjd("DMEPOCH" if "DMEPOCH" in par else "PEPOCH")) / 365.25
    is_taylor = par.word("DM_SERIES", "TAYLOR").upper() != "POLY"
    measure = par.value("DM", time_power=-1)
    for order in par.indices("DM"):
        divisor = math.factorial(order) if is_taylor else 1
        measure += par.value(f"DM{order}", time_power=-order - 1) * years**order / divisor
    for index in par.indices("DMX_", 100_000):
        if par.number(f"DMXR1_{index}") <= mjd <= par.number(f"DMXR2_{index}"):
            measure += par.value(f"DMX_{index}", time_power=-1)
    return measure
