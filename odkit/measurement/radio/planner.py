"""Plans the stations' simulated passes and delta-DOR measurements."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.model import MAX_MEASUREMENTS, Nominal, Observation
from odkit.measurement.radio.ground import DeltaDor, Ground
from odkit.measurement.radio.link import Tag
from odkit.measurement.radio.tables import Tracking, station_key
from odkit.measurement.radio.terminal import Space
from odkit.measurement.radio.windows import WEEK, StationSky, Visit, even_periods, one_pass_a_period
from odkit.platforms.platform import Frame

Passes = list[list[Observation]]


@dataclass(frozen=True, eq=False)
class PassPlanner:
    """The ``Planner`` that all of a scenario's simulated stations share. Channels are given to it by number."""

    tracking: Tracking
    frame: Frame
    scenario_name: str

    def passes(self, channels: Mapping[int, Ground], nominal: Nominal) -> Passes:
        keep_out = math.radians(self.tracking.sun_keep_out_deg)
        sky = StationSky(Space.of(self.frame, nominal), nominal, keep_out)
        by_station = defaultdict[str, dict[int, Ground]](dict)
        baselines = dict[int, DeltaDor]()
        for number, channel in channels.items():
            if isinstance(channel, DeltaDor):
                baselines[number] = channel
            else:
                by_station[channel.station][number] = channel

        passes = self._station_passes(sky, list(by_station.values())) if by_station else []
        for number, baseline in baselines.items():
            passes += [[seen] for seen in _delta_dor(sky, number, baseline)]
        return passes

    def _station_passes(self, sky: StationSky, stations: list[dict[int, Ground]]) -> Passes:
        """Return the passes that have a measurement. ``stations`` holds the channels of each that tracks."""
        nominal = sky.nominal
        tracking = self.tracking
        visits = self._visits(sky, [next(iter(own.values())) for own in stations])
        tracked_s = sum(visit.end - visit.start for visit in visits)
        channels_per_station = sum(map(len, stations)) / len(stations)
        if tracked_s / tracking.interval_s * channels_per_station > MAX_MEASUREMENTS:
            raise self._refuse("tracking.interval_s", f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it")

        passes: Passes = []
        for station, own in enumerate(stations):
            passes += self._measured(sky, own, [visit for visit in visits if visit.station == station])

        whole_periods = math.floor((nominal.end - nominal.start) / WEEK * (tracking.passes_per_week or 0.0))
        asked = whole_periods or len(visits) or 1
        if len(passes) < asked:
            cause = "the spacecraft is too low, hidden or near the Sun, or its passes are shorter than"
            warn(f"only {len(passes)} of {asked} passes have a measurement; {cause} tracking.interval_s")
        return passes

    def _visits(self, sky: StationSky, stations: list[Ground]) -> list[Visit]:
        """Return when each station tracks. ``stations`` has one channel of each."""
        nominal = sky.nominal
        tracking = self.tracking
        if tracking.passes_per_week:
            periods = even_periods(tracking.passes_per_week, nominal.start, nominal.end)
            return one_pass_a_period([sky.windows(channel.antennas) for channel in stations], periods, tracking.pass_s)

        keys = [station_key(channel.station) for channel in stations]
        visits = list[Visit]()
        for number, row in enumerate(tracking.timetable, start=1):
            place = f"tracking.timetable[{number}]"
            visit = Visit(keys.index(station_key(row.station)), row.start_s, row.start_s + row.duration_s)
            if visit.end > nominal.end:
                raise self._refuse(place, f"ends after the run does, at {nominal.end:g} s; lengthen duration_s")
            earlier = (other for other in visits if other.station == visit.station)
            if any(other.start < visit.end and visit.start < other.end for other in earlier):
                raise self._refuse(place, "overlaps another pass of its station; join them")
            visits.append(visit)
        return visits

    def _measured(self, sky: StationSky, channels: dict[int, Ground], visits: list[Visit]) -> Passes:
        """Return what one station's channels measure in its visits, at the times when its view is clear."""
        count_s = self.tracking.count_s
        longest_s = count_s if any(channel.counts for channel in channels.values()) else 0.0
        tags_by_visit = [self._tags(visit, longest_s) for visit in visits]
        tags = np.concatenate([np.zeros(0), *tags_by_visit])
        if not len(tags):
            return []
        visit_numbers = np.repeat(np.arange(len(visits)), [len(own) for own in tags_by_visit])
        (antenna,) = next(iter(channels.values())).antennas
        clear = sky.is_clear(antenna, tags)
        if longest_s:
            clear &= sky.is_clear(antenna, tags + longest_s)

        passes = defaultdict[int, list[Observation]](list)
        for number, channel in channels.items():
            own_count_s = count_s if channel.counts else 0.0
            at_tags = [channel.observation(number, Tag(tag, own_count_s)) for tag in tags[clear].tolist()]
            for visit, seen in zip(visit_numbers[clear].tolist(), channel.place(at_tags, sky.nominal), strict=True):
                passes[visit].append(seen)
        return list(passes.values())

    def _tags(self, visit: Visit, longest_s: float) -> Floats:
        """Return even times from a visit's first whole second, at which a count of ``longest_s`` could start."""
        times = np.arange(math.ceil(visit.start), visit.end, self.tracking.interval_s, dtype=float)
        return times[times + longest_s <= visit.end]

    def _refuse(self, place: str, cause: str) -> InputError:
        return InputError(cause, self.scenario_name, place)


def _delta_dor(sky: StationSky, number: int, channel: DeltaDor) -> list[Observation]:
    """Return one measurement for each period, in the middle of its stations' first overlap there."""
    first, second = channel.antennas
    middles = np.round(sky.windows(channel.antennas).mean(axis=1))
    if len(middles):
        middles = middles[sky.is_clear(first, middles) & sky.is_clear(second, middles)]
    periods = even_periods(channel.per_week, sky.nominal.start, sky.nominal.end)
    tags = []
    for start, end in periods:
        inside = middles[(middles >= start) & (middles < end)]
        tags += inside[:1].tolist()
    if len(tags) < max(len(periods) - 1, 1):  # the last period may be short
        warn(f"only {len(tags)} of {len(periods)} {channel.name} can be taken; its stations share too little sky")
    return channel.place([channel.observation(number, Tag(tag)) for tag in tags], sky.nominal)
