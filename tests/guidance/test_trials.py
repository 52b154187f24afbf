"""Guided trials: what each commands, and how the rest of a study goes over its burns."""

import warnings

import numpy as np
import pytest

import odkit

DAY = 86_400.0


def test_a_trial_replays_alone_as_it_flew_in_its_batch(approach, trials):
    """A clock's jump makes recovery replay the burns, and some of them are waived."""
    fault = {"kind": "clock-jump", "at_s": 2.1 * DAY, "step_s": 3e-4}
    scenario = approach.replace({"fault": [fault], "maneuver.2.waive_below_m_s": 0.1})
    batch = trials(scenario, 20)
    assert 0 < batch.burn_waived.sum() < 20
    assert batch.summary["trials_with_finding"]["burn"] == 0 and (batch.findings.sum("finding") == 1).all()
    alone = odkit.run(scenario, trial=11)
    assert np.array_equal(alone.burn_delta_v_m_s, batch.burn_delta_v_m_s[11])
    assert np.array_equal(alone.error[-1], batch.final_error[11])
    assert alone.summary["delta_v"]["total_m_s"] == pytest.approx(float(batch.delta_v_m_s[11]))
    assert alone.b_plane_miss.values == pytest.approx(batch.b_plane_miss.values[:, 11])


def test_a_burn_rests_on_the_data_up_to_its_cutoff(cruise):
    """The sixth TOA ends an hour after 2.5 days. A glitch just before it changes the burn only if it is used."""
    glitch = {"kind": "glitch", "pulsar": "B1937+21", "at_s": 2.4 * DAY, "phase_step_s": 1e-5}

    def first_burn(cutoff_before_s, faults):
        scenario = cruise.replace({"maneuver.1.cutoff_before_s": cutoff_before_s, "fault": faults})
        return odkit.run(scenario).burn_delta_v_m_s.values[0].tolist()

    assert first_burn(DAY / 2 - 3599, [glitch]) == first_burn(DAY / 2 - 3599, [])
    assert first_burn(DAY / 2 - 3600, [glitch]) != first_burn(DAY / 2 - 3600, [])


def test_lincov_agrees_with_trials_when_cutoffs_overlap_and_exposures_last(cruise, trials):
    """Each cut-off precedes the last two burns, which have planned parts, and solar pressure is uncertain."""
    burn = {"at_s": 4 * DAY, "every_s": DAY, "until_s": 8 * DAY, "aim": {"after_s": 4 * DAY}}
    burn |= {"cutoff_before_s": 2.5 * DAY, "delta_v_m_s": [0.0, 0.3, 0.0], "axes": "rtn", "fixed_sigma_m_s": 0.05}
    pressure = {"area_to_mass_m2_kg": 0.3, "scale": {"sigma": 0.3}}
    scenario = cruise.replace({"maneuver": [burn], "observing.instantaneous": False, "dynamics.pressure": pressure})
    linear, flown = odkit.lincov(scenario), trials(scenario, 1000)
    assert linear.dispersion_km.values == pytest.approx(flown.dispersion_km.values, rel=0.05)
    assert linear.summary["final_position_rms_km"] == pytest.approx(flown.summary["final_position_rms_km"], rel=0.05)
    assert linear.summary["dispersion_budget_km2"]["force models"] > 0
    for expected, found in zip(linear.summary["delta_v"]["burns"], flown.summary["delta_v"]["burns"], strict=True):
        for name in ("at_s", "mean_m_s", "knowledge_km", "delivery_km"):
            assert found[name] == pytest.approx(expected[name], rel=0.05)


def test_an_events_prediction_knows_of_a_burn_after_its_cutoff(approach, trials):
    scenario = approach.replace({"event.arrival.cutoff_s": 1.5 * DAY})
    linear, flown = (study(scenario).summary["events"]["arrival"] for study in (odkit.lincov, trials))
    assert flown["b_plane_nees"] == pytest.approx(3, rel=0.15)
    assert flown["b_t_rms_km"] == pytest.approx(linear["b_t_rms_km"], rel=0.12)
    assert abs(odkit.run(scenario).summary["events"]["arrival"]["b_t_error_km"]) < 3 * linear["b_t_rms_km"]


def test_the_smoother_the_batch_fit_and_at_take_the_burns_as_commanded(cruise):
    smoothed = odkit.run(cruise.replace({"filter.smooth": True}))
    assert (np.abs(smoothed.smoothed_estimate - smoothed.truth) < 4 * smoothed.smoothed_sigma + 1e-12).all()
    fitted = odkit.run(cruise.replace({"filter.kind": "batch"}))
    assert (np.abs(fitted.estimate - smoothed.smoothed_estimate) <= 0.01 * fitted.sigma).all()
    row = int(np.searchsorted(smoothed.grid_seconds, 3 * DAY + 1))  # after a burn, and before the next TOA
    later = smoothed.at(smoothed.grid_seconds[row - 1] + 1e-3)
    assert later.velocity_km_s == pytest.approx(smoothed.trajectory_estimate.values[row - 1, 3:6], abs=1e-8)


def test_a_saved_run_replays_on_its_files_with_the_burns_that_it_flew(cruise, tmp_path, save_files):
    run = odkit.run(cruise)
    save_files(run)
    replayed = odkit.run(tmp_path / "simulated.toml")
    assert (np.abs(replayed.estimate - run.estimate) <= 1e-3 * run.sigma + 1e-12).all()


def test_an_aim_that_a_trial_cannot_meet_is_counted(approach, trials):
    """Near Mars, so wide a dispersion takes some trials off their hyperbolas."""
    scenario = approach.replace({"orbit.dispersion.position_sigma_km": 3e4, "maneuver.1.at_s": 4.9 * DAY})
    scenario.maneuver = scenario.maneuver[:1]
    with pytest.warns(odkit.OdkitWarning) as said:
        flown = trials(scenario, 24)
    unmet = flown.summary["delta_v"]["unmet"]
    assert any(f"in {unmet} of 24 trials no burn was found" in str(warning.message) for warning in said)
    assert unmet == (~flown.burn_met).sum() and np.isfinite(flown.delta_v_m_s).all()


def test_a_cutoff_before_the_start_leaves_out_a_measurement_at_the_start(cruise, trials):
    """The burn then rests on the first estimate alone, whenever the first fix comes."""
    blind = {"maneuver": [{"at_s": DAY, "aim": {"after_s": DAY}, "cutoff_before_s": 2 * DAY}]}
    blind |= {
        "pulsar": None,
        "observing": None,
        "orbit.position_sigma_km": 100.0,
        "dynamics.acceleration_psd_m2_s3": 0.0,
    }
    at_start, later = (
        cruise.replace(blind | {"position_fix": [{"sigma_m": 100.0, "times_s": [first_s, 9 * DAY]}]})
        for first_s in (0.0, 60.0)
    )
    for study in (odkit.lincov, lambda scenario: trials(scenario, 8)):
        found, expected = (study(one).summary["delta_v"]["burns"][0]["knowledge_km"] for one in (at_start, later))
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("after_s", "is_unstable"), [(DAY / 4, True), (3 * DAY, False)])
def test_a_loop_that_is_unstable_is_named(cruise, trials, after_s, is_unstable):
    """In free space each burn overshoots by every_s / after_s − 1 times the miss that it removes."""
    burn = {"at_s": 4 * DAY, "every_s": DAY, "until_s": 8 * DAY, "aim": {"after_s": after_s}}
    scenario = cruise.replace({"maneuver": [burn]})
    with warnings.catch_warnings(action="ignore", category=odkit.OdkitWarning):
        results = odkit.lincov(scenario), trials(scenario, 8)
    for result in results:
        assert any("the loop may be unstable" in text for text in result.summary["warnings"]) == is_unstable
