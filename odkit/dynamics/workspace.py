"""What the parts of the integrator share: the forces as plain numbers, the settings, and the working memory."""

import functools
import math
from typing import Any, NamedTuple

from odkit.compiled import Floats, Integers, formula
from odkit.compiled.lanes import WIDTH, as_lanes, scratch
from odkit.dynamics.forces.central import Center
from odkit.dynamics.proper_time import ProperTime
from odkit.dynamics.spheres import Spheres
from odkit.dynamics.tableau import STAGES

ADDRESS, FIRST_NUMBER, FIRST_INPUT = range(3)  # the columns of CompiledForces.calls


class CompiledForces(NamedTuple):
    """A force model as plain numbers.

    Its *parameters* are the states that forces read, the wandering ones first. Its *inputs* are all that the forces
    ask to read, force by force. An input that the scenario has no state for stays zero.
    """

    center: Center
    calls: Integers  # a row for each force, then one that says where the last force's numbers and inputs end
    numbers: Floats  # what each force tabulated, in turn
    breaks: Floats  # the times at which a force jumps, in order, with an infinity at each end
    slots: Integers  # where each parameter stands among the inputs
    repeats: Integers  # (count, 2): an input that a second force reads, and the slot of its parameter
    rates: Floats  # one over each parameter's correlation time
    depends_on_velocity: bool
    proper_time: ProperTime
    spheres: Spheres
    center_row: int  # among the spheres


class Integration(NamedTuple):
    """The tolerance of a step, and the spectral densities of the process noise."""

    tolerance: float
    psd: tuple[float, float, float]  # white acceleration along each axis, m²/s³
    psd_rtn: bool  # whether those axes are the orbit's
    driving_psd: Floats  # the noise that drives each wandering parameter
    stretch_psd: Floats  # more white acceleration on every axis, from each of the breaks to the next


class Work(NamedTuple):
    """Working memory. Each entry holds eight trials, and a matrix is stored column by column.

    Column 0 of a *state* is the orbit. Column 1 + j is its derivative by initial value j: the position, the velocity,
    then the parameters.
    """

    state: Any  # at the start of the step
    stages: Any  # the state at each stage
    accelerations: Any  # the orbit's, at each stage
    jacobians: Any  # the acceleration's derivatives by the orbit at each stage, then room for variational._lump
    forcing: Any  # zeros, then for each parameter the acceleration's derivative by it at each stage
    parameters: Any  # their values at the start of the leg
    inputs: Any  # their values at this stage
    by_input: Any  # the acceleration's derivative by each
    noise: Any  # the lower triangle of the process noise so far, referred to the start of the leg
    noise_factor: Any
    noise_gain: Any  # one column of Φ⁻¹ B
    origin: Any  # a one for the body that `state` is about, unless that is the centre
    origin_change: Any
    precomputed_groups: Any
    precomputed: Floats  # the same memory as plain numbers: for each stage, its moment's `precomputed`


@functools.lru_cache(maxsize=64)
def workspace(thread: int, model: object, parameters: int, inputs: int, bodies: int, vectors: int) -> Work:
    """Give the working memory of one thread and one force model. ``vectors`` counts those that are precomputed."""
    size = 6 + parameters
    precomputed = scratch(STAGES, math.ceil(3 * vectors / WIDTH))
    return Work(
        state=scratch(1 + size, 6),
        stages=scratch(STAGES, 1 + size, 6),
        accelerations=scratch(STAGES, 3),
        jacobians=scratch(STAGES + 1, 6, 3),
        forcing=scratch(1 + parameters, STAGES, 3),
        parameters=scratch(parameters + 1),  # a spare entry, so that no array is empty
        inputs=scratch(inputs + 1),
        by_input=scratch(inputs + 1, 3),
        noise=scratch(size, size),
        noise_factor=scratch(size, size),
        noise_gain=scratch(size),
        origin=scratch(bodies + 1),
        origin_change=scratch(bodies + 1),
        precomputed_groups=precomputed,
        precomputed=precomputed.reshape(STAGES, -1),
    )


@formula
def in_lanes(memory: Work) -> Work:
    """View working memory as arrays of lanes."""
    return Work(
        state=as_lanes(memory.state),
        stages=as_lanes(memory.stages),
        accelerations=as_lanes(memory.accelerations),
        jacobians=as_lanes(memory.jacobians),
        forcing=as_lanes(memory.forcing),
        parameters=as_lanes(memory.parameters),
        inputs=as_lanes(memory.inputs),
        by_input=as_lanes(memory.by_input),
        noise=as_lanes(memory.noise),
        noise_factor=as_lanes(memory.noise_factor),
        noise_gain=as_lanes(memory.noise_gain),
        origin=as_lanes(memory.origin),
        origin_change=as_lanes(memory.origin_change),
        precomputed_groups=as_lanes(memory.precomputed_groups),
        precomputed=memory.precomputed,
    )
