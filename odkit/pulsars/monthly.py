"""Rotation given piece by piece, as in the Jodrell Bank monthly Crab ephemeris."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY
from odkit.compiled import Floats, Integers
from odkit.errors import InputError
from odkit.pulsars.phase import Pair, exact_pair, pair_product, pair_sum

MAX_PIECES = 5000
_REACH_S = DAY  # a piece's dates are whole days, so it also serves for a day beyond them


@dataclass(frozen=True, eq=False)
class PiecewiseSpin:
    """Cubics in time, in the order of their ``epochs``. Times are seconds from ``reference_mjd``.

    ``spans`` (2, pieces) say when each holds. ``taylor`` (4, 2, pieces) has the coefficients of each power as
    pairs of floats, starting with the phase at the piece's epoch.
    """

    source: str
    reference_mjd: float
    epochs: Floats
    spans: Floats
    taylor: Floats

    def cycles(self, time: Pair) -> Pair:
        """The phase, by Horner's rule in two floats."""
        piece = self._pieces(time[0])
        since = pair_sum(time, (-self.epochs[piece], 0.0))
        *lower, total = [(nearest[piece], rest[piece]) for nearest, rest in self.taylor]
        for coefficient in reversed(lower):
            total = pair_sum(pair_product(total, since), coefficient)
        return total

    def frequency(self, time: Floats) -> Floats:
        piece = self._pieces(time)
        since = time - self.epochs[piece]
        _, linear, quadratic, cubic = self.taylor[:, 0, piece]
        return linear + since * (2 * quadratic + 3 * since * cubic)

    def _pieces(self, time: Floats) -> Integers:
        """Choose between the pieces whose epochs lie either side: the later if it has begun, else the nearer."""
        starts, stops = self.spans
        later = np.minimum(np.searchsorted(self.epochs, time), self.epochs.size - 1)
        earlier = np.maximum(later - 1, 0)
        before_later = starts[later] - time
        after_earlier = np.maximum(time - stops[earlier], 0)
        piece = np.where(before_later <= after_earlier, later, earlier)
        outside = np.maximum(starts[piece] - time, time - stops[piece]) > _REACH_S
        if np.any(outside):
            mjd = self.reference_mjd + np.extract(outside, time)[0] / DAY
            raise InputError(f"no row covers MJD {mjd:.1f}; use an ephemeris that does, or a par file", self.source)
        return piece


class SpinPiece(NamedTuple):
    """A frequency and two derivatives at the midnight (TDB) of MJD ``day``; a pulse came ``arrival_s`` after it."""

    day: int
    start_mjd: float
    stop_mjd: float
    arrival_s: Fraction
    frequencies: tuple[Fraction, Fraction, Fraction]


def joined(source: str, pieces: list[SpinPiece]) -> PiecewiseSpin:
    """Join pieces that are in order of time, with the pulses of each numbered on from the one before."""
    cubics: list[list[Fraction]] = []
    for index, piece in enumerate(pieces):
        f0, f1, f2 = piece.frequencies
        terms = [Fraction(0), f0, f1 / 2, f2 / 6]
        terms[0] = -_cubic(terms, piece.arrival_s)
        if cubics:  # add the whole pulses that make the two agree best, midway between their epochs
            half_gap = Fraction((piece.day - pieces[index - 1].day) * DAY, 2)
            terms[0] += round(_cubic(cubics[-1], half_gap) - _cubic(terms, -half_gap))
        cubics.append(terms)
    reference_mjd = pieces[0].day
    epochs = np.array([piece.day for piece in pieces], dtype=float)
    spans = np.array([(piece.start_mjd, piece.stop_mjd) for piece in pieces], dtype=float).T
    taylor = np.array([[exact_pair(term) for term in terms] for terms in cubics]).transpose(1, 2, 0)
    return PiecewiseSpin(source, reference_mjd, (epochs - reference_mjd) * DAY, (spans - reference_mjd) * DAY, taylor)


def _cubic(terms: list[Fraction], time: Fraction) -> Fraction:
    return terms[0] + time * (terms[1] + time * (terms[2] + time * terms[3]))
