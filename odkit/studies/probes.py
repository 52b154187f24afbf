"""A few errors carried through the nonlinear models, to see whether a linear analysis holds."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.ekf import Filter, Observed
from odkit.estimation.scoring import score
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Stop, walk
from odkit.mission.alike import Alike
from odkit.mission.faults import Glitches
from odkit.mission.mission import Mission
from odkit.parallel.chunks import evenly_split
from odkit.recovery.estimator import Estimator
from odkit.results.concerns import Concern
from odkit.results.row_spread import RowSpread
from odkit.simulation.truth import Truth
from odkit.studies.guided.pilot import Pilot
from odkit.studies.nominal import NominalOutcome

_PROBES = 16  # their RMS is twice the true one with a chance of 1e-7. Fewer would be quicker, and raise false alarms
_NEES_RATIO = 3.0  # of flown to linear. If one error rules it, chance exceeds this once in 20,000
_SCORED_ROWS = 12  # of the second half. More would cost time, and tell little more
# In the factors of all the probes that fly together. More saves time, until they overflow the cache.
_MOST_ENTRIES = 2**21


class Probed(NamedTuple):
    """What became of the probes."""

    error_m: Floats  # (spacecraft, rows): the RMS error of position
    scored_rows: Integers
    nees: Floats  # the mean at each of those
    lost: int  # the probes that recovery's search or mixture has lost


def _needs_recovery(nominal: NominalOutcome) -> bool:
    """Whether a nominal filter counts on recovery, to search cycles or to split it."""
    return nominal.was_split or nominal.searched > 0


def _truth_of(mission: Mission) -> Truth:
    return Truth(dataclasses.replace(mission, glitches=Glitches(())), 0, range(_PROBES))


def _for_each_probe(values: Floats) -> Floats:
    """Repeat each mission's values, whose last axis is the mission."""
    return np.repeat(values, _PROBES, axis=-1)


class _Probes:
    """Filters that take just the measurements that the nominal one does, with no gate, no recovery and no fault.

    Each of some alike missions has its own filters, and they share the truths. One that needs recovery comes alone,
    and its filters have the gate and recovery too.
    """

    def __init__(self, nominals: Sequence[NominalOutcome]) -> None:
        alike = Alike([nominal.mission for nominal in nominals])
        self.mission = mission = alike.first
        self._stated_sigma = _for_each_probe(alike.stated_sigma)
        self._true_sigma = _for_each_probe(alike.true_sigma)
        self._used = _for_each_probe(np.column_stack([nominal.history.used for nominal in nominals]))
        self._modulus = _for_each_probe(np.column_stack([[step.modulus for step in own] for own in alike.measures]))
        self._truth_of_filter = np.tile(np.arange(_PROBES), len(alike))

        truths = [_truth_of(own) for own in alike.missions]  # which differ only in the first estimates that they give
        self.truth = truths[0]
        first_estimates = np.hstack([truth.first_estimate for truth in truths])
        self.filter = Filter(mission.system, first_estimates, _for_each_probe(alike.first_factors()))
        self.estimator = Estimator(self.filter, mission.policy) if _needs_recovery(nominals[0]) else None
        self.pilot = Pilot(mission, self.filter)
        rows = len(mission.row_seconds)
        self._scored_rows = np.unique(np.linspace(rows // 2, rows - 1, _SCORED_ROWS).astype(np.int64))
        self._is_scored = np.isin(np.arange(rows), self._scored_rows)
        self._positions = np.array([craft.rows.indices[:3] for craft in mission.system.spacecraft])
        self._estimated: list[Floats] = []  # the positions (spacecraft, 3, filters) at each row
        self._true: list[Floats] = []
        self._nees: list[Floats] = []

    def command(self, step: Command) -> None:
        self.predict(self.pilot.burn(step))

    def predict(self, step: Motion) -> None:
        self.pilot.predict(step)
        (self.estimator or self.filter).predict(step)
        self.truth.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        (self.estimator or self.filter).accumulate(step)
        self.truth.accumulate(step)

    def measure(self, step: Measure) -> None:
        value = self.truth.value(step)[self._truth_of_filter]
        measured = value - self._true_sigma[step.number] * self.truth.draws.take(1)[0, self._truth_of_filter]
        if self.estimator:
            quality = self.mission.quality
            sigma = np.full(_PROBES, quality.sigma[step.number])
            self.estimator.update(step, Observed(measured, sigma, np.full(_PROBES, quality.usable[step.number])))
        else:
            self._update(step, measured)
        self._record(step.seconds)

    def _update(self, step: Measure, measured: Floats) -> None:
        prediction = self.filter.expect(step)
        sigma = prediction.nonlinearity.widened(self._stated_sigma[step.number])
        modulus = self._modulus[step.number]  # infinite where the measurement has no cycles
        unwrapped = measured - prediction.value
        cycles = np.rint(unwrapped / modulus)
        residual = unwrapped - np.where(cycles, cycles * modulus, 0.0)
        self.filter.update(step, prediction, residual, sigma, self._used[step.number])

    def stop(self, step: Stop) -> None:
        self._record(step.seconds)

    def _record(self, seconds: float) -> None:
        mission = self.mission
        if self._is_scored[len(self._true)]:
            true = self.truth.state[:, self._truth_of_filter]
            factor = self.filter.reported_factor(seconds)
            scored = score(factor, self.filter.state - true, true, mission.orbit_rows, mission.layout.estimated)
            self._nees.append(scored.nees)
        self._estimated.append(self.filter.state[self._positions])
        self._true.append(self.truth.state[self._positions])

    def probed(self) -> list[Probed]:
        """Return what became of each mission's."""
        lost = int(self.estimator.monitor.diverged().sum()) if self.estimator else 0
        errors = np.array(self._estimated) - np.array(self._true)[..., self._truth_of_filter]
        squares = (errors**2).sum(axis=2).reshape(len(errors), len(self._positions), -1, _PROBES)
        error_m = np.sqrt(squares.mean(axis=-1)).T
        nees = np.reshape(self._nees, (len(self._nees), -1, _PROBES)).mean(axis=-1).T
        return [Probed(own_m, self._scored_rows, own_nees, lost) for own_m, own_nees in zip(error_m, nees, strict=True)]


def probe(nominals: Sequence[NominalOutcome]) -> list[Probed]:
    """Fly the probes of some alike missions. The draws are the same, whatever the scenario's seed."""
    most = max(_MOST_ENTRIES // (_PROBES * nominals[0].mission.layout.size ** 2), 1)
    plain = [number for number, nominal in enumerate(nominals) if not _needs_recovery(nominal)]
    groups = [[number] for number, nominal in enumerate(nominals) if _needs_recovery(nominal)]
    groups += evenly_split(plain, most)
    found: dict[int, Probed] = {}
    with np.errstate(all="ignore"):
        for group in groups:
            probes = _Probes([nominals[number] for number in group])
            walk(probes.mission.steps, probes)
            found.update(zip(group, probes.probed(), strict=True))
    return [found[number] for number in range(len(nominals))]


def _expected_nees(covariance: Floats, true_covariance: Floats) -> float:
    """Return the trace of P⁻¹ times the true error's mean square, over the states that are not certain."""
    sigmas = np.sqrt(np.diag(covariance))
    inverse_sigmas = np.divide(1.0, sigmas, out=np.zeros(len(sigmas)), where=sigmas > 0)
    scale = np.outer(inverse_sigmas, inverse_sigmas)
    if not np.isfinite(covariance * scale).all():
        return np.nan
    return float(np.sum(np.linalg.pinv(covariance * scale, rcond=1e-14, hermitian=True) * true_covariance * scale))


def misshapen(mission: Mission, probed: Probed, spreads: Callable[[], tuple[RowSpread, RowSpread]]) -> Concern | None:
    """The probes' errors are of about the right size, but lie outside the covariance's narrowest directions.

    ``spreads`` gives the filter's covariance and the true error, of all the states. It is seldom called.
    """
    flown = probed.nees.mean()
    if not flown > _NEES_RATIO * mission.layout.estimated:
        return None
    sigma, error = spreads()
    estimated = slice(mission.layout.estimated)
    own = sigma.shown_covariances(probed.scored_rows)[:, estimated, estimated]
    true = error.shown_covariances(probed.scored_rows)[:, estimated, estimated]
    expected = np.mean([_expected_nees(*pair) for pair in zip(own, true, strict=True)])
    if not flown > _NEES_RATIO * expected:
        return None
    cure = "narrow the prior, or measure more often"
    if not mission.system.along_orbit:
        cure = 'set filter.update to "along-orbit"'
    return Concern(
        "nonlinear",
        f"The linearisation fails: errors flown through the full models have a late NEES of {flown:,.0f}, where this"
        f" analysis gives {expected:,.0f}. The sigma of position may hold, but the whole covariance does not. Use"
        f" montecarlo; {cure}.",
    )


def lost(probed: Probed) -> Concern | None:
    """The analysis counts on a search or a mixture, which does not always succeed."""
    if not probed.lost:
        return None
    return Concern(
        "lost lock",
        f"This analysis takes recovery to find the orbit and its cycles, but of {_PROBES} flights through the"
        f" full models it loses {probed.lost}. Use montecarlo; narrow the prior, observe more often, or add a pulsar"
        " with a longer period.",
    )
