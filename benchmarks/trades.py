"""Times of trade studies, in *yardsticks*: the CPU time of scipy's propagation in ``make benchmark``, in the same run.

python benchmarks/trades.py [sweeps] [studies]    in CPU time on one core
python benchmarks/trades.py workers [POINTS]      in wall time, so it needs an idle machine, and the dask extra
"""

import contextlib
import math
import sys
import threading
import time
import warnings
from pathlib import Path

import figures
import numpy as np
import peers
import psutil

import odkit
from odkit.mission.assembly import assemble

SCENARIOS = Path(__file__).with_name("scenarios")
AREA = "detector.area_cm2"
ROUNDS = 3


def load(name):
    return odkit.load(SCENARIOS / f"{name}.toml")


def cpu_s(job):
    began = time.process_time()
    job()
    return time.process_time() - began


def print_in_yardsticks(name, job, figure=None, rounds=ROUNDS, afresh=True):
    """Time a job between two takes of the yardstick, since a shared machine's speed drifts. It is given its round.

    With ``afresh`` another scenario comes before each round, so that the job finds no tables from the last.
    ``figure`` names the result in the manual.
    """
    propagate, _ = peers.make_scipy(1e-10)
    first = assemble(load("benchmark-leo")).start.state[:6]
    times, ratios = [], []
    for number in range(rounds):
        if afresh:
            odkit.lincov(load("benchmark-leo").replace({"duration_s": 1200}))
        before = cpu_s(lambda: propagate(first))
        times.append(cpu_s(lambda number=number: job(number)))
        ratios.append(2 * times[-1] / (before + cpu_s(lambda: propagate(first))))
    print(f"| {name} | {np.median(times):.2f} | {np.median(ratios):.1f} |", flush=True)
    if figure:
        figures.report(figure, s=np.median(times), yardsticks=np.median(ratios))


def warm_up(scenario):
    """Load the compiled code that a scenario needs, on a shorter flight that leaves nothing else to remember."""
    changes = {"duration_s": scenario.duration_s / 10, "event": None, "maneuver": None, "orbit.elements.raan_deg": 80.0}
    odkit.lincov(scenario.replace(changes))


def sweep_over_area(name, changes=None):
    scenario = load(name).replace(changes or {})
    warm_up(scenario)
    return lambda number: odkit.sweep(scenario, {AREA: np.linspace(1000, 9000, 100) + number}, workers=1)


def sweeps():
    for name in ("lunar-orbit", "earth-mars"):
        print_in_yardsticks(f"100 points of `{name}`, from 1,000 to 9,000 cm²", sweep_over_area(name), f"sweep-{name}")
    tracked = load("mars-tracked")
    warm_up(tracked)
    print_in_yardsticks("a lincov of `mars-tracked`, the first in a process", lambda _: odkit.lincov(tracked), rounds=1)
    print_in_yardsticks("the same again, after another scenario", lambda _: odkit.lincov(tracked), "tracked-lincov")


def studies():
    lunar = load("lunar-orbit")
    levels = {"dynamics.acceleration_psd_m2_s3": np.geomspace(1e-9, 1e-5, 20)}
    causal = sweep_over_area("lunar-orbit", {"filter.causal": True})
    print_in_yardsticks("100 points of `lunar-orbit` with `filter.causal`", causal, "sweep-causal")
    print_in_yardsticks(
        "20 points of it over the process noise", lambda _: odkit.sweep(lunar, levels, workers=1), "sweep-noise"
    )
    print_in_yardsticks(
        "its smallest detector for 2 km", lambda _: odkit.smallest_detector(lunar, 2.0, workers=1), "lunar-detector"
    )
    print_in_yardsticks(
        "its optimal schedule",
        lambda number: assemble(lunar.replace({"observing.schedule": "optimal", AREA: 2000.0 + number}), simulate=True),
        "lunar-schedule",
    )
    print_in_yardsticks("tuning it", lambda number: odkit.tune(lunar, seed=number), "lunar-tune")
    print_in_yardsticks("a lincov of it", lambda _: odkit.lincov(lunar), "lunar-lincov")
    print_in_yardsticks(
        "the next, once a slider has moved the area",
        lambda number: odkit.lincov(lunar.replace({AREA: 2000.0 + number})),
        "lunar-slider",
        afresh=False,
    )


def family():
    process = psutil.Process()
    return [process, *process.children(recursive=True)]


@contextlib.contextmanager
def watching():
    """Yield a list that gets, every 3 s, the memory in MB of this process and its children, shared pages once."""
    megabytes, stop = [], threading.Event()

    def watch():
        while not stop.wait(3.0):
            with contextlib.suppress(psutil.Error):
                infos = [process.memory_full_info() for process in family()]
                megabytes.append(sum(getattr(info, "pss", info.rss) for info in infos) / 1e6)

    thread = threading.Thread(target=watch)
    thread.start()
    yield megabytes
    stop.set()
    thread.join()


def family_cpu_s():
    """That of this process, of the children that it has reaped, and of those that still run."""
    return sum(sum(process.cpu_times()[:4]) for process in family())


def workers(points=10_000):
    from distributed import Client

    side = math.isqrt(points)
    grid = {"pulsar.*.sigma_s": np.geomspace(1e-6, 1e-4, side), "orbit.position_sigma_km": np.geomspace(0.1, 3, side)}
    scenario = load("benchmark-leo").replace({"duration_s": 21_600})
    odkit.lincov(scenario)
    print("| where | wall, s | speed | CPU, s | of it in the main process | MB in the second quarter | in the last |")
    walls, errors = [], []

    def timed(name, figure, **where):
        began, cpu_began, own_began = time.perf_counter(), family_cpu_s(), time.process_time()
        with watching() as megabytes:
            errors.append(odkit.sweep(scenario, grid, progress=False, **where).late_position_rms_km.values)
        walls.append(time.perf_counter() - began)
        _, second, _, last = (part.max(initial=0) for part in np.array_split(megabytes, 4))
        cpu = f"{family_cpu_s() - cpu_began:.0f} | {time.process_time() - own_began:.0f}"
        print(
            f"| {name} | {walls[-1]:.0f} | {walls[0] / walls[-1]:.2f} | {cpu} | {second:.0f} | {last:.0f} |", flush=True
        )
        figures.report(figure, points=side**2, s=walls[-1], gain=walls[0] / walls[-1], early_mb=second, late_mb=last)

    timed("one worker", "one-worker", workers=1)
    timed("two workers", "two-workers", workers=2)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        odkit.sweep(scenario, {"duration_s": [600, 1200]}, client=client)  # a standing cluster has imported odkit
        timed("Dask, two workers", "dask-workers", client=client)
    print("the same to the bit:", all(np.array_equal(errors[0], other) for other in errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    if "workers" in sys.argv:
        workers(*map(int, sys.argv[2:]))
    else:
        print("| work | CPU, s | yardsticks |")
        for part in (sweeps, studies):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
