"""Resolves a scenario's stations and its TDM into channels."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator

from odkit.errors import InputError, did_you_mean, warn
from odkit.io.ccsds.tdm_names import participant_key, participant_name
from odkit.measurement.model import Frame, MeasurementModel
from odkit.measurement.radio.cycles import Carrier, LeftOut
from odkit.measurement.radio.ground import DeltaDor, Ground, Tag, ThreeWay
from odkit.measurement.radio.site import Site
from odkit.measurement.radio.tables import (
    DELTA_DOR,
    KINDS,
    SINGLE_STATION_KINDS,
    THREE_WAY_KINDS,
    Station,
    station_key,
)
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse

_USUAL_KINDS = ("range", "range_rate", "azimuth", "elevation")
Records = dict[tuple[tuple[int, ...], str], list[tuple[Tag, float]]]  # by stations and kind


def station_number(scenario: Scenario, name: str, place: str) -> int:
    keys = [station_key(station.name) for station in scenario.station]
    if station_key(name) not in keys:
        fix = did_you_mean(name, [station.name for station in scenario.station]) or "; add one"
        raise refuse(scenario, place, f"{name!r} has no [[station]] table{fix}")
    return keys.index(station_key(name))


def _pairs(scenario: Scenario) -> list[tuple[int, ...]]:
    """Return each baseline's stations by number, once it is clear that no two stations share a name."""
    written = [participant_key(station.name) for station in scenario.station]
    for number, station in enumerate(scenario.station):
        place = f"station[{number + 1}].name"
        if station_number(scenario, station.name, "station") != number:
            raise refuse(scenario, place, f"{station.name} is listed twice; keep one")
        if written.index(written[number]) != number:
            cause = f"a TDM would call both this station and an earlier one {participant_name(station.name)}"
            raise refuse(scenario, place, f"{cause}; rename one")
    pairs = list[tuple[int, ...]]()
    for number, baseline in enumerate(scenario.baseline, start=1):
        pair = tuple(station_number(scenario, name, f"baseline[{number}].stations") for name in baseline.stations)
        if pair[0] == pair[1] or pair in pairs:
            raise refuse(scenario, f"baseline[{number}].stations", "name two different stations, and each pair once")
        pairs.append(pair)
    return pairs


def _records(scenario: Scenario, frame: Frame, pairs: list[tuple[int, ...]]) -> tuple[Records, list[Carrier]]:
    """Return the TDM's measurements, and the carriers that their tags point to."""
    from odkit.io.ccsds.tdm_rows import LeftOutLines, nothing_to_model, read_tdm

    path = scenario.measurements.tdm
    assert path is not None
    names = [row.name for row in scenario.station]
    records: Records = defaultdict(list)
    carriers = list[Carrier]()
    left_out = LeftOutLines()
    for meaning, time, value, line in read_tdm(path, names, scenario.tracking.round_trip):
        stations = meaning.stations
        kind = meaning.kind
        station = scenario.station[stations[0]]
        seconds = float(time - (frame.reading if meaning.aboard else frame.epoch)) + meaning.shift_s
        cause = ""
        if kind == DELTA_DOR and stations not in pairs:
            pair = ", ".join(f'"{names[number]}"' for number in stations)
            cause = f"this DOR has no sigma; add a [[baseline]] table with stations = [{pair}] and sigma_s"
        elif kind != DELTA_DOR and not station.sigma(kind):
            cause = f"this measurement has no sigma; give the station {station.name} its {KINDS[kind].sigma_key}"
        elif kind.startswith("one_way") and scenario.clock is None:
            cause = "one-way data see the onboard clock; add a [clock] table"
        elif seconds + meaning.count_s < -1e-2:
            cause = f"this measurement is before the epoch, {frame.epoch}; start earlier, or remove it"
        elif seconds > MAX_DURATION_S:
            cause = "this measurement is over 50 years after the epoch; check its year, and the epoch's"
        in_cycles = meaning.carrier is not None and meaning.carrier.form != "steady"
        if cause and (in_cycles or kind in THREE_WAY_KINDS):  # the file's other data can be used without these
            left_out.add(kind.replace("_", " "), LeftOut(cause), line)
            continue
        if cause:
            raise InputError(cause, path, f"line {line}")
        tag = Tag(seconds, meaning.count_s, meaning.sign, meaning.aboard, meaning.modulus, meaning.equinox, line)
        if any(meaning.bands):
            tag = tag._replace(band=zlib.crc32("/".join(meaning.bands).encode(errors="replace")))
        if meaning.carrier:
            tag = tag._replace(carrier=len(carriers), written=value if in_cycles else 0.0)
            carriers.append(meaning.carrier)
        records[stations, kind].append((tag, value))
    if not records:
        raise nothing_to_model(path, str(left_out))
    if str(left_out):
        warn(f"{path}: left out: {left_out}")
    for rows in records.values():
        rows.sort(key=lambda row: (row[0].seconds, row[0].count_s, row[0].band, row[0]))
    return dict(records), carriers


def _simulated_kinds(scenario: Scenario, station: Station, number: int) -> list[str]:
    tracking = scenario.tracking
    listed = (
        station_number(scenario, row.station, f"tracking.timetable[{index}].station")
        for index, row in enumerate(tracking.timetable, start=1)
    )
    if not (tracking.passes_per_week or number in list(listed)):
        return []
    kinds = [kind for kind in SINGLE_STATION_KINDS if kind in (tracking.kinds or _USUAL_KINDS) and station.sigma(kind)]
    if not kinds and (tracking.timetable or not scenario.baseline):
        key = KINDS[(tracking.kinds or _USUAL_KINDS)[0]].sigma_key
        raise refuse(scenario, f"station[{number + 1}]", f"has no sigma for what its passes measure; add {key}")
    for kind in tracking.kinds or ():
        if not any(row.sigma(kind) for row in scenario.station):
            raise refuse(scenario, "tracking.kinds", f"no station has a sigma for {kind}; add {KINDS[kind].sigma_key}")
        if kind.startswith("one_way") and scenario.clock is None:
            raise refuse(scenario, "tracking.kinds", "one-way data see the onboard clock; add a [clock] table")
    return kinds


def ground_channels(
    scenario: Scenario, frame: Frame, continued: Callable[[Records], Records] | None = None
) -> Iterator[MeasurementModel]:
    """The channels that the TDM or the passes use. With neither, as for a navigator, all that have a sigma.

    ``continued`` joins the TDM's records to those of an earlier run.
    """
    tracking = scenario.tracking
    pairs = _pairs(scenario)
    sites = [Site(station, frame.epoch) for station in scenario.station]
    records, carriers = _records(scenario, frame, pairs) if scenario.measurements.tdm else ({}, [])
    if continued:
        records = continued(records)
    planned = (
        tracking.passes_per_week is not None or tracking.timetable or any(row.per_week for row in scenario.baseline)
    )
    if not sites and (tracking.passes_per_week or tracking.timetable):
        raise refuse(scenario, "tracking", "passes need a station; add a [[station]] table")
    free_clock = bool(scenario.clock and scenario.clock.keeps == "proper")

    def filled(channel: Ground, stations: tuple[int, ...]) -> Ground:
        channel.key = stations, channel.kind
        channel.records = records.get(channel.key, ())
        channel.carriers = carriers
        channel.simulated = bool(planned and not records)
        return channel

    for number, station in enumerate(scenario.station):
        if records:
            kinds = [kind for kind in SINGLE_STATION_KINDS if ((number,), kind) in records]
        elif planned:
            kinds = _simulated_kinds(scenario, station, number)
        else:
            kinds = [kind for kind in SINGLE_STATION_KINDS if scenario.clock or not kind.startswith("one_way")]
        for kind in filter(station.sigma, kinds):
            yield filled(Ground(sites[number], kind, frame, tracking, free_clock, f"station.{number + 1}"), (number,))
    for pair, kind in sorted(key for key in records if key[1] in THREE_WAY_KINDS):
        yield filled(ThreeWay([sites[index] for index in pair], kind, frame, tracking, f"station.{pair[0] + 1}"), pair)
    for number, (pair, table) in enumerate(zip(pairs, scenario.baseline, strict=True), start=1):
        if (pair, DELTA_DOR) in records if records else table.per_week or not planned:
            yield filled(DeltaDor([sites[index] for index in pair], table, frame, tracking, f"baseline.{number}"), pair)
