"""Each trouble on each flight, with fault recovery and without. All measurements are simulated.

python benchmarks/faults.py [--trials N] [--flights WORD ...] [--troubles WORD ...] [--cases FOLDER]
                            [--recovery | --cost]

A flight lasts at most 100 measurements, each taken as an instant, and a trouble that has an onset begins after a third
of them. The flown cases keep their true orbits and their TOAs' times, and draw the noise anew. ``--recovery`` times the
findings instead, on whole flights with their exposures, and ``--cost`` times Monte Carlo with a fault in every trial.
"""

import argparse
import dataclasses
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import odkit
from odkit.estimation.factor import score
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Draws
from odkit.studies.flight import Flight

SHIPPED = {"low": "iss-sextant", "high": "crab-glitch", "lunar": "lunar-orbit", "deep space": "mars-cruise"}
FLOWN = ("sentinel3a", "artemis1")
RETURN = "lunar return"
MEASUREMENTS = 100
UPSETS = {"burn", "clock jump", "position"}


class Trouble(NamedTuple):
    faults: tuple = ()  # as in a scenario, without the onset; "best" is the millisecond pulsar that then tells most
    outliers: float = 0.0
    heavy_tails: bool = False
    understated: float = 1.0
    process_noise: float = 1.0  # the truth's density over the filter's
    jump_km: float = 0.0

    def __or__(self, other):
        return Trouble(
            *(mine if mine != usual else its for mine, its, usual in zip(self, other, Trouble(), strict=True))
        )

    @property
    def moves_the_truth(self):
        return self.process_noise != 1 or any(fault["kind"] == "burn" for fault in self.faults)

    @property
    def upsets(self):
        return bool(UPSETS & self.right_findings)

    @property
    def right_findings(self):
        named = {"burn": "burn", "clock-jump": "clock jump", "glitch": "pulsar set aside", "fade": "pulsar set aside"}
        return {named.get(fault["kind"]) for fault in self.faults} | {"position" if self.jump_km else None}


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
for pair in [
    ("8% outliers", "sigmas halved"),
    ("heavy tails", "100 times the process noise"),
    ("heavy tails", "jump, 20 km"),
    ("sigmas halved", "glitch"),
    ("8% outliers", "burn, 3 m/s"),
]:
    TROUBLES[" + ".join(pair)] = TROUBLES[pair[0]] | TROUBLES[pair[1]]


class SpoiledSensor(Sensor):
    """Adds what makes the noise wider, or Student's t of three degrees, from numbers of its own."""

    def __init__(self, mission, truth, seed, trials, trouble):
        quality = mission.quality._replace(true_sigma=0 * mission.quality.true_sigma)
        super().__init__(dataclasses.replace(mission, quality=quality), truth, len(trials))
        self.sigmas, self.trouble, self.draws = mission.quality.true_sigma, trouble, Draws(seed, trials, 11)

    def read(self, step):
        observed, (normal, *others) = super().read(step), self.draws.take(4)
        noise = normal / np.sqrt(np.mean(np.square(others), axis=0)) if self.trouble.heavy_tails else normal
        return observed._replace(value=observed.value + self.trouble.understated * self.sigmas[step.number] * noise)


class Errors:
    """Follows a flight, and makes its truth jump."""

    def __init__(self, flight, trouble, onset, seed):
        self.flight, self.onset, self.rows = flight, onset, []
        directions = Draws(seed, range(flight.filter.state.shape[1]), 12).take(3)
        self.jump = 1e3 * trouble.jump_km * directions / np.linalg.norm(directions, axis=0)

    def measure(self, step):
        ekf, truth, layout = self.flight.filter, self.flight.truth, self.flight.mission.layout
        error = ekf.state - truth.state
        # A truth from a file has no process noise to match the filter's, so its NEES is not 1 even when clean.
        found = score(ekf.factor, error, truth.state, ekf.system.craft.rows, layout.estimated)
        rows = [0, 1, 2, layout.row("clock_bias")]
        inside = (error[rows] ** 2 <= 9 * found.variance[rows]).all(axis=0)
        self.rows.append(((error[:3] ** 2).sum(axis=0), found.nees / found.freedom, inside))
        if step.number == self.onset - 1:
            truth.state[:3] += self.jump


class Cell(NamedTuple):
    rms_km: float  # over the trials and the second half
    nees: float  # over the states
    false: float  # the share of trials with a finding of what did not happen
    found: float
    delay_h: float  # the median from the onset to the right finding
    back_h: float  # from the onset until 95% of trials are within three sigma for good


def shortened(name):
    scenario = odkit.load(name).replace({"fault": [], "observing.instantaneous": True})
    plan = assemble(scenario, simulate=True).plan[:MEASUREMENTS]
    burns = [burn.model_dump() for burn in scenario.maneuver if burn.at_s < plan[-1].end]
    return scenario.replace({"duration_s": plan[-1].end + 1, "maneuver": burns})


def lunar_return(cases):
    """Artemis I's way home. Its ephemeris jumps where pieces join, by 21 km in this stretch, and has small burns."""
    path, sigmas = (
        cases / "../data/orbits/artemis1_as_flown.oem",
        {"B1937+21": 8e-6, "J0218+4232": 23e-6, "J0437-4715": 8e-5},
    )
    changes = {
        "epoch": "2022-12-07T00:00:00 TT",
        "duration_s": 1800 * MEASUREMENTS,
        "orbit": {"oem": path, "position_sigma_km": 5.0, "velocity_sigma_km_s": 0.002},
        "truth.oem": path,
        "measurements": {},
        "observing": {"interval_s": 1800, "exposure_s": 1800, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": sigma} for name, sigma in sigmas.items()],
    }
    return odkit.load(cases / "artemis1").replace(changes | {"name": RETURN})


def fly(scenario, trouble, trials, recovery, onset_s=None, seed=1):
    clean = assemble(scenario, simulate=True)
    ends = np.array([seen.end for seen in clean.plan])
    onset_s = onset_s or ends[len(ends) // 3] + 1
    steady = [seen for seen in clean.plan if clean.channels[seen.channel].period < 0.01 and seen.end > onset_s]
    information = np.bincount([seen.channel for seen in steady], [seen.sigma**-2 for seen in steady])
    best = clean.channels[information.argmax()].name
    faults = [
        row | {"at_s": onset_s} | ({"pulsar": best} if row.get("pulsar") == "best" else {}) for row in trouble.faults
    ]
    faults += [{"kind": "outliers", "probability": trouble.outliers, "at_s": 0}] * bool(trouble.outliers)
    changes = {"fault": faults, "recovery.enabled": recovery}
    if trouble.process_noise != 1:
        changes["truth.dynamics.acceleration_psd_m2_s3"] = (
            trouble.process_noise * scenario.dynamics.acceleration_psd_m2_s3
        )
    mission = assemble(scenario.replace(changes), simulate=True)
    flight = Flight(mission, seed, range(trials))
    flight.sensor = SpoiledSensor(mission, flight.truth, seed, range(trials), trouble)
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, errors := Errors(flight, trouble, np.searchsorted(ends, onset_s), seed))
    squares, nees, inside = np.swapaxes(errors.rows, 0, 1)
    right, wrong, faulty = {}, set(), [row.get("pulsar") for row in faults]
    for decision in flight.estimator.monitor.decisions:
        innocent = decision.pulsar >= 0 and clean.channels[decision.pulsar].name not in faulty
        if decision.finding in trouble.right_findings and ends[decision.number] > onset_s and not innocent:
            right.setdefault(decision.trial, ends[decision.number] - onset_s)
        elif decision.finding in ("position", "upset") and scenario.name == RETURN:
            continue
        elif decision.finding in (*UPSETS, "pulsar set aside") or (decision.finding == "upset" and not trouble.upsets):
            wrong.add(decision.trial)
    outside = np.flatnonzero((inside.mean(axis=1) < 0.95) & (ends > onset_s))
    return Cell(
        np.sqrt(np.nanmean(squares[len(ends) // 2 :])) / 1e3,
        np.nanmean(nees[len(ends) // 2 :]),
        len(wrong) / trials,
        len(right) / trials,
        np.median(list(right.values()) or [np.nan]) / 3600,
        (np.append(ends, np.inf)[outside[-1] + 1] - onset_s) / 3600 if len(outside) else 0.0,
    )


def applies(trouble, scenario):
    """A truth from a file cannot be moved, and its TOAs have no count rates."""
    needs_rates = any(row["kind"] in ("fade", "flare") for row in trouble.faults)
    return not (scenario.truth.oem and (trouble.moves_the_truth or trouble.jump_km or needs_rates))


def against_no_recovery(flights, troubles, trials):
    print("| flight | trouble | on, km | off, km | on/off | on/clean | NEES | false | found |")
    for name, scenario in flights.items():
        clean = fly(scenario, Trouble(), trials, True)
        for label, trouble in troubles.items():
            if applies(trouble, scenario):
                on, off = (fly(scenario, trouble, trials, recovery) for recovery in (True, False))
                errors = f"{on.rms_km:.3g} | {off.rms_km:.3g} | {on.rms_km / off.rms_km:.2f}"
                rest = f"{on.rms_km / clean.rms_km:.2f} | {on.nees:.2f} | {on.false:.1%} | {on.found:.0%}"
                print(f"| {name} | {label} | {errors} | {rest} |", flush=True)


def recovery_times(trials):
    print("| flight | fault | found | after, h | 95% back by, h | false |")
    for name, pulsar in (("crab-glitch", "B0531+21"), ("iss-sextant", "B1821-24")):
        chosen = {"glitch": fault("glitch", pulsar=pulsar, frequency_step=3e-8)}
        chosen["fade to 5%, unnoticed"] = fault("fade", pulsar="B1821-24", factor=0.05, noticed=False)
        for label, trouble in (chosen | {key: TROUBLES[key] for key in ("clock jump, 2 ms", "burn, 3 m/s")}).items():
            cell = fly(odkit.load(name).replace({"fault": []}), trouble, trials, True, onset_s=86_400.0)
            print(
                f"| {name} | {label} | {cell.found:.0%} | {cell.delay_h:.1f} | {cell.back_h:.0f} | {cell.false:.0%} |"
            )


def costs(trials):
    """CPU time over that of as many clean trials, which are timed before and after."""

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
        clean, ratios = odkit.load(name).replace({"fault": []}), []
        faulty = [
            clean.replace({"fault": [each.faults[0] | {"at_s": clean.duration_s / 3}]}) for each in chosen.values()
        ]
        odkit.montecarlo(faulty[0], 8, workers=1, progress=False)
        before = seconds(clean)
        for scenario in faulty:
            own, after = seconds(scenario), seconds(clean)
            ratios.append(f"{2 * own / (before + after):.0f}")
            before = after
        print(f"| `{name}` |", " | ".join(ratios), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--flights", nargs="+", default=[""])
    parser.add_argument("--troubles", nargs="+", default=list(TROUBLES), choices=list(TROUBLES), metavar="NAME")
    parser.add_argument("--cases", type=Path, default=Path(__file__).resolve().parents[2] / "shared/cases")
    parser.add_argument("--recovery", action="store_true")
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    if options.cost:
        return costs(options.trials)
    if options.recovery:
        return recovery_times(options.trials)
    names = SHIPPED | {name: options.cases / name for name in FLOWN if (options.cases / name).is_dir()}
    flights = {key: shortened(name) for key, name in names.items() if any(word in key for word in options.flights)}
    if "artemis1" in names and any(word in RETURN for word in options.flights):
        flights[RETURN] = lunar_return(options.cases)
    return against_no_recovery(flights, {key: TROUBLES[key] for key in options.troubles}, options.trials)


if __name__ == "__main__":
    main()
