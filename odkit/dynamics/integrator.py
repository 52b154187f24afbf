"""Integrates orbits by Dormand and Prince's eighth-order method, with the transition matrix and the process noise.

A *leg* is cut into *stretches*, each of which lies in one segment of the environment and crosses no jump of a force.
Each trial crosses a stretch in steps of its own choosing, so its result does not depend on the others. A step is:

1. evaluate the forces at its stages (``stages.py``);
2. estimate its error (``tableau.py``), then take it or refuse it, and propose the next one;
3. carry the transition matrix (``variational.py``), the noise (``noise_integral.py``), the clock and the orbit.

Each trial is integrated about the body whose sphere of influence it is in, its *origin*, while the forces and the
caller see it from the centre.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel, formula, routine
from odkit.compiled.lanes import (
    WIDTH,
    Real,
    any_less,
    any_nonzero,
    between,
    broadcast,
    ceil,
    if_less,
    lane,
    larger,
    load,
    smaller,
    sqrt,
    store,
)
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import dot, norm, plus
from odkit.dynamics.environment import Environment, Moment, moment_at
from odkit.dynamics.noise_integral import accumulate_noise, store_noise_factor
from odkit.dynamics.spheres import GM, POSITION, innermost, origin_vector, shift_origin
from odkit.dynamics.stages import Attempt, evaluate_stages, mean_clock_lag
from odkit.dynamics.tableau import move_to_end, position_of, relative_error, velocity_of
from odkit.dynamics.variational import carry_transition
from odkit.dynamics.workspace import CompiledForces, Integration, Work, in_lanes

# The control of the step. Bolder values take fewer steps, and have more of them refused.
_FIRST_STEP_RADIANS = 4.0  # times the eighth root of the tolerance
_SAFETY = 0.9  # of the step that would just meet the tolerance
_MOST_GROWTH = 6.0
_LEAST_GROWTH = 0.2
# A last step that a stop cuts to under this share of the proposal says nothing against that proposal.
_SLIVER = 1e-3
# A trial that needs shorter steps has hit a body's centre. A lower limit would only take longer to give up.
_SHORTEST_STEP_S = 1e-4


class Leg(NamedTuple):
    """The outcome of a propagation, with the trial as the last axis. What was not asked for has no rows."""

    state: Floats  # (6, trials)
    transition: Floats  # (6, columns, trials): by position, velocity, then the parameters
    noise_factor: Floats  # (size, size, trials): a square root of the noise of the orbit and the wandering parameters
    clock_lag: Floats  # (1, trials): coordinate time less proper time over the leg


class _Task(NamedTuple):
    """What is carried along a leg, and from when."""

    start: float
    columns: int  # of the transition matrix, or zero
    noisy: int  # the states that have process noise, or zero


class _Stretch(NamedTuple):
    """A stretch, in seconds from the epoch."""

    start: float
    stop: float
    sign: float  # 1 forwards, and −1 backwards
    segment: Floats  # the environment's coefficients
    segment_start: float
    time_rate: float  # of the segment's own time, per second
    more_psd: float  # the white acceleration noise that the forces add in it


class _Progress(NamedTuple):
    """What one step hands to the next."""

    proposal: Real  # the size of the next step
    clock_lag: Real
    gm: Real  # of each trial's origin
    recentered: bool  # whether any trial's origin is not the centre


@unrolled
def _eighth_root(value: Real) -> Real:
    return sqrt(sqrt(sqrt(value)))


@unrolled
def _first_proposal(gm: Real, tolerance: float, state: Any) -> Real:
    """Guess a step from the time in which the orbit turns through a radian."""
    distance = norm(position_of(state))
    speed = larger(norm(velocity_of(state)), sqrt(gm / distance))
    return _FIRST_STEP_RADIANS * _eighth_root(tolerance) * distance / speed


@unrolled
def _next_proposal(proposal: Real, tried: Real, error: Real, remaining: Real) -> Real:
    """Scale the ``tried`` step by its error, in tolerances, to the power −1/8. A finished trial keeps its own."""
    growth = larger(smaller(_SAFETY / _eighth_root(error), _MOST_GROWTH), _LEAST_GROWTH)
    if_accepted = if_less(remaining, _SLIVER * proposal, proposal, 0.0)
    at_least = if_less(error, 1.0, if_accepted, 0.0)
    return if_less(0.0, remaining, larger(growth * tried, at_least), proposal)


@unrolled
def _step_taken(size: Real, error: Real, proposal: Real, remaining: Real) -> Real:
    """Give the step's size where it is accepted, and zero where it is refused or the trial has finished.

    It is NaN for a trial that cannot meet the tolerance, or is NaN already, which so ends as NaN at once.
    """
    if_step_can_shrink = if_less(error, np.inf, 0.0, np.nan)
    if_refused = if_less(_SHORTEST_STEP_S, proposal, if_step_can_shrink, np.nan)
    return if_less(0.0, remaining, if_less(error, 1.0, size, if_refused), 0.0)


@routine
def _change_origin(model: CompiledForces, moment: Moment, remaining: Real, work: Work) -> tuple[Real, Real, bool]:
    """Put each unfinished trial about the body whose sphere holds it.

    Gives that body's GM, a number above zero for the trials that moved, and whether any is not about the centre.
    """
    rows = model.spheres.rows
    origin = work.origin
    change = work.origin_change
    position = plus(position_of(work.state), origin_vector(rows, POSITION, origin, moment))
    sphere = innermost(rows, position, moment)
    gm = broadcast(model.center.gm)
    moved = broadcast(0.0)
    recentered = broadcast(0.0)
    for body in range(len(rows)):
        if_inside = 0.0 if body == model.center_row else 1.0
        is_origin = if_less(abs(sphere - body), 0.5, if_inside, 0.0)
        change[body] = if_less(0.0, remaining, origin[body] - is_origin, 0.0)
        origin[body] -= change[body]
        gm = if_less(0.0, origin[body], rows[body, GM], gm)
        moved += abs(change[body])
        recentered += origin[body]
    if any_less(0.0, moved):
        shift_origin(rows, change, moment, work.state)
    return gm, moved, any_less(0.0, recentered)


@formula
def _break_before(breaks: Floats, now: float, forwards: bool) -> int:
    """Find by bisection the last break before the time that is about to be flown."""
    low = 0
    high = len(breaks) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if breaks[middle] < now or (forwards and breaks[middle] == now):
            low = middle
        else:
            high = middle
    return low


@formula
def _next_stretch(environment: Environment, breaks: Floats, stretch_psd: Floats, now: float, end: float) -> _Stretch:
    """Find the stretch from ``now`` to the end, the edge of a segment or a break, whichever comes first."""
    forwards = end > now
    length = environment.segment_s
    place = (now - environment.start) / length
    index = math.floor(place) if forwards else math.ceil(place) - 1
    segment_start = environment.start + index * length
    earlier = _break_before(breaks, now, forwards)
    if forwards:
        sign = 1.0
        stop = min(end, segment_start + length, breaks[earlier + 1])
    else:
        sign = -1.0
        stop = max(end, segment_start, breaks[earlier])
    return _Stretch(now, stop, sign, environment.coefficients[index], segment_start, 2.0 / length, stretch_psd[earlier])


@formula
def _cross(
    model: CompiledForces, settings: Integration, task: _Task, stretch: _Stretch, progress: _Progress, work: Work
) -> _Progress:
    """Step every trial across a stretch. One that is across, or whose step is refused, takes a step of zero."""
    proposal, clock_lag, gm, recentered = progress
    segment = stretch.segment
    middle = 0.5 * (stretch.start + stretch.stop)
    clear_squared = model.spheres.clear_radius * model.spheres.clear_radius
    remaining = broadcast(abs(stretch.stop - stretch.start))
    while any_less(0.0, remaining):
        to_go = stretch.sign * remaining
        time = ((stretch.stop - stretch.segment_start) - to_go) * stretch.time_rate - 1.0
        position = position_of(work.state)
        if recentered or any_less(clear_squared, dot(position, position)):
            gm, moved, recentered = _change_origin(model, moment_at(segment, time), remaining, work)
            proposal = if_less(0.0, moved, _first_proposal(gm, settings.tolerance, work.state), proposal)

        tried = smaller(remaining / ceil(remaining / proposal), remaining)  # equal steps to the stop
        size = stretch.sign * tried
        elapsed = (stretch.stop - task.start) - to_go
        shared = not (any_nonzero(time - lane(time, 0)) or any_nonzero(size - lane(size, 0)))
        step = Attempt(stretch.stop - to_go, elapsed, time, size, stretch.time_rate, middle, recentered, shared)
        evaluate_stages(model, settings, segment, step, task.columns > 0, work)

        error = relative_error(work.state, work.accelerations, gm, size) / settings.tolerance
        proposal = _next_proposal(proposal, tried, error, remaining)
        taken = _step_taken(size, error, proposal, remaining)
        if not any_nonzero(taken):
            continue

        if task.columns:
            has_wandering = task.noisy > 6  # their noise needs the derivatives of velocity at each stage
            carry_transition(work, task.columns, taken, model.depends_on_velocity, has_wandering)
        if task.noisy:
            accumulate_noise(settings, stretch.more_psd, model.rates, elapsed, taken, task.noisy, work)
        if len(model.proper_time.bodies):
            clock_lag += taken * mean_clock_lag(model, segment, step, work)
        move_to_end(work.state, work.accelerations, taken)
        remaining = larger(remaining - abs(taken), 0.0)
    return _Progress(proposal, clock_lag, gm, recentered)


@formula
def _leave_about_center(model: CompiledForces, stretch: _Stretch, recentered: bool, work: Work) -> None:
    """Copy the orbit at the end of a stretch into the first stage, as it is seen from the centre."""
    for row in range(6):
        work.stages[0, 0, row] = work.state[0, row]
    if recentered:
        time = broadcast((stretch.stop - stretch.segment_start) * stretch.time_rate - 1.0)
        shift_origin(model.spheres.rows, work.origin, moment_at(stretch.segment, time), work.stages[0])


@routine
def _load_trials(state: Floats, orbit_row: int, rows: Integers, first: int, task: _Task, work: Work) -> None:
    """Start the trials from ``first``: about the centre, with a unit transition matrix and no noise."""
    zero = broadcast(0.0)
    for row in range(6):
        value = load(state, orbit_row + row, first)
        work.state[0, row] = value
        work.stages[0, 0, row] = value
        for index in range(task.columns):
            work.state[1 + index, row] = broadcast(1.0 if row == index else 0.0)
    for body in range(len(work.origin)):
        work.origin[body] = zero
    for index in range(len(rows)):
        work.parameters[index] = load(state, rows[index], first) if rows[index] >= 0 else zero
    for row in range(task.noisy):
        for index in range(task.noisy):
            work.noise[row, index] = zero


@formula
def _store_leg(task: _Task, rates: Floats, end: float, clock_lag: Real, work: Work, out: Floats, first: int) -> None:
    """Store the fields of a ``Leg`` in turn, its matrices row by row, for the trials from ``first``."""
    for row in range(6):
        store(out, row, first, work.stages[0, 0, row])
        for index in range(task.columns):
            store(out, 6 + row * task.columns + index, first, work.state[1 + index, row])
    if task.noisy:
        noise_rows = between(out, 6 + 6 * task.columns, len(out))
        store_noise_factor(work, task.noisy, rates, end - task.start, noise_rows, first)
    store(out, len(out) - 1, first, clock_lag)


@bare_kernel
def propagate(
    model: CompiledForces,
    environment: Environment,
    settings: Integration,
    state: Floats,
    orbit_row: int,
    rows: Integers,
    start: float,
    ends: Floats,
    columns: int,
    noisy: int,
    out: Floats,
    memory: Work,
) -> None:
    """Fill ``out`` (ends, rows, trials) with the leg from ``start`` to each of ``ends`` in turn.

    The orbit is the six rows of ``state`` from ``orbit_row``. ``rows`` are those of the parameters, or −1 for zero.
    ``columns`` counts those of the transition matrix, and ``noisy`` the states of the noise; either may be zero.
    """
    work = in_lanes(memory)
    task = _Task(start, columns, noisy)
    center_gm = broadcast(model.center.gm)
    for first in range(0, state.shape[1], WIDTH):
        _load_trials(state, orbit_row, rows, first, task, work)
        progress = _Progress(
            _first_proposal(center_gm, settings.tolerance, work.state), broadcast(0.0), center_gm, False
        )
        now = start
        for index in range(len(ends)):
            while now != ends[index]:
                stretch = _next_stretch(environment, model.breaks, settings.stretch_psd, now, ends[index])
                progress = _cross(model, settings, task, stretch, progress, work)
                _leave_about_center(model, stretch, progress.recentered, work)
                now = stretch.stop
            _store_leg(task, model.rates, now, progress.clock_lag, work, out[index], first)
