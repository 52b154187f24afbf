"""Whether a result can be trusted, and why."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.errors import warn
from odkit.results import datasets
from odkit.results.concerns import UNUSABLE, Concern

BROKEN = ("diverged", *UNUSABLE)  # the figures do not give the accuracy
BAD = ("overconfident", *BROKEN)  # the sigma must not be trusted

# Each threshold trades a misfit that is missed, if it is laxer, against a sound filter that is accused.
SHARE_INSIDE = 0.9  # errors are strongly correlated in time, so a sound run can spend a while outside three sigma
_AGREEMENT = 1.1  # the ratio of the true error to its sigma that linear analysis still calls consistent
# With enough trials the slightest nonlinearity is significant, so a variance within this of its prediction passes.
_TOLERANCE = 0.1
_MOST_DIVERGED = 0.01  # the share of the trials
_MOST_REJECTED = 0.05  # the share of the measurements
_MOST_REJECTED_WITH_HEAVY_TAILS = 0.2  # once the filter has found that it must expect outliers
_REJECTED_BY_CHANCE = 2  # however short the run

_FIRST_FEW = 12  # the measurements that show whether a filter was lost from the start
_PROPAGATED = "Nothing is measured, so this is the first orbit and its covariance, propagated."


class _VarianceRatio(NamedTuple):
    """An actual variance over the predicted one, with no more degrees of freedom than one epoch surely gives."""

    value: float
    freedom: float

    @property
    def is_high(self) -> bool:
        _, high = datasets.chi_square_band(self.freedom)
        return self.value > max(high, 1 + _TOLERANCE)

    @property
    def is_low(self) -> bool:
        low, _ = datasets.chi_square_band(self.freedom)
        return self.value < min(low, 1 - _TOLERANCE)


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
    gravest = concerns[0]
    if verdict == "diverged" and gravest.verdict != "impact":
        return verdict, f"{explanation} {gravest.text}"
    if verdict in ("diverged", "overconfident"):
        return gravest.verdict, f"{gravest.text} {explanation}"
    return gravest.verdict, gravest.text


def _likely_cause(statuses: np.ndarray, simulated: bool, held_advice: str, of_pulsars: bool) -> str:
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


def _rejects_too_many(summary: dict[str, Any]) -> bool:
    """Whether more measurements fell outside the gate than chance or a pulsar that was set aside explains."""
    has_heavy_tails = any(row["finding"] == "heavy tails" for row in summary["noise"])
    share = _MOST_REJECTED_WITH_HEAVY_TAILS if has_heavy_tails else _MOST_REJECTED
    return summary["rejected"] > _REJECTED_BY_CHANCE + share * summary["measurements"] and not summary["set_aside"]


def of_run(
    summary: dict[str, Any], statuses: np.ndarray, held_advice: str = "", of_pulsars: bool = True
) -> tuple[str, str]:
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
    if inside < SHARE_INSIDE:
        return "overconfident", f"{figures}, and only {inside:.0%} of position errors are within three sigma."
    if _rejects_too_many(summary):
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
    if inside < SHARE_INSIDE:
        return "overconfident", f"{_PROPAGATED} Only {inside:.0%} of position errors are within three sigma."
    return "untested", f"{_PROPAGATED} {inside:.0%} of position errors are within three sigma."


def _variance_ratios(dataset: xr.Dataset, tested: float, nis: float, states: int) -> dict[str, _VarianceRatio]:
    """Those of the three tests of Monte Carlo that can be made. Errors are taken from the second half."""
    trials = dataset.sizes["trial"]
    late = slice(dataset.sizes["measurement"] // 2, None)
    mean_nees = float(np.mean(dataset.nees.values[late]))
    actual = np.mean(dataset.position_rms_km.values[late] ** 2)
    predicted = np.mean(dataset.position_sigma_km.values[late] ** 2)
    ratios = {
        "NEES": _VarianceRatio(mean_nees / max(states, 1), trials * states),
        "NIS": _VarianceRatio(nis / tested if tested else np.nan, tested),
        "position variance": _VarianceRatio(actual / predicted, trials),
    }
    return {name: ratio for name, ratio in ratios.items() if np.isfinite(ratio.value)}


def of_trials(dataset: xr.Dataset, tested: float, nis: float, states: int) -> tuple[str, str]:
    """The verdict on Monte Carlo. ``nis`` is the sum over the ``tested`` residuals, and NEES is of so many states."""
    if not states:
        return "untested", "Every state is certain, so there is no covariance to test."
    trials = dataset.sizes["trial"]
    diverged = int(dataset.diverged.sum())
    ratios = _variance_ratios(dataset, tested, nis, states)
    figures = ", ".join(f"{name} {ratio.value:.3g}" for name, ratio in ratios.items())
    explanation = (
        f"Actual over predicted, with errors from the second half: {figures}."
        f" {diverged:,} of {trials:,} trials diverged."
    )
    if diverged > _MOST_DIVERGED * trials or any(ratio.is_high for ratio in ratios.values()):
        return "overconfident", explanation
    if any(ratio.is_low for ratio in ratios.values()):
        return "underconfident", explanation
    return "consistent", explanation


def _late_ratio(true: Floats, predicted: Floats) -> float:
    """The true error over its sigma in the second half, or NaN if that sigma is zero."""
    return datasets.late_rms(true) / (datasets.late_rms(predicted) or np.nan)


def of_lincov(dataset: xr.Dataset, clock_sigma: Floats, clock_rms: Floats) -> tuple[str, str]:
    """The verdict on linear analysis, from the true error of the position or, with a known orbit, of the clock."""
    sigma = dataset.position_sigma_km.values
    rms = dataset.position_rms_km.values
    if sigma.any():
        what = "position"
        ratio = _late_ratio(rms, sigma)
    else:
        what = "clock"
        ratio = _late_ratio(clock_rms, clock_sigma)
    is_measured = "accepted" in dataset
    if is_measured and not dataset.accepted.any():
        return "untested", "No measurement can be used, so this is only the prior carried forward."
    if np.isnan(ratio):
        has_error = rms.any() or np.nan_to_num(clock_rms).any()  # with no clock its error is NaN
        return "overconfident" if has_error else "untested", "The filter's sigmas are zero."
    explanation = f"Over the second half of the run the true {what} error is {ratio:.2f} times its sigma."
    if not is_measured:
        explanation = f"{_PROPAGATED} {explanation}"
    if ratio > _AGREEMENT:
        return "overconfident", explanation
    if ratio < 1 / _AGREEMENT:
        return "underconfident", explanation
    return "consistent" if is_measured else "untested", explanation
