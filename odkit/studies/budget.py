"""The parts of the nominal filter's true error, by source."""

import itertools

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation.error_parts import ErrorParts
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate, Renew, Stop
from odkit.mission.mission import Mission
from odkit.results.groups import CLOCK_PRIOR, PRIOR
from odkit.states.split_block import SplitBlock
from odkit.states.transition import Transition
from odkit.studies.true_error import TrueError

TOTAL = 0  # the place of the sum among the sources, which is left for the caller to fill
PROCESS = "process noise"
MANEUVERS = "manoeuvres"
MISMODELLING = "unmodelled forces"


def _prior_sources(mission: Mission) -> list[str]:
    """Return the source of each column of the first error's factor."""
    layout = mission.layout
    sources = [block.source for block in layout.blocks for _ in block.states]
    sources += [PRIOR] * (layout.size - len(layout.states))  # the sums, whose columns are zero
    for member, start in mission.start.of_each():
        for row in start.rows_in(member.view(layout)):
            sources[row] = member.source(PRIOR if row in mission.system.orbit_indices else CLOCK_PRIOR)
    return sources


def _prior_parts(mission: Mission) -> tuple[Floats, list[str]]:
    """Return a wide factor of the first error in which each column has one cause, and those sources."""
    layout = mission.layout
    factor = mission.first_factor(true=True).copy()
    columns = [factor]
    sources = _prior_sources(mission)
    for block in layout.blocks:
        if isinstance(block, SplitBlock):
            rows = layout.rows(block)
            factor[rows] = 0.0
            for source, part in block.parts(true=True).items():
                columns.append(np.pad(part, ((rows.start, layout.size - rows.stop), (0, 0))))
                sources += [source] * part.shape[1]
    return np.hstack(columns), sources


def _added(less: Floats, more: Floats) -> Floats:
    """Return a factor of the difference of two covariances, from their own factors (states, states, 1)."""
    sigmas = np.linalg.norm(more, axis=1)
    scales = np.where(sigmas > 0, sigmas, 1.0)
    before = less[..., 0] / scales
    after = more[..., 0] / scales
    values, vectors = np.linalg.eigh(after @ after.T - before @ before.T)
    return (scales * vectors * np.sqrt(np.maximum(values, 0.0)))[..., None]


class Budget:
    """A visitor that follows the ``TrueError`` of one mission. ``rows`` has the variances (states, sources) at each."""

    def __init__(self, error: TrueError) -> None:
        mission = error.nominal.mission
        self.error = error
        self.nominal = error.nominal
        self.truth = mission.truth
        self._noise_sources = [f"{channel.name} noise" for channel in mission.channels]
        prior_columns, prior_sources = _prior_parts(mission)
        of_each = PRIOR, CLOCK_PRIOR, PROCESS, CLOCK_NOISE, MANEUVERS
        general = [member.source(source) for member in mission.system.members for source in of_each]
        self.sources = list(dict.fromkeys(["total", *general, *self._noise_sources, *prior_sources]))

        self._parts = ErrorParts(mission.layout.size, self.sources)
        self._parts.add(prior_columns, prior_sources)
        self.rows: list[Floats] = []

    def _orbit_noise(self, step: Motion, number: int, noise: Floats) -> tuple[Floats, list[str]]:
        """Split the ``noise`` that the integrator or a burn gives one spacecraft, and name each column's source."""
        craft = self.truth.spacecraft[number]
        member = self.truth.members[number]
        markov_sources = self.truth.markov_sources[number]
        columns = noise.shape[1]
        if craft.follows_file:
            return noise[:, :0], []
        if not isinstance(step, Propagate):
            return noise, [member.source(MANEUVERS)] * columns
        if not markov_sources:
            return noise, [member.source(PROCESS)] * columns

        # One leg's factor mixes white and Gauss-Markov noise. So the sources are switched on in turn, and each is given
        # what it adds. Alone, a Gauss-Markov source is too nearly singular for the integrator to factor it exactly.
        source_of_share = [member.source(PROCESS), *markov_sources]
        in_turn = list(dict.fromkeys(source_of_share))
        orbit = self.nominal.before[craft.rows.orbit]
        so_far = [
            craft.part_of_noise(step.start, step.end, orbit, np.isin(source_of_share, in_turn[:count]).astype(float))
            for count in range(1, len(in_turn))
        ]
        parts = [so_far[0], *(_added(less, more) for less, more in itertools.pairwise([*so_far, noise]))]
        sources = [source for source in in_turn for _ in range(columns)]
        return np.hstack(parts), sources

    def _shared_sources(self, step: Motion, transition: Transition) -> list[str]:
        """Return the source of each column of a step's shared noise."""
        if isinstance(step, Renew):
            return [self.truth.layout.blocks[step.block].source] * transition.shared_noise.shape[1]
        return self.truth.noise_sources

    def predict(self, step: Motion) -> None:
        """The parts move and gather noise as the truth does."""
        nominal = self.nominal
        platforms = []
        orbit_sources = []
        for number, own in enumerate(nominal.true_transition.platforms):
            noise, sources = self._orbit_noise(step, number, own.noise)
            platforms.append(own._replace(noise=noise))
            orbit_sources += sources
        transition = nominal.true_transition._replace(platforms=tuple(platforms))
        matrix, noise = transition.dense()
        self._parts.transform(matrix)
        self._parts.add(noise, orbit_sources + self._shared_sources(step, transition))

    def accumulate(self, step: Accumulate) -> None:
        row = self.truth.layout.sum_row(step.slot)
        self._parts.columns[row] += step.weight * self.nominal.partials[:, 0] @ self._parts.columns

    def measure(self, step: Measure) -> None:
        """Apply the filter's gain to each part, and add that of the measurement's noise."""
        nominal = self.nominal
        source = self._noise_sources[step.channel]
        variances = self._parts.update(nominal.partials, nominal.gain, self.error.sigma[0], source)
        if step.slot >= 0:
            row = self.truth.layout.sum_row(step.slot)
            self._parts.columns[row] = 0.0
            variances[row] = 0.0
        self.rows.append(variances)

    def stop(self, step: Stop) -> None:
        self.rows.append(self._parts.variances())
