"""The result of scoring an orbit file against a truth."""

import functools
import json
from pathlib import Path

import numpy as np
import xarray as xr

from odkit.errors import InputError
from odkit.io.stored.results import write_columns
from odkit.report import run_plots
from odkit.report.chart import ACTUAL, GREY, PREDICTED, Chart, Panel, Rule
from odkit.report.figures import amount, number, unit_for_axis
from odkit.report.flight_plots import curve, size_panel
from odkit.report.marks import along
from odkit.report.result import Charts, Result
from odkit.results import headline
from odkit.scenario.schema import Scenario

_QUANTITIES = {"position": "rtn_error_km", "velocity": "rtn_velocity_error_km_s"}  # and their errors by axis


def _errors_alone(data: xr.Dataset, quantity: str) -> Chart:
    """The errors along the RTN axes, of a file that has no covariance to draw them within."""
    errors = data[_QUANTITIES[quantity]]
    unit = unit_for_axis(np.abs(errors.values), headline.UNITS[quantity])
    panels = []
    for axis in data.axis.values:
        dots = curve(data.seconds.values, errors.sel(axis=axis).values / unit.size, False, "error", ACTUAL)
        panels.append(Panel(f"{axis}, {unit.name}", [dots]))
    return along(data, quantity.capitalize(), f"The {quantity}'s error, in radial, transverse and normal axes.", panels)


def _accuracy(data: xr.Dataset) -> Chart:
    seconds = data.seconds.values
    panels = []
    for quantity in _QUANTITIES:
        curves = [curve(seconds, headline.curve(data, quantity, "rms"), False, "error", ACTUAL)]
        if "sigma" in data:
            curves.append(curve(seconds, headline.curve(data, quantity, "sigma"), False, "stated sigma", PREDICTED))
        panels.append(size_panel(quantity, curves))
    return along(data, "Accuracy", "The size of the error at each of the file's rows, beside any sigma.", panels)


def _consistency(data: xr.Dataset) -> Chart:
    states = json.loads(data.attrs["summary"])["states"]
    dots = curve(data.seconds.values, data.nees.values, False, "NEES", ACTUAL)
    rules = [Rule("y", states, "expected mean", GREY, "--")]
    panel = Panel("NEES", [dots], rules=rules, ylog=bool((data.nees > 0).any()), height=2.0)
    caption = f"The squared error in units of the stated covariance. Over many flights its mean would be {states}."
    return along(data, "Consistency", caption, [panel])


class ScoreResult(Result, kind="score"):
    """An orbit file's errors against a truth, and the test of any covariance that it states.

    Each ``instant`` has ``estimate``, ``truth``, ``error``, ``rtn_error_km`` and so on, and with a covariance also
    ``sigma``, ``covariance`` and ``nees``. States and RTN axes are about the estimate's centre, and ``seconds`` count
    from the truth's first row.

    The summary has a run's headline figures for the orbit, and ``nees_mean``, ``nees_bounds``, ``final_nees`` and
    ``share_within_3_sigma``.
    """

    @property
    def scenario(self) -> Scenario:
        raise InputError("a score compares two orbit files, and has no scenario; name a run's result instead")

    def _subtitle(self) -> str:
        return f"scored against {Path(self.summary['truth']).name}"

    def _charts(self) -> Charts:
        if "sigma" in self.dataset:
            by_axis = Charts(position=run_plots.position, velocity=run_plots.velocity)
            return by_axis | {"accuracy": _accuracy, "consistency": _consistency}
        by_axis = {name: functools.partial(_errors_alone, quantity=name) for name in _QUANTITIES}
        return by_axis | {"accuracy": _accuracy}

    def _absent_charts(self) -> dict[str, str]:
        return {} if "sigma" in self.dataset else {"consistency": "its file states no covariance"}

    def _rows(self) -> list[tuple[str, str]]:
        """Its errors and, if the file has a covariance, its sigmas and their tests."""
        summary = self.summary
        rows = [("estimates", f"{summary['instants']:,}"), ("last epoch", summary["time"][:19])]
        for word, label in (("rms", "error"), ("sigma", "sigma")):
            for quantity in _QUANTITIES:
                unit = headline.UNITS[quantity]
                final = summary[f"final_{quantity}_{word}_{unit}"]
                late = summary[f"late_{quantity}_{word}_{unit}"]
                if late is not None:
                    at_end = "none at the end" if final is None else amount(final, unit)
                    rows.append((f"{quantity} {label}", f"{at_end}; {amount(late, unit)} RMS over the second half"))
        if summary["nees_mean"] is not None:
            bounds = " to ".join(map(number, summary["nees_bounds"]))
            rows.append(
                (f"mean NEES, {summary['states']} states", f"{number(summary['nees_mean'])} (expected {bounds})")
            )
            rows.append(("within three sigma", f"{summary['share_within_3_sigma']:.1%} of the position's errors"))
        return rows

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        data = self.dataset
        sizes = ("position_error_km", "velocity_error_km_s", "position_sigma_km", "velocity_sigma_km_s", "nees")
        columns = {name: data[name].values for name in ("time", "seconds", *sizes) if name in data.variables}
        columns |= {f"{axis}_error_km": data.rtn_error_km.sel(axis=axis).values for axis in data.axis.values}
        write_columns(folder / "errors.csv", columns)
