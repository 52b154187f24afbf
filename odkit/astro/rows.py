"""One run of an orbit's rows: where it can be interpolated, how well, and where it jumps."""

import functools
import math
from typing import NamedTuple

import numpy as np

from odkit.astro.breaks import Break, measure_break
from odkit.astro.constants import BODIES, DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import evaluate, fit_steps
from odkit.astro.time import Epoch
from odkit.compiled import Flags, Floats, Integers
from odkit.errors import InputError

# A step is a gap if it is longer than both of these: a time, and a multiple of the steps around it.
BRIDGED_HOLE_S = 300.0
GAP_RATIO = 5.0
# So is a step in which the spacecraft may turn further than this about a body: 700 s of a low orbit.
LONGEST_ARC_RAD = 0.8
SAME_INSTANT_S = 1e-6
ROUGH_M = 30.0  # a likely error above this is looked into

_SHORTEST_ENCOUNTER_S = 60.0  # 0.8 rad at 23 km/s, skimming the Moon
_HALF_DAY_M = 4e9  # no two bodies part by more in half a day
_ALONE_RADII = 15.0  # this near to its centre, a spacecraft is near nothing else
# What is this low and this slow, beside a circular orbit, stands on the ground. It turns only with the body.
_GROUND_RADII = 1.01
_GROUND_SPEED = 0.1
_SOUND_VELOCITY_M_S = 0.01
_WIDEST_JUMP = 3  # steps; no fit finds room between two breaks that are nearer
_KEPT_STEPS = 256
# A burn that takes a part of the step, or a row's error in time, leaves a miss that is no jump: up to this share of
# the distance that its change of velocity covers in the step.
_BURNS_MISS = 0.1
_NEIGHBOURS = 6  # steps on each side of a break
_SIGNIFICANT = 4.0  # sigmas; more would hide small burns in a lumpy field, and fewer would invent them
_HOLE_NEIGHBOURS = 8  # steps on each side, against which a long step is judged
_ROUGH_NEIGHBOURS = 4  # likewise for a rough step
_ROUGH_RATIO = 20  # of a step's error to the median around it; more would hide jumps, and less would try smooth steps
_MOST_SAMPLED = 500  # steps whose velocities are checked


class _KeptFits(NamedTuple):
    """The fits of ``_KEPT_STEPS`` steps, from the step ``first``."""

    first: int
    coefficients: Floats
    errors: Floats


class _Approach(NamedTuple):
    """Where the smooth paths on the two sides of a break come nearest, between the times ``first`` and ``last``."""

    first: float
    last: float
    seconds: float
    miss_m: float
    speed_m_s: float


class Segment(NamedTuple):
    """Rows that may be interpolated together. Those outside ``start`` to ``stop`` only support the fit."""

    seconds: Floats
    states: Floats
    start: float = -math.inf
    stop: float = math.inf


class Jump(NamedTuple):
    """A break of the path at about ``seconds``, and certainly between ``first`` and ``last``."""

    seconds: float
    first: float
    last: float
    position_m: float
    velocity_m_s: float


class Kick(NamedTuple):
    """The change of velocity in a step, beyond the trend of the steps around. Up to ``doubt_m_s`` may be scatter."""

    first: float
    last: float
    velocity_m_s: float
    doubt_m_s: float

    def is_like(self, size_m_s: float) -> bool:
        """Tell whether it stands out of the scatter, and is from half to twice a size."""
        return max(self.doubt_m_s, size_m_s / 2) < self.velocity_m_s < 2 * size_m_s


class Piece:
    """A part of an orbit that gives a state from ``start`` to ``stop``, in seconds from the orbit's epoch."""

    start: float
    stop: float

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        """States (6, times), and the likely error of each position."""
        raise NotImplementedError

    def covers(self, times: Floats) -> Flags:
        return (times >= self.start - SAME_INSTANT_S) & (times <= self.stop + SAME_INSTANT_S)

    def holes(self) -> Floats:
        """The start and the stop (2, holes) of what it does not cover between its ends."""
        return np.zeros((2, 0))

    def jumps(self, start: float, stop: float) -> list[Jump]:
        return []

    def kick(self, time: float, burns: Floats) -> Kick | None:
        """Measure the step of rows that holds a time. ``burns`` are rows of (start, end), which set no trend."""
        return None

    def too_near(self, time: float) -> str | None:
        """The body for whose nearness its rows are too far apart at that time, if there is one."""
        return None

    def sampled_errors(self) -> Floats:
        """The likely errors of some steps, where wrong velocities could be their cause, and otherwise zero."""
        return np.zeros(0)


class Rows(Piece):
    """A segment whose times strictly increase. Steps are fitted only when asked for, so a long file costs little."""

    def __init__(self, segment: Segment, center: str, epoch: Epoch, ephemeris: Ephemeris | None = None) -> None:
        self.seconds = segment.seconds
        self.states = segment.states
        self.center = center
        self.epoch = epoch
        self.start = max(segment.start, float(self.seconds[0]))
        self.stop = min(segment.stop, float(self.seconds[-1]))
        self._body_name = "sun" if center == "barycenter" else center  # whose gravity rules
        self._ephemeris = ephemeris if ephemeris and self._body_name not in BODIES else Ephemeris()
        self._body = self._ephemeris.body(self._body_name)
        self._too_long: dict[str, Integers] = {}  # the steps that are too long for each body; set by ``_is_gap``
        self._kept: _KeptFits | None = None

    @functools.cached_property
    def _is_gap(self) -> Flags:
        """Whether each step cannot be interpolated: it is a hole, or turns too far about the centre or another body."""
        lengths = np.diff(self.seconds)
        radius = np.maximum(_length(self.states[:3]), self._body.radius)
        circular_rate = np.sqrt(self._body.gm / radius**3)
        own_rate = _length(self.states[3:]) / radius
        is_on_ground = (radius < _GROUND_RADII * self._body.radius) & (own_rate < _GROUND_SPEED * circular_rate)
        turn_rate = np.where(is_on_ground, own_rate, np.maximum(own_rate, circular_rate))
        turns_too_far = lengths * np.maximum(turn_rate[:-1], turn_rate[1:]) > LONGEST_ARC_RAD
        is_hole = _is_hole(lengths)
        self._too_long[self._body_name] = np.flatnonzero(turns_too_far & ~is_hole)
        is_gap = turns_too_far | is_hole

        away = np.maximum(radius[:-1], radius[1:]) > _ALONE_RADII * self._body.radius
        suspects = np.flatnonzero(away & ~is_gap & (lengths > _SHORTEST_ENCOUNTER_S))
        if not suspects.size:
            return is_gap
        for name in BODIES:
            if name == self._body_name:
                continue
            try:
                self._too_long[name] = self._encounters(name, suspects)
            except InputError:  # dates that DE440 does not hold
                break
            is_gap[self._too_long[name]] = True
        return is_gap

    @functools.cached_property
    def _gaps(self) -> Integers:
        return np.flatnonzero(self._is_gap)

    def _encounters(self, name: str, steps: Integers) -> Integers:
        """Those of ``steps`` in which a body other than the centre bends the path more than a polynomial can follow."""
        body = BODIES[name]
        ephemeris = self._ephemeris
        lengths = self.seconds[steps + 1] - self.seconds[steps]
        # The body's state on the nearest whole day rules out most steps cheaply.
        days, day = np.unique(np.round(self.seconds[steps] / DAY), return_inverse=True)
        roughly = self.states[:, steps] - ephemeris.relative_state(name, self.center, self.epoch, days * DAY)[:, day]
        near = _length(roughly[:3]) < _HALF_DAY_M + 3 * lengths * (_length(roughly[3:]) + 5e3)
        steps = steps[near]
        lengths = lengths[near]
        first, last = (
            self.states[:, rows] - ephemeris.relative_state(name, self.center, self.epoch, self.seconds[rows])
            for rows in (steps, steps + 1)
        )
        chord = last[:3] - first[:3]
        share = np.clip(-(first[:3] * chord).sum(axis=0) / np.maximum(_length(chord) ** 2, 1.0), 0, 1)
        distance = np.maximum(_length(first[:3] + share * chord), body.radius)
        speed = np.maximum(np.maximum(_length(first[3:]), _length(last[3:])), np.sqrt(body.gm / distance))
        arc = lengths * speed / distance
        # The first term that degree 7 leaves out of a straight pass, or at most what the pass does as an impulse.
        missed = body.gm * (lengths / distance) ** 2 * np.minimum(0.012 * arc**6, 0.25 / arc)
        return steps[(arc > LONGEST_ARC_RAD) & (missed > np.minimum(1e-3 * distance, 1e5))]

    def _bounds(self, steps: Integers) -> tuple[Integers, Integers]:
        """The rows between the gaps on either side. A gap gets its own two, and its cubic serves at those alone."""
        edges = np.concatenate([[-1], self._gaps, [self._is_gap.size]])
        after = np.searchsorted(edges, steps)
        is_gap = self._is_gap[steps]
        first = np.where(is_gap, steps, edges[after - 1] + 1)
        last = np.where(is_gap, steps + 1, edges[after])
        return first, last

    def _fit(self, steps: Integers) -> tuple[Floats, Floats]:
        return fit_steps(self.seconds, self.states, steps, *self._bounds(steps))

    def _errors(self, steps: Integers) -> Floats:
        _, errors = self._fit(steps)
        return errors

    def _fits(self, steps: Integers) -> tuple[Floats, Floats, Integers]:
        """Fits, their errors, and each step's place among them. A flight asks for one time after another."""
        first = int(steps.min()) // _KEPT_STEPS * _KEPT_STEPS
        if steps.max() >= first + _KEPT_STEPS:
            distinct, places = np.unique(steps, return_inverse=True)
            return *self._fit(distinct), places
        kept = self._kept
        if kept is None or kept.first != first:
            block = np.arange(first, min(first + _KEPT_STEPS, self._is_gap.size))
            kept = _KeptFits(first, *self._fit(block))
            self._kept = kept
        return kept.coefficients, kept.errors, steps - first

    def _steps(self, times: Floats) -> Integers:
        return np.searchsorted(self.seconds[1:-1], times, side="right")

    def covers(self, times: Floats) -> Flags:
        inside = super().covers(times)
        if self._gaps.size:
            steps = self._steps(times)
            from_row = np.minimum(times - self.seconds[steps], self.seconds[steps + 1] - times)
            inside &= ~self._is_gap[steps] | (from_row <= SAME_INSTANT_S)
        return inside

    def too_near(self, time: float) -> str | None:
        if not (self.start < time < self.stop and self._gaps.size):
            return None
        step = self._steps(np.array([time]))[0]
        return next((name for name, steps in self._too_long.items() if step in steps), None)

    def holes(self) -> Floats:
        return np.array([self.seconds[self._gaps], self.seconds[self._gaps + 1]])

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        if self.seconds.size == 1 or not times.size:
            return np.repeat(self.states[:, :1], times.size, axis=1), np.zeros(times.size)
        steps = self._steps(times)
        coefficients, errors, places = self._fits(steps)
        length = self.seconds[steps + 1] - self.seconds[steps]
        share = (times - self.seconds[steps]) / length
        states = evaluate(coefficients, places, share)
        states[3:] /= length
        share_of_error = np.minimum(8 * np.abs(share * (1 - share)), 1.0)  # none at a row, and all in mid-step
        return states, np.where(self._is_gap[steps], 0.0, errors[places] * share_of_error)

    def sampled_errors(self) -> Floats:
        steps = np.flatnonzero(~self._is_gap & (self.seconds[1:] > self.start) & (self.seconds[:-1] < self.stop))
        steps = steps[:: steps.size // _MOST_SAMPLED + 1]
        errors = self._errors(steps)
        lengths = self.seconds[steps + 1] - self.seconds[steps]
        return np.where(errors > _SOUND_VELOCITY_M_S * lengths, errors, 0.0)

    def jumps(self, start: float, stop: float) -> list[Jump]:
        """The rough steps at which the smooth paths on the two sides do not meet, or meet at an angle."""
        if self.seconds.size < 4:
            return []
        first, last = self._steps(np.array([max(start, self.start), min(stop, self.stop)]))
        steps = np.arange(max(first - _ROUGH_NEIGHBOURS, 0), min(last + _ROUGH_NEIGHBOURS + 1, self._is_gap.size))
        parts = np.array_split(steps, steps.size // 100_000 + 1)
        errors = np.concatenate([self._errors(part) for part in parts])
        errors[self._is_gap[steps]] = 0.0
        rough = np.flatnonzero((errors > ROUGH_M / 10) & (steps >= first) & (steps <= last))
        padded = np.pad(errors, _ROUGH_NEIGHBOURS, mode="reflect")
        usual = np.median(padded[rough[:, None] + np.arange(2 * _ROUGH_NEIGHBOURS + 1)], axis=1)
        rough = rough[errors[rough] > _ROUGH_RATIO * usual]
        if not rough.size:
            return []
        runs = np.split(rough, np.flatnonzero(np.diff(rough) > _WIDEST_JUMP) + 1)
        found = (self._jump(int(steps[run[0]]), int(steps[run[-1]]), errors[run].max()) for run in runs)
        return [jump for jump in found if jump]

    def kick(self, time: float, burns: Floats) -> Kick | None:
        """Measure the change of velocity in the step that holds a time, against the steps around that have no burn."""
        step = int(self._steps(np.array([time]))[0])
        if self.seconds.size < 2 or self._is_gap[step]:
            return None
        (first,), (last,) = self._bounds(np.array([step]))
        steps = np.arange(max(step - _NEIGHBOURS - 1, first), min(step + _NEIGHBOURS + 2, last))
        starts_before_end = self.seconds[steps, None] <= burns[:, 1] + SAME_INSTANT_S
        ends_after_start = self.seconds[steps + 1, None] >= burns[:, 0] - SAME_INSTANT_S
        inside = steps == step
        smooth = ~inside & ~(starts_before_end & ends_after_start).any(axis=1)
        measured = self._break_over(steps, inside, smooth)
        start, stop = self.seconds[step : step + 2].tolist()
        if measured is None:
            return Kick(start, stop, 0.0, math.inf)
        return Kick(start, stop, math.hypot(*measured.velocity), _SIGNIFICANT * measured.velocity_sigma)

    def _break_over(self, steps: Integers, inside: Flags, smooth: Flags) -> Break | None:
        rows = slice(steps[0], steps[-1] + 2)
        return measure_break(self.seconds[rows], self.states[:, rows], self._body.gm, inside, smooth)

    def _jump(self, begins: int, ends: int, error: float) -> Jump | None:
        """Measure the jump across a run of rough steps, whose largest likely error is ``error``."""
        (first,), (last,) = self._bounds(np.array([begins]))
        smooth_sides = self._smooth_sides(begins, ends, first, last, error)
        if smooth_sides is None:
            return None
        sides, fits = smooth_sides
        approach = self._approach(sides, fits)
        speed = approach.speed_m_s
        travel = speed * (approach.last - approach.first)
        if approach.miss_m + travel > 300 * error:  # the sides were carried so far that their own rounding parted them
            return None
        measured = self._measured(sides, first, last, error)
        if measured is not None:
            own_speed = math.hypot(*measured.velocity)
            scatter = _SIGNIFICANT * measured.velocity_sigma
            if speed > 2 * own_speed + scatter:  # the rows' own velocities belie the fits
                return _jump_of(measured, approach.first, approach.last)
            if own_speed < scatter and approach.miss_m > _BURNS_MISS * travel:  # the jump of position bent them
                speed = 0.0
        return _named_jump(approach.first, approach.last, approach.seconds, approach.miss_m, speed)

    def _smooth_sides(
        self, begins: int, ends: int, first: int, last: int, error: float
    ) -> tuple[Integers, Floats] | None:
        """Find the nearest smooth step before a run and after it, and fit each from the rows on its own side."""
        before = begins - 1
        after = ends + 1
        for _ in range(_WIDEST_JUMP + 1):
            if before < first or after >= last:
                return None
            sides = np.array([before, after])
            first_rows = np.array([first, after])
            last_rows = np.array([before + 1, last])
            fits, errors = fit_steps(self.seconds, self.states, sides, first_rows, last_rows)
            is_rough_before, is_rough_after = errors > error / 10
            if not (is_rough_before or is_rough_after):
                return sides, fits
            if is_rough_before:
                before -= 1
            if is_rough_after:
                after += 1
        return None

    def _approach(self, sides: Integers, fits: Floats) -> _Approach:
        """Carry the fits of two steps across those between them, and find where they come nearest."""
        before, after = sides
        times = np.linspace(self.seconds[before + 1], self.seconds[after], 201)
        paths = []
        for place, side in enumerate(sides):
            length = self.seconds[side + 1] - self.seconds[side]
            path = evaluate(fits, np.full(times.size, place), (times - self.seconds[side]) / length)
            path[3:] /= length
            paths.append(path)
        apart = paths[1] - paths[0]
        nearest = int(_length(apart[:3]).argmin())
        position, velocity = apart[:3, nearest], apart[3:, nearest]
        wait = -position @ velocity / (velocity @ velocity + 1e-30)  # from that sample, along a straight line
        wait = np.clip(wait, times[0] - times[nearest], times[-1] - times[nearest])
        return _Approach(
            first=float(times[0]),
            last=float(times[-1]),
            seconds=float(times[nearest] + wait),
            miss_m=math.hypot(*position + wait * velocity),
            speed_m_s=math.hypot(*velocity),
        )

    def _measured(self, sides: Integers, first: int, last: int, error: float) -> Break | None:
        """Measure the break over the steps ``sides`` and between them, from the rows ``first`` to ``last``."""
        steps = np.arange(max(sides[0] - _NEIGHBOURS, first), min(sides[1] + _NEIGHBOURS + 1, last))
        inside = (steps >= sides[0]) & (steps <= sides[1])
        smooth = ~inside & (self._errors(steps) <= error / 10)
        measured = self._break_over(steps, inside, smooth)
        if measured is None:
            return None
        last_step_s = self.seconds[sides[1] + 1] - self.seconds[sides[1]]
        return measured._replace(position=measured.position - last_step_s * measured.velocity)


def _is_hole(lengths: Floats) -> Flags:
    """Tell which steps are far longer than those around them."""
    is_hole = np.zeros(lengths.size, dtype=bool)
    if lengths.size > 2:
        long = np.flatnonzero(lengths > BRIDGED_HOLE_S)
        around = np.pad(lengths, _HOLE_NEIGHBOURS)[long[:, None] + np.arange(2 * _HOLE_NEIGHBOURS + 1)]
        # The third longest, so that neither this step nor a second hole nearby sets the standard.
        is_hole[long] = lengths[long] > GAP_RATIO * np.sort(around, axis=1)[:, -3]
    return is_hole


def _jump_of(measured: Break, first: float, last: float) -> Jump:
    """Describe a break that was measured at ``last``. A change of velocity within the scatter is none."""
    speed = math.hypot(*measured.velocity)
    if speed <= _SIGNIFICANT * measured.velocity_sigma:
        return _named_jump(first, last, (first + last) / 2, math.hypot(*measured.position), 0.0)
    since_burn = float(np.clip(measured.position @ measured.velocity / speed**2, 0.0, last - first))
    size = math.hypot(*measured.position - since_burn * measured.velocity)
    return _named_jump(first, last, last - since_burn, size, speed)


def _named_jump(first: float, last: float, nearest: float, size: float, speed: float) -> Jump:
    """Give the jump of two paths that come within ``size`` of each other at the time ``nearest``."""
    if size > _BURNS_MISS * speed * (last - first):
        return Jump((first + last) / 2, first, last, size, speed)
    return Jump(nearest, first, last, 0.0, speed)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
