"""Results laid side by side: their curves, their headline figures, and the scenario keys that differ."""

import functools
import hashlib
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit._version import __version__
from odkit.errors import InputError
from odkit.io.stored.results import FORMAT
from odkit.report import page, requirement_text
from odkit.report.chart import Chart, Panel, Series, color, extremes, short
from odkit.report.figures import amount, setting
from odkit.report.flight_plots import curve, size_panel
from odkit.report.result import Charts, Result
from odkit.results import between, headline
from odkit.results.verdicts import is_trusted
from odkit.scenario.schema import Scenario

MOST_DESIGNS = 14
_KINDS = ("run", "montecarlo", "lincov")
_MOST_POINTS = 6000
_EVENT_FIGURES = ("position_rms_km", "position_sigma_km", "ellipse_major_km")


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys, as ``--set`` takes them. A list of tables also gives its rows' names under its own key."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        names = [row.get("name") for row in value]
        named = None not in names and len(set(names)) == len(names)
        yield key, names if named else f"{len(value)} row(s)"
        for number, row in enumerate(value, start=1):
            yield from _flat(row, f"{key}.{row['name'] if named else number}")
    elif value not in (None, []):
        long = isinstance(value, str) and len(value) > 400  # a user's own model is stored as text
        yield key, f"{value[:20]}… ({hashlib.sha256(value.encode()).hexdigest()[:8]})" if long else value


def _differences(results: list[Result]) -> dict[str, list[Any]]:
    """A named row that some designs lack shows in its list's key, and is compared among the designs that have it."""
    flat = [dict(_flat(result.scenario.model_dump(mode="json"))) for result in results]
    found = {}
    for key in dict.fromkeys(key for keys in flat for key in keys):
        parts = key.split(".")
        rows = [f"{'.'.join(parts[:count])}.name" for count in range(2, len(parts))]
        row = next((row for row in rows if any(row in keys for keys in flat)), None)
        values = [keys.get(key) for keys in flat if row is None or row in keys]
        if key != "name" and any(value != values[0] for value in values):
            found[key] = [keys.get(key) for keys in flat]
    order = list(Scenario.model_fields)
    return dict(sorted(found.items(), key=lambda pair: order.index(pair[0].partition(".")[0])))


def _figures(result: Result) -> dict[str, Any]:
    summary = result.summary
    figures = headline.figures(result.dataset) | {"peak_position_sigma_km": summary.get("peak_position_sigma_km")}
    for name, event in summary.get("events", {}).items():
        figures |= {f"{name}_{figure}": (event or {}).get(figure) for figure in _EVENT_FIGURES}
    kept = ("kind", "name", "verdict", "explanation", "measurements", "simulated", "seed", "trial", "trials")
    numbers = {name: value if value is not None and np.isfinite(value) else None for name, value in figures.items()}
    lists = {key: summary.get(key, []) for key in ("warnings", "requirements")}
    return {key: summary.get(key) for key in kept} | lists | {"figures": numbers}


def _curves(results: list[Result]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for quantity, unit in headline.UNITS.items():
        for word in ("rms", "sigma"):
            found, name = [between.curve(one.dataset, quantity, word) for one in results], f"{quantity}_{word}"
            thinned = [np.array([times, sizes])[:, extremes([sizes], _MOST_POINTS)] for times, sizes, _ in found]
            padded = np.full((2, len(found), max(pair.shape[1] for pair in thinned)), np.nan)
            for place, pair in enumerate(thinned):
                padded[:, place, : pair.shape[1]] = pair
            variables[f"{name}_seconds"], variables[f"{name}_{unit}"] = (
                (("design", f"{name}_point"), part) for part in padded
            )
            variables[f"{name}_between"] = "design", [dense for *_, dense in found]
    return variables


def comparison(designs: Mapping[str, Result]) -> xr.Dataset:
    if not 2 <= len(designs) <= MOST_DESIGNS:
        raise InputError(
            f"takes 2 to {MOST_DESIGNS} results, and was given {len(designs)}; for more, use sweep", place="compare"
        )
    for label, result in designs.items():
        if (kind := result.summary["kind"]) not in _KINDS:
            raise InputError(f"is a result of the kind {kind}; compare takes those of {', '.join(_KINDS)}", label)
    results = list(designs.values())
    rows = {label: _figures(result) for label, result in designs.items()}
    name = short(" against ".join(designs), 120)
    header = {"format": FORMAT, "kind": "compare", "odkit_version": __version__, "name": name}
    said = [
        f"{label}: {text}" for label, row in rows.items() for text in row["warnings"] if text not in row["explanation"]
    ]
    summary = header | {"designs": rows, "differences": _differences(results), "warnings": said}
    variables = _curves(results)
    for figure in dict.fromkeys(name for row in rows.values() for name in row["figures"]):
        variables[figure] = "design", np.array([row["figures"].get(figure) for row in rows.values()], dtype=float)
    text = json.dumps(summary, indent=2, ensure_ascii=False)
    attributes = header | {"scenario": results[0].dataset.attrs["scenario"], "summary": text}
    return xr.Dataset(variables, {"design": list(designs)}, attributes)


def _chart(data: xr.Dataset, quantity: str) -> Chart:
    panels, unit = list[Panel](), headline.UNITS[quantity]
    for word, title in (("rms", "actual error"), ("sigma", "filter's sigma")):
        times, sizes, dense = (data[f"{quantity}_{word}_{part}"].values for part in ("seconds", unit, "between"))
        series = list[Series]()
        for number, label in enumerate(data.design.values.tolist()):
            if (sizes[number] > 0).any():
                known = ~np.isnan(times[number])
                series.append(curve(times[number, known], sizes[number, known], dense[number], label, color(number)))
        if series or (word == "sigma" and not panels):
            panels.append(size_panel(quantity, series or [Series("line", np.zeros(0), np.zeros(0))]))
            panels[-1].ylabel, panels[-1].height = f"{title}: {panels[-1].ylabel}", 2.4
    seconds = data.position_sigma_seconds.values
    caption = "The actual error is the RMS, or a run's own. Dots are values just after a measurement."
    title = quantity.removesuffix("_bias").capitalize()
    return Chart(title, caption, panels, (float(np.nanmin(seconds)), float(np.nanmax(seconds))))


def _judgement(entry: dict[str, Any]) -> str:
    return entry["status"] + ("" if entry["margin"] is None else f", margin {entry['margin']:+,.0%}")


def _is_trusted(design: dict[str, Any]) -> bool:
    return is_trusted(design["verdict"], design["measurements"])


def _unit_of(figure: str) -> str:
    return next(unit for unit in ("km_s", "km", "s") if figure.endswith(f"_{unit}"))


class Comparison(Result, kind="compare"):
    """Runs, Monte Carlo runs and linear covariance analyses side by side. ``scenario`` is the first one's."""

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
        trusted = {label: row["figures"] for label, row in self.summary["designs"].items() if _is_trusted(row)}
        word = "rms" if all(figures["late_position_rms_km"] for figures in trusted.values()) else "sigma"
        errors = sorted((size, label) for label, row in trusted.items() if (size := row[f"late_position_{word}_km"]))
        if not errors:
            return "", ""
        (least, best), what = errors[0], "error" if word == "rms" else "sigma"
        text = f"{best} has the least position {what} over the second half, {amount(least, 'km')} RMS"
        text += ", of those that can be trusted" * (len(trusted) < len(self.summary["designs"]))
        return "in short", text + "".join(
            f"; {label} has {size / least:.3g} times that" for size, label in errors[1:4]
        ) + "."

    def _table(self) -> list[list[str]]:
        designs = self.summary["designs"].values()
        rows = [
            [key, *(setting(row[key]) for row in designs)]
            for key in ("kind", "verdict", "measurements", "trials", "seed")
        ]
        judged = [
            {requirement_text.demand(entry): _judgement(entry) for entry in row["requirements"]} for row in designs
        ]
        rows += [[text, *(own.get(text, "–") for own in judged)] for text in dict.fromkeys(itertools.chain(*judged))]
        for name in dict.fromkeys(name for row in designs for name in row["figures"]):
            values, unit = [row["figures"].get(name) for row in designs], _unit_of(name)
            label = name.removesuffix(f"_{unit}").replace("_", " ").replace("rms", "RMS")
            rows.append([label, *("–" if value is None else amount(value, unit) for value in values)])
        return [row for row in rows if set(row[1:]) != {"–"}]

    def _changed(self) -> list[list[str]]:
        return [[key, *map(setting, values)] for key, values in self.summary["differences"].items()]

    def _lines(self) -> list[str]:
        rows = [["", *self.summary["designs"]], *self._table(), *self._changed()]
        rows = [[row[0], *(short(cell, 26) for cell in row[1:])] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines.insert(
            1 + len(self._table()), "Scenario keys that differ:" if self._changed() else "The scenarios are the same."
        )
        return lines

    def _figures_html(self) -> str:
        labels, changed = list(self.summary["designs"]), self._changed()
        caption = (
            "Final is after the last measurement, late is over the second half of them, and peak counts all times."
        )
        if any(design["measurements"] == 0 for design in self.summary["designs"].values()):
            caption += " With no measurements, final is at the flight's end and late is over its second half."
        parts = [page.heading("Headline figures", caption), page.grid(["", *labels], self._table())]
        parts.append(page.heading("Scenario keys that differ", "None." * (not changed)))
        return "".join(parts) + page.grid(["key", *labels], changed) * bool(changed)

    def _scenario_text(self) -> str:
        return ""


def labels_for(sources: list[Any], results: list[Result]) -> list[str]:
    """A folder's name or else the scenario's, with a number where two are the same."""
    paths = [Path(source).resolve() if isinstance(source, str | os.PathLike) else None for source in sources]
    folders = [path and (path.parent if path.name == "result.nc" else path) for path in paths]
    names = [folder.name if folder else result.summary["name"] for folder, result in zip(folders, results, strict=True)]
    if len(set(names)) < len(names) and all(folders):
        names = [f"{folder.parent.name}/{folder.name}" for folder in folders if folder]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    return names
