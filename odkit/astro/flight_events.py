"""Finds the events of a flight in its sampled orbit: apsides, spheres of influence, eclipses and burns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, Body
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import cubic, cubic_terms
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
_NODE_RADIANS = 0.03  # of a minor body's orbit, over which it holds Io to a metre
_NODE_TRAVEL = 1e9  # the farthest that a spacecraft goes in that time
_CIRCULAR = 1e-8  # a radial share of the velocity that may be the integrator's error
_PARTS = 16  # of a step in which a shadow's edge may be crossed
_LEAST_DISC = 0.1  # a body that looks smaller than this beside the Sun hides under 1% of it
_HALVINGS = 30  # of a step, in the search for a root


class Events(NamedTuple):
    """The events of a flight, in order of time."""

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
    sizes: dict[str, Body]  # of each body that has a state
    parents: dict[str, str]  # the body that each circles
    shifts: dict[str, Floats]  # (3, samples): the centre's offset less a body's, where a flight has estimates of them

    def state(self, body: str, seconds: Floats) -> Floats:
        if body == self.center:
            return np.zeros((6, len(seconds)))
        return cubic(self.seconds, self.states[body], seconds)

    def sphere(self, body: str) -> float:
        """Laplace's sphere of influence."""
        if body == "sun":
            return np.inf
        parent = self.parents[body]
        distance = np.linalg.norm((self.states[body] - self.states[parent])[:3], axis=0).mean()
        return float(distance * (self.sizes[body].gm / self.sizes[parent].gm) ** 0.4)


def _node_s(bodies: Sequence[str], epoch: Epoch, ephemeris: Ephemeris) -> float:
    """Choose a time between nodes that follows the quickest of the bodies."""
    node_s = _NODE_S
    for body in set(bodies) - set(BODIES):
        orbit = ephemeris.relative_state(body, ephemeris.parent(body), epoch)
        node_s = min(node_s, float(_NODE_RADIANS * np.linalg.norm(orbit[:3]) / np.linalg.norm(orbit[3:])))
    return node_s


def neighbours(
    bodies: Sequence[str], burns: Sequence[tuple[float, float]], epoch: Epoch, seconds: Floats, ephemeris: Ephemeris
) -> Neighbours:
    """Tabulate the bodies for a flight that is sampled at ``seconds``. The first of ``bodies`` is the centre."""
    _, first_in_each_span = np.unique(seconds // _node_s(bodies, epoch, ephemeris), return_index=True)
    nodes = np.append(seconds[first_in_each_span], seconds[-1] + 1.0)
    parents = {body: ephemeris.parent(body) for body in bodies}
    states = {body: ephemeris.state(body, epoch, nodes) for body in {*bodies, *parents.values(), "sun"}}
    sizes = {body: ephemeris.body(body) for body in states}
    about_center = {body: state - states[bodies[0]] for body, state in states.items()}
    return Neighbours(bodies[0], tuple(bodies), nodes, about_center, burns, sizes, parents, {})


class _Cubic:
    """Hermite's cubics over some steps of a sampled value, as functions of the share of each step that has passed."""

    def __init__(self, seconds: Floats, value: Floats, rate: Floats, steps: Integers) -> None:
        length = seconds[steps + 1] - seconds[steps]
        first_slope = rate[..., steps] * length
        last_slope = rate[..., steps + 1] * length
        self._terms = cubic_terms(value[..., steps], value[..., steps + 1], first_slope, last_slope)

    def value(self, share: Floats) -> Floats:
        constant, linear, quadratic, third = self._terms
        return constant + share * (linear + share * (quadratic + share * third))

    def slope(self, share: Floats) -> Floats:
        _, linear, quadratic, third = self._terms
        return linear + share * (2 * quadratic + 3 * share * third)


def _sign_changes(seconds: Floats, value: Floats, impulses: Floats) -> tuple[Integers, Flags]:
    """The steps in which ``value`` changes sign, and whether it rises in each.

    An update can put an estimate back before an event that it has just passed. Only the later passage is kept.
    """
    steps = np.flatnonzero((value[:-1] > 0) != (value[1:] > 0))
    rises = value[steps + 1] > 0
    trend = value[steps] - value[np.maximum(steps - 1, 0)]
    updated = (seconds[steps] == seconds[steps + 1]) & ~np.isin(seconds[steps], impulses)
    kept: list[int] = []
    for index, undone in enumerate((updated & ((trend > 0) != rises)).tolist()):
        if undone:
            del kept[-1:]
        else:
            kept.append(index)
    return steps[kept], rises[kept]


def _root(function: Callable[[Floats], Floats], rises: Flags) -> Floats:
    """Find by bisection the share of each step at which a function rises, or falls, through zero."""
    share = np.full(len(rises), 0.5)
    if not len(rises):
        return share
    move = 0.5
    for _ in range(_HALVINGS):
        move /= 2
        is_past = (function(share) > 0) == rises
        share += np.where(is_past, -move, move)
    return share


class _Passage:
    """The flight as one body sees it. The square of the distance is interpolated, which suits circles and lines."""

    def __init__(self, around: Neighbours, body: str, seconds: Floats, orbit: Floats) -> None:
        self.body = body
        self.seconds = seconds
        self.orbit = orbit - around.state(body, seconds)
        if body in around.shifts:
            self.orbit[:3] += around.shifts[body][:, : len(seconds)]
        self.position = self.orbit[:3]
        self.velocity = self.orbit[3:]
        self.square = (self.position**2).sum(axis=0)
        self.square_rate = 2 * (self.position * self.velocity).sum(axis=0)
        self.sphere = around.sphere(body)
        self.radius = around.sizes[body].radius
        self.impulses = np.array([start for start, end in around.burns if start == end])

    def distance(self, seconds: Floats) -> Floats:
        steps = np.clip(np.searchsorted(self.seconds, seconds) - 1, 0, len(self.seconds) - 2)
        share = (seconds - self.seconds[steps]) / np.maximum(np.diff(self.seconds)[steps], 1e-30)
        return np.sqrt(np.abs(self._square_over(steps).value(share)))

    def _square_over(self, steps: Integers) -> _Cubic:
        return _Cubic(self.seconds, self.square, self.square_rate, steps)

    def _times(self, steps: Integers, share: Floats) -> Floats:
        return self.seconds[steps] + share * (self.seconds[steps + 1] - self.seconds[steps])

    def apsides(self) -> Iterator[tuple[Kind, Floats]]:
        """Find where the distance turns, unless the orbit is so round that the turn may be the integrator's error."""
        least_change = 2 * _CIRCULAR * np.sqrt(self.square * (self.velocity**2).sum(axis=0))
        steps, rises = _sign_changes(self.seconds, self.square_rate, self.impulses)
        clear = np.abs(self.square_rate[steps + 1] - self.square_rate[steps]) > least_change[steps]
        steps = steps[clear]
        rises = rises[clear]
        times = self._times(steps, _root(self._square_over(steps).slope, rises))
        yield "periapsis", times[rises]
        yield "apoapsis", times[~rises]

    def sphere_crossings(self) -> Iterator[tuple[Kind, Floats]]:
        steps, rises = _sign_changes(self.seconds, self.square - self.sphere**2, self.impulses)
        square = self._square_over(steps)
        times = self._times(steps, _root(lambda share: square.value(share) - self.sphere**2, rises))
        yield "sphere-entry", times[~rises]
        yield "sphere-exit", times[rises]

    def _clearances(self, from_body: Floats, from_sun: Floats) -> Floats:
        """The angles by which the body's disc misses the Sun's, and fails to cover it."""
        body_distance = np.linalg.norm(from_body, axis=0)
        sun_distance = np.linalg.norm(from_sun, axis=0)
        cosine = (from_body * from_sun).sum(axis=0) / (body_distance * sun_distance)
        apart = np.arccos(np.clip(cosine, -1.0, 1.0))
        body_disc = np.arcsin(np.minimum(self.radius / body_distance, 1.0))
        sun_disc = np.arcsin(np.minimum(BODIES["sun"].radius / sun_distance, 1.0))
        can_hide = (body_distance < sun_distance) & (body_disc > _LEAST_DISC * sun_disc)
        return np.where(can_hide, [apart - body_disc - sun_disc, apart - body_disc + sun_disc], np.pi)

    def _steps_near_shadow(self, clearances: Floats) -> Integers:
        """Give the steps that cross a shadow's edge, or that sweep a greater angle than they miss one by."""
        chord = np.linalg.norm(np.diff(self.position), axis=0)
        swept = chord / np.sqrt(np.minimum(self.square[:-1], self.square[1:]))
        nearest = np.abs(clearances).min(axis=0)
        may_graze = np.minimum(nearest[:-1], nearest[1:]) < swept
        crosses = np.diff(clearances > 0).any(axis=0)
        return np.flatnonzero((may_graze | crosses) & (np.diff(self.seconds) > 0))

    def eclipses(self, sun: "_Passage") -> Iterator[tuple[Kind, Floats]]:
        """Find the edges of the penumbra and the umbra, along lines between finer samples of the steps near them."""
        coarse = self._clearances(self.position, sun.position)
        steps = np.repeat(self._steps_near_shadow(coarse), _PARTS - 1)
        share = np.resize(np.arange(1, _PARTS) / _PARTS, len(steps))
        from_body = _Cubic(self.seconds, self.position, self.velocity, steps).value(share)
        from_sun = _Cubic(self.seconds, sun.position, sun.velocity, steps).value(share)
        seconds = np.insert(self.seconds, steps + 1, self._times(steps, share))
        fine = np.insert(coarse, steps + 1, self._clearances(from_body, from_sun), axis=1)
        kinds: tuple[tuple[Kind, Kind], ...] = (("eclipse-entry", "eclipse-exit"), ("umbra-entry", "umbra-exit"))
        for value, (entry, leave) in zip(fine, kinds, strict=True):
            at, rises = _sign_changes(seconds, value, self.impulses)
            times = seconds[at] + (seconds[at + 1] - seconds[at]) * value[at] / (value[at] - value[at + 1])
            yield entry, times[~rises]
            yield leave, times[rises]

    def events(self, found: Sequence[tuple[str, Floats]]) -> Events:
        """Label the times of each kind with this body and the distance from it. They are not yet in order."""
        seconds = np.concatenate([times for _, times in found])
        kinds = np.repeat([kind for kind, _ in found], [len(times) for _, times in found])
        return Events(seconds, kinds, np.full(len(seconds), self.body), self.distance(seconds))


def _passages(around: Neighbours, seconds: Floats, orbit: Floats, named: set[str]) -> list[_Passage]:
    """Give the passages of the bodies that the flight comes near, from the widest sphere of influence inward."""
    at_nodes = orbit[:3, np.minimum(np.searchsorted(seconds, around.seconds), len(seconds) - 1)]

    def comes_near(body: str) -> bool:
        least_distance = np.linalg.norm(at_nodes - around.states[body][:3], axis=0).min()
        return bool(least_distance < 2 * around.sphere(body) + _NODE_TRAVEL)

    near = [body for body in dict.fromkeys(("sun", *around.bodies)) if body in named or comes_near(body)]
    return [_Passage(around, body, seconds, orbit) for body in sorted(near, key=around.sphere, reverse=True)]


def find_events(
    around: Neighbours, seconds: Floats, orbit: Floats, named: Iterable[str] = (), burns_only: bool = False
) -> Events:
    """Find the events of ``orbit`` (6, samples), up to the first sample that is not finite. A jump has two samples.

    Apsides are about the body in whose sphere the flight is. Outside their spheres they are also found about the
    centre and the ``named`` bodies.
    """
    count = int(np.argmin(np.append(np.isfinite(orbit).all(axis=0), False)))
    if count < 2:
        return Events(np.zeros(0), np.zeros(0, dtype=str), np.zeros(0, dtype=str), np.zeros(0))
    seconds = seconds[:count]
    named = {around.center, *named}
    passages = _passages(around, seconds, orbit[:, :count], named)
    sun = passages[0]

    def ruling(times: Floats) -> Integers:
        """Give the passage with the narrowest sphere that holds the flight at each time."""
        rulers = np.zeros(len(times), dtype=np.int64)
        for index, passage in enumerate(passages):
            rulers[passage.distance(times) < passage.sphere] = index
        return rulers

    starts, ends = np.reshape(around.burns, (-1, 2)).T
    burns = {"burn": starts[starts <= seconds[-1]], "burn-end": ends[(starts < ends) & (ends <= seconds[-1])]}
    burn_rulers = {kind: ruling(times) for kind, times in burns.items()}
    parts = []
    for index, passage in enumerate(passages):
        found = [(kind, times[burn_rulers[kind] == index]) for kind, times in burns.items()]
        if not burns_only:
            for kind, times in passage.apsides():
                rulers = ruling(times)
                counts = rulers <= index if passage.body in named else rulers == index
                found.append((kind, times[counts]))
            if passage is not sun:
                found += [*passage.sphere_crossings(), *passage.eclipses(sun)]
        parts.append(passage.events(found))
    events = Events._make(np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(events.seconds, kind="stable")
    return Events._make(column[order] for column in events)
