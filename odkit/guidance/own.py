"""A guidance law that a user writes, outside the package."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import InputError
from odkit.guidance.law import BurnLaw, Correction
from odkit.states.own import Code, CodeTable, Model

_ARGUMENTS = "self, seconds, position, velocity, nominal_position, nominal_velocity"


class Law(Model):
    """Your own guidance law. Derive a class from this, give an instance to ``Scenario.add``, and name it in a burn.

    Write ``delta_v(self, seconds, position, velocity, nominal_position, nominal_velocity)`` for one trial. ``seconds``
    count from the epoch to the burn. The others are arrays of three, in m and m/s about ``orbit.center`` in ICRF axes:
    the estimate just before the burn, from the data up to its cut-off, and the nominal flight then. It returns three
    numbers in m/s, which are added to the burn's ``delta_v_m_s``. It need not be linear, and must keep no memory.

    It runs as plain Python, and has no unknowns.

    >>> import odkit
    >>> class Damper(odkit.Law):
    ...     gain = 0.5
    ...     def delta_v(self, seconds, position, velocity, nominal_position, nominal_velocity):
    ...         return self.gain * (nominal_velocity - velocity)
    >>> scenario = odkit.load("geo").add(Damper())
    >>> scenario.maneuver = [{"at_s": 43_200, "every_s": 43_200, "law": "damper"}]
    """


@dataclass(frozen=True, kw_only=True)
class CalledLaw(BurnLaw):
    """Calls a user's class, one trial at a time. Its ``gain`` is zero, and linear analysis fits one to samples."""

    code: Code
    parameters: dict[str, float]

    def _delta_v(self, seconds: float, orbits: Floats) -> Floats:
        """Give the user's Δv (3, trials) for each of some orbits (6, trials), or NaN for one that is lost."""
        model: Any = copy.copy(self.code.model)
        vars(model).update(self.parameters)
        place = f"{type(model).__name__}.delta_v"
        nominal = self.nominal[self.orbit, 0].copy()
        nominal.flags.writeable = False
        rows = np.array(orbits.T, order="C")
        found = np.full((len(rows), 3), np.nan)
        for trial in np.flatnonzero(np.isfinite(rows).all(axis=1)).tolist():
            try:
                value = model.delta_v(seconds, rows[trial, :3], rows[trial, 3:], nominal[:3], nominal[3:])
            except Exception as error:
                cause = f"fails for the burn at {seconds:,.0f} s, with {type(error).__name__}: {error}"
                raise InputError(
                    f"{cause}; correct it, and give it the arguments ({_ARGUMENTS})", place=place
                ) from error
            try:
                found[trial, 0], found[trial, 1], found[trial, 2] = value
            except (TypeError, ValueError):
                raise InputError(f"must return three numbers, in m/s; found {value!r:.60}", place=place) from None
        return found.T

    def correction(self, planned: Burn, estimate: Floats) -> Correction:
        delta_v = self._delta_v(planned.seconds, estimate[self.orbit])
        is_finite = np.isfinite(delta_v.sum(axis=0))
        return Correction(np.where(is_finite, delta_v, 0.0), is_finite)

    def beyond_gain(self, planned: Burn, deviation: Floats) -> Floats:
        delta_v = self._delta_v(planned.seconds, self.nominal[self.orbit] + deviation[self.orbit])
        if not np.isfinite(delta_v).all():
            cause = f"is not finite for some estimates at {planned.seconds:,.0f} s, which linear analysis cannot take"
            raise InputError(f"{cause}; return zeros there", place=f"{type(self.code.model).__name__}.delta_v")
        return delta_v


class OwnLaw(CodeTable):
    """A guidance law of the user's own.

    `Scenario.add` writes this table from an `odkit.Law`. See [your own model](guides/own-model.md).
    """

    @classmethod
    def values_of(cls, model: Model) -> dict[str, Any]:
        name = type(model).__name__
        if model.states:
            raise InputError("a law has no unknowns; remove them, or give them to a Force", place=f"{name}.states")
        if not callable(getattr(model, "delta_v", None)):
            raise InputError(f"has no method delta_v({_ARGUMENTS}); write one", place=name)
        return super().values_of(model)

    def law(self, **shared: Any) -> CalledLaw:
        """Give its law for one burn, from the fields that every law has."""
        gain = np.zeros((3, len(shared["nominal"])))
        return CalledLaw(code=self.known_code(), parameters=self.parameters, gain=gain, **shared)
