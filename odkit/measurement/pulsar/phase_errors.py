"""Errors of a pulsar's own phase, which do not average down. Each is registered by its key in ``[[pulsar]]``."""

import numpy as np
from pydantic import Field

from odkit.astro.constants import AU, JULIAN_YEAR, MILLIARCSECOND, C
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.compiled.vectors import cross, unit
from odkit.measurement.pulsar.source import Source
from odkit.states.block import TRUE_SPREAD, Block, Uncertain
from odkit.tables.base import NonNegative, Positive
from odkit.tables.effects import NO_SIDE_EFFECTS

# The terms of a loading, which is how a state advances the phase of a detector at the barycentric position r.
CONSTANT = 0
BY_POSITION = slice(1, 4)  # factors on the axes of r
BY_SQUARE_ACROSS = 4  # a factor on r² − (n·r)², the square of its distance from the barycentre's line of sight
LOADING_TERMS = 5

_NEAR_POLE = (0.0, 1e-30, 1.0)  # so that a pulsar at the pole itself has an east


def no_loading(states: int, seconds: Floats) -> Floats:
    """A loading (times, states, terms) of zeros."""
    return np.zeros((len(seconds), states, LOADING_TERMS))


class PhaseError(Uncertain):
    """A table that gives a pulsar some states, which advance its phase."""

    def block(self, source: Source, epoch: Epoch) -> Block:
        """Its states, for one pulsar in a flight that starts at ``epoch``."""
        raise NotImplementedError

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        """How its states advance the phase, in seconds, as (times, states, terms). By default the first is the advance.

        The pulses reach the barycentre ``seconds`` after the epoch, from ``direction`` (3, times).
        """
        loading = no_loading(states, seconds)
        loading[:, 0, CONSTANT] = 1.0
        return loading


class PhaseOffset(PhaseError):
    """A constant error in the pulsar's phase zero.

    The phase zero is the point of the pulse that counts as its arrival.
    """

    sigma_s: Positive = Field(description="The filter's prior sigma.", json_schema_extra=NO_SIDE_EFFECTS)
    true_sigma_s: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, source: Source, epoch: Epoch) -> Block:
        return Block([self.state(f"{source.name}_phase_offset", "s", self.sigma_s, self.true_sigma_s)])


class TimingNoise(PhaseError):
    """Wander of the pulsar's phase.

    It is a first-order Gauss-Markov process, which can stand in for red noise only over about its correlation time.
    """

    sigma_s: Positive = Field(description="Its steady spread.", json_schema_extra=NO_SIDE_EFFECTS)
    true_sigma_s: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)
    time_s: Positive = Field(description="Its correlation time.", json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, source: Source, epoch: Epoch) -> Block:
        return Block([self.state(f"{source.name}_timing_noise", "s", self.sigma_s, self.true_sigma_s, self.time_s)])


class Direction(PhaseError):
    """A constant error in the pulsar's direction.

    It has two parts, to the east and to the north on the sky.
    """

    sigma_mas: Positive = Field(description="The filter's prior sigma of each part.", json_schema_extra=NO_SIDE_EFFECTS)
    true_sigma_mas: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, source: Source, epoch: Epoch) -> Block:
        names = [f"{source.name}_direction_{axis}" for axis in ("east", "north")]
        states = [
            self.state(name, "mas", self.sigma_mas, self.true_sigma_mas, si_per_unit=MILLIARCSECOND) for name in names
        ]
        return Block(states, f"{source.name} direction")

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        return _loading_of_turns(direction, seconds)


class ProperMotion(PhaseError):
    """A constant error in the pulsar's proper motion.

    It has two parts, to the east and to the north on the sky, which turn the direction from the epoch on.
    """

    sigma_mas_yr: Positive = Field(
        description="The filter's prior sigma of each part.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_sigma_mas_yr: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, source: Source, epoch: Epoch) -> Block:
        names = [f"{source.name}_proper_motion_{axis}" for axis in ("east", "north")]
        size = MILLIARCSECOND / JULIAN_YEAR
        states = [
            self.state(name, "mas_yr", self.sigma_mas_yr, self.true_sigma_mas_yr, si_per_unit=size) for name in names
        ]
        return Block(states, f"{source.name} proper motion")

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        return _loading_of_turns(direction, seconds) * seconds[:, None, None]


class Parallax(PhaseError):
    """A constant error in the pulsar's parallax.

    It changes the curvature of the wavefronts, so its effect grows as the square of the distance from the barycentre.
    """

    sigma_mas: Positive = Field(description="The filter's prior sigma.", json_schema_extra=NO_SIDE_EFFECTS)
    true_sigma_mas: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, source: Source, epoch: Epoch) -> Block:
        name = f"{source.name}_parallax"
        state = self.state(name, "mas", self.sigma_mas, self.true_sigma_mas, si_per_unit=MILLIARCSECOND)
        return Block([state], f"{source.name} parallax")

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        """The third term of Eq. 8 is −ϖ (r² − (n·r)²) / (2c · 1 au), for a parallax ϖ."""
        loading = no_loading(1, seconds)
        loading[:, 0, BY_SQUARE_ACROSS] = -1 / (2 * C * AU)
        return loading


def _loading_of_turns(direction: Floats, seconds: Floats) -> Floats:
    """A small turn δn of the direction, east or north, changes the Roemer delay by δn·r/c."""
    loading = no_loading(2, seconds)
    loading[:, :, BY_POSITION] = np.moveaxis(east_and_north(direction), -1, 0) / C
    return loading


def east_and_north(direction: Floats) -> Floats:
    """The unit vectors (2, 3, ...) across the line of sight, for directions (3, ...)."""
    east = unit(cross(_NEAR_POLE, direction))
    return np.array([east, cross(direction, east)])
