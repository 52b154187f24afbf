"""Trade studies: a scenario's error over a grid of its keys, and the smallest detector that meets a requirement."""

import contextlib
import itertools
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.errors import InputError, collecting, warn
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.parallel.checkpoint import Checkpoint, Chunk, fingerprint
from odkit.parallel.chunks import Pieces, check_request, run_pieces, same_numbers
from odkit.parallel.workers import Where
from odkit.results import bodies, concerns, datasets, delivery, formation, headline, mapped
from odkit.results.verdicts import trusted_points
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.keys import MAX_POINTS
from odkit.scenario.schema import Scenario, refuse, refuse_batch
from odkit.studies import sizing
from odkit.studies.lincov import lincov
from odkit.studies.montecarlo import montecarlo, require_ekf
from odkit.tables.base import plain

AREA = "detector.area_cm2"
ERROR = "late_position_rms_km"
_FIGURES: tuple[str, ...] = (
    ERROR,
    "late_position_sigma_km",
    "position_rms_km",
    "position_sigma_km",
    "late_clock_bias_rms_s",
    "clock_bias_rms_s",
    "clock_bias_sigma_s",
    "measurements",
    "peak_position_sigma_km",
    "late_velocity_rms_km_s",
    "late_velocity_sigma_km_s",
)
_FIGURES += tuple(name for name in headline.NAMES if name not in _FIGURES)
_MONTE_CARLO_FIGURES = ("nees_mean", "diverged")
_DISTANT = 10.0  # times the nearest point's distance at an event, beyond which a flight has missed its aim
_AREAS = np.geomspace(1.0, 1e6, 25)  # cm², which are scanned before the smallest detector is narrowed down


class _Outcome(NamedTuple):
    """What one point gave."""

    figures: dict[str, float]  # NaN if it could not be flown
    note: str
    verdict: str


@dataclass(frozen=True)
class Method:
    """Linear covariance, or Monte Carlo if ``trials`` is given. Every point uses the same random numbers."""

    trials: int | None
    seed: int
    further: tuple[str, ...] = ()  # the figures of events, requirements and other spacecraft

    @classmethod
    def of(cls, scenario: Scenario, trials: int | None, seed: int) -> "Method":
        # The distances come last, since the points in an older checkpoint lack them.
        distances = tuple(f"{table.name}_distance_km" for table in scenario.event)
        further = (
            mapped.swept_figures(scenario)
            + bodies.swept_figures(scenario)
            + sizing.swept_figures(scenario)
            + distances
            + delivery.swept_figures(scenario)
        )
        return cls(trials, seed, further + formation.swept_figures(scenario))

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of a point's figures, in the order in which a checkpoint holds them."""
        of_trials = () if self.trials is None else _MONTE_CARLO_FIGURES
        return _FIGURES + of_trials + self.further

    def __call__(self, point: "_Point") -> Chunk:
        """The figures, or NaN if the point cannot be flown, and whatever was said about it."""
        with warnings.catch_warnings(record=True) as said, collecting():
            warnings.simplefilter("always")
            mission, notes = point if isinstance(point, _Assembled) else _assembled(point)
            summary = {"verdict": ""} if mission is None else self._summary(mission)
        figures = [math.nan if summary.get(name) is None else summary[name] for name in self.figures]
        note = "; ".join([*notes, *(str(warning.message) for warning in said)])
        verdict = summary["verdict"]
        return {"figures": np.array(figures, dtype=float), "note": np.array(note), "verdict": np.array(verdict)}

    def _summary(self, mission: Mission) -> dict[str, Any]:
        """Fly one point, and give its summary with the figures of events and requirements at the top level."""
        dataset = lincov(mission) if self.trials is None else montecarlo(mission, self.trials, self.seed, Where(1))
        summary = mapped.flattened(json.loads(dataset.attrs["summary"]))
        summary |= bodies.flattened(summary)
        return summary | sizing.flattened(summary) | delivery.flattened(summary) | formation.flattened(summary)


class _Assembled(NamedTuple):
    """A point's mission, or None if it was refused, and what was said while it was assembled."""

    mission: Mission | None
    notes: list[str]


_Point = Scenario | _Assembled


def _assembled(scenario: Scenario) -> _Assembled:
    with warnings.catch_warnings(record=True) as said, collecting():
        warnings.simplefilter("always")
        try:
            return _Assembled(assemble(scenario, simulate=True), [str(warning.message) for warning in said])
        except InputError as error:
            return _Assembled(None, [str(error)])


def _evaluate(scenarios: list[Scenario], method: Method, where: Where, checkpoint: Checkpoint | None) -> list[_Outcome]:
    """Fly each scenario as a point, or take its figures from the checkpoint."""
    for scenario in scenarios:
        refuse_batch(scenario, "a sweep")
        if method.trials is not None:
            require_ekf(scenario)
    if method.trials is not None:
        check_request(method.trials, method.seed)
    for corner in (scenarios[0], scenarios[-1]):  # each point's note names its own idle keys as well
        warn_of_idle_keys(corner, "lincov" if method.trials is None else "montecarlo")

    def task(index: int) -> _Point:
        """A cluster's workers have none of the user's files, so their points are assembled here as they are sent."""
        return scenarios[index] if where.client is None else _assembled(scenarios[index])

    checked: list[bool] = []

    def replays(index: int, chunk: Chunk) -> bool:
        """A point costs as much to check as to fly, so the first stands for all."""
        if not checked:
            stored = chunk["figures"]
            checked.append(same_numbers(stored, method(scenarios[index])["figures"][: len(stored)]))
        return checked[0]

    keys = [fingerprint(scenario)[:24] if checkpoint else "" for scenario in scenarios]
    pieces = Pieces("points", keys, [1] * len(keys), task, replays)
    with contextlib.closing(run_pieces(method, pieces, where, checkpoint, warm_up=method.trials is None)) as chunks:
        return [_outcome_of(chunk, method) for chunk in chunks]


def _outcome_of(chunk: Chunk, method: Method) -> _Outcome:
    """A point's figures, with NaN for those that an older checkpoint lacks."""
    figures = chunk["figures"].tolist()
    figures += [math.nan] * (len(method.figures) - len(figures))
    return _Outcome(dict(zip(method.figures, figures, strict=True)), str(chunk["note"]), str(chunk["verdict"]))


def _best_point(scenario: Scenario, points: xr.Dataset, labels: dict[str, list[Any]]) -> dict[str, Any]:
    """The summary's entries for the least error among the points that can be trusted. They are null if none can."""
    errors = points[ERROR].where(trusted_points(points))
    if errors.isnull().all():
        warn("no point has a verdict under which it can be trusted, so none is the best; see each point's verdict")
        return {"best": None, "least_error_km": None}
    place = np.unravel_index(np.nanargmin(errors.values), errors.shape)
    _warn_of_a_distant_best(scenario, points, place)
    best = {key: values[index] for (key, values), index in zip(labels.items(), place, strict=True)}
    return {"best": best, "least_error_km": errors.values[place]}


def _warn_of_a_distant_best(scenario: Scenario, points: xr.Dataset, place: tuple[Any, ...]) -> None:
    """A key that changes the path may give its least error to a flight that misses what an event is aimed at."""
    for event in scenario.event:
        distances = points[f"{event.name}_distance_km"]
        there = float(distances.values[place])
        nearest = float(distances.min())
        if there > _DISTANT * nearest:
            warn(
                f"the point with the least error is {there:,.0f} km from the body at the event {event.name}, where"
                f" another is {nearest:,.0f} km from it; the points fly different paths, so check each one's distance"
            )


def _on_grid(axes: dict[str, list[Any]], outcomes: list[_Outcome], method: Method) -> dict[str, Any]:
    """The variables of a sweep, each with a dimension for every key."""
    shape = tuple(map(len, axes.values()))
    columns = {name: np.array([point.figures[name] for point in outcomes], dtype=float) for name in method.figures}
    columns["note"] = np.array([point.note for point in outcomes])
    columns["verdict"] = np.array([point.verdict for point in outcomes])
    return {name: (list(axes), values.reshape(shape)) for name, values in columns.items()}


def _labels(values: list[Any]) -> list[Any]:
    """A key's values as a coordinate: numbers as they are, and anything else as text."""
    return values if all(type(value) in (int, float) for value in values) else list(map(str, values))


def _warn_of_keys_without_effect(points: xr.Dataset, keys: list[str], method: Method) -> None:
    figures = np.nan_to_num(np.stack([points[name].values for name in method.figures], axis=-1), nan=-1.0)
    for axis, key in enumerate(keys):
        if figures.shape[axis] > 1 and not np.diff(figures, axis=axis).any():
            warn(f"{key} changes nothing in this scenario")


def _dataset(
    scenario: Scenario, axes: dict[str, list[Any]], outcomes: list[_Outcome], method: Method, **sized: Any
) -> xr.Dataset:
    """The points on their grid. ``sized`` is what a search for the smallest detector adds to the summary."""
    flown = sum(not math.isnan(point.figures["measurements"]) for point in outcomes)
    if not flown:
        raise InputError(f"no point can be flown: {outcomes[-1].note}")
    notes = [point.note for point in outcomes if point.note]
    if notes and not sized:  # a search tries hopeless areas on purpose
        counts = f"{len(notes)} of {len(outcomes)} points have a `note`"
        if flown < len(outcomes):
            counts += f", and {len(outcomes) - flown} cannot be flown"
        warn(f"{counts}. The first: {notes[0]}")
    labels = {key: _labels(values) for key, values in axes.items()}
    points = xr.Dataset(_on_grid(axes, outcomes, method), labels)
    _warn_of_keys_without_effect(points, list(axes), method)
    summary = {
        "method": "lincov" if method.trials is None else "montecarlo",
        "trials": method.trials,
        "seed": method.seed,
        "keys": list(axes),
        "points": len(outcomes),
        "points_flown": flown,
        **_best_point(scenario, points, labels),
        "greatest_error_km": np.nanmax(points[ERROR].values, initial=-np.inf),
    }
    summary |= sizing.summary(scenario, points, list(axes)) | sized
    return points.assign_attrs(datasets.attributes("sweep", scenario, summary))


def axes_of(grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values of each key, as plain lists."""
    axes = {}
    for key, values in grid.items():
        values = plain(key, values)
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError("give a list of the values to try", place=key)
        axes[key] = values
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 0 < count <= MAX_POINTS:
        raise InputError(
            f"a sweep takes 1 to {MAX_POINTS:,} points, and this has {count:,}; change the keys that it varies"
        )
    return {key: [plain(key, value) for value in values] for key, values in axes.items()}


def sweep(
    scenario: Scenario, axes: dict[str, list[Any]], method: Method, where: Where, checkpoint: Checkpoint | None = None
) -> xr.Dataset:
    """Fly the scenario at every combination of the values in ``axes``."""
    scenarios = [scenario.replace(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
    return _dataset(scenario, axes, _evaluate(scenarios, method, where, checkpoint), method)


def _check_sizing(scenario: Scenario, required_km: float | None) -> None:
    """Refuse a search that has no limit to meet, or in which the area cannot matter."""
    if required_km is None and not scenario.requirement:
        raise InputError("has nothing to size against; add a [[requirement]], or give required_km", scenario._source)
    if required_km is not None and not 0 < required_km < math.inf:
        raise InputError(f"must be a positive distance; found {required_km}", place="the required accuracy")
    if not scenario.pulsar:
        raise refuse(scenario, "pulsar", "there is no pulsar, so there is no detector to size; add a [[pulsar]]")
    if scenario.measurements.toas or all(table.sigma_s for table in scenario.pulsar):
        raise InputError(
            "its TOA sigmas are fixed, so the detector's area changes nothing; simulate them from count rates",
            scenario._source,
        )


def smallest_detector(
    scenario: Scenario, required_km: float | None, method: Method, where: Where, checkpoint: Checkpoint | None = None
) -> xr.Dataset:
    """Find the least area that is accurate enough, by a scan and then bisection.

    The error may not fall steadily with area, since pulsars join the plan as they clear their thresholds.
    """
    _check_sizing(scenario, required_km)
    tried: dict[float, _Outcome] = {}

    def fly(areas: list[float]) -> None:
        outcomes = _evaluate([scenario.replace({AREA: area}) for area in areas], method, where, checkpoint)
        tried.update(zip(areas, outcomes, strict=True))

    def excess(area: float) -> float:
        """The error over its limit, which is infinite where the point cannot be trusted."""
        if area not in tried:
            fly([area])
        point = tried[area]
        if required_km is None:
            return sizing.excess(scenario, point.figures)
        if point.verdict in concerns.UNUSABLE or math.isnan(point.figures[ERROR]):
            return math.inf
        return point.figures[ERROR] / required_km

    scan = _AREAS.tolist()
    fly(scan)
    smallest = sizing.smallest(scan, excess)
    larger_failures = [area for area in tried if smallest and area > smallest and excess(area) > 1]
    if larger_failures:
        cause = f"{smallest:,.4g} cm² is enough, but some larger areas, up to {max(larger_failures):,.0f} cm², are not"
        warn(f"{cause}; a fainter pulsar may join the plan there, so choose the pulsars or set observing.schedule")
    areas = sorted(tried)
    outcomes = [tried[area] for area in areas]
    return _dataset(scenario, {AREA: areas}, outcomes, method, required_km=required_km, smallest_area_cm2=smallest)
