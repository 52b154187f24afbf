"""What a result shows of the events to which its covariance was mapped, and of the bodies that it placed."""

from typing import Any

from odkit.report.figures import duration, number, with_sigma

_B_PLANE = (  # the label, the name and the unit of each figure
    ("B·R", "b_r", "km"),
    ("B·T", "b_t", "km"),
    ("time of flight", "time_of_flight", "s"),
    ("periapsis", "periapsis", "km"),
)


def _position(figures: dict[str, Any]) -> str:
    text = f"{number(figures['position_sigma_km'], 'km')} sigma"
    for word, label in (("rms", "RMS"), ("error", "error")):
        if f"position_{word}_km" in figures:
            text += f", {number(figures[f'position_{word}_km'], 'km')} {label}"
    return text


def _component(figures: dict[str, Any], name: str, unit: str) -> str:
    text = with_sigma(figures[f"{name}_{unit}"], figures[f"{name}_sigma_{unit}"], unit)
    rms = figures.get(f"{name}_rms_{unit}")
    return text if rms is None else f"{text} ({number(rms, unit)} RMS)"


def _rows(name: str, figures: dict[str, Any]) -> list[tuple[str, str]]:
    """One event's time and position, and its B-plane or, on a closed orbit, its periapsis."""
    lead = duration(figures["seconds"] - figures["cutoff_s"])
    data = f"data to {lead} before" if figures["measurements"] else "no data before it"
    rows = [
        (name, f"{figures['kind']} at {figures['body'].capitalize()}, {figures['time'][:19]}; {data}"),
        ("  position", _position(figures)),
    ]
    if figures["b_r_km"] is not None:
        rows += [(f"  {label}", _component(figures, part, unit)) for label, part, unit in _B_PLANE]
    elif figures["periapsis_sigma_km"] is not None:
        rows.append(("  periapsis", with_sigma(figures["periapsis_km"], figures["periapsis_sigma_km"], "km")))
    return rows


def _body_rows(name: str, figures: dict[str, Any]) -> list[tuple[str, str]]:
    """How well one uncertain body's place and GM are known at the end."""
    rows = []
    for label, pattern, scale, unit in (("place", "offset_{}_km", 1.0, "km"), ("GM", "gm_{}", 100.0, "%")):
        found = {said: figures.get(pattern.format(said.lower())) for said in ("sigma", "RMS", "error")}
        parts = [f"{number(scale * value, unit)} {said}" for said, value in found.items() if value is not None]
        if parts:
            rows.append((f"{name.capitalize()}'s {label}", ", ".join(parts)))
    return rows


def event_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The labels and the texts of the rows of all the uncertain bodies, and then of all the events."""
    rows = [row for name, figures in summary.get("bodies", {}).items() for row in _body_rows(name, figures)]
    for name, figures in summary.get("events", {}).items():
        rows += _rows(name, figures) if figures else [(name, "not mapped")]
    return rows
