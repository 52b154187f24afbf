"""The figures whose names mean one thing in every summary and in sweeps."""

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.results.datasets import late_rms

UNITS = {"position": "km", "velocity": "km_s", "clock_bias": "s"}
_STATES = {"position": ["x", "y", "z"], "velocity": ["vx", "vy", "vz"], "clock_bias": ["clock_bias"]}
NAMES = tuple(
    f"{when}_{quantity}_{word}_{unit}"
    for quantity, unit in UNITS.items()
    for when in ("final", "late")
    for word in ("rms", "sigma")
)


def stored_word(dataset: xr.Dataset, word: str) -> str:
    """The word under which a dataset holds ``sigma`` or ``rms``. One flight has an ``error`` in place of an RMS."""
    return "error" if word == "rms" and "rms" not in dataset else word


def curve(dataset: xr.Dataset, quantity: str, word: str) -> Floats:
    """The size of the actual error (``rms``) or its ``sigma`` at each row, and NaN where it is unknown."""
    word = stored_word(dataset, word)
    states = _STATES[quantity]
    variables = dataset.variables  # which are far quicker to reach than a dataset's arrays
    names = variables["state"].values.tolist() if word in variables else []
    if states[0] not in names:
        return np.full(len(dataset.seconds), np.nan)
    size = f"{quantity}_{word}_{UNITS[quantity]}"
    if size in variables:
        return variables[size].values
    return np.linalg.norm(variables[word].values[:, [names.index(state) for state in states]], axis=1)


def figures(dataset: xr.Dataset) -> dict[str, float]:
    """The headline figures: ``final`` is at the dataset's last row, and ``late`` the RMS over its second half."""
    found = {}
    for quantity, unit in UNITS.items():
        for word in ("rms", "sigma"):
            values = curve(dataset, quantity, word)
            found[f"final_{quantity}_{word}_{unit}"] = float(values[-1])
            found[f"late_{quantity}_{word}_{unit}"] = late_rms(values)
    return found
