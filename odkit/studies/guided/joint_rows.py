"""The layout of lincov's joint vector: the dispersion, the navigation error, and the estimates held at cut-offs."""

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import motions
from odkit.mission.mission import Mission
from odkit.studies.guided import sources
from odkit.studies.guided.pilot import Cutoffs


class JointRows:
    """Where the dispersion, the error and the held estimates stand in the joint vector."""

    def __init__(self, mission: Mission) -> None:
        held = _most_held(mission)
        layout = mission.layout
        blocks = sources.moving_blocks(mission)
        self.moving = np.concatenate([np.arange(layout.size)[layout.rows(block)] for block in blocks])
        count = len(self.moving)
        self.dispersion = slice(0, count)
        self.error = slice(count, count + layout.size)
        self.held = [
            slice(self.error.stop + slot * count, self.error.stop + (slot + 1) * count) for slot in range(held)
        ]
        self.size = self.error.stop + held * count

        identity = np.eye(self.size)
        first = int(np.searchsorted(self.moving, mission.orbit_rows.first))
        self.position = slice(first, first + 3)  # of the dispersion
        self._velocity = slice(first + 3, first + 6)
        self._embedding = np.eye(layout.size)[:, self.moving]
        self.true_state = self._embedding @ identity[self.dispersion]  # (states, joint): gives d
        self.present = identity[self.dispersion] + identity[self.error][self.moving]  # (moving, joint): gives d + e
        self.unknown_noise = self.true_state.T - identity[:, self.error]  # (joint, states): adds w to the truth alone

    def estimate(self, slot: int | None) -> Floats:
        """The matrix (states, joint) that gives a held estimate less the nominal, or else the present one."""
        return self._embedding @ (self.present if slot is None else np.eye(self.size)[self.held[slot]])

    def known_burn(self) -> Floats:
        """The matrix (joint, 3) that adds a Δv to the truth and to every estimate."""
        matrix = np.zeros((self.size, 3))
        for rows in (self.dispersion, *self.held):
            matrix[rows][self._velocity] = np.eye(3)
        return matrix


def _most_held(mission: Mission) -> int:
    """Count the most burns that are past their cut-offs at once."""
    cutoffs = Cutoffs(mission)
    waiting = set(cutoffs.before_start)
    most = len(waiting)
    for step in motions(mission.steps + mission.tail):
        waiting.update(cutoffs.passed_by(step))
        most = max(most, len(waiting))
        if isinstance(step, Burn):
            waiting.discard(step.identity)
    return most
