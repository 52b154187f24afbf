"""One cold start, from a TOA file or from simulated TOAs, and the chance of a fix before either."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odkit.coldstart.search import stages
from odkit.coldstart.search.forecast import chance_of_fix
from odkit.coldstart.search.stages import FIX_STATES, Fix, Stage
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH
from odkit.coldstart.study.advice import USELESS_SHARE, best_observations, suspects
from odkit.coldstart.study.bad_toa import leaving_one_out
from odkit.coldstart.study.setup import SearchInputs, ToaSeries
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.measurement.model import Observation

if TYPE_CHECKING:
    from odkit.coldstart.study.truth import Simulation

_LISTED = 10


class Finding(NamedTuple):
    series: ToaSeries
    stage: Stage
    simulation: "Simulation | None"
    left_out: Observation | None = None  # a bad TOA, which is not in the series

    @property
    def fixed(self) -> bool:
        return self.stage.verdict.status == "fixed"

    @property
    def used(self) -> int:
        return len(self.stage.problem.observed)

    @property
    def probability(self) -> float:
        return float(self.stage.verdict.probabilities.max(initial=0.0))

    @property
    def first_s(self) -> float:
        """The reading at the first TOA, though that be left out."""
        return min(seen.end for seen in (self.series.plan[0], self.left_out) if seen)

    @property
    def confirmed(self) -> bool:
        return self.stage.verdict.confirmed

    def estimate(self) -> Fix:
        """The best candidate's orbit, clock and named states, at the true time of the first TOA."""
        state, factor = stages.estimate(self.stage.problem, self.stage.verdict.candidates.take([0]))
        state[CLOCK : len(FIX_STATES)] += self.series.setup.clock_estimate(self.series.plan[0].end)
        back = np.eye(len(state))
        back[[0, 1, 2, CLOCK], [3, 4, 5, CLOCK + 1]] = self.first_s - self.series.plan[0].end
        return Fix(back @ state, back @ factor) if self.left_out else Fix(state, factor)

    def is_right(self) -> bool:
        """Whether the best candidate of a simulation has the true cycles."""
        assert self.simulation is not None
        found = self.stage.verdict.candidates
        return len(found.points) > 0 and self.simulation.is_right(self.stage.problem, found.take([0]))


def search(series: ToaSeries, simulation: "Simulation | None" = None) -> Finding:
    stage = stages.search(series.problem, series.sizes, series.setup.policy)
    if stage.verdict.status == "fixed" or (repaired := leaving_one_out(series, stage)) is None:
        return Finding(series, stage, simulation)
    row, rest, stage = repaired
    if simulation is not None:
        kept: dict[str, Any] = {
            name: np.delete(getattr(simulation, name), row) for name in ("numbers", "whole", "fraction")
        }
        simulation = simulation._replace(series=rest, **kept)
    return Finding(rest, stage, simulation, series.plan[row])


def find(setup: SearchInputs, seed: int, trial: int | None = None, whole_flight: bool = False) -> Finding:
    """Search the TOA file. Without one, or to replay a Monte Carlo ``trial``, search simulated TOAs."""
    if setup.recorded is not None and trial is None:
        setup.refuse_faults()
        plan = setup.recorded
        finding = search(ToaSeries(setup, setup.window(plan)))
        taken = finding.used + bool(finding.left_out)
    else:
        from odkit.coldstart.study.truth import simulate

        simulation = simulate(setup, seed, trial or 0, whole_flight)
        plan = simulation.mission.plan
        finding = search(simulation.series, simulation)
        taken = int(simulation.numbers[finding.used - 1]) + 1
    if whole_flight:
        output = setup.scenario.output
        setup.warn_of_idle_keys(plan, (output and output.until_s) or 0.0)
    else:
        setup.warn_of_idle_keys(plan[:taken])
    return finding


def predict(setup: SearchInputs) -> float:
    """The chance of a fix from the times and sigmas of the TOAs, whatever their phases turn out to be."""
    if setup.recorded is not None:
        every_series: Iterator[ToaSeries] = itertools.repeat(ToaSeries(setup, setup.window(setup.recorded)))
    else:
        from odkit.coldstart.study.truth import planned_series

        every_series = planned_series(setup)
    return chance_of_fix((series.problem(series.sizes[-1]) for series in every_series), setup.policy)


def candidate_table(finding: Finding) -> dict[str, Floats]:
    """A column for each property of the candidates that fit, the likeliest first."""
    model, verdict, series = finding.stage.problem.model, finding.stage.verdict, finding.series
    found, bias = verdict.candidates, series.setup.clock_estimate(series.plan[0].end)[0]
    return {
        "probability": verdict.probabilities,
        "position_km": model.volume.states(found.points)[:3].T / 1e3,
        "position_sigma_km": np.linalg.norm(found.roots[:, :3] * model.volume.half_sizes[:, None], axis=(1, 2)) / 1e3,
        "clock_bias_s": bias + CLOCK_REACH * model.clock_factor[0, 0] * found.points[:, CLOCK],
        "chi_square": found.chi_square,
    }


def _stamp(setup: SearchInputs, seen: Observation) -> dict[str, Any]:
    time = setup.inputs.frame.reading + seen.end + seen.fraction
    return {"pulsar": setup.sources[seen.channel].name, "time": time.iso()}


def _toas(finding: Finding) -> list[dict[str, Any]]:
    setup, (problem, verdict, _) = finding.series.setup, finding.stage
    rows: list[dict[str, Any]] = [
        _stamp(setup, seen) | {"sigma_s": float(sigma)}
        for seen, sigma in zip(finding.series.plan, problem.model.arrivals.sigma_s, strict=False)
    ]
    if len(verdict.probabilities):
        best = verdict.candidates.take([0])
        pulses = problem.model.first_pulses + best.integers[0]
        for row, pulse, residual in zip(rows, pulses, stages.residuals(problem, best), strict=True):
            row |= {"residual_s": float(residual)} | ({"pulse": int(pulse)} if finding.fixed else {})
    return rows


def _fix(finding: Finding) -> dict[str, Any]:
    (state, factor), best = finding.estimate(), finding.stage.verdict.candidates.take([0])
    sizes = np.array([core.si_per_unit for core in FIX_STATES])
    state, factor = state[: len(FIX_STATES)] / sizes, factor[: len(FIX_STATES)] / sizes[:, None]
    return {
        "position_km": state[:3].tolist(),
        "position_sigma_km": float(np.linalg.norm(factor[:3])),
        "velocity_km_s": state[3:6].tolist(),
        "velocity_sigma_km_s": float(np.linalg.norm(factor[3:6])),
        "clock_bias_s": float(state[CLOCK]),
        "clock_bias_sigma_s": float(np.linalg.norm(factor[CLOCK])),
        "chi_square": float(best.chi_square[0]),
        "degrees_of_freedom": float(best.freedom[0]),
        "fit_probability": float(best.fit_probability()[0]),
        "covariance_states": [core.label for core in FIX_STATES],
        "covariance": (factor @ factor.T).tolist(),
    }


def _remedies(finding: Finding) -> dict[str, Any]:
    verdict, setup = finding.stage.verdict, finding.series.setup
    unexplained = verdict.sweep.stopped_by is None and verdict.probabilities.sum() < 0.9
    return {
        "advice": best_observations(setup, finding.stage) if len(verdict.probabilities) else [],
        "suspect_pulsars": suspects(finding.series, finding.stage) if unexplained else [],
    }


def _explanation(summary: dict[str, Any], least: float, bad_toa: float) -> str:
    count, toas, probability = summary["candidates"], summary["toas_used"], summary["probability"]
    if summary["status"] == "fixed":
        other = "".join(f", once that of {toa['pulsar']} is left out" for toa in summary["left_out"])
        unsure = "" if summary["confirmed"] else ", if none of them is bad"
        return f"One place fits the {toas} TOAs with probability {probability:.6f}{other}{unsure}."
    if summary["status"] == "none":
        text = f"No place in the volume fits the {toas} TOAs; check the volume, the clock's sigma and the TOAs' sigmas."
    elif summary["stopped_by"] == "max_tiles":
        text = "The search reached max_tiles before it had covered the volume; raise that, shrink the volume or"
        text += " max_speed_km_s, or keep away from bodies with min_altitude_km."
    elif summary["stopped_by"]:
        text = f"About {count:,} places fit the {toas} TOAs, and the search stopped at max_candidates."
        text += " Those listed are the best that it reached."
    else:
        text = f"{count:,} place(s) fit the {toas} TOAs."
        text += f" The best has probability {probability:.6g}, and a fix needs {least:g}."
        if bad_toa:
            text += f" With probability {bad_toa:.2g}, one TOA is bad and the spacecraft is elsewhere."
    if summary["suspect_pulsars"]:
        text += f" Without {' or '.join(summary['suspect_pulsars'])} the rest agree, so its TOA or model may be bad."
    if summary["advice"]:
        best = summary["advice"][0]
        left = best["rivals_left"]
        effect = f"which leaves {left:.2g} of the rivals" if left <= USELESS_SHARE else "though one TOA will not do"
        text += f" Best next step: {best['action']}, {effect}."
    return text


def summarise(finding: Finding) -> dict[str, Any]:
    """The contents of ``fix.json``, but for its header."""
    setup, verdict, toas = finding.series.setup, finding.stage.verdict, _toas(finding)
    summary: dict[str, Any] = {
        "status": verdict.status,
        "probability": finding.probability,
        "candidates": verdict.total,
        "explanation": "",
        "complete": verdict.sweep.stopped_by is None,
        "stopped_by": verdict.sweep.stopped_by,
        "tiles": finding.stage.tiles,
        "toas_used": finding.used,
        "left_out": [_stamp(setup, seen) for seen in [finding.left_out] if seen],
        "confirmed": bool(finding.confirmed),
        "center": setup.table.center,
        "time": toas[0]["time"],
        "simulated": finding.simulation is not None,
    }
    for toa in summary["left_out"]:
        summary["time"] = min(summary["time"], toa["time"])
        warn(f"the TOA of {toa['pulsar']} at {toa['time']} fits no place that the others do, so it is left out")
    if finding.fixed and not finding.confirmed:
        warn(
            "the fix is unconfirmed: so few TOAs cannot rule out that one of them is bad and the place is wrong;"
            " observe another pulsar before relying on it"
        )
    summary |= _fix(finding) if finding.fixed else _remedies(finding)
    if finding.simulation is not None:
        true = finding.simulation.state
        summary |= {"true_position_km": (true[:3] / 1e3).tolist(), "true_clock_bias_s": float(true[CLOCK])}
        summary["best_is_right"] = finding.is_right()
        if finding.fixed:
            summary["position_error_km"] = float(np.linalg.norm(summary["position_km"] - true[:3] / 1e3))
    table = {name: values[:_LISTED].tolist() for name, values in candidate_table(finding).items()}
    summary["best_candidates"] = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return summary | {"toas": toas, "explanation": _explanation(summary, setup.table.min_probability, verdict.bad_toa)}
