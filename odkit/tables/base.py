"""The base of every table in a scenario, and the kinds of value that the tables share."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from odkit.tables.units import plain


class Table(BaseModel):
    """Refuses unknown keys, NaN and infinity, whether they are loaded or assigned."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_assignment=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _strip_units(cls, values: Any) -> Any:
        return {key: plain(key, value) for key, value in values.items()} if isinstance(values, dict) else values

    def __setattr__(self, key: str, value: Any) -> None:
        if key.startswith("_"):
            super().__setattr__(key, value)
            return
        from pydantic import ValidationError

        from odkit.tables.messages import explain

        try:
            # A rule that spans several keys runs after the assignment, so try it on a copy first.
            BaseModel.__setattr__(self.model_copy(), key, plain(key, value))
        except ValidationError as error:
            raise explain(error, type(self)) from None
        super().__setattr__(key, plain(key, value))


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the scenario's folder, or the working one if the scenario is no file."""
    if any(character < " " for character in str(path)):
        raise ValueError("holds a control character, as \\t or \\n gives; write the path with / or in single quotes")
    folder = (info.context or {}).get("folder", Path.cwd())
    return (folder / path.expanduser()).resolve()


def _lower(text: Any) -> Any:
    return text.lower() if isinstance(text, str) else text


def _stamp(value: Any) -> Any:
    """Turn astropy's or TOML's time into text, and check that it can be read."""
    from odkit.astro.time import Epoch

    if hasattr(value, "jd1"):
        return str(Epoch.from_astropy(value))
    if hasattr(value, "isoformat"):  # TOML's own dates, which name no scale unless they end in Z
        value = value.isoformat()
    if isinstance(value, str):
        Epoch.parse(value)
    return value


Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Count = Annotated[int, Field(strict=True, ge=0)]
Triple = Annotated[list[Number], Field(min_length=3, max_length=3)]
DeltaV = Annotated[list[Annotated[Number, Field(ge=-1e5, le=1e5)]], Field(min_length=3, max_length=3)]  # m/s
NonNegativeTriple = Annotated[list[NonNegative], Field(min_length=3, max_length=3)]
File = Annotated[Path, AfterValidator(_beside_scenario)]
Stamp = Annotated[str, BeforeValidator(_stamp)]
BodyName = Annotated[
    Literal["sun", "mercury", "venus", "earth", "moon", "mars", "jupiter", "saturn", "uranus", "neptune"],
    BeforeValidator(_lower),
]
Axes = Literal["inertial", "rtn"]


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("holds a NUL character, which no result file can; remove it")
    return text


Text = Annotated[str, AfterValidator(_without_nul)]
Name = Annotated[Text, Field(min_length=1, max_length=200)]
NAMES_A_BODY = BeforeValidator(_lower)
AnyBody = Annotated[Name, NAMES_A_BODY]
"""A ``BodyName``, or the name of a ``[[dynamics.body]]``. The scenario checks every key of this kind."""


def either(value: Any, otherwise: Any) -> Any:
    """Give a key's value, or ``otherwise`` if it was left out."""
    return otherwise if value is None else value


def triple(value: float | list[float]) -> tuple[float, float, float]:
    """Give one value for each axis, from three or from one for all."""
    x, y, z = value if isinstance(value, list) else [value] * 3
    return x, y, z


def tables_of(table: BaseModel, kind: type) -> list[Any]:
    """The tables of one kind directly inside ``table``, in the order of its keys. This is how a model is registered."""
    rows = (row for _, value in table for row in (value if isinstance(value, list) else [value]))
    return [row for row in rows if isinstance(row, kind)]
