"""A force model, and the propagator that carries any number of trials through it."""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers, resolved
from odkit.compiled.lanes import empty
from odkit.dynamics.environment import Surroundings
from odkit.dynamics.forces.body_field import BodyField
from odkit.dynamics.forces.calling import address_of
from odkit.dynamics.forces.central import Center
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.harmonics import Harmonics
from odkit.dynamics.forces.third_bodies import ThirdBodies
from odkit.dynamics.gravity import GravityField, point_mass
from odkit.dynamics.integrator import CompiledForces, Integration, Leg, propagate, workspace
from odkit.dynamics.proper_time import NO_PROPER_TIME, tabulate_proper_time
from odkit.dynamics.slide import slide
from odkit.dynamics.spheres import GM, locate, sphere_radii, tabulate_spheres
from odkit.states.block import State

Triple = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class ForceModel:
    """The forces about ``center`` and their noise, in SI. ``states`` are those that the forces may read."""

    center: str
    gravity: GravityField
    third_bodies: tuple[str, ...] = ()
    forces: tuple[Force, ...] = ()
    states: tuple[State, ...] = ()
    true: bool = False  # whether those states wander with their true spread
    psd: Triple = (0.0, 0.0, 0.0)
    psd_rtn: bool = False
    proper_time: bool = False
    tolerance: float = 1e-11
    bodies: tuple[tuple[str, GravityField], ...] = ()  # others with a field of their own, in place of a point mass

    def fields(self, ephemeris: Ephemeris) -> dict[str, GravityField]:
        """Of every body that attracts, the centre first."""
        masses = {
            body: point_mass(BODIES[body].gm - ephemeris.moons_gm(body, dict(self.bodies)), BODIES[body].radius)
            for body in self.third_bodies
        }
        return {self.center: self.gravity} | masses | dict(self.bodies)

    @property
    def cuts(self) -> list[float]:
        return sorted({time for force in self.forces for time in force.cuts()})

    @property
    def parameters(self) -> list[State]:
        """The states that its forces do read, the wandering ones first."""
        read = {name for force in self.forces for name in force.reads()}
        return sorted(
            (state for state in self.states if state.name in read), key=lambda state: math.isinf(state.time_s)
        )


class Propagator:
    """Propagates between times in ``span``, which are seconds from ``epoch`` in its scale."""

    _kernel: Callable[..., None] | None = None

    def __init__(
        self, model: ForceModel, epoch: Epoch, span: tuple[float, float], ephemeris: Ephemeris | None = None
    ) -> None:
        self.model, self.epoch, self.span = model, epoch, (float(span[0]), float(span[1]))
        self.ephemeris, self.parameters, field = ephemeris or Ephemeris(), model.parameters, model.gravity
        self.wandering = sum(math.isfinite(state.time_s) for state in self.parameters)
        self.fields = model.fields(self.ephemeris)
        self._forces = [
            *[Harmonics(field)] * field.has_higher_terms,
            *[ThirdBodies()] * (len(self.fields) > 1),
            *(BodyField(body) for body, own in model.bodies if own.has_figure),
            *model.forces,
        ]
        around = Surroundings(model.center, self.fields, epoch, self.span, self.ephemeris)
        proper_time = tabulate_proper_time(around) if model.proper_time else NO_PROPER_TIME
        common = len(around)  # the vectors so far are wanted at nearly every stage
        self.sphere_radii, self._spheres = sphere_radii(around), tabulate_spheres(around)
        self._bodies = list(self.sphere_radii)
        numbers = [np.ravel(force.tabulate(around)) for force in self._forces]
        inputs = [name for force in self._forces for name in force.reads()]
        starts = np.cumsum(
            [(0, 0, 0), *((0, len(own), len(force.reads())) for own, force in zip(numbers, self._forces, strict=True))],
            axis=0,
        )
        self._plain = CompiledForces(
            center=Center(float(field.gm), float(field.radius), field.j2),
            calls=starts,
            numbers=np.concatenate([np.zeros(0), *numbers]),
            breaks=np.unique([-np.inf, np.inf, *(time for force in self._forces for time in force.breaks(around))]),
            slots=np.array([inputs.index(state.name) for state in self.parameters], dtype=np.int64),
            rates=np.array([1 / state.time_s for state in self.parameters], dtype=float),
            depends_on_velocity=any(force.depends_on_velocity for force in self._forces),
            proper_time=proper_time,
            spheres=self._spheres,
            center_row=self._bodies.index(model.center),
        )
        self._environment = around.tabulated()
        self._sizes = len(self.parameters), len(inputs), len(self.fields), common
        driving = [2 * state.spread(model.true) ** 2 / state.time_s for state in self.parameters[: self.wandering]]
        psd = float(model.psd[0]), float(model.psd[1]), float(model.psd[2])
        opens = self._plain.breaks[:-1]
        more_psd = np.zeros(len(opens)) + sum(force.noise_psd(opens) for force in self._forces)
        self._settings = Integration(model.tolerance, psd, model.psd_rtn, np.array(driving, dtype=float), more_psd)
        self._nominal = np.full(len(self.parameters), -1)

    @functools.cached_property
    def _compiled(self) -> CompiledForces:
        calls = self._plain.calls.copy()
        calls[:-1, 0] = [address_of(force.compiled()) for force in self._forces]
        return self._plain._replace(calls=calls)

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in another process."""
        return {name: value for name, value in vars(self).items() if name not in ("_compiled", "_kernel")}

    def identity(self, noise: bool) -> tuple:
        """All that its results depend on here, as plain data; with ``noise``, all that their process noise does too."""
        settings = self._settings if noise else self.model.tolerance
        return self.model.center, self._compiled, settings, self.epoch, self._environment.coefficients

    def advance(
        self,
        state: Floats,
        start: float,
        end: float,
        rows: Integers | None = None,
        *,
        first_row: int = 0,
        partials: bool = False,
        noise: bool = False,
        shares: Floats | None = None,
    ) -> Leg:
        """Carry ``state`` (6 or more, trials) forwards or backwards. A trial that cannot be integrated ends as NaN.

        The orbit starts at ``first_row``. ``rows`` say where each of ``parameters`` is; without them all are zero.
        ``shares`` multiply the density of the white noise, then that of each wandering parameter's.
        """
        return self._fly(state, start, np.array([end], dtype=float), (), first_row, rows, partials, noise, shares)

    def through(
        self,
        state: Floats,
        start: float,
        ends: Floats,
        rows: Integers | None = None,
        *,
        first_row: int = 0,
        partials: bool = False,
        noise: bool = False,
        shares: Floats | None = None,
    ) -> Leg:
        """As ``advance``, to each of ``ends`` in turn. They are the first axis, and each leg counts from ``start``."""
        ends = np.ascontiguousarray(ends, dtype=float)
        return self._fly(state, start, ends, ends.shape, first_row, rows, partials, noise, shares)

    def _fly(
        self,
        state: Floats,
        start: float,
        ends: Floats,
        axes: tuple[int, ...],
        first_row: int,
        rows: Integers | None,
        partials: bool,
        noise: bool,
        shares: Floats | None,
    ) -> Leg:
        """``axes`` are the first ones of the results."""
        first, last = self.span
        if not (first <= start <= last and first <= ends[0] <= last and first <= ends[-1] <= last):
            raise ValueError(f"{start} s to {ends[-1]} s is outside the propagator's span {self.span}")
        trials, settings = state.shape[1], self._settings
        columns = 6 + len(self.parameters) if partials or noise else 0
        size = 6 + self.wandering if noise else 0
        if shares is not None:
            x, y, z = (float(shares[0] * psd) for psd in settings.psd)
            settings = settings._replace(
                psd=(x, y, z),
                driving_psd=shares[1:] * settings.driving_psd,
                stretch_psd=shares[0] * settings.stretch_psd,
            )
        noise_row = 6 + 6 * columns
        out, state = empty(len(ends), noise_row + size * size + 1, trials), np.ascontiguousarray(state, dtype=float)
        rows = self._nominal if rows is None else np.ascontiguousarray(rows, dtype=np.int64)
        memory = workspace(threading.get_ident(), self.model, *self._sizes)
        models = self._compiled, self._environment, settings
        given = *models, state, first_row, rows, float(start), ends, columns, size, out, memory
        self._kernel = self._kernel or resolved(propagate, *given)
        self._kernel(*given)
        out = out if axes else out[0]
        return Leg(
            out[..., :6, :],
            out[..., 6:noise_row, :].reshape(*axes, 6, columns, trials),
            out[..., noise_row:-1, :].reshape(*axes, size, size, trials),
            out[..., -1:, :],
        )

    def local_center(self, seconds: float, orbit: Floats) -> tuple[str, Floats]:
        """The body whose sphere of influence holds one orbit (6,), and the orbit about that body."""
        if orbit[:3] @ orbit[:3] < self._spheres.home**2 or len(self.fields) == 1:
            return self.model.center, orbit
        found, states = locate(self._spheres.rows, self._environment, float(seconds), np.array(orbit[:6, None]))
        return self._bodies[found[0]], orbit - states[found[0]]

    def slide(self, seconds: float, orbit: Floats, change: Floats) -> tuple[Floats, Floats]:
        """A correction applied along the orbit's curve, and the matrix (36, trials) that carries deviations with it.

        Each trial bends about the body whose sphere of influence it is in.
        """
        orbit, change = np.ascontiguousarray(orbit), np.ascontiguousarray(change)
        if len(self.fields) == 1:
            return slide(self.model.gravity.gm, orbit, change)
        found, states = locate(self._spheres.rows, self._environment, float(seconds), orbit)
        if not (found != self._plain.center_row).any():
            return slide(self.model.gravity.gm, orbit, change)
        moved, matrix = np.empty(orbit.shape), np.empty((36, orbit.shape[1]))
        for body in np.unique(found):
            trials, origin = found == body, states[body, :, None]
            local, part = (np.ascontiguousarray(values[:, trials]) for values in (orbit - origin, change))
            local, matrix[:, trials] = slide(self._spheres.rows[body, GM], local, part)
            moved[:, trials] = local + origin
        return moved, matrix

    def timescale(self, state: Floats, seconds: float) -> float:
        """Roughly the time in which one orbit (6,) turns through a radian about the body that bends it fastest."""
        gm, away, speed = np.array([self.model.gravity.gm]), state[None, :3], np.linalg.norm(state[3:])
        if len(self.fields) > 1:
            found, states = locate(self._spheres.rows, self._environment, float(seconds), np.array(state[:, None]))
            gm, away = self._spheres.rows[:, GM], states[:, :3] - state[:3]
            speed = np.linalg.norm(state[3:] - states[found[0], 3:])
        distance = np.linalg.norm(away, axis=1)
        return float(np.min(distance / np.maximum(np.sqrt(gm / distance), speed)))

    def trajectory(self, state: Floats, seconds: Floats, start: float = 0.0) -> Floats:
        """One orbit's states (6, times) at each of ``seconds`` in turn."""
        states, current = np.empty((6, len(seconds))), np.reshape(state, (6, 1))
        for index, end in enumerate(seconds):
            current, start = self.advance(current, start, end).state, end
            states[:, index] = current[:, 0]
        return states
