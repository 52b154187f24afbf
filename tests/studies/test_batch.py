import numpy as np
import pytest

import odkit

BATCH = {"filter.kind": "batch"}


@pytest.mark.parametrize("changes", [{}, {"dynamics.acceleration_psd_m2_s3": 0.0}, {"observing.instantaneous": False}])
def test_on_a_nearly_linear_case_it_is_the_smoother(changes):
    small = {"orbit.position_sigma_km": 0.1, "orbit.velocity_sigma_km_s": 1e-4, "duration_s": 43_200}
    scenario = odkit.load("benchmark-leo").replace(small | changes)
    fit, smoothed = odkit.run(scenario.replace(BATCH)), odkit.run(scenario.replace({"filter.smooth": True}))
    assert fit.summary["converged"]
    assert (np.abs(fit.estimate - smoothed.smoothed_estimate) < 0.1 * fit.sigma).all()
    np.testing.assert_allclose(fit.sigma, smoothed.smoothed_sigma, rtol=0.01)
    assert (fit.residual_sigma_s < fit.toa_sigma_s).all()


def test_it_converges_on_sentinel_from_a_guess_at_which_the_ekf_is_overconfident(shared):
    case = odkit.load(shared / "cases/sentinel3a")
    changes = {
        "orbit.position_km": np.add(case.orbit.position_km, [30.0, -20.0, 20.0]),
        "orbit.velocity_km_s": np.add(case.orbit.velocity_km_s, [0.005, -0.005, 0.005]),
        "orbit.position_sigma_km": 30.0,
        "orbit.velocity_sigma_km_s": 0.005,
        "recovery.enabled": False,
        "filter.update": "straight",
    }
    ekf, fit = (odkit.run(case.replace(changes | more)) for more in ({}, BATCH))
    assert ekf.summary["verdict"] in ("overconfident", "diverged")
    assert (fit.summary["verdict"], fit.summary["accepted"]) in (("consistent", 144), ("underconfident", 144))
    assert fit.summary["share_within_3_sigma"] == 1


def test_outliers_are_edited_out(shared):
    case = odkit.load(shared / "cases/sentinel3a").replace(BATCH)
    clean, spoiled = (
        odkit.run(case),
        odkit.run(case.replace({"measurements.toas": shared / "cases/spoiled/outliers.csv"})),
    )
    assert clean.summary["rejected"] == 0
    assert spoiled.summary["converged"] and spoiled.summary["rejected"] >= 5
    assert (np.abs(spoiled.residual_s / spoiled.residual_sigma_s)[~spoiled.accepted] > 5).all()
    assert spoiled.summary["share_within_3_sigma"] > 0.95


def test_a_fit_that_does_not_converge_says_so(cli, tmp_path):
    done = cli("run", "benchmark-leo", "--filter", "batch", "--set", "filter.max_iterations=1", "--out", tmp_path)
    assert done.status == 3
    assert "did not converge" in done.out and "filter.max_iterations" in done.out


@pytest.mark.parametrize(
    "job",
    [
        odkit.lincov,
        odkit.montecarlo,
        odkit.tune,
        odkit.Navigator,
        odkit.to_filterpy,
        lambda scenario: odkit.sweep(scenario, {"seed": [1]}),
    ],
)
def test_other_studies_refuse_it_by_name(job):
    with pytest.raises(odkit.InputError, match=r"filter\.kind"):
        job(odkit.load("benchmark-leo").replace(BATCH))


def test_it_finds_the_orbit_when_the_first_guess_is_far_outside_its_prior(shared):
    case, rng = odkit.load(shared / "cases/sentinel3a").replace(BATCH), np.random.default_rng(0)
    for _ in range(2):
        position, velocity = (
            case.orbit.position_km + 40 * rng.normal(size=3),
            case.orbit.velocity_km_s + 0.015 * rng.normal(size=3),
        )
        with pytest.warns(odkit.OdkitWarning, match="whose prior pulls the fit off"):
            fit = odkit.run(case.replace({"orbit.position_km": position, "orbit.velocity_km_s": velocity})).summary
        assert fit["converged"] and fit["accepted"] > 135 and fit["position_rms_km"] < 25


def test_of_two_values_that_disagree_one_is_kept():
    """Each is 8.5 sigma from the other, so both are beyond the gate together, and within it when both are left out."""
    scenario = odkit.load("benchmark-leo").replace({"pulsar": [], "clock": None, "observing": None, "filter": None})
    scenario = scenario.replace({"position_fix": [{"sigma_m": 10.0, "interval_s": 600.0}]} | BATCH)
    place = odkit.Navigator(scenario.replace({"filter": None})).predict(0.0).position_km
    values = [np.add(place, [miss, 0.0, 0.0]) for miss in (0.06, -0.06)]
    fixes = [
        {"name": name, "sigma_m": 10.0, "times_s": [0.0], "values_km": [row]}
        for name, row in zip("ab", values, strict=True)
    ]
    fit = odkit.run(scenario.replace({"position_fix": fixes}))
    assert (fit.summary["converged"], fit.summary["rejected"]) == (True, 1)
    assert abs(fit.estimate.values[-1, 0] - place[0]) == pytest.approx(0.06, rel=1e-3)
