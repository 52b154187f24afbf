"""Linear analysis of the closed loop: the joint covariance of dispersion and navigation error.

The *dispersion* d is the truth less the nominal flight, and the *error* e is the estimate less the truth. With w the
process noise, v a measurement's noise, u a correction and ε its execution error, each step takes

    motion        d ← F d + w         e ← F e − w
    measurement                       e ← (I − K H) e + K v
    guided burn   d ← d + u + ε       e ← e − ε               u = G (d + e)

A burn with a data cut-off takes d + e as it stood then, carried on with no measurement. The joint vector holds d, e and
those held estimates. Only the states that move the orbit have a place in d and in a held estimate.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import warn
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Propagate, Stop, walk
from odkit.guidance.aimed import AimedLaw
from odkit.guidance.law import BurnLaw
from odkit.mission.guidance.coast import approach_of
from odkit.mission.guidance.flown import guided_burns, with_burns
from odkit.mission.mapping import EventMapping
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import mapped
from odkit.results.delivery import Delivery, Miss
from odkit.simulation.injection import injection_factor
from odkit.states.transition import Transition
from odkit.studies.budget import PROCESS
from odkit.studies.guided import sources
from odkit.studies.guided.growth import warn_of_growing_burns
from odkit.studies.guided.joint_rows import JointRows
from odkit.studies.guided.pilot import Cutoffs, Identity
from odkit.studies.guided.sampled_burn import SampledBurn, sampled_burn
from odkit.studies.guided.spread import Spread
from odkit.studies.guided.width import too_wide
from odkit.studies.nominal import NominalFilter

# The 99th percentile of one burn is good to about 1% from the most samples. A sum of many burns scatters less, and each
# burn costs a pass over the samples, so a flight with many takes fewer.
_MOST_SAMPLES = 20_000
_FEWEST_SAMPLES = 4000
_SAMPLED_BURNS = 200_000
_BENT_SHARE = 0.5  # of the distance from the ruling body. Beyond it a dispersion bends round that body by over 3%


class _BurnFigures(NamedTuple):
    """What linear analysis finds of one guided burn. Moments are (sources, 3, 3), in SI."""

    sampled: SampledBurn
    of_correction: Floats
    of_knowledge: Floats
    of_delivery: Floats


class ClosedLoop:
    """Carries the joint vector. It is a visitor of the walk, and drives a nominal filter of its own."""

    final: Miss

    def __init__(self, mission: Mission) -> None:
        self.expected: dict[Identity, Burn] = {}  # each guided burn, with the mean of its execution errors
        self.burns: list[_BurnFigures] = []
        self.events: dict[str, Miss] = {}
        self.rows_m: list[float] = []  # the RMS dispersion of position at each row of the results
        self.nominal = NominalFilter(mission)
        self._mission = mission
        self._rows = JointRows(mission)
        self._cutoffs = Cutoffs(mission)
        self._slots: dict[Identity, int] = {}
        self._row_sources = np.array(sources.sources_of_rows(mission))

        burns = max(len(guided_burns(mission.steps + mission.tail)), 1)
        samples = int(np.clip(_SAMPLED_BURNS // burns, _FEWEST_SAMPLES, _MOST_SAMPLES))
        size = self._rows.size
        require("the analysis of its burns", 80 * (samples * (burns + size) + 5 * size**2), "fly fewer burns")
        self._spread = Spread(size, samples)
        self._start()
        for identity in self._cutoffs.before_start:
            self._hold(identity)

    def _start(self) -> None:
        """The true orbit starts off the nominal, and its estimate off that. Other estimates start on it."""
        rows = self._rows
        injection = injection_factor(self._mission)
        self._spread.add(rows.true_state.T @ injection, [sources.INJECTION] * injection.shape[1])
        first_error = -rows.unknown_noise
        first_error[rows.dispersion, self._mission.orbit_rows.orbit] = 0.0
        self._spread.add(first_error @ self._mission.first_factor(true=True), self._row_sources.tolist())

    def _carry(self, transition: Transition, columns: Floats) -> None:
        """Take columns of the joint vector through a step of motion, in place."""
        rows = self._rows
        matrix, _ = transition.dense()
        of_moving = matrix[np.ix_(rows.moving, rows.moving)]
        columns[rows.error] = transition.apply(columns[rows.error])
        for part in (rows.dispersion, *rows.held):
            columns[part] = of_moving @ columns[part]

    def _noise_of(self, step: Motion, transition: Transition) -> tuple[Floats, list[str]]:
        """Give the factor (joint, columns) of a step's noise, and the source of each column."""
        own = [PROCESS if isinstance(step, Propagate) else sources.EXECUTION] * transition.joined.noise.shape[1]
        shared = self._row_sources[np.abs(transition.shared_noise).argmax(axis=0)].tolist()
        return self._rows.unknown_noise @ transition.noise(), own + shared

    def _drift(self, drift: Floats) -> Floats:
        """The nominal flight follows the filter's forces, so what they miss moves the truth from it."""
        return -self._rows.unknown_noise[:, self._mission.system.orbit_indices] @ drift

    def predict(self, step: Motion) -> None:
        """Take a step of motion, after looking ahead to any event in it and holding any estimate that is due."""
        mission = self._mission
        if isinstance(step, Propagate):
            for mapping in mission.samples.mappings:
                if mapping.output.node == step.node - 1:
                    self.events[mapping.name] = self._at_event(mapping)
        for identity in self._cutoffs.passed_by(step):
            self._hold(identity)
        self.nominal.predict(step)
        transition = self.nominal.true_transition
        self._spread.transform(lambda columns: self._carry(transition, columns))
        self._spread.add(*self._noise_of(step, mission.truth.as_flown(transition)))
        if not self.nominal.same_forces:
            self._spread.shift(self._drift(self.nominal.drift))
        if isinstance(step, Propagate) and step.end == mission.final_s:
            self._spread.settle()
            self.final = self._miss(self._rows.true_state[mission.orbit_rows.position] / 1e3)

    def _hold(self, identity: Identity) -> None:
        """Keep the present estimate for one burn, in the first free slot."""
        slot = min(set(range(len(self._rows.held))) - set(self._slots.values()))
        self._slots[identity] = slot

        def copy(columns: Floats) -> None:
            columns[self._rows.held[slot]] = self._rows.present @ columns

        self._spread.transform(copy)

    def _miss(self, matrix: Floats, offset: Floats | float = 0.0, noise: Floats | None = None) -> Miss:
        """Sum up ``matrix`` times the settled vector, plus an ``offset`` and process noise of factor ``noise``."""
        spread = self._spread
        moments = spread.moments(matrix, offset)
        samples = matrix @ spread.samples + offset
        if noise is not None:
            moments[sources.SOURCES.index(PROCESS)] += noise @ noise.T
            samples += spread.drawn(np.nan_to_num(noise))
        return Miss(samples.T, moments.sum(axis=0), np.einsum("sii->si", moments))

    def _at_event(self, mapping: EventMapping) -> Miss:
        """Look ahead from the start of the leg that holds an event. The miss is a mapped vector."""
        mission = self._mission
        before = self.nominal.state
        leg = Propagate(mapping.output.start, mapping.seconds, mapping.output.node)
        true, transition = mission.truth.propagate(leg, before)
        nominal, _ = mission.system.propagate(leg, before, linearise=False)
        approach = approach_of(mapping, mission.truth)
        partials = np.vstack([approach.seen[:-1], approach.partials(nominal)]) / mapped.SI_PER_UNIT[:, None]
        matrix, noise = transition.dense()
        self._spread.settle()
        return self._miss(partials @ matrix @ self._rows.true_state, partials @ (true - nominal), partials @ noise)

    def command(self, step: Command) -> None:
        if step.law is None:
            self.predict(step.burn)
        else:
            self._guided_burn(step.burn, step.law)

    def _guided_burn(self, burn: Burn, law: BurnLaw) -> None:
        """Command a burn in each sample, give the filter its mean execution errors, and fly it."""
        spread = self._spread
        spread.settle()
        named = len(law.nominal)
        true_state = self._rows.true_state[:named]
        estimate = self._rows.estimate(self._slots.pop(burn.identity, None))[:named]
        sampled = sampled_burn(burn, law, estimate @ spread.samples)
        gain = sampled.gain @ estimate
        of_misfit = sampled.misfit @ sampled.misfit.T
        of_correction = spread.moments(gain, sampled.offset)
        of_correction[sources.SOURCES.index(sources.NONLINEAR_LAWS)] += of_misfit
        of_whole = spread.moments(gain, sampled.planned + sampled.offset).sum(axis=0) + of_misfit
        expected = burn.with_mean_errors(of_whole, float(sampled.fired.mean()))
        self.expected[burn.identity] = expected

        unaimed = np.full(of_correction.shape, np.nan)
        of_knowledge = spread.moments(law.by_state @ (estimate - true_state)) if isinstance(law, AimedLaw) else unaimed
        self.nominal.predict(expected)
        self._fly(expected, sampled, gain)
        of_delivery = spread.moments(law.by_state_after @ true_state) if isinstance(law, AimedLaw) else unaimed
        self.burns.append(_BurnFigures(sampled, of_correction, of_knowledge, of_delivery))

    def _fly(self, burn: Burn, sampled: SampledBurn, gain: Floats) -> None:
        """Take the settled vector through a burn: the covariance by the linear law, and each sample by its own Δv."""
        assert burn.error_factor is not None
        spread = self._spread
        known = self._rows.known_burn()
        unknown = self._rows.unknown_noise[:, self._mission.orbit_rows.velocity]
        corrections = (
            (spread.parts.columns, gain @ spread.parts.columns),
            (spread.mean, gain @ spread.mean + sampled.offset),
            (spread.samples, sampled.delta_v - sampled.planned),
        )
        for columns, correction in corrections:
            self._carry(self.nominal.true_transition, columns)
            columns += known @ correction
        spread.parts.add(known @ sampled.misfit, [sources.NONLINEAR_LAWS] * sampled.misfit.shape[1])
        spread.parts.add(unknown @ burn.error_factor, [sources.EXECUTION] * 3)
        numbers = spread.random.standard_normal(sampled.delta_v.shape)
        errors = np.einsum("ijs,js->is", burn.error_factors(sampled.delta_v), numbers)
        spread.samples += unknown @ (errors * sampled.fired)

    def accumulate(self, step: Accumulate) -> None:
        self.nominal.accumulate(step)
        error = self._rows.error
        row = self._mission.layout.sum_row(step.slot)
        partials = step.weight * self.nominal.partials[:, 0]

        def add_to_sum(columns: Floats) -> None:
            columns[error][row] += partials @ columns[error]

        self._spread.transform(add_to_sum)

    def measure(self, step: Measure) -> None:
        """Apply the nominal filter's gain to the error, and clear any exposure's sum."""
        nominal = self.nominal
        nominal.measure(step)
        error = self._rows.error
        gain = np.zeros((self._rows.size, 1))
        gain[error] = nominal.gain
        sum_rows = [error.start + self._mission.layout.sum_row(step.slot)] if step.slot >= 0 else []
        gain[sum_rows] = 0.0

        def update(columns: Floats) -> None:
            columns[error] -= gain[error] * (nominal.partials[:, 0] @ columns[error])
            columns[sum_rows] = 0.0

        self._spread.transform(update)
        variance = self._mission.quality.true_sigma[step.number] ** 2 + nominal.curve_variance
        self._spread.add(gain * np.sqrt(variance), [sources.NAVIGATION])
        self._record()

    def stop(self, step: Stop) -> None:
        self.nominal.stop(step)
        self._record()

    def _record(self) -> None:
        self.rows_m.append(self._spread.mean_square(self._rows.position) ** 0.5)


def _delivery(loop: ClosedLoop) -> Delivery:
    """Gather the figures of a loop that has been flown. The shapes hold even with no guided burn."""
    burns = loop.burns
    samples = len(loop.final.samples)
    delta_v = np.reshape([burn.sampled.delta_v for burn in burns], (-1, 3, samples))
    fired = np.reshape([burn.sampled.fired for burn in burns], (-1, samples)).astype(bool)
    knowledge_m2 = np.reshape([burn.of_knowledge.sum(axis=0) for burn in burns], (-1, 3, 3))
    after_burns_m2 = np.reshape([burn.of_delivery.sum(axis=0) for burn in burns], (-1, 3, 3))
    mean_squares = [np.einsum("sii->s", burn.of_correction) for burn in burns]
    return Delivery(
        delta_v=delta_v.transpose(2, 0, 1),
        fired=fired.T,
        met=np.ones_like(fired.T),
        knowledge=knowledge_m2 / 1e6,
        after_burns=after_burns_m2 / 1e6,
        dispersion_km=np.array(loop.rows_m) / 1e3,
        final=loop.final,
        events=loop.events,
        sources=sources.SOURCES,
        burn_budget=np.reshape(mean_squares, (-1, len(sources.SOURCES))),
    )


def linear_delivery(mission: Mission) -> tuple[Mission, Delivery]:
    """Give the mission with the execution errors that its guided burns have on average, and what it delivers."""
    loop = ClosedLoop(mission)
    with np.errstate(all="ignore"):
        walk(mission.steps + mission.tail, loop)
    delivery = _delivery(loop)
    warn_of_growing_burns(mission, delivery.delta_v)
    wide = too_wide(mission, mission.row_seconds, np.array(loop.rows_m), _BENT_SHARE)
    if wide:
        warn(
            f"{wide}, so the trials are far from the flight that this analysis follows; use montecarlo, or burn sooner"
        )
    return with_burns(mission, loop.expected), delivery
