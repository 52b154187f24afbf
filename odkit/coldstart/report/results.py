"""The results of a cold start, and of many."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.constants import C
from odkit.coldstart.report import plots
from odkit.coldstart.search.fix import FIX_STATES
from odkit.coldstart.study.hand_over import Contents
from odkit.io.tables.csv_cells import safe_cell
from odkit.report import page
from odkit.report.chart import Chart
from odkit.report.figures import amount, number, with_sigma
from odkit.report.result import Charts, Result


def _triple(values: list[float], digits: int) -> str:
    return "[" + ", ".join(f"{value:.{digits}f}" for value in values) + "]"


def _sigma_and_pulsar(toa: dict[str, Any]) -> str:
    return f"{amount(C * toa['sigma_s'] / 1e3, 'km')} ({toa['pulsar']})"


def _fix_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The headline rows of a search that has a fix."""
    position = f"{_triple(summary['position_km'], 1)} ± {number(summary['position_sigma_km'], 'km')} RSS"
    velocity = f"{_triple(summary['velocity_km_s'], 4)} ± {number(summary['velocity_sigma_km_s'], 'km/s')} RSS"
    fit = f"{number(summary['chi_square'])} for {summary['degrees_of_freedom']:.1f} degrees of freedom"
    return [
        (f"position from the {summary['center']}", position),
        ("velocity", velocity),
        ("clock bias", with_sigma(summary["clock_bias_s"], summary["clock_bias_sigma_s"], "µs", 1e6)),
        ("chi-square", fit),
    ]


class ColdstartResult(Result, kind="coldstart"):
    """One search. ``summary`` is what ``fix.json`` holds, and the dataset lists every candidate that was kept.

    The summary has these keys:

    - ``status``: ``fixed`` if the search was complete and its best candidate fits with a probability over
      ``min_probability``; ``ambiguous`` if rivals remain or the search stopped at a limit; ``none`` if nothing in the
      volume fits.
    - ``probability``: that of the best candidate.
    - ``candidates``: how many fit, which is an estimate unless ``complete`` is true.
    - ``position_km``, ``velocity_km_s``, ``clock_bias_s``, their sigmas and their ``covariance``: the fix, at the first
      TOA.
    - ``confirmed``: whether one bad TOA could hardly have made the fix.
    - ``best_candidates``: up to ten, with their probabilities.
    - ``advice``: the pulsar or the longer exposure that would leave the fewest rivals.
    - ``left_out``: a TOA that fits no place that the others do, and without which they give the fix.
    - ``suspect_pulsars``: a pulsar without which the rest agree.
    """

    def __init__(self, dataset: xr.Dataset | Contents) -> None:
        self._source = dataset
        self.summary = json.loads(dataset.attrs["summary"])

    def __getattr__(self, name: str) -> Any:
        """Build the dataset when it, or one of its variables, is first asked for."""
        if not name.startswith("_") and "dataset" not in self.__dict__:
            self.dataset = xr.Dataset(*self._source) if isinstance(self._source, Contents) else self._source
        return self.__dict__[name] if name == "dataset" else super().__getattr__(name)

    def _subtitle(self) -> str:
        return f"a cold start on {'simulated TOAs' if self.summary['simulated'] else 'TOAs from a file'}"

    def _verdict(self) -> tuple[str, str]:
        return self.summary["status"], self.summary["explanation"]

    def _charts(self) -> Charts:
        return {name: lambda _, name=name: self._chart(name) for name in ("candidates", "residuals")}  # type: ignore[misc]

    def _chart(self, name: str) -> Chart:
        """Drawn from plain arrays, so that a page does not wait for the dataset."""
        source = self._source
        if isinstance(source, Contents):
            arrays = {key: np.asarray(values) for key, (_, values) in source.variables.items()}
        else:
            arrays = {str(key): variable.values for key, variable in source.variables.items()}
        if name == "residuals":
            return plots.residuals(arrays)
        return plots.candidates(arrays, self.summary, float(source.attrs["reach_km"]))

    def _scenario_text(self) -> str:
        return self._source.attrs["scenario"]

    def _limit(self) -> str:
        if self.summary["status"] != "fixed":
            return ""
        by_sigma = sorted(self.summary["toas"], key=lambda toa: toa["sigma_s"])
        low = _sigma_and_pulsar(by_sigma[0])
        high = _sigma_and_pulsar(by_sigma[-1])
        return f"The TOAs' sigmas, from {low} to {high}, and the directions of their pulsars."

    def _after(self, name: str) -> str:
        """The table that follows each chart on the page."""
        if name == "candidates":
            rows = [
                [str(rank), f"{found['probability']:.4g}", *(f"{part:,.1f}" for part in found["position_km"])]
                for rank, found in enumerate(self.summary["best_candidates"], start=1)
            ]
            return page.grid(["candidate", "probability", "x, km", "y, km", "z, km"], rows) if rows else ""
        toas = [
            [toa["pulsar"], toa["time"][:19], amount(toa["sigma_s"], "s"), amount(toa.get("residual_s"), "s")]
            for toa in self.summary["toas"]
        ]
        return page.grid(["pulsar", "time", "sigma", "residual"], toas)

    def _rows(self) -> list[tuple[str, str]]:
        """The headline rows: the search, then the fix or the best candidates, then any true error."""
        summary = self.summary
        about = "" if summary["complete"] else "about "
        rows = [
            ("searched", f"{summary['toas_used']} TOAs from {summary['time'][:19]}, in {summary['tiles']:,} tile(s)"),
            ("candidates", f"{about}{summary['candidates']:,}"),
        ]
        if summary["status"] == "fixed":
            rows += _fix_rows(summary)
        else:
            for found in summary["best_candidates"][:3]:
                rows.append((f"probability {found['probability']:.3g}", f"{_triple(found['position_km'], 1)} km"))
        if "position_error_km" in summary:
            cycles = "right" if summary["best_is_right"] else "WRONG"
            rows.append(("true error", f"{number(summary['position_error_km'], 'km')}; the cycles are {cycles}"))
        return rows

    def _write(self, folder: Path) -> None:
        self._write_report(folder)
        self._write_fix(folder)

    def _write_fix(self, folder: Path) -> None:
        (folder / "fix.json").write_text(self._source.attrs["summary"] + "\n", encoding="utf-8")


class NoFixResult(ColdstartResult, kind="run-without-fix"):
    """A run whose cold start failed, so that the filter never began. Its estimates are blank."""

    def _write(self, folder: Path) -> None:
        Result._write(self, folder)
        self._write_fix(folder)
        labels = [state.label for state in FIX_STATES]
        blank = ["residual_s", "residual_sigma_s", *labels, *(f"sigma_{label}" for label in labels)]
        with (folder / "estimates.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", "pulsar", "accepted", *blank])
            writer.writerows(
                [toa["time"], safe_cell(toa["pulsar"]), 0, *[""] * len(blank)] for toa in self.summary["toas"]
            )


class ColdstartTrialsResult(Result, kind="coldstart-montecarlo"):
    """The outcome of each of many simulated cold starts.

    The summary counts the trials that are ``fixed``, ``ambiguous`` and ``none``, and the fixes that are ``wrong`` or
    ``confirmed``. Each ``trial`` has its ``status``, ``probability`` and ``position_error_km``.
    """

    def _subtitle(self) -> str:
        return f"{self.summary['trials']:,} simulated cold starts (seed {self.summary['seed']})"

    def _charts(self) -> Charts:
        return {"outcomes": plots.outcomes, "accuracy": plots.accuracy}

    def _rows(self) -> list[tuple[str, str]]:
        """The headline rows: how the trials ended, and how good the fixes were."""
        summary = self.summary
        rows = [
            (name, f"{summary[name]:,} ({summary[f'{name}_rate']:.2%})")
            for name in ("fixed", "ambiguous", "none", "wrong")
        ]
        if summary["wrong"]:
            rows.append(("replay with --trial", ", ".join(map(str, summary["first_wrong_trials"][:8]))))
        if summary["fixed"]:
            actual = number(summary["position_rms_km"], "km")
            predicted = number(summary["position_sigma_km"], "km")
            median = number(summary["position_median_km"], "km")
            rows.append(("error of the fixes", f"{actual} RMS, {predicted} predicted; median {median}"))
            rows.append((f"NEES of {summary['states']} states", number(summary["nees_mean"])))
        return rows
