"""What a result shows of the events to which its covariance was mapped."""

from typing import Any

from odkit.report.figures import duration, number, with_sigma


def _rows(name: str, figures: dict[str, Any]) -> list[tuple[str, str]]:
    lead = duration(figures["seconds"] - figures["cutoff_s"])
    data = f"data to {lead} before" if figures["measurements"] else "no data before it"
    position = f"{number(figures['position_sigma_km'], 'km')} sigma"
    for word, label in (("rms", "RMS"), ("error", "error")):
        if f"position_{word}_km" in figures:
            position += f", {number(figures[f'position_{word}_km'], 'km')} {label}"
    rows = [
        (name, f"{figures['kind']} at {figures['body'].capitalize()}, {figures['time'][:19]}; {data}"),
        ("  position", position),
    ]
    if figures["b_r_km"] is not None:
        parts = {"B·R": ("b_r", "km"), "B·T": ("b_t", "km"), "time of flight": ("time_of_flight", "s")}
        for label, (part, unit) in (parts | {"periapsis": ("periapsis", "km")}).items():
            text = with_sigma(figures[f"{part}_{unit}"], figures[f"{part}_sigma_{unit}"], unit)
            rms = figures.get(f"{part}_rms_{unit}")
            rows.append((f"  {label}", text + f" ({number(rms, unit)} RMS)" * (rms is not None)))
    elif figures["periapsis_sigma_km"] is not None:
        rows.append(("  periapsis", with_sigma(figures["periapsis_km"], figures["periapsis_sigma_km"], "km")))
    return rows


def event_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    events = summary.get("events", {}).items()
    return [row for name, figures in events for row in (_rows(name, figures) if figures else [(name, "not mapped")])]
