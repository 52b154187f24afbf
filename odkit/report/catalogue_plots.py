"""Pictures of a set of pulsars: where they are, what their pulses look like, and how well they measure range."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from odkit.studies.ranking import RankedPulsar

_KIND_STYLES = {
    "millisecond": ("C0", "o"),
    "rotation-powered": ("C1", "s"),
    "accreting": ("C2", "^"),
    "anomalous": ("C4", "D"),
}
_OWN_STYLE = ("C3", "*")
_LABEL_HEIGHT = 7.5  # points
_LABEL_OFFSETS = [(side * 6, rise) for rise in (0, 8, -8, 16, -16, 24, -24, 32, -32, 40, -40) for side in (1, -1)]


def draw_sky(figure: FigureBase, rows: Sequence[RankedPulsar]) -> None:
    """The paper's Figure 3: Galactic coordinates, longitude growing to the left, larger marks for brighter pulses."""
    axes = figure.add_subplot(projection="hammer")
    longitude, latitude = np.array([row.galactic_rad for row in rows]).T
    leftward = (np.pi - longitude) % (2 * np.pi) - np.pi
    sizes = np.clip(45 + 18 * np.log10([row.pulsar.pulsed_rate for row in rows]), 8, 150)
    kinds = np.array([row.pulsar.kind for row in rows])
    for kind in dict.fromkeys(kinds):
        color, marker = _KIND_STYLES.get(kind, _OWN_STYLE)
        chosen = kinds == kind
        axes.scatter(leftward[chosen], latitude[chosen], sizes[chosen], color, marker=marker, label=kind, alpha=0.8)
    ticks = np.arange(-120, 121, 60)
    axes.set_xticks(np.radians(ticks), [""] * ticks.size)
    for tick in ticks:
        axes.text(np.radians(tick), np.radians(62), f"{-tick % 360}°", color="0.45", fontsize=8, ha="center")
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(alpha=0.3)
    axes.set_title("Galactic coordinates; the size of a mark grows with the pulsed rate", fontsize=10)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.01), ncols=5, frameon=False, fontsize=8)
    _name_points(axes, [row.pulsar.name for row in rows], np.column_stack([leftward, latitude]))


def draw_profiles(figure: FigureBase, rows: Sequence[RankedPulsar]) -> None:
    """Two cycles of each pulse, on its background."""
    columns = min(len(rows), 4)
    phases = np.linspace(-0.25, 1.75, 1601)
    for index, row in enumerate(rows, start=1):
        axes = figure.add_subplot(math.ceil(len(rows) / columns), columns, index)
        signal = row.signal
        color, _ = _KIND_STYLES.get(row.pulsar.kind, _OWN_STYLE)
        axes.plot(phases, signal.background_rate + signal.pulsed_rate * signal.profile(phases), color, linewidth=1)
        axes.set_title(f"{row.pulsar.name[:24]}, {row.period_s * 1e3:.5g} ms", fontsize=8, parse_math=False)
        axes.tick_params(labelsize=7)
    figure.supxlabel("phase (cycles)", fontsize=9)
    figure.supylabel("counts/s", fontsize=9)


def draw_accuracy(figure: FigureBase, rows: Sequence[RankedPulsar]) -> None:
    """The bound on range against exposure, dotted where the exposure is too short to reach it."""
    axes = figure.add_subplot()
    instrument = rows[0].instrument
    exposures = np.geomspace(min(1.0, instrument.exposure_s), max(1e5, instrument.exposure_s), 300)
    for index, row in enumerate(rows):
        sigma_km = row.range_sigma_m_after(exposures) / 1e3
        reached = np.where(exposures >= row.threshold_s, sigma_km, np.nan)
        axes.loglog(exposures, sigma_km, ":", color=f"C{index}", linewidth=0.8)
        (line,) = axes.loglog(exposures, reached, color=f"C{index}")
        line.set_label(f" {row.pulsar.name[:24]}")  # the space keeps a name that starts with _ in the legend
    axes.axvline(instrument.exposure_s, color="0.6", linewidth=0.8)
    axes.set(xlabel="exposure (s)", ylabel="range sigma (km)")
    axes.set_title(f"Photon noise on {instrument.area_cm2:,g} cm²; dotted below the threshold", fontsize=10)
    axes.grid(alpha=0.3)
    for text in axes.legend(fontsize=8, ncols=2, loc="lower left").get_texts():
        text.set_parse_math(False)


def _is_free(x: float, y: float, half_width: float, taken: list[tuple[float, float, float]]) -> bool:
    """Whether a label about a point is clear of those ``taken``, each of which has its own x, y and half width."""
    return all(
        abs(x - other_x) > half_width + other_half_width or abs(y - other_y) > _LABEL_HEIGHT
        for other_x, other_y, other_half_width in taken
    )


def _name_points(axes: Axes, names: list[str], points: np.ndarray) -> None:
    """Put each name at the nearest free place, since many pulsars crowd the Galactic plane."""
    # In points on a map about 640 wide, which is near enough to the one that is drawn.
    places = axes.transProjection.transform(points) * 113  # type: ignore[attr-defined]
    taken = [(x, y, 4.0) for x, y in places]
    for name, point, (x, y) in zip(names, points, places, strict=True):
        half_width = 2.0 * len(name[:24])
        for dx, dy in _LABEL_OFFSETS:
            middle = x + dx + np.sign(dx) * half_width
            if _is_free(middle, y + dy, half_width, taken):
                taken.append((middle, y + dy, half_width))
                leader = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.4, "relpos": (float(dx < 0), 0.5)}
                axes.annotate(
                    name[:24],
                    tuple(point),
                    (dx, dy),
                    textcoords="offset points",
                    ha="left" if dx > 0 else "right",
                    va="center",
                    fontsize=6.5,
                    parse_math=False,
                    arrowprops=leader | {"shrinkA": 0, "patchA": None} if dy else None,
                )
                break
