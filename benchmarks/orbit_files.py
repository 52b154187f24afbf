"""Lincov against Monte Carlo along flown orbits, and the CPU time of long orbit files, with 100,000 states of each."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

import odkit
from odkit.astro.time import Epoch
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.orbits.files import read_orbit

SHARED = Path(__file__).resolve().parents[2] / "shared"
EPOCH = Epoch.from_mjd(58_000, "TT")
RADIUS, RATE, STEP_S = 6.8e6, 1.126e-3, 10.0


def circle(seconds: np.ndarray) -> np.ndarray:
    cos, sin = np.cos(RATE * seconds), np.sin(RATE * seconds)
    return RADIUS * np.array([cos, sin, 0 * cos, -RATE * sin, RATE * cos, 0 * cos])


def write_fits(path: Path, seconds: np.ndarray, count: int) -> None:
    names, units = ("X", "Y", "Z", "VX", "VY", "VZ")[:count], ["m"] * 3 + ["m/s"] * 3
    columns = [
        fits.Column(name, "D", unit, array=row) for name, unit, row in zip(names, units, circle(seconds), strict=False)
    ]
    table = fits.BinTableHDU.from_columns([fits.Column("TIME", "D", "s", array=seconds), *columns])
    table.header.update({"TIMESYS": "TT", "MJDREF": 58_000})
    table.writeto(path, overwrite=True)


def along_references() -> None:
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    files = {"dawn-ion": None, "artemis1-flyby": None, "mars-orbiter": SHARED / "data/orbits/MarsExpress_Short.bsp"}
    for case, file in files.items():
        scenario = odkit.load(SHARED / "cases" / case)
        removed = dict.fromkeys(("orbit.position_km", "orbit.velocity_km_s", "truth.oem"))
        scenario = scenario.replace(removed | {"orbit.reference": file or scenario.truth.oem})
        linear, trials = odkit.lincov(scenario).summary, odkit.montecarlo(scenario, trials=400, workers=1).summary
        print(f"{case}: lincov {linear['position_rms_km']:.2f} km, Monte Carlo {trials['position_rms_km']:.2f} km")


def long_files() -> None:
    writers = {
        "FITS": (lambda path, seconds: write_fits(path, seconds, 6), (100_000, 1_000_000, 9_000_000)),
        "FITS, positions alone": (lambda path, seconds: write_fits(path, seconds, 3), (100_000, 1_000_000)),
        "OEM": (
            lambda path, seconds: write_oem(path, "a", "earth", EPOCH, seconds, circle(seconds)),
            (100_000, 1_000_000),
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "orbit"
        for kind, (write, sizes) in writers.items():
            for rows in sizes:
                write(path, STEP_S * np.arange(rows))
                asked, began = np.linspace(1, STEP_S * (rows - 2), 100_000), time.process_time()
                miss = np.abs(read_orbit(path).state(EPOCH, asked) - circle(asked)).max()
                print(f"{kind}, {rows:,} rows: {time.process_time() - began:.1f} s, out by at most {miss:.1g} m")


if __name__ == "__main__":
    along_references()
    long_files()
