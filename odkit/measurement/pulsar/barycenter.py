"""Arrival times carried to the barycentre (Eq. 8), and their phases, for a detector whose path is given."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Flags, Floats
from odkit.measurement.transfer import Geometry, roemer_delay, transfer_delay
from odkit.pulsars.phase import Phase
from odkit.pulsars.timing import TimingModel


class KnownOrbit(Protocol):
    """A detector's path about a body, as an orbit file gives it."""

    @property
    def center(self) -> str: ...

    def state(self, epoch: Epoch, seconds: Floats) -> Floats: ...

    def covers(self, epoch: Epoch, seconds: Floats) -> Flags: ...


@dataclass(frozen=True)
class Observer:
    """A detector on ``orbit``, or without one at the geocentre. ``barycentred`` times need no transfer.

    ``moved_for`` is the direction for which they were barycentred, if they are to be corrected to the pulsar's.
    """

    orbit: KnownOrbit | None = None
    ephemeris: Ephemeris = field(default_factory=Ephemeris)
    barycentred: bool = False
    moved_for: tuple[float, ...] | None = None

    def covers(self, epoch: Epoch, seconds: Floats) -> Flags:
        """Whether its place is known at each time."""
        return np.ones(seconds.shape, dtype=bool) if self.orbit is None else self.orbit.covers(epoch, seconds)


def barycentric_delay(model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats) -> Floats:
    """What to add to time stamps in the scale of ``epoch`` so that they read TDB at the barycentre."""
    to_tdb = tdb_minus_tt(epoch, seconds) if epoch.scale == "TT" else np.zeros(seconds.shape)
    if observer.barycentred:
        return to_tdb + (position_correction(model, observer, epoch, seconds) if observer.moved_for else 0.0)
    ephemeris = observer.ephemeris
    stamp = Epoch(epoch.seconds, "TDB")  # the same digits: to_tdb carries the change of scale
    times = seconds + to_tdb
    earth = ephemeris.state("earth", stamp, times)
    position = earth[:3]
    if observer.orbit is not None:
        center = earth if observer.orbit.center == "earth" else ephemeris.state(observer.orbit.center, stamp, times)
        position = center[:3] + observer.orbit.state(epoch, seconds)[:3]
    from_sun = position - ephemeris.state("sun", stamp, times)[:3]
    simultaneity = earth[3:] if epoch.scale == "TT" else np.zeros(position.shape)
    where = Geometry(position, from_sun, position - earth[:3], simultaneity)
    delay = to_tdb + transfer_delay(model.direction(epoch, seconds), model.distance_m, where)
    return delay + model.orbital_parallax(epoch, seconds + delay, position)


def position_correction(model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats) -> Floats:
    """What to add to times that were barycentred for ``moved_for``, with no parallax, from near the Earth."""
    ephemeris = observer.ephemeris
    used_direction = np.multiply.outer(np.array(observer.moved_for), np.ones(seconds.shape))
    times = seconds
    for _ in range(2):  # back to when the pulse passed the Earth
        times = seconds - roemer_delay(used_direction, ephemeris.state("earth", epoch, times)[:3])
    earth = ephemeris.state("earth", epoch, times)[:3]
    zero = np.zeros(earth.shape)
    geocenter = Geometry(earth, earth - ephemeris.state("sun", epoch, times)[:3], zero, zero)
    right_delay = transfer_delay(model.direction(epoch, seconds), model.distance_m, geocenter)
    used_delay = transfer_delay(used_direction, np.inf, geocenter)
    return right_delay + model.orbital_parallax(epoch, seconds, earth) - used_delay


def detector_phase(model: TimingModel, observer: Observer, epoch: Epoch, seconds: ArrayLike) -> Phase:
    """The pulse phase at the detector, ``seconds`` after ``epoch``, with every term evaluated at every time."""
    times = np.asarray(seconds, dtype=float)
    return model.phase(Epoch(epoch.seconds, "TDB"), times, barycentric_delay(model, observer, epoch, times))


def from_geocenter(model: TimingModel, arrivals: list[Epoch], ephemeris: Ephemeris) -> list[Epoch]:
    """When pulses that reached the geocentre at ``arrivals``, all in one scale, reached the barycentre."""
    seconds = np.array([float(arrival - arrivals[0]) for arrival in arrivals])
    delays = barycentric_delay(model, Observer(ephemeris=ephemeris), arrivals[0], seconds)
    return [Epoch(arrival.seconds, "TDB") + delay for arrival, delay in zip(arrivals, delays.tolist(), strict=True)]
