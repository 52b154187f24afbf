"""A ``[[spacecraft]]`` table: another spacecraft, which is like the first but for what the table says."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, create_model

from odkit.errors import did_you_mean
from odkit.measurement.camera import Camera
from odkit.measurement.fix import PositionFix
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.observing_table import Observing
from odkit.measurement.radio.tables import Tracking
from odkit.platforms.member import FIRST
from odkit.scenario.burn_tables import ManeuverTable
from odkit.scenario.measurement_tables import EventFileTable
from odkit.scenario.motion_tables import ClockTable, Dynamics, Orbit, TruthTable
from odkit.tables.base import AnyBody, File, Name, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

MAX_SPACECRAFT = 20
"""In all, the first included. Each brings ten states or more, and a step's time grows as the cube of their number."""


class Changes(Table):
    """Some keys of a table that the first spacecraft has in full."""

    like: ClassVar[type[Table]]


def _changes_to(table: type[Table]) -> Any:
    """Make a table with the same keys, all optional. Rules between keys wait until it is merged with the first's."""
    fields: dict[str, Any] = {
        key: (field.rebuild_annotation() | None, None) for key, field in table.model_fields.items()
    }
    changes = create_model(f"_{table.__name__}Changes", __base__=Changes, **fields)
    changes.like = table
    return changes


class ClockChanges(_changes_to(ClockTable)):  # type: ignore[misc]
    """The keys of `clock` in which a spacecraft differs from the first."""


class DynamicsChanges(_changes_to(Dynamics)):  # type: ignore[misc]
    """The keys of `dynamics` in which a spacecraft differs from the first."""


class DetectorChanges(_changes_to(Detector)):  # type: ignore[misc]
    """The keys of `detector` in which a spacecraft differs from the first."""


class ObservingChanges(_changes_to(Observing)):  # type: ignore[misc]
    """The keys of `observing` in which a spacecraft differs from the first."""


class TrackingChanges(_changes_to(Tracking)):  # type: ignore[misc]
    """The keys of `tracking` in which a spacecraft differs from the first."""


class OtherOrbit(Orbit):
    """The orbit of another spacecraft, which is about the first's centre."""

    like: ClassVar[type[Table]] = Orbit
    center: AnyBody | None = None  # type: ignore[assignment]


class OwnFiles(Table):
    """Another spacecraft's real measurements.

    Each key is read as in the top-level `measurements`.
    """

    toas: File | None = Field(None, description="Its TOA file.", json_schema_extra=NO_SIDE_EFFECTS)
    tdm: File | None = Field(None, description="Its ground tracking.", json_schema_extra=NO_SIDE_EFFECTS)
    events: list[EventFileTable] = Field([], description="Its event files.", json_schema_extra=NO_SIDE_EFFECTS)


def _usable_name(name: str) -> str:
    """A name becomes a part of dotted keys and of files' names."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("give a letter, and then up to 39 letters, digits, hyphens or underscores")
    if name.lower() == FIRST.name:
        raise ValueError(f"{FIRST.name} is the name of the scenario's own spacecraft; choose another")
    return name


class SpacecraftTable(Table):
    """Another spacecraft in the same filter.

    The scenario's own spacecraft is named "first". Another copies the first's `clock`, `dynamics`, `detector`,
    `observing` and `tracking`, but for the keys that it gives. Equal settings are not equal errors, since each has its
    own states and noise. Burns, cameras, fixes and files are not copied. The epoch, the pulsars and their errors, the
    stations and their constant biases, uncertain bodies, `[filter]`, `[recovery]` and `[output]` are common to all.
    """

    name: Annotated[Name, AfterValidator(_usable_name)] = Field(
        description="Its name: a letter, and then up to 39 letters, digits, hyphens or underscores.",
        json_schema_extra=side_effects(
            "Its states, channels and files take this name, as in `NAME_x` and `NAME_B1937+21`."
        ),
    )
    orbit: OtherOrbit = Field(
        description="Its orbit at the epoch, which must have the first spacecraft's centre. It cannot have a"
        " dispersion.",
        json_schema_extra=side_effects("If this orbit is known, the first's process noise is not copied."),
    )
    relative_prior: bool = Field(
        False,
        strict=True,
        description="The sigmas of its orbit are relative to the first spacecraft, as after a separation. Its first"
        " error is then the first's, plus one of its own. By default the two are independent.",
        json_schema_extra=side_effects(
            "A small relative error lets a crosslink between close spacecraft count in full from the start."
        ),
    )
    clock: ClockChanges | None = Field(
        None,
        description="The keys in which its clock differs from the first's.",
        json_schema_extra=side_effects("A key given here also replaces what it would copy of `[truth.clock]`."),
    )
    dynamics: DynamicsChanges | None = Field(
        None,
        description="The keys in which its forces differ from the first's.",
        json_schema_extra=side_effects(
            "A degree given here also drops the first's order, and a key given here replaces what it would copy of"
            " `[truth.dynamics]`. Its own list of bodies may change a field or leave out an exact body, but another"
            " file, GM or sigma for a body is refused."
        ),
    )
    detector: DetectorChanges | None = Field(
        None,
        description="The keys in which its instrument differs from the first's.",
        json_schema_extra=side_effects(
            "With a preset, nothing is copied. An area in any form drops the first's other forms, and"
            " `detector.area_cm2` drops its preset too."
        ),
    )
    observing: ObservingChanges | None = Field(
        None,
        description="The keys in which its plan of observations differs from the first's.",
        json_schema_extra=side_effects(
            "A schedule given here also drops the first's timetable, `observing.minimize` and `observing.target_s`."
        ),
    )
    tracking: TrackingChanges | None = Field(
        None,
        description="The keys in which its passes differ from the first's. Zero passes a week gives it none.",
        json_schema_extra=side_effects("A rate of passes drops the first's timetable, and a timetable drops its rate."),
    )
    without: list[Name] = Field(
        [],
        max_length=100,
        description='Keys of the first spacecraft that it does not copy, such as `["dynamics.drag"]`.',
        json_schema_extra=side_effects("They are dropped from its truth too."),
    )
    maneuver: list[ManeuverTable] = Field(
        [],
        max_length=10_000,
        description="Its planned burns, which cannot be guided.",
        json_schema_extra=side_effects("They have the side effects of the top-level `maneuver`."),
    )
    camera: list[Camera] = Field(
        [],
        max_length=50,
        description="Its cameras.",
        json_schema_extra=side_effects("They have the side effects of the top-level `camera`."),
    )
    position_fix: list[PositionFix] = Field(
        [],
        max_length=50,
        description="Its position fixes.",
        json_schema_extra=side_effects("They have the side effects of the top-level `position_fix`."),
    )
    measurements: OwnFiles | None = Field(
        None,
        description="Its files of real measurements.",
        json_schema_extra=side_effects(
            "Once any spacecraft has real data, one without a file observes no pulsar. The pulsars' files of a"
            " formation must be all TOAs or all events."
        ),
    )
    truth: TruthTable | None = Field(
        None,
        description="Its truth. It copies the first's true forces and clock, but for the keys that it changes.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )


def _within_limit(tables: list[SpacecraftTable]) -> list[SpacecraftTable]:
    if len(tables) >= MAX_SPACECRAFT:
        cause = f"with the first there are {len(tables) + 1} spacecraft, and the limit is {MAX_SPACECRAFT}"
        raise ValueError(f"{cause}; study a part of the formation")
    return tables


SpacecraftList = Annotated[list[SpacecraftTable], AfterValidator(_within_limit)]


def _uses_of_names(scenario: Any) -> Iterator[tuple[str, str]]:
    """Yield each place where a scenario names a spacecraft, and that name."""
    for number, link in enumerate(scenario.crosslink, start=1):
        yield from zip((f"crosslink[{number}].from", f"crosslink[{number}].to"), link.ends, strict=True)
    for number, pulsar in enumerate(scenario.pulsar, start=1):
        yield from ((f"pulsar[{number}].observed_by", name) for name in pulsar.observed_by or ())
    for number, fault in enumerate(scenario.fault, start=1):
        if fault.spacecraft:
            yield f"fault[{number}].spacecraft", fault.spacecraft


def check_spacecraft_names(scenario: Any) -> None:
    """Raise a ValueError if two of a scenario's spacecraft have one name, or if it names one that it lacks."""
    names = scenario.spacecraft_names
    in_lower_case = [name.lower() for name in names]  # some file systems would not tell their files apart
    for number, name in enumerate(names):
        if in_lower_case.index(name.lower()) != number:
            raise ValueError(f"spacecraft[{number}].name: {name} is listed twice; give each a name of its own")
    for place, name in _uses_of_names(scenario):
        if name not in names:
            fix = did_you_mean(name, names) or f"; add a [[spacecraft]] table, or give one of {', '.join(names)}"
            raise ValueError(f"{place}: no spacecraft is named {name!r:.60}{fix}")
