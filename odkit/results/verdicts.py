"""Whether a result can be trusted, and why."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.compiled import Flags
from odkit.errors import warn
from odkit.results import datasets
from odkit.results.concerns import Concern

_FIRST_FEW = 12
_SHARE_INSIDE = 0.9  # errors are strongly correlated in time, so a sound run can spend a while outside three sigma
_AGREEMENT = 1.1
# With enough trials the slightest nonlinearity is significant, so a variance within this of its prediction passes.
_TOLERANCE = 0.1
_MOST_DIVERGED = 0.01
_STRAYS, _KNOWN_STRAYS = 0.05, 0.2  # shares of the measurements, before and after the filter has allowed for them
_PROPAGATED = "Nothing is measured, so this is the first orbit and its covariance, propagated."


def is_trusted(verdict: str, measurements: float) -> bool:
    """Whether a result may meet a requirement, or be called the best.

    ``untested`` is no fault in a flight that has no measurements, as it is in one that could use none of them.
    """
    return verdict in ("consistent", "underconfident") or (verdict == "untested" and measurements == 0)


def trusted_points(points: xr.Dataset) -> Flags:
    """Which points of a sweep can be trusted. The first release stored no verdicts, and there all can."""
    if "verdict" not in points:
        return np.ones(points.measurements.shape, dtype=bool)
    return np.vectorize(is_trusted)(points.verdict.values, points.measurements.values)


def overall(concerns: list[Concern], verdict: str, explanation: str) -> tuple[str, str]:
    """The gravest concern overrules a verdict on the covariance, and every concern is a warning."""
    for concern in concerns:
        warn(concern.text)
    if not concerns:
        return verdict, explanation
    if verdict == "diverged" and concerns[0].verdict != "impact":
        return verdict, f"{explanation} {concerns[0].text}"
    return concerns[0].verdict, concerns[0].text + f" {explanation}" * (verdict in ("diverged", "overconfident"))


def _likely_cause(statuses: Any, simulated: bool, held_advice: str, of_pulsars: bool) -> str:
    """What to check when a filter was lost from the start."""
    first = statuses[:_FIRST_FEW]
    if (first == "held").mean() > 0.5:
        if held_advice:
            return f" {held_advice}"
        if not of_pulsars:
            return " Its prior is too wide to count its measurements' whole turns: tighten it."
        return " Its prior spans too many pulse cycles: tighten it, or replace [orbit] with a [coldstart] table."
    if (first == "accepted").mean() >= 0.5 or simulated:
        return ""
    if of_pulsars:
        suspects = "their time scale (a TOA column in UTC is time_utc), each timing model's phase zero"
    else:
        suspects = "their time scale, their biases, any station's place"
    return f" Its first measurements already miss: check {suspects}, and the first orbit."


def of_run(summary: dict[str, Any], statuses: Any, held_advice: str = "", of_pulsars: bool = True) -> tuple[str, str]:
    """The verdict on one flight, from its residuals and any truth. ``held_advice`` is the cure for held ranges."""
    nis = summary["nis_mean"]
    low, high = summary["nis_bounds"]
    inside = summary.get("share_within_3_sigma", 1.0)
    if not summary.get("converged", True):
        cause = f"After {summary['iterations']} iteration(s) the fit still moves, or edits other measurements"
        fix = "give a better first orbit, raise filter.max_iterations, or add process noise"
        return "diverged", f"The batch fit did not converge. {cause}. Do not trust it; {fix}."
    if summary["diverged"]:
        cause = _likely_cause(statuses, summary["simulated"], held_advice, of_pulsars)
        return "diverged", f"The filter can no longer use its measurements. Do not trust the estimate.{cause}"
    if not summary["accepted"]:
        return "untested", "No measurement was used, so the estimate is only the prior carried forward."
    figures = f"Mean NIS is {nis:.2f}, where {low:.2f} to {high:.2f} is expected"
    if inside < _SHARE_INSIDE:
        return "overconfident", f"{figures}, and only {inside:.0%} of position errors are within three sigma."
    allowed = _KNOWN_STRAYS if any(row["finding"] == "heavy tails" for row in summary["noise"]) else _STRAYS
    if summary["rejected"] > 2 + allowed * summary["measurements"] and not summary["set_aside"]:
        return "overconfident", f"{figures}, and {summary['rejected']} measurements fell outside the gate."
    if nis > high:
        return "overconfident", f"{figures}: the residuals are larger than the filter predicts."
    if nis < low:
        return "underconfident", f"{figures}: the residuals are smaller than the filter predicts."
    return "consistent", f"{figures}."


def of_propagation(summary: dict[str, Any]) -> tuple[str, str]:
    """The verdict on a run with no measurements, which only a truth can belie."""
    inside = summary.get("share_within_3_sigma")
    if inside is None:
        return "untested", f"{_PROPAGATED} Nothing tests the prior or the noise; lincov gives the part of each."
    if inside < _SHARE_INSIDE:
        return "overconfident", f"{_PROPAGATED} Only {inside:.0%} of position errors are within three sigma."
    return "untested", f"{_PROPAGATED} {inside:.0%} of position errors are within three sigma."


def of_trials(dataset: xr.Dataset, tested: float, nis: float, states: int) -> tuple[str, str]:
    """The verdict on Monte Carlo. ``nis`` is the sum over the ``tested`` residuals, and NEES is of so many states."""
    trials = dataset.sizes["trial"]
    diverged = int(dataset.diverged.sum())
    half = dataset.sizes["measurement"] // 2
    actual = dataset.position_rms_km.values
    predicted = dataset.position_sigma_km.values
    # Each is a ratio of actual to predicted variance, with no more degrees of freedom than one epoch surely gives.
    ratios = {
        "NEES": (float(np.mean(dataset.nees.values[half:])) / max(states, 1), trials * states),
        "NIS": (nis / tested if tested else np.nan, tested),
        "position variance": (np.mean(actual[half:] ** 2) / np.mean(predicted[half:] ** 2), trials),
    }
    ratios = {name: pair for name, pair in ratios.items() if np.isfinite(pair[0])}
    figures = "Actual over predicted, with errors from the second half: " + ", ".join(
        f"{name} {ratio:.3g}" for name, (ratio, _) in ratios.items()
    )
    explanation = f"{figures}. {diverged:,} of {trials:,} trials diverged."
    if not states:
        return "untested", "Every state is certain, so there is no covariance to test."
    bands = [(ratio, *datasets.chi_square_band(freedom)) for ratio, freedom in ratios.values()]
    if diverged > _MOST_DIVERGED * trials or any(ratio > max(high, 1 + _TOLERANCE) for ratio, _, high in bands):
        return "overconfident", explanation
    if any(ratio < min(low, 1 - _TOLERANCE) for ratio, low, _ in bands):
        return "underconfident", explanation
    return "consistent", explanation


def of_lincov(dataset: xr.Dataset, clock_sigma: Any, clock_rms: Any) -> tuple[str, str]:
    """The verdict on linear analysis, from the true error of the position or, with a known orbit, of the clock."""
    sigma = dataset.position_sigma_km.values
    rms = dataset.position_rms_km.values
    what, predicted, true = ("position", sigma, rms) if sigma.any() else ("clock", clock_sigma, clock_rms)
    ratio = datasets.late_rms(true) / (datasets.late_rms(predicted) or np.nan)
    is_measured = "accepted" in dataset
    if is_measured and not dataset.accepted.any():
        return "untested", "No measurement can be used, so this is only the prior carried forward."
    if np.isnan(ratio):
        has_error = rms.any() or np.nan_to_num(clock_rms).any()  # with no clock its error is NaN
        return "overconfident" if has_error else "untested", "The filter's sigmas are zero."
    verdict = "overconfident" if ratio > _AGREEMENT else "underconfident" if ratio < 1 / _AGREEMENT else "consistent"
    explanation = f"Over the second half of the run the true {what} error is {ratio:.2f} times its sigma."
    if is_measured:
        return verdict, explanation
    return "untested" if verdict == "consistent" else verdict, f"{_PROPAGATED} {explanation}"
