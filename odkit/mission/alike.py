"""Missions that are *alike*: they fly the same steps along the same path, and differ only in noise and prior.

They share most of their assembly through a ``Shelf``, and their filters fly side by side, one in each lane.
"""

import functools
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.mission.mission import Mission
from odkit.mission.shelf import NO_SHELF, Shelf
from odkit.scenario.guided import reports_delivery
from odkit.scenario.keys import assign, names_file_or_code, parts_of
from odkit.scenario.schema import Scenario, source_of

# These reach a flight only through its first covariance, its pulsars' `Source`s and `Policy.sigma_scales`. They may
# change the plan and the states that are worth carrying, so nothing that rests on those is shared unless both agree.
NOISE_KEYS = (
    "detector.area_cm2",
    "detector.area_scale",
    "detector.background_scale",
    "detector.particle_per_s",
    "detector.field_of_view_arcmin2",
    "detector.dead_time_s",
    "detector.timestamp_sigma_s",
    "detector.time_resolution_s",
    "pulsar.*.sigma_s",
    "pulsar.*.sigma_scale",
    "pulsar.*.pulsed_per_s",
    "pulsar.*.background_per_s",
    "orbit.position_sigma_km",
    "orbit.velocity_sigma_km_s",
)


def is_noise_key(key: str) -> bool:
    """Whether scenarios that differ only in this dotted key may share a shelf."""
    table, *rest = parts_of(key)
    if table == "pulsar" and rest:
        rest[0] = "*"
    return ".".join([table, *rest]) in NOISE_KEYS


def may_share(scenario: Scenario) -> bool:
    """Whether a scenario's flight stays the same whatever its noise keys say.

    Guided burns grow with the navigation's errors, and each spacecraft of a formation or each file has its own plan.
    """
    has_records = scenario.measurements.toas or scenario.measurements.events
    return not (scenario.spacecraft or has_records or reports_delivery(scenario))


def shelf_for(scenario: Scenario) -> Shelf:
    """The shelf for a scenario, and for others that differ from it only in noise keys.

    The last such shelf is kept for the next job, as a slider or a search needs. One that rests on a file or on a user's
    own code is not, since those may change.
    """
    if not may_share(scenario):
        return NO_SHELF
    values = scenario.model_dump(exclude_none=True)
    if names_file_or_code(values):
        return Shelf()
    for key in NOISE_KEYS:
        assign(values, key, None)
    return _kept_shelf(source_of(scenario), repr(values))


@functools.lru_cache(maxsize=1)
def _kept_shelf(source: str, other_keys: str) -> Shelf:
    return Shelf()


class Alike:
    """What differs between alike missions. The mission is the last axis of each array, and the measurement is first."""

    def __init__(self, missions: Sequence[Mission]) -> None:
        self.missions = missions
        self.first = missions[0]  # it stands for all in whatever they share
        self.measures = [mission.measures for mission in missions]  # a faint exposure's step has no modulus
        channels = [observation.channel for observation in self.first.plan]
        scales = np.column_stack([mission.policy.sigma_scales[channels] for mission in missions])
        self.stated_sigma = scales * np.column_stack([mission.quality.sigma for mission in missions])
        self.true_sigma = np.column_stack([mission.quality.true_sigma for mission in missions])
        self.usable = np.column_stack([mission.quality.usable for mission in missions])

    def __len__(self) -> int:
        return len(self.missions)

    def first_factors(self, true: bool = False) -> Floats:
        """The factors (states, states, missions) of the filters' priors or, with ``true``, of their first errors."""
        return np.stack([mission.first_factor(true) for mission in self.missions], axis=-1)
