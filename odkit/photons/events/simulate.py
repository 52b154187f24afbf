"""Simulated event files: a pulsar seen along a true orbit, through a true clock."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.atomic import atomic_folder
from odkit.io.fits.event_writer import write_events, write_orbit
from odkit.io.fits.events import MAX_EVENTS
from odkit.io.text import PathLike
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.events.observation import OrbitSource, load_orbit, load_timing
from odkit.photons.fitting.intervals import merged
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.progress import tracked
from odkit.pulsars.timing import TimingModel

MAX_SPAN_S = 1e8
ClockBias = Callable[[Floats], Floats]

_STEP_S = 10.0  # between the knots of the phase, and between the rows of the orbit file
_SPARE_ROWS = 6  # of the orbit file beyond each end of good time, so that it can be interpolated there
# Photons are drawn in blocks up to both of these limits, which bound the memory.
_BLOCK_PHOTONS = 2e6
_BLOCK_S = 20_000.0
_INSIDE_S = 1e-6  # what jumps at the end of a piece is taken so far inside it
_SHORTEST_PIECE_S = 1e-3


class Departures(NamedTuple):
    """How a true pulsar departs from its timing model and its usual rates. Each is smooth between the ``edges``."""

    edges: Floats  # readings of the clock, in order. Its bias may jump at them too
    advance_s: Callable[[Floats], Floats]  # of the phase, at some readings
    rate_factors: Callable[[float], tuple[float, float]]  # on the pulsed and the background rate, at one


NO_DEPARTURES = Departures(np.zeros(0), np.zeros_like, lambda reading: (1.0, 1.0))


def write_simulated_events(
    folder: PathLike,
    par: TimingModel | PathLike,
    orbit: OrbitSource,
    signal: Signal,
    start: Epoch | str,
    intervals: ArrayLike,
    *,
    seed: int = 0,
    clock_bias_s: ClockBias | float = 0.0,
    timestamp_sigma_s: float = 0.0,
    flares: Sequence[tuple[float, float, float]] = (),
    ephemeris: PathLike | None = None,
    departures: Departures = NO_DEPARTURES,
) -> int:
    """Write ``events.fits`` and ``orbit.fits`` in ``folder``, and return the number of photons.

    ``intervals`` are pairs of clock readings, in seconds from ``start``; ``flares`` are (start, stop, counts a
    second). ``clock_bias_s`` is true time less the reading (Eq. 9): a number, or a smooth function of the readings.
    """
    planets = Ephemeris(Path(ephemeris) if ephemeris else None)
    model = load_timing(par, planets)
    trajectory = load_orbit(orbit, planets)
    good = merged(intervals)
    epoch = Epoch.parse(start) if isinstance(start, str) else start
    if trajectory is None or not good.size or not good[-1, 1] - good[0, 0] <= MAX_SPAN_S:
        raise InputError(f"a simulation needs an orbit, and (start, stop) intervals that span under {MAX_SPAN_S:g} s")
    stretches = list(_stretches(good, signal, departures, sum(flare_rate for _, _, flare_rate in flares)))
    if not 0 < sum(stretch.rate * (stretch.stop - stretch.start) for stretch in stretches) <= MAX_EVENTS:
        raise InputError(f"the count rates must be positive, and give no more than {MAX_EVENTS:,} photons")
    observer = Observer(trajectory, planets)
    rng = np.random.default_rng(seed)
    bias = clock_bias_s if callable(clock_bias_s) else lambda readings: np.full(readings.shape, clock_bias_s)

    def blocks() -> Iterator[Floats]:
        for stretch in tracked(stretches, "exposures"):
            for first, last in tracked(_pieces(stretch), "pieces"):
                track = _track(model, observer, epoch, first, last, bias, departures)
                yield simulate_photons(track, [[first, last]], stretch.signal, rng, timestamp_sigma_s, flares)

    margin_s = _SPARE_ROWS * _STEP_S
    rows = np.arange(good[0, 0] - margin_s, good[-1, 1] + margin_s + _STEP_S, _STEP_S)
    rows = np.union1d(rows, good[-1, 1:])
    rows = rows[trajectory.covers(epoch, rows)]
    with atomic_folder(folder) as staging:
        count = write_events(staging / "events.fits", epoch, blocks(), good, model.name)
        write_orbit(staging / "orbit.fits", epoch, trajectory.center, rows, trajectory.state(epoch, rows))
    return count


class _Stretch(NamedTuple):
    """Good time in which nothing jumps."""

    start: float
    stop: float
    signal: Signal
    rate: float  # of all its photons, at most


def _stretches(intervals: Floats, signal: Signal, departures: Departures, flare_rate: float) -> Iterator[_Stretch]:
    """Cut the intervals at the departures' edges, and give each part its count rates."""
    edges = departures.edges
    for start, stop in intervals.tolist():
        inside = edges[(edges > start + _SHORTEST_PIECE_S) & (edges < stop - _SHORTEST_PIECE_S)]
        inside = inside[np.diff(inside, prepend=start) > _SHORTEST_PIECE_S]
        for first, last in itertools.pairwise([start, *inside.tolist(), stop]):
            pulsed, background = departures.rate_factors((first + last) / 2)
            own = Signal(signal.profile, pulsed * signal.pulsed_rate, background * signal.background_rate)
            yield _Stretch(first, last, own, own.pulsed_rate + own.background_rate + flare_rate)


def _pieces(stretch: _Stretch) -> Iterator[tuple[float, float]]:
    """Cut a stretch evenly, into blocks that fit in memory."""
    if stretch.rate > 0:
        count = math.ceil((stretch.stop - stretch.start) / min(_BLOCK_PHOTONS / stretch.rate, _BLOCK_S))
        yield from itertools.pairwise(np.linspace(stretch.start, stretch.stop, count + 1).tolist())


def _track(
    model: TimingModel,
    observer: Observer,
    epoch: Epoch,
    start: float,
    stop: float,
    bias: ClockBias,
    departures: Departures,
) -> PhaseTrack:
    """The true phase against the clock's readings, from ``start`` to ``stop``."""
    from scipy.interpolate import CubicSpline

    since = np.linspace(0, stop - start, math.ceil((stop - start) / _STEP_S) + 4)
    readings = np.clip(start + since, start + _INSIDE_S, stop - _INSIDE_S)
    whole, fraction = detector_phase(model, observer, epoch + start, since + bias(readings))
    cycles = (whole - whole[0]) + fraction
    mean_frequency_hz = (cycles[-1] - cycles[0]) / since[-1]
    cycles += mean_frequency_hz * departures.advance_s(readings)
    return PhaseTrack(start + since, cycles, CubicSpline(since, cycles)(since, 1))
