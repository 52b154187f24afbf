"""The rows of a TOA file that stand for exposures: from the file to observations, and from those to measured values."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.estimation.steps import Accumulate, Measure, Step
from odkit.io.timing.toa_details import ToaDetail
from odkit.io.timing.toas import Toas
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.folded import FoldedToa, ReferencePhase, lateness_of, reference_phase
from odkit.scenario.schema import Scenario, starts_cold

# Of an orbit, in one span. A simulation's own spans reach 2.2, and past this a low orbit's mean is off by over 10 µs.
_LONGEST_SPAN_RADIANS = 3.2


class Quadrature(NamedTuple):
    """The steps of one observation of a pulsar. An instant has no ``points``."""

    measure: Measure
    points: list[Accumulate]

    @property
    def reference(self) -> ReferencePhase:
        rows = [point.row for point in self.points] or [self.measure.row]
        weights = [point.weight for point in self.points] or [1.0]
        return reference_phase(self.measure.table, rows, weights)


def quadratures(steps: list[Step], numbers: Collection[int]) -> Iterator[Quadrature]:
    """Yield the steps of the observations with these numbers, in order."""
    open_points = defaultdict[int, list[Accumulate]](list)  # by slot
    for step in steps:
        if isinstance(step, Accumulate):
            open_points[step.slot].append(step)
        elif isinstance(step, Measure):
            points = open_points.pop(step.slot, [])
            if step.number in numbers:
                yield Quadrature(step, points)


def is_folded(observation: Observation) -> bool:
    """Whether a file has cut it into pieces. Its mean phase holds for just those, so none may be cut short."""
    return isinstance(observation.detail, FoldedToa)


def with_exposures(scenario: Scenario, instants: list[Observation], toas: Toas, reading: Epoch) -> list[Observation]:
    """Put its exposure in place of each row's instant. A cold start searches instants, so there the times serve."""
    if starts_cold(scenario):
        return [seen for seen, detail in zip(instants, toas.details, strict=True) if not detail or detail.usable]
    rows = []
    for seen, time, line, detail in zip(instants, toas.times, toas.lines, toas.details, strict=True):
        observation = _observation(seen.channel, time - reading, seen.sigma, detail) if detail else seen
        if observation.start < 0:
            cause = f"this exposure starts before the epoch, {reading}; start earlier, or remove it"
            raise InputError(cause, scenario.measurements.toas, f"line {line}")
        rows.append((observation.end, line, observation))
    return [observation for _, _, observation in sorted(rows, key=lambda row: row[:2])]


def _observation(channel: int, seconds: Fraction, sigma_s: float, detail: ToaDetail) -> Observation:
    """The observation of a row whose time is ``seconds`` from the epoch."""
    intervals = [(_on_timeline(seconds + start), _on_timeline(seconds + end)) for start, end in detail.spans]
    _, end = intervals[-1]
    _, exact_end = detail.spans[-1]
    pulse_number = math.nan if detail.pulse_number is None else float(detail.pulse_number)
    toa = FoldedToa(float(seconds - Fraction(end)), detail.mean_phase, pulse_number, detail.usable)
    return Observation(channel, intervals, 0.0, sigma_s, float(seconds + exact_end - Fraction(end)), detail=toa)


def _on_timeline(seconds: Fraction) -> float:
    """Take a time to the nanosecond if it is within a file's rounding of one, so that it meets a burn at that time."""
    nanoseconds = round(seconds, 9)
    return float(nanoseconds if abs(nanoseconds - seconds) <= 2e-12 else seconds)


def with_values(plan: list[Observation], steps: list[Step]) -> tuple[list[Observation], list[Step]]:
    """Give each folded TOA its value, and take the modulus from those that have a pulse number."""
    numbers = {number for number, observation in enumerate(plan) if is_folded(observation)}
    if not numbers:
        return plan, steps
    plan = list(plan)
    for quadrature in quadratures(steps, numbers):
        number = quadrature.measure.number
        plan[number] = plan[number]._replace(value=lateness_of(plan[number].detail, quadrature.reference))
    counted = {number for number in numbers if not math.isnan(plan[number].detail.pulse_number)}
    steps = [
        step._replace(modulus=math.inf) if isinstance(step, Measure) and step.number in counted else step
        for step in steps
    ]
    return plan, steps


def warn_of_long_spans(plan: list[Observation], nodes: Floats, orbit: Floats) -> None:
    """Warn if four points cannot average the phase over some span. ``orbit`` (6, nodes) is the reference's."""
    spans = np.array([span for observation in plan if is_folded(observation) for span in observation.intervals])
    if not len(spans):
        return
    turn_rates = np.linalg.norm(orbit[3:], axis=0) / np.linalg.norm(orbit[:3], axis=0)
    slower_end = turn_rates[np.searchsorted(nodes, spans).clip(max=len(nodes) - 1)].min(axis=1)
    radians = slower_end * np.diff(spans)[:, 0]
    if radians.max() > _LONGEST_SPAN_RADIANS:
        start, end = spans[radians.argmax()]
        cause = f"the span from {start:.0f} s to {end:.0f} s is {radians.max():.1f} radians of the orbit"
        warn(f"measurements.toas: {cause}, too long for its mean phase to be modelled; list it as several of under 1")
