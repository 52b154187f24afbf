"""A run whose estimates are a batch fit of the whole arc."""

from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import warn
from odkit.estimation.batch import Fit, least_squares
from odkit.estimation.ekf import Filter, Observed, Status
from odkit.estimation.factor import score
from odkit.estimation.steps import Motion, Output, Propagate, walk
from odkit.mission.mission import Mission
from odkit.platforms.platform import OrbitRows
from odkit.results.run_dataset import Estimates, Flown
from odkit.results.trajectory import Track

_LEAST_SHARE_USED = 0.5
_PRIOR_SIGMAS = 5.3  # over six states, chance exceeds this once in 10,000


class _Fitted:
    """Looks ahead from the fit at each node, and past the last one from its prediction."""

    def __init__(self, mission: Mission, fit: Fit) -> None:
        self.fit, self.place, self.track = fit, 0, Track(mission)
        self.filter = Filter(mission.system, fit.states[:, :1].copy(), fit.factors[..., :1].copy())

    def predict(self, step: Motion) -> None:
        self.place += 1
        if self.place < self.fit.states.shape[1]:
            self.filter.state, self.filter.factor = (
                self.fit.states[:, [self.place]],
                self.fit.factors[..., [self.place]],
            )
        else:
            self.filter.predict(step)

    def output(self, step: Output) -> None:
        self.track.add(step, self.filter.system.forecast(step, self.filter.state, self.filter.factor))


class _Backward:
    """Undoes the steps of motion, given in reverse. Only the orbit need be near the fit, so the rest stays as it is."""

    def __init__(self, mission: Mission, state: Floats) -> None:
        self.propagator, self.states = mission.system.craft.propagator, [state.copy()]

    def predict(self, step: Motion) -> None:
        state = self.states[-1].copy()
        if isinstance(step, Propagate):
            state[:6] = self.propagator.advance(state, step.end, step.start).state
        elif isinstance(step, Burn):
            state[:6] -= step.apply(state[:6]).state - state[:6]
        self.states.append(state)


def _flown_back(mission: Mission, last: Floats) -> Floats:
    walk(reversed(mission.steps), back := _Backward(mission, last))
    return np.hstack(back.states[::-1])


def _is_lost(fit: Fit) -> bool:
    status = fit.residuals.status
    return bool((status == Status.ACCEPTED).sum() < _LEAST_SHARE_USED * (status <= Status.HELD).sum())


def _warn_of_a_wrong_prior(prior: Estimates, fit: Fit, rows: OrbitRows) -> None:
    apart = score(prior.factors, fit.states[:, :1] - prior.states, prior.states, rows, rows.orbit.stop)
    if fit.converged and apart.freedom[0] and apart.nees[0] > _PRIOR_SIGMAS**2:
        cause = (
            f"the fitted first orbit is {apart.nees[0] ** 0.5:.0f} sigma from [orbit], whose prior pulls the fit off"
        )
        warn(f"{cause}; widen its sigmas, or start from the fit")


def refit(
    mission: Mission,
    flown: Flown,
    observed: list[Observed],
) -> tuple[Flown, dict[str, Any]]:
    """The flight with a fit in place of its filter's estimates, and what the summary says of the fit."""
    layout, policy = mission.layout, mission.policy
    if considered := [state.name for state in layout.states if state.mode == "consider" and state.sigma]:
        warn(f"a batch fit estimates considered states too, as the smoother does: {', '.join(considered[:5])}")
    observed = [
        Observed(value, sigma * policy.sigma_scales[seen.channel], usable & (number >= policy.searched))
        for number, (seen, (value, sigma, usable)) in enumerate(zip(mission.plan, observed, strict=True))
    ]
    problem = mission.system, mission.steps, observed, flown.first, policy, mission.scenario.filter.max_iterations
    fit = least_squares(*problem)
    if not fit.converged or _is_lost(fit):
        # The prior may span several cycles, or be wrong. The forward filter can recover from either.
        trusted = flown.innovations.status == Status.ACCEPTED
        again = least_squares(*problem, guess=(_flown_back(mission, flown.estimates.states[:, -1:]), trusted))
        fit = again if again.converged and not _is_lost(again) else fit
    _warn_of_a_wrong_prior(flown.first, fit, mission.orbit_rows)
    walk(mission.steps_with_outputs(), fitted := _Fitted(mission, fit))
    status = fit.residuals.status
    status[: policy.searched] = Status.SEARCHED
    estimates = Estimates(fit.states[:, fit.places], np.ascontiguousarray(fit.factors[..., fit.places]))
    flown = flown._replace(
        first=Estimates(fit.states[:, :1], fit.factors[..., :1]),
        estimates=estimates,
        smoothed=estimates if mission.scenario.filter.smooth else None,
        innovations=fit.residuals,
        track=fitted.track,
        decisions=[],
        noise=None,
        diverged=_is_lost(fit) or not fit.converged,
    )
    return flown, {"converged": fit.converged, "iterations": fit.iterations, "last_change_sigmas": fit.last_change}
