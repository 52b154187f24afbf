"""The variables and the figures that say what became of a simulated detector's time."""

from typing import Any

import numpy as np

from odkit.measurement.pulsar.time_use import seconds_in, time_use
from odkit.mission.mission import Mission
from odkit.results.orbit_figures import Variables


def variables_and_summary(mission: Mission) -> tuple[Variables, dict[str, Any]]:
    """The flight as spans of one use each, and the seconds of each use. Both are empty with no planned exposure."""
    if mission.sky is None:
        return {}, {}
    use = time_use(mission.sky, mission.plan)
    spans = np.vstack(list(use.detector.values()))
    kinds = np.repeat(list(use.detector), [len(windows) for windows in use.detector.values()])
    starts, ends = spans.T
    order = np.argsort(starts)
    variables: Variables = {
        "use_kind": ("use", kinds[order]),
        "use_start_s": ("use", starts[order]),
        "use_end_s": ("use", ends[order]),
    }
    summary = {
        "detector_time_s": {kind: seconds_in(windows) for kind, windows in use.detector.items()},
        "pulsar_time_s": use.pulsars,
    }
    return variables, summary
