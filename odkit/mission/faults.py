"""What a scenario's injected faults do to the truth and to its measurements."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.errors import warn
from odkit.estimation.steps import Measure, Step, Upset
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.source import Source
from odkit.mission.orbit_source import true_oem
from odkit.mission.planning import ARC_PIECE, total
from odkit.mission.sources import pulsar_number
from odkit.scenario.observing_tables import Fault
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import either, triple


class Quality(NamedTuple):
    """For each simulated measurement: what is reported, and what is so."""

    sigma: Floats
    usable: Flags
    true_sigma: Floats
    below_threshold: Flags  # taken as a random phase
    outlier_chance: Floats
    pulsed_factor: Floats
    background_factor: Floats
    noticed: Flags  # whether the filter is told of those factors
    faint: Flags  # read against a prediction, with a sigma that depends on that prediction's: see mission/faint.py
    whole_arc: bool  # whether that prediction comes from a fit of all the photons, rather than from the filter


def upsets(scenario: Scenario) -> list[Upset]:
    found = []
    for number, fault in enumerate(scenario.fault, start=1):
        if fault.kind == "burn" and true_oem(scenario):
            raise refuse(
                scenario, f"fault[{number}]", "a burn cannot move a truth that is read from an OEM; remove one of them"
            )
        if fault.kind == "clock-jump" and scenario.clock is None:
            raise refuse(scenario, f"fault[{number}]", "there is no clock to jump; add a [clock] table")
        if fault.kind in ("burn", "clock-jump"):
            found.append(
                Upset(
                    fault.at_s,
                    Burn(fault.at_s, triple(fault.delta_v_m_s or 0.0), fault.axes == "rtn"),
                    fault.step_s or 0.0,
                )
            )
    return found


def _by_kind(scenario: Scenario, *kinds: str) -> list[tuple[Fault, int | None]]:
    return [
        (fault, None if fault.pulsar is None else pulsar_number(scenario, fault.pulsar, f"fault[{number}].pulsar"))
        for number, fault in enumerate(scenario.fault, start=1)
        if fault.kind in kinds
    ]


class Glitches(NamedTuple):
    rows: tuple[tuple[int | None, float, float, float], ...]  # the pulsar, the time, and steps in phase and frequency

    def advance(self, channel: int, seconds: float) -> tuple[float, float]:
        """How far glitches have advanced a pulsar's phase, in seconds, and the rate of that."""
        past = [
            (phase + rate * (seconds - at), rate)
            for pulsar, at, phase, rate in self.rows
            if pulsar == channel and seconds >= at
        ]
        return sum(row[0] for row in past), sum(row[1] for row in past)


def glitches(scenario: Scenario) -> Glitches:
    found = _by_kind(scenario, "glitch")
    return Glitches(
        tuple((pulsar, row.at_s, row.phase_step_s or 0.0, row.frequency_step or 0.0) for row, pulsar in found)
    )


def _share(scenario: Scenario, fault: Fault, observation: Observation) -> float:
    """The part of an observation that a fade, a flare or a spell of outliers covers.

    A cold start takes each exposure as an instant at its end, though its photons were gathered before that.
    """
    first = fault.at_s
    last = first + (fault.duration_s or math.inf)
    intervals = observation.intervals
    if scenario.coldstart and scenario.orbit is None:
        intervals = [(observation.end - observation.exposure_s, observation.end)]
    if not total(intervals):
        return float(first <= observation.end < last)
    covered = sum(max(min(end, last) - max(start, first), 0.0) for start, end in intervals)
    return covered / total(intervals)


def warn_of_idle_faults(scenario: Scenario, plan: list[Observation], start: float, end: float) -> None:
    """Name each fault that cannot act on ``plan``, in a flight whose truth is flown from ``start`` to ``end``."""
    for number, fault in enumerate(scenario.fault, start=1):
        place = f"fault[{number}]"
        if fault.at_s > end:
            warn(f"{place} comes after the run's end, at {end:g} s, so it has no effect")
        elif fault.kind in ("burn", "clock-jump"):
            if fault.at_s < start:
                warn(f"{place} comes before the run's start, at {start:g} s, so it has no effect")
        elif not _meets_a_toa(scenario, fault, plan, place):
            warn(f"{place} meets no measurement of {fault.pulsar or 'a pulsar'}, so it has no effect")


def _meets_a_toa(scenario: Scenario, fault: Fault, plan: list[Observation], place: str) -> bool:
    pulsars = list(range(len(scenario.pulsar)))
    if fault.pulsar is not None:
        pulsars = [pulsar_number(scenario, fault.pulsar, f"{place}.pulsar")]
    return any(seen.channel in pulsars and _share(scenario, fault, seen) > 0 for seen in plan)


def measurement_quality(scenario: Scenario, sources: list[Source], plan: list[Observation]) -> Quality:
    """A fade or flare is averaged over each exposure. If noticed, as a photon fit would, it shows in the sigma."""
    thresholds = {channel: source.threshold_s for channel, source in enumerate(sources)}
    sigma = np.array([observation.sigma for observation in plan])
    usable = np.array(
        [not 0 < observation.exposure_s < thresholds.get(observation.channel, 0.0) for observation in plan], dtype=bool
    )
    whole_arc = any(observation.detail == ARC_PIECE for observation in plan)
    pulsed = np.array([seen.channel in thresholds and math.isfinite(seen.sigma) for seen in plan], dtype=bool)
    faint = ~usable & pulsed & (scenario.coldstart is None)  # a cold start has no prediction
    faint |= np.array([observation.detail == ARC_PIECE for observation in plan], dtype=bool)
    quality = Quality(
        sigma=sigma,
        usable=usable & ~faint,
        true_sigma=sigma.copy(),
        below_threshold=~usable & ~faint,
        outlier_chance=np.zeros(len(plan)),
        pulsed_factor=np.ones(len(plan)),
        background_factor=np.ones(len(plan)),
        noticed=np.ones(len(plan), dtype=bool),
        faint=faint,
        whole_arc=whole_arc,
    )
    faults = _by_kind(scenario, "fade", "flare", "outliers")
    if faults and not sources:
        raise refuse(scenario, "fault", "fades, flares and outliers act on pulsars, and there is none; remove them")
    for number, observation in enumerate(plan if faults else ()):
        for fault, target in faults:
            share = _share(scenario, fault, observation) * (
                target in (None, observation.channel) and observation.channel in thresholds
            )
            if fault.kind == "outliers":
                quality.outlier_chance[number] += (
                    (1 - quality.outlier_chance[number]) * share * (fault.probability or 0.0)
                )
            elif share:
                factors = quality.pulsed_factor if fault.kind == "fade" else quality.background_factor
                factors[number] *= 1 + share * ((fault.factor or 0.0) - 1)
                quality.noticed[number] &= either(fault.noticed, True)
        if (quality.pulsed_factor[number], quality.background_factor[number]) != (1.0, 1.0):
            _degrade(scenario, quality, number, sources[observation.channel], observation.exposure_s)
    return quality


def without_cycles(steps: list[Step], quality: Quality) -> list[Step]:
    """A faint exposure gives a correction to the prediction, which does not wrap, however large its noise."""
    return [
        step._replace(modulus=math.inf) if isinstance(step, Measure) and quality.faint[step.number] else step
        for step in steps
    ]


def _degrade(scenario: Scenario, quality: Quality, number: int, source: Source, exposure_s: float) -> None:
    if source.signal is None or source.fixed_sigma_s or not exposure_s:
        raise refuse(
            scenario,
            "fault",
            f"a fade or flare acts on count rates, but the sigmas of {source.name} are fixed; remove one",
        )
    if quality.faint[number]:
        return
    source = source.scaled(quality.pulsed_factor[number], quality.background_factor[number])
    noticed = quality.noticed[number]
    if exposure_s < source.threshold_s:
        quality.below_threshold[number], quality.usable[number] = True, not noticed
    else:
        quality.true_sigma[number] = source.sigma(exposure_s)
        if noticed:
            quality.sigma[number] = quality.true_sigma[number]
