"""The burns and the dispersion of simulated trials: gathered as they fly, and summed up afterwards."""

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.errors import warn
from odkit.estimation.steps import Command, Measure, Motion, Propagate, Stop
from odkit.guidance.aimed import AimedLaw
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.mission import Mission
from odkit.parallel.chunks import PER_TRIAL, Chunk
from odkit.results.delivery import Delivery, Miss, nominal_at_event
from odkit.studies.flight import Flight
from odkit.studies.guided.growth import warn_of_growing_burns
from odkit.studies.guided.width import too_wide

_BURNS = PER_TRIAL + "burn_delta_v"
_FIRED = PER_TRIAL + "burn_fired"
_MET = PER_TRIAL + "burn_met"
_FINAL = PER_TRIAL + "dispersion"
_ROW_SUMS = "dispersion_sums"
_AIM_SUMS = "aim_sums"
_AIM_COUNTS = "aim_counts"
_KNOWLEDGE, _DELIVERY = range(2)
# Of the distance from the body that rules. A trial that is further off may not see what the nominal flight does.
_WIDE_SHARE = 0.25


class DeliveryTally:
    """A visitor that comes after a flight with a truth. It keeps the dispersion at the ``recorded`` rows."""

    def __init__(self, flight: Flight, recorded: Integers) -> None:
        assert flight.truth is not None
        mission = flight.mission
        trials = flight.truth.state.shape[1]
        burns = len(guided_burns(mission.steps + mission.tail))
        self._flight = flight
        self._truth = flight.truth
        self._places = {int(row): place for place, row in enumerate(recorded)}
        self._before = flight.truth.state  # the truth before the coming step of motion
        self._node = 0
        self._rows = 0
        self._burns = 0
        self.sums: Chunk = {
            _BURNS: np.zeros((trials, burns, 3)),
            _FIRED: np.ones((trials, burns), dtype=bool),
            _MET: np.ones((trials, burns), dtype=bool),
            _FINAL: np.full((trials, 3), np.nan),
            _ROW_SUMS: np.zeros((len(recorded), 2)),
            _AIM_SUMS: np.zeros((burns, 2, 3, 3)),
            _AIM_COUNTS: np.zeros((burns, 2)),
        }

    def _dispersion(self) -> Floats:
        mission = self._flight.mission
        return self._truth.state[mission.orbit_rows.position] - mission.reference.arriving[:3, self._node, None]

    def predict(self, step: Motion) -> None:
        self._before = self._truth.state
        if isinstance(step, Propagate):
            self._node = step.node
            if step.end == self._flight.mission.final_s:
                self.sums[_FINAL] = self._dispersion().T

    def command(self, step: Command) -> None:
        if step.law:
            commanded = self._flight.pilot.last
            self.sums[_BURNS][:, self._burns] = commanded.delta_v.T
            self.sums[_MET][:, self._burns] = commanded.correction.met
            if commanded.burn.fired is not None:
                self.sums[_FIRED][:, self._burns] = commanded.burn.fired
            if isinstance(step.law, AimedLaw):
                self._add_misses(_KNOWLEDGE, step.law.prediction_error(commanded, self._before))
                self._add_misses(_DELIVERY, step.law.true_miss(commanded, self._truth.state))
            self._burns += 1
        self.predict(step.burn)

    def _add_misses(self, kind: int, misses: Floats) -> None:
        finite = misses[:, np.isfinite(misses).all(axis=0)]
        self.sums[_AIM_SUMS][self._burns, kind] = finite @ finite.T
        self.sums[_AIM_COUNTS][self._burns, kind] = finite.shape[1]

    def measure(self, step: Measure) -> None:
        self._record()

    def stop(self, step: Stop) -> None:
        if not self._flight.mission.plan:
            self._record()

    def _record(self) -> None:
        place = self._places.get(self._rows)
        self._rows += 1
        if place is not None:
            squares = (self._dispersion() ** 2).sum(axis=0)
            is_finite = np.isfinite(squares)
            self.sums[_ROW_SUMS][place] = is_finite.sum(), squares.sum(where=is_finite)


def _miss(samples: Floats) -> Miss:
    """Sum up misses (trials, quantities). Each mean square leaves out the trials that lack one of its two."""
    is_finite = np.isfinite(samples)
    known = np.where(is_finite, samples, 0.0)
    return Miss(samples, known.T @ known / (is_finite.T @ is_finite.astype(float)))


def _warn_of_failures(mission: Mission, merged: Chunk) -> None:
    trials = len(merged[_FINAL])
    unmet = ~merged[_MET]
    if unmet.any():
        first, _ = guided_burns(mission.steps + mission.tail)[int(unmet.any(axis=0).argmax())]
        warn(
            f"in {unmet.any(axis=1).sum():,} of {trials:,} trials no burn was found that meets an aim, first for"
            f" {first.key} at {first.seconds:,.0f} s. They were lost, too far from the nominal flight or on no"
            " hyperbola, and flew the best burn that was found; burn sooner, or aim less far ahead"
        )
    lost = np.count_nonzero(~np.isfinite(merged[_FINAL]).all(axis=1))
    if lost:
        warn(
            f"the truth could not be flown to the end in {lost:,} of {trials:,} trials, which the dispersion leaves out"
        )


def delivery_of_trials(mission: Mission, merged: Chunk, recorded: Integers) -> Delivery:
    """Sum up the ``merged`` chunks of a ``TrialMapper``, and of a tally at the ``recorded`` rows."""
    _warn_of_failures(mission, merged)
    warn_of_growing_burns(mission, merged[_BURNS])
    count, squares = merged[_ROW_SUMS].T
    rms_m = np.sqrt(squares / count)
    wide = too_wide(mission, mission.row_seconds[recorded], rms_m, _WIDE_SHARE)
    scenario = mission.scenario
    if wide and (scenario.station or scenario.camera or (scenario.pulsar and scenario.observing.visibility)):
        warn(f"{wide}; what is in view was planned on the nominal flight, so some measurements could not be taken")
    aims = merged[_AIM_SUMS] / merged[_AIM_COUNTS][:, :, None, None]
    events = {}
    for mapping in mission.samples.mappings:
        true = merged[f"{PER_TRIAL}event_{mapping.name}_truth"]
        events[mapping.name] = _miss(true - nominal_at_event(mission, mapping))
    return Delivery(
        delta_v=merged[_BURNS],
        fired=merged[_FIRED],
        met=merged[_MET],
        knowledge=aims[:, _KNOWLEDGE] / 1e6,
        after_burns=aims[:, _DELIVERY] / 1e6,
        dispersion_km=rms_m / 1e3,
        final=_miss(merged[_FINAL] / 1e3),
        events=events,
    )
