"""The orbit at one time, as a navigator or a run's result gives it."""

import datetime
from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.axes import named_view
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.estimation.ekf import Filter
from odkit.estimation.factor import factor_of
from odkit.io.timing.toas import parse_reading
from odkit.measurement.model import Frame
from odkit.mission.start import Start
from odkit.operations.onward import Onward
from odkit.results.instants import is_measured
from odkit.scenario.schema import Scenario
from odkit.tables.units import plain


class Estimate(NamedTuple):
    """By default about the scenario's centre in ICRF axes. ``state`` and ``covariance`` are in the units of results."""

    time: str
    seconds: float
    position_km: Floats
    velocity_km_s: Floats
    position_sigma_km: float
    velocity_sigma_km_s: float
    state: xr.DataArray
    covariance: xr.DataArray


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


def estimate_of(ekf: Filter, frame: Frame, seconds: float, center: str | None, axes: str) -> Estimate:
    states = ekf.system.layout.states[: ekf.system.layout.carried]
    names, sizes = [state.name for state in states], np.array([state.si_per_unit for state in states])
    view = named_view(center, axes, frame.center, frame.epoch, np.array([seconds]), frame.ephemeris)
    state = view.state(ekf.state[: len(states), :1])[:, 0] / sizes
    factor = view.deviation(ekf.factor[: len(states), None, :, 0])[:, 0] / sizes[:, None]
    return Estimate(
        (frame.reading + seconds).iso(),
        seconds,
        state[:3].copy(),
        state[3:6].copy(),
        float(np.linalg.norm(factor[:3])),
        float(np.linalg.norm(factor[3:6])),
        xr.DataArray(state, {"state": names}, "state"),
        xr.DataArray(factor @ factor.T, {"row": names, "column": names}, ("row", "column")),
    )


class Predictor:
    """Propagates a run's estimates, each from the last measurement before the time asked for, or from the start."""

    def __init__(self, dataset: xr.Dataset, scenario: Scenario) -> None:
        self._dataset, start = dataset, None
        self._first_s = float(dataset.sample_seconds[0] if "sample_seconds" in dataset else dataset.seconds[0])
        if scenario.orbit is None:
            state = dataset.estimate.values[0, :6] * 1e3
            start = Start(dataset.attrs["center"], self._first_s, state, np.zeros((6, 6)), np.zeros((6, 6)))
        self._onward = Onward(scenario, start, states=dataset.state.values.tolist())

    def __call__(self, time: object, center: str | None, axes: str) -> Estimate:
        data, reading, layout = self._dataset, self._onward.inputs.frame.reading, self._onward.system.layout
        seconds = seconds_at(time, reading)
        if seconds < self._first_s - 1e-9:
            raise InputError(f"is before the run's first estimate, at {reading + self._first_s}", place="time")
        # A stamp is written to a nanosecond, and should find its own measurement.
        row = int(np.searchsorted(data.seconds.values, seconds + 1e-9, side="right")) - 1
        # The row of an instant follows any burn at its time, which would be flown again from there.
        if row >= 0 and is_measured(data):
            now, state, covariance = float(data.seconds[row]), data.estimate.values[row], data.covariance.values[row]
        else:
            now, state, covariance = self._first_s, data.first_estimate.values, data.first_covariance.values
        sizes, ignored = (
            np.array([state.si_per_unit for state in layout.states[: layout.carried]]),
            layout.size - layout.carried,
        )
        factor = factor_of(covariance) if np.isfinite(covariance).all() else np.nan * covariance
        state, factor = np.pad(state * sizes, (0, ignored)), np.pad(factor * sizes[:, None], (0, ignored))
        with np.errstate(all="ignore"):
            ahead = self._onward.predicted(state[:, None], factor[:, :, None], now, max(seconds, now))
            return estimate_of(ahead, self._onward.inputs.frame, seconds, center, axes)
