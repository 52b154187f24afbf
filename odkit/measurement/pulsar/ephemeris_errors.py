"""The published errors of a pulsar's spin and binary orbit, which grow with the age of its ephemeris.

A par file's errors are aged from its own dates. The catalogue and a psrcat entry stand for the mission's own ephemeris:
it is as good as the published one, and as old as the red noise says. So is a par file's, if ``red_noise.age_s`` is set.

The spin's errors are independent of the red noise. Sigmas from a fit that allowed for red noise hold some of it, so
that part is counted twice.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.measurement.pulsar.extent import Extent
from odkit.measurement.pulsar.phase_errors import CONSTANT, PhaseError, no_loading
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.red_noise import RedNoiseBlock, RedTimingNoise, SpinFactors
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.catalogue import catalogued
from odkit.pulsars.fit_errors import (
    BINARY_KEYS,
    SPIN_KEYS,
    BinaryErrors,
    PublishedFit,
    SpinErrors,
    binary_errors,
    listed_fit,
    spread_over,
    stated_fit,
)
from odkit.pulsars.timing import TimingModel
from odkit.states.block import Block

_spin_errors = functools.lru_cache(maxsize=64)(SpinErrors)  # every point of a sweep asks for the same


def spin_fit(name: str, timing: TimingModel) -> PublishedFit | None:
    """The sigmas of a pulsar's spin, if any are known."""
    return _known_fit(name, timing, SPIN_KEYS)


def binary_fit(name: str, timing: TimingModel) -> PublishedFit | None:
    """The sigmas of its binary orbit, if it has one and any are known."""
    return _known_fit(name, timing, BINARY_KEYS) if timing.binary else None


def _known_fit(name: str, timing: TimingModel, keys: Sequence[str]) -> PublishedFit | None:
    """The model's own sigmas, else the catalogue's."""
    known = catalogued(name)
    return stated_fit(timing, keys) or (listed_fit(known.timing, known.fit_sigmas, keys) if known else None)


def _has_own_dates(table: Pulsar, source: Source, fit: PublishedFit) -> bool:
    """Whether the errors are those of the very par file in use, aged from its own dates."""
    is_redated = table.red_noise is not None and table.red_noise.age_s is not None
    return bool(table.par) and fit.timing is source.timing and not is_redated


def _since_pepoch_s(fit: PublishedFit, epoch: Epoch) -> float:
    return float(epoch.seconds - fit.timing.reference.seconds)


def with_spin_errors(red_noise: RedTimingNoise, table: Pulsar, source: Source, epoch: Epoch) -> RedTimingNoise:
    """The red noise with the spin's errors, which are a phase, a rate and a drift too, and so share its states."""
    fit = spin_fit(table.name, source.timing)
    if fit is None:
        return red_noise
    history = red_noise.history(source, epoch)
    errors = _spin_errors(fit, history.span_s)
    age_s = _since_pepoch_s(fit, epoch) - errors.end_s if _has_own_dates(table, source, fit) else history.age_s
    spin = SpinFactors(errors.after(age_s), errors.after(0.0))
    return _RedNoiseAndSpin.model_construct(**dict(red_noise), spin=spin)


class _RedNoiseAndSpin(RedTimingNoise):
    """It is no table of a scenario."""

    spin: Any

    def block(self, source: Source, epoch: Epoch) -> Block:
        history = self.history(source, epoch)
        return RedNoiseBlock(self, source.name, history.span_s, history.age_s, self.spin)


def binary_errors_of(
    red_noise: RedTimingNoise, table: Pulsar, source: Source, epoch: Epoch, extent: Extent
) -> list[PhaseError]:
    """Those errors of the binary orbit that could matter on the flight, as one table or none."""
    fit = binary_fit(table.name, source.timing)
    if fit is None:
        return []
    history = red_noise.history(source, epoch)
    errors = binary_errors(fit, history.span_s)
    since_pepoch_s = _since_pepoch_s(fit, epoch)
    age_s = since_pepoch_s - errors.end_s if _has_own_dates(table, source, fit) else history.age_s

    # Each ephemeris is the published fit, moved by whole orbits so that its data end when that ephemeris's do.
    uploads_s = np.array(history.uploads_s)
    data_ends_s = np.r_[-age_s, uploads_s]
    orbits_moved = np.rint((since_pepoch_s + data_ends_s - errors.end_s) / errors.period_s)
    offsets_s = since_pepoch_s - orbits_moved * errors.period_s
    whole = _BinaryOrbit.model_construct(
        mode=table.errors_mode, errors=errors, keys=errors.keys, uploads_s=uploads_s, offsets_s=offsets_s
    )
    keys = _keys_that_matter(whole, source, extent)
    return [whole.model_copy(update={"keys": keys})] if keys else []


def _keys_that_matter(whole: "_BinaryOrbit", source: Source, extent: Extent) -> list[str]:
    """The parameters whose errors need a state. A stored filter keeps its own, even if its par file was replaced."""
    prefix = _state_prefix(source)
    if extent.stored_states is not None:
        return [name.removeprefix(prefix) for name in extent.stored_states if name.startswith(prefix)]
    times = whole.fit_times(spread_over(0.0, extent.seconds))
    sizes = _largest_advances_s(whole.errors, tuple(times.tolist())).items()
    return [key for key, size_s in sizes if extent.carries(prefix + key, size_s, source)]


@functools.lru_cache(maxsize=64)
def _largest_advances_s(errors: BinaryErrors, times: tuple[float, ...]) -> dict[str, float]:
    """The most that one sigma of each error does to the phase, at some of the fit's times."""
    return {key: float(np.abs(errors.advance(key, np.array(times))).max()) for key in errors.keys}


def _state_prefix(source: Source) -> str:
    return f"{source.name}_binary_"


class _BinaryOrbit(PhaseError):
    """Constant errors of a binary orbit, in sigmas, which each upload draws anew. It is no table of a scenario."""

    errors: Any  # the BinaryErrors
    keys: list[str]
    uploads_s: Any
    offsets_s: Any  # from the flight's seconds to the fit's: before the first upload, and after each

    def block(self, source: Source, epoch: Epoch) -> Block:
        states = [self.state(_state_prefix(source) + key, "", 1.0) for key in self.keys]
        return Block(states, f"{source.name} binary orbit", self.uploads_s.tolist())

    def fit_times(self, seconds: Floats) -> Floats:
        """The times of the fit that stand for some of the flight's."""
        return np.asarray(seconds + self.offsets_s[np.searchsorted(self.uploads_s, seconds)])

    def advances(self, seconds: Floats) -> Floats:
        """What each state does to the phase (times, states), at barycentric times."""
        times = self.fit_times(seconds)
        advances = np.zeros((len(seconds), len(self.keys)))
        for column, key in enumerate(self.keys):
            advances[:, column] = self.errors.advance(key, times)
        return advances

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        loading = no_loading(states, seconds)
        loading[:, :, CONSTANT] = self.advances(seconds)
        return loading
