"""The coefficients of a gravity field as a reader finds them, whatever the file's layout."""

import math

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.gravity import MAX_DEGREE, GravityField
from odkit.errors import InputError, warn
from odkit.io.text import PathLike

Index = tuple[int, int]
_LARGEST = 0.05  # Saturn's J2 is a third of this


class Terms:
    """Collects the C and S of each degree and order up to ``degree``, and makes a field of them."""

    def __init__(self, path: PathLike, degree: int) -> None:
        if not 0 <= degree <= MAX_DEGREE:
            raise InputError(
                f"degree {degree} is outside the limits of 0 to {MAX_DEGREE}; choose one within them", path
            )
        self.path = path
        self.degree = degree
        self.values: dict[Index, tuple[float, float]] = {}
        self.highest = 0  # of the whole file
        self.varies = False  # whether terms that vary with time were left out

    def index(self, fields: list[str], layout: str) -> Index | None:
        """The degree and order that start a row, or None if it lies above the degree that is wanted."""
        whole = all(field.isdecimal() and len(field) < 7 for field in fields[:2])
        if len(fields) < 4 or not whole or int(fields[1]) > int(fields[0]):
            raise InputError(f"cannot read this row; write {layout}")
        degree = int(fields[0])
        order = int(fields[1])
        self.highest = max(self.highest, degree)
        return (degree, order) if degree <= self.degree else None

    def add(self, index: Index, value: tuple[float, float]) -> None:
        if self.values.setdefault(index, value) != value:
            raise InputError(f"the term {index} has a second value; use a static field, with one for each")

    def field(self, gm: float, radius: float, normalised: bool) -> GravityField:
        """Give the fully normalised field. A C(0, 0) that differs a little from 1 is moved into its GM."""
        self._check_complete()
        coefficients = np.zeros((2, self.degree + 1, self.degree + 1))
        for (n, m), value in ({(0, 0): (1.0, 0.0)} | self.values).items():
            coefficients[:, n, m] = value
        if not normalised:
            coefficients *= self._normalising_factors()
        central_term = float(coefficients[0, 0, 0])
        coefficients[0, 0, 0] = 1.0
        if abs(central_term - 1) > 1e-6 or np.abs(coefficients[:, 1:]).max(initial=0.0) > _LARGEST:
            cause = f"C(0, 0) must be 1, and no other coefficient over {_LARGEST}"
            raise InputError(f"{cause}; check the columns and the norm, and that the file is whole", self.path)
        if self.varies:
            warn(f"{self.path}: trends and periodic terms are left out, so the field is that of its reference epoch")
        return GravityField(gm * central_term, radius, *coefficients)

    def _check_complete(self) -> None:
        """Refuse a file that lacks terms, as one that was cut short does. One that lists zonal terms alone is whole."""
        zonal = not any(order for _, order in self.values)
        for n in range(2, self.degree + 1):
            for m in range(1 if zonal else n + 1):
                if (n, m) not in self.values:
                    fix = f"ask for degree {n - 1} or less, or name a fuller file"
                    raise InputError(f"has no term ({n}, {m}); {fix}", self.path)

    def _normalising_factors(self) -> Floats:
        """Give √((n + m)! / ((2 − δₘ₀)(2n + 1)(n − m)!)), which turns an unnormalised term into a normalised one."""
        if self.degree > 100:
            cause = "unnormalized coefficients underflow above degree 100"
            raise InputError(f"{cause}; use a fully normalized file", self.path)
        factors = np.zeros((self.degree + 1, self.degree + 1))
        for n, m in zip(*np.tril_indices(self.degree + 1), strict=True):
            factors[n, m] = math.exp((math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2)
            factors[n, m] /= math.sqrt((2 if m else 1) * (2 * n + 1))
        return factors
