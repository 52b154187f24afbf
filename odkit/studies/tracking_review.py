"""Reviews a run on real tracking, and names the settings that would let the filter use data that it could not."""

import dataclasses

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.batch import least_squares
from odkit.estimation.ekf import Innovation, Observed, Status
from odkit.estimation.steps import Measure, walk
from odkit.mission.mission import Mission
from odkit.results.run_dataset import Flown
from odkit.results.tracking import held_range_advice, measures_by_channel, warn_of_doubtful_tracking
from odkit.studies.flight import Flight

_WORST_NIS = 25.0  # one stray value counts for no more than five sigma
_FITTING_NIS = 5.0  # above this mean the other meaning does not fit either, and something else is wrong
_DECISIVE = 20.0  # of −2 ln likelihood: odds of 20,000 to one
_COMPARED = 30  # of each channel's range rates, to see whether the two meanings differ at all
_TROUBLE_SIGMAS = 3.0  # by which the sum of NIS must exceed its mean before the whole run is estimated again


def _meanings_differ(mission: Mission, states: Floats) -> bool:
    """Whether the two meanings lie over a sigma apart, at any of a few of each channel's range rates."""
    for channel, table, rows, numbers in measures_by_channel(mission):
        other = channel.with_other_rate()
        if other is None:
            continue
        located = channel.locate_among(mission.system.layouts, mission.system.spacecraft)
        for place in np.unique(np.linspace(0, len(rows) - 1, _COMPARED).astype(int)):
            number = numbers[place]
            state = states[:, [number]]
            value, _ = channel.predict(table, int(rows[place]), located, state)
            other_value, _ = other.predict(table, int(rows[place]), located, state)
            if abs(other_value - value).item() > mission.plan[number].sigma:
                return True
    return False


def _squares(found: Innovation) -> Floats:
    """Return each measurement's NIS, capped."""
    return np.fmin((found.residual / found.sigma) ** 2, _WORST_NIS)


def _cost(found: Innovation) -> float:
    """Return −2 ln likelihood, but for a constant. A filter that widens its sigmas to fit pays for that."""
    return float(np.nansum(_squares(found) + 2 * np.log(found.sigma)))


def _is_troubled(flown: Flown) -> bool:
    """Whether the residuals are too large, or the filter had to explain them by a fault or by more noise."""
    count = len(flown.innovations.residual)
    too_large = _squares(flown.innovations).sum() > count + _TROUBLE_SIGMAS * np.sqrt(2 * count)
    widened = flown.noise is not None and bool((flown.noise.sigma_factor > 1).any() or (flown.noise.added > 0).any())
    return bool(too_large) or widened or bool(flown.decisions)


class _Measurements:
    """Keeps what a flight of one trial read, with its sigmas as the filter scales them, and the innovations."""

    def __init__(self, flight: Flight) -> None:
        self.flight = flight
        self.observed = list[Observed]()
        self.innovations = list[Innovation]()

    def measure(self, step: Measure) -> None:
        value, sigma, usable = self.flight.observed
        self.observed.append(Observed(value, sigma * self.flight.mission.policy.sigma_scales[step.channel], usable))
        self.innovations.append(self.flight.innovation)


def _residuals_with_other_rate(mission: Mission, filtered: Flown) -> Innovation:
    """Estimate again with the other meaning. A fit absorbs much of the difference, so its own residuals cannot tell."""
    channels = [channel.with_other_rate() or channel for channel in mission.channels]
    system = dataclasses.replace(mission.system, channels=channels)
    flight = Flight(dataclasses.replace(mission, system=system), 0, [0])
    kept = _Measurements(flight)
    walk(mission.steps, flight, kept)
    settings = mission.scenario.filter
    if settings.kind == "batch":
        fit = least_squares(
            system, mission.steps, kept.observed, filtered.first, mission.policy, settings.max_iterations
        )
        return fit.residuals
    return Innovation._make(map(np.concatenate, zip(*kept.innovations, strict=True)))


def review_tracking(mission: Mission, filtered: Flown, final: Flown) -> None:
    """Warn of real tracking that was modelled or used badly. ``final`` is the batch fit, or ``filtered`` again."""
    if mission.simulated:
        return
    warn_of_doubtful_tracking(mission, final.estimates.states)
    if advice := held_range_advice(mission, final.innovations.status == Status.HELD):
        warn(advice)
    if not (_is_troubled(final) and _meanings_differ(mission, final.estimates.states)):
        return
    residuals = _residuals_with_other_rate(mission, filtered)
    if _cost(residuals) < _cost(final.innovations) - _DECISIVE and _squares(residuals).mean() < _FITTING_NIS:
        is_projected = mission.scenario.tracking.range_rate == "projected"
        other = "derivative" if is_projected else "projected"
        meaning = "the derivative of the range" if is_projected else "the velocity projected on the line of sight"
        warn(f'the instantaneous range rates fit far better as {meaning}; set tracking.range_rate = "{other}"')
