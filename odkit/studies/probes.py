"""A few errors carried through the nonlinear models, to see whether a linear analysis holds."""

import dataclasses

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Measure, Motion, Stop, walk
from odkit.measurement.model import wrap
from odkit.mission.faults import Glitches
from odkit.mission.mission import Mission
from odkit.simulation.truth import Truth

_PROBES = 16  # their RMS is twice the true one with a chance of 1e-7


class _Probes:
    """Filters that take just the measurements that the nominal one does, with no gate, no recovery and no fault."""

    def __init__(self, mission: Mission, used: list[bool]) -> None:
        self.mission, self.used, self.errors = mission, used, list[float]()
        self.truth = Truth(dataclasses.replace(mission, glitches=Glitches(())), 0, range(_PROBES))
        factor = np.repeat(mission.first_factor()[:, :, None], _PROBES, axis=2)
        self.filter = Filter(mission.system, self.truth.first_estimate, factor)

    def predict(self, step: Motion) -> None:
        self.filter.predict(step)
        self.truth.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        self.filter.accumulate(step)
        self.truth.accumulate(step)

    def measure(self, step: Measure) -> None:
        quality, scale = self.mission.quality, self.mission.policy.sigma_scales[step.channel]
        value = self.truth.value(step) - quality.true_sigma[step.number] * self.truth.draws.take(1)[0]
        sigma = self.filter.widened(step, np.full(_PROBES, scale * quality.sigma[step.number]))
        prediction, used = self.filter.expect(step), np.full(_PROBES, self.used[step.number])
        self.filter.update(step, prediction, wrap(value - prediction.value, step.modulus), sigma, used)
        self._record()

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        self.errors.append(float(np.linalg.norm(self.filter.state[:3] - self.truth.state[:3])) / _PROBES**0.5)


def probed_error(mission: Mission, used: list[bool]) -> Floats:
    """The RMS position error at each row of results. The draws are always the same, whatever the scenario's seed."""
    with np.errstate(all="ignore"):
        walk(mission.steps, probes := _Probes(mission, used))
    return np.array(probes.errors)
