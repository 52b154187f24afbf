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
from odkit.estimation.triangles import triangular_factor
from odkit.measurement.pulsar.phase_errors import BY_POSITION, BY_SQUARE_ACROSS, CONSTANT, LOADING_TERMS
from odkit.measurement.pulsar.pulse import Pulse
from odkit.platforms.platform import ORBIT_SIZE
from odkit.states.block import Block, State

_CLOCK_ERRORS = 2  # of rate and jitter. That of the bias is a coordinate


class Noise(NamedTuple):
    """The errors of a scenario. ``blocks`` are the filter's, but for the orbit and the clock.

    ``pulsars`` say how their own blocks shift the phases.
    """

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

    The ``initial`` errors come first, and are those present at the first TOA: two of the clock, then one for each
    named state. Then comes the noise that enters later, and last each TOA's own, whose sigmas are ``white``.
    """

    def __init__(self, model: PhaseModel, noise: Noise) -> None:
        self.model = model
        self.noise = noise
        self.initial = _CLOCK_ERRORS + len(noise.states)
        self.white = model.arrivals.sigma_s * model.frequencies
        self._column = {state.name: _CLOCK_ERRORS + index for index, state in enumerate(noise.states)}
        self._loading = self._clock_and_pulsars()
        self._has_parallaxes = bool(self._loading[:, BY_SQUARE_ACROSS].any())
        self._depends_on_position = self._has_parallaxes or bool(self._loading[:, BY_POSITION].any())
        self._has_force_errors = False
        if model.propagator:
            has_uncertain_forces = any(state.sigma for state in model.propagator.parameters)
            self._has_force_errors = any(model.propagator.model.psd) or has_uncertain_forces

    def columns(self, points: Floats) -> Floats:
        """Give the effects as (N, TOAs, errors), or (1, TOAs, errors) where they are the same at all points."""
        model = self.model
        seconds = self._loading[None, :, CONSTANT]
        if self._depends_on_position or self._has_force_errors:
            seconds = np.repeat(seconds, len(points), axis=0)
            orbits = model.volume.states(points)
            if self._depends_on_position:
                barycentric = model.origin[:, None] + orbits[:3, :, None] + orbits[3:, :, None] * model.elapsed
                seconds += np.einsum("ant,tae->nte", barycentric, self._loading[:, BY_POSITION])
                if self._has_parallaxes:
                    along = np.einsum("ant,at->nt", barycentric, model.directions)
                    square_across = (barycentric**2).sum(axis=0) - along**2
                    seconds += square_across[:, :, None] * self._loading[:, BY_SQUARE_ACROSS]
            if self._has_force_errors:
                seconds = self._with_forces(seconds, orbits)
        toas = len(self.white)
        white = np.broadcast_to(np.diag(self.white), (len(seconds), toas, toas))
        return np.concatenate([seconds * model.frequencies[:, None], white], axis=2)

    def _no_loading(self, errors: int) -> Floats:
        return np.zeros((len(self.white), LOADING_TERMS, errors))

    def _clock_and_pulsars(self) -> Floats:
        """The loadings (TOAs, terms, errors) of the initial errors, and of the clock's and the pulsars' later noise."""
        model = self.model
        initial = self._no_loading(self.initial)
        initial[:, CONSTANT, :_CLOCK_ERRORS] = model.clock_spread[:, 1:]
        wander = _clock_wander(self.noise.clock, model.elapsed)
        clock_noise = self._no_loading(wander.shape[1])
        clock_noise[:, CONSTANT] = wander

        # A binary's errors are those at the phase of its orbit that the middle of the volume sees.
        middle = model.origin + model.volume.middle[:3, None]
        barycentric_s = model.arrivals.seconds + (model.directions * middle).sum(axis=0) / C
        pulsar_noises = []
        for index, pulsar in enumerate(self.noise.pulsars):
            toas = np.flatnonzero(model.arrivals.pulsar == index)
            loadings = pulsar.loading(model.directions[:, toas], barycentric_s[toas])
            first_state = 0
            for block in pulsar.blocks():
                size = len(block.states)
                own_loadings = loadings[:, first_state : first_state + size]
                effects = _block_effects(block, own_loadings, model.elapsed[toas])
                column = self._column[block.states[0].name]
                initial[toas, :, column : column + size] = effects[..., :size]
                later = self._no_loading(effects.shape[2] - size)
                later[toas] = effects[..., size:]
                pulsar_noises.append(later)
                first_state += size
        return np.concatenate([initial, clock_noise, *pulsar_noises], axis=2)

    def _with_forces(self, seconds: Floats, orbits: Floats) -> Floats:
        """Add the delays that the force parameters' errors and each leg's process noise cause along the orbits."""
        model = self.model
        assert model.propagator is not None
        parameters = model.propagator.parameters
        legs = list(model.legs(orbits, noise=True))
        errors_a_leg = len(legs[0].noise_factor)
        earlier_errors = seconds.shape[2]
        seconds = np.pad(seconds, ((0, 0), (0, 0), (0, errors_a_leg * len(legs))))

        # What each unit error does to the orbit and then the parameters, in the order of a leg's own columns.
        deviations = np.zeros((orbits.shape[1], ORBIT_SIZE + len(parameters), seconds.shape[2]))
        for row, state in enumerate(parameters, start=ORBIT_SIZE):
            deviations[:, row, self._column[state.name]] = state.sigma
        intervals_s = np.diff(model.elapsed, prepend=0.0)
        decay = np.exp(-intervals_s[:, None] / [state.time_s for state in parameters])
        for toa, leg in enumerate(legs):
            deviations[:, :ORBIT_SIZE] = np.moveaxis(leg.transition, 2, 0) @ deviations
            deviations[:, ORBIT_SIZE:] *= decay[toa, :, None]
            first = earlier_errors + errors_a_leg * toa
            deviations[:, :errors_a_leg, first : first + errors_a_leg] = np.moveaxis(leg.noise_factor, 2, 0)
            seconds[:, toa] += model.directions[:, toa] @ deviations[:, :3] / C
        return seconds


def _block_effects(block: Block, loadings: Floats, elapsed: Floats) -> Floats:
    """The loadings (TOAs, terms, errors) of a block's unit errors: of its prior, then of its noise up to each TOA.

    ``loadings`` (TOAs, states, terms) are those of its states.
    """
    size = len(block.states)
    transitions, noises = block.step(np.diff(elapsed, prepend=0.0), False)
    errors_a_step = noises.shape[2] if block.moves else 0
    deviations = np.pad(block.prior(False), ((0, 0), (0, errors_a_step * len(elapsed))))
    effects = np.zeros((len(elapsed), LOADING_TERMS, deviations.shape[1]))
    for toa in range(len(elapsed)):
        deviations = transitions[toa] @ deviations
        first = size + errors_a_step * toa
        deviations[:, first : first + errors_a_step] = noises[toa, :, :errors_a_step]
        effects[toa] = loadings[toa].T @ deviations
    return effects


def _clock_wander(noise: ClockNoise, elapsed: Floats) -> Floats:
    """A square root (TOAs, TOAs) of the covariance of the bias that the clock's noise adds after the first TOA."""
    clock_root = np.zeros((3, 0))
    bias_rows = []
    for interval in np.diff(elapsed, prepend=0.0):
        clock_root = np.hstack([clock_transition(interval) @ clock_root, clock_noise_factor(noise, interval)])
        bias_rows.append(clock_root[0])
    errors = clock_root.shape[1]
    return triangular_factor(np.array([np.pad(row, (0, errors - len(row))) for row in bias_rows]))
