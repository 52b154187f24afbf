"""The steps of a flight, and the one loop over them. Each job is a small visitor of that loop."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.guidance.law import BurnLaw
from odkit.progress import tracked


class Propagate(NamedTuple):
    """One leg of the flight, in which only the forces and the noise act."""

    start: float
    end: float
    node: int  # the place of `end` among the timeline's times


class Command(NamedTuple):
    """An impulse. ``burn`` is the nominal flight's, which any ``law`` corrects from each trial's estimate."""

    burn: Burn
    law: BurnLaw | None = None

    @property
    def seconds(self) -> float:
        return self.burn.seconds


class Renew(NamedTuple):
    """A block of the layout takes its renewal, as a bias does at the start of a pass."""

    seconds: float
    block: int


class Upset(NamedTuple):
    """A burn or a clock jump that happens to the truth, and of which the filter is not told."""

    seconds: float
    burn: Burn
    clock_jump_s: float


class Stop(NamedTuple):
    """A pause: where a user who steps the filter wants one, or where a flight with no measurements is recorded."""

    seconds: float


class Accumulate(NamedTuple):
    """One quadrature point of an exposure: adds ``weight`` × the channel's value to the running sum in ``slot``.

    ``estimation/exposure.py`` explains how a filter does that.
    """

    seconds: float
    channel: int
    table: Any  # what the channel's model tabulated, of which this instant is `row`
    row: int
    slot: int
    weight: float


class Measure(NamedTuple):
    """Measurement ``number``: of the value now if ``slot`` is −1, else of that slot's sum, which it clears."""

    seconds: float
    channel: int
    table: Any
    row: int
    slot: int
    number: int
    modulus: float


class Output(NamedTuple):
    """A look ahead from ``start`` to each of ``seconds``, which changes nothing. Nothing jumps in between."""

    start: float
    seconds: Floats
    node: int  # the place of `start` among the timeline's times
    rows: slice  # the places of `seconds` among all the outputs' times
    end: float  # of the one propagation that follows and holds them all, or NaN if they span several


Motion = Propagate | Burn | Renew
Step = Motion | Command | Upset | Stop | Accumulate | Measure | Output

METHODS: dict[type, str] = {
    Propagate: "predict",
    Burn: "predict",
    Renew: "predict",
    Command: "command",
    Upset: "upset",
    Stop: "stop",
    Accumulate: "accumulate",
    Measure: "measure",
    Output: "output",
}


def motions(steps: Iterable[Step]) -> list[Motion]:
    """The steps that move the nominal flight, with each command as its nominal burn."""
    nominal = (step.burn if isinstance(step, Command) else step for step in steps)
    return [step for step in nominal if isinstance(step, Motion)]


def _method(visitor: Any, name: str) -> Callable[[Any], Any] | None:
    """A visitor's method for one kind of step. One that takes no commands is given their nominal burns."""
    if name == "command" and not hasattr(visitor, name) and hasattr(visitor, "predict"):
        return lambda step: visitor.predict(step.burn)
    return getattr(visitor, name, None)


def walk(steps: Iterable[Any], *visitors: object, methods: dict[type, str] = METHODS) -> None:
    """Give each step to each visitor in turn. A visitor needs a method only for the steps that concern it."""
    calls = {}
    for kind, name in methods.items():
        found = [_method(visitor, name) for visitor in visitors]
        calls[kind] = [method for method in found if method]
    for step in tracked(steps):
        for call in calls[type(step)]:
            call(step)
