"""The orbit between measurements: gathered from output steps, and given on the grid.

The *samples* are all the times at which a flight looks ahead. The *grid* is those of them that the output asks for.
"""

import functools
from typing import Any

import numpy as np

from odkit.astro.axes import View
from odkit.compiled import Floats
from odkit.estimation import curved
from odkit.estimation.steps import Output
from odkit.estimation.system import Forecast
from odkit.mission.mapping import SampledFlight, sampled
from odkit.mission.mission import Mission
from odkit.platforms.body_errors import AboutBody
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results import datasets, orbit_figures
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.orbit_figures import Variables

ORBIT_COORDINATES = {"orbit_row": ORBIT_NAMES, "orbit_column": ORBIT_NAMES}


class Track:
    """One trial's forecasts at every sample, which is the last axis. Read it only once it is whole."""

    def __init__(self, mission: Mission) -> None:
        samples = mission.samples
        count = len(samples.seconds)
        self.mission = mission
        self.rows = mission.orbit_rows
        self.state = np.full((mission.layout.size, count), np.nan)
        self._carried_variance = np.full((mission.layout.size, count), np.nan)
        self._bodies = mission.system.bodies
        joint_size = len(self._bodies.joint_rows(self.rows))
        self._carried_joint = np.full((joint_size, joint_size, count), np.nan)
        self._shift = self._bodies.shift(samples.view.center)  # to the true centre of the output
        self.others = [Track(other) for other in mission.others]  # of a formation's other spacecraft
        self._grid = samples.on_grid
        self._grid_view = samples.view.at(samples.seconds[samples.on_grid])

    def add(self, step: Output, forecast: Forecast) -> None:
        """Keep the first trial's forecast at the samples of one output step."""
        for number, track in enumerate(self._each):
            track._keep(step, forecast, number)

    def _keep(self, step: Output, forecast: Forecast, number: int) -> None:
        self.state[:, step.rows] = forecast.state[..., 0].T
        self._carried_variance[:, step.rows] = forecast.variance[..., 0].T
        self._carried_joint[:, :, step.rows] = forecast.joint(number)[..., 0].transpose(1, 2, 0)

    @property
    def _carried_covariance(self) -> Floats:
        return self._carried_joint[:ORBIT_SIZE, :ORBIT_SIZE]

    @functools.cached_property
    def _seen_from_output_center(self) -> AboutBody:
        return self._bodies.about(self.mission.samples.view.center, self.rows, self.state, self._carried_joint)

    @property
    def output_orbits(self) -> Floats:
        """The orbit (6, samples) that the output's view takes, which allows for the offset of its centre."""
        return self._shift.applied(self.state, self.rows)[self.rows.orbit]

    @property
    def output_covariance(self) -> Floats:
        """The covariance (6, 6, samples) of ``output_orbits``, with its curve."""
        return self._seen_from_output_center.orbit_covariance + self._curve if self._shift else self.orbit_covariance

    @functools.cached_property
    def _curve(self) -> Floats:
        system = self.mission.system
        seconds = self.mission.samples.seconds
        return curved.added_to_joint(system, seconds, self.state, self._carried_joint)

    @functools.cached_property
    def orbit_covariance(self) -> Floats:
        """The orbit's covariance (6, 6, samples), with its curve."""
        return self._carried_covariance + self._curve

    @functools.cached_property
    def variance(self) -> Floats:
        """The variance (states, samples) of every state, with the orbit's curve."""
        variance = self._carried_variance.copy()
        variance[self.rows.orbit] += np.einsum("iit->it", self._curve)
        return variance

    @property
    def orbits(self) -> Floats:
        """The orbit (6, samples)."""
        return self.state[self.rows.orbit]

    @property
    def position_km(self) -> Floats:
        """The root sum square of the position's sigmas, at each sample."""
        return np.sqrt(self.variance[self.rows.position].sum(axis=0)) / 1e3

    @property
    def peak_km(self) -> float:
        """The largest ``position_km`` over the second half of the flight."""
        samples = self.mission.samples
        return float(self.position_km[samples.seconds >= samples.halfway].max())

    @functools.cached_property
    def sampled(self) -> SampledFlight:
        """Its orbit with its events."""
        samples = self.mission.samples
        around = samples.around()
        shifts = {body: self._bodies.shift(body) for body in around.bodies}
        around = around._replace(shifts={body: shift.of(self.state) for body, shift in shifts.items() if shift})
        return sampled(self.mission.scenario, around, samples.seconds, self.orbits, samples.interpolates)

    def estimate(self) -> Variables:
        """Its states on the grid. About another body, also the orbit at every sample, still in ICRF axes."""
        samples = self.mission.samples
        shown_orbits = [self._grid_view.state(track.output_orbits[:, self._grid]) for track in self._each]
        variables: Variables = {"trajectory_estimate": self._on_grid(self.state, shown_orbits)}
        if samples.view.center != self.mission.start.center:
            about_center = samples.view.at(samples.seconds).centered(self.output_orbits)
            variables["sample_output_orbit"] = ("sample", "orbit_row"), about_center.T / 1e3
        if self._shift:
            variables["sample_output_covariance"] = ("sample", *ORBIT_COORDINATES), self.output_covariance.T / 1e6
        return variables

    def error(self, truths: Floats) -> Variables:
        """Its errors on the grid, and the position's at every sample."""
        errors = self.state - truths
        of_orbits = [self._shift.applied(errors, track.rows)[track.rows.orbit][:, self._grid] for track in self._each]
        rtn_errors = orbit_figures.rtn_errors(self._centered_on_grid(), of_orbits[0])
        on_grid = orbit_figures.in_rtn("grid", "error", rtn_errors)
        shown_errors = [self._grid_view.deviation(of_orbit) for of_orbit in of_orbits]
        on_grid["error"] = self._on_grid(errors, shown_errors)
        distances_km = np.linalg.norm(errors[self.rows.position], axis=0) / 1e3
        return orbit_figures.prefixed("trajectory_", on_grid) | {"sample_position_error_km": ("sample", distances_km)}

    def spread(self, word: str) -> Variables:
        """Its sigmas on the grid, named with ``word``, and the position's at every sample."""
        covariance = self.output_covariance[:, :, self._grid]
        rtn_variances = orbit_figures.rtn_variances(self._centered_on_grid(), covariance)
        on_grid = {word: self._on_grid(np.sqrt(self.variance), [track._shown_sigmas() for track in self._each])}
        on_grid |= orbit_figures.in_rtn("grid", word, np.sqrt(rtn_variances))
        at_samples = {f"sample_position_{word}_km": ("sample", self.position_km)}
        return orbit_figures.prefixed("trajectory_", on_grid) | at_samples

    def orbit(self) -> Variables:
        """Its orbit's covariance and elements on the grid."""
        covariance = self.output_covariance[:, :, self._grid]
        on_grid = {"covariance": (("grid", *ORBIT_COORDINATES), self._grid_view.covariance(covariance).T / 1e6)}
        carried = self._carried_joint[:, :, self._grid]  # elements follow the curve themselves
        on_grid |= _elements(self.mission, "grid", self._grid_view, self.state[:, self._grid], carried)
        return orbit_figures.prefixed("trajectory_", on_grid)

    @property
    def _each(self) -> list["Track"]:
        return [self, *self.others]

    def _shown_sigmas(self) -> Floats:
        """The orbit's sigmas on the grid, in the output's axes."""
        covariance = self.output_covariance[:, :, self._grid]
        return np.sqrt(self._grid_view.variance(np.einsum("iit->it", covariance), covariance))

    def _centered_on_grid(self) -> Floats:
        """The orbit that defines the RTN axes, which is about the output's centre."""
        return self._grid_view.centered(self.output_orbits[:, self._grid])

    def _on_grid(self, values: Floats, of_orbits: list[Floats]) -> tuple[tuple[str, str], Floats]:
        """The grid's part of ``values`` (states, samples) as a variable, with ``of_orbits`` in the orbits' rows."""
        shown = values[:, self._grid].copy()
        for track, of_orbit in zip(self._each, of_orbits, strict=True):
            shown[track.rows.orbit] = of_orbit
        return ("grid", "state"), datasets.shown_states(self.mission, shown)


def _elements(mission: Mission, dimension: str, view: View, states: Floats, joint: Floats) -> Variables:
    """The elements of states (states, times) about the output's true centre, from their joint covariances."""
    bodies = mission.system.bodies
    if not bodies:
        return orbit_figures.elements(dimension, view, states[mission.orbit_rows.orbit], joint)
    return orbit_figures.elements_about(dimension, view, bodies.about(view.center, mission.orbit_rows, states, joint))


def row_elements(mission: Mission, states: Floats, factors: Floats) -> Variables:
    """The elements at each row of the results. They follow the curve themselves, so they take the carried factors."""
    rows = factors[mission.system.bodies.joint_rows(mission.orbit_rows)]
    view = mission.samples.view.at(mission.row_seconds)
    return _elements(mission, "measurement", view, states, np.einsum("ikt,jkt->ijt", rows, rows))


def orbit_covariances(mission: Mission, factors: Floats) -> Floats:
    """The orbit's covariances (6, 6, times) in SI, from the factors (states, any, times) of the whole state."""
    rows = factors[mission.orbit_rows.orbit]
    return np.einsum("ikt,jkt->ijt", rows, rows)


def grid_coordinates(mission: Mission) -> dict[str, Any]:
    seconds = mission.samples.seconds[mission.samples.on_grid]
    return {"grid_seconds": ("grid", seconds), "grid_time": ("grid", mission.frame.reading.isos(seconds))}


def coordinates(mission: Mission) -> dict[str, Any]:
    """The coordinates of the grid, the samples, an orbit and its elements."""
    samples = {
        "sample_seconds": ("sample", mission.samples.seconds),
        "sample_segment": ("sample", mission.samples.segment),
    }
    return grid_coordinates(mission) | samples | ORBIT_COORDINATES | orbit_figures.ELEMENT_COORDINATES
