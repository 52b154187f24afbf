"""Carries the estimate at a data cut-off on to an event, with no more measurements, in each kind of study."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Motion, walk
from odkit.estimation.system import System
from odkit.mission.guidance.flown import settled
from odkit.mission.mapping import EventMapping, map_events
from odkit.mission.mission import Mission
from odkit.parallel.chunks import Chunk
from odkit.results import mapped, mapped_curve
from odkit.results.mapped import Mapped
from odkit.results.run_dataset import Flown
from odkit.studies.flight import Flight
from odkit.studies.tracks import HeldOutputs
from odkit.studies.true_error import TrueError


class _AtEvent(NamedTuple):
    """An event's figures as each trial predicts them. The trial is the first axis."""

    value: Floats
    covariance: Floats


def _predicted(system: System, mapping: EventMapping, state: Floats, factor: Floats) -> _AtEvent:
    """Carry each trial's estimate from the cut-off to the event."""
    ahead = Filter(system, state, factor)
    walk(mapping.motions, ahead)
    seen = system.seen_from(mapping.body, system.forecast(mapping.output, ahead.state, ahead.factor))
    return _AtEvent(mapped.values(mapping, seen).T, mapped_curve.covariances(system, mapping, seen))


def _values(system: System, mapping: EventMapping, states: Floats) -> Floats:
    """The mapped vectors (11, trials) of the states (1, states, trials) at an event."""
    return mapped.values(mapping, system.bodies.about(mapping.body, system.craft.rows, states.swapaxes(0, 1)))


def _true_value(mission: Mission, mapping: EventMapping, true_track: Floats) -> Floats | None:
    """Return the event's true figures, carried on from the last sample before it, or None if the truth is unknown."""
    orbit = mission.orbit_rows.orbit
    sample = int(np.searchsorted(mission.samples.seconds, mapping.seconds)) - 1
    if np.isnan(true_track[orbit, sample]).any():
        return None
    from_sample = mapping.output._replace(start=float(mission.samples.seconds[sample]))
    truth = mission.truth.with_first(mission.truth.craft.freed())
    forecast = truth.forecast(from_sample, np.nan_to_num(true_track[:, [sample]]))
    return _values(truth, mapping, forecast.state)[:, 0]


def _obstacle(mission: Mission, mapping: EventMapping) -> str:
    """Say why a run has no estimate that rests only on the data before the cut-off, if it has none."""
    if mapping.measured < mission.policy.searched:
        return "the cold start used measurements from after its cut-off; choose a later cut-off"
    if mission.scenario.filter.kind == "batch" and mapping.measured < len(mission.plan):
        return "a batch fit uses all the data; end duration_s at the cut-off, and reach the event with output.until_s"
    return ""


def _of_one_event(mission: Mission, flown: Flown, mapping: EventMapping) -> Mapped:
    estimates = flown.estimates if mapping.measured else flown.first
    row = max(mapping.measured - 1, 0)
    state = np.ascontiguousarray(estimates.states[:, [row]])
    factor = np.ascontiguousarray(estimates.factors[..., [row]])
    predicted = _predicted(mission.system, mapping, state, factor)
    value = predicted.value[0]
    true = _true_value(mission, mapping, flown.true_track)
    return Mapped(mapping, value, predicted.covariance[0], error=None if true is None else value - true)


def of_run(mission: Mission, flown: Flown) -> list[Mapped]:
    """Map a run's estimate to each event.

    The events are those of the run's own estimate, since real data may take it far from its first orbit. A reference
    trajectory is tabulated only at the times of its own events, so a run along one takes those.
    """
    if not mission.scenario.event:
        return []
    mappings = mission.samples.events
    if mission.system.craft.tether is None:
        mappings = map_events(mission.scenario, mission.frame, mission.steps + mission.tail, flown.track.sampled)
    results = []
    for table, mapping in zip(mission.scenario.event, mappings, strict=True):
        cause = mapping if isinstance(mapping, str) else _obstacle(mission, mapping)
        if isinstance(mapping, str) or cause:
            warn(f"the event {table.name} has no figures: {cause}")
        else:
            results.append(_of_one_event(mission, flown, mapping))
    return results


class LinearMapper:
    """A visitor that comes before a nominal filter and its true error, and branches both off at each cut-off."""

    def __init__(self, error: TrueError) -> None:
        self._error = error
        self._mission = error.nominal.mission
        self._mappings = self._mission.samples.mappings
        self._moves = 0  # the steps of motion so far
        self._at_event: dict[str, HeldOutputs] = {}

    def predict(self, step: Motion) -> None:
        for mapping in self._mappings:
            if mapping.moved == self._moves:
                error = self._error.branch()
                walk(mapping.motions, error.nominal, error)
                self._at_event[mapping.name] = HeldOutputs(error.nominal, error, room=1)
                self._at_event[mapping.name].hold(mapping.output)
        self._moves += 1

    def _mapped(self, mapping: EventMapping, number: int) -> Mapped:
        system = self._mission.system
        own = system.seen_from(mapping.body, self._at_event[mapping.name].believed(number))
        true = system.seen_from(mapping.body, self._at_event[mapping.name].true(number))

        value = mapped.values(mapping, true)[:, 0]
        covariance = mapped_curve.covariances(system, mapping, own)[0]
        true_covariance = mapped_curve.covariances(system, mapping, own._replace(covariance=true.covariance))[0]
        return Mapped(mapping, value, covariance, true_covariance)

    def mapped(self, number: int) -> list[Mapped]:
        """Return one mission's events in the scenario's order, once the walk is over."""
        return [self._mapped(mapping, number) for mapping in self._mappings]


class TrialMapper:
    """A visitor that comes before a flight of trials. It keeps each trial's prediction of an event, and the truth.

    A guided burn after the event's cut-off is known aboard, so the prediction flies it as it was commanded.
    """

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._mappings = flight.mission.samples.mappings
        self._moves = 0  # the steps of motion so far
        self._predicted: dict[str, _AtEvent] = {}
        self._true: dict[str, Floats] = {}
        self._at_cutoff: dict[str, tuple[Floats, Floats]] = {}

    def predict(self, step: Motion) -> None:
        ekf = self._flight.filter
        truth = self._flight.truth
        assert truth is not None
        for mapping in self._mappings:
            if mapping.moved == self._moves:
                self._at_cutoff[mapping.name] = ekf.state.copy(), ekf.borrow_factor().copy()
            if mapping.moved + len(mapping.motions) == self._moves:
                flown = mapping._replace(motions=settled(mapping.motions, self._flight.pilot.flown))
                self._predicted[mapping.name] = _predicted(ekf.system, flown, *self._at_cutoff.pop(mapping.name))
                states = truth.forecast(mapping.output, truth.output_draws(mapping.output))
                self._true[mapping.name] = _values(truth.system, mapping, states).T
        self._moves += 1

    def chunk(self, per_trial: str) -> Chunk:
        """Return these trials' arrays for ``of_trials``. ``per_trial`` is the prefix of those that are not sums."""
        chunk: Chunk = {}
        for name, (value, covariance) in self._predicted.items():
            error = value - self._true[name]
            is_finite = np.isfinite(covariance)
            chunk[f"{per_trial}event_{name}_error"] = error
            chunk[f"{per_trial}event_{name}_truth"] = self._true[name]
            chunk[f"{per_trial}event_{name}_nees"] = mapped.b_plane_nees(error, covariance)
            chunk[f"event_{name}_sums"] = np.array([is_finite.sum(axis=0), covariance.sum(axis=0, where=is_finite)])
        return chunk


def of_trials(mission: Mission, merged: Chunk, per_trial: str) -> list[Mapped]:
    """Sum up each event over all the trials, from their ``merged`` chunks."""
    orbit = mission.orbit_rows.orbit
    results = []
    for mapping in mission.samples.mappings:
        nominal = np.zeros((mission.layout.size, 1))
        nominal[orbit, 0] = mission.reference.leaving[:, mapping.output.node]
        value = _values(mission.truth, mapping, mission.truth.forecast(mapping.output, nominal).state)[:, 0]
        error = merged[f"{per_trial}event_{mapping.name}_error"]
        truth = merged[f"{per_trial}event_{mapping.name}_truth"]
        nees = merged[f"{per_trial}event_{mapping.name}_nees"]
        results.append(mapped.of_trials(mapping, value, error, truth, nees, merged[f"event_{mapping.name}_sums"]))
    return results
