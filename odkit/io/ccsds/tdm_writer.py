"""Writes the ground tracking of a simulated run as a TDM, in KVN."""

import datetime
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odkit.astro.time import Epoch
from odkit.io.ccsds.tdm_meaning import ANGLE_KINDS, RADIO_KINDS
from odkit.io.ccsds.tdm_names import participant_key, participant_name
from odkit.measurement.radio.tables import DELTA_DOR, SHORTEST_COUNT_S, THREE_WAY_KINDS, Baseline

if TYPE_CHECKING:
    import xarray as xr

_RADIO = {kind: keyword for keyword, kind in RADIO_KINDS.items()}
_ANGLES = {kind: (axes, number) for axes, kinds in ANGLE_KINDS.items() for number, kind in enumerate(kinds, start=1)}


def _form(kind: str, stations: list[str], craft: str, count_s: float) -> tuple[str, float, list[str]]:
    """Return the keyword, its unit's size in those of results, and the metadata."""
    metadata = [f"PARTICIPANT_1 = {participant_name(stations[0])}", f"PARTICIPANT_2 = {craft}"]
    if kind == DELTA_DOR:
        metadata.append(f"PARTICIPANT_3 = {participant_name(stations[1])}")
        return "DOR", 1.0, [*metadata, "MODE = SINGLE_DIFF", "PATH_1 = 2,1", "PATH_2 = 2,3", "TIMETAG_REF = RECEIVE"]
    path = "2,1" if kind in _ANGLES or kind.startswith("one_way") else "1,2,1"
    if kind in THREE_WAY_KINDS:
        metadata.append(f"PARTICIPANT_3 = {participant_name(stations[1])}")
        path = "3,2,1"
    metadata += ["MODE = SEQUENTIAL", f"PATH = {path}", "TIMETAG_REF = RECEIVE"]
    if kind in _ANGLES:
        axes, number = _ANGLES[kind]
        metadata.append(f"ANGLE_TYPE = {axes}")
        if axes == "RADEC":
            metadata.append("REFERENCE_FRAME = ICRF")
        return f"ANGLE_{number}", 1.0, metadata
    keyword = _RADIO[kind.removeprefix("one_way_").removeprefix("three_way_")]
    if count_s:
        metadata += [f"INTEGRATION_INTERVAL = {count_s!r}", "INTEGRATION_REF = START"]
    elif keyword == "DOPPLER_INTEGRATED":  # a frequency at an instant; DOPPLER_INSTANTANEOUS is another kind
        metadata += [f"INTEGRATION_INTERVAL = {SHORTEST_COUNT_S!r}", "INTEGRATION_REF = MIDDLE"]
    else:
        metadata.append("RANGE_UNITS = km")
    return keyword, 1e3, metadata


def _band_lines(channels: list[str], stamps: list[str]) -> list[list[str]]:
    """Return the metadata that tell apart what one channel measures at one time. Results keep no names of bands."""
    taken = Counter[tuple[str, str]]()
    numbers = []
    for key in zip(channels, stamps, strict=True):
        taken[key] += 1
        numbers.append(taken[key])
    has_several = max(numbers, default=0) > 1
    return [[f"RECEIVE_BAND = BAND_{number}"] if has_several else [] for number in numbers]


def _baseline_key(name: str) -> str:
    """A baseline's table may write its stations in another letter case and spacing than results do."""
    return "".join(name.casefold().split())


def write_tdm(path: Path, dataset: "xr.Dataset", baselines: list[Baseline], round_trip: bool) -> None:
    """Write a run's tracking in ASCII, with times in the run's own scale."""
    pairs = {_baseline_key("_".join(row.stations)): row.stations for row in baselines}
    rows = np.flatnonzero(np.isfinite(dataset.tag_s.values * dataset.measured.values))
    epoch = Epoch.parse(dataset.attrs["epoch"])
    channels = dataset.channel.values[rows].tolist()
    stations_of = dict[str, list[str]]()
    labels = (dataset[name].values[rows].tolist() for name in ("station", "measurement_kind"))
    for channel, station, kind in set(zip(channels, *labels, strict=True)):
        if kind == DELTA_DOR:
            stations_of[channel] = list(pairs[_baseline_key(station)])
        elif kind in THREE_WAY_KINDS:
            sender = channel.removesuffix(f"_{station}_{kind}")
            stations_of[channel] = [station, sender]
        else:
            stations_of[channel] = [station]
    names = {name for stations in stations_of.values() for name in stations}
    craft = "SPACECRAFT"
    while participant_key(craft) in map(participant_key, names):
        craft += "_1"
    columns = (dataset[name].values[rows].tolist() for name in ("measurement_kind", "count_s", "measured"))
    stamps = list(epoch.isos(dataset.tag_s.values[rows]))
    bands = _band_lines(channels, stamps)
    forms = dict[tuple[str, float], tuple[str, float, list[str]]]()
    segments: dict[tuple[str, ...], list[str]] = {}
    for stamp, channel, band, kind, count_s, value in zip(stamps, channels, bands, *columns, strict=True):
        if (channel, count_s) not in forms:
            forms[channel, count_s] = _form(kind, stations_of[channel], craft, count_s)
        keyword, size, metadata = forms[channel, count_s]
        if keyword == "ANGLE_1":
            value %= 360
        elif round_trip and (kind in _RADIO or kind in THREE_WAY_KINDS):
            value *= 2
        segments.setdefault((*metadata, *band), []).append(f"{keyword} = {stamp} {value / size:.15e}")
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
