"""Flies the architecture page's relay in every study. test_architecture.py runs this on a package that has it."""

import warnings

import numpy as np
from scipy.optimize import brentq

import odkit
from odkit.astro.time import Epoch
from odkit.io.ccsds.oem_writer import write_oem

C = 299_792_458.0
RADIUS_M = 42_164_000.0
RATE = 7.292e-5
SIGMA_M = 5.0
PASS_GAP_S = 900.0
EPOCH = Epoch.parse("2024-03-01T00:00:00 TT")
OUTLIERS = {"fault": [{"kind": "outliers", "at_s": 15_000.0, "channel": "relay_range", "probability": 0.1}]}


def relay_orbit(seconds):
    cosine = np.cos(RATE * seconds)
    sine = np.sin(RATE * seconds)
    return RADIUS_M * np.array([cosine, sine, 0 * sine, -RATE * sine, RATE * cosine, 0 * sine])


def relayed():
    seconds = np.arange(-600.0, 45_000.0, 120.0)
    write_oem("relay.oem", "RELAY", "earth", EPOCH, seconds, relay_orbit(seconds))
    orbit = {"center": "earth", "position_km": [5000.0, 4000.0, 3000.0], "velocity_km_s": [-5.2, 3.5, 4.1]}
    return odkit.Scenario(
        format=1,
        epoch=str(EPOCH),
        duration_s=43_200.0,
        orbit=orbit | {"position_sigma_km": 0.1, "velocity_sigma_km_s": 1e-4},
        dynamics={"acceleration_psd_m2_s3": 1e-12},
        relay={"oem": "relay.oem", "sigma_m": SIGMA_M, "interval_s": 200.0, "bias": {"pass_sigma_m": 20.0}},
        tracking={"pass_gap_s": PASS_GAP_S},
    )


def true_range(tag_s, step_s, orbit):
    """Half the round trip in flat space, to a craft that passes through ``orbit`` at ``step_s``."""

    def miss(seconds):
        craft = orbit[:3] + orbit[3:] * (seconds - step_s)
        return np.linalg.norm(craft - relay_orbit(tag_s)[:3]) - C * (tag_s - seconds)

    bounce_s = brentq(miss, tag_s - 1.0, tag_s, xtol=1e-12)
    craft = orbit[:3] + orbit[3:] * (bounce_s - step_s)
    up_s = brentq(lambda up: np.linalg.norm(craft - relay_orbit(bounce_s - up)[:3]) - C * up, 0.0, 1.0, xtol=1e-13)
    return (np.linalg.norm(craft - relay_orbit(tag_s)[:3]) + C * up_s) / 2


def check_run(result):
    """Every stray value is rejected, the others are a range plus a bias, and the bias is new in each pass."""
    data = result.dataset
    bias = data.truth.sel(state="relay_range_pass_bias").values
    orbits = 1e3 * data.truth.sel(state=["x", "y", "z", "vx", "vy", "vz"]).values
    ranges = [true_range(*row) for row in zip(data.tag_s.values, data.seconds.values, orbits, strict=True)]
    noise = (data.measured.values - ranges - bias) / SIGMA_M
    is_stray = np.abs(noise) > 10
    assert is_stray.sum() >= 4
    assert not data.accepted.values[is_stray].any()
    assert data.accepted.values[~is_stray].mean() > 0.97
    assert 0.8 < np.sqrt(np.mean(noise[~is_stray] ** 2)) < 1.2
    is_new_pass = np.diff(data.tag_s.values) > PASS_GAP_S
    assert is_new_pass.sum() >= 5
    np.testing.assert_array_equal(np.diff(bias) != 0, is_new_pass)
    assert result.summary["verdict"] == "consistent"


def check_other_estimators(scenario, filtered):
    smoothed = odkit.run(scenario.replace({"filter.smooth": True})).dataset
    assert (smoothed.smoothed_sigma[0] < 0.9 * smoothed.sigma[0]).all()
    batch = odkit.run(scenario.replace({"filter.kind": "batch"}))
    np.testing.assert_array_equal(batch.accepted, filtered.accepted)
    # The filter underweights its first ranges and the fit does not, so they differ as far as their variances do.
    np.testing.assert_allclose(batch.sigma[-1], filtered.sigma[-1], rtol=0.2)
    apart = np.sqrt(filtered.sigma[-1] ** 2 - batch.sigma[-1] ** 2)
    assert (abs(batch.estimate[-1] - filtered.estimate[-1]) < 3 * apart).all()


def check_navigator(scenario, data):
    first = data.first_estimate
    start = {
        "orbit.position_km": first.sel(state=["x", "y", "z"]).values,
        "orbit.velocity_km_s": first.sel(state=["vx", "vy", "vz"]).values,
    }
    navigator = odkit.Navigator(scenario.replace(start))
    for row in range(data.sizes["measurement"]):
        update = navigator.measure("relay_range", EPOCH + data.tag_s.values[row], data.measured.values[row], SIGMA_M)
        assert update.accepted == data.accepted.values[row]
        assert abs(update.residual - data.residual.values[row]) < 0.01 * data.residual_sigma.values[row]


def check_statistics(clean, scenario):
    linear = odkit.lincov(clean)
    assert {"relay_range noise", "relay range pass bias"} < set(linear.source.values)
    trials = odkit.montecarlo(clean, 100, workers=1, progress=False).summary
    assert (trials["verdict"], trials["diverged"]) == ("consistent", 0)
    assert 0.8 < trials["final_position_rms_km"] / linear.summary["final_position_rms_km"] < 1.2
    troubled = odkit.montecarlo(scenario, 100, workers=1, progress=False).summary
    assert troubled["nis_mean"] > 100  # which counts the stray values too
    assert troubled["diverged"] == 0
    assert 0.9 < troubled["nees_mean"] / troubled["states"] < 1.1
    swept = odkit.sweep(clean, {"relay.bias.pass_sigma_m": [2.0, 20.0, 200.0]}, workers=1, progress=False)
    assert (np.diff(swept.position_rms_km) > 0).all()


def check_tuning(scenario):
    tuned = odkit.tune(scenario.replace({"relay.sigma_scale": 3.0}), only="sigmas").tuned_scenario
    assert 0.8 < tuned.relay.sigma_scale < 1.25


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    clean = relayed()
    with_outliers = clean.replace(OUTLIERS)
    run = odkit.run(with_outliers)
    run.save("run")
    check_run(run)
    check_other_estimators(with_outliers, run)
    check_navigator(with_outliers, run.dataset)
    check_statistics(clean, with_outliers)
    check_tuning(with_outliers)
    print("done")
