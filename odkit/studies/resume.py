"""Carries a saved run on with more measurements.

The saved result holds its TOAs and its tracking, and flying them again costs little. So the outputs cover the whole
flight, and fault recovery, the smoother and the batch fit give just what one long run would. A Navigator also
carries a flight on, but keeps only its latest estimate and a few measurements.
"""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.time import Epoch
from odkit.compiled import Flags, Floats
from odkit.errors import InputError, warn
from odkit.io.timing.toas import Toas
from odkit.measurement.model import TimeTag
from odkit.measurement.radio.records import Records
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.results.by_name import orbit_of
from odkit.results.toa_rows import toas_of
from odkit.scenario.members import refuse_formation
from odkit.scenario.schema import Scenario, refuse
from odkit.studies import resume_tracking
from odkit.studies.resume_tracking import LATE_FIX, SAME_TIME_S

_FREE_KEYS = {"name", "duration_s", "measurements", "output", "event", "requirement", "truth", "seed"}  # may change
_FREE_INNER_KEYS = ("smooth", "times_s", "values", "values_km", "values_deg", "sigma_factors")
_AGREEMENT_SIGMAS = 0.01  # by which the saved run's last estimate may move without a warning
_ROUGH_AGREEMENT_SIGMAS = 0.5  # the same, where a new channel has joined
_SAME_RESIDUAL_SIGMAS = 0.1  # by which an old row's residual may move, when it is flown without its metadata
_STRONGEST_PULL = 30.0  # m/s², a little over Jupiter's at its cloud tops
_TAG_ORDER_S = 2.0  # stations receive one signal up to so far apart, whatever order a file was cut in


class SavedRun(NamedTuple):
    """All that resuming reads from a saved run. Each array has a row for each of its measurements."""

    folder: Path
    epoch: str
    toas: Toas | None
    records: Records
    residuals: Floats | None  # where `records` lack their metadata, to check the defaults that stand in for them
    channels: np.ndarray
    seconds: Floats  # aboard
    tags: Floats  # NaN where no antenna gave one
    last_tdm_tag: float
    orbits: Floats  # in km and km/s
    sigmas: Floats
    is_batch: bool


def _fixed_part(value: Any) -> Any:
    """The part of a scenario's values that a resumed run must keep. A file may move, so its path is left out."""
    if isinstance(value, dict):
        return {key: _fixed_part(item) for key, item in value.items() if key not in _FREE_INNER_KEYS}
    if isinstance(value, list):
        return [_fixed_part(item) for item in value]
    return None if isinstance(value, Path) else value


def _check_same_flight(saved: xr.Dataset, before: Scenario, scenario: Scenario, folder: Path) -> None:
    """Refuse a result that cannot be resumed, or a scenario that differs from its own in more than its data."""
    if saved.attrs["kind"] == "run" and "measurement" not in saved.dims:
        cause = "holds a flight with no measurements, so there is nothing to resume"
        raise InputError(f"{cause}; run the scenario anew with a longer duration_s", folder)
    starts_cold = not (before.orbit or before.surface)
    if saved.attrs["kind"] != "run" or json.loads(saved.attrs["summary"])["simulated"] or starts_cold:
        raise InputError("only a run on measurements from files, from a given [orbit], can be resumed", folder)
    old = _fixed_part(before.model_dump(exclude=_FREE_KEYS))
    new = _fixed_part(scenario.model_dump(exclude=_FREE_KEYS))
    last = float(saved.seconds[-1])
    for version in (old, new):  # burns may be planned as the flight goes on
        version["maneuver"] = [burn for burn in version["maneuver"] if burn["at_s"] < last]
    if changed := [key for key in old if old[key] != new[key]]:
        raise refuse(scenario, changed[0], f"differs from that of the run in {folder}; restore it, or do not resume")


def _saved_toas(saved: xr.Dataset, before: Scenario) -> Toas | None:
    """The saved run's TOAs as their file gave them, if they came from one."""
    rows = np.flatnonzero(saved.pulsar.values != "")
    if not (before.measurements.toas and len(rows)):
        return None
    if "toa_row" in saved:  # some stand for exposures
        return toas_of(saved)
    pulsars = saved.pulsar.values[rows].tolist()
    time_scale = Epoch.parse(saved.attrs.get("reading", saved.attrs["epoch"])).scale
    times = [Epoch.parse(stamp, time_scale) for stamp in saved.time.values[rows].tolist()]
    sigma_scales = {table.name: table.sigma_scale for table in before.pulsar}
    sigmas = saved.toa_sigma_s.values[rows] / [sigma_scales[name] for name in pulsars]
    return Toas(pulsars, times, sigmas, [0] * len(rows))


def read_earlier(saved: xr.Dataset, before: Scenario, scenario: Scenario, folder: Path) -> SavedRun:
    """The measurements of the saved run, once it is clear that ``scenario`` is the same flight."""
    for own in (scenario, before):
        refuse_formation(own, "resume", "run the whole files again, or carry a formation on with a Navigator")
    _check_same_flight(saved, before, scenario, folder)
    toas = _saved_toas(saved, before)
    if toas and not scenario.measurements.toas:
        raise refuse(scenario, "measurements.toas", "name the file that holds the new TOAs")
    is_from_tdm = resume_tracking.is_from_tdm(saved)
    tracked = bool(is_from_tdm.any())
    if tracked and not scenario.measurements.tdm:
        raise refuse(scenario, "measurements.tdm", "name the file that holds the new tracking")
    seconds = saved.seconds.values.astype(float)
    lacks_metadata = tracked and not resume_tracking.keeps_tdm_rows(saved)
    records = resume_tracking.saved_records(saved, before) if tracked else {}
    tags = saved.tag_s.values.astype(float) if "tag_s" in saved else np.full(len(seconds), np.nan)
    summary = json.loads(saved.attrs["summary"])
    return SavedRun(
        folder=folder,
        epoch=str(saved.attrs["epoch"]),
        toas=toas,
        records=records,
        residuals=saved.residual.values if lacks_metadata else None,
        channels=saved.get("channel", saved.pulsar).values.astype(str),
        seconds=seconds,
        tags=tags,
        last_tdm_tag=float(tags[is_from_tdm].max(initial=-np.inf)),
        orbits=orbit_of(saved.estimate).astype(float),
        sigmas=orbit_of(saved.sigma).astype(float),
        is_batch="converged" in summary,
    )


def _among(times: Floats, others: Floats) -> Flags:
    """Whether each of ``times`` is one of the ``others``."""
    others = np.sort(others)
    return np.searchsorted(others, times - SAME_TIME_S) < np.searchsorted(others, times + SAME_TIME_S)


def _time_tags(mission: Mission) -> list[TimeTag | None]:
    """For each measurement, the tag that its antenna gave it, if it has one."""
    channels = mission.channels
    return [channels[observation.channel].time_tag(observation) for observation in mission.plan]


def _new_rows(earlier: SavedRun, mission: Mission) -> Flags:
    """Which measurements the saved run lacks. Refuses a mission that has lost one of that run's.

    Tracking is known by its time tag, since its time aboard moves by microseconds with the length of the run.
    """
    channels = mission.channels
    names = np.array([channels[observation.channel].name for observation in mission.plan])
    tagged = zip(mission.plan, _time_tags(mission), strict=True)
    times = np.array([tag.seconds if tag else observation.end for observation, tag in tagged])
    saved_times = np.where(np.isnan(earlier.tags), earlier.seconds, earlier.tags)
    is_new = np.ones(len(names), dtype=bool)
    for name in np.unique(earlier.channels):
        own = names == name
        old = saved_times[earlier.channels == name]
        if own.sum() < len(old) or not _among(old, times[own]).all():
            cause = f"the measurements up to its end are no longer those that it used, for {name} has lost some"
            raise InputError(f"{cause}; restore them or duration_s, or do not resume", earlier.folder)
        is_new[own] = ~_among(times[own], old)
        repeats = np.flatnonzero(own & ~is_new)
        is_new[repeats[len(old) :]] = True  # another kind of count or path, at the time of an old one
    return is_new


def _refuse_late_rows(earlier: SavedRun, mission: Mission, is_new: Flags) -> None:
    """Refuse a new row that does not follow the old ones of its file. TOAs were checked as they were read."""
    scenario = mission.scenario
    channels = mission.channels
    for row in np.flatnonzero(is_new).tolist():
        observation = mission.plan[row]
        channel = channels[observation.channel]
        tag = channel.time_tag(observation)
        if tag and channel.tdm_row(observation):
            if tag.seconds + tag.count_s < earlier.last_tdm_tag - _TAG_ORDER_S:
                reached = mission.frame.epoch + earlier.last_tdm_tag
                cause = f"this measurement of {channel.name} is late: the run to be resumed has reached {reached}"
                raise InputError(f"{cause}; {LATE_FIX}", scenario.measurements.tdm, f"line {tag.line}")
        elif channel.source is None or not scenario.measurements.toas:
            reached_s = earlier.seconds[earlier.channels == channel.name].max(initial=-np.inf)
            if observation.end < reached_s:
                cause = f"the measurements up to its end are no longer those that it used, for {channel.name} has more"
                raise InputError(f"{cause}; restore them, or do not resume", earlier.folder)


def continued_mission(earlier: SavedRun, scenario: Scenario) -> Mission:
    """The whole flight: the saved run's measurements, then the new ones of the scenario's files."""
    join = functools.partial(resume_tracking.joined, earlier.records, scenario)
    mission = assemble(scenario, earlier=earlier.toas, continued=join)
    if earlier.records and str(mission.frame.epoch) != earlier.epoch:
        cause = f"was timed from {earlier.epoch}, and the longer flight is timed in {mission.frame.epoch.scale}"
        raise InputError(f"{cause}; run the whole TDM again without resuming", earlier.folder)
    is_new = _new_rows(earlier, mission)
    _refuse_late_rows(earlier, mission, is_new)
    if not (is_new.any() or earlier.toas):  # a TOA file has said so itself
        warn(f"{earlier.folder}: there is no measurement that this run did not have")
    return mission


def _check_bare_rows(earlier: SavedRun, mission: Mission, dataset: xr.Dataset, is_new: Flags) -> None:
    """Refuse tracking that, flown again without its metadata, no longer gives the residuals that it gave."""
    channels = mission.channels
    is_tdm_row = np.array([bool(channels[each.channel].tdm_row(each)) for each in mission.plan])
    has_line = np.array([bool(tag and tag.line) for tag in _time_tags(mission)])
    is_bare = is_tdm_row & ~has_line
    if earlier.residuals is None or not is_bare.any():
        return
    old = dataset.isel(measurement=~is_new)
    has_moved = np.abs(old.residual.values - earlier.residuals) > _SAME_RESIDUAL_SIGMAS * old.residual_sigma.values
    if has_moved[is_bare[~is_new]].any():
        cause = "was written by an odkit that kept too little of its tracking to fly it again"
        raise InputError(f"{cause}; give a TDM that holds the old rows too", earlier.folder)


def check_continuity(earlier: SavedRun, mission: Mission, dataset: xr.Dataset) -> None:
    """Warn unless the longer run passes through the saved one's last estimate before any new measurement."""
    is_new = _new_rows(earlier, mission)
    _check_bare_rows(earlier, mission, dataset, is_new)
    first_new = int(is_new.argmax()) if is_new.any() else len(is_new)
    last = first_new - 1
    if last < 0 or earlier.is_batch:
        return
    shift_s = float(dataset.seconds[last]) - earlier.seconds[last]
    apart = orbit_of(dataset.estimate)[last] - earlier.orbits[last]
    saved_orbit = earlier.orbits[last]
    apart[:3] -= shift_s * saved_orbit[3:]  # a signal's time aboard moves a little with the length of the run
    # Fault recovery paces itself by the number of channels, so a new one changes a little of what it did before.
    has_new_channel = len(set(dataset.channel.values)) > len(set(earlier.channels))
    allowed = (_ROUGH_AGREEMENT_SIGMAS if has_new_channel else _AGREEMENT_SIGMAS) * earlier.sigmas[last] + 1e-9
    allowed[3:] += abs(shift_s) * _STRONGEST_PULL / 1e3
    if (np.abs(apart) > allowed).any():
        cause = f"its last position has moved by {np.linalg.norm(apart[:3]):.3g} km, so a file or odkit has changed"
        warn(f"{earlier.folder}: {cause}; the whole flight now follows the present ones")
