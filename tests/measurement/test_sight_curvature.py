"""The second-order errors of a picture, against those of drawn errors."""

import numpy as np
import pytest

from odkit.measurement.curvature import MARGIN
from odkit.measurement.sight_curvature import sight_errors

DISTANCE = 1e5


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_added_sigmas_are_the_rms_of_what_a_linear_model_leaves_out(correlation):
    factor = np.array([[1000.0, 0.0, 0.0], [30 * correlation, 30 * np.sqrt(1 - correlation**2), 0.0], [0.0, 0.0, 30.0]])
    errors = factor @ np.random.default_rng(0).normal(size=(3, 100_000))
    sight = np.array([[DISTANCE], [0.0], [0.0]])
    true = sight + errors
    distance = np.linalg.norm(true, axis=0)
    across = DISTANCE * np.arctan2(true[1:], true[0]) - errors[1:]
    along = DISTANCE**2 / distance - (DISTANCE - errors[0])  # a diameter goes as one over the distance

    found = sight_errors(sight, factor[..., None])
    assert found.across / MARGIN == pytest.approx([np.sqrt(np.mean(across**2))], rel=0.02)
    assert found.along / MARGIN == pytest.approx([np.sqrt(np.mean(along**2))], rel=0.02)
