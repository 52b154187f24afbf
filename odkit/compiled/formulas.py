"""A user's formula, written for one trial with numpy, run on many: compiled if it can be, and with partials.

A *point* is one column of arguments: the seconds, then the *unknowns*, which are the position, the velocity and the
model's states. Its *numbers* are the model's parameters, then a typical size for each of its states.
"""

import collections
import copy
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from odkit.compiled import Floats, formula
from odkit.errors import InputError, warn

Evaluate = Callable[[Floats, Floats, bool], tuple[Floats, Floats]]
"""From numbers, points and whether partials are wanted, to values (outputs, points) and partials (outputs × unknowns,
points)."""

_SIGNATURE = numba.types.UniTuple(numba.float64[:, ::1], 2)(numba.float64[::1], numba.float64[:, ::1], numba.boolean)
_ORBIT_NAMES = "x", "y", "z", "vx", "vy", "vz"
_FIRST_STATE = 1 + len(_ORBIT_NAMES)  # its row in a point

# The steps of central differences. Longer ones lose to a formula's curvature, and shorter ones to its rounding.
_POSITION_STEP_SHARE = 1e-6  # of the distance from the centre
_LEAST_POSITION_STEP_M = 0.1
_MOST_POSITION_STEP_M = 100.0
_VELOCITY_STEP_M_S = 0.01
_STATE_STEP_SHARE = 0.01  # of its typical size

# A user's partials must match the differences to this share. Less would refuse right ones, for the differences' error.
_AGREEMENT = 1e-4
_ROUNDING = 1e-14  # of a value


@formula
def _difference_step(numbers: Floats, point: Floats, unknown: int) -> float:
    if unknown < 3:
        distance = np.sqrt(point[1] ** 2 + point[2] ** 2 + point[3] ** 2)
        return min(max(_POSITION_STEP_SHARE * distance, _LEAST_POSITION_STEP_M), _MOST_POSITION_STEP_M)
    if unknown < 6:
        return _VELOCITY_STEP_M_S
    unknowns = len(point) - 1
    return _STATE_STEP_SHARE * numbers[len(numbers) - unknowns + unknown]


@formula
def _take_point(points: Floats, column: int, point: Floats) -> tuple[bool, bool]:
    """Copy a column over ``point``. Tells whether it is finite, and whether it differs from what was there."""
    is_finite = True
    is_new = False
    for row in range(len(point)):
        entry = points[row, column]
        is_finite = is_finite and np.isfinite(entry)
        is_new = is_new or entry != point[row]
        point[row] = entry
    return is_finite, is_new


def _over_points(fill_value: Any, fill_partials: Any, outputs: int) -> Evaluate:
    """Make a function of many points from those that fill an array for one. It runs in Python, or compiled.

    Without ``fill_partials``, the partials are central differences.
    """
    by_differences = fill_partials is None
    if by_differences:
        fill_partials = fill_value  # it is never called, but numba must be able to type the call

    def evaluate(numbers: Floats, points: Floats, wanted: bool) -> tuple[Floats, Floats]:
        """Work out each point in turn. One that is not finite gives NaN."""
        unknowns = points.shape[0] - 1
        count = points.shape[1]
        values = np.zeros((outputs, count))
        partials = np.zeros((outputs * unknowns, count))
        point = np.full(1 + unknowns, np.nan)
        value = np.zeros(outputs)
        slopes = np.zeros(outputs * unknowns)
        above = np.zeros(outputs)
        below = np.zeros(outputs)
        for column in range(count):
            is_finite, is_new = _take_point(points, column, point)
            if not is_finite:
                value[:] = np.nan
                slopes[:] = np.nan
            elif is_new:  # a single run fills all its lanes with one trial
                fill_value(numbers, point, value)
                if wanted and not by_differences:
                    fill_partials(numbers, point, slopes)
                elif wanted:
                    for unknown in range(unknowns):
                        step = _difference_step(numbers, point, unknown)
                        middle = point[1 + unknown]
                        point[1 + unknown] = middle + step
                        fill_value(numbers, point, above)
                        point[1 + unknown] = middle - step
                        fill_value(numbers, point, below)
                        point[1 + unknown] = middle
                        for output in range(outputs):
                            slopes[output * unknowns + unknown] = (above[output] - below[output]) / (2 * step)
            for output in range(outputs):
                values[output, column] = value[output]
            for row in range(len(slopes)):
                partials[row, column] = slopes[row]
        return values, partials

    return evaluate


def _first_cause(error: Exception) -> str:
    """Pick the line of numba's long message that says what it could not compile."""
    for line in map(str.strip, str(error).splitlines()):
        if line and not line.startswith("Failed in"):
            return line
    return type(error).__name__


class Formula:
    """``model.<method>(seconds, position, velocity, **states)``, and ``model.partials`` of the same if it has one."""

    def __init__(
        self, model: Any, method: str, outputs: int, name: str, parameters: tuple[str, ...], states: tuple[str, ...]
    ) -> None:
        self._model = model
        self._method = method
        self._place = f"the model {name}"
        self._parameters = parameters
        self._states = states
        value_shape = (outputs,) if outputs > 1 else ()
        self._shapes = {method: value_shape, "partials": (*value_shape, len(_ORBIT_NAMES) + len(states))}
        self.outputs = outputs
        self.failure = ""  # why it cannot be compiled
        self.interpreted = _over_points(self._interpreted(method), self._interpreted("partials"), outputs)

    def _interpreted(self, method: str) -> Any:
        """Make ``fill(numbers, point, out)`` from one of the model's methods, if it has it, to run in Python."""
        if not hasattr(self._model, method):
            return None
        shape = self._shapes[method]

        def fill(numbers: Floats, point: Floats, out: Floats) -> None:
            """Call the method, and name the model in any error."""
            model = self._with_parameters(numbers)
            position = point[1:4].copy()
            velocity = point[4:_FIRST_STATE].copy()
            states = dict(zip(self._states, point[_FIRST_STATE:].tolist(), strict=True))
            try:
                result = np.asarray(getattr(model, method)(float(point[0]), position, velocity, **states), dtype=float)
            except Exception as error:
                arguments = ", ".join(("self", "seconds", "position", "velocity", *self._states))
                cause = f"{method}({arguments}) raised {type(error).__name__}: {error}; mend it"
                raise InputError(cause, place=self._place) from error
            if result.shape != shape:
                cause = f"{method} gives an array of shape {result.shape}; make it {shape or 'one number'}"
                raise InputError(cause, place=self._place)
            out[:] = result.ravel()

        return fill

    def _with_parameters(self, numbers: Floats) -> Any:
        """Copy the model, with these values. A whole number may be an index or a count, so it stays one if it can."""
        model = copy.copy(self._model)
        for name, value in zip(self._parameters, numbers.tolist(), strict=False):
            is_whole = isinstance(getattr(self._model, name), int) and value.is_integer()
            vars(model)[name] = int(value) if is_whole else value
        return model

    def _compiled(self, method: str) -> Any:
        """Compile ``fill(numbers, point, out)`` from one of the model's methods, if it has it.

        The method is compiled as it stands, and given a named tuple of the attributes that it uses as ``self``. numba
        needs the arguments and results written out one by one, so ``fill`` is made from text.
        """
        if not hasattr(self._model, method):
            return None
        function = getattr(type(self._model), method)
        used = [name for name in function.__code__.co_names if hasattr(self._model, name) and not name.startswith("_")]
        scope: dict[str, Any] = {
            "function": numba.njit(function, error_model="numpy", boundscheck=True),
            "Own": collections.namedtuple("Own", used),
        }
        fields = []
        for name in used:
            if name in self._parameters:
                fields.append(f"numbers[{self._parameters.index(name)}]")
            else:
                scope[f"fixed_{name}"] = getattr(self._model, name)
                fields.append(f"fixed_{name}")
        arguments = [f"Own({', '.join(fields)})", "point[0]", "point[1:4].copy()", "point[4:7].copy()"]
        arguments += [f"{name}=point[{row}]" for row, name in enumerate(self._states, start=_FIRST_STATE)]
        lines = ["def fill(numbers, point, out):", f"result = function({', '.join(arguments)})"]
        for row, place in enumerate(np.ndindex(self._shapes[method])):
            subscripts = "".join(f"[{index}]" for index in place)
            lines.append(f"out[{row}] = result{subscripts}")
        exec("\n    ".join(lines), scope)
        return numba.njit(scope["fill"], error_model="numpy")

    @functools.cached_property
    def evaluate(self) -> Evaluate:
        """The compiled formula, or else ``interpreted``."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                loop = _over_points(self._compiled(self._method), self._compiled("partials"), self.outputs)
                compiled: Evaluate = numba.njit(_SIGNATURE, error_model="numpy")(loop)
        except Exception as error:  # numba has no one class for all that it cannot compile
            self.failure = _first_cause(error)
            return self.interpreted
        return compiled

    def verify(self, numbers: Floats, seconds: Floats, orbits: Floats) -> None:
        """Try it on some orbits (6, times): refuse wrong shapes and wrong partials, and warn if it will be slow."""
        if not hasattr(self._model, self._method) or not all(name.isidentifier() for name in self._states):
            raise InputError(f"give it a method {self._method}, and states named as arguments are", place=self._place)
        sizes = numbers[len(self._parameters) :]
        varied_states = np.outer(sizes, np.cos(np.arange(len(seconds))))
        points = np.vstack([seconds, orbits, varied_states])
        values, partials = self.interpreted(numbers, points, True)
        if not np.isfinite(partials).all() or not np.isfinite(values).all():
            raise InputError("gives a value that is not finite on the nominal orbit; mend it", place=self._place)
        if hasattr(self._model, "partials"):
            self._check_partials(numbers, points, values, partials)
        if self.evaluate is self.interpreted:
            cause = f"cannot be compiled ({self.failure[:120]}), so it runs in Python, far more slowly"
            warn(f"{self._place} {cause}; for speed use only arithmetic, math, numpy and its own numbers")

    def _check_partials(self, numbers: Floats, points: Floats, values: Floats, given: Floats) -> None:
        """Refuse the model's own partials unless they match central differences."""
        differenced = _over_points(self._interpreted(self._method), None, self.outputs)
        _, expected = differenced(numbers, points, True)
        names = (*_ORBIT_NAMES, *self._states)
        given = given.reshape(self.outputs, len(names), -1)
        expected = expected.reshape(given.shape)
        at_center = np.zeros(len(points))  # where the steps are shortest
        for unknown, name in enumerate(names):
            if unknown >= len(_ORBIT_NAMES):
                alike = slice(unknown, unknown + 1)
            else:  # a component is judged against its whole vector
                alike = slice(0, 3) if unknown < 3 else slice(3, 6)
            rounding = _ROUNDING * np.abs(values).max() / _difference_step(numbers, at_center, unknown)
            allowed = _AGREEMENT * np.abs(expected[:, alike]).max() + rounding
            miss = np.abs(given[:, unknown] - expected[:, unknown])
            if miss.max() > allowed:
                stated = given[:, unknown].flat[miss.argmax()]
                found = expected[:, unknown].flat[miss.argmax()]
                cause = f"partials gives {stated:.6g} by {name}, where differences give {found:.6g}"
                raise InputError(f"{cause}; mend it, or remove it and have the partials derived", place=self._place)
