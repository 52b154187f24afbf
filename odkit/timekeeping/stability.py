"""The stability of a clock or a pulsar: Allan deviation and sigma-z, from its time offsets.

    noise                    Allan variance    slope of log σz against log τ
    white phase, as of TOAs  3σ²/τ²            −3/2
    white frequency          q1/τ              −1/2
    random-walk frequency    q2 τ/3            +1/2
    random-walk drift        q3 τ³/20          +3/2

The last Allan variance leaves out the drift D that the clock has reached, which adds D²τ²/2 to a measured one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from odkit.astro.time import Epoch, split_seconds
from odkit.compiled import Floats, Integers
from odkit.errors import InputError, warn
from odkit.pulsars.timing import TimingModel

_QUANTILES = np.array([[0.5], [0.84], [0.16]])  # of χ², for a deviation's median and its lower and upper ends
_CUBIC_TERMS = 4
_MOST_HALVINGS = 40  # of the span. Beyond that, rounding would decide which piece a time falls in


class Stability(NamedTuple):
    """A fractional frequency deviation at each interval, and an approximate 68% range for it."""

    statistic: str
    tau_s: Floats
    deviation: Floats
    lower: Floats
    upper: Floats


def allan_deviation(offsets_s: ArrayLike, step_s: float, tau_s: ArrayLike | None = None) -> Stability:
    """The overlapping Allan deviation of a clock.

    White phase noise of sigma σ, as of TOAs, gives the variance 3σ²/τ². A clock's noise densities give q1/τ, q2·τ/3 and
    q3·τ³/20, and a drift D that the clock has reached adds D²τ²/2.

    Args:
        offsets_s: its offsets from true time, evenly spaced.
        step_s: the time between them.
        tau_s: the intervals, each a whole multiple of the step; by default they double from one step up.

    Returns:
        ``tau_s``, the fractional frequency ``deviation`` at each, and a 68% range from ``lower`` to ``upper``.
        The range counts only the intervals that do not overlap, so it errs on the wide side.

    >>> import numpy as np, odkit
    >>> drifting = 1e-12 * np.arange(100.0) ** 2 / 2  # a drift D gives Dτ/√2
    >>> print(f"{odkit.allan_deviation(drifting, step_s=1.0, tau_s=[10]).deviation[0]:.2e}")
    7.07e-12
    """
    (offsets,) = series(3, offsets_s=offsets_s)
    if not 0 < step_s < np.inf:
        raise InputError("give the positive time between samples", place="step_s")
    lags = _lags(offsets.size, step_s, tau_s)
    tau = lags.astype(float) * step_s

    # σ²(τ) = ⟨(x(t + 2τ) − 2 x(t + τ) + x(t))²⟩ / (2τ²)
    mean_squares = np.array([np.mean(_second_differences(offsets, lag) ** 2) for lag in lags])
    deviation = np.sqrt(mean_squares / 2) / tau
    separate_intervals = (offsets.size - 1) // lags
    _, lower, upper = _chi_square_range(deviation, np.maximum(separate_intervals / 2, 1))
    return Stability("Allan deviation", tau, deviation, lower, upper)


def _lags(samples: int, step_s: float, tau_s: ArrayLike | None) -> Integers:
    """Return the intervals as numbers of steps."""
    longest = (samples - 1) // 2
    if tau_s is None:
        return 2 ** np.arange(longest.bit_length(), dtype=np.int64)
    steps = series(1, tau_s=np.ravel(tau_s))[0] / step_s
    if steps.min() < 0.5 or steps.max() > longest + 0.5 or np.abs(steps - np.rint(steps)).max() > 1e-6:
        raise InputError(f"give whole multiples of {step_s:g} s, up to {longest * step_s:g} s", place="tau_s")
    return np.rint(steps).astype(np.int64)


def _second_differences(offsets: Floats, lag: int) -> Floats:
    return offsets[2 * lag :] - 2 * offsets[lag:-lag] + offsets[: -2 * lag]


def sigma_z(seconds: ArrayLike, offsets_s: ArrayLike, sigma_s: ArrayLike = 1.0) -> Stability:
    """σz = τ² ⟨c₃²⟩^½ / (2√5), of Matsakis, Taylor and Eubanks (1997). The times may be uneven.

    The span is halved again and again. A cubic is fitted to each piece that has four points over at least τ/√2,
    and the squares of the leading coefficients c₃ are averaged, weighted by their formal variances. Since few
    pieces give a skewed average, it is divided by the median of its χ² distribution.

    Unlike the Allan deviation it ignores a steady drift, as a pulsar's spin-down requires. Its slope against τ is −3/2
    for white phase noise, −1/2 for white frequency noise, +1/2 for a random walk of frequency and +3/2 for one of
    drift.

    Args:
        seconds: the times of the offsets.
        offsets_s: a clock's offsets, or a pulsar's residuals.
        sigma_s: their sigmas. Only the ratios matter.

    Returns:
        ``tau_s``, the fractional frequency ``deviation`` at each, and a 68% range from ``lower`` to ``upper``.

    >>> import numpy as np, odkit
    >>> noise = np.random.default_rng(0).normal(0, 1e-6, 256)
    >>> curve = odkit.sigma_z(3600.0 * np.arange(256), noise)
    >>> bool(curve.deviation[-1] < curve.deviation[0])  # white noise averages down
    True
    """
    times, offsets, sigma = series(_CUBIC_TERMS, seconds=seconds, offsets_s=offsets_s, sigma_s=sigma_s)
    if sigma.min() <= 0 or np.unique(times).size < _CUBIC_TERMS:
        raise InputError("sigma-z needs positive sigmas, and four or more different times")
    order = np.argsort(times)
    span = np.ptp(times)
    share_of_span = (times[order] - times.min()) / span
    weights = (sigma.min() / sigma[order]) ** 2
    # σz is blind to a quadratic, and removing it first saves the digits that a large bias or rate would cost.
    quadratic = np.polynomial.Polynomial.fit(share_of_span, offsets[order], 2)
    offsets = offsets[order] - quadratic(share_of_span)

    taus = []
    deviations = []
    freedoms = []
    halvings = min(2 * times.size.bit_length(), _MOST_HALVINGS)
    for pieces in 2 ** np.arange(halvings)[::-1]:
        cubic, weight = _cubic_terms(share_of_span * pieces, offsets, weights, pieces)
        if cubic.size:
            tau = span / pieces
            # With time running from −1 to 1 across a piece, c₃ is the fitted term times (2/τ)³.
            rms_term = np.sqrt(np.average(cubic**2, weights=weight))
            taus.append(tau)
            deviations.append(8 * rms_term / (2 * np.sqrt(5) * tau))
            freedoms.append(weight.sum() ** 2 / (weight**2).sum())  # the effective number of pieces
    if not taus:
        raise InputError("the times are too bunched to fit a cubic; give four or more that are well apart")
    return Stability("sigma-z", np.array(taus), *_chi_square_range(np.array(deviations), np.array(freedoms)))


def pulsar_sigma_z(model: TimingModel, times: Sequence[Epoch], sigma_s: ArrayLike = 1.0) -> Stability:
    r"""Sigma-z of the residuals of barycentric TOAs from a timing model. What the model fitted away is not seen.

    Args:
        model: from ``read_timing_model``.
        times: the TOAs at the barycentre, as ``read_tim`` gives them.
        sigma_s: their sigmas. Only the ratios matter.

    Returns:
        What ``sigma_z`` does.

    >>> import odkit, pathlib
    >>> par = pathlib.Path("mine.par")
    >>> _ = par.write_text("PSR J1234+5678\nRAJ 12:34:00\nDECJ 56:42:00\nF0 400\nPEPOCH 60000\n")
    >>> start = odkit.Epoch.from_mjd(60000, "TDB")
    >>> times = [start + 86_400 * day + 1e-6 * (day % 3) for day in range(32)]
    >>> bool(odkit.pulsar_sigma_z(odkit.read_timing_model(par), times).deviation[-1] < 1e-11)
    True
    """
    seconds, fraction = split_seconds([time - model.reference for time in times])
    cycles = model.phase(model.reference, seconds, fraction).fraction
    # An arbitrary phase zero could put the residuals astride half a cycle.
    circular_mean = np.angle(np.exp(2j * np.pi * cycles).sum()) / (2 * np.pi)
    cycles = (cycles - circular_mean + 0.5) % 1 - 0.5
    if np.abs(cycles).max(initial=0) > 0.4:
        warn(f"the residuals of {model.name} reach half a cycle, so pulses may be miscounted; refit its timing model")
    return sigma_z(seconds, cycles / model.frequency(model.reference, seconds), sigma_s)


def series(least: int, **named: ArrayLike) -> list[Floats]:
    """Finite one-dimensional arrays of one length, which is ``least`` or more. A scalar is repeated."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in named.values()))
    except (TypeError, ValueError):
        raise InputError("give arrays of numbers, all of one length", place=", ".join(named)) from None
    for name, values in zip(named, arrays, strict=True):
        if values.ndim != 1 or values.size < least or not np.isfinite(values).all():
            raise InputError(f"give a row of {least} or more finite numbers", place=name)
    return list(arrays)


def _cubic_terms(position: Floats, offsets: Floats, weights: Floats, pieces: int) -> tuple[Floats, Floats]:
    """The cubic term of each usable piece and its inverse variance. ``position`` is sorted, and counts pieces."""
    piece = np.minimum(np.floor(position), pieces - 1)
    time = 2 * (position - piece) - 1
    starts = np.flatnonzero(np.diff(piece, prepend=-1))
    ends = np.append(starts[1:], piece.size) - 1
    usable = (ends - starts + 1 >= _CUBIC_TERMS) & (time[ends] - time[starts] >= np.sqrt(2))
    if not usable.any():
        return np.empty(0), np.empty(0)

    # The normal equations of each piece: entry (i, j) is Σ w tⁱ⁺ʲ, and the right-hand side is Σ w tⁱ x.
    degrees = np.arange(_CUBIC_TERMS)
    weighted_powers = np.vander(time, 2 * _CUBIC_TERMS - 1, increasing=True) * weights[:, None]
    moments = np.add.reduceat(weighted_powers, starts)[usable]
    normal = moments[:, np.add.outer(degrees, degrees)]
    right_side = np.add.reduceat(weighted_powers[:, :_CUBIC_TERMS] * offsets[:, None], starts)[usable]
    solvable = np.linalg.eigvalsh(normal)[:, 0] > 1e-12 * moments[:, 0]
    of_cubic = np.linalg.inv(normal[solvable])[:, -1]  # that term's row of the covariance
    return np.sum(of_cubic * right_side[solvable], axis=1), 1 / of_cubic[:, -1]


def _chi_square_range(deviation: Floats, freedom: Floats) -> Floats:
    """The median-unbiased value, and the lower and upper ends of its 68% range."""
    return deviation / np.sqrt(gammaincinv(freedom / 2, _QUANTILES) / (freedom / 2))
