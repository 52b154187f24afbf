"""Monte Carlo of a cold start: how often it is fixed, ambiguous and wrong, beside what was promised."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import pdtrc

from odkit.coldstart.study.finding import predict, search
from odkit.coldstart.study.setup import SearchInputs
from odkit.coldstart.study.truth import quietly, simulate
from odkit.parallel.chunks import Checkpoint, Chunk, check_request, run_chunks
from odkit.parallel.resources import require
from odkit.parallel.workers import Where
from odkit.results import datasets

STATUSES = ("fixed", "ambiguous", "none")
_CHUNK = 20
_BYTES_A_TRIAL = 400
_WORKER_BYTES = 300e6
_SCORED = [0, 1, 2, 6]  # position and clock bias, which every fix determines


class _Trial(NamedTuple):
    status: int
    right: bool  # the best candidate has the true cycles, whether or not it was called a fix
    probability: float
    candidates: float
    complete: bool
    toas_used: int
    tiles: int
    position_error_km: float
    position_sigma_km: float
    nees: float
    confirmed: bool


@dataclass(frozen=True)
class _Job:
    setup: SearchInputs
    seed: int

    def __call__(self, trials: range) -> Chunk:
        with quietly():
            rows = [self._fly(trial) for trial in trials]
        return {name: np.array(values) for name, values in zip(_Trial._fields, zip(*rows, strict=True), strict=True)}

    def _fly(self, trial: int) -> _Trial:
        simulation = simulate(self.setup, self.seed, trial)
        finding = search(simulation.series, simulation)
        verdict, accuracy = finding.stage.verdict, np.full(3, np.nan)
        if finding.fixed:
            state, factor = finding.estimate()
            error, spread = state[_SCORED] - simulation.state[_SCORED], factor[_SCORED]
            scale = np.linalg.norm(spread, axis=1) + 1e-300
            whitened = np.linalg.lstsq(spread / scale[:, None], error / scale)[0]
            accuracy = np.array(
                [np.linalg.norm(error[:3]) / 1e3, np.linalg.norm(spread[:3]) / 1e3, whitened @ whitened]
            )
        found = STATUSES.index(verdict.status), finding.is_right(), finding.probability, float(verdict.total)
        effort = verdict.sweep.stopped_by is None, finding.used, finding.stage.tiles
        error_km, sigma_km, nees = accuracy.tolist()
        return _Trial(*found, *effort, error_km, sigma_km, nees, finding.confirmed)


def _verdict(summary: dict[str, Any]) -> tuple[str, str]:
    wrong, allowed = summary["wrong"], summary["wrong_expected"]
    text = f"{summary['fixed']:,} of {summary['trials']:,} trials were fixed, where"
    text += f" {summary['predicted_fixed_rate']:.1%} was predicted. {wrong} fix(es) were wrong, where their"
    text += f" probabilities allow {allowed:.2g}."
    if summary["cut_short"]:
        text += f" {summary['cut_short']:,} searches stopped at a limit."
    if not summary["fixed"]:
        return "untested", text
    too_many = wrong > 0 and pdtrc(wrong - 1, allowed) < 1 - datasets.CONFIDENCE
    too_far = summary["nees_mean"] > max(summary["nees_bounds"][1], 1.1 * summary["states"])
    if too_far:
        text += f" The fixes' mean NEES is {summary['nees_mean']:.3g}, where {summary['states']} is expected."
    return "overconfident" if too_many or too_far else "consistent", text


def _summary(trials: Chunk, predicted: float, states: int) -> dict[str, Any]:
    count, fixed = len(trials["status"]), trials["status"] == 0
    wrong, errors = fixed & ~trials["right"], trials["position_error_km"][fixed]
    tally = {name: int((trials["status"] == index).sum()) for index, name in enumerate(STATUSES)}
    tally["wrong"] = int(wrong.sum())
    tally |= {"confirmed": int(trials["confirmed"].sum()), "wrong_confirmed": int((wrong & trials["confirmed"]).sum())}

    def mean(values: Any) -> float:
        return float(np.mean(values)) if len(values) else np.nan

    summary = {
        "trials": count,
        **tally,
        **{f"{name}_rate": number / count for name, number in tally.items()},
        "predicted_fixed_rate": predicted,
        "wrong_expected": (1 - trials["probability"][fixed]).sum(),
        "best_right": trials["right"].sum(),
        "best_right_expected": trials["probability"].sum(),
        "first_wrong_trials": np.flatnonzero(wrong)[:20],
        "cut_short": (~trials["complete"]).sum(),
        "diverged": count - tally["fixed"] + tally["wrong"],
        "states": states,
        "nees_mean": mean(trials["nees"][fixed]),
        "nees_bounds": states * np.array(datasets.chi_square_band(states * tally["fixed"])),
        "position_rms_km": np.sqrt(mean(errors**2)),
        "position_sigma_km": np.sqrt(mean(trials["position_sigma_km"][fixed] ** 2)),
        "position_median_km": np.median(errors) if len(errors) else np.nan,
    }
    summary["verdict"], summary["explanation"] = _verdict(summary)
    return summary


def montecarlo(
    setup: SearchInputs, trials: int, seed: int, where: Where, checkpoint: Checkpoint | None = None
) -> xr.Dataset:
    """Simulate and search so many lost spacecraft, and tally the outcomes."""
    check_request(trials, seed)
    memory = 3 * _BYTES_A_TRIAL * trials + where.processes * _WORKER_BYTES
    folder = checkpoint.folder.parent if checkpoint else None
    require(f"a run of {trials:,} trials", memory, "run fewer trials", folder, 2 * _BYTES_A_TRIAL * trials)
    predicted = predict(setup)
    if setup.scenario.fault or setup.scenario.maneuver:
        with quietly():
            plan = simulate(setup, seed, 0).mission.plan
        setup.warn_of_idle_keys(plan)
    chunks = list(run_chunks(_Job(setup, seed), trials, _CHUNK, where, checkpoint))
    chunks = [{"confirmed": np.zeros(len(chunk["status"]), dtype=bool)} | chunk for chunk in chunks]  # as first stored
    merged = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in _Trial._fields}
    states = len(_SCORED) - (not setup.clock_factor(1.0)[0].any())
    summary = _summary(merged, predicted, states) | {"seed": seed}
    merged["status"] = np.array(STATUSES)[merged["status"]]
    dataset = xr.Dataset({name: ("trial", values) for name, values in merged.items()})
    return dataset.assign_attrs(datasets.attributes("coldstart-montecarlo", setup.scenario, summary, seed=seed))
