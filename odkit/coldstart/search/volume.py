"""The volume in which a lost spacecraft lies, and the uniform prior over it.

The search works on *points* of seven coordinates, each from −1 to 1: three of position, three of velocity and the
clock bias. Arrays of points have the coordinate last.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import norm, rtn_axes

# The parts of a point.
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
MOTION = slice(0, 6)  # both of those
CLOCK = 6
SIZE = 7

CLOCK_REACH = 5.5  # sigmas of clock bias at coordinate 1; the Gaussian prior leaves 4e-8 beyond

_BALL_VOLUME = 4 * np.pi / 3
_BOX_VOLUME = 8.0
# The inverse variance of one coordinate of a point that is uniform in each.
_BALL_PRECISION = 5.0
_BOX_PRECISION = 3.0
_BATCH = 256  # posteriors that are sampled at once, which bounds the memory


class Obstacle(NamedTuple):
    """A sphere that the spacecraft is not in."""

    position: Floats
    radius: float


@functools.cache
def _normal_points(count: int) -> Floats:
    """Evenly spread standard normal points, from a Kronecker sequence and its mirror image."""
    from scipy.special import ndtri

    uniform = np.arange(1, count // 2 + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13, 17]) % 1.0
    normal = ndtri(uniform)
    sample_root = np.linalg.cholesky(normal.T @ normal / len(normal))
    whitened = np.linalg.solve(sample_root, normal.T).T
    return np.vstack([whitened, -whitened])


def _in_ball(rng: np.random.Generator, count: int) -> Floats:
    """Draw points (count, 3) evenly from the unit ball."""
    direction = rng.normal(size=(count, 3))
    return direction * np.cbrt(rng.random((count, 1))) / np.linalg.norm(direction, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Volume:
    """An ellipsoid or box of positions and a ball of velocities about the state ``middle``, in SI.

    The columns of ``axes`` are the volume's axes. With a ``track``, which gives the states (6, N) at distances
    along the orbit from the middle, the axes are radial, along-track and normal, and they follow that orbit.
    """

    half_sizes: Floats
    max_speed: float
    box: bool = False
    middle: Floats = field(default_factory=lambda: np.zeros(6))
    axes: Floats = field(default_factory=lambda: np.eye(3))
    track: Callable[[Floats], Floats] | None = None
    obstacles: Sequence[Obstacle] = ()

    def states(self, points: Floats) -> Floats:
        """The orbits (6, N) of points (N, 7)."""
        offset = (points[:, POSITION] * self.half_sizes).T
        velocity = points[:, VELOCITY].T * self.max_speed
        if self.track is None:
            return self.middle[:, None] + np.vstack([self.axes @ offset, velocity])
        radial_offset, along_offset, normal_offset = offset
        on_track = self.track(along_offset)
        radial, along, normal = map(np.array, rtn_axes(on_track[:3], on_track[3:]))
        off_track = radial * radial_offset + normal * normal_offset
        turned_velocity = radial * velocity[0] + along * velocity[1] + normal * velocity[2]
        return on_track + np.vstack([off_track, turned_velocity])

    def positions(self, points: Floats) -> Floats:
        """The positions (3, N) of points (N, 7)."""
        return self.states(points)[:3]

    def contains(self, points: Floats) -> Flags:
        """Flag the points that lie within the bounds and outside every obstacle."""
        inside = self._within_bounds(np.abs(points))
        for obstacle in self._near_obstacles:
            inside[inside] = self._distances(points[inside], obstacle) >= obstacle.radius
        return inside

    def touches(self, centers: Floats, halves: Floats) -> Flags:
        """False for each tile, given by its centre and half-widths, that surely holds no point of the volume."""
        nearest_corners = np.maximum(np.abs(centers) - halves, 0.0)
        touching = self._within_bounds(nearest_corners)
        half_diagonals = np.linalg.norm(halves[:, POSITION] * self.half_sizes, axis=1)
        for obstacle in self._near_obstacles:
            touching &= self._distances(centers, obstacle) + half_diagonals >= obstacle.radius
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
        points = self._draw_ignoring_obstacles(np.random.default_rng(0), 4096)
        return float(self.contains(points).mean())

    @property
    def precision(self) -> Floats:
        """Inverse variances of the coordinates under the prior. The Gaussian that has them stands in for it in fits."""
        precision = np.empty(SIZE)
        precision[POSITION] = _BOX_PRECISION if self.box else _BALL_PRECISION
        precision[VELOCITY] = _BALL_PRECISION
        precision[CLOCK] = CLOCK_REACH**2
        return precision

    def uniform_over_gaussian(self, means: Floats, roots: Floats, samples: int = 256) -> Floats:
        """What turns an evidence found under the Gaussian stand-in into that under the true prior.

        This is the mean ratio of the two densities over each posterior, given by its mean (N, 7) and a square
        root of its covariance (N, 7, 7). It is zero for a posterior wholly outside the volume.
        """
        precision = self.precision[MOTION]
        gaussian_volume = np.sqrt(np.prod(2 * np.pi / precision))
        uniform_volume = _BALL_VOLUME * (_BOX_VOLUME if self.box else _BALL_VOLUME) * self.open_share
        ratio = np.empty(len(means))
        for first in range(0, len(means), _BATCH):
            part = slice(first, first + _BATCH)
            points = (means[part, None] + _normal_points(samples) @ roots[part].mT).reshape(-1, SIZE)
            exponent = np.where(self.contains(points), points[:, MOTION] ** 2 @ precision / 2, -np.inf)
            ratio[part] = np.exp(exponent).reshape(-1, samples).mean(axis=1)
        return gaussian_volume / uniform_volume * ratio

    @functools.cached_property
    def _near_obstacles(self) -> list[Obstacle]:
        """Those that may reach into the volume."""
        return [
            obstacle
            for obstacle in self.obstacles
            if np.linalg.norm(obstacle.position - self.middle[:3]) < obstacle.radius + self.half_sizes.sum()
        ]

    def _distances(self, points: Floats, obstacle: Obstacle) -> Floats:
        return norm(self.positions(points) - obstacle.position[:, None])

    def _within_bounds(self, magnitudes: Floats) -> Flags:
        squares = magnitudes**2
        x2, y2, z2 = squares[:, POSITION].T  # numpy adds columns far sooner than it sums short rows
        vx2, vy2, vz2 = squares[:, VELOCITY].T
        position_square = squares[:, POSITION].max(axis=1) if self.box else x2 + y2 + z2
        return (position_square <= 1.0) & (vx2 + vy2 + vz2 <= 1.0)

    def _draw_ignoring_obstacles(self, rng: np.random.Generator, count: int) -> Floats:
        position = rng.uniform(-1.0, 1.0, (count, 3)) if self.box else _in_ball(rng, count)
        velocity = _in_ball(rng, count)
        clock = rng.normal(size=(count, 1)) / CLOCK_REACH
        return np.hstack([position, velocity, clock])
