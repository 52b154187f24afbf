"""Whole commands, from a new process: start-up, and how time and memory grow with the size of a job.

python benchmarks/commands.py [start_up] [growth] [states] [slider]

All need an idle machine, and start_up needs the outside cases.
"""

import compileall
import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import figures
import numpy as np
from measure import command, seconds

START_UP_FIGURES = {"first run": "first-run", "run sentinel3a": "later-run"}


def timed(job):
    """Its wall time, the CPU time of the processes that it starts, and what it returns."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    result = job()
    return time.perf_counter() - began, sum(os.times()[2:4]) - before, result


def odkit_command(*arguments, **options):
    """Wall time, CPU time and peak memory."""
    wall, cpu, (_, megabytes) = timed(lambda: command(*arguments, **options))
    return wall, cpu, megabytes


def start_up(out):
    cases = figures.SHARED / "cases"
    # pip does this for an installed package, as it did for the dependencies.
    compileall.compile_dir(Path(importlib.util.find_spec("odkit").origin).parent, quiet=1)

    def imports():
        subprocess.run(
            [sys.executable, "-c", "import numba, xarray, matplotlib.figure, astropy.time, pydantic"], check=True
        )

    def report(label, jobs):
        """Each is timed beside the imports, since a shared machine's speed drifts."""
        rounds = np.array([(*job(), *timed(imports)[:2]) for job in jobs])
        (wall, cpu, megabytes), ratios = np.median(rounds[:, :3], 0), np.median(rounds[:, :2] / rounds[:, 3:], 0)
        print(
            f"| {label} | {wall:.2f} s | {ratios[0]:.2f} | {cpu:.2f} s | {ratios[1]:.2f} | {megabytes:.0f} MB |",
            flush=True,
        )
        if label in START_UP_FIGURES:
            figures.report(START_UP_FIGURES[label], s=cpu, over_imports=ratios[1], mb=megabytes)

    print("| command | wall | over the imports | CPU | over the imports | memory |")
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(out / "cache")}
    report("first run", [lambda: odkit_command("run", cases / "sentinel3a", "--out", out, environment=fresh)])
    for label, arguments in (
        ("run sentinel3a", ("run", cases / "sentinel3a", "--out", out)),
        ("coldstart cold-fixed", ("coldstart", cases / "cold-fixed", "--out", out)),
        ("coldstart cold-ambiguous", ("coldstart", cases / "cold-ambiguous", "--out", out)),
        ("--help", ("--help",)),
    ):
        command(*arguments)
        report(label, [functools.partial(odkit_command, *arguments)] * 3)


def growth(out):
    def days(count):
        return "--set", f"duration_s={86_400 * count}"

    trials = ("montecarlo", "benchmark-leo", "--workers", 1, "--trials")
    for label, usual, larger in (
        ("trials", (*trials, 4000), (*trials, 40_000)),
        ("duration of trials", (*trials, 2000), (*trials, 2000, *days(10))),
        ("duration of a run", ("run", "benchmark-leo", *days(10)), ("run", "benchmark-leo", *days(100))),
        ("duration of lincov", ("lincov", "benchmark-leo", *days(10)), ("lincov", "benchmark-leo", *days(100))),
    ):
        (_, short_s, short_mb), (_, long_s, long_mb) = (odkit_command(*job, "--out", out) for job in (usual, larger))
        cells = f"{short_s:.1f} s, {short_mb:.0f} MB | {long_s:.1f} s, {long_mb:.0f} MB"
        print(f"| {label} | {cells} | {long_s / short_s:.1f} |", flush=True)


def states(out):
    """Each made-up pulsar brings four states: its phase, two angles and its timing noise."""
    import odkit

    warnings.simplefilter("ignore", odkit.OdkitWarning)
    errors = {"phase_offset": {"sigma_s": 1e-6}, "direction": {"sigma_mas": 1.0}}
    errors |= {"sigma_s": 1e-5, "timing_noise": {"sigma_s": 1e-6, "time_s": 1e6}}
    pulsars = []
    for index in range(70):
        place = f"RAJ {index % 24}:{index % 60}:00\nDECJ {index * 37 % 160 - 80}:00:00"
        (par := out / f"{index}.par").write_text(f"PSR P{index}\n{place}\nF0 {200 + index}\nPEPOCH 61000\n")
        pulsars.append({"name": f"P{index}", "par": par, **errors})
    for job in (odkit.run, odkit.lincov):
        scenarios = (odkit.load("benchmark-leo").replace({"pulsar": pulsars[:count]}) for count in (7, 70))
        few, many = (seconds(functools.partial(job, scenario), 1, time.process_time) for scenario in scenarios)
        print(f"| {job.__name__}, 37 and 289 states | {few:.2f} s | {many:.2f} s | {many / few:.1f} |", flush=True)


def slider(out):
    import odkit

    scenario, levels = odkit.load("iss-sextant"), (10.0 ** (step / 10 - 9) for step in range(100))

    def move():
        return odkit.lincov(scenario.replace({"dynamics.acceleration_psd_m2_s3": next(levels)}))

    drawn = seconds(lambda: move().plot()._repr_png_())
    print(f"a slider's lincov: {seconds(move):.3f} s; with its plot drawn, {drawn:.3f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (start_up, growth, states, slider):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
