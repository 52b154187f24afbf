"""What a TDM's data mean, by its metadata (CCSDS 503.0-B-2)."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Protocol

from odkit.astro.constants import C
from odkit.errors import did_you_mean, warn
from odkit.io.ccsds.tdm import Datum
from odkit.io.ccsds.tdm_metadata import MetadataError, SegmentReader
from odkit.io.ccsds.tdm_names import participant_key, spacecraft_and_band
from odkit.io.ccsds.tdm_uplinks import Uplinks, band_of, exact_cycles
from odkit.measurement.left_out import LeftOut
from odkit.measurement.radio.cycles import RAMPED, RadioCarrier
from odkit.measurement.radio.light_time import RECEIVES, TRANSMITS
from odkit.measurement.radio.records import Meaning, TdmRow
from odkit.measurement.radio.tables import DELTA_DOR, LONGEST_COUNT_S, LOWEST_DEG, SHORTEST_COUNT_S
from odkit.measurement.radio.transmitter import Transmitter

RADIO_KINDS = {"RANGE": "range", "DOPPLER_INSTANTANEOUS": "range_rate", "DOPPLER_INTEGRATED": "doppler"}
ANGLE_KINDS = {"AZEL": ("azimuth", "elevation"), "RADEC": ("right_ascension", "declination")}
_FREQUENCY = re.compile(r"RECEIVE_FREQ(_[1-5])?")
_PHASE = re.compile(r"RECEIVE_PHASE_CT(_[1-5])?")
_ICRF_FRAMES = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "GCRF", "GCRS")
_EQUINOX_FRAMES = ("EME2000", "J2000")
_COUNT_BEFORE_TAG = {"START": 0.0, "MIDDLE": 0.5, "END": 1.0}
_LARGEST_VALUES = {"azimuth": 360, "elevation": 90, "right_ascension": 360, "declination": 90}
_LARGEST_VALUE = 1e15
_PHASE_GAP = 5.0  # of the usual steps between phase counts; over a longer one the receiver may have lost its count
# A standard turnaround ratio is the downlink band's number over the uplink band's (Moyer, table 13-1).
_UPLINK_NUMBERS = {"S": 221, "X": 749, "KA": 3599}
_DOWNLINK_NUMBERS = {"S": 240, "X": 880, "KA": 3344}


class LeaveOut(Protocol):
    """Notes that some lines of a file are not used, what they hold, and why."""

    def __call__(self, what: str, reason: LeftOut | None, *lines: int) -> None: ...


class Participants:
    """Tells the scenario's stations from the one spacecraft."""

    def __init__(self, stations: Sequence[str]) -> None:
        self.stations = stations
        self.numbers = {participant_key(name): number for number, name in enumerate(stations)}
        self.craft = ""

    def is_station(self, name: str) -> bool:
        return participant_key(name) in self.numbers

    def is_craft(self, name: str) -> bool:
        return bool(self.craft) and spacecraft_and_band(name)[0] == spacecraft_and_band(self.craft)[0]

    def number(self, reader: SegmentReader, ground: str, craft: str) -> int:
        """Return a station's number, once it is clear that the other end is the one spacecraft."""
        name = reader.participant(ground)
        other = reader.text(f"PARTICIPANT_{craft}", self.craft)
        if not self.is_station(name):
            known = f"; add one, or use a name among {', '.join(self.stations)}" if self.stations else "; add one"
            cause = f"the station {name[:60]!r} has no [[station]] table{did_you_mean(name, self.stations) or known}"
            raise reader.refuse(f"PARTICIPANT_{ground}", cause)
        self.craft = self.craft or other
        if other and not self.is_craft(other):
            cause = f"this segment tracks {other[:60]!r}, and an earlier one {self.craft[:60]!r}"
            raise reader.refuse(f"PARTICIPANT_{craft}", f"{cause}; keep one spacecraft, under one name")
        return self.numbers[participant_key(name)]


class Interpreter:
    """Turns one segment's data into rows."""

    def __init__(self, reader: SegmentReader, participants: Participants, uplinks: Uplinks, round_trip: bool) -> None:
        self.reader = reader
        self.participants = participants
        self.uplinks = uplinks
        self.round_trip = round_trip

    def is_station(self, index: str) -> bool:
        return self.participants.is_station(self.reader.participant(index))

    def ends(self, first: str, second: str) -> tuple[str, str]:
        """Return which end of a leg is the station, and which the spacecraft."""
        first_is_craft = self.participants.is_craft(self.reader.participant(first))
        from_ground = self.is_station(first) or not (self.is_station(second) or first_is_craft or second == "1")
        return (first, second) if from_ground else (second, first)

    def bands(self, craft: str) -> tuple[str, str]:
        """Return the bands up and down, each ``""`` if it is not stated."""
        transponder = spacecraft_and_band(self.reader.text(f"PARTICIPANT_{craft}", ""))[1]
        return self.reader.text("TRANSMIT_BAND", "").upper(), self.reader.text("RECEIVE_BAND", transponder).upper()

    def meaning(self, keyword: str, data: list[Datum]) -> Meaning:
        """Return what one keyword's data are. Raises ``LeftOut`` if they cannot be modelled."""
        counts_cycles = _FREQUENCY.fullmatch(keyword) or _PHASE.fullmatch(keyword)
        if keyword == "DOPPLER_COUNT":
            raise LeftOut("the standard gives neither its sign nor its reference; convert it to RECEIVE_FREQ")
        if not counts_cycles and keyword not in (*RADIO_KINDS, "ANGLE_1", "ANGLE_2", "DOR"):
            raise LeftOut("not modelled" + did_you_mean(keyword, RADIO_KINDS).rstrip("?"))
        differenced = self.reader.word("MODE", ("SEQUENTIAL", "SINGLE_DIFF"), "SEQUENTIAL") == "SINGLE_DIFF"
        received = self.reader.word("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "RECEIVE"
        if differenced != (keyword == "DOR"):
            raise LeftOut("only DOR is modelled with MODE = SINGLE_DIFF, and only with it")
        if keyword == "RANGE":
            return self.range(received)
        if keyword in RADIO_KINDS:
            return self.doppler(keyword, received)
        if not received:
            raise LeftOut("tagged at transmission")
        if counts_cycles:
            return self.frequency(keyword, data)
        return self.difference() if differenced else self.angle(keyword)

    def link(self, kind: str, received: bool) -> tuple[Meaning, RadioCarrier]:
        """Return what the path says of a range or its rate. The carrier lacks its transmitter."""
        reader = self.reader
        path = reader.path()
        if len(path) > 3 or (len(path) == 3 and path[0] != path[2] and self.is_station(path[1])):
            raise LeftOut("relayed paths are not modelled")
        if len(path) == 2:
            ground, craft = self.ends(*path)
            stations = [ground]
            kind = f"one_way_{kind}"
            sign = RECEIVES if path[1] == ground else TRANSMITS
        else:
            sender, craft, receiver = path
            if self.is_station(craft) and not self.is_station(sender):
                raise LeftOut("the round trip starts at the spacecraft")
            stations = [receiver]
            sign = RECEIVES if received else TRANSMITS
            if participant_key(reader.participant(sender)) != participant_key(reader.participant(receiver)):
                if strangers := [reader.participant(end) for end in (sender, receiver) if not self.is_station(end)]:
                    raise LeftOut(f"three-way with {strangers[0][:60]}, which has no [[station]] table")
                if not received:
                    raise LeftOut("three-way, and tagged at transmission")
                stations.append(sender)
                kind = f"three_way_{kind}"
        shift = -reader.number(f"RECEIVE_DELAY_{path[-1]}") if received else reader.number(f"TRANSMIT_DELAY_{path[0]}")
        meaning = Meaning(
            tuple(self.participants.number(reader, station, craft) for station in stations),
            kind,
            unit="",
            scale=1.0,
            shift_s=shift,
            sign=sign,
            aboard=len(path) == 2 and received != (sign == RECEIVES),
            bands=self.bands(craft),
        )
        carrier = RadioCarrier(
            "steady",
            transmitters=(),
            ratio=1.0,
            legs=len(path) - 1,
            delay_s=reader.delay(path),
            received=received,
            seconds=0.0,
        )
        return meaning, carrier

    def counted(self, meaning: Meaning, carrier: RadioCarrier) -> tuple[Meaning, RadioCarrier]:
        """Return both with the segment's count, and moved from its tag to its start."""
        count = self.reader.number("INTEGRATION_INTERVAL", None)
        if not SHORTEST_COUNT_S <= count <= LONGEST_COUNT_S:
            cause = f"a count must last from {SHORTEST_COUNT_S:g} to {LONGEST_COUNT_S:,g} s; correct it"
            raise self.reader.refuse("INTEGRATION_INTERVAL", cause)
        before = count * _COUNT_BEFORE_TAG[self.reader.word("INTEGRATION_REF", list(_COUNT_BEFORE_TAG))]
        return meaning._replace(count_s=count, shift_s=meaning.shift_s - before), carrier._replace(seconds=-before)

    def transmitter(self, likely_band: str = "") -> tuple[str, Transmitter]:
        """Return the band and the frequency of the path's first participant."""
        sender = self.reader.path()[0]
        name = self.reader.participant(sender)[:60]
        found = self.uplinks.of(self.reader, sender, likely_band)
        if not found:
            raise LeftOut(f"it needs the frequency that {name} sent; add TRANSMIT_FREQ_{sender}")
        if len(found) > 1:
            raise LeftOut(f"{name} transmits in several bands; add TRANSMIT_BAND")
        return next(iter(found.items()))

    def band_of_turnaround(self) -> str:
        """Return the uplink's band, if the stated ratio is a standard one."""
        denominator = self.reader.number("TURNAROUND_DENOMINATOR")
        return next((band for band, number in _UPLINK_NUMBERS.items() if number == denominator), "")

    def range(self, received: bool) -> Meaning:
        """Return the meaning of a range in km, in seconds or in the DSN's range units."""
        meaning, carrier = self.link("range", received)
        unit = self.reader.word("RANGE_UNITS", ("KM", "S", "RU"), "KM").lower()
        correction = self.reader.correction("RANGE")
        modulus = self.reader.number("RANGE_MODULUS") or math.inf
        if unit != "ru":
            scale = (C if unit == "s" else 1e3) / (carrier.legs if self.round_trip else 1)
            offset = scale * correction - C * carrier.delay_s / carrier.legs
            return meaning._replace(unit=unit, scale=scale, offset=offset, modulus=scale * modulus)
        if carrier.legs == 1 or self.reader.text("RANGE_MODE", "COHERENT").upper() != "COHERENT":
            raise LeftOut("range units (RU) are known only for a round trip that is coherent; convert them to km")
        band, transmitter = self.transmitter(self.band_of_turnaround())
        if band not in _UPLINK_NUMBERS:
            raise LeftOut("range units (RU) are known only for S, X and Ka uplinks; convert them to km")
        # The DSN's unit is two cycles of the uplink, once that is scaled to S band (Moyer, Eq. 13-110).
        units_per_cycle = _UPLINK_NUMBERS["S"] / _UPLINK_NUMBERS[band] / 2
        carrier = carrier._replace(form="range units", transmitters=(transmitter,), ratio=units_per_cycle)
        bands = band, meaning.bands[1]
        return meaning._replace(unit="RU", offset=correction, modulus=modulus, bands=bands, carrier=carrier)

    def doppler(self, keyword: str, received: bool) -> Meaning:
        """Return the meaning of a range rate or a count in km/s. It has a carrier only if its uplink may be ramped."""
        meaning, carrier = self.link(RADIO_KINDS[keyword], received)
        if keyword == "DOPPLER_INTEGRATED":
            meaning, carrier = self.counted(meaning, carrier)
        possible = self.uplinks.of(self.reader, self.reader.path()[0], self.band_of_turnaround()).values()
        ramped = tuple(transmitter for transmitter in possible if transmitter.ramped.any())
        scale = 1e3 / (carrier.legs if self.round_trip else 1)
        return meaning._replace(
            unit="km/s",
            scale=scale,
            offset=scale * self.reader.correction("DOPPLER"),
            carrier=carrier._replace(transmitters=ramped) if ramped else None,
        )

    def frequency(self, keyword: str, data: list[Datum]) -> Meaning:
        """Return the meaning of a received frequency, or of the one between two phase counts (3.5.2.8, 3.5.2.11)."""
        reader = self.reader
        meaning, carrier = self.link("doppler", received=True)
        has_doppler = any(datum.keyword.startswith("DOPPLER") for datum in reader.segment.data)
        if reader.correction("DOPPLER") and not has_doppler:
            raise LeftOut("CORRECTION_DOPPLER is still to be applied, and has no unit here; use CORRECTION_RECEIVE")
        offset = reader.number("FREQ_OFFSET", signed=True)
        if _PHASE.fullmatch(keyword):
            values = [frequency for _, _, frequency in self.phase_steps(data)] or [0.0]
        else:
            values = [reader.value(datum, "Hz") for datum in data]
            offset += reader.correction("RECEIVE")
            if "INTEGRATION_INTERVAL" in reader:
                meaning, carrier = self.counted(meaning, carrier)
        down = band_of(statistics.median(values) + offset)
        up, transmitter = self.transmitter(down if carrier.legs == 1 else self.band_of_turnaround())
        ratio = 1.0 if carrier.legs == 1 else self.turnaround(up, down)
        carrier = carrier._replace(form="frequency", transmitters=(transmitter,), ratio=ratio)
        return meaning._replace(unit="Hz", offset=offset, bands=(up, down or meaning.bands[1]), carrier=carrier)

    def turnaround(self, up: str, down: str) -> float:
        """Return the cycles that the transponder sends down for each that comes up."""
        keys = "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"
        if any(key in self.reader for key in keys):
            numerator, denominator = (self.reader.number(key, None) for key in keys)
            if not (1 <= numerator <= 1e15 and 1 <= denominator <= 1e15):
                raise self.reader.refuse(keys[0], "a turnaround ratio is that of two positive integers; correct it")
            return numerator / denominator
        if up not in _UPLINK_NUMBERS or down not in _DOWNLINK_NUMBERS:
            cause = "only S, X and Ka band have standard turnaround ratios"
            raise LeftOut(f"{cause}; check FREQ_OFFSET, or add {' and '.join(keys)}")
        return _DOWNLINK_NUMBERS[down] / _UPLINK_NUMBERS[up]

    def phase_steps(self, data: list[Datum]) -> list[tuple[Datum, float, float]]:
        """Return each phase count but the first, with the time since the one before and the mean frequency."""
        reader = self.reader
        counts = [(self.uplinks.seconds(reader.time(datum)), exact_cycles(reader, datum), datum) for datum in data]
        steps = []
        for (start, before, earlier), (end, after, datum) in pairwise(sorted(counts)):
            if end > start:
                steps.append((datum, float(end - start), float((after - before) / (end - start))))
            elif after != before:
                raise reader.refuse_datum(datum, two_values(earlier.line))
        return steps

    def angle(self, keyword: str) -> Meaning:
        """Return the meaning of an angle that a station took."""
        reader = self.reader
        axes = reader.text("ANGLE_TYPE").upper()
        if axes not in ANGLE_KINDS:
            raise LeftOut(f"ANGLE_TYPE = {axes[:20]} is not modelled")
        frame = reader.text("REFERENCE_FRAME").upper() if axes == "RADEC" else "ICRF"
        if frame not in _ICRF_FRAMES + _EQUINOX_FRAMES:
            raise LeftOut(f"REFERENCE_FRAME = {frame[:20]} is not modelled")
        if reader.correction("ABERRATION_YEARLY") or reader.correction("ABERRATION_DIURNAL"):
            raise LeftOut("a correction for aberration is still to be applied, and its direction is not given")
        listed = [part for part in "21" if f"PARTICIPANT_{part}" in reader]
        last_leg = reader.path()[-2:] if "PATH" in reader else listed
        ground, craft = self.ends(*last_leg) if len(last_leg) == 2 else ("1", "2")
        station = self.participants.number(reader, ground, craft)
        if "PATH" in reader and last_leg[1] != ground:  # whoever receives the last leg takes the angles (3.3.2.6)
            fix = f"if the station took them, write PATH = {craft},{ground}"
            if axes == "RADEC":
                raise LeftOut(f"by its PATH these angles were taken aboard, which is not modelled; {fix}")
            cause = "this PATH ends aboard, but only a station has a horizon, so the AZEL angles are taken as its own"
            warn(str(reader.refuse("PATH", f"{cause}; {fix}")))
        degree = math.radians(1.0)
        longitude_kind, latitude_kind = ANGLE_KINDS[axes]
        return Meaning(
            (station,),
            longitude_kind if keyword == "ANGLE_1" else latitude_kind,
            "deg",
            degree,
            offset=degree * reader.correction(keyword),
            shift_s=-reader.number(f"RECEIVE_DELAY_{ground}"),
            equinox=frame in _EQUINOX_FRAMES,
            bands=self.bands(craft),
        )

    def difference(self) -> Meaning:
        """Return the meaning of a DOR: one signal's arrival by the second path, less that by the first."""
        reader = self.reader
        first = reader.path("PATH_1")
        second = reader.path("PATH_2")
        if len(first) != 2 or len(second) != 2 or first[0] != second[0] or self.is_station(first[0]):
            raise LeftOut("its paths are not one way from one spacecraft")
        stations = tuple(self.participants.number(reader, ground, craft) for craft, ground in (first, second))
        offset = reader.delay(first) - reader.delay(second)
        shift = -reader.number(f"RECEIVE_DELAY_{first[1]}")
        return Meaning(stations, DELTA_DOR, "s", 1.0, offset, shift, bands=self.bands(first[0]))

    def row(self, datum: Datum, meaning: Meaning, number: float) -> TdmRow:
        """Return one measurement, whose carrier is given its time."""
        if abs(number) > _LARGEST_VALUES.get(meaning.kind, _LARGEST_VALUE):
            cause = f"{number:g} {meaning.unit} is no {meaning.kind.replace('_', ' ')}; correct it"
            raise self.reader.refuse_datum(datum, cause)
        time = self.reader.time(datum)
        value = meaning.scale * number + meaning.offset
        if meaning.kind == "elevation" and math.degrees(value) < LOWEST_DEG:
            raise LeftOut("the elevation is below the horizon")
        if carrier := meaning.carrier:
            start = float(self.uplinks.seconds(time)) + carrier.seconds
            end = start + meaning.count_s
            if carrier.form == "steady" and any(one.is_ramped(start, end) for one in carrier.transmitters):
                raise LeftOut(RAMPED)  # the time of transmission is checked once the range is known
            unlisted = (span for one in carrier.transmitters for span in one.unlisted)
            if carrier.form != "steady" and any(since <= end < until - SHORTEST_COUNT_S for since, until in unlisted):
                raise LeftOut("it was received before the first entry of its ramp table; add the earlier ramps")
            meaning = meaning._replace(carrier=carrier._replace(seconds=start))
        return TdmRow(meaning, time, value, datum.line)

    def phase_row(self, datum: Datum, meaning: Meaning, count_s: float, frequency: float, usual_s: float) -> TdmRow:
        """Return the count that ends at a phase count."""
        if not SHORTEST_COUNT_S <= count_s <= min(_PHASE_GAP * usual_s, LONGEST_COUNT_S):
            raise LeftOut("it is too long or too soon after the phase count before it")
        assert meaning.carrier is not None
        carrier = meaning.carrier._replace(seconds=-count_s)
        counted = meaning._replace(count_s=count_s, shift_s=meaning.shift_s - count_s, carrier=carrier)
        return self.row(datum, counted, frequency)

    def rows(self, keyword: str, data: list[Datum], leave_out: LeaveOut) -> Iterator[TdmRow]:
        """Yield the rows of one keyword."""
        try:
            meaning = self.meaning(keyword, data)
        except LeftOut as reason:
            leave_out(keyword, reason, *(datum.line for datum in data))
            return
        except MetadataError as error:
            in_range_units = keyword == "RANGE" and self.reader.text("RANGE_UNITS", "").upper() == "RU"
            if not (in_range_units or keyword.startswith("RECEIVE_")):
                raise
            # Files often carry these beside ranges, which can be used without them.
            leave_out(keyword, LeftOut(error.cause), *(datum.line for datum in data))
            return
        is_phase = _PHASE.fullmatch(keyword)
        steps = self.phase_steps(data) if is_phase else [(datum, 0.0, 0.0) for datum in data]
        if not steps:
            leave_out(keyword, LeftOut("one phase count alone measures nothing"), data[0].line)
            return
        usual_s = statistics.median(count_s for _, count_s, _ in steps)
        for datum, count_s, frequency in steps:
            try:
                if is_phase:
                    yield self.phase_row(datum, meaning, count_s, frequency, usual_s)
                else:
                    yield self.row(datum, meaning, self.reader.value(datum, meaning.unit))
            except LeftOut as reason:
                leave_out(keyword, reason, datum.line)


def two_values(line: int) -> str:
    """Return the words that refuse a second value at one time."""
    return f"this measurement has the time of that on line {line}, and another value; keep one"
