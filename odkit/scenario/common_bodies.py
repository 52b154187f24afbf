"""Checks that a formation's spacecraft agree about each body, which is one for all of them.

Each may have its own list of bodies and its own degree of a field. But it cannot have its own doubt of a body's place,
or another GM for it, since the filter has one state for each and the truth one world.
"""

from collections.abc import Sequence
from typing import Any

from odkit.scenario.motion_tables import BodyTable
from odkit.scenario.schema import Scenario, refuse

_OF_FILE = ("spk", "naif_id", "gm_km3_s2", "radius_km")
_OF_ERRORS = ("position_sigma_km", "gm_sigma", "mode")

_Stated = dict[str, dict[str, Any]]
"""What a spacecraft states of each body, by the body's name and then by key."""


def _stated(tables: Sequence[BodyTable]) -> _Stated:
    keys = {*_OF_FILE, *_OF_ERRORS}
    return {table.name: table.model_dump(include=keys, exclude_none=True) for table in tables}


def _by_table(alone: Scenario) -> dict[str, _Stated]:
    """What one spacecraft's filter holds of the bodies, and what its truth does."""
    believed = _stated(alone.dynamics.body)
    changes = _stated(alone.truth.dynamics.body or ())
    true = {name: believed.get(name, {}) | changes.get(name, {}) for name in believed | changes}
    return {"dynamics": believed, "truth.dynamics": true}


def _disagreement(own: _Stated, others: _Stated) -> tuple[str, str] | None:
    """The first body and key in which two spacecraft differ. One of them may leave out a body that is exact."""
    for name in own | others:
        keys = (*_OF_FILE, *_OF_ERRORS) if name in own and name in others else _OF_ERRORS
        for key in keys:
            values = [stated.get(name, {}).get(key) or None for stated in (own, others)]
            if values[0] != values[1]:
                return name, key
    return None


def check_common_bodies(scenario: Scenario, each_alone: Sequence[Scenario]) -> None:
    """Refuse a spacecraft that states a body otherwise than one before it does."""
    stated = [_by_table(alone) for alone in each_alone]
    for number, own in enumerate(stated):
        for earlier_name, earlier in zip(scenario.spacecraft_names, stated[:number], strict=False):
            for table in own:
                found = _disagreement(own[table], earlier[table])
                if found:
                    body, key = found
                    cause = f"{body} is one body for all the spacecraft, and {earlier_name} has another {key} for it"
                    fix = f"give both the same, or state it only in [[{table}.body]], which the others copy"
                    raise refuse(scenario, f"spacecraft[{number}].{table}.body", f"{cause}; {fix}")
