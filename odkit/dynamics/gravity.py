"""Spherical-harmonic gravity fields, and those that are built in."""

import functools
import math
import tomllib
from importlib import resources
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats

MAX_DEGREE = 360
BUILT_IN_DEGREE = dict.fromkeys(BODIES, 4) | {"sun": 0, "earth": 20, "jupiter": 8, "saturn": 8}


class GravityField(NamedTuple):
    """Fully normalised coefficients, indexed ``[degree, order]``."""

    gm: float
    radius: float
    cosine: Floats
    sine: Floats

    @property
    def degree(self) -> int:
        return len(self.cosine) - 1

    @property
    def is_zonal(self) -> bool:
        return not (self.sine.any() or self.cosine[:, 1:].any())

    @property
    def has_figure(self) -> bool:
        """Whether there is more to it than the point mass."""
        return bool(self.sine.any() or self.cosine[1:].any())

    def with_gm(self, gm: float) -> "GravityField":
        """Give a field with another point mass, and the same pull from the other terms."""
        cosine = self.cosine * (self.gm / gm)
        cosine[0, 0] = 1.0
        return GravityField(gm, self.radius, cosine, self.sine * (self.gm / gm))

    @property
    def j2(self) -> float:
        return -math.sqrt(5) * float(self.cosine[2, 0]) if len(self.cosine) > 2 else 0.0

    @property
    def has_higher_terms(self) -> bool:
        """Whether there is more to it than the point mass and J2."""
        mass_and_j2 = self.cosine[0:3:2, 0]
        return bool(self.sine.any() or np.count_nonzero(self.cosine) > np.count_nonzero(mass_and_j2))

    def truncated(self, degree: int, order: int) -> "GravityField":
        kept = np.arange(degree + 1) <= order
        cosine = self.cosine[: degree + 1, : degree + 1] * kept
        sine = self.sine[: degree + 1, : degree + 1] * kept
        return GravityField(self.gm, self.radius, cosine, sine)


def point_mass(gm: float, radius: float) -> GravityField:
    return GravityField(gm, radius, np.ones((1, 1)), np.zeros((1, 1)))


def _only_point_mass(degree: int) -> tuple[Floats, Floats]:
    cosine, sine = np.zeros((2, degree + 1, degree + 1))
    cosine[0, 0] = 1.0
    return cosine, sine


def _data(name: str) -> str:
    return resources.files(__package__).joinpath(f"data/{name}").read_text(encoding="utf-8")


def _egm2008() -> GravityField:
    cosine, sine = _only_point_mass(BUILT_IN_DEGREE["earth"])
    for degree, order, cosine_term, sine_term in np.loadtxt(_data("egm2008.txt").splitlines()):
        cosine[int(degree), int(order)] = cosine_term
        sine[int(degree), int(order)] = sine_term
    return GravityField(3.986004415e14, 6_378_136.3, cosine, sine)


def _low_degree_field(body: str) -> GravityField:
    """Read a body's published terms, and give them the ephemeris's point mass."""
    table = tomllib.loads(_data("low_degree.toml"))[body]
    cosine, sine = _only_point_mass(BUILT_IN_DEGREE[body])
    for degree, order, cosine_term, sine_term in table.get("terms", ()):
        cosine[degree, order] = cosine_term
        sine[degree, order] = sine_term
    for degree, unnormalised_j in enumerate(table.get("zonal", ()), start=2):
        cosine[degree, 0] = -unnormalised_j / math.sqrt(2 * degree + 1)
    gm = 1e9 * table["gm_km3_s2"] if "gm_km3_s2" in table else BODIES[body].gm
    return GravityField(gm, 1e3 * table["radius_km"], cosine, sine).with_gm(BODIES[body].gm)


@functools.cache
def built_in_field(body: str) -> GravityField:
    """Give the field that ships for a body, to its ``BUILT_IN_DEGREE``."""
    if body == "earth":
        return _egm2008()
    if body == "sun":
        return point_mass(BODIES[body].gm, BODIES[body].radius)
    return _low_degree_field(body)
