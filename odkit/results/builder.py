"""The one builder of a flight's result, for a run, linear covariance analysis and Monte Carlo alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from odkit.compiled import Integers
from odkit.mission.mission import Mission
from odkit.results import (
    bodies,
    datasets,
    delivery_requirements,
    formation,
    headline,
    instants,
    mapped,
    requirements,
    surface,
    time_use,
    trajectory,
)
from odkit.results.delivery import Delivery, delivery_variables, with_delivery
from odkit.results.orbit_figures import Variables


def build_result(
    kind: str,
    mission: Mission,
    variables: Variables,
    summarise: Callable[[xr.Dataset], dict[str, Any]],
    *,
    events: Sequence[mapped.Mapped],
    evidence: Sequence[requirements.Achieved],
    delivery: Delivery | None = None,
    rows: Integers | None = None,
    coordinates: Mapping[str, Any] | None = None,
    **attributes: Any,
) -> xr.Dataset:
    """Make a study's variables into a finished dataset, with its summary and its scenario as attributes.

    A study gives what is its own. The coordinates, the figures of the events, the headline figures and the judgement
    of the requirements are added here, so that they mean the same in every study.

    Parameters
    ----------
    kind
        ``run``, ``lincov`` or ``montecarlo``.
    variables
        Their rows lie along ``measurement``, even in a flight that has none.
    summarise
        Gives the study's own summary, which must hold a ``verdict``, from the variables with their coordinates.
    events
        The orbit, mapped to each of the scenario's events.
    evidence
        What the study achieved, for each of the scenario's requirements on the navigation's errors.
    delivery
        The Δv and the dispersion, if the scenario asks for them.
    rows
        Which of the mission's rows the variables hold, if not all.
    coordinates
        Those of the study's own dimensions.
    attributes
        Further attributes of the dataset, such as the seed.
    """
    if delivery:
        variables = variables | delivery_variables(mission, delivery, kind, events)
    evidence = delivery_requirements.evidence(mission, evidence, delivery, kind)
    all_coordinates = _shared_coordinates(mission, variables, rows) | dict(coordinates or {})
    dataset = xr.Dataset(variables | mapped.variables(events), all_coordinates)
    if mission.others:
        dataset = dataset.assign(formation.own_variables(mission, dataset))

    summary = summarise(dataset)
    dataset = surface.with_place(kind, mission, dataset, summary)
    summary = with_shared_figures(kind, mission, dataset, summary, events, evidence, delivery)

    use_variables, use_summary = time_use.variables_and_summary(mission)
    summary |= use_summary

    dataset = dataset.assign(requirements.variables(evidence) | use_variables)
    dataset = instants.with_rows_named(mission, dataset)
    attributes |= datasets.frame_attributes(mission)
    return dataset.assign_attrs(datasets.attributes(kind, mission.scenario, summary, **attributes))


def with_shared_figures(
    kind: str,
    mission: Mission,
    dataset: xr.Dataset,
    summary: dict[str, Any],
    events: Sequence[mapped.Mapped],
    evidence: Sequence[requirements.Achieved],
    delivery: Delivery | None = None,
) -> dict[str, Any]:
    """Give a study's own summary with the figures that all studies share. They need only the variables of the rows."""
    summary = summary | mapped.summary(mission, events) | bodies.summary(mission.scenario, dataset)
    if delivery:
        summary = with_delivery(mission, delivery, summary, is_one_flight=kind == "run")
    summary |= headline.figures(dataset)
    summary |= formation.summary(mission, dataset, summary)
    return summary | requirements.summary(mission, evidence, summary)


def _shared_coordinates(mission: Mission, variables: Variables, rows: Integers | None) -> dict[str, Any]:
    """The coordinates of the rows and the states, and those of a covariance and of the grid if a variable has them."""
    used = set[str]()
    for dimensions, _ in variables.values():
        used.update([dimensions] if isinstance(dimensions, str) else dimensions)

    coordinates = instants.coordinates(mission, rows) | formation.coordinates(mission, rows)
    if "grid" in used:
        coordinates |= trajectory.coordinates(mission)
    if "row" in used:
        coordinates["row"] = coordinates["state"]
        coordinates["column"] = coordinates["state"]
    return coordinates
