"""Random numbers that depend on the seed and the trial's index alone.

They are those of numpy's default generator, to the bit. Only the way to them is shorter, for thousands of trials.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numba.np.random.distributions import ki_double, random_standard_normal, wi_double
from numba.np.random.generator_core import next_double, next_uint64
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from odkit.compiled import Floats, bare_kernel
from odkit.compiled.lanes import empty

Words = NDArray[np.uint64]

# The constants of numpy's SeedSequence and PCG64.
_ENTROPY_HASH, _STATE_HASH, _MIX = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_POOL = 4
_EDGES, _WIDTHS = ki_double.astype(np.int64), np.append(wi_double, -wi_double)  # the ninth bit is the sign


def _hashed(values: Any, constants: tuple[int, int], first: int, count: int) -> Any:
    """``count`` rows, each under the next key of a series that starts at its ``first``."""
    keys = [constants[0] * pow(constants[1], use, 2**32) % 2**32 for use in range(first, first + count + 1)]
    column = np.array(keys, dtype=np.uint32)[:, None]
    values = (values ^ column[:-1]) * column[1:]
    return values ^ values >> 16


def seed_words(seed: int, trials: Sequence[int], *stream: int) -> Words:
    """A row for each trial: what ``SeedSequence(seed, spawn_key=(trial, *stream))`` gives to a generator."""
    if seed >= 2 ** (32 * _POOL) or not 0 <= min(trials) <= max(trials) < 2**32:
        sequences = (np.random.SeedSequence(seed, spawn_key=(trial, *stream)) for trial in trials)
        return np.array([sequence.generate_state(4, np.uint64) for sequence in sequences])
    pool = np.random.SeedSequence(seed).pool[:, None]
    for place, word in enumerate((trials, *stream), start=_POOL):
        pool = _MIX[0] * pool - _MIX[1] * _hashed(np.array(word, np.uint32), _ENTROPY_HASH, _POOL * place, _POOL)
        pool ^= pool >> 16
    halves = _hashed(np.vstack([pool, pool]), _STATE_HASH, 0, 2 * _POOL).astype(np.uint64)
    return np.ascontiguousarray((halves[::2] | halves[1::2] << 32).T)


class _Seeded(ISeedSequence):
    def __init__(self, words: Words) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words


def generator(words: Words) -> np.random.Generator:
    """At the start of the stream of one row of ``seed_words``."""
    return np.random.Generator(np.random.PCG64(_Seeded(words)))  # type: ignore[arg-type]


def trial_generator(seed: int, trial: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, *stream)))


@intrinsic
def _advance(typing_context: Any, stream: Any) -> Any:
    """One step of PCG64, whose state and increment are in ``stream``, each with its low word first."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        data, wide, word = context.make_array(stream)(context, builder, args[0]).data, ir.IntType(128), ir.IntType(64)
        place = builder.bitcast(data, wide.as_pointer())
        state = builder.mul(builder.load(place, align=8), wide(_MULTIPLIER))
        state = builder.add(state, builder.load(builder.gep(place, [word(1)]), align=8))
        builder.store(state, place, align=8)
        high = builder.trunc(builder.lshr(state, wide(64)), word)
        folded, turn = builder.xor(high, builder.trunc(state, word)), builder.lshr(high, word(58))
        return builder.or_(builder.lshr(folded, turn), builder.shl(folded, builder.and_(builder.neg(turn), word(63))))

    return types.uint64(stream), emit


@overload(next_uint64, strict=False)
def _next_word(bitgen: Any) -> Any:
    return (lambda bitgen: _advance(bitgen)) if isinstance(bitgen, types.Array) else None  # type: ignore[call-arg]


@overload(next_double, strict=False)
def _next_fraction(bitgen: Any) -> Any:
    return (lambda bitgen: (next_uint64(bitgen) >> 11) * 2.0**-53) if isinstance(bitgen, types.Array) else None


@bare_kernel
def _fill(streams: Words, out: Floats) -> None:
    for row in range(len(out)):
        for trial in range(len(streams)):
            # Nearly every word falls inside its layer of the ziggurat. Any other is put back for numba's own method.
            stream = streams[trial]
            low, high, word = stream[0], stream[1], np.int64(next_uint64(stream))
            layer, size = word & 0xFF, word >> 9 & 2**52 - 1
            if size < _EDGES[layer]:
                out[row, trial] = size * _WIDTHS[word & 0x1FF]
            else:
                stream[0], stream[1] = low, high
                out[row, trial] = random_standard_normal(stream)


class Draws:
    """Standard normal numbers, each column from its own trial's stream."""

    def __init__(self, seed: int, trials: Sequence[int], *stream: int) -> None:
        words = seed_words(seed, trials, *stream).T.astype(object)
        increment = words[2] << 65 | words[3] << 1 | 1
        state = (increment + (words[0] << 64 | words[1])) * _MULTIPLIER + increment
        parts = np.stack([state, state >> 64, increment, increment >> 64], axis=1)
        self._streams = (parts & 2**64 - 1).astype(np.uint64)

    def peek(self, count: int) -> Floats:
        """The numbers that will be taken next."""
        _fill(self._streams.copy(), numbers := empty(count, len(self._streams)))
        return numbers

    def take(self, count: int) -> Floats:
        _fill(self._streams, numbers := empty(count, len(self._streams)))
        return numbers
