"""Plots of folded photons and of their TOAs."""

from typing import Any

import numpy as np

from odkit.astro.constants import C
from odkit.photons.events.fold import Fold
from odkit.photons.events.toa import Timing


def _figure(size: tuple[float, float]) -> Any:
    from odkit.report.canvas import Picture

    return Picture(size, layout="constrained")


def plot_fold(fold: Fold) -> Any:
    """Two cycles of the profile, above the phaseogram."""
    figure = _figure((7, 6))
    top, bottom = figure.subplots(2, 1, sharex=True)
    counts = np.tile(fold.counts, 2)
    edges = np.linspace(0, 2, counts.size + 1)
    top.stairs(counts + np.sqrt(counts), edges, baseline=counts - np.sqrt(counts), fill=True, alpha=0.25)
    top.stairs(counts, edges, baseline=None, color="C0")
    top.use_sticky_edges = False
    top.set_ylabel("counts a bin, ±1σ")
    top.set_title(f"{fold.pulsar}: {fold.counts.sum():,.0f} photons, H = {fold.h:.1f}", parse_math=False)
    # Each slice is taken about its own mean, so that uneven exposure does not hide the pulse.
    mean = fold.phaseogram.mean(axis=1, keepdims=True)
    excess = (fold.phaseogram - mean) / np.sqrt(np.where(mean > 0, mean, np.nan))
    hours = (fold.span_s[1] - fold.span_s[0]) / 3600
    image = bottom.imshow(
        np.tile(excess, 2), origin="lower", aspect="auto", extent=(0, 2, 0, hours), interpolation="none"
    )
    start = fold.epoch + fold.span_s[0]
    bottom.set(xlabel="pulse phase, cycles", ylabel=f"hours from\n{start.iso(0)} {start.scale}")
    figure.colorbar(image, ax=bottom, label="counts above the slice's mean, σ")
    return figure


def plot_timing(timing: Timing) -> Any:
    """Measured less predicted TOAs over one period, with the delta position on the right."""
    figure = _figure((7, 3.6))
    axes = figure.subplots()
    start = timing.exposures[0].time
    good = timing.good
    hours = [float(toa.time - start) / 3600 for toa in good]
    axes.errorbar(hours, [toa.offset_s * 1e6 for toa in good], [toa.sigma_s * 1e6 for toa in good], fmt="o", ms=4)
    flagged = [float(toa.time - start) / 3600 for toa in timing.exposures if toa.flag]
    if flagged:
        along_the_bottom = axes.get_xaxis_transform()
        axes.plot(flagged, [0.03] * len(flagged), "x", color="C3", transform=along_the_bottom, label="flagged")
        axes.legend()
    axes.set(xlabel=f"hours from {start.iso(0)} {start.scale}", ylabel="measured − predicted TOA, µs (±1σ)")
    axes.secondary_yaxis("right", (lambda us: us * C / 1e9, lambda km: km * 1e9 / C)).set_ylabel("delta position, km")
    axes.set_title(f"{timing.pulsar}, modulo {timing.exposures[0].period_s * 1e6:,.0f} µs", parse_math=False)
    axes.grid(alpha=0.3)
    return figure
