"""Simulated event files: a pulsar seen along a true orbit, through a true clock."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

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
from odkit.photons.fitting.intervals import duration, merged
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.timing import TimingModel

MAX_SPAN_S = 1e8
ClockBias = Callable[[Floats], Floats]

_STEP_S = 10.0  # between the knots of the phase, and between the rows of the orbit file
_SPARE_ROWS = 6  # of the orbit file beyond each end of good time, so that it can be interpolated there
# Photons are drawn in blocks up to both of these limits, which bound the memory.
_BLOCK_PHOTONS = 2e6
_BLOCK_S = 20_000.0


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
    rate = signal.pulsed_rate + signal.background_rate + sum(flare_rate for _, _, flare_rate in flares)
    if not 0 < rate * duration(good) <= MAX_EVENTS:
        raise InputError(f"the count rates must be positive, and give no more than {MAX_EVENTS:,} photons")
    observer = Observer(trajectory, planets)
    rng = np.random.default_rng(seed)
    bias = clock_bias_s if callable(clock_bias_s) else lambda readings: np.full(readings.shape, clock_bias_s)

    def blocks() -> Iterator[Floats]:
        for first, last in _pieces(good, min(_BLOCK_PHOTONS / rate, _BLOCK_S)):
            track = _track(model, observer, epoch, first, last, bias)
            yield simulate_photons(track, [[first, last]], signal, rng, timestamp_sigma_s, flares)

    margin_s = _SPARE_ROWS * _STEP_S
    rows = np.arange(good[0, 0] - margin_s, good[-1, 1] + margin_s + _STEP_S, _STEP_S)
    rows = np.union1d(rows, good[-1, 1:])
    rows = rows[trajectory.covers(epoch, rows)]
    with atomic_folder(folder) as staging:
        count = write_events(staging / "events.fits", epoch, blocks(), good, model.name)
        write_orbit(staging / "orbit.fits", epoch, trajectory.center, rows, trajectory.state(epoch, rows))
    return count


def _pieces(intervals: Floats, longest_s: float) -> Iterator[tuple[float, float]]:
    """Cut each interval evenly, into pieces no longer than this."""
    for start, stop in intervals:
        edges = np.linspace(start, stop, math.ceil((stop - start) / longest_s) + 1).tolist()
        yield from itertools.pairwise(edges)


def _track(
    model: TimingModel, observer: Observer, epoch: Epoch, start: float, stop: float, bias: ClockBias
) -> PhaseTrack:
    """The true phase against the clock's readings, from ``start`` to ``stop``."""
    from scipy.interpolate import CubicSpline

    since = np.linspace(0, stop - start, math.ceil((stop - start) / _STEP_S) + 4)
    whole, fraction = detector_phase(model, observer, epoch + start, since + bias(start + since))
    cycles = (whole - whole[0]) + fraction
    return PhaseTrack(start + since, cycles, CubicSpline(since, cycles)(since, 1))
