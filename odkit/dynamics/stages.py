"""Evaluates the acceleration and its derivatives at the twelve stages of a step.

The centre's point mass and J2 are written inline. The *other* forces are called through their addresses.
"""

from typing import NamedTuple

from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import WIDTH, Real, any_less, as_lanes, between, broadcast, exp, larger, smaller
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, chosen, dot, inverse_length, minus, plus, plus_scaled, scaled, zero_vector
from odkit.dynamics.environment import POLE, Moment, moment_at, precompute, vector_at
from odkit.dynamics.forces.calling import Partials, Point, add_to_column, call, column, set_column
from odkit.dynamics.forces.central import Center, oblate_gravity
from odkit.dynamics.proper_time import proper_time_lag
from odkit.dynamics.spheres import ACCELERATION, origin_vector, shift_origin
from odkit.dynamics.tableau import NODES, STAGES, WEIGHTS, each_stage, move_to_stage, position_of, velocity_of
from odkit.dynamics.workspace import ADDRESS, FIRST_INPUT, FIRST_NUMBER, CompiledForces, Integration, Work

# Weak other forces are held at their first value through the stages that have no weight. Larger limits would save more
# evaluations; these cost under a millimetre after a day in low orbit.
_WEAK = 1e-4  # under this share of the whole acceleration, they are held at stages 1 and 2
_WEAK_IN_SHORT_STEP = 1e-3  # and under this share, in a short step, at stages 1 to 4
_SHORT_STEP_RADIANS = 0.02


class Attempt(NamedTuple):
    """A step that is being tried."""

    seconds: Real  # its start, from the epoch
    elapsed: Real  # the same, from the start of the leg
    time: Real  # the same, in the segment's own time
    size: Real  # in seconds; negative for a step backwards
    time_rate: float  # of the segment's own time, per second
    middle: float  # a time in its stretch, from the epoch
    recentered: bool  # whether any trial is integrated about another body than the centre
    shared: bool  # whether all the trials take the same step


@unrolled
def _time_at(step: Attempt, node: float) -> Real:
    return step.time + node * (step.time_rate * step.size)


@unrolled
def _stage_times(step: Attempt) -> tuple[Real, ...]:
    return tuple(_time_at(step, node) for node in NODES[:STAGES].tolist())


@formula
def _stage_moment(segment: Floats, step: Attempt, stage: int, work: Work) -> Moment:
    count = work.precomputed.shape[1] if step.shared else 0
    return Moment(segment, _time_at(step, NODES[stage]), between(work.precomputed[stage], 0, count))


@formula
def _other_forces(model: CompiledForces, at: Point, elapsed: Real, wanted: bool, stage: int, work: Work) -> Vector:
    """Add up the other forces at one stage. If derivatives are ``wanted``, add theirs to its Jacobian and forcing.

    A wandering parameter decays from its value at the start of the leg, as exp(−elapsed / correlation time).
    """
    for index in range(len(model.slots)):
        decay = exp(-model.rates[index] * elapsed) if model.rates[index] else broadcast(1.0)
        work.inputs[model.slots[index]] = decay * work.parameters[index]
        work.forcing[1 + index, stage, 0] = decay  # kept here until the forcing itself is known
    repeats = model.repeats
    for index in range(len(repeats)):
        work.inputs[repeats[index, 0]] = work.inputs[repeats[index, 1]]
    jacobian = work.jacobians[stage]
    if wanted and model.depends_on_velocity:
        for axis in range(3):
            set_column(jacobian, 3 + axis, (0.0, 0.0, 0.0))
    calls = model.calls
    total = zero_vector()
    for force in range(len(calls) - 1):
        numbers = between(model.numbers, calls[force, FIRST_NUMBER], calls[force + 1, FIRST_NUMBER])
        first_input = calls[force, FIRST_INPUT]
        end_input = calls[force + 1, FIRST_INPUT]
        inputs = between(work.inputs, first_input, end_input)
        partials = Partials(wanted, jacobian, between(work.by_input, first_input, end_input))
        total = plus(total, call(calls[force, ADDRESS], at, numbers, inputs, partials))
    if wanted:
        for index in range(len(repeats)):
            add_to_column(work.by_input, repeats[index, 1], column(work.by_input, repeats[index, 0]))
        for index in range(len(model.slots)):
            forcing = work.forcing[1 + index]
            by_input = column(work.by_input, model.slots[index])
            set_column(forcing, stage, scaled(forcing[stage, 0], by_input))
    return total


@unrolled
def _central_stages(
    center: Center, first_pole: Vector, last_pole: Vector, size: Real, wanted: bool, work: Work
) -> None:
    """Evaluate the stages with no other force. Wherever J2 matters, a step is so short that the pole moves evenly."""
    pole_change = minus(last_pole, first_pole)

    def gravity(stage: int, position: Vector) -> Vector:
        pole = plus_scaled(first_pole, NODES[stage], pole_change)
        partials = wanted if WEIGHTS[stage] else None
        return oblate_gravity(center, pole, position, inverse_length(position), work.jacobians[stage], partials)

    each_stage(work.state, work.accelerations, size, gravity)


@unrolled
def _must_evaluate(position: Vector, size: Real, central: Vector, others: Vector) -> tuple[Real, Real]:
    """Give a number above zero in the lanes that must evaluate the other forces at stages 1 and 2; and at 3 and 4.

    A step of h seconds turns an orbit through θ radians, where θ² = h² |a| / |r|.
    """
    whole = plus(central, others)
    whole_squared = dot(whole, whole)
    others_squared = dot(others, others)
    size_squared = size * size
    is_long = size_squared * size_squared * whole_squared - _SHORT_STEP_RADIANS**4 * dot(position, position)
    at_late_stages = larger(is_long, others_squared - _WEAK_IN_SHORT_STEP**2 * whole_squared)
    at_early_stages = smaller(others_squared - _WEAK**2 * whole_squared, at_late_stages)
    return at_early_stages, at_late_stages


@formula
def _all_stages(model: CompiledForces, segment: Floats, step: Attempt, with_partials: bool, work: Work) -> None:
    """Evaluate the stages under any forces, and leave in each the orbit about the centre."""
    if step.shared:
        for group in range(work.precomputed.shape[1] // WIDTH):
            precompute(as_lanes(segment), _stage_times(step), group, work.precomputed_groups)
    has_others = len(model.calls) > 1
    first_others = zero_vector()
    at_early_stages = broadcast(0.0)
    at_late_stages = broadcast(0.0)
    set_column(work.stages[0], 0, position_of(work.state))
    next_inverses = inverse_length(position_of(work.state))
    for stage in range(STAGES):
        state = work.stages[stage]
        moment = _stage_moment(segment, step, stage, work)
        move_to_stage(work.state, work.accelerations, stage, step.size, work.stages)
        # The next stage's slow root and division are started now, to run beside this stage's forces.
        inverses = next_inverses
        next_stage = stage + 1 if stage + 1 < STAGES else stage
        next_inverses = inverse_length(position_of(work.stages[next_stage]))
        if step.recentered:
            shift_origin(model.spheres.rows, work.origin, moment, state)
            inverses = inverse_length(position_of(state))
        position = position_of(state)
        pole = vector_at(moment, POLE)
        has_weight = WEIGHTS[stage] != 0.0
        wanted = with_partials and has_weight
        total = oblate_gravity(model.center, pole, position, inverses, work.jacobians[stage], wanted)
        if step.recentered:
            total = minus(total, origin_vector(model.spheres.rows, ACCELERATION, work.origin, moment))
        if has_others:
            needed = broadcast(1.0)
            if not has_weight:
                needed = at_early_stages if stage < 3 else at_late_stages
            others = first_others
            if any_less(0.0, needed):
                offset = NODES[stage] * step.size
                at = Point(position, velocity_of(state), inverses[0], pole, step.seconds + offset, moment, step.middle)
                evaluated = _other_forces(model, at, step.elapsed + offset, wanted, stage, work)
                others = chosen(needed, evaluated, first_others)
            if stage == 0:
                first_others = others
                at_early_stages, at_late_stages = _must_evaluate(position_of(work.state), step.size, total, others)
            total = plus(total, others)
        set_column(work.accelerations, stage, total)


@formula
def evaluate_stages(
    model: CompiledForces, settings: Integration, segment: Floats, step: Attempt, with_partials: bool, work: Work
) -> None:
    """Fill in a step's accelerations and, ``with_partials``, its Jacobians and forcing at the weighted stages."""
    has_others = len(model.calls) > 1
    needs_orbits = settings.psd_rtn or len(model.proper_time.bodies) > 0
    if has_others or needs_orbits:
        _all_stages(model, segment, step, with_partials, work)
    else:
        first_pole = vector_at(moment_at(segment, step.time), POLE)
        last_pole = vector_at(moment_at(segment, _time_at(step, 1.0)), POLE)
        _central_stages(model.center, first_pole, last_pole, step.size, with_partials, work)


@routine
def mean_clock_lag(model: CompiledForces, segment: Floats, step: Attempt, work: Work) -> Real:
    """Average over a step, whose stages are evaluated, the rate at which coordinate time gains on proper time."""
    mean = broadcast(0.0)
    for stage in range(STAGES):
        if WEIGHTS[stage] != 0.0:
            state = work.stages[stage]
            moment = _stage_moment(segment, step, stage, work)
            rate = proper_time_lag(model.proper_time, model.center, moment, position_of(state), velocity_of(state))
            mean += WEIGHTS[stage] * rate
    return mean
