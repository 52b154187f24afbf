"""Compiles the kernels that every filter needs, by running each on next to nothing."""

import numpy as np

from odkit.dynamics.curve import curve_of_factor
from odkit.dynamics.slide import BODY_ROWS, slide
from odkit.estimation import factor as algebra
from odkit.estimation.scoring import score
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.recovery import constants
from odkit.recovery.detection import DetectorState, Residuals, screen
from odkit.recovery.noise_models import BeliefRows, Limits
from odkit.states.transition import PlatformStep, Transition


def compile_filter() -> None:
    """Compile them in about the order in which a run first calls them."""
    factor = np.eye(ORBIT_SIZE)[:, :, None].copy()
    column = np.ones((ORBIT_SIZE, 1))
    rows = np.arange(ORBIT_SIZE)
    coast = PlatformStep(rows, factor, rows, factor, rows)
    algebra.predict(factor, Transition(np.zeros((ORBIT_SIZE, ORBIT_SIZE)), column, (coast,)))
    _screen_no_trials()
    score(factor, column, column, OrbitRows(0), ORBIT_SIZE)
    algebra.update(factor, column, column, np.ones(1))
    body = np.ones((BODY_ROWS, 1))
    slide(body, column, column)
    curve_of_factor(body, column, factor, 0)
    algebra.project(factor, column)


def _screen_no_trials() -> None:
    prior = np.zeros((0, 0))
    detector = DetectorState.first(prior, trials=0, channels=0, independent=True, number=0)
    residuals = Residuals(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64))
    screen(detector, prior, BeliefRows(0, 0), residuals, 0, 0, Limits(1.0, 1.0), constants.DETECTION)
