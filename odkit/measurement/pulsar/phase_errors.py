"""Errors of a pulsar's own phase, which do not average down. Each is registered by its key in ``[[pulsar]]``."""

import numpy as np
from pydantic import Field

from odkit.astro.constants import MILLIARCSECOND, C
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.compiled.vectors import cross, unit
from odkit.measurement.pulsar.source import Source
from odkit.states.block import TRUE_SPREAD, Block, State, Uncertain
from odkit.tables.base import NonNegative, Positive

LOADING_TERMS = 4  # a constant, and a factor on each axis of the barycentric position
_NEAR_POLE = (0.0, 1e-30, 1.0)  # so that a pulsar at the pole itself has an east


class PhaseError(Uncertain):
    """A table that gives a pulsar some states, which advance its phase."""

    def block(self, source: Source, epoch: Epoch) -> Block:
        """Its states, for one pulsar in a flight that starts at ``epoch``."""
        raise NotImplementedError

    def loading(self, states: int, direction: Floats) -> Floats:
        """How its states advance the phase, in seconds, for each of the pulsar's directions (3, times).

        The shape is (times, states, 4): a constant, then a factor on each axis of the barycentric position. By default
        the first state is the advance.
        """
        loading = np.zeros((direction.shape[1], states, LOADING_TERMS))
        loading[:, 0, 0] = 1.0
        return loading


class PhaseOffset(PhaseError):
    """A constant error in the pulsar's phase zero."""

    sigma_s: Positive = Field(description="The filter's prior.")
    true_sigma_s: NonNegative | None = Field(None, description=TRUE_SPREAD)

    def block(self, source: Source, epoch: Epoch) -> Block:
        return Block([self.state(f"{source.name}_phase_offset", "s", self.sigma_s, self.true_sigma_s)])


class TimingNoise(PhaseError):
    """Wander of the pulsar's phase, as a first-order Gauss-Markov process."""

    sigma_s: Positive = Field(description="Its steady spread.")
    true_sigma_s: NonNegative | None = Field(None, description=TRUE_SPREAD)
    time_s: Positive = Field(description="Its correlation time.")

    def block(self, source: Source, epoch: Epoch) -> Block:
        return Block([self.state(f"{source.name}_timing_noise", "s", self.sigma_s, self.true_sigma_s, self.time_s)])


class Direction(PhaseError):
    """A constant error in the pulsar's direction, east and north."""

    sigma_mas: Positive = Field(description="The filter's prior, on each axis.")
    true_sigma_mas: NonNegative | None = Field(None, description=TRUE_SPREAD)

    def block(self, source: Source, epoch: Epoch) -> Block:
        names = [f"{source.name}_direction_{axis}" for axis in ("east", "north")]
        states = [
            self.state(name, "mas", self.sigma_mas, self.true_sigma_mas, si_per_unit=MILLIARCSECOND) for name in names
        ]
        return Block(states, f"{source.name} direction")

    def loading(self, states: int, direction: Floats) -> Floats:
        """A small turn δn of the direction changes the Roemer delay by δn·r/c."""
        loading = np.zeros((direction.shape[1], 2, LOADING_TERMS))
        loading[:, :, 1:] = np.moveaxis(_east_and_north(direction), -1, 0) / C
        return loading


def _east_and_north(direction: Floats) -> Floats:
    """The unit vectors (2, 3, ...) across the line of sight, for directions (3, ...)."""
    east = unit(cross(_NEAR_POLE, direction))
    return np.array([east, cross(direction, east)])


class _CorrelatedBlock(Block):
    """Constants whose errors have the correlation factor ``shape``."""

    def __init__(self, states: list[State], source: str, shape: Floats) -> None:
        super().__init__(states, source)
        self.shape = shape

    def prior(self, true: bool) -> Floats:
        return super().prior(true) @ self.shape


class DirectionEllipse(Direction):
    """A direction whose error differs by axis, as timing leaves it near the ecliptic. It is no table of a scenario.

    ``axes`` are its two independent one-sigma displacements, as ICRF vectors in units of ``sigma_mas``.
    """

    axes: list[list[float]]

    def block(self, source: Source, epoch: Epoch) -> Block:
        sky_axes = _east_and_north(source.timing.direction(epoch.to("TDB"), [0.0]))[:, :, 0]
        on_sky = np.array(self.axes) @ sky_axes.T  # each displacement, east and north
        factor = self.sigma_mas * np.transpose(np.linalg.qr(on_sky, mode="r"))
        factor *= np.sign(np.diag(factor))  # the Cholesky factor of their covariance
        sigmas = np.linalg.norm(factor, axis=1)
        circle = super().block(source, epoch)
        states = [
            self.state(state.name, "mas", sigma, si_per_unit=MILLIARCSECOND)
            for state, sigma in zip(circle.states, sigmas.tolist(), strict=True)
        ]
        return _CorrelatedBlock(states, circle.source, factor / sigmas[:, None])
