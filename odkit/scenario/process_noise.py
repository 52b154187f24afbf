"""The keys that set the process noise: a white acceleration in flight, or a random walk on a surface."""

from typing import NamedTuple

from odkit.scenario.schema import Scenario
from odkit.tables.base import either, triple


class ProcessNoise(NamedTuple):
    """A scenario's process noise, as tuning and messages need it."""

    key: str
    true_key: str
    value: float | list[float]  # as the scenario gives it
    true_value: float | list[float]
    densities: tuple[float, float, float]  # the filter's, on each axis
    is_adjustable: bool  # a known orbit and a fixed vehicle have none, and must be given none
    usual_scale: float  # of its densities over those of an acceleration that move a vehicle as far in about a day

    @property
    def name(self) -> str:
        """The key without its table."""
        return self.key.rpartition(".")[2]


def process_noise_of(scenario: Scenario) -> ProcessNoise:
    """Give the process noise of the scenario's first vehicle."""
    if surface := scenario.surface:
        return ProcessNoise(
            key="surface.walk_m2_s",
            true_key="surface.true_walk_m2_s",
            value=surface.walk_m2_s,
            true_value=either(surface.true_walk_m2_s, surface.walk_m2_s),
            densities=surface.walk(),
            is_adjustable=any(surface.walk()),
            usual_scale=1e9,
        )
    density = scenario.dynamics.acceleration_psd_m2_s3
    return ProcessNoise(
        key="dynamics.acceleration_psd_m2_s3",
        true_key="truth.dynamics.acceleration_psd_m2_s3",
        value=density,
        true_value=either(scenario.truth.dynamics.acceleration_psd_m2_s3, density),
        densities=triple(density),
        is_adjustable=not (scenario.orbit and scenario.orbit.known),
        usual_scale=1.0,
    )
