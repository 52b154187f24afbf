"""How all the blocks but the orbits move, which is the same in every trial."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.states.block import Block
from odkit.states.layout import Layout

_NO_COLUMN = -1


class _MarkovState(NamedTuple):
    """One state of a plain ``Block``. Over t it decays by φ = exp(−t/τ), and gains the variance σ² (1 − φ²)."""

    row: int
    column: int  # of its noise
    time_s: float
    sigma: float


class _OtherBlock(NamedTuple):
    """A block with a ``step`` of its own."""

    block: Block
    rows: slice
    columns: slice  # of its noise
    noise_scale: float


class _BlockAhead(NamedTuple):
    """One block's steps to some later times, which are the first axis."""

    rows: slice
    matrix: Floats
    added: Floats  # the variance that its noise gives each state


class BlocksAhead(NamedTuple):
    """The steps of all the blocks to some later times, each from a start of its own. The time is the first axis."""

    markov_rows: Integers
    decay: Floats  # (times, Gauss-Markov states)
    markov_sigmas: Floats
    others: list[_BlockAhead]

    def states(self, starts: Floats) -> Floats:
        """Return the states (times, states, trials), from those at each time's start."""
        states = starts.copy()
        states[:, self.markov_rows] *= self.decay[:, :, None]
        for block in self.others:
            states[:, block.rows] = block.matrix @ starts[:, block.rows]
        return states

    def variances(self, factors: Floats, start_of_time: Integers, size: int) -> Floats:
        """Return the variances (times, ``size``) from the starts' factors, and NaN for states that those leave out."""
        _, known, _ = factors.shape
        variances = np.full((len(start_of_time), size), np.nan)
        variances[:, :known] = np.einsum("sik,sik->si", factors, factors)[start_of_time]
        kept = self.decay**2
        variances[:, self.markov_rows] = kept * variances[:, self.markov_rows] + (1 - kept) * self.markov_sigmas**2
        for block in self.others:
            if block.rows.stop <= known:
                carried = block.matrix @ factors[start_of_time, block.rows, : block.rows.stop]
                variances[:, block.rows] = np.einsum("tik,tik->ti", carried, carried) + block.added
        return variances


class BlockMotion:
    """The transition and the noise of a layout's blocks.

    The noise of ``driven`` states comes from elsewhere. ``scales`` multiply the noise of blocks, by their source.
    There may be hundreds of plain Gauss-Markov blocks, so those move together.
    """

    def __init__(
        self, layout: Layout, true: bool, orbit_rows: Integers, driven: Collection[str], scales: Mapping[str, float]
    ) -> None:
        self._size = layout.size
        self._true = true
        self._orbit_rows = orbit_rows
        self.sources: list[str] = []  # of each column of the noise
        self._others: list[_OtherBlock] = []
        markov: list[_MarkovState] = []

        moving = [block for block in layout.blocks if block.moves]
        for block in moving:
            first_column = len(self.sources)
            scale = scales.get(block.source, 1.0)
            has_noise = block.states[0].name not in driven
            if has_noise:
                _, noise = block.step(np.ones(1), true)
                self.sources += [block.source] * noise.shape[2]
            if type(block) is Block:
                for index, state in enumerate(block.states):
                    column = first_column + index if has_noise else _NO_COLUMN
                    markov.append(
                        _MarkovState(layout.row(state.name), column, state.time_s, scale * state.spread(true))
                    )
            else:
                columns = slice(first_column, len(self.sources))
                self._others.append(_OtherBlock(block, layout.rows(block), columns, scale))

        self._rows = np.array([state.row for state in markov], dtype=np.int64)
        self._columns = np.array([state.column for state in markov], dtype=np.int64)
        self._times_s = np.array([state.time_s for state in markov])
        self._sigmas = np.array([state.sigma for state in markov])

    def _decay(self, intervals_s: Floats) -> Floats:
        """Return φ (intervals, Gauss-Markov states)."""
        return np.exp(-intervals_s[:, None] / self._times_s)

    def at_rest(self) -> Floats:
        """Return the identity, with zeros in the rows of the orbits."""
        matrix = np.eye(self._size)
        matrix[self._orbit_rows] = 0.0
        return matrix

    def over(self, interval_s: float) -> tuple[Floats, Floats]:
        """Return F, with zeros in the rows of the orbits, and the factor (states, sources) of the noise."""
        intervals_s = np.array([interval_s])
        steps = self._steps_of_others(intervals_s)
        matrix = self.at_rest()
        matrix[self._rows, self._rows] = self._decay(intervals_s)[0]
        for other, (own_matrix, _) in zip(self._others, steps, strict=True):
            matrix[other.rows, other.rows] = own_matrix[0]
        return matrix, self._noise(intervals_s, steps)[0]

    def _steps_of_others(self, intervals_s: Floats) -> list[tuple[Floats, Floats]]:
        return [other.block.step(intervals_s, self._true) for other in self._others]

    def noise(self, intervals_s: Floats) -> Floats:
        """Return the factors (intervals, states, sources) of the noise."""
        return self._noise(intervals_s, self._steps_of_others(intervals_s))

    def _noise(self, intervals_s: Floats, steps: list[tuple[Floats, Floats]]) -> Floats:
        noise = np.zeros((len(intervals_s), self._size, len(self.sources)))
        has_noise = self._columns != _NO_COLUMN
        if has_noise.any():
            sigmas = self._sigmas * np.sqrt(1 - self._decay(intervals_s) ** 2)
            noise[:, self._rows[has_noise], self._columns[has_noise]] = sigmas[:, has_noise]
        for other, (_, own_noise) in zip(self._others, steps, strict=True):
            if other.columns.stop > other.columns.start:
                noise[:, other.rows, other.columns] = other.noise_scale * own_noise
        return noise

    def ahead(self, intervals_s: Floats) -> BlocksAhead:
        """Return the steps over some intervals, which need not share their start."""
        others = []
        for other, (matrix, noise) in zip(self._others, self._steps_of_others(intervals_s), strict=True):
            others.append(_BlockAhead(other.rows, matrix, other.noise_scale**2 * (noise**2).sum(axis=2)))
        return BlocksAhead(self._rows, self._decay(intervals_s), self._sigmas, others)

    def forecast(self, intervals_s: Floats, state: Floats, factor: Floats | None) -> tuple[Floats, Floats]:
        """Return states and variances (intervals, states, trials). Without a ``factor`` the variances have no rows."""
        decay = self._decay(intervals_s)[:, :, None]
        steps = self._steps_of_others(intervals_s)

        states = np.repeat(state[None], len(intervals_s), axis=0)
        states[:, self._rows] *= decay
        for other, (matrix, _) in zip(self._others, steps, strict=True):
            states[:, other.rows] = np.einsum("tij,jk->tik", matrix, state[other.rows])
        if factor is None:
            return states, states[:, :0]

        variance_now = np.einsum("ijk,ijk->ik", factor, factor)
        variance = np.repeat(variance_now[None], len(intervals_s), axis=0)
        variance[:, self._rows] = decay**2 * variance_now[self._rows] + (1 - decay**2) * self._sigmas[:, None] ** 2
        for other, (matrix, noise) in zip(self._others, steps, strict=True):
            carried = np.einsum("tij,jlk->tilk", matrix, factor[other.rows, : other.rows.stop])
            added = other.noise_scale**2 * (noise**2).sum(axis=2)
            variance[:, other.rows] = (carried**2).sum(axis=2) + added[:, :, None]
        return states, variance
