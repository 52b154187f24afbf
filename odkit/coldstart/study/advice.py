"""What to do about a cold start that gave no fix."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from odkit.coldstart.search.forecast import surviving_share
from odkit.coldstart.search.phases import Arrivals
from odkit.coldstart.search.stages import Stage
from odkit.coldstart.search.verdict import judge
from odkit.coldstart.study.setup import SearchInputs, ToaSeries
from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import threshold_exposure, toa_sigma
from odkit.mission.detector import catalogue_signal, head_of
from odkit.pulsars.catalogue import catalogue
from odkit.pulsars.names import canonical_name
from odkit.pulsars.timing import TimingModel

USELESS_SHARE = 0.9
_LONGER = 4.0
_MOST_ADVICE = 3
_STEADY_KINDS = ("millisecond", "rotation-powered")
_SUSPECT_PROBABILITY = 0.9
_SUSPECT_CANDIDATES = 100


class _Option(NamedTuple):
    name: str
    timing: TimingModel
    sigma_s: float
    exposure_s: float | None  # None for a pulsar that is observed again, for longer


def _new_pulsars(setup: SearchInputs, observed: set[str], from_sun: Floats) -> list[_Option]:
    """Those of the catalogue that shine steadily, are clear of the Sun, and can be detected soon enough."""
    detector, usual, options = setup.scenario.detector, setup.scenario.observing.exposure_s, []
    head, sunward = head_of(detector), -from_sun / np.linalg.norm(from_sun)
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


def best_observations(setup: SearchInputs, stage: Stage) -> list[dict[str, Any]]:
    """The further TOAs, each taken as simultaneous with the last, that would leave the fewest rivals."""
    model, arrivals = stage.problem.model, stage.problem.model.arrivals
    options = [
        _Option(
            source.name, source.timing, float(arrivals.sigma_s[arrivals.pulsar == index].min()) / _LONGER**0.5, None
        )
        for index, source in enumerate(setup.sources)
        if index in arrivals.pulsar
    ]
    from_sun = model.volume.states(stage.verdict.candidates.points[:1])[:3, 0]
    from_sun -= setup.ephemeris.relative_state("sun", setup.table.center, setup.epoch, arrivals.seconds[0])[:3]
    options += _new_pulsars(setup, {canonical_name(option.name) for option in options}, from_sun)
    order = np.r_[0, : len(options)]  # a first row holds the time that the candidates belong to
    seconds = np.r_[arrivals.seconds[0], np.full(len(options), arrivals.seconds[-1])]
    trial = Arrivals(order, seconds, np.zeros(len(order)), np.array([option.sigma_s for option in options])[order])
    model = dataclasses.replace(model, timing=tuple(option.timing for option in options), arrivals=trial)
    shares = surviving_share(stage.verdict, model, np.array([option.exposure_s is not None for option in options]))
    advice = []
    # While too few pulsars are in hand to determine a place, all options tie, and a new and precise one is best.
    ties = np.array([option.sigma_s if option.exposure_s else np.inf for option in options])
    for index in np.lexsort((ties, np.where(shares > USELESS_SHARE, 1.0, shares)))[:_MOST_ADVICE]:
        name, _, sigma, exposure = options[index]
        action = (
            f"observe {name} for {exposure:,.0f} s" if exposure else f"observe {name} again, {_LONGER:g} times as long"
        )
        advice.append(
            {
                "action": action,
                "pulsar": name,
                "exposure_s": exposure,
                "sigma_s": sigma,
                "rivals_left": float(shares[index]),
            }
        )
    return advice


def suspects(series: ToaSeries, stage: Stage) -> list[str]:
    """The pulsars without which the rest agree on one place."""
    setup, pulsar = series.setup, stage.problem.model.arrivals.pulsar
    # Some premise has failed. That it is this one pulsar is no likelier beforehand than any other, or than the volume.
    doubt = 1 - 1 / (len(np.unique(pulsar)) + 1)
    policy, found = setup.policy._replace(max_candidates=_SUSPECT_CANDIDATES, doubt=doubt), []
    for index in np.unique(pulsar):
        rows = np.flatnonzero(pulsar != index)
        if not len(rows) or policy.max_tiles <= 0:
            break
        rest = ToaSeries(setup, [series.plan[row] for row in rows], series.observed[rows])
        verdict = judge(rest.problem(len(rows)), policy)
        policy = policy._replace(max_tiles=policy.max_tiles - verdict.sweep.tiles)
        if verdict.sweep.stopped_by is None and verdict.probabilities.max(initial=0.0) > _SUSPECT_PROBABILITY:
            found.append((-verdict.candidates.log_evidence[0], setup.sources[index].name))
    return [name for _, name in sorted(found)]
