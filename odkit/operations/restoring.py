"""Brings a navigator's filter back from its file."""

import numpy as np

from odkit.io.stored.navigator_file import Saved
from odkit.operations.open_flight import OpenFlight
from odkit.operations.running_filter import RunningFilter

_AGREEMENT_SIGMAS = 1e-3  # within which saved measurements must lead to the saved estimate again
_HARMLESS_SIGMAS = 0.1  # within which it stands, and they are still good to look back on, as after an upgrade


def restored(flight: OpenFlight, saved: Saved) -> RunningFilter:
    """The saved filter. Its last measurements are flown again, so that fault recovery and counts can look back."""
    RunningFilter(flight, saved.now)  # only for its checks, which refuse a damaged snapshot
    running = RunningFilter(flight, saved.earlier)
    last_orbit = saved.now.state[flight.system.craft.rows.orbit]
    running.replay(saved.rows, np.nan_to_num(last_orbit, nan=1.0))  # tables need some orbit, even if the filter is lost
    named = len(saved.states)
    flown = running.estimator.filter.state[:named, 0]
    stored = saved.now.state[:named, 0]
    sigmas = np.linalg.norm(saved.now.factor[:named, :, 0], axis=1)
    is_lost = not np.isfinite(stored + sigmas).all()
    if is_lost and not running.estimator.monitor.diverged()[0]:
        raise ValueError("its last estimate is not finite")
    if not is_lost and not np.isfinite(saved.earlier.state.sum() + saved.earlier.factor.sum()):
        raise ValueError("its earlier estimate is not finite")
    if is_lost or (np.abs(flown - stored) <= _AGREEMENT_SIGMAS * sigmas + 1e-15).all():
        return running
    if (np.abs(flown - stored) <= _HARMLESS_SIGMAS * sigmas + 1e-15).all():
        running.adopt(saved.now)
        return running
    # A timing model has been replaced since. The saved estimate stands, and nothing looks further back.
    return RunningFilter(flight, saved.now)
