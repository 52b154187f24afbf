"""The last steps in building the dataset of a run, a linear covariance analysis or a Monte Carlo study."""

from typing import Any

import xarray as xr

from odkit.mission.mission import Mission
from odkit.results import datasets, headline, instants, requirements
from odkit.results.requirements import Evidence


def study_dataset(
    kind: str,
    mission: Mission,
    dataset: xr.Dataset,
    summary: dict[str, Any],
    evidence: list[Evidence],
    **attributes: Any,
) -> xr.Dataset:
    """Add what every study reports to its own ``dataset`` and ``summary``.

    That is the headline figures, each requirement as judged on its ``evidence``, the names of the rows, and the
    scenario and the frame among the attributes.
    """
    summary = summary | headline.figures(dataset) | requirements.summary(mission, evidence, summary)
    dataset = dataset.assign(requirements.variables(evidence))
    dataset = instants.with_rows_named(mission, dataset)
    frame = datasets.frame_attributes(mission)
    return dataset.assign_attrs(datasets.attributes(kind, mission.scenario, summary, **frame, **attributes))
