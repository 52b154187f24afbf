"""What the core needs to know of a measurement. It knows no kind of measurement by name."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.measurement.biases import Offset
from odkit.platforms.member import FIRST, Member
from odkit.platforms.platform import Platform
from odkit.platforms.spacecraft import Onboard, Spacecraft
from odkit.states.block import Block
from odkit.states.layout import Layout

if TYPE_CHECKING:
    from pathlib import Path

    from odkit.measurement.left_out import LeftOutLines
    from odkit.measurement.pulsar.source import Source
    from odkit.measurement.setting import Setting

MAX_MEASUREMENTS = 1_000_000
MAX_DURATION_S = 50 * 365.25 * 86_400
Intervals = list[tuple[float, float]]


class Observation(NamedTuple):
    """The time on one channel that gives one measurement. An instant is one interval of no length."""

    channel: int
    intervals: Intervals
    exposure_s: float  # the time that the sigma stands for; zero for a row of a file
    sigma: float  # in SI, as is the value
    fraction: float = 0.0  # what an instant's float seconds leave over
    photons: Floats | None = None  # clock readings from an event file, in seconds from the first interval's start
    value: float = math.nan  # what a file says was measured
    detail: Any = None  # whatever else its model needs
    renews: tuple[str, ...] = ()  # the blocks, by their first states, that are renewed just before it
    unbroken: bool = False  # it cannot pause for a burn, as a Doppler count cannot

    @classmethod
    def instant(cls, channel: int, seconds: float, sigma: float, value: float = math.nan) -> "Observation":
        return cls(channel, [(seconds, seconds)], 0.0, sigma, value=value)

    @property
    def start(self) -> float:
        return self.intervals[0][0]

    @property
    def end(self) -> float:
        return self.intervals[-1][1]


class Instants(NamedTuple):
    """The times at which a model will be evaluated, each with its observation and an orbit (6, times) near the true.

    An unbroken observation has an instant just before each impulse within it, and the next just after. There ``sides``
    holds −1 and +1, each divided by that instant's weight in the mean. Elsewhere it is zero.
    """

    seconds: Floats
    observations: list[Observation]
    orbit: Floats
    sides: Floats | None = None
    far_orbit: Floats | None = None  # that of a model's `far_member`


class Nominal(NamedTuple):
    """The flight on which simulated observations are planned."""

    start: float
    end: float
    orbit: Callable[[Floats], Floats]  # from seconds to states (6, times)


class TimeTag(NamedTuple):
    """When the terminal of a link took a measurement, which is a light time away from when it met the spacecraft."""

    seconds: float  # of a count, its start
    count_s: float = 0.0
    line: int = 0  # in its file, or zero if it comes from none
    modulus: float = math.inf  # that its file states


class ModelRows(NamedTuple):
    """Where the states that most models read stand in the state vector."""

    craft: slice
    own: Integers  # those of its blocks


class Planner(Protocol):
    """Plans the simulated observations of channels that share an instrument."""

    def passes(self, channels: Mapping[int, Any], nominal: Nominal) -> list[list[Observation]]:
        """The observations of ``channels``, which are given by number, in one list for each pass."""


class MeasurementModel:
    """One channel: a series of scalar measurements of one kind from one source, such as one pulsar's TOAs.

    An observation that lasts measures the mean of ``predict`` over its intervals. Code outside this package asks a
    model what it is and can do, and never tests its class, kind, unit or place in the list. A model needs a ``name``, a
    ``kind`` and ``predict``. All else has a default.
    """

    # What it is.

    name: str  # of the channel, in results
    kind: str  # a label, by which results and noise estimates group channels
    station = ""  # or other instrument, by which results group channels
    unit = ""  # that results show
    si_per_unit = 1.0
    sigma_scale = 1.0  # the filter's factor on its sigmas
    scale_key = ""  # the scenario key that holds that factor, which tuning sets
    bias = Offset()  # states that are added to its value; a part by pass is drawn anew for each pass
    craft: Platform = Onboard()  # the platform that it measures
    member: Member = FIRST  # which of a formation's spacecraft that is
    far_member: Member | None = None  # another of them, at the far end of a link
    source: "Source | None" = None  # the pulsar as the detector sees it, if its values come from photons
    period = math.inf  # roughly the modulus, if whole cycles can be lost
    cycle_advice = "give it a longer modulus"  # what a user can do if its whole cycles cannot be counted
    turns_with_earth = False  # whether its values depend on the Earth's orientation
    counts = False  # each value is a mean over a count, whose length a navigator must be told
    antenna = ""  # the terminal whose clock tags its data, if one does. Signals with one tag there share a time aboard
    on_demand = False  # a run has this channel only if it gives data, so a navigator counts it only once it has
    file: "Path | None" = None  # that holds its recorded values
    planner: Planner | None = None  # plans it together with other channels, in place of ``plan``

    @property
    def platforms(self) -> Sequence[Platform]:
        """All that it involves, the spacecraft first."""
        return [self.craft]

    @property
    def members(self) -> list[Member]:
        """The spacecraft whose states it reads."""
        return [self.member] if self.far_member is None else [self.member, self.far_member]

    @property
    def member_numbers(self) -> list[int]:
        return [member.number for member in self.members]

    @property
    def fixed_to(self) -> str:
        """The body from which it measures, if that may not be the centre. Pulsars are timed at ``"barycenter"``.

        Where bodies are uncertain, ``predict`` is given the orbit as this one sees it (``platforms/shift.py``).
        """
        if self.source:
            return "barycenter"
        return "earth" if self.turns_with_earth else ""

    @property
    def instrument(self) -> str:
        """The name under which channels share their passes."""
        return self.member.named(self.station) if self.station else self.name

    def blocks(self) -> list[Block]:
        """Its own states. Channels may share a block, which is known by its first state's name."""
        return self.bias.blocks

    def common_blocks(self) -> list[Block]:
        """Those of its ``blocks`` that are the same for every spacecraft, as a pulsar's errors are."""
        return self.blocks() if self.source else []

    @property
    def pass_states(self) -> tuple[str, ...]:
        """The states that are drawn anew when a pass starts."""
        return self.bias.pass_states

    # When it measures.

    def recorded(self, channel: int) -> list[Observation]:
        """Observations whose values its own table or file holds."""
        return []

    @property
    def plans(self) -> bool:
        """Whether the scenario asks for simulated observations of it."""
        return type(self).plan is not MeasurementModel.plan

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        """The observations to simulate. Pulsars share a detector, so they are planned together and not here."""
        return []

    def place_recorded(
        self, observations: list[Observation], nominal: Nominal, left_out: "LeftOutLines"
    ) -> list[Observation]:
        """With an ``antenna``: its recorded observations, moved from their tags to the times that they tell of."""
        return observations

    def arriving(self, observation: Observation, nominal: Nominal) -> Observation:
        """One that a navigator is given at its time tag, moved to the time that it tells of."""
        return observation

    def time_tag(self, observation: Observation) -> TimeTag | None:
        """The tag that the ``antenna`` gave an observation, or None if its time is the one aboard."""
        return None

    def tdm_row(self, observation: Observation) -> tuple[float, ...] | None:
        """The numbers of ``radio.records.TDM_FIELDS``, if it is a kind that a TDM holds. A result keeps these."""
        return None

    # What it measures.

    def tabulate(self, instants: Instants) -> Any:
        """What ``predict`` needs at each instant that is the same in every trial. It is given this as ``table``."""
        return instants.seconds

    def locate(self, layout: Layout) -> Any:
        """Where the states that it reads stand. ``predict`` is given this as ``rows``."""
        return ModelRows(self.craft.rows_in(layout), self.own_rows(layout))

    def locate_among(self, layouts: Sequence[Layout], spacecraft: Sequence[Spacecraft]) -> Any:
        """The same, given the layout as each spacecraft sees it. Only a model of two spacecraft overrides this."""
        return self.locate(layouts[self.member.number])

    def own_rows(self, layout: Layout) -> Integers:
        """Where the states of its ``blocks`` stand, in their order."""
        return np.array([layout.row(state.name) for block in self.blocks() for state in block.states], dtype=np.int64)

    def predict(self, table: Any, row: int, rows: Any, state: Floats) -> tuple[Floats, Floats]:
        """Each trial's value and its partials by the state, in SI, with shapes (trials,) and (states, trials).

        ``table`` is what ``tabulate`` gave, and ``row`` numbers the instant in it. ``rows`` is what ``locate`` gave.
        """
        raise NotImplementedError

    def modulus(self, table: Any, row: int) -> float:
        """The value is known only modulo this."""
        return math.inf

    def weight(self, table: Any, row: int, last_row: int) -> float:
        """A factor on one instant's share in the mean over an observation, whose last instant is ``last_row``."""
        return 1.0

    def measured(self, table: Any, row: int, observation: Observation) -> float:
        """A recorded observation's value, as ``predict`` counts it."""
        return observation.value

    # How far from linear it is.

    slopes = (0.0, 0.0)  # of a value that is a mean over time: its change per metre, and per m/s, of the orbit

    def nonlinear_variance(self, table: Any, row: int, rows: Any, state: Floats, factor: Floats) -> Floats | None:
        """What the filter adds to each trial's noise variance, because the model bends within the state's spread."""
        return None

    # What a run on real data should doubt. ``instants`` number rows of its table. ``positions`` are the estimates.

    def below_horizon(self, table: Any, instants: Integers, positions: Floats) -> Flags:
        """Which measurements its other platforms could not have taken of a spacecraft at those positions."""
        return np.zeros(len(instants), dtype=bool)

    def too_far_from_table(
        self, table: Any, instants: Integers, positions: Floats, thrust: Floats, first: Observation
    ) -> bool:
        """Whether the estimate is too far from the orbit of the table for the model to hold to ``first``'s sigma.

        ``thrust`` is the acceleration of finite burns at each instant.
        """
        return False

    def with_other_rate(self) -> "MeasurementModel | None":
        """If it measures an instantaneous range rate, a copy with the other meaning of ``tracking.range_rate``."""
        return None


class MeasurementTable:
    """A ``Table`` that brings channels. It is registered by its key in ``scenario/schema.py``."""

    @property
    def asks_for_measurements(self) -> bool:
        """False for a table that every scenario has, whether it measures anything or not."""
        return True

    def channels(self, setting: "Setting", key: str) -> list[MeasurementModel]:
        """Its models. ``key`` is the table's own dotted key."""
        raise NotImplementedError


def wrap(value: Floats, modulus: float) -> Floats:
    """The value nearest zero that differs from ``value`` by whole multiples of the modulus."""
    return value if modulus == math.inf else value - modulus * np.rint(value / modulus)
