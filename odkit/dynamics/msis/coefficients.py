"""The model's coefficients, from ``data/nrlmsise00.toml``."""

import functools
import tomllib
from importlib import resources
from typing import Any

import numpy as np

from odkit.compiled import Floats

DEGREES = 8  # the Legendre functions run to degree 7
ORDERS = 4  # and to order 3


class Expansions:
    """The coefficients of several quantities that share a formula, with one row for each quantity.

    ``numbers`` holds each plain coefficient as a column (quantities, 1). ``series`` holds each sum of Legendre
    functions as a matrix (quantities, degrees × orders). A coefficient that a quantity lacks is zero.
    """

    def __init__(self, quantities: dict[str, dict[str, Any]]) -> None:
        self.names = list(quantities)
        self.numbers: dict[str, Floats] = {}
        self.series: dict[str, Floats] = {}
        count = len(quantities)
        for row, terms in enumerate(quantities.values()):
            for term, value in terms.items():
                if isinstance(value, dict):
                    matrix = self.series.setdefault(term, np.zeros((count, DEGREES * ORDERS)))
                    for (_, degree, order), coefficient in value.items():  # a key reads Pnm
                        matrix[row, int(degree) * ORDERS + int(order)] = coefficient
                else:
                    self.numbers.setdefault(term, np.zeros((count, 1)))[row] = value


@functools.cache
def coefficients() -> dict[str, Any]:
    """The file's tables, by name."""
    file = resources.files("odkit.dynamics").joinpath("data/nrlmsise00.toml")
    return tomllib.loads(file.read_text(encoding="utf-8"))


@functools.cache
def expansions(region: str) -> Expansions:
    """The quantities of the ``"upper"`` or the ``"lower"`` thermosphere."""
    return Expansions(coefficients()[region])
