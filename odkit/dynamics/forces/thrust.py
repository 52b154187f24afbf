"""Finite burns. They never overlap, so all share three states for their execution error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula
from odkit.compiled.lanes import as_rows
from odkit.compiled.vectors import Vector, combine, cross, dot, minus, plus_scaled, scaled, zero_vector
from odkit.dynamics.burn import INERTIAL, TNW, Burn
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_outer, chosen_axes, set_column
from odkit.dynamics.forces.force import Force
from odkit.states.block import Block, State

ERRORS = ("burn_error_along", "burn_error_across_1", "burn_error_across_2")

# The numbers are a row for each arc: its times, its mass flow and its kind of axes; the indices of the position and
# velocity of the body that they refer to; its first acceleration; and that one's derivative by each of the ERRORS.
_START, _END, _FLOW, _AXES, _POSITION, _VELOCITY, _PUSH = range(7)
_BY_ERROR = _PUSH + 3
_ROW = _BY_ERROR + 3 * len(ERRORS)

# A burn in turning axes is cut into legs of about this Δv. Shorter ones map its noise better, and take longer.
_CUT_M_S = 20.0
_MOST_CUTS = 200


@formula
def _three(row: Floats, first: int) -> Vector:
    return row[first], row[first + 1], row[first + 2]


@formula
def _last_started(rows: Floats, seconds: float) -> int:
    """Find by bisection the last arc that has started, or else the first."""
    low = 0
    high = len(rows)
    while high - low > 1:
        middle = (low + high) // 2
        if rows[middle, _START] <= seconds:
            low = middle
        else:
            high = middle
    return low


@formula
def _add_turning(jacobian: Any, is_tnw: bool, first: Vector, second: Vector, axes: Any, push: Vector) -> None:
    """Add the derivatives of a push that is fixed in axes which turn with two vectors.

    A change in the first vector swings the first axis, and a change in either can roll the others about it.
    """
    by_position = jacobian[:3]
    by_velocity = jacobian[3:]
    by_first = by_velocity if is_tnw else by_position
    by_second = by_position if is_tnw else by_velocity
    second_sign = -1.0 if is_tnw else 1.0
    length = dot(first, axes[0])
    roll = scaled(-1.0 / (length * dot(second, axes[1])), cross(axes[0], push))
    add_outer(by_first, cross(axes[2], push), scaled(1.0 / length, axes[1]))
    add_outer(by_first, cross(push, axes[1]), scaled(1.0 / length, axes[2]))
    add_outer(by_first, roll, cross(second, axes[1]))
    add_outer(by_second, scaled(second_sign, roll), cross(axes[1], first))


@acceleration
def thrust(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the push of the arc that is under way, if any, with its errors. It grows as the mass falls."""
    rows = as_rows(numbers, _ROW)
    row = rows[_last_started(rows, at.middle)]
    if not row[_START] <= at.middle < row[_END]:
        for index in range(3):
            set_column(partials.by_state, index, zero_vector())
        return zero_vector()
    position = minus(at.position, vector_at(at.moment, row[_POSITION]))
    velocity = minus(at.velocity, vector_at(at.moment, row[_VELOCITY]))
    is_tnw = row[_AXES] == TNW
    axes_turn = row[_AXES] != INERTIAL
    # The first axis lies along `first`, and the third along `first` × `second`.
    first = velocity if is_tnw else position
    second = scaled(-1.0, position) if is_tnw else velocity
    axes = chosen_axes(axes_turn, first, second)
    mass_ratio = 1.0 / (1.0 - row[_FLOW] * (at.seconds - row[_START]))
    total = scaled(mass_ratio, combine(axes, _three(row, _PUSH)))
    for index in range(3):
        by_error = scaled(mass_ratio, combine(axes, _three(row, _BY_ERROR + 3 * index)))
        set_column(partials.by_state, index, by_error)
        total = plus_scaled(total, states[index], by_error)
    if partials.wanted and axes_turn:
        _add_turning(partials.by_orbit, is_tnw, first, second, axes, total)
    return total


class BurnErrors(Block):
    """The error in the whole of the present or the last burn. Each ignition draws it anew."""

    def __init__(self, burns: Sequence[Burn]) -> None:
        self._sigmas: dict[float, list[float]] = {}
        for burn in burns:
            along, across = burn.sigmas
            self._sigmas[burn.seconds] = [along, across, across]
        first = self._sigmas[burns[0].seconds]
        states = [State(name, "m_s", sigma=sigma, true_sigma=sigma) for name, sigma in zip(ERRORS, first, strict=True)]
        super().__init__(states, "manoeuvres", [burn.seconds for burn in burns[1:]])

    def renewal(self, seconds: float, true: bool) -> tuple[Floats, Floats]:
        return np.zeros((3, 3)), np.diag(self._sigmas[seconds])


def _error_axes(direction: Floats, before: Floats) -> Floats:
    """Give rows along the thrust and across it, turned as little as may be from the last ones."""
    across = before[1] if abs(before[1] @ direction) < 0.9 else before[2]
    across = across - (across @ direction) * direction
    across /= np.linalg.norm(across)
    return np.array([direction, across, np.cross(direction, across)])


@dataclass(frozen=True)
class Thrust(Force):
    """The push of finite ``burns``, which are in order and apart."""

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
        starts, ends, psd = np.transpose([(arc.start, arc.end, burn.psd) for burn in self.burns for arc in burn.arcs])
        latest = np.maximum(np.searchsorted(starts, seconds, "right") - 1, 0)
        is_thrusting = (starts[latest] <= seconds) & (seconds < ends[latest])
        return np.where(is_thrusting, psd[latest], 0.0)

    def cuts(self) -> Sequence[float]:
        """Cut at each burn's ends, and within one in turning axes.

        Process noise is mapped as if the flow were Hamiltonian, which a push in such axes is only briefly.
        """
        times = []
        for burn in self.burns:
            inner = 0 if burn.axes == INERTIAL else min(int(burn.size / _CUT_M_S), _MOST_CUTS)
            times += np.linspace(burn.seconds, burn.end, 2 + inner).tolist()
        return times

    def tabulate(self, around: Surroundings) -> ArrayLike:
        """List a row for each arc. A burn's error, in m/s, is spread over its arcs in proportion to their push."""
        rows = []
        for burn in self.burns:
            body = burn.about or around.center
            origin = around.position(body), around.velocity(body)
            per_delta_v = 1.0 / (burn.size or 1.0) if any(burn.sigmas) else 0.0
            error_axes = np.eye(3)
            for arc in burn.arcs:
                push = np.linalg.norm(arc.acceleration)
                if push:
                    error_axes = _error_axes(np.divide(arc.acceleration, push), error_axes)
                by_error = (push * per_delta_v * error_axes).ravel()
                rows.append([arc.start, arc.end, arc.mass_flow, burn.axes, *origin, *arc.acceleration, *by_error])
        return rows
