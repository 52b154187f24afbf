"""Monte Carlo of a cold start: how often it is fixed, ambiguous and wrong, beside what was promised."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import pdtrc

from odkit.coldstart.search.fix import FIX_BIAS, FIX_CORE, FIX_POSITION, Fix
from odkit.coldstart.study.finding import predict, search
from odkit.coldstart.study.setup import SearchInputs
from odkit.coldstart.study.truth import quietly, simulate
from odkit.compiled import Floats
from odkit.parallel.chunks import Checkpoint, Chunk, check_request, run_chunks
from odkit.parallel.resources import require
from odkit.parallel.workers import Where
from odkit.results import datasets

STATUSES = ("fixed", "ambiguous", "none")
_CHUNK = 20
_BYTES_A_TRIAL = 400
_WORKER_BYTES = 300e6
_SCORED = np.r_[FIX_POSITION, FIX_BIAS]  # what every fix determines
_NEES_ALLOWANCE = 1.1  # with very many fixes, a smaller excess is detected but does not matter


class _Accuracy(NamedTuple):
    """How good a fix is. A trial without one has NaN."""

    position_error_km: float = np.nan
    position_sigma_km: float = np.nan
    nees: float = np.nan


def _accuracy(fix: Fix, true_state: Floats) -> _Accuracy:
    """Score a fix. The NEES is by least squares on scaled rows, since a clock that is known has no variance."""
    error = fix.state[FIX_CORE] - true_state
    sigmas = np.linalg.norm(fix.factor[_SCORED], axis=1) + 1e-300
    whitened, *_ = np.linalg.lstsq(fix.factor[_SCORED] / sigmas[:, None], error[_SCORED] / sigmas)
    return _Accuracy(
        position_error_km=float(np.linalg.norm(error[FIX_POSITION]) / 1e3),
        position_sigma_km=float(np.linalg.norm(fix.factor[FIX_POSITION]) / 1e3),
        nees=float(whitened @ whitened),
    )


class _Trial(NamedTuple):
    """One trial's row of the dataset."""

    status: int  # its place in STATUSES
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
    """Flies chunks of trials, in any process."""

    setup: SearchInputs
    seed: int

    def __call__(self, trials: range) -> Chunk:
        with quietly():
            rows = [self._fly(trial) for trial in trials]
        return {name: np.array([getattr(row, name) for row in rows]) for name in _Trial._fields}

    def _fly(self, trial: int) -> _Trial:
        """Simulate one lost spacecraft, search for it, and score the answer."""
        simulation = simulate(self.setup, self.seed, trial)
        finding = search(simulation.series, simulation)
        verdict = finding.stage.verdict
        accuracy = _accuracy(finding.estimate(), simulation.state) if finding.fixed else _Accuracy()
        return _Trial(
            status=STATUSES.index(verdict.status),
            right=finding.is_right(),
            probability=finding.probability,
            candidates=float(verdict.total),
            complete=verdict.sweep.stopped_by is None,
            toas_used=finding.used,
            tiles=finding.stage.tiles,
            position_error_km=accuracy.position_error_km,
            position_sigma_km=accuracy.position_sigma_km,
            nees=accuracy.nees,
            confirmed=finding.confirmed,
        )


def _verdict(summary: dict[str, Any]) -> tuple[str, str]:
    """Judge whether the fixes were as often right, and as near, as they claimed. Give the verdict and its reason.

    The number of wrong fixes should be Poisson, with the mean that their probabilities allow.
    """
    wrong = summary["wrong"]
    allowed = summary["wrong_expected"]
    text = f"{summary['fixed']:,} of {summary['trials']:,} trials were fixed, where"
    text += f" {summary['predicted_fixed_rate']:.1%} was predicted. {wrong} fix(es) were wrong, where their"
    text += f" probabilities allow {allowed:.2g}."
    if summary["cut_short"]:
        text += f" {summary['cut_short']:,} searches stopped at a limit."
    if not summary["fixed"]:
        return "untested", text
    too_many = wrong > 0 and pdtrc(wrong - 1, allowed) < 1 - datasets.CONFIDENCE
    _, highest_nees = summary["nees_bounds"]
    too_far = summary["nees_mean"] > max(highest_nees, _NEES_ALLOWANCE * summary["states"])
    if too_far:
        text += f" The fixes' mean NEES is {summary['nees_mean']:.3g}, where {summary['states']} is expected."
    return "overconfident" if too_many or too_far else "consistent", text


def _mean(values: Floats) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _accuracy_of_fixes(fixes: Chunk, states: int) -> dict[str, Any]:
    """Sum up the errors of the trials that were fixed."""
    errors_km = fixes["position_error_km"]
    return {
        "states": states,
        "nees_mean": _mean(fixes["nees"]),
        "nees_bounds": states * np.array(datasets.chi_square_band(states * len(errors_km))),
        "position_rms_km": np.sqrt(_mean(errors_km**2)),
        "position_sigma_km": np.sqrt(_mean(fixes["position_sigma_km"] ** 2)),
        "position_median_km": np.median(errors_km) if len(errors_km) else np.nan,
    }


def _summary(trials: Chunk, predicted: float, states: int) -> dict[str, Any]:
    """Tally the outcomes, beside what the stated probabilities and the forecast promised."""
    count = len(trials["status"])
    fixed = trials["status"] == STATUSES.index("fixed")
    wrong = fixed & ~trials["right"]
    tally = {name: int((trials["status"] == index).sum()) for index, name in enumerate(STATUSES)}
    tally["wrong"] = int(wrong.sum())
    tally["confirmed"] = int(trials["confirmed"].sum())
    tally["wrong_confirmed"] = int((wrong & trials["confirmed"]).sum())
    wrong_expected = (1 - trials["probability"][fixed]).sum()
    not_rightly_fixed = count - tally["fixed"] + tally["wrong"]
    rates = {f"{name}_rate": number / count for name, number in tally.items()}
    summary = {
        "trials": count,
        **tally,
        **rates,
        "predicted_fixed_rate": predicted,
        "wrong_expected": wrong_expected,
        "best_right": trials["right"].sum(),
        "best_right_expected": trials["probability"].sum(),
        "first_wrong_trials": np.flatnonzero(wrong)[:20],
        "cut_short": (~trials["complete"]).sum(),
        "diverged": not_rightly_fixed,
    }
    summary |= _accuracy_of_fixes({name: values[fixed] for name, values in trials.items()}, states)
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
    for chunk in chunks:  # an older checkpoint lacks this column
        chunk.setdefault("confirmed", np.zeros(len(chunk["status"]), dtype=bool))
    merged = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in _Trial._fields}
    bias_is_known = not setup.clock_factor(1.0)[0].any()
    states = len(_SCORED) - 1 if bias_is_known else len(_SCORED)
    summary = _summary(merged, predicted, states) | {"seed": seed}
    merged["status"] = np.array(STATUSES)[merged["status"]]
    dataset = xr.Dataset({name: ("trial", values) for name, values in merged.items()})
    return dataset.assign_attrs(datasets.attributes("coldstart-montecarlo", setup.scenario, summary, seed=seed))
