"""The figures whose names mean one thing in every summary and in sweeps."""

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.results.datasets import late_rms

UNITS = {"position": "km", "velocity": "km_s", "clock_bias": "s"}
NAMES = tuple(
    f"{when}_{quantity}_{word}_{unit}"
    for quantity, unit in UNITS.items()
    for when in ("final", "late")
    for word in ("rms", "sigma")
)


def curve(dataset: xr.Dataset, quantity: str, word: str) -> Floats:
    """The size of the actual error (``rms``) or its ``sigma`` at each row, and NaN where it is unknown."""
    name, states = "error" if word == "rms" and "rms" not in dataset else word, dataset.state.values.tolist()
    first = {"position": "x", "velocity": "vx"}.get(quantity, quantity)
    if name not in dataset or first not in states:
        return np.full(len(dataset.seconds), np.nan)
    if (own := f"{quantity}_{name}_{UNITS[quantity]}") in dataset:
        return dataset[own].values
    row = states.index(first)
    return np.linalg.norm(dataset[name].values[:, row : row + (1 if first == quantity else 3)], axis=1)


def figures(dataset: xr.Dataset) -> dict[str, float]:
    """The headline figures: ``final`` is at the dataset's last row, and ``late`` the RMS over its second half."""
    found = {}
    for quantity, unit in UNITS.items():
        for word in ("rms", "sigma"):
            values, name = curve(dataset, quantity, word), f"{quantity}_{word}_{unit}"
            found[f"final_{name}"], found[f"late_{name}"] = float(values[-1]), late_rms(values)
    return found
