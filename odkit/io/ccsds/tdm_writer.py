"""Writes the ground tracking of a simulated run as a TDM, in KVN."""

import datetime
import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.errors import warn
from odkit.io.ccsds.tdm_meaning import ANGLE_KINDS, RADIO_KINDS
from odkit.io.ccsds.tdm_names import participant_key, participant_name
from odkit.measurement.radio.light_time import RECEIVES
from odkit.measurement.radio.link import Tag
from odkit.measurement.radio.tables import DELTA_DOR, ONE_WAY_KINDS, SHORTEST_COUNT_S, THREE_WAY_KINDS, Baseline

if TYPE_CHECKING:
    import xarray as xr

_RADIO = {kind: keyword for keyword, kind in RADIO_KINDS.items()}
_ANGLES = {kind: (axes, number) for axes, kinds in ANGLE_KINDS.items() for number, kind in enumerate(kinds, start=1)}
_METRES_PER_KM = 1e3
_SAME_TIME_S = 1e-6


class _Measurement(NamedTuple):
    """One row of a run's results. Its value is in the unit of those."""

    channel: str
    station: str
    kind: str
    tag: Tag
    value: float


def write_tdm(path: Path, dataset: "xr.Dataset", baselines: list[Baseline], round_trip: bool) -> None:
    """Write a run's ground tracking, if it has any, in ASCII and with times in the run's own scale.

    Participant 1 is the station that tags the data, or that a tag aboard refers to. Participant 2 is the spacecraft,
    and 3 is any second station.
    """
    measurements = _measurements(dataset)
    if not measurements:
        return
    epoch = Epoch.parse(dataset.attrs["epoch"])
    _warn_of_other_meanings(path, measurements, dataset, epoch)
    examples = {row.channel: row for row in measurements}
    stations = {channel: _stations(row, baselines) for channel, row in examples.items()}
    craft = _craft_name({name for names in stations.values() for name in names})
    participants = {channel: _participant_lines(names, craft) for channel, names in stations.items()}
    stamps = list(epoch.isos(np.array([row.tag.seconds for row in measurements])))
    bands = _band_lines([row.channel for row in measurements], stamps)

    segments = defaultdict[tuple[str, ...], list[str]](list)  # their data, by their metadata
    for row, stamp, band in zip(measurements, stamps, bands, strict=True):
        keyword, value, metadata = _written(row, round_trip)
        heading = *participants[row.channel], *_path_lines(row), *metadata, *band
        segments[heading].append(f"{keyword} = {stamp} {value:.15e}")

    lines = [
        "CCSDS_TDM_VERS = 2.0",
        "COMMENT Simulated tracking, with its noise and biases. Doppler is positive when the range grows.",
        f"COMMENT Two-way range and Doppler are {'' if round_trip else 'half '}those of the round trip.",
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ODKIT",
    ]
    for heading, data in segments.items():
        lines += ["", "META_START", f"TIME_SYSTEM = {epoch.scale}", *heading, "META_STOP"]
        lines += ["DATA_START", *data, "DATA_STOP"]
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def _measurements(dataset: "xr.Dataset") -> list[_Measurement]:
    """Return the rows that a TDM can hold. Some stored results have no ``tdm_row``, but only each tag and count."""
    if "tdm_row" in dataset:
        columns = {name: dataset.tdm_row.sel(tdm_field=name).values for name in Tag._fields}
    else:
        columns = {"seconds": dataset.tag_s.values, "count_s": dataset.count_s.values}
    values = dataset.measured.values
    channels = dataset.channel.values.tolist()
    stations = dataset.station.values.tolist()
    kinds = dataset.measurement_kind.values.tolist()
    measurements = []
    for row in np.flatnonzero(np.isfinite(columns["seconds"]) & np.isfinite(values)).tolist():
        tag = Tag(**{name: column[row].item() for name, column in columns.items()})
        measurements.append(_Measurement(channels[row], stations[row], kinds[row], tag, values[row].item()))
    return measurements


def _warn_of_other_meanings(path: Path, measurements: list[_Measurement], dataset: "xr.Dataset", epoch: Epoch) -> None:
    """Warn of what would read back otherwise than it was simulated."""
    if any(row.tag.aboard for row in measurements) and not _clock_reads_in(epoch, dataset):
        cause = f"tags by the onboard clock are written in {epoch.scale}, which is not the scale that it reads in"
        warn(f"{path}: {cause}; read back, they may be milliseconds off")
    if any(row.tag.ramp_per_s for row in measurements):
        cause = "counts that were simulated under a ramped uplink are written as plain Doppler, without their ramps"
        warn(f"{path}: {cause}; read back, they are off by the ramp's fractional rate times the first orbit's error")


def _clock_reads_in(epoch: Epoch, dataset: "xr.Dataset") -> bool:
    """Whether the results' times, which are the onboard clock's readings, are in the scale of the run's epoch."""
    last_reading = Epoch.parse(dataset.time.values[-1].item(), epoch.scale)
    return abs(float(last_reading - epoch) - dataset.seconds.values[-1].item()) < _SAME_TIME_S


def _stations(row: _Measurement, baselines: list[Baseline]) -> list[str]:
    """Return the names of a channel's stations. The one that tags its data is first."""
    if row.kind == DELTA_DOR:
        wanted = _baseline_key(row.station)
        return next(list(table.stations) for table in baselines if _baseline_key("_".join(table.stations)) == wanted)
    if row.kind in THREE_WAY_KINDS:
        sender = row.channel.removesuffix(f"_{row.station}_{row.kind}")
        return [row.station, sender]
    return [row.station]


def _baseline_key(name: str) -> str:
    """A baseline's table may write its stations in another letter case and spacing than results do."""
    return "".join(name.casefold().split())


def _craft_name(stations: set[str]) -> str:
    taken = {participant_key(name) for name in stations}
    name = "SPACECRAFT"
    while participant_key(name) in taken:
        name += "_1"
    return name


def _participant_lines(stations: list[str], craft: str) -> list[str]:
    first, *others = map(participant_name, stations)
    return [f"PARTICIPANT_{number} = {name}" for number, name in enumerate([first, craft, *others], start=1)]


def _path_lines(row: _Measurement) -> list[str]:
    """Return the metadata that say which way a signal went, and at which end of its way it was tagged."""
    if row.kind == DELTA_DOR:
        return ["MODE = SINGLE_DIFF", "PATH_1 = 2,1", "PATH_2 = 2,3", "TIMETAG_REF = RECEIVE"]
    station_receives = row.tag.sign == RECEIVES
    if row.kind in THREE_WAY_KINDS:
        path = "3,2,1"
    elif row.kind in ONE_WAY_KINDS or row.kind in _ANGLES:
        path = "2,1" if station_receives else "1,2"
    else:
        path = "1,2,1"
    tagged_at_reception = not station_receives if row.tag.aboard else station_receives
    return ["MODE = SEQUENTIAL", f"PATH = {path}", f"TIMETAG_REF = {'RECEIVE' if tagged_at_reception else 'TRANSMIT'}"]


def _written(row: _Measurement, round_trip: bool) -> tuple[str, float, list[str]]:
    """Return a measurement's keyword, its value in the file's unit, and the metadata that say what that value is."""
    if row.kind == DELTA_DOR:
        return "DOR", row.value, []
    if row.kind in _ANGLES:
        axes, number = _ANGLES[row.kind]
        metadata = [f"ANGLE_TYPE = {axes}"]
        if axes == "RADEC":
            metadata.append(f"REFERENCE_FRAME = {'EME2000' if row.tag.equinox else 'ICRF'}")
        return f"ANGLE_{number}", row.value % 360 if number == 1 else row.value, metadata

    keyword = _RADIO[row.kind.removeprefix("one_way_").removeprefix("three_way_")]
    legs = 2 if round_trip and row.kind not in ONE_WAY_KINDS else 1
    value_km = legs * row.value / _METRES_PER_KM
    if row.tag.count_s:
        return keyword, value_km, [f"INTEGRATION_INTERVAL = {row.tag.count_s!r}", "INTEGRATION_REF = START"]
    if keyword == "DOPPLER_INTEGRATED":  # a frequency at an instant; DOPPLER_INSTANTANEOUS is another kind
        return keyword, value_km, [f"INTEGRATION_INTERVAL = {SHORTEST_COUNT_S!r}", "INTEGRATION_REF = MIDDLE"]
    if row.tag.modulus == math.inf:
        return keyword, value_km, ["RANGE_UNITS = km"]
    modulus_km = legs * row.tag.modulus / _METRES_PER_KM
    return keyword, value_km % modulus_km, ["RANGE_UNITS = km", f"RANGE_MODULUS = {modulus_km!r}"]


def _band_lines(channels: list[str], stamps: list[str]) -> list[list[str]]:
    """Return the metadata that tell apart what one channel measures at one time. Results keep no names of bands."""
    taken = Counter[tuple[str, str]]()
    numbers = []
    for key in zip(channels, stamps, strict=True):
        taken[key] += 1
        numbers.append(taken[key])
    has_several = max(numbers, default=0) > 1
    return [[f"RECEIVE_BAND = BAND_{number}"] if has_several else [] for number in numbers]
