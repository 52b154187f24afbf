import numpy as np
import pytest

import odkit
from odkit.astro.constants import DAY, MILLIARCSECOND
from odkit.errors import InputError, OdkitWarning
from odkit.measurement.pulsar.published_errors import scaled_red_noise
from odkit.mission.assembly import begin
from odkit.pulsars.catalogue import lookup

PUBLISHED = {"pulsar.*.errors": "published"}
COARSE = {"errors": "published", "sigma_s": 1e-3}  # so that the proper motion's error joins the direction's


def short(**changes):
    return odkit.load("benchmark-leo").replace({"duration_s": 7200.0} | changes)


def blocks(**pulsar):
    inputs, _ = begin(short(pulsar=[{"sigma_s": 1e-5, **pulsar}]))
    return {block.source.removeprefix(pulsar["name"] + " "): block for block in inputs.channels[0].blocks()}


def test_monte_carlo_agrees_with_lincov_through_uploads():
    stale = {"age_s": 2000 * DAY - 3000, "upload_interval_s": 1000 * DAY}
    scenario = short(**PUBLISHED, **{"pulsar.*.red_noise": stale})
    trials, analysis = odkit.montecarlo(scenario, 600, workers=1).summary, odkit.lincov(scenario)
    assert trials["nees_mean"] == pytest.approx(trials["states"], rel=0.1)
    assert trials["late_position_rms_km"] == pytest.approx(analysis.summary["late_position_rms_km"], rel=0.07)
    assert sum(analysis.summary["position_budget_km2"].values()) == pytest.approx(analysis.position_rms_km[-1] ** 2)
    noise = analysis.sigma.sel(state="B1821-24_red_noise")
    assert noise[-1] < 0.5 * noise[0] and trials["perfect_pulsars"] == []


def test_ignored_errors_show_in_the_true_error_alone():
    aged = {"pulsar.*.errors_mode": "ignore", "pulsar.*.red_noise.age_s": 1000 * DAY}
    perfect, careless = odkit.lincov(short()).summary, odkit.lincov(short(**PUBLISHED, **aged)).summary
    assert careless["position_sigma_km"] == pytest.approx(perfect["position_sigma_km"])
    assert careless["position_rms_km"] > 2 * perfect["position_rms_km"] and careless["verdict"] == "overconfident"


def test_reports_name_perfect_pulsars_and_estimates():
    result = odkit.lincov(short(**{"pulsar.3.errors": "published", "pulsar.1.sigma_s": None}))
    assert result.summary["perfect_pulsars"] == ["B1821-24", "B1937+21", "J0437-4715"]
    estimated = {"B1821-24": ["rates", "profile"], "J0218+4232": ["phase zero", "red noise"]}
    assert result.summary["estimated_inputs"] == estimated
    assert all(
        row in text for row in ("taken as perfect", "only estimated") for text in (repr(result), result._repr_html_())
    )


def test_a_position_error_keeps_its_long_axis_towards_the_ecliptic_pole():
    factor, place = (
        blocks(name="J0030+0451", errors="published")["direction"].prior(True),
        lookup("J0030+0451").timing.position,
    )
    east = np.cross([0, 0, 1], place) / np.hypot(*place[:2])
    axes, sigmas, _ = np.linalg.svd(np.transpose([east, np.cross(place, east)]) @ factor / MILLIARCSECOND)
    years = (61041 - 56231) / 365.25  # from NANOGrav's position to the scenario's epoch
    assert sigmas == pytest.approx(np.hypot([0.89, 0.02], [0.19 * years, 0.004 * years])) and factor[0, 1] == 0
    assert abs(axes[:, 0] @ [0, -np.sin(0.40909), np.cos(0.40909)]) == pytest.approx(
        np.cos(np.radians(1.4457)), abs=1e-5
    )


def test_a_par_file_gives_its_own_noise_age_and_span(shared):
    par = shared / "data/par/J0030+0451_PINT_20220302.nb.par"
    own = blocks(name="J0030+0451", par=par, red_noise={})
    stated = {"age_s": (61041 - 59067.37) * DAY, "fit_span_s": (59067.37 - 53394.86) * DAY}
    catalogued = blocks(name="J0030+0451", red_noise=stated)
    assert list(own) == ["red noise"]
    assert own["red noise"].states[0].sigma == pytest.approx(catalogued["red noise"].states[0].sigma, rel=0.008)


def test_a_failed_fit_gives_way_to_the_catalogue(shared):
    with pytest.warns(OdkitWarning, match="position error"):
        found = blocks(name="B1821-24", par=shared / "data/par/B1821-24_ApJ_778_106_2013.par", **COARSE)
    expected_mas = np.hypot(12.5, 6.4 * (61041 - 55683) / 365.25)
    assert np.linalg.norm(found["direction"].prior(True)) == pytest.approx(expected_mas * MILLIARCSECOND, rel=0.005)


def test_a_par_files_position_error_grows_by_that_of_its_own_motion(shared):
    found = blocks(name="B1821-24", par=shared / "data/par/ppta/J1824-2452A.par", **COARSE)
    years = (61041 - 55683) / 365.25
    expected_mas = np.hypot([12.533, 0.332], [2.1100 * years, 0.0604 * years])
    sigmas = np.linalg.svd(found["direction"].prior(True), compute_uv=False)
    assert sigmas / MILLIARCSECOND == pytest.approx(expected_mas, rel=1e-3)


def test_a_table_replaces_its_published_error():
    found = blocks(name="B1937+21", errors="published", errors_mode="consider", phase_offset={"sigma_s": 1e-4})
    assert found["phase offset"].states[0].sigma == 1e-4
    assert [block.mode for block in found.values()] == ["estimate", "consider", "consider"]


def test_the_crab_drifts_as_its_monthly_ephemeris_does():
    rate = blocks(name="B0531+21", red_noise={"age_s": 15 * DAY})["red noise"].states[1].sigma
    assert 0.6745 * rate * DAY == pytest.approx(81e-6, rel=0.005)


@pytest.mark.parametrize("name", ["B1821-24", "B1937+21", "J0030+0451", "J0437-4715", "J2124-3358"])
def test_the_scaling_law_is_within_its_scatter_of_published_noise(name):
    assert abs(scaled_red_noise(lookup(name).timing).log10_amplitude - lookup(name).red_noise.log10_amplitude) < 0.7


@pytest.mark.parametrize(
    ("pulsar", "message"),
    [
        ({"name": "Her X-1", "errors": "published"}, "no position error is known for Her X-1"),
        ({"name": "Her X-1", "red_noise": {}}, "no red noise is known"),
        ({"name": "B1937+21", "red_noise": {"gamma": 4.0}}, "both log10_amplitude and gamma"),
        ({"name": "B1937+21", "red_noise": {"gamma": 4.0, "log10_amplitude": 1e-14}}, "log10_amplitude"),
    ],
)
def test_what_is_not_known_is_refused(pulsar, message):
    with pytest.raises(InputError, match=message):
        blocks(**pulsar)
