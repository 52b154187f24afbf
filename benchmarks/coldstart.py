"""Measures the cold start: ``python benchmarks/coldstart.py [STUDY ...] [--trials N]``.

Every study but ``cases`` is a simulation. Times are CPU time on one core, with compiled code already cached.
"""

import argparse
import json
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import odkit
from odkit.coldstart.search import stages
from odkit.coldstart.search.strays import against_a_bad_toa
from odkit.coldstart.study.finding import Finding, search
from odkit.coldstart.study.setup import ToaSeries, set_up
from odkit.coldstart.study.truth import quietly, simulate
from odkit.pulsars.catalogue import lookup

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
NINE = ["B1821-24", "B1937+21", "J0218+4232", "J0030+0451", "J0437-4715"]
NINE += ["B0531+21", "B0540-69", "B0833-45", "B1509-58"]
SEED = 1


def at_once(scenario, names, exposure_s, changes):
    """The scenario with one exposure of each of these pulsars, all at the same time."""
    rows = [{"pulsar": name, "start_s": 0, "duration_s": exposure_s} for name in names]
    plan = {"pulsar": [{"name": name} for name in names], "observing.timetable": rows, "duration_s": exposure_s}
    return odkit.load(scenario).replace(plan | changes)


def report(title, scenario, trials):
    began = time.process_time()
    found = odkit.montecarlo(scenario, trials, seed=SEED, workers=1).summary
    found = {key: np.nan if value is None else value for key, value in found.items()}
    print(
        f"{title}: {found['explanation']} Ambiguous {found['ambiguous']}, none {found['none']}."
        f" Best candidate right in {found['best_right']}, expected {found['best_right_expected']:.0f}."
        f" Error {found['position_rms_km']:.3g} km RMS (stated {found['position_sigma_km']:.3g}),"
        f" median {found['position_median_km']:.3g} km, NEES {found['nees_mean']:.3g} of {found['states']}."
        f" {(time.process_time() - began) / trials:.3f} s a trial.",
        flush=True,
    )


def cases(trials):
    for name in ("cold-fixed", "cold-ambiguous"):
        odkit.coldstart(CASES / name)
        began = time.process_time()
        found = odkit.coldstart(CASES / name).summary
        searching = time.process_time() - began
        print(f"{name}: {found['explanation']} Search {searching:.2f} s.")  # commands.py times the whole command
        if found["status"] == "fixed":
            true = json.loads((CASES / name / "answers.json").read_text())
            error = np.linalg.norm(np.subtract(found["position_km"], true["position_km"]))
            late = 1e6 * (found["clock_bias_s"] - true["clock_bias_s"])
            print(f"  {error:.2f} km off (sigma {found['position_sigma_km']:.2f}),", end=" ")
            print(f"{late:.2f} µs off (sigma {1e6 * found['clock_bias_sigma_s']:.2f})")


def well_posed(trials):
    report("coldstart-cislunar", "coldstart-cislunar", trials)


def marginal(trials):
    scenario = at_once(
        "coldstart-cislunar", NINE, 7200, {"coldstart.radius_km": 80_000, "coldstart.min_altitude_km": 20_000}
    )
    report("nine pulsars, some hidden by the Earth or Moon", scenario, trials // 4)
    scenario = scenario.replace({"observing.visibility": False})
    report("nine pulsars, all in view", scenario, trials)
    report("the same, min_probability 0.9", scenario.replace({"coldstart.min_probability": 0.9}), trials)


def low_orbit(trials):
    report("coldstart-leo", "coldstart-leo", trials // 10)


def one_detector(trials):
    names = [name for name in NINE if name not in ("B1937+21", "J0030+0451")]  # those two need longer exposures
    volume = {"center": "earth", "position_km": [-2e5, -2e5, 1e5], "radius_km": 5e4, "max_speed_km_s": 1.0}
    changes = {"pulsar": [{"name": name} for name in names], "observing": {"exposure_s": 1800}, "duration_s": 86_400}
    scenario = odkit.load("coldstart-cislunar").replace(changes | {"coldstart": volume, "clock.bias_sigma_s": 1e-3})
    report("one detector, 50,000 km", scenario, trials // 100)


def deep_space(trials):
    nine = at_once("coldstart-deep-space", NINE, 43_200, {"observing.visibility": False})
    for pulsar in nine.pulsar:
        pulsar.sigma_s = 1e-4 / float(lookup(pulsar.name).timing.frequency(set_up(nine).epoch))
    for title, scenario in (("coldstart-deep-space", odkit.load("coldstart-deep-space")), ("nine at 1e-4", nine)):
        report(title, scenario, trials // 10)
        setup, times, counts = set_up(scenario), [], []
        for trial in range(trials // 10):
            with quietly():
                series = simulate(setup, SEED, trial).series
            began = time.process_time()
            counts.append(search(series).used)
            times.append(time.process_time() - began)
        print(
            f"  {min(counts)} to {max(counts)} pulsars; search {np.median(times):.2f} s median, {max(times):.2f} s most"
        )
        print("  sigmas, µs:", ", ".join(f"{source.name} {1e6 * source.sigma(43_200):.3g}" for source in setup.sources))


def false_premises(trials):
    """How often a fix is claimed on the wrong cycles, when the truth is outside the volume or one TOA is random."""
    first_round = odkit.load("coldstart-cislunar").replace({"coldstart.max_toas": 14})
    for title, scenario in (("cold-fixed", odkit.load(CASES / "cold-fixed")), ("cislunar's first round", first_round)):
        scenario = scenario.replace({"observing.visibility": False})
        inside, rng = set_up(scenario), np.random.default_rng(SEED)
        elsewhere = set_up(scenario.replace({"coldstart.position_km": [0.0, 0.0, 1.2e6]}))
        for fault, truth in (("outside the volume", elsewhere), ("one random TOA", inside)):
            wrong, confirmed, repaired = dict.fromkeys((0.001, 0.1), 0), 0, 0
            for trial in range(trials):
                with quietly():
                    simulation = simulate(truth, SEED, trial)
                observed = simulation.series.observed.copy()
                observed[rng.integers(len(observed))] += rng.random() * (truth is inside)
                finding = search(ToaSeries(inside, simulation.series.plan, observed), simulation)
                repaired += bool(finding.left_out) and finding.is_right()
                if finding.fixed and not finding.is_right():
                    confirmed += finding.confirmed
                    for doubt in wrong:
                        doubter = set_up(scenario.replace({"coldstart.doubt": doubt}))
                        wrong[doubt] += search(ToaSeries(doubter, simulation.series.plan, observed)).fixed
            print(f"{title}, {fault}: wrong fixes in {trials} trials, by doubt: {wrong}")
            print(f"  {confirmed} of those confirmed; {repaired} right fixes with a TOA left out", flush=True)
        chances = {doubt: odkit.chance_of_fix(scenario.replace({"coldstart.doubt": doubt})) for doubt in wrong}
        print(f"{title}, sound premises: chance of a fix, by doubt: {chances}")


def bad_toa(trials):
    """What each ``bad_toa_chance`` gains with one random TOA among nine, and what it costs in trials without.

    Wrong fixes are rare, so their number is also estimated from the sound trials, by importance sampling. The same
    phases arise from one bad TOA and another place ``elsewhere / 9`` times as often as from the place that was fixed.
    """
    scenario = odkit.load(CASES / "cold-fixed").replace({"observing.visibility": False})
    setup, rng = set_up(scenario), np.random.default_rng(SEED)
    chances = np.array([0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2])
    policy = setup.policy._replace(bad_toa_chance=chances[-1])

    def outcome(simulation, observed):
        """Whether it is fixed at each chance, whether it is right, and ``elsewhere``, over all the sound places."""
        series = ToaSeries(setup, simulation.series.plan, observed)
        stage = stages.search(series.problem, series.sizes, policy._replace(bad_toa_chance=0.0))
        finding, share = Finding(series, stage, simulation), against_a_bad_toa(*stage[:2], policy).bad_toa
        elsewhere = share / max(1 - share, 1e-15) / policy.bad_toa_odds
        sure = finding.probability / (1 + elsewhere * chances / (1 - chances)) >= policy.min_probability
        return finding.fixed & sure, finding.is_right(), elsewhere

    (sound, wrong, expected), ratios, whole = np.zeros((3, len(chances))), [], np.zeros(3, dtype=int)
    for trial in range(trials):
        with quietly():
            simulation = simulate(setup, SEED, trial)
        observed = simulation.series.observed.copy()
        fixed, _, elsewhere = outcome(simulation, observed)
        sound, expected = sound + fixed, expected + fixed * elsewhere / len(observed)
        ratios += [elsewhere / len(observed)] * int(fixed[0])
        observed[rng.integers(len(observed))] += rng.random()
        fixed, right, _ = outcome(simulation, observed)
        wrong += fixed & (not right)
        finding = search(ToaSeries(setup, simulation.series.plan, observed), simulation)
        fooled = finding.fixed and not finding.is_right()
        whole += fooled, fooled and finding.confirmed, bool(finding.left_out)
    for row in zip(chances, sound, wrong, expected, strict=True):
        print("bad_toa_chance {:g}: {:.0f} sound trials fixed; {:.0f} wrong fixes, {:.2g} expected".format(*row))
    print(
        "the whole search at the default: {} wrong fixes, {} of them confirmed; {} with a TOA left out".format(*whole)
    )
    least = np.cumsum(np.sort(ratios))  # by Neyman and Pearson's lemma, no rule that keeps as many fixes does better
    print(f"any rule that keeps 99% of the fixes expects {least[int(0.99 * len(least))]:.2g} wrong ones or more;")
    print(f"any that expects one or fewer keeps at most {(least <= 1).mean():.1%}")
    print(f"predicted chance of a fix at the default: {odkit.chance_of_fix(scenario):.3f}")


def bad_toa_in_scenarios(trials):
    """The whole search at the default settings, with one random TOA among those that a trusting search would use."""
    for name in ("coldstart-cislunar", "coldstart-deep-space", "coldstart-leo", CASES / "cold-ambiguous"):
        scenario, rng, counts = odkit.load(name), np.random.default_rng(SEED), Counter()
        wary, trusting = set_up(scenario), set_up(scenario.replace({"coldstart.bad_toa_chance": 0.0}))
        for trial in range(trials // 10):
            with quietly():
                simulation = simulate(wary, SEED, trial)
            plan, observed = simulation.series.plan, simulation.series.observed.copy()
            sound = search(ToaSeries(trusting, plan, observed), simulation)
            counts["sound, fixed when trusted"] += sound.fixed
            counts["sound, fixed at the default"] += search(simulation.series).fixed
            observed[rng.integers(sound.used)] += rng.random()
            finding = search(ToaSeries(wary, plan, observed), simulation)
            counts["right fixes"] += finding.fixed and finding.is_right()
            counts["wrong fixes"] += finding.fixed and not finding.is_right()
        print(f"{Path(name).name}, {trials // 10} trials: {dict(counts)}", flush=True)


if __name__ == "__main__":
    jobs = cases, well_posed, marginal, low_orbit, one_detector, deep_space, false_premises
    jobs += bad_toa, bad_toa_in_scenarios
    studies = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--trials", type=int, default=2000, help="slow studies run a tenth or a hundredth of this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    for study in arguments.study or studies:
        studies[study](arguments.trials)
