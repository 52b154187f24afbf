"""A filter that takes measurements one at a time, and goes back a little when a count began before the last of them.

A run knows of each Doppler count in advance, and sums it along the orbit while other measurements update the state. A
navigator learns of it only once it has ended. So the recent measurements are kept, and those that a count overlaps are
flown again with its sum open. The steps are then those of a run.
"""

import bisect
import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.estimation.ekf import Filter, Innovation, Observed
from odkit.estimation.steps import Accumulate, Measure, walk
from odkit.io.stored.navigator_file import FilterSnapshot, Row
from odkit.measurement.model import Nominal, Observation
from odkit.mission.flight_setup import first_step_s
from odkit.operations.open_flight import OpenFlight
from odkit.operations.station_passes import follow_passes
from odkit.recovery.estimator import Estimator

_LIGHT_TIME_MARGIN_S = 2.0  # a user cannot know a signal's time aboard, so its order is excused within so much
_SAME_TAG_S = 1e-6
_KEPT_ESTIMATORS = 16  # a count that overlaps more measurements than this is flown from the earlier snapshot


class _Entry(NamedTuple):
    """A measurement as it was given, and as it stands on the timeline."""

    row: Row
    observation: Observation
    steps: list[Accumulate | Measure]  # its own, with their tables; filled when it is first flown


class _Reached(NamedTuple):
    """Where the filter stood after a measurement. Only the latest few keep their estimator, which never changes."""

    seconds: float
    state: Floats
    estimator: Estimator | None


class Taken(NamedTuple):
    """What became of a new measurement."""

    innovation: Innovation
    findings: tuple[str, ...]  # what fault recovery decided because of it


class RunningFilter:
    """Takes measurements one at a time. One that is refused changes nothing.

    It holds a snapshot, ``earlier``, and the measurements since then in order of ending.
    """

    def __init__(self, flight: OpenFlight, earlier: FilterSnapshot) -> None:
        self._flight = flight
        self._channels = flight.inputs.channels
        self._numbers = {channel.name: number for number, channel in enumerate(self._channels)}
        self._all_links = {channel.name for channel in self._channels if channel.on_demand}
        self._has_passes = any(channel.pass_states or channel.on_demand for channel in self._channels)
        self.earlier = earlier
        self._entries: list[_Entry] = []
        self._next_earlier: FilterSnapshot | None = None
        flight.make_room(max(flight.sums, len(earlier.state) - len(flight.system.layout.states)))
        self._reached = [self._at_earlier([])]  # one more than there are entries

    @property
    def estimator(self) -> Estimator:
        """After the last measurement."""
        estimator = self._reached[-1].estimator
        assert estimator is not None
        return estimator

    @property
    def seconds(self) -> float:
        return self._reached[-1].seconds

    @property
    def measured(self) -> int:
        return self.earlier.measured + len(self._entries)

    @property
    def rows(self) -> list[Row]:
        return [entry.row for entry in self._entries]

    def snapshot(self) -> FilterSnapshot:
        """Of the filter after the last measurement."""
        return self._completed(_snapshot_of(self.estimator, self.measured, self.seconds))

    def adopt(self, snapshot: FilterSnapshot) -> None:
        """Take the last estimate from a snapshot that nearly agrees with it."""
        ekf = self.estimator.filter
        ekf.state, ekf.factor = self._with_room(snapshot)
        self._reached[-1] = self._reached[-1]._replace(state=ekf.state)

    def _with_room(self, snapshot: FilterSnapshot) -> tuple[Floats, Floats]:
        """A snapshot's state and factor, with as many running sums as the flight has now."""
        more = self._flight.system.layout.size - len(snapshot.state)
        return np.pad(snapshot.state, ((0, more), (0, 0))), np.pad(snapshot.factor, ((0, more), (0, more), (0, 0)))

    def take(self, row: Row) -> Taken:
        """Use a measurement, which may overlap earlier ones but not end before any of them began."""
        entry = self._with_slot(self._placed(row))
        if entry.row.slot >= self._flight.sums:
            self._flight.make_room(entry.row.slot + 1)
            self._fly(self._entries, [self._at_earlier(self._entries)])
        place = bisect.bisect_right(self._entries, self._order(entry), key=self._order)
        inserted = [*self._entries[:place], entry, *self._entries[place:]]
        entries = self._with_renewals(inserted)

        # Go back to the last estimate that the new measurement leaves as it was.
        changed_s = self._first_change_s(inserted, entries, place)
        unchanged = min(place + 1, self._count_reached_by(changed_s))
        if not unchanged and self.earlier.measured:
            raise self._begun_too_early(row)
        kept = self._reached[:unchanged]
        is_new_link = self._links(entries) != self._links(self._entries)
        if not kept or kept[-1].estimator is None or is_new_link:
            kept = [self._at_earlier(entries)]

        first = len(kept) - 1
        known = self._findings_since(first)
        innovations = self._fly(entries, kept)
        findings = self._findings_since(first) - known
        self._forget()
        return Taken(innovations[place - first], tuple(findings.elements()))

    def replay(self, rows: list[Row], nearby: Floats) -> None:
        """Use saved measurements, at the times aboard that they were given then. ``nearby`` is an orbit (6, 1)."""
        entries = []
        for row in rows:
            if not row.aboard:
                self.take(row)
                continue
            observation = self._observation(row)
            nominal = Nominal(
                row.aboard[0][0], observation.end, lambda seconds: np.repeat(nearby, len(seconds), axis=1)
            )
            entries.append(self._entry(row, self._channels[observation.channel].arriving(observation, nominal)))
        if entries:
            self._flight.check_reach(self.earlier.seconds, entries[-1].observation.end)
            self._flight.make_room(max(self._flight.sums, *(entry.row.slot + 1 for entry in entries)))
            self._fly(self._with_renewals(entries), [self._at_earlier(entries)])

    def _order(self, entry: _Entry) -> tuple[float, int]:
        """As in a run: by their ends, and at one time with the stations' last, in the order of their channels."""
        observation = entry.observation
        return observation.end, observation.channel if self._channels[observation.channel].antenna else -1

    def _count_reached_by(self, seconds: float) -> int:
        """How many of the kept estimates are of this time or earlier."""
        return bisect.bisect_right(self._reached, seconds, key=lambda reached: reached.seconds)

    def _links(self, entries: list[_Entry]) -> set[str]:
        """The stations' channels that have given a measurement, before ``earlier`` or among ``entries``."""
        return self._all_links & {*self.earlier.links, *(entry.row.channel for entry in entries)}

    def _at_earlier(self, entries: list[_Entry]) -> _Reached:
        """The filter at the earlier snapshot. As in a run, fault recovery counts only the links that give data."""
        earlier = self.earlier
        system = self._flight.system
        state, factor = self._with_room(earlier)
        policy = self._flight.inputs.policy._replace(idle=len(self._all_links - self._links(entries)))
        estimator = Estimator(Filter(system, state, factor), policy, earlier.measured)
        estimator.monitor.recall(earlier.memory)
        return _Reached(earlier.seconds, state, estimator)

    def _observation(self, row: Row) -> Observation:
        """A measurement that still stands at its time tag."""
        if row.channel not in self._numbers:
            raise InputError(f"the scenario has no measurement {row.channel!r:.60}")
        value = math.nan if row.value is None else row.value
        interval = row.seconds, row.seconds + row.count_s
        return Observation(self._numbers[row.channel], [interval], 0.0, row.sigma, row.fraction, value=value)

    def _entry(self, row: Row, observation: Observation) -> _Entry:
        return _Entry(row, self._flight.around_burns(observation._replace(intervals=list(row.aboard))), [])

    def _placed(self, row: Row) -> _Entry:
        """A measurement, moved from its time tag to the time at which its signal met the spacecraft."""
        observation = self._observation(row)
        self._check_order(row, observation)  # no signal arrives before it left, so this holds of the tag too
        self._flight.check_reach(self.seconds, observation.end)
        self._flight.extend(self.earlier.seconds, max(observation.end, self.seconds))
        channel = self._channels[observation.channel]
        orbit = functools.partial(self._orbit, number=channel.member.number)
        observation = channel.arriving(observation, Nominal(self.earlier.seconds, observation.end, orbit))
        self._check_order(row, observation)
        if observation.start < self.earlier.seconds:
            raise self._begun_too_early(row)
        edges = [observation.start, *(end for _, end in observation.intervals)]
        edges[0] = self._shared_time(observation.channel, row.seconds, edges[0])
        edges[-1] = self._shared_time(observation.channel, row.seconds + row.count_s, edges[-1])
        return self._entry(row._replace(aboard=tuple(itertools.pairwise(edges))), observation)

    def _orbit(self, seconds: Floats, number: int) -> Floats:
        """One spacecraft's orbit (6, times), each flown on from the last estimate before its time."""
        orbits = []
        for time in np.maximum(seconds, self.earlier.seconds).tolist():
            last = self._reached[self._count_reached_by(time) - 1]
            orbits.append(self._flight.orbit_at(last.state, last.seconds, time, number))
        return np.transpose(orbits)

    def _shared_time(self, number: int, tag: float, aboard: float) -> float:
        """The time aboard of an earlier signal with this tag at this antenna, or else ``aboard``.

        The estimate has moved since, and the light time with it. But in a run what is received together shares a step.
        """
        antenna = self._channels[number].antenna
        if not antenna:
            return aboard
        for row, observation, _ in reversed(self._entries):
            if self._channels[observation.channel].antenna == antenna:
                if abs(row.seconds - tag) < _SAME_TAG_S:
                    return row.aboard[0][0]
                if abs(row.seconds + row.count_s - tag) < _SAME_TAG_S:
                    return row.aboard[-1][1]
        return aboard

    def _order_margin_s(self, observation: Observation) -> float:
        """By how much an observation may come out of order, since its time aboard is only estimated."""
        return _LIGHT_TIME_MARGIN_S if self._channels[observation.channel].antenna else 0.0

    def _check_order(self, row: Row, observation: Observation) -> None:
        """Refuse a measurement that ends before another began."""
        latest_end = observation.end + self._order_margin_s(observation)
        first_later = bisect.bisect_right(self._entries, latest_end, key=lambda entry: entry.observation.end)
        starts = [other.start - self._order_margin_s(other) for _, other, _ in self._entries[first_later:]]
        if latest_end >= max([self.earlier.seconds, *starts]):
            return
        reading = self._flight.inputs.frame.reading
        cause = f"the measurement of {row.channel} at {(reading + row.seconds).iso()} is late"
        cause += f": the navigator has reached {(reading + self.seconds).iso()}"
        if observation.end < row.seconds + row.count_s:
            cause += f", and its signal left the spacecraft {self.seconds - observation.end:.1f} s before that"
        fix = "give measurements in the order of their times aboard, or run the whole file with odkit.run"
        raise InputError(f"{cause}; {fix}")

    def _begun_too_early(self, row: Row) -> InputError:
        reading = self._flight.inputs.frame.reading
        subject = f"the measurement of {row.channel} at {(reading + row.seconds).iso()}"
        if not self.earlier.measured:
            return InputError(f"{subject} left the spacecraft before the epoch; leave it out, or start earlier")
        cause = f"{subject} is late: the navigator can go back no further than {(reading + self.earlier.seconds).iso()}"
        fix = "leave it out, and set tracking.count_s to the longest count" if row.count_s else "leave it out"
        return InputError(f"{cause}; {fix}")

    def _with_slot(self, entry: _Entry) -> _Entry:
        """A count takes the first running sum that is free for the whole of it."""
        start, end = entry.observation.start, entry.observation.end
        if start == end:
            return entry
        busy = {row.slot for row, other, _ in self._entries if other.start < end and start < other.end}
        slot = next(slot for slot in itertools.count() if slot not in busy)
        return entry._replace(row=entry.row._replace(slot=slot))

    def _with_renewals(self, entries: list[_Entry]) -> list[_Entry]:
        """The same entries, each with the biases that it draws anew at the start of a pass."""
        if not self._has_passes:
            return entries
        renewals, _ = follow_passes(self._flight.inputs, self.earlier.passes, [entry.observation for entry in entries])
        return [
            entry
            if entry.observation.renews == names
            else entry._replace(observation=entry.observation._replace(renews=names))
            for entry, names in zip(entries, renewals, strict=True)
        ]

    def _first_change_s(self, before: list[_Entry], after: list[_Entry], place: int) -> float:
        """From when the steps differ, now that the entry at ``place`` is new and others may renew other biases."""
        times = [first_step_s(after[place].observation)]
        for old, new in zip(before, after, strict=True):
            if old is not new:
                time = min(first_step_s(old.observation), first_step_s(new.observation))
                times.append(time if time >= self.earlier.seconds else math.inf)  # else the snapshot holds it
        return min(times)

    def _fly(self, entries: list[_Entry], kept: list[_Reached]) -> list[Innovation]:
        """Go on from the last of ``kept`` through the entries after it. Nothing changes until all have been flown."""
        reached = list(kept)
        innovations = []
        next_earlier = self._next_earlier
        if next_earlier and next_earlier.measured >= self.earlier.measured + len(kept):
            next_earlier = None
        if entries:
            self._flight.extend(self.earlier.seconds, entries[-1].observation.end)
        for index in range(len(kept) - 1, len(entries)):
            number = self.earlier.measured + index
            estimator, innovation = self._measure(entries[index:], number, reached[-1])
            seconds = entries[index].observation.end
            innovations.append(innovation)
            reached.append(_Reached(seconds, estimator.filter.state, estimator))
            if len(reached) > _KEPT_ESTIMATORS:
                reached[-_KEPT_ESTIMATORS - 1] = reached[-_KEPT_ESTIMATORS - 1]._replace(estimator=None)
            if not estimator.monitor.quiet:
                next_earlier = None
            elif next_earlier is None:
                next_earlier = _snapshot_of(estimator, number + 1, seconds)
        self._entries = entries
        self._reached = reached
        self._next_earlier = next_earlier
        return innovations

    def _measure(self, coming: list[_Entry], number: int, last: _Reached) -> tuple[Estimator, Innovation]:
        """A new estimator, that has gone on from ``last`` through the first of the ``coming`` entries."""
        assert last.estimator is not None
        row, observation, _ = coming[0]
        begun = [entry for entry in coming if first_step_s(entry.observation) <= observation.end]
        for entry in begun:
            if not entry.steps:
                steps = self._flight.own_steps(entry.observation, last.seconds, last.state, is_first=not number)
                entry.steps.extend(step._replace(slot=entry.row.slot) for step in steps)
        plan = [entry.observation for entry in begun]
        *motions, step = self._flight.steps_to(plan, [entry.steps for entry in begun], last.seconds)
        assert isinstance(step, Measure)
        step = step._replace(number=number)
        value = self._channels[observation.channel].measured(step.table, step.row, observation)
        estimator = last.estimator.copy()
        walk(motions, estimator)
        observed = Observed(np.array([value]), np.array([row.sigma]), np.ones(1, dtype=bool))
        return estimator, estimator.update(step, observed)

    def _findings_since(self, index: int) -> Counter[str]:
        """What fault recovery has decided from the entry at ``index`` on."""
        decisions = self.estimator.monitor.decisions
        return Counter(decision.finding for decision in decisions if decision.number >= self.earlier.measured + index)

    def _completed(self, snapshot: FilterSnapshot) -> FilterSnapshot:
        """A snapshot with the passes and links of the entries that have ended by then, or begun to act."""
        count = snapshot.measured - self.earlier.measured
        begun = self._entries[:count]
        begun += [entry for entry in self._entries[count:] if first_step_s(entry.observation) < snapshot.seconds]
        _, passes = follow_passes(self._flight.inputs, self.earlier.passes, [entry.observation for entry in begun])
        return snapshot._replace(passes=passes, links=sorted(self._links(begun)))

    def _look_back_s(self) -> float:
        """How long before the last measurement's end a new one may begin: it may end where a count began."""
        if not any(channel.counts for channel in self._channels):
            return 2 * _LIGHT_TIME_MARGIN_S
        longest = max(self._flight.inputs.scenario.tracking.count_s, *(row.count_s for row in self.rows))
        return 2 * (longest + _LIGHT_TIME_MARGIN_S)

    def _forget(self) -> None:
        """Move the earlier snapshot up to one that neither fault recovery nor a count can look behind."""
        snapshot = self._next_earlier
        if snapshot is None or self.measured - snapshot.measured <= self.estimator.monitor.reach:
            return
        if self.seconds - snapshot.seconds <= self._look_back_s():
            return
        count = snapshot.measured - self.earlier.measured
        self.earlier = self._completed(snapshot)
        self._entries = self._entries[count:]
        self._reached = self._reached[count:]
        self._next_earlier = _snapshot_of(self.estimator, self.measured, self.seconds)


def _snapshot_of(estimator: Estimator, measured: int, seconds: float) -> FilterSnapshot:
    ekf = estimator.filter
    return FilterSnapshot(
        measured, seconds, ekf.state.copy(), ekf.borrow_factor().copy(), estimator.monitor.memory(), {}, []
    )
