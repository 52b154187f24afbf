"""Decides which faint exposures of an arc hold the pulse, from each one's log odds for it.

The pulse is either there or gone, and each change between the two costs log odds. An exposure is judged by the best
history in which the pulse is there at that time, against the best in which it is not: the max-sum form of the
forward-backward algorithm, on a hidden Markov chain of two states.
"""

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.errors import warn
from odkit.mission.faint import least_evidence
from odkit.mission.mission import Mission

# Odds of 100 to 1. More drops good exposures beside a gap; less keeps some that hold only noise.
_SURE_LOG_ODDS = 4.6


def _leads(evidence: Floats, switch_cost: float, first_lead: float) -> Floats:
    """Before each exposure, how far the best history in which the pulse is there leads the best in which it is not.

    Neither can lead by more than the cost of switching to it.
    """
    leads = [first_lead]
    for log_odds in evidence.tolist():
        leads.append(min(max(leads[-1] + log_odds, -switch_cost), switch_cost))
    return np.array(leads[:-1])


def present(evidence: Floats, switch_cost: float) -> Flags:
    """Flag the exposures in which the pulse is surely there. It is taken to be there at first."""
    from_earlier = _leads(evidence, switch_cost, first_lead=switch_cost)
    from_later = _leads(evidence[::-1], switch_cost, first_lead=0.0)[::-1]
    return from_earlier + evidence + from_later > _SURE_LOG_ODDS


def detected(mission: Mission, evidence: Floats) -> Flags:
    """Flag the faint exposures of one trial that hold the pulse. If together they do not prove it, there are none.

    Each pulsar is judged alone, since it may fade or glitch. Then all are judged together, since a burn or a clock
    jump moves them all.
    """
    faint = mission.quality.faint
    threshold = least_evidence(mission)
    channels = np.array([observation.channel for observation in mission.plan])
    each_pulsar = [channels == channel for channel in np.unique(channels[faint])]
    kept = faint.copy()
    for group in [*each_pulsar, faint]:
        rows = np.flatnonzero(kept & group)
        kept[rows] = present(evidence[rows], threshold)
    proven = evidence[kept | ~faint].sum() > threshold
    return kept & proven


def warn_of_no_pulse() -> None:
    """Tell the user that real photons have not proven their pulse, and what to check."""
    check = "check the timing model, the profile, the count rates and the sigmas of the first orbit and clock"
    warn(f"no pulse is found in the faint exposures, so they are not used; {check}")
