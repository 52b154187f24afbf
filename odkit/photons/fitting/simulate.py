"""Photons as a Poisson process whose rate follows the pulse."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, Integers, kernel
from odkit.errors import InputError
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.fitting.intervals import clipped, duration, merged
from odkit.photons.fitting.track import PhaseTrack, phase_in, piece_of
from odkit.pulsars.profile import Profile

MAX_PHOTONS_AT_ONCE = 50_000_000
_FEWEST_SLICES, _SLICES_A_WIDTH, _MOST_SLICES = 8, 8, 256


def simulate_photons(
    track: PhaseTrack,
    intervals: ArrayLike,
    signal: Signal,
    rng: np.random.Generator,
    timestamp_sigma_s: float = 0.0,
    flares: Iterable[tuple[float, float, float]] = (),
) -> Floats:
    """The clock's readings for the photons of one exposure, in order."""
    source = PhotonSource(intervals, signal, float(track.frequency_hz.mean()), timestamp_sigma_s, flares)
    return source(track.seconds, track.cycles, track.frequency_hz, rng)


class PhotonSource:
    """For any number of exposures that differ only in their phase tracks."""

    def __init__(
        self,
        intervals: ArrayLike,
        signal: Signal,
        frequency_hz: float,
        timestamp_sigma_s: float = 0.0,
        flares: Iterable[tuple[float, float, float]] = (),
    ) -> None:
        good = merged(intervals)
        steady = [(good, signal.background_rate), *((clipped(good, start, stop), rate) for start, stop, rate in flares)]
        if not all(0 <= value < math.inf for value in (signal.pulsed_rate, timestamp_sigma_s, *(s[1] for s in steady))):
            raise InputError("count rates and the time-stamp error must be finite, and zero or more")
        expected = signal.pulsed_rate * duration(good) + sum(rate * duration(times) for times, rate in steady)
        if expected > MAX_PHOTONS_AT_ONCE:
            raise InputError(
                f"one exposure would hold {expected:.3g} photons, over the limit of {MAX_PHOTONS_AT_ONCE:,}; shorten it"
            )
        margin = 1 / frequency_hz + 6 * timestamp_sigma_s
        self._pulsed = [(*ends, signal.pulsed_rate) for ends in merged(good + np.array([-margin, margin])).tolist()]
        self._steady = [[(*ends, rate) for ends in times.tolist()] for times, rate in steady]
        self._good, self._quantiles, self._sigma_s = good, _quantiles(signal.profile), float(timestamp_sigma_s)

    def __call__(self, knots: Floats, cycles: Floats, rates: Floats, rng: np.random.Generator) -> Floats:
        """Readings in order, along the track that these three arrays would make."""
        parts = _steady(self._pulsed, rng)
        times = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0), *parts])
        draws = rng.random(times.size), rng.standard_normal(times.size), self._sigma_s
        parts = [_onto_the_pulse(times, *draws, knots, cycles, rates, *self._quantiles, self._good)]
        for spans in self._steady:
            parts += _steady(spans, rng)
        readings = np.concatenate(parts)
        readings.sort()
        return readings


def simulate_cells(
    folded: PhaseTrack,
    track: PhaseTrack,
    intervals: Floats,
    signal: Signal,
    rng: np.random.Generator,
    timestamp_sigma_s: float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """Phases along ``folded``, times and counts of the photons in cells so fine that they lose nothing.

    The cost does not grow with the count. The pulse itself follows ``track``.
    """
    profile, lengths = (
        signal.profile.smeared(timestamp_sigma_s * float(track.frequency_hz.mean())),
        np.diff(intervals)[:, 0],
    )
    drift = np.abs(np.diff(folded(track.seconds) - track.cycles)).sum() / profile.width
    slices = np.ceil(np.clip(_SLICES_A_WIDTH * drift, _FEWEST_SLICES, _MOST_SLICES) * lengths / lengths.sum()).astype(
        int
    )
    edges = [np.linspace(ends[0], ends[1], count + 1) for ends, count in zip(intervals, slices, strict=True)]
    seconds = np.concatenate([(times[1:] + times[:-1]) / 2 for times in edges])
    bins, late = profile.resolution // 2, folded(seconds) - track(seconds)
    spectra = np.append(1.0, profile.harmonics) * np.exp(-2j * np.pi * np.append(0, profile.orders) * late[:, None])
    rates = signal.background_rate + signal.pulsed_rate * np.maximum(np.fft.irfft(spectra, bins, norm="forward"), 0.0)
    counts = rng.poisson(rates * np.repeat(lengths / slices, slices)[:, None] / bins)
    rows, columns = np.nonzero(counts)
    return columns / bins, seconds[rows], counts[rows, columns].astype(float)


def _steady(spans: list[tuple[float, ...]], rng: np.random.Generator) -> list[Floats]:
    """The times in each span, which is a start, a stop and a rate."""
    counts = [rng.poisson(rate * (stop - start)) for start, stop, rate in spans]
    return [rng.uniform(span[0], span[1], count) for span, count in zip(spans, counts, strict=True)]


@kernel
def _onto_the_pulse(
    times: Floats,
    shares: Floats,
    errors: Floats,
    sigma_s: float,
    knots: Floats,
    cycles: Floats,
    rates: Floats,
    cumulative: Floats,
    guide: Integers,
    good: Floats,
) -> Floats:
    """Each steady photon moves to the nearest time at which the pulse has a phase drawn from the profile.

    That is exact, and unlike thinning it wastes no draws on a narrow pulse. Those outside good time are dropped.
    """
    kept, starts = 0, good[:, 0]
    for index in range(times.size):
        time, share, cell = times[index], shares[index], guide[int(shares[index] * guide.size)]
        while cumulative[cell + 1] <= share:
            cell += 1
        phase = (cell - 0.5 + (share - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell])) / guide.size
        piece = piece_of(knots, time)
        period = (knots[piece + 1] - knots[piece]) / (cycles[piece + 1] - cycles[piece])
        now = phase_in(knots, cycles, rates, piece, time)
        wanted = phase + np.rint(now - phase)
        time += (wanted - now) * period
        for _ in range(2):  # each pass shrinks the error by the spread of Doppler shifts, 10⁻³ at most
            time += (wanted - phase_in(knots, cycles, rates, piece, time)) * period
        time += sigma_s * errors[index]
        row = len(good) - 1 if time >= starts[-1] else piece_of(starts, time)
        times[kept] = time
        kept += good[row, 0] <= time <= good[row, 1]
    return times[:kept]


@functools.lru_cache(maxsize=64)
def _quantiles(profile: Profile) -> tuple[Floats, Integers]:
    """The profile's integral up to the edges of even cells, and the cell in which each even share of it is reached."""
    count = 8 * profile.resolution
    cumulative = np.append(0.0, np.cumsum(profile.sampled(count)))
    cumulative /= cumulative[-1]
    return cumulative, np.searchsorted(cumulative, np.arange(count) / count, side="right") - 1
