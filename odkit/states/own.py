"""What a user's force and a user's measurement share: their states, their numbers and their code."""

import copy
import dataclasses
import hashlib
import math
import numbers
import re
import types
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

import cloudpickle
from pydantic import Field, PrivateAttr, model_validator

from odkit.compiled.formulas import Formula
from odkit.errors import InputError, did_you_mean
from odkit.states import block
from odkit.states.block import TRUE_SPREAD, Block, Mode, Uncertain
from odkit.tables.base import Name, NonNegative, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


@dataclasses.dataclass(frozen=True)
class State:
    """An unknown of your own force or measurement. Its estimate starts at zero.

    Args:
        sigma: the filter's prior, in the unit that your formula uses.
        unit: that unit's name, for results.
        mode: ``"estimate"``, ``"consider"``, or ``"ignore"`` for an unknown that only the simulated truth has.
        time_s: a correlation time, which makes it a Gauss-Markov process. Without one it is a constant.
        true_sigma: its spread in a simulated truth, if that differs.

    >>> import odkit
    >>> odkit.State(sigma=100.0, unit="m").mode
    'estimate'
    """

    sigma: float
    unit: str = ""
    mode: Mode = "estimate"
    time_s: float | None = None
    true_sigma: float | None = None


class OwnState(Uncertain):
    """An unknown of a user's model.

    The estimate of each starts at zero.
    """

    sigma: Positive = Field(
        description="The filter's prior sigma, in the unit that your formula uses.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_sigma: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)
    time_s: Positive | None = Field(
        None,
        description="A correlation time, which makes it a first-order Gauss-Markov process. Without one it is a"
        " constant.",
        json_schema_extra=side_effects(
            "In a force, no step of the flight may be longer than this, and `orbit.known` refuses it."
        ),
    )
    unit: Annotated[str, Field(max_length=40)] = Field(
        "", description="The name of its unit, for results.", json_schema_extra=NO_SIDE_EFFECTS
    )


class Model:
    """The base of a user's classes. Keyword arguments replace the class's attributes."""

    name: str | None = None
    states: ClassVar[Mapping[str, State | str]] = {}

    def __init__(self, **attributes: Any) -> None:
        for key, value in attributes.items():
            if not hasattr(self, key):
                raise InputError(f"{type(self).__name__} has no attribute {key}; give it one in the class")
            setattr(self, key, value)


def _describe(value: Any, seen: set[int]) -> Any:
    """Plain data that changes when a function's code, or anything that it refers to, does."""
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, [_describe(constant, seen) for constant in value.co_consts]
    if isinstance(value, types.FunctionType):
        if id(value) in seen:
            return value.__name__
        seen.add(id(value))
        used = [value.__globals__[name] for name in value.__code__.co_names if name in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [_describe(part, seen) for part in (value.__code__, *used, *cells)]
    if isinstance(value, types.ModuleType | type):
        return value.__name__
    try:
        return cloudpickle.dumps(value)
    except Exception:
        return id(value)


class Code:
    """A user's object. A scenario is plain data, so it names the object by a key that is known to this process."""

    known: ClassVar[dict[str, "Code"]] = {}

    def __init__(self, model: Model, key: str) -> None:
        self.model = model
        self.key = key
        self.formulas: dict[Any, Formula] = {}

    @classmethod
    def register(cls, model: Model, key: str) -> "Code":
        return cls.known.setdefault(key, cls(model, key))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps(self.model), self.key)

    def __deepcopy__(self, memo: Any) -> "Code":
        return self


def _restore(model: bytes, key: str) -> Code:
    """Unpickle a user's object, unless this process knows it already."""
    return Code.known.get(key) or Code.register(cloudpickle.loads(model), key)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _code_key(model: Model, attributes: Mapping[str, Any]) -> str:
    """The class's name, with a hash of the methods and the other ``attributes`` that a scenario cannot hold."""
    described = [(name, _describe(getattr(value, "__func__", value), set())) for name, value in attributes.items()]
    digest = hashlib.sha256(repr(described).encode()).hexdigest()
    return f"{type(model).__name__}-{digest[:10]}"


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


class CodeTable(Table):
    # The base of a table that stands for a user's class.
    name: Name = Field(
        description="Its name in results and in dotted keys. The names of any states of its own start with it.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    code: Name = Field(
        description="Which class it is. `Scenario.add` writes this key.",
        json_schema_extra=side_effects(
            "A file holds no code, so a saved scenario cannot be flown in another process until the class has been"
            " defined and added again."
        ),
    )
    parameters: dict[str, Number] = Field(
        {}, description="The class's own numbers, by name, which a sweep can vary.", json_schema_extra=NO_SIDE_EFFECTS
    )

    _code: Code | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _find_code(self) -> Self:
        self._code = Code.known.get(self.code)
        return self

    @classmethod
    def values_of(cls, model: Model) -> dict[str, Any]:
        """The table that stands for a user's object, which is registered on the way."""
        # Each public attribute is a key of the table, a parameter, or a part of the code.
        keys = {}
        parameters = {}
        rest = {}
        for name in dir(model):
            if name.startswith("_"):
                continue
            value = getattr(model, name)
            if name in cls.model_fields:
                keys[name] = value
            elif _is_number(value):
                parameters[name] = float(value)
            else:
                rest[name] = value

        code_key = _code_key(model, rest)
        Code.register(copy.copy(model), code_key)
        return {name: value for name, value in keys.items() if value is not None} | {
            "name": model.name or _snake_case(type(model).__name__),
            "code": code_key,
            "parameters": parameters,
        }

    def known_code(self) -> Code:
        """Its class, which must have been given to this process and have all its parameters."""
        code = self._code or Code.known.get(self.code)
        if code is None:
            kind = self.code.rpartition("-")[0]
            cause = f"its code is not in the scenario's file; in Python, define {kind} and call scenario.add({kind}())"
            cause += f", or for a saved navigator, Navigator.open(path, models=[{kind}()])"
            raise InputError(cause, place=f"the model {self.name}")
        unknown = [name for name in self.parameters if not hasattr(code.model, name)]
        if unknown:
            raise InputError(f"its class has no number {unknown[0]}; correct the name", place=f"the model {self.name}")
        return code


class OwnTable(CodeTable):
    states: dict[str, OwnState] = Field(
        {},
        description="Its unknowns, by name.",
        json_schema_extra=side_effects(
            "Each one adds a state, named after the model and the unknown, and a line in the budget."
        ),
    )
    shares: dict[str, Name] = Field(
        {},
        description="Its other arguments, each with the name of an existing state that it reads. A measurement may"
        " share any state, and a force those of forces and bodies.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    _shared_sizes: tuple[float, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _names_each_argument_once(self) -> Self:
        both = self.states.keys() & self.shares.keys()
        if both:
            raise ValueError(f"{min(both)} is in both states and shares; keep one")
        return self

    @classmethod
    def values_of(cls, model: Model) -> dict[str, Any]:
        """The same, with its unknowns."""
        class_name = type(model).__name__
        states = dict(model.states)
        if not all(isinstance(state, State | str) for state in states.values()):
            cause = 'write them like {"bias": odkit.State(sigma=100.0)}, or like {"push": "leak_push"} to share one'
            raise InputError(cause, place=f"{class_name}.states")
        return super().values_of(model) | {
            "states": {name: dataclasses.asdict(state) for name, state in states.items() if isinstance(state, State)},
            "shares": {name: state for name, state in states.items() if isinstance(state, str)},
        }

    def own_blocks(self) -> list[Block]:
        """One block for each of its unknowns."""
        blocks = []
        for name, table in self.states.items():
            time_s = table.time_s or math.inf
            state = table.state(f"{self.name}_{name}", table.unit, table.sigma, table.true_sigma, time_s)
            blocks.append(Block([state]))
        return blocks

    def sharing(self, states: Iterable[block.State], advice: str = "") -> Self:
        """Give a copy that knows the sizes of the states that it shares, which must be among ``states``."""
        if not self.shares:
            return self
        sizes = {state.name: state.sigma or state.true_sigma or 1.0 for state in states}
        for argument, name in self.shares.items():
            if name not in sizes:
                fix = did_you_mean(name, sizes) or f"; it can read {', '.join(sizes) or 'none'}{advice}"
                raise InputError(f"there is no state {name} for it to share{fix}", place=f"shares.{argument}")
        table = self.model_copy()
        table._shared_sizes = tuple(sizes[name] for name in self.shares.values())
        return table

    def numbers(self) -> list[float]:
        """What its formula is given: the parameters, then the size of each state."""
        return [*self.parameters.values(), *(state.sigma for state in self.states.values()), *self._shared_sizes]

    def formula(self, method: str, outputs: int) -> Formula:
        """The compiled form of one of the class's methods, which is made once."""
        code = self.known_code()
        key = self.name, tuple(self.parameters), (*self.states, *self.shares)
        if key not in code.formulas:
            code.formulas[key] = Formula(code.model, method, outputs, *key)
        return code.formulas[key]
