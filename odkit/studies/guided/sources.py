"""The sources into which lincov splits the dispersion and the Δv. Each is a root cause, and they are independent."""

import math

from odkit.mission.mission import Mission
from odkit.states.block import Block
from odkit.studies.budget import MANEUVERS, MISMODELLING, PROCESS

INJECTION = "injection"
NAVIGATION = "navigation"  # the filter's first error, and all that the measurements and the clock add to it
EXECUTION = "execution"
EPHEMERIS = "ephemeris"  # of any uncertain body, with its GM
FORCE_MODELS = "force models"  # constant errors of the forces, such as the scale of solar pressure
NONLINEAR_LAWS = "waiving and own laws"  # the part of their burns that is not linear in the estimate
RANDOM_SOURCES = [INJECTION, NAVIGATION, EXECUTION, PROCESS, FORCE_MODELS, EPHEMERIS, NONLINEAR_LAWS]
SOURCES = [*RANDOM_SOURCES, MISMODELLING]  # the last is the mean


def moving_blocks(mission: Mission) -> list[Block]:
    """Give the blocks on which the orbit's motion depends: its own, its forces' and the bodies'."""
    layout = mission.layout
    crafts = mission.system.craft, mission.truth.craft
    rows = {layout.row(state.name) for craft in crafts for state in craft.propagator.parameters}
    rows |= {mission.orbit_rows.first, *mission.truth.bodies.rows.tolist()}
    return [block for block in layout.blocks if any(layout.row(state.name) in rows for state in block.states)]


def _source_of(mission: Mission, block: Block) -> str:
    first_row = mission.layout.rows(block).start
    if first_row == mission.orbit_rows.first:
        return NAVIGATION  # its first error is the filter's alone
    if first_row in mission.truth.bodies.rows:
        return EPHEMERIS
    if block.source == MANEUVERS:
        return EXECUTION
    return PROCESS if math.isfinite(block.states[0].time_s) else FORCE_MODELS


def sources_of_rows(mission: Mission) -> list[str]:
    """Give the source of each state's first error, and of the noise that its block gathers."""
    sources = [NAVIGATION] * mission.layout.size
    for block in moving_blocks(mission):
        sources[mission.layout.rows(block)] = [_source_of(mission, block)] * len(block.states)
    return sources
