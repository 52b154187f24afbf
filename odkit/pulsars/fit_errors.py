"""What the stated sigmas of a timing model's spin and binary orbit do to the phases that it predicts.

A par file gives no correlations, yet some are all but perfect: in a round orbit, T0 and OM may each be wrong by
milliseconds of delay while their difference is known to nanoseconds. So the correlations are taken to be those of a
least-squares fit of the same parameters to TOAs that are evenly spread over the file's dates.

Times are barycentric seconds from the model's PEPOCH, and an error is an advance of the phase in seconds.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from odkit.astro.constants import DAY
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.pulsars.binary import Binary
from odkit.pulsars.binary_parameters import binary_orbit
from odkit.pulsars.timing import TimingModel

SPIN_KEYS = (*(f"F{order}" for order in range(10)), "P0", "P1")
BINARY_KEYS = (  # those that shape the delay most come first
    *("A1", "TASC", "T0", "PB", "FB0", "EPS1", "EPS2", "ECC", "OM"),
    *("PBDOT", "XPBDOT", "A1DOT", "OMDOT", "XOMDOT", "EDOT", "LNEDOT", "EPS1DOT", "EPS2DOT"),
    *(f"FB{order}" for order in range(1, 10)),
    *("GAMMA", "MTOT", "M2", "H3", "SINI", "SHAPMAX", "H4", "STIGMA", "KIN", "KOM", "DR", "DTH", "A0", "B0"),
)

_SAMPLES = 400  # more would follow the correlations better than their few per cent, and take longer
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_DEGENERATE = 1e-10  # a parameter that others mimic to within this share is lost in rounding
_FEWEST_ORBITS = 3  # that a fit with no dates is taken to span
_RELATIVE_STEP = 1e-7  # of a value, for the slopes of the orbit's fields: between rounding and curvature
_STEP_FROM_ZERO = 1e-3  # of a sigma
_COMPLEX_STEP = 1e-20


class StatedSigma(NamedTuple):
    """A parameter's uncertainty, in the par file's units. A ``held`` one was fixed in the fit that gave the rest."""

    key: str
    sigma: float
    held: bool = False


class PublishedFit(NamedTuple):
    """A timing model, and the sigmas of one group of its parameters."""

    timing: TimingModel
    sigmas: tuple[StatedSigma, ...]

    def dates_s(self, middle_s: float, span_s: float) -> tuple[float, float]:
        """When its data start and end. Without START and FINISH, they span ``span_s`` about ``middle_s``."""
        if self.timing.valid_mjd is None:
            return middle_s - span_s / 2, middle_s + span_s / 2
        start_mjd, finish_mjd = self.timing.valid_mjd
        reference_mjd = float(self.timing.reference.mjd)
        return (start_mjd - reference_mjd) * DAY, (finish_mjd - reference_mjd) * DAY


def stated_fit(timing: TimingModel, keys: Sequence[str]) -> PublishedFit | None:
    """The sigmas that a model's own lines give for some keys, if they give any."""
    if timing.par is None:
        return None
    par = timing.par.values
    sigmas = [StatedSigma(key, par.uncertainty(key), par.is_held(key)) for key in keys if par.uncertainty(key) > 0]
    fitted_first = sorted(sigmas, key=lambda stated: stated.held)
    return PublishedFit(timing, tuple(fitted_first)) if sigmas else None


def listed_fit(timing: TimingModel, sigmas: Mapping[str, float], keys: Sequence[str]) -> PublishedFit | None:
    """The same from sigmas that are listed apart from the model, as the catalogue's are."""
    listed = tuple(StatedSigma(key, sigmas[key]) for key in keys if key in sigmas)
    return PublishedFit(timing, listed) if listed else None


def spread_over(start_s: float, end_s: float) -> Floats:
    """One time in each of many equal parts of a span, placed so as to keep step with no orbit."""
    counts = np.arange(_SAMPLES)
    within_part = (counts**2 * _GOLDEN_RATIO) % 1.0
    return start_s + (end_s - start_s) * (counts + within_part) / _SAMPLES


def independent_errors(design: Floats, sigmas: Sequence[StatedSigma]) -> Floats:
    """An upper-triangular factor U of the parameters' covariance, in units of their sigmas.

    ``design`` (TOAs, parameters) is the effect of one sigma of each, less its mean, which the phase zero absorbs. With
    design = QR, TOAs of noise s leave the covariance s² R⁻¹R⁻ᵀ. Each column of R⁻¹ takes the s that gives its own
    parameter its stated sigma. So uncorrelated parameters keep their sigmas exactly, and a combination that is well
    known stays so even where the sigmas are rounded. A parameter that adds nothing has a column of zeros.
    """
    lengths = np.linalg.norm(design, axis=0)
    kept = np.flatnonzero(lengths > 0)
    own_shares = np.abs(np.diag(np.linalg.qr(design[:, kept] / lengths[kept], mode="r")))
    kept = kept[own_shares > _DEGENERATE]
    triangle = np.linalg.qr(design[:, kept] / lengths[kept], mode="r")
    inverse = np.linalg.inv(triangle) * np.sign(np.diag(triangle)) / lengths[kept, None]

    # The sigma of a fitted parameter does not allow for the errors of those that were held.
    is_held = np.array([sigmas[index].held for index in kept], dtype=bool)
    is_counted = is_held[:, None] | ~is_held
    sigmas_at_unit_noise = np.linalg.norm(inverse * is_counted, axis=1)
    factor = np.zeros((len(sigmas), len(sigmas)))
    factor[np.ix_(kept, kept)] = inverse / sigmas_at_unit_noise
    return factor


class SpinErrors:
    """The independent errors of a spin polynomial. ``span_s`` is that of its data, if the model has no dates."""

    def __init__(self, fit: PublishedFit, span_s: float) -> None:
        start_s, self.end_s = fit.dates_s(0.0, span_s)
        by_parameter = np.transpose([_spin_polynomial(fit.timing, stated) for stated in fit.sigmas])
        design = np.transpose(polynomial.polyval(spread_over(start_s, self.end_s), by_parameter))
        means = design.mean(axis=0)
        by_parameter[0] -= means
        self._coefficients = by_parameter @ independent_errors(design - means, fit.sigmas)

    def after(self, age_s: float) -> Floats:
        """A factor (3, errors) of the phase's error, its rate and its drift, so long after the data's end."""
        derivatives = [polynomial.polyder(self._coefficients, order) for order in range(3)]
        return np.array([polynomial.polyval(self.end_s + age_s, derivative) for derivative in derivatives])


def _spin_polynomial(timing: TimingModel, stated: StatedSigma) -> Floats:
    """The coefficients of the advance that one sigma of Fₖ causes, σ tᵏ⁺¹ / ((k + 1)! F0). Pₖ has σ(Fₖ) = F0² σ(Pₖ)."""
    assert timing.par is not None
    par = timing.par.values
    frequency = float(timing.rotation.frequency(np.zeros(())))
    sigma = stated.sigma
    if stated.key.startswith("P"):
        only_restates = "F0" in par
        sigma *= 0.0 if only_restates else frequency**2
        if stated.key == "P1" and abs(par.value("P1")) > 1e-7:  # tempo writes it in units of 10⁻¹⁵
            sigma *= 1e-15
    power = int(stated.key[1]) + 1
    coefficients = np.zeros(len(SPIN_KEYS))
    coefficients[power] = sigma / (math.factorial(power) * frequency)
    return coefficients


class BinaryErrors:
    """The independent errors of a binary orbit, one for each of ``keys``, by complex steps through its own model.

    Each is that parameter's error, with what the earlier ones do to make up for it. ``span_s`` is as for the spin.
    """

    def __init__(self, fit: PublishedFit, span_s: float) -> None:
        binary = fit.timing.binary
        assert binary is not None
        self.period_s = binary.period_s
        start_s, self.end_s = fit.dates_s(binary.time, max(span_s, _FEWEST_ORBITS * binary.period_s))
        times = spread_over(start_s, self.end_s)
        design = binary_partials(fit, times)
        means = design.mean(axis=0)
        factor = independent_errors(design - means, fit.sigmas)

        neighbours = _neighbours(fit)
        self._errors = {
            stated.key: (_stepped(binary, neighbours, column), float(means @ column))
            for stated, column in zip(fit.sigmas, factor.T, strict=True)
            if column.any()
        }
        self.keys = list(self._errors)

    def advance(self, key: str, times: Floats) -> Floats:
        """What one sigma of one error does at some times. A key that the orbit lacks does nothing."""
        if key not in self._errors:
            return np.zeros(len(times))
        stepped, mean = self._errors[key]
        return _advance(stepped, times) - mean


@functools.lru_cache(maxsize=64)
def binary_errors(fit: PublishedFit, span_s: float) -> BinaryErrors:
    """``BinaryErrors`` that are worked out only once."""
    return BinaryErrors(fit, span_s)


def binary_partials(fit: PublishedFit, times: Floats) -> Floats:
    """The advance (times, parameters) that one sigma of each of the orbit's parameters causes by itself."""
    binary = fit.timing.binary
    assert binary is not None
    neighbours = _neighbours(fit)
    return np.transpose([_advance(_stepped(binary, neighbours, alone), times) for alone in np.eye(len(neighbours))])


class _Neighbour(NamedTuple):
    """The orbit with one parameter moved by so many of its ``sigmas``."""

    binary: Binary
    sigmas: float


@functools.lru_cache(maxsize=64)
def _neighbours(fit: PublishedFit) -> list[_Neighbour]:
    return [_neighbour(fit.timing, stated) for stated in fit.sigmas]


def _neighbour(timing: TimingModel, stated: StatedSigma) -> _Neighbour:
    """Read the orbit again with one line changed, so that every model and unit is treated as the reader treats it."""
    assert timing.par is not None and timing.sky_errors is not None and timing.binary is not None
    par = timing.par.values
    value = par.remark(stated.key)
    if value is None:  # a word, as in SINI KIN
        return _Neighbour(timing.binary, 1.0)
    step = _RELATIVE_STEP * value or _STEP_FROM_ZERO * stated.sigma
    for moved in (value + step, value - step):
        try:
            with warnings.catch_warnings(action="ignore"):  # they were given as the file was read
                changed = par.with_value(stated.key, moved)
                binary = binary_orbit(changed, timing.par.writer, timing.sky_errors.axes, timing.proper_motion)
        except InputError:  # the value stands at a bound
            continue
        assert binary is not None
        return _Neighbour(binary, (moved - value) / stated.sigma)
    return _Neighbour(timing.binary, 1.0)


def _stepped(binary: Binary, neighbours: Sequence[_Neighbour], sigmas: Floats) -> Binary:
    """The orbit after an imaginary step, in proportion to so many sigmas of each parameter."""
    weights = [_COMPLEX_STEP * count / near.sigmas for count, near in zip(sigmas.tolist(), neighbours, strict=True)]
    fields = {}
    for field in dataclasses.fields(binary):
        nearby = [getattr(near.binary, field.name) for near in neighbours]
        fields[field.name] = _stepped_value(getattr(binary, field.name), nearby, weights)
    return dataclasses.replace(binary, **fields)


def _stepped_value(value: Any, nearby: Sequence[Any], weights: Sequence[float]) -> Any:
    """A number or a tuple of them, plus i times a weighted sum of its differences from some nearby ones."""
    if all(other == value for other in nearby):
        return value
    if isinstance(value, tuple):
        items = [_stepped_value(item, [other[place] for other in nearby], weights) for place, item in enumerate(value)]
        return getattr(value, "_make", tuple)(items)
    return complex(value, sum(weight * (other - value) for other, weight in zip(nearby, weights, strict=True)))


def _advance(stepped: Binary, times: Floats) -> Floats:
    """A longer delay holds the phase back."""
    return -np.imag(stepped.delay(times)) / _COMPLEX_STEP
