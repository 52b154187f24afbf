"""One sentence on what limits a result's accuracy."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.report.budget import budget_of
from odkit.report.figures import amount, duration, sentence_case
from odkit.report.marks import gaps
from odkit.results import between
from odkit.results.between import ErrorCurve
from odkit.results.verdicts import BROKEN

_TROUBLE = "The trouble that the verdict names. Until that is mended, the figures below do not give the accuracy."

# These choose only the sentence. Nearer to no effect, each would name a cause that hardly matters.
_DOMINANT_SHARE = 0.45  # of the position's variance, on one axis
_GAP_GROWTH = 1.5  # of the sigma, from its least to its peak in a gap
_STILL_FALLING = 0.6  # the sigma in the last eighth over that in the second quarter
_SWING = 2  # of the sigma, from its least to its peak
_LEAST_EFFECT = 1.05  # the factor by which a swept key moves an error


def _dominant_axis(data: xr.Dataset) -> str:
    """Say which axis holds most of the position's variance in the second half, or nothing if that is zero."""
    spread = data.get("local_sigma_km", data.get("rtn_rms_km", data.rtn_sigma_km))
    values = spread.values
    axes = spread[spread.dims[-1]].values
    variances = np.nan_to_num(values[len(values) // 2 :] ** 2).mean(axis=0)
    if not variances.any():
        return ""
    share = variances.max() / variances.sum()
    if share > _DOMINANT_SHARE:
        return f"{share:.0%} of the position's variance is on the {axes[variances.argmax()]} axis"
    return "no one axis dominates the error"


def of_lincov(data: xr.Dataset, summary: dict[str, Any]) -> str:
    """Name the two largest kinds of error in the budget."""
    if summary["verdict"] in BROKEN:
        return _TROUBLE
    budget = budget_of(data)
    if not budget.kinds:
        return ""
    largest, *others = budget.kinds
    sources = budget.kinds[largest]
    text = f"{sentence_case(largest)}, with {budget.share(sources):.0%} of the {budget.quantity}'s variance"
    text += " over the second half"
    if len(sources) > 1:
        text += f" ({budget.sources[sources[0]]} alone has {budget.share(sources[:1]):.0%})"
    if others:
        text += f", and then {others[0]} with {budget.share(budget.kinds[others[0]]):.0%}"
    return text + "."


def _gap_around(data: xr.Dataset, seconds: float) -> float | None:
    """The length of the gap in the measurements that holds a time, or ends at it."""
    for start, end in zip(*gaps(data), strict=True):
        if start < seconds <= end + 1e-6:
            return end - start
    return None


def _is_still_falling(sigma: ErrorCurve) -> bool:
    count = len(sigma.values)
    second_quarter = sigma.values[count // 4 : count // 2 + 1]
    last_eighth = sigma.values[-max(count // 8, 1) :]
    return bool(np.median(last_eighth) < _STILL_FALLING * np.median(second_quarter))


def of_flights(data: xr.Dataset, summary: dict[str, Any]) -> str:
    """Say what the covariance of a run or of Monte Carlo shows, since they have no budget."""
    if summary["verdict"] in BROKEN:
        return _TROUBLE
    none_was_used = summary["verdict"] == "untested" and summary["measurements"]
    if none_was_used or not data.position_sigma_km.any():
        return ""
    axis = _dominant_axis(data)
    sigma = between.curve(data, "position", "sigma")
    halfway = (sigma.seconds[0] + sigma.seconds[-1]) / 2
    late = np.flatnonzero((sigma.seconds >= halfway) & np.isfinite(sigma.values))
    if not axis or not len(late):
        return ""

    worst = late[sigma.values[late].argmax()]
    least = float(sigma.values[late].min())
    peak = max(float(sigma.values[worst]), summary.get("peak_position_sigma_km") or 0.0)
    gap_s = _gap_around(data, sigma.seconds[worst])
    if not summary["measurements"]:
        cause = "The prior and the errors of the forces and burns, which no measurement takes back"
    elif summary["verdict"] == "overconfident":
        cause = "Errors that the filter is not told of, since it is overconfident"
    elif gap_s is not None and peak > _GAP_GROWTH * least:
        cause = f"A gap of {duration(gap_s)} in the measurements"
    elif _is_still_falling(sigma):
        cause = "The length of the arc, since the sigma is still falling"
    elif peak > _SWING * least:
        cause = "How the error changes between measurements and round the orbit"
    else:
        cause = "No gap or trend stands out, which leaves the measurements' noise, their geometry and the prior"
    extent = f"its sigma runs from {amount(least, 'km')} to {amount(peak, 'km')} in the second half"
    return f"{cause}: {axis}, and {extent}; lincov gives the budget by source."


def _factors(error: xr.DataArray) -> dict[str, float]:
    """How far each key moves the error, with the others at their best."""
    least = np.unravel_index(np.nanargmin(error.values), error.shape)
    best = dict(zip(error.dims, least, strict=True))
    factors = {}
    for key in error.dims:
        line = error.isel(best | {key: slice(None)}).values
        factors[str(key)] = float(np.nanmax(line) / max(np.nanmin(line), 1e-300))
    return factors


def _swept_errors(data: xr.Dataset) -> dict[str, str]:
    """The names of a sweep's errors, by their labels: the position's, that at each event, and the clock's.

    Where there are burns to budget, each delivery and the Δv come first, since those are what such a sweep trades.
    """
    errors = {}
    if "delta_v_p99_m_s" in data and (data.delta_v_p99_m_s > 0).any():
        for name in map(str, data.data_vars):
            if name.endswith("_b_plane_delivery_km"):
                errors[f"delivery at {name.removesuffix('_b_plane_delivery_km')}"] = name
        errors |= {"delta-v at 99%": "delta_v_p99_m_s", "final dispersion": "final_dispersion_km"}
    errors["position error"] = "late_position_rms_km"
    for name in map(str, data.data_vars):
        if name.endswith("_cutoff_s"):
            event = name.removesuffix("_cutoff_s")
            errors[f"error at {event}"] = f"{event}_position_rms_km"
    return errors | {"clock error": "late_clock_bias_rms_s"}


def of_sweep(data: xr.Dataset, summary: dict[str, Any]) -> str:
    """Name the keys that matter most to the first error that any of them moves."""
    holds = ~data.verdict.isin(BROKEN) if "verdict" in data else True
    if not np.all(holds) and (holds & data.measurements.notnull()).sum() < 2:
        return "The trouble that the verdicts name, which leaves no two points to compare."
    for label, name in _swept_errors(data).items():
        error = data[name].where(holds)
        if not (error > 0).any():
            continue
        error = error.where(error > 0)  # a point with no burn has no Δv to take a ratio to
        factors = _factors(error)
        first, *others = sorted(factors, key=lambda key: -factors[key])
        if factors[first] >= _LEAST_EFFECT:
            text = f"Of what was varied, {first}, which moves the {label} by a factor of {factors[first]:,.3g}"
            return text + "".join(f", against {factors[key]:,.3g} for {key}" for key in others[:2]) + "."
    return "Nothing that was varied: no key moves the late errors by 5% from their least."
