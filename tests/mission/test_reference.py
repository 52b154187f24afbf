"""A reference trajectory as the nominal flight, and the other orbit files that a scenario starts from."""

import pickle
import shutil
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.orbits.files import read_orbit
from odkit.mission.assembly import assemble, begin

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

EPOCH = odkit.Epoch.parse("2026-01-01T00:00:00 TT")
FIRST = np.array([7e6, 0, 0, 0, 6000, 4600])
BURN = {"at_s": 5010.0, "delta_v_m_s": [20.0, 0.0, 10.0], "magnitude_sigma": 0.05, "pointing_sigma_deg": 2.0}
END_S = 14_400.0


def flown(seconds, state=FIRST, push=lambda time, state: 0.0):
    def rate(time, state):
        gravity = -398_600.4415e9 * state[:3] / np.linalg.norm(state[:3]) ** 3
        return np.append(state[3:], gravity + push(time, state))

    return solve_ivp(rate, (seconds[0], seconds[-1]), state, "DOP853", seconds, rtol=1e-12, atol=1e-9).y


def scenario_with(changes):
    own = {"orbit.elements": None, "duration_s": END_S, "dynamics.gravity_degree": 0, "dynamics.tolerance": 1e-12}
    return odkit.load("benchmark-leo").replace(own | changes)


def along(path, seconds, states, segments=None, **changes):
    write_oem(path, "probe", "earth", EPOCH, seconds, states, segments=segments)
    return scenario_with({"orbit.reference": path} | changes)


def with_burn(early_s=0.0):
    """Rows a minute apart, and one on each side of the burn."""
    at = BURN["at_s"] - early_s
    before, after = np.append(np.arange(0, at, 60), at), np.append(at, np.arange(5040, END_S + 1, 60))
    first = flown(before)
    states = np.hstack([first, flown(after, first[:, -1] + [0, 0, 0, *BURN["delta_v_m_s"]])])
    return np.append(before, after), states, np.repeat([0, 1], [len(before), len(after)])


@pytest.fixture(scope="module")
def thrusting(tmp_path_factory):
    """A spiral that ends 300 km from where the scenario's forces would take it."""
    seconds = np.arange(0, END_S + 1, 60)
    states = flown(seconds, push=lambda time, state: 1e-3 * state[3:] / np.linalg.norm(state[3:]))
    return along(tmp_path_factory.mktemp("reference") / "spiral.oem", seconds, states)


@pytest.mark.parametrize(("early_s", "is_split"), [(0.0, True), (0.002, True), (-0.002, True), (0.0, False)])
def test_a_reference_that_the_forces_fly_changes_nothing(tmp_path, early_s, is_split):
    seconds, states, segments = with_burn(early_s)
    rows = slice(None) if is_split else seconds % 60 == 0
    guided = along(tmp_path / "a.oem", seconds[rows], states[:, rows], segments if is_split else None, maneuver=[BURN])
    free = scenario_with({"orbit.position_km": [7e3, 0, 0], "orbit.velocity_km_s": [0, 6, 4.6], "maneuver": [BURN]})
    np.testing.assert_allclose(odkit.lincov(guided).dataset.sigma, odkit.lincov(free).dataset.sigma, rtol=1e-5)


def test_lincov_runs_along_it_and_monte_carlo_disperses_about_it(thrusting):
    scenario = thrusting.replace({"maneuver": [{"at_s": 5010, "delta_v_m_s": [0, 0, 0], "fixed_sigma_m_s": 0.5}]})
    mission, orbit = assemble(scenario), read_orbit(scenario.orbit.reference)
    ends = [step.end for step in mission.steps if hasattr(step, "node")]
    assert np.abs(mission.reference.arriving[:3, 1:] - orbit.state(EPOCH, ends)[:3]).max() < 1.5e-3
    linear, trials = odkit.lincov(scenario).summary, odkit.montecarlo(scenario, trials=600, workers=1).summary
    assert trials["position_rms_km"] == pytest.approx(linear["position_rms_km"], rel=0.1)
    assert linear["position_budget_km2"]["manoeuvres"] > 0
    assert linear["position_budget_km2"]["process noise"] > 0


def test_the_truth_leaves_it_only_by_its_noise(thrusting):
    def strays_km(scenario):
        result = odkit.run(scenario)
        path = read_orbit(thrusting.orbit.reference).state(EPOCH, result.seconds.values)
        return np.abs(result.truth.values[:, :3] - path[:3].T / 1e3).max()

    assert strays_km(thrusting.replace({"dynamics.acceleration_psd_m2_s3": 0.0})) < 1e-5
    assert 0.1 < strays_km(thrusting) < 20


def test_a_prediction_follows_it_too(thrusting):
    result, orbit = odkit.run(thrusting), read_orbit(thrusting.orbit.reference)
    seconds, estimate = result.sample_seconds.values[-4], result.sample_orbit.values[-4]
    np.testing.assert_allclose(result.at(seconds).position_km, estimate[:3], atol=1e-6, rtol=0)
    with pytest.warns(odkit.OdkitWarning, match="phase zero is arbitrary"):
        ahead = odkit.Navigator(thrusting).predict(EPOCH + END_S)
    np.testing.assert_allclose(ahead.position_km * 1e3, orbit.state(EPOCH, END_S)[:3], atol=1e-6, rtol=0)


def test_a_mission_along_an_spk_needs_no_file(shared, tmp_path):
    path = shutil.copy(shared / "data/orbits/MarsExpress_Short.bsp", tmp_path)
    orbit = {"center": "mars", "reference": path, "object": "MEX", "position_sigma_km": 1, "velocity_sigma_km_s": 1e-4}
    mission = assemble(scenario_with({"orbit": orbit, "epoch": "2010-06-01T06:00:00 TDB", "clock.keeps": "TDB"}))
    expected = read_orbit(path).state(mission.frame.epoch, mission.plan[-1].end)
    (tmp_path / "MarsExpress_Short.bsp").unlink()
    mission = pickle.loads(pickle.dumps(mission))
    state = mission.first_state()[:, None]
    for step in mission.steps:
        state = mission.system.propagate(step, state)[0] if hasattr(step, "node") else state
    np.testing.assert_allclose(state[:6, 0], expected, atol=1e-6, rtol=0)


def test_a_gap_is_refused_with_its_ends(tmp_path):
    seconds = np.arange(0, END_S + 1, 60)
    with pytest.raises(odkit.InputError, match=r"orbit.reference: .*a.oem: .*gap from .*01:01:00 TT to .*01:02:00 TT"):
        assemble(along(tmp_path / "a.oem", seconds, flown(seconds), (seconds > 3660).astype(int)))


def test_a_jump_is_warned_of_with_its_time_and_size(tmp_path):
    seconds, states, segments = with_burn()
    states[:, segments == 1] = flown(seconds[segments == 1], states[:, segments == 1][:, 0] + [3e3, 4e3, 0, 0, 0, 0])
    with pytest.warns(odkit.OdkitWarning) as caught:
        assemble(along(tmp_path / "a.oem", seconds, states, segments))
    position, velocity = (str(warning.message) for warning in caught)
    assert "position jumps by 5 km at 2026-01-01T01:23:30 TT (5010 s)" in position
    assert "velocity jumps by 22.4 m/s at 2026-01-01T01:23:30 TT" in velocity


def test_a_truth_that_only_scores_is_not_warned_of(shared):
    scenario = odkit.load(shared / "cases/artemis1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assemble(scenario)
        assert not [warning for warning in caught if "truth.oem" in str(warning.message)]
        assemble(scenario, simulate=True)
        assert sum("truth.oem: the position jumps by" in str(warning.message) for warning in caught) == 1


def test_a_burn_or_a_force_that_disagrees_is_warned_of(thrusting, tmp_path):
    with pytest.warns(odkit.OdkitWarning, match=r"burn of 22.4 m/s at 5010 s is 22.4 m/s from"):
        assemble(thrusting.replace({"maneuver": [BURN]}))
    seconds = np.arange(0, END_S + 1, 60)
    with pytest.warns(odkit.OdkitWarning, match="forces miss orbit.reference by"):
        assemble(
            along(
                tmp_path / "a.oem",
                seconds,
                flown(seconds, push=lambda time, state: 0.3 * state[3:] / np.linalg.norm(state[3:])),
            )
        )


def test_an_opm_burn_keeps_its_duration_axes_and_mass(shared, tmp_path):
    text = (shared / "faults/opm-duration-in-days/a.opm").read_text().replace("RTN", "TNW").replace("= -0.1", "= -20")
    (tmp_path / "a.opm").write_text(text.replace("DV_1 = 0.001", "DV_1 = 0.5"))

    def push(time, state):
        return (
            500 / -np.log(0.8) * (0.2 / 864) / (1 - 0.2 * (time - 1800) / 864) * state[3:] / np.linalg.norm(state[3:])
        )

    lit = flown([0, 1800], [6.9e6, 0, 0, 0, 6670, 3640])[:, -1]
    halfway, out = flown([1800, 2400, 2664], lit, push).T[1:]
    scenario = scenario_with({"orbit.opm": tmp_path / "a.opm", "epoch": "2026-01-01T00:40:00 TT", "duration_s": 2400})
    mission = assemble(scenario)
    np.testing.assert_allclose(mission.start.state[:6], halfway, atol=2e-5, rtol=0)
    np.testing.assert_allclose(mission.reference.arriving[:, -1], flown([2664, 4800], out)[:, -1], atol=2e-5, rtol=0)


@pytest.mark.parametrize(
    ("folder", "changes", "position_km"),
    [
        ("ccsds-frames", {}, [6899.86, -40.284, -17.502]),
        ("omm", {}, [-4133.708, -1033.155, 5450.85]),
        ("orbit-horizons-sp3", {}, [6900, 0, 0]),
        ("oem-blank-line-before-covariance-stop", {}, [6900, 0, 0]),
    ],
)
def test_any_orbit_file_gives_the_start(shared, folder, changes, position_km):
    start = begin(odkit.load(shared / "faults" / folder / "s.toml").replace(changes))[1]
    np.testing.assert_allclose(start.state[:3] / 1e3, position_km, atol=1e-3, rtol=0)


def test_a_file_that_just_misses_the_epoch_is_propagated_to_it(tmp_path):
    seconds = np.arange(0, 600.0, 60)
    write_oem(tmp_path / "a.oem", "probe", "earth", EPOCH, seconds[1:], flown(seconds)[:, 1:])
    with pytest.warns(odkit.OdkitWarning, match="propagated by 60.000 s"):
        np.testing.assert_allclose(
            begin(scenario_with({"orbit.oem": tmp_path / "a.oem"}))[1].state[:6], FIRST, atol=1e-3
        )
    with pytest.raises(odkit.InputError, match="outside the orbit"):
        begin(scenario_with({"orbit.reference": tmp_path / "a.oem"}))
