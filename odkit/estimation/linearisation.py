"""One forward run of one trial, kept as linear steps. Smoothing, tuning and the batch fit replay it."""

from typing import Any, NamedTuple

from odkit.compiled import Floats
from odkit.estimation.steps import Motion, walk
from odkit.states.transition import Transition


class LinearStep(NamedTuple):
    """A time update."""

    transition: Transition
    step: Motion | None = None  # none where a correction carried the covariance along the orbit
    state: Floats | None = None  # before the step


class LinearSum(NamedTuple):
    """Adds ``partials`` (states, 1) times the state to a row."""

    row: int
    partials: Floats


class LinearUpdate(NamedTuple):
    """A measurement that was used. Its innovation is from the point of linearisation."""

    channel: int
    partials: Floats
    innovation: float
    sigma: float


class Shift(NamedTuple):
    """The point of linearisation moved by this much."""

    change: Floats


class Mark(NamedTuple):
    """The smoothed state is wanted here, where the point of linearisation is ``state``."""

    state: Floats


class Restart(NamedTuple):
    """The forward filter was replaced, as after a fault. Nothing is smoothed across this point."""

    factor: Floats


_METHODS: dict[type, str] = {
    LinearStep: "predict",
    LinearSum: "accumulate",
    LinearUpdate: "update",
    Shift: "shift",
    Mark: "mark",
    Restart: "restart",
}


class Linearisation:
    """The record of a run: the factor (states, states, 1) at its start, and its steps in order."""

    def __init__(self, first_factor: Floats) -> None:
        self.first_factor = first_factor
        self.steps: list[Any] = []

    def add(self, step: LinearStep | LinearSum | LinearUpdate | Shift | Mark | Restart) -> None:
        self.steps.append(step)

    def replay(self, visitor: object) -> None:
        """Give each step to the visitor's method for it, if it has one."""
        walk(self.steps, visitor, methods=_METHODS)
