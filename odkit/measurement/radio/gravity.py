"""Tabulates what the Sun, the Moon and the planets do to a link: their pull, their potential and their delay."""

from collections.abc import Collection
from typing import Any

import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.radio.link import shapiro_delay
from odkit.measurement.radio.site import Space


def add_gravity(crafts: Any, ends: Any, space: Space, nodes: Floats, craft: Floats, delaying: Collection[str]) -> None:
    """Fill in the bodies of ``crafts`` and ``ends``, for a spacecraft near the states ``craft`` (6, times).

    Each trial works out the effects of two bodies for itself: the frame's own, and the other that pulls hardest.
    Those of the rest change too little with the orbit, and are summed here. Only the ``delaying`` bodies delay.
    """
    names = list(BODIES) if space.barycentric else ["earth", "moon", "sun"]
    gm = np.array([BODIES[name].gm for name in names])
    states = np.array([space.state(name, nodes) for name in names])
    distance = np.linalg.norm(states[:, :3] - craft[:3], axis=1)

    near = np.zeros((len(nodes), 2), dtype=int)
    near[:, 1] = 1 + np.argmax(gm[1:, None] / distance[1:] ** 2, axis=0) if space.barycentric else 1
    is_far = (np.arange(len(names))[:, None, None] != near).all(axis=2)  # (bodies, times)
    times = np.arange(len(nodes))[:, None]
    crafts["bodies"] = states[near, :3, times]
    crafts["body_velocities"] = states[near, 3:, times]
    crafts["gm"] = gm[near]

    potential = np.where(is_far, gm[:, None] / distance, 0.0).sum(axis=0)
    if not space.barycentric:  # the Earth falls freely, so only the tides are left
        for mass, body in zip(gm[1:], states[1:, :3], strict=True):
            potential -= mass / norm(body) * (1.0 + dot(body, craft[:3]) / dot(body, body))
    crafts["other_potential"] = potential - C**2 * (L_B if space.barycentric else L_G)

    lenses = np.array([name in delaying for name in names]) * 2 * gm / C**2
    crafts["lenses"] = lenses[near]
    for end in (ends[:, 0], ends[:, 1]):
        then = np.array([space.state(name, nodes + end["lag"]) for name in names])
        end["bodies"] = then[near, :3, times]
        end["body_velocities"] = then[near, 3:, times]
        station = np.hstack([end["position"], end["velocity"]]).T
        for body in range(len(names)) if space.barycentric else ():  # the geocentric frame falls with the Sun's field
            to_craft = craft - states[body]
            to_station = station - then[body]
            delay, rate = shapiro_delay(lenses[body], to_craft[:3], to_craft[3:], to_station[:3], to_station[3:])
            end["far_delay"] += np.where(is_far[body], delay, 0.0)
            end["far_delay_rate"] += np.where(is_far[body], rate, 0.0)
