"""The diagnostics of a flight's normalised residuals: their autocorrelation, and the test of their whiteness."""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.ekf import Innovation, Status
from odkit.estimation.whiteness import autocorrelation, lags_tested, whiteness_of
from odkit.mission.mission import Mission
from odkit.results.orbit_figures import Variables

ALL = "all"  # names the series of every channel's residuals together
LAGS = 20  # that results keep
_TESTED = (Status.ACCEPTED, Status.REJECTED, Status.SET_ASIDE)

# What makes a failure clear. Laxer values see a smaller fault, and warn of more sound filters.
_FALSE_ALARM = 1e-3
_LEAST_CORRELATION = 0.1  # with thousands of residuals a smaller one is significant, but harmless
_LEAST_MEAN = 0.2  # in sigmas; likewise
_MOST_NAMED = 4


class Diagnostics(NamedTuple):
    """What a result keeps: a part of its summary, and variables of its dataset."""

    summary: dict[str, Any]
    variables: Variables


def _figures(residuals: Floats, correlation: Floats, p_value: float) -> dict[str, Any]:
    """One series' entry in the summary."""
    if math.isnan(p_value):
        return {"p_value": None, "residuals": len(residuals), "mean": None, "largest_autocorrelation": None}
    tested = np.nan_to_num(correlation[: lags_tested(len(residuals))])
    return {
        "p_value": p_value,
        "residuals": len(residuals),
        "mean": float(residuals.mean()),
        "largest_autocorrelation": float(tested[np.abs(tested).argmax()]),
    }


def _is_large(figures: dict[str, Any]) -> bool:
    """Whether a series that was tested is far enough from white to matter."""
    if figures["p_value"] is None:
        return False
    return abs(figures["mean"]) >= _LEAST_MEAN or abs(figures["largest_autocorrelation"]) >= _LEAST_CORRELATION


def _finding(mission: Mission, overall: dict[str, Any], by_channel: dict[str, dict[str, Any]]) -> str:
    """Sum the test up. A filter that only considers a state never removes it, so its residuals need not be white."""
    if overall["p_value"] is None:
        return "untested"
    if overall["p_value"] >= _FALSE_ALARM:
        return "white"
    if not any(map(_is_large, [overall, *by_channel.values()])):
        return "nearly white"
    considers = any(state.mode == "consider" and state.sigma for state in mission.layout.states)
    return "correlated, as considered states allow" if considers else "correlated"


def diagnose(mission: Mission, innovations: Innovation) -> Diagnostics:
    """Test a sequential filter's residuals, cut at its gate so that no outlier rules.

    Those that it rejected or set aside count too, or else a fault would leave the test with them.
    """
    gate = mission.policy.gate.sigmas
    normalised = np.clip(innovations.residual / innovations.sigma, -gate, gate)
    is_tested = np.isin(innovations.status, _TESTED) & np.isfinite(normalised)
    numbers = np.array([observation.channel for observation in mission.plan], dtype=np.int64)
    residuals = normalised[is_tested]
    channels = numbers[is_tested]
    found = whiteness_of(residuals, channels)

    correlations = [autocorrelation(residuals, LAGS)]
    overall = _figures(residuals, correlations[0], found.p_value)
    by_channel = {}
    for number in np.unique(numbers).tolist():
        own = residuals[channels == number]
        p_value = found.by_channel.get(number, math.nan)
        correlations.append(autocorrelation(own, LAGS))
        by_channel[mission.system.channels[number].name] = _figures(own, correlations[-1], p_value)

    summary = overall | {"finding": _finding(mission, overall, by_channel), "by_channel": by_channel}
    if not mission.plan:
        return Diagnostics(summary, {})
    variables = {
        "normalised_residual": ("measurement", np.where(is_tested, normalised, np.nan)),
        "autocorrelation": (("series", "lag"), np.array(correlations)),
        "series": ("series", [ALL, *by_channel]),
        "lag": ("lag", np.arange(1, LAGS + 1)),
    }
    return Diagnostics(summary, variables)


def worst_channels(whiteness: dict[str, Any]) -> str:
    """Name the channels that fail by themselves, worst first, each with its mean and its largest autocorrelation."""
    failing = {name: row for name, row in whiteness["by_channel"].items() if _is_large(row)}
    failing = {name: row for name, row in failing.items() if row["p_value"] < _FALSE_ALARM}
    parts = []
    for name in sorted(failing, key=lambda name: failing[name]["p_value"])[:_MOST_NAMED]:
        row = failing[name]
        parts.append(f"{name} (mean {row['mean']:+.2f} sigma, autocorrelation {row['largest_autocorrelation']:+.2f})")
    return ", ".join(parts)


def chance_text(p_value: float) -> str:
    """A p-value as a report states it. Far out in the tail, its digits mean nothing."""
    return "p < 1e-9" if p_value < 1e-9 else f"p = {p_value:.2g}"


def warn_of_correlation(whiteness: dict[str, Any], tuned: bool = False) -> None:
    """Warn if the test has clearly failed. ``tuned`` says that the noise levels have already been fitted."""
    if whiteness["finding"] != "correlated":
        return
    worst = worst_channels(whiteness)
    where = f", above all those of {worst}" if worst else ""
    failure = f"the residuals are not white ({chance_text(whiteness['p_value'])}){where}"
    if tuned:
        warn(f"even when tuned, {failure}. No noise level mends that; estimate a bias, or add a missing force")
    else:
        causes = "A mean points to a bias or a phase offset, and a correlation to a missing force or wrong noise"
        warn(f"{failure}. {causes}; estimate what is missing, or use tune")


def of_tuning(mission: Mission, before: list[Innovation], after: list[Innovation]) -> Diagnostics:
    """The tuned filter's diagnostics, with those of the filter as it was given under names that end in ``_before``."""
    given, tuned = (diagnose(mission, _joined(innovations)) for innovations in (before, after))
    warn_of_correlation(tuned.summary, tuned=True)
    variables = tuned.variables | {
        "channel": ("measurement", [mission.system.channels[seen.channel].name for seen in mission.plan]),
        "normalised_residual_before": given.variables["normalised_residual"],
        "autocorrelation_before": given.variables["autocorrelation"],
    }
    return Diagnostics({"whiteness_before": given.summary, "whiteness": tuned.summary}, variables)


def _joined(innovations: list[Innovation]) -> Innovation:
    return Innovation._make(map(np.concatenate, zip(*innovations, strict=True)))
