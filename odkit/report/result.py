"""What every result can do: show, plot and save itself."""

import json
import os
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from odkit.errors import InputError, did_you_mean, warn
from odkit.io.atomic import atomic_folder
from odkit.io.stored.lock import claimed
from odkit.io.stored.results import write_dataset
from odkit.report import page, requirement_text
from odkit.report.assumption_rows import assumption_rows
from odkit.report.chart import ACTUAL, Chart
from odkit.report.figures import printable
from odkit.report.time_use import time_rows
from odkit.scenario.loading import parse
from odkit.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OUTPUTS = (
    "summary.json",
    "result.nc",
    "report.html",
    "estimates.csv",
    "estimate.oem",
    "trajectory.csv",
    "trajectory.oem",
    "fix.json",
    "simulated*.tdm",
    "simulated.toml",
    "simulated*-toas.csv",
    "simulated*-truth.oem",
    "sweep.csv",
    "errors.csv",
)
_CURVES_IN_TIME = ("position", "velocity", "clock", "accuracy", "distance")
_SHOWN_WARNINGS = 8

Charts = dict[str, Callable[[xr.Dataset], Chart]]


class Result:
    """A labelled ``dataset`` and its ``summary``. The dataset's variables are also attributes of the result."""

    _kinds: ClassVar[dict[str, type["Result"]]] = {}
    _method: ClassVar[str]
    _first: ClassVar[tuple[str, ...]] = ("requirements", "trajectory", "distance")  # on the page

    def __init_subclass__(cls, kind: str) -> None:
        cls._kinds[kind] = cls

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.summary: dict[str, Any] = json.loads(dataset.attrs["summary"])

    def __getattr__(self, name: str) -> Any:
        variables = self.__dict__["dataset"].variables if "dataset" in self.__dict__ else ()
        if name not in variables:
            raise AttributeError(f"this result has no {name}{did_you_mean(name, map(str, variables))}")
        return self.dataset[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *map(str, self.dataset.variables)]

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was run, with every default filled in."""
        return parse(self.dataset.attrs["scenario"], "the result's scenario", Path.cwd())

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's charts, as a matplotlib figure.

        Args:
            name: such as ``"position"`` or ``"residuals"``. By default the main one. A wrong name lists the right ones.

        Returns:
            A ``Figure`` that shows itself in a notebook, and has ``savefig``. Its axes carry their units.

        >>> import odkit
        >>> result = odkit.lincov(odkit.load("lunar-orbit").replace({"duration_s": 50_000}))
        >>> result.plot("accuracy").axes[0].get_ylabel()
        'position, km'
        """
        from odkit.report.drawing import figure_of

        names = list(self._charts())
        if name is not None and name not in names:
            reason = self._absent_charts().get(name)
            cause = f"this result has no plot {name!r}, since {reason}" if reason else f"unknown plot {name!r}"
            raise InputError(f"{cause}; use one of {', '.join(names)}")
        with np.errstate(all="ignore"):
            return figure_of(self._chart(name or names[0]))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``report.html``, ``summary.json``, ``result.nc`` and this kind's other outputs.

        Args:
            folder: made if it is missing. Files already there are replaced only once all the new ones are whole.

        >>> import tempfile, odkit
        >>> result = odkit.lincov(odkit.load("lunar-orbit").replace({"duration_s": 50_000}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(folder)
        ...     odkit.open_result(folder).summary["kind"]
        'lincov'
        """
        with claimed(folder), atomic_folder(folder) as staging:
            self._write(staging)
            held = [path.name for pattern in _OUTPUTS for path in sorted(Path(folder).glob(pattern))]
            stale = [name for name in held if not (staging / name).exists()]
        if Path(folder, "simulated-truth.oem").resolve().as_posix() in self.dataset.attrs["scenario"]:
            stale = [name for name in stale if not name.startswith("simulated")]  # this is their replay
        if stale:
            warn(f"{folder} still holds {', '.join(stale)} from an earlier job")

    def __repr__(self) -> str:
        lines = [f"{self.summary['name']}: {self._subtitle()}", *self._lines()]
        lines += [f"{head.capitalize()}. {text}" for head, text in (*self._boxes(), self._conclusion()) if text]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.summary['name'])}</b>: {escape(self._subtitle())}</p>{self._overview()}"

    def _charts(self) -> Charts:
        """What draws each chart, by the names that ``plot`` takes, with its default first."""
        raise NotImplementedError

    def _absent_charts(self) -> dict[str, str]:
        """Why it lacks charts that others of its kind have, by their names."""
        return {}

    def _chart(self, name: str) -> Chart:
        return self._charts()[name](self.dataset)

    def _rows(self) -> list[tuple[str, str]]:
        """Its own figures, each as a label and a text."""
        raise NotImplementedError

    def _subtitle(self) -> str:
        return self._method

    def _verdict(self) -> tuple[str, str]:
        return self.summary.get("verdict", ""), self.summary.get("explanation", "")

    def _limit(self) -> str:
        """One sentence on what limits the accuracy."""
        return ""

    def _conclusion(self) -> tuple[str, str]:
        with np.errstate(all="ignore"):
            return "what limits the accuracy", self._limit()

    def _boxes(self) -> list[tuple[str, str]]:
        """The verdict, if it has one, and the status of each requirement. Each comes with its explanation."""
        verdict, explanation = self._verdict()
        boxes = [(verdict, explanation)] if verdict else []
        return boxes + [(f"requirement {status}", text) for status, text in requirement_text.sentences(self.summary)]

    def _all_rows(self) -> list[tuple[str, str]]:
        """Its own figures, and then what they take on trust."""
        rows = self._rows() + time_rows(self.summary)
        if self.summary.get("whole_arc"):
            caveat = "read against a fit of the whole arc, so early figures are kinder than they would be aboard"
            if self.summary.get("events"):
                caveat += ", and later photons help before an event's cut-off"
            rows.append(("faint exposures", f"{caveat}; filter.causal = true avoids this"))
        return rows + assumption_rows(self.summary)

    def _lines(self) -> list[str]:
        rows = self._all_rows()
        width = max(len(name) for name, _ in rows)
        return [f"  {name:<{width}}  {value}" for name, value in rows]

    def _figures_html(self) -> str:
        return page.table(self._all_rows())

    def _overview(self) -> str:
        """The HTML above the charts: the verdicts, the warnings that they do not repeat, and the figures."""
        boxes = self._boxes()
        parts = [page.verdict_box(head, text) for head, text in boxes]

        unsaid = [text for text in self.summary.get("warnings", ()) if not any(text in box for _, box in boxes)]
        warnings = [page.verdict_box("warning", text) for text in unsaid]
        parts += warnings[:_SHOWN_WARNINGS]
        more = warnings[_SHOWN_WARNINGS:]
        if more:
            parts.append(page.folded(f"{len(more)} more warning(s)", "".join(more)))

        head, conclusion = self._conclusion()
        if conclusion:
            parts.append(page.verdict_box(head, conclusion, ACTUAL))
        return "".join(parts) + self._figures_html()

    def _is_blank(self, name: str) -> bool:
        """Whether the page leaves a chart out: a known orbit has no errors to show, and one instant no curve."""
        instants = self.dataset.get("sample_seconds")
        if name in _CURVES_IN_TIME and instants is not None and instants.size == 1:
            return True
        sigma = self.dataset.get("position_sigma_km") if name in ("position", "velocity", "rtn") else None
        return sigma is not None and bool((sigma.values == 0).all()) and self.summary["kind"] != "sweep"

    def _after(self, name: str) -> str:
        """HTML that follows a chart on the page."""
        return ""

    def _scenario_text(self) -> str:
        return self.dataset.attrs["scenario"]

    def _write_report(self, folder: Path) -> None:
        names = list(self._charts())
        names = list(dict.fromkeys([*(name for name in self._first if name in names), *names]))
        names = [name for name in names if not self._is_blank(name)]
        subtitle = f"{self._subtitle()} · odkit {self.summary['odkit_version']}"
        with np.errstate(all="ignore"):
            body: list[str | Chart] = [self._overview()]
            for name in names:
                body += [self._chart(name), self._after(name)]
            report = page.page(self.summary["name"], subtitle, body, self._scenario_text())
        (folder / "report.html").write_text(report, encoding="utf-8")

    def _write(self, folder: Path) -> None:
        self._write_report(folder)
        (folder / "summary.json").write_text(self.dataset.attrs["summary"] + "\n", encoding="utf-8")
        write_dataset(folder / "result.nc", self.dataset)


def result_of(dataset: xr.Dataset) -> Result:
    """Wrap a dataset in the class of its kind."""
    kind = dataset.attrs["kind"]
    if kind not in Result._kinds:
        raise InputError(f"this odkit knows no result of the kind {kind!r}; upgrade odkit")
    return Result._kinds[kind](dataset)
