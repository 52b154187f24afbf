"""Finds the events of a flight in its sampled orbit: apsides, spheres of influence, eclipses and burns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import cubic
from odkit.astro.time import Epoch
from odkit.compiled import Flags, Floats, Integers

Kind = Literal[
    "periapsis",
    "apoapsis",
    "sphere-entry",
    "sphere-exit",
    "eclipse-entry",
    "eclipse-exit",
    "umbra-entry",
    "umbra-exit",
    "burn",
    "burn-end",
]

_NODE_S = 10_800.0  # over which a cubic holds the Moon to a metre
_NODE_TRAVEL = 1e9  # the farthest that a spacecraft goes in that time
_CIRCULAR = 1e-8  # a radial share of the velocity that may be the integrator's error
_PARTS = 16  # of a step in which a shadow's edge may be crossed
_LEAST_DISC = 0.1  # a body that looks smaller than this beside the Sun hides under 1% of it


class Events(NamedTuple):
    """In order of time."""

    seconds: Floats
    kind: np.ndarray
    body: np.ndarray
    distance: Floats  # from the body's centre


class Neighbours(NamedTuple):
    """The bodies that a flight may meet, and its burns."""

    center: str
    bodies: tuple[str, ...]  # those that attract
    seconds: Floats
    states: dict[str, Floats]  # (6, seconds) from the centre, of those bodies and the ones that they go round
    burns: Sequence[tuple[float, float]]  # each one's start and end

    def state(self, body: str, seconds: Floats) -> Floats:
        if body == self.center:
            return np.zeros((6, len(seconds)))
        return cubic(self.seconds, self.states[body], seconds)

    def sphere(self, body: str) -> float:
        """Laplace's sphere of influence."""
        if body == "sun":
            return np.inf
        distance = np.linalg.norm((self.states[body] - self.states[_parent(body)])[:3], axis=0).mean()
        return float(distance * (BODIES[body].gm / BODIES[_parent(body)].gm) ** 0.4)


def _parent(body: str) -> str:
    return "earth" if body == "moon" else "sun"


def neighbours(
    bodies: Sequence[str], burns: Sequence[tuple[float, float]], epoch: Epoch, seconds: Floats, ephemeris: Ephemeris
) -> Neighbours:
    """For a flight that is sampled at ``seconds``. The first of ``bodies`` is the centre."""
    nodes = np.append(seconds[np.unique(seconds // _NODE_S, return_index=True)[1]], seconds[-1] + 1.0)
    states = {body: ephemeris.state(body, epoch, nodes) for body in {*bodies, *map(_parent, bodies), "sun"}}
    about_center = {body: state - states[bodies[0]] for body, state in states.items()}
    return Neighbours(bodies[0], tuple(bodies), nodes, about_center, burns)


def _cubic(seconds: Floats, value: Floats, slope: Floats, steps: Integers) -> Callable[[Floats], tuple[Floats, Floats]]:
    """From the share that has passed of each of some steps, to Hermite's value there and its slope by that share."""
    length, first = seconds[steps + 1] - seconds[steps], value[..., steps]
    rise, leaving, arriving = value[..., steps + 1] - first, slope[..., steps] * length, slope[..., steps + 1] * length
    second, third = 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise
    return lambda share: (
        first + share * (leaving + share * (second + share * third)),
        leaving + share * (2 * second + 3 * share * third),
    )


def _sign_changes(seconds: Floats, value: Floats, impulses: Floats) -> tuple[Integers, Flags]:
    """The steps in which ``value`` changes sign, and whether it rises in each.

    An update can put an estimate back before an event that it has just passed. Only the later passage is kept.
    """
    steps = np.flatnonzero((value[:-1] > 0) != (value[1:] > 0))
    rises, trend = value[steps + 1] > 0, value[steps] - value[np.maximum(steps - 1, 0)]
    updated = (seconds[steps] == seconds[steps + 1]) & ~np.isin(seconds[steps], impulses)
    kept: list[int] = []
    for index, undone in enumerate((updated & ((trend > 0) != rises)).tolist()):
        if undone:
            del kept[-1:]
        else:
            kept.append(index)
    return steps[kept], rises[kept]


def _root(function: Callable[[Floats], Floats], rises: Flags) -> Floats:
    share = np.full(len(rises), 0.5)
    for halving in range(2, 32 if len(rises) else 0):
        share += np.where((function(share) > 0) == rises, -1.0, 1.0) * 0.5**halving
    return share


class _Passage:
    """The flight as one body sees it. The square of the distance is interpolated, which suits circles and lines."""

    def __init__(self, around: Neighbours, body: str, seconds: Floats, orbit: Floats) -> None:
        self.body, self.seconds, self.orbit = body, seconds, orbit - around.state(body, seconds)
        self.square, self.slope = (self.orbit[:3] ** 2).sum(axis=0), 2 * (self.orbit[:3] * self.orbit[3:]).sum(axis=0)
        self.sphere = around.sphere(body)
        self.impulses = np.array([start for start, end in around.burns if start == end])

    def distance(self, seconds: Floats) -> Floats:
        steps = np.clip(np.searchsorted(self.seconds, seconds) - 1, 0, len(self.seconds) - 2)
        share = (seconds - self.seconds[steps]) / np.maximum(np.diff(self.seconds)[steps], 1e-30)
        return np.sqrt(np.abs(_cubic(self.seconds, self.square, self.slope, steps)(share)[0]))

    def _times(self, steps: Integers, share: Floats) -> Floats:
        return self.seconds[steps] + share * (self.seconds[steps + 1] - self.seconds[steps])

    def apsides(self) -> Iterator[tuple[Kind, Floats]]:
        least = 2 * _CIRCULAR * np.sqrt(self.square * (self.orbit[3:] ** 2).sum(axis=0))
        steps, rises = _sign_changes(self.seconds, self.slope, self.impulses)
        clear = np.abs(self.slope[steps + 1] - self.slope[steps]) > least[steps]
        steps, rises = steps[clear], rises[clear]
        curve = _cubic(self.seconds, self.square, self.slope, steps)
        times = self._times(steps, _root(lambda share: curve(share)[1], rises))
        yield from (("periapsis", times[rises]), ("apoapsis", times[~rises]))

    def sphere_crossings(self) -> Iterator[tuple[Kind, Floats]]:
        steps, rises = _sign_changes(self.seconds, self.square - self.sphere**2, self.impulses)
        curve = _cubic(self.seconds, self.square, self.slope, steps)
        times = self._times(steps, _root(lambda share: curve(share)[0] - self.sphere**2, rises))
        yield from (("sphere-entry", times[~rises]), ("sphere-exit", times[rises]))

    def _clearances(self, from_body: Floats, from_sun: Floats) -> Floats:
        """The angles by which the body's disc misses the Sun's, and fails to cover it."""
        near, far = np.linalg.norm(from_body, axis=0), np.linalg.norm(from_sun, axis=0)
        apart = np.arccos(np.clip((from_body * from_sun).sum(axis=0) / (near * far), -1.0, 1.0))
        disc, sun = np.arcsin(np.minimum([BODIES[self.body].radius / near, BODIES["sun"].radius / far], 1.0))
        return np.where((near < far) & (disc > _LEAST_DISC * sun), [apart - disc - sun, apart - disc + sun], np.pi)

    def eclipses(self, from_sun: Floats) -> Iterator[tuple[Kind, Floats]]:
        coarse, both = self._clearances(self.orbit[:3], from_sun[:3]), np.vstack([self.orbit, from_sun])
        swept = np.linalg.norm(np.diff(self.orbit[:3]), axis=0) / np.sqrt(np.minimum(self.square[:-1], self.square[1:]))
        nearest, lengths = np.abs(coarse).min(axis=0), np.diff(self.seconds)
        close = (np.minimum(nearest[:-1], nearest[1:]) < swept) | np.diff(coarse > 0).any(axis=0)
        steps = np.repeat(np.flatnonzero(close & (lengths > 0)), _PARTS - 1)
        share = np.resize(np.arange(1, _PARTS) / _PARTS, len(steps))
        between = _cubic(self.seconds, both[[0, 1, 2, 6, 7, 8]], both[[3, 4, 5, 9, 10, 11]], steps)(share)[0]
        seconds = np.insert(self.seconds, steps + 1, self._times(steps, share))
        fine = np.insert(coarse, steps + 1, self._clearances(between[:3], between[3:]), axis=1)
        kinds: tuple[tuple[Kind, Kind], ...] = (("eclipse-entry", "eclipse-exit"), ("umbra-entry", "umbra-exit"))
        for value, (entry, leave) in zip(fine, kinds, strict=True):
            at, rises = _sign_changes(seconds, value, self.impulses)
            times = seconds[at] + (seconds[at + 1] - seconds[at]) * value[at] / (value[at] - value[at + 1])
            yield from ((entry, times[~rises]), (leave, times[rises]))


def _passages(around: Neighbours, seconds: Floats, orbit: Floats, named: set[str]) -> list[_Passage]:
    """Of the bodies that the flight comes near, from the widest sphere of influence to the narrowest."""
    at_nodes = orbit[:3, np.minimum(np.searchsorted(seconds, around.seconds), len(seconds) - 1)]
    near = [
        body
        for body in dict.fromkeys(("sun", *around.bodies))
        if body in named
        or np.linalg.norm(at_nodes - around.states[body][:3], axis=0).min() < 2 * around.sphere(body) + _NODE_TRAVEL
    ]
    return [_Passage(around, body, seconds, orbit) for body in sorted(near, key=around.sphere, reverse=True)]


def find_events(
    around: Neighbours, seconds: Floats, orbit: Floats, named: Iterable[str] = (), burns_only: bool = False
) -> Events:
    """``orbit`` (6, samples) has two samples at each jump, and is read up to the first that is not finite.

    Apsides are about the body in whose sphere the flight is. Outside their spheres they are also found about the
    centre and the ``named`` bodies.
    """
    count = int(np.argmin(np.append(np.isfinite(orbit).all(axis=0), False)))
    if count < 2:
        return Events(np.zeros(0), np.zeros(0, dtype=str), np.zeros(0, dtype=str), np.zeros(0))
    seconds, named = seconds[:count], {around.center, *named}
    passages = _passages(around, seconds, orbit[:, :count], named)

    def ruling(times: Floats) -> Integers:
        inside = [passage.distance(times) < passage.sphere for passage in passages]
        return (np.arange(len(passages))[:, None] * inside).max(axis=0)

    starts, ends = np.reshape(around.burns, (-1, 2)).T
    burns = {"burn": starts[starts <= seconds[-1]], "burn-end": ends[(starts < ends) & (ends <= seconds[-1])]}
    rulers, parts = {kind: ruling(times) for kind, times in burns.items()}, []
    for index, passage in enumerate(passages):
        found = [(kind, times[rulers[kind] == index]) for kind, times in burns.items()]
        for kind, times in () if burns_only else passage.apsides():
            ruler = ruling(times)
            found.append((kind, times[(ruler == index) | ((ruler < index) & (passage.body in named))]))
        if index and not burns_only:
            found += [*passage.sphere_crossings(), *passage.eclipses(passages[0].orbit)]
        when, kinds = np.concatenate([times for _, times in found]), [kind for kind, _ in found]
        labels = np.repeat(kinds, [len(times) for _, times in found]), np.full(len(when), passage.body)
        parts.append((when, *labels, passage.distance(when)))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    return Events._make(column[np.argsort(columns[0], kind="stable")] for column in columns)
