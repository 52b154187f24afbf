"""How far from a wide prior the filter stays honest, and whether lincov and a single run say so where it does not.

All is simulated, with the gate and recovery on. Each cell is set beside its *bound*: the late sigma of the textbook
linear covariance with every cycle known. Name some flights to map only those. ``--manual`` flies only the
widest prior that lincov vouches for on each of a few flights, and a few cells beyond.
"""

import itertools
import sys
import tempfile
import warnings
from pathlib import Path

import figures
import numpy as np

import odkit
from odkit.scenario.schema import validate

TRIALS = 200
FEW_TRIALS = 32  # where lincov does not vouch for the filter, since a trial that goes astray can take seconds
PRIORS_KM = (1, 10, 30, 100, 300)  # on each axis, with as many m/s
TOAS_KM = (2, 15)
C_KM_S = 299_792.458
DAY = 86_400.0
SLOW = ("B0531+21", "B0540-69", "B1509-58")
MILLISECOND = ("B1821-24", "B1937+21", "J0218+4232")
WITHIN = 1.3  # of the bound
NEES_RANGE = (0.7, 1.3)  # of its due
BAD_NEES = 30.0  # of six states, which chance exceeds once in 25,000
BAD_RUNS = 10  # that are replayed in a cell
HOPELESS = 100.0  # times the bound

DRAG = {"dynamics.drag": {"area_to_mass_m2_kg": 0.01, "scale": {"sigma": 0.3}}}
BLIND = {"duration_s": 5 * DAY, "observing.outage": [{"start_s": 0.0, "duration_s": 3 * DAY}]}
# The centre, the orbit's radius in km, the pulsars, and any other keys.
FLIGHTS = {
    "low Earth": ("earth", 6878.0, SLOW, {}),
    "exposures": ("earth", 6878.0, SLOW, {"observing.instantaneous": False}),
    "lunar": ("moon", 1938.0, SLOW, {}),
    "Mars": ("mars", 3796.0, SLOW, {}),
    "Crab alone": ("earth", 6878.0, SLOW[:1], {}),
    "millisecond": ("earth", 6878.0, MILLISECOND, {}),
    "drag": ("earth", 6878.0, SLOW, DRAG),
    "blind": ("earth", 6878.0, SLOW, BLIND),
}


def scenario(flight, prior_km, toa_km):
    center, radius_km, pulsars, more = FLIGHTS[flight]
    elements = {"semi_major_axis_km": radius_km, "eccentricity": 0.002, "inclination_deg": 63.0}
    elements |= {"raan_deg": 200.0, "argument_of_periapsis_deg": 40.0, "true_anomaly_deg": 110.0}
    prior = {"position_sigma_km": prior_km, "velocity_sigma_km_s": prior_km / 1e3}
    values = {
        "format": 1,
        "epoch": "2027-02-01T00:00:00 TDB",
        "duration_s": 2 * DAY,
        "orbit": {"center": center, "elements": elements} | prior,
        "clock": {"keeps": "TDB", "bias_sigma_s": 0.0, "rate_sigma": 0.0, "noise": "none"},
        "dynamics": {"gravity_degree": 2, "gravity_order": 0, "acceleration_psd_m2_s3": 1e-9},
        "observing": {"interval_s": 1800, "exposure_s": 1800, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": toa_km / C_KM_S} for name in pulsars],
    }
    return validate(values, flight, Path.cwd()).replace(more)


def bound_km(study):
    textbook = {"filter.update": "straight", "filter.cycle_sigma": 1e9, "recovery.enabled": False}
    return odkit.lincov(study.replace(textbook)).summary["late_position_sigma_km"]


def cell(study, bound, seed=0, count=TRIALS):
    """Fly the trials, and give their figures over what they should be."""
    trials = odkit.montecarlo(study, count, seed=seed, workers=1, progress=False)
    summary = trials.summary
    late_nees = trials.nees.values[len(trials.nees) // 2 :].mean()
    found = {
        "rms": summary["late_position_rms_km"] / bound,
        "sigma": summary["late_position_sigma_km"] / bound,
        "nees": late_nees / summary["states"],
        "lost": summary["diverged"],
        "false faults": int(trials.findings.values.any(axis=1).sum()),
    }
    is_honest = NEES_RANGE[0] <= found["nees"] <= NEES_RANGE[1]
    found["meets"] = is_honest and not found["lost"] and max(found["rms"], found["sigma"]) <= WITHIN
    return found, trials


def without_truth(study, trial, folder):
    """The verdict on one trial, replayed from its TOAs as if they were real."""
    odkit.run(study, trial=trial).save(folder)
    return odkit.run(odkit.load(folder / "simulated.toml").replace({"truth": None})).summary["verdict"]


def bad_runs(study, trials):
    """Of the first few trials that are lost or end far outside their covariance: how many pass, and of how many."""
    bad = np.flatnonzero(trials.diverged.values | ~(trials.final_nees.values < BAD_NEES))[:BAD_RUNS]
    with tempfile.TemporaryDirectory() as folder:
        verdicts = [without_truth(study, int(trial), Path(folder) / str(trial)) for trial in bad]
    return verdicts.count("consistent"), len(verdicts)


def report(flight, prior_km, toa_km):
    """Print one cell. Where lincov has lost the cycles, no trials are flown: their search is slow, and fails too."""
    study = scenario(flight, prior_km, toa_km)
    bound = bound_km(study)
    linear = odkit.lincov(study).summary
    line = f"{flight:12}{prior_km:4} km, TOAs of {toa_km:2} km: bound {bound:6.2f} km; lincov {linear['verdict']:10}"
    if not linear["late_position_sigma_km"] < HOPELESS * bound:
        print(line, flush=True)
        return
    found, trials = cell(study, bound, count=TRIALS if linear["verdict"] == "consistent" else FEW_TRIALS)
    line += f" {linear['late_position_rms_km'] / bound:4.2f}; RMS {found['rms']:.3g}, sigma {found['sigma']:.3g},"
    line += f" NEES {found['nees']:.3g}; {found['lost']} lost and"
    line += f" {found['false faults']} false faults in {trials.summary['trials']}"
    if not found["meets"]:
        line += "; MISSES, and {} of {} bad runs say consistent".format(*bad_runs(study, trials))
    print(line, flush=True)


def widest_vouched_km(flight):
    """The widest prior up to which lincov's verdict is ``consistent``, with both sizes of TOA."""

    def is_vouched(prior_km):
        studies = (scenario(flight, prior_km, toa_km) for toa_km in TOAS_KM)
        return all(odkit.lincov(study).summary["verdict"] == "consistent" for study in studies)

    return max(itertools.takewhile(is_vouched, PRIORS_KM))


def for_the_manual(trials=TRIALS):
    """Report the worse of the two cells at each flight's widest prior, the textbook EKF, and two wider priors."""
    for flight in ("low Earth", "lunar", "Crab alone", "millisecond", "blind"):
        prior_km = widest_vouched_km(flight)
        studies = [scenario(flight, prior_km, toa_km) for toa_km in TOAS_KM]
        cells = [cell(study, bound_km(study), count=trials)[0] for study in studies]
        figures.show(
            f"reach-{flight}",
            prior_km=prior_km,
            trials=trials,
            rms=max(found["rms"] for found in cells),
            nees=max(found["nees"] for found in cells),
            lost=sum(found["lost"] for found in cells),
        )
    study = scenario("low Earth", 100, TOAS_KM[0])
    textbook = study.replace({"filter.update": "straight", "recovery.enabled": False})
    found, _ = cell(textbook, bound_km(study), count=trials)
    figures.show("textbook-ekf", trials=trials, lost=found["lost"])
    for prior_km in (100, 300):
        beyond = scenario("Crab alone", prior_km, TOAS_KM[0])
        found, _ = cell(beyond, bound_km(beyond), count=FEW_TRIALS)
        verdict = odkit.lincov(beyond).summary["verdict"]
        figures.show(f"beyond-{prior_km}", trials=FEW_TRIALS, rms=found["rms"], nees=found["nees"], verdict=verdict)


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    if sys.argv[1:] == ["--manual"]:
        for_the_manual()
    else:
        for cell_keys in itertools.product(sys.argv[1:] or FLIGHTS, PRIORS_KM, TOAS_KM):
            report(*cell_keys)
