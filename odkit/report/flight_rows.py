"""The rows of figures that a run, Monte Carlo and linear covariance analysis show, each as a label and a text."""

from typing import Any

import xarray as xr

from odkit.report import formation, guidance_rows
from odkit.report.budget import budget_of
from odkit.report.event_rows import event_rows
from odkit.report.figures import amount, duration, number, with_sigma
from odkit.results.concerns import body_name

LabelledRows = list[tuple[str, str]]

_STATUSES = ("searched", "accepted", "rejected", "held", "weak", "set_aside")
_MOST_GROUPS = 30
_MOST_DECISIONS = 20
_MOST_TRIALS = 8
_MOST_KINDS = 5


def of_run(data: xr.Dataset, summary: dict[str, Any]) -> LabelledRows:
    """What a run measured, where it ends, how well it knows that, and what it found on the way."""
    rows = []
    fix = summary.get("coldstart")
    if fix:
        rows.append(("cold start", f"{fix['explanation'][:-1]}, to {number(fix['position_sigma_km'], 'km')} RSS"))
    counts = [f"{summary[status]:,} {status.replace('_', ' ')}" for status in _STATUSES if summary[status]]
    rows.append(("measurements", ", ".join(counts) or "none"))
    rows.append(("last epoch", summary["time"][:19]))
    if not summary["measurements"]:
        rows += _last_state_rows(summary, data.attrs["center"])
    rows += _sigma_rows(summary)
    if "converged" in summary:
        outcome = "converged" if summary["converged"] else "not converged"
        rows.append(("batch fit", f"{outcome} after {summary['iterations']} iteration(s)"))
    rows += _error_rows(summary)
    if "clock_bias" in data.state.values:
        rows.append(("clock bias", with_sigma(summary["clock_bias_s"], summary["clock_bias_sigma_s"], "µs", 1e6)))
    return (
        rows
        + _tracking_rows(summary)
        + formation.rows(summary)
        + _decision_rows(summary["decisions"])
        + event_rows(summary)
        + guidance_rows.rows(summary)
    )


def _last_state_rows(summary: dict[str, Any], center: str) -> LabelledRows:
    """Where a propagation ends, which is its main answer."""
    if None in summary["position_km"]:
        return []
    position = ", ".join(f"{part:.3f}" for part in summary["position_km"])
    velocity = ", ".join(f"{part:.6f}" for part in summary["velocity_km_s"])
    return [("position then", f"{position} km from {body_name(center)}, ICRF"), ("velocity then", f"{velocity} km/s")]


def _sigma_rows(summary: dict[str, Any]) -> LabelledRows:
    rows = [("position sigma", f"{number(summary['position_sigma_km'], 'km')} RSS")]
    if "peak_position_sigma_km" in summary:  # the first release stored neither of these
        rows.append(("at its peak", f"{number(summary['peak_position_sigma_km'], 'km')} in the second half"))
        rows.append(("velocity sigma", f"{number(summary['velocity_sigma_km_s'], 'm/s', 1e3)} RSS"))
    return rows


def _error_rows(summary: dict[str, Any]) -> LabelledRows:
    """The errors at the end and over the second half, if there is a truth."""
    rows = []
    if "position_rms_km" in summary:
        late = f"{number(summary['position_rms_km'], 'km')} RMS over the second half"
        rows.append(("position error", f"{number(summary['position_error_km'], 'km')}; {late}"))
    if "velocity_error_km_s" in summary:
        late = f"{number(summary['late_velocity_rms_km_s'], 'm/s', 1e3)} RMS over the second half"
        rows.append(("velocity error", f"{number(summary['velocity_error_km_s'], 'm/s', 1e3)}; {late}"))
    return rows


def _tracking_rows(summary: dict[str, Any]) -> LabelledRows:
    """The residuals by kind and by station, if there is any station."""
    groups = summary.get("residuals")
    if not groups or not groups["by_station"]:
        return []
    rows = []
    for name, figures in [*groups["by_kind"].items(), *groups["by_station"].items()][:_MOST_GROUPS]:
        text = f"{figures['accepted']:,} of {figures['measurements']:,} used"
        if "rms" in figures:
            text += f", {number(figures['rms'], figures['unit'])} RMS"
        if figures["accepted"]:
            text += f", mean NIS {figures['nis_mean']:.2f}"
        rows.append((name, text))
    return rows


def _decision_rows(decisions: list[dict[str, Any]]) -> LabelledRows:
    """What recovery found, and when."""
    rows = []
    for decision in decisions[:_MOST_DECISIONS]:
        text = decision["finding"]
        if decision["pulsar"]:
            text += f": {decision['pulsar']}"
        if "spacecraft" in decision:
            text += f" on {decision['spacecraft']}"
        if decision["since_s"] < decision["at_s"]:
            text += f", from about {duration(decision['since_s'])}"
        rows.append((f"at {duration(decision['at_s'])}", text))
    if len(decisions) > _MOST_DECISIONS:
        rows.append(("later findings", f"{len(decisions) - _MOST_DECISIONS:,} more, in summary.json"))
    return rows


def _accuracy_rows(summary: dict[str, Any]) -> LabelledRows:
    """The actual errors of a study beside the predicted ones."""

    def pair(actual: str, predicted: str, unit: str, scale: float = 1.0) -> str:
        return f"{number(summary[actual], unit, scale)} RMS, {number(summary[predicted], unit, scale)} predicted"

    rows = [
        ("position at the end", pair("position_rms_km", "position_sigma_km", "km")),
        ("over the second half", pair("late_position_rms_km", "late_position_sigma_km", "km")),
    ]
    if "peak_position_sigma_km" in summary:  # the first release stored neither of these
        rows.append(("sigma at its peak", f"{number(summary['peak_position_sigma_km'], 'km')} in the second half"))
        rows.append(("velocity at the end", pair("velocity_rms_km_s", "velocity_sigma_km_s", "m/s", 1e3)))
    if summary["clock_bias_sigma_s"] is not None:
        rows.append(("clock at the end", pair("clock_bias_rms_s", "clock_bias_sigma_s", "µs", 1e6)))
    return rows


def _with_bounds(summary: dict[str, Any], statistic: str) -> str:
    """The mean ``nees`` or ``nis``, and where it should lie."""
    bounds = " to ".join(map(number, summary[f"{statistic}_bounds"]))
    return f"{number(summary[f'{statistic}_mean'])} (expected {bounds})"


def _diverged(summary: dict[str, Any]) -> str:
    first = ", ".join(map(str, summary["first_diverged_trials"][:_MOST_TRIALS]))
    return f"{summary['diverged']:,} (replay with --trial: {first})" if first else f"{summary['diverged']:,}"


def of_trials(summary: dict[str, Any]) -> LabelledRows:
    """The accuracy of Monte Carlo, the tests of its covariance, and what its trials met with."""
    is_measured = bool(summary["measurements"])
    rows = [] if is_measured else [("measurements", "none")]
    rows += _accuracy_rows(summary) + formation.rows(summary)
    percentiles = (f"{key}%: {number(value, 'km')}" for key, value in summary["position_percentiles_km"].items())
    rows.append(("percentiles at the end", ", ".join(percentiles)))
    if is_measured:
        times = summary["time_to_converge_s"]
        converged = f"{duration(times['50'])} (median), {duration(times['95'])} (95%)"
        rows.append((f"within {number(summary['converged_km'], 'km')} from", converged))
    rows.append((f"last NEES, {summary['states']} states", _with_bounds(summary, "nees")))
    if is_measured:
        rows.append(("NIS", _with_bounds(summary, "nis")))
    rows.append(("diverged", _diverged(summary)))
    rows += event_rows(summary) + guidance_rows.rows(summary)
    for finding, count in summary["trials_with_finding"].items():
        if count:
            rows.append((f"found: {finding}", f"in {count:,} trials"))
    return rows


def of_lincov(data: xr.Dataset, summary: dict[str, Any]) -> LabelledRows:
    """The accuracy of linear analysis, and the largest kinds of error in its budget."""
    count = summary["measurements"]
    rows = [("measurements", f"{int(data.accepted.sum()):,} used of {count:,}" if count else "none")]
    rows += _accuracy_rows(summary) + formation.rows(summary)
    budget = budget_of(data)
    for kind, sources in list(budget.kinds.items())[:_MOST_KINDS]:
        size = amount(budget.late_rms(sources), budget.unit)
        rows.append((f"from {kind}", f"{size} ({budget.share(sources):.0%} of the variance over the second half)"))
    return rows + event_rows(summary) + guidance_rows.rows(summary)
