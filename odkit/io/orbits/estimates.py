"""An orbit file as a series of estimates: the rows that it states, each with its covariance if it has one."""

import warnings
from typing import NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import SAME_INSTANT_S, Rows
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.errors import OdkitWarning, collected, collecting, warn
from odkit.io.ccsds.oem_covariance import Covariances, parse_covariances
from odkit.io.orbits.files import format_of, read_orbit, read_orbit_or_state
from odkit.io.text import PathLike, plain, read_text

_NO_COVARIANCES = Covariances(np.zeros(0), np.zeros((0, 6, 6)))


class EstimatedOrbit(NamedTuple):
    """An orbit, and the covariances that its file states."""

    orbit: Trajectory
    covariances: Covariances

    def covariances_at(self, seconds: Floats) -> Floats:
        """The last that is stated at each of some increasing times, or NaN where none is."""
        found = np.full((len(seconds), 6, 6), np.nan)
        stated = self.covariances
        places = np.searchsorted(seconds, stated.seconds - SAME_INSTANT_S).clip(max=len(seconds) - 1)
        is_there = np.abs(seconds[places] - stated.seconds) <= SAME_INSTANT_S
        found[places[is_there]] = stated.matrices[is_there]
        return found


def row_seconds(orbit: Trajectory) -> Floats:
    """The times of an orbit's useable rows, from its epoch. One that is given by polynomials or elements has none."""
    tables = [piece for piece in orbit.pieces if isinstance(piece, Rows)]
    return np.concatenate([np.zeros(0), *(rows.seconds[rows.covers(rows.seconds)] for rows in tables)])


def read_estimates(path: PathLike, wanted: str | None, ephemeris: Ephemeris | None) -> EstimatedOrbit:
    """Read any orbit file. Estimates jump at each update and are never interpolated, so their roughness is no doubt."""
    with collecting(), warnings.catch_warnings(action="ignore", category=OdkitWarning):
        estimates = _read(path, wanted, ephemeris)
        doubts = collected()
    for doubt in doubts:
        if "between rows" not in doubt:
            warn(doubt)
    return estimates


def _read(path: PathLike, wanted: str | None, ephemeris: Ephemeris | None) -> EstimatedOrbit:
    kind = format_of(path)
    if kind != "OPM":
        orbit = read_orbit(path, wanted, (), ephemeris)
        if kind != "OEM":
            return EstimatedOrbit(orbit, _NO_COVARIANCES)
        return EstimatedOrbit(orbit, parse_covariances(plain(read_text(path)), path, orbit, wanted, ephemeris))
    message = read_orbit_or_state(path, wanted, (), ephemeris)
    assert not isinstance(message, Trajectory)
    orbit = Trajectory.from_states(message.epoch, message.center, [0.0], message.state[:, None], str(path))
    if message.covariance is None:
        return EstimatedOrbit(orbit, _NO_COVARIANCES)
    return EstimatedOrbit(orbit, Covariances(np.zeros(1), message.covariance[None]))
