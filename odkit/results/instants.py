"""The rows of a dataset: one after each measurement or, in a flight with none, one at each of some even instants."""

from typing import Any

import xarray as xr

from odkit.compiled import Integers
from odkit.mission.mission import Mission
from odkit.results import datasets


def coordinates(mission: Mission, rows: Integers | None = None) -> dict[str, Any]:
    """The coordinates of the states, and of the given rows or else of all."""
    if mission.plan:
        return datasets.coordinates(mission, rows)
    seconds = mission.row_seconds if rows is None else mission.row_seconds[rows]
    times = {"seconds": ("measurement", seconds), "time": ("measurement", mission.frame.reading.isos(seconds))}
    return times | datasets.state_coordinates(mission)


def with_rows_named(mission: Mission, dataset: xr.Dataset) -> xr.Dataset:
    """Studies build their rows along ``measurement``. This names it ``instant`` where nothing was measured."""
    return dataset if mission.plan else dataset.rename_dims(measurement="instant")


def is_measured(dataset: xr.Dataset) -> bool:
    """Whether a finished dataset is of a flight with measurements."""
    return "instant" not in dataset.dims
