"""Tabulates what the Sun, the Moon and the planets do to a link: their pull, their potential and their delay."""

from collections.abc import Collection
from typing import Any

import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import dot, norm
from odkit.measurement.radio.light_time import NEAR_BODIES, shapiro_delay
from odkit.measurement.radio.observables import FAR, NEAR
from odkit.measurement.radio.terminal import Space


def add_gravity(crafts: Any, ends: Any, space: Space, nodes: Floats, craft: Floats, delaying: Collection[str]) -> None:
    """Fill in the bodies of ``crafts`` and ``ends``, for a spacecraft near the states ``craft`` (6, times).

    Each trial works out the effects of two near bodies for itself. Those of the others change too little with the
    orbit, and are summed here. Only the ``delaying`` bodies delay.
    """
    names = list(BODIES) if space.barycentric else ["earth", "moon", "sun"]  # the frame's own body is first
    gm = np.array([BODIES[name].gm for name in names])
    radii = np.where([name in delaying for name in names], 2 * gm / C**2, 0.0)
    states = np.array([space.state(name, nodes) for name in names])  # (bodies, 6, times)
    distances = np.linalg.norm(states[:, :3] - craft[:3], axis=1)

    near = _near_bodies(space, gm, distances)
    is_other = (np.arange(len(names))[:, None, None] != near).all(axis=2)  # (bodies, times)
    _set_near_bodies(crafts, states, near)
    crafts["gm"] = gm[near]
    crafts["schwarzschild_radii"] = radii[near]
    crafts["other_potential"] = _other_potential(space, gm, states, craft, distances, is_other)

    for end in (ends[:, NEAR], ends[:, FAR]):
        states_then = np.array([space.state(name, nodes + end["seconds"]) for name in names])
        _set_near_bodies(end, states_then, near)
        if not space.barycentric:  # the only other body is the Sun, with whose field that frame falls
            continue
        end_state = np.hstack([end["position"], end["velocity"]]).T
        for body, radius in enumerate(radii):
            to_craft = craft - states[body]
            to_end = end_state - states_then[body]
            delay, rate = shapiro_delay(radius, to_craft[:3], to_craft[3:], to_end[:3], to_end[3:])
            end["other_delay"] += np.where(is_other[body], delay, 0.0)
            end["other_delay_rate"] += np.where(is_other[body], rate, 0.0)


def _near_bodies(space: Space, gm: Floats, distances: Floats) -> Integers:
    """Return the numbers (times, 2) of the Earth and the Moon, or of the Sun and the other body that pulls hardest."""
    near = np.zeros((distances.shape[1], NEAR_BODIES), dtype=int)
    pulls = gm[1:, None] / distances[1:] ** 2
    near[:, 1] = 1 + np.argmax(pulls, axis=0) if space.barycentric else 1
    return near


def _set_near_bodies(records: Any, states: Floats, near: Integers) -> None:
    times = np.arange(len(near))[:, None]
    records["bodies"] = states[near, :3, times]
    records["body_velocities"] = states[near, 3:, times]


def _other_potential(
    space: Space, gm: Floats, states: Floats, craft: Floats, distances: Floats, is_other: Flags
) -> Floats:
    """Return the potential of all but the near bodies, less that at which a clock keeps the frame's time."""
    potential = np.where(is_other, gm[:, None] / distances, 0.0).sum(axis=0)
    if space.barycentric:
        return potential - C**2 * L_B
    # The Earth falls freely, so of the Moon and the Sun only the tides are left.
    for own_gm, position in zip(gm[1:], states[1:, :3], strict=True):
        potential -= own_gm / norm(position) * (1.0 + dot(position, craft[:3]) / dot(position, position))
    return potential - C**2 * L_G
