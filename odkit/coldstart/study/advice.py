"""What to do about a cold start that gave no fix."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from odkit.coldstart.search.forecast import surviving_share
from odkit.coldstart.search.phases import Arrivals, PhaseModel
from odkit.coldstart.search.stages import Stage
from odkit.coldstart.search.verdict import judge
from odkit.coldstart.study.setup import SearchInputs, ToaSeries
from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import threshold_exposure, toa_sigma
from odkit.mission.detector import catalogue_signal, head_of
from odkit.pulsars.catalogue import catalogue
from odkit.pulsars.names import canonical_name
from odkit.pulsars.timing import TimingModel

USELESS_SHARE = 0.9  # a TOA that leaves more of the rivals than this is no help
_LONGER = 4.0  # the longest exposure that is advised, over the usual one
_MOST_ADVICE = 3
_STEADY_KINDS = ("millisecond", "rotation-powered")
_SUSPECT_PROBABILITY = 0.9  # of the place that the other pulsars agree on. Less names more innocent pulsars
_SUSPECT_CANDIDATES = 100  # with more the others plainly do not agree, so their search stops


class _Option(NamedTuple):
    """One further TOA that could be taken."""

    name: str
    timing: TimingModel
    sigma_s: float
    exposure_s: float | None  # None for a pulsar that is observed again, for longer

    @property
    def is_new(self) -> bool:
        return self.exposure_s is not None

    def advice(self, rivals_left: float) -> dict[str, Any]:
        how = f"for {self.exposure_s:,.0f} s" if self.is_new else f"again, {_LONGER:g} times as long"
        return {
            "action": f"observe {self.name} {how}",
            "pulsar": self.name,
            "exposure_s": self.exposure_s,
            "sigma_s": self.sigma_s,
            "rivals_left": rivals_left,
        }


def _observed_pulsars(setup: SearchInputs, arrivals: Arrivals) -> list[_Option]:
    """Each pulsar that has a TOA, observed again for longer than its best."""
    options = []
    for index in np.unique(arrivals.pulsar).tolist():
        source = setup.pulsars[index].source
        best_sigma_s = float(arrivals.sigma_s[arrivals.pulsar == index].min())
        options.append(_Option(source.name, source.timing, best_sigma_s / _LONGER**0.5, None))
    return options


def _new_pulsars(setup: SearchInputs, observed: set[str], from_sun: Floats) -> list[_Option]:
    """Those of the catalogue that shine steadily, are clear of the Sun, and can be detected soon enough."""
    detector = setup.scenario.detector
    head = head_of(detector)
    usual = setup.scenario.observing.exposure_s
    sunward = -from_sun / np.linalg.norm(from_sun)
    options = []
    for pulsar in catalogue():
        near_sun = pulsar.timing.direction(setup.epoch) @ sunward > np.cos(np.radians(detector.sun_keep_out_deg))
        if near_sun or pulsar.kind not in _STEADY_KINDS or canonical_name(pulsar.name) in observed:
            continue
        signal = catalogue_signal(head, pulsar)
        exposure = max(usual, float(np.ceil(threshold_exposure(signal))))
        if exposure <= _LONGER * usual:
            sigma = toa_sigma(signal, float(pulsar.timing.frequency(setup.epoch)), exposure, head.timestamp_sigma_s)
            options.append(_Option(pulsar.name, pulsar.timing, float(sigma), exposure))
    return options


def _model_of(options: list[_Option], model: PhaseModel) -> PhaseModel:
    """A model with a TOA for each option at the time of the last, after one at the time that points belong to."""
    times = model.arrivals.seconds
    pulsar = np.append(0, np.arange(len(options)))
    arrivals = Arrivals(
        pulsar=pulsar,
        seconds=np.append(times[0], np.full(len(options), times[-1])),
        fraction=np.zeros(len(pulsar)),
        sigma_s=np.array([option.sigma_s for option in options])[pulsar],
    )
    return dataclasses.replace(model, timing=tuple(option.timing for option in options), arrivals=arrivals)


def best_observations(setup: SearchInputs, stage: Stage) -> list[dict[str, Any]]:
    """The further TOAs, each taken as simultaneous with the last, that would leave the fewest rivals."""
    model = stage.problem.model
    position = model.volume.positions(stage.verdict.candidates.points[:1])[:, 0]
    sun = setup.ephemeris.relative_state("sun", setup.table.center, setup.epoch, model.arrivals.seconds[0])[:3]
    options = _observed_pulsars(setup, model.arrivals)
    options += _new_pulsars(setup, {canonical_name(option.name) for option in options}, position - sun)
    is_new = np.array([option.is_new for option in options])
    shares = surviving_share(stage.verdict, _model_of(options, model), is_new)

    # While too few pulsars are in hand to determine a place, all options tie, and a new and precise one is best.
    rank = np.where(shares > USELESS_SHARE, 1.0, shares)
    tie_break = np.where(is_new, [option.sigma_s for option in options], np.inf)
    best = np.lexsort((tie_break, rank))[:_MOST_ADVICE]
    return [options[index].advice(float(shares[index])) for index in best]


def suspects(series: ToaSeries, stage: Stage) -> list[str]:
    """The pulsars without which the rest agree on one place."""
    setup = series.setup
    pulsar = stage.problem.model.arrivals.pulsar
    # Some premise has failed. That it is this one pulsar is no likelier beforehand than any other, or than the volume.
    doubt = 1 - 1 / (len(np.unique(pulsar)) + 1)
    policy = setup.policy._replace(max_candidates=_SUSPECT_CANDIDATES, doubt=doubt)
    found = []
    for index in np.unique(pulsar):
        rows = np.flatnonzero(pulsar != index)
        if not len(rows) or policy.max_tiles <= 0:
            break
        rest = ToaSeries(setup, [series.plan[row] for row in rows], series.observed[rows])
        verdict = judge(rest.problem(len(rows)), policy)
        policy = policy._replace(max_tiles=policy.max_tiles - verdict.sweep.tiles)
        if verdict.sweep.stopped_by is None and verdict.probabilities.max(initial=0.0) > _SUSPECT_PROBABILITY:
            found.append((-verdict.candidates.log_evidence[0], setup.pulsars[index].name))
    return [name for _, name in sorted(found)]
