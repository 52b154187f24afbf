"""An event file shows the truth of the run with the same seed and trial."""

import numpy as np
import pytest
from astropy.io import fits

import odkit
from odkit.io.orbits.files import read_orbit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
PULSAR = "B1821-24"
TRIAL = 2


def scenario_with(changes):
    base = {
        "duration_s": 9000,
        "pulsar": [{"name": PULSAR, "background_per_s": 0.1}],
        "observing": {"exposure_s": 1000.0, "visibility": False},
        "detector.area_cm2": 1e5,
    }
    return odkit.load("benchmark-leo").replace(base | changes)


def offsets_s(photons):
    """How late the pulse is in each 1,000 s, against the true orbit and the timing model; and the sigmas."""
    toas = photons.toas(odkit.rank_pulsars(PULSAR)[PULSAR].pulsar.profile, exposure_s=1000).good
    return np.array([toa.offset_s for toa in toas]), np.array([toa.sigma_s for toa in toas])


def test_they_follow_its_orbit_clock_pulsar_errors_and_faults(tmp_path):
    faults = [
        {"kind": "burn", "at_s": 2500.0, "delta_v_m_s": [0.0, 1.0, 0.0]},
        {"kind": "clock-jump", "at_s": 4000.0, "step_s": 2e-4},
        {"kind": "glitch", "at_s": 7000.0, "pulsar": PULSAR, "phase_step_s": -1e-4},
    ]
    changes = {"fault": faults, "dynamics.acceleration_psd_m2_s3": 1e-4, "clock.bias_sigma_s": 5e-5}
    scenario = scenario_with(changes | {"pulsar.1.phase_offset": {"sigma_s": 5e-5}, "clock.rate_sigma": 1e-12})
    run = odkit.run(scenario, trial=TRIAL)
    photons = odkit.simulate_events(scenario, PULSAR, tmp_path, trial=TRIAL)

    orbit = read_orbit(tmp_path / "orbit.fits").state(odkit.Epoch.parse(scenario.epoch), run.seconds.values[:-1])
    assert np.abs(orbit[:3].T - 1e3 * run.truth.values[:-1, :3]).max() < 0.1
    advance_s = run.truth.sel(state=["clock_bias", f"{PULSAR}_phase_offset"]).sum("state") - 1e-4 * (run.seconds > 7000)
    found_s, sigma_s = offsets_s(photons)
    assert (np.abs(found_s + advance_s.values) < 4 * sigma_s).all()
    assert 10 * sigma_s.max() < np.abs(run.truth.sel(state=["clock_bias", f"{PULSAR}_phase_offset"])).min()

    found_s, sigma_s = offsets_s(odkit.simulate_events(scenario, PULSAR, tmp_path, nominal=True))
    assert (np.abs(found_s) < 4 * sigma_s).all()


def test_a_fade_and_a_flare_change_the_count_rate_and_an_outlier_is_the_runs(tmp_path):
    faults = [
        {"kind": "fade", "at_s": 1000.0, "duration_s": 500.0, "pulsar": PULSAR, "factor": 0.0},
        {"kind": "flare", "at_s": 1200.0, "duration_s": 300.0, "factor": 10.0},
        {"kind": "outliers", "at_s": 2000.0, "duration_s": 1000.0, "probability": 1.0},
    ]
    scenario = scenario_with({"fault": faults, "duration_s": 4000, "clock.bias_sigma_s": 0.0})
    photons = odkit.simulate_events(scenario, PULSAR, tmp_path)
    counts, _ = np.histogram(fits.getdata(tmp_path / "events.fits", "EVENTS")["TIME"], [1000, 1200, 1500])
    expected = 0.1 * 1e5 / 1900 * np.array([200, 10 * 300])
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()
    run = odkit.run(scenario)
    found_s, _ = offsets_s(photons)
    assert abs(found_s[2]) > 1e-4
    assert found_s[2] == pytest.approx(run.residual_s.values[2], abs=4 * run.residual_sigma_s.values[2])


def test_a_smoother_that_a_run_would_refuse_does_not_stop_the_photons(tmp_path):
    scenario = odkit.load("benchmark-leo").replace({"duration_s": 1500, "filter.kind": "ukf", "filter.smooth": True})
    odkit.simulate_events(scenario, "B1821-24", tmp_path, intervals_s=[(100, 200)])
    assert (tmp_path / "events.fits").exists()


def test_a_clock_of_ones_own_is_the_only_error_unless_a_trial_is_named(tmp_path):
    glitch = {"kind": "glitch", "at_s": 0.0, "pulsar": PULSAR, "phase_step_s": 2e-4}
    scenario = scenario_with({"fault": [glitch], "duration_s": 1500})
    for options, advance_s in (({}, 1e-4), ({"trial": 0}, 3e-4), ({"nominal": False}, 3e-4)):
        found_s, sigma_s = offsets_s(odkit.simulate_events(scenario, PULSAR, tmp_path, clock_bias_s=1e-4, **options))
        assert found_s[0] == pytest.approx(-advance_s, abs=4 * sigma_s[0])


@pytest.mark.parametrize(
    ("bias_sigma_s", "options", "warns"),
    [(1e-4, {}, True), (1e-9, {}, False), (1e-4, {"trial": 0}, False), (1e-4, {"nominal": True}, False)],
)
def test_errors_that_were_not_asked_for_are_named_if_they_would_show(bias_sigma_s, options, warns, tmp_path, recwarn):
    scenario = scenario_with({"duration_s": 1500, "clock.bias_sigma_s": bias_sigma_s, "clock.rate_sigma": 1e-13})
    odkit.simulate_events(scenario, PULSAR, tmp_path, intervals_s=[(100, 200)], **options)
    assert any("move the pulse" in str(warning.message) for warning in recwarn) == warns
