"""Everything that moves the phases besides the seven coordinates, as independent unit errors.

These errors are small enough to act linearly. They are shared between TOAs, so the noise is not diagonal.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from odkit.astro.constants import C
from odkit.coldstart.search.phases import PhaseModel
from odkit.compiled import Floats
from odkit.dynamics.clock import ClockNoise, clock_noise_factor, clock_transition
from odkit.estimation.factor import triangular_factor
from odkit.measurement.pulsar.pulse import Pulse
from odkit.states.block import Block, State


class Noise(NamedTuple):
    """``blocks`` are the filter's, but for the orbit and the clock. ``pulsars`` say how theirs shift the phases."""

    clock: ClockNoise = ClockNoise(0.0, 0.0, 0.0)
    blocks: tuple[Block, ...] = ()
    pulsars: tuple[Pulse, ...] = ()

    @property
    def states(self) -> list[State]:
        return [state for block in self.blocks for state in block.states]

    @property
    def prior(self) -> Floats:
        return np.asarray(block_diag(np.zeros((0, 0)), *(block.prior(False) for block in self.blocks)))


class ErrorEffects:
    """The effect on a model's phases, in cycles, of each unit error.

    The first errors are those present at the first TOA: two of the clock, then one for each named state.
    """

    def __init__(self, model: PhaseModel, noise: Noise) -> None:
        self.model, self.noise = model, noise
        self.initial = 2 + len(noise.states)
        self.white = model.arrivals.sigma_s * model.frequencies
        self._column = {state.name: 2 + index for index, state in enumerate(noise.states)}
        self._loading = self._clock_and_pulsars()
        forces = model.propagator and model.propagator.model
        self._pushed = bool(forces and (any(forces.psd) or any(state.sigma for state in forces.parameters)))
        self._turned = bool(self._loading[:, 1:].any())

    def columns(self, points: Floats) -> Floats:
        """Shape (N, TOAs, errors), or (1, TOAs, errors) where it is the same at all points."""
        seconds = self._loading[None, :, 0]
        if self._turned or self._pushed:
            seconds, states = np.repeat(seconds, len(points), axis=0), self.model.volume.states(points)
            if self._turned:
                where = self.model.origin[:, None] + states[:3, :, None] + states[3:, :, None] * self.model.elapsed
                seconds += np.einsum("ant,tae->nte", where, self._loading[:, 1:])
            if self._pushed:
                seconds = self._with_forces(seconds, states)
        white = np.broadcast_to(np.diag(self.white), (len(seconds), *2 * self.white.shape))
        return np.concatenate([seconds * self.model.frequencies[:, None], white], axis=2)

    def _clock_and_pulsars(self) -> Floats:
        """Seconds of phase as (TOAs, 4, errors): a constant, then a factor on each axis of the barycentric position."""
        elapsed = self.model.elapsed
        wander = _clock_wander(self.noise.clock, elapsed)
        parts = [np.zeros((len(elapsed), 4, count)) for count in (self.initial, wander.shape[1])]
        parts[0][:, 0, :2], parts[1][:, 0] = self.model.clock_spread[:, 1:], wander
        for index, pulsar in enumerate(self.noise.pulsars):
            rows, used = np.flatnonzero(self.model.arrivals.pulsar == index), 0
            loadings = pulsar.loading(self.model.directions[:, rows])
            for block in pulsar.blocks():
                size, first = len(block.states), self._column[block.states[0].name]
                matrices, noises = block.step(np.diff(elapsed[rows], prepend=0.0), False)
                fresh = noises.shape[2] * block.moves
                spread = np.pad(block.prior(False), ((0, 0), (0, fresh * len(rows))))
                parts.append(np.zeros((len(elapsed), 4, fresh * len(rows))))
                for count, row in enumerate(rows):
                    spread = matrices[count] @ spread
                    spread[:, size + fresh * count : size + fresh * (count + 1)] = noises[count, :, :fresh]
                    effect = loadings[count, used : used + size].T @ spread
                    parts[0][row, :, first : first + size], parts[-1][row] = effect[:, :size], effect[:, size:]
                used += size
        return np.concatenate(parts, axis=2)

    def _with_forces(self, seconds: Floats, states: Floats) -> Floats:
        """Carry the force parameters' errors and each leg's process noise along the orbits."""
        assert self.model.propagator is not None
        legs, parameters = list(self.model.legs(states, noise=True)), self.model.propagator.parameters
        size, first = len(legs[0].noise_factor), seconds.shape[2]
        spread = np.zeros((states.shape[1], 6 + len(parameters), first + size * len(legs)))
        for row, state in enumerate(parameters, start=6):
            spread[:, row, self._column[state.name]] = state.sigma
        seconds = np.pad(seconds, ((0, 0), (0, 0), (0, size * len(legs))))
        decay = np.exp(-np.diff(self.model.elapsed, prepend=0.0)[:, None] / [state.time_s for state in parameters])
        for toa, leg in enumerate(legs):
            spread[:, :6] = np.moveaxis(leg.transition, 2, 0) @ spread
            spread[:, 6:] *= decay[toa, :, None]
            spread[:, :size, first + size * toa : first + size * (toa + 1)] = np.moveaxis(leg.noise_factor, 2, 0)
            seconds[:, toa] += self.model.directions[:, toa] @ spread[:, :3] / C
        return seconds


def _clock_wander(noise: ClockNoise, elapsed: Floats) -> Floats:
    """A square root (TOAs, TOAs) of the covariance of the bias that the clock's noise adds after the first TOA."""
    spread, rows = np.zeros((3, 0)), []
    for interval in np.diff(elapsed, prepend=0.0):
        spread = np.hstack([clock_transition(interval) @ spread, clock_noise_factor(noise, interval)])
        rows.append(spread[0])
    return triangular_factor(np.array([np.pad(row, (0, spread.shape[1] - len(row))) for row in rows]))
