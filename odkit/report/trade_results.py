"""The results of a sweep and of tuning."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np

from odkit.io.stored.results import cell
from odkit.report import b_plane_plots, limits, page, trade_plots
from odkit.report.figures import amount, number, setting
from odkit.report.result import Charts, Result
from odkit.results.verdicts import trusted_points
from odkit.scenario.loading import parse
from odkit.scenario.schema import Scenario, to_toml

_MOST_ROWS = 2000
_COLUMNS = {
    "late_position_rms_km": ("position RMS", "km"),
    "late_position_sigma_km": ("position sigma", "km"),
    "peak_position_sigma_km": ("peak sigma", "km"),
    "late_velocity_rms_km_s": ("velocity RMS", "km_s"),
    "late_clock_bias_rms_s": ("clock RMS", "s"),
}


class SweepResult(Result, kind="sweep"):
    """Errors over a grid, with one dimension for each key that was varied."""

    def _subtitle(self) -> str:
        trials = self.summary["trials"]
        return f"a simulated sweep by {f'Monte Carlo, {trials:,} trials a point' if trials else 'linear covariance'}"

    def _charts(self) -> Charts:
        charts, data = Charts(position=trade_plots.position), self.dataset
        if "late_velocity_rms_km_s" in data:
            charts["velocity"] = trade_plots.velocity
        if data.late_clock_bias_rms_s.notnull().any():
            charts["clock"] = trade_plots.clock
        if b_plane_plots.swept_events(data):
            charts["b-plane"] = b_plane_plots.swept_b_plane
        if "requirements_met" in data:
            charts["requirements"] = trade_plots.requirements
        return charts

    def _verdict(self) -> tuple[str, str]:
        if "verdict" not in self.dataset:
            return "", ""
        counts = Counter(filter(None, self.dataset.verdict.values.ravel().tolist()))
        text = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
        return next(iter(counts)) if len(counts) == 1 else "mixed", f"Of the points that were flown: {text}."

    def _limit(self) -> str:
        return limits.of_sweep(self.dataset, self.summary)

    def _columns(self) -> dict[str, list[str]]:
        data, keys = self.dataset, self.summary["keys"]
        places = np.indices(data.note.shape).reshape(len(keys), -1)[:, :_MOST_ROWS]
        columns = {
            key: list(map(setting, data[key].values[row].tolist())) for key, row in zip(keys, places, strict=True)
        }

        def column(name: str) -> list:
            return data[name].values.ravel()[:_MOST_ROWS].tolist()

        def amounts(name: str, unit: str) -> list[str]:
            return [amount(value, unit) if value == value else "–" for value in column(name)]

        if "verdict" in data:
            columns["verdict"] = [verdict or "not flown" for verdict in column("verdict")]
        for place, entry in enumerate(self.summary.get("requirements", ()) if "requirements_met" in data else (), 1):
            pairs = list(zip(column(f"requirement_{place}_met"), column(f"requirement_{place}_margin"), strict=True))
            statuses = ["met" if met == 1 else "missed" if margin < 0 else "unproven" for met, margin in pairs]
            columns[f"requirement {place}: {entry['name']}"] = statuses
            columns[f"margin {place}"] = [f"{margin:+,.1%}" if margin == margin else "–" for _, margin in pairs]
        figures = dict(_COLUMNS)
        for event in self.scenario.event:
            figures[f"{event.name}_distance_km"] = f"distance at {event.name}", "km"
            figures[f"{event.name}_position_rms_km"] = f"RMS at {event.name}", "km"
        for name, (label, unit) in figures.items():
            if name in data and data[name].notnull().any():
                columns[label] = amounts(name, unit)
        return columns | ({"note": column("note")} if any(column("note")) else {})

    def _after(self, name: str) -> str:
        if name != "position":
            return ""
        columns, count = self._columns(), self.summary["points"]
        caption = "Errors are over the second half of the flight. sweep.csv has every figure"
        caption += f" of all {count:,} points, and this table the first {_MOST_ROWS:,}." if count > _MOST_ROWS else "."
        numbers = {
            note: str(place) for place, note in enumerate(filter(None, dict.fromkeys(columns.get("note", ()))), 1)
        }
        if numbers:
            columns["note"] = [numbers.get(note, "") for note in columns["note"]]
        notes = page.folded("The notes", page.grid(["", "note"], [(place, note) for note, place in numbers.items()]))
        table = page.grid(list(columns), zip(*columns.values(), strict=True))
        return page.heading("Every point", caption) + table + notes * bool(numbers)

    def _best_rows(self) -> list[tuple[str, str]]:
        """The range of the errors, the best point, and how near that passes at each event."""
        summary = self.summary
        if summary["best"] is None:
            return [("least at", "no point, since none can be trusted")]
        errors = f"{number(summary['least_error_km'])} to {number(summary['greatest_error_km'], 'km')}"
        settings = (
            f"{key} = {f'{value:.4g}' if isinstance(value, float) else value}" for key, value in summary["best"].items()
        )
        best = ", ".join(settings)
        flown = self.dataset.measurements.notnull().values
        if not trusted_points(self.dataset)[flown].all():
            best += ", of the points that can be trusted"
        rows = [("position error", f"{errors} RMS over the second half"), ("least at", best)]
        place = {key: self.dataset[key].values.tolist().index(value) for key, value in summary["best"].items()}
        for event in self.scenario.event:
            distances = self.dataset.get(f"{event.name}_distance_km")
            if distances is not None and distances.isel(place).notnull():  # older results and checkpoints have none
                there = amount(float(distances.isel(place)), "km")
                nearest = amount(float(distances.min()), "km")
                rows.append((f"distance at {event.name}", f"{there} there; {nearest} at the nearest point"))
        return rows

    def _rows(self) -> list[tuple[str, str]]:
        summary = self.summary
        points = f"{summary['points_flown']:,} flown of {summary['points']:,}, over {', '.join(summary['keys'])}"
        rows = [("points", points), *self._best_rows()]
        if "points_met" in summary:
            rows.append(("requirements met at", f"{summary['points_met']:,} of {summary['points']:,} points"))
        if "smallest_area_cm2" in summary:
            area, goal = summary["smallest_area_cm2"], summary["required_km"]
            purpose = "the requirements" if goal is None else f"{goal:g} km"
            rows.append((f"smallest for {purpose}", f"{area:,.4g} cm²" if area else "none up to 100 m²"))
        return rows

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        table = self.dataset.to_dataframe(self.summary["keys"]).reset_index()
        with (folder / "sweep.csv").open("w", encoding="utf-8", newline="") as file:
            rows = [table.columns, *table.itertuples(index=False)]
            csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in rows)


class TuneResult(Result, kind="tune"):
    """Noise levels that fit the residuals, with their confidence intervals."""

    @property
    def tuned_scenario(self) -> Scenario:
        return parse(self.dataset.attrs["tuned_scenario"], "the tuned scenario", Path.cwd())

    def _subtitle(self) -> str:
        source = "simulated measurements" if self.summary["simulated"] else "measurements from files"
        return f"tuned on {source}, with {100 * self.summary['confidence']:g}% intervals"

    def _charts(self) -> Charts:
        return {"likelihood": trade_plots.likelihood}

    def _conclusion(self) -> tuple[str, str]:
        found = self.summary["parameters"]
        moved = [name for name, row in found.items() if not np.isclose(row["tuned"], row["start"], rtol=1e-6, atol=0)]
        known = sum(row["finding"] == "determined" for row in found.values())
        change = f"tuning changes {', '.join(moved)}" if moved else "none needs to change"
        return "in short", f"The residuals determine {known} of {len(found)} noise levels, and {change}."

    def _rows(self) -> list[tuple[str, str]]:
        summary, rows = self.summary, []
        for name, found in summary["parameters"].items():
            low, high = number(found["low"]), number(found["high"])
            interval = {
                "determined": f"between {low} and {high}",
                "upper limit": f"the data say only that it is under {high}",
                "lower limit": f"the data say only that it is over {low}",
                "undetermined": "the data cannot determine it",
            }[found["finding"]]
            rows.append((name, f"{number(found['start'])} -> {number(found['tuned'])}; {interval}"))
        return [
            *rows,
            ("mean NIS", f"{number(summary['nis_mean_before'])} -> {number(summary['nis_mean'])}"),
            ("accepted", f"{summary['accepted_before']:,} -> {summary['accepted']:,} of {summary['measurements']:,}"),
        ]

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        destination = folder.resolve().parent  # outputs are staged in a folder inside it
        (folder / "tuned.toml").write_text(to_toml(self.tuned_scenario, destination, defaults=False), encoding="utf-8")
