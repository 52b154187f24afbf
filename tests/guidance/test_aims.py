"""Kinds of aim, targets, reference trajectories, and the aims that are refused."""

import math

import pytest

import odkit

DAY = 86_400.0
TARGET = {"event": "arrival", "b_r_km": 3000.0, "b_t_km": -9000.0}


def test_leaving_the_time_free_saves_delta_v_and_holds_the_plane(approach, trials):
    free = approach.replace({"maneuver.*.aim.hold_time": False})
    timed, linear, flown = odkit.lincov(approach).summary, odkit.lincov(free).summary, trials(free).summary
    # A burn's mean size in two dimensions is π/4 of that in three.
    first_timed, first_free = (summary["delta_v"]["burns"][0]["mean_m_s"] for summary in (timed, linear))
    assert first_free / first_timed == pytest.approx(math.pi / 4, rel=0.02)
    assert (
        linear["events"]["arrival"]["time_of_flight_delivery_s"]
        > 20 * timed["events"]["arrival"]["time_of_flight_delivery_s"]
    )
    for name in ("b_r_delivery_km", "b_t_delivery_km", "time_of_flight_delivery_s"):
        assert flown["events"]["arrival"][name] == pytest.approx(linear["events"]["arrival"][name], rel=0.1)


@pytest.mark.parametrize("more", [{"time_of_flight_s": 4.95 * DAY}, {"hold_time": False}])
def test_the_nominal_burn_is_solved_for_a_target(approach, more):
    result = odkit.lincov(approach.replace({"maneuver.1.aim": TARGET | more, "maneuver.1.axes": "rtn"}))
    solved = result.scenario.maneuver[0].delta_v_m_s
    assert result.summary["delta_v"]["planned_m_s"] == pytest.approx(math.hypot(*solved))
    plain = {"maneuver": [{"at_s": 2 * DAY, "delta_v_m_s": solved, "axes": "rtn"}], "orbit.dispersion": None}
    arrival = odkit.lincov(approach.replace(plain)).summary["events"]["arrival"]
    assert (arrival["b_r_km"], arrival["b_t_km"]) == pytest.approx((3000.0, -9000.0), abs=0.01)
    if "time_of_flight_s" in more:
        assert arrival["time_of_flight_s"] == pytest.approx(4.95 * DAY, abs=0.01)


def test_aims_and_targets_work_about_a_reference(approach, trials, tmp_path, save_files):
    bare = dict.fromkeys(("pulsar", "observing", "maneuver", "event", "orbit.dispersion"))
    save_files(odkit.run(approach.replace(bare | {"duration_s": 5.4 * DAY})))
    on_file = approach.replace({"orbit.elements": None, "orbit.reference": tmp_path / "trajectory.oem"})
    for changes in ({}, {"maneuver.1.aim": TARGET, "maneuver.2.aim": {"after_s": 1.35 * DAY}}):
        integrated = approach.replace(changes)
        held = on_file.replace(changes)
        expected, found = odkit.lincov(integrated).summary, odkit.lincov(held).summary
        assert found["delta_v"]["mean_m_s"] == pytest.approx(expected["delta_v"]["mean_m_s"], rel=1e-3)
        for name in ("b_t_km", "b_t_delivery_km"):
            assert found["events"]["arrival"][name] == pytest.approx(expected["events"]["arrival"][name], rel=1e-3)
    flown = trials(held, 200).summary["events"]["arrival"]
    assert flown["b_t_delivery_km"] == pytest.approx(expected["events"]["arrival"]["b_t_delivery_km"], rel=0.15)


def test_a_plain_burn_repeats_up_to_and_including_its_end(cruise):
    burn = {"at_s": 0.1 * DAY, "every_s": 0.1 * DAY, "until_s": 0.3 * DAY, "delta_v_m_s": [0.0, 0.0, 2.0]}
    delta_v = odkit.lincov(cruise.replace({"maneuver": [burn]})).summary["delta_v"]
    assert [one["at_s"] for one in delta_v["burns"]] == pytest.approx([0.1 * DAY, 0.2 * DAY, 0.3 * DAY])
    assert delta_v["mean_m_s"] == delta_v["p99_m_s"] == 6.0


HALF_ORBIT_S = math.pi * math.sqrt(42_164.0**3 / 398_600.4355)
GEOSTATIONARY = {"orbit.center": "earth", "orbit.elements": {"semi_major_axis_km": 42_164.0}, "duration_s": DAY}
GEOSTATIONARY |= {"dynamics.gravity_degree": 0, "dynamics.third_bodies": [], "event": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maneuver.1.aim": {}}, "exactly one of at_s, after_s or event"),
        ({"maneuver.1.aim": {"at_s": DAY}}, "aim.at_s is not after the burn"),
        ({"maneuver.1.aim": {"at_s": 3 * DAY}, "maneuver.1.every_s": DAY}, r"aim: the burn at 259,200 s .* until_s"),
        ({"maneuver.1.aim": TARGET | {"b_r_km": 0.0, "b_t_km": 0.0}}, r"hits mars, .* at least 6,6\d\d"),
        ({"maneuver.2.at_s": 5.29 * DAY}, r"maneuver\[2\].aim: .* burn before it"),
        ({"maneuver.1.aim.event": "arival"}, "no .*event.* is named 'arival'; did you mean"),
        ({"maneuver.1.aim": {"after_s": DAY, "hold_time": False}}, "those of an event"),
        ({"maneuver.1.duration_s": 60.0}, "is an impulse; remove duration_s"),
        ({"maneuver.1.until_s": 3 * DAY}, "add every_s"),
        ({"maneuver.1.every_s": 1e-3}, "over 10,000 burns"),
        ({"maneuver.1.aim": TARGET | {"time_of_flight_s": DAY}}, "no burn was found that reaches this target"),
        ({"orbit.known": True, "dynamics.acceleration_psd_m2_s3": 0.0}, r"maneuver\[1\].aim: a known orbit"),
        ({"truth.oem": "truth.oem"}, r"maneuver\[1\].aim: a truth that follows truth.oem"),
        (GEOSTATIONARY | {"maneuver": [{"at_s": 9000.0, "aim": {"after_s": HALF_ORBIT_S}}]}, "geometry is singular"),
        (
            GEOSTATIONARY
            | {
                "orbit.elements.eccentricity": 0.3,
                "event": [{"name": "arrival", "kind": "apoapsis"}],
                "duration_s": 1.1 * DAY,
            }
            | {"maneuver": [{"at_s": 9000.0, "aim": {"event": "arrival"}}]},
            "on no hyperbola",
        ),
    ],
)
def test_an_aim_that_cannot_be_met_is_refused(approach, changes, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(approach.replace(changes))


def test_real_data_refuse_an_aim_by_name(cruise, tmp_path):
    (tmp_path / "toas.csv").write_text(
        "pulsar,time,sigma_s\nB1937+21,2029-03-06T00:00:00.123456789,1e-5\n", encoding="utf-8"
    )
    with pytest.raises(
        odkit.InputError, match=r"maneuver\[1\].aim: a run on real measurements must know what was flown"
    ):
        odkit.run(cruise.replace({"measurements.toas": tmp_path / "toas.csv"}))
