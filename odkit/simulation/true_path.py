"""The path of one simulated truth, in rows that any reader of orbit files can interpolate.

The truth takes its process noise at the end of each leg. Its rows hold it there, and join those states smoothly.
"""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.steps import Command, Motion, Output, Propagate, Upset
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import finite_burns
from odkit.platforms.spacecraft import Spacecraft
from odkit.simulation.truth import Truth

_CLOSEST_S = 1.0  # between rows. Nearer ones would turn the rounding of their positions into errors of velocity
_UNEVEN = 3.9  # the ratio of two steps side by side at which a segment ends. A reader takes 5 for a gap in the rows


_FlownLeg = tuple[Propagate, Floats, Floats]  # with the states that leave and arrive


class PathRows(NamedTuple):
    """Orbits (6, rows) in order of time. Rows of one segment may be interpolated together."""

    seconds: Floats
    orbits: Floats
    segments: Integers


class Nodes(NamedTuple):
    """The truth's whole state (states, legs) at both ends of each leg."""

    starts: Floats
    ends: Floats
    leaving: Floats
    arriving: Floats

    @classmethod
    def of(cls, legs: list[_FlownLeg]) -> "Nodes":
        steps, leaving, arriving = zip(*legs, strict=True)
        starts = np.array([step.start for step in steps])
        ends = np.array([step.end for step in steps])
        return cls(starts, ends, np.transpose(leaving), np.transpose(arriving))

    def places(self, seconds: Floats) -> tuple[Integers, Floats]:
        """The leg in which each time lies, and how far through it."""
        legs = np.searchsorted(self.ends, seconds).clip(max=len(self.ends) - 1)
        return legs, (seconds - self.starts[legs]) / (self.ends - self.starts)[legs]

    def joined(
        self, seconds: Floats, at_starts: Floats, at_ends: Floats, value: slice | int, rate: slice | int
    ) -> tuple[Floats, Floats]:
        """Hermite's cubic and its rate at some times, through these rows of what holds at both ends of each leg."""
        legs, share = self.places(seconds)
        length = (self.ends - self.starts)[legs]
        first = at_starts[value, legs]
        first_slope = length * at_starts[rate, legs]
        change = at_ends[value, legs] - first
        cube_term = first_slope + length * at_ends[rate, legs] - 2 * change
        square_term = change - first_slope - cube_term
        values = first + share * (first_slope + share * (square_term + share * cube_term))
        return values, (first_slope + share * (2 * square_term + 3 * share * cube_term)) / length


class TruePath:
    """A visitor that comes after a flight of one trial with its outputs, and keeps what its truth did."""

    def __init__(self, mission: Mission, truth: Truth) -> None:
        self._mission = mission
        self._truth = truth
        self._state = truth.state[:, 0].copy()
        self._legs = list[_FlownLeg]()
        self._output: Output | None = None
        self._legs_before_output = 0
        self._bridged = list[tuple[slice, Floats]]()

    def output(self, step: Output) -> None:
        """Each output step ends the stretch of the one before, and the last stands at the flight's end."""
        legs = self._legs[self._legs_before_output :]
        if self._output and len(legs) > 1:
            self._bridge(self._output, Nodes.of(legs))
        self._output = step
        self._legs_before_output = len(self._legs)

    def predict(self, step: Motion) -> None:
        before = self._state
        self._note_state()
        if isinstance(step, Propagate):
            self._legs.append((step, before, self._state))

    def command(self, step: Command) -> None:
        self._note_state()

    def upset(self, step: Upset) -> None:
        self._note_state()

    def _note_state(self) -> None:
        self._state = self._truth.state[:, 0].copy()

    def _bridge(self, output: Output, nodes: Nodes) -> None:
        """Find the orbits at the samples of an output step that has looked through several legs.

        Such a step draws noise of its own, so its samples miss the later nodes. Here it is flown without noise,
        and the truth's departures from that at the nodes are joined by Hermite's cubics.
        """
        samples = output.seconds
        seconds = np.union1d(samples, nodes.ends)
        noiseless = self._truth.system.forecast(output._replace(seconds=seconds), nodes.leaving[:, :1]).state[..., 0].T
        at_ends = nodes.arriving - noiseless[:, np.searchsorted(seconds, nodes.ends)]
        at_starts = np.hstack([np.zeros((len(at_ends), 1)), at_ends[:, :-1]])
        states = noiseless[:, np.searchsorted(seconds, samples)]
        for craft in self._truth.system.spacecraft:
            rows = craft.rows
            position, velocity = nodes.joined(samples, at_starts, at_ends, rows.position, rows.velocity)
            states[rows.position] += position
            states[rows.velocity] += velocity
        self._bridged.append((output.rows, states))

    @functools.cached_property
    def nodes(self) -> Nodes:
        """Read this only once the flight is over."""
        return Nodes.of(self._legs)

    def rows(self, at_samples: Floats, number: int = 0) -> PathRows:
        """One spacecraft's whole path, given the true states (states, samples) that the flight's output steps gave."""
        craft = self._truth.system.spacecraft[number]
        orbit = craft.rows.orbit
        samples = self._mission.samples.seconds
        orbits = at_samples[orbit].copy()
        if not self._legs:
            return PathRows(samples[-1:], orbits[:, -1:], np.zeros(1, dtype=np.int64))
        for places, bridged in self._bridged:
            orbits[:, places] = bridged[orbit]
        nodes = self.nodes
        arriving = nodes.arriving[orbit]
        leaving = nodes.leaving[orbit]

        # A node's own state holds over a sample at its time, and the one that arrives holds until a corner.
        seconds, first_places = np.unique(np.concatenate([nodes.ends, samples]), return_index=True)
        orbits = np.hstack([arriving, orbits])[:, first_places]
        corners = _corners(craft, nodes.starts, (leaving[:, 1:] != arriving[:, :-1]).any(axis=0))
        is_wanted = np.isin(seconds, samples)
        is_measured = np.isin(seconds, self._mission.row_seconds)

        times = []
        states = []
        edges = [*nodes.starts[corners], nodes.ends[-1]]
        for leg, start, end in zip(np.flatnonzero(corners), edges, edges[1:], strict=False):
            part = slice(np.searchsorted(seconds, start), np.searchsorted(seconds, end, side="right"))
            own = orbits[:, part].copy()
            own[:, 0] = leaving[:, leg]
            for rows in _even_runs(seconds[part], is_wanted[part], is_measured[part]):
                times.append(seconds[part][rows])
                states.append(own[:, rows])
        segments = np.repeat(np.arange(len(times)), [len(run) for run in times])
        return PathRows(np.concatenate(times), np.hstack(states), segments)


def _corners(craft: Spacecraft, starts: Floats, jumps: Flags) -> Flags:
    """Which legs start a smooth part of a path: the first, and those at an impulse or a change of thrust."""
    burns = finite_burns(craft.propagator.model)
    changes = [time for burn in burns for arc in burn.arcs for time in (arc.start, arc.end)]
    return np.append(True, jumps) | np.isin(starts, changes)


def _even_runs(seconds: Floats, is_wanted: Flags, is_measured: Flags) -> list[Integers]:
    """Choose among the times of one smooth part, and cut them into runs of like steps, which share their ends."""
    last = len(seconds) - 1
    is_kept = is_wanted & (seconds < seconds[-1] - _CLOSEST_S)
    is_kept[[0, last]] = True
    kept = np.flatnonzero(is_kept)

    # A point of the grid that falls just beside a measurement is not needed.
    steps = np.diff(seconds[kept])
    is_lopsided = np.maximum(steps[:-1], steps[1:]) > _UNEVEN * np.minimum(steps[:-1], steps[1:])
    nearest = np.where(steps[:-1] < steps[1:], kept[:-2], kept[2:])
    is_kept[kept[1:-1][is_lopsided & ~is_measured[kept[1:-1]] & is_measured[nearest]]] = False

    spaced = [0]
    for place in np.flatnonzero(is_kept)[1:].tolist():
        if place == last or seconds[place] - seconds[spaced[-1]] >= _CLOSEST_S:
            spaced.append(place)
    steps = np.diff(seconds[spaced])
    is_uneven = np.maximum(steps[:-1], steps[1:]) > _UNEVEN * np.minimum(steps[:-1], steps[1:])
    cuts = [0, *(np.flatnonzero(is_uneven) + 1).tolist(), len(spaced) - 1]
    return [np.array(spaced[first : end + 1]) for first, end in pairwise(cuts)]
