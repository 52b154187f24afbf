"""A reference trajectory as the nominal flight, fitted together with the scenario's own burns."""

import math

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.rows import Jump
from odkit.astro.trajectory import distance_text
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.through_burns import fly_to
from odkit.errors import InputError, warn
from odkit.mission.motion.forces import finite_burns
from odkit.mission.orbit.burn_at_start import SAME_BURN_S, SAME_TIME_S, small_jumps
from odkit.mission.orbit.orbit_source import FileOrbit, oem_states, reference_oem
from odkit.platforms.tether import Tether
from odkit.scenario.guided import first_target_s
from odkit.scenario.schema import Scenario, refuse

_LARGE_DEFECT = 0.01  # of the distance or the speed, by about which share the partials are then wrong
_LEAST_SCALES = (1e3, 100.0)  # the distance (m) and speed (m/s) that a defect is compared with, if those are less
_NOTABLE_M_S = 0.05  # a smaller change of velocity may be a file's rounding, and gets no warning
_ANCHOR_S = 4 * DAY  # between the orbits that are kept of a flight which has left its file; each time is flown from one


class NominalFlight:
    """From seconds to orbits (6, times), before any impulse at those times.

    A file may have an impulse a moment early, or smear it over a step. So in a window around each, the flight is the
    dynamics' own, which has the impulse once and at its time. From ``leaves_s`` on, where a burn has a target of its
    own, it is the dynamics' own for good.
    """

    def __init__(
        self, orbit: FileOrbit, propagator: Propagator, impulses: list[Burn], end: float, leaves_s: float = math.inf
    ) -> None:
        self.leaves_s = leaves_s
        self._anchors: list[Floats] = []
        self.orbit = orbit
        self.propagator = propagator
        self.impulses = impulses
        self._burns = [*impulses, *finite_burns(propagator.model)]
        jumps = orbit.trajectory.jumps(orbit.epoch, 0.0, min(end, leaves_s + SAME_BURN_S))
        on_file = [burn for burn in impulses if burn.seconds <= leaves_s]
        self.jumps = sorted(jumps + small_jumps(orbit.trajectory, orbit.epoch, on_file, jumps))
        self._first = first_state(orbit, propagator, impulses)
        windows = [self._window(burn) for burn in impulses]
        if self._first is not None:  # the flight starts before a burn that the file has flown, and joins it after
            burn = min(self._burns, key=lambda burn: (not burn.size, burn.seconds))
            _, window_end = self._window(burn)
            windows.append((0.0, max(window_end, burn.end + SAME_TIME_S)))
        self.windows = _merged(windows)

    def _window(self, burn: Burn) -> tuple[float, float]:
        """The span that holds a burn's ignition, and the file's jumps that may be the same burn."""
        times = [burn.seconds]
        for jump in self.jumps:
            if _is_during(jump, burn):
                times += [jump.first, jump.last]
        return max(min(times) - SAME_TIME_S, 0.0), max(times) + SAME_TIME_S

    @property
    def cuts(self) -> list[float]:
        """The times at which legs must end, so that none is linearised about a path that a jump has left."""
        edges = (time for jump in self.jumps for time in (jump.first - SAME_TIME_S, jump.last + SAME_TIME_S))
        return [time for time in (*self.windows.ravel().tolist(), *edges) if time > 0]

    def __call__(self, seconds: Floats) -> Floats:
        orbits = self._along_file(np.minimum(seconds, self.leaves_s))
        for place in np.flatnonzero(seconds > self.leaves_s):
            orbits[:, place] = self._after_leaving(float(seconds[place]))
        return orbits

    def _after_leaving(self, end: float) -> Floats:
        last = math.floor((end - self.leaves_s) / _ANCHOR_S)
        if not self._anchors:
            self._anchors.append(self._along_file(np.array([self.leaves_s])))
        while len(self._anchors) <= last:
            start = self.leaves_s + (len(self._anchors) - 1) * _ANCHOR_S
            self._anchors.append(self._fly(self._anchors[-1], start, start + _ANCHOR_S))
        return self._fly(self._anchors[last], self.leaves_s + last * _ANCHOR_S, end)[:, 0]

    def _along_file(self, seconds: Floats) -> Floats:
        orbits = self.orbit(seconds)
        edges_passed = np.searchsorted(self.windows.ravel(), seconds, "right")
        window, is_inside = np.divmod(edges_passed, 2)
        for place in np.flatnonzero(is_inside):
            opens, _ = self.windows[window[place]]
            orbits[:, place] = self._flown(float(opens), float(seconds[place]))
        return orbits

    def _flown(self, opens: float, end: float) -> Floats:
        """The orbit (6,) at ``end``, flown by the dynamics from where a window opens."""
        orbit = self._first if opens == 0 and self._first is not None else self.orbit(np.array([opens]))
        return self._fly(orbit, opens, end)[:, 0]

    def _fly(self, orbit: Floats, start: float, end: float) -> Floats:
        propagator = self.propagator
        if not propagator.span[0] <= start <= end <= propagator.span[1]:
            propagator = _over(propagator, start, end + SAME_TIME_S)
        return fly_to(propagator, orbit, start, end, self.impulses)

    def review(self, scenario: Scenario, tether: Tether, nodes: Floats) -> None:
        """Warn wherever the file and the scenario tell different stories of the flight through ``nodes``."""
        unplanned = [jump for jump in self.jumps if not any(_is_during(jump, burn) for burn in self._burns)]
        # Between rows, a burn of some length can look like a jump of position. Between segments it cannot.
        real = [jump for jump in self.jumps if jump in unplanned or jump.last - jump.first <= SAME_TIME_S]
        self.orbit.review(nodes[nodes <= self.leaves_s], real, self.windows)
        self._warn_of_unplanned_burns(unplanned)
        if len(nodes) < 2:
            return
        legs = zip(nodes[:-1], nodes[1:, None], strict=True)
        defects = np.array([tether.defects(self.propagator, start, ends)[0, :, 0] for start, ends in legs])
        is_lost = ~np.isfinite(defects).all(axis=1)
        if is_lost.any():
            cause = f"the scenario's forces cannot fly it from {nodes[is_lost.argmax()]:.0f} s on"
            raise refuse(scenario, "orbit.reference", f"{cause}; check orbit.center and [dynamics]")
        misses = _distances_and_speeds(defects)
        self._warn_of_missed_burns(misses[:, 1], nodes)
        self._warn_of_large_defects(misses, tether.nominal(nodes), nodes)

    def _warn_of_unplanned_burns(self, unplanned: list[Jump]) -> None:
        notable = [jump for jump in unplanned if jump.velocity_m_s > _NOTABLE_M_S]
        if notable:
            sizes = {jump: (jump.velocity_m_s, f"{jump.velocity_m_s:.3g} m/s") for jump in notable}
            warn(
                f"{self.orbit.trajectory.source}: the velocity jumps by {self.orbit.listed(sizes)}. With no"
                " [[maneuver]] there, each is flown as known to the filter and without error; add one to give it"
                " execution errors"
            )

    def _warn_of_missed_burns(self, misses_m_s: Floats, nodes: Floats) -> None:
        """Warn of each burn that the file does otherwise. ``misses_m_s`` are the legs' defects of velocity."""
        for burn in self._burns:
            first, last = (burn.seconds, burn.end) if burn.duration else self._window(burn)
            is_during = (nodes[1:] > first) & (nodes[:-1] < last)
            miss = misses_m_s[is_during].sum()
            if burn.size and last <= nodes[-1] and miss > max(burn.size / 2, _NOTABLE_M_S):
                warn(
                    f"the burn of {burn.size:.3g} m/s at {burn.seconds:.10g} s is {miss:.3g} m/s from what"
                    " orbit.reference does then. The reference is flown, with that burn's execution errors; check the"
                    " burn's time and axes"
                )

    def _warn_of_large_defects(self, misses: Floats, orbits: Floats, nodes: Floats) -> None:
        """Warn of the worst leg that holds no burn or jump. ``misses`` (legs, 2) are of position and of velocity."""
        is_excused = np.zeros(len(misses), dtype=bool)
        for first, last in [*self.windows, *((jump.first, jump.last) for jump in self.jumps)]:
            is_excused |= (nodes[1:] >= first) & (nodes[:-1] <= last)
        local = [self.propagator.local_center(*node)[1] for node in zip(nodes[1:], orbits.T[1:], strict=True)]
        scales = np.maximum(_distances_and_speeds(np.array(local)), _LEAST_SCALES)
        shares = np.where(is_excused, 0.0, (misses / scales).max(axis=1))
        leg = int(shares.argmax())
        if shares[leg] > _LARGE_DEFECT:
            miss_m, miss_m_s = misses[leg]
            warn(
                f"from {nodes[leg]:.0f} s to {nodes[leg + 1]:.0f} s the scenario's forces miss orbit.reference by"
                f" {distance_text(miss_m)} and {miss_m_s:.3g} m/s, so errors about it do not grow as they"
                " should; add the body or the burn that is missing"
            )


def _merged(spans: list[tuple[float, float]]) -> Floats:
    """Rows of (start, end) in order, with the spans that touch joined."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, earlier_end = merged.pop()
            end = max(end, earlier_end)
        merged.append((start, end))
    return np.reshape(merged, (-1, 2))


def _distances_and_speeds(orbits: Floats) -> Floats:
    """The lengths (rows, 2) of the position and the velocity in each row of ``orbits`` (rows, 6)."""
    return np.linalg.norm(orbits.reshape(-1, 2, 3), axis=2)


def _over(propagator: Propagator, start: float, end: float) -> Propagator:
    """The same forces over another span."""
    return Propagator(propagator.model, propagator.epoch, (start, end), propagator.ephemeris)


def first_state(orbit: FileOrbit, propagator: Propagator, impulses: list[Burn]) -> Floats | None:
    """Give the orbit (6, 1) at the epoch before the scenario's burns, if the file's own already holds one of them."""
    before = orbit.before([*impulses, *finite_burns(propagator.model)])
    if before is None:
        return None
    seconds, earlier = before
    if not seconds:
        return earlier
    return _over(propagator, seconds, 0.0).advance(earlier, seconds, 0.0).state


def _is_during(jump: Jump, burn: Burn) -> bool:
    return jump.first - SAME_BURN_S <= burn.end and burn.seconds <= jump.last + SAME_BURN_S


def nominal_flight(
    scenario: Scenario, propagator: Propagator, impulses: list[Burn], end: float, read: FileOrbit | None = None
) -> NominalFlight | None:
    """Read the scenario's reference trajectory, if it has one and that has not been ``read`` already.

    The file must be whole up to ``end``. With an ``end`` of zero the flight has none, and may go as far as the file.
    """
    file = reference_oem(scenario)
    if file is None:
        return None
    orbit = read or oem_states(file, propagator.model.center, propagator.epoch, propagator.ephemeris)
    leaves_s = first_target_s(scenario)
    try:
        orbit.trajectory.require(orbit.epoch, 0.0, min(end, leaves_s))
    except InputError as error:
        raise refuse(scenario, "orbit.reference", str(error)) from None
    return NominalFlight(orbit, propagator, impulses, end or float(orbit.trajectory.span[1] - orbit.epoch), leaves_s)
