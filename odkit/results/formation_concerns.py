"""What makes a formation's result unfit to use, where the first spacecraft's own figures would not show it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mission import Mission
from odkit.results import concerns, formation
from odkit.results.concerns import Concern
from odkit.results.datasets import late_rms
from odkit.results.observability import FilterHistory
from odkit.results.tracking import measures_by_channel
from odkit.scenario.members import key_of
from odkit.scenario.process_noise import process_noise_of

_TOO_SURE = 1.1  # a true error over its sigma, as in the verdict on the first spacecraft
_WEAKENED = 5.0  # times its stated sigma, from which the user is told that a crosslink counts for less
_LOOKED_AT = 30  # of a link's measurements in the second half


def _named(name: str, found: list[Concern | None]) -> list[Concern]:
    return [concern._replace(text=f"{name}: {concern.text}") for concern in found if concern]


def _sizes_m(dataset: xr.Dataset, name: str, stem: str, word: str) -> Floats:
    return 1e3 * formation.curve(dataset, name, stem, word, "km")


def _impact(other: Mission, dataset: xr.Dataset, name: str) -> Concern | None:
    if other.simulated:
        return concerns.impact_of_reference(other)
    own = dataset.sel(spacecraft=name)
    sigma_m = 1e3 * own.sample_spacecraft_position_sigma_km.values if other.plan else 0.0
    return concerns.impact(other, own.sample_seconds.values, 1e3 * own.sample_spacecraft_orbit.values.T, sigma_m)


def _too_sure(dataset: xr.Dataset, name: str) -> Iterator[Concern]:
    """Linear analysis finds a true error well above its sigma."""
    for stem, what in (("spacecraft_position", "position error"), ("relative", "error relative to the first")):
        sigma = late_rms(_sizes_m(dataset, name, stem, "sigma"))
        ratio = late_rms(_sizes_m(dataset, name, stem, "rms")) / (sigma or np.nan)
        if ratio > _TOO_SURE:
            yield Concern("overconfident", f"Over the second half its true {what} is {ratio:.2f} times its sigma.")


def _warn_of_weakened_links(mission: Mission, history: FilterHistory) -> None:
    """Name each crosslink that the filter trusts far less than its sigma, as ``crosslink/nonlinearity.py`` explains."""
    measures = mission.measures
    for channel, _, _, numbers in measures_by_channel(mission):
        if channel.far_member is None:
            continue
        late = numbers[len(numbers) // 2 :]
        ratios = []
        for number in late[:: max(len(late) // _LOOKED_AT, 1)].tolist():
            state = history.states[:, [number]]
            added = mission.system.nonlinear_variance(measures[number], state, history.factors[..., [number]])
            ratios.append(np.sqrt(added) / mission.plan[number].sigma)
        if np.median(ratios) > _WEAKENED:
            cause = f"the direction from {channel.member.name} to {channel.far_member.name} is too uncertain"
            fix = "observe pulsars better, fly further apart, or set relative_prior if they start well known"
            warn(f"{channel.name} counts for far less than its sigma says, since {cause} to use it in full; {fix}")


def of_others(mission: Mission, dataset: xr.Dataset, history: FilterHistory) -> list[Concern]:
    """The concerns of the spacecraft after the first, in any study. ``history`` is of a run or the nominal filter."""
    found = []
    for number, other in enumerate(mission.others, start=1):
        name = mission.system.members[number].name
        own = [_impact(other, dataset, name)]
        if "error" in dataset:
            error_m, sigma_m = (_sizes_m(dataset, name, "spacecraft_position", word) for word in ("rms", "sigma"))
            noise_key = key_of(mission.scenario, number, process_noise_of(other.scenario).key)
            own.append(concerns.far_from_truth(dataset.seconds.values, error_m, sigma_m, noise_key))
        if history.used.any():
            sigma_m = np.linalg.norm(history.factors[other.orbit_rows.position], axis=(0, 1))
            own.append(concerns.never_converges(other, sigma_m, history))
        if "budget" in dataset:
            own += _too_sure(dataset, name)
        found += _named(name, own)
    if mission.others:
        _warn_of_weakened_links(mission, history)
    return found


def nonlinear(mission: Mission, dataset: xr.Dataset, probed_m: Floats) -> list[Concern]:
    """Where linear analysis fails for another spacecraft. ``probed_m`` (others, rows) is what a few flights gave."""
    found = []
    for member, flown_m in zip(mission.system.members[1:], probed_m, strict=True):
        linear_m = _sizes_m(dataset, member.name, "spacecraft_position", "rms")
        found += _named(
            member.name, [concerns.nonlinear(dataset.seconds.values, flown_m, linear_m, bool(mission.plan))]
        )
    return found
