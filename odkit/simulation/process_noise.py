"""The process noise that a simulated truth takes in one step."""

import math

import numpy as np

from odkit.compiled import Flags, Floats, Integers, bare_kernel, formula
from odkit.compiled.lanes import WIDTH, Real, any_less, broadcast, if_less, load, store
from odkit.compiled.vectors import dot, load_vector, minus
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Motion, Propagate
from odkit.mission.mission import Ball, Mission
from odkit.simulation.streams import Draws
from odkit.states.transition import Transition

_EVERY_TRIAL: Ball = (0.0, 0.0, 0.0), math.inf
_NO_TRIAL: Ball = (math.inf, 0.0, 0.0), 0.0
_UNFORCED = np.zeros((0, 0))


@formula
def _kick(sigmas: Floats, numbers: Floats, start: int, first: int) -> Real:
    """One row of a factor, times the normal ``numbers`` from row ``start`` on, for the lanes from trial ``first``."""
    total = broadcast(0.0)
    for source in range(len(sigmas)):
        total += sigmas[source] * load(numbers, start + source, first)
    return total


@bare_kernel
def _add(state: Floats, factors: tuple, numbers: Floats, position: Floats, ball: Ball, strayed: Floats) -> bool:
    """Add the forces' noise to the trials whose position is within the ball, and the shared noise to all.

    The others are marked in ``strayed``. Returns whether there are any.
    """
    forced, forced_rows, shared = factors
    middle, radius = ball
    any_strayed = False
    for first in range(0, state.shape[1], WIDTH):
        away = minus(load_vector(position, 0, first), middle)
        is_outside = if_less(radius * radius, dot(away, away), 1.0, 0.0)
        store(strayed, 0, first, is_outside)
        any_strayed |= any_less(0.0, is_outside)
        for row in range(len(forced)):
            kick = if_less(0.0, is_outside, 0.0, _kick(forced[row], numbers, 0, first))
            store(state, forced_rows[row], first, load(state, forced_rows[row], first) + kick)
    for row in range(len(shared)):
        is_noisy = False
        for source in range(shared.shape[1]):
            is_noisy |= shared[row, source] != 0.0
        if not is_noisy:
            continue
        for first in range(0, state.shape[1], WIDTH):
            store(state, row, first, load(state, row, first) + _kick(shared[row], numbers, forced.shape[1], first))
    return any_strayed


def add_noise(
    mission: Mission, step: Motion, reference: Transition, before: Floats, state: Floats, draws: Draws
) -> None:
    """Add to ``state`` the noise of a step from ``before``.

    Trials near the reference share its factor. One that has drifted round its orbit, over weeks or after a burn, needs
    its own: the reference's would put the wide along-track spread into its height.
    """
    craft = mission.truth.craft
    own = mission.truth.as_flown(reference).joined
    forced = own.noise[:, :, 0]
    sharing = _EVERY_TRIAL
    if isinstance(step, Burn) and step.correction is not None and not craft.follows_file:
        sharing = _NO_TRIAL  # its errors grow with each trial's own burn
    elif not np.count_nonzero(forced):
        forced = _UNFORCED
    elif isinstance(step, Propagate):
        sharing = mission.noise_reach[step.node]
    numbers = draws.take(forced.shape[1] + reference.shared_noise.shape[1])
    factors = np.ascontiguousarray(forced), own.noise_rows, np.ascontiguousarray(reference.shared_noise)
    position = np.ascontiguousarray(before[craft.rows.position])
    if mission.others and forced is not _UNFORCED and isinstance(step, Propagate):
        position = np.where(_another_has_strayed(mission, step, before), math.inf, position)
    strayed = np.empty((1, state.shape[1]))
    if _add(state, factors, numbers, position, sharing, strayed):
        trials = np.flatnonzero(strayed)
        state[np.ix_(own.noise_rows, trials)] += _own_noise(mission, step, before, numbers, trials)


def _another_has_strayed(mission: Mission, step: Propagate, before: Floats) -> Flags:
    """In which trials a spacecraft other than the first is too far from its reference to share its noise."""
    strayed = np.zeros(before.shape[1], dtype=bool)
    for other in mission.others:
        middle, radius = other.noise_reach[step.node]
        away = minus(before[other.orbit_rows.position], middle)
        strayed |= dot(away, away) > radius * radius
    return strayed


def _own_noise(mission: Mission, step: Motion, before: Floats, numbers: Floats, trials: Integers) -> Floats:
    """The forces' noise in some trials, each from the factor along its own orbit."""
    if isinstance(step, Burn):
        step = step.of_trials(trials)
    _, transition = mission.truth.propagate(step, np.ascontiguousarray(before[:, trials]))
    factor = mission.truth.as_flown(transition).joined.noise
    noise = np.zeros((len(factor), len(trials)))
    for source in range(factor.shape[1]):
        noise += factor[:, source] * numbers[source, trials]
    return noise
