"""Each trouble on each flight, with fault recovery and without. All measurements are simulated.

python benchmarks/faults.py [--trials N] [--flights WORD ...] [--troubles WORD ...] [--cases FOLDER]
                            [--set NAME=VALUE ...] [--recovery | --cost | --manual]

A flight lasts at most 100 measurements, each taken as an instant, and a trouble that has an onset begins after a third
of them. The flown cases keep their true orbits and their TOAs' times, and draw the noise anew. ``--recovery`` times the
findings instead, on whole flights with their exposures, and ``--cost`` times Monte Carlo with a fault in every trial.
``--manual`` measures the few cells that the manual states.
``--set`` changes numbers of odkit/recovery/constants.py, such as ``FAULT_PRIOR=1e-4`` or ``DETECTION.alarm=20``.
"""

import argparse
import ast
import dataclasses
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import figures
import numpy as np

import odkit
from odkit.estimation.scoring import score
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.recovery import constants
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Draws
from odkit.studies.flight import Flight

SHIPPED = {"low": "iss-sextant", "high": "crab-glitch", "lunar": "lunar-orbit", "deep space": "mars-cruise"}
FLOWN = ("sentinel3a", "artemis1")
RETURN = "lunar return"
MEASUREMENTS = 100
UPSETS = {"burn", "clock jump", "position"}
RIGHT_FINDINGS = {"burn": "burn", "clock-jump": "clock jump", "glitch": "pulsar set aside", "fade": "pulsar set aside"}
SEED = 1
NOISE_STREAM, JUMP_STREAM = 11, 12  # of random numbers, apart from those of the simulation


class Trouble(NamedTuple):
    """What is wrong with a flight."""

    faults: tuple = ()  # as in a scenario, without the onset; "best" is the millisecond pulsar that then tells most
    outliers: float = 0.0
    heavy_tails: bool = False
    understated: float = 1.0
    process_noise: float = 1.0  # the truth's density over the filter's
    jump_km: float = 0.0

    def together_with(self, other):
        unusual = {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}
        return other._replace(**unusual)

    @property
    def moves_the_truth(self):
        return self.process_noise != 1 or self.jump_km > 0 or any(fault["kind"] == "burn" for fault in self.faults)

    @property
    def right_findings(self):
        findings = {RIGHT_FINDINGS[fault["kind"]] for fault in self.faults if fault["kind"] in RIGHT_FINDINGS}
        return findings | {"position"} if self.jump_km else findings


def fault(kind, **keys):
    return Trouble(({"kind": kind} | keys,))


TROUBLES = {
    "clean": Trouble(),
    "8% outliers": Trouble(outliers=0.08),
    "heavy tails": Trouble(heavy_tails=True),
    "sigmas halved": Trouble(understated=2.0),
    "100 times the process noise": Trouble(process_noise=100.0),
    "burn, 0.1 m/s": fault("burn", delta_v_m_s=[0.03, 0.09, 0.03], axes="rtn"),
    "burn, 0.5 m/s": fault("burn", delta_v_m_s=[0.15, 0.45, 0.15], axes="rtn"),
    "jump, 20 km": Trouble(jump_km=20.0),
    "glitch": fault("glitch", pulsar="best", frequency_step=3e-8),
    "fade, unnoticed": fault("fade", pulsar="best", factor=0.0, noticed=False),
    "flare, unnoticed": fault("flare", factor=30, duration_s=21_600, noticed=False),
    "clock jump, 2 ms": fault("clock-jump", step_s=2e-3),
    "burn, 3 m/s": fault("burn", delta_v_m_s=[1.0, 2.5, 1.3], axes="rtn"),
}
for first, second in [
    ("8% outliers", "sigmas halved"),
    ("heavy tails", "100 times the process noise"),
    ("heavy tails", "jump, 20 km"),
    ("sigmas halved", "glitch"),
    ("8% outliers", "burn, 3 m/s"),
]:
    TROUBLES[f"{first} + {second}"] = TROUBLES[first].together_with(TROUBLES[second])
MANUAL_TROUBLES = {
    "clean": "clean",
    "outliers": "8% outliers",
    "sigmas": "sigmas halved",
    "noise": "100 times the process noise",
    "small-burn": "burn, 0.1 m/s",
    "burn": "burn, 3 m/s",
    "jump": "jump, 20 km",
    "clock": "clock jump, 2 ms",
    "glitch": "glitch",
    "burn-in-outliers": "8% outliers + burn, 3 m/s",
}


class SpoiledSensor(Sensor):
    """Draws the noise itself, wider than stated or as Student's t of three degrees if the trouble says so."""

    def __init__(self, mission, truth, trials, trouble):
        noiseless = mission.quality._replace(true_sigma=np.zeros_like(mission.quality.true_sigma))
        super().__init__(dataclasses.replace(mission, quality=noiseless), truth, trials)
        self.sigmas = trouble.understated * mission.quality.true_sigma
        self.heavy_tails = trouble.heavy_tails
        self.draws = Draws(SEED, range(trials), NOISE_STREAM)

    def read(self, step):
        observed = super().read(step)
        noise, *others = self.draws.take(4)
        if self.heavy_tails:
            noise = noise / np.sqrt(np.mean(np.square(others), axis=0))
        return observed._replace(value=observed.value + self.sigmas[step.number] * noise)


class Errors:
    """Follows a flight's errors, by measurement and trial. It also makes the truth jump, before number ``onset``."""

    def __init__(self, flight, trials, jump_km, onset):
        self.flight = flight
        self.onset = onset
        directions = Draws(SEED, range(trials), JUMP_STREAM).take(3)
        self.jump = 1e3 * jump_km * directions / np.linalg.norm(directions, axis=0)
        self.squared_distance = []
        self.nees = []  # over the states. A truth from a file has no process noise, so this is not 1 even when clean
        self.inside = []  # three sigma, on each axis and in the clock

    def measure(self, step):
        ekf = self.flight.filter
        truth = self.flight.truth
        layout = self.flight.mission.layout
        craft = ekf.system.craft.rows
        error = ekf.state - truth.state
        scored = score(ekf.factor, error, truth.state, craft, layout.estimated)
        is_inside = error**2 <= 9 * scored.variance
        self.squared_distance.append((error[craft.position] ** 2).sum(axis=0))
        self.nees.append(scored.nees / scored.freedom)
        self.inside.append(is_inside[craft.position].all(axis=0) & is_inside[layout.row("clock_bias")])
        if step.number == self.onset - 1:
            truth.state[craft.position] += self.jump

    def back_after_s(self, ends, onset_s):
        """The time from the onset until 95% of the trials are inside for good."""
        outside = np.flatnonzero((np.mean(self.inside, axis=1) < 0.95) & (ends > onset_s))
        return np.append(ends, np.inf)[outside[-1] + 1] - onset_s if len(outside) else 0.0


class Cell(NamedTuple):
    """The outcome of one trouble on one flight."""

    rms_km: float  # over the trials and the second half
    nees: float  # over the states
    false: float  # the share of trials with a finding of what did not happen
    found: float
    delay_h: float  # the median from the onset to the right finding
    back_h: float  # from the onset until 95% of trials are within three sigma for good


def shortened(name):
    """A scenario with no fault, cut to its first measurements, which it takes as instants."""
    scenario = odkit.load(name).replace({"fault": [], "observing.instantaneous": True})
    end = assemble(scenario, simulate=True).plan[:MEASUREMENTS][-1].end
    burns = [burn.model_dump() for burn in scenario.maneuver if burn.at_s < end]
    return scenario.replace({"duration_s": end + 1, "maneuver": burns})


def lunar_return(cases):
    """Artemis I's way home. Its ephemeris jumps where pieces join, by 21 km in this stretch, and has small burns."""
    path = cases / "../data/orbits/artemis1_as_flown.oem"
    sigmas = {"B1937+21": 8e-6, "J0218+4232": 23e-6, "J0437-4715": 8e-5}
    changes = {
        "name": RETURN,
        "epoch": "2022-12-07T00:00:00 TT",
        "duration_s": 1800 * MEASUREMENTS,
        "orbit": {"oem": path, "position_sigma_km": 5.0, "velocity_sigma_km_s": 0.002},
        "truth.oem": path,
        "measurements": {},
        "observing": {"interval_s": 1800, "exposure_s": 1800, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": sigma} for name, sigma in sigmas.items()],
    }
    return odkit.load(cases / "artemis1").replace(changes)


def best_pulsar(mission, onset_s):
    """The name of the millisecond pulsar that gives the most information after the onset."""
    information = np.zeros(len(mission.channels))
    for observation in mission.plan:
        if mission.channels[observation.channel].period < 0.01 and observation.end > onset_s:
            information[observation.channel] += observation.sigma**-2
    return mission.channels[information.argmax()].name


def fault_tables(trouble, clean, onset_s):
    """A trouble's faults as a scenario gives them."""
    tables = [table | {"at_s": onset_s} for table in trouble.faults]
    for table in tables:
        if table.get("pulsar") == "best":
            table["pulsar"] = best_pulsar(clean, onset_s)
    if trouble.outliers:
        tables.append({"kind": "outliers", "probability": trouble.outliers, "at_s": 0})
    return tables


def judge(flight, trouble, faulty_pulsars, ends, onset_s):
    """The delay in seconds of each trial's first right finding, and the trials that had a false one."""
    mission = flight.mission
    false_findings = {*UPSETS, "pulsar set aside"}
    if not UPSETS & trouble.right_findings:
        false_findings.add("upset")
    if mission.scenario.name == RETURN:  # its truth does jump
        false_findings -= {"position", "upset"}
    delays = {}
    wrong = set()
    for decision in flight.estimator.monitor.decisions:
        innocent = decision.channel >= 0 and mission.channels[decision.channel].name not in faulty_pulsars
        delay_s = ends[decision.number] - onset_s
        if decision.finding in trouble.right_findings and delay_s > 0 and not innocent:
            delays.setdefault(decision.trial, delay_s)
        elif decision.finding in false_findings:
            wrong.add(decision.trial)
    return list(delays.values()), wrong


def fly(scenario, trouble, trials, recovery, onset_s=None):
    """Fly one cell of the table. The draws are the same whatever the trouble, and with recovery or without."""
    clean = assemble(scenario, simulate=True)
    ends = np.array([observation.end for observation in clean.plan])
    onset_s = onset_s or ends[len(ends) // 3] + 1
    faults = fault_tables(trouble, clean, onset_s)
    changes = {"fault": faults, "recovery.enabled": recovery}
    if trouble.process_noise != 1:
        density = scenario.dynamics.acceleration_psd_m2_s3
        changes["truth.dynamics.acceleration_psd_m2_s3"] = trouble.process_noise * density
    mission = assemble(scenario.replace(changes), simulate=True)
    flight = Flight(mission, SEED, range(trials))
    flight.sensor = SpoiledSensor(mission, flight.truth, trials, trouble)
    errors = Errors(flight, trials, trouble.jump_km, np.searchsorted(ends, onset_s))
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, errors)
    delays, wrong = judge(flight, trouble, [table.get("pulsar") for table in faults], ends, onset_s)
    half = len(ends) // 2
    rms_km = np.sqrt(np.nanmean(errors.squared_distance[half:])) / 1e3
    return Cell(
        rms_km=rms_km,
        nees=np.nanmean(errors.nees[half:]),
        false=len(wrong) / trials,
        found=len(delays) / trials,
        delay_h=np.median(delays or [np.nan]) / 3600,
        back_h=errors.back_after_s(ends, onset_s) / 3600,
    )


def applies(trouble, scenario):
    """Whether a flight can have a trouble. A truth from a file cannot be moved, and its TOAs have no count rates."""
    needs_rates = any(row["kind"] in ("fade", "flare") for row in trouble.faults)
    return not (scenario.truth.oem and (trouble.moves_the_truth or needs_rates))


def against_no_recovery(flights, troubles, trials):
    print("| flight | trouble | on, km | off, km | on/off | on/clean | NEES | false | found |")
    for name, scenario in flights.items():
        clean = fly(scenario, Trouble(), trials, recovery=True)
        for label, trouble in troubles.items():
            if applies(trouble, scenario):
                on = fly(scenario, trouble, trials, recovery=True)
                off = fly(scenario, trouble, trials, recovery=False)
                errors = f"{on.rms_km:.3g} | {off.rms_km:.3g} | {on.rms_km / off.rms_km:.2f}"
                rest = f"{on.rms_km / clean.rms_km:.2f} | {on.nees:.2f} | {on.false:.1%} | {on.found:.0%}"
                print(f"| {name} | {label} | {errors} | {rest} |", flush=True)


def recovery_times(trials, flights=("crab-glitch", "iss-sextant")):
    print("| flight | fault | found | after, h | 95% back by, h | false |")
    for name in flights:
        pulsar = "B0531+21" if name == "crab-glitch" else "B1821-24"
        scenario = odkit.load(name).replace({"fault": []})
        chosen = {"glitch": fault("glitch", pulsar=pulsar, frequency_step=3e-8)}
        chosen["fade to 5%, unnoticed"] = fault("fade", pulsar="B1821-24", factor=0.05, noticed=False)
        chosen |= {key: TROUBLES[key] for key in ("clock jump, 2 ms", "burn, 3 m/s")}
        for label, trouble in chosen.items():
            cell = fly(scenario, trouble, trials, recovery=True, onset_s=86_400.0)
            cells = f"{cell.found:.0%} | {cell.delay_h:.1f} | {cell.back_h:.0f} | {cell.false:.0%}"
            print(f"| {name} | {label} | {cells} |", flush=True)
            kind = trouble.faults[0]["kind"]
            figures.report(f"found-{name}-{kind}", trials=trials, share=cell.found, after_h=cell.delay_h)


def for_the_manual(trials):
    """Report some troubles in low orbit and in deep space, with recovery and without, and the times to find faults."""
    for flight in ("low", "deep space"):
        scenario = shortened(SHIPPED[flight])
        for label, trouble in MANUAL_TROUBLES.items():
            on = fly(scenario, TROUBLES[trouble], trials, recovery=True)
            off = fly(scenario, TROUBLES[trouble], trials, recovery=False)
            errors = {"km": on.rms_km, "off_km": off.rms_km, "nees": on.nees}
            figures.show(f"trouble-{SHIPPED[flight]}-{label}", trials=trials, false=on.false, **errors)
    recovery_times(trials, ["iss-sextant"])


def costs(trials, words):
    """Print each fault's CPU time over that of as many clean trials, which are timed before and after."""

    def seconds(scenario):
        began = time.process_time()
        odkit.montecarlo(scenario, trials, workers=1, progress=False)
        return time.process_time() - began

    chosen = {"glitch": fault("glitch", pulsar="B1821-24", frequency_step=3e-8)}
    chosen |= {key: TROUBLES[key] for key in ("clock jump, 2 ms", "burn, 3 m/s")}
    chosen["burn, 1 m/s"] = fault("burn", delta_v_m_s=[0.0, 1.0, 0.0], axes="rtn")
    chosen["8% outliers"] = fault("outliers", probability=0.08)
    print("| flight |", " | ".join(chosen), "|")
    for name in ("iss-sextant", "crab-glitch", "benchmark-leo"):
        if not any(word in name for word in words):
            continue
        clean = odkit.load(name).replace({"fault": []})
        onset = {"at_s": clean.duration_s / 3}
        faulty = [clean.replace({"fault": [trouble.faults[0] | onset]}) for trouble in chosen.values()]
        odkit.montecarlo(faulty[0], 8, workers=1, progress=False)  # loads the compiled code
        ratios = []
        before = seconds(clean)
        for scenario in faulty:
            own = seconds(scenario)
            after = seconds(clean)
            ratios.append(2 * own / (before + after))
            before = after
        print(f"| `{name}` |", " | ".join(f"{ratio:.0f}" for ratio in ratios), "|", flush=True)
        figures.report(f"fault-cost-{name}", trials=trials, least=min(ratios), most=max(ratios))


def set_constant(setting):
    """Apply NAME=VALUE, or GROUP.field=VALUE."""
    path, _, text = setting.partition("=")
    name, _, field = path.partition(".")
    old = getattr(constants, name)
    value = ast.literal_eval(text)
    setattr(constants, name, old._replace(**{field: value}) if field else value)


def chosen_flights(words, cases):
    """The scenarios whose labels hold one of some words. The flown ones need the folder of ``cases``."""
    names = SHIPPED | {name: cases / name for name in FLOWN if (cases / name).is_dir()}
    flights = {label: shortened(name) for label, name in names.items() if any(word in label for word in words)}
    if "artemis1" in names and any(word in RETURN for word in words):
        flights[RETURN] = lunar_return(cases)
    return flights


def main():
    """Print the table that the options ask for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--flights", nargs="+", default=[""])
    parser.add_argument("--troubles", nargs="+", default=list(TROUBLES), choices=list(TROUBLES), metavar="NAME")
    parser.add_argument("--cases", type=Path, default=figures.SHARED / "cases")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--recovery", action="store_true")
    parser.add_argument("--cost", action="store_true")
    parser.add_argument("--manual", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    for setting in options.set:
        set_constant(setting)
    if options.cost:
        costs(options.trials, options.flights)
    elif options.manual:
        for_the_manual(options.trials)
    elif options.recovery:
        recovery_times(options.trials)
    else:
        troubles = {label: TROUBLES[label] for label in options.troubles}
        against_no_recovery(chosen_flights(options.flights, options.cases), troubles, options.trials)


if __name__ == "__main__":
    main()
