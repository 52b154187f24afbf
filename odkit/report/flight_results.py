"""The results of a run, of Monte Carlo and of linear covariance analysis."""

import functools
import importlib.util
import tomllib
from pathlib import Path
from typing import Any

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.errors import InputError, missing_extra
from odkit.report import (
    b_plane_plots,
    budget,
    flight_plots,
    flight_rows,
    formation,
    guidance_plots,
    limits,
    path_plots,
    run_plots,
    study_plots,
    surface,
    time_use,
    whiteness_plots,
)
from odkit.report.result import Charts, Result
from odkit.report.run_files import write_run_files
from odkit.results.by_name import orbit_of
from odkit.results.datasets import stated_body
from odkit.results.estimate import Estimate, Predictor


def _accuracy_charts(result: Result) -> Charts:
    """The first spacecraft's error beside its sigma, and then the others'."""
    charts = Charts(accuracy=flight_plots.accuracy)
    if formation.has_chart(result.dataset):
        charts["formation"] = formation.chart
    return charts


def _shared_charts(result: Result) -> Charts:
    """The charts that any flight has, if its scenario gives rise to them."""
    charts = Charts()
    if "detector_time_s" in result.summary:
        charts["detector"] = time_use.chart
    if b_plane_plots.approaches(result.summary):
        charts["b-plane"] = b_plane_plots.b_plane
    charts |= guidance_plots.charts(result.summary)
    if flight_plots.has_requirements(result.dataset):
        charts["requirements"] = flight_plots.requirements
    if path_plots.has_trajectory(result.dataset):
        charts["trajectory"] = path_plots.trajectory
        charts["distance"] = path_plots.distance
    return charts


class RunResult(Result, kind="run"):
    """One flight: the estimate, its covariance and the residual at every measurement.

    These variables have a row for each ``measurement``:

    - ``estimate``, ``sigma`` and ``covariance``, and ``position_sigma_km`` and ``rtn_sigma_km``.
    - ``truth``, ``error``, ``position_error_km``, ``rtn_error_km`` and ``nees``, if there is a truth.
    - ``elements`` and ``elements_sigma``, which are osculating, with linear sigmas. An angle that the orbit leaves
      undefined has a sigma of up to 180°.
    - ``curve_covariance``, the part of the covariance that is due to the orbit's curve.
    - ``channel``, ``measurement_kind``, ``pulsar`` and ``station``, which say what was measured, and its ``status``.
    - ``residual``, its predicted ``residual_sigma`` and the stated ``measurement_sigma``, in ``residual_unit``. For
      TOAs these are also ``residual_s``, ``residual_sigma_s`` and ``toa_sigma_s``.
    - ``normalised_residual``, which has its ``autocorrelation`` by ``series`` and ``lag``.
    - ``measured``, for all but TOAs. Tracking also has its ground time ``tag_s``, ``count_s`` and ``tdm_row``.
    - ``smoothed_estimate``, ``smoothed_sigma`` and so on, with ``filter.smooth``.

    In a batch fit, ``estimate`` is the fitted orbit, and the residuals are those after the fit.

    ``trajectory_estimate``, ``trajectory_sigma``, ``trajectory_covariance``, ``trajectory_position_sigma_km`` and so on
    lie on the ``grid`` of ``[output]``, at ``grid_seconds`` and ``grid_time``. ``sample_orbit``, ``sample_covariance``,
    ``sample_position_sigma_km``, ``sample_rtn_error_km``, ``sample_clock_bias_sigma_s`` and so on add both sides of
    every update. If ``[output]`` names another centre or other axes, ``sample_output_orbit`` and
    ``sample_output_covariance`` are about that centre, and ``sample_shown_orbit`` is in that frame. The simulated files
    are written from ``toa_row``, ``toa_span`` and ``true_path``.

    Beside the keys that all studies share, the summary has these:

    - ``position_km``, ``velocity_km_s``, ``clock_bias_s`` and ``elements``: the last estimate. ``elements_frame`` names
      the frame of the elements.
    - ``measurements``, ``nis_mean``, ``nis_bounds``, ``diverged``, and for a batch fit ``converged``.
    - ``residuals``: counts, mean NIS, mean and RMS, ``by_channel``, ``by_kind`` and ``by_station``.
    - ``whiteness``, ``decisions`` and ``noise``: the test of the residuals, and what fault recovery found.
    """

    def at(self, time: Any, center: str | None = None, axes: str = "icrf", spacecraft: str | None = None) -> Estimate:
        """The orbit at any time from the start on, propagated from the last measurement before it, or the start.

        Args:
            time: seconds from the epoch, as a number, a quantity or a timedelta; or a clock reading as text, an
                ``Epoch`` or an astropy ``Time``.
            center, axes: another origin and other axes, named as in ``[output]``.
            spacecraft: the name of a ``[[spacecraft]]``. By default the first.

        Returns:
            What ``Navigator.predict`` does. It needs the files that the scenario names, such as a gravity field.

        >>> import odkit
        >>> result = odkit.run("benchmark-leo")
        >>> result.at("2026-01-02T06:00:00").position_sigma_km > result.at(86_400).position_sigma_km
        True
        """
        return self._predictor(time, center, axes, spacecraft)

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.dataset, self.scenario)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_predictor"}

    def orbit(self, measurement: int = -1) -> Any:
        """The estimate after a measurement, for use in boinor, hapsira or poliastro.

        Args:
            measurement: its index; by default the last.

        Returns:
            An ``Orbit`` of the first of those packages that is installed, with astropy's units.

        >>> import odkit
        >>> round(float(odkit.run("benchmark-leo").orbit().a.to_value("km")), -2)
        6800.0
        """
        from astropy import time, units

        if "surface" in self.summary:
            raise InputError('a vehicle on a [surface] has no orbit; use summary["surface"], or at', place="orbit")
        package = next((name for name in ("boinor", "hapsira", "poliastro") if importlib.util.find_spec(name)), None)
        if package is None:
            raise missing_extra("an Orbit", "orbits")
        bodies = importlib.import_module(f"{package}.bodies")
        center = self.dataset.attrs["center"]
        if center in BODIES:
            body = getattr(bodies, center.capitalize())
        else:
            size = stated_body(self.dataset, center)
            body = bodies.Body(None, size.gm * units.m**3 / units.s**2, center.capitalize(), R=size.radius * units.m)
        epoch = (Epoch.parse(self.dataset.attrs["epoch"]) + float(self.seconds[measurement])).to("TDB")
        when = time.Time(*epoch.julian_date(), format="jd", scale="tdb")
        orbit = orbit_of(self.estimate)[measurement]
        orbit_class = importlib.import_module(f"{package}.twobody").Orbit
        return orbit_class.from_vectors(body, orbit[:3] * units.km, orbit[3:] * units.km / units.s, when)

    def _subtitle(self) -> str:
        if self.summary["simulated"]:
            return f"a simulated run (seed {self.summary['seed']}, trial {self.summary['trial']})"
        if self.summary["measurements"] and tomllib.loads(self._scenario_text())["measurements"].get("simulated"):
            return "a run on simulated measurements from files"
        return "a run on measurements from files" if self.summary["measurements"] else "a propagation"

    def _charts(self) -> Charts:
        charts = Charts(position=run_plots.position)
        if "rtn_velocity_sigma_km_s" in self.dataset:
            charts["velocity"] = run_plots.velocity
        if "clock_bias" in self.dataset.state.values:
            charts["clock"] = run_plots.clock
        charts |= _accuracy_charts(self)
        if self.summary["measurements"]:
            charts["residuals"] = run_plots.residuals
            charts |= whiteness_plots.charts(self.summary)
            charts["timeline"] = flight_plots.timeline
        return surface.charts(charts | _shared_charts(self), self.summary)

    def _absent_charts(self) -> dict[str, str]:
        return whiteness_plots.absent_charts(self.summary)

    def _limit(self) -> str:
        return limits.of_flights(self.dataset, self.summary)

    def _rows(self) -> list[tuple[str, str]]:
        own = flight_rows.of_run(self.dataset, self.summary)
        return surface.rows(own, self.summary) + whiteness_plots.rows(self.summary)

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_run_files(folder, self)


class MonteCarloResult(Result, kind="montecarlo"):
    """Statistics of many simulated flights, and the outcome of each.

    These variables follow the flight, at up to 1,000 of its measurements:

    - ``rms``, ``position_rms_km``, ``rtn_rms_km`` and ``mean_error``: the actual error.
    - ``position_percentile_km``: its percentiles, which come from a histogram and are good to about 4%.
    - ``sigma``, ``position_sigma_km`` and ``rtn_sigma_km``: the filter's own prediction.
    - ``nees`` and ``nis``, with ``nees_bounds`` and ``nis_bounds``.

    Each ``trial`` has ``final_error``, ``final_position_error_km``, ``final_nees``, ``converged_s``, ``diverged`` and
    ``findings``, and with ``keep_histories`` also ``error_history`` and ``sigma_history``. A trial has diverged if its
    filter found itself lost, or if it ends over ten sigma from its truth. It stays in the statistics.

    ``trajectory_rms``, ``trajectory_position_sigma_km`` and so on exist only if the scenario has an ``[output]`` table,
    even an empty one, since stopping every trial on that grid takes time.

    In the summary, ``position_rms_km``, ``position_sigma_km`` and ``nees_mean`` are those after the last measurement.
    """

    def _subtitle(self) -> str:
        return f"{self.summary['trials']:,} simulated trials (seed {self.summary['seed']})"

    def _charts(self) -> Charts:
        own = {"rtn": study_plots.rtn, "consistency": study_plots.consistency, "trials": study_plots.trials}
        return surface.charts({**_accuracy_charts(self), **own, **_shared_charts(self)}, self.summary)

    def _limit(self) -> str:
        return limits.of_flights(self.dataset, self.summary)

    def _rows(self) -> list[tuple[str, str]]:
        return surface.rows(flight_rows.of_trials(self.summary), self.summary)


class LincovResult(Result, kind="lincov"):
    """The filter's own covariance, its true error, and that error's budget.

    These variables have a row for each measurement:

    - ``sigma``, ``covariance``, ``position_sigma_km`` and ``rtn_sigma_km``: what the filter promises.
    - ``rms``, ``true_covariance``, ``position_rms_km`` and ``rtn_rms_km``: what it delivers.
    - ``budget`` and ``position_budget_km2``: the true variance by ``source``, which sums to the total.

    ``trajectory_rms``, ``trajectory_position_sigma_km`` and so on lie on the grid of ``[output]``.

    The sources are the orbit's ``prior``, the ``clock prior``, each channel's noise, process noise, clock noise,
    manoeuvres, forces that the filter lacks, ``the orbit's curve``, and each named error, such as ``B1821-24
    direction``, ``B1821-24 proper motion``, ``B1821-24 parallax``, ``mars ephemeris`` or ``mars GM``. The summary's
    ``position_budget_km2`` is the last row, and its ``measurement_budget_km2`` sums the measurements' part by kind and
    by station.
    """

    _method = "linear covariance analysis of a simulated flight"

    def _charts(self) -> Charts:
        charts = _accuracy_charts(self) | Charts(rtn=study_plots.rtn, budget=budget.chart)
        if self.summary["measurements"]:
            charts["timeline"] = flight_plots.timeline
        return surface.charts(charts | _shared_charts(self), self.summary)

    def _limit(self) -> str:
        return limits.of_lincov(self.dataset, self.summary)

    def _after(self, name: str) -> str:
        return budget.tables(self.dataset) if name == "budget" else ""

    def _rows(self) -> list[tuple[str, str]]:
        return surface.rows(flight_rows.of_lincov(self.dataset, self.summary), self.summary)
