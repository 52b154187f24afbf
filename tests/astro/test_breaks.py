"""A seam at which only the position slides is told from a burn, in a smooth field and in a lumpy one."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from odkit.astro.constants import BODIES
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory

EPOCH = Epoch.parse("2024-03-20T00:00:00 TT")
SECONDS = np.arange(0, 2401.0, 60)


def lunar_orbit(generator, lumps_m_s2, burns=()):
    """Rows of a low orbit, pulled about by waves of 2 to 15 minutes. Each burn is a time and a change of velocity."""
    rates = 2 * np.pi / generator.uniform(120, 900, (8, 1))
    phases = generator.uniform(0, 2 * np.pi, (8, 3))

    def rate(time, state):
        gravity = -BODIES["moon"].gm * state[:3] / np.linalg.norm(state[:3]) ** 3
        return np.append(state[3:], gravity + lumps_m_s2 * np.sin(rates * time + phases).sum(axis=0) / 2)

    rows = np.zeros((6, SECONDS.size))
    start = 0.0
    state = np.array([1838e3, 0, 0, 0, 300, 1605])
    for end, delta_v in [*burns, (SECONDS[-1], np.zeros(3))]:
        path = solve_ivp(rate, (start, end), state, "DOP853", dense_output=True, rtol=1e-11, atol=1e-6).sol
        rows[:, start <= SECONDS] = path(np.minimum(SECONDS[start <= SECONDS], end))
        state = path(end) + np.append(np.zeros(3), delta_v)
        start = end
    return rows


def slid(rows, shift, middle_s, length_s):
    """The position moves over by a smooth step, and the velocity is its derivative."""
    share = np.clip((SECONDS - middle_s) / length_s + 0.5, 0, 1)
    return rows + np.vstack(
        [np.outer(shift, 3 * share**2 - 2 * share**3), np.outer(shift, 6 * share * (1 - share) / length_s)]
    )


def jumps(rows):
    return Trajectory.from_states(EPOCH, "moon", SECONDS, rows).jumps(EPOCH, 0, SECONDS[-1])


def direction(generator):
    vector = generator.normal(size=3)
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("lumps_m_s2", [0.0, 3e-4])
def test_a_slide_of_position_is_no_burn(lumps_m_s2):
    generator = np.random.default_rng(0)
    rows = lunar_orbit(generator, lumps_m_s2)
    for _ in range(60):
        when = generator.uniform(900, 1500), generator.uniform(1, 130)
        assert jumps(slid(rows, generator.uniform(20, 70) * direction(generator), *when)) == []


def test_a_long_slide_keeps_its_size():
    generator = np.random.default_rng(1)
    (jump,) = jumps(slid(lunar_orbit(generator, 0.0), 450 * direction(generator), 1230, 66))
    assert jump.position_m == pytest.approx(450, rel=0.15)
    assert jump.velocity_m_s < 0.05


@pytest.mark.parametrize("lumps_m_s2", [0.0, 3e-4])
@pytest.mark.parametrize("shift_m", [0.0, 45.0])
def test_a_burn_is_found_at_a_seam_or_away_from_one(lumps_m_s2, shift_m):
    generator = np.random.default_rng(2)
    for size in (2.0, 10.0, 50.0):
        burn_s = generator.uniform(900, 1500)
        rows = lunar_orbit(generator, lumps_m_s2, [(burn_s, size * direction(generator))])
        (jump,) = jumps(slid(rows, shift_m * direction(generator), burn_s, 66))
        assert jump.first <= burn_s <= jump.last
        assert jump.velocity_m_s == pytest.approx(size, rel=0.05, abs=0.3)


def test_two_burns_a_few_steps_apart_are_both_found():
    generator = np.random.default_rng(3)
    rows = lunar_orbit(generator, 0.0, [(1000, 5 * direction(generator)), (1340, 5 * direction(generator))])
    assert [jump.velocity_m_s for jump in jumps(rows)] == pytest.approx([5, 5], abs=0.01)
