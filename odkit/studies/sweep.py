"""Trade studies: a scenario's error over a grid of its keys, and the smallest detector that meets a requirement."""

import contextlib
import itertools
import math
import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.errors import InputError, warn
from odkit.mission.alike import is_noise_key
from odkit.parallel.checkpoint import Checkpoint, Chunk, fingerprint
from odkit.parallel.chunks import Pieces, check_request, evenly_split, run_pieces, same_numbers
from odkit.parallel.workers import Where
from odkit.results import concerns, datasets
from odkit.results.verdicts import trusted_points
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.keys import MAX_POINTS, names_file_or_code
from odkit.scenario.schema import Scenario, refuse, refuse_batch
from odkit.studies import sizing
from odkit.studies.montecarlo import require_ekf
from odkit.studies.sweep_points import ERROR, Method, SweepPoint, assembled
from odkit.tables.base import plain

AREA = "detector.area_cm2"
_LARGEST_BATCH = 64  # points. More share their work further, and more are lost if the job is stopped
_DISTANT = 10.0  # times the nearest point's distance at an event, beyond which a flight has missed its aim
_AREAS = np.geomspace(1.0, 1e6, 25)  # cm², which are scanned before the smallest detector is narrowed down


class _Outcome(NamedTuple):
    """What one point gave."""

    figures: dict[str, float]  # NaN if it could not be flown
    note: str
    verdict: str


class _Grid:
    """A sweep's points, in order. Each scenario is made when it is wanted, so that memory does not grow with them."""

    def __init__(self, scenario: Scenario, axes: dict[str, list[Any]]) -> None:
        self._scenario = scenario
        self._axes = axes
        self._places = list(itertools.product(*(range(len(values)) for values in axes.values())))
        self._is_noise = [is_noise_key(key) for key in axes]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Scenario:
        axes = zip(self._axes.items(), self._places[index], strict=True)
        return self._scenario.replace({key: values[place] for (key, values), place in axes})

    def samples(self) -> Iterator[Scenario]:
        """Give the points in which at most one noise key has left its first value.

        No rule of a scenario joins two noise keys, so these are all valid only if every point is.
        """
        for index, places in enumerate(self._places):
            moved = [place for place, is_noise in zip(places, self._is_noise, strict=True) if is_noise and place]
            if len(moved) <= 1:
                yield self[index]

    def family(self, index: int) -> Hashable:
        """A label that is the same for the points which differ only in noise keys."""
        return tuple(place for place, is_noise in zip(self._places[index], self._is_noise, strict=True) if not is_noise)


def _batches(grid: _Grid, indices: list[int], method: Method, where: Where) -> list[list[int]]:
    """Sort some points into batches that fly together, and that leave work for every worker."""
    workers = where.processes
    batches = []
    if indices and workers > 1 and where.client is None:  # the first runs before the workers start, so it is short
        batches.append(indices[:1])
        indices = indices[1:]
    families: dict[Hashable, list[int]] = {}
    for index in indices:
        families.setdefault(grid.family(index), []).append(index)
    most = min(_LARGEST_BATCH, math.ceil(len(indices) / workers))
    for family in families.values():
        is_shared = len(family) > 1 and method.flies_together(grid[family[0]])
        batches += evenly_split(family, most if is_shared else 1)
    return batches


def _check(grid: _Grid, method: Method) -> None:
    """Refuse, before any is flown, a point that is no valid scenario or that this method cannot fly."""
    for scenario in grid.samples():
        refuse_batch(scenario, "a sweep")
        if method.trials is not None:
            require_ekf(scenario)


def _evaluate(grid: _Grid, method: Method, where: Where, checkpoint: Checkpoint | None) -> list[_Outcome]:
    """Fly each point, or take its figures from the checkpoint."""
    _check(grid, method)
    keys = [fingerprint(grid[index])[:24] if checkpoint else "" for index in range(len(grid))]
    if method.trials is not None:
        check_request(method.trials, method.seed)
    for corner in (grid[0], grid[-1]):  # each point's note names its own idle keys as well
        warn_of_idle_keys(corner, "lincov" if method.trials is None else "montecarlo")

    def task(indices: list[int]) -> Sequence[Scenario] | Sequence[SweepPoint]:
        """A cluster's workers have none of the user's files, so points that name any are assembled here."""
        scenarios = [grid[index] for index in indices]
        lacks_files = where.client is not None and names_file_or_code(scenarios[0].model_dump(exclude_none=True))
        return assembled(scenarios) if lacks_files else scenarios

    checked: list[bool] = []

    def replays(index: int, chunk: Chunk) -> bool:
        """A point costs as much to check as to fly, so the first stands for all."""
        if not checked:
            stored = chunk["figures"]
            (fresh,) = method([grid[index]])
            checked.append(same_numbers(stored, fresh["figures"][: len(stored)]))
        return checked[0]

    pieces = Pieces("points", keys, [1] * len(keys), task, replays, lambda left: _batches(grid, left, method, where))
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
    return _dataset(scenario, axes, _evaluate(_Grid(scenario, axes), method, where, checkpoint), method)


def _check_sizing(scenario: Scenario, required_km: float | None) -> None:
    """Refuse a search that has no limit to meet, or in which the area cannot matter."""
    if required_km is None and not scenario.requirement:
        raise InputError("has nothing to size against; add a [[requirement]], or give required_km", scenario._source)
    if required_km is not None and not (isinstance(required_km, numbers.Real) and 0 < required_km < math.inf):
        raise InputError(f"must be a positive number of km; found {required_km!r}", place="the required accuracy")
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
        outcomes = _evaluate(_Grid(scenario, {AREA: areas}), method, where, checkpoint)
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
