"""What a scenario says of guidance: which burns are flown, which a law sets, and whether the truth is dispersed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from odkit.scenario.burn_tables import Execution, ManeuverTable, repeats
from odkit.scenario.schema import Scenario


def maneuvers(scenario: Scenario) -> dict[str, ManeuverTable]:
    """Give each ``[[maneuver]]`` by the name that messages call it."""
    return {f"maneuver[{number}]": table for number, table in enumerate(scenario.maneuver, start=1)}


def each_burn(scenario: Scenario) -> list[tuple[ManeuverTable, str]]:
    """Give a table for each time that a ``[[maneuver]]`` is flown, with that one's name."""
    listed = []
    for place, table in maneuvers(scenario).items():
        listed.append((table, place))
        for seconds in repeats(table, scenario.duration_s):
            listed.append((table.model_copy(update={"at_s": seconds, "mass_kg": None}), place))
    return listed


def guided_maneuvers(scenario: Scenario) -> dict[str, ManeuverTable]:
    """Give those of the ``maneuvers`` that an aim or a law sets from the estimate."""
    return {place: table for place, table in maneuvers(scenario).items() if table.is_guided}


def is_guided(scenario: Scenario) -> bool:
    return any(table.is_guided for table in scenario.maneuver)


def first_target_s(scenario: Scenario) -> float:
    """Give the time of the first burn that is solved for a target, or infinity."""
    return min((table.at_s for table in scenario.maneuver if table.aim and table.aim.has_target), default=math.inf)


def reports_delivery(scenario: Scenario) -> bool:
    """Tell whether simulations give the delivery, the dispersion and the Δv."""
    is_dispersed = scenario.orbit is not None and scenario.orbit.dispersion is not None
    return is_dispersed or is_guided(scenario) or any(table.is_on_delivery for table in scenario.requirement)


def as_flown(scenario: Scenario, delta_v: Mapping[tuple[str, float], Sequence[float]]) -> dict[str, Any]:
    """Give the dotted keys that put plain burns in place of the guided ones, and remove what only a simulation reads.

    ``delta_v`` holds what was flown, in ICRF axes, by each guided burn's table and time.
    """
    rows = [table.model_dump(mode="json", exclude_none=True) for table in scenario.maneuver if not table.is_guided]
    tables = guided_maneuvers(scenario)
    for (place, seconds), flown in delta_v.items():
        if any(flown):
            kept = tables[place].model_dump(exclude_none=True, include={*Execution.model_fields, "specific_impulse_s"})
            rows.append(kept | {"at_s": seconds, "delta_v_m_s": list(flown)})
    requirements = [table.model_dump(exclude_none=True) for table in scenario.requirement if not table.is_on_delivery]
    changes = {"maneuver": rows, "own_law": None, "requirement": requirements}
    return changes | {"orbit.dispersion": None} if scenario.orbit else changes
