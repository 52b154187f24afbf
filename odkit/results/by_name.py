"""Finds the orbit among a dataset's states by their names, wherever it stands."""

from collections.abc import Iterable

import xarray as xr

from odkit.compiled import Floats
from odkit.platforms.platform import OrbitRows
from odkit.platforms.spacecraft import ORBIT

ORBIT_NAMES = [state.name for state in ORBIT.states]


def orbit_rows(names: Iterable[str]) -> OrbitRows:
    """Where the first spacecraft's orbit stands among states with these names."""
    return OrbitRows(list(names).index(ORBIT_NAMES[0]))


def orbit_of(states: xr.DataArray) -> Floats:
    """The orbit (..., 6) within a variable whose last dimension is ``state``."""
    return states.sel(state=ORBIT_NAMES).values


def orbit_covariance_of(dataset: xr.Dataset, name: str) -> Floats:
    """The orbit's part (..., 6, 6) of the covariance with this name."""
    orbit = orbit_rows(dataset.state.values).orbit
    return dataset[name].values[..., orbit, orbit]
