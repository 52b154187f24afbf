"""The files that replay a simulated run: its TOAs, its truth, and a scenario that runs on them."""

import functools
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning, warn
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.timing.toas import write_toas
from odkit.platforms.member import FIRST
from odkit.pulsars.catalogue import par_text
from odkit.report.figures import printable
from odkit.report.result import Result
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.toa_rows import toas_of
from odkit.scenario.idle.rule import Job
from odkit.scenario.idle.warning import idle_keys
from odkit.scenario.schema import Scenario, to_toml

SCENARIO = "simulated.toml"
PULSARS = "simulated-pulsars"


class _OwnFiles(NamedTuple):
    """The names of one spacecraft's files."""

    toas: str
    tdm: str
    truth: str

    @classmethod
    def of(cls, craft: str) -> "_OwnFiles":
        stem = "simulated" if craft == FIRST.name else f"simulated-{craft}"
        return cls(f"{stem}-toas.csv", f"{stem}.tdm", f"{stem}-truth.oem")


def write_replay_files(folder: Path, run: Result, ephemeris: Ephemeris | None) -> None:
    """Write those that a run has. One that cannot be made is a warning, so the run's own results are never lost."""
    if "replay" not in run.dataset.attrs:
        return
    scenario = run.scenario
    writers = dict[str, Callable[[Path], None]]()
    for number, craft in enumerate(scenario.spacecraft_names):
        files = _OwnFiles.of(craft)
        name = _object_name(scenario, number)
        writers[files.truth] = functools.partial(_write_truth, run.dataset, number, name, ephemeris)
        writers[files.toas] = functools.partial(_write_toas, run.dataset, craft)
    writers[PULSARS] = functools.partial(_write_timing_models, scenario)
    writers[SCENARIO] = functools.partial(_write_scenario, run, scenario)
    for name, write in writers.items():
        try:
            write(folder / name)
        except (OSError, OdkitWarning):
            raise
        except Exception as error:
            warn(f"{name} is not written, so this run cannot be replayed from files: {error}")
            return


def _object_name(scenario: Scenario, number: int) -> str:
    """What a spacecraft's truth must call it: as its other orbit files do, if the scenario says."""
    orbit = scenario.spacecraft[number - 1].orbit if number else scenario.orbit
    if orbit and orbit.object is not None:
        return str(orbit.object)
    return scenario.spacecraft_names[number] if number else scenario.name


def _write_truth(data: xr.Dataset, number: int, name: str, ephemeris: Ephemeris | None, path: Path) -> None:
    rows = data.true_path[data.true_path.sel(path_field="spacecraft").values == number]
    write_oem(
        path,
        name,
        data.attrs["center"],
        Epoch.parse(data.attrs["epoch"]),
        rows.sel(path_field="seconds").values,
        1e3 * rows.sel(path_field=ORBIT_NAMES).values.T,
        segments=rows.sel(path_field="segment").values,
        ephemeris=ephemeris,
    )


def _write_toas(data: xr.Dataset, craft: str, path: Path) -> None:
    if "toa_row" in data:
        toas = toas_of(data, craft)
        if toas.times:
            write_toas(path, toas)


def _write_timing_models(scenario: Scenario, folder: Path) -> None:
    """Write the catalogue's models as par files, without which another program could not use the TOAs."""
    for table in scenario.pulsar:
        if not table.has_own_model:
            folder.mkdir(exist_ok=True)
            (folder / f"{table.name}.par").write_text(par_text(table.name), encoding="utf-8")


def _file_keys(scenario: Scenario, folder: Path, destination: Path) -> dict[str, Any]:
    """The keys that name each spacecraft's files, which are in ``folder`` on their way to ``destination``."""
    keys: dict[str, Any] = {}
    has_files = False
    for number, craft in enumerate(scenario.spacecraft_names):
        files = _OwnFiles.of(craft)
        names = {"toas": files.toas, "tdm": files.tdm}
        written = {key: destination / name for key, name in names.items() if (folder / name).exists()}
        has_files |= bool(written)
        prefix = f"spacecraft.{number}." if number else ""
        keys[f"{prefix}measurements"] = written
        keys[f"{prefix}truth"] = {"oem": destination / files.truth}
    return keys | {"measurements.simulated": has_files}


def _write_scenario(run: Result, flown: Scenario, path: Path) -> None:
    destination = path.parent.resolve().parent  # outputs are staged in a folder inside it
    replay = json.loads(run.dataset.attrs["replay"])
    changes = replay["changes"] | _file_keys(flown, path.parent, destination)
    scenario = _without_idle_keys(flown.replace(changes), run.dataset)

    summary = run.summary
    remarks = [f"Runs on what was simulated with seed {summary['seed']}, trial {summary['trial']}."]
    if summary["whole_arc"]:
        remarks.append("Its faint exposures were read against a fit of the whole arc, so each rests on later photons.")
    for part in replay["left_out"]:
        remarks.append(f"It lacks {part}.")
        warn(f"{SCENARIO} lacks {part}, so it will not replay the run exactly")
    heading = "".join(f"# {printable(remark)}\n" for remark in remarks)
    path.write_text(heading + to_toml(scenario, destination, defaults=False), encoding="utf-8")


def _without_idle_keys(scenario: Scenario, data: xr.Dataset) -> Scenario:
    """Remove the keys that only planned or drew the simulation, so that the replay is not warned of them."""
    measured = set[tuple[str, str]]()
    if "channel" in data.coords:
        measured = set(zip(data.station.values.tolist(), data.measurement_kind.values.tolist(), strict=True))
    for names in idle_keys(Job(scenario, "run", simulated=False, measured=measured)).values():
        for name in names:
            try:
                with warnings.catch_warnings(action="ignore"):
                    scenario = scenario.replace({name.strip("[]") if name.startswith("[") else name: None})
            except InputError:  # another key needs it
                continue
    return scenario
