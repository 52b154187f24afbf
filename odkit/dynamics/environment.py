"""What the forces need that is the same in every trial, as polynomials in time."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.astro.frames import field_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import WIDTH, Real, between, broadcast
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.harmonic_sum import figure_pull

POLE = 2  # the first three vectors are the centre's body-fixed axes

_TERMS = 9
_NODES = np.polynomial.chebyshev.chebpts1(_TERMS)
_FIT = np.linalg.inv(np.vander(_NODES))  # from the values at the nodes to the coefficients
_POWER_SLOPES = np.vander(_NODES, _TERMS - 1) * np.arange(_TERMS - 1, 0, -1)
_SLOPES = _POWER_SLOPES @ _FIT[:-1]  # from the values at the nodes to the slopes there

# Longer segments stop the integrator less often. These are short enough that nine terms hold the spinning frame to 1e-8
# and the Moon to a millimetre.
_SEGMENT_S = {"earth": 21_600.0, "mars": 21_600.0, "moon": 86_400.0, "sun": 259_200.0}
_OTHER_SEGMENT_S = 172_800.0
_SPINNING_GIANT_SEGMENT_S = 10_800.0
_GIANTS = "jupiter", "saturn", "uranus", "neptune"
_FIGURE_DEGREE = 8  # of one body's pull on another. Higher terms would slow the tabulation, and fade with distance


class Environment(NamedTuple):
    """Vectors that all trials share, as a polynomial in each segment of time.

    ``coefficients[segment, term]`` hold the vectors' components, in groups of eight. The highest power is first, in
    the segment's own time, which runs from −1 to 1.
    """

    start: float
    segment_s: float
    coefficients: Floats

    def vectors_at(self, seconds: float) -> Floats:
        """Evaluate all the vectors (vectors, 3) at one time, in numpy."""
        place = (seconds - self.start) / self.segment_s
        index = max(min(int(place), len(self.coefficients) - 1), 0)
        time = 2.0 * (place - index) - 1.0
        powers = time ** np.arange(_TERMS - 1, -1, -1)
        return (powers @ self.coefficients[index].reshape(_TERMS, -1)).reshape(-1, 3)


class Moment(NamedTuple):
    """The time of each of eight trials, within one segment."""

    segment: Floats
    time: Real
    precomputed: Floats  # the first vectors, if all the trials are at the same time; otherwise empty


class Segments(NamedTuple):
    """Equal spans of time. They start at whole multiples of their length, so a longer flight changes none."""

    epoch: Epoch
    length: float
    first: int
    number: int

    @property
    def seconds(self) -> Floats:
        """The times of all the nodes, at which vectors are sampled."""
        starts = self.first + np.arange(self.number)[:, None]
        return ((starts + (_NODES + 1) / 2) * self.length).ravel()


@functools.lru_cache(maxsize=32)
def _states(body: str, segments: Segments, spk: Path, minor: tuple[MinorBody, ...]) -> Floats:
    return Ephemeris(spk, minor).state(body, segments.epoch, segments.seconds)


@functools.lru_cache(maxsize=8)
def _axes(body: str, segments: Segments, spinning: bool) -> Floats:
    if body not in BODIES:  # a body from an SPK file has no known axes, and as a sphere it needs none
        return np.repeat(np.eye(3)[:, :, None], len(segments.seconds), axis=2)
    return field_rotation(body, segments.epoch, segments.seconds, spinning)


def _segment_s(center: str, fields: dict[str, GravityField], epoch: Epoch, ephemeris: Ephemeris) -> float:
    """Choose a length of segment that follows the spin of every field, and a radian of every minor body's orbit."""
    length = _SEGMENT_S.get(center, _OTHER_SEGMENT_S)
    for body, field in fields.items():
        if body in _GIANTS and not field.is_zonal:
            length = min(length, _SPINNING_GIANT_SEGMENT_S)
        elif field.has_figure:
            length = min(length, _SEGMENT_S.get(body, length))
    for minor in ephemeris.minor:
        orbit = ephemeris.relative_state(minor.name, ephemeris.parent(minor.name), epoch)
        while length * np.linalg.norm(orbit[3:]) > np.linalg.norm(orbit[:3]):
            length /= 2
    return length


class Surroundings:
    """Where a force asks for the vectors that it needs. Each answer is an index for ``vector_at``.

    ``fields`` are those of all the bodies that attract, the centre first. If there are others, ``indirect`` is the
    index of minus their pull on the centre, as point masses.
    """

    def __init__(
        self,
        center: str,
        fields: dict[str, GravityField],
        epoch: Epoch,
        span: tuple[float, float],
        ephemeris: Ephemeris,
    ) -> None:
        self.center = center
        self.fields = fields
        self.epoch = epoch
        self.span = span
        self.radius = fields[center].radius
        self.ephemeris = ephemeris
        length = _segment_s(center, fields, epoch, ephemeris)
        first = math.floor(span[0] / length)
        self._segments = Segments(epoch, length, first, max(math.ceil(span[1] / length) - first, 1))
        self._samples: list[Floats] = []
        self._indices: dict[object, int] = {}
        self._pulls: dict[str, Floats] = {}
        self.axes(center)
        others = [body for body in fields if body != center]
        if others:
            pulls = [self._mass_pull(body, center) for body in others]
            self.indirect = self.vectors("indirect", lambda _: -np.sum(pulls, axis=0)[None])
        for body in others:
            self.position(body)

    def vectors(self, name: object, values: Callable[[Floats], Floats]) -> int:
        """Tabulate a smooth function from seconds to (vectors, 3, times), once for a name. Gives the first index."""
        if name not in self._indices:
            self._indices[name] = len(self._samples)
            self._samples.extend(values(self._segments.seconds))
        return self._indices[name]

    def __len__(self) -> int:
        """Count the vectors so far."""
        return len(self._samples)

    def axes(self, body: str) -> int:
        """Give the index of the first of a body's three fixed axes. The last is its pole."""
        return self.vectors(("axes", body), lambda _: self._axes(body))

    def position(self, body: str) -> int:
        """Give the index of a body's position from the centre."""
        return self.vectors(("position", body), lambda _: self.state_of(body)[None, :3])

    def velocity(self, body: str) -> int:
        return self.vectors(("velocity", body), lambda _: self.state_of(body)[None, 3:])

    def center_velocity(self) -> int:
        """Give the index of the centre's barycentric velocity."""
        return self.vectors("center velocity", lambda _: self._state(self.center)[None, 3:])

    def _state(self, body: str) -> Floats:
        return _states(body, self._segments, self.ephemeris.path, self.ephemeris.minor)

    def _axes(self, body: str) -> Floats:
        """Sample a body's axes. A giant with a zonal field is held still, since it spins too fast for long segments."""
        return _axes(body, self._segments, body not in _GIANTS or not self.fields[body].is_zonal)

    def state_of(self, body: str) -> Floats:
        """Sample a body's state from the centre. From samples like these, ``vectors`` can be made."""
        return self._state(body) - self._state(self.center)

    def acceleration_of(self, body: str) -> Floats:
        """Sample a body's acceleration from the centre, as the slope of its velocity in the ephemeris."""
        velocity = self.state_of(body)[3:].reshape(3, -1, _TERMS)
        slopes = np.einsum("mn,csn->csm", _SLOPES, velocity).reshape(3, -1)
        return slopes * (2 / self._segments.length)

    def figure_pull(self, body: str, on: str) -> Floats:
        """Sample the pull of a body's field, beyond its point mass, on another."""
        field = self.fields[body]
        axes = self._axes(body)
        fixed = np.einsum("ijt,jt->it", axes, (self._state(on) - self._state(body))[:3])
        degree = min(field.degree, _FIGURE_DEGREE)
        return np.einsum("ijt,it->jt", axes, figure_pull(field.truncated(degree, degree), fixed))

    def _mass_pull(self, body: str, on: str) -> Floats:
        toward = self._state(body)[:3] - self._state(on)[:3]
        return toward * (self.fields[body].gm / (toward * toward).sum(axis=0) ** 1.5)

    def pull_on(self, on: str) -> Floats:
        """Sample the pull on one body of all the others."""
        if on not in self._pulls:
            total = np.zeros((3, self._segments.number * _TERMS))
            for body, field in self.fields.items():
                if body != on:
                    total += self._mass_pull(body, on)
                    if field.has_figure:
                        total += self.figure_pull(body, on)
            self._pulls[on] = total
        return self._pulls[on]

    def tabulated(self) -> Environment:
        """Fit the polynomials of all the vectors that have been asked for."""
        segments = self._segments
        samples = np.reshape(self._samples, (-1, 3, segments.number, _TERMS))
        coefficients = np.einsum("tn,vcsn->stvc", _FIT, samples)
        padded = np.pad(coefficients, ((0, 0), (0, 0), (0, -len(self) % WIDTH), (0, 0)))
        in_groups = np.ascontiguousarray(padded).reshape(segments.number, _TERMS, -1, WIDTH)
        return Environment(segments.first * segments.length, segments.length, in_groups)


def _horner(terms: list[Real], time: Real) -> Real:
    value = terms[0]
    for term in terms[1:]:
        value = value * time + term
    return value


@unrolled
def _polynomials(segment: Floats, first: int, time: Real) -> Vector:
    """Evaluate three components in turn. A term's groups adjoin, so they are indexed as one."""
    return tuple(_horner([segment[term, 0, first + axis] for term in range(_TERMS)], time) for axis in range(3))


@formula
def moment_at(segment: Floats, time: Real) -> Moment:
    """Make a moment at which nothing is precomputed."""
    return Moment(segment, time, between(segment[0, 0], 0, 0))


@formula
def vector_at(moment: Moment, vector: int | float) -> Vector:
    """Evaluate the vector that has this index from ``Surroundings``, at each trial's time."""
    first = 3 * int(vector)
    known = moment.precomputed
    if first + 2 < len(known):
        return broadcast(known[first]), broadcast(known[first + 1]), broadcast(known[first + 2])
    return _polynomials(moment.segment, first, moment.time)


@formula
def axes_at(moment: Moment, first: int | float) -> tuple[Vector, Vector, Vector]:
    """Evaluate a body's three fixed axes, from the index of the first."""
    return vector_at(moment, first), vector_at(moment, first + 1), vector_at(moment, first + 2)


@unrolled
def precompute(segment: Any, times: tuple[Real, ...], group: int, out: Any) -> None:
    """Evaluate a group of eight components at several times that all trials share. It rounds as ``vector_at`` does."""
    terms = [segment[term, group] for term in range(_TERMS)]
    for row, time in enumerate(times):
        out[row, group] = _horner(terms, time)
