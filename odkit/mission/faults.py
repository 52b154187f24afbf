"""What a scenario's injected faults do to the truth and to its measurements."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.errors import did_you_mean, warn
from odkit.estimation.steps import Measure, Step, Upset
from odkit.measurement.model import MeasurementModel, Observation
from odkit.measurement.pulsar.planning import ARC_PIECE, total
from odkit.measurement.pulsar.source import Source, sources_by_channel
from odkit.mission.folded_toas import is_folded
from odkit.mission.orbit.orbit_source import true_oem
from odkit.mission.sources import pulsar_number
from odkit.scenario.fault_table import EVERY_CHANNEL, Fault
from odkit.scenario.members import each_alone, spacecraft_number
from odkit.scenario.schema import Scenario, refuse, starts_cold
from odkit.tables.base import either, triple

_UPSETS = ("burn", "clock-jump")  # the kinds that change the truth's state
_ON_MEASUREMENTS = ("fade", "flare", "outliers")


class Quality(NamedTuple):
    """For each simulated measurement: what is reported, and what is so."""

    sigma: Floats  # that is reported
    usable: Flags  # whether the filter is offered it
    true_sigma: Floats
    below_threshold: Flags  # taken as a random phase
    outlier_chance: Floats
    pulsed_factor: Floats  # on the pulsed rate, by fades
    background_factor: Floats  # on the background rate, by flares
    noticed: Flags  # whether the filter is told of those factors
    faint: Flags  # read against a prediction, with a sigma that depends on that prediction's: see mission/faint.py
    whole_arc: bool  # whether that prediction comes from a fit of all the photons, rather than from the filter


class InjectedGlitch(NamedTuple):
    """A sudden step in one pulsar's phase and spin frequency."""

    channel: int
    at_s: float
    phase_step_s: float
    frequency_step: float  # fractional


class Glitches(NamedTuple):
    """All the glitches of a flight."""

    rows: tuple[InjectedGlitch, ...]

    def advance(self, channel: int, seconds: float) -> tuple[float, float]:
        """How far glitches have advanced a pulsar's phase, in seconds, and the rate of that."""
        advance_s = 0.0
        rate = 0.0
        for glitch in self.rows:
            if glitch.channel == channel and seconds >= glitch.at_s:
                advance_s += glitch.phase_step_s + glitch.frequency_step * (seconds - glitch.at_s)
                rate += glitch.frequency_step
        return advance_s, rate


def _faults(scenario: Scenario, kinds: Sequence[str]) -> list[tuple[str, Fault]]:
    """The faults of some kinds, each with its place in the scenario."""
    numbered = enumerate(scenario.fault, start=1)
    return [(f"fault[{number}]", fault) for number, fault in numbered if fault.kind in kinds]


def upsets(scenario: Scenario) -> list[Upset]:
    """The steps at which the truth gets a burn or a clock jump of which the filter is not told."""
    steps = []
    for place, fault in _faults(scenario, _UPSETS):
        number = spacecraft_number(scenario, fault.spacecraft, place)
        own = each_alone(scenario)[number]
        if fault.kind == "burn" and true_oem(own):
            raise refuse(scenario, place, "a burn cannot move a truth that is read from an OEM; remove one of them")
        if fault.kind == "clock-jump" and own.clock is None:
            raise refuse(scenario, place, "there is no clock to jump; add a [clock] table")
        burn = Burn(fault.at_s, triple(fault.delta_v_m_s or 0.0), fault.axes == "rtn", craft=number)
        steps.append(Upset(fault.at_s, burn, fault.step_s or 0.0))
    return steps


def glitches_of(scenario: Scenario, channels: Sequence[MeasurementModel]) -> Glitches:
    """The scenario's glitches, each on its pulsar's channel aboard every spacecraft."""
    rows = []
    for place, fault in _faults(scenario, ["glitch"]):
        for channel in sorted(_struck_channels(scenario, channels, fault, place)):
            rows.append(InjectedGlitch(channel, fault.at_s, fault.phase_step_s or 0.0, fault.frequency_step or 0.0))
    return Glitches(tuple(rows))


def _struck_channels(scenario: Scenario, channels: Sequence[MeasurementModel], fault: Fault, place: str) -> set[int]:
    """The channels on which a fault acts: those of the spacecraft that it names, or else of all."""
    struck = _channels_of_any(scenario, channels, fault, place)
    return {number for number in struck if fault.spacecraft in (None, channels[number].member.name)}


def _channels_of_any(scenario: Scenario, channels: Sequence[MeasurementModel], fault: Fault, place: str) -> set[int]:
    """If a fault names no channel, it strikes all the pulsars. Outliers in a flight with none fall on every channel."""
    if fault.pulsar is not None:
        listed = scenario.pulsar[pulsar_number(scenario, fault.pulsar, f"{place}.pulsar")].name
        return {number for number, source in sources_by_channel(channels).items() if source.name == listed}
    if fault.channel not in (None, EVERY_CHANNEL):
        return {_channel_named(scenario, channels, str(fault.channel), f"{place}.channel")}
    pulsars = set(sources_by_channel(channels))
    if fault.channel == EVERY_CHANNEL or (fault.kind == "outliers" and not pulsars):
        return set(range(len(channels)))
    if not pulsars:
        raise refuse(scenario, place, f"a {fault.kind} acts on pulsars, and there is none; remove it")
    return pulsars


def _channel_named(scenario: Scenario, channels: Sequence[MeasurementModel], name: str, place: str) -> int:
    names = [channel.name for channel in channels]
    if name not in names:
        choices = ", ".join(f'"{choice}"' for choice in [*names, EVERY_CHANNEL])
        fix = did_you_mean(name, names) or f"; give one of {choices}"
        raise refuse(scenario, place, f"no channel is named {name!r}{fix}")
    return names.index(name)


def _covered_share(scenario: Scenario, fault: Fault, observation: Observation) -> float:
    """The part of an observation that a fade, a flare or a spell of outliers covers.

    A cold start takes each exposure as an instant at its end, though its photons were gathered before that.
    """
    first = fault.at_s
    last = first + (fault.duration_s or math.inf)
    intervals = observation.intervals
    if starts_cold(scenario):
        intervals = [(observation.end - observation.exposure_s, observation.end)]
    if not total(intervals):
        return float(first <= observation.end < last)
    covered = sum(max(min(end, last) - max(start, first), 0.0) for start, end in intervals)
    return covered / total(intervals)


def warn_of_faults_without_effect(
    scenario: Scenario, channels: Sequence[MeasurementModel], plan: list[Observation], start: float, end: float
) -> None:
    """Name each fault that cannot act on ``plan``, in a flight whose truth is flown from ``start`` to ``end``."""
    for number, fault in enumerate(scenario.fault, start=1):
        place = f"fault[{number}]"
        if fault.at_s > end:
            warn(f"{place} comes after the run's end, at {end:g} s, so it has no effect")
        elif fault.kind in _UPSETS:
            if fault.at_s < start:
                warn(f"{place} comes before the run's start, at {start:g} s, so it has no effect")
        else:
            struck = _struck_channels(scenario, channels, fault, place)
            if not any(_covered_share(scenario, fault, seen) > 0 for seen in plan if seen.channel in struck):
                warn(f"{place} meets no measurement of {_target_of(scenario, fault)}, so it has no effect")


def _target_of(scenario: Scenario, fault: Fault) -> str:
    """What a fault acts on, in words."""
    if fault.channel == EVERY_CHANNEL or not (fault.channel or scenario.pulsar):
        return "any channel"
    return fault.pulsar or fault.channel or "a pulsar"


def quality_of(scenario: Scenario, channels: Sequence[MeasurementModel], plan: list[Observation]) -> Quality:
    """Find the noise of each planned measurement, once the faults have acted on it.

    A fade or flare is averaged over each exposure. If it is noticed, as a photon fit would, it shows in the sigma.
    """
    quality = _without_faults(scenario, channels, plan)
    for place, fault in _faults(scenario, _ON_MEASUREMENTS):
        struck = _struck_channels(scenario, channels, fault, place)
        shares = [_covered_share(scenario, fault, seen) if seen.channel in struck else 0.0 for seen in plan]
        _inject(fault, np.array(shares), quality)
    rates_changed = (quality.pulsed_factor != 1.0) | (quality.background_factor != 1.0)
    for number in np.flatnonzero(rates_changed).tolist():
        observation = plan[number]
        source = channels[observation.channel].source
        assert source is not None  # fades and flares strike only pulsars
        _degrade(scenario, quality, number, source, observation.exposure_s)
    return quality


def _without_faults(scenario: Scenario, channels: Sequence[MeasurementModel], plan: list[Observation]) -> Quality:
    """The quality of a plan on which no fault acts. Only an exposure under its pulsar's threshold is amiss."""
    thresholds = {channel: source.threshold_s for channel, source in sources_by_channel(channels).items()}
    sigma = np.array([seen.sigma for seen in plan])
    too_short = np.array([0 < seen.exposure_s < thresholds.get(seen.channel, 0.0) for seen in plan], dtype=bool)
    in_arc = np.array([seen.detail == ARC_PIECE for seen in plan], dtype=bool)
    is_marked_unusable = np.array([is_folded(seen) and not seen.detail.usable for seen in plan], dtype=bool)
    has_prediction = not starts_cold(scenario)
    faint = in_arc | (too_short & np.isfinite(sigma) & has_prediction)
    gives_a_toa = ~(too_short | faint | is_marked_unusable)
    return Quality(
        sigma=sigma,
        usable=gives_a_toa,
        true_sigma=sigma.copy(),
        below_threshold=too_short & ~faint,
        outlier_chance=np.zeros(len(plan)),
        pulsed_factor=np.ones(len(plan)),
        background_factor=np.ones(len(plan)),
        noticed=np.ones(len(plan), dtype=bool),
        faint=faint,
        whole_arc=bool(in_arc.any()),
    )


def _inject(fault: Fault, shares: Floats, quality: Quality) -> None:
    """Add one fault to ``quality``. It covers these shares of the measurements."""
    if fault.kind == "outliers":
        quality.outlier_chance[:] += (1 - quality.outlier_chance) * shares * (fault.probability or 0.0)
        return
    factors = quality.pulsed_factor if fault.kind == "fade" else quality.background_factor
    factors *= 1 + shares * ((fault.factor or 0.0) - 1)
    quality.noticed[shares > 0] &= either(fault.noticed, True)


def _degrade(scenario: Scenario, quality: Quality, number: int, source: Source, exposure_s: float) -> None:
    """Give one exposure the noise of its changed count rates. A faint one gets its own in mission/faint.py."""
    if source.signal is None or source.fixed_sigma_s or not exposure_s:
        cause = f"a fade or flare acts on count rates, but the sigmas of {source.name} are fixed"
        raise refuse(scenario, "fault", f"{cause}; remove one")
    if quality.faint[number]:
        return
    source = source.scaled(quality.pulsed_factor[number], quality.background_factor[number])
    noticed = quality.noticed[number]
    if exposure_s < source.threshold_s:
        quality.below_threshold[number] = True
        quality.usable[number] = not noticed
    else:
        quality.true_sigma[number] = source.sigma(exposure_s)
        if noticed:
            quality.sigma[number] = quality.true_sigma[number]


def without_cycles(steps: list[Step], quality: Quality) -> list[Step]:
    """Take the modulus from each faint exposure: it gives a correction to the prediction, which does not wrap."""
    return [
        step._replace(modulus=math.inf) if isinstance(step, Measure) and quality.faint[step.number] else step
        for step in steps
    ]
