"""What a study achieves against the requirements on Δv, dispersion and delivery."""

import math
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.mission.mission import Mission
from odkit.results.delivery import Delivery, total_delta_v
from odkit.results.mapped import B_R_AND_B_T
from odkit.results.orbit_figures import POSITION
from odkit.results.requirements import Achieved, fewest_trials
from odkit.scenario.requirement_table import Requirement

_BASES = {"run": "this flight", "lincov": "samples of the linear model", "montecarlo": "the trials"}


def _doubt(mission: Mission, table: Requirement, kind: str, samples: int) -> str:
    """Say why so many samples cannot show that a requirement is met, if they cannot."""
    fewest = fewest_trials(table)
    if kind == "run":
        return "one flight cannot show it; use lincov or montecarlo"
    if kind == "lincov" and mission.scenario.fault:
        return "this analysis leaves out the faults; use montecarlo"
    if samples >= fewest:
        return ""
    if kind == "lincov":
        return f"its {samples:,} samples are too few to show it; use montecarlo with at least {fewest:,} trials"
    return f"{samples:,} trials are too few to show it; fly at least {fewest:,}"


def _figure(table: Requirement, lengths: Floats, rms: float | None, kind: str) -> float:
    """Give the RMS or the percentile of some lengths. A trial that was lost is beyond every limit.

    Linear analysis knows the ``rms`` exactly, so its samples give only the distribution's shape.
    """
    lengths = np.where(np.isnan(lengths), np.inf, lengths)
    sampled_rms = math.sqrt(np.mean(lengths**2))
    scale = rms / sampled_rms if kind == "lincov" and rms and sampled_rms else 1.0
    if table.percentile is None:
        return scale * sampled_rms
    return scale * float(np.percentile(lengths, table.percentile, method="inverted_cdf"))


def _achieved(mission: Mission, table: Requirement, delivery: Delivery, kind: str) -> Achieved:
    """Give the figure that one requirement limits, from the lengths in all the samples."""
    seconds = mission.final_s
    rms = None
    if table.delta_v_m_s:
        lengths = total_delta_v(mission, delivery)
    else:
        miss = delivery.final
        part = POSITION
        if table.event is not None:
            miss = delivery.events[table.event]
            seconds = next(mapping.event_s for mapping in mission.samples.mappings if mapping.name == table.event)
            part = B_R_AND_B_T if table.delivery_km else POSITION
        rms = miss.rms(part)
        if table.delivery_km and math.isnan(rms):
            return Achieved(np.zeros(0), np.zeros(0), "", doubt="the approach is no hyperbola; use dispersion_km")
        lengths = np.linalg.norm(miss.samples[:, part], axis=1)
    values = np.array([_figure(table, lengths, rms, kind)])
    doubt = _doubt(mission, table, kind, len(lengths)) or delivery.doubt
    return Achieved(np.array([seconds]), values, _BASES[kind], doubt=doubt)


def evidence(mission: Mission, on_errors: Sequence[Achieved], delivery: Delivery | None, kind: str) -> list[Achieved]:
    """Give what was achieved for every requirement, in order, given that for those on the navigation's errors."""
    others = iter(on_errors)
    no_truth = Achieved(np.zeros(0), np.zeros(0), "", doubt="only a simulation has a nominal flight; use lincov")
    found = []
    for table in mission.scenario.requirement:
        if not table.is_on_delivery:
            found.append(next(others))
        else:
            found.append(no_truth if delivery is None else _achieved(mission, table, delivery, kind))
    return found
