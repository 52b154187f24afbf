"""Whether a dispersion is so wide that the nominal flight no longer stands for the trials."""

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.steps import Propagate
from odkit.mission.mission import Mission
from odkit.results.concerns import body_name, format_km, when


def too_wide(mission: Mission, seconds: Floats, rms_m: Floats, share: float) -> str:
    """Say when a dispersion first passes a share of the distance from the body that rules, if it does."""
    propagator = mission.truth.craft.propagator
    nodes = [mission.start.seconds, *(step.end for step in mission.steps if isinstance(step, Propagate))]
    orbits = mission.reference.arriving[:, np.searchsorted(nodes, seconds)]
    for time, orbit, size_m in zip(seconds.tolist(), orbits.T, rms_m.tolist(), strict=True):
        body, local = propagator.local_center(time, orbit)
        distance = float(np.linalg.norm(local[:3]))
        if size_m > share * distance:
            where = f"where the flight is {format_km(distance)} from {body_name(body)}"
            return f"the dispersion reaches {format_km(size_m)} {when(time)}, {where}"
    return ""
