"""The state that a scenario's elements describe."""

import numpy as np

from odkit.astro.axes import rotation
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.mission.motion.bodies import check_axes
from odkit.scenario.motion_tables import Elements
from odkit.scenario.schema import Scenario, refuse


def state_of_elements(
    scenario: Scenario, elements: Elements, center: str, epoch: Epoch, ephemeris: Ephemeris
) -> Floats:
    """Turn Keplerian elements into an orbit about ``center`` in ICRF axes."""
    angles = np.radians(
        [elements.inclination_deg, elements.raan_deg, elements.argument_of_periapsis_deg, elements.true_anomaly_deg]
    )
    if 1 + elements.eccentricity * np.cos(np.radians(elements.true_anomaly_deg)) <= 0:
        raise refuse(
            scenario, "orbit.elements.true_anomaly_deg", "lies beyond the hyperbola's asymptotes; bring it nearer 0"
        )
    body = elements.center or center
    check_axes(scenario, "orbit.elements.axes", elements.axes, body)
    size = ephemeris.body(body)
    state = state_from_elements(size.gm, elements.semi_major_axis_km * 1e3, elements.eccentricity, *angles)
    if body != center and not np.linalg.norm(state[:3]) > size.radius:
        cause = f"{np.linalg.norm(state[:3]) / 1e3:.6g} km from the centre is inside the {body}"
        raise refuse(scenario, "orbit.elements", f"{cause}; give km from the centre, not a height")
    turn = rotation(elements.axes, body, epoch, np.zeros(1), ephemeris)[0]
    return (state.reshape(2, 3) @ turn).ravel() + ephemeris.relative_state(body, center, epoch)
