"""Two-line element sets and their like, propagated by SGP4."""

from fractions import Fraction

import erfa
import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.earth_gravity import wgs72
from sgp4.io import twoline2rv, verify_checksum

from odkit.astro.constants import DAY
from odkit.astro.rows import Piece
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.orbits.frames import FileFrame
from odkit.io.text import plain

STALE_DAYS = 30


class MeanElements(Piece):
    """The elements of a TLE or an OMM. As a piece of an orbit, they hold for 30 days on either side of their epoch."""

    start = -STALE_DAYS * DAY
    stop = STALE_DAYS * DAY

    def __init__(self, elements: Satrec, epoch: Epoch, kind: str) -> None:
        self._elements = elements
        self.epoch = epoch
        self.kind = kind

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        elements = self._elements
        codes, position, velocity = elements.sgp4_array(
            np.full(times.size, elements.jdsatepoch), elements.jdsatepochF + times / DAY
        )
        states = np.hstack([position, velocity]).reshape(-1, 2, 3) * 1e3
        failed = (codes != 0) | ~(np.abs(states) < 1e18).all(axis=(1, 2))
        if failed.any():
            cause = SGP4_ERRORS.get(codes[failed][0], "its elements are out of range")
            when = self.epoch + float(times[failed][0])
            raise InputError(f"the {self.kind} gives no state at {when} ({cause}); use one of about that date")
        if times.size:
            to_icrf, _ = FileFrame("TEME", "the frame", "earth").axes(self.epoch, times)
            states = states @ to_icrf.mT
        return states.reshape(-1, 6).T, np.zeros(times.size)

    def at(self, epoch: Epoch) -> Floats:
        """The state in GCRF, in SI. Fresh elements are good to about a kilometre."""
        age_s = float(epoch - self.epoch)
        if abs(age_s) > 100 * 365 * DAY:
            raise InputError(f"the {self.kind} is over a century from the epoch; correct the epoch")
        state = self.state(np.array([age_s]))[0][:, 0]
        if abs(age_s) > STALE_DAYS * DAY:
            days = abs(age_s) / DAY
            warn(f"the {self.kind} is {days:.0f} days from the epoch, so the state may be far from the real one")
        return state


def tle_epoch(line1: str, line2: str) -> Epoch:
    return _epoch_of(_elements(line1, line2))


def tle_state(line1: str, line2: str, epoch: Epoch) -> Floats:
    return tle_elements(line1, line2).at(epoch)


def tle_elements(line1: str, line2: str) -> MeanElements:
    elements = _elements(line1, line2)
    if elements.ephtype == 4:
        raise InputError("the TLE is of type 4, for SGP4-XP, which odkit does not have; use one of type 0")
    return MeanElements(elements, _epoch_of(elements), "TLE")


def _elements(line1: str, line2: str) -> Satrec:
    lines = [plain(line).strip() for line in (line1, line2)]
    if not all(line.isascii() and line.isprintable() and len(line) in (68, 69) for line in lines):
        raise InputError("each line of a TLE has 69 characters; copy both again, with their spaces")
    try:
        verify_checksum(*lines)
    except ValueError:
        raise InputError("a line of the TLE fails its checksum; copy it again, or delete its last digit") from None
    try:
        twoline2rv(lines[0], lines[1], wgs72)  # the compiled parser checks no columns, and this one does
        return Satrec.twoline2rv(*lines)
    except (ValueError, ArithmeticError, TypeError):
        raise InputError("the TLE's columns do not hold one orbit; copy both lines again, in order") from None


def _epoch_of(elements: Satrec) -> Epoch:
    return Epoch.from_mjd(Fraction(elements.jdsatepoch - erfa.DJM0) + Fraction(elements.jdsatepochF), "UTC")
