"""Piecewise Hermite polynomials through a table of positions and velocities.

Each step is fitted to its own two rows and two more, which makes degree 7. The two more are chosen as in
essentially non-oscillatory schemes: one on each side, unless a burn makes one side much rougher than the other.
"""

import numpy as np

from odkit.compiled import Flags, Floats, Integers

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
    coefficients = np.empty((8, 3, steps.size))
    errors = np.empty(steps.size)
    for start in range(0, steps.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        coefficients[:, :, part], errors[part] = _fit_block(seconds, states, steps[part], first[part], last[part])
    return coefficients, errors


def evaluate(coefficients: Floats, steps: Integers, share: Floats) -> Floats:
    """Position, and its derivative by ``share``, as ``(6, times)``."""
    result = np.zeros((6, steps.size))
    for start in range(0, steps.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        position = result[:3, block]
        slope = result[3:, block]
        for coefficient in coefficients[::-1]:  # Horner's rule
            slope *= share[block]
            slope += position
            position *= share[block]
            position += coefficient.take(steps[block], axis=1)
    return result


def cubic_terms(
    first: Floats, last: Floats, first_slope: Floats, last_slope: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the coefficients, in rising powers, of the cubic with these values and slopes at 0 and at 1."""
    rise = last - first
    return first, first_slope, 3 * rise - 2 * first_slope - last_slope, first_slope + last_slope - 2 * rise


def cubic(seconds: Floats, states: Floats, at: Floats) -> Floats:
    """States ``(6, times)`` from a cubic through each step's own two rows. The first and last steps extend outward."""
    steps = np.clip(np.searchsorted(seconds, at, "right") - 1, 0, seconds.size - 2)
    length = np.diff(seconds)
    terms = cubic_terms(states[:3, :-1], states[:3, 1:], states[3:, :-1] * length, states[3:, 1:] * length)
    result = evaluate(np.array(terms), steps, (at - seconds[steps]) / length[steps])
    result[3:] /= length[steps]
    return result


def _fit_block(
    seconds: Floats, states: Floats, steps: Integers, first: Integers, last: Integers
) -> tuple[Floats, Floats]:
    """Fit each step with a row from each side, with two earlier rows and with two later ones; keep the smoothest."""
    spacing = _LEAST_SPACING * (seconds[steps + 1] - seconds[steps])

    def earlier(rows: Integers) -> Integers:
        return np.minimum(np.searchsorted(seconds, seconds.take(rows, mode="clip") - spacing, "right"), rows) - 1

    def later(rows: Integers) -> Integers:
        return np.maximum(np.searchsorted(seconds, seconds.take(rows, mode="clip") + spacing), rows + 1)

    before = earlier(steps)
    after = later(steps + 1)
    fits = []
    errors = []
    roughness = []
    for extra in ((before, after), (before, earlier(before)), (after, later(after))):
        rows = np.array([steps, steps + 1, *extra])
        usable = (rows >= first) & (rows <= last)
        fit, sizes = _newton_fit(seconds, states, rows, usable)
        fits.append(fit)
        errors.append(_next_term(sizes, usable))
        # A fit that lacks rows comes after every full one, and one with three rows before one with two.
        roughness.append(_by_rows(usable, four=sizes[6:].sum(axis=0), three=1e100, two=1e200))
    roughness[0] /= _CENTRE_PREFERENCE
    best = np.argmin(roughness, axis=0)
    return np.choose(best, fits), np.choose(best, errors)


def _by_rows(usable: Flags, four: Floats, three: Floats | float, two: Floats | float) -> Floats:
    """Choose for each step by the number of rows in its fit. ``usable`` is (4, steps)."""
    _, _, has_third, has_fourth = usable
    return np.where(has_third, np.where(has_fourth, four, three), two)


def _next_term(sizes: Floats, usable: Flags) -> Floats:
    """Estimate what a fit leaves out, by how fast its series falls. Rows that disagree stop it from falling."""
    second_row, third_row, fourth_row = sizes[2::2] + sizes[3::2]  # each row adds two terms
    last = _by_rows(usable, four=fourth_row, three=third_row, two=sizes[3])
    before = _by_rows(usable, four=third_row, three=second_row, two=sizes[2])
    fall = last / np.maximum(before, 1e-30)
    cautious_fall = (_CAUTION * fall) ** 2
    next_fall = _by_rows(usable, four=cautious_fall, three=cautious_fall, two=fall)
    return last * np.minimum(next_fall, 4.0)


def _newton_fit(seconds: Floats, states: Floats, rows: Integers, usable: Flags) -> tuple[Floats, Floats]:
    """The polynomial through the leading usable rows, and the size of each Newton term in mid-step."""
    step = seconds[rows[1]] - seconds[rows[0]]
    usable = np.logical_and.accumulate(usable)
    far_apart = np.arange(4.0)[:, None] * 1e9  # stand-ins that keep the differences of unusable rows finite
    shares = np.where(usable, (seconds.take(rows, mode="clip") - seconds[rows[0]]) / step, far_apart)
    nodes = np.repeat(shares, 2, axis=0)[:, None]
    values = np.moveaxis(states[:, np.clip(rows, 0, seconds.size - 1)], 1, 0)
    # Divided differences. Each node is doubled, and the first difference there is the velocity.
    terms = np.repeat(values[:, :3], 2, axis=0)
    terms[2::2] = np.diff(values[:, :3], axis=0) / np.diff(shares, axis=0)[:, None]
    terms[1::2] = values[:, 3:] * step
    for order in range(2, 8):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    terms *= np.repeat(usable, 2, axis=0)[:, None]
    sizes = np.abs(terms).sum(axis=1)
    sizes[1:] *= np.abs(np.cumprod(0.5 - nodes[:-1, 0], axis=0))
    for order in range(6, -1, -1):  # from Newton's form to powers
        terms[order:-1] -= nodes[order] * terms[order + 1 :]
    return terms, sizes
