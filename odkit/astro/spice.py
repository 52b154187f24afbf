"""The only way into CSPICE, which keeps its state in globals and so must be entered by one thread at a time.

A segment is evaluated through a handle that lives for one call. So no file stays open across a fork, and kernels that
the user has loaded neither change the result nor are disturbed.
"""

import contextlib
import datetime
import os
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError

INERTIAL_FRAMES = range(1, 22)  # the codes of those that are built into SPICE

_TWO_LINE_ELEMENTS = 10  # the one type of segment whose theory runs in UTC
_LARGEST_STATE = 1e15
_J2000 = datetime.datetime(2000, 1, 1, 12)
# SPICE's model of TDB − TAI, as in NAIF's leap-seconds kernels.
_TDB_MODEL = {
    "DELTET/DELTA_T_A": [32.184],
    "DELTET/K": [1.657e-3],
    "DELTET/EB": [1.671e-2],
    "DELTET/M": [6.239996, 1.99096871e-7],
}

_LOCK = threading.Lock()
if hasattr(os, "register_at_fork"):  # or a child could inherit the lock from a thread that it does not have
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


@contextlib.contextmanager
def _entered() -> Iterator[Any]:
    """Give the spiceypy module to this thread alone."""
    import spiceypy

    with _LOCK:
        yield spiceypy


class SpkSegment(NamedTuple):
    """The summary of one segment of an SPK file. Its times are TDB seconds from J2000."""

    start: float
    stop: float
    target: int
    center: int
    frame: int
    kind: int
    first_word: int
    last_word: int
    path: str

    def states(self, times: Floats) -> Floats:
        """Evaluate the target's states (6, times) about the centre, in SI and ICRF axes."""
        with _entered() as spice:
            try:
                with _leap_seconds(spice) if self.kind == _TWO_LINE_ELEMENTS else contextlib.nullcontext():
                    states_km = self._evaluate(spice, np.clip(times, self.start, self.stop))
                to_icrf = spice.pxform(spice.frmnam(self.frame), "J2000", 0.0)
            except spice.SpiceyError as error:
                raise self._refusal(getattr(error, "short", "") or "an error") from None
        if not (np.abs(states_km) < _LARGEST_STATE).all():
            raise InputError("gives a state that is not finite or is absurdly large; fetch the file again", self.path)
        return np.kron(np.eye(2), to_icrf) @ states_km.T * 1e3

    def _evaluate(self, spice: Any, times: Floats) -> Floats:
        doubles = [self.start, self.stop]
        integers = [self.target, self.center, self.frame, self.kind, self.first_word, self.last_word]
        descriptor = spice.dafps(2, 6, doubles, integers)[:5]
        handle = spice.dafopr(self.path)
        try:
            return np.reshape([spice.spkpvn(handle, descriptor, time)[1] for time in times.tolist()], (-1, 6))
        finally:
            spice.dafcls(handle)

    def _refusal(self, reason: str) -> InputError:
        if "TYPENOTSUPP" in reason:
            fix = "ask its maker for a type that NAIF's toolkit reads, such as 13"
        elif self.kind == _TWO_LINE_ELEMENTS:
            fix = "its elements may have decayed by then; use later ones, or else fetch the file again"
        else:
            fix = "fetch the file again, in binary mode"
        cause = f"SPICE cannot read body {self.target} from a segment of type {self.kind} ({reason})"
        return InputError(f"{cause}; {fix}", self.path)


@contextlib.contextmanager
def _leap_seconds(spice: Any) -> Iterator[None]:
    """Put erfa's leap seconds in SPICE's kernel pool, and afterwards whatever was there before."""
    steps = []
    for year, month, tai_minus_utc in erfa.leap_seconds.get().tolist():
        if year >= 1972:
            steps += [tai_minus_utc, (datetime.datetime(year, month, 1) - _J2000).total_seconds()]
    variables = _TDB_MODEL | {"DELTET/DELTA_AT": steps}
    before = {name: spice.gdpool(name, 0, spice.dtpool(name)[0]) for name in variables if spice.expool(name)}
    try:
        for name, values in variables.items():
            spice.pdpool(name, values)
        yield
    finally:
        for name in variables:
            if name in before:
                spice.pdpool(name, before[name])
            else:
                spice.dvpool(name)


def body_code(name: str) -> int | None:
    """Give NAIF's number for a name or a number as text, or None if SPICE does not know the name."""
    with _entered() as spice:
        try:
            return int(spice.bods2c(name[:60].encode("ascii", "replace").decode()))
        except spice.SpiceyError:
            return None


def body_label(code: int) -> str:
    """Name a body for a message, as in ``EUROPA (502)``."""
    with _entered() as spice:
        name = spice.bodc2s(code)
    return name if name == str(code) else f"{name} ({code})"
