import brahe
import numpy as np
import pytest

import odkit
from odkit.astro.constants import BODIES
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.flight_events import find_events, neighbours
from odkit.astro.time import Epoch
from odkit.io.ccsds.oem_writer import write_oem
from odkit.scenario.loading import parse

FLYBY = """
format = 1
epoch = "2027-09-01T00:00:00 TDB"
duration_s = 480000
clock = { bias_sigma_s = 1e-6, rate_sigma = 1e-12, noise = "dsac" }
dynamics = { gravity_degree = 0, acceleration_psd_m2_s3 = 1e-8 }
observing = { exposure_s = 9000, instantaneous = true, visibility = false }
pulsar = [{ name = "B1821-24", sigma_s = 1e-5 }, { name = "B1937+21", sigma_s = 1e-5 },
          { name = "J0218+4232", sigma_s = 1e-5 }, { name = "J0437-4715", sigma_s = 1e-5 }]
event = [{ name = "arrival", cutoff_before_s = 86400 }]
[orbit]
center = "mars"
position_sigma_km = 5
velocity_sigma_km_s = 1e-4
[orbit.elements]
semi_major_axis_km = -5000
eccentricity = 1.8
inclination_deg = 60
raan_deg = 30
argument_of_periapsis_deg = 70
true_anomaly_deg = -123.2
"""
GM = BODIES["mars"].gm / 1e9
ANOMALY = 2 * np.arctanh(np.sqrt(0.8 / 2.8) * np.tan(np.radians(123.2) / 2))


def since_periapsis(anomaly):
    return (1.8 * np.sinh(anomaly) - anomaly) * np.sqrt(5000**3 / GM)


PERIAPSIS_S = float(since_periapsis(ANOMALY))
CAPTURE = {"delta_v_m_s": [0, -1200, 0], "axes": "rtn", "magnitude_sigma": 0.001}


@pytest.fixture
def flyby(tmp_path):
    return parse(FLYBY, "flyby", tmp_path)


def state_of(elements):
    return np.transpose([state_from_elements(GM, *row[:2], *np.radians(row[2:6])) for row in elements])


def times(result, kind):
    return result.event_seconds.values[result.event_kind.values == kind]


def test_a_hyperbola_has_the_events_and_the_b_plane_of_the_closed_form(flyby):
    result = odkit.lincov(flyby)
    assert times(result, "periapsis") == pytest.approx([PERIAPSIS_S], abs=0.05)
    sphere = float(result.event_distance_km[0])
    assert result.event_kind.values[0] == "sphere-entry"
    assert sphere == pytest.approx(577_000, rel=0.05)
    inside_s = since_periapsis(np.arccosh((1 + sphere / 5000) / 1.8))
    assert times(result, "sphere-entry") == pytest.approx([PERIAPSIS_S - inside_s], abs=0.05)
    found = result.summary["events"]["arrival"]
    assert np.hypot(found["b_r_km"], found["b_t_km"]) == pytest.approx(5000 * np.sqrt(1.8**2 - 1), rel=1e-7)
    assert (found["time_of_flight_s"], found["periapsis_km"]) == pytest.approx((PERIAPSIS_S, 4000), rel=1e-7)


def test_mapping_equals_a_flight_whose_measurements_end_at_the_cut_off(flyby):
    found = odkit.lincov(flyby)
    figures, output = found.summary["events"]["arrival"], {"step_s": float(times(found, "periapsis")[0])}
    last_s = float(found.seconds[figures["measurements"] - 1])
    assert last_s <= figures["cutoff_s"] < found.seconds[figures["measurements"]]
    short = odkit.lincov(flyby.replace({"event": [], "duration_s": last_s, "output": output | {"until_s": 480_000}}))
    np.testing.assert_allclose(found.mapped_covariance[0], short.trajectory_covariance[1], rtol=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"maneuver": [{"at_s": PERIAPSIS_S - 40_000, "delta_v_m_s": [0, 0, 0], "fixed_sigma_m_s": 0.3}]},
        {
            "maneuver": [CAPTURE | {"at_s": PERIAPSIS_S - 60}],
            "duration_s": 300_000,
            "output.until_s": PERIAPSIS_S + 900,
        },
        {"event.arrival.cutoff_before_s": 1e7},
    ],
)
def test_lincov_and_monte_carlo_agree_in_the_b_plane(flyby, changes):
    flyby = flyby.replace(changes)
    linear, flown = (
        result.summary["events"]["arrival"] for result in (odkit.lincov(flyby), odkit.montecarlo(flyby, 600, workers=1))
    )
    for name in ("b_r_{}_km", "b_t_{}_km", "time_of_flight_{}_s", "periapsis_{}_km", "position_{}_km"):
        assert linear[name.format("sigma")] == pytest.approx(flown[name.format("rms")], rel=0.1)
        assert linear[name.format("sigma")] == pytest.approx(linear[name.format("rms")], rel=1e-6)
    assert flown["b_plane_nees"] == pytest.approx(3, rel=0.15)


def test_an_ellipse_that_is_too_small_is_called_so(flyby):
    flyby = flyby.replace(
        {"truth.dynamics.acceleration_psd_m2_s3": 1e-7, "recovery.enabled": False, "filter.gate_sigma": 99}
    )
    with pytest.warns(odkit.OdkitWarning, match="ellipse is too small"):
        summary = odkit.montecarlo(flyby, 600, workers=1).summary
    flown = summary["events"]["arrival"]
    assert summary["verdict"] == "overconfident"
    assert odkit.lincov(flyby).summary["events"]["arrival"]["b_t_rms_km"] == pytest.approx(flown["b_t_rms_km"], rel=0.1)


def test_a_run_replays_its_trial_saves_its_events_and_is_not_changed_by_them(flyby, tmp_path):
    trials, replay = odkit.montecarlo(flyby, 8, workers=1), odkit.run(flyby, trial=5)
    # The two draw the truth's noise apart within the event's own step, so they are not equal to the bit.
    sigma = np.sqrt(np.diag(replay.b_plane_covariance[0]))[:3]
    np.testing.assert_allclose(replay.b_plane_error[0, :3] / sigma, trials.b_plane_error[0, 5, :3] / sigma, atol=0.05)
    np.testing.assert_array_equal(replay.estimate, odkit.run(flyby.replace({"event": []}), trial=5).estimate)
    replay.save(tmp_path)
    assert odkit.open_result(tmp_path).dataset.identical(replay.dataset)
    assert "B·R" in repr(replay)
    assert len(replay.plot("b-plane").axes) == len(trials.plot("b-plane").axes) == 2
    assert "event_kind" not in odkit.montecarlo(flyby.replace({"event": []}), 8, workers=1).dataset


def test_an_event_changes_nothing_else_in_lincov(flyby):
    asked, plain = odkit.lincov(flyby).dataset, odkit.lincov(flyby.replace({"event": []})).dataset
    assert asked[list(plain.data_vars)].equals(plain)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("key", ["orbit.reference", "truth.oem"])
def test_a_flight_from_a_file_has_the_b_plane_of_the_same_flight_propagated(flyby, key, tmp_path):
    own = odkit.lincov(flyby.replace({"output.step_s": 120}))
    orbit, epoch = 1e3 * state_of(own.trajectory_elements.values), Epoch.parse(flyby.epoch)
    write_oem(tmp_path / "flyby.oem", "flyby", "mars", epoch, own.grid_seconds.values, orbit)
    followed = flyby.replace({key: tmp_path / "flyby.oem"} | ({"orbit.elements": None} if "reference" in key else {}))
    linear, run = odkit.lincov(followed), odkit.run(followed)
    np.testing.assert_allclose(linear.b_plane, own.b_plane, rtol=0, atol=0.01)
    np.testing.assert_allclose(np.diag(linear.b_plane_covariance[0]), np.diag(own.b_plane_covariance[0]), rtol=1e-3)
    assert (np.abs(run.b_plane_error[0]) < 4 * np.sqrt(np.diag(run.b_plane_covariance[0]))).all()
    flown = odkit.montecarlo(followed, 200, workers=1).summary["events"]["arrival"]
    assert flown["position_rms_km"] == pytest.approx(linear.summary["events"]["arrival"]["position_rms_km"], rel=0.15)


def test_a_sweep_varies_the_cut_off(flyby):
    swept = odkit.sweep(flyby, {"event.arrival.cutoff_before_s": [0, 86_400, 200_000]}, workers=1)
    assert (np.diff(swept.arrival_ellipse_major_km) > 0).all()
    assert swept.arrival_b_t_sigma_km[1] == odkit.lincov(flyby).summary["events"]["arrival"]["b_t_sigma_km"]
    assert len(swept.plot("b-plane").axes[0].lines) == 3


def test_a_batch_fit_is_mapped_only_from_its_end(flyby):
    with pytest.warns(odkit.OdkitWarning, match="batch fit uses all the data"):
        assert odkit.run(flyby.replace({"filter.kind": "batch"})).summary["events"] == {"arrival": None}
    short = flyby.replace({"duration_s": 100_000, "output.until_s": 480_000})
    fit, forward = (odkit.run(short.replace({"filter.kind": kind})) for kind in ("batch", "ekf"))
    np.testing.assert_allclose(fit.b_plane, forward.b_plane, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event.1.number": 2}, r"event\[1\]: .* has 1 periapsis .* output.until_s"),
        ({"event.1.body": "venus"}, r"event\[1\].body: .*third_bodies"),
        ({"event.1.cutoff_s": 5}, "not both"),
        ({"event.1.name": "late"}, "small letters"),
        ({"event": [{"name": "a"}, {"name": "a"}]}, "is taken"),
    ],
)
def test_bad_events_are_refused(flyby, changes, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(flyby.replace(changes))


def test_eclipses_begin_and_end_where_brahe_says():
    result = odkit.run(odkit.load("benchmark-leo").replace({"duration_s": 20_000}))
    epoch, shadows = Epoch.parse(result.dataset.attrs["epoch"]), np.char.find(result.event_kind.values, "-e") > 0

    def light(seconds):
        sun = Ephemeris().relative_state("sun", "earth", epoch, seconds)[:3]
        return brahe.eclipse_conical(1e3 * result.at(seconds).position_km, sun)

    assert shadows.sum() >= 12
    for seconds, kind in zip(result.event_seconds.values[shadows], result.event_kind.values[shadows], strict=True):
        edge, inwards = float(kind.startswith("eclipse")), 0.05 if kind.endswith("entry") else -0.05
        assert [light(seconds + step) == edge for step in (-inwards, inwards)] == [bool(edge), not edge]


def test_an_update_that_steps_back_over_periapsis_does_not_make_two_and_a_circle_has_none():
    seconds = np.array([0.0, 100, 200, 210, 210, 300, 400])
    along = 1e4 * (seconds - np.where(np.arange(7) < 4, 205, 215))
    line = np.array([along, 0 * along, 0 * along + 7e6, 0 * along + 1e4, 0 * along, 0 * along])
    around = neighbours(["earth"], [], Epoch.parse("2026-06-01T00:00:00 TT"), seconds, Ephemeris())
    assert find_events(around, seconds, line).seconds == pytest.approx([215.0])
    circle = {"orbit": {"elements": {"semi_major_axis_km": 9000}, "position_sigma_km": 1, "velocity_sigma_km_s": 1e-3}}
    result = odkit.lincov(odkit.load("benchmark-leo").replace(circle | {"dynamics": {"gravity_degree": 0}}))
    assert not len(times(result, "periapsis"))
