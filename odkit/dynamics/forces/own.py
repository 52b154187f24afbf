"""A force that a user writes, outside the package."""

import functools
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.compiled.formulas import Formula
from odkit.compiled.internals import jit
from odkit.compiled.lanes import WIDTH, load, store
from odkit.compiled.vectors import Vector
from odkit.dynamics.environment import Surroundings
from odkit.dynamics.forces import force
from odkit.dynamics.forces.calling import Partials, Point
from odkit.states.block import Block
from odkit.states.own import Model, OwnTable


class Force(Model):
    """Your own force. Derive a class from this, and give an instance to ``Scenario.add``.

    Write ``acceleration(self, seconds, position, velocity, **states)`` for one trial, with ordinary numpy. It returns
    three numbers in m/s². ``seconds`` count from the epoch. ``position`` and ``velocity`` are arrays of three, in m and
    m/s about ``orbit.center`` in ICRF axes. The truth and the filter share the force. It should be smooth in time,
    since the integrator is not told of its jumps and may step over a short pulse.

    The rest holds for a ``Measurement`` too:

    - **Name.** ``name`` is its name in results. By default it is the class's, so ``GasLeak`` is ``gas_leak``.
    - **Unknowns.** Each entry of the dictionary ``states`` comes as an argument of its name. A ``State`` is a new
      unknown, which results call by both names, such as ``leak_push``. A name in its place shares an existing one, in
      SI if it is built in. A force may share those of other forces and of bodies, such as ``pressure_scale`` or
      ``mars_gm_scale``. So if a force and a measurement need one unknown, declare it in the force.
    - **Partials** come from central differences, unless you write ``partials`` with the same arguments. It returns a
      row for each number of the formula, with the derivatives by position, velocity and each state in turn, the shared
      ones last. They are checked against differences, and refused if they disagree.
    - **Speed.** The formula is compiled if it uses only arithmetic, ``math``, numpy and the object's own numbers and
      arrays. Otherwise it runs far more slowly in Python, and a warning says why.
    - **Sweeps.** The class's numbers become scenario keys, such as ``dynamics.own_force.leak.parameters.fade_s``,
      ``dynamics.own_force.leak.states.push.sigma`` or ``own_measurement.altimeter.sigma``.
    - **Files** hold those numbers but no code. In another process, define the class again and ``add`` it, or give it to
      ``Navigator.open`` in ``models``.

    >>> import numpy as np, odkit
    >>> class Leak(odkit.Force):
    ...     states = {"push": odkit.State(sigma=1e-6, unit="m_s2")}
    ...     def acceleration(self, seconds, position, velocity, push):
    ...         return push * velocity / np.linalg.norm(velocity)
    >>> odkit.load("geo").add(Leak()).dynamics.own_force[0].name
    'leak'
    """


def _interpret(formula: Formula) -> Any:
    """Let compiled code call a formula that runs only in Python."""
    interpreted = formula.interpreted

    @numba.njit
    def evaluate(numbers: Floats, points: Floats, wanted: bool) -> tuple[Floats, Floats]:
        with numba.objmode(values="float64[:, ::1]", slopes="float64[:, ::1]"):
            values, slopes = interpreted(numbers, points, wanted)
        return values, slopes

    return evaluate


@functools.cache  # compiled code must outlive every propagator that holds its address
def _compile(formula: Formula) -> Any:
    """Compile a formula into a force that the integrator can call."""
    evaluate = _interpret(formula) if formula.evaluate is formula.interpreted else formula.evaluate

    def own(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
        """Hand the lanes to the formula as points, and read its results back into lanes."""
        unknowns = 6 + len(states)
        points = np.empty((1 + unknowns, WIDTH))
        store(points, 0, 0, at.seconds)
        for axis in range(3):
            store(points, 1 + axis, 0, at.position[axis])
            store(points, 4 + axis, 0, at.velocity[axis])
        for index in range(len(states)):
            store(points, 7 + index, 0, states[index])
        values, slopes = evaluate(numbers, points, partials.wanted)
        if partials.wanted:
            for axis in range(3):
                for index in range(6):
                    partials.by_orbit[index, axis] += load(slopes, axis * unknowns + index, 0)
                for index in range(len(states)):
                    partials.by_state[index, axis] = load(slopes, axis * unknowns + 6 + index, 0)
        return load(values, 0, 0), load(values, 1, 0), load(values, 2, 0)

    return jit(own, from_python=False)


class OwnForce(OwnTable, force.Force):
    """A force of the user's own.

    `Scenario.add` writes this table from an `odkit.Force`. See [your own model](guides/own-model.md).
    """

    depends_on_velocity: ClassVar[bool] = True

    def compiled(self) -> Any:
        return _compile(self.formula("acceleration", 3))

    def blocks(self) -> list[Block]:
        return self.own_blocks()

    def reads(self) -> list[str]:
        return [*super().reads(), *self.shares.values()]

    def verify(self, seconds: Floats, orbits: Floats) -> None:
        self.formula("acceleration", 3).verify(np.array(self.numbers(), dtype=float), seconds, orbits)

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return self.numbers()
