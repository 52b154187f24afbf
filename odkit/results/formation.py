"""The figures of each spacecraft in a formation, its own and those relative to the first."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.dynamics.clock import BIAS
from odkit.mission.mission import Mission
from odkit.platforms.member import Member
from odkit.results import headline
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.datasets import late_rms
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables
from odkit.results.trajectory import ORBIT_COORDINATES, Track, orbit_covariances
from odkit.scenario.schema import Scenario

RELATIVE = {"position": "relative", "velocity": "relative_velocity", "clock_bias": "relative_clock_bias"}
"""How the names of each quantity's relative figures begin."""
AT_SAMPLES = {
    f"sample_{stem}": f"sample_spacecraft_{stem}"
    for stem in ("orbit", "covariance", "output_orbit", "output_covariance")
}
"""The first spacecraft's variables at the samples, each with that which holds the same for the others."""
_WORDS = ("rms", "sigma")
_RELATIVE_NAMES = tuple(
    f"{when}_{RELATIVE[quantity]}_{word}_{unit}"
    for quantity, unit in headline.UNITS.items()
    for when in ("final", "late")
    for word in _WORDS
)
_STATES = {"position": ORBIT_NAMES[POSITION], "velocity": ORBIT_NAMES[VELOCITY], "clock_bias": [BIAS]}


def coordinates(mission: Mission, rows: Any) -> dict[str, Any]:
    """The other spacecraft's names, and the one that takes each measurement among the ``rows``, or else all."""
    _, *others = mission.system.members
    if not others:
        return {}
    found: dict[str, Any] = {"spacecraft": [member.name for member in others]}
    if mission.plan:
        names = np.array([channel.member.name for channel in mission.system.channels])
        aboard = names[[seen.channel for seen in mission.plan]]
        found["aboard"] = "measurement", aboard if rows is None else aboard[rows]
    return found


def _size(values: xr.DataArray, member: Member, quantity: str) -> Floats:
    """The length, at each row, of one spacecraft's part of a variable by state. It is NaN if it has no such part."""
    states = [member.named(state) for state in _STATES[quantity]]
    if states[0] not in values.state.values:
        return np.full(len(values), np.nan)
    return np.asarray(np.linalg.norm(values.sel(state=states).values, axis=1))


def own_variables(mission: Mission, dataset: xr.Dataset) -> Variables:
    """The size of each other spacecraft's sigma and error at each row, from those of its states."""
    _, *others = mission.system.members
    words = [word for word in ("sigma", "rms", "error", "smoothed_sigma", "smoothed_error") if word in dataset]
    found: Variables = {}
    for word in words if others else ():
        for quantity, unit in headline.UNITS.items():
            sizes = [_size(dataset[word], member, quantity) for member in others]
            prefix, _, stem = word.rpartition("_")
            name = "_".join(filter(None, (prefix, "spacecraft", quantity, stem, unit)))
            found[name] = ("measurement", "spacecraft"), np.transpose(sizes)
    return found


def track_variables(track: Track, word: str) -> Variables:
    """The other spacecraft's position sigmas at every sample, named with ``word``."""
    if not track.others:
        return {}
    sizes = np.transpose([own.position_km for own in track.others])
    return {f"sample_spacecraft_position_{word}_km": (("sample", "spacecraft"), sizes)}


def trajectories(track: Track) -> Variables:
    """The other spacecraft's orbits and covariances at every sample, and about any other centre of the output."""
    each = []
    for own in track.others:
        variables = own.estimate()
        variables["sample_orbit"] = ("sample", "orbit_row"), own.orbits.T / 1e3
        variables["sample_covariance"] = ("sample", *ORBIT_COORDINATES), own.orbit_covariance.T / 1e6
        each.append({name: variables[name] for name in AT_SAMPLES if name in variables})
    found: Variables = {}
    for name, ((_, *dimensions), _) in each[0].items() if each else ():
        stacked = np.stack([values for _, values in (own[name] for own in each)], axis=1)
        found[AT_SAMPLES[name]] = ("sample", "spacecraft", *dimensions), stacked
    return found


def curves(mission: Mission, reported: Floats, carried: Floats) -> Variables:
    """What the curve adds to each other spacecraft's covariance, from the two factors at each row."""
    if not mission.others:
        return {}
    added = [(orbit_covariances(own, reported) - orbit_covariances(own, carried)).T for own in mission.others]
    dimensions = "measurement", "spacecraft", *ORBIT_COORDINATES
    return {"spacecraft_curve_covariance": (dimensions, np.stack(added, axis=1) / 1e6)}


def as_if_first(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A run's dataset in which the orbit's states and samples are those of another spacecraft."""
    own = dataset.sel(spacecraft=name)
    swaps = {f"{name}_{state}": state for state in ORBIT_NAMES}
    swaps |= {state: other for other, state in swaps.items()}
    states = [swaps.get(state, state) for state in dataset.state.values.tolist()]
    samples = {first: own[other] for first, other in AT_SAMPLES.items() if other in own}
    return own.assign(samples).assign_coords(state=states, row=states, column=states)


def curve(dataset: xr.Dataset, name: str, stem: str, word: str, unit: str) -> Floats:
    """One other spacecraft's variable at each row, or NaN where it is unknown. ``word`` is ``sigma`` or ``rms``."""
    variable = f"{stem}_{headline.stored_word(dataset, word)}_{unit}"
    if variable not in dataset:
        return np.full(len(dataset.seconds), np.nan)
    return np.abs(dataset[variable].sel(spacecraft=name).values)


def _own_rows(mission: Mission, dataset: xr.Dataset, member: Member) -> Flags:
    """The rows that follow a measurement of one spacecraft, or all if it has none. Flown alone, it has just those."""
    if not mission.plan:
        return np.ones(len(dataset.seconds), dtype=bool)
    names = [channel.name for channel in mission.system.channels if member.number in channel.member_numbers]
    is_own = np.isin(dataset.channel.values, names)
    return is_own if is_own.any() else ~is_own


def _final_and_late(name: str, values: Floats, rows: Flags) -> dict[str, float]:
    return {f"final_{name}": float(values[-1]), f"late_{name}": late_rms(values[rows])}


def _of_another(mission: Mission, dataset: xr.Dataset, member: Member) -> dict[str, Any]:
    """One other spacecraft's entry in the summary."""
    own_rows = _own_rows(mission, dataset, member)
    is_last_at_its_time = np.append(np.diff(dataset.seconds.values) > 0, True)
    figures: dict[str, Any] = {}
    for quantity, unit in headline.UNITS.items():
        for word in _WORDS:
            own = curve(dataset, member.name, f"spacecraft_{quantity}", word, unit)
            figures |= _final_and_late(f"{quantity}_{word}_{unit}", own, own_rows)
            between = curve(dataset, member.name, RELATIVE[quantity], word, unit)
            figures |= _final_and_late(f"{RELATIVE[quantity]}_{word}_{unit}", between, is_last_at_its_time)
    channels = mission.system.channels
    figures["measurements"] = sum(member.number in channels[seen.channel].member_numbers for seen in mission.plan)
    if "sample_spacecraft_position_sigma_km" in dataset:
        sigmas = dataset.sample_spacecraft_position_sigma_km.sel(spacecraft=member.name).values
        figures["peak_position_sigma_km"] = sigmas[mission.samples.seconds >= mission.samples.halfway].max()
    if "estimate" in dataset:
        figures |= _last_estimate(dataset, member)
    return figures


def _last_estimate(dataset: xr.Dataset, member: Member) -> dict[str, Any]:
    last = dict(zip(dataset.state.values, dataset.estimate.values[-1], strict=True))
    position, velocity, (bias,) = ([last.get(member.named(state)) for state in own] for own in _STATES.values())
    separation = dataset.relative_rtn_km.sel(spacecraft=member.name).values[-1]
    return {"position_km": position, "velocity_km_s": velocity, "clock_bias_s": bias, "relative_rtn_km": separation}


def _late_of_first(mission: Mission, dataset: xr.Dataset, summary: dict[str, Any]) -> dict[str, float]:
    """The first spacecraft's figures over the second half, of its own measurements."""
    rows = _own_rows(mission, dataset, mission.system.members[0])
    late = {
        f"late_{quantity}_{word}_{unit}": late_rms(headline.curve(dataset, quantity, word)[rows])
        for quantity, unit in headline.UNITS.items()
        for word in _WORDS
    }
    if "position_rms_km" in summary and "error" in dataset:  # a run has this figure under an older name too
        late["position_rms_km"] = late["late_position_rms_km"]
    return late


def summary(mission: Mission, dataset: xr.Dataset, of_first: dict[str, Any]) -> dict[str, Any]:
    """What a formation adds to a summary. One spacecraft adds nothing."""
    _, *others = mission.system.members
    if not others:
        return {}
    figures = {member.name: _of_another(mission, dataset, member) for member in others}
    return {**_late_of_first(mission, dataset, of_first), "spacecraft": figures}


def swept_figures(scenario: Scenario) -> tuple[str, ...]:
    """The names under which a sweep holds the other spacecraft's figures."""
    figures = *headline.NAMES, *_RELATIVE_NAMES
    return tuple(f"{table.name}_{figure}" for table in scenario.spacecraft for figure in figures)


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """The other spacecraft's figures of a summary, under those names."""
    entries = summary.get("spacecraft", {}).items()
    return {f"{name}_{figure}": value for name, figures in entries for figure, value in figures.items()}
