"""A mission's guided burns, and the same mission once they are settled."""

import dataclasses
from collections.abc import Mapping, Sequence

from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Command, Motion, Step
from odkit.guidance.law import BurnLaw
from odkit.mission.mapping import EventMapping
from odkit.mission.mission import Mission


def guided_burns(steps: Sequence[Step]) -> list[tuple[Burn, BurnLaw]]:
    """Give each burn that a law sets, as it is planned, with that law."""
    return [(step.burn, step.law) for step in steps if isinstance(step, Command) and step.law]


def settled(motions: Sequence[Motion], burns: Mapping[tuple[str, float], Burn]) -> list[Motion]:
    """Give some steps of motion with guided burns replaced by ``burns``, which are listed by their ``identity``."""
    return [burns.get(step.identity, step) if isinstance(step, Burn) else step for step in motions]


def with_burns(mission: Mission, burns: Mapping[tuple[str, float], Burn]) -> Mission:
    """Give the mission with its guided burns replaced likewise, wherever it holds them."""
    if not burns:
        return mission

    def replaced(steps: list[Step]) -> list[Step]:
        return [
            step._replace(burn=burns.get(step.burn.identity, step.burn)) if isinstance(step, Command) else step
            for step in steps
        ]

    events = [
        event._replace(motions=settled(event.motions, burns)) if isinstance(event, EventMapping) else event
        for event in mission.samples.events
    ]
    samples = mission.samples._replace(events=events)
    return dataclasses.replace(mission, steps=replaced(mission.steps), tail=replaced(mission.tail), samples=samples)
