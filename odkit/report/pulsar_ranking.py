"""Pulsars ranked for a detector, as an object that prints, plots and saves itself."""

import csv
import html
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from odkit._version import __version__
from odkit.astro.constants import C
from odkit.errors import InputError, did_you_mean
from odkit.io.atomic import atomic_folder
from odkit.io.tables.csv_cells import safe_cell
from odkit.io.text import PathLike
from odkit.measurement.pulsar.detector_table import Detector
from odkit.pulsars.catalogue import CataloguePulsar, catalogue, lookup
from odkit.pulsars.names import canonical_name
from odkit.studies.ranking import Instrument, RankedPulsar, rank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = ("pulsar", "kind", "period ms", "pulsed/s", "unpulsed/s", "threshold s", "range km", "inputs", "")
_NOTES = (
    "range km: one sigma from photon noise alone. Timing noise, glitches and outbursts are not counted.",
    "*: the exposure is below the threshold, so that sigma is out of reach.",
    "inputs: whether the rates and profile are from flight data, given by you, or only estimated.",
)
_PLOTS = ("sky", "profiles", "accuracy")


class PulsarRanking:
    """A sequence of ``RankedPulsar``, best first. It can also be indexed by a pulsar's name."""

    def __init__(self, rows: list[RankedPulsar]) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[RankedPulsar]:
        return iter(self.rows)

    def __getitem__(self, key: int | str) -> RankedPulsar:
        if not isinstance(key, str):
            return self.rows[key]
        for row in self.rows:
            if canonical_name(row.pulsar.name) == canonical_name(key):
                return row
        raise KeyError(f"{key} is not in this ranking{did_you_mean(key, self.names)}")

    @property
    def names(self) -> list[str]:
        return [row.pulsar.name for row in self.rows]

    def __repr__(self) -> str:
        table = [_HEADINGS, *map(_cells, self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join([self._caption(), *(_aligned(cells, widths) for cells in table), "", *_NOTES])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = line("th", _HEADINGS) + "".join(line("td", _cells(row)) for row in self.rows)
        return f"<table><caption>{self._caption()}</caption>{body}</table><p>{'<br>'.join(_NOTES)}</p>"

    def plot(self, kind: str = "all", best: int = 8) -> "Figure":
        """Draw ``"sky"``, or the ``"profiles"`` or ``"accuracy"`` of the ``best`` few, or ``"all"``."""
        from odkit.report.canvas import Picture

        return self._draw(Picture(layout="constrained"), kind, best)

    def save(self, folder: PathLike, best: int = 8) -> None:
        """Write ``pulsars.csv``, ``sky.png``, ``profiles.png`` and ``accuracy.png``."""
        with atomic_folder(folder) as staging:
            self._write_csv(staging / "pulsars.csv")
            for kind in _PLOTS:
                self.plot(kind, best).savefig(staging / f"{kind}.png", dpi=130)

    def _draw(self, figure: "Figure", kind: str, best: int) -> "Figure":
        """Size a figure for the plots of this ``kind``, and draw them on it."""
        from odkit.report.catalogue_plots import draw_accuracy, draw_profiles, draw_sky

        if kind != "all" and kind not in _PLOTS:
            raise InputError(f"unknown plot {kind!r}; use all, {', '.join(_PLOTS)}")
        if not 1 <= best <= 100:
            raise InputError(f"best is {best}; draw from 1 to 100 pulsars")
        painters = {"sky": draw_sky, "profiles": draw_profiles, "accuracy": draw_accuracy}
        inches = {"sky": 5.6, "profiles": 0.6 + 1.7 * math.ceil(len(self.rows[:best]) / 4), "accuracy": 4.4}
        kinds = _PLOTS if kind == "all" else (kind,)
        heights = [inches[name] for name in kinds]
        figure.set_size_inches(10.0, sum(heights))
        panels = figure.subfigures(len(kinds), 1, height_ratios=heights, squeeze=False)[:, 0]
        for name, panel in zip(kinds, panels, strict=True):
            painters[name](panel, self.rows if name == "sky" else self.rows[:best])
        return figure

    def _caption(self) -> str:
        instrument = self.rows[0].instrument
        return (
            f"{instrument.area_cm2:,g} cm², {instrument.exposure_s:,g} s on each pulsar,"
            f" background × {instrument.background_scale:g}"
        )

    def _write_csv(self, path: Path) -> None:
        records = [_record(row) for row in self.rows]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        path.write_text(text.getvalue(), encoding="utf-8", errors="replace")


def rank_pulsars(
    pulsars: Iterable[str | CataloguePulsar] | None = None,
    *,
    area_cm2: float = 1900.0,
    exposure_s: float = 1800.0,
    background_scale: float = 1.0,
    timestamp_sigma_s: float = 3e-7,
    detector: str | Detector | None = None,
) -> PulsarRanking:
    """Rank pulsars by the range accuracy of one exposure. The default detector is NICER.

    The ranking counts photon noise alone. It prints as a table. Its ``plot`` draws ``"sky"``, ``"profiles"`` or
    ``"accuracy"``, and its ``save(folder)`` writes those and ``pulsars.csv``.

    Args:
        pulsars: catalogue names and results of ``load_pulsar``; by default the whole catalogue.
        area_cm2: the detector's effective area.
        exposure_s: the time on each pulsar.
        background_scale: a factor on every background rate.
        timestamp_sigma_s: the error of each photon's time stamp.
        detector: a preset's name or a scenario's ``detector``. The other arguments then change it.

    Returns:
        A table, best first, that is indexed by place or name. A row's ``range_sigma_m`` is c times its TOA's sigma,
        and ``reaches_bound`` says whether the exposure is as long as its ``threshold_s``.

    >>> import odkit
    >>> odkit.rank_pulsars(["J0437-4715", "B1821-24"], area_cm2=500).names
    ['B1821-24', 'J0437-4715']
    """
    if isinstance(pulsars, str):
        pulsars = [pulsars]
    chosen = catalogue() if pulsars is None else pulsars
    entries = [lookup(pulsar) if isinstance(pulsar, str) else pulsar for pulsar in chosen]
    if not entries:
        raise InputError("there is no pulsar to rank; name at least one")
    return PulsarRanking(rank(entries, Instrument(area_cm2, background_scale, timestamp_sigma_s, exposure_s), detector))


def _aligned(cells: Iterable[str], widths: list[int]) -> str:
    """One line of the table, with the name and the kind to the left of their columns and the rest to the right."""
    padded = [
        cell.ljust(width) if column < 2 else cell.rjust(width)
        for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
    ]
    return "  ".join(padded).rstrip()


def _inputs(row: RankedPulsar) -> str:
    """Where the rates and the profile come from. The less sure source counts."""
    if row.estimated:
        return "estimated"
    return "given" if "given" in (row.pulsar.rate_source, row.pulsar.profile_source) else "flight"


def _cells(row: RankedPulsar) -> tuple[str, ...]:
    """A pulsar's texts, under ``_HEADINGS``."""
    figures = (row.signal.pulsed_rate, row.signal.background_rate, row.threshold_s, row.range_sigma_m / 1e3)
    rounded = (f"{float(f'{value:.3g}'):,g}" for value in figures)
    name = safe_cell(row.pulsar.name).removeprefix("'")
    return name, row.pulsar.kind, f"{row.period_s * 1e3:,.2f}", *rounded, _inputs(row), "" if row.reaches_bound else "*"


def _record(row: RankedPulsar) -> dict[str, object]:
    """A pulsar's row of ``pulsars.csv``."""
    longitude, latitude = row.galactic_rad
    return {
        "pulsar": safe_cell(row.pulsar.name),
        "kind": row.pulsar.kind,
        "period_s": row.period_s,
        "galactic_longitude_deg": math.degrees(longitude),
        "galactic_latitude_deg": math.degrees(latitude),
        **row.instrument._asdict(),
        "pulsed_per_s": row.signal.pulsed_rate,
        "background_per_s": row.signal.background_rate,
        "toa_sigma_s": row.range_sigma_m / C,
        "range_sigma_km": row.range_sigma_m / 1e3,
        "threshold_s": row.threshold_s,
        "reaches_bound": int(row.reaches_bound),
        "timing_source": safe_cell(row.pulsar.timing_source),
        "rate_source": row.pulsar.rate_source,
        "profile_source": row.pulsar.profile_source,
        "position_error_source": row.pulsar.position_error_source,
        "red_noise_source": row.pulsar.red_noise_source,
        "odkit_version": __version__,
    }
