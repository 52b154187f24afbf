"""Results laid side by side: their curves, their headline figures, and the scenario keys that differ."""

import functools
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit._version import __version__
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.stored.results import FORMAT
from odkit.report import page, requirement_text
from odkit.report.chart import Chart, Panel, Series, color, extremes
from odkit.report.figures import amount, setting, short
from odkit.report.flight_plots import curve, size_panel
from odkit.report.result import Charts, Result
from odkit.results import between, delivery, headline
from odkit.results.between import ErrorCurve
from odkit.results.datasets import for_json
from odkit.results.verdicts import is_trusted
from odkit.scenario.schema import Scenario

MOST_DESIGNS = 14
_KINDS = ("run", "montecarlo", "lincov", "score")
_MOST_POINTS = 6000
_LONGEST_VALUE = 400  # characters. A user's own model is stored as text, and is shown by its hash
_COPIED = ("kind", "name", "verdict", "explanation", "measurements", "simulated", "seed", "trial", "trials")
_EVENT_FIGURES = ("position_rms_km", "position_sigma_km", "ellipse_major_km")


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Give every value with its dotted key, as ``--set`` takes it. A list of tables also gives its rows' names."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        names = [row.get("name") for row in value]
        named = None not in names and len(set(names)) == len(names)
        yield key, names if named else f"{len(value)} row(s)"
        for number, row in enumerate(value, start=1):
            yield from _flat(row, f"{key}.{row['name'] if named else number}")
    elif isinstance(value, str) and len(value) > _LONGEST_VALUE:
        digest = hashlib.sha256(value.encode()).hexdigest()
        yield key, f"{value[:20]}… ({digest[:8]})"
    elif value not in (None, []):
        yield key, value


def _with_row_of(key: str, scenarios: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those of some flattened scenarios that have the named row in which a key lies, or all if it lies in none."""
    parts = key.split(".")
    for count in range(2, len(parts)):
        name_key = ".".join([*parts[:count], "name"])
        having = [scenario for scenario in scenarios if name_key in scenario]
        if having:
            return having
    return scenarios


def _has_scenario(result: Result) -> bool:
    """False for the score of an orbit file."""
    return bool(result.dataset.attrs["scenario"])


def _differences(results: list[Result]) -> dict[str, list[Any]]:
    """The scenario keys that differ, in the schema's order, with each design's value.

    A named row that some designs lack shows in its list's key, and is compared among the designs that have it.
    """
    by_design = [dict(_flat(one.scenario.model_dump(mode="json"))) if _has_scenario(one) else {} for one in results]
    scenarios = [scenario for scenario in by_design if scenario]
    differing = []
    for key in dict.fromkeys(itertools.chain(*scenarios)):
        values = [scenario.get(key) for scenario in _with_row_of(key, scenarios)]
        if key != "name" and any(value != values[0] for value in values):
            differing.append(key)
    tables = list(Scenario.model_fields)
    differing.sort(key=lambda key: tables.index(key.partition(".")[0]))
    return {key: [scenario.get(key) for scenario in by_design] for key in differing}


def _design(result: Result) -> dict[str, Any]:
    """One result's entry in the comparison's summary."""
    summary = result.summary
    figures = headline.figures(result.dataset) | {"peak_position_sigma_km": summary.get("peak_position_sigma_km")}
    for name, event in summary.get("events", {}).items():
        figures |= {f"{name}_{figure}": (event or {}).get(figure) for figure in _EVENT_FIGURES}
    figures |= delivery.headline(summary)
    return {key: summary.get(key) for key in _COPIED} | {
        "warnings": summary.get("warnings", []),
        "requirements": summary.get("requirements", []),
        "figures": for_json(figures),
    }


def _side_by_side(curves: list[ErrorCurve]) -> tuple[Floats, Floats]:
    """The seconds and the values (designs, points) of some curves, each thinned and then padded with NaN."""
    kept = [extremes([one.values], _MOST_POINTS) for one in curves]
    shape = len(curves), max(map(len, kept))
    seconds = np.full(shape, np.nan)
    values = np.full(shape, np.nan)
    for design, (one, points) in enumerate(zip(curves, kept, strict=True)):
        seconds[design, : len(points)] = one.seconds[points]
        values[design, : len(points)] = one.values[points]
    return seconds, values


def _curves(results: list[Result]) -> dict[str, Any]:
    """The variables that hold each design's error and sigma through its flight."""
    variables: dict[str, Any] = {}
    for quantity, unit in headline.UNITS.items():
        for word in ("rms", "sigma"):
            name = f"{quantity}_{word}"
            curves = [between.curve(result.dataset, quantity, word) for result in results]
            seconds, values = _side_by_side(curves)
            variables[f"{name}_seconds"] = ("design", f"{name}_point"), seconds
            variables[f"{name}_{unit}"] = ("design", f"{name}_point"), values
            variables[f"{name}_between"] = "design", [one.dense for one in curves]
    return variables


def _check_designs(designs: Mapping[str, Result]) -> None:
    if not 2 <= len(designs) <= MOST_DESIGNS:
        raise InputError(
            f"takes 2 to {MOST_DESIGNS} results, and was given {len(designs)}; for more, use sweep", place="compare"
        )
    for label, result in designs.items():
        kind = result.summary["kind"]
        if kind not in _KINDS:
            raise InputError(f"is a result of the kind {kind}; compare takes those of {', '.join(_KINDS)}", label)


def _figure_names(entries: Iterable[dict[str, Any]]) -> list[str]:
    """The names of the figures that any design has."""
    return list(dict.fromkeys(name for entry in entries for name in entry["figures"]))


def comparison(designs: Mapping[str, Result]) -> xr.Dataset:
    """The dataset of a comparison of some results, which are given by their labels."""
    _check_designs(designs)
    results = list(designs.values())
    entries = {label: _design(result) for label, result in designs.items()}
    warnings = []
    for label, entry in entries.items():
        warnings += [f"{label}: {text}" for text in entry["warnings"] if text not in entry["explanation"]]
    name = short(" against ".join(designs), 120)
    header = {"format": FORMAT, "kind": "compare", "odkit_version": __version__, "name": name}
    summary = header | {"designs": entries, "differences": _differences(results), "warnings": warnings}

    variables = _curves(results)
    for figure in _figure_names(entries.values()):
        values = [entry["figures"].get(figure) for entry in entries.values()]
        variables[figure] = "design", np.array(values, dtype=float)
    text = json.dumps(summary, indent=2, ensure_ascii=False)
    first = next(filter(_has_scenario, results), results[0])
    attributes = header | {"scenario": first.dataset.attrs["scenario"], "summary": text}
    return xr.Dataset(variables, {"design": list(designs)}, attributes)


def _series(data: xr.Dataset, quantity: str, word: str) -> list[Series]:
    """The curves of the designs in which that error or sigma is not zero."""
    name = f"{quantity}_{word}"
    series = []
    for number, label in enumerate(data.design.values.tolist()):
        seconds = data[f"{name}_seconds"].values[number]
        values = data[f"{name}_{headline.UNITS[quantity]}"].values[number]
        dense = data[f"{name}_between"].values[number]
        if (values > 0).any():
            known = ~np.isnan(seconds)
            series.append(curve(seconds[known], values[known], dense, label, color(number)))
    return series


def _panel(quantity: str, title: str, series: list[Series]) -> Panel:
    panel = size_panel(quantity, series)
    return replace(panel, ylabel=f"{title}: {panel.ylabel}", height=2.4)


def _chart(data: xr.Dataset, quantity: str) -> Chart:
    """The designs' actual errors in one quantity, above their sigmas."""
    errors = _series(data, quantity, "rms")
    sigmas = _series(data, quantity, "sigma")
    if not errors and not sigmas:  # a chart needs a panel
        sigmas = [Series("line", np.zeros(0), np.zeros(0))]
    titled = {"actual error": errors, "filter's sigma": sigmas}
    panels = [_panel(quantity, title, series) for title, series in titled.items() if series]
    seconds = data.position_sigma_seconds.values
    caption = "The actual error is the RMS, or a run's own. Dots are values just after a measurement."
    title = quantity.removesuffix("_bias").capitalize()
    return Chart(title, caption, panels, (float(np.nanmin(seconds)), float(np.nanmax(seconds))))


def _judgements(design: dict[str, Any]) -> dict[str, str]:
    """The status and the margin of each of a design's requirements, by what it demands."""
    judgements = {}
    for entry in design["requirements"]:
        margin = "" if entry["margin"] is None else f", margin {entry['margin']:+,.0%}"
        judgements[requirement_text.demand(entry)] = entry["status"] + margin
    return judgements


def _is_trusted(design: dict[str, Any]) -> bool:
    """A score's errors are measured, so it needs no covariance to be ranked by them."""
    return is_trusted(design["verdict"], 0 if design["kind"] == "score" else design["measurements"])


def _unit_of(figure: str) -> str:
    return next(unit for unit in ("km_s", "m_s", "km", "s") if figure.endswith(f"_{unit}"))


class Comparison(Result, kind="compare"):
    """Runs, Monte Carlo runs, covariance analyses and scores side by side.

    The dataset has the headline figures of each ``design``, under the names that a sweep gives them. Time counts from
    each scenario's own epoch. Two scenarios that name one file are taken to agree on its contents. ``scenario`` is the
    first one's.
    """

    def _subtitle(self) -> str:
        return f"a comparison of {len(self.summary['designs'])} results"

    def _charts(self) -> Charts:
        shown = [name for name, unit in headline.UNITS.items() if (self.dataset[f"{name}_sigma_{unit}"] > 0).any()]
        names = dict.fromkeys(["position", *shown])
        return {name.removesuffix("_bias"): functools.partial(_chart, quantity=name) for name in names}

    def _boxes(self) -> list[tuple[str, str]]:
        designs = self.summary["designs"].items()
        return [(row["verdict"], f"{name}: {row['explanation']}") for name, row in designs if not _is_trusted(row)]

    def _conclusion(self) -> tuple[str, str]:
        """Name the best of the designs that can be trusted: by its error if all have one, and else by its sigma."""
        designs = self.summary["designs"]
        trusted = {label: design["figures"] for label, design in designs.items() if _is_trusted(design)}
        by_error = all(figures["late_position_rms_km"] for figures in trusted.values())
        name = "late_position_rms_km" if by_error else "late_position_sigma_km"
        ranked = sorted((figures[name], label) for label, figures in trusted.items() if figures[name])
        if not ranked:
            return "", ""
        least, best = ranked[0]
        what = "error" if by_error else "sigma"
        text = f"{best} has the least position {what} over the second half, {amount(least, 'km')} RMS"
        if len(trusted) < len(designs):
            text += ", of those that can be trusted"
        for size, label in ranked[1:4]:
            text += f"; {label} has {size / least:.3g} times that"
        return "in short", text + "."

    def _table(self) -> list[list[str]]:
        """A row for each fact, requirement and figure that any design has: its label, and then each design's."""
        designs = list(self.summary["designs"].values())
        rows = []
        for key in ("kind", "verdict", "measurements", "trials", "seed"):
            rows.append([key, *(setting(design[key]) for design in designs)])
        judgements = [_judgements(design) for design in designs]
        for demand in dict.fromkeys(itertools.chain(*judgements)):
            rows.append([demand, *(own.get(demand, "–") for own in judgements)])
        for name in _figure_names(designs):
            unit = _unit_of(name)
            label = name.removesuffix(f"_{unit}").replace("_", " ").replace("rms", "RMS").replace("delta v", "delta-v")
            values = [design["figures"].get(name) for design in designs]
            rows.append([label, *("–" if value is None else amount(value, unit) for value in values)])
        return [row for row in rows if set(row[1:]) != {"–"}]

    def _changed(self) -> list[list[str]]:
        return [[key, *map(setting, values)] for key, values in self.summary["differences"].items()]

    def _has_two_scenarios(self) -> bool:
        return sum(design["kind"] != "score" for design in self.summary["designs"].values()) > 1

    def _lines(self) -> list[str]:
        figures = [["", *self.summary["designs"]], *self._table()]
        changed = self._changed()
        rows = figures + changed
        rows = [[row[0], *(short(cell, 26) for cell in row[1:])] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if self._has_two_scenarios():
            lines.insert(len(figures), "Scenario keys that differ:" if changed else "The scenarios are the same.")
        return lines

    def _figures_html(self) -> str:
        """The designs' headline figures side by side, and the scenario keys in which they differ."""
        labels = list(self.summary["designs"])
        changed = self._changed()
        caption = (
            "Final is after the last measurement, late is over the second half of them, and peak counts all times."
        )
        if any(design["measurements"] == 0 for design in self.summary["designs"].values()):
            caption += " With no measurements, final is at the flight's end and late is over its second half."
        if any(design["kind"] == "score" for design in self.summary["designs"].values()):
            caption += " A score's are at the last of its file's rows, and over the second half of those."
        parts = [page.heading("Headline figures", caption), page.grid(["", *labels], self._table())]
        if changed:
            parts += [page.heading("Scenario keys that differ"), page.grid(["key", *labels], changed)]
        elif self._has_two_scenarios():
            parts.append(page.heading("Scenario keys that differ", "None."))
        return "".join(parts)

    def _scenario_text(self) -> str:
        return ""


def _folder_of(source: object) -> Path | None:
    """The folder from which a result was opened, or None if it was given as an object."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).resolve()
    return path.parent if path.name == "result.nc" else path


def labels_for(sources: list[Any], results: list[Result]) -> list[str]:
    """Label each result with its folder's name or else its scenario's, and with more where two are the same."""
    folders = [_folder_of(source) for source in sources]
    names = [folder.name if folder else result.summary["name"] for folder, result in zip(folders, results, strict=True)]
    if len(set(names)) < len(names) and all(folders):
        names = [f"{folder.parent.name}/{folder.name}" for folder in folders if folder]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    return names
