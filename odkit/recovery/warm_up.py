"""Compiles the kernels of every filter's measurement update, by running each on next to nothing."""

import numpy as np

from odkit.dynamics.curve import curve_of_factor
from odkit.dynamics.slide import BODY_ROWS, slide
from odkit.estimation import factor as algebra
from odkit.estimation.scoring import score
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.recovery import constants
from odkit.recovery.detection import DetectorState, Residuals, screen
from odkit.recovery.noise_models import BeliefRows, Limits


def compile_filter() -> None:
    """Compile them in the order in which a run calls them.

    A run gets to the time update and the projection too soon for help, and two processes would only do the same work.
    """
    factor = np.eye(ORBIT_SIZE)[:, :, None].copy()
    column = np.ones((ORBIT_SIZE, 1))
    body = np.ones((BODY_ROWS, 1))
    curve_of_factor(body, column, factor, 0)
    _screen_no_trials()
    algebra.update(factor, column, column, np.ones(1))
    slide(body, column, column)
    score(factor, column, column, OrbitRows(0), ORBIT_SIZE)


def _screen_no_trials() -> None:
    prior = np.zeros((0, 0))
    detector = DetectorState.first(prior, trials=0, channels=0, independent=True, number=0)
    residuals = Residuals(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64))
    screen(detector, prior, BeliefRows(0, 0), residuals, 0, 0, Limits(1.0, 1.0), constants.DETECTION)
