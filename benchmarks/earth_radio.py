"""The orbit of the Earth and Moon from real radio TOAs, against DE440, with all of the data and with parts of them.

python benchmarks/earth_radio.py   (needs the outside cases)
"""

import tempfile
import warnings
from pathlib import Path

import figures
import numpy as np

import odkit


def show(label, scenario, answers):
    """Report the errors over the second half of the TOAs."""
    run = odkit.run(scenario)
    count = run.summary["measurements"]
    late = slice(count // 2, count)
    errors = run.estimate.values[late, :3] - answers[late, 1:4]
    covariances = run.covariance.values[late, :3, :3]
    nees = (errors * np.linalg.solve(covariances, errors[:, :, None])[:, :, 0]).sum(axis=1).mean()
    rms_km = np.sqrt((errors**2).sum(axis=1).mean())
    sigma_km = np.sqrt(np.trace(covariances, axis1=1, axis2=2).mean())
    figures.show(f"earth-{label}", toas=count, km=rms_km, sigma_km=sigma_km, nees=nees)


def main(case):
    scenario = odkit.load(case / "scenario.toml")
    answers = np.loadtxt(case / "answers.csv", delimiter=",", skiprows=1)
    show("all", scenario, answers)
    show("perfect", scenario.replace({"pulsar.*.errors": "none"}), answers)

    header, *rows = (case / "toas.csv").read_text().splitlines()
    tables = scenario.model_dump(exclude_none=True)["pulsar"]
    for first in range(0, len(tables), 2):
        dropped = tuple(table["name"] for table in tables[first : first + 2])
        kept = [number for number, row in enumerate(rows) if not row.startswith(dropped)]
        with tempfile.TemporaryDirectory() as folder:
            toas = Path(folder) / "toas.csv"
            toas.write_text("\n".join([header, *(rows[number] for number in kept)]) + "\n")
            changes = {"pulsar": tables[:first] + tables[first + 2 :], "measurements.toas": toas}
            show(f"without-{'-'.join(dropped)}", scenario.replace(changes), answers[kept])


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    main(figures.SHARED / "cases" / "earth-radio")
