"""The process noise of a leg, integrated beside the orbit with the same stages and weights.

White noises of density q enter the state through the matrix B. With Φ(t) the transition matrix from the leg's start,

    Q = Φ(end) W Φ(end)ᵀ        W = ∫ Φ⁻¹ B q Bᵀ Φ⁻ᵀ dt

so the result does not depend on how the leg is cut into steps. The orbit's part of Φ is taken as symplectic, so its
inverse is read off its own entries:

    Φ⁻¹ = [[Φᵥᵥᵀ, −Φᵣᵥᵀ], [−Φᵥᵣᵀ, Φᵣᵣᵀ]]

The states are the orbit's six, then the wandering parameters, and ``count`` is how many there are.
"""

import math
from typing import Any

from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import Real, broadcast, exp, if_less, larger, smaller, sqrt, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, components_along, dot, rtn_axes, scaled
from odkit.dynamics.tableau import NODES, STAGES, WEIGHTS, position_of, velocity_of
from odkit.dynamics.variational import FIRST_PARAMETER_COLUMN
from odkit.dynamics.workspace import Integration, Work

_BY_POSITION = 1  # the first columns of a state's derivatives by the initial position and velocity
_BY_VELOCITY = 4
# A pivot under this share of its diagonal entry is taken for rounding. A larger share would drop real noise.
_LEAST_PIVOT = 1e-13


@unrolled
def _acceleration_gain(state: Any) -> tuple[Vector, ...]:
    """Give the six rows of Φ⁻¹ B for a white acceleration, which are those of −Φᵣᵥᵀ and then of Φᵣᵣᵀ."""
    state = state.reshape(-1, 6)
    position_rows = [scaled(-1.0, position_of(state, _BY_VELOCITY + axis)) for axis in range(3)]
    velocity_rows = [position_of(state, _BY_POSITION + axis) for axis in range(3)]
    return *position_rows, *velocity_rows


@unrolled
def _in_axes(axes: tuple[Vector, ...], gain: tuple[Vector, ...]) -> tuple[Vector, ...]:
    return tuple(components_along(axes, row) for row in gain)


@unrolled
def _add_white(noise: Any, gain: tuple[Vector, ...], weight: Real, psd: Vector, more_psd: float) -> None:
    """Add weight × gain diag(psd + more_psd) gainᵀ to the orbit's part of the noise."""
    weights = [weight * (density + more_psd) for density in psd]
    for row in range(6):
        weighted = [weights[axis] * gain[row][axis] for axis in range(3)]
        entries = noise[row]
        for other in range(row + 1):
            entries[other] = sum((weighted[axis] * gain[other][axis] for axis in range(3)), start=entries[other])


@unrolled
def _map_to_start(state: Any, index: int, mapped: Any) -> None:
    """Write Φ⁻¹ times one column of a state into the first six entries of ``mapped``."""
    position = position_of(state, index)
    velocity = velocity_of(state, index)

    def symplectic_product(other: int) -> Real:
        return dot(velocity_of(state, other), position) - dot(position_of(state, other), velocity)

    for axis in range(3):
        mapped[axis] = symplectic_product(_BY_VELOCITY + axis)
        mapped[3 + axis] = -symplectic_product(_BY_POSITION + axis)


@formula
def _add_driving(state: Any, parameter: int, weight: Real, work: Work) -> None:
    """Add weight × g gᵀ for the noise that drives one wandering parameter.

    Its column of Φ⁻¹ B is −g over the parameter's decay so far, where g holds Φ⁻¹ ∂orbit/∂parameter, and −1 in the
    parameter's own row.
    """
    gain = work.noise_gain
    own_row = 6 + parameter
    _map_to_start(state, FIRST_PARAMETER_COLUMN + parameter, gain)
    for row in range(6, own_row):
        gain[row] = broadcast(0.0)
    gain[own_row] = broadcast(-1.0)
    for row in range(own_row + 1):
        weighted = weight * gain[row]
        for other in range(row + 1):
            work.noise[row, other] += weighted * gain[other]


@routine
def accumulate_noise(
    settings: Integration, more_psd: float, rates: Floats, elapsed: Real, size: Real, count: int, work: Work
) -> None:
    """Add to W the share of a step of this ``size``, which starts ``elapsed`` seconds into the leg."""
    for stage in range(STAGES):
        if WEIGHTS[stage] == 0.0:
            continue
        state = work.stages[stage]
        weight = WEIGHTS[stage] * abs(size)
        gain = _acceleration_gain(state)
        if settings.psd_rtn:
            gain = _in_axes(rtn_axes(position_of(state), velocity_of(state)), gain)
        _add_white(work.noise, gain, weight, settings.psd, more_psd)
        for parameter in range(count - 6):
            inverse_decay_squared = exp(2.0 * rates[parameter] * (elapsed + NODES[stage] * size))
            _add_driving(state, parameter, weight * inverse_decay_squared * settings.driving_psd[parameter], work)


@formula
def _within_variance(noise: Any, factor: Any, row: int, index: int, entry: Real) -> Real:
    """Limit an entry of the factor, so that its row cannot hold more than that state's variance.

    Some of the integrator's weights are negative. So where a wandering force is the only noise, W may fall just short
    of being positive definite, and a pivot that is nearly zero would then swell the wandering state's row.
    """
    unexplained = noise[row, row]
    for earlier in range(index):
        unexplained -= factor[row, earlier] * factor[row, earlier]
    most = sqrt(larger(unexplained, 0.0))
    return larger(smaller(entry, most), -most)


@routine
def _cholesky(noise: Any, factor: Any, count: int) -> None:
    """Write the lower factor L of the noise, L Lᵀ = W. A direction that the noise does not reach gets a zero column."""
    for index in range(count):
        pivot = noise[index, index]
        for earlier in range(index):
            pivot -= factor[index, earlier] * factor[index, earlier]
        inverse_root = if_less(_LEAST_PIVOT * abs(noise[index, index]), pivot, 1.0 / sqrt(pivot), 0.0)
        factor[index, index] = pivot * inverse_root
        for row in range(index + 1, count):
            value = noise[row, index]
            for earlier in range(index):
                value -= factor[row, earlier] * factor[index, earlier]
            entry = value * inverse_root
            factor[row, index] = entry if row < 6 else _within_variance(noise, factor, row, index, entry)


@routine
def store_noise_factor(work: Work, count: int, rates: Floats, elapsed: float, out: Floats, first: int) -> None:
    """Store Φ L, a square root of Q, row by row, for the trials from ``first``."""
    factor = work.noise_factor
    _cholesky(work.noise, factor, count)
    for index in range(count):
        for row in range(6):
            value = broadcast(0.0)
            for inner in range(index, count):
                value += work.state[1 + inner, row] * factor[inner, index]
            store(out, row * count + index, first, value)
        for row in range(6, count):
            decay = math.exp(-rates[row - 6] * elapsed)
            value = decay * factor[row, index] if index <= row else broadcast(0.0)
            store(out, row * count + index, first, value)
