"""Every key of the schema acts, or the user is told that it does not.

Each key is changed in a flight of key_flights.toml where it applies, in a run and in lincov. The result must change, or
a warning or a refusal must name the key.
"""

import collections
import fnmatch
import functools
import json
import re
import tomllib
import typing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import odkit
from odkit.scenario.schema import Scenario, validate
from odkit.tables.messages import tables_in

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

BOOK = tomllib.loads(Path(__file__).with_name("key_flights.toml").read_text(encoding="utf-8"))
FLIGHTS = BOOK["flights"]
STUDIES = {"run": odkit.run, "lincov": odkit.lincov}
NAMED_ROWS = {"own_force": "push", "own_measurement": "bias"}  # the state that each of the models below has


class Push(odkit.Force):
    fade_s = 2000.0
    states = {"push": odkit.State(sigma=1e-4, true_sigma=2e-4, time_s=5000.0)}  # noqa: RUF012

    def acceleration(self, seconds, position, velocity, push):
        return push * np.exp(-seconds / self.fade_s) * velocity / 4000.0


class Distance(odkit.Measurement):
    sigma = 0.1
    interval_s = 1400.0
    per_m = 1e-3
    states = {"bias": odkit.State(sigma=0.3, true_sigma=0.2, time_s=5000.0)}  # noqa: RUF012

    def value(self, seconds, position, velocity, bias):
        return self.per_m * np.sqrt(position[0] ** 2 + position[1] ** 2 + position[2] ** 2) + bias


class Damper(odkit.Law):
    gain = 0.5

    def delta_v(self, seconds, position, velocity, nominal_position, nominal_velocity):
        return self.gain * (nominal_velocity - velocity)


def schema_keys(table=Scenario, path=()):
    """Each dotted key that holds a value, with its annotation. A list of tables is entered at its first row.

    Another spacecraft's tables are read as the first's are, so each counts as one key.
    """
    for name, field in table.model_fields.items():
        inner = next(tables_in(field.annotation), None)
        origins = {typing.get_origin(kind) for kind in (field.annotation, *typing.get_args(field.annotation))}
        if inner is None or (path[:1] == ("spacecraft",) and name != "measurements"):
            yield ".".join((*path, name)), field.annotation
        elif dict in origins:
            yield from schema_keys(inner, (*path, name, NAMED_ROWS[path[-2]]))
        else:
            yield from schema_keys(inner, (*path, name, "1") if list in origins else (*path, name))


KEYS = dict(schema_keys())


def is_within(key, name):
    return key == name or key.startswith(f"{name}.")


def flight_of(key):
    """The flight that covers a key most closely, if any does."""
    matches = [(len(name), flight) for flight in FLIGHTS for name in FLIGHTS[flight]["covers"] if is_within(key, name)]
    return max(matches)[1] if matches else None


def with_changes(scenario, changes):
    return scenario.replace({key: None if value == "none" else value for key, value in changes.items()})


@functools.cache
def scenario_of(flight):
    table = FLIGHTS[flight]
    if "like" not in table:
        return validate(table["set"], flight, Path.cwd())
    scenario = with_changes(scenario_of(table["like"]), table.get("set", {}))
    if flight == "own_law":
        return scenario.add(Damper()).replace({"maneuver.1.aim": None, "maneuver.1.law": "damper"})
    return scenario.add(Push(), Distance()) if flight == "own_models" else scenario


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return next((found for inner in typing.get_args(annotation) if (found := choices(inner))), ())


def nudged(value):
    """A number, or each of several, at another size."""
    if isinstance(value, dict):
        return {name: nudged(each) for name, each in value.items()}
    if isinstance(value, list):
        return [nudged(each) for each in value]
    return 1.25 * value


def other_value(flight, key):
    """A value of the key that is not the flight's own."""
    if key in FLIGHTS[flight].get("try", {}):
        return FLIGHTS[flight]["try"][key]
    value = scenario_of(flight).model_dump()
    for part in key.split("."):
        value = value and (value[int(part) - 1] if part.isdecimal() else value[part])
    words = choices(KEYS[key])
    if isinstance(value, bool):
        return not value
    if value in words:
        return words[(words.index(value) + 1) % len(words)]
    assert value and not isinstance(value, str | Path), f"give {key} a value under [flights.{flight}.try]"
    return nudged(value)


class Outcome(NamedTuple):
    figures: dict
    warnings: list
    refusal: odkit.InputError | None


def numbers_in(value, place=""):
    """Every number of a summary by its place, and the verdict."""
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(inner, f"{place}.{name}")
    elif place == ".verdict":
        yield f"{place} {value}", np.array(1.0)
    elif isinstance(value, int | float) and place != ".seed":
        yield place, np.array(float(value))


def outcome(study, scenario, changes):
    try:
        result = STUDIES[study](with_changes(scenario, changes))
    except odkit.InputError as error:
        return Outcome({}, [], error)
    variables = result.dataset.variables
    figures = {name: values.values for name, values in variables.items() if values.dtype.kind in "fiub"}
    summary = json.loads(result.dataset.attrs["summary"])
    return Outcome(figures | dict(numbers_in(summary)), summary["warnings"], None)


def differ(first, second):
    """By more than rounding."""
    return first.keys() != second.keys() or any(
        values.shape != second[name].shape or not np.allclose(values, second[name], 1e-9, 0, equal_nan=True)
        for name, values in first.items()
    )


def names_in(message):
    """The keys and tables that a message names, as dotted keys."""
    names = re.findall(r"^seed\b|\[+[a-z_.]+\]+|[a-z_]+(?:\[\d+\]|\.\w+)+", message)
    return [re.sub(r"\[(\d+)\]", r".\1", name).strip("[]") for name in names]


def is_named(key, found):
    """A warning must say that the key has no effect. A refusal may name it by its last word alone."""
    messages = [str(found.refusal)] if found.refusal else [text for text in found.warnings if "no effect" in text]
    if any(is_within(key, name) for message in messages for name in names_in(message)):
        return True
    words = re.findall(r"\w+", f"{found.refusal.place} {found.refusal.cause}") if found.refusal else []
    return key.rpartition(".")[2] in words


def silent(study, flight, keys, also):
    """Those of ``keys`` that change no figure and are not named, in a flight with some keys ``also`` set."""
    scenario = scenario_of(flight)
    before = outcome(study, scenario, also)
    if before.refusal:
        assert also or (study == "lincov" and FLIGHTS[flight].get("refused_in_lincov")), before.refusal
        if re.search(r"filter\.kind|\[coldstart\]", str(before.refusal)):  # the study names all that it cannot do
            return
    for key in keys:
        value = other_value(flight, key)
        after = outcome(study, scenario, also | {key: value})
        acts = not (before.refusal or after.refusal) and differ(before.figures, after.figures)
        clash = also and after.refusal and any(is_named(other, after) for other in also)
        if not (acts or clash or is_named(key, after)):
            yield f"{key} = {value!r}: {after.refusal or before.refusal or 'no figure changes'}"


def is_inert(key, study):
    return any(fnmatch.fnmatchcase(key, pattern) for pattern in BOOK["inert"] | BOOK.get(f"inert_in_{study}", {}))


def keys_by_flight(study, keys):
    found = collections.defaultdict(list)
    for key in keys:
        if not is_inert(key, study):
            found[flight_of(key)].append(key)
    return found


@pytest.fixture(autouse=True)
def beside_the_files(key_files, monkeypatch):
    monkeypatch.chdir(key_files)


def test_every_key_has_a_flight_and_every_entry_a_key():
    assert [key for key in KEYS if not is_inert(key, "run") and flight_of(key) is None] == []
    tried = [(key, flight) for flight in FLIGHTS for key in FLIGHTS[flight].get("try", {})]
    assert [key for key, flight in tried if key not in KEYS or flight_of(key) != flight] == []
    assert [pattern for pattern in BOOK["inert"] | BOOK["inert_in_lincov"] if not fnmatch.filter(KEYS, pattern)] == []


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("flight", [flight for flight in FLIGHTS if FLIGHTS[flight]["covers"]])
def test_each_key_acts_or_is_named(flight, study):
    found = list(silent(study, flight, keys_by_flight(study, KEYS)[flight], {}))
    assert not found, "\n".join(["", *found])


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("pair", BOOK["pairs"])
def test_a_key_that_another_makes_idle_is_named(pair, study):
    also, names = BOOK["pairs"][pair]["set"], BOOK["pairs"][pair]["with"]
    keys = [key for key in KEYS if any(is_within(key, name) for name in names) and key not in also]
    assert keys
    found = [line for flight, own in keys_by_flight(study, keys).items() for line in silent(study, flight, own, also)]
    assert not found, "\n".join(["", *found])


@pytest.mark.parametrize(
    ("job", "flight", "changes", "named"),
    [
        (odkit.tune, "upsets", {"filter.kind": "ukf", "fault": None, "duration_s": 9000}, "filter.kind"),
        (odkit.Navigator, "stations", {"tracking.round_trip": True}, "tracking.round_trip"),
        (odkit.Navigator, "events", {}, "[[event]]"),
        (odkit.run, "counts", {"station.1.sigma_scale": {"range_rate": 2.0}}, "station[1].sigma_scale.range_rate"),
        (functools.partial(odkit.montecarlo, trials=2, workers=1), "bare", {"filter.smooth": True}, "filter.smooth"),
        (functools.partial(odkit.sweep, grid={"detector.slew_deg_s": [1, 2]}, workers=1), "instants", {}, "slew_deg_s"),
        (
            functools.partial(odkit.simulate_events, pulsar="B1821-24", folder="made", nominal=True),
            "clock_jump",
            {},
            "[[fault]]",
        ),
    ],
)
def test_the_other_jobs_name_their_idle_keys(job, flight, changes, named):
    with pytest.warns(odkit.OdkitWarning, match=f"{re.escape(named)}.* no effect"):
        job(scenario_of(flight).replace(changes))


def test_the_warning_admits_that_the_detector_scales_the_count_rates_of_faint_event_files(shared):
    scenario = odkit.load(shared / "cases/nustar-flight").replace({"filter.causal": True})
    stated, scaled = (odkit.run(scenario.replace({"detector.area_cm2": area})).summary for area in (1900, 200))
    assert scaled["final_position_sigma_km"] > 1.5 * stated["final_position_sigma_km"]
    (warning,) = [warning for warning in scaled["warnings"] if "area_cm2" in warning]
    assert "only on the count rates" in warning
