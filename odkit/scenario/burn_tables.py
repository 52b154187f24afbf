"""The scenario's tables for planned burns."""

import math
from collections.abc import Collection, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.errors import did_you_mean
from odkit.scenario.aim_table import Aim
from odkit.tables.base import AnyBody, DeltaV, File, Name, NonNegative, Positive, Table, Triple

# The keys that say how large a burn is and how long it lasts, and those of them that may go together.
_SIZE_KEYS = ("delta_v_m_s", "duration_s", "thrust_n", "direction", "thrust_table")
_WAYS_TO_SIZE = (
    ("delta_v_m_s",),
    ("delta_v_m_s", "duration_s"),
    ("delta_v_m_s", "thrust_n"),
    ("duration_s", "thrust_n", "direction"),
    ("thrust_table",),
    ("duration_s", "thrust_table"),
)
MAX_BURNS = 10_000
_ROUNDING = 1e-9  # of a period, by which the last repeat may pass until_s


class Execution(Table):
    """How well a burn is flown. The three sigmas are one draw for the whole burn."""

    magnitude_sigma: NonNegative = Field(0.0, description="Execution error, as a fraction of the burn.")
    pointing_sigma_deg: NonNegative = Field(0.0, description="Execution error in direction.")
    fixed_sigma_m_s: NonNegative = Field(0.0, description="Execution error on each axis, whatever the size.")
    acceleration_psd_m2_s3: NonNegative = Field(0.0, description="White noise on each axis while a finite burn lasts.")
    detector_off: bool = Field(False, strict=True, description="Plan no pulsar exposure while a finite burn lasts.")


class _Plan(Table):
    # A base of its own, so that these keys come before those of the execution.
    at_s: NonNegative = Field(description="Seconds from the epoch to the impulse, or to ignition.")
    delta_v_m_s: DeltaV | None = Field(None, description="The planned change of velocity.")
    axes: Literal["inertial", "rtn", "tnw"] = Field(
        "inertial",
        description="Its axes. In `tnw` the first is along the velocity, and the third is the orbit's normal.",
    )
    about: AnyBody | None = Field(None, description="The body that `rtn` or `tnw` refer to. By default `orbit.center`.")
    duration_s: NonNegative | None = Field(
        None, description="Makes it a finite burn, with `delta_v_m_s` spread evenly."
    )
    thrust_n: Positive | None = Field(
        None, description="A steady thrust. Give `delta_v_m_s`, or else `direction` and `duration_s`."
    )
    direction: Triple | None = Field(None, description="Of `thrust_n`, in `axes`. Its length does not matter.")
    thrust_table: File | None = Field(
        None,
        description="A CSV file with the columns `seconds` (from `at_s`) and `thrust_1_n` to `thrust_3_n` (in `axes`)."
        " Each row holds until the next, and the last until `duration_s`.",
    )
    specific_impulse_s: Positive | None = Field(None, description="Required with a thrust.")
    mass_kg: Positive | None = Field(None, description="At ignition. By default what the burn before it left.")
    dry_mass_kg: Positive | None = Field(None, description="The least mass allowed, in this burn and the later ones.")
    every_s: Positive | None = Field(None, description="Repeat the burn at this interval.")
    until_s: NonNegative | None = Field(
        None, description="Up to and including this time. By default the scenario's `duration_s`."
    )
    aim: Aim | None = Field(
        None, description="Add to an impulse the Δv that meets this aim, from each trial's estimate."
    )
    law: Name | None = Field(None, description="Or the Δv that your own law of this name gives.")
    cutoff_before_s: NonNegative = Field(
        0.0, description="The aim or the law uses only measurements that end this long before the burn."
    )
    waive_below_m_s: NonNegative = Field(0.0, description="A guided burn that comes to less than this is not flown.")


class ManeuverTable(Execution, _Plan):
    """A burn that the filter knows of: an impulse, a finite burn, or months of low thrust."""

    @property
    def is_guided(self) -> bool:
        """Whether the estimate has a say in it."""
        return self.aim is not None or self.law is not None

    @model_validator(mode="after")
    def _repeats_and_aims_forwards(self) -> Self:
        if self.until_s is not None and self.every_s is None:
            raise ValueError("until_s ends the repeats of a burn; add every_s, or remove it")
        if self.until_s is not None and self.until_s < self.at_s:
            raise ValueError("until_s is before at_s; both are seconds from the epoch")
        if self.aim and self.law:
            raise ValueError("give aim or law, not both")
        if self.aim and self.aim.at_s is not None and self.aim.at_s <= self.at_s:
            raise ValueError("aim.at_s is not after the burn; give seconds from the epoch, or use aim.after_s")
        if self.aim and self.aim.has_target and self.every_s:
            raise ValueError("only one burn can be solved for a target; give the repeats a table that just aims at it")
        return self

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        """Refuse keys that belong to different kinds of burn."""
        given = tuple(key for key in _SIZE_KEYS if getattr(self, key) is not None)
        if self.is_guided and given not in ((), ("delta_v_m_s",)):
            finite = " and ".join(key for key in given if key != "delta_v_m_s")
            raise ValueError(f"a burn with an aim or a law is an impulse; remove {finite}, or guide another burn")
        if given not in _WAYS_TO_SIZE and not self.is_guided:
            raise ValueError(
                "give delta_v_m_s (alone, with duration_s or with thrust_n), or thrust_n with direction and duration_s,"
                f" or thrust_table, or an aim; found {' and '.join(given) or 'none'}"
            )
        has_engine = self.thrust_n or self.thrust_table
        if has_engine and not self.specific_impulse_s:
            raise ValueError("a thrust needs specific_impulse_s; add it")
        if has_engine and self.duration_s == 0:
            raise ValueError("a thrust needs time to act; make duration_s positive")
        if self.direction is not None and not any(self.direction):
            raise ValueError("direction is zero; point it along the thrust")
        if not (has_engine or self.duration_s) and (self.acceleration_psd_m2_s3 or self.detector_off):
            raise ValueError(
                "acceleration_psd_m2_s3 and detector_off need a finite burn; add duration_s, or remove them"
            )
        return self


def _repeat_count(table: ManeuverTable, duration_s: float | None) -> float:
    until = duration_s if table.until_s is None else table.until_s
    return 0.0 if table.every_s is None or until is None else max((until - table.at_s) / table.every_s + _ROUNDING, 0.0)


def repeats(table: ManeuverTable, duration_s: float | None) -> list[float]:
    """Give the times at which a burn is flown again, in a scenario of this length."""
    count = math.floor(_repeat_count(table, duration_s))
    times = (table.at_s + number * (table.every_s or 0.0) for number in range(1, count + 1))
    last = duration_s if table.until_s is None else table.until_s
    return [min(seconds, last or 0.0) for seconds in times]


def check_maneuvers(
    tables: Sequence[ManeuverTable], duration_s: float | None, events: Collection[str], laws: Collection[str]
) -> None:
    """Each must end its repeats, and name only an event or a law that the scenario has."""
    burns = 0.0
    for number, table in enumerate(tables, start=1):
        place = f"maneuver[{number}]"
        if table.every_s and table.until_s is None and duration_s is None:
            raise ValueError(f"{place}.until_s: the repeats have no end; add this key, or duration_s")
        burns += 1 + _repeat_count(table, duration_s) // 1
        if not burns <= MAX_BURNS:
            raise ValueError(f"{place}.every_s: this makes over {MAX_BURNS:,} burns; lengthen it, or end them sooner")
        event = table.aim.event if table.aim else None
        if event is not None and event not in events:
            fix = did_you_mean(event, events) or "; add one"
            raise ValueError(f"{place}.aim.event: no [[event]] is named {event!r:.60}{fix}")
        if table.law is not None and table.law not in laws:
            fix = did_you_mean(table.law, laws) or "; in Python, give its class to scenario.add first"
            raise ValueError(f"{place}.law: no law is named {table.law!r:.60}{fix}")
