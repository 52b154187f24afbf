import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.dynamics.burn import INERTIAL, RTN, TNW, Burn
from odkit.dynamics.forces.thrust import Thrust
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.mission.assembly import assemble
from odkit.mission.motion.burns import all_burns
from odkit.mission.motion.forces import force_model, planned_burns

EARTH = built_in_field("earth").truncated(0, 0)
ENGINE = {"specific_impulse_s": 300.0, "mass_kg": 1000.0}
ERRORS = {"magnitude_sigma": 0.01, "pointing_sigma_deg": 0.5}


def flying(*burns, **more):
    return odkit.load("benchmark-leo").replace({"maneuver": list(burns), "dynamics.gravity_degree": 0} | more)


def test_an_engine_agrees_with_an_integration_that_carries_the_mass(epoch, low_orbit, tmp_path):
    (tmp_path / "t.csv").write_text("seconds,thrust_1_n,thrust_2_n,thrust_3_n\n0,0,300,400\n200,0,0,0\n250,-90,0,0\n")
    scenario = flying(
        {"at_s": 100.0, "thrust_n": 900.0, "direction": [2.0, 0, 0], "axes": "tnw", "duration_s": 800.0, **ENGINE},
        {"at_s": 900.0, "thrust_table": str(tmp_path / "t.csv"), "duration_s": 400.0, "specific_impulse_s": 300.0},
    )

    def rates(_, state, thrust):
        push = 900 * state[3:6] / np.linalg.norm(state[3:6]) if thrust is None else np.array(thrust)
        gravity = -EARTH.gm * state[:3] / np.linalg.norm(state[:3]) ** 3
        return [*state[3:6], *(gravity + push / state[6]), -np.linalg.norm(push) / (300 * 9.80665)]

    peer, off = np.append(low_orbit, 1000.0), [0, 0, 0]
    for seconds, thrust in ((100, off), (800, None), (200, [0, 300, 400]), (50, off), (150, [-90, 0, 0]), (3700, off)):
        peer = solve_ivp(rates, (0, seconds), peer, "DOP853", args=(thrust,), rtol=1e-13, atol=1e-9).y[:, -1]
    propagator = Propagator(force_model(scenario, "earth"), epoch, (0, 5000))
    ours = propagator.trajectory(low_orbit, [5000.0])[:, 0]
    np.testing.assert_allclose(ours[:3], peer[:3], atol=0.01, rtol=0)
    np.testing.assert_allclose(propagator.trajectory(ours, [0.0], 5000.0)[:3, 0], low_orbit[:3], atol=1e-3, rtol=0)


def test_a_thrust_lasts_as_long_as_the_rocket_equation_says():
    (burn,) = all_burns(flying({"at_s": 0.0, "thrust_n": 500.0, "delta_v_m_s": [0, 600.0, 800.0], **ENGINE}))
    assert burn.size == pytest.approx(1000.0)
    assert burn.duration == pytest.approx(1000 * (1 - np.exp(-1000 / 2941.995)) * 2941.995 / 500)


@pytest.mark.parametrize("axes", [INERTIAL, RTN, TNW])
def test_partials_match_numerical_ones(epoch, low_orbit, axes):
    force = Thrust((Burn(100.0, (300.0, 500.0, -400.0), axes, 0.01, 0.01, duration=700.0, mass_flow=3e-4),))
    model = ForceModel("earth", EARTH, forces=(force,), states=force.blocks()[0].states, tolerance=1e-14)
    propagator, rows = Propagator(model, epoch, (0, 1000)), np.arange(6, 9)
    state, steps = np.append(low_orbit, [3.0, -2.0, 1.0])[:, None], np.repeat([10.0, 0.01, 0.01], 3)
    ahead, behind = (propagator.advance(state + sign * np.diag(steps), 0, 1000, rows).state for sign in (1, -1))
    found, expected = propagator.advance(state, 0, 1000, rows, partials=True).transition[..., 0], (ahead - behind) / 2
    np.testing.assert_allclose((found * steps)[:3], expected[:3], atol=1e-5)


@pytest.mark.parametrize("axes", ["inertial", "rtn", "tnw"])
def test_a_short_burn_has_the_effect_and_the_errors_of_an_impulse(axes):
    burns = [{"at_s": time, "delta_v_m_s": [10.0, 20.0, 5.0], "axes": axes, **ERRORS} for time in (3000.0, 9000.0)]
    burns[1]["pointing_sigma_deg"] = 2.0
    short = [burn | {"at_s": burn["at_s"] - 0.5, "duration_s": 1.0} for burn in burns]
    impulse, finite = (odkit.lincov(flying(*plan, duration_s=12_000.0)).summary for plan in (burns, short))
    for key in ("position_sigma_km", "velocity_sigma_km_s"):
        assert finite[key] == pytest.approx(impulse[key], rel=0.002)


def test_noise_acts_only_during_the_burn(epoch):
    force = Thrust((Burn(20.0, (1.0, 0.0, 0.0), duration=50.0, psd=1e-4),))
    far = np.array([[1e9], [0], [0], [0], [600], [0]])
    noise = Propagator(ForceModel("earth", EARTH, forces=(force,)), epoch, (0, 100)).advance(far, 0, 100, noise=True)
    np.testing.assert_allclose((noise.noise_factor[3:, :, 0] ** 2).sum(axis=1), 50 * 1e-4, rtol=1e-8)


def test_axes_can_be_those_of_another_body():
    scenario = flying({"at_s": 0.0, "delta_v_m_s": [-100.0, 0, 0], "axes": "tnw", "about": "Moon"})
    state = Ephemeris().relative_state("moon", "earth", Epoch.parse(scenario.epoch)) + np.array([2e6, 0, 0, 0, 0, 1600])
    after = planned_burns(scenario)[0].apply(state[:, None]).state[:, 0]
    np.testing.assert_allclose(after[3:] - state[3:], [0, 0, -100], atol=1e-6)


def test_no_exposure_is_planned_while_the_detector_is_off():
    burn = {"at_s": 5000.0, "delta_v_m_s": [0, 5.0, 0], "duration_s": 9000.0}
    for off in (False, True):
        plan = assemble(flying(burn | {"detector_off": off}, duration_s=20_000.0)).plan
        assert any(start < 14_000 and end > 5000 for seen in plan for start, end in seen.intervals) != off


STEADY = {"at_s": 100.0, "delta_v_m_s": [0, 5.0, 0], "duration_s": 500.0}
THRUST = {"at_s": 100.0, "thrust_n": 3000.0, "direction": [0, 1.0, 0], "duration_s": 500.0, **ENGINE}


@pytest.mark.parametrize(
    ("burns", "message"),
    [
        ([STEADY | {"at_s": 400.0}, STEADY], r"maneuver\[1\]: .*400 s.*maneuver\[2\] lasts until 600 s.*move one"),
        ([STEADY, {"at_s": 300.0, "delta_v_m_s": [1.0, 0, 0]}], r"maneuver\[2\]: .*cannot overlap"),
        ([THRUST | {"duration_s": 1000.0}], r"maneuver\[1\]: uses 1019.72 kg .* mass of 1000 kg; shorten"),
        ([THRUST | {"dry_mass_kg": 300.0}, THRUST | {"at_s": 600.0, "mass_kg": None}], r"\[2\]: .*190.142 kg above"),
        ([THRUST | {"mass_kg": None}], r"maneuver\[1\].mass_kg"),
        ([THRUST | {"specific_impulse_s": None}], "needs specific_impulse_s"),
        ([STEADY | {"thrust_n": 1.0}], "found delta_v_m_s and duration_s and thrust_n"),
        ([STEADY | {"about": "marz"}], "did you mean mars"),
    ],
)
def test_impossible_burns_are_refused(burns, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(flying(*burns))
