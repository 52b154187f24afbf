"""Iterated least squares over a whole arc, with or without process noise.

One Gauss-Newton step is a linear filter and smoother about the last fit's states at every node. That is the same
solution as the normal equations', at a cost that is linear in the arc. The arc starts short and doubles, so that each
new measurement is placed on its cycle by a fit of those before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.editing import Editor
from odkit.estimation.ekf import Filter, Innovation, Observed, Status
from odkit.estimation.linearisation import Mark, Shift
from odkit.estimation.policy import Policy
from odkit.estimation.smoother import smooth
from odkit.estimation.steps import Accumulate, Measure, Motion, Step, walk
from odkit.estimation.system import System
from odkit.measurement.model import wrap

_FIRST_ARC = 8  # measurements. More would save passes, and place more cycles from a poor linearisation

# A fit has settled when no state moves by more than so many sigmas. Each tighter figure costs passes. A part of the
# arc need only be good enough to place the next measurements.
_SETTLED_SIGMAS = 1e-3
_ROUGHLY_SETTLED_SIGMAS = 0.3
_MOST_PASSES_WHILE_GROWING = 6

# Until a fit has nearly settled, a large residual may be the fault of the linearisation, so nothing is edited. But a
# wild value can keep it from settling, so editing starts after some passes anyway.
_EDITING_SIGMAS = 3.0
_MOST_UNEDITED_PASSES = 3


class Fit(NamedTuple):
    """A fitted arc. The last axis of states and factors is the start, then each step of motion in turn."""

    states: Floats
    factors: Floats
    places: Integers  # of each measurement on that axis
    residuals: Innovation  # after the fit, each with the sigma that such a residual has
    iterations: int = 0  # over the whole arc
    last_change: float = np.inf  # the most that a state moved in the last of them, in its sigmas
    converged: bool = False


class _Problem(NamedTuple):
    """What stays the same in every pass."""

    system: System
    observed: Sequence[Observed]
    prior: tuple[Floats, Floats]
    policy: Policy


class _Linearised(NamedTuple):
    """One measurement, as a pass met it."""

    modulus: float
    node: int
    point: Floats  # the state about which it was linearised
    partials: Floats
    residual: float  # at that point


class _Pass:
    """One Gauss-Newton step. It linearises about ``reference`` as far as that goes, and then about its own estimate.

    ``used`` says which measurements to take. Those beyond its end are gated as they come, and are added to it.
    """

    def __init__(self, problem: _Problem, reference: Floats, used: Flags) -> None:
        self.used = used
        self._problem = problem
        self._reference = reference
        self._filter = Filter(problem.system, *problem.prior)
        self._record = self._filter.start_record()
        self._node = -1
        self._mark_is_node: list[bool] = []  # the other marks are measurements
        self._measurements: list[_Linearised] = []
        self._arrive()

    def _return_to_reference(self) -> None:
        """Put the point of linearisation back on the reference. The record keeps the estimate as a deviation."""
        if self._node < self._reference.shape[1]:
            states = len(self._problem.system.layout.states)  # the exposures' sums stay as they are
            change = np.zeros(self._filter.state.shape)
            change[:states, 0] = self._reference[:states, self._node] - self._filter.state[:states, 0]
            self._filter.state = self._filter.state + change
            self._record.add(Shift(change))

    def _mark(self, is_node: bool) -> None:
        self._record.add(Mark(self._filter.state[:, 0]))
        self._mark_is_node.append(is_node)

    def _arrive(self) -> None:
        self._node += 1
        self._return_to_reference()
        self._mark(is_node=True)

    def predict(self, step: Motion) -> None:
        self._filter.predict(step)
        self._arrive()

    def accumulate(self, step: Accumulate) -> None:
        self._filter.accumulate(step)

    def measure(self, step: Measure) -> None:
        observed = self._problem.observed[step.number]
        prediction = self._filter.expect(step)
        residual = wrap(observed.value - prediction.value, step.modulus)
        point = self._filter.state[:, 0]
        self._mark(is_node=False)
        self._measurements.append(_Linearised(step.modulus, self._node, point, prediction.partials[:, 0], residual[0]))
        if step.number >= len(self.used):
            sigma = np.sqrt(prediction.projection.variance + observed.sigma**2)
            status = self._problem.policy.gate.status(step, residual, sigma, observed.usable, set_aside=False)
            self.used = np.append(self.used, status == Status.ACCEPTED)
        self._filter.update(step, prediction, residual, observed.sigma, self.used[step.number, None])
        self._return_to_reference()

    def solve(self) -> Fit:
        """Smooth the pass, once it has been walked."""
        states, factors = smooth(self._record)
        is_node = np.array(self._mark_is_node)
        residuals = self._residuals(states[:, ~is_node], factors[:, :, ~is_node])
        places = np.array([measurement.node for measurement in self._measurements])
        return Fit(states[:, is_node], factors[:, :, is_node], places, residuals)

    def _residuals(self, states: Floats, factors: Floats) -> Innovation:
        """Return the residuals of the fit, given its state and factor at each measurement."""
        measurements = self._measurements
        partials = np.array([measurement.partials for measurement in measurements])
        points = np.array([measurement.point for measurement in measurements])
        at_points = np.array([measurement.residual for measurement in measurements])
        moduli = np.array([measurement.modulus for measurement in measurements])
        observed = self._problem.observed[: len(measurements)]
        noise = np.array([one.sigma[0] for one in observed])
        usable = np.array([one.usable[0] for one in observed])

        residual = at_points - np.einsum("mi,im->m", partials, states - points.T)
        fit_variance = (np.einsum("mi,ijm->jm", partials, factors) ** 2).sum(axis=0)
        # A used measurement has drawn the fit towards itself, so its residual is smaller than its noise.
        variance_if_used = np.maximum(noise**2 - fit_variance, 1e-12 * noise**2)
        sigma = np.sqrt(np.where(self.used, variance_if_used, noise**2 + fit_variance))

        status = np.where(self.used, Status.ACCEPTED.value, Status.REJECTED.value)
        cycle_in_doubt = sigma > self._problem.policy.gate.cycle_sigma * moduli
        status[~self.used & cycle_in_doubt] = Status.HELD
        status[~usable] = Status.WEAK
        return Innovation(residual, sigma, status, noise)


def _change(fit: Fit, reference: Floats, states: int) -> float:
    """Return the most that any of the first ``states`` rows moved from the reference, beyond rounding, in sigmas."""
    if reference.shape != fit.states.shape:
        return np.inf
    sigma = np.linalg.norm(fit.factors[:states], axis=1)
    rounding = 4 * np.spacing(np.abs(reference[:states]))
    moved = np.abs(fit.states - reference)[:states] - rounding
    return float(np.max(np.divide(moved, sigma, out=np.zeros_like(sigma), where=sigma != 0), initial=0.0))


def _iterate(
    problem: _Problem, steps: Sequence[Step], reference: Floats, used: Flags, settled_sigmas: float, most_passes: int
) -> tuple[Fit, Flags]:
    """Fit one arc until its states and its choice of measurements settle. Returns the fit and that choice."""
    editor = Editor(problem.policy.gate.sigmas)
    for iteration in range(1, most_passes + 1):
        this_pass = _Pass(problem, reference, used)
        walk(steps, this_pass)
        fit = this_pass.solve()
        change = _change(fit, reference, len(problem.system.layout.states))
        reference = fit.states

        may_edit = change < _EDITING_SIGMAS or iteration > _MOST_UNEDITED_PASSES
        used = editor.edited(fit.residuals) if may_edit else this_pass.used
        converged = bool(change < settled_sigmas and (used == this_pass.used).all())
        if converged or not np.isfinite(reference).all():
            break
    return fit._replace(iterations=iteration, last_change=change, converged=converged), used


def least_squares(
    system: System,
    steps: Sequence[Step],
    observed: Sequence[Observed],
    prior: tuple[Floats, Floats],
    policy: Policy,
    most_iterations: int,
    guess: tuple[Floats, Flags] | None = None,
) -> Fit:
    """Fit all the measurements of a flight at once.

    ``prior`` is a state and a factor for one trial. The sigmas of ``observed`` are already scaled. ``guess`` is a first
    reference for the whole arc, with the measurements to trust at first.
    """
    problem = _Problem(system.linearised(), observed, prior, policy)
    ends = [place + 1 for place, step in enumerate(steps) if isinstance(step, Measure)]
    reference, used = guess or (np.zeros((system.layout.size, 0)), np.zeros(0, dtype=bool))
    count = max(2 * len(used), _FIRST_ARC)
    while count < len(ends):
        arc = steps[: ends[count - 1]]
        fit, used = _iterate(problem, arc, reference, used, _ROUGHLY_SETTLED_SIGMAS, _MOST_PASSES_WHILE_GROWING)
        reference = fit.states
        count *= 2
    fit, _ = _iterate(problem, steps, reference, used, _SETTLED_SIGMAS, most_iterations)
    return fit
