"""Errors and sigmas at every sample, which follow the orbit and both sides of each update whatever the grid is."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS, RATE
from odkit.results import headline, orbit_figures
from odkit.results.orbit_figures import Variables
from odkit.results.trajectory import Track


class ErrorCurve(NamedTuple):
    """The size of an error or of its sigma through a flight."""

    seconds: Floats
    values: Floats
    dense: bool  # whether it is known between measurements too


def spread(track: Track, word: str) -> Variables:
    """The track's sigmas at every sample, named with ``word``, which is sigma or rms. With sigma comes its orbit."""
    rtn_variances = orbit_figures.rtn_variances(_about_output_center(track), track.orbit_covariance)
    variables = _at_samples(track, word, np.sqrt(rtn_variances), np.sqrt(track.variance))
    if word == "sigma":
        variables |= _orbits(track)
    return variables


def error(track: Track, truths: Floats) -> Variables:
    """The track's errors at every sample, from the true states (states, samples)."""
    errors = track.state - truths
    rtn_errors = orbit_figures.rtn_errors(_about_output_center(track), errors[track.rows.orbit])
    return _at_samples(track, "error", rtn_errors, errors)


def curve(dataset: xr.Dataset, quantity: str, word: str) -> ErrorCurve:
    """``headline.curve``, as densely as it is stored."""
    name = f"{quantity}_{headline.stored_word(dataset, word)}_{headline.UNITS[quantity]}"
    for prefix, seconds in (("sample_", "sample_seconds"), ("trajectory_", "grid_seconds")):
        if prefix + name in dataset:
            return ErrorCurve(dataset[seconds].values, np.abs(dataset[prefix + name].values), dense=True)
    return ErrorCurve(dataset.seconds.values, headline.curve(dataset, quantity, word), dense=False)


def _about_output_center(track: Track) -> Floats:
    """The orbit that defines the RTN axes."""
    samples = track.mission.samples
    return samples.view.at(samples.seconds).centered(track.output_orbits)


def _at_samples(track: Track, word: str, rtn: Floats, states: Floats) -> Variables:
    """Name the orbit's figures along the RTN axes, and the clock's among those of all the ``states``."""
    layout = track.mission.layout
    variables = orbit_figures.in_rtn("sample", word, rtn)
    del variables[f"position_{word}_km"]  # the track gives that
    for name, state in ((f"clock_bias_{word}_s", BIAS), (f"clock_rate_{word}", RATE)):
        row = layout.row(state)
        if row >= 0:
            variables[name] = "sample", states[row] / layout.states[row].si_per_unit
    return orbit_figures.prefixed("sample_", variables)


def _orbits(track: Track) -> Variables:
    """The orbit at every sample and, if the output has another centre or other axes, the same in those."""
    samples = track.mission.samples
    variables = {"sample_orbit": (("sample", "orbit_row"), track.orbits.T / 1e3)}
    if samples.view.center != track.mission.start.center or samples.view.axes != "icrf":
        shown = samples.view.at(samples.seconds).state(track.output_orbits)
        variables["sample_shown_orbit"] = ("sample", "orbit_row"), shown.T / 1e3
    return variables
