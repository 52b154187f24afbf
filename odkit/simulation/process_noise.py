"""The process noise that a simulated truth takes in one step."""

import math

import numpy as np

from odkit.compiled import Floats, bare_kernel, formula
from odkit.compiled.lanes import WIDTH, Real, any_less, broadcast, if_less, load, store
from odkit.compiled.vectors import dot, load_vector, minus
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Motion, Propagate
from odkit.mission.mission import Mission
from odkit.simulation.streams import Draws
from odkit.states.transition import Transition

_ANYWHERE: tuple[float, ...] = 0.0, 0.0, 0.0, math.inf
_NOWHERE: tuple[float, ...] = math.inf, 0.0, 0.0, 0.0
_UNFORCED = np.zeros((0, 0))


@formula
def _kick(sigmas: Floats, numbers: Floats, start: int, first: int) -> Real:
    total = broadcast(0.0)
    for source in range(len(sigmas)):
        total += sigmas[source] * load(numbers, start + source, first)
    return total


@bare_kernel
def _add(state: Floats, factors: tuple, numbers: Floats, before: Floats, near: tuple, strayed: Floats) -> bool:
    """Marks the trials that were not ``near``, a position and a reach, and gives them only the shared noise."""
    forced, rows, shared = factors
    reach, found = near[3] * near[3], False
    for first in range(0, state.shape[1], WIDTH):
        away = minus(load_vector(before, 0, first), (near[0], near[1], near[2]))
        far = if_less(reach, dot(away, away), 1.0, 0.0)
        store(strayed, 0, first, far)
        found |= any_less(0.0, far)
        for row in range(len(forced)):
            kick = if_less(0.0, far, 0.0, _kick(forced[row], numbers, 0, first))
            store(state, rows[row], first, load(state, rows[row], first) + kick)
    for row in range(len(shared)):
        is_noisy = False
        for source in range(shared.shape[1]):
            is_noisy |= shared[row, source] != 0.0
        for first in range(0, state.shape[1] * is_noisy, WIDTH):
            store(state, row, first, load(state, row, first) + _kick(shared[row], numbers, forced.shape[1], first))
    return found


def add_noise(
    mission: Mission, step: Motion, reference: Transition, before: Floats, state: Floats, draws: Draws
) -> None:
    """Add to ``state`` the noise of a step from ``before``.

    Trials near the reference share its factor. One that has drifted round its orbit, over weeks or after a burn, needs
    its own: the reference's would put the wide along-track spread into its height.
    """
    own = reference.own
    forced = own.noise[:, :, 0]
    rows = own.noise_rows
    near = _ANYWHERE
    craft = mission.truth.craft
    if isinstance(step, Burn) and step.correction is not None and not craft.follows_file:
        near = _NOWHERE  # its errors grow with each trial's own burn
    elif craft.follows_file or not np.count_nonzero(forced):
        forced = _UNFORCED
    elif isinstance(step, Propagate):
        near = mission.noise_reach[step.node]
    numbers, strayed = draws.take(forced.shape[1] + reference.shared_noise.shape[1]), np.empty((1, state.shape[1]))
    factors = np.ascontiguousarray(forced), rows, np.ascontiguousarray(reference.shared_noise)
    if _add(state, factors, numbers, np.ascontiguousarray(before[craft.rows.position]), near, strayed):
        trials = np.flatnonzero(strayed)
        if isinstance(step, Burn):
            step = step.of_trials(trials)
        noise = mission.truth.propagate(step, np.ascontiguousarray(before[:, trials]))[1].own.noise
        kicks = (noise[:, source] * numbers[source, trials] for source in range(noise.shape[1]))
        state[np.ix_(rows, trials)] += sum(kicks)
