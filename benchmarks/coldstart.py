"""Measures the cold start, by simulation: ``python benchmarks/coldstart.py [STUDY ...] [--trials N]``.

``bad_toa`` needs the outside cases. Times are CPU time on one core, with compiled code already cached.
"""

import argparse
import time
import warnings

import figures
import numpy as np

import odkit
from odkit.coldstart.search import stages
from odkit.coldstart.search.strays import against_a_bad_toa
from odkit.coldstart.study.finding import Finding, search
from odkit.coldstart.study.setup import ToaSeries, set_up
from odkit.coldstart.study.truth import quietly, simulate

CASES = figures.SHARED / "cases"
NINE = ["B1821-24", "B1937+21", "J0218+4232", "J0030+0451", "J0437-4715"]
NINE += ["B0531+21", "B0540-69", "B0833-45", "B1509-58"]
SEED = 1


def at_once(scenario, names, exposure_s, changes):
    """The scenario with one exposure of each of these pulsars, all at the same time."""
    rows = [{"pulsar": name, "start_s": 0, "duration_s": exposure_s} for name in names]
    plan = {"pulsar": [{"name": name} for name in names], "observing.timetable": rows, "duration_s": exposure_s}
    return odkit.load(scenario).replace(plan | changes)


def report(name, scenario, trials):
    began = time.process_time()
    found = odkit.montecarlo(scenario, trials, seed=SEED, workers=1, progress=False).summary
    figures.show(
        f"cold-{name}",
        trials=trials,
        fixed=found["fixed"] / trials,
        wrong=found["wrong"],
        km=found["position_rms_km"],
        sigma_km=found["position_sigma_km"],
        s=(time.process_time() - began) / trials,
    )


def sound(trials):
    """The shipped scenarios, and a search with too few TOAs to be sure of a fix."""
    report("cislunar", "coldstart-cislunar", trials // 5)
    volume = {"coldstart.radius_km": 80_000, "coldstart.min_altitude_km": 20_000, "observing.visibility": False}
    report("marginal", at_once("coldstart-cislunar", NINE, 7200, volume), trials // 5)
    report("leo", "coldstart-leo", trials // 20)
    report("deep-space", "coldstart-deep-space", trials // 20)


def bad_toa(trials):
    """What ``bad_toa_chance`` gains with one random TOA among nine, and what it costs in trials without.

    Wrong fixes are rare, so their number is also estimated from the sound trials, by importance sampling. The same
    phases arise from one bad TOA and another place ``elsewhere / 9`` times as often as from the place that was fixed.
    """
    scenario = odkit.load(CASES / "cold-fixed").replace({"observing.visibility": False})
    setup, rng = set_up(scenario), np.random.default_rng(SEED)
    settings = {"trusting": 0.0, "default": setup.policy.bad_toa_chance, "wary": 0.2}
    chances = np.array(list(settings.values()))
    policy = setup.policy._replace(bad_toa_chance=chances[-1])

    def outcome(simulation, observed):
        """Whether it is fixed at each chance, whether it is right, and ``elsewhere``, over all the sound places."""
        series = ToaSeries(setup, simulation.series.plan, observed)
        stage = stages.search(series.problem, series.sizes, policy._replace(bad_toa_chance=0.0))
        finding, share = Finding(series, stage, simulation), against_a_bad_toa(*stage[:2], policy).bad_toa
        elsewhere = share / max(1 - share, 1e-15) / policy.bad_toa_odds
        sure = finding.probability / (1 + elsewhere * chances / (1 - chances)) >= policy.min_probability
        return finding.fixed & sure, finding.is_right(), elsewhere

    fixes, wrong, expected = np.zeros((3, len(chances)))
    for trial in range(trials):
        with quietly():
            simulation = simulate(setup, SEED, trial)
        observed = simulation.series.observed.copy()
        fixed, _, elsewhere = outcome(simulation, observed)
        fixes += fixed
        expected += fixed * elsewhere / len(observed)
        observed[rng.integers(len(observed))] += rng.random()
        fixed, right, _ = outcome(simulation, observed)
        wrong += fixed & (not right)
    for index, name in enumerate(settings):
        shares = {"fixed": fixes[index] / trials, "expected": expected[index] / trials}
        figures.show(f"bad-toa-{name}", chance=chances[index], trials=trials, wrong=int(wrong[index]), **shares)


def bad_toa_in_scenarios(trials):
    """The whole search at the default settings, with one random TOA among those that a trusting search would use."""
    count = trials // 20
    for name in ("cislunar", "deep-space"):
        scenario, rng = odkit.load(f"coldstart-{name}"), np.random.default_rng(SEED)
        wary, trusting = set_up(scenario), set_up(scenario.replace({"coldstart.bad_toa_chance": 0.0}))
        right = wrong = 0
        for trial in range(count):
            with quietly():
                simulation = simulate(wary, SEED, trial)
            plan, observed = simulation.series.plan, simulation.series.observed.copy()
            used = search(ToaSeries(trusting, plan, observed), simulation).used
            observed[rng.integers(used)] += rng.random()
            finding = search(ToaSeries(wary, plan, observed), simulation)
            right += bool(finding.fixed and finding.is_right())
            wrong += bool(finding.fixed and not finding.is_right())
        figures.show(f"spoiled-{name}", trials=count, right=right, wrong=wrong)


if __name__ == "__main__":
    studies = {job.__name__: job for job in (sound, bad_toa, bad_toa_in_scenarios)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--trials", type=int, default=2000, help="slow studies run a fifth or a twentieth of this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    for study in arguments.study or studies:
        studies[study](arguments.trials)
