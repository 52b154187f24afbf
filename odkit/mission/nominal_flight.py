"""A reference trajectory as the nominal flight, fitted together with the scenario's own burns."""

import bisect

import numpy as np

from odkit.astro.rows import Jump
from odkit.astro.trajectory import distance_text
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError, warn
from odkit.mission.burn_at_start import SAME_BURN_S, SAME_TIME_S, small_jumps
from odkit.mission.forces import finite_burns
from odkit.mission.orbit_source import FileOrbit, oem_states, reference_oem
from odkit.platforms.tether import Tether
from odkit.scenario.schema import Scenario, refuse

_LARGE_DEFECT = 0.01  # of the distance or the speed, by about which share the partials are then wrong


class NominalFlight:
    """From seconds to states (6, times), before any impulse at those times.

    A file may have an impulse a moment early, or smear it over a step. So in a window around each, the flight is the
    dynamics' own, which has the impulse once and at its time.
    """

    def __init__(self, orbit: FileOrbit, propagator: Propagator, impulses: list[Burn], end: float) -> None:
        self.orbit, self.propagator, self.impulses = orbit, propagator, impulses
        jumps = orbit.trajectory.jumps(orbit.epoch, 0.0, end)
        self.jumps = sorted(jumps + small_jumps(orbit.trajectory, orbit.epoch, impulses, jumps))
        self._first = first_state(orbit, propagator, impulses)
        windows = [self._window(burn) for burn in impulses]
        if self._first is not None:  # the flight starts before a burn that the file has flown, and joins it after
            burn = min([*impulses, *finite_burns(propagator.model)], key=lambda burn: (not burn.size, burn.seconds))
            windows.append((0.0, max(self._window(burn)[1], burn.end + SAME_TIME_S)))
        spans: list[list[float]] = []
        for first, last in sorted(windows):
            if spans and first <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], last)
            else:
                spans.append([first, last])
        self.windows = np.reshape(spans, (-1, 2))

    def _window(self, burn: Burn) -> tuple[float, float]:
        near = [time for jump in self.jumps if _is_during(jump, burn) for time in (jump.first, jump.last)]
        return max(min([burn.seconds, *near]) - SAME_TIME_S, 0.0), max([burn.seconds, *near]) + SAME_TIME_S

    @property
    def cuts(self) -> list[float]:
        """Legs end at these times, so that none is linearised about a path that a jump has left."""
        edges = (time for jump in self.jumps for time in (jump.first - SAME_TIME_S, jump.last + SAME_TIME_S))
        return [time for time in (*self.windows.ravel().tolist(), *edges) if time > 0]

    def __call__(self, seconds: Floats) -> Floats:
        states = self.orbit(seconds)
        window = np.searchsorted(self.windows.ravel(), seconds, "right")
        for place in np.flatnonzero(window % 2):
            states[:, place] = self._flown(float(self.windows[window[place] // 2, 0]), float(seconds[place]))
        return states

    def _flown(self, now: float, end: float) -> Floats:
        state = self.orbit(np.array([now])) if now or self._first is None else self._first
        own = self.propagator
        if not own.span[0] <= now <= end <= own.span[1]:
            own = Propagator(own.model, own.epoch, (now, end + SAME_TIME_S), own.ephemeris)
        first, last = (bisect.bisect_left(self.impulses, time, key=lambda burn: burn.seconds) for time in (now, end))
        for burn in self.impulses[first:last]:
            state, now = burn.apply(own.advance(state, now, burn.seconds).state).state, burn.seconds
        return own.advance(state, now, end).state[:, 0]

    def review(self, scenario: Scenario, tether: Tether, nodes: Floats) -> None:
        """Warn wherever the file and the scenario tell different stories of the flight through ``nodes``."""
        burns, source = [*self.impulses, *finite_burns(self.propagator.model)], self.orbit.trajectory.source
        unplanned = [jump for jump in self.jumps if not any(_is_during(jump, burn) for burn in burns)]
        # Between rows, a burn of some length can look like a jump of position. Between segments it cannot.
        real = [jump for jump in self.jumps if jump in unplanned or jump.last - jump.first <= SAME_TIME_S]
        self.orbit.review(nodes, real, self.windows)
        if kicks := {
            jump: (jump.velocity_m_s, f"{jump.velocity_m_s:.3g} m/s") for jump in unplanned if jump.velocity_m_s > 0.05
        }:
            warn(
                f"{source}: the velocity jumps by {self.orbit.listed(kicks)}. With no [[maneuver]] there, each is flown"
                " as known to the filter and without error; add one to give it execution errors"
            )
        if len(nodes) > 1:
            legs = [tether.defects(self.propagator, *leg)[0, :, 0] for leg in zip(nodes, nodes[1:, None], strict=False)]
            if (lost := ~np.isfinite(legs).all(axis=1)).any():
                cause = f"the scenario's forces cannot fly it from {nodes[lost.argmax()]:.0f} s on"
                raise refuse(scenario, "orbit.reference", f"{cause}; check orbit.center and [dynamics]")
            self._warn_of_defects(
                np.linalg.norm(np.reshape(legs, (-1, 2, 3)), axis=2), tether.nominal(nodes), nodes, burns
            )

    def _warn_of_defects(self, sizes: Floats, states: Floats, nodes: Floats, burns: list[Burn]) -> None:
        """``sizes`` are each leg's defect of position and of velocity."""
        for burn in burns:
            first, last = (burn.seconds, burn.end) if burn.duration else self._window(burn)
            legs = (nodes[1:] > first) & (nodes[:-1] < last)
            if last <= nodes[-1] and (miss := sizes[legs, 1].sum()) > max(burn.size / 2, 0.05) and burn.size:
                warn(
                    f"the burn of {burn.size:.3g} m/s at {burn.seconds:.10g} s is {miss:.3g} m/s from what"
                    " orbit.reference does then. The reference is flown, with that burn's execution errors; check the"
                    " burn's time and axes"
                )
        for first, last in [*self.windows, *((jump.first, jump.last) for jump in self.jumps)]:
            sizes[(nodes[1:] >= first) & (nodes[:-1] <= last)] = 0.0
        local = [self.propagator.local_center(*node)[1] for node in zip(nodes[1:], states.T[1:], strict=True)]
        shares = (sizes / np.maximum(np.linalg.norm(np.reshape(local, (-1, 2, 3)), axis=2), [1e3, 100.0])).max(axis=1)
        if shares[leg := int(shares.argmax())] > _LARGE_DEFECT:
            warn(
                f"from {nodes[leg]:.0f} s to {nodes[leg + 1]:.0f} s the scenario's forces miss orbit.reference by"
                f" {distance_text(sizes[leg, 0])} and {sizes[leg, 1]:.3g} m/s, so errors about it do not grow as they"
                " should; add the body or the burn that is missing"
            )


def first_state(orbit: FileOrbit, propagator: Propagator, impulses: list[Burn]) -> Floats | None:
    """Give the state (6, 1) at the epoch before the scenario's burns, if the file's own already holds one of them."""
    before = orbit.before([*impulses, *finite_burns(propagator.model)])
    if before is None:
        return None
    seconds, state = before
    if not seconds:
        return state
    return (
        Propagator(propagator.model, propagator.epoch, (seconds, 0.0), propagator.ephemeris)
        .advance(state, seconds, 0.0)
        .state
    )


def _is_during(jump: Jump, burn: Burn) -> bool:
    return jump.first - SAME_BURN_S <= burn.end and burn.seconds <= jump.last + SAME_BURN_S


def nominal_flight(
    scenario: Scenario, propagator: Propagator, impulses: list[Burn], end: float
) -> NominalFlight | None:
    """The file must be whole up to ``end``. With an ``end`` of zero the flight has none, and may go as far as it."""
    if (file := reference_oem(scenario)) is None:
        return None
    orbit = oem_states(file, propagator.model.center, propagator.epoch, propagator.ephemeris)
    try:
        orbit.trajectory.require(orbit.epoch, 0.0, end)
    except InputError as error:
        raise refuse(scenario, "orbit.reference", str(error)) from None
    return NominalFlight(orbit, propagator, impulses, end or float(orbit.trajectory.span[1] - orbit.epoch))
