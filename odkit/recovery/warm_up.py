"""Compiles the kernels that every filter needs, by running each on next to nothing."""

import numpy as np

from odkit.dynamics.slide import slide
from odkit.estimation import factor as algebra
from odkit.platforms.platform import OrbitRows
from odkit.recovery.noise_models import Rows
from odkit.recovery.screening import Residuals, Watch, screen
from odkit.states.transition import PlatformStep, Transition


def compile_filter() -> None:
    """In about the order in which a run first calls them."""
    factor, column, orbit = np.eye(6)[:, :, None].copy(), np.ones((6, 1)), np.arange(6)
    algebra.predict(factor, Transition(np.zeros((6, 6)), column, (PlatformStep(orbit, factor, orbit, factor, orbit),)))
    flags, counts, floats, table = np.zeros(0, bool), np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
    watch = Watch(np.zeros((0, 0, 0)), flags, flags, table, flags, table, table, counts, counts)
    screen(watch, table, Rows(0, 0), Residuals(floats, floats, floats, counts), 0, 0, 1.0, 1.0)
    algebra.score(factor, column, column, OrbitRows(0), 6)
    algebra.update(factor, column, column, np.ones(1))
    slide(1.0, column, column)
    algebra.project(factor, column)
