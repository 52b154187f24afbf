"""A guided Monte Carlo to Mars, beside the same study on heyoka with a numpy filter: its answers and its CPU time.

python benchmarks/guided_speed.py   (needs the outside cases)

The peer flies in two ways: a trial at a time, as such a script is usually written, and all trials at once, in heyoka's
batch mode and numpy's stacked matrices. Its times leave out its compilation and its setting up. odkit's are of the
whole call, once its code is compiled.
"""

import time

import figures
import heyoka
import numpy as np
from guided_peer import Outcome, Study

import odkit

TRIALS, SINGLE_TRIALS, ROUNDS = 4096, 64, 3
MOST_SIGMAS = 4.0  # of sampling, by which two answers may differ


def by_odkit(scenario):
    result = odkit.montecarlo(scenario, TRIALS, workers=1, progress=False)
    found = result.dataset
    miss_km = np.linalg.norm(found.b_plane_miss.sel(mapped="arrival", b_component=["b_r", "b_t"]), axis=1)
    return Outcome(
        found.delta_v_m_s.values, found.final_position_error_km.values, found.final_position_sigma_km.values, miss_km
    )


def one_at_a_time(study, rng):
    return Outcome(*np.concatenate([study.fly(1, rng) for _ in range(SINGLE_TRIALS)], axis=1))


def rms_and_its_error(values):
    rms = np.sqrt(np.mean(values**2))
    return rms, np.std(values**2) / np.sqrt(len(values)) / (2 * rms)


def main():
    scenario = odkit.load(figures.SHARED / "cases/guided/mars.toml")
    rng = np.random.default_rng(0)
    single = Study(scenario, 1)
    batched = Study(scenario, heyoka.recommended_simd_size())
    by_odkit(scenario)  # compiles all that it needs, which includes the tests of false alarms
    jobs = {
        "odkit": lambda: by_odkit(scenario),
        "peer-batched": lambda: batched.fly(TRIALS, rng),
        "peer-single": lambda: one_at_a_time(single, rng),
    }
    times = np.empty((len(jobs), ROUNDS))
    outcomes = {}
    for column in times.T:  # the jobs take turns, since a shared machine's speed drifts
        for index, (name, job) in enumerate(jobs.items()):
            began = time.process_time()
            outcomes[name] = job()
            column[index] = (time.process_time() - began) / len(outcomes[name].delta_v_m_s)

    print("| study | ms a trial | over odkit | Δv, m/s | position error, km | its sigma, km | B-plane miss, km |")
    own = np.array([rms_and_its_error(values) for values in outcomes["odkit"]])
    for (name, outcome), seconds in zip(outcomes.items(), times, strict=True):
        answers = np.array([rms_and_its_error(values) for values in outcome])
        cells = " | ".join(f"{rms:.3f} ± {error:.3f}" for rms, error in answers)
        ms, over_odkit = np.median([1e3 * seconds, seconds / times[0]], axis=1)
        print(f"| {name} | {ms:.3g} | {over_odkit:.1f} | {cells} |")
        trials = len(outcome.delta_v_m_s)
        figures.report(f"guided-{name}", trials=trials, ms=ms, over_odkit=over_odkit, miss_km=answers[-1, 0])
        allowed = MOST_SIGMAS * np.hypot(answers[:, 1], own[:, 1]) + 1e-3 * own[:, 0]
        if (np.abs(answers[:, 0] - own[:, 0]) > allowed).any():
            raise SystemExit(f"{name} gives other answers than odkit")


if __name__ == "__main__":
    main()
