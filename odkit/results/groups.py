"""Figures by channel, by kind of measurement and by station."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from odkit.compiled import Flags
from odkit.measurement.model import MeasurementModel

PRIOR = "prior"  # the budget's source for the first error of the orbit
CLOCK_PRIOR = "clock prior"
GROUPS = {"by_channel": "channel", "by_kind": "measurement_kind", "by_station": "station"}
_CHANCE, _LEAST_NIS, _FEWEST_UNUSED = 1e-3, 1.5, 4


def _members(labels: np.ndarray) -> Iterator[tuple[str, Flags]]:
    return ((label, labels == label) for label in dict.fromkeys(labels.tolist()) if label)


def residual_groups(dataset: xr.Dataset) -> dict[str, dict[str, dict[str, Any]]]:
    """Of the measurements that were used. A group has a mean and an RMS if all its members have one unit."""
    if "residual" not in dataset:
        return {group: {} for group in GROUPS}
    residual, units, used = dataset.residual.values, dataset.residual_unit.values, dataset.status.values == "accepted"
    squares = (residual / dataset.residual_sigma.values) ** 2

    def figures(members: Flags) -> dict[str, Any]:
        chosen = members & used
        found: dict[str, Any] = {"measurements": members.sum(), "accepted": chosen.sum()}
        if chosen.any():
            found["nis_mean"] = squares[chosen].mean()
            if (units[members] == units[members][0]).all():
                rms = np.sqrt(np.mean(residual[chosen] ** 2))
                found |= {"unit": units[members][0], "mean": residual[chosen].mean(), "rms": rms}
        return found

    return {
        group: {label: figures(members) for label, members in _members(dataset[name].values)}
        for group, name in GROUPS.items()
    }


def budget_groups(budget: Mapping[str, float], channels: list[MeasurementModel]) -> dict[str, dict[str, float]]:
    """The parts of a budget that come from measurements: their noise by kind, and noise and biases by station."""
    kinds, stations = dict[str, float](), dict[str, set[str]]()
    for channel in channels:
        kinds[channel.kind] = kinds.get(channel.kind, 0.0) + budget.get(noise := f"{channel.name} noise", 0.0)
        if channel.station:
            stations.setdefault(channel.station, set()).update([noise], (block.source for block in channel.blocks()))
    sums = {name: sum(budget.get(source, 0.0) for source in sorted(sources)) for name, sources in stations.items()}
    return {"by_kind": kinds, "by_station": sums}


def misfit(dataset: xr.Dataset) -> str:
    """Names the channels, pulsars aside, that do not fit. Many that fit too well can hide them in the mean NIS."""
    others, found = set(dataset.channel.values[dataset.pulsar.values == ""].tolist()), []
    for name, figures in residual_groups(dataset)["by_channel"].items() if others else ():
        held = (dataset.channel.values == name) & (dataset.status.values == "held")
        count = figures["measurements"] - held.sum()  # one that was held was never tested
        used = figures["accepted"]
        if name in others and count - used > max(_FEWEST_UNUSED, count / 2):
            found.append(f"{name} (only {used:,} of {count:,} used)")
        elif (
            name in others
            and used
            and figures["nis_mean"] > max(chdtri(used, _CHANCE / len(others)) / used, _LEAST_NIS)
        ):
            found.append(f"{name} (mean NIS {figures['nis_mean']:.3g})")
    cure = "check their sigmas and biases, their stations' places, and the forces"
    return f"Some measurements do not fit: {', '.join(found[:6])}. Do not trust the sigma; {cure}." if found else ""
