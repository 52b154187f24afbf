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

_STRETCHES_S = (256.0, 32.0, 4.0)
_TOLERANCE_S = 2e-10
_NODES = -np.cos(np.pi * np.arange(8) / 7)


def photon_phases(model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats) -> Floats:
    """Phases in [0, 1) of photons stamped ``seconds`` after ``epoch``, in any order."""
    if (seconds[1:] >= seconds[:-1]).all():
        return _phases(model, observer, epoch, seconds, _STRETCHES_S)
    order, phases = np.argsort(seconds), np.empty(seconds.size)
    phases[order] = _phases(model, observer, epoch, seconds[order], _STRETCHES_S)
    return phases


def _phases(
    model: TimingModel, observer: Observer, epoch: Epoch, seconds: Floats, lengths: tuple[float, ...]
) -> Floats:
    if not seconds.size:
        return np.zeros(0)
    if not lengths:
        parts = np.array_split(seconds, seconds.size // 65_536 + 1)
        fractions = np.concatenate([detector_phase(model, observer, epoch, part).fraction for part in parts])
        if not np.isfinite(fractions).all():
            raise InputError(f"the timing model of {model.name} has no phase at {epoch}; check its orbit's rates")
        return fractions % 1 % 1  # twice, because a tiny negative number first rounds to 1
    edges = _stretch_edges(seconds, lengths[0])
    first, last = edges[:-1], edges[1:] - 1
    worthwhile = (last - first > _NODES.size) & (seconds[last] - seconds[first] > 1e-3)
    first, last = first[worthwhile], last[worthwhile]
    nodes = seconds[first, None] + (seconds[last] - seconds[first])[:, None] * (_NODES + 1) / 2
    covered = observer.covers(epoch, nodes.ravel()).reshape(nodes.shape).all(axis=1)
    phases = np.full(seconds.size, np.nan)
    if covered.any():
        first, last, nodes = first[covered], last[covered], nodes[covered]
        differences, fits = _divided_differences(model, observer, epoch, nodes)
        _interpolate(seconds, first[fits], last[fits], nodes[fits], differences[fits], phases)
    if (left := np.isnan(phases)).any():
        phases[left] = _phases(model, observer, epoch, seconds[left], lengths[1:])
    return phases


def _divided_differences(model: TimingModel, observer: Observer, epoch: Epoch, nodes: Floats) -> tuple[Floats, Flags]:
    """Newton's form of each stretch's polynomial, and whether its last two terms are too small to matter."""
    whole, fraction = (part.reshape(nodes.shape) for part in detector_phase(model, observer, epoch, nodes.ravel()))
    table = (whole - whole[:, :1]) + fraction
    for order in range(1, _NODES.size):
        table[:, order:] = (table[:, order:] - table[:, order - 1 : -1]) / (nodes[:, order:] - nodes[:, :-order])
    quarter = (nodes[:, -1] - nodes[:, 0]) / 4
    tail = 2 * (np.abs(table[:, -2]) + np.abs(table[:, -1]) * quarter) * quarter**6
    return table, tail < _TOLERANCE_S * np.abs(table[:, 1])


@kernel
def _stretch_edges(seconds: Floats, length: float) -> Integers:
    edges, count, limit = np.empty(seconds.size + 1, np.int64), 0, -np.inf
    for index in range(seconds.size):
        if seconds[index] >= limit:
            edges[count], count, limit = index, count + 1, seconds[index] + length
    edges[count] = seconds.size
    return edges[: count + 1]


@kernel
def _interpolate(seconds: Floats, first: Integers, last: Integers, nodes: Floats, terms: Floats, out: Floats) -> None:
    for row in range(first.size):
        times, phases = seconds[first[row] : last[row] + 1], out[first[row] : last[row] + 1]
        for index in range(times.size):
            cycles = terms[row, 7]
            for order in range(6, -1, -1):
                cycles = cycles * (times[index] - nodes[row, order]) + terms[row, order]
            cycles -= np.floor(cycles)
            phases[index] = cycles if cycles < 1 else 0.0
