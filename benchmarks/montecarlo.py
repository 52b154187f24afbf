"""Monte Carlo speed beside scipy, filterpy, heyoka and Orekit, then on two cores and on every scenario.

python benchmarks/montecarlo.py   (needs the benchmarks extra, and an idle machine)
"""

import dataclasses
import warnings

import numpy as np
import peers
from measure import seconds

import odkit
from odkit.astro.frames import body_rotation
from odkit.dynamics.propagator import Propagator
from odkit.mission.assembly import assemble
from odkit.scenario.loading import shipped

TOLERANCE, TRIALS = 1e-10, 16_384


def make_odkit(mission, to_pole):
    def make(tolerance, trials=1024):
        old = mission.system.craft.propagator
        propagator = Propagator(dataclasses.replace(old.model, tolerance=tolerance), old.epoch, old.span)

        def job(state):
            states = np.repeat((to_pole.T @ state)[:, None], trials, axis=1)
            for start in peers.LEG_S * np.arange(peers.LEGS):
                states = propagator.advance(states, start, start + peers.LEG_S, partials=True).state
            return to_pole @ states[:, 0]

        return job, trials

    return make


def trial_s(scenario, trials, workers=1, repeats=3):
    return seconds(lambda: odkit.montecarlo(scenario, trials, workers=workers, progress=False), repeats) / trials


def beside_peers():
    """A peer's error is from heyoka at machine precision. odkit's pole moves, so its error is from its own best."""
    mission = assemble(odkit.load("benchmark-leo"))
    to_pole = np.kron(np.eye(2), body_rotation("earth", mission.frame.epoch, np.array([43_200.0]))[:, :, 0])
    first, ours = to_pole @ mission.start.state[:6], trial_s("benchmark-leo", TRIALS)
    exact = peers.make_heyoka(np.finfo(float).eps)[0](first)
    own_exact = make_odkit(mission, to_pole)(1e-15, 1)[0](first)
    print(f"the moving pole shifts the day's end by {np.linalg.norm((own_exact - exact)[:3]):.2g} m")
    print("| tool | work | ms a trial | times odkit's whole trial | error after a day, mm |")
    print(f"| odkit | whole trial | {1e3 * ours:.3f} | 1 | |")
    for name, make, work in (
        ("odkit", make_odkit(mission, to_pole), "propagation"),
        ("heyoka, batch mode", peers.make_heyoka, "propagation"),
        ("scipy's solve_ivp", peers.make_scipy, "propagation"),
        ("filterpy and solve_ivp", peers.make_script, "whole trial"),
        ("Orekit", peers.make_orekit, "propagation"),
    ):
        job, trials = make(mission.scenario.dynamics.tolerance if name == "odkit" else TOLERANCE)
        each = seconds(lambda job=job: job(first), 60 if name == "Orekit" else 9) / trials
        miss = job(first) - (own_exact if name == "odkit" else exact)
        error = f"{1e3 * np.linalg.norm(miss[:3]):.2g}" if work == "propagation" else ""
        print(f"| {name} | {work} | {1e3 * each:.3g} | {each / ours:,.4g} | {error} |", flush=True)


def on_two_cores():
    """One and two workers take turns, since a shared machine's speed drifts."""
    pairs = [[trial_s("benchmark-leo", TRIALS, workers, 1) for workers in (1, 2)] for _ in range(5)]
    print(f"two workers: {np.median([one / two for one, two in pairs]):.2f} times one")


def every_scenario():
    print("| scenario | measurements | trials a second on one core |")
    for name in shipped():
        if (scenario := odkit.load(name).replace({"fault": []})).orbit is not None:
            rate = 1 / trial_s(scenario, 4096, repeats=1)
            print(f"| {name} | {len(assemble(scenario).plan)} | {rate:,.0f} |", flush=True)
    photons = odkit.load("iss-sextant").replace({"measurements.level": "photon"})
    print(f"| iss-sextant, photons | {len(assemble(photons).plan)} | {1 / trial_s(photons, 64, repeats=1):,.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    on_two_cores()  # before Java starts, since a process that holds it cannot fork
    every_scenario()
    beside_peers()
