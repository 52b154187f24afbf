"""The states of the bodies whose ephemeris or GM a scenario calls uncertain."""

from odkit.scenario.motion_tables import BodyTable
from odkit.scenario.schema import Scenario, refuse
from odkit.states.block import Block, Mode
from odkit.states.body_states import gm_block, offset_block
from odkit.tables.base import either, triple


def _mode(believed: BodyTable | None, has_sigma: bool) -> Mode:
    """The filter takes an error as zero unless its own table gives a sigma."""
    return (believed.mode or "estimate") if believed and has_sigma else "ignore"


def _blocks_of(name: str, believed: BodyTable | None, true: BodyTable | None) -> list[Block]:
    """One body's blocks, from its tables in ``dynamics`` and in ``truth.dynamics``. An error of zero has none."""
    position_km = either(believed and believed.position_sigma_km, 0.0)
    true_position_km = either(true and true.position_sigma_km, position_km)
    gm_sigma = either(believed and believed.gm_sigma, 0.0)
    true_gm_sigma = either(true and true.gm_sigma, gm_sigma)
    blocks = []
    if position_km or true_position_km:
        mode = _mode(believed, bool(position_km))
        sigmas_m = [0.0 if mode == "ignore" else 1e3 * sigma for sigma in triple(position_km)]
        blocks.append(offset_block(name, mode, sigmas_m, [1e3 * sigma for sigma in triple(true_position_km)]))
    if gm_sigma or true_gm_sigma:
        mode = _mode(believed, bool(gm_sigma))
        blocks.append(gm_block(name, mode, 0.0 if mode == "ignore" else gm_sigma, true_gm_sigma))
    return blocks


def body_blocks(scenario: Scenario) -> list[Block]:
    """The blocks of all the uncertain bodies."""
    believed = {table.name: table for table in scenario.dynamics.body}
    true = {table.name: table for table in scenario.truth.dynamics.body or ()}
    return [block for name in believed | true for block in _blocks_of(name, believed.get(name), true.get(name))]


def refuse_uncertain_bodies(scenario: Scenario, job: str) -> None:
    """Raise an error if any body is uncertain, which ``job`` cannot allow for."""
    for table, bodies in (("dynamics", scenario.dynamics.body), ("truth.dynamics", scenario.truth.dynamics.body)):
        for number, body in enumerate(bodies or (), start=1):
            for key in ("position_sigma_km", "gm_sigma"):
                if getattr(body, key):
                    cause = f"{job} takes every body's ephemeris and GM as exact; remove this key"
                    raise refuse(scenario, f"{table}.body[{number}].{key}", cause)
