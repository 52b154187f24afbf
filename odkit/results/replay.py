"""What a simulated run keeps so that it can be flown again on files: its truth's path, and the keys that change."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Upset
from odkit.measurement.passes import starts_new_pass
from odkit.measurement.pulsar.extent import optional_errors
from odkit.measurement.replay import NOTHING_MEASURED, Measured, recorded_keys
from odkit.mission.inputs import measurement_tables
from odkit.mission.mission import Mission
from odkit.platforms.ground import Crust
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables
from odkit.results.surface import keys_at
from odkit.scenario.guided import as_flown, reports_delivery
from odkit.scenario.motion_tables import Orbit
from odkit.tables.base import Table

_SOURCES_OF_AN_ORBIT = ("elements", "tle", "oem", "opm", "object", "kernels")
_KEYS_OF_PASSES = ("tracking.passes_per_week", "tracking.timetable")
_PLANNING_KEYS = ("detector.", "observing.", *_KEYS_OF_PASSES)


def path_variables(paths: Sequence[tuple[Floats, Floats, Integers]]) -> Variables:
    """The rows of the truth's orbit files, in km and km/s, from each spacecraft's seconds, orbits and segments."""
    tables = [
        np.vstack([np.full(len(seconds), number), seconds, segments, orbits / 1e3]).T
        for number, (seconds, orbits, segments) in enumerate(paths)
    ]
    return {
        "true_path": (("path_row", "path_field"), np.vstack(tables)),
        "path_field": ("path_field", ["spacecraft", "seconds", "segment", *ORBIT_NAMES]),
    }


def _first_orbit_keys(orbit: Orbit, first_orbit: Floats, has_burns: bool) -> dict[str, Any]:
    """State a first estimate in place of an orbit, or beside it if that also gives a prior, burns or a path."""
    stated = {
        "position_km": (first_orbit[POSITION] / 1e3).tolist(),
        "velocity_km_s": (first_orbit[VELOCITY] / 1e3).tolist(),
    }
    gives_prior = orbit.position_sigma_km is None or orbit.sigma_axes != "inertial"
    has_source = orbit.position_km or any(getattr(orbit, key) for key in ("elements", "tle", "opm", "oem", "reference"))
    if has_source and (gives_prior or has_burns or orbit.reference):
        return {"first_estimate": stated}
    return dict.fromkeys([*_SOURCES_OF_AN_ORBIT, "first_estimate"]) | stated


class Replay:
    """The dotted keys that turn a simulation's scenario into one on its measurements, and what those cannot carry."""

    def __init__(
        self,
        mission: Mission,
        first_estimate: Floats,
        observed: Sequence[Observed],
        burns: Mapping[tuple[str, float], Floats],
    ) -> None:
        """``burns`` has the Δv (3, 1) that each guided burn commanded."""
        self._mission = mission
        self._scenario = mission.scenario
        self.changes: dict[str, Any] = {"fault": None, "baseline.*.per_week": None}
        self.left_out = list[str]()
        if reports_delivery(self._scenario):
            self.changes |= as_flown(self._scenario, {name: flown[:, 0].tolist() for name, flown in burns.items()})
        self._start_from(first_estimate[mission.orbit_rows.orbit])
        self._start_others_from(first_estimate)
        measured = self._measured(observed)
        self._record_values(self._scenario, measured)
        self._record_formation(measured)
        self._keep_states()
        self._keep_steps()
        self._keep_passes()
        self._keep_outputs()

    def to_json(self) -> str:
        return json.dumps({"changes": self.changes, "left_out": self.left_out})

    def _start_from(self, first_orbit: Floats) -> None:
        """Give the first spacecraft its first estimate."""
        if surface := self._scenario.surface:
            self.changes |= keys_at(Crust(surface.body, self._mission.frame.epoch), first_orbit[POSITION])
        orbit = self._scenario.orbit
        if orbit is None or orbit.known:
            return
        if orbit.reference and self._mission.is_guided:  # to which the flown burns would count as the reference's own
            orbit = orbit.model_copy(update={"reference": None})
            self.changes["orbit.reference"] = None
            self.left_out.append("orbit.reference, and with it whatever that file does and the forces do not")
        keys = _first_orbit_keys(orbit, first_orbit, bool(self._mission.start.burns))
        self.changes |= {f"orbit.{key}": value for key, value in keys.items()}
        true_forces = self._scenario.truth.dynamics.model_dump(exclude_none=True, exclude={"acceleration_psd_m2_s3"})
        if orbit.reference and true_forces:
            self.left_out.append("truth.dynamics, by whose forces the flight was held to orbit.reference")

    def _start_others_from(self, first_estimate: Floats) -> None:
        """Give each other spacecraft its first estimate, and let it copy whatever is left of the first's tables."""
        for number, other in enumerate(self._mission.others, start=1):
            table = self._scenario.spacecraft[number - 1]
            prefix = f"spacecraft.{number}"
            self.changes[f"{prefix}.without"] = [key for key in table.without if not key.startswith(_PLANNING_KEYS)]
            if not table.orbit.known:
                _, start = self._mission.start.others[number - 1]
                keys = _first_orbit_keys(table.orbit, first_estimate[other.orbit_rows.orbit], bool(start.burns))
                self.changes |= {f"{prefix}.orbit.{key}": value for key, value in keys.items()}

    def _measured(self, observed: Sequence[Observed]) -> dict[str, Measured]:
        """All that each channel but the pulsars' measured, by its name."""
        rows = defaultdict[str, list[tuple[float, float, float]]](list)
        for seen, reading in zip(self._mission.plan, observed, strict=True):
            channel = self._mission.system.channels[seen.channel]
            if channel.source is None:
                rows[channel.name].append((seen.end, reading.value[0], reading.sigma[0]))
        return {name: Measured(*np.transpose(own)) for name, own in rows.items()}

    def _record_values(self, owner: Table, measured: Mapping[str, Measured], prefix: str = "") -> None:
        """Have each table of one spacecraft hold its own values, and remove one that cannot."""
        by_channel = defaultdict(lambda: NOTHING_MEASURED, measured)
        for key, table in measurement_tables(owner):
            keys = recorded_keys(table, by_channel)
            if keys is None:
                name, _, _ = key.partition(".")
                self.changes[prefix + name] = None
                self.left_out.append(f"the measurements of {prefix}{key}, which no file holds")
            else:
                self.changes |= {f"{prefix}{key}.{name}": value for name, value in keys.items()}

    def _record_formation(self, measured: Mapping[str, Measured]) -> None:
        """Do the same for the other spacecraft, and for the crosslinks. One that measured nothing is removed."""
        for number, table in enumerate(self._scenario.spacecraft, start=1):
            own = {name.removeprefix(f"{table.name}_"): values for name, values in measured.items()}
            own = {name: values for name, values in own.items() if f"{table.name}_{name}" in measured}
            self._record_values(table, own, f"spacecraft.{number}.")
            if table.tracking:
                self.changes |= {f"spacecraft.{number}.{key}": None for key in _KEYS_OF_PASSES}
        by_channel = defaultdict(lambda: NOTHING_MEASURED, measured)
        links = [link.model_dump() | (recorded_keys(link, by_channel) or {}) for link in self._scenario.crosslink]
        self.changes["crosslink"] = [link for link in links if link["times_s"]]

    def _keep_states(self) -> None:
        """Name the errors of timing models that the flight carried, since a run on a file would carry more."""
        states = [state.name for state in self._mission.layout.states]
        for number, table in enumerate(self._scenario.pulsar, start=1):
            if table.errors == "published":
                self.changes[f"pulsar.{number}.carry"] = optional_errors(table.name, states)

    def _keep_steps(self) -> None:
        """End a step wherever a fault did, since recovery's hypotheses take their noise step by step."""
        at_faults = [step.seconds for step in self._mission.steps if isinstance(step, Upset)]
        self.changes["recovery.steps_at_s"] = sorted(set(at_faults))

    def _keep_passes(self) -> None:
        """Choose a gap that parts recorded measurements into the passes that were simulated, if biases go by pass."""
        channels = self._mission.system.channels
        biased = {channel.instrument for channel in channels if channel.pass_states}
        latest_end = dict[str, float]()
        longest_within = 0.0
        shortest_between = math.inf
        for seen in sorted(self._mission.plan, key=lambda seen: (seen.start, not seen.renews)) if biased else ():
            instrument = channels[seen.channel].instrument
            if instrument not in biased:
                continue
            silence_s = seen.start - latest_end.get(instrument, -math.inf)
            latest_end[instrument] = max(seen.end, latest_end.get(instrument, -math.inf))
            if seen.renews:
                shortest_between = min(shortest_between, silence_s)
            else:
                longest_within = max(longest_within, silence_s)

        def parts_them(gap_s: float) -> bool:
            return starts_new_pass(shortest_between, gap_s) and not starts_new_pass(longest_within, gap_s)

        if parts_them(self._scenario.tracking.pass_gap_s):
            return
        gap_s = max(min(2 * longest_within, (longest_within + shortest_between) / 2), 1.0)
        if parts_them(gap_s):
            self.changes["tracking.pass_gap_s"] = gap_s
        else:
            self.left_out.append("the passes of the biases by pass, which no one tracking.pass_gap_s tells apart")

    def _keep_outputs(self) -> None:
        """A run on files ends at its last measurement, unless its outputs are asked to go on."""
        mission = self._mission
        output = self._scenario.output
        end = float(mission.samples.seconds[-1])
        if mission.plan and (output is None or output.until_s is None) and end > mission.plan[-1].end:
            self.changes["output.until_s"] = end
