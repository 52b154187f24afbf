"""Builds force models and burns from a scenario's tables."""

import math
from collections.abc import Sequence

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.dynamics.burn import Burn
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.relativity import Relativity
from odkit.dynamics.forces.thrust import Thrust
from odkit.dynamics.propagator import ForceModel
from odkit.errors import InputError
from odkit.io.tables.space_weather import read_space_weather
from odkit.mission.motion.bodies import gravity_fields
from odkit.mission.motion.body_blocks import body_blocks
from odkit.mission.motion.burns import all_burns, placed
from odkit.mission.motion.ground import ground_model
from odkit.scenario.motion_tables import Dynamics
from odkit.scenario.schema import Scenario, refuse
from odkit.states.block import Block, State
from odkit.tables.base import tables_of, triple


def _thrust(scenario: Scenario, from_opm: Sequence[Burn]) -> list[Thrust]:
    """The force that flies the finite burns, if there are any. On a known orbit they have no errors."""
    burns = [burn for burn in all_burns(scenario, from_opm) if burn.duration]
    if scenario.orbit and scenario.orbit.known:
        burns = [burn._replace(magnitude_sigma=0.0, pointing_sigma=0.0, fixed_sigma=0.0, psd=0.0) for burn in burns]
    return [Thrust(tuple(burns))] if burns else []


def _dynamics(scenario: Scenario, truth: bool) -> Dynamics:
    """The filter's ``[dynamics]`` or, for the ``truth``, the same with the changes in ``[truth.dynamics]``."""
    if scenario.surface:
        return Dynamics()
    changes = {key: value for key, value in scenario.truth.dynamics if value is not None} if truth else {}
    if "gravity_degree" in changes:  # the filter's order does not carry over to another degree
        changes.setdefault("gravity_order", None)
    return scenario.dynamics.model_copy(update=changes)


def _blocks_by_name(table: Dynamics) -> dict[str, Block]:
    return {block.states[0].name: block for force in tables_of(table, Force) for block in force.blocks()}


def force_blocks(scenario: Scenario, burns: Sequence[Burn] = ()) -> list[Block]:
    """The states of the forces. One that only the truth has is ignored, and one that both have takes its spread."""
    believed = _blocks_by_name(_dynamics(scenario, truth=False))
    true = _blocks_by_name(_dynamics(scenario, truth=True))
    blocks = []
    for name in dict.fromkeys([*true, *believed]):
        actual = true.get(name) or believed[name]
        ignored = [state._replace(mode="ignore", sigma=0.0) for state in actual.states]
        own = believed[name].states if name in believed else ignored
        states = [state._replace(true_sigma=real.true_sigma) for state, real in zip(own, actual.states, strict=True)]
        blocks.append(Block(states, actual.source, actual.renewals))
    return blocks + [block for thrust in _thrust(scenario, burns) for block in thrust.blocks()]


def _check(scenario: Scenario, table: Dynamics, center: str, place: str) -> None:
    """Refuse forces that cannot act about this centre. ``place`` is the table's name in the scenario."""
    if center in table.third_bodies or len(set(table.third_bodies)) < len(table.third_bodies):
        raise refuse(scenario, f"{place}.third_bodies", f"list each body once, and leave out the centre ({center})")
    if table.relativity and "sun" not in (center, *table.third_bodies, *(body.name for body in table.body)):
        cause = 'corrects the Sun\'s pull, and the Sun does not attract; add "sun" to third_bodies, or set it to false'
        raise refuse(scenario, f"{place}.relativity", cause)
    for key, value in table:
        for force in value if isinstance(value, list) else [value]:
            try:
                if isinstance(force, Force):
                    force.check(center)
            except InputError as error:
                raise (error if error.file else refuse(scenario, f"{place}.{key}.{error.place}", error.cause)) from None


def _with_weather(scenario: Scenario, table: Dynamics) -> Dynamics:
    """The table, with its drag holding the years of its space-weather file that a flight could reach."""
    if not (table.drag and table.drag.nrlmsise00 and table.drag.nrlmsise00.space_weather):
        return table
    year = int(Epoch.parse(scenario.epoch).iso(0)[:4])
    record = read_space_weather(table.drag.nrlmsise00.space_weather, range(year - 2, year + 5))
    return table.model_copy(update={"drag": table.drag.with_weather(record)})


def _with_shared_states(scenario: Scenario, table: Dynamics, states: Sequence[State]) -> Dynamics:
    """The table, with each force of the user's own tied to the states that it shares."""
    advice = ". To share an unknown with a measurement, declare it in the force"
    forces = []
    for number, force in enumerate(table.own_force, start=1):
        try:
            forces.append(force.sharing(states, advice))
        except InputError as error:
            raise refuse(scenario, f"dynamics.own_force[{number}].{error.place}", error.cause) from None
    return table.model_copy(update={"own_force": forces})


def force_model(scenario: Scenario, center: str, truth: bool = False, burns: Sequence[Burn] = ()) -> ForceModel:
    """The believed or the true forces about a centre.

    ``burns`` are an OPM's. The finite ones among them and the scenario's are flown as a force.
    """
    if scenario.surface:
        return ground_model(scenario, scenario.surface, truth)
    table = _dynamics(scenario, truth)
    place = "truth.dynamics" if truth else "dynamics"
    blocks = force_blocks(scenario, burns)
    if not (scenario.orbit and scenario.orbit.known):  # no error of a body moves a known orbit
        blocks += body_blocks(scenario)
    states = tuple(state for block in blocks for state in block.states)
    _check(scenario, table, center, place)
    wanders = any(triple(table.acceleration_psd_m2_s3)) or any(math.isfinite(state.time_s) for state in states)
    if scenario.orbit and scenario.orbit.known and wanders:
        raise refuse(scenario, place, "a known orbit takes no process noise; remove acceleration_psd_m2_s3 and markov")
    table = _with_shared_states(scenario, _with_weather(scenario, table), states)
    fields = gravity_fields(scenario, table, center, place)
    relativity = [Relativity()] if table.relativity else []
    third_bodies = dict.fromkeys(body for body in (*table.third_bodies, *fields) if body in BODIES and body != center)
    return ForceModel(
        center=center,
        gravity=fields.pop(center),
        third_bodies=tuple(third_bodies),
        forces=(*tables_of(table, Force), *relativity, *_thrust(scenario, burns)),
        states=states,
        true=truth,
        psd=triple(table.acceleration_psd_m2_s3),
        psd_rtn=table.noise_axes == "rtn",
        proper_time=scenario.clock is not None and scenario.clock.keeps == "proper",
        tolerance=table.tolerance,
        bodies=tuple(fields.items()),
    )


def force_models(scenario: Scenario, center: str, burns: Sequence[Burn] = ()) -> tuple[ForceModel, ForceModel]:
    """The believed and the true forces, which are one object unless they differ."""
    believed = force_model(scenario, center, burns=burns)
    has_other_forces = any(value is not None for _, value in scenario.truth.dynamics)
    wandering = [state for state in believed.states if math.isfinite(state.time_s)]
    has_other_noise = any(state.sigma != state.true_sigma for state in wandering)
    has_other_walk = scenario.surface and scenario.surface.true_walk_m2_s is not None
    if has_other_forces or has_other_noise or has_other_walk:
        return believed, force_model(scenario, center, truth=True, burns=burns)
    return believed, believed


def planned_burns(scenario: Scenario, center: str | None = None, burns: Sequence[Burn] = ()) -> list[Burn]:
    """The impulses of the scenario and of an OPM's ``burns``, in order. The centre is by default the cold start's."""
    table = scenario.coldstart or scenario.orbit
    default_center = table.center if table else "earth"
    return placed(scenario, center or default_center, all_burns(scenario, burns))


def finite_burns(model: ForceModel) -> list[Burn]:
    """The burns that a model flies as a force, in order."""
    return [burn for force in model.forces if isinstance(force, Thrust) for burn in force.burns]
