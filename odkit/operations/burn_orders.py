"""The guided burns of a flight in operations: each is worked out from the estimate, and then reported as flown."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import InputError
from odkit.guidance.aimed import AimedLaw
from odkit.guidance.law import BurnLaw
from odkit.io.stored.navigator_file import BurnRecord, HeldEstimate
from odkit.mission.assembly import nominal_mission
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.guidance.laws import with_laws
from odkit.operations.open_flight import OpenFlight
from odkit.scenario.guided import is_guided


class BurnOrder(NamedTuple):
    """The burn that a guided ``[[maneuver]]`` calls for."""

    maneuver: str  # such as "maneuver[2]"
    time: str  # the clock's nominal reading at the burn
    seconds: float  # from the epoch
    delta_v_m_s: Floats  # in ICRF axes: the planned part and the correction, or zeros if it is waived
    size_m_s: float
    waived: bool
    data_until_s: float  # the end of the last measurement that it rests on


class BurnOrders:
    """The guided burns in order of time. Those that have been reported are among the flight's steps."""

    def __init__(self, flight: OpenFlight) -> None:
        self._flight = flight
        self._burns: list[tuple[Burn, BurnLaw]] = []
        self._held: dict[int, HeldEstimate] = {}  # by the number of a burn whose cut-off has passed
        self._flown: list[list[float]] = []
        if is_guided(flight.inputs.scenario):
            mission = with_laws(*nominal_mission(flight.inputs, flight.first_start))
            self._burns = guided_burns(mission.steps + mission.tail)

    def _next(self) -> tuple[Burn, BurnLaw]:
        if len(self._flown) == len(self._burns):
            cause = "every guided burn has been flown" if self._burns else "the scenario has no guided burn"
            raise InputError(f"{cause}; add a [[maneuver]] with an aim or a law")
        return self._burns[len(self._flown)]

    @property
    def remaining(self) -> int:
        return len(self._burns) - len(self._flown)

    def note_step(self, before: HeldEstimate, now: float) -> None:
        """Keep the estimate from ``before`` a measurement, for each burn whose cut-off that one has passed."""
        for number, (_, law) in enumerate(self._burns):
            if number >= len(self._flown) and law.is_past_cutoff(now):
                self._held.setdefault(number, before)

    def order(self, latest: HeldEstimate) -> BurnOrder:
        """Work out the next burn, from the estimate at its cut-off or else from the ``latest``."""
        burn, law = self._next()
        seconds, state = self._held.get(len(self._flown), latest)
        with np.errstate(all="ignore"):
            commanded = law.command(burn, self._flight.state_before(burn, state, seconds))
        if not commanded.correction.met[0]:
            cause = (
                "no burn was found that meets its aim" if isinstance(law, AimedLaw) else "its law gives no finite Δv"
            )
            fix = "the estimate is lost or too far from the nominal flight, so plan a new one"
            raise InputError(f"at {burn.seconds:,.0f} s {cause}; {fix}", place=burn.key)
        delta_v = commanded.delta_v[:, 0]
        return BurnOrder(
            maneuver=burn.key,
            time=(self._flight.inputs.frame.reading + burn.seconds).iso(),
            seconds=burn.seconds,
            delta_v_m_s=delta_v,
            size_m_s=float(np.linalg.norm(delta_v)),
            waived=commanded.burn.fired is not None and not commanded.burn.fired[0],
            data_until_s=seconds,
        )

    def report(self, delta_v: Floats) -> None:
        """Take the next burn as flown with this Δv, in ICRF axes."""
        self._next()
        self._held.pop(len(self._flown), None)
        self._flown.append(delta_v.tolist())
        self._flight.report_burn(delta_v)

    def record(self) -> BurnRecord:
        return BurnRecord(self._flown, self._held)

    def restore(self, record: BurnRecord) -> None:
        """Go on from a saved record. Raises ValueError if the scenario has too few burns for it."""
        if len(record.flown) > len(self._burns):
            raise ValueError("it has flown more guided burns than its scenario has")
        for delta_v in record.flown:
            self.report(np.array(delta_v))
        self._held = dict(record.held)
