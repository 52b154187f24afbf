"""The limits on when a detector may observe, each under the name by which reports and messages know it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.pulsar.visibility import common_windows

OUTAGE = "outage"
BURN = "burn"
DUTY_CYCLE = "duty cycle"
BELT = "belt"
ANOMALY = "anomaly"
FIELD_OF_REGARD = "field of regard"
HORIZON = "horizon"
HIDDEN = "hidden"


class Wording(NamedTuple):
    """How a message speaks of a limit."""

    state: str  # of a pulsar that it shuts out
    fix: str


WORDING = {
    OUTAGE: Wording("in an outage", "shorten observing.outage"),
    BURN: Wording("in a burn that switches the detector off", "lengthen the run, or remove detector_off"),
    DUTY_CYCLE: Wording("in the off part of the duty cycle", "raise detector.duty_cycle"),
    BELT: Wording("at the heights of a belt", "narrow detector.belt"),
    ANOMALY: Wording("in the South Atlantic Anomaly", "lengthen the run"),
    FIELD_OF_REGARD: Wording("outside the field of regard", "widen detector.field_of_regard, or choose other pulsars"),
    HORIZON: Wording("below the horizon", "choose other pulsars, or lower surface.elevation_mask_deg"),
    HIDDEN: Wording("occulted, or inside a keep-out angle", "choose other pulsars or dates"),
}


class Limit(NamedTuple):
    """One cause of lost time. Where several hold at once, the first in a list of limits takes the blame."""

    cause: str
    windows: list[Floats]  # for each pulsar, the rows of (start, end) that this limit leaves open


def narrowing(limits: Sequence[Limit], pulsar: int, start: float, end: float) -> Iterator[tuple[str, Floats]]:
    """Yield each limit's cause, with a pulsar's windows that it and those before it leave between two times."""
    windows = np.array([[start, end]])
    for limit in limits:
        windows = common_windows(windows, limit.windows[pulsar])
        yield limit.cause, windows


def open_to(limits: Sequence[Limit], pulsar: int, start: float, end: float) -> Floats:
    """The windows between two times in which no limit shuts a pulsar out."""
    windows = np.array([[start, end]])
    for limit in limits:
        windows = common_windows(windows, limit.windows[pulsar])
    return windows


def why_shut_out(limits: Sequence[Limit], pulsar: int, start: float, end: float) -> Wording:
    """Name the limits that keep a pulsar out of view from one time to another: one that is enough, or else all."""
    whole = np.array([[start, end]])
    left = {limit.cause: common_windows(whole, limit.windows[pulsar]) for limit in limits}
    for cause, windows in left.items():
        if not len(windows):
            return WORDING[cause]
    acting = [WORDING[cause] for cause, windows in left.items() if not np.array_equal(windows, whole)]
    return Wording(", or ".join(one.state for one in acting), "; or ".join(one.fix for one in acting))
