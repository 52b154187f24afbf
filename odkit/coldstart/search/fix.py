"""States one candidate as a fix: an orbit, a clock and the errors that they share, with their covariance.

A fix has a vector of its own, whose parts are named here. It is no filter's state, and ``fix_rows`` finds where its
entries stand in one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.coldstart.search.candidates import CycleProblem, FixCandidates
from odkit.coldstart.search.volume import CLOCK_REACH, SIZE
from odkit.compiled import Floats
from odkit.dynamics.clock import CLOCK_STATES
from odkit.estimation.triangles import triangular_factor
from odkit.platforms.spacecraft import ORBIT
from odkit.states.block import State
from odkit.states.layout import Layout

FIX_STATES = (*ORBIT.states, *CLOCK_STATES)
"""What every fix holds, before the named states of the scenario's errors."""

FIX_POSITION = slice(0, 3)
FIX_VELOCITY = slice(3, 6)
FIX_ORBIT = slice(0, 6)
FIX_BIAS = 6
FIX_RATE = 7
FIX_CLOCK = slice(6, 9)
FIX_CORE = slice(0, len(FIX_STATES))

_STEP = 1e-4  # of a coordinate, in the central differences of the orbit


class Fix(NamedTuple):
    """Orbit, clock and named states at the true time of the first TOA, in SI, and a square root of their covariance."""

    state: Floats
    factor: Floats


def fix_rows(layout: Layout, named: Sequence[State] = ()) -> list[int]:
    """Where each entry of a fix that has these named states stands in a layout."""
    return [layout.row(state.name) for state in (*FIX_STATES, *named)]


def _posterior(problem: CycleProblem, best: FixCandidates) -> tuple[Floats, Floats]:
    """Give the mean and a covariance root of the coordinates, and of the unit errors present at the first TOA.

    This is one step of square-root information filtering: the whitened TOAs are stacked on the prior, and made
    triangular. The errors that come later count as the TOAs' noise.
    """
    model = problem.model
    initial = problem.errors.initial
    size = SIZE + initial
    phases, partials = model.linearised_at(best.points[0])
    effects = problem.errors.columns(best.points)[0]
    misfit = problem.observed + best.integers[0] - phases
    noise_root = triangular_factor(effects[:, initial:])
    data_rows = np.linalg.solve(noise_root, np.column_stack([partials, effects[:, :initial], misfit]))

    prior_weight = np.append(np.sqrt(model.volume.precision), np.ones(initial))
    start = np.append(best.points[0], np.zeros(initial))
    prior_rows = np.column_stack([np.diag(prior_weight), -prior_weight * start])

    upper = triangular_factor(np.vstack([data_rows, prior_rows]).T).T
    root = np.linalg.inv(upper[:size, :size]).astype(float)
    return start + root @ upper[:size, size], root


def estimate(problem: CycleProblem, best: FixCandidates) -> Fix:
    """Give one candidate's fix. Its clock states are corrections to the scenario's estimate."""
    mean, root = _posterior(problem, best)
    volume = problem.model.volume

    # The unknowns stand in the order of the fix's entries: six coordinates, the clock's three errors, and the rest.
    to_state = np.pad(problem.errors.noise.prior, (len(FIX_STATES), 0))
    to_state[FIX_CLOCK, FIX_CLOCK] = problem.model.clock_factor * [CLOCK_REACH, 1.0, 1.0]
    state = to_state @ mean
    state[FIX_ORBIT] = volume.states(mean[None, :SIZE])[:, 0]
    steps = _STEP * np.eye(SIZE)
    differences = volume.states(best.points[0] + steps) - volume.states(best.points[0] - steps)
    to_state[FIX_ORBIT, :SIZE] = differences / (2 * _STEP)
    return Fix(state, triangular_factor(to_state @ root))


def residuals(problem: CycleProblem, best: FixCandidates) -> Floats:
    """Measured less predicted time of arrival, in seconds, after one candidate's fit of state and shared errors.

    That is the white noise's part of the misfit r, which is W C⁻¹ r for its covariance W and the whole noise's C.
    """
    misfit = problem.model.phases(best.points)[0] - problem.observed - best.integers[0]
    noise_root = triangular_factor(problem.errors.columns(best.points)[0])
    weighted_misfit = np.linalg.solve(noise_root.T, np.linalg.solve(noise_root, misfit))
    return problem.errors.white**2 * weighted_misfit / problem.model.frequencies


def at_reading(state: Floats, center: str) -> tuple[Floats, Floats]:
    """Move a fix's state from a pulse's true time to the time that the clock showed, as the filter holds it.

    The orbit goes back by the clock's bias, to second order. Also gives the partials of that step.
    """
    bias = state[FIX_BIAS]
    position = state[FIX_POSITION]
    acceleration = -BODIES[center].gm * position / np.linalg.norm(position) ** 3
    moved = state.copy()
    moved[FIX_POSITION] -= bias * (state[FIX_VELOCITY] - bias / 2 * acceleration)
    moved[FIX_VELOCITY] -= bias * acceleration

    partials = np.eye(len(state))
    partials[FIX_POSITION, FIX_VELOCITY] = -bias * np.eye(3)
    partials[FIX_POSITION, FIX_BIAS] = -moved[FIX_VELOCITY]
    partials[FIX_VELOCITY, FIX_BIAS] = -acceleration
    return moved, partials


def at_true_time(state: Floats, center: str) -> Floats:
    """Undo ``at_reading``, by the same step with the bias reversed."""
    reversed_clock = state.copy()
    reversed_clock[FIX_BIAS] = -state[FIX_BIAS]
    moved, _ = at_reading(reversed_clock, center)
    moved[FIX_BIAS] = state[FIX_BIAS]
    return moved


def carried_straight(fix: Fix, seconds: float) -> Fix:
    """Carry a fix over so short a time that its velocity and its clock's rate do not change."""
    transition = np.eye(len(fix.state))
    transition[FIX_POSITION, FIX_VELOCITY] = seconds * np.eye(3)
    transition[FIX_BIAS, FIX_RATE] = seconds
    return Fix(transition @ fix.state, transition @ fix.factor)
