"""Resolves a scenario's stations, its baselines and its TDM into channels."""

from odkit.errors import did_you_mean
from odkit.measurement.model import MeasurementModel
from odkit.measurement.radio.antenna import Antenna
from odkit.measurement.radio.cycles import RadioCarrier
from odkit.measurement.radio.ground import Angle, DeltaDor, Ground, OneWay, Ranging, ThreeWay
from odkit.measurement.radio.observables import ANGLES
from odkit.measurement.radio.planner import PassPlanner
from odkit.measurement.radio.records import NEEDS_A_CLOCK, Records, read_records
from odkit.measurement.radio.tables import (
    DELTA_DOR,
    KINDS,
    ONE_WAY_KINDS,
    SINGLE_STATION_KINDS,
    THREE_WAY_KINDS,
    Baseline,
    Station,
    Tracking,
    station_key,
)
from odkit.measurement.setting import Setting

_USUAL_KINDS = ("range", "range_rate", "azimuth", "elevation")


class Network:
    """A scenario's ground stations, checked. Each is known by its number, from 0."""

    def __init__(self, setting: Setting) -> None:
        scenario = setting.scenario
        self._setting = setting
        self._stations: list[Station] = scenario.station
        self._baselines: list[Baseline] = scenario.baseline
        self._tracking: Tracking = scenario.tracking
        self._clock = scenario.clock
        self._tdm = scenario.measurements.tdm
        self._check_names()
        self._pairs = self._checked_pairs()
        self._antennas = [
            Antenna(station, setting.frame, f"station.{number + 1}") for number, station in enumerate(self._stations)
        ]

    def channels(self) -> list[MeasurementModel]:
        """The channels that the TDM or the passes use. With neither, as for a navigator, all that have a sigma."""
        tracking = self._tracking
        records: Records = {}
        carriers = list[RadioCarrier]()
        if self._tdm:
            records, carriers = read_records(self._setting, self._pairs)
        records = self._setting.load.with_earlier(records)
        if not self._stations and (tracking.passes_per_week or tracking.timetable):
            raise self._setting.refuse("tracking", "passes need a station; add a [[station]] table")

        if records:
            return self._recorded_channels(records, carriers)
        has_delta_dor = any(baseline.per_week for baseline in self._baselines)
        if tracking.passes_per_week is not None or tracking.timetable or has_delta_dor:
            return self._simulated_channels()
        return self._possible_channels()

    def _recorded_channels(self, records: Records, carriers: list[RadioCarrier]) -> list[MeasurementModel]:
        single = [((number,), kind) for number in range(len(self._stations)) for kind in SINGLE_STATION_KINDS]
        keys = [((number,), kind) for (number,), kind in single if self._stations[number].sigma(kind)]
        three_way = sorted((stations, kind) for stations, kind in records if kind in THREE_WAY_KINDS)
        differenced = [(pair, DELTA_DOR) for pair in self._pairs]
        channels = list[MeasurementModel]()
        for stations, kind in (*keys, *three_way, *differenced):
            if (stations, kind) in records:
                channel = self._channel(stations, kind)
                channel.records = records[stations, kind]
                channel.carriers = carriers
                channel.file = self._tdm
                channels.append(channel)
        return channels

    def _simulated_channels(self) -> list[MeasurementModel]:
        """Return the channels of the stations that track, and of the baselines that measure, with one planner."""
        listed = [
            self._number(row.station, f"tracking.timetable[{place}].station")
            for place, row in enumerate(self._tracking.timetable, start=1)
        ]
        channels = list[MeasurementModel]()
        for number in range(len(self._stations)):
            if self._tracking.passes_per_week or number in listed:
                channels += [self._channel((number,), kind) for kind in self._simulated_kinds(number)]
        for pair, baseline in zip(self._pairs, self._baselines, strict=True):
            if baseline.per_week:
                channels.append(self._channel(pair, DELTA_DOR))
        planner = PassPlanner(self._tracking, self._setting.frame, self._setting.scenario_name)
        for channel in channels:
            channel.planner = planner
        return channels

    def _possible_channels(self) -> list[MeasurementModel]:
        kinds = [kind for kind in SINGLE_STATION_KINDS if self._clock or kind not in ONE_WAY_KINDS]
        channels = list[MeasurementModel]()
        for number, station in enumerate(self._stations):
            channels += [self._channel((number,), kind) for kind in kinds if station.sigma(kind)]
        return channels + [self._channel(pair, DELTA_DOR) for pair in self._pairs]

    def _channel(self, stations: tuple[int, ...], kind: str) -> Ground:
        antennas = [self._antennas[number] for number in stations]
        frame = self._setting.frame
        if kind == DELTA_DOR:
            place = self._pairs.index(stations)
            return DeltaDor(antennas, self._baselines[place], frame, self._tracking, f"baseline.{place + 1}")
        if kind in THREE_WAY_KINDS:
            return ThreeWay(antennas, kind, frame, self._tracking)
        if kind in ONE_WAY_KINDS:
            free_clock = bool(self._clock and self._clock.keeps == "proper")
            return OneWay(antennas[0], kind, frame, self._tracking, free_clock)
        if KINDS[kind].quantity in ANGLES:
            return Angle(antennas[0], kind, frame)
        return Ranging(antennas, kind, frame, self._tracking)

    def _simulated_kinds(self, number: int) -> list[str]:
        """Return what one station's passes measure, once it is clear that all that is asked for can be measured."""
        refuse = self._setting.refuse
        wanted = self._tracking.kinds or _USUAL_KINDS
        kinds = [kind for kind in SINGLE_STATION_KINDS if kind in wanted and self._stations[number].sigma(kind)]
        may_serve_a_baseline = self._baselines and not self._tracking.timetable
        if not (kinds or may_serve_a_baseline):
            key = KINDS[wanted[0]].sigma_key
            raise refuse(f"station[{number + 1}]", f"has no sigma for what its passes measure; add {key}")
        for kind in self._tracking.kinds or ():
            if not any(station.sigma(kind) for station in self._stations):
                raise refuse("tracking.kinds", f"no station has a sigma for {kind}; add {KINDS[kind].sigma_key}")
            if kind in ONE_WAY_KINDS and self._clock is None:
                raise refuse("tracking.kinds", NEEDS_A_CLOCK)
        return kinds

    def _number(self, name: str, place: str) -> int:
        """Return the number of the station that the scenario names at ``place``."""
        keys = [station_key(station.name) for station in self._stations]
        if station_key(name) not in keys:
            fix = did_you_mean(name, [station.name for station in self._stations]) or "; add one"
            raise self._setting.refuse(place, f"{name!r} has no [[station]] table{fix}")
        return keys.index(station_key(name))

    def _check_names(self) -> None:
        """Refuse two stations with one name, in the scenario or as a TDM would write it."""
        in_tdm = set[str]()
        for number, station in enumerate(self._stations):
            place = f"station[{number + 1}].name"
            if self._number(station.name, place) != number:
                raise self._setting.refuse(place, f"{station.name} is listed twice; keep one")
            written = self._setting.load.tdm_name(station.name)
            if written.lower() in in_tdm:
                cause = f"a TDM would call both this station and an earlier one {written}"
                raise self._setting.refuse(place, f"{cause}; rename one")
            in_tdm.add(written.lower())

    def _checked_pairs(self) -> list[tuple[int, ...]]:
        """Return each baseline's stations by number."""
        pairs = list[tuple[int, ...]]()
        for number, baseline in enumerate(self._baselines, start=1):
            place = f"baseline[{number}].stations"
            first, second = (self._number(name, place) for name in baseline.stations)
            if first == second or (first, second) in pairs:
                raise self._setting.refuse(place, "name two different stations, and each pair once")
            pairs.append((first, second))
        return pairs
