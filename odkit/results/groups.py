"""Figures by channel, by kind of measurement and by station."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from odkit.compiled import Flags
from odkit.measurement.model import MeasurementModel

PRIOR = "prior"  # the budget's source for the first error of the orbit
CLOCK_PRIOR = "clock prior"
GROUPS = {"by_channel": "channel", "by_kind": "measurement_kind", "by_station": "station"}

# When a channel is said not to fit. Stricter values see a smaller misfit, and accuse more sound channels.
_FALSE_ALARM = 1e-3  # the chance that the mean NIS of any sound channel is called too large
_LEAST_NIS = 1.5  # with thousands of measurements a smaller excess is significant, but harmless
_FEWEST_UNUSED = 4  # a short series may lose this many by chance
_MOST_NAMED = 6


def residual_groups(dataset: xr.Dataset) -> dict[str, dict[str, dict[str, Any]]]:
    """The counts and the residuals' statistics of each channel, kind and station."""
    groups: dict[str, dict[str, dict[str, Any]]] = {group: {} for group in GROUPS}
    if "residual" not in dataset:
        return groups
    accepted = dataset.status.values == "accepted"
    for group, coordinate in GROUPS.items():
        labels = dataset[coordinate].values
        for label in dict.fromkeys(labels.tolist()):
            if label:
                groups[group][label] = _residual_figures(dataset, labels == label, accepted)
    return groups


def _residual_figures(dataset: xr.Dataset, members: Flags, accepted: Flags) -> dict[str, Any]:
    """The statistics of one group's accepted residuals. It has a mean and an RMS if all its members have one unit."""
    chosen = members & accepted
    figures: dict[str, Any] = {"measurements": members.sum(), "accepted": chosen.sum()}
    if not chosen.any():
        return figures
    residuals = dataset.residual.values[chosen]
    figures["nis_mean"] = np.mean((residuals / dataset.residual_sigma.values[chosen]) ** 2)
    units = dataset.residual_unit.values[members]
    if (units == units[0]).all():
        figures |= {"unit": units[0], "mean": residuals.mean(), "rms": np.sqrt(np.mean(residuals**2))}
    return figures


def budget_groups(budget: Mapping[str, float], channels: list[MeasurementModel]) -> dict[str, dict[str, float]]:
    """The parts of a budget that come from measurements: their noise by kind, and noise and biases by station."""
    by_kind = defaultdict[str, float](float)
    station_sources = defaultdict[str, set[str]](set)
    for channel in channels:
        noise = f"{channel.name} noise"
        by_kind[channel.kind] += budget.get(noise, 0.0)
        if channel.station:
            station_sources[channel.station].add(noise)
            station_sources[channel.station].update(block.source for block in channel.blocks())
    by_station = {
        station: sum(budget.get(source, 0.0) for source in sorted(sources))
        for station, sources in station_sources.items()
    }
    return {"by_kind": dict(by_kind), "by_station": by_station}


def misfit(dataset: xr.Dataset) -> str:
    """Name the channels, pulsars aside, that do not fit. Many that fit too well can hide them in the mean NIS."""
    channels = dataset.channel.values
    statuses = dataset.status.values
    names = dict.fromkeys(channels[dataset.pulsar.values == ""].tolist())
    found = []
    for name in names:
        members = channels == name
        figures = _residual_figures(dataset, members, statuses == "accepted")
        tested = (members & (statuses != "held")).sum()
        used = figures["accepted"]
        if tested - used > max(_FEWEST_UNUSED, tested / 2):
            found.append(f"{name} (only {used:,} of {tested:,} used)")
        elif used and figures["nis_mean"] > max(chdtri(used, _FALSE_ALARM / len(names)) / used, _LEAST_NIS):
            found.append(f"{name} (mean NIS {figures['nis_mean']:.3g})")
    if not found:
        return ""
    cure = "check their sigmas and biases, their stations' places, and the forces"
    return f"Some measurements do not fit: {', '.join(found[:_MOST_NAMED])}. Do not trust the sigma; {cure}."
