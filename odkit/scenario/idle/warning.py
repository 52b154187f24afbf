"""Warns of the keys that a job cannot use. A key at its default is never named."""

import re
from collections.abc import Iterator, Set
from fnmatch import fnmatchcase
from typing import Any

from odkit.errors import warn
from odkit.scenario.idle import in_guidance, in_models, in_sensors, in_studies, on_a_surface
from odkit.scenario.idle.in_formation import IdleKey, of_formation
from odkit.scenario.idle.rule import Job, Study
from odkit.scenario.schema import Scenario
from odkit.tables.base import Table

_WILDCARD = re.compile(r"[*?[]")


def _dotted_keys(value: Any, key: str = "") -> Iterator[str]:
    """The key of each value in a scenario's plain tables."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _dotted_keys(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, row in enumerate(value, start=1):
            yield from _dotted_keys(row, f"{key}.{number}")
    else:
        yield key


def _matching_part(key: str, pattern: str) -> str | None:
    """The key, or the table around it, that a pattern names."""
    parts = key.split(".")
    tables = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
    return next((table for table in tables if fnmatchcase(table, pattern)), None)


def _as_written(name: str, scenario: Scenario) -> str:
    """As messages name a key: ``pulsar[2].sigma_s``, ``[recovery]`` or ``[[fault]]``."""
    if "." in name:
        return re.sub(r"\.(\d+)(?=\.|$)", r"[\1]", name)
    value = getattr(scenario, name)
    if isinstance(value, list):
        return f"[[{name}]]"
    return f"[{name}]" if hasattr(value, "model_dump") else name


def _given_in(table: Table) -> list[str]:
    """The keys that a scenario or one of its tables sets."""
    return list(_dotted_keys(table.model_dump(exclude_none=True, exclude_defaults=True)))


def _of_one_spacecraft(job: Job) -> list[IdleKey]:
    """The keys that the scenario sets and the job cannot use for its first spacecraft. Each is found once."""
    given = _given_in(job.scenario)
    found = []
    sensors = () if job.study == "navigator" else in_sensors.RULES  # it is handed its measurements
    for rule in (*in_studies.RULES, *on_a_surface.RULES, *sensors, *in_models.RULES, *in_guidance.RULES):
        for reason, patterns in rule(job):
            for pattern in patterns:
                start = _WILDCARD.split(pattern)[0]  # most keys are ruled out by this alone, which is far quicker
                matches = {key: _matching_part(key, pattern) for key in given if key.startswith(start)}
                found += [IdleKey(key, reason, name) for key, name in matches.items() if name]
                given = [key for key in given if not matches.get(key)]
    return found


def idle_keys(job: Job) -> dict[str, list[str]]:
    """By the reason, the keys and tables that the scenario sets and the job cannot use. Each is named once."""
    keys = of_formation(job, _of_one_spacecraft, _given_in) if job.scenario.spacecraft else _of_one_spacecraft(job)
    found: dict[str, list[str]] = {}
    for reason, name in dict.fromkeys((key.reason, key.name) for key in keys):
        found.setdefault(reason, []).append(_as_written(name, job.scenario))
    return found


def warn_of_idle_keys(
    scenario: Scenario, study: Study, simulated: bool = True, measured: Set[tuple[str, str]] | None = None
) -> None:
    """Give one warning for each reason. The arguments are the fields of a ``Job``."""
    for reason, names in idle_keys(Job(scenario, study, simulated, measured)).items():
        subject = f"{names[0]} has" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} have"
        warn(f"{subject} no effect {reason}")
