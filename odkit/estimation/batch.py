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

_FIRST_ARC = 8  # measurements
_SETTLED_SIGMAS, _ROUGHLY_SETTLED_SIGMAS = 1e-3, 0.3
_MOST_PASSES_WHILE_GROWING = 6


class Fit(NamedTuple):
    """The last axis of states and factors is the start, then each step of motion in turn."""

    states: Floats
    factors: Floats
    places: Integers  # of each measurement on that axis
    residuals: Innovation  # after the fit, each with the sigma that such a residual has
    iterations: int  # over the whole arc
    last_change: float  # the most that a state moved in the last of them, in its sigmas
    converged: bool


class _Pass:
    """Linearises about ``reference`` as far as that goes, and from there on about its own estimate."""

    def __init__(
        self, ekf: Filter, observed: Sequence[Observed], policy: Policy, reference: Floats, used: Flags
    ) -> None:
        self.filter, self.observed, self.policy, self.reference, self.used = ekf, observed, policy, reference, used
        self.record, self.node, self.states = ekf.start_record(), -1, len(ekf.system.layout.states)
        self.is_node: list[bool] = []
        self.rows: list[tuple[Measure, int, Floats, Floats, float]] = []
        self._arrive()

    def _return_to_reference(self) -> None:
        if self.node < self.reference.shape[1]:
            change = np.zeros(self.filter.state.shape)
            change[: self.states, 0] = self.reference[: self.states, self.node] - self.filter.state[: self.states, 0]
            self.filter.state = self.filter.state + change
            self.record.add(Shift(change))

    def _mark(self, is_node: bool) -> None:
        self.record.add(Mark(self.filter.state[:, 0]))
        self.is_node.append(is_node)

    def _arrive(self) -> None:
        self.node += 1
        self._return_to_reference()
        self._mark(True)

    def predict(self, step: Motion) -> None:
        self.filter.predict(step)
        self._arrive()

    def accumulate(self, step: Accumulate) -> None:
        self.filter.accumulate(step)

    def measure(self, step: Measure) -> None:
        observed, prediction, before = self.observed[step.number], self.filter.expect(step), self.filter.state
        residual = wrap(observed.value - prediction.value, step.modulus)
        self._mark(False)
        self.rows.append((step, self.node, before[:, 0], prediction.partials[:, 0], float(residual[0])))
        if step.number >= len(self.used):
            gate, sigma = self.policy.gate, np.sqrt(prediction.projection.variance + observed.sigma**2)
            fits = (np.abs(residual) <= gate.sigmas * sigma) & (sigma <= gate.cycle_sigma * step.modulus)
            self.used = np.append(self.used, fits & observed.usable)
        self.filter.update(step, prediction, residual, observed.sigma, self.used[step.number, None])
        self._return_to_reference()

    def solve(self) -> Fit:
        states, factors = smooth(self.record)
        is_node, (steps, places, points, partials, residuals) = np.array(self.is_node), zip(*self.rows, strict=True)
        residual = np.array(residuals) - np.einsum("mi,im->m", partials, states[:, ~is_node] - np.transpose(points))
        explained = (np.einsum("mi,ijm->jm", partials, factors[:, :, ~is_node]) ** 2).sum(axis=0)
        noise, usable = (np.array([seen[part][0] for seen in self.observed[: len(steps)]]) for part in (1, 2))
        # A used measurement has drawn the fit towards itself, so its residual is smaller than its noise.
        sigma = np.sqrt(np.where(self.used, np.maximum(noise**2 - explained, 1e-12 * noise**2), noise**2 + explained))
        status = np.where(self.used, Status.ACCEPTED.value, Status.REJECTED.value)
        status[~self.used & (sigma > self.policy.gate.cycle_sigma * np.array([step.modulus for step in steps]))] = (
            Status.HELD
        )
        status[~usable] = Status.WEAK
        found = Innovation(residual, sigma, status, noise)
        return Fit(states[:, is_node], factors[:, :, is_node], np.array(places), found, 0, np.inf, False)


def _change(fit: Fit, reference: Floats, states: int) -> float:
    if reference.shape != fit.states.shape:
        return np.inf
    sigma = np.linalg.norm(fit.factors[:states], axis=1)
    moved = np.abs(fit.states - reference)[:states] - 4 * np.spacing(np.abs(reference[:states]))
    return float(np.max(np.divide(moved, sigma, out=np.zeros_like(sigma), where=sigma != 0), initial=0.0))


def least_squares(
    system: System,
    steps: Sequence[Step],
    observed: Sequence[Observed],
    prior: tuple[Floats, Floats],
    policy: Policy,
    most_iterations: int,
    guess: tuple[Floats, Flags] | None = None,
) -> Fit:
    """``prior`` is a state and a factor for one trial. The sigmas of ``observed`` are already scaled.

    ``guess`` is a first reference for the whole arc, with the measurements to trust at first.
    """
    system = system.linearised()
    ends = [place + 1 for place, step in enumerate(steps) if isinstance(step, Measure)]
    reference, used = guess or (np.zeros((system.layout.size, 0)), np.zeros(0, dtype=bool))
    count = len(used)
    while True:
        count = min(max(2 * count, _FIRST_ARC), len(ends))
        whole = count == len(ends)
        editor = Editor(policy.gate.sigmas)
        for iteration in range(1, 1 + (most_iterations if whole else _MOST_PASSES_WHILE_GROWING)):
            linearised = _Pass(Filter(system, *prior), observed, policy, reference, used)
            walk(steps if whole else steps[: ends[count - 1]], linearised)
            fit = linearised.solve()
            change, reference = _change(fit, reference, len(system.layout.states)), fit.states
            # Until the fit has nearly settled, a large residual may be the fault of the linearisation.
            used = editor.edited(fit.residuals) if change < 3.0 or iteration > 3 else linearised.used
            converged = (
                change < (_SETTLED_SIGMAS if whole else _ROUGHLY_SETTLED_SIGMAS) and (used == linearised.used).all()
            )
            if converged or not np.isfinite(reference).all():
                break
        if whole:
            return fit._replace(iterations=iteration, last_change=change, converged=bool(converged))
