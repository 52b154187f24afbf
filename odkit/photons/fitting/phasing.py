"""Time stamps to pulse phases, at tens of millions a second.

The full model is evaluated at eight times in each short stretch of photons, and a polynomial does the rest. A
stretch that the polynomial does not fit, as across a glitch or a burn, is cut finer, and at last left to the model.
"""

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Flags, Floats, Integers, kernel
from odkit.errors import InputError
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.pulsars.timing import TimingModel

_STRETCHES_S = (256.0, 32.0, 4.0)  # tried in turn. A longer one calls the model less, and fits less often
_SHORTEST_STRETCH_S = 1e-3  # in less, rounding swamps the divided differences
_TOLERANCE_S = 2e-10
_DEGREE = 7
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)  # Chebyshev's, from −1 to 1
_MODEL_BLOCK = 65_536  # times that the full model takes at once, which bounds its memory


def photon_phases(model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats) -> Floats:
    """Phases in [0, 1) of photons stamped ``seconds`` after ``epoch``, in any order."""
    if (seconds[1:] >= seconds[:-1]).all():
        return _phases(model, observer, epoch, seconds, _STRETCHES_S)
    order = np.argsort(seconds)
    phases = np.empty(seconds.size)
    phases[order] = _phases(model, observer, epoch, seconds[order], _STRETCHES_S)
    return phases


def _phases(
    model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats, lengths: tuple[float, ...]
) -> Floats:
    """Phase sorted times by polynomials over stretches of the first of ``lengths``, and what is left by the rest."""
    if not seconds.size:
        return np.zeros(0)
    if not lengths:
        return _exact_phases(model, observer, epoch, seconds)
    edges = _stretch_edges(seconds, lengths[0])
    first = edges[:-1]
    last = edges[1:] - 1
    spans_s = seconds[last] - seconds[first]
    stretches = np.flatnonzero((last - first > _NODES.size) & (spans_s > _SHORTEST_STRETCH_S))
    nodes = seconds[first[stretches], None] + spans_s[stretches, None] * (_NODES + 1) / 2
    covered = observer.covers(epoch, nodes.ravel()).reshape(nodes.shape).all(axis=1)

    phases = np.full(seconds.size, np.nan)
    if covered.any():
        nodes = nodes[covered]
        differences, fits = _divided_differences(model, observer, epoch, nodes)
        fitted = stretches[covered][fits]
        _interpolate(seconds, first[fitted], last[fitted], nodes[fits], differences[fits], phases)
    left = np.isnan(phases)
    if left.any():
        phases[left] = _phases(model, observer, epoch, seconds[left], lengths[1:])
    return phases


def _exact_phases(model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats) -> Floats:
    """Phase each time by the full model."""
    blocks = np.array_split(seconds, seconds.size // _MODEL_BLOCK + 1)
    fractions = np.concatenate([detector_phase(model, observer, epoch, block).fraction for block in blocks])
    if not np.isfinite(fractions).all():
        raise InputError(f"the timing model of {model.name} has no phase at {epoch}; check its orbit's rates")
    return fractions % 1 % 1  # twice, because a tiny negative number first rounds to 1


def _divided_differences(model: TimingModel, observer: Observer, epoch: Epoch, nodes: Floats) -> tuple[Floats, Flags]:
    """Give Newton's form of each stretch's polynomial, and whether its last two terms are too small to matter."""
    phase = detector_phase(model, observer, epoch, nodes.ravel())
    whole = phase.whole.reshape(nodes.shape)
    table = (whole - whole[:, :1]) + phase.fraction.reshape(nodes.shape)
    for order in range(1, _DEGREE + 1):
        rises = table[:, order:] - table[:, order - 1 : -1]
        table[:, order:] = rises / (nodes[:, order:] - nodes[:, :-order])

    # Over a span L, the product of n factors (t − node) stays within about 2 (L/4)ⁿ.
    quarter_s = (nodes[:, -1] - nodes[:, 0]) / 4
    tail_cycles = 2 * (np.abs(table[:, -2]) + np.abs(table[:, -1]) * quarter_s) * quarter_s ** (_DEGREE - 1)
    frequency_hz = np.abs(table[:, 1])
    return table, tail_cycles < _TOLERANCE_S * frequency_hz


@kernel
def _stretch_edges(seconds: Floats, length: float) -> Integers:
    """The index at which each stretch of at most this length begins, and then the number of times."""
    edges = np.empty(seconds.size + 1, np.int64)
    count = 0
    stretch_end = -np.inf
    for index in range(seconds.size):
        if seconds[index] >= stretch_end:
            edges[count] = index
            count += 1
            stretch_end = seconds[index] + length
    edges[count] = seconds.size
    return edges[: count + 1]


@kernel
def _interpolate(seconds: Floats, first: Integers, last: Integers, nodes: Floats, terms: Floats, out: Floats) -> None:
    """Write into ``out`` the phases of each stretch's photons, from Newton's form by Horner's rule."""
    for row in range(first.size):
        times = seconds[first[row] : last[row] + 1]
        phases = out[first[row] : last[row] + 1]
        for index in range(times.size):
            cycles = terms[row, _DEGREE]
            for order in range(_DEGREE - 1, -1, -1):
                cycles = cycles * (times[index] - nodes[row, order]) + terms[row, order]
            cycles -= np.floor(cycles)
            phases[index] = cycles if cycles < 1 else 0.0
