"""Describes a cold start's finding in figures and words, as ``fix.json`` holds it."""

from typing import Any

import numpy as np

from odkit.coldstart.search.fix import FIX_BIAS, FIX_CORE, FIX_POSITION, FIX_STATES, FIX_VELOCITY, residuals
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, POSITION
from odkit.coldstart.study.advice import USELESS_SHARE, best_observations, suspects
from odkit.coldstart.study.bad_toa import is_unexplained
from odkit.coldstart.study.finding import Finding
from odkit.coldstart.study.setup import SearchInputs
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.measurement.model import Observation

_LISTED = 10  # candidates in the summary; the dataset has them all


def candidate_table(finding: Finding) -> dict[str, Floats]:
    """A column for each property of the candidates that fit, the likeliest first."""
    model = finding.stage.problem.model
    found = finding.stage.verdict.candidates
    estimated_bias_s, _, _ = finding.series.setup.clock_estimate(finding.series.plan[0].end)
    position_roots = found.roots[:, POSITION] * model.volume.half_sizes[:, None]
    return {
        "probability": finding.stage.verdict.probabilities,
        "position_km": model.volume.positions(found.points).T / 1e3,
        "position_sigma_km": np.linalg.norm(position_roots, axis=(1, 2)) / 1e3,
        "clock_bias_s": estimated_bias_s + CLOCK_REACH * model.clock_factor[0, 0] * found.points[:, CLOCK],
        "chi_square": found.chi_square,
    }


def _best_candidates(finding: Finding) -> list[dict[str, Any]]:
    """The first rows of that table."""
    columns = {name: values[:_LISTED].tolist() for name, values in candidate_table(finding).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _stamp(setup: SearchInputs, toa: Observation) -> dict[str, Any]:
    time = setup.inputs.frame.reading + toa.end + toa.fraction
    return {"pulsar": setup.pulsars[toa.channel].name, "time": time.iso()}


def _toas(finding: Finding) -> list[dict[str, Any]]:
    """A row for each TOA that was used, with its residual from the best candidate and, in a fix, its pulse number."""
    problem = finding.stage.problem
    rows = [
        _stamp(finding.series.setup, toa) | {"sigma_s": float(sigma)}
        for toa, sigma in zip(finding.series.plan, problem.model.arrivals.sigma_s, strict=False)
    ]
    if len(finding.stage.verdict.probabilities):
        best = finding.best
        pulses = problem.model.first_pulses + best.integers[0]
        for row, pulse, residual in zip(rows, pulses, residuals(problem, best), strict=True):
            row["residual_s"] = float(residual)
            if finding.fixed:
                row["pulse"] = int(pulse)
    return rows


def _fix(finding: Finding) -> dict[str, Any]:
    """The figures of a fix, in the units that results show."""
    fix = finding.estimate()
    best = finding.best
    si_per_unit = np.array([state.si_per_unit for state in FIX_STATES])
    state = fix.state[FIX_CORE] / si_per_unit
    factor = fix.factor[FIX_CORE] / si_per_unit[:, None]
    position = {
        "position_km": state[FIX_POSITION].tolist(),
        "position_sigma_km": float(np.linalg.norm(factor[FIX_POSITION])),
    }
    velocity = {
        "velocity_km_s": state[FIX_VELOCITY].tolist(),
        "velocity_sigma_km_s": float(np.linalg.norm(factor[FIX_VELOCITY])),
    }
    clock = {
        "clock_bias_s": float(state[FIX_BIAS]),
        "clock_bias_sigma_s": float(np.linalg.norm(factor[FIX_BIAS])),
    }
    fit = {
        "chi_square": float(best.chi_square[0]),
        "degrees_of_freedom": float(best.freedom[0]),
        "fit_probability": float(best.fit_probability()[0]),
    }
    covariance = {
        "covariance_states": [core.label for core in FIX_STATES],
        "covariance": (factor @ factor.T).tolist(),
    }
    return {**position, **velocity, **clock, **fit, **covariance}


def _remedies(finding: Finding) -> dict[str, Any]:
    """What to observe next, and which pulsars to distrust, where there is no fix."""
    verdict = finding.stage.verdict
    return {
        "advice": best_observations(finding.series.setup, finding.stage) if len(verdict.probabilities) else [],
        "suspect_pulsars": suspects(finding.series, finding.stage) if is_unexplained(verdict) else [],
    }


def _against_truth(finding: Finding, position_km: list[float] | None) -> dict[str, Any]:
    """The truth of a simulation, and the error of any fix."""
    assert finding.simulation is not None
    true_state = finding.simulation.state
    true_position_km = true_state[FIX_POSITION] / 1e3
    figures = {
        "true_position_km": true_position_km.tolist(),
        "true_clock_bias_s": float(true_state[FIX_BIAS]),
        "best_is_right": finding.is_right(),
    }
    if position_km is not None:
        figures["position_error_km"] = float(np.linalg.norm(position_km - true_position_km))
    return figures


def _why_no_fix(summary: dict[str, Any], least_probability: float, bad_toa: float) -> str:
    """Say what the search found in place of a fix."""
    count = summary["candidates"]
    toas = summary["toas_used"]
    if summary["status"] == "none":
        return f"No place in the volume fits the {toas} TOAs; check the volume, the clock's sigma and the TOAs' sigmas."
    if summary["stopped_by"] == "max_tiles":
        return (
            "The search reached max_tiles before it had covered the volume; raise that, shrink the volume or"
            " max_speed_km_s, or keep away from bodies with min_altitude_km."
        )
    if summary["stopped_by"]:
        return (
            f"About {count:,} places fit the {toas} TOAs, and the search stopped at max_candidates."
            " Those listed are the best that it reached."
        )
    text = f"{count:,} place(s) fit the {toas} TOAs."
    text += f" The best has probability {summary['probability']:.6g}, and a fix needs {least_probability:g}."
    if bad_toa:
        text += f" With probability {bad_toa:.2g}, one TOA is bad and the spacecraft is elsewhere."
    return text


def _explanation(summary: dict[str, Any], least_probability: float, bad_toa: float) -> str:
    """Put the outcome in words, with the best next step if there is no fix."""
    if summary["status"] == "fixed":
        other = "".join(f", once that of {toa['pulsar']} is left out" for toa in summary["left_out"])
        unsure = "" if summary["confirmed"] else ", if none of them is bad"
        toas = summary["toas_used"]
        return f"One place fits the {toas} TOAs with probability {summary['probability']:.6f}{other}{unsure}."
    text = _why_no_fix(summary, least_probability, bad_toa)
    if summary["suspect_pulsars"]:
        text += f" Without {' or '.join(summary['suspect_pulsars'])} the rest agree, so its TOA or model may be bad."
    if summary["advice"]:
        best = summary["advice"][0]
        left = best["rivals_left"]
        effect = f"which leaves {left:.2g} of the rivals" if left <= USELESS_SHARE else "though one TOA will not do"
        text += f" Best next step: {best['action']}, {effect}."
    return text


def summarise(finding: Finding) -> dict[str, Any]:
    """Give the contents of ``fix.json`` but for its header, and warn of a TOA left out or a fix unconfirmed."""
    setup = finding.series.setup
    verdict = finding.stage.verdict
    toas = _toas(finding)
    left_out = [_stamp(setup, finding.left_out)] if finding.left_out else []
    for toa in left_out:
        warn(f"the TOA of {toa['pulsar']} at {toa['time']} fits no place that the others do, so it is left out")
    if finding.fixed and not finding.confirmed:
        warn(
            "the fix is unconfirmed: so few TOAs cannot rule out that one of them is bad and the place is wrong;"
            " observe another pulsar before relying on it"
        )
    summary: dict[str, Any] = {
        "status": verdict.status,
        "probability": finding.probability,
        "candidates": verdict.total,
        "explanation": "",  # written last, and listed here
        "complete": verdict.sweep.stopped_by is None,
        "stopped_by": verdict.sweep.stopped_by,
        "tiles": finding.stage.tiles,
        "toas_used": finding.used,
        "left_out": left_out,
        "confirmed": bool(finding.confirmed),
        "center": setup.table.center,
        "time": min(toa["time"] for toa in (toas[0], *left_out)),
        "simulated": finding.simulation is not None,
    }
    summary |= _fix(finding) if finding.fixed else _remedies(finding)
    if finding.simulation is not None:
        summary |= _against_truth(finding, summary.get("position_km"))
    summary["best_candidates"] = _best_candidates(finding)
    summary["toas"] = toas
    summary["explanation"] = _explanation(summary, setup.table.min_probability, verdict.bad_toa)
    return summary
