"""Finite burns. They never overlap, so all share three states for their execution error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula
from odkit.compiled.lanes import as_rows, broadcast
from odkit.compiled.vectors import Vector, cross, dot, minus, plus_scaled, rtn_axes, scaled
from odkit.dynamics.burn import INERTIAL, TNW, Burn
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_outer, chosen_axes, set_column
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.harmonics import combine
from odkit.states.block import Block, State

ERRORS = ("burn_error_along", "burn_error_across_1", "burn_error_across_2")
_START, _END, _FLOW, _AXES, _POSITION, _VELOCITY, _PUSH, _BY_ERROR, _WIDTH = 0, 1, 2, 3, 4, 5, 6, 9, 18
_CUT_M_S = 20.0
_MOST_CUTS = 200


@formula
def _three(row: Floats, first: int) -> Vector:
    return row[first], row[first + 1], row[first + 2]


@acceleration
def thrust(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    rows, zero = as_rows(numbers, _WIDTH), broadcast(0.0)
    low, high = 0, len(rows)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, _START] <= at.middle else (low, middle)
    row = rows[low]
    if not row[_START] <= at.middle < row[_END]:
        for index in range(3):
            set_column(partials.by_state, index, (zero, zero, zero))
        return zero, zero, zero
    # The first axis lies along `first`, and the third along `first` × `second`.
    first = minus(at.position, vector_at(at.moment, row[_POSITION]))
    second = minus(at.velocity, vector_at(at.moment, row[_VELOCITY]))
    if row[_AXES] == TNW:
        first, second = second, scaled(-1.0, first)
    axes = chosen_axes(False, first, second) if row[_AXES] == INERTIAL else rtn_axes(first, second)
    lightening = 1.0 / (1.0 - row[_FLOW] * (at.seconds - row[_START]))
    total = scaled(lightening, combine(axes, _three(row, _PUSH)))
    for index in range(3):
        by_error = scaled(lightening, combine(axes, _three(row, _BY_ERROR + 3 * index)))
        set_column(partials.by_state, index, by_error)
        total = plus_scaled(total, states[index], by_error)
    if partials.wanted and row[_AXES] != INERTIAL:
        by_first, by_second = partials.by_orbit[:3], partials.by_orbit[3:]
        if row[_AXES] == TNW:
            by_first, by_second = by_second, by_first
        length = dot(first, axes[0])
        roll = scaled(-1.0 / (length * dot(second, axes[1])), cross(axes[0], total))
        add_outer(by_first, cross(axes[2], total), scaled(1.0 / length, axes[1]))
        add_outer(by_first, cross(total, axes[1]), scaled(1.0 / length, axes[2]))
        add_outer(by_first, roll, cross(second, axes[1]))
        add_outer(by_second, scaled(-1.0 if row[_AXES] == TNW else 1.0, roll), cross(axes[1], first))
    return total


class BurnErrors(Block):
    """The error in the whole of the present or the last burn. Each ignition draws it anew."""

    def __init__(self, burns: Sequence[Burn]) -> None:
        self._sigmas = {burn.seconds: np.array(burn.sigmas)[[0, 1, 1]] for burn in burns}
        first = self._sigmas[burns[0].seconds].tolist()
        states = [State(name, "m_s", sigma=sigma, true_sigma=sigma) for name, sigma in zip(ERRORS, first, strict=True)]
        super().__init__(states, "manoeuvres", [burn.seconds for burn in burns[1:]])

    def renewal(self, seconds: float, true: bool) -> tuple[Floats, Floats]:
        return np.zeros((3, 3)), np.diag(self._sigmas[seconds])


def _error_axes(direction: Floats, before: Floats) -> Floats:
    """Rows along the thrust and across it, turned as little as may be from the last ones."""
    across = before[1] if abs(before[1] @ direction) < 0.9 else before[2]
    across = across - (across @ direction) * direction
    across /= np.linalg.norm(across)
    return np.array([direction, across, np.cross(direction, across)])


@dataclass(frozen=True)
class Thrust(Force):
    """``burns`` are finite, in order, and apart."""

    burns: tuple[Burn, ...]

    @property
    def depends_on_velocity(self) -> bool:  # type: ignore[override]
        return any(burn.axes != INERTIAL for burn in self.burns)

    def compiled(self) -> Any:
        return thrust

    def blocks(self) -> list[Block]:
        uncertain = [burn for burn in self.burns if any(burn.sigmas)]
        return [BurnErrors(uncertain)] if uncertain else []

    def reads(self) -> Sequence[str]:
        return ERRORS

    def breaks(self, around: Surroundings) -> Sequence[float]:
        return [time for burn in self.burns for arc in burn.arcs for time in (arc.start, arc.end)]

    def noise_psd(self, seconds: Floats) -> Floats:
        arcs = np.array([(arc.start, arc.end, burn.psd) for burn in self.burns for arc in burn.arcs])
        starts, ends, psd = arcs[np.maximum(np.searchsorted(arcs[:, 0], seconds, "right") - 1, 0)].T
        return psd * ((starts <= seconds) & (seconds < ends))

    def cuts(self) -> Sequence[float]:
        """Process noise is mapped as if the flow were Hamiltonian, which a push in turning axes is only briefly."""
        counts = (min(int(burn.size / _CUT_M_S), _MOST_CUTS) for burn in self.burns)
        return [
            time
            for burn, count in zip(self.burns, counts, strict=True)
            for time in np.linspace(burn.seconds, burn.end, 2 + count * (burn.axes != INERTIAL)).tolist()
        ]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        rows = []
        for burn in self.burns:
            body, axes = burn.about or around.center, np.eye(3)
            origin, share = (around.position(body), around.velocity(body)), any(burn.sigmas) / (burn.size or 1.0)
            for arc in burn.arcs:
                push = np.linalg.norm(arc.acceleration)
                axes = _error_axes(np.divide(arc.acceleration, push), axes) if push else axes
                by_error = (push * share * axes).ravel()
                rows.append([arc.start, arc.end, arc.mass_flow, burn.axes, *origin, *arc.acceleration, *by_error])
        return rows
