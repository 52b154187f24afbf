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
from odkit.dynamics.forces.displaced import with_body_errors
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.harmonics import Harmonics
from odkit.dynamics.forces.third_bodies import ThirdBodies
from odkit.dynamics.gravity import GravityField, point_mass
from odkit.dynamics.integrator import Leg, propagate
from odkit.dynamics.proper_time import NO_PROPER_TIME, ProperTime, tabulate_proper_time
from odkit.dynamics.ruling_body import RulingBodies
from odkit.dynamics.spheres import GM, locate, sphere_radii, tabulate_spheres
from odkit.dynamics.workspace import ADDRESS, FIRST_INPUT, FIRST_NUMBER, CompiledForces, Integration, workspace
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
        """Give the field of every body that attracts, the centre first."""
        with_fields = dict(self.bodies)
        masses = {}
        for body in self.third_bodies:
            gm = BODIES[body].gm - ephemeris.moons_gm(body, with_fields)
            masses[body] = point_mass(gm, BODIES[body].radius)
        return {self.center: self.gravity} | masses | with_fields

    @property
    def cuts(self) -> list[float]:
        """The times at which a leg of the timeline must end."""
        return sorted({time for force in self.forces for time in force.cuts()})

    def parameters(self, read: list[str]) -> list[State]:
        """Give those of its states that are ``read``, the wandering ones first."""
        states = [state for state in self.states if state.name in read]
        return sorted(states, key=lambda state: math.isinf(state.time_s))


class Propagator:
    """Propagates between times in ``span``, which are seconds from ``epoch`` in its scale."""

    _kernel: Callable[..., None] | None = None

    def __init__(
        self, model: ForceModel, epoch: Epoch, span: tuple[float, float], ephemeris: Ephemeris | None = None
    ) -> None:
        self.model = model
        self.epoch = epoch
        self.span = float(span[0]), float(span[1])
        self.ephemeris = ephemeris or Ephemeris()
        self.fields = model.fields(self.ephemeris)
        self._forces = self._called_forces()
        self._inputs = [name for force in self._forces for name in force.reads()]
        self.parameters = model.parameters(self._inputs)
        self.wandering = sum(math.isfinite(state.time_s) for state in self.parameters)
        self._no_rows = np.full(len(self.parameters), -1)

        around = Surroundings(model.center, self.fields, epoch, self.span, self.ephemeris)
        proper_time = tabulate_proper_time(around) if model.proper_time else NO_PROPER_TIME
        precomputed = len(around)  # the vectors so far are wanted at nearly every stage
        self.sphere_radii = sphere_radii(around)
        self._spheres = tabulate_spheres(around)
        self._bodies = list(self.sphere_radii)
        self._without_addresses = self._tabulate_forces(around, proper_time)
        self._environment = around.tabulated()
        by_sphere = {body: self.fields[body] for body in self._bodies}
        self.ruling_bodies = RulingBodies(model.center, by_sphere, epoch, self._spheres, self._environment)
        self._settings = self._integration(self._without_addresses.breaks)
        self._workspace_sizes = len(self.parameters), len(self._inputs), len(self.fields), precomputed

    def _called_forces(self) -> list[Force]:
        """List all the forces but the centre's point mass and J2, which the integrator holds inline."""
        forces: list[Force] = []
        if self.model.gravity.has_higher_terms:
            forces.append(Harmonics(self.model.gravity))
        if len(self.fields) > 1:
            forces.append(ThirdBodies())
        forces += [BodyField(body) for body, field in self.model.bodies if field.has_figure]
        states = {state.name for state in self.model.states}
        return with_body_errors([*forces, *self.model.forces], list(self.fields), states)

    def _tabulate_forces(self, around: Surroundings, proper_time: ProperTime) -> CompiledForces:
        """Turn the model into plain numbers. The forces' addresses are left as zeros, so nothing is compiled yet."""
        numbers = [np.ravel(force.tabulate(around)) for force in self._forces]
        calls = np.zeros((len(self._forces) + 1, 3), dtype=np.int64)
        calls[1:, FIRST_NUMBER] = np.cumsum([len(table) for table in numbers])
        calls[1:, FIRST_INPUT] = np.cumsum([len(force.reads()) for force in self._forces])
        breaks = [time for force in self._forces for time in force.breaks(around)]
        slots = {state.name: self._inputs.index(state.name) for state in self.parameters}
        repeats = [(slot, slots[name]) for slot, name in enumerate(self._inputs) if slots.get(name, slot) != slot]
        field = self.model.gravity
        return CompiledForces(
            center=Center(float(field.gm), float(field.radius), field.j2),
            calls=calls,
            numbers=np.concatenate([np.zeros(0), *numbers]),
            breaks=np.unique([-np.inf, np.inf, *breaks]),
            slots=np.array(list(slots.values()), dtype=np.int64),
            repeats=np.array(repeats, dtype=np.int64).reshape(-1, 2),
            rates=np.array([1 / state.time_s for state in self.parameters], dtype=float),
            depends_on_velocity=any(force.depends_on_velocity for force in self._forces),
            proper_time=proper_time,
            spheres=self._spheres,
            center_row=self._bodies.index(self.model.center),
        )

    def _integration(self, breaks: Floats) -> Integration:
        """Gather the noises. A Gauss-Markov state of spread σ and correlation time τ is driven by 2σ²/τ."""
        model = self.model
        x, y, z = (float(density) for density in model.psd)
        driving = [2 * state.spread(model.true) ** 2 / state.time_s for state in self.parameters[: self.wandering]]
        stretch_starts = breaks[:-1]
        stretch_psd = np.zeros(len(stretch_starts))
        for force in self._forces:
            stretch_psd += force.noise_psd(stretch_starts)
        return Integration(model.tolerance, (x, y, z), model.psd_rtn, np.array(driving, dtype=float), stretch_psd)

    @functools.cached_property
    def _compiled(self) -> CompiledForces:
        calls = self._without_addresses.calls.copy()
        calls[:-1, ADDRESS] = [address_of(force.compiled()) for force in self._forces]
        return self._without_addresses._replace(calls=calls)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the addresses, which mean nothing in another process."""
        return {name: value for name, value in vars(self).items() if name not in ("_compiled", "_kernel")}

    def identity(self, noise: bool) -> tuple:
        """Give as plain data all that its results depend on here; with ``noise``, all that their noise does too."""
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
        """Advance to each of ``ends`` in turn. They are the first axis, and each leg counts from ``start``."""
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
        """Run the integrator, and cut its output into a ``Leg`` whose arrays start with ``axes``."""
        first, last = self.span
        if not (first <= start <= last and first <= ends[0] <= last and first <= ends[-1] <= last):
            raise ValueError(f"{start} s to {ends[-1]} s is outside the propagator's span {self.span}")
        trials = state.shape[1]
        columns = 6 + len(self.parameters) if partials or noise else 0
        noisy = 6 + self.wandering if noise else 0
        noise_row = 6 + 6 * columns
        out = empty(len(ends), noise_row + noisy * noisy + 1, trials)
        arguments = (
            self._compiled,
            self._environment,
            self._settings if shares is None else _with_shares(self._settings, shares),
            np.ascontiguousarray(state, dtype=float),
            first_row,
            self._no_rows if rows is None else np.ascontiguousarray(rows, dtype=np.int64),
            float(start),
            ends,
            columns,
            noisy,
            out,
            workspace(threading.get_ident(), self.model, *self._workspace_sizes),
        )
        if self._kernel is None:
            self._kernel = resolved(propagate, *arguments)
        self._kernel(*arguments)
        if not axes:
            out = out[0]
        return Leg(
            state=out[..., :6, :],
            transition=out[..., 6:noise_row, :].reshape(*axes, 6, columns, trials),
            noise_factor=out[..., noise_row:-1, :].reshape(*axes, noisy, noisy, trials),
            clock_lag=out[..., -1:, :],
        )

    def _locate(self, seconds: float, orbits: Floats) -> tuple[Integers, Floats]:
        """Give the row of the sphere that holds each of some orbits (6, trials), and the bodies' states (bodies, 6)."""
        return locate(self._spheres.rows, self._environment, float(seconds), orbits)

    def local_center(self, seconds: float, orbit: Floats) -> tuple[str, Floats]:
        """Give the body whose sphere of influence holds one orbit (6,), and the orbit about that body."""
        if orbit[:3] @ orbit[:3] < self._spheres.clear_radius**2 or len(self.fields) == 1:
            return self.model.center, orbit
        (sphere,), states = self._locate(seconds, orbit[:, None])
        return self._bodies[sphere], orbit - states[sphere]

    def timescale(self, orbit: Floats, seconds: float) -> float:
        """Estimate the time in which one orbit (6,) turns through a radian about the body that bends it fastest."""
        if len(self.fields) == 1:
            gm = np.array([self.model.gravity.gm])
            away = orbit[None, :3]
            speed = np.linalg.norm(orbit[3:])
        else:
            (sphere,), states = self._locate(seconds, orbit[:, None])
            gm = self._spheres.rows[:, GM]
            away = states[:, :3] - orbit[:3]
            # A craft may keep pace with a small body while another rules, so it passes one at their relative speed.
            passed = [sphere if body in BODIES else row for row, body in enumerate(self._bodies)]
            speed = np.linalg.norm(orbit[3:] - states[passed, 3:], axis=1)
        distance = np.linalg.norm(away, axis=1)
        circular_speed = np.sqrt(gm / distance)
        return float(np.min(distance / np.maximum(circular_speed, speed)))

    def trajectory(self, orbit: Floats, seconds: Floats, start: float = 0.0) -> Floats:
        """Carry one orbit from ``start`` to each of ``seconds`` in turn, and give it (6, times) at each."""
        orbits = np.empty((6, len(seconds)))
        current = np.reshape(orbit, (6, 1))
        now = start
        for index, end in enumerate(seconds):
            current = self.advance(current, now, end).state
            orbits[:, index] = current[:, 0]
            now = end
        return orbits


def _with_shares(settings: Integration, shares: Floats) -> Integration:
    """Multiply the density of the white noise by the first share, and that of each wandering parameter's by its own."""
    white_share = shares[0]
    x, y, z = (float(white_share * density) for density in settings.psd)
    return settings._replace(
        psd=(x, y, z),
        driving_psd=shares[1:] * settings.driving_psd,
        stretch_psd=white_share * settings.stretch_psd,
    )
