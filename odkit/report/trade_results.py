"""The results of a sweep and of tuning."""

import csv
import math
from collections import Counter
from pathlib import Path

import numpy as np

from odkit.io.stored.results import cell
from odkit.report import b_plane_plots, limits, page, trade_plots, whiteness_plots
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
    "delta_v_mean_m_s": ("mean delta-v", "m_s"),
    "delta_v_p99_m_s": ("delta-v at 99%", "m_s"),
    "final_dispersion_km": ("final dispersion", "km"),
}


def _status(met: float, margin: float) -> str:
    """A requirement's status at one point. Both figures are NaN where it could not be judged."""
    if met == 1:
        return "met"
    return "missed" if margin < 0 else "unproven"


def _rounded(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class SweepResult(Result, kind="sweep"):
    """Errors over a grid, with one dimension for each key that was varied.

    Each point has the headline figures, such as ``late_position_rms_km``, its ``verdict``, and a ``note`` that says why
    it could not be flown. The figures of an event, a body or another spacecraft carry its name in front, as in
    ``arrival_b_r_sigma_km``, ``arrival_distance_km``, ``arrival_b_plane_delivery_km``, ``mars_offset_sigma_km`` and
    ``deputy_final_relative_rms_km``. A guided flight has ``delta_v_p99_m_s``, ``final_dispersion_km`` and so on.

    With requirements, each point has ``requirements_met``, which is 1 or 0, and ``requirement_1_achieved``,
    ``requirement_1_margin`` and ``requirement_1_met`` for the first, and so on.

    In the summary, ``best`` is the point with the least error among those whose verdict is trusted, or None if there is
    none. ``meeting`` lists each key's values among the points that meet every requirement.
    """

    def _subtitle(self) -> str:
        trials = self.summary["trials"]
        return f"a simulated sweep by {f'Monte Carlo, {trials:,} trials a point' if trials else 'linear covariance'}"

    def _charts(self) -> Charts:
        """The charts that this sweep has the figures for, by name."""
        data = self.dataset
        charts = Charts(position=trade_plots.position)
        if "late_velocity_rms_km_s" in data:
            charts["velocity"] = trade_plots.velocity
        if data.late_clock_bias_rms_s.notnull().any():
            charts["clock"] = trade_plots.clock
        if b_plane_plots.swept_events(data):
            charts["b-plane"] = b_plane_plots.swept_b_plane
        if "final_dispersion_km" in data:
            charts["delivery"] = trade_plots.delivery
            if (data.delta_v_p99_m_s > 0).any():
                charts["delta-v"] = trade_plots.delta_v
        if "requirements_met" in data:
            charts["requirements"] = trade_plots.requirements
        return charts

    def _verdict(self) -> tuple[str, str]:
        if "verdict" not in self.dataset:
            return "", ""
        counts = Counter(filter(None, self.dataset.verdict.values.ravel().tolist()))
        text = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
        verdict = next(iter(counts)) if len(counts) == 1 else "mixed"
        return verdict, f"Of the points that were flown: {text}."

    def _limit(self) -> str:
        return limits.of_sweep(self.dataset, self.summary)

    def _values(self, name: str) -> list:
        """A variable's values at the points that the page lists."""
        return self.dataset[name].values.ravel()[:_MOST_ROWS].tolist()

    def _key_columns(self) -> dict[str, list[str]]:
        keys = self.summary["keys"]
        indices = np.indices(self.dataset.note.shape).reshape(len(keys), -1)[:, :_MOST_ROWS]
        columns = {}
        for key, places in zip(keys, indices, strict=True):
            columns[key] = [setting(value) for value in self.dataset[key].values[places].tolist()]
        return columns

    def _requirement_columns(self) -> dict[str, list[str]]:
        if "requirements_met" not in self.dataset:
            return {}
        columns = {}
        for place, entry in enumerate(self.summary.get("requirements", ()), start=1):
            met = self._values(f"requirement_{place}_met")
            margins = self._values(f"requirement_{place}_margin")
            columns[f"requirement {place}: {entry['name']}"] = list(map(_status, met, margins))
            columns[f"margin {place}"] = ["–" if math.isnan(margin) else f"{margin:+,.1%}" for margin in margins]
        return columns

    def _figure_columns(self) -> dict[str, list[str]]:
        """The errors, and the figures at each event, that any point has."""
        figures = dict(_COLUMNS)
        for event in self.scenario.event:
            figures[f"{event.name}_distance_km"] = f"distance at {event.name}", "km"
            figures[f"{event.name}_position_rms_km"] = f"RMS at {event.name}", "km"
            figures[f"{event.name}_b_plane_delivery_km"] = f"delivery at {event.name}", "km"
        columns = {}
        for name, (label, unit) in figures.items():
            if name in self.dataset and self.dataset[name].notnull().any():
                columns[label] = ["–" if math.isnan(value) else amount(value, unit) for value in self._values(name)]
        return columns

    def _after(self, name: str) -> str:
        """The table of every point follows the position's chart. Notes are numbered, and folded under it."""
        if name != "position":
            return ""
        columns = self._key_columns()
        if "verdict" in self.dataset:
            columns["verdict"] = [verdict or "not flown" for verdict in self._values("verdict")]
        columns |= self._requirement_columns() | self._figure_columns()

        notes = self._values("note")
        distinct = [note for note in dict.fromkeys(notes) if note]
        numbers = {note: str(place) for place, note in enumerate(distinct, start=1)}
        folded_notes = ""
        if numbers:
            columns["note"] = [numbers.get(note, "") for note in notes]
            listed = page.grid(["", "note"], [(place, note) for note, place in numbers.items()])
            folded_notes = page.folded("The notes", listed)

        count = self.summary["points"]
        caption = "Errors are over the second half of the flight. sweep.csv has every figure"
        caption += f" of all {count:,} points, and this table the first {_MOST_ROWS:,}." if count > _MOST_ROWS else "."
        table = page.grid(list(columns), zip(*columns.values(), strict=True))
        return page.heading("Every point", caption) + table + folded_notes

    def _delivery_rows(self) -> list[tuple[str, str]]:
        """The range of the Δv and of each delivery, if the points have them."""
        figures = {"delta_v_p99_m_s": ("delta-v at 99%", "m_s"), "final_dispersion_km": ("final dispersion", "km")}
        for event in self.scenario.event:
            figures[f"{event.name}_b_plane_delivery_km"] = f"delivery at {event.name}", "km"
        rows = []
        for name, (label, unit) in figures.items():
            if name in self.dataset and (self.dataset[name] > 0).any():
                least = float(self.dataset[name].min())
                most = float(self.dataset[name].max())
                rows.append((label, f"{amount(least, unit)} to {amount(most, unit)}"))
        return rows

    def _best_rows(self) -> list[tuple[str, str]]:
        """The range of the errors, the best point, and how near that passes at each event."""
        summary = self.summary
        if summary["best"] is None:
            return [("least at", "no point, since none can be trusted")]
        least_of_all = float(self.dataset.late_position_rms_km.min())
        errors = f"{number(least_of_all)} to {number(summary['greatest_error_km'], 'km')}"
        best = ", ".join(f"{key} = {_rounded(value)}" for key, value in summary["best"].items())
        flown = self.dataset.measurements.notnull().values
        if not trusted_points(self.dataset)[flown].all():
            best += f", with {number(summary['least_error_km'], 'km')}, of the points that can be trusted"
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
        rows = [("points", points), *self._best_rows(), *self._delivery_rows()]
        if "points_met" in summary:
            rows.append(("requirements met at", f"{summary['points_met']:,} of {summary['points']:,} points"))
        if "smallest_area_cm2" in summary:
            area = summary["smallest_area_cm2"]
            goal = summary["required_km"]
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
    """Noise levels that fit the residuals, with their confidence intervals.

    Each ``parameter`` has its ``start``, its most likely value ``best``, the ends ``low`` and ``high`` of its interval,
    its ``tuned`` value and a ``finding``. If the finding is ``determined``, the data give both ends, and the tuned
    value is the most likely one. If it is ``upper limit``, ``lower limit`` or ``undetermined``, the tuned value is the
    scenario's, moved only as far as is needed to be within one sigma.

    The summary has the same under ``parameters``. Its ``whiteness`` tests the tuned filter's residuals, and
    ``whiteness_before`` those of the filter that it started from.
    """

    @property
    def tuned_scenario(self) -> Scenario:
        return parse(self.dataset.attrs["tuned_scenario"], "the tuned scenario", Path.cwd())

    def _subtitle(self) -> str:
        source = "simulated measurements" if self.summary["simulated"] else "measurements from files"
        return f"tuned on {source}, with {100 * self.summary['confidence']:g}% intervals"

    def _charts(self) -> Charts:
        return {"likelihood": trade_plots.likelihood, **whiteness_plots.charts(self.summary)}

    def _absent_charts(self) -> dict[str, str]:
        return whiteness_plots.absent_charts(self.summary)

    def _conclusion(self) -> tuple[str, str]:
        found = self.summary["parameters"]
        moved = [name for name, row in found.items() if not np.isclose(row["tuned"], row["start"], rtol=1e-6, atol=0)]
        known = sum(row["finding"] == "determined" for row in found.values())
        change = f"tuning changes {', '.join(moved)}" if moved else "none needs to change"
        return "in short", f"The residuals determine {known} of {len(found)} noise levels, and {change}."

    def _rows(self) -> list[tuple[str, str]]:
        """Each parameter before and after tuning, with its interval, and how the fit changes."""
        summary = self.summary
        rows = []
        for name, found in summary["parameters"].items():
            low = number(found["low"])
            high = number(found["high"])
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
            *whiteness_plots.rows(summary),
        ]

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        destination = folder.resolve().parent  # outputs are staged in a folder inside it
        (folder / "tuned.toml").write_text(to_toml(self.tuned_scenario, destination, defaults=False), encoding="utf-8")
