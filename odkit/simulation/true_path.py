"""The path of one simulated truth, in rows that any reader of orbit files can interpolate.

The truth takes its process noise at the end of each leg. Its rows hold it there, and join those states smoothly.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.steps import Command, Motion, Output, Propagate, Upset
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import finite_burns
from odkit.simulation.truth import Truth

_CLOSEST_S = 1.0  # between rows. Nearer ones would turn the rounding of their positions into errors of velocity
_UNEVEN = 3.9  # the ratio of two steps side by side at which a segment ends. A reader takes 5 for a gap in the rows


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


class TruePath:
    """A visitor that comes after a flight of one trial with its outputs, and keeps what its truth did."""

    def __init__(self, mission: Mission, truth: Truth) -> None:
        self._mission = mission
        self._truth = truth
        self._orbit = mission.orbit_rows.orbit
        self._state = truth.state[:, 0].copy()
        self._legs = list[tuple[Propagate, Floats, Floats]]()
        self._long_output: Output | None = None
        self._bridged = list[tuple[Integers, Floats]]()

    def output(self, step: Output) -> None:
        self._long_output = step if math.isnan(step.end) else None

    def predict(self, step: Motion) -> None:
        before = self._state
        self._note_state()
        if isinstance(step, Propagate):
            self._legs.append((step, before, self._state))
            if self._long_output:
                self._bridge(self._long_output, step, before)

    def command(self, step: Command) -> None:
        self._note_state()

    def upset(self, step: Upset) -> None:
        self._note_state()

    def _note_state(self) -> None:
        self._state = self._truth.state[:, 0].copy()

    def _bridge(self, output: Output, leg: Propagate, before: Floats) -> None:
        """Find the orbit at the samples within a leg, where one output step has looked through several legs.

        Such a step draws noise of its own, so its samples miss the later nodes. Here the leg is flown without noise,
        and Hermite's cubic shares out the noise that it took, as the mean of a white acceleration would.
        """
        inside = np.flatnonzero((output.seconds > leg.start) & (output.seconds < leg.end))
        if not len(inside):
            return
        seconds = np.append(output.seconds[inside], leg.end)
        step = Output(leg.start, seconds, leg.node - 1, slice(0), leg.end)
        noiseless = self._truth.system.forecast(step, before[:, None]).state[:, self._orbit, 0].T
        position_noise, velocity_noise = np.split(self._state[self._orbit, None] - noiseless[:, -1:], 2)
        length = leg.end - leg.start
        share = (seconds - leg.start) / length
        square_term = 3 * position_noise - length * velocity_noise
        cube_term = length * velocity_noise - 2 * position_noise
        position = square_term * share**2 + cube_term * share**3
        velocity = (2 * square_term * share + 3 * cube_term * share**2) / length
        self._bridged.append((output.rows.start + inside, (noiseless + np.vstack([position, velocity]))[:, :-1]))

    def nodes(self) -> Nodes:
        legs, leaving, arriving = zip(*self._legs, strict=True)
        starts = np.array([leg.start for leg in legs])
        ends = np.array([leg.end for leg in legs])
        return Nodes(starts, ends, np.transpose(leaving), np.transpose(arriving))

    def rows(self, at_samples: Floats) -> PathRows:
        """The whole path, given the true states (states, samples) that the flight's output steps gave."""
        samples = self._mission.samples.seconds
        orbits = at_samples[self._orbit].copy()
        if not self._legs:
            return PathRows(samples[-1:], orbits[:, -1:], np.zeros(1, dtype=np.int64))
        for places, bridged in self._bridged:
            orbits[:, places] = bridged
        nodes = self.nodes()
        arriving = nodes.arriving[self._orbit]
        leaving = nodes.leaving[self._orbit]

        # A node's own state holds over a sample at its time, and the one that arrives holds until a corner.
        seconds, first_places = np.unique(np.concatenate([nodes.ends, samples]), return_index=True)
        orbits = np.hstack([arriving, orbits])[:, first_places]
        corners = self._corners(nodes.starts, (leaving[:, 1:] != arriving[:, :-1]).any(axis=0))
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

    def _corners(self, starts: Floats, jumps: Flags) -> Flags:
        """Which legs start a smooth part of the path: the first, and those at an impulse or a change of thrust."""
        burns = finite_burns(self._truth.system.craft.propagator.model)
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
