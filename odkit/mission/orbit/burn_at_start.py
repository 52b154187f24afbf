"""Finds a scenario's first burn in an orbit file whose state at the epoch already holds it.

A flight's state at a time is that before the burns of that time, and a file's is that after them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.rows import Jump
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import InputError, warn

SAME_TIME_S = 1.0  # a scenario's burn and the file's are never at quite the same time
SAME_BURN_S = 60.0  # so far apart, they are one burn only if their sizes agree too
_SAME_SIZE = 0.1  # the share by which two sizes that agree may differ
_LIKE_SIZE = 2.0  # the factor by which they may differ at the same time, with a warning
_LEAST_BURN_M_S = 1e-4  # a smaller break of velocity is taken for the file's rounding
_ROUNDING_S = 1e-5  # of a file's time stamps
_SEARCHED_S = 3600.0  # on each side of the epoch, which leaves an SPK's samples room to show a break


class BeforeBurn(NamedTuple):
    """A file's last state before a burn, about the file's centre, at or shortly before the epoch."""

    seconds: float
    state: Floats


def state_before_burn(trajectory: Trajectory, epoch: Epoch, burns: Sequence[Burn]) -> BeforeBurn | None:
    """Give the state to start from, if the file's at the epoch holds all or part of one of ``burns``.

    A break of velocity is that burn if it has the burn's size and is within a minute of it, or has its time and
    roughly its size.
    """
    early = [burn for burn in burns if burn.size and burn.seconds >= 0]
    if not early or not trajectory.covers(epoch):
        return None
    jumps = jumps_near(trajectory, epoch)
    for jump in [jump for jump in reversed(jumps) if has_begun(jump) and jump.last >= -SAME_BURN_S]:
        at_once = [burn for burn in early if _is_within(burn, jump, SAME_TIME_S)]
        nearby = [burn for burn in early if _is_within(burn, jump, SAME_BURN_S)]
        groups = [at_once, nearby, *([burn] for burn in nearby)]
        if any(_may_add_up_to(group, jump) for group in groups):
            return BeforeBurn(jump.first, trajectory.arriving(epoch, jump.first))
        if at_once and 1 / _LIKE_SIZE <= at_once[0].size / jump.velocity_m_s <= _LIKE_SIZE:
            _warn_of_another_size(trajectory, jump.velocity_m_s, at_once[0].size)
            return BeforeBurn(jump.first, trajectory.arriving(epoch, jump.first))
        if nearby:
            warn(
                f"{trajectory.source}: its state at the epoch holds a burn of {jump.velocity_m_s:.3g} m/s, and the"
                f" scenario's of {nearby[0].size:.3g} m/s at {nearby[0].seconds:g} s is flown too; if they are one,"
                " start before it"
            )
    is_explained = any(jump.first < -_ROUNDING_S <= jump.last for jump in jumps)
    before = None if is_explained else _before_small_burn(trajectory, epoch, early)
    if before:
        return before
    impulses = [burn for burn in early if not burn.duration and burn.seconds <= SAME_TIME_S]
    opens_at_epoch = abs(trajectory.span[0] - epoch) <= _ROUNDING_S
    if impulses and opens_at_epoch and not any(jump.first <= SAME_BURN_S for jump in jumps):
        warn(
            f"{trajectory.source}: begins at the burn of {impulses[0].size:.3g} m/s at {impulses[0].seconds:g} s, and"
            " its first state is taken as that before the burn; if it already holds the burn, remove the [[maneuver]]"
        )
    return None


def _warn_of_another_size(trajectory: Trajectory, in_file_m_s: float, in_scenario_m_s: float) -> None:
    warn(
        f"{trajectory.source}: has a burn of {in_file_m_s:.3g} m/s at the epoch, and the scenario one of"
        f" {in_scenario_m_s:.3g} m/s, which is flown in its place; to fly both, list both"
    )


def _before_small_burn(trajectory: Trajectory, epoch: Epoch, burns: Sequence[Burn]) -> BeforeBurn | None:
    """Give the row before the epoch, if the step from it holds listed burns that are too small to show as a jump."""
    kick = trajectory.kick(epoch, -_ROUNDING_S, [(burn.seconds, burn.end) for burn in burns])
    if kick is None:
        return None
    listed = [burn for burn in burns if _size_until(burn, kick.last)]
    if not listed:
        return None
    sizes = [_size_until(burn, kick.last) for burn in listed]
    size = sum(sizes)
    if kick.velocity_m_s + kick.doubt_m_s < min(sizes) / _LIKE_SIZE:  # the file coasts
        return None
    if any(map(kick.is_like, [size, *sizes])):
        least = 2 * max(sizes) - size
        margin = _SAME_SIZE * size + kick.doubt_m_s
        if not least - margin <= kick.velocity_m_s <= size + margin:
            _warn_of_another_size(trajectory, kick.velocity_m_s, size)
        return BeforeBurn(kick.first, trajectory.arriving(epoch, kick.first))
    is_interpolated = kick.last > _ROUNDING_S
    may_be_under_way = listed[0].duration and not listed[0].seconds
    if is_interpolated and not may_be_under_way:
        warn(
            f"{trajectory.source}: its state at the epoch is interpolated between rows at {kick.first:.6g} s and"
            f" {kick.last:.6g} s, which do not show whether they hold the burn of {listed[0].size:.3g} m/s at"
            f" {listed[0].seconds:g} s; if they do, part of it is flown twice, so start at the earlier row"
        )
    return None


def _size_until(burn: Burn, seconds: float) -> float:
    """Give how much of a burn's change of velocity is made by a time, at an even rate."""
    if burn.duration:
        lit_s = seconds - burn.seconds
        return burn.size * min(lit_s / burn.duration, 1.0) if lit_s > _ROUNDING_S else 0.0
    return burn.size if burn.seconds <= seconds + _ROUNDING_S else 0.0


def small_jumps(trajectory: Trajectory, epoch: Epoch, impulses: Sequence[Burn], known: Sequence[Jump]) -> list[Jump]:
    """List the steps of rows that hold one of ``impulses``, although none of the ``known`` jumps is there."""
    spans = [(burn.seconds, burn.end) for burn in impulses] + [(jump.first, jump.last) for jump in known]
    found: list[Jump] = []
    for burn in impulses:
        for side in (-_ROUNDING_S, _ROUNDING_S):  # a burn at a row may be in the step on either side
            if any(_is_within(burn, jump, _ROUNDING_S) for jump in (*known, *found)):
                break
            kick = trajectory.kick(epoch, burn.seconds + side, spans)
            if kick and kick.is_like(burn.size):
                found.append(Jump(burn.seconds, kick.first, kick.last, 0.0, kick.velocity_m_s))
    return found


def jumps_near(trajectory: Trajectory, epoch: Epoch) -> list[Jump]:
    """List the breaks of velocity around the epoch, in order."""
    try:
        jumps = trajectory.jumps(epoch, -_SEARCHED_S, _SEARCHED_S, _LEAST_BURN_M_S)
    except InputError:  # a stretch of an SPK beside the epoch that cannot be used
        return []
    return [jump for jump in jumps if jump.velocity_m_s > _LEAST_BURN_M_S]


def has_begun(jump: Jump) -> bool:
    """Tell whether a break touches the state at the epoch. One in a step that starts there does not."""
    return jump.first < -_ROUNDING_S or jump.last <= _ROUNDING_S


def _is_within(burn: Burn, jump: Jump, margin_s: float) -> bool:
    return jump.first - margin_s <= burn.seconds <= jump.last + margin_s


def _may_add_up_to(burns: Sequence[Burn], jump: Jump) -> bool:
    """Tell whether burns of these sizes, in some directions, make the jump."""
    sizes = np.array([burn.size for burn in burns])
    if not sizes.size:
        return False
    least = max(2 * sizes.max() - sizes.sum(), 0.0)
    return bool(least * (1 - _SAME_SIZE) <= jump.velocity_m_s <= sizes.sum() * (1 + _SAME_SIZE))
