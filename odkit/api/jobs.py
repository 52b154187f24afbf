"""The jobs on one scenario, as Python functions. Each takes a ``Scenario``, a path or a shipped scenario's name."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from odkit.api import stored_results
from odkit.api.common import Folder, checked_seed, checkpointed, saved
from odkit.coldstart.report.results import ColdstartResult, ColdstartTrialsResult, NoFixResult
from odkit.coldstart.study import finding as _coldstart
from odkit.coldstart.study import hand_over
from odkit.coldstart.study import trials as coldstart_trials
from odkit.coldstart.study.setup import SearchInputs, set_up
from odkit.errors import InputError, collecting
from odkit.estimation.ekf import Filter
from odkit.mission.alike import shelf_for
from odkit.mission.assembly import assemble
from odkit.parallel.chunks import check_request
from odkit.parallel.workers import Where
from odkit.progress import shows_progress
from odkit.report.flight_results import LincovResult, MonteCarloResult, RunResult
from odkit.report.result import Result
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.loading import ScenarioLike, as_scenario
from odkit.scenario.schema import Scenario, refuse, starts_cold
from odkit.studies import lincov as _lincov
from odkit.studies import montecarlo as _montecarlo
from odkit.studies import resume as _resume
from odkit.studies import run as _run
from odkit.studies.flight import FilterMaker

if TYPE_CHECKING:
    from odkit.api.photons import Photons


def _filter_of(scenario: Scenario) -> FilterMaker:
    """The kind of filter that a run flies. A batch fit starts from the EKF."""
    if scenario.filter.kind != "ukf":
        return Filter
    if scenario.filter.smooth:
        raise refuse(scenario, "filter.smooth", 'the smoother follows the EKF only; set kind = "ekf", or do not smooth')
    from odkit.interop.filterpy_filters import UnscentedFilter

    return UnscentedFilter


@collecting()
@shows_progress
def run(
    scenario: ScenarioLike,
    *,
    seed: int | None = None,
    trial: int | None = None,
    resume: Folder | None = None,
    progress: bool = True,
) -> RunResult | NoFixResult:
    """Fly one filter through the scenario's measurements, simulating them if it names no files.

    With a ``[coldstart]`` table and no ``[orbit]``, the filter starts from a fix, and does not start without one.
    With no sensor at all, it propagates ``[orbit]`` and its covariance to ``duration_s``.

    With ``resume``, the saved run's measurements are flown again before the new ones, so the result is that of one long
    run. The TOA file or the TDM may hold all the rows, only the new ones, or the new ones and some of the old. Burns
    after the saved run's end may be added. Fixes, pictures and your own measurements stand in the scenario, which must
    keep their old values. A TDM of new rows must hold the ramps that its counts need, and one of phase counts should
    begin with the saved run's last count, or else the count between the two files is lost.

    Resuming is refused, and the folder left whole, if a new row is earlier than the old ones of its own file, if an old
    row comes again with another value or sigma, if the scenario's models have changed, or if it has several spacecraft.
    A result without the variable ``tdm_row`` may need the whole TDM.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        seed: replaces the scenario's seed.
        trial: replays that trial of ``montecarlo`` with the same seed, and so always simulates.
        resume: the folder of an earlier run of the same flight, which the scenario's measurements carry on.
        progress: show a progress bar, if it takes over a second.

    Returns:
        The ``estimate``, ``covariance`` and residual at every measurement, in km, km/s and s, and a ``summary``.

    >>> import odkit
    >>> result = odkit.run("benchmark-leo")
    >>> result.summary["verdict"], round(result.summary["final_position_sigma_km"])
    ('consistent', 2)
    """
    scenario = as_scenario(scenario)
    seed = checked_seed(scenario, seed, trial)
    make_filter = _filter_of(scenario)
    if resume is not None:
        if trial is not None:
            raise InputError("a simulated trial cannot carry a run on; give one of them", place="resume")
        return _resumed(scenario, Path(resume), seed, make_filter)
    if not starts_cold(scenario):
        mission = assemble(scenario, simulate=trial is not None)
        return RunResult(_run.run(mission, seed, trial or 0, make_filter))
    finding = _coldstart.find(set_up(scenario), seed, trial, whole_flight=True)
    if not finding.fixed:
        return NoFixResult(hand_over.contents(finding, "run-without-fix", diverged=True))
    return RunResult(hand_over.run_from(finding, seed, trial or 0, make_filter))


def _resumed(scenario: Scenario, folder: Path, seed: int, make_filter: FilterMaker) -> RunResult:
    """Fly the measurements of the run in ``folder`` again, and then the scenario's new ones."""
    stored = stored_results.opened(folder)
    with stored_results.blaming(folder):
        earlier = _resume.read_earlier(stored.dataset, stored.scenario, scenario, folder)
    mission = _resume.continued_mission(earlier, scenario)
    dataset = _run.run(mission, seed, 0, make_filter)
    _resume.check_continuity(earlier, mission, dataset)
    return RunResult(dataset)


@collecting()
@shows_progress
def montecarlo(
    scenario: ScenarioLike,
    trials: int = 1000,
    *,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    out: Folder | None = None,
    restart: bool = False,
    keep_histories: bool = False,
    converged_km: float | None = None,
    progress: bool = True,
) -> MonteCarloResult | ColdstartTrialsResult:
    """Fly many simulated trials, to find the actual error and whether the filter's covariance is honest.

    With a ``[coldstart]`` table and no ``[orbit]``, each trial is one search.

    A trial depends only on the seed and its index, so the workers do not change its numbers. A request that would not
    fit in memory or on disk is refused before it starts.

    With ``out``, finished trials are kept in its folder ``chunks``. Resuming is refused if the scenario, an input file,
    the seed or the count has changed, and one job at a time may use a folder. A damaged chunk is flown again. Chunks
    that another version of odkit stored are used only if they replay to the same numbers.

    For a Dask cluster, install the same version of odkit with its ``dask`` extra on every machine, and start one
    process of one thread on each core. Workers need none of your files. A scheduler runs whatever it is sent, so keep
    it on a network that you trust.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        trials: how many flights.
        seed: replaces the scenario's seed.
        workers: how many local processes; by default one for each core.
        client: a Dask client, or its scheduler's address, in place of local processes.
        out: a folder for the results. Finished trials are kept there, and the same call resumes from them.
        restart: discard the trials that ``out`` holds.
        keep_histories: keep every trial's error and sigma at every measurement.
        converged_km: a trial has converged once its error stays within this; by default three steady sigmas.
        progress: show a progress bar.

    Returns:
        The actual RMS errors beside the filter's sigmas, in km, km/s and s, with NEES, NIS and a verdict.

    >>> import odkit
    >>> result = odkit.montecarlo("benchmark-leo", trials=200, workers=1, progress=False)
    >>> result.summary["verdict"], round(result.summary["final_position_rms_km"])
    ('consistent', 2)
    """
    scenario = as_scenario(scenario)
    where = Where(workers, client)
    seed = scenario.seed if seed is None else seed
    check_request(trials, seed)
    if starts_cold(scenario) and (keep_histories or converged_km is not None):
        raise InputError("a cold start's trials end at the fix; leave out keep_histories and converged_km")
    study = set_up(scenario) if starts_cold(scenario) else assemble(scenario, simulate=True)
    request = {"trials": trials, "seed": seed, "keep_histories": keep_histories, "converged_km": converged_km}
    with checkpointed(out, scenario, restart, **request) as checkpoint:
        if isinstance(study, SearchInputs):
            warn_of_idle_keys(scenario, "coldstart")
            # A search evaluates the planets wherever it goes, so it cannot have them tabulated beforehand.
            where = where._replace(files=tuple(filter(None, (scenario.ephemeris, scenario.truth.oem))))
            searches = coldstart_trials.montecarlo(study, trials, seed, where, checkpoint)
            return saved(ColdstartTrialsResult(searches), out)
        dataset = _montecarlo.montecarlo(study, trials, seed, where, keep_histories, converged_km, checkpoint)
        return saved(MonteCarloResult(dataset), out)


@collecting()
@shows_progress
def lincov(scenario: ScenarioLike, *, progress: bool = True) -> LincovResult:
    """Linear covariance analysis: the filter's covariance, its true error and the error budget, from one pass.

    With no sensor it propagates the covariance to ``duration_s``.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        progress: show a progress bar, if it takes over a second.

    Returns:
        What the filter promises (``position_sigma_km``) and delivers (``position_rms_km``) through the flight, and
        the variance from each source of error (``position_budget_km2``). Velocity is in km/s, and the clock in s.

    >>> import odkit
    >>> result = odkit.lincov("benchmark-leo")
    >>> round(result.summary["final_position_rms_km"], 1)
    2.0
    """
    scenario = as_scenario(scenario)
    return LincovResult(_lincov.lincov(assemble(scenario, simulate=True, shelf=shelf_for(scenario))))


@collecting()
@shows_progress
def coldstart(
    scenario: ScenarioLike, *, seed: int | None = None, trial: int | None = None, progress: bool = True
) -> ColdstartResult:
    """Search the ``[coldstart]`` volume for the position and clock that fit the TOAs, with no first orbit.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        seed: replaces the scenario's seed.
        trial: replays that trial of ``montecarlo`` with the same seed.
        progress: show a progress bar, if it takes over a second.

    Returns:
        A result whose ``summary`` says whether there is a fix, and gives it in km, km/s and s.

    >>> import odkit
    >>> odkit.coldstart("coldstart-cislunar").summary["status"]
    'fixed'
    """
    scenario = as_scenario(scenario)
    seed = checked_seed(scenario, seed, trial)
    warn_of_idle_keys(scenario, "coldstart")
    return ColdstartResult(hand_over.contents(_coldstart.find(set_up(scenario), seed, trial)))


def chance_of_fix(scenario: ScenarioLike) -> float:
    """The chance that ``coldstart`` gives a fix, from the pulsars, their sigmas and the volume alone.

    Args:
        scenario: one with a ``[coldstart]`` table, or its path or shipped name.

    Returns:
        A probability, from 0 to 1.

    >>> import odkit
    >>> odkit.chance_of_fix("coldstart-cislunar") > 0.9
    True
    """
    return _coldstart.predict(set_up(as_scenario(scenario)))


def to_filterpy(
    scenario: ScenarioLike, kind: str = "ekf", *, stops_s: Iterable[float] = (), seed: int | None = None
) -> Any:
    """The scenario as a filterpy filter, to step through by hand.

    The filter is filterpy's own class, driven by odkit's models. It rejects outliers, but does not recover from faults.
    The scenario may measure only TOAs; give any other measurement to filterpy's ``update`` at a stop of your own.
    Beside filterpy's members it has these:

    - ``x`` and ``P``: the state and its covariance in SI, in the order of ``state_names``.
    - ``predict()``: goes on to the next TOA or the next of ``stops_s``, and returns False at the end.
    - ``seconds``: the time from the epoch.
    - ``pulsar``: the name of the pulsar whose TOA is waiting, or None at a stop of your own.
    - ``update_toa()``: uses that TOA, and returns its residual and sigma in seconds, and whether it passed the gate.
    - ``truth``: the true state, in a simulation.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        kind: ``"ekf"`` for an ``ExtendedKalmanFilter``, or ``"ukf"`` for an ``UnscentedKalmanFilter``.
        stops_s: more times to stop at, in seconds from the epoch.
        seed: replaces the scenario's seed.

    Returns:
        The filter, at the start of the flight.

    >>> import numpy as np, odkit
    >>> ekf = odkit.to_filterpy("benchmark-leo", stops_s=[21_600, 43_200])
    >>> def radius(x):
    ...     return np.linalg.norm(x[:3], keepdims=True)
    >>> def partials(x):
    ...     return np.pad(x[:3] / radius(x), (0, len(x) - 3))[None]
    >>> while ekf.predict():
    ...     if ekf.pulsar:
    ...         residual_s, sigma_s, used = ekf.update_toa()
    ...     else:  # an altimeter that is good to 100 m
    ...         ekf.update(radius(ekf.truth), partials, radius, 100.0**2)
    >>> bool(np.linalg.norm(ekf.x[:3] - ekf.truth[:3]) < 3 * np.sqrt(np.trace(ekf.P[:3, :3])))
    True
    """
    from odkit.interop.stepping import SteppingEKF, SteppingUKF

    if kind not in ("ekf", "ukf"):
        raise InputError(f'must be "ekf" or "ukf"; found {kind!r}', place="kind")
    scenario = as_scenario(scenario)
    mission = assemble(scenario, stops=[float(stop) for stop in stops_s])
    stepping = SteppingEKF if kind == "ekf" else SteppingUKF
    return stepping(mission, checked_seed(scenario, seed, None))


@shows_progress
def simulate_events(
    scenario: ScenarioLike,
    pulsar: str,
    folder: Folder,
    *,
    intervals_s: ArrayLike | None = None,
    seed: int | None = None,
    trial: int | None = None,
    nominal: bool | None = None,
    clock_bias_s: float | Callable[[Any], Any] | None = None,
    flares: Sequence[tuple[float, float, float]] = (),
) -> "Photons":
    """Simulate one pulsar's photons, and write them as a mission would.

    They are those of the truth that ``run`` flies with the same seed and trial: its orbit, clock, pulsar errors and
    faults. If you state neither ``trial`` nor ``nominal``, a warning says when those errors would show in a TOA.

    Args:
        scenario: a ``Scenario``, the path of one, or a shipped scenario's name.
        pulsar: the name of one of its pulsars.
        folder: where ``events.fits``, ``orbit.fits`` and ``pulsar.par`` go.
        intervals_s: (start, stop) readings of the clock, in seconds from the epoch; by default the planned exposures.
        seed: replaces the scenario's seed.
        trial: takes the truth of that trial of ``montecarlo``.
        nominal: take the nominal flight instead, with a perfect clock and pulsar, as for a template. That is the
            default if you give ``clock_bias_s`` and no ``trial``.
        clock_bias_s: in place of the truth's, true time less the reading: a number, or a smooth function of readings.
        flares: (start in s, stop in s, added counts a second).

    Returns:
        The files, opened as ``Photons``.

    >>> import odkit
    >>> photons = odkit.simulate_events("benchmark-leo", "B1821-24", "b1821", intervals_s=[(0, 3000)], nominal=True)
    >>> len(photons.phases()) > 500
    True
    """
    from odkit.api.photons import Photons
    from odkit.photons.loop.event_files import check_events, nominal_truth, write_scenario_events
    from odkit.studies.true_photons import flown_truth

    scenario = as_scenario(scenario)
    folder = Path(folder)
    seed = checked_seed(scenario, seed, trial)
    is_unstated = nominal is None and trial is None
    if nominal is None:
        nominal = is_unstated and clock_bias_s is not None
    check_events(scenario, pulsar, nominal)
    if nominal:
        truth = nominal_truth(scenario)
    else:
        make_filter = _filter_of(scenario.replace({"filter.smooth": False}))  # the truth does not depend on a smoother
        truth = flown_truth(scenario, pulsar, seed, trial or 0, make_filter)
    if clock_bias_s is not None:
        truth = truth.with_clock(clock_bias_s)
    entropy = seed, trial or 0
    warns = is_unstated and not nominal
    model = write_scenario_events(scenario, pulsar, folder, intervals_s, entropy, truth, flares, warns_of_shift=warns)
    return Photons(folder / "events.fits", model, folder / "orbit.fits", ephemeris=scenario.ephemeris)


def open_result(path: Folder) -> Result:
    """Read a saved result.

    A checksum follows the netCDF data of ``result.nc``, and a damaged file is refused and left as it is. A file that
    another program has edited has no checksum, so it is only checked for missing or misshapen parts. A result of a
    newer format is refused.

    Args:
        path: its folder, or its ``result.nc``.

    Returns:
        The result, of the kind that was saved.

    >>> import odkit
    >>> short = odkit.load("benchmark-leo").replace({"duration_s": 3000})
    >>> odkit.lincov(short).save("out/short")
    >>> odkit.open_result("out/short").scenario.duration_s
    3000.0
    """
    return stored_results.opened(Path(path))
