"""A few errors carried through the nonlinear models, to see whether a linear analysis holds."""

import dataclasses
from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats, Integers
from odkit.estimation.ekf import Filter, Observed
from odkit.estimation.scoring import score
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Stop, walk
from odkit.measurement.model import wrap
from odkit.mission.faults import Glitches
from odkit.mission.mission import Mission
from odkit.recovery.estimator import Estimator
from odkit.results.concerns import Concern
from odkit.simulation.truth import Truth
from odkit.studies.guided.pilot import Pilot
from odkit.studies.nominal import NominalFilter

_PROBES = 16  # their RMS is twice the true one with a chance of 1e-7. Fewer would be quicker, and raise false alarms
_NEES_RATIO = 3.0  # of flown to linear. If one error rules it, chance exceeds this once in 20,000
_SCORED_ROWS = 12  # of the second half. More would cost time, and tell little more


class Probed(NamedTuple):
    """What became of the probes."""

    error_m: Floats  # (spacecraft, rows): the RMS error of position
    scored_rows: Integers
    nees: Floats  # the mean at each of those
    lost: int  # the probes that recovery's search or mixture has lost
    count: int = _PROBES


class _Probes:
    """Filters that take just the measurements that the nominal one does, with no gate, no recovery and no fault.

    Where the nominal filter counts on recovery to search cycles or to split it, they have the gate and recovery too.
    """

    def __init__(self, nominal: NominalFilter) -> None:
        mission = nominal.mission
        self.mission = mission
        self.used = nominal.used
        self.truth = Truth(dataclasses.replace(mission, glitches=Glitches(())), 0, range(_PROBES))
        factor = np.repeat(mission.first_factor()[:, :, None], _PROBES, axis=2)
        self.filter = Filter(mission.system, self.truth.first_estimate, factor)
        self.estimator = (
            Estimator(self.filter, mission.policy) if nominal.was_split or nominal.cycles.searched else None
        )
        self.pilot = Pilot(mission, self.filter)
        rows = len(mission.row_seconds)
        self._scored_rows = np.unique(np.linspace(rows // 2, rows - 1, _SCORED_ROWS).astype(np.int64))
        self._errors: list[list[float]] = []
        self._nees: list[float] = []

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
        quality = self.mission.quality
        measured = self.truth.value(step) - quality.true_sigma[step.number] * self.truth.draws.take(1)[0]
        if self.estimator:
            sigma = np.full(_PROBES, quality.sigma[step.number])
            self.estimator.update(step, Observed(measured, sigma, np.full(_PROBES, quality.usable[step.number])))
        else:
            self._update(step, measured, self.mission.policy.sigma_scales[step.channel] * quality.sigma[step.number])
        self._record(step.seconds)

    def _update(self, step: Measure, measured: Floats, stated_sigma: float) -> None:
        prediction = self.filter.expect(step)
        sigma = prediction.nonlinearity.widened(np.full(_PROBES, stated_sigma))
        residual = wrap(measured - prediction.value, step.modulus)
        self.filter.update(step, prediction, residual, sigma, np.full(_PROBES, self.used[step.number]))

    def stop(self, step: Stop) -> None:
        self._record(step.seconds)

    def _record(self, seconds: float) -> None:
        mission = self.mission
        errors = self.filter.state - self.truth.state
        if len(self._errors) in self._scored_rows:
            factor = self.filter.reported_factor(seconds)
            scored = score(factor, errors, self.truth.state, mission.orbit_rows, mission.layout.estimated)
            self._nees.append(scored.nees.mean())
        sizes = [float(np.linalg.norm(errors[craft.rows.position])) for craft in mission.system.spacecraft]
        self._errors.append([size / _PROBES**0.5 for size in sizes])

    def probed(self) -> Probed:
        lost = int(self.estimator.monitor.diverged().sum()) if self.estimator else 0
        return Probed(np.transpose(self._errors), self._scored_rows, np.array(self._nees), lost)


def probe(nominal: NominalFilter) -> Probed:
    """Fly the probes of a nominal filter that has been walked. The draws are the same, whatever the scenario's seed."""
    with np.errstate(all="ignore"):
        probes = _Probes(nominal)
        walk(nominal.mission.steps, probes)
    return probes.probed()


def _expected_nees(covariance: Floats, true_covariance: Floats) -> float:
    """Return the trace of P⁻¹ times the true error's mean square, over the states that are not certain."""
    sigmas = np.sqrt(np.diag(covariance))
    inverse_sigmas = np.divide(1.0, sigmas, out=np.zeros(len(sigmas)), where=sigmas > 0)
    scale = np.outer(inverse_sigmas, inverse_sigmas)
    if not np.isfinite(covariance * scale).all():
        return np.nan
    return float(np.sum(np.linalg.pinv(covariance * scale, rcond=1e-14, hermitian=True) * true_covariance * scale))


def misshapen(mission: Mission, dataset: xr.Dataset, probed: Probed) -> Concern | None:
    """The probes' errors are of about the right size, but lie outside the covariance's narrowest directions."""
    estimated = slice(mission.layout.estimated)
    own = dataset.covariance.values[probed.scored_rows, estimated, estimated]
    true = dataset.true_covariance.values[probed.scored_rows, estimated, estimated]
    expected = np.mean([_expected_nees(*pair) for pair in zip(own, true, strict=True)])
    flown = probed.nees.mean()
    if not flown > _NEES_RATIO * max(expected, mission.layout.estimated):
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
        f"This analysis takes recovery to find the orbit and its cycles, but of {probed.count} flights through the"
        f" full models it loses {probed.lost}. Use montecarlo; narrow the prior, observe more often, or add a pulsar"
        " with a longer period.",
    )
