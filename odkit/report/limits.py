"""One sentence on what limits a result's accuracy."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.report.budget import budget_of
from odkit.report.figures import amount, duration
from odkit.report.marks import gaps
from odkit.results import between, concerns

_BROKEN = ("diverged", *concerns.UNUSABLE)
_TROUBLE = "The trouble that the verdict names. Until that is mended, the figures below do not give the accuracy."


def _axis(data: xr.Dataset) -> str:
    values = data.get("rtn_rms_km", data.rtn_sigma_km).values
    variances = np.nan_to_num(values[len(values) // 2 :] ** 2).mean(axis=0)
    if not variances.any():
        return ""
    share, name = variances.max() / variances.sum(), data.axis.values[variances.argmax()]
    return (
        f"{share:.0%} of the position's variance is on the {name} axis"
        if share > 0.45
        else "no one axis dominates the error"
    )


def of_lincov(data: xr.Dataset, summary: dict[str, Any]) -> str:
    budget = budget_of(data)
    if summary["verdict"] in _BROKEN:
        return _TROUBLE
    if not budget.kinds:
        return ""
    (kind, sources), *others = budget.kinds.items()
    text = f"{kind[0].upper()}{kind[1:]}, with {budget.share(sources):.0%} of the {budget.quantity}'s variance"
    text += " over the second half"
    if len(sources) > 1:
        text += f" ({budget.sources[sources[0]]} alone has {budget.share(sources[:1]):.0%})"
    return text + "".join(f", and then {name} with {budget.share(rest):.0%}" for name, rest in others[:1]) + "."


def of_flights(data: xr.Dataset, summary: dict[str, Any]) -> str:
    """A run and Monte Carlo have no budget, so this says what their covariance shows."""
    if summary["verdict"] in _BROKEN:
        return _TROUBLE
    none_was_used = summary["verdict"] == "untested" and summary["measurements"]
    if none_was_used or not data.position_sigma_km.any() or not (axis := _axis(data)):
        return ""
    seconds, sigma, _ = between.curve(data, "position", "sigma")
    late = np.flatnonzero((seconds >= (seconds[0] + seconds[-1]) / 2) & np.isfinite(sigma))
    if not len(late):
        return ""
    worst, least = late[sigma[late].argmax()], float(sigma[late].min())
    peak = max(float(sigma[worst]), summary.get("peak_position_sigma_km") or 0.0)
    course = f"its sigma runs from {amount(least, 'km')} to {amount(peak, 'km')} in the second half"
    lengths = [end - start for start, end in zip(*gaps(data), strict=True) if start < seconds[worst] <= end + 1e-6]
    earlier = np.median(sigma[len(sigma) // 4 : len(sigma) // 2 + 1])
    if not summary["measurements"]:
        cause = "The prior and the errors of the forces and burns, which no measurement takes back"
    elif summary["verdict"] == "overconfident":
        cause = "Errors that the filter is not told of, since it is overconfident"
    elif lengths and peak > 1.5 * least:
        cause = f"A gap of {duration(lengths[0])} in the measurements"
    elif np.median(sigma[-max(len(sigma) // 8, 1) :]) < 0.6 * earlier:
        cause = "The length of the arc, since the sigma is still falling"
    elif peak > 2 * least:
        cause = "How the error changes between measurements and round the orbit"
    else:
        cause = "No gap or trend stands out, which leaves the measurements' noise, their geometry and the prior"
    return f"{cause}: {axis}, and {course}; lincov gives the budget by source."


def _factors(error: xr.DataArray) -> dict[str, float]:
    """How far each key moves the error, with the others at their best."""
    best, factors = np.unravel_index(np.nanargmin(error.values), error.shape), {}
    for axis, key in enumerate(error.dims):
        line = np.moveaxis(error.values, axis, -1)[best[:axis] + best[axis + 1 :]]
        factors[str(key)] = float(np.nanmax(line) / max(np.nanmin(line), 1e-300))
    return factors


def of_sweep(data: xr.Dataset, summary: dict[str, Any]) -> str:
    """Speaks of the first error that the keys move: the position's, then that at each event, then the clock's."""
    holds = ~data.verdict.isin(_BROKEN) if "verdict" in data else True
    if not np.all(holds) and (holds & data.measurements.notnull()).sum() < 2:
        return "The trouble that the verdicts name, which leaves no two points to compare."
    events = [str(name).partition("_")[0] for name in data.data_vars if str(name).endswith("_cutoff_s")]
    errors = {"position error": "late_position_rms_km"} | {
        f"error at {name}": f"{name}_position_rms_km" for name in events
    }
    for what, name in (errors | {"clock error": "late_clock_bias_rms_s"}).items():
        error = data[name].where(holds)
        if (error > 0).any() and max((factors := _factors(error)).values()) >= 1.05:
            first, *others = sorted(factors, key=lambda key: -factors[key])
            text = f"Of what was varied, {first}, which moves the {what} by a factor of {factors[first]:,.3g}"
            return text + "".join(f", against {factors[key]:,.3g} for {key}" for key in others[:2]) + "."
    return "Nothing that was varied: no key moves the late errors by 5% from their least."
