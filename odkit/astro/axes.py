"""The origins and axes, other than the scenario's own, in which an orbit may be given or shown."""

from dataclasses import dataclass, replace
from typing import Literal, cast, get_args

import erfa
import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError

AxesName = Literal["icrf", "ecliptic", "equator", "earth-moon"]

_OBLIQUITY = 84_381.448 * erfa.DAS2R  # that of SPICE's ECLIPJ2000
_DIFFERENCE_S = 60.0


def _equator(body: str, epoch: Epoch) -> Floats:
    if body == "earth":  # its equator is so near the ICRF's that the node between them is no useful direction
        return erfa.pnm06a(*epoch.to("TT").julian_date())
    if body not in BODIES:
        raise InputError(f"{body} has no known equator, since it is from an SPK file; choose other axes", place="axes")
    x, y, z = body_rotation(body, epoch, np.zeros(1))[2, :, 0]
    return erfa.rx(np.arctan2(np.hypot(x, y), z), erfa.rz(np.arctan2(x, -y), np.eye(3)))


def rotation(axes: AxesName, body: str, epoch: Epoch, seconds: Floats, ephemeris: Ephemeris) -> Floats:
    """Matrices (times, 3, 3) that take ICRF components to those along ``axes``. An equator is that at ``epoch``."""
    if axes == "earth-moon":
        moon = ephemeris.relative_state("moon", "earth", epoch, seconds).T
        normal = np.cross(moon[:, :3], moon[:, 3:])
        rows = np.stack([moon[:, :3], np.cross(normal, moon[:, :3]), normal], axis=1)
        return rows / np.linalg.norm(rows, axis=2, keepdims=True)
    if axes == "equator":
        fixed = _equator(body, epoch)
    elif axes == "ecliptic":
        fixed = erfa.rx(_OBLIQUITY, np.eye(3))
    else:
        fixed = np.eye(3)
    return np.broadcast_to(fixed, (len(seconds), 3, 3))


@dataclass(frozen=True)
class View:
    """Shows orbits as they are: about the scenario's centre, in ICRF axes.

    The methods take orbits (6, times, ...) and their covariances (6, 6, times, ...).
    """

    center: str
    axes: AxesName
    gm: float  # the centre's, as stated

    def at(self, seconds: Floats) -> "View":
        """At some of its own times."""
        return self

    def inertial(self) -> "View":
        """With the axes of each instant held still, as elements need."""
        return self

    def centered(self, orbit: Floats) -> Floats:
        """The orbit about its centre, but still in ICRF axes."""
        return orbit

    def deviation(self, deviation: Floats) -> Floats:
        """Turn a difference of two orbits into its axes."""
        return deviation

    def state(self, orbit: Floats) -> Floats:
        """The orbit about its centre and in its axes."""
        return self.deviation(self.centered(orbit))

    def covariance(self, covariance: Floats) -> Floats:
        """Give M P Mᵀ, where M turns a deviation."""
        rows_turned = self.deviation(covariance.swapaxes(1, 2))  # (6, times, 6, ...)
        return self.deviation(rows_turned.swapaxes(0, 2)).swapaxes(1, 2)

    def variance(self, variance: Floats, orbit_covariance: Floats) -> Floats:
        """Give the diagonal of the covariance in its axes. ``variance`` is that in ICRF axes."""
        return variance


@dataclass(frozen=True)
class MovedView(View):
    """Shows orbits about another body or in other axes, at a series of times."""

    seconds: Floats
    origin: Floats  # (6, times)
    turn: Floats  # (times, 3, 3)
    turn_rate: Floats

    def at(self, seconds: Floats) -> View:
        rows = np.searchsorted(self.seconds, seconds)
        origin = self.origin[:, rows]
        return replace(self, seconds=seconds, origin=origin, turn=self.turn[rows], turn_rate=self.turn_rate[rows])

    def inertial(self) -> View:
        return replace(self, turn_rate=np.zeros(self.turn.shape))

    def centered(self, orbit: Floats) -> Floats:
        further_axes = (1,) * (orbit.ndim - 2)
        return orbit - self.origin.reshape(self.origin.shape + further_axes)

    def deviation(self, deviation: Floats) -> Floats:
        matrix = np.block([[self.turn, np.zeros(self.turn.shape)], [self.turn_rate, self.turn]])
        return np.einsum("tij,jt...->it...", matrix, deviation)

    def variance(self, variance: Floats, orbit_covariance: Floats) -> Floats:
        own = np.einsum("ii...->i...", self.covariance(orbit_covariance))
        return np.maximum(own, 0.0)


def view(center: str, axes: AxesName, own_center: str, epoch: Epoch, seconds: Floats, ephemeris: Ephemeris) -> View:
    """The view from ``center`` of orbits that are about ``own_center``. ``seconds`` are in order."""
    gm = ephemeris.body(center).gm
    if (center, axes) == (own_center, "icrf"):
        return View(center, axes, gm)
    turn = rotation(axes, center, epoch, seconds, ephemeris)
    rate = np.zeros(turn.shape)
    if axes == "earth-moon":  # the Sun tilts the Moon's plane, so the Moon's state alone does not give the rate
        later, earlier = (rotation(axes, center, epoch, seconds + sign * _DIFFERENCE_S, ephemeris) for sign in (1, -1))
        rate = (later - earlier) / (2 * _DIFFERENCE_S)
    origin = ephemeris.relative_state(center, own_center, epoch, seconds)
    return MovedView(center, axes, gm, seconds, origin, turn, rate)


def named_view(
    center: str | None, axes: str, own_center: str, epoch: Epoch, seconds: Floats, ephemeris: Ephemeris
) -> View:
    """As ``view``, from names that a user passed to a function."""
    body = own_center if center is None else str(center).lower()
    for place, name, known in (("center", body, ephemeris.names), ("axes", axes, get_args(AxesName))):
        if name not in known:
            raise InputError(f"{name!r} is unknown; use one of {', '.join(known)}", place=place)
    return view(body, cast(AxesName, axes), own_center, epoch, seconds, ephemeris)
