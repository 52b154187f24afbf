"""Turns received frequencies and range units into metres a second and metres, as in chapter 13 of Moyer's
*Formulation for Observed and Computed Values of Deep Space Network Data Types for Navigation*.

Both count the cycles that a transmitter sent between two times, and those times depend on the range. So each is
expanded about a rough range. What depends on the error of that range stays in the model, to first order; the second
order is under a millimetre, and 0.01 mm/s, for an orbit that is 100 km off under a ramp of 1 kHz a second.
"""

import math
from typing import Literal, NamedTuple

from odkit.astro.constants import C
from odkit.measurement.left_out import LeftOut
from odkit.measurement.radio.transmitter import Transmitter

RAMPED = "the uplink is ramped"
_NOT_SENT = "the transmitter's frequency is not given for the time when the signal left; add TRANSMIT_FREQ_n from then"
_IMPOSSIBLE = "it does not fit the transmitted frequency; check FREQ_OFFSET and the turnaround ratio, and state both"
_FASTEST_M_S = 3e5  # no spacecraft has flown so fast, and a wrong standard turnaround ratio gives more
_INSTANT_S = 1e-3  # over which the slope of a frequency is taken


class RadioCarrier(NamedTuple):
    """What ties one measurement to the frequency of its transmitter."""

    form: Literal["frequency", "range units", "steady"]  # the last is a range rate that holds only without a ramp
    transmitters: tuple[Transmitter, ...]  # several only for the last, if its band is not known
    ratio: float  # received cycles, or range units, for each cycle sent
    legs: int
    delay_s: float  # in all the participants' equipment
    received: bool = True  # whether the time tag is that of reception
    seconds: float = math.nan  # the tag, or the start of the count, on the transmitters' axis of time

    def flight_s(self, length: float) -> float:
        """Return the time from transmission to reception, at this range."""
        return self.legs * length / C + self.delay_s

    def sent_s(self, flight_s: float) -> float:
        """Return when the signal at its tag was transmitted."""
        return self.seconds - flight_s if self.received else self.seconds


class Converted(NamedTuple):
    """A measurement in SI. The other fields are as in ``Tag``."""

    value: float
    modulus: float = math.inf
    ramp_per_s: float = 0.0
    ramp_range: float = 0.0


def _from_frequency(carrier: RadioCarrier, frequency: float, count_s: float, ranges: tuple[float, float]) -> Converted:
    """Return the mean range rate that a mean received frequency stands for.

    The cycles received over the count T are the ratio M times those sent from t₁ to t₂. If the ranges at its ends are
    δ₁ and δ₂ longer than the rough ones, then with f the transmitted frequency and n the number of legs,

        frequency × T / M = ∫ f dt − (n / c) (f̄ (δ₂ − δ₁) + (f₂ − f₁) (δ₁ + δ₂) / 2),    f̄ = (f₁ + f₂) / 2

    So the measurement is a Doppler count, plus (f₂ − f₁) / (f̄ T) times the error of the mean range.
    """
    (transmitter,) = carrier.transmitters
    first_range, last_range = ranges
    first_sent = carrier.seconds - carrier.flight_s(first_range)
    last_sent = carrier.seconds + (count_s or _INSTANT_S) - carrier.flight_s(last_range)
    first_frequency = float(transmitter.frequency(first_sent))
    last_frequency = float(transmitter.frequency(last_sent))
    middle_frequency = (first_frequency + last_frequency) / 2
    if count_s:
        rough_rate = (last_range - first_range) / count_s
        expected = transmitter.mean_frequency(first_sent, last_sent) * (1 - carrier.legs * rough_rate / C)
    else:
        rough_rate = 0.0
        expected = first_frequency
    rate = rough_rate + C / carrier.legs * (expected - frequency / carrier.ratio) / middle_frequency
    if math.isnan(rate):
        raise LeftOut(_NOT_SENT)
    if abs(rate) > _FASTEST_M_S:
        raise LeftOut(_IMPOSSIBLE)
    ramp_per_s = (last_frequency - first_frequency) / (middle_frequency * (count_s or _INSTANT_S))
    return Converted(rate, ramp_per_s=ramp_per_s, ramp_range=(first_range + last_range) / 2)


def _from_range_units(carrier: RadioCarrier, units: float, modulus: float, length: float) -> Converted:
    """Return the range that a count of range units stands for: the ratio times the cycles sent during the round trip.

    A longer range adds cycles at the end of the trip that the time tag does not fix, at the frequency of that moment.
    """
    (transmitter,) = carrier.transmitters
    flight_s = carrier.flight_s(length)
    sent = carrier.sent_s(flight_s)
    expected = carrier.ratio * transmitter.mean_frequency(sent, sent + flight_s) * flight_s
    free_end = sent if carrier.received else sent + flight_s
    metres_per_unit = C / (carrier.legs * carrier.ratio * float(transmitter.frequency(free_end)))
    measured = length + metres_per_unit * (units - expected)
    if math.isnan(measured):
        raise LeftOut(_NOT_SENT)
    modulus_m = metres_per_unit * modulus
    return Converted(measured % modulus_m if modulus_m < length else measured, modulus_m)


def convert(
    carrier: RadioCarrier, value: float, count_s: float, modulus: float, ranges: tuple[float, float]
) -> Converted:
    """Return a file's value in SI, given rough ranges at the start and end of its count. Raises ``LeftOut``."""
    if carrier.form == "frequency":
        return _from_frequency(carrier, value, count_s, ranges)
    if carrier.form == "range units":
        return _from_range_units(carrier, value, modulus, ranges[0])
    flight_s = carrier.flight_s(ranges[0])
    sent = carrier.sent_s(flight_s)
    if any(transmitter.is_ramped(sent, sent + flight_s + count_s) for transmitter in carrier.transmitters):
        raise LeftOut(RAMPED)
    return Converted(value)
