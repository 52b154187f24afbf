"""Photons as a Poisson process whose rate follows the pulse."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, Integers, formula, kernel
from odkit.errors import InputError
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.fitting.intervals import clipped, duration, merged
from odkit.photons.fitting.track import PhaseTrack, phase_in, piece_of
from odkit.pulsars.profile import Profile

MAX_PHOTONS_AT_ONCE = 50_000_000

# The slices of time in which a bright exposure is drawn. Fewer smear a pulse that drifts; more take longer to fit.
_SLICES_A_WIDTH = 8  # of drift
_FEWEST_SLICES = 8
_MOST_SLICES = 256


class _Span(NamedTuple):
    """A time in which photons come at a steady rate."""

    start: float
    stop: float
    rate: float


def _spans(intervals: Floats, rate: float) -> list[_Span]:
    return [_Span(start, stop, rate) for start, stop in intervals.tolist()]


def simulate_photons(
    track: PhaseTrack,
    intervals: ArrayLike,
    signal: Signal,
    rng: np.random.Generator,
    timestamp_sigma_s: float = 0.0,
    flares: Iterable[tuple[float, float, float]] = (),
) -> Floats:
    """Draw the clock's readings for one exposure's photons, in order. A flare is (start, stop, counts a second)."""
    source = PhotonSource(intervals, signal, float(track.frequency_hz.mean()), timestamp_sigma_s, flares)
    return source(track.seconds, track.cycles, track.frequency_hz, rng)


class PhotonSource:
    """Draws any number of exposures that differ only in their phase tracks."""

    def __init__(
        self,
        intervals: ArrayLike,
        signal: Signal,
        frequency_hz: float,
        timestamp_sigma_s: float = 0.0,
        flares: Iterable[tuple[float, float, float]] = (),
    ) -> None:
        good = merged(intervals)
        unpulsed = [(good, signal.background_rate)]
        unpulsed += [(clipped(good, start, stop), rate) for start, stop, rate in flares]
        _check_rates([(good, signal.pulsed_rate), *unpulsed], timestamp_sigma_s)

        # Pulsed photons are moved after they are drawn, so some come into good time from just outside it.
        margin_s = 1 / frequency_hz + 6 * timestamp_sigma_s
        self._pulsed = _spans(merged(good + np.array([-margin_s, margin_s])), signal.pulsed_rate)
        self._unpulsed = [_spans(times, rate) for times, rate in unpulsed]
        self._good = good
        self._cumulative, self._first_cells = _quantiles(signal.profile)
        self._timestamp_sigma_s = float(timestamp_sigma_s)

    def __call__(self, knots: Floats, cycles: Floats, rates: Floats, rng: np.random.Generator) -> Floats:
        """Draw readings in order, along the ``PhaseTrack`` that these three arrays would make."""
        steady = _steady_times(self._pulsed, rng)
        times = steady[0] if len(steady) == 1 else np.concatenate([np.zeros(0), *steady])
        quantiles = rng.random(times.size)
        errors_s = self._timestamp_sigma_s * rng.standard_normal(times.size)
        pulsed = _onto_the_pulse(
            times, quantiles, errors_s, knots, cycles, rates, self._cumulative, self._first_cells, self._good
        )
        parts = [pulsed]
        for spans in self._unpulsed:
            parts += _steady_times(spans, rng)
        readings = np.concatenate(parts)
        readings.sort()
        return readings


def _check_rates(components: list[tuple[Floats, float]], timestamp_sigma_s: float) -> None:
    """Refuse what cannot be drawn. Each component is some intervals and a count rate."""
    rates = [rate for _, rate in components]
    if not all(0 <= value < math.inf for value in (*rates, timestamp_sigma_s)):
        raise InputError("count rates and the time-stamp error must be finite, and zero or more")
    expected = sum(rate * duration(intervals) for intervals, rate in components)
    if expected > MAX_PHOTONS_AT_ONCE:
        raise InputError(
            f"one exposure would hold {expected:.3g} photons, over the limit of {MAX_PHOTONS_AT_ONCE:,}; shorten it"
        )


def simulate_cells(
    folded: PhaseTrack,
    track: PhaseTrack,
    intervals: Floats,
    signal: Signal,
    rng: np.random.Generator,
    timestamp_sigma_s: float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """Draw phases along ``folded``, times and counts of the photons, in cells so fine that they lose nothing.

    The cost does not grow with the count. The pulse itself follows ``track``.
    """
    profile = signal.profile.smeared(timestamp_sigma_s * float(track.frequency_hz.mean()))
    drift_cycles = np.abs(np.diff(folded(track.seconds) - track.cycles)).sum()
    seconds, lengths_s = _time_slices(intervals, drift_cycles / profile.width)

    bins = profile.resolution // 2
    late_cycles = folded(seconds) - track(seconds)
    orders = np.append(0, profile.orders)
    spectra = np.append(1.0, profile.harmonics) * np.exp(-2j * np.pi * orders * late_cycles[:, None])
    shifted_profiles = np.maximum(np.fft.irfft(spectra, bins, norm="forward"), 0.0)
    rates = signal.background_rate + signal.pulsed_rate * shifted_profiles
    counts = rng.poisson(rates * lengths_s[:, None] / bins)
    rows, columns = np.nonzero(counts)
    return columns / bins, seconds[rows], counts[rows, columns].astype(float)


def _time_slices(intervals: Floats, drift_widths: float) -> tuple[Floats, Floats]:
    """The middles and lengths of slices of good time, for a pulse that drifts by so many of its widths."""
    lengths = np.diff(intervals)[:, 0]
    in_all = np.clip(_SLICES_A_WIDTH * drift_widths, _FEWEST_SLICES, _MOST_SLICES)
    slices = np.ceil(in_all * lengths / lengths.sum()).astype(int)
    edges = [np.linspace(start, stop, count + 1) for (start, stop), count in zip(intervals, slices, strict=True)]
    middles = np.concatenate([(times[1:] + times[:-1]) / 2 for times in edges])
    return middles, np.repeat(lengths / slices, slices)


def _steady_times(spans: list[_Span], rng: np.random.Generator) -> list[Floats]:
    """Draw the times of a steady Poisson process in each span."""
    counts = [rng.poisson(span.rate * (span.stop - span.start)) for span in spans]
    return [rng.uniform(span.start, span.stop, count) for span, count in zip(spans, counts, strict=True)]


@formula
def _phase_at_quantile(quantile: float, cumulative: Floats, first_cells: Integers) -> float:
    """Invert the profile's integral, from the tables of ``_quantiles``."""
    cell = first_cells[int(quantile * first_cells.size)]
    while cumulative[cell + 1] <= quantile:
        cell += 1
    within_cell = (quantile - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell])
    return (cell - 0.5 + within_cell) / first_cells.size


@kernel
def _onto_the_pulse(
    times: Floats,
    quantiles: Floats,
    errors_s: Floats,
    knots: Floats,
    cycles: Floats,
    rates: Floats,
    cumulative: Floats,
    first_cells: Integers,
    good: Floats,
) -> Floats:
    """Move each steady photon to the nearest time at which the pulse has a phase drawn from the profile.

    That is exact, and unlike thinning it wastes no draws on a narrow pulse. Those outside good time are dropped.
    """
    starts = good[:, 0]
    kept = 0
    for index in range(times.size):
        time = times[index]
        phase = _phase_at_quantile(quantiles[index], cumulative, first_cells)
        piece = piece_of(knots, time)
        period = (knots[piece + 1] - knots[piece]) / (cycles[piece + 1] - cycles[piece])
        cycles_now = phase_in(knots, cycles, rates, piece, time)
        cycles_wanted = phase + np.rint(cycles_now - phase)
        time += (cycles_wanted - cycles_now) * period
        for _ in range(2):  # each pass shrinks the error by the spread of Doppler shifts, 10⁻³ at most
            time += (cycles_wanted - phase_in(knots, cycles, rates, piece, time)) * period
        time += errors_s[index]

        interval = len(good) - 1 if time >= starts[-1] else piece_of(starts, time)
        times[kept] = time  # the next overwrites one that is not kept
        kept += 1 if good[interval, 0] <= time <= good[interval, 1] else 0
    return times[:kept]


@functools.lru_cache(maxsize=64)
def _quantiles(profile: Profile) -> tuple[Floats, Integers]:
    """The profile's integral up to the edges of even cells, and the cell in which each even share of it is reached."""
    count = 8 * profile.resolution
    cumulative = np.append(0.0, np.cumsum(profile.sampled(count)))
    cumulative /= cumulative[-1]
    return cumulative, np.searchsorted(cumulative, np.arange(count) / count, side="right") - 1
