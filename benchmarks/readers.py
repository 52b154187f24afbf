"""CPU time of the text readers and of orbit interpolation, at two sizes and beside a peer.

Run from the checkout: python benchmarks/readers.py
"""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.time import Time
from oem import OrbitEphemerisMessage
from scipy.interpolate import CubicHermiteSpline

from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.ccsds.opm import read_oem
from odkit.io.timing.toas import Toas, read_toas, write_toas

SENTINEL = Path(__file__).resolve().parents[2] / "shared/cases/sentinel3a/truth.oem"
EPOCH = Epoch.parse("2024-03-01T00:00:00 TT")


def cpu_seconds(job, *arguments):
    start = time.process_time()
    job(*arguments)
    return time.process_time() - start


def report(title, ours, peer, theirs):
    print(f"{title}: {ours:.3f} s, {ours / theirs:.2f} times {peer}")


def astropy_times(path):
    with path.open() as file:
        return Time([row["time"] for row in csv.DictReader(file)], scale="tt")


def time_readers(folder, rows):
    seconds = 10.0 * np.arange(rows) + np.random.default_rng(0).random(rows)
    toas, orbit = folder / "toas.csv", folder / "orbit.oem"
    write_toas(toas, Toas(["B1937+21"] * rows, [EPOCH + second for second in seconds], np.full(rows, 8e-6), []))
    write_oem(orbit, "probe", "earth", EPOCH, seconds, np.outer([7e6, 0, 0, 0, 0, 0], np.ones(rows)))
    ours = cpu_seconds(read_toas, toas, "TT", ["B1937+21"])
    report(f"{rows:,} TOAs", ours, "csv and astropy Time", cpu_seconds(astropy_times, toas))
    report(f"{rows:,} OEM rows", cpu_seconds(read_oem, orbit), "oem", cpu_seconds(OrbitEphemerisMessage.open, orbit))


def judge_interpolation():
    orbit = read_oem(SENTINEL)
    seconds = np.arange(0, 3 * 86400 + 1, 60.0)
    states = orbit.state(orbit.epoch, seconds)
    for stride in (2, 5, 10):
        rows, kept = seconds[::stride], states[:, ::stride]
        thinned = Trajectory.from_states(orbit.epoch, "earth", rows, kept)
        cubic = CubicHermiteSpline(rows, kept[:3], kept[3:], axis=1)
        found = (thinned.state(orbit.epoch, seconds)[:3], cubic(seconds))
        ours, theirs = (np.linalg.norm(positions - states[:3], axis=0).max() for positions in found)
        print(f"Sentinel-3A every {60 * stride} s: worst error {ours:.3f} m (cubic Hermite {theirs:.0f} m)")
    asked = np.linspace(0, seconds[-1], 10**6)
    theirs = cpu_seconds(lambda: (cubic(asked), cubic(asked, 1)))
    report("a million states", cpu_seconds(orbit.state, orbit.epoch, asked), "scipy's cubic Hermite", theirs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for size in (10_000, 100_000):
            time_readers(Path(scratch), size)
    judge_interpolation()
