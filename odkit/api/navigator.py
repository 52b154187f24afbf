"""A filter for operations: it takes measurements as they arrive, predicts, and goes on from a file."""

import math
import os
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from odkit.astro.time import split_seconds
from odkit.errors import InputError, did_you_mean, warn
from odkit.estimation.curved import carried_prior
from odkit.estimation.ekf import Status
from odkit.io.stored.navigator_file import (
    FilterSnapshot,
    HeldEstimate,
    Row,
    Saved,
    damaged,
    read_navigator,
    write_navigator,
)
from odkit.io.timing.toas import SIGMA_RANGE_S, parse_reading
from odkit.measurement.model import MeasurementModel, Observation
from odkit.measurement.orientation import orientation_doubt
from odkit.measurement.radio.tables import LONGEST_COUNT_S, SHORTEST_COUNT_S, THREE_WAY_KINDS
from odkit.mission.sources import pulsar_number, warn_of_misused_models
from odkit.operations.burn_orders import BurnOrder, BurnOrders
from odkit.operations.open_flight import FORMATION_DATA_KEYS, PASS_KEYS, OpenFlight
from odkit.operations.restoring import restored
from odkit.operations.running_filter import RunningFilter
from odkit.results.estimate import Estimate, estimate_of, in_seconds, seconds_at
from odkit.results.reach import too_wide
from odkit.scenario.guided import is_guided
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.loading import ScenarioLike, as_scenario, parse
from odkit.scenario.members import spacecraft_number
from odkit.scenario.schema import refuse, to_toml
from odkit.tables.units import plain

_SAVED_FOR_REPEATS = 40  # measurements that a file keeps only to know them again; each makes it longer
_REMEMBERED = 256  # an older measurement that comes again is refused as late


class Update(NamedTuple):
    """What became of one measurement. The residual and its sigma are in the measurement's unit."""

    status: str
    accepted: bool
    residual: float
    residual_sigma: float
    findings: tuple[str, ...]  # what fault recovery decided on this measurement


class Navigator:
    """A filter for operations, which takes measurements as they arrive.

    It gives the same estimate as ``run`` on the same data, fault recovery included. It ignores the scenario's own
    measurements, truth, faults and events.

    Give measurements in the order of their times aboard, by their starts or by their ends. One that ends before another
    began is late, though a station's is excused by 2 s. A late or repeated one raises ``InputError`` and changes
    nothing.

    Args:
        scenario: a ``Scenario``, a path or a shipped name. It needs an ``[orbit]``, and ``filter.kind = "ekf"``.

    >>> import odkit
    >>> navigator = odkit.Navigator("benchmark-leo")
    >>> navigator.time, navigator.diverged
    ('2026-01-01T00:00:00.000000000', False)
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._begin(scenario)
        inputs = self._flight.inputs
        warn_of_idle_keys(inputs.scenario, "navigator")
        warn_of_misused_models(
            inputs.scenario, inputs.sources, inputs.frame.epoch, 0.0, inputs.frame.ephemeris, real=True
        )

    def _begin(self, scenario: ScenarioLike, saved_states: list[str] | None = None) -> None:
        """Start from the scenario's prior, without the tables that only a run or a simulation reads."""
        scenario = as_scenario(scenario)
        unread = ["measurements", "truth", "fault", *PASS_KEYS, *FORMATION_DATA_KEYS]
        burns = scenario.maneuver + [table for craft in scenario.spacecraft for table in craft.maneuver]
        if not (is_guided(scenario) or any(table.every_s for table in burns)):
            unread += ["output", "duration_s"]  # or else they end the repeats, and the search for an event
        scenario = scenario.replace(dict.fromkeys(unread))
        if scenario.filter.kind != "ekf":
            raise refuse(scenario, "filter.kind", 'a Navigator is the sequential filter; set it to "ekf"')
        self._flight = OpenFlight(scenario, saved_states=saved_states)
        start = self._flight.start
        layout = self._flight.system.layout
        state = (start.state_in(layout) + layout.means)[:, None]
        factor = carried_prior(self._flight.system, start.seconds, state, start.factor_in(layout))
        first = FilterSnapshot(0, start.seconds, state, factor, {}, {}, [])
        self._running = RunningFilter(self._flight, first)
        self._taken: deque[Row] = deque(maxlen=_REMEMBERED)
        self._orders = BurnOrders(self._flight)
        self._warned_of_orientation = False
        self._warned_of_reach = False

    @property
    def time(self) -> str:
        """The clock's reading at the last measurement, or else at the epoch."""
        return (self._flight.inputs.frame.reading + self._running.seconds).iso()

    @property
    def diverged(self) -> bool:
        """Whether the filter has stopped being able to use its measurements. If so, do not trust it."""
        with np.errstate(all="ignore"):
            return bool(self._running.estimator.monitor.diverged()[0])

    def update(self, pulsar: str, time: Any, sigma_s: float, spacecraft: str | None = None) -> Update:
        """Take one TOA, as a row of a TOA file. A late or repeated one raises ``InputError``, and changes nothing.

        Args:
            pulsar: its name.
            time: the clock's reading when the pulse came, as text, an ``Epoch`` or an astropy ``Time``.
            sigma_s: its sigma in seconds.
            spacecraft: the name of the ``[[spacecraft]]`` that took it. By default the first.

        Returns:
            ``status`` and ``accepted``, as in a run; ``residual`` and ``residual_sigma`` in seconds; and ``findings``.

        >>> import odkit
        >>> navigator = odkit.Navigator("benchmark-leo")
        >>> update = navigator.update("B1937+21", "2026-01-01T00:10:00.0004", sigma_s=8e-6)
        >>> navigator.time
        '2026-01-01T00:10:00.000400000'
        """
        channel = self._pulsar_channel(str(pulsar), spacecraft)
        sigma = _number(sigma_s, "sigma_s")
        if not SIGMA_RANGE_S[0] <= sigma <= SIGMA_RANGE_S[1]:
            raise InputError(
                f"give a positive sigma, from {SIGMA_RANGE_S[0]:g} to {SIGMA_RANGE_S[1]:g} s; found {sigma:g}",
                place="sigma_s",
            )
        return self._take(channel, Row(channel.name, *self._split(time), sigma, None))

    def _pulsar_channel(self, pulsar: str, spacecraft: str | None) -> MeasurementModel:
        """A pulsar's channel aboard one spacecraft. It may also be named as results name it."""
        scenario = self._flight.inputs.scenario
        channels = {channel.name: channel for channel in self._flight.inputs.channels if channel.source}
        if spacecraft is None and pulsar in channels:
            return channels[pulsar]
        member = self._flight.inputs.members[spacecraft_number(scenario, spacecraft, "spacecraft")]
        listed = scenario.pulsar[pulsar_number(scenario, pulsar, "pulsar")].name
        if member.named(listed) not in channels:
            cause = f"the spacecraft {member.name} does not observe {listed}; add it to that pulsar's observed_by"
            raise InputError(cause, place="spacecraft")
        return channels[member.named(listed)]

    def measure(
        self, channel: str, time: Any, value: float, sigma: float, count_s: float | None = None, band: str = ""
    ) -> Update:
        """Take one measurement that is not a TOA.

        A two-way range or rate is half the round trip, and a Doppler count is the change of range divided by its
        length. A count may span burns and other measurements, which are then flown again. The navigator can go back
        twice ``tracking.count_s``, or twice the longest recent count, and at least 40 measurements, so set that key to
        your longest count. A gap of over ``tracking.pass_gap_s`` in a station's data starts a new pass, with new
        biases.

        It takes no frequencies, range units, ranges with a modulus, ramps, three-way data or tags at transmission. For
        those, give ``run`` the TDM and ``resume``.

        Args:
            channel: its name in results, such as ``"Madrid_range"``, a crosslink's ``"first_deputy_range"``,
                or that of your own ``Measurement``.
            time: as for ``update``. A station's is the time of reception, and a Doppler count's is that of its start.
            value, sigma: in the channel's unit: m for a range, m/s for a range rate or a count, degrees for an angle.
            count_s: the length of a Doppler count, as of ``"Madrid_doppler"``. It may overlap other measurements.
            band: any label, such as ``"X"``, that tells apart measurements which one channel takes at one time.

        Returns:
            What ``update`` does, in the channel's unit.

        >>> import odkit
        >>> navigator = odkit.Navigator(odkit.load("geo").replace({"station": [{"name": "Madrid"}]}))
        >>> navigator.measure("Madrid_range", "2027-07-10T01:00:00", value=1.0e6, sigma=5.0).status  # far too short
        'rejected'
        """
        known = {model.name: model for model in self._flight.inputs.channels if model.source is None}
        if channel not in known and str(channel).endswith(THREE_WAY_KINDS):
            raise InputError("a Navigator takes no three-way data; use odkit.run with resume", place="channel")
        if channel not in known:
            fix = did_you_mean(str(channel), known) or "; add it to the scenario, or give a TOA to update"
            raise InputError(f"the scenario has no measurement {channel!r:.60}{fix}", place="channel")
        model = known[channel]
        if not _number(sigma, "sigma") > 0:
            raise InputError(f"must be positive; found {sigma}", place="sigma")
        sigma_si = model.si_per_unit * float(sigma)
        value_si = model.si_per_unit * _number(value, "value")
        row = Row(channel, *self._split(time), sigma_si, value_si, _count_s(model, count_s), str(band))
        return self._take(model, row)

    def _split(self, time: Any) -> tuple[float, float]:
        """A clock reading as float seconds from the epoch, and what those leave over."""
        reading = self._flight.inputs.frame.reading
        seconds, fraction = split_seconds([parse_reading(time, reading.scale) - reading])
        return float(seconds[0]), float(fraction[0])

    def _refuse_repeat(self, row: Row) -> None:
        if any(map(row.repeats, self._taken)):
            stamp = (self._flight.inputs.frame.reading + row.seconds).iso()
            cause = f"the measurement of {row.channel} at {stamp} is repeated: it was taken already"
            raise InputError(f"{cause}; leave it out")

    def _warn_of_orientation(self, channel: MeasurementModel, row: Row) -> None:
        """Say once that the Earth's orientation is not known well enough for a measurement."""
        if self._warned_of_orientation:
            return
        observation = Observation(0, [(row.seconds, row.seconds + row.count_s)], 0.0, row.sigma)
        message = orientation_doubt([channel], [observation], self._flight.inputs.frame.epoch)
        if message:
            self._warned_of_orientation = True
            warn(message)

    def _warn_of_reach(self) -> None:
        """Say once that a measurement was taken from a spread too wide for the filter to vouch for."""
        estimator = self._running.estimator
        concern = too_wide(estimator.monitor.widest, estimator.policy.splits)
        if concern and not self._warned_of_reach:
            self._warned_of_reach = True
            warn(concern.text)

    def _take(self, channel: MeasurementModel, row: Row) -> Update:
        """Give one measurement to the filter, and say what became of it."""
        self._refuse_repeat(row)
        was_lost = self.diverged
        before = self._latest()
        with np.errstate(all="ignore"):
            innovation, findings = self._running.take(row)
        self._orders.note_step(before, self._running.seconds)
        self._taken.append(row)
        self._warn_of_orientation(channel, row)
        self._warn_of_reach()
        if self.diverged and not was_lost:
            warn(f"at {self.time} the navigator can no longer use its measurements; do not trust its estimate")
        status = Status(int(innovation.status[0]))
        return Update(
            status=status.label,
            accepted=status == Status.ACCEPTED,
            residual=float(innovation.residual[0] / channel.si_per_unit),
            residual_sigma=float(innovation.sigma[0] / channel.si_per_unit),
            findings=findings,
        )

    def _latest(self) -> HeldEstimate:
        named = len(self._flight.system.layout.states)
        return HeldEstimate(self._running.seconds, self._running.estimator.filter.state[:named].copy())

    def burn(self) -> BurnOrder | None:
        """The burn that the next aim or law calls for, from the data so far or up to its cut-off. It changes nothing.

        Returns:
            ``maneuver``, ``time`` and ``seconds``; ``delta_v_m_s`` in ICRF axes and its ``size_m_s``; whether it is
            ``waived``; and ``data_until_s``. It is None once every guided burn has been flown.

        >>> import odkit
        >>> burn = {"at_s": 600, "aim": {"after_s": 9000}}
        >>> navigator = odkit.Navigator(odkit.load("geo").replace({"maneuver": [burn]}))
        >>> round(navigator.burn().size_m_s, 6)  # nothing has been measured, so the estimate is on the nominal flight
        0.0
        """
        if not self._orders.remaining:
            return None
        if self.diverged:
            warn("the navigator can no longer use its measurements; do not trust this burn")
        return self._orders.order(self._latest())

    def flown(self, delta_v_m_s: Any) -> None:
        """Tell it what was flown at the next guided burn. It takes no measurement from after that burn until then.

        Args:
            delta_v_m_s: the whole burn in ICRF axes, as commanded or as measured, or zeros if there was none. The
                filter allows for the table's execution errors at this size.

        >>> import odkit
        >>> burn = {"at_s": 600, "aim": {"after_s": 9000}}
        >>> navigator = odkit.Navigator(odkit.load("geo").replace({"maneuver": [burn]}))
        >>> navigator.flown([0.1, 0.0, 0.0])
        >>> navigator.burn() is None
        True
        """
        self._orders.report(_delta_v(delta_v_m_s))

    def predict(
        self, time: Any, center: str | None = None, axes: str = "icrf", spacecraft: str | None = None
    ) -> Estimate:
        """The orbit at or after the last measurement, with planned and reported burns flown. It changes nothing.

        It reaches as far as a run may, which is 160,000 orbits and 50 years from the epoch. Until ``flown`` reports a
        guided burn, it predicts with the planned one. For a vehicle on a surface, the answer's ``surface`` gives its
        place.

        Args:
            time: a clock reading, as for ``update``, or seconds from the epoch as a number, quantity or timedelta.
            center, axes: another origin and other axes, named as in ``[output]``.
            spacecraft: the name of a ``[[spacecraft]]``. By default the first.

        Returns:
            ``position_km`` and ``velocity_km_s`` about the scenario's centre in ICRF axes, ``position_sigma_km`` and
            ``velocity_sigma_km_s``, and the labelled ``state`` and ``covariance`` in the units of results.

        >>> import odkit
        >>> navigator = odkit.Navigator("benchmark-leo")
        >>> round(navigator.predict("2026-01-01T00:00:00").position_sigma_km, 2)
        1.73
        """
        frame = self._flight.inputs.frame
        number = spacecraft_number(self._flight.inputs.scenario, spacecraft, "spacecraft")
        ekf = self._running.estimator.filter
        now = self._running.seconds
        seconds = seconds_at(time, frame.reading)
        if seconds < now - 1e-9:
            cause = f"is before the navigator's own, {self.time}; for the past use odkit.run(...).at"
            raise InputError(cause, place="time")
        with np.errstate(all="ignore"):
            ahead = self._flight.predicted(ekf.state, ekf.factor, now, max(seconds, now))
            return estimate_of(ahead, frame, seconds, center, axes, number)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the navigator to one file, atomically. The files that its scenario names must stay where they are.

        The file is JSON with a checksum. It holds the scenario, the state, the stations' passes and the last few dozen
        measurements, so it may be saved in the middle of a pass.

        Args:
            path: the JSON file to write.

        >>> import odkit
        >>> navigator = odkit.Navigator("benchmark-leo")
        >>> navigator.save("navigator.json")
        """
        names = [state.name for state in self._flight.system.layout.states]
        scenario = to_toml(self._flight.inputs.scenario, defaults=False)
        running = self._running
        rows = running.rows
        forgotten = [row for row in list(self._taken)[-_SAVED_FOR_REPEATS:] if not any(map(row.repeats, rows))]
        write_navigator(
            path, Saved(scenario, names, running.snapshot(), running.earlier, rows, forgotten, self._orders.record())
        )

    @classmethod
    def open(cls, path: str | os.PathLike[str], models: Iterable[Any] = ()) -> Self:
        """Go on from a saved navigator.

        A damaged file is refused and left as it is. If a par file has been replaced since, a warning says so: the saved
        estimate stands, and later TOAs use the new model.

        Args:
            path: a file that ``save`` wrote.
            models: your own forces, measurements and laws, since a file cannot hold their code.

        Returns:
            A navigator in the state that was saved.

        >>> import odkit
        >>> navigator = odkit.Navigator("benchmark-leo")
        >>> navigator.save("navigator.json")
        >>> odkit.Navigator.open("navigator.json").time == navigator.time
        True
        """
        saved = read_navigator(path)
        navigator = cls.__new__(cls)
        navigator._begin(parse(saved.scenario, str(path), Path(path).parent).add(*models), saved.states)
        if saved.states != [state.name for state in navigator._flight.system.layout.states]:
            cause = "its states are not those of its scenario; give the same models as when it was saved"
            raise InputError(f"{cause}, or restore the file if it is damaged", path)
        try:
            with np.errstate(all="ignore"):
                navigator._orders.restore(saved.burns)
                navigator._running = restored(navigator._flight, saved)
        except InputError as error:
            if error.file:  # another file is at fault
                raise
            cause = f"is damaged, or its models have changed, so its measurements cannot be flown again: {error}"
            raise InputError(cause, path) from None
        except (ValueError, OverflowError) as error:
            raise damaged(path, f"{error!s:.80}") from None
        navigator._taken.extend([*saved.forgotten, *saved.rows])
        if saved.rows and not navigator._running.rows:
            cause = "its last measurements no longer lead to its estimate, so a timing model or odkit has changed"
            warn(f"{path}: {cause}; the saved estimate stands, and fault recovery looks no further back")
        return navigator

    def __repr__(self) -> str:
        position = self._flight.system.craft.rows.position
        sigma = np.linalg.norm(self._running.estimator.filter.factor[position]) / 1e3
        health = ", diverged" if self.diverged else ""
        count = self._running.measured
        return f"<Navigator at {self.time}: {count:,} measurements, position sigma {sigma:.3g} km{health}>"


def _count_s(channel: MeasurementModel, count_s: float | None) -> float:
    """The checked length of a Doppler count, or zero for an instant."""
    if not channel.counts:
        if count_s:
            cause = f"{channel.name} is taken at an instant; leave this out, or name a station's doppler"
            raise InputError(cause, place="count_s")
        return 0.0
    if count_s is None:
        raise InputError(f"{channel.name} is a count; give its length, and the time of its start", place="count_s")
    length = _number(count_s, "count_s")
    if not SHORTEST_COUNT_S <= length <= LONGEST_COUNT_S:
        cause = f"a count must last from {SHORTEST_COUNT_S:g} to {LONGEST_COUNT_S:,g} s; found {length:g}"
        raise InputError(cause, place="count_s")
    return length


def _delta_v(value: Any) -> np.ndarray:
    """Check that an argument is a Δv. It may also be a quantity."""
    parts = plain("delta_v_m_s", value)
    if not isinstance(parts, list | tuple) or len(parts) != 3:
        raise InputError(f"give three numbers, in m/s and ICRF axes; found {value!r:.60}", place="delta_v_m_s")
    return np.array([_number(part, "delta_v") for part in parts])


def _number(value: Any, place: str) -> float:
    """Check that an argument is a finite number. One in seconds may also be a quantity or a timedelta."""
    if place.endswith("_s"):
        value = in_seconds(value, place)
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"give a finite number; found {value!r:.60}", place=place)
    return number
