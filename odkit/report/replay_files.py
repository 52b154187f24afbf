"""The files that replay a simulated run: its TOAs, its truth, and a scenario that runs on them."""

import json
import warnings
from pathlib import Path

import xarray as xr

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning, warn
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.timing.toas import write_toas
from odkit.pulsars.catalogue import par_text
from odkit.report.figures import printable
from odkit.report.result import Result
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.toa_rows import toas_of
from odkit.scenario.idle.rule import Job
from odkit.scenario.idle.warning import idle_keys
from odkit.scenario.schema import Scenario, to_toml

SCENARIO = "simulated.toml"
TOAS = "simulated-toas.csv"
TRUTH = "simulated-truth.oem"
PULSARS = "simulated-pulsars"
TRACKING = "simulated.tdm"


def write_replay_files(folder: Path, run: Result, ephemeris: Ephemeris | None) -> None:
    """Write those that a run has. One that cannot be made is a warning, so the run's own results are never lost."""
    if "replay" not in run.dataset.attrs:
        return
    writers = {
        TRUTH: lambda: _write_truth(folder / TRUTH, run, ephemeris),
        TOAS: lambda: "toa_row" in run.dataset and write_toas(folder / TOAS, toas_of(run.dataset)),
        PULSARS: lambda: _write_timing_models(folder / PULSARS, run.scenario),
        SCENARIO: lambda: _write_scenario(folder, run),
    }
    for name, write in writers.items():
        try:
            write()
        except (OSError, OdkitWarning):
            raise
        except Exception as error:
            warn(f"{name} is not written, so this run cannot be replayed from files: {error}")
            return


def _write_truth(path: Path, run: Result, ephemeris: Ephemeris | None) -> None:
    data = run.dataset
    rows = data.true_path
    orbit = run.scenario.orbit
    write_oem(
        path,
        str(orbit.object) if orbit and orbit.object is not None else run.summary["name"],
        data.attrs["center"],
        Epoch.parse(data.attrs["epoch"]),
        rows.sel(path_field="seconds").values,
        1e3 * rows.sel(path_field=ORBIT_NAMES).values.T,
        segments=rows.sel(path_field="segment").values,
        ephemeris=ephemeris,
    )


def _write_timing_models(folder: Path, scenario: Scenario) -> None:
    """Write the catalogue's models as par files, without which another program could not use the TOAs."""
    for table in scenario.pulsar:
        if not table.has_own_model:
            folder.mkdir(exist_ok=True)
            (folder / f"{table.name}.par").write_text(par_text(table.name), encoding="utf-8")


def _write_scenario(folder: Path, run: Result) -> None:
    destination = folder.resolve().parent  # outputs are staged in a folder inside it
    replay = json.loads(run.dataset.attrs["replay"])
    files = {key: destination / name for key, name in (("toas", TOAS), ("tdm", TRACKING)) if (folder / name).exists()}
    measurements = files | {"simulated": bool(files)}
    changes = replay["changes"] | {"measurements": measurements, "truth": {"oem": destination / TRUTH}}
    scenario = _without_idle_keys(run.scenario.replace(changes), run.dataset)

    summary = run.summary
    remarks = [f"Runs on what was simulated with seed {summary['seed']}, trial {summary['trial']}."]
    if summary["whole_arc"]:
        remarks.append("Its faint exposures were read against a fit of the whole arc, so each rests on later photons.")
    for part in replay["left_out"]:
        remarks.append(f"It lacks {part}.")
        warn(f"{SCENARIO} lacks {part}, so it will not replay the run exactly")
    heading = "".join(f"# {printable(remark)}\n" for remark in remarks)
    (folder / SCENARIO).write_text(heading + to_toml(scenario, destination, defaults=False), encoding="utf-8")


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
