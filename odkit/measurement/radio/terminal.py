"""One end of a link, on any platform whose orbit is known, and the frame in which light times are solved."""

from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import AU, C
from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.measurement.model import Nominal
from odkit.measurement.radio.light_time import END
from odkit.platforms.platform import Frame, Platform

_NEAR_EARTH_M = 0.02 * AU  # TT is defined within this
_ITERATIONS = 3  # of a nominal light time; each gains a factor of c/v, and a trial's Newton step mends what is left
_BOUNCE_DECIMALS = 6  # bounces are rounded, so that what is measured together shares a step
_DIFFERENCE_S = 1e-2  # an acceleration is the change of velocity over this time; longer lags, and shorter rounds


class Space(NamedTuple):
    """The frame in which light times are solved: about the barycentre, or in a run in TT near the Earth, about that.

    The geocentric frame falls freely, so the Sun delays nothing in it.
    """

    frame: Frame
    barycentric: bool

    @classmethod
    def of(cls, frame: Frame, nominal: Nominal) -> "Space":
        if frame.epoch.scale == "TDB":
            return cls(frame, barycentric=True)
        seconds = np.linspace(nominal.start, nominal.end, 3)
        from_earth = cls(frame, barycentric=False).craft(nominal, seconds)
        return cls(frame, barycentric=bool(norm(from_earth[:3]).max() > _NEAR_EARTH_M))

    def state(self, body: str, seconds: Floats) -> Floats:
        """A body's position and velocity (6, times)."""
        origin = "barycenter" if self.barycentric else "earth"
        return self.frame.ephemeris.relative_state(body, origin, self.frame.epoch, seconds)

    def center(self, seconds: Floats) -> Floats:
        """The state of the body that orbits are about."""
        return self.state(self.frame.center, seconds)

    def craft(self, nominal: Nominal, seconds: Floats) -> Floats:
        """The state of the nominal spacecraft."""
        return self.center(seconds) + nominal.orbit(seconds)


class Terminal:
    """An end in vacuum, whose clock keeps the frame's own time. ``Antenna`` is one on the ground."""

    def __init__(self, name: str, platform: Platform) -> None:
        if platform.block is not None:
            raise NotImplementedError("a link has no partials by the states of its far end")
        self.name = name
        self.platform = platform

    def _state(self, space: Space, seconds: Floats) -> Floats:
        return space.center(seconds) + self.platform.known_orbit(seconds)

    def position(self, space: Space, seconds: Floats) -> Floats:
        """Its position (3, times), to a metre."""
        return self._state(space, seconds)[:3]

    def ends(self, space: Space, seconds: Floats) -> Any:
        """Rows of ``END`` at ``seconds``, but for the fields that depend on the link."""
        state = self._state(space, seconds)
        earlier = self._state(space, seconds - _DIFFERENCE_S)
        ends = np.zeros(len(seconds), END)
        ends["position"] = state[:3].T
        ends["velocity"] = state[3:].T
        ends["acceleration"] = (state[3:] - earlier[3:]).T / _DIFFERENCE_S
        return ends

    def turning_rate(self, space: Space, seconds: Floats, craft: Floats) -> Floats:
        """The fastest that its line of sight could turn, in radians a second, for the states ``craft`` (6, times)."""
        relative = craft - self._state(space, seconds)
        return np.asarray(norm(relative[3:]) / norm(relative[:3]))

    def bounce(self, space: Space, tags: Floats, sign: Floats | float, nominal: Nominal) -> Floats:
        """When the nominal orbit meets the signals that this end receives, or transmits, at ``tags``."""
        position = self.position(space, tags)
        seconds = tags
        for _ in range(_ITERATIONS):
            seconds = tags - sign * norm(space.craft(nominal, seconds)[:3] - position) / C
        return np.round(seconds, _BOUNCE_DECIMALS)

    def meeting(self, space: Space, bounces: Floats, sign: Floats, craft_position: Floats) -> Floats:
        """When this end receives, or transmits, the signals that are at ``craft_position`` at ``bounces``."""
        seconds = bounces
        for _ in range(_ITERATIONS):
            seconds = bounces + sign * norm(craft_position - self.position(space, seconds)) / C
        return seconds
