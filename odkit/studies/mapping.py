"""Carries the estimate at a data cut-off on to an event, with no more measurements, in each kind of study."""

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Motion, Output, walk
from odkit.estimation.system import Forecast, System
from odkit.mission.mapping import Mapping, map_events
from odkit.mission.mission import Mission
from odkit.parallel.chunks import Chunk
from odkit.results import mapped
from odkit.results.mapped import Mapped
from odkit.results.run_dataset import Flown
from odkit.studies.budget import Budget
from odkit.studies.flight import Flight


def _predicted(system: System, mapping: Mapping, state: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """Each trial's vector and its covariance."""
    walk(mapping.motions, ahead := Filter(system, state, factor))
    found = system.forecast(mapping.output, ahead.state, ahead.factor)
    return mapped.values(mapping, found.state[0]).T, mapped.covariances(
        mapping, found.state[0], found.orbit_covariance[0]
    )


def _true_value(mission: Mission, mapping: Mapping, true_track: Floats) -> Floats | None:
    """The truth is known at the samples, and the last one before the event is carried on to it."""
    sample = int(np.searchsorted(mission.samples.seconds, mapping.seconds)) - 1
    if np.isnan(true_track[:6, sample]).any():
        return None
    hop = mapping.output._replace(start=float(mission.samples.seconds[sample]))
    truth = mission.truth.with_first(mission.truth.craft.freed())
    return mapped.values(mapping, truth.forecast(hop, np.nan_to_num(true_track[:, [sample]])).state[0])[:, 0]


def _obstacle(mission: Mission, mapping: Mapping) -> str:
    if mapping.measured < mission.policy.searched:
        return "the cold start used measurements from after its cut-off; choose a later cut-off"
    if mission.scenario.filter.kind == "batch" and mapping.measured < len(mission.plan):
        return "a batch fit uses all the data; end duration_s at the cut-off, and reach the event with output.until_s"
    return ""


def of_run(mission: Mission, flown: Flown) -> list[Mapped]:
    """The events are those of the run's own estimate, since real data may take it far from its first orbit.

    A reference trajectory is tabulated only at the times of its own events, so a run along one takes those.
    """
    if not mission.scenario.event:
        return []
    results, mappings = [], mission.samples.events
    if mission.system.craft.tether is None:
        mappings = map_events(mission.scenario, mission.frame, mission.steps + mission.tail, flown.track.sampled)
    for table, mapping in zip(mission.scenario.event, mappings, strict=True):
        if isinstance(mapping, str) or _obstacle(mission, mapping):
            cause = mapping if isinstance(mapping, str) else _obstacle(mission, mapping)
            warn(f"the event {table.name} has no figures: {cause}")
            continue
        known, row = (flown.estimates, [mapping.measured - 1]) if mapping.measured else (flown.first, [0])
        state, factor = np.ascontiguousarray(known.states[:, row]), np.ascontiguousarray(known.factors[..., row])
        (value,), (covariance,) = _predicted(mission.system, mapping, state, factor)
        true = _true_value(mission, mapping, flown.true_track)
        results.append(Mapped(mapping, value, covariance, error=None if true is None else value - true))
    return results


class _Kept:
    """Stands in for a track."""

    def add(self, step: Output, forecast: Forecast) -> None:
        self.state, self.covariance = forecast.state[0], forecast.orbit_covariance[0]


class LinearMapper:
    """A visitor that comes before a nominal filter and its budget, and branches both off at each cut-off."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._moves, self._mappings = budget, 0, budget.nominal.mission.samples.mappings
        self._found = dict[str, Mapped]()

    def predict(self, step: Motion) -> None:
        for mapping in self._mappings:
            if mapping.moved == self._moves:
                self._found[mapping.name] = self._branch(mapping)
        self._moves += 1

    def _branch(self, mapping: Mapping) -> Mapped:
        budget, own, true = self._budget.branch(), _Kept(), _Kept()
        budget.nominal.track, budget.track = own, true  # type: ignore[assignment]
        walk([*mapping.motions, mapping.output], budget.nominal, budget)
        spreads = (mapped.covariances(mapping, own.state, kept.covariance)[0] for kept in (own, true))
        return Mapped(mapping, mapped.values(mapping, true.state)[:, 0], *spreads)

    def mapped(self) -> list[Mapped]:
        return [self._found[mapping.name] for mapping in self._mappings]


class TrialMapper:
    """A visitor that comes before a flight of trials."""

    def __init__(self, flight: Flight) -> None:
        self._flight, self._moves, self._mappings = flight, 0, flight.mission.samples.mappings
        self._predicted, self._true = dict[str, tuple[Floats, Floats]](), dict[str, Floats]()

    def predict(self, step: Motion) -> None:
        ekf, truth = self._flight.filter, self._flight.truth
        assert truth is not None
        for mapping in self._mappings:
            if mapping.moved == self._moves:
                self._predicted[mapping.name] = _predicted(ekf.system, mapping, ekf.state, ekf.factor)
            if mapping.moved + len(mapping.motions) == self._moves:
                state = truth.forecast(mapping.output, truth.output_draws(mapping.output))[0]
                self._true[mapping.name] = mapped.values(mapping, state).T
        self._moves += 1

    def chunk(self, per_trial: str) -> Chunk:
        """``per_trial`` is the prefix of the arrays that are not sums."""
        chunk: Chunk = {}
        for name, (value, covariance) in self._predicted.items():
            error, finite = value - self._true[name], np.isfinite(covariance)
            own = {"error": error, "truth": self._true[name], "nees": mapped.b_plane_nees(error, covariance)}
            chunk |= {f"{per_trial}event_{name}_{word}": values for word, values in own.items()}
            chunk[f"event_{name}_sums"] = np.array([finite.sum(axis=0), covariance.sum(axis=0, where=finite)])
        return chunk


def of_trials(mission: Mission, merged: Chunk, per_trial: str) -> list[Mapped]:
    results = []
    for mapping in mission.samples.mappings:
        nominal = np.pad(mission.reference.leaving[:, [mapping.output.node]], ((0, mission.layout.size - 6), (0, 0)))
        value = mapped.values(mapping, mission.truth.forecast(mapping.output, nominal).state[0])[:, 0]
        error, truth, nees = (merged[f"{per_trial}event_{mapping.name}_{word}"] for word in ("error", "truth", "nees"))
        results.append(mapped.of_trials(mapping, value, error, truth, nees, merged[f"event_{mapping.name}_sums"]))
    return results
