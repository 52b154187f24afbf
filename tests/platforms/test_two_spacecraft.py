"""One system moves several spacecraft, wherever their states stand."""

import numpy as np
import pytest

import odkit
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Propagate
from odkit.estimation.system import System
from odkit.estimation.triangles import triangular
from odkit.mission.assembly import assemble
from odkit.platforms.member import FIRST, Member
from odkit.platforms.spacecraft import ORBIT, Spacecraft
from odkit.states.block import Block, State
from odkit.states.layout import Layout

SECOND = Block([state._replace(name=f"second_{state.name}") for state in ORBIT.states])
BETWEEN = Block([State("bias", "m", sigma=2.0, time_s=500.0)])


@pytest.mark.parametrize("trials", [1, 11])
def test_each_moves_as_it_would_alone_and_their_covariance_follows(trials):
    mission = assemble(odkit.load("benchmark-leo").replace({"duration_s": 3000}))
    propagator, random = mission.system.craft.propagator, np.random.default_rng(0)
    members = FIRST, Member(1, "second", {state.name: f"second_{state.name}" for state in ORBIT.states})
    both = System(Layout([SECOND, BETWEEN, ORBIT]), [Spacecraft(propagator)] * 2, [], members=members)
    alone = System(Layout([ORBIT]), [Spacecraft(propagator)], [])
    orbit = mission.start.orbit[:, None]
    state = np.vstack([1.01 * orbit, [[3.0]], orbit]) * (1 + 1e-4 * random.normal(size=(13, trials)))
    step = Propagate(0.0, 1000.0, 1)

    moved, transition = both.propagate(step, state)
    matrix, noise = np.zeros((13, 13)), np.zeros((13, 13))
    matrix[6, 6], noise[6, 6] = np.exp(-2.0), 2.0 * np.sqrt(1 - np.exp(-4.0))
    for rows in (slice(0, 6), slice(7, 13)):
        own, linear = alone.propagate(step, state[rows])
        assert np.array_equal(moved[rows], own)
        matrix[rows, rows], noise[rows, rows] = linear.dense()

    factor = triangular(random.normal(size=(13, 13)))
    after = algebra.predict(np.repeat(factor[:, :, None], trials, axis=2), transition)[:, :, 0]
    expected = matrix @ factor @ factor.T @ matrix.T + noise @ noise.T
    sigma = np.sqrt(np.diag(expected))
    assert np.abs((after @ after.T - expected) / np.outer(sigma, sigma)).max() < 1e-12
