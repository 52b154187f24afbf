"""Each spacecraft of a scenario as a scenario of its own, which says how it would fly alone."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from odkit.errors import InputError, OdkitWarning, collected, collecting, did_you_mean, warn
from odkit.platforms.member import FIRST
from odkit.scenario.common_bodies import check_common_bodies
from odkit.scenario.schema import Scenario, refuse, source_of, starts_cold, validate
from odkit.scenario.spacecraft_table import SpacecraftTable
from odkit.tables.base import either

Values = dict[str, Any]

CHANGED = ("clock", "dynamics", "detector", "observing", "tracking")
"""The tables that another spacecraft copies from the first, key by key."""
COMMON = ("format", "name", "epoch", "duration_s", "seed", "ephemeris", "pulsar", "station", "baseline")
SETTINGS = ("filter", "recovery")
OWN = ("orbit", "maneuver", "camera", "position_fix", "measurements", "truth")

_GO_WITH = {  # a spacecraft that gives the key on the left copies none of those on the right
    "gravity_degree": ("gravity_order",),
    "schedule": ("timetable", "minimize", "target_s"),
    "passes_per_week": ("timetable",),
    "timetable": ("passes_per_week",),
    "area_cm2": ("preset", "area_file", "area_table"),
    "area_file": ("area_cm2", "area_table"),
    "area_table": ("area_cm2", "area_file"),
}
_PROCESS_NOISE = ("acceleration_psd_m2_s3", "markov")
_PULSAR_ROW = re.compile(r"(?<=\bpulsar[.\[])\d+")


def spacecraft_number(scenario: Scenario, name: str | None, place: str) -> int:
    """The number of the spacecraft with this name. With no name it is the first, whose number is 0."""
    names = scenario.spacecraft_names
    if name is not None and name not in names:
        fix = did_you_mean(str(name), names) or f"; give one of {', '.join(names)}"
        raise InputError(f"no spacecraft is named {name!r:.60}{fix}", place=place)
    return names.index(name or FIRST.name)


def key_of(scenario: Scenario, number: int, key: str) -> str:
    """The key that sets one spacecraft's ``table.key``: its own, or the first's if it copies that."""
    if not number:
        return key
    table = scenario.spacecraft[number - 1]
    name, _, inner = key.partition(".")
    changes = getattr(table, name)
    is_own = key in table.without or (changes is not None and getattr(changes, inner) is not None)
    return f"spacecraft.{number}.{key}" if is_own else key


def refuse_formation(scenario: Scenario, job: str, fix: str = "give each spacecraft a scenario of its own") -> None:
    """Raise an error if the scenario has several spacecraft, which ``job`` cannot take."""
    if scenario.spacecraft:
        raise refuse(scenario, "spacecraft", f"{job} takes one spacecraft, and no [[spacecraft]] table; {fix}")


def observed_rows(scenario: Scenario, name: str) -> list[int]:
    """The places among the ``[[pulsar]]`` tables, from 0, of the pulsars that one spacecraft observes."""
    return [row for row, table in enumerate(scenario.pulsar) if name in (table.observed_by or [name])]


def renumbered(text: str, rows: list[int]) -> str:
    """A key or a message of a spacecraft that has only some ``rows`` of pulsars, with the whole scenario's numbers."""
    return _PULSAR_ROW.sub(lambda number: str(rows[int(number[0]) - 1] + 1), text)


def _merged(first: Values, changes: Values) -> Values:
    """One of the first spacecraft's tables, with another's changes."""
    if "preset" in changes:
        return changes
    replaced = {other for key in changes for other in _GO_WITH.get(key, ())}
    return {key: value for key, value in first.items() if key not in replaced} | changes


def _copied(scenario: Scenario, number: int, whole: Values) -> Values:
    """The first's tables, true ones included, less the keys that another spacecraft does without."""
    table = scenario.spacecraft[number - 1]
    copied = {key: dict(whole.get(key, {})) for key in CHANGED}
    copied["truth"] = {key: dict(whole["truth"][key]) for key in ("dynamics", "clock")}
    known = [f"{name}.{key}" for name in CHANGED for key in copied[name]]
    for dotted in table.without:
        if dotted not in known:
            fix = did_you_mean(dotted, known) or "; remove it"
            raise refuse(scenario, f"spacecraft[{number}].without", f"the first spacecraft has no {dotted}{fix}")
    noise = [f"dynamics.{key}" for key in _PROCESS_NOISE] if table.orbit.known else []
    for dotted in [*table.without, *noise]:
        name, key = dotted.split(".")
        copied[name].pop(key, None)
        copied["truth"].get(name, {}).pop(key, None)
    return copied


def _other(scenario: Scenario, number: int, whole: Values, center: str) -> Values:
    """The values of the scenario in which another spacecraft flies alone."""
    own = scenario.spacecraft[number - 1].model_dump(exclude_none=True)
    if own["orbit"].get("center", center) != center:
        cause = f"all spacecraft are about one centre, and the first's is {center}; remove this key"
        raise refuse(scenario, f"spacecraft[{number}].orbit.center", cause)
    copied = _copied(scenario, number, whole)
    values = {key: whole[key] for key in (*COMMON, *SETTINGS) if key in whole}
    values |= {key: own.get(key, {}) for key in OWN}
    values["orbit"]["center"] = center
    values["measurements"]["level"] = scenario.measurements.level
    values["measurements"]["simulated"] = scenario.measurements.simulated
    for name in CHANGED:
        values[name] = _merged(copied[name], own.get(name, {})) or None
    for name, true in copied["truth"].items():
        unchanged = {key: value for key, value in true.items() if key not in own.get(name, {})}
        values["truth"][name] = _merged(unchanged, values["truth"].get(name, {}))
    if scenario.output:
        values["output"] = {"until_s": scenario.output.until_s}
    return {key: value for key, value in values.items() if value is not None}


def _is_tracked(values: Values) -> bool:
    tracking = values.get("tracking", {})
    has_delta_dor = any(baseline["per_week"] for baseline in values["baseline"])
    has_passes = tracking.get("passes_per_week") or tracking.get("timetable")
    return bool(has_passes or has_delta_dor or values["measurements"].get("tdm"))


def _with_own_sensors(values: Values, rows: list[int], others_are_tracked: bool) -> Values:
    """A spacecraft's values, without the pulsars and the stations that serve only the others."""
    values = values | {
        "pulsar": [{key: value for key, value in values["pulsar"][row].items() if key != "observed_by"} for row in rows]
    }
    if not rows:
        values["measurements"] = values["measurements"] | {"level": "toa"}
    has_no_passes = values.get("tracking", {}).get("passes_per_week") == 0
    if (others_are_tracked or has_no_passes) and not _is_tracked(values):
        values |= {"station": [], "baseline": []}
    return values


def each_alone(scenario: Scenario) -> list[Scenario]:
    """A scenario for each spacecraft, the first included. Crosslinks and faults belong to none of them."""
    if not scenario.spacecraft:
        return [scenario]
    if starts_cold(scenario):
        refuse_formation(scenario, "a cold start", "find each one's orbit alone, and then give it as its orbit")
    if not (scenario.orbit or scenario.surface):
        raise refuse(scenario, "orbit", "the first spacecraft needs this table; add it")
    whole = scenario.model_dump(exclude_none=True)
    center = either(scenario.orbit, scenario.surface).center
    all_values: list[Values] = [whole | {"spacecraft": [], "crosslink": [], "fault": []}]
    all_values += [_other(scenario, number, whole, center) for number in range(1, len(scenario.spacecraft) + 1)]
    any_is_tracked = any(map(_is_tracked, all_values))
    scenarios = []
    for number, (name, values) in enumerate(zip(scenario.spacecraft_names, all_values, strict=True)):
        own = _with_own_sensors(values, observed_rows(scenario, name), any_is_tracked)
        with speaking_of(scenario, number):
            scenarios.append(validate(own, source_of(scenario), Path.cwd()))
    check_common_bodies(scenario, scenarios)
    return scenarios


def _placed(error: InputError, scenario: Scenario, number: int) -> InputError:
    """An error of one spacecraft's own scenario, placed in the whole one."""
    name = scenario.spacecraft_names[number]
    place = renumbered(error.place or "", observed_rows(scenario, name))
    if not number or error.file not in (None, source_of(scenario)):
        return InputError(error.cause, error.file, place)
    table = re.split(r"[.\[]", place)[0]
    if table in SpacecraftTable.model_fields:
        return InputError(error.cause, source_of(scenario), f"spacecraft[{number}].{place}")
    return InputError(f"for {name}, {error.cause}", source_of(scenario), place)


@contextlib.contextmanager
def speaking_of(scenario: Scenario, number: int) -> Iterator[None]:
    """Let errors and warnings name the spacecraft that they concern. What was said of the first is not said again."""
    if not scenario.spacecraft:
        yield
        return
    name = scenario.spacecraft_names[number]
    try:
        with collecting(), warnings.catch_warnings(action="ignore", category=OdkitWarning):
            yield
            said = collected()
    except InputError as error:
        raise _placed(error, scenario, number) from None
    for text in said:
        text = renumbered(text, observed_rows(scenario, name))
        if text not in collected():
            warn(f"{name}: {text}" if number else text)
