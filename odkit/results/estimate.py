"""The orbit at one time, as a navigator or a run's result gives it."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.axes import named_view
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.estimation.ekf import Filter
from odkit.estimation.triangles import factor_of
from odkit.io.timing.toas import parse_reading
from odkit.mission.orbit.start import Start
from odkit.operations.open_flight import OpenFlight
from odkit.platforms.ground import Crust
from odkit.platforms.platform import Frame
from odkit.results import by_name, surface
from odkit.results.instants import is_measured
from odkit.scenario.members import spacecraft_number
from odkit.scenario.schema import Scenario
from odkit.states.layout import Layout
from odkit.tables.units import plain

_STAMP_S = 1e-9  # a time stamp is written to this, and should still find its own measurement


class Estimate(NamedTuple):
    """The orbit at one time, by default about the scenario's centre in ICRF axes.

    ``state`` and ``covariance`` hold every state, in the units of results.
    """

    time: str
    seconds: float
    position_km: Floats
    velocity_km_s: Floats
    position_sigma_km: float
    velocity_sigma_km_s: float
    state: xr.DataArray
    covariance: xr.DataArray

    @property
    def surface(self) -> dict[str, Any] | None:
        """The place of a vehicle on a surface, as in a run's ``summary["surface"]``. None for a spacecraft."""
        return self.state.attrs.get("surface")


def in_seconds(span: object, place: str) -> object:
    """Give a quantity or a timedelta as seconds, and anything else as it is."""
    if isinstance(span, np.timedelta64):
        return span / np.timedelta64(1, "s")
    if not (isinstance(span, datetime.timedelta) or hasattr(span, "unit") or hasattr(span, "sec")):
        return span
    try:
        return plain("span_s", span)
    except InputError as error:
        raise InputError(error.cause, place=place) from None


def seconds_at(time: object, reading: Epoch) -> float:
    """Give seconds from the epoch, of a clock reading, a span of time, or a number that is already that."""
    time = in_seconds(time, "time")
    if isinstance(time, list):
        raise InputError("give one time, not several", place="time")
    if isinstance(time, int | float | np.number | xr.DataArray) and np.asarray(time).dtype.kind in "fi":
        if np.ndim(time) or not np.isfinite(time):
            raise InputError("give one finite number of seconds from the epoch, or a clock reading", place="time")
        return float(time)
    return float(parse_reading(time.item() if isinstance(time, xr.DataArray) else time, reading.scale) - reading)


def _si_per_unit(layout: Layout) -> Floats:
    return np.array([state.si_per_unit for state in layout.states[: layout.carried]])


def estimate_of(ekf: Filter, frame: Frame, seconds: float, center: str | None, axes: str, number: int = 0) -> Estimate:
    """The estimate of a filter's first trial, which stands at ``seconds``, about a centre and in some axes.

    ``number`` is that of the spacecraft whose position and velocity it names.
    """
    layout = ekf.system.layout
    craft = ekf.system.spacecraft[number]
    rows = craft.rows
    view = named_view(center, axes, frame.center, frame.epoch, np.array([seconds]), frame.ephemeris)

    # A view takes the time as its second axis.
    shift = ekf.system.bodies.shift(view.center)
    state = ekf.state
    factor = ekf.reported_factor(seconds)
    for each in ekf.system.spacecraft:
        state = shift.applied(state, each.rows)
        factor = shift.applied(factor, each.rows)
    state = state[: layout.carried, 0].copy()
    factor = factor[: layout.carried, :, 0].copy()
    attributes = {}
    if not craft.orbits:
        spread_km = factor[rows.orbit] / 1e3
        ground = Crust(frame.center, frame.epoch)
        attributes["surface"] = surface.figures_at(ground, seconds, state[rows.position] / 1e3, spread_km @ spread_km.T)
    for each in ekf.system.spacecraft:
        orbit = each.rows.orbit
        state[orbit] = view.state(state[orbit, None])[:, 0]
        factor[orbit] = view.deviation(factor[orbit, None])[:, 0]
    state /= _si_per_unit(layout)
    factor /= _si_per_unit(layout)[:, None]

    names = [carried.name for carried in layout.states[: layout.carried]]
    return Estimate(
        time=(frame.reading + seconds).iso(),
        seconds=seconds,
        position_km=state[rows.position].copy(),
        velocity_km_s=state[rows.velocity].copy(),
        position_sigma_km=float(np.linalg.norm(factor[rows.position])),
        velocity_sigma_km_s=float(np.linalg.norm(factor[rows.velocity])),
        state=xr.DataArray(state, {"state": names}, "state", attrs=attributes),
        covariance=xr.DataArray(factor @ factor.T, {"row": names, "column": names}, ("row", "column")),
    )


class Predictor:
    """Propagates a run's estimates, each from the last measurement before the time asked for, or from the start."""

    def __init__(self, dataset: xr.Dataset, scenario: Scenario) -> None:
        self._dataset = dataset
        self._first_s = float(dataset.sample_seconds[0] if "sample_seconds" in dataset else dataset.seconds[0])
        start = None
        if not (scenario.orbit or scenario.surface):  # a cold start found it
            orbit = 1e3 * by_name.orbit_of(dataset.estimate)[0]
            start = Start(dataset.attrs["center"], self._first_s, orbit, np.zeros((6, 6)), np.zeros((6, 6)))
        self._flight = OpenFlight(scenario, start, states=dataset.state.values.tolist())
        for delta_v in dataset.burn_delta_v_m_s.values if "burn_delta_v_m_s" in dataset else ():
            self._flight.report_burn(delta_v)

    def __call__(self, time: object, center: str | None, axes: str, spacecraft: str | None = None) -> Estimate:
        """The estimate at a time, which is given as for ``seconds_at``."""
        number = spacecraft_number(self._flight.inputs.scenario, spacecraft, "spacecraft")
        frame = self._flight.inputs.frame
        seconds = seconds_at(time, frame.reading)
        if seconds < self._first_s - _STAMP_S:
            raise InputError(f"is before the run's first estimate, at {frame.reading + self._first_s}", place="time")
        since, shown_state, shown_covariance = self._last_before(seconds)
        state, factor = self._for_filter(shown_state, shown_covariance)
        with np.errstate(all="ignore"):
            ahead = self._flight.predicted(state, factor, since, max(seconds, since))
            return estimate_of(ahead, frame, seconds, center, axes, number)

    def _last_before(self, seconds: float) -> tuple[float, Floats, Floats]:
        """The time, the state and the covariance from which to propagate."""
        data = self._dataset
        row = int(np.searchsorted(data.seconds.values, seconds + _STAMP_S, side="right")) - 1
        # The row of an instant follows any burn at its time, which would be flown again from there.
        if row >= 0 and is_measured(data):
            return float(data.seconds[row]), data.estimate.values[row], self._carried_covariance(row)
        return self._first_s, data.first_estimate.values, data.first_covariance.values

    def _carried_covariance(self, row: int) -> Floats:
        """The covariance that the filter carried on from one row, which is the stored one less the orbit's curve."""
        covariance = self._dataset.covariance.values[row].copy()
        curves = [self._dataset.curve_covariance.values[row]] if "curve_covariance" in self._dataset else []
        if "spacecraft_curve_covariance" in self._dataset:
            curves += list(self._dataset.spacecraft_curve_covariance.values[row])
        for craft, curve in zip(self._flight.system.spacecraft, curves, strict=False):
            covariance[craft.rows.orbit, craft.rows.orbit] -= curve
        return covariance

    def _for_filter(self, state: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """A stored estimate as the state and the factor of one trial, in SI, with zeros for the ignored states."""
        layout = self._flight.system.layout
        sizes = _si_per_unit(layout)
        ignored = layout.size - layout.carried
        factor = factor_of(covariance) if np.isfinite(covariance).all() else np.nan * covariance
        whole_state = np.pad(state * sizes, (0, ignored))
        whole_factor = np.pad(factor * sizes[:, None], (0, ignored))
        return whole_state[:, None], whole_factor[:, :, None]
