"""A linear step of the state, x → F x + noise, as a list of blocks. The trial is the last axis of every array."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel


class PlatformStep(NamedTuple):
    """The rows of F, and the noise, that belong to a platform which moves itself. They differ between trials."""

    rows: Integers  # the states that it moves
    matrix: Floats  # (len(rows), len(columns), trials)
    columns: Integers  # the states that those depend on: its own, and the parameters of its forces
    noise: Floats  # (len(noise_rows), sources, trials): a factor of its noise
    noise_rows: Integers

    @classmethod
    def noiseless(cls, rows: Integers, matrix: Floats) -> "PlatformStep":
        """A step in which some rows depend only on themselves."""
        return cls(rows, matrix, rows, np.zeros((len(rows), 0, 1)), rows)


_NO_ROWS = np.zeros(0, dtype=np.int64)
_NO_PLATFORM = PlatformStep.noiseless(_NO_ROWS, np.zeros((0, 0, 1)))


def _block_diagonal(blocks: list[Floats]) -> Floats:
    """Matrices (rows, columns, trials) along a diagonal. One that has a single trial serves for all."""
    heights, widths, trials = zip(*[block.shape for block in blocks], strict=True)
    joined = np.zeros((sum(heights), sum(widths), max(trials)))
    row = 0
    column = 0
    for block, height, width in zip(blocks, heights, widths, strict=True):
        joined[row : row + height, column : column + width] = block
        row += height
        column += width
    return joined


class Transition(NamedTuple):
    """One block that all trials share, and one for each platform that moves. The shared F is zero in their rows."""

    shared: Floats  # (states, states)
    shared_noise: Floats  # (states, sources): a factor of the noise
    platforms: tuple[PlatformStep, ...] = ()

    @classmethod
    def of_noise(cls, noise: Floats) -> "Transition":
        """A step that only adds noise, with the factor (states, sources)."""
        return cls(np.eye(len(noise)), np.ascontiguousarray(noise))

    @property
    def joined(self) -> PlatformStep:
        """All the platforms' blocks as one. A parameter that two of them depend on has a column for each."""
        if len(self.platforms) < 2:
            return self.platforms[0] if self.platforms else _NO_PLATFORM
        rows, matrices, columns, noises, noise_rows = map(list, zip(*self.platforms, strict=True))
        return PlatformStep(
            np.concatenate(rows),
            _block_diagonal(matrices),
            np.concatenate(columns),
            _block_diagonal(noises),
            np.concatenate(noise_rows),
        )

    def with_more_noise(self, first_row: int, noise: Floats) -> "Transition":
        """The same step with more columns (rows, sources, trials) in the noise of the platform at ``first_row``."""
        platforms = list(self.platforms)
        number = [platform.rows[0] for platform in platforms].index(first_row)
        own = platforms[number].noise
        own = np.broadcast_to(own, (*own.shape[:2], noise.shape[2]))
        platforms[number] = platforms[number]._replace(noise=np.concatenate([own, noise], axis=1))
        return self._replace(platforms=tuple(platforms))

    def apply(self, deviations: Floats) -> Floats:
        """F of the first trial, times deviations (states, any)."""
        moved = multiply(self.shared, deviations)
        for platform in self.platforms:
            moved[platform.rows] = platform.matrix[:, :, 0] @ deviations[platform.columns]
        return moved

    def noise(self) -> Floats:
        """The factor of the first trial's noise: the platforms' columns, and then the shared ones."""
        own = self.joined
        noise = np.zeros((len(self.shared), own.noise.shape[1]))
        noise[own.noise_rows] = own.noise[:, :, 0]
        return np.hstack([noise, self.shared_noise])

    def dense(self) -> tuple[Floats, Floats]:
        """F and the factor of its noise, for the first trial."""
        matrix = self.shared.copy()
        for platform in self.platforms:
            matrix[platform.rows[:, None], platform.columns] = platform.matrix[:, :, 0]
        return matrix, self.noise()


@bare_kernel
def _multiply(matrix: Floats, vectors: Floats, out: Floats) -> None:
    for row in range(matrix.shape[0]):
        for inner in range(matrix.shape[1]):
            entry = matrix[row, inner]
            if entry != 0.0:
                for trial in range(vectors.shape[1]):
                    out[row, trial] += entry * vectors[inner, trial]


def multiply(matrix: Floats, vectors: Floats) -> Floats:
    """``matrix @ vectors``, with rounding that does not depend on the number of trials as BLAS's does."""
    out = np.zeros((matrix.shape[0], vectors.shape[1]))
    _multiply(np.ascontiguousarray(matrix, dtype=float), np.ascontiguousarray(vectors, dtype=float), out)
    return out
