"""A run whose estimates are a batch fit of the whole arc."""

from typing import Any

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.errors import warn
from odkit.estimation.batch import Fit, least_squares
from odkit.estimation.ekf import Filter, Observed, Status
from odkit.estimation.scoring import score
from odkit.estimation.steps import Motion, Output, Propagate, motions, walk
from odkit.estimation.triangles import triangular
from odkit.mission.mission import Mission
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.results.run_dataset import Estimates, Flown
from odkit.results.trajectory import Track

# A fit that uses less than this share of its measurements is lost. A larger share would fail fits of dirty data.
_LEAST_SHARE_USED = 0.5
_BENT_RADIANS = 0.02  # the filter's widest sigma, up to which a fit from the prior is as safe, and does not rest on it
_PRIOR_SIGMAS = 5.3  # over six states, chance exceeds this once in 10,000


class _FittedTrack:
    """A visitor that looks ahead from the fit at each node, and past the last one from its prediction."""

    def __init__(self, mission: Mission, fit: Fit) -> None:
        self.track = Track(mission)
        self._fit = fit
        self._node = 0
        self._filter = Filter(mission.system, fit.states[:, :1].copy(), fit.factors[..., :1].copy())

    def predict(self, step: Motion) -> None:
        self._node += 1
        if self._node < self._fit.states.shape[1]:
            self._filter.state = self._fit.states[:, [self._node]]
            self._filter.factor = self._fit.factors[..., [self._node]]
        else:
            self._filter.predict(step)

    def output(self, step: Output) -> None:
        self.track.add(step, self._filter.system.forecast(step, self._filter.state, self._filter.factor))


def _flown_back(mission: Mission, last: Floats) -> Floats:
    """Return the states (states, nodes) that lead to the ``last`` one. Only the orbits need be near the fit."""
    spacecraft = mission.system.spacecraft
    states = [last]
    for step in reversed(motions(mission.steps)):
        state = states[-1].copy()
        if isinstance(step, Propagate):
            for craft in spacecraft:
                state[craft.rows.orbit] = craft.propagator.advance(state[craft.rows.orbit], step.end, step.start).state
        elif isinstance(step, Burn):
            orbit = state[spacecraft[step.craft].rows.orbit]
            orbit -= step.apply(orbit).state - orbit
        states.append(state)
    return np.hstack(states[::-1])


def _is_lost(fit: Fit) -> bool:
    """Whether the fit leaves out most of the measurements that it was offered."""
    status = fit.residuals.status
    offered = np.isin(status, [Status.ACCEPTED, Status.REJECTED, Status.HELD]).sum()
    return bool((status == Status.ACCEPTED).sum() < _LEAST_SHARE_USED * offered)


def is_sound(fit: Fit) -> bool:
    """Whether a fit has converged, and uses most of its measurements."""
    return fit.converged and not _is_lost(fit)


def _warn_of_a_wrong_prior(prior: Estimates, fit: Fit, rows: OrbitRows, table: str) -> None:
    orbit = prior.states[rows.orbit]
    factor = triangular(prior.factors[rows.orbit, :, 0])[:, :, None]
    apart = score(factor, fit.states[rows.orbit, :1] - orbit, orbit, OrbitRows(0), ORBIT_SIZE)
    sigmas = apart.nees[0] ** 0.5
    if fit.converged and apart.freedom[0] and sigmas > _PRIOR_SIGMAS:
        cause = f"the fitted first orbit is {sigmas:.0f} sigma from {table}, whose prior pulls the fit off"
        warn(f"{cause}; widen its sigmas, or start from the fit")


def _as_weighted(mission: Mission, observed: list[Observed]) -> list[Observed]:
    """Scale each sigma as the filter would, and leave out what a cold start has used already."""
    policy = mission.policy
    weighted = []
    for number, (observation, stated) in enumerate(zip(mission.plan, observed, strict=True)):
        sigma = stated.sigma * policy.sigma_scales[observation.channel]
        weighted.append(Observed(stated.value, sigma, stated.usable & (number >= policy.searched)))
    return weighted


def _fit(mission: Mission, flown: Flown, observed: list[Observed], guess: tuple[Floats, Flags] | None = None) -> Fit:
    weighted = _as_weighted(mission, observed)
    most_iterations = mission.scenario.filter.max_iterations
    return least_squares(mission.system, mission.steps, weighted, flown.first, mission.policy, most_iterations, guess)


def fit_from_the_end(mission: Mission, flown: Flown, observed: list[Observed]) -> Fit:
    """Fit the arc, starting from the path that leads to the forward filter's last estimate."""
    reference = _flown_back(mission, flown.estimates.states[:, -1:])
    return _fit(mission, flown, observed, (reference, flown.innovations.status == Status.ACCEPTED))


def _best_fit(mission: Mission, flown: Flown, observed: list[Observed]) -> Fit:
    """Fit from the prior and, if that fails, from the forward filter's last estimate.

    The prior may span several cycles, or be wrong. The forward filter can recover from either. From a prior that bends
    round the orbit a fit may settle on the wrong path, so then the filter's estimate is tried first.
    """
    starts = [_fit, fit_from_the_end]
    if flown.widest.radians.max() > _BENT_RADIANS and not flown.diverged:
        starts.reverse()
    first = starts[0](mission, flown, observed)
    if is_sound(first):
        return first
    second = starts[1](mission, flown, observed)
    return second if is_sound(second) else first


def refit(mission: Mission, flown: Flown, observed: list[Observed]) -> tuple[Flown, dict[str, Any]]:
    """Return the flight with a fit in place of its filter's estimates, and what the summary says of the fit."""
    considered = [state.name for state in mission.layout.states if state.mode == "consider" and state.sigma]
    if considered:
        warn(f"a batch fit estimates considered states too, as the smoother does: {', '.join(considered[:5])}")
    fit = _best_fit(mission, flown, observed)
    _warn_of_a_wrong_prior(flown.first, fit, mission.orbit_rows, "[surface]" if mission.scenario.surface else "[orbit]")
    for number, other in enumerate(mission.others, start=1):
        _warn_of_a_wrong_prior(flown.first, fit, other.orbit_rows, f"spacecraft[{number}].orbit")
    fitted = _FittedTrack(mission, fit)
    walk(mission.steps_with_outputs(), fitted)

    fit.residuals.status[: mission.policy.searched] = Status.SEARCHED
    estimates = Estimates(fit.states[:, fit.places], np.ascontiguousarray(fit.factors[..., fit.places]))
    flown = flown._replace(
        first=Estimates(fit.states[:, :1], fit.factors[..., :1]),
        estimates=estimates,
        smoothed=estimates if mission.scenario.filter.smooth else None,
        innovations=fit.residuals,
        track=fitted.track,
        decisions=[],
        noise=None,
        diverged=not is_sound(fit),
    )
    return flown, {"converged": fit.converged, "iterations": fit.iterations, "last_change_sigmas": fit.last_change}
