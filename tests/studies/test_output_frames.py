import csv

import numpy as np
import pytest

import odkit
from odkit.astro.axes import view
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.io.ccsds.opm import read_oem

ROTATING = {"center": "earth", "axes": "earth-moon"}


@pytest.fixture(scope="module")
def scenario():
    return odkit.load("lunar-orbit").replace({"duration_s": 40_000, "output.step_s": 2000})


def asking(scenario, **keys):
    return scenario.replace({f"output.{key}": value for key, value in keys.items()})


def test_the_grid_and_its_files_follow_the_frame_and_the_rest_stays(scenario, tmp_path):
    plain, turned = odkit.run(scenario), odkit.run(asking(scenario, **ROTATING))
    epoch, seconds = Epoch.parse(plain.dataset.attrs["epoch"]), plain.grid_seconds.values
    seen = view("earth", "earth-moon", "moon", epoch, seconds, Ephemeris())
    orbit = 1e3 * plain.trajectory_estimate.values[:, :6].T
    np.testing.assert_allclose(1e3 * turned.trajectory_estimate[:, :6].T, seen.state(orbit), rtol=1e-9)
    np.testing.assert_allclose(turned.trajectory_error[:, :6].T, seen.deviation(plain.trajectory_error.values[:, :6].T))
    np.testing.assert_allclose(turned.trajectory_position_sigma_km, plain.trajectory_position_sigma_km)
    np.testing.assert_array_equal(turned.estimate, plain.estimate)
    np.testing.assert_array_equal(turned.trajectory_estimate[:, 6:], plain.trajectory_estimate[:, 6:])
    later = plain.at(seconds[7], **ROTATING)
    np.testing.assert_allclose(later.state, turned.trajectory_estimate[7], rtol=1e-7)
    np.testing.assert_allclose(later.covariance[:6, :6], turned.trajectory_covariance[7], rtol=1e-11)
    np.testing.assert_allclose(np.sqrt(np.diag(later.covariance)), turned.trajectory_sigma[7], rtol=1e-11)
    turned.save(tmp_path)
    row = next(csv.DictReader((tmp_path / "trajectory.csv").read_text().splitlines()))
    assert (row["center"], row["axes"], float(row["x_km"])) == ("earth", "earth-moon", turned.trajectory_estimate[0, 0])
    written = read_oem(tmp_path / "trajectory.oem")
    assert written.center == "earth"
    np.testing.assert_allclose(written.state(epoch, seconds[7]), seen.centered(orbit)[:, 7], rtol=1e-7)


def test_lincov_and_monte_carlo_agree_in_the_frame(scenario):
    turned = asking(scenario, **ROTATING)
    linear, flown = odkit.lincov(turned), odkit.montecarlo(turned, 400, workers=1)
    for name in ("trajectory_{}", "trajectory_rtn_{}_km"):
        np.testing.assert_allclose(flown.dataset[name.format("sigma")], linear.dataset[name.format("sigma")], rtol=0.03)
        np.testing.assert_allclose(
            flown.dataset[name.format("rms")][-1, :6], linear.dataset[name.format("rms")][-1, :6], rtol=0.15
        )


@pytest.mark.parametrize("axes", ["icrf", "ecliptic", "equator", "earth-moon"])
def test_elements_about_another_body_come_back_as_they_were_given(scenario, axes):
    given = {"orbit.center": "earth", "orbit.elements.center": "moon", "orbit.elements.axes": axes}
    more = {"orbit.elements.raan_deg": 40, "dynamics.third_bodies": ["moon"], "duration_s": 20_000}
    result = odkit.lincov(asking(scenario.replace(given | more), center="moon", axes=axes))
    np.testing.assert_allclose(result.trajectory_elements[0, :6], [6540, 0.6, 56.2, 40, 90, 180], rtol=1e-9)
    with pytest.raises(odkit.InputError, match="inside the moon"):
        odkit.lincov(scenario.replace(given | more | {"orbit.elements.semi_major_axis_km": 100}))


def test_the_shipped_lunar_orbit_stays_frozen_for_three_months(scenario):
    result = odkit.lincov(asking(scenario, axes="earth-moon", step_s=43_200, until_s=90 * 86_400))
    elements = result.trajectory_elements
    assert np.abs(elements.sel(element="argument_of_periapsis_deg") - 90).max() < 10
    assert np.abs(elements.sel(element="eccentricity") - 0.6).max() < 0.1


def test_an_unknown_frame_is_refused(scenario):
    with pytest.raises(odkit.InputError, match="axes: 'galactic' is unknown"):
        odkit.run(scenario).at(10.0, axes="galactic")
