"""The figures of an orbit that has been mapped to an event from a data cut-off.

A *mapped vector* has eleven parts, in the units of results: the orbit about the event's body, and then the B-plane's
``COMPONENTS``.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.b_plane import COMPONENTS, b_plane, b_plane_by_gm, b_plane_partials, ellipse
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mapping import EventMapping
from odkit.mission.mission import Mission
from odkit.platforms.body_errors import GM_FACTOR, AboutBody
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results import datasets
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.concerns import Concern, body_name
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables
from odkit.scenario.schema import Scenario

_UNITS = ("km", "km", "s", "km", "km_s")  # of the B-plane's components
SI_PER_UNIT = np.array([1e3] * ORBIT_SIZE + [1.0 if unit == "s" else 1e3 for unit in _UNITS])
_ELLIPSE = ("ellipse_major_km", "ellipse_minor_km", "ellipse_angle_deg")

# The parts of a mapped vector.
_ORBIT = slice(ORBIT_SIZE)
PLANE = slice(ORBIT_SIZE, None)
B_R_AND_B_T = slice(ORBIT_SIZE, ORBIT_SIZE + 2)
_TESTED = slice(ORBIT_SIZE, ORBIT_SIZE + 3)  # B·R, B·T and the time of flight
_PERIAPSIS = ORBIT_SIZE + COMPONENTS.index("periapsis")

_FREEDOM = 3  # of the B-plane's NEES
_TOLERANCE = 0.15  # of that NEES. With less, enough trials make a harmless nonlinearity significant


class Mapped(NamedTuple):
    """What a study finds at one event, as mapped vectors and their covariances."""

    mapping: EventMapping
    value: Floats  # a run's prediction, or else the nominal flight's
    covariance: Floats  # the filter's
    true_covariance: Floats | None = None  # the mean square of the actual error
    error: Floats | None = None  # of a run, or (trials, ...) of Monte Carlo
    truth: Floats | None = None  # of each trial
    nees: Floats | None = None  # of each trial, over B·R, B·T and the time of flight


def values(mapping: EventMapping, seen: AboutBody) -> Floats:
    """The mapped vectors (11, trials) of a forecast to the event, as its true body sees it."""
    about_body = seen.orbit[:, 0] - mapping.origin
    plane = b_plane(mapping.gm * seen.gm_factor[0], about_body, mapping.pole)
    plane[COMPONENTS.index("time_of_flight")] += mapping.seconds
    return np.vstack([about_body, plane]) / SI_PER_UNIT[:, None]


def covariances(mapping: EventMapping, seen: AboutBody) -> Floats:
    """The covariances J P Jᵀ (trials, 11, 11) of those mapped vectors."""
    assert seen.covariance is not None
    about_body = seen.orbit[:, 0] - mapping.origin
    gm_factor = seen.gm_factor[0]
    gm = mapping.gm * gm_factor
    jacobian = np.zeros((len(gm), len(SI_PER_UNIT), GM_FACTOR + 1))
    jacobian[:, _ORBIT, _ORBIT] = np.eye(ORBIT_SIZE)
    jacobian[:, PLANE, _ORBIT] = b_plane_partials(gm, about_body, mapping.pole).transpose(2, 0, 1)
    jacobian[:, PLANE, GM_FACTOR] = (b_plane_by_gm(gm, about_body, mapping.pole) / gm_factor).T
    jacobian /= SI_PER_UNIT[:, None]
    return jacobian @ seen.covariance[:, :, 0].transpose(2, 0, 1) @ jacobian.mT


def b_plane_nees(error: Floats, covariance: Floats) -> Floats:
    """The NEES eᵀP⁻¹e of B·R, B·T and the time of flight, for each trial, which is the first axis."""
    sigma = np.sqrt(np.einsum("tii->ti", covariance)[:, _TESTED])
    scaled = error[:, _TESTED] / sigma
    correlation = covariance[:, _TESTED, _TESTED] / sigma[:, None] / sigma[..., None]
    correlation[~np.isfinite(correlation).all(axis=(1, 2))] = np.eye(_FREEDOM)
    return np.einsum("ti,tij,tj->t", scaled, np.linalg.pinv(correlation, hermitian=True), scaled)


def of_trials(
    mapping: EventMapping, nominal: Floats, error: Floats, truth: Floats, nees: Floats, sums: Floats
) -> Mapped:
    """Sum up the trials at one event. ``sums`` are the count of finite covariances, and their total."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an ellipse has no B-plane in any trial
        mean_square = np.array([np.nanmean(error * column[:, None], axis=0) for column in error.T])

    trials = len(error)
    has_b_plane = np.isfinite(nominal).all()
    left_out = np.count_nonzero(~np.isfinite(nees if has_b_plane else error[:, 0]))
    if left_out:
        cause = f"{left_out:,} of {trials:,} trials are lost or on no hyperbola, and its figures leave them out"
        warn(f"at the event {mapping.name}, {cause}")
    distances_m = 1e3 * np.linalg.norm(truth[:, POSITION], axis=1)
    inside = np.count_nonzero(distances_m < mapping.radius)
    if inside:
        warn(f"at the event {mapping.name}, {inside:,} of {trials:,} trials are inside {body_name(mapping.body)}")

    count, total = sums
    return Mapped(mapping, nominal, total / count, mean_square, error, truth, nees)


def _too_small(event: Mapped, nees: float, cure: str) -> Concern:
    cause = f"the B-plane's NEES is {nees:.3g} where 3 is expected, so its ellipse is too small"
    return Concern("overconfident", f"At the event {event.mapping.name} {cause}; {cure}.")


def linear_concerns(mapped: Sequence[Mapped]) -> list[Concern]:
    """The events at which lincov's true error belies the filter's covariance.

    The expected NEES is tr(P⁻¹ T), for the filter's covariance P and the true mean square T.
    """
    found = []
    for event in mapped:
        if event.true_covariance is None or not np.isfinite(event.true_covariance[_TESTED, _TESTED]).all():
            continue
        sigma = np.sqrt(np.diag(event.covariance)[_TESTED])
        if not (sigma > 0).all():
            continue
        scale = np.outer(sigma, sigma)
        inverse = np.linalg.pinv(event.covariance[_TESTED, _TESTED] / scale, hermitian=True)
        nees = float(np.trace(inverse @ (event.true_covariance[_TESTED, _TESTED] / scale)))
        if nees > _FREEDOM * (1 + _TOLERANCE):
            found.append(_too_small(event, nees, "go by the RMS, or let the filter allow for what it ignores"))
    return found


def concerns(mapped: Sequence[Mapped]) -> list[Concern]:
    """The events at which the trials belie the filter's covariance."""
    found = []
    for event in mapped:
        tested = np.zeros(0) if event.nees is None else event.nees[np.isfinite(event.nees)]
        if not len(tested):
            continue
        _, highest = datasets.chi_square_band(_FREEDOM * len(tested))
        if tested.mean() > _FREEDOM * max(highest, 1 + _TOLERANCE):
            found.append(_too_small(event, tested.mean(), "go by the trials' RMS, or choose a later cut-off"))
    return found


def named_parts(word: str, vector: Floats) -> dict[str, Any]:
    """Name the parts of a mapped vector of sigmas, RMS errors or errors, as ``word`` says."""
    figures = {
        f"position_{word}_km": np.linalg.norm(vector[POSITION]),
        f"velocity_{word}_km_s": np.linalg.norm(vector[VELOCITY]),
    }
    for name, unit, part in zip(COMPONENTS, _UNITS, vector[PLANE], strict=True):
        figures[f"{name}_{word}_{unit}"] = part
    return figures


def _figures(mission: Mission, event: Mapped) -> dict[str, Any]:
    """One event's entry in the summary."""
    mapping = event.mapping
    figures = {
        "kind": mapping.kind,
        "body": mapping.body,
        "seconds": mapping.event_s,
        "time": (mission.frame.reading + mapping.event_s).iso(),
        "mapped_s": mapping.seconds,
        "cutoff_s": mapping.cutoff_s,
        "measurements": mapping.measured,
        "distance_km": np.linalg.norm(event.value[POSITION]),
    }
    for name, unit, part in zip(COMPONENTS, _UNITS, event.value[PLANE], strict=True):
        figures[f"{name}_{unit}"] = part
    figures |= named_parts("sigma", np.sqrt(np.diag(event.covariance)))
    figures |= dict(zip(_ELLIPSE, ellipse(event.covariance[PLANE, PLANE]), strict=True))
    if event.true_covariance is not None:
        figures |= named_parts("rms", np.sqrt(np.diag(event.true_covariance)))
    elif event.error is not None:
        figures |= named_parts("error", event.error)
    if event.truth is not None and event.nees is not None:
        periapses = event.truth[:, _PERIAPSIS]
        tested = event.nees[np.isfinite(event.nees)]
        figures["true_periapsis_range_km"] = [np.fmin.reduce(periapses), np.fmax.reduce(periapses)]
        figures["b_plane_nees"] = tested.mean() if len(tested) else np.nan
    return figures


def summary(mission: Mission, mapped: Sequence[Mapped]) -> dict[str, Any]:
    """The figures of each of the scenario's events. One that could not be mapped is null."""
    figures = {event.mapping.name: _figures(mission, event) for event in mapped}
    events = {table.name: figures.get(table.name) for table in mission.scenario.event}
    return {"events": events} if events else {}


def _stacked(mapped: Sequence[Mapped], field: str) -> Floats | None:
    """One field of every event, along a new first axis, or None if the study does not give it."""
    parts = [getattr(event, field) for event in mapped]
    return None if parts[0] is None else np.array(parts)


def variables(mapped: Sequence[Mapped]) -> Variables:
    """The events' orbits and B-planes with their covariances and errors, for a dataset."""
    if not mapped:
        return {}
    vectors = np.array([event.value for event in mapped])
    found: Variables = {
        "mapped": [event.mapping.name for event in mapped],
        "b_component": list(COMPONENTS),
        "b_row": list(COMPONENTS),
        "b_column": list(COMPONENTS),
        "mapped_row": ORBIT_NAMES,
        "mapped_column": ORBIT_NAMES,
        "mapped_orbit": (("mapped", "mapped_row"), vectors[:, _ORBIT]),
        "b_plane": (("mapped", "b_component"), vectors[:, PLANE]),
    }
    for field in ("covariance", "true_covariance"):
        matrices = _stacked(mapped, field)
        if matrices is not None:
            found[f"mapped_{field}"] = ("mapped", "mapped_row", "mapped_column"), matrices[:, _ORBIT, _ORBIT]
            found[f"b_plane_{field}"] = ("mapped", "b_row", "b_column"), matrices[:, PLANE, PLANE]
    for field in ("error", "truth"):
        stacked = _stacked(mapped, field)
        if stacked is not None:
            leading = ["mapped", "trial"] if stacked.ndim == 3 else ["mapped"]
            found[f"mapped_{field}"] = (*leading, "mapped_row"), stacked[..., _ORBIT]
            found[f"b_plane_{field}"] = (*leading, "b_component"), stacked[..., PLANE]
    return found


def swept_figures(scenario: Scenario) -> tuple[str, ...]:
    """The names that a sweep gives to the figures of the scenario's events."""
    any_vector = np.zeros(len(SI_PER_UNIT))
    figures = [
        "cutoff_s",
        "b_r_km",
        "b_t_km",
        *named_parts("sigma", any_vector),
        *named_parts("rms", any_vector),
        *_ELLIPSE,
    ]
    return tuple(f"{table.name}_{figure}" for table in scenario.event for figure in figures)


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary with its events' figures under those names too."""
    events = summary.get("events", {}).items()
    return summary | {f"{name}_{figure}": value for name, figures in events for figure, value in figures.items()}
