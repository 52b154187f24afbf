"""Idle keys where there are several spacecraft. A key of the first is not idle if another copies it and uses it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from odkit.scenario.idle.rule import Job
from odkit.scenario.members import CHANGED, COMMON, SETTINGS, each_alone, observed_rows, renumbered
from odkit.scenario.schema import Scenario
from odkit.tables.base import Table

_COPIED = (
    *CHANGED,
    *COMMON,
    *SETTINGS,
    "truth.dynamics",
    "truth.clock",
    "measurements.level",
    "measurements.simulated",
)


class IdleKey(NamedTuple):
    """One dotted key that cannot act, why, and the key or the table around it that a message names."""

    key: str
    reason: str
    name: str


def _is_within(key: str, tables: tuple[str, ...]) -> bool:
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def _used_by_crosslinks(scenario: Scenario) -> Iterator[str]:
    """The keys of ``[tracking]`` that crosslinks follow."""
    for link in scenario.crosslink:
        biases = (link.range_bias, link.range_rate_bias)
        used = {
            "shapiro": link.range_sigma_m or scenario.tracking.range_rate == "derivative",
            "range_rate": link.range_rate_sigma_m_s,
            "round_trip": link.tdm,
            "pass_gap_s": any(bias and bias.pass_sigma for bias in biases),
        }
        yield from (f"tracking.{key}" for key, is_used in used.items() if is_used)


def of_formation(
    job: Job, of_one: Callable[[Job], list[IdleKey]], given_in: Callable[[Table], list[str]]
) -> list[IdleKey]:
    """Find a formation's idle keys. ``of_one`` finds one spacecraft's, and ``given_in`` the keys that are set."""
    scenario = job.scenario
    _, *others = each_alone(scenario)
    acting = set(_used_by_crosslinks(scenario))
    of_others = []
    for number, (table, alone) in enumerate(zip(scenario.spacecraft, others, strict=True), start=1):
        alone = alone.model_copy(update={"station": scenario.station})  # which it has, even if they never track it
        idle = of_one(job._replace(scenario=alone))
        own = set(given_in(table))
        prefix = f"spacecraft.{number}."
        of_others += [IdleKey(prefix + key, reason, prefix + name) for key, reason, name in idle if key in own]
        copied = set(given_in(alone)) - own - {found.key for found in idle}
        rows = observed_rows(scenario, table.name)
        acting |= {renumbered(key, rows) for key in copied if _is_within(key, _COPIED)}

    of_first = [found for found in of_one(job) if not found.key.startswith("spacecraft.")]
    partly_acting = {found.name for found in of_first if found.key in acting}
    still_idle = [found for found in of_first if found.key not in acting]
    return [
        found._replace(name=found.key) if found.name in partly_acting else found for found in still_idle
    ] + of_others
