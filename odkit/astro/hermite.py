"""Piecewise Hermite polynomials through a table of positions and velocities.

Each step is fitted to its own two rows and two more, which makes degree 7. The two more are chosen as in
essentially non-oscillatory schemes: one on each side, unless a burn makes one side much rougher than the other.
"""

import numpy as np

from odkit.compiled import Floats, Integers

# A row nearer than this share of the step would magnify the table's rounding, so the next one is taken.
_LEAST_SPACING = 0.4
# On a smooth orbit a centred fit is ten times the better, so it is given up only for a far smoother one.
_CENTRE_PREFERENCE = 30.0
_CAUTION = 8.0  # brings the likely error to the true one's size, on thinned orbits and across burns
_BLOCK = 16_384  # keeps the temporaries in the processor's cache


def fit_steps(
    seconds: Floats, states: Floats, steps: Integers, first: Integers, last: Integers
) -> tuple[Floats, Floats]:
    """Coefficients ``(8, 3, steps)`` of position in powers of the share of each step, and each fit's likely error.

    A step runs from its row to the next, and may use the rows from its ``first`` to its ``last``.
    """
    coefficients, errors = np.empty((8, 3, steps.size)), np.empty(steps.size)
    for start in range(0, steps.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        coefficients[:, :, part], errors[part] = _fit_block(seconds, states, steps[part], first[part], last[part])
    return coefficients, errors


def evaluate(coefficients: Floats, steps: Integers, share: Floats) -> Floats:
    """Position, and its derivative by ``share``, as ``(6, times)``."""
    result = np.zeros((6, steps.size))
    for start in range(0, steps.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        position, slope = result[:3, block], result[3:, block]
        for coefficient in coefficients[::-1]:
            slope *= share[block]
            slope += position
            position *= share[block]
            position += coefficient.take(steps[block], axis=1)
    return result


def cubic(seconds: Floats, states: Floats, at: Floats) -> Floats:
    """States ``(6, times)`` from a cubic through each step's own two rows. The first and last steps extend outward."""
    steps = np.clip(np.searchsorted(seconds, at, "right") - 1, 0, seconds.size - 2)
    length = np.diff(seconds)
    rise, leaving, arriving = np.diff(states[:3]), states[3:, :-1] * length, states[3:, 1:] * length
    terms = states[:3, :-1], leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise
    result = evaluate(np.array(terms), steps, (at - seconds[steps]) / length[steps])
    result[3:] /= length[steps]
    return result


def _fit_block(
    seconds: Floats, states: Floats, steps: Integers, first: Integers, last: Integers
) -> tuple[Floats, Floats]:
    spacing = _LEAST_SPACING * (seconds[steps + 1] - seconds[steps])

    def earlier(rows: Integers) -> Integers:
        return np.minimum(np.searchsorted(seconds, seconds.take(rows, mode="clip") - spacing, "right"), rows) - 1

    def later(rows: Integers) -> Integers:
        return np.maximum(np.searchsorted(seconds, seconds.take(rows, mode="clip") + spacing), rows + 1)

    before, after = earlier(steps), later(steps + 1)
    fits, errors, roughness = [], [], []
    for extra in ((before, after), (before, earlier(before)), (after, later(after))):
        rows = np.array([steps, steps + 1, *extra])
        usable = (rows >= first) & (rows <= last)
        fit, sizes = _newton_fit(seconds, states, rows, usable)
        fits.append(fit)
        errors.append(_next_term(sizes, usable))
        # A fit that lacks rows comes after every full one, and one with three rows before one with two.
        roughness.append(np.where(usable[2], np.where(usable[3], sizes[6:].sum(axis=0), 1e100), 1e200))
    roughness[0] /= _CENTRE_PREFERENCE
    best = np.argmin(roughness, axis=0)
    return np.choose(best, fits), np.choose(best, errors)


def _next_term(sizes: Floats, usable: np.ndarray) -> Floats:
    """What is left out, judged by how fast the series falls. Rows that disagree stop it from falling."""
    pairs = sizes[2::2] + sizes[3::2]
    last = np.where(usable[2], np.where(usable[3], pairs[2], pairs[1]), sizes[3])
    before = np.where(usable[2], np.where(usable[3], pairs[1], pairs[0]), sizes[2])
    fall = last / np.maximum(before, 1e-30)
    return last * np.minimum(np.where(usable[2], (_CAUTION * fall) ** 2, fall), 4.0)


def _newton_fit(seconds: Floats, states: Floats, rows: Integers, usable: np.ndarray) -> tuple[Floats, Floats]:
    """The polynomial through the leading usable rows, and the size of each Newton term in mid-step."""
    step = seconds[rows[1]] - seconds[rows[0]]
    usable = np.logical_and.accumulate(usable)
    shares = np.where(
        usable, (seconds.take(rows, mode="clip") - seconds[rows[0]]) / step, np.arange(4.0)[:, None] * 1e9
    )
    nodes = np.repeat(shares, 2, axis=0)[:, None]
    values = np.moveaxis(states[:, np.clip(rows, 0, seconds.size - 1)], 1, 0)
    terms = np.repeat(values[:, :3], 2, axis=0)
    terms[2::2] = np.diff(values[:, :3], axis=0) / np.diff(shares, axis=0)[:, None]
    terms[1::2] = values[:, 3:] * step
    for order in range(2, 8):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    terms *= np.repeat(usable, 2, axis=0)[:, None]
    sizes = np.abs(terms).sum(axis=1)
    sizes[1:] *= np.abs(np.cumprod(0.5 - nodes[:-1, 0], axis=0))
    for order in range(6, -1, -1):
        terms[order:-1] -= nodes[order] * terms[order + 1 :]
    return terms, sizes
