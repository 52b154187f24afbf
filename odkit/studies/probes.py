"""A few errors carried through the nonlinear models, to see whether a linear analysis holds."""

import dataclasses

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Stop, walk
from odkit.measurement.model import wrap
from odkit.mission.faults import Glitches
from odkit.mission.mission import Mission
from odkit.simulation.truth import Truth
from odkit.studies.guided.pilot import Pilot

_PROBES = 16  # their RMS is twice the true one with a chance of 1e-7. Fewer would be quicker, and raise false alarms


class _Probes:
    """Filters that take just the measurements that the nominal one does, with no gate, no recovery and no fault."""

    def __init__(self, mission: Mission, used: list[bool]) -> None:
        self.mission = mission
        self.used = used
        self.errors: list[list[float]] = []
        self.truth = Truth(dataclasses.replace(mission, glitches=Glitches(())), 0, range(_PROBES))
        factor = np.repeat(mission.first_factor()[:, :, None], _PROBES, axis=2)
        self.filter = Filter(mission.system, self.truth.first_estimate, factor)
        self.pilot = Pilot(mission, self.filter)

    def command(self, step: Command) -> None:
        self.predict(self.pilot.burn(step))

    def predict(self, step: Motion) -> None:
        self.pilot.predict(step)
        self.filter.predict(step)
        self.truth.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        self.filter.accumulate(step)
        self.truth.accumulate(step)

    def measure(self, step: Measure) -> None:
        quality = self.mission.quality
        measured = self.truth.value(step) - quality.true_sigma[step.number] * self.truth.draws.take(1)[0]
        stated_sigma = self.mission.policy.sigma_scales[step.channel] * quality.sigma[step.number]
        prediction = self.filter.expect(step)
        sigma = prediction.nonlinearity.widened(np.full(_PROBES, stated_sigma))
        residual = wrap(measured - prediction.value, step.modulus)
        self.filter.update(step, prediction, residual, sigma, np.full(_PROBES, self.used[step.number]))
        self._record()

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        errors = self.filter.state - self.truth.state
        sizes = [float(np.linalg.norm(errors[craft.rows.position])) for craft in self.mission.system.spacecraft]
        self.errors.append([size / _PROBES**0.5 for size in sizes])


def probed_error(mission: Mission, used: list[bool]) -> Floats:
    """The RMS position error (spacecraft, rows). The draws are always the same, whatever the scenario's seed."""
    with np.errstate(all="ignore"):
        probes = _Probes(mission, used)
        walk(mission.steps, probes)
    return np.transpose(probes.errors)
