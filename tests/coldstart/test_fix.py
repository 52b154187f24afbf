"""A fix's own vector: where it stands in a filter, and how it moves by the clock's bias."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from odkit.astro.constants import BODIES
from odkit.coldstart.search.fix import at_reading, at_true_time, fix_rows
from odkit.dynamics.clock import CLOCK_STATES
from odkit.platforms.spacecraft import ORBIT
from odkit.states.block import Block, State
from odkit.states.layout import Layout

BIAS_S = 0.5
STATE = np.array([6.5e6, 2e6, -1e6, -2e3, 6e3, 4e3, BIAS_S, 1e-9, 0.0])


def two_body(_, orbit):
    return np.append(orbit[3:], -BODIES["earth"].gm * orbit[:3] / np.linalg.norm(orbit[:3]) ** 3)


def test_a_fix_finds_its_rows_in_any_layout():
    offset = State("offset", "s")
    layout = Layout([Block([offset]), Block(list(CLOCK_STATES)), ORBIT])
    assert fix_rows(layout, [offset]) == [4, 5, 6, 7, 8, 9, 1, 2, 3, 0]


@pytest.mark.parametrize(
    ("move", "seconds"), [(lambda *given: at_reading(*given)[0], -BIAS_S), (at_true_time, BIAS_S)], ids=["back", "on"]
)
def test_the_orbit_is_flown_over_the_clocks_bias(move, seconds):
    """What is left is the jerk, of 9 mm/s³ in low orbit."""
    flown = solve_ivp(two_body, (0.0, seconds), STATE[:6], "DOP853", rtol=1e-13).y[:, -1]
    moved = move(STATE, "earth")
    assert moved[:3] == pytest.approx(flown[:3], abs=4e-4)
    assert moved[3:6] == pytest.approx(flown[3:], abs=2e-3)
    assert moved[6:].tolist() == STATE[6:].tolist()
