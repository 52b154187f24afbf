"""The results of a run, of Monte Carlo and of linear covariance analysis."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import missing_extra, warn
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.ccsds.tdm_writer import write_tdm
from odkit.io.orbits.frames import GIANTS
from odkit.io.stored.results import write_estimates, write_trajectory
from odkit.mission.bodies import ephemeris_of
from odkit.report import b_plane_plots, budget, flight_plots, limits, run_plots, study_plots
from odkit.report.event_rows import event_rows
from odkit.report.figures import amount, duration, number, with_sigma
from odkit.report.result import Charts, Result
from odkit.results.concerns import body_name
from odkit.results.estimate import Estimate, Predictor
from odkit.results.instants import is_measured


def _timeline_chart(result: Result) -> Charts:
    return {"timeline": flight_plots.timeline} if result.summary["measurements"] else {}


def _last_state_rows(summary: dict[str, Any], center: str) -> list[tuple[str, str]]:
    """Where a propagation ends, which is its main answer."""
    if None in summary["position_km"]:
        return []
    position = ", ".join(f"{part:.3f}" for part in summary["position_km"])
    velocity = ", ".join(f"{part:.6f}" for part in summary["velocity_km_s"])
    return [("position then", f"{position} km from {body_name(center)}, ICRF"), ("velocity then", f"{velocity} km/s")]


def _shared_charts(result: Result) -> Charts:
    data, charts = result.dataset, Charts()
    if b_plane_plots.approaches(result.summary):
        charts["b-plane"] = b_plane_plots.b_plane
    if flight_plots.has_requirements(data):
        charts["requirements"] = flight_plots.requirements
    if flight_plots.has_trajectory(data):
        charts |= {"trajectory": flight_plots.trajectory, "distance": flight_plots.distance}
    return charts


class RunResult(Result, kind="run"):
    """One flight: the estimate, its covariance and the residual at every measurement."""

    def at(self, time: Any, center: str | None = None, axes: str = "icrf") -> Estimate:
        """The orbit at any time from the start on, propagated from the last measurement before it, or the start.

        Args:
            time: seconds from the epoch, as a number, a quantity or a timedelta; or a clock reading as text, an
                ``Epoch`` or an astropy ``Time``.
            center, axes: another origin and other axes, named as in ``[output]``.

        Returns:
            What ``Navigator.predict`` does. It needs the files that the scenario names, such as a gravity field.

        >>> import odkit
        >>> result = odkit.run("benchmark-leo")
        >>> result.at("2026-01-02T06:00:00").position_sigma_km > result.at(86_400).position_sigma_km
        True
        """
        return self._predictor(time, center, axes)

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
        import importlib.util

        from astropy import time, units

        package = next((name for name in ("boinor", "hapsira", "poliastro") if importlib.util.find_spec(name)), None)
        if package is None:
            raise missing_extra("an Orbit", "orbits")
        body = getattr(importlib.import_module(f"{package}.bodies"), self.dataset.attrs["center"].capitalize())
        epoch = (Epoch.parse(self.dataset.attrs["epoch"]) + float(self.seconds[measurement])).to("TDB")
        state, when = self.estimate.values[measurement], time.Time(*epoch.julian_date(), format="jd", scale="tdb")
        orbit_class = importlib.import_module(f"{package}.twobody").Orbit
        return orbit_class.from_vectors(body, state[:3] * units.km, state[3:6] * units.km / units.s, when)

    def _subtitle(self) -> str:
        if self.summary["simulated"]:
            return f"a simulated run (seed {self.summary['seed']}, trial {self.summary['trial']})"
        return "a run on measurements from files" if self.summary["measurements"] else "a propagation"

    def _charts(self) -> Charts:
        return {
            "position": run_plots.position,
            **({"velocity": run_plots.velocity} if "rtn_velocity_sigma_km_s" in self.dataset else {}),
            **({"clock": run_plots.clock} if "clock_bias" in self.dataset.state.values else {}),
            "accuracy": flight_plots.accuracy,
            **({"residuals": run_plots.residuals} if self.summary["measurements"] else {}),
            **_timeline_chart(self),
            **_shared_charts(self),
        }

    def _limit(self) -> str:
        return limits.of_flights(self.dataset, self.summary)

    def _rows(self) -> list[tuple[str, str]]:
        summary = self.summary
        counts = [
            f"{summary[key]:,} {key.replace('_', ' ')}"
            for key in ("searched", "accepted", "rejected", "held", "weak", "set_aside")
            if summary[key]
        ]
        rows = [
            ("measurements", ", ".join(counts) or "none"),
            ("last epoch", summary["time"][:19]),
            ("position sigma", f"{number(summary['position_sigma_km'], 'km')} RSS"),
        ]
        if not summary["measurements"]:
            rows[2:2] = _last_state_rows(summary, self.dataset.attrs["center"])
        if "peak_position_sigma_km" in summary:
            rows.append(
                (
                    "at its peak",
                    f"{number(summary['peak_position_sigma_km'], 'km')} in the second half",
                )
            )
            rows.append(("velocity sigma", f"{number(summary['velocity_sigma_km_s'], 'm/s', 1e3)} RSS"))
        if "converged" in summary:
            rows.append(
                (
                    "batch fit",
                    f"{'not ' * (not summary['converged'])}converged after {summary['iterations']} iteration(s)",
                )
            )
        if fix := summary.get("coldstart"):
            rows.insert(
                0, ("cold start", f"{fix['explanation'][:-1]}, to {number(fix['position_sigma_km'], 'km')} RSS")
            )
        if "position_rms_km" in summary:
            late = f"{number(summary['position_rms_km'], 'km')} RMS over the second half"
            rows.append(("position error", f"{number(summary['position_error_km'], 'km')}; {late}"))
        if "velocity_error_km_s" in summary:
            late = f"{number(summary['late_velocity_rms_km_s'], 'm/s', 1e3)} RMS over the second half"
            rows.append(("velocity error", f"{number(summary['velocity_error_km_s'], 'm/s', 1e3)}; {late}"))
        if "clock_bias" in self.dataset.state.values:
            rows.append(("clock bias", with_sigma(summary["clock_bias_s"], summary["clock_bias_sigma_s"], "µs", 1e6)))
        if (groups := summary.get("residuals")) and groups["by_station"]:
            for name, found in [*groups["by_kind"].items(), *groups["by_station"].items()][:30]:
                nis = f", mean NIS {found['nis_mean']:.2f}" if found["accepted"] else ""
                rms = f", {number(found['rms'], found['unit'])} RMS" if "rms" in found else ""
                rows.append((name, f"{found['accepted']:,} of {found['measurements']:,} used{rms}{nis}"))
        for decision in summary["decisions"][:20]:
            finding = decision["finding"] + (f": {decision['pulsar']}" if decision["pulsar"] else "")
            since = f", from about {duration(decision['since_s'])}" * (decision["since_s"] < decision["at_s"])
            rows.append((f"at {duration(decision['at_s'])}", finding + since))
        if (more := len(summary["decisions"]) - 20) > 0:
            rows.append(("later findings", f"{more:,} more, in summary.json"))
        return rows + event_rows(summary)

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        data = self.dataset
        write_estimates(folder / "estimates.csv", data)
        if self.summary["simulated"] and "tag_s" in data:
            write_tdm(folder / "simulated.tdm", data, self.scenario.baseline, self.scenario.tracking.round_trip)
        if fix := self.summary.get("coldstart"):
            (folder / "fix.json").write_text(json.dumps(fix, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
        states, covariances = 1e3 * data.estimate.values[:, :6], 1e6 * data.covariance.values[:, :6, :6]
        finite = np.isfinite(states).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
        if finite.any():
            arguments = data.seconds.values[finite], states[finite].T, covariances[finite].T
            write_oem(
                folder / "estimate.oem",
                self.summary["name"],
                data.attrs["center"],
                Epoch.parse(data.attrs["epoch"]),
                *arguments,
                ephemeris=self._ephemeris_about(data.attrs["center"]),
            )
        if "grid" in data.dims:
            self._write_trajectory(folder)

    def _ephemeris_about(self, center: str) -> Ephemeris | None:
        """What tells a giant planet from its barycentre. About any other body, saving needs no file of the scenario."""
        return ephemeris_of(self.scenario) if center in GIANTS else None

    def _write_trajectory(self, folder: Path) -> None:
        data, attributes = self.dataset, self.dataset.attrs
        center = attributes.get("output_center", attributes["center"])
        frame = self.summary["name"], center, Epoch.parse(attributes["epoch"])
        write_trajectory(folder / "trajectory.csv", data)
        table = self.scenario.output
        kept = data.sample_seconds.values <= (np.inf if table is None or table.until_s is None else table.until_s)
        seconds = data.sample_seconds.values[kept]
        orbits = data.get("sample_output_orbit", data.sample_orbit).values[kept]
        covariances = data.sample_covariance.values[kept]
        segments = data.sample_segment.values[kept]
        if before := _before_first_impulse(data):
            orbit, covariance = before
            origin = orbits[0] - data.sample_orbit.values[0]
            seconds = np.append(seconds[0], seconds)
            orbits = np.vstack([orbit + origin, orbits])
            covariances = np.concatenate([covariance[None], covariances])
            segments = np.append(segments[0] - 1, segments)
        write_oem(
            folder / "trajectory.oem",
            *frame,
            seconds,
            1e3 * orbits.T,
            1e6 * covariances.T,
            segments,
            ephemeris=self._ephemeris_about(center),
        )
        if not data.attrs["interpolates"]:
            warn("on so long a flight the rows of trajectory.oem are too far apart to interpolate; set output.step_s")


def _before_first_impulse(data: xr.Dataset) -> tuple[Floats, Floats] | None:
    """The orbit and its covariance before an impulse at the very start, which the first sample already holds."""
    at_start = np.flatnonzero(data.seconds.values <= data.sample_seconds.values[0])
    updates = at_start.size if is_measured(data) else 0
    if data.sample_segment.values[0] <= updates:  # each update and each impulse opens a segment
        return None
    if updates:
        return data.estimate.values[at_start[-1], :6], data.covariance.values[at_start[-1], :6, :6]
    return data.first_estimate.values[:6], data.first_covariance.values[:6, :6]


def _accuracy_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def pair(actual: str, predicted: str, unit: str, scale: float = 1.0) -> str:
        return f"{number(summary[actual], unit, scale)} RMS, {number(summary[predicted], unit, scale)} predicted"

    rows = [
        ("position at the end", pair("position_rms_km", "position_sigma_km", "km")),
        ("over the second half", pair("late_position_rms_km", "late_position_sigma_km", "km")),
    ]
    if "peak_position_sigma_km" in summary:
        rows.append(
            (
                "sigma at its peak",
                f"{number(summary['peak_position_sigma_km'], 'km')} in the second half",
            )
        )
        rows.append(("velocity at the end", pair("velocity_rms_km_s", "velocity_sigma_km_s", "m/s", 1e3)))
    if summary["clock_bias_sigma_s"] is not None:
        rows.append(("clock at the end", pair("clock_bias_rms_s", "clock_bias_sigma_s", "µs", 1e6)))
    return rows


class MonteCarloResult(Result, kind="montecarlo"):
    """Statistics of many simulated flights, and the outcome of each."""

    def _subtitle(self) -> str:
        return f"{self.summary['trials']:,} simulated trials (seed {self.summary['seed']})"

    def _charts(self) -> Charts:
        own = {"rtn": study_plots.rtn, "consistency": study_plots.consistency, "trials": study_plots.trials}
        return {"accuracy": flight_plots.accuracy, **own, **_shared_charts(self)}

    def _limit(self) -> str:
        return limits.of_flights(self.dataset, self.summary)

    def _rows(self) -> list[tuple[str, str]]:
        summary = self.summary

        def with_bounds(name: str) -> str:
            return f"{number(summary[f'{name}_mean'])} (expected {' to '.join(map(number, summary[f'{name}_bounds']))})"

        percentiles = (f"{key}%: {number(value, 'km')}" for key, value in summary["position_percentiles_km"].items())
        rows = [*_accuracy_rows(summary), ("percentiles at the end", ", ".join(percentiles))]
        nees = f"last NEES, {summary['states']} states", with_bounds("nees")
        if summary["measurements"]:
            times = summary["time_to_converge_s"]
            converged = f"{duration(times['50'])} (median), {duration(times['95'])} (95%)"
            rows.append((f"within {number(summary['converged_km'], 'km')} from", converged))
            rows += [nees, ("NIS", with_bounds("nis"))]
        else:
            rows = [("measurements", "none"), *rows, nees]
        first = ", ".join(map(str, summary["first_diverged_trials"][:8]))
        rows.append(("diverged", f"{summary['diverged']:,}" + (f" (replay with --trial: {first})" if first else "")))
        rows += event_rows(summary)
        return rows + [
            (f"found: {name}", f"in {count:,} trials")
            for name, count in summary["trials_with_finding"].items()
            if count
        ]


class LincovResult(Result, kind="lincov"):
    """The filter's own covariance, its true error, and that error's budget."""

    _method = "linear covariance analysis of a simulated flight"

    def _charts(self) -> Charts:
        own = {"rtn": study_plots.rtn, "budget": budget.chart}
        return {"accuracy": flight_plots.accuracy, **own, **_timeline_chart(self), **_shared_charts(self)}

    def _limit(self) -> str:
        return limits.of_lincov(self.dataset, self.summary)

    def _after(self, name: str) -> str:
        return budget.tables(self.dataset) if name == "budget" else ""

    def _rows(self) -> list[tuple[str, str]]:
        summary, parts = self.summary, budget.budget_of(self.dataset)
        count = summary["measurements"]
        rows = [("measurements", f"{int(self.accepted.sum()):,} used of {count:,}" if count else "none")]
        rows += _accuracy_rows(summary)
        for kind, sources in list(parts.kinds.items())[:5]:
            size = amount(float(parts.late[sources].sum()) ** 0.5, parts.unit)
            rows.append((f"from {kind}", f"{size} ({parts.share(sources):.0%} of the variance over the second half)"))
        return rows + event_rows(summary)
