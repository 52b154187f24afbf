"""The Earth's orbit from real radio TOAs of eight pulsars."""

import csv

import numpy as np
import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


@pytest.fixture(scope="module")
def case(shared):
    return shared / "cases/earth-radio"


def test_the_batch_fit_settles(case):
    fit = odkit.run(odkit.load(case).replace({"filter.kind": "batch"}))
    assert (fit.summary["verdict"], fit.summary["converged"]) == ("consistent", True)
    assert fit.summary["iterations"] <= 8
    rows = list(csv.DictReader((case / "answers.csv").open()))
    de440 = np.array([[row[f"{axis}_km"] for axis in "xyz"] for row in rows], dtype=float)
    assert np.sqrt(np.mean(np.sum((fit.estimate.values[:, :3] - de440) ** 2, axis=1))) < 0.2


def test_the_filter_finds_the_orbit_with_an_honest_covariance(case):
    """``benchmarks/earth_radio.py`` also flies parts of the data."""
    run = odkit.run(case)
    late = slice(240, None)
    errors = run.estimate.values[late, :3] - np.loadtxt(case / "answers.csv", delimiter=",", skiprows=1)[late, 1:4]
    weighted = np.linalg.solve(run.covariance.values[late, :3, :3], errors[:, :, None])[:, :, 0]
    assert np.sqrt((errors**2).sum(axis=1).mean()) < 0.36
    assert 2.0 < (errors * weighted).sum(axis=1).mean() < 3.5
    assert run.summary["verdict"] == "consistent"
