"""Builds the motion and the first state of a vehicle on a surface, and tells its platform from a spacecraft's."""

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.estimation.triangles import triangular
from odkit.platforms.ground import Crust
from odkit.platforms.spacecraft import Spacecraft
from odkit.platforms.surface import TREMOR_M_S, GroundModel, GroundPropagator, SurfaceVehicle
from odkit.platforms.tether import Tether
from odkit.scenario.schema import Scenario
from odkit.scenario.surface_table import Surface
from odkit.tables.base import triple


def ground_model(scenario: Scenario, surface: Surface, truth: bool) -> GroundModel:
    """The believed or the true motion. The body's field serves only the clock."""
    return GroundModel(
        center=surface.body,
        gravity=built_in_field(surface.body).truncated(2, 0),
        true=truth,
        psd=surface.walk(truth),
        proper_time=scenario.clock is not None and scenario.clock.keeps == "proper",
        place=surface.place,
    )


def propagator_of(model: ForceModel, epoch: Epoch, span: tuple[float, float], ephemeris: Ephemeris) -> Propagator:
    """The propagator that carries a model through a span."""
    if isinstance(model, GroundModel):
        return GroundPropagator(model, epoch, span, ephemeris)
    return Propagator(model, epoch, span, ephemeris)


def craft_of(propagator: Propagator, tether: Tether | None = None) -> Spacecraft:
    """The platform that a propagator moves."""
    return SurfaceVehicle(propagator) if isinstance(propagator, GroundPropagator) else Spacecraft(propagator, tether)


def first_orbit_on(surface: Surface, epoch: Epoch) -> Floats:
    """The orbit (6,) at the epoch."""
    (to_orbit,) = Crust(surface.body, epoch).to_orbit(np.zeros(1))
    return to_orbit @ surface.place.position


def first_factor_on(surface: Surface, epoch: Epoch, sigma_km: float | list[float]) -> Floats:
    """The factor of that orbit's covariance, from sigmas to the east, to the north and up."""
    (to_orbit,) = Crust(surface.body, epoch).to_orbit(np.zeros(1))
    of_place = to_orbit @ surface.place.local_axes.T * triple(sigma_km) * 1e3
    of_tremor = np.vstack([np.zeros((3, 3)), TREMOR_M_S * np.eye(3)])
    return triangular(np.hstack([of_place, of_tremor]))
