"""The orbit of the Earth and Moon from real radio TOAs, against DE440, with all of the data and with parts of them.

python benchmarks/earth_radio.py ../shared/cases/earth-radio
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import odkit

YEAR_S = 366 * 86_400.0


def show(label, scenario, answers):
    """Print one row of figures over the second half of the TOAs."""
    run = odkit.run(scenario)
    count = run.summary["measurements"]
    late = slice(count // 2, count)
    errors = run.estimate.values[late, :3] - answers[late, 1:4]
    covariances = run.covariance.values[late, :3, :3]
    nees = (errors * np.linalg.solve(covariances, errors[:, :, None])[:, :, 0]).sum(axis=1).mean()
    rms_km = np.sqrt((errors**2).sum(axis=1).mean())
    sigma_km = np.sqrt(np.trace(covariances, axis1=1, axis2=2).mean())
    figures = f"{rms_km:.2f} | {sigma_km:.2f} | {nees:.1f} | {run.summary['nis_mean']:.2f}"
    print(f"| {label} | {count} | {run.summary['states']} | {figures} |", flush=True)


def main(case):
    scenario = odkit.load(case / "scenario.toml")
    answers = np.loadtxt(case / "answers.csv", delimiter=",", skiprows=1)
    print("| data | TOAs | states | error, km | sigma, km | position NEES | NIS |")
    show("all", scenario, answers)
    show("the first year", scenario.replace({"duration_s": YEAR_S}), answers)
    show("all, with the pulsars taken as perfect", scenario.replace({"pulsar.*.errors": "none"}), answers)

    header, *rows = (case / "toas.csv").read_text().splitlines()
    tables = scenario.model_dump(exclude_none=True)["pulsar"]
    for first in range(0, len(tables), 2):
        dropped = tuple(table["name"] for table in tables[first : first + 2])
        kept = [number for number, row in enumerate(rows) if not row.startswith(dropped)]
        with tempfile.TemporaryDirectory() as folder:
            toas = Path(folder) / "toas.csv"
            toas.write_text("\n".join([header, *(rows[number] for number in kept)]) + "\n")
            changes = {"pulsar": tables[:first] + tables[first + 2 :], "measurements.toas": toas}
            show(f"without {' and '.join(dropped)}", scenario.replace(changes), answers[kept])


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    main(Path(sys.argv[1]))
