"""What a result shows of its Δv, its dispersion and its delivery."""

from typing import Any

from odkit.report.figures import amount, duration, number

LabelledRows = list[tuple[str, str]]

_MOST_BURNS = 8  # that get a row each; the chart shows them all
_LEAST_SHARE = 0.005  # of a budget, that is named


def _sizes(figures: dict[str, Any]) -> str:
    """The size of one flight's Δv, or its mean and 99th percentile."""
    if "mean_m_s" in figures:
        return f"{amount(figures['mean_m_s'], 'm_s')} mean, {amount(figures['p99_m_s'], 'm_s')} at 99%"
    return amount(figures.get("total_m_s", figures.get("size_m_s")), "m_s")


def _budget_rows(budget: dict[str, float | None] | None) -> LabelledRows:
    """The shares of a mean square, largest first."""
    parts = {source: part for source, part in (budget or {}).items() if part}
    total = sum(parts.values())
    ranked = sorted(parts, key=parts.__getitem__, reverse=True)
    shares = [f"{source} {parts[source] / total:.0%}" for source in ranked if parts[source] >= _LEAST_SHARE * total]
    return [("  mean square from", ", ".join(shares))] if shares else []


def _burn_row(burn: dict[str, Any]) -> tuple[str, str]:
    text = _sizes(burn) if burn["guided"] else f"{amount(burn['planned_m_s'], 'm_s')} as planned"
    if burn.get("waived_share"):
        text += ", waived" if "size_m_s" in burn else f", waived in {burn['waived_share']:.0%}"
    if burn.get("delivery_km") is not None:
        text += f"; then {number(burn['delivery_km'], 'km')} from its aim"
    if burn.get("unmet"):
        text += f"; aim not met in {burn['unmet']:,} trial(s)"
    return f"  burn at {duration(burn['at_s'])}", text


def _delivery_rows(name: str, figures: dict[str, Any], word: str) -> LabelledRows:
    if figures.get("b_r_delivery_km") is None:
        text = f"{number(figures.get('position_delivery_km'), 'km')}{word} from the nominal position"
    else:
        parts = (
            f"{label} {number(figures[f'{part}_delivery_km'], 'km')}"
            for label, part in (("B·R", "b_r"), ("B·T", "b_t"))
        )
        text = f"{', '.join(parts)}, time of flight {number(figures['time_of_flight_delivery_s'], 's')}{word}"
    return [(f"delivery at {name}", text), *_budget_rows(figures.get("delivery_budget_km2"))]


def rows(summary: dict[str, Any]) -> LabelledRows:
    """The rows of a study that has these figures, and none for another."""
    delta_v = summary.get("delta_v")
    if delta_v is None:
        return []
    word = " RMS" if "mean_m_s" in delta_v else ""
    burns = delta_v["burns"]
    found = []
    if burns:
        planned = f", of which {amount(delta_v['planned_m_s'], 'm_s')} planned" if delta_v["planned_m_s"] else ""
        found.append((f"delta-v of {len(burns):,} burn(s)", _sizes(delta_v) + planned))
        found += _budget_rows(delta_v.get("budget_m2_s2"))
    if len(burns) <= _MOST_BURNS:
        found += map(_burn_row, burns)
    found.append(("dispersion at the end", f"{number(summary['final_dispersion_km'], 'km')}{word}"))
    found += _budget_rows(summary.get("dispersion_budget_km2"))
    for name, figures in summary.get("events", {}).items():
        if figures:
            found += _delivery_rows(name, figures, word)
    return found
