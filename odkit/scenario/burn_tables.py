"""The scenario's tables for planned burns."""

import math
from collections.abc import Collection, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.errors import did_you_mean
from odkit.scenario.aim_table import Aim
from odkit.tables.base import AnyBody, DeltaV, File, Name, NonNegative, Positive, Table, Triple
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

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
    """How well a burn is flown.

    The three sigmas follow Gates's model, and each is drawn once for the whole burn.
    """

    magnitude_sigma: NonNegative = Field(
        0.0,
        description="The execution error in size, as a fraction of the burn.",
        json_schema_extra=side_effects(
            "The truth draws this error, and the filter allows for it. On a finite burn, any of the three sigmas adds"
            " the states `burn_error_along`, `burn_error_across_1` and `burn_error_across_2`, which each ignition"
            " draws anew."
        ),
    )
    pointing_sigma_deg: NonNegative = Field(
        0.0,
        description="The execution error in direction, about each axis across the burn.",
        json_schema_extra=side_effects("It acts on the truth and the filter as `magnitude_sigma` does."),
    )
    fixed_sigma_m_s: NonNegative = Field(
        0.0,
        description="The execution error on each axis, whatever the size of the burn.",
        json_schema_extra=side_effects(
            "It acts on the truth and the filter as `magnitude_sigma` does. It acts even on a burn of zero size, which"
            " is how to give an error to a burn that `orbit.reference` already holds."
        ),
    )
    acceleration_psd_m2_s3: NonNegative = Field(
        0.0,
        description="The spectral density of white acceleration noise on each axis while a finite burn lasts. It is"
        " refused on an impulse.",
        json_schema_extra=side_effects(
            "It adds to `dynamics.acceleration_psd_m2_s3`, in both the truth and the filter."
        ),
    )
    detector_off: bool = Field(
        False,
        strict=True,
        description="Plan no exposure of a pulsar while a finite burn thrusts. It is refused on an impulse.",
        json_schema_extra=side_effects(
            "The burn's errors then go unseen by pulsars until it ends. Other sensors go on, and recorded measurements"
            " are always used."
        ),
    )


class _Plan(Table):
    # A base of its own, so that these keys come before those of the execution.
    at_s: NonNegative = Field(description="The time of the impulse, or of ignition.", json_schema_extra=NO_SIDE_EFFECTS)
    delta_v_m_s: DeltaV | None = Field(
        None,
        description="The planned change of velocity, along `axes`. A guided burn adds its correction to this.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    axes: Literal["inertial", "rtn", "tnw"] = Field(
        "inertial",
        description='The axes of the burn: ICRF; radial, transverse and normal; or `"tnw"`, whose first axis is along'
        " the velocity and whose third is the orbit's normal.",
        json_schema_extra=side_effects("The last two turn with the orbit during a finite burn."),
    )
    about: AnyBody | None = Field(
        None,
        description='The body that `"rtn"` and `"tnw"` refer to. By default it is `orbit.center`, so a capture burn in'
        " a flight about the Sun needs this key.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    duration_s: NonNegative | None = Field(
        None,
        description="The length of a finite burn. With `delta_v_m_s`, the change of velocity is spread evenly over it.",
        json_schema_extra=side_effects("No other burn may come within this time, and a finite burn cannot be guided."),
    )
    thrust_n: Positive | None = Field(
        None,
        description="A steady thrust.",
        json_schema_extra=side_effects(
            "The acceleration rises as the mass falls. With `delta_v_m_s`, the rocket equation sets the length of the"
            " burn, so a change of thrust or mass moves its end."
        ),
    )
    direction: Triple | None = Field(
        None,
        description="The direction of `thrust_n`, along `axes`. Its length does not matter.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    thrust_table: File | None = Field(
        None,
        description='A CSV file of thrusts, with the columns "seconds" (from `at_s`) and "thrust_1_n" to "thrust_3_n"'
        " (along `axes`). Each row holds until the next. End it with a row of zero thrust, or give `duration_s`.",
        json_schema_extra=side_effects("The whole table is one burn, with one draw of the execution errors."),
    )
    specific_impulse_s: Positive | None = Field(
        None,
        description="The engine's specific impulse, which is required with a thrust.",
        json_schema_extra=side_effects(
            "It sets the propellant used, and so the mass at later burns. After a burn without it the mass is unknown,"
            " and the next thrust needs its own `mass_kg`."
        ),
    )
    mass_kg: Positive | None = Field(
        None,
        description="The mass at ignition. By default it is what the burn before this one left, or an OPM's mass.",
        json_schema_extra=side_effects(
            "Later burns and repeats start from what this one leaves. It does not change the ratio of area to mass in"
            " drag or solar pressure."
        ),
    )
    dry_mass_kg: Positive | None = Field(
        None,
        description="The least mass that is allowed.",
        json_schema_extra=side_effects(
            "It holds for all later burns too, and one that would go below it is refused. Guided corrections are not"
            " counted against it."
        ),
    )
    every_s: Positive | None = Field(
        None,
        description="Repeat the burn at this interval.",
        json_schema_extra=side_effects(
            "Each repeat draws its own execution errors. With `aim.after_s`, a poor pair of values can make the"
            " guidance loop unstable; `lincov` and `montecarlo` warn when the burns keep growing."
        ),
    )
    until_s: NonNegative | None = Field(
        None,
        description="Repeat the burn up to and including this time. By default it is the top-level `duration_s`. It"
        " needs `every_s`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    aim: Aim | None = Field(
        None,
        description="Guide the burn: add the Δv that brings the predicted flight back to the nominal one at some time"
        " or event. Each trial works it out from its own estimate.",
        json_schema_extra=side_effects(
            "Results gain the delta-v, the dispersion and the delivery at each event. The nominal flight then follows"
            " the filter's forces and not the truth's. Faint exposures are read against the filter alone, whatever"
            " `filter.causal` says. A run on real data refuses a guided burn, as do `orbit.known`, `truth.oem` and any"
            " spacecraft but the first; a `Navigator` works the burn out for you. An aim that the burn cannot move in"
            " every direction, as half an orbit ahead, is refused."
        ),
    )
    law: Name | None = Field(
        None,
        description="Guide the burn by the `[[own_law]]` of this name, in place of an `aim`.",
        json_schema_extra=side_effects(
            "It has the side effects of `aim`. `lincov` uses the linear law that best fits samples of yours."
        ),
    )
    cutoff_before_s: NonNegative = Field(
        0.0,
        description="A guided burn is worked out only from measurements that end at least this long before it.",
        json_schema_extra=side_effects(
            "The filter still uses the later measurements for everything else. The default of zero allows no time to"
            " plan the burn, which flatters the delivery."
        ),
    )
    waive_below_m_s: NonNegative = Field(
        0.0,
        description="A guided burn that comes to less than this is not flown.",
        json_schema_extra=side_effects(
            "A waived burn has no execution error, and leaves its miss to later burns. In `lincov` that is the source"
            ' "waiving and own laws".'
        ),
    )


class ManeuverTable(Execution, _Plan):
    """A burn that the filter knows of: an impulse, a finite burn, or months of low thrust.

    A burn is given by `at_s` and one of these sets of keys:

    - an impulse: `delta_v_m_s`;
    - a steady acceleration: `delta_v_m_s` and `duration_s`;
    - a thrust until a change of velocity is reached: `delta_v_m_s` and `thrust_n`;
    - a thrust for a time: `thrust_n`, `direction` and `duration_s`;
    - a thrust that changes: `thrust_table`;
    - a guided impulse: `aim` or `law`, with or without `delta_v_m_s`.

    A thrust also needs `specific_impulse_s` and a mass. Burns may not overlap. At one instant, impulses are flown
    before an ignition: an OPM's first, and then the scenario's as they are listed. A scenario may have 10,000 burns,
    repeats included.
    """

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
