"""The smoothed estimates of a run, which follow the orbit's curve as the filter's do."""

import numpy as np

from odkit.estimation import curved
from odkit.estimation import factor as algebra
from odkit.estimation.ekf import Observed
from odkit.estimation.linearisation import Linearisation
from odkit.estimation.smoother import smooth
from odkit.mission.mission import Mission
from odkit.recovery.decisions import ALARMS
from odkit.results import noise_levels
from odkit.results.run_dataset import Estimates, Flown
from odkit.states.squares import sum_of_squares
from odkit.studies.batch import fit_from_the_end, is_sound

# One pass is enough while the filter's curve is under this share of the smoothed sigma. Less refits more often.
_MOST_CURVE = 0.1


def _along_orbit(mission: Mission, filtered: Estimates, linear: Estimates) -> Estimates:
    """Apply the smoother's changes to the filter's estimates as a correction is applied."""
    states = linear.states.copy()
    change = linear.states - filtered.states
    slide = mission.system.bend_correction(mission.row_seconds, filtered.states, change, states)
    return linear if slide is None else Estimates(states, algebra.predict(linear.factors, slide))


def _was_linearised_far_off(mission: Mission, filtered: Estimates, smoothed: Estimates) -> bool:
    """Whether the filter's estimates, about which the smoother works, were ever too rough for its result."""
    for craft, curve in curved.curves(mission.system, mission.row_seconds, filtered.states, filtered.factors):
        bend = sum_of_squares(curve.factor[:3]) + curve.sag**2
        if (bend > _MOST_CURVE**2 * sum_of_squares(smoothed.factors[craft.rows.position])).any():
            return True
    return False


def smoothed(mission: Mission, flown: Flown, record: Linearisation, observed: list[Observed]) -> Estimates:
    """Smooth a run. One that began far off is fitted again about its own result, until that settles.

    A fit knows nothing of faults or of noise that recovery found, so a run with either keeps its single pass.
    """
    once = _along_orbit(mission, flown.estimates, Estimates(*smooth(record)))
    found_noise = flown.noise is not None and noise_levels.sums(flown.noise).any()
    if flown.diverged or found_noise or any(decision.finding in ALARMS for decision in flown.decisions):
        return once
    if not _was_linearised_far_off(mission, flown.estimates, once):
        return once
    fit = fit_from_the_end(mission, flown, observed)
    if not is_sound(fit):
        return once
    return Estimates(fit.states[:, fit.places], np.ascontiguousarray(fit.factors[..., fit.places]))
