"""Whether a repeated burn makes the closed loop unstable, so that each correction calls for a larger one."""

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.mission import Mission
from odkit.scenario.guided import guided_maneuvers

# Of the last burn over the largest of the first half. A drift that grows as the square of time gives about 4, so
# less would accuse a loop that is only slow to settle. With more, the warning waits for more burns.
_UNSTABLE_GROWTH = 5.0
_FEWEST_BURNS = 4


def warn_of_growing_burns(mission: Mission, delta_v: Floats) -> None:
    """Name each ``[[maneuver]]`` whose repeats grow, from the Δv (samples, burns, 3) of all the guided burns.

    Burns at one fixed aim may grow as it nears, and those of a single flight may by chance. Neither is judged.
    """
    if len(delta_v) < 2:
        return
    keys = np.array([burn.key for burn, _ in guided_burns(mission.steps + mission.tail)], dtype=str)
    for key, table in guided_maneuvers(mission.scenario).items():
        has_fixed_aim = table.aim is not None and table.aim.after_s is None
        repeats = delta_v[:, keys == key]
        if has_fixed_aim or repeats.shape[1] < _FEWEST_BURNS:
            continue
        rms = np.sqrt((repeats**2).sum(axis=2).mean(axis=0))
        early = max(rms[: len(rms) // 2].max(), table.waive_below_m_s)
        if 0 < _UNSTABLE_GROWTH * early < rms[-1]:
            cure = "aim.after_s" if table.aim else "the law"
            warn(
                f"{key}: its burns grow from at most {early:,.3g} m/s RMS in their first half to {rms[-1]:,.3g} m/s at"
                f" the last, so the loop may be unstable and its delta-v have no bound; change {cure} or every_s"
            )
