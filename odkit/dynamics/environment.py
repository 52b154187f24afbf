"""What the forces need that is the same in every trial, as polynomials in time."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.astro.frames import field_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import WIDTH, Real, broadcast
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.harmonic_sum import figure_pull

POLE = 2  # the first three vectors are the centre's body-fixed axes

_TERMS = 9
_NODES = np.polynomial.chebyshev.chebpts1(_TERMS)
_FIT = np.linalg.inv(np.vander(_NODES))
_SLOPES = np.vander(_NODES, _TERMS - 1) * np.arange(_TERMS - 1, 0, -1) @ _FIT[:-1]
# Short enough that nine terms hold the spinning frame to 1e-8 and the Moon to a millimetre.
_SEGMENT_S = {"earth": 21_600.0, "mars": 21_600.0, "moon": 86_400.0, "sun": 259_200.0}
_GIANTS, _GIANT_SPIN_S, _OTHER_S = ("jupiter", "saturn", "uranus", "neptune"), 10_800.0, 172_800.0
_FIGURE_DEGREE = 8  # of one body's pull on another


class Environment(NamedTuple):
    """``coefficients[segment, term]`` hold the vectors' components, in groups of eight.

    The highest power is first, in a time from −1 to 1.
    """

    start: float
    segment_s: float
    coefficients: Floats


class Moment(NamedTuple):
    """The time of each of eight trials, within one segment."""

    segment: Floats
    time: Real
    known: Floats  # the first vectors, if all the trials are at the same time; otherwise empty


class Segments(NamedTuple):
    """They start at whole multiples of their length, so a longer span changes none of them."""

    epoch: Epoch
    length: float
    first: int
    number: int

    @property
    def seconds(self) -> Floats:
        return ((self.first + np.arange(self.number)[:, None] + (_NODES + 1) / 2) * self.length).ravel()


@functools.lru_cache(maxsize=32)
def _states(body: str, segments: Segments, spk: Path, minor: tuple[MinorBody, ...]) -> Floats:
    return Ephemeris(spk, minor).state(body, segments.epoch, segments.seconds)


@functools.lru_cache(maxsize=8)
def _axes(body: str, segments: Segments, spinning: bool) -> Floats:
    return field_rotation(body, segments.epoch, segments.seconds, spinning)


def _segment_s(center: str, fields: dict[str, GravityField], epoch: Epoch, ephemeris: Ephemeris) -> float:
    length = _SEGMENT_S.get(center, _OTHER_S)
    for body, field in fields.items():
        if field.has_figure:
            length = min(
                length, _GIANT_SPIN_S if body in _GIANTS and not field.is_zonal else _SEGMENT_S.get(body, length)
            )
    for moon in ephemeris.minor:
        state = ephemeris.relative_state(moon.name, ephemeris.parent(moon.name), epoch)
        while length * np.linalg.norm(state[3:]) > np.linalg.norm(state[:3]):  # at most a radian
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
        self.center, self.fields, self.epoch, self.span = center, fields, epoch, span
        self.radius, self.ephemeris = fields[center].radius, ephemeris
        length = _segment_s(center, fields, epoch, ephemeris)
        first = math.floor(span[0] / length)
        self._segments = Segments(epoch, length, first, max(math.ceil(span[1] / length) - first, 1))
        self._samples: list[Floats] = []
        self._indices: dict[object, int] = {}
        self._pulls: dict[str, Floats] = {}
        self.axes(center)
        if others := [body for body in fields if body != center]:
            pulls = [self._mass_pull(body, center) for body in others]
            self.indirect = self.vectors("indirect", lambda _: -np.sum(pulls, axis=0)[None])
        for body in others:
            self.position(body)

    def vectors(self, name: object, values: Callable[[Floats], Floats]) -> int:
        """The first index of smooth functions from seconds to (vectors, 3, times). A name is tabulated once."""
        if name not in self._indices:
            self._indices[name] = len(self._samples)
            self._samples.extend(values(self._segments.seconds))
        return self._indices[name]

    def __len__(self) -> int:
        """The vectors so far."""
        return len(self._samples)

    def axes(self, body: str) -> int:
        """The first of a body's three fixed axes. The last is its pole."""
        return self.vectors(("axes", body), lambda _: self._axes(body))

    def position(self, body: str) -> int:
        """From the centre."""
        return self.vectors(("position", body), lambda _: self.state_of(body)[None, :3])

    def velocity(self, body: str) -> int:
        return self.vectors(("velocity", body), lambda _: self.state_of(body)[None, 3:])

    def center_velocity(self) -> int:
        return self.vectors("center velocity", lambda _: self._state(self.center)[None, 3:])

    def _state(self, body: str) -> Floats:
        return _states(body, self._segments, self.ephemeris.path, self.ephemeris.minor)

    def _axes(self, body: str) -> Floats:
        """A giant spins too fast for long segments, and its zonal field looks the same standing still."""
        return _axes(body, self._segments, body not in _GIANTS or not self.fields[body].is_zonal)

    def state_of(self, body: str) -> Floats:
        """From the centre. This and the next three give samples, from which ``vectors`` can be made."""
        return self._state(body) - self._state(self.center)

    def acceleration_of(self, body: str) -> Floats:
        """From the centre, as the ephemeris has it."""
        velocity = self.state_of(body)[3:]
        return np.einsum("mn,csn->csm", _SLOPES, velocity.reshape(3, -1, _TERMS)).reshape(3, -1) * (
            2 / self._segments.length
        )

    def figure_pull(self, body: str, on: str) -> Floats:
        """Of a body's field beyond its point mass."""
        field, axes = self.fields[body], self._axes(body)
        fixed = np.einsum("ijt,jt->it", axes, (self._state(on) - self._state(body))[:3])
        degree = min(field.degree, _FIGURE_DEGREE)
        return np.einsum("ijt,it->jt", axes, figure_pull(field.truncated(degree, degree), fixed))

    def _mass_pull(self, body: str, on: str) -> Floats:
        toward = self._state(body)[:3] - self._state(on)[:3]
        return toward * (self.fields[body].gm / (toward * toward).sum(axis=0) ** 1.5)

    def pull_on(self, on: str) -> Floats:
        """Of all the other bodies."""
        if on not in self._pulls:
            total = np.zeros((3, self._segments.number * _TERMS))
            for body, field in self.fields.items():
                if body != on:
                    total += self._mass_pull(body, on)
                    total += self.figure_pull(body, on) if field.has_figure else 0.0
            self._pulls[on] = total
        return self._pulls[on]

    def tabulated(self) -> Environment:
        _, length, first, count = self._segments
        coefficients = np.einsum("tn,vcsn->stvc", _FIT, np.reshape(self._samples, (-1, 3, count, _TERMS)))
        coefficients = np.pad(coefficients, ((0, 0), (0, 0), (0, -len(self) % WIDTH), (0, 0)))
        return Environment(first * length, length, np.ascontiguousarray(coefficients).reshape(count, _TERMS, -1, WIDTH))


def _horner(terms: list[Real], time: Real) -> Real:
    return functools.reduce(lambda value, term: value * time + term, terms)


@unrolled
def _polynomials(segment: Floats, first: int, time: Real) -> Vector:
    return tuple(_horner([segment[term, 0, first + axis] for term in range(_TERMS)], time) for axis in range(3))


@formula
def vector_at(moment: Moment, vector: int | float) -> Vector:
    first, known = 3 * int(vector), moment.known
    if first + 2 < len(known):
        return broadcast(known[first]), broadcast(known[first + 1]), broadcast(known[first + 2])
    return _polynomials(moment.segment, first, moment.time)


@unrolled
def work_out(segment: Any, times: tuple[Real, ...], group: int, known: Any) -> None:
    """A group of eight components at each of several times that all trials share. It rounds as ``vector_at`` does."""
    terms = [segment[term, group] for term in range(_TERMS)]
    for row, time in enumerate(times):
        known[row, group] = _horner(terms, time)
