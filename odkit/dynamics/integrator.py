"""Dormand and Prince's eighth-order method, carrying the transition matrix and the process noise.

Each trial chooses its own steps, so its result does not depend on the others. Each is integrated about the body
whose sphere of influence it is in, while the forces and the caller see it from the centre.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel, formula, routine
from odkit.compiled.lanes import (
    WIDTH,
    Real,
    any_less,
    as_lanes,
    between,
    broadcast,
    ceil,
    exp,
    if_less,
    lane,
    larger,
    load,
    scratch,
    smaller,
    sqrt,
    store,
)
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, chosen, dot, inverse_length, minus, norm, plus, plus_scaled, rtn_axes, scaled
from odkit.dynamics.environment import POLE, Environment, Moment, vector_at, work_out
from odkit.dynamics.forces.calling import Partials, Point, call, column, set_column
from odkit.dynamics.forces.central import Center, oblate_gravity
from odkit.dynamics.proper_time import ProperTime, proper_time_lag
from odkit.dynamics.spheres import ACCELERATION, GM, POSITION, VELOCITY, Spheres, innermost, origin_vector
from odkit.dynamics.tableau import (
    NODES,
    STAGES,
    WEIGHTS,
    each_stage,
    move_to_end,
    move_to_stage,
    relative_error,
    vary,
)

_SHORTEST_STEP_S = 1e-4
_SLIVER = 1e-3
_BRIEF = 0.02  # radians
_WEAK, _BRIEFLY_WEAK = 1e-4, 1e-3  # shares of the whole acceleration


class CompiledForces(NamedTuple):
    """A force model as plain numbers. Its *parameters* are the states that forces read, the wandering ones first."""

    center: Center
    calls: Integers  # a row for each force: its address, and where its numbers and its slots start; then their ends
    numbers: Floats
    breaks: Floats  # in order, with an infinity at each end
    slots: Integers  # where each parameter stands among the forces' inputs
    rates: Floats  # one over each parameter's correlation time
    depends_on_velocity: bool
    proper_time: ProperTime
    spheres: Spheres
    center_row: int  # among the spheres


class Integration(NamedTuple):
    tolerance: float
    psd: tuple[float, float, float]  # white acceleration along each axis, m²/s³
    psd_rtn: bool
    driving_psd: Floats  # the noise that drives each wandering parameter
    stretch_psd: Floats  # more white acceleration on every axis, from each of the breaks to the next


class Work(NamedTuple):
    """Scratch memory. Column 0 of a state is the orbit; column 1 + j is its derivative by initial value j."""

    state: Any
    stages: Any
    slopes: Any  # the orbit's acceleration at each stage
    jacobians: Any
    forcing: Any
    parameters: Any  # their values at the start of the leg
    inputs: Any
    by_input: Any
    noise: Any  # the process noise so far, then room for its factor
    vector: Any
    origin: Any  # rows: a one for the body that `state` is about, unless it is the centre; and room for its change
    known_groups: Any
    known: Floats  # the same memory as plain numbers: for each stage, its moment's `known`


class Leg(NamedTuple):
    """The outcome of a propagation, with the trial as the last axis. What was not asked for has no rows."""

    state: Floats  # (6, trials)
    transition: Floats  # (6, columns, trials): by position, velocity, then the parameters
    noise_factor: Floats  # (size, size, trials): a square root of the noise of the orbit and the wandering parameters
    clock_lag: Floats  # (1, trials): coordinate time less proper time over the leg


@functools.lru_cache(maxsize=64)
def workspace(thread: int, model: object, parameters: int, inputs: int, bodies: int, vectors: int) -> Work:
    """Scratch memory for one thread and one force model, whose absent inputs stay zero."""
    size = 6 + parameters
    of_step = (STAGES, 1 + size, 6), (STAGES, 3), (STAGES + 1, 6, 3), (parameters + 1, STAGES, 3)
    of_forces = (parameters + 1,), (inputs + 1,), (inputs + 1, 3)
    shapes = (1 + size, 6), *of_step, *of_forces, (2, size, size), (size,), (2, bodies + 1)
    known = scratch(STAGES, math.ceil(3 * vectors / WIDTH))
    return Work._make([*(scratch(*shape) for shape in shapes), known, known.reshape(STAGES, -1)])


@formula
def _other_forces(model: CompiledForces, at: Point, elapsed: Real, wanted: bool, stage: int, work: Work) -> Vector:
    jacobian, calls, zero = work.jacobians[stage], model.calls, broadcast(0.0)
    total = zero, zero, zero
    for index in range(len(model.slots)):
        left = exp(-model.rates[index] * elapsed) if model.rates[index] else broadcast(1.0)
        work.forcing[1 + index, stage, 0], work.inputs[model.slots[index]] = left, left * work.parameters[index]
    if wanted and model.depends_on_velocity:
        for axis in range(3, 6):
            set_column(jacobian, axis, (0.0, 0.0, 0.0))
    for force in range(len(calls) - 1):
        low, high = calls[force, 2], calls[force + 1, 2]
        numbers = between(model.numbers, calls[force, 1], calls[force + 1, 1])
        partials = Partials(wanted, jacobian, between(work.by_input, low, high))
        total = plus(total, call(calls[force, 0], at, numbers, between(work.inputs, low, high), partials))
    for index in range(len(model.slots) if wanted else 0):
        forcing = work.forcing[1 + index]
        set_column(forcing, stage, scaled(forcing[stage, 0], column(work.by_input, model.slots[index])))
    return total


class _Step(NamedTuple):
    """A step's start in seconds from the epoch, from the leg's start and in the segment's own time, and its size."""

    seconds: Real
    elapsed: Real
    time: Real
    size: Real
    time_rate: float
    middle: float
    abroad: bool  # whether any trial is about another body than the centre
    together: bool  # whether all the trials take the same step


@unrolled
def _time(step: _Step, node: float) -> Real:
    return step.time + node * (step.time_rate * step.size)


@unrolled
def _times(step: _Step) -> tuple[Real, ...]:
    return tuple(_time(step, node) for node in NODES[:STAGES].tolist())


@formula
def _moment(segment: Floats, step: _Step, stage: int, work: Work) -> Moment:
    known = between(work.known[stage], 0, work.known.shape[1] * step.together)
    return Moment(segment, _time(step, NODES[stage]), known)


@formula
def _differ(value: Real) -> bool:
    return any_less(0.0, if_less(abs(value - lane(value, 0)), 5e-324, 0.0, 1.0))


@routine
def _shift(rows: Floats, weights: Any, moment: Moment, state: Any) -> None:
    """Add the bodies' states to the orbit, each times its weight."""
    set_column(state, 0, plus(column(state, 0), origin_vector(rows, POSITION, weights, moment)))
    set_column(state, 0, plus(column(state, 0, 3), origin_vector(rows, VELOCITY, weights, moment)), 3)


@routine
def _change_origin(model: CompiledForces, moment: Moment, remaining: Real, work: Work) -> tuple[Real, Real, bool]:
    """Put each unfinished trial about its sphere's body. Gives that body's GM, who moved, and ``_Step.abroad``."""
    rows, origin, change = model.spheres.rows, work.origin[0], work.origin[1]
    position = plus(column(work.state, 0), origin_vector(rows, POSITION, origin, moment))
    found = innermost(rows, position, moment)
    gm, moved, abroad = broadcast(model.center.gm), broadcast(0.0), broadcast(0.0)
    for body in range(len(rows)):
        inside = if_less(abs(found - body), 0.5, 1.0 * (body != model.center_row), 0.0)
        change[body] = if_less(0.0, remaining, origin[body] - inside, 0.0)
        origin[body] -= change[body]
        gm, moved, abroad = (
            if_less(0.0, origin[body], rows[body, GM], gm),
            moved + abs(change[body]),
            abroad + origin[body],
        )
    if any_less(0.0, moved):
        _shift(rows, change, moment, work.state)
    return gm, moved, any_less(0.0, abroad)


@unrolled
def _central_stages(center: Center, poles: tuple[Vector, Vector], step: Real, wanted: bool, work: Work) -> None:
    """With no other force. Wherever J2 matters a step is so short that the pole moves evenly through it."""
    turn = minus(poles[1], poles[0])

    def acceleration(stage: int, position: Vector) -> Vector:
        pole = plus_scaled(poles[0], NODES[stage], turn)
        partials = wanted if WEIGHTS[stage] else None
        return oblate_gravity(center, pole, position, inverse_length(position), work.jacobians[stage], partials)

    each_stage(work.state, work.slopes, step, acceleration)


@unrolled
def _needs(state: Any, step: Real, central: Vector, others: Vector) -> tuple[Real, Real]:
    """Above zero where the other forces must be evaluated at stages 1 and 2, and at stages 3 and 4.

    Elsewhere their value at the step's start serves, and moves the result by about its rounding.
    """
    whole, position, square = plus(central, others), column(state, 0), step * step
    own, size = dot(others, others), dot(whole, whole)
    late = larger(square * square * size - _BRIEF**4 * dot(position, position), own - _BRIEFLY_WEAK**2 * size)
    return smaller(own - _WEAK**2 * size, late), late


@formula
def _evaluate_stages(
    model: CompiledForces, settings: Integration, segment: Floats, step: _Step, columns: int, work: Work
) -> None:
    has_others = len(model.calls) > 1
    if not (has_others or settings.psd_rtn or len(model.proper_time.bodies)):
        unknown = between(work.known[0], 0, 0)
        ends = Moment(segment, step.time, unknown), Moment(segment, _time(step, 1.0), unknown)
        poles = vector_at(ends[0], POLE), vector_at(ends[1], POLE)
        _central_stages(model.center, poles, step.size, columns > 0, work)
        return
    for group in range(work.known.shape[1] // WIDTH if step.together else 0):
        work_out(as_lanes(segment), _times(step), group, work.known_groups)
    zero = broadcast(0.0)
    set_column(work.stages[0], 0, column(work.state, 0))
    ahead = inverse_length(column(work.state, 0))
    first, needs = (zero, zero, zero), (zero, zero)
    for stage in range(STAGES):
        state, moment = work.stages[stage], _moment(segment, step, stage, work)
        move_to_stage(work.state, work.slopes, stage, step.size, work.stages)
        inverse, ahead = ahead, inverse_length(column(work.stages[stage + (stage < STAGES - 1)], 0))
        if step.abroad:
            _shift(model.spheres.rows, work.origin[0], moment, state)
            inverse = inverse_length(column(state, 0))
        position, pole, wanted = column(state, 0), vector_at(moment, POLE), columns > 0 and WEIGHTS[stage] != 0.0
        total = oblate_gravity(model.center, pole, position, inverse, work.jacobians[stage], wanted)
        if step.abroad:
            total = minus(total, origin_vector(model.spheres.rows, ACCELERATION, work.origin[0], moment))
        if has_others:
            others, offset = first, NODES[stage] * step.size
            need = broadcast(1.0) if WEIGHTS[stage] else needs[0] if stage < 3 else needs[1]
            if any_less(0.0, need):
                at = Point(position, column(state, 0, 3), inverse[0], pole, step.seconds + offset, moment, step.middle)
                others = chosen(need, _other_forces(model, at, step.elapsed + offset, wanted, stage, work), first)
            if stage == 0:
                first, needs = others, _needs(work.state, step.size, total, others)
            total = plus(total, others)
        set_column(work.slopes, stage, total)


@unrolled
def _pull_back(state: Any, position: Vector, velocity: Vector, vector: Any) -> None:
    """Map a deviation to the start of the leg. The transition matrix is symplectic, so no inversion is needed."""
    for axis in range(3):
        vector[axis] = dot(column(state, 4 + axis, 3), position) - dot(column(state, 4 + axis), velocity)
        vector[3 + axis] = dot(column(state, 1 + axis), velocity) - dot(column(state, 1 + axis, 3), position)


@formula
def _add_square(noise: Any, weight: Real, vector: Any, size: int) -> None:
    for row in range(size):
        weighted = weight * vector[row]
        for other in range(row + 1):
            noise[row, other] += weighted * vector[other]


@unrolled
def _reach(state: Any) -> tuple[Vector, ...]:
    """Φ⁻¹ B: for each state at the start of the leg, its change for a kick along each axis now."""
    state = state.reshape(-1, 6)
    return *(scaled(-1.0, column(state, 4 + axis)) for axis in range(3)), *(column(state, 1 + i) for i in range(3))


@unrolled
def _along(axes: tuple[Vector, ...], reach: tuple[Vector, ...]) -> tuple[Vector, ...]:
    return tuple(tuple(dot(axis, row) for axis in axes) for row in reach)


@unrolled
def _add_white(noise: Any, reach: tuple[Vector, ...], weight: Real, psd: Vector, more_psd: float) -> None:
    weights = [weight * (own + more_psd) for own in psd]
    for row in range(6):
        weighted, line = [weights[axis] * reach[row][axis] for axis in range(3)], noise[row]
        for other in range(row + 1):
            line[other] = sum((weighted[axis] * reach[other][axis] for axis in range(3)), line[other])


@routine
def _accumulate_noise(
    settings: Integration, more_psd: float, rates: Floats, elapsed: Real, step: Real, size: int, work: Work
) -> None:
    """Add one step's share of ∫ Φ⁻¹ B q Bᵀ Φ⁻ᵀ dt, the process noise referred to the start of the leg."""
    for stage in range(STAGES):
        if WEIGHTS[stage] == 0.0:
            continue
        state, weight = work.stages[stage], WEIGHTS[stage] * abs(step)
        reach = _reach(state)
        if settings.psd_rtn:
            reach = _along(rtn_axes(column(state, 0), column(state, 0, 3)), reach)
        _add_white(work.noise[0], reach, weight, settings.psd, more_psd)
        for source in range(size - 6):
            _pull_back(state, column(state, 7 + source), column(state, 7 + source, 3), work.vector)
            for index in range(source + 1):
                work.vector[6 + index] = broadcast(-1.0 if index == source else 0.0)
            growth = exp(2.0 * rates[source] * (elapsed + NODES[stage] * step))
            _add_square(work.noise[0], weight * growth * settings.driving_psd[source], work.vector, 7 + source)


@routine
def _clock_lag(model: CompiledForces, segment: Floats, step: _Step, work: Work) -> Real:
    lag = broadcast(0.0)
    for stage in range(STAGES):
        if WEIGHTS[stage] != 0.0:
            state, moment = work.stages[stage], _moment(segment, step, stage, work)
            lag += WEIGHTS[stage] * proper_time_lag(
                model.proper_time, model.center, moment, column(state, 0), column(state, 0, 3)
            )
    return lag


@unrolled
def _first_step(gm: Real, tolerance: float, state: Any) -> Real:
    distance = norm(column(state, 0))
    speed = larger(norm(column(state, 0, 3)), sqrt(gm / distance))
    return 4.0 * sqrt(sqrt(sqrt(tolerance))) * distance / speed


@unrolled
def _soonest(sign: float, times: tuple[float, ...]) -> float:
    return sign * functools.reduce(smaller, (sign * time for time in times))


@formula
def _stretch(breaks: Floats, now: float, sign: float) -> int:
    """The index of the break at which the stretch that is about to be flown has its earlier end."""
    low, high = 0, len(breaks) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if breaks[middle] < now or (sign > 0 and breaks[middle] == now):
            low = middle
        else:
            high = middle
    return low


@formula
def _integrate(
    model: CompiledForces,
    environment: Environment,
    settings: Integration,
    times: tuple[float, float, float],
    proposal: Real,
    columns: int,
    size: int,
    work: Work,
) -> tuple[Real, Real]:
    """Carry ``work.state`` on, a segment of the environment at a time. Gives the clock's lag and the next step.

    The orbit about the centre is left in the first stage.
    """
    start, now, end = times
    sign, length, lag = (1.0 if end >= now else -1.0), environment.segment_s, broadcast(0.0)
    gm, abroad = broadcast(model.center.gm), now != start and len(model.spheres.rows) > 0
    unknown = between(work.known[0], 0, 0)
    while now != end:
        place = (now - environment.start) / length
        index = math.floor(place) if sign > 0 else math.ceil(place) - 1
        opens, stretch = environment.start + index * length, _stretch(model.breaks, now, sign)
        jump = model.breaks[stretch + (sign > 0)]
        stop = _soonest(sign, (end, opens + length if sign > 0 else opens, jump))
        segment, remaining = environment.coefficients[index], broadcast(abs(stop - now))
        while any_less(0.0, remaining):
            time = ((stop - opens) - sign * remaining) * (2.0 / length) - 1.0
            position = column(work.state, 0)
            if abroad or any_less(model.spheres.home * model.spheres.home, dot(position, position)):
                gm, moved, abroad = _change_origin(model, Moment(segment, time, unknown), remaining, work)
                proposal = if_less(0.0, moved, _first_step(gm, settings.tolerance, work.state), proposal)
            size_of_step = smaller(remaining / ceil(remaining / proposal), remaining)
            step, elapsed = sign * size_of_step, (stop - start) - sign * remaining
            seconds, together = stop - sign * remaining, not (_differ(time) or _differ(step))
            attempt = _Step(seconds, elapsed, time, step, 2.0 / length, 0.5 * (now + stop), abroad, together)
            _evaluate_stages(model, settings, segment, attempt, columns, work)
            error = relative_error(work.state, work.slopes, gm, step) / settings.tolerance
            change = larger(smaller(0.9 / sqrt(sqrt(sqrt(error))), 6.0), 0.2)
            # A last step cut very short by a stop says nothing against the step that was proposed.
            wanted = if_less(error, 1.0, if_less(remaining, _SLIVER * proposal, proposal, 0.0), 0.0)
            proposal = if_less(0.0, remaining, larger(change * size_of_step, wanted), proposal)
            # A trial that cannot meet the tolerance (it has hit a body's centre, or is NaN) ends as NaN at once.
            refused = if_less(_SHORTEST_STEP_S, proposal, if_less(error, np.inf, 0.0, np.nan), np.nan)
            step = if_less(0.0, remaining, if_less(error, 1.0, step, refused), 0.0)
            if not any_less(0.0, if_less(abs(step), 5e-324, 0.0, 1.0)):
                continue
            by_velocity, keeps_velocity = model.depends_on_velocity, size > 6
            vary(work.state, columns, work.jacobians, work.forcing, step, work.stages, by_velocity, keeps_velocity)
            if size:
                _accumulate_noise(settings, settings.stretch_psd[stretch], model.rates, elapsed, step, size, work)
            if len(model.proper_time.bodies):
                lag += step * _clock_lag(model, segment, attempt, work)
            move_to_end(work.state, work.slopes, step)
            remaining = larger(remaining - abs(step), 0.0)
        now = stop
        for row in range(6):
            work.stages[0, 0, row] = work.state[0, row]
        if abroad:
            time = broadcast((now - opens) * (2.0 / length) - 1.0)
            _shift(model.spheres.rows, work.origin[0], Moment(segment, time, unknown), work.stages[0])
    return lag, proposal


@routine
def _factor_noise(noise: Any, factor: Any, size: int) -> None:
    """Cholesky's method. A direction that the noise does not reach gets a zero column."""
    for index in range(size):
        pivot = noise[index, index]
        for earlier in range(index):
            pivot -= factor[index, earlier] * factor[index, earlier]
        inverse = if_less(1e-13 * abs(noise[index, index]), pivot, 1.0 / sqrt(pivot), 0.0)
        factor[index, index] = pivot * inverse
        for row in range(index + 1, size):
            value = noise[row, index]
            for earlier in range(index):
                value -= factor[row, earlier] * factor[index, earlier]
            factor[row, index] = value * inverse


@routine
def _store_noise(work: Work, size: int, rates: Floats, elapsed: float, target: Floats, first: int) -> None:
    factor = work.noise[1]
    _factor_noise(work.noise[0], factor, size)
    for index in range(size):
        for row in range(6):
            value = broadcast(0.0)
            for inner in range(index, size):
                value += work.state[1 + inner, row] * factor[inner, index]
            store(target, row * size + index, first, value)
        for row in range(6, size):
            decay = math.exp(-rates[row - 6] * elapsed)
            store(target, row * size + index, first, decay * factor[row, index] if index <= row else broadcast(0.0))


@routine
def _start(state: Floats, orbit_row: int, rows: Integers, first: int, columns: int, size: int, work: Work) -> None:
    for row in range(6):
        work.state[0, row] = work.stages[0, 0, row] = load(state, orbit_row + row, first)
        for index in range(columns):
            work.state[1 + index, row] = broadcast(1.0 * (row == index))
    for body in range(work.origin.shape[1]):
        work.origin[0, body] = broadcast(0.0)
    for index in range(len(rows)):
        work.parameters[index] = load(state, rows[index], first) if rows[index] >= 0 else broadcast(0.0)
    for row in range(size):
        for index in range(size):
            work.noise[0, row, index] = broadcast(0.0)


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
    size: int,
    out: Floats,
    memory: Work,
) -> None:
    """Fill ``out`` (ends, rows, trials) with the fields of a ``Leg`` in turn, its matrices row by row.

    The orbit is the six rows of ``state`` from ``orbit_row``. ``rows`` are those of the parameters, or −1 for zero.
    ``columns`` is of the transition matrix, and ``size`` of the noise; either may be zero.
    """
    work = Work(
        as_lanes(memory.state),
        as_lanes(memory.stages),
        as_lanes(memory.slopes),
        as_lanes(memory.jacobians),
        as_lanes(memory.forcing),
        as_lanes(memory.parameters),
        as_lanes(memory.inputs),
        as_lanes(memory.by_input),
        as_lanes(memory.noise),
        as_lanes(memory.vector),
        as_lanes(memory.origin),
        as_lanes(memory.known_groups),
        memory.known,
    )
    for first in range(0, state.shape[1], WIDTH):
        _start(state, orbit_row, rows, first, columns, size, work)
        now, lag, proposal = (
            start,
            broadcast(0.0),
            _first_step(broadcast(model.center.gm), settings.tolerance, work.state),
        )
        for stop in range(len(ends)):
            times, now = (start, now, ends[stop]), ends[stop]
            more, proposal = _integrate(model, environment, settings, times, proposal, columns, size, work)
            lag, own = lag + more, out[stop]
            store(own, len(own) - 1, first, lag)
            for row in range(6):
                store(own, row, first, work.stages[0, 0, row])
                for index in range(columns):
                    store(own, 6 + row * columns + index, first, work.state[1 + index, row])
            if size:
                _store_noise(work, size, model.rates, now - start, between(own, 6 + 6 * columns, len(own)), first)
