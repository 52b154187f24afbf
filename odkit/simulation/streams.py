"""Random numbers that depend on the seed and the trial's index alone.

They are those of numpy's default generator, to the bit: ``SeedSequence``, then PCG64, then the ziggurat. Only the way
to them is shorter, for thousands of trials. One of numpy's generators for each trial makes the quickest trials a sixth
slower.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from odkit.compiled import Floats, bare_kernel
from odkit.compiled.internals import ZIGGURAT_EDGES, ZIGGURAT_WIDTHS, array_parts, normal_sampler
from odkit.compiled.lanes import empty

Words = NDArray[np.uint64]


class _Keys(NamedTuple):
    """A geometric series of hash keys, modulo 2³²."""

    first: int
    ratio: int


# The constants of numpy's SeedSequence and PCG64.
_ENTROPY_KEYS = _Keys(0x43B0D7E5, 0x931E8875)
_STATE_KEYS = _Keys(0x8B51F9DD, 0x58F38DED)
_MIX_OLD = 0xCA01F9DD
_MIX_NEW = 0x4973F715
_POOL = 4  # words of 32 bits
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645

# In a word, the lowest eight bits pick a layer of the ziggurat, the ninth is the sign, and the next 52 are the size.
_EDGES = ZIGGURAT_EDGES.astype(np.int64)
_SIGNED_WIDTHS = np.append(ZIGGURAT_WIDTHS, -ZIGGURAT_WIDTHS)

_intrinsic: Any = intrinsic  # its declared type keeps the typing context, which callers never pass


def _hashed(values: Any, keys: _Keys, used: int, count: int) -> Any:
    """Hash values into ``count`` rows as ``SeedSequence`` does, each under the next key after those ``used``."""
    series = [keys.first * pow(keys.ratio, use, 2**32) % 2**32 for use in range(used, used + count + 1)]
    column = np.array(series, dtype=np.uint32)[:, None]
    values = (values ^ column[:-1]) * column[1:]
    return values ^ (values >> 16)


def seed_words(seed: int, trials: Sequence[int], *stream: int) -> Words:
    """Give a row for each trial: what ``SeedSequence(seed, spawn_key=(trial, *stream))`` gives to a generator."""
    fits_in_words = seed < 2 ** (32 * _POOL) and 0 <= min(trials) <= max(trials) < 2**32
    if not fits_in_words:
        sequences = (np.random.SeedSequence(seed, spawn_key=(trial, *stream)) for trial in trials)
        return np.array([sequence.generate_state(4, np.uint64) for sequence in sequences])
    pool = np.random.SeedSequence(seed).pool[:, None]
    for place, word in enumerate((trials, *stream), start=_POOL):
        hashed = _hashed(np.array(word, np.uint32), _ENTROPY_KEYS, _POOL * place, _POOL)
        pool = _MIX_OLD * pool - _MIX_NEW * hashed
        pool ^= pool >> 16
    halves = _hashed(np.vstack([pool, pool]), _STATE_KEYS, 0, 2 * _POOL).astype(np.uint64)
    words = halves[::2] | (halves[1::2] << 32)
    return np.ascontiguousarray(words.T)


class _Seeded(ISeedSequence):
    def __init__(self, words: Words) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words


def generator(words: Words) -> np.random.Generator:
    """Make numpy's generator from one row of ``seed_words``."""
    return np.random.Generator(np.random.PCG64(_Seeded(words)))  # type: ignore[arg-type]


def trial_generator(seed: int, trial: int, *stream: int) -> np.random.Generator:
    """Make numpy's generator for one stream of one trial."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, *stream)))


@_intrinsic
def _next_word(typing_context: Any, stream: Any) -> Any:
    """Take one step of PCG64, and give 64 random bits.

    ``stream`` holds its state and its increment, each of 128 bits with the low word first. The step is
    state ← multiplier × state + increment. The result is the XOR of the halves, rotated right by the top six bits.
    """

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        word = ir.IntType(64)
        place = builder.bitcast(array_parts(context, builder, stream, args[0]).data, wide.as_pointer())
        increment = builder.load(builder.gep(place, [word(1)]), align=8)
        state = builder.add(builder.mul(builder.load(place, align=8), wide(_MULTIPLIER)), increment)
        builder.store(state, place, align=8)
        high = builder.trunc(builder.lshr(state, wide(64)), word)
        folded = builder.xor(high, builder.trunc(state, word))
        right = builder.lshr(high, word(58))
        left = builder.and_(builder.neg(right), word(63))
        return builder.or_(builder.lshr(folded, right), builder.shl(folded, left))

    return types.uint64(stream), emit


_standard_normal = normal_sampler(_next_word)


@bare_kernel
def _fill(streams: Words, out: Floats) -> None:
    """Fill each column with its own stream's next standard normal numbers.

    Nearly every word falls inside its layer of the ziggurat. Any other is put back, for numba's whole method.
    """
    for row in range(len(out)):
        for trial in range(len(streams)):
            stream = streams[trial]
            state_low = stream[0]
            state_high = stream[1]
            word = np.int64(_next_word(stream))
            layer = word & 0xFF
            size = (word >> 9) & (2**52 - 1)
            if size < _EDGES[layer]:
                out[row, trial] = size * _SIGNED_WIDTHS[word & 0x1FF]
            else:
                stream[0] = state_low
                stream[1] = state_high
                out[row, trial] = _standard_normal(stream)


class Draws:
    """Standard normal numbers, each column from its own trial's stream."""

    def __init__(self, seed: int, trials: Sequence[int], *stream: int) -> None:
        words = seed_words(seed, trials, *stream).T.astype(object)  # Python's integers hold 128 bits
        seed_high, seed_low, sequence_high, sequence_low = words
        increment = (sequence_high << 65) | (sequence_low << 1) | 1
        state = (increment + ((seed_high << 64) | seed_low)) * _MULTIPLIER + increment
        parts = np.stack([state, state >> 64, increment, increment >> 64], axis=1)
        self._streams = (parts & (2**64 - 1)).astype(np.uint64)

    def peek(self, count: int) -> Floats:
        """Give the numbers (count, trials) that will be taken next."""
        numbers = empty(count, len(self._streams))
        _fill(self._streams.copy(), numbers)
        return numbers

    def take(self, count: int) -> Floats:
        """Give the next numbers (count, trials), and move past them."""
        numbers = empty(count, len(self._streams))
        _fill(self._streams, numbers)
        return numbers
