"""One flight, recorded in full."""

import numpy as np
import xarray as xr

from odkit.estimation.ekf import Filter, Innovation, Observed
from odkit.estimation.linearisation import Mark
from odkit.estimation.steps import Measure, Output, Stop, walk
from odkit.mission.guidance.flown import with_burns
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import whiteness
from odkit.results.run_dataset import Estimates, Flown, run_dataset
from odkit.results.tracking import tracking_variables
from odkit.studies import mapping
from odkit.studies.batch import refit
from odkit.studies.export import Export
from odkit.studies.flight import FilterMaker, Flight
from odkit.studies.guided.one_flight import DeliveryLog
from odkit.studies.smoothing import smoothed
from odkit.studies.tracking_review import review_tracking
from odkit.studies.tracks import FlownTrack


class _Log:
    """A visitor that comes after a flight of one trial, and records all that its result needs."""

    def __init__(self, flight: Flight) -> None:
        mission = flight.mission
        size = mission.layout.size
        count = len(mission.row_seconds)
        self.flight = flight
        self.filter = flight.filter
        self.first = Estimates(self.filter.state.copy(), self.filter.factor.copy())
        self.estimates = Estimates(np.empty((size, count)), np.empty((size, size, count)))
        self.truths = np.full((size, count), np.nan)
        self.track = FlownTrack(mission, self.filter)
        self.true_track = np.full((size, len(mission.samples.seconds)), np.nan)
        self.innovations = list[Innovation]()
        self.observed = list[Observed]()
        self._rows = 0
        for own in (mission, *mission.others):
            if own.true_orbit is None:
                continue
            orbit = own.orbit_rows.orbit
            samples = mission.samples.seconds
            is_first_of_two = np.append(np.diff(samples) == 0, False)  # an impulse has a sample on each side
            self.truths[orbit] = own.true_orbit.arriving(mission.row_seconds)
            self.true_track[orbit] = own.true_orbit.arriving(samples, before=is_first_of_two)

    def measure(self, step: Measure) -> None:
        self._record()
        self.innovations.append(self.flight.innovation)
        self.observed.append(self.flight.observed)
        if self.filter.record:
            self.filter.record.add(Mark(self.filter.state[:, 0].copy()))

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        row = self._rows
        self.estimates.states[:, row] = self.filter.state[:, 0]
        self.estimates.factors[:, :, row] = self.filter.factor[..., 0]
        if self.flight.truth:
            self.truths[:, row] = self.flight.truth.state[:, 0]
        self._rows += 1

    def output(self, step: Output) -> None:
        self.track.output(step)
        truth = self.flight.truth
        if truth:
            self.true_track[:, step.rows] = truth.forecast(step, truth.output_draws(step))[..., 0].T

    def _joined_innovations(self) -> Innovation:
        """The innovations as one, in which each field has an entry for every measurement."""
        if not self.innovations:
            return Innovation._make(np.zeros((len(Innovation._fields), 0)))
        return Innovation._make(map(np.concatenate, zip(*self.innovations, strict=True)))

    def flown(self) -> Flown:
        """The whole record, not yet smoothed."""
        monitor = self.flight.estimator.monitor
        return Flown(
            self.first,
            self.estimates,
            None,
            self.truths,
            self._joined_innovations(),
            self.track.whole(),
            self.true_track,
            [*monitor.decisions, *monitor.undecided()],
            bool(monitor.diverged()[0]),
            monitor.noise_levels() if self.innovations else None,
            monitor.widest,
        )


def _require_memory(mission: Mission) -> None:
    """Refuse a run whose record would not fit in memory. The sizes are rough."""
    settings = mission.scenario.filter
    size = mission.layout.size
    count = len(mission.plan)
    passes = 1 if settings.smooth else 0  # that keep every step's matrices
    if settings.kind == "batch":
        passes += 2
    matrices = 6 * len(mission.row_seconds) + 4 * len(mission.steps) * passes
    memory = 8 * size**2 * matrices + 3000 * count + len(mission.samples.seconds) * (80 * size + 5000)
    require(f"a run of {count:,} measurements and {size} states", memory, "shorten it, or model fewer errors")


def run(mission: Mission, seed: int, trial: int = 0, make_filter: FilterMaker = Filter) -> xr.Dataset:
    """Fly one filter through a mission, refit it if the scenario asks for a batch fit, and give its dataset."""
    mission.warn_of_limits("run")
    _require_memory(mission)
    batch = mission.scenario.filter.kind == "batch"
    flight = Flight(mission, seed, [trial], make_filter)
    if mission.scenario.filter.smooth and not batch:
        flight.filter.start_record()
    with np.errstate(all="ignore"):  # a filter that has diverged says so in the result
        log = _Log(flight)
        export = Export(flight)
        delivery = DeliveryLog(flight)
        walk(mission.steps_with_outputs(), export.pulses, delivery.mapper, flight, log, export.path, delivery.tally)
        mission = with_burns(mission, flight.pilot.flown)  # for all that goes over the flight again
        filtered = log.flown()
        if flight.filter.record:
            filtered = filtered._replace(smoothed=smoothed(mission, filtered, flight.filter.record, log.observed))
        flown, report = refit(mission, filtered, log.observed) if batch else (filtered, {})
        review_tracking(mission, filtered, flown)
        diagnostics = whiteness.diagnose(mission, filtered.innovations)  # a fit's own residuals are never white
        if not filtered.diverged:
            whiteness.warn_of_correlation(diagnostics.summary)
        report["whiteness"] = diagnostics.summary
        dataset = run_dataset(
            mission, flown, mapping.of_run(mission, flown), delivery.found(), seed=seed, trial=trial, **report
        )
        variables, attributes = export.kept(filtered, log.observed)
        variables |= tracking_variables(mission, log.observed) | diagnostics.variables
        return dataset.assign(variables).assign_attrs(attributes)
