"""How all the blocks but the orbit move, which is the same in every trial."""

from collections.abc import Collection, Mapping

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import ClockBlock
from odkit.states.block import Block
from odkit.states.layout import Layout


class BlockMotion:
    """The noise of ``driven`` states comes from elsewhere. ``scales`` multiply the noise of blocks, by their source.

    There may be hundreds of plain Gauss-Markov blocks, so those move together.
    """

    def __init__(
        self, layout: Layout, true: bool, orbit_rows: Integers, driven: Collection[str], scales: Mapping[str, float]
    ) -> None:
        self._orbit_rows = orbit_rows
        self._size, self._true, self.sources = layout.size, true, list[str]()
        self._others: list[tuple[Block, slice, slice, float]] = []
        plain: list[tuple[float, ...]] = []
        # Noise is drawn in this order, so a change to it changes every seeded result.
        for block in sorted(
            (block for block in layout.blocks if block.moves), key=lambda block: isinstance(block, ClockBlock)
        ):
            first, scale, noisy = len(self.sources), scales.get(block.source, 1.0), block.states[0].name not in driven
            self.sources += [block.source] * (block.step(np.ones(1), true)[1].shape[2] * noisy)
            if type(block) is Block:
                for index, state in enumerate(block.states):
                    plain.append(
                        (
                            layout.row(state.name),
                            first + index if noisy else -1,
                            state.time_s,
                            scale * state.spread(true),
                        )
                    )
            else:
                self._others.append((block, layout.rows(block), slice(first, len(self.sources)), scale))
        rows, columns, self._times, self._sigmas = np.reshape(plain, (-1, 4)).T
        self._rows, self._columns = rows.astype(int), columns.astype(int)

    def _decay(self, intervals_s: Floats) -> Floats:
        return np.exp(-intervals_s[:, None] / self._times)

    def at_rest(self) -> Floats:
        """The identity, with zeros in the rows of the orbits."""
        matrix = np.eye(self._size)
        matrix[self._orbit_rows] = 0.0
        return matrix

    def matrix(self, interval_s: float) -> Floats:
        """F, with zeros in the rows of the orbits."""
        matrix = self.at_rest()
        intervals = np.array([interval_s])
        matrix[self._rows, self._rows] = self._decay(intervals)[0]
        for block, rows, _, _ in self._others:
            matrix[rows, rows] = block.step(intervals, self._true)[0][0]
        return matrix

    def noise(self, intervals_s: Floats) -> Floats:
        """The factors (intervals, states, sources) of the noise."""
        noise, own = np.zeros((len(intervals_s), self._size, len(self.sources))), self._columns >= 0
        if own.any():
            noise[:, self._rows[own], self._columns[own]] = (self._sigmas * np.sqrt(1 - self._decay(intervals_s) ** 2))[
                :, own
            ]
        for block, rows, columns, scale in self._others:
            noise[:, rows, columns] = (
                scale * block.step(intervals_s, self._true)[1][:, :, : columns.stop - columns.start]
            )
        return noise

    def forecast(self, intervals_s: Floats, state: Floats, factor: Floats | None) -> tuple[Floats, Floats]:
        """States and variances (intervals, states, trials). Without a ``factor`` the variances have no rows."""
        states, decay = np.repeat(state[None], len(intervals_s), axis=0), self._decay(intervals_s)[:, :, None]
        states[:, self._rows] *= decay
        variance = states[:, :0]
        if factor is not None:
            variance = np.repeat(np.einsum("ijk,ijk->ik", factor, factor)[None], len(intervals_s), axis=0)
            variance[:, self._rows] = decay**2 * variance[:, self._rows] + (1 - decay**2) * self._sigmas[:, None] ** 2
        for block, rows, _, scale in self._others:
            matrix, noise = block.step(intervals_s, self._true)
            states[:, rows] = np.einsum("tij,jk->tik", matrix, state[rows])
            if factor is not None:
                spread = np.einsum("tij,jlk->tilk", matrix, factor[rows, : rows.stop])
                variance[:, rows] = (spread**2).sum(axis=2) + scale**2 * (noise**2).sum(axis=2)[:, :, None]
        return states, variance
