"""The volume in which a lost spacecraft lies, and the uniform prior over it.

The search works on *points* of seven coordinates, each from −1 to 1: three of position, three of velocity and the
clock bias. Arrays of points have the coordinate last.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import norm, rtn_axes

SIZE, CLOCK = 7, 6
CLOCK_REACH = 5.5  # sigmas of clock bias at coordinate 1; the Gaussian prior leaves 4e-8 beyond


@functools.cache
def _normal_points(count: int) -> Floats:
    """Evenly spread standard normal points, from a Kronecker sequence and its mirror image."""
    from scipy.special import ndtri

    half = ndtri(np.arange(1, count // 2 + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13, 17]) % 1.0)
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def _in_ball(rng: np.random.Generator, count: int) -> Floats:
    direction = rng.normal(size=(count, 3))
    return direction * np.cbrt(rng.random((count, 1))) / np.linalg.norm(direction, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Volume:
    """An ellipsoid or box of positions and a ball of velocities about the state ``middle``, in SI.

    The columns of ``axes`` are the volume's axes. With a ``track``, which gives the states (6, N) at distances
    along the orbit from the middle, the axes are radial, along-track and normal, and they follow that orbit.
    Each row of ``obstacles`` is the position and radius of a sphere that the spacecraft is not in.
    """

    half_sizes: Floats
    max_speed: float
    box: bool = False
    middle: Floats = field(default_factory=lambda: np.zeros(6))
    axes: Floats = field(default_factory=lambda: np.eye(3))
    track: Callable[[Floats], Floats] | None = None
    obstacles: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    def states(self, points: Floats) -> Floats:
        """Positions and velocities (6, N) of points (N, 7)."""
        offset, velocity = (points[:, :3] * self.half_sizes).T, points[:, 3:6].T * self.max_speed
        if self.track is None:
            return self.middle[:, None] + np.vstack([self.axes @ offset, velocity])
        base = self.track(offset[1])
        radial, along, normal = map(np.array, rtn_axes(base[:3], base[3:]))
        turned = radial * velocity[0] + along * velocity[1] + normal * velocity[2]
        return base + np.vstack([radial * offset[0] + normal * offset[2], turned])

    def contains(self, points: Floats) -> Flags:
        inside = self._within_bounds(np.abs(points))
        for *position, radius in self._near_obstacles:
            inside[inside] = norm(self.states(points[inside])[:3] - np.array(position)[:, None]) >= radius
        return inside

    def touches(self, centers: Floats, halves: Floats) -> Flags:
        """False for each tile, given by its centre and half-widths, that surely holds no point of the volume."""
        touching = self._within_bounds(np.maximum(np.abs(centers) - halves, 0.0))
        reach = np.linalg.norm(halves[:, :3] * self.half_sizes, axis=1)
        for *position, radius in self._near_obstacles:
            touching &= norm(self.states(centers)[:3] - np.array(position)[:, None]) + reach >= radius
        return touching

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Points from the prior."""
        points = np.empty((0, SIZE))
        while len(points) < count:
            drawn = self._draw_ignoring_obstacles(rng, int(count / self.open_share) + 1)
            points = np.vstack([points, drawn[self.contains(drawn)]])
        return points[:count]

    @functools.cached_property
    def open_share(self) -> float:
        """The share of the volume that lies outside the obstacles."""
        return float(self.contains(self._draw_ignoring_obstacles(np.random.default_rng(0), 4096)).mean())

    @property
    def precision(self) -> Floats:
        """Inverse variances of the coordinates under the prior. The Gaussian that has them stands in for it in fits."""
        return np.array([3.0 if self.box else 5.0] * 3 + [5.0] * 3 + [CLOCK_REACH**2])

    def uniform_over_gaussian(self, means: Floats, roots: Floats, samples: int = 256) -> Floats:
        """What turns an evidence found under the Gaussian stand-in into that under the true prior.

        This is the mean ratio of the two densities over each posterior, given by its mean (N, 7) and a square
        root of its covariance (N, 7, 7). It is zero for a posterior wholly outside the volume.
        """
        precision, ball = self.precision[:CLOCK], 4 * np.pi / 3
        scale = np.sqrt(np.prod(2 * np.pi / precision)) / (ball * (8.0 if self.box else ball) * self.open_share)
        ratio = np.empty(len(means))
        for first in range(0, len(means), 256):
            part = slice(first, first + 256)
            points = (means[part, None] + _normal_points(samples) @ roots[part].mT).reshape(-1, SIZE)
            exponent = np.where(self.contains(points), points[:, :CLOCK] ** 2 @ precision / 2, -np.inf)
            ratio[part] = np.exp(exponent).reshape(-1, samples).mean(axis=1)
        return scale * ratio

    @functools.cached_property
    def _near_obstacles(self) -> Floats:
        distance = np.linalg.norm(self.obstacles[:, :3] - self.middle[:3], axis=1)
        return self.obstacles[distance < self.obstacles[:, 3] + self.half_sizes.sum()]

    def _within_bounds(self, magnitudes: Floats) -> Flags:
        squares = magnitudes**2
        position = squares[:, :3].max(axis=1) if self.box else squares[:, 0] + squares[:, 1] + squares[:, 2]
        return (position <= 1.0) & (squares[:, 3] + squares[:, 4] + squares[:, 5] <= 1.0)

    def _draw_ignoring_obstacles(self, rng: np.random.Generator, count: int) -> Floats:
        position = rng.uniform(-1.0, 1.0, (count, 3)) if self.box else _in_ball(rng, count)
        return np.hstack([position, _in_ball(rng, count), rng.normal(size=(count, 1)) / CLOCK_REACH])
