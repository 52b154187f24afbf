"""Gathers what each participant of a TDM transmitted, from all its segments (CCSDS 503.0-B-2, 3.5.2.9 to 3.5.2.12)."""

import bisect
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.astro.time import SCALES, Epoch
from odkit.io.ccsds.tdm import Datum
from odkit.io.ccsds.tdm_metadata import SegmentReader
from odkit.io.ccsds.tdm_names import participant_key, spacecraft_and_band
from odkit.measurement.radio.transmitter import HIGHEST_DEGREE, Transmitter

TRANSMITTED = re.compile(r"TRANSMIT_(?P<quantity>FREQ|FREQ_RATE|PHASE_CT)(?:_(?P<index>[1-5]))?")
_OBSERVED = ("RANGE", "DOPPLER", "RECEIVE")
_BANDS_HZ = {"S": (2e9, 4e9), "X": (7e9, 9e9), "KA": (31e9, 35e9)}
_LONG_AGO_S = -1e12
_SILENCE_S = 3600.0  # after so long with no data, a segment's last ramp is taken to have ended
_LONGEST_WAIT_S = 86_400.0  # from the last entry of a listing with no data of its own, to the data that it serves
_SAME_HZ = 1e-3  # two listings of one frequency may be rounded differently
_STEADY_HZ_S = 1e-3  # the rounding of phase counts can look like so slow a ramp


def band_of(frequency: float) -> str:
    """Return ``S``, ``X`` or ``KA``, or else an empty string."""
    return next((band for band, (low, high) in _BANDS_HZ.items() if low <= frequency <= high), "")


def exact_cycles(reader: SegmentReader, datum: Datum) -> Fraction:
    """Return a phase count, which may have more digits than a float holds."""
    number = reader.value(datum, datum.unit)
    if abs(number) > 1e30:
        raise reader.refuse_datum(datum, f"{number:g} is no count of cycles; correct it")
    return Fraction(datum.value.lower().replace("d", "e")) if number else Fraction(0)


class _FrequencyPiece(NamedTuple):
    start: float
    coefficients: Sequence[float]
    ramped: bool = False


@dataclass
class _Listing:
    """What one segment says of one transmitter. Times are seconds of TT from the file's origin."""

    reader: SegmentReader
    frequencies: list[tuple[float, float]] = field(default_factory=list)
    rates: list[tuple[float, float]] = field(default_factory=list)
    phases: list[_FrequencyPiece] = field(default_factory=list)  # the frequency that its phase counts give

    @property
    def times(self) -> list[float]:
        return [seconds for seconds, _ in self.frequencies + self.rates] + [piece.start for piece in self.phases]

    @property
    def band(self) -> str:
        values = [value for _, value in self.frequencies] + [piece.coefficients[0] for piece in self.phases]
        return next(filter(None, map(band_of, values)), "") or self.reader.text("TRANSMIT_BAND", "").upper()

    @property
    def steady_frequency(self) -> float:
        """Its one frequency, or NaN if it has several or a ramp."""
        values = {value for _, value in self.frequencies}
        return values.pop() if len(values) == 1 and not any(rate for _, rate in self.rates) else math.nan


def _pieces_of_phases(seconds: list[Fraction], cycles: list[Fraction], degree: int) -> list[_FrequencyPiece]:
    """Return the frequency between each two counts: the slope of the polynomial through the nearest ``degree + 1``."""
    degree = min(degree, len(seconds) - 1)
    pieces = []
    means = [(cycles[n + 1] - cycles[n]) / (seconds[n + 1] - seconds[n]) for n in range(len(seconds) - 1)]
    for step, mean in enumerate(means):
        first = min(max(step - (degree - 1) // 2, 0), len(seconds) - degree - 1)
        nearest = range(first, first + degree + 1)
        length = float(seconds[step + 1] - seconds[step])
        shares = [float(seconds[n] - seconds[step]) / length for n in nearest]
        extra_cycles = [float(cycles[n] - cycles[step] - mean * (seconds[n] - seconds[step])) for n in nearest]
        phase = np.linalg.solve(np.vander(shares, increasing=True), extra_cycles) / length ** np.arange(degree + 1)
        frequency = np.polynomial.polynomial.polyder(phase)
        frequency[0] += float(mean)
        change = max(abs(other - mean) for other in means[max(step - 1, 0) : step + 2])
        pieces.append(_FrequencyPiece(float(seconds[step]), frequency.tolist(), change > _STEADY_HZ_S * length))
    return [*pieces, _FrequencyPiece(float(seconds[-1]), [math.nan])]


class _Change(NamedTuple):
    """At one time, changes that a listing only implies come first, so that stated ones overrule them."""

    seconds: float
    stated: bool
    frequency: float | None = None
    rate: float | None = None


def _in_order(changes: list[_Change]) -> list[_Change]:
    return sorted(changes, key=lambda change: (change.seconds, change.stated))


class Uplinks:
    """The transmitters of a file, by participant and band. Their times are seconds of TT from the file's first."""

    def __init__(self, readers: Sequence[SegmentReader], is_station: Callable[[str], bool]) -> None:
        self._is_station = is_station
        self._readers = list(filter(self.reads, readers))
        self._observed = dict[SegmentReader, list[float]]()
        self._origin: Epoch | None = None
        self._own_bands = dict[tuple[SegmentReader, str], str]()
        listings = defaultdict[str, list[_Listing]](list)
        for reader in self._readers:
            for sender, listing in self._listings(reader):
                listings[sender].append(listing)
                self._own_bands[reader, sender] = listing.band
        self._transmitters = {sender: self._by_band(sender, own) for sender, own in listings.items()}

    @staticmethod
    def reads(reader: SegmentReader) -> bool:
        """Whether a segment's transmitted frequencies are taken. Those of differenced data may be a quasar's."""
        return reader.text("MODE", "").upper() != "SINGLE_DIFF" and reader.text("TIME_SYSTEM", "").upper() in SCALES

    def seconds(self, time: Epoch) -> Fraction:
        self._origin = self._origin or time.to("TT")
        return time - self._origin

    def of(self, reader: SegmentReader, index: str, likely_band: str = "") -> dict[str, Transmitter]:
        """Return, by band, the transmitters of a participant that may have sent a segment's signal."""
        sender = self._key(reader.participant(index))
        known = self._transmitters.get(sender, {})
        stated = reader.text("TRANSMIT_BAND", "").upper()
        for band in (self._own_bands.get((reader, sender)), stated, likely_band):
            if band and band in known:
                return {band: known[band]}
        return {band: one for band, one in known.items() if not (stated in _BANDS_HZ and band in _BANDS_HZ)}

    def _key(self, name: str) -> str:
        return participant_key(name) if self._is_station(name) else spacecraft_and_band(name)[0]

    def _sender(self, reader: SegmentReader, index: str, only_one: bool) -> str:
        """Return who transmits. The index counts transmitters, and need not be that of the participant."""
        named = reader.text(f"PARTICIPANT_{index}", "")
        if named and (self._is_station(named) or not only_one or "PATH" not in reader):
            return self._key(named)
        first = reader.text("PATH", "1").split(",")[0].strip()
        return self._key(reader.text(f"PARTICIPANT_{first}", ""))

    def _listings(self, reader: SegmentReader) -> Iterator[tuple[str, _Listing]]:
        """Yield each transmitter that a segment lists. A frequency of zero means that it is switched off."""
        data = defaultdict[str, dict[str, list[Datum]]](lambda: defaultdict(list))  # by index and quantity
        for datum in reader.segment.data:
            if match := TRANSMITTED.fullmatch(datum.keyword):
                data[match["index"] or ""][match["quantity"]].append(datum)
        for index, own in data.items():
            listing = _Listing(reader)
            for datum in own["FREQ"]:
                frequency = reader.value(datum, "Hz") + reader.correction("TRANSMIT")
                listing.frequencies.append(
                    (float(self.seconds(reader.time(datum))), frequency if frequency > 0 else math.nan)
                )
            for datum in own["FREQ_RATE"]:
                listing.rates.append((float(self.seconds(reader.time(datum))), reader.value(datum, "Hz/s")))
            if not listing.frequencies:
                listing.phases = self._phases(reader, own["PHASE_CT"])
            if listing.times:
                yield self._sender(reader, index, len(data) == 1), listing

    def _phases(self, reader: SegmentReader, data: list[Datum]) -> list[_FrequencyPiece]:
        """Return the frequency that a segment's transmitted phase counts give."""
        counts = {self.seconds(reader.time(datum)): exact_cycles(reader, datum) for datum in data}
        if len(counts) < 2:
            return []
        degree = 1
        if reader.word("INTERPOLATION", ("LINEAR", "LAGRANGE", "HERMITE"), "LINEAR") != "LINEAR":
            degree = round(reader.number("INTERPOLATION_DEGREE", None))
        if not 1 <= degree <= HIGHEST_DEGREE:
            raise reader.refuse("INTERPOLATION_DEGREE", f"give a degree from 1 to {HIGHEST_DEGREE}")
        offset = Fraction(reader.number("FREQ_OFFSET", signed=True))
        seconds = sorted(counts)
        return _pieces_of_phases(seconds, [counts[time] + offset * time for time in seconds], degree)

    def _by_band(self, sender: str, listings: list[_Listing]) -> dict[str, Transmitter]:
        """Return a participant's transmitters. If it has one band, a listing that names none belongs to that."""
        bands = {listing.band for listing in listings} - {""}
        only_band = next(iter(bands)) if len(bands) == 1 else ""
        grouped = defaultdict[str, list[_Listing]](list)
        for listing in sorted(listings, key=lambda listing: min(listing.times)):
            grouped[listing.band or only_band].append(listing)
        return {band: self._transmitter(sender, own) for band, own in grouped.items()}

    def _transmitter(self, sender: str, listings: list[_Listing]) -> Transmitter:
        """Join listings that are in order. Where frequencies and phase counts cover one time, the former are used."""
        stated = [listing for listing in listings if listing.frequencies or listing.rates]
        changes = list(self._changes(stated))
        pieces = _ramps(changes)
        if ends := list(self._ends_of_ramps(sender, stated, pieces)):
            pieces = _ramps(changes + ends)
        for listing in (listing for listing in listings if listing.phases):
            first = listing.phases[0].start
            last = listing.phases[-1].start
            if not any(first <= time <= last for other in stated for time, _ in other.frequencies):
                pieces += listing.phases
        pieces.sort(key=lambda piece: (piece.start, not math.isnan(piece.coefficients[0])))
        coefficients = np.zeros((len(pieces), max(len(piece.coefficients) for piece in pieces)))
        for row, piece in zip(coefficients, pieces, strict=True):
            row[: len(piece.coefficients)] = piece.coefficients
        starts = np.array([piece.start for piece in pieces])
        ramped = np.array([piece.ramped for piece in pieces])
        return Transmitter(starts, coefficients, ramped, tuple(_before_ramp_tables(stated, changes)))

    def _observed_times(self, reader: SegmentReader) -> list[float]:
        """Return the times of a segment's ranges, Doppler and received frequencies."""
        if reader not in self._observed:
            data = (datum for datum in reader.segment.data if datum.keyword.startswith(_OBSERVED))
            self._observed[reader] = [float(self.seconds(reader.time(datum))) for datum in data]
        return self._observed[reader]

    def _tracked_times(self, sender: str) -> list[float]:
        """Return, in order, the times of the data of every segment in which a transmitter takes part."""
        times = []
        for reader in self._readers:
            names = (reader.text(f"PARTICIPANT_{index}", "") for index in "12345")
            if any(name and self._key(name) == sender for name in names):
                times += self._observed_times(reader)
        return sorted(times)

    def _ends_of_ramps(self, sender: str, listings: list[_Listing], pieces: list[_FrequencyPiece]) -> Iterator[_Change]:
        """Yield an end for each ramp that a listing leaves running, once the data that follow it have fallen silent."""
        if not any(piece.ramped for piece in pieces):
            return
        tracked = self._tracked_times(sender)
        starts = [piece.start for piece in pieces]
        spans = [(min(listing.times), max(listing.times)) for listing in listings]
        for listing, (_, last) in zip(listings, spans, strict=True):
            own = self._observed_times(listing.reader)
            heard = max([last, *own])
            end = heard + (_SILENCE_S if own else _LONGEST_WAIT_S)
            for seconds in tracked[bisect.bisect_right(tracked, heard) :]:
                if seconds > end:
                    break
                end = seconds + _SILENCE_S
            is_continued = any(other_first <= end and other_last > last for other_first, other_last in spans)
            if not is_continued and pieces[bisect.bisect_right(starts, end) - 1].ramped:
                yield _Change(end, stated=False, frequency=math.nan, rate=0.0)

    def _changes(self, listings: list[_Listing]) -> Iterator[_Change]:
        """Yield the listings' entries, and what holds between one listing and the next.

        Files often tag a steady frequency with the time of the first reception, though it was sent a light time before.
        So it also holds through any silence before it. What was sent before the first entry of a ramp is not known.
        """
        silent_from = _LONG_AGO_S
        ramped_until = -math.inf  # the last entry so far of a listing with both frequencies and rates
        for listing in listings:
            first = min(listing.times)
            last = max(listing.times)
            if silent_from < first:
                yield _Change(silent_from, stated=False, frequency=listing.steady_frequency, rate=0.0)
            if not listing.rates and -math.inf < ramped_until < first:
                yield _Change(first, stated=False, rate=0.0)
            yield from (_Change(seconds, stated=True, frequency=value) for seconds, value in listing.frequencies)
            yield from (_Change(seconds, stated=True, rate=value) for seconds, value in listing.rates)
            if listing.rates and listing.frequencies:
                ramped_until = max(ramped_until, last)
            observed = self._observed_times(listing.reader)
            if observed and silent_from < math.inf:
                silent_from = max(silent_from, max(last, *observed) + _SILENCE_S)
            else:  # a listing on its own serves other segments, for as long as they need it
                silent_from = math.inf


def _before_ramp_tables(listings: list[_Listing], changes: list[_Change]) -> Iterator[tuple[float, float]]:
    """Yield the silences through which a ramp table's first frequency is carried back, because its rate is zero.

    That serves a signal which was on its way at the first entry. One received sooner may have left under another ramp.
    """
    firsts = {min(listing.times) for listing in listings if listing.rates}
    for change, following in pairwise(_in_order(changes)):
        is_carried_back = not change.stated and change.frequency is not None and math.isfinite(change.frequency)
        if is_carried_back and following.seconds in firsts:
            yield change.seconds, following.seconds


def _ramps(changes: list[_Change]) -> list[_FrequencyPiece]:
    """Return the pieces between changes. Two stated frequencies at one time make it unknown."""
    pieces = list[_FrequencyPiece]()
    frequency = math.nan
    rate = 0.0
    stated_at = math.nan
    for change in _in_order(changes):
        if pieces:
            frequency += rate * (change.seconds - pieces[-1].start)
            if pieces[-1].start == change.seconds:
                pieces.pop()
        if change.frequency is not None:
            conflicts = change.seconds == stated_at and not abs(change.frequency - frequency) <= _SAME_HZ
            frequency = math.nan if conflicts else change.frequency
            stated_at = change.seconds if change.stated else math.nan
        if change.rate is not None:
            rate = change.rate
        pieces.append(_FrequencyPiece(change.seconds, [frequency, rate], rate != 0))
    return pieces
