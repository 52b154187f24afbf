"""Burns that meet the start of an orbit file, an OPM's epoch or each other, against a separate two-body integration."""

from itertools import pairwise

import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp

import odkit
from odkit.io.ccsds.oem_writer import write_oem
from odkit.mission.assembly import assemble

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

EPOCH = odkit.Epoch.parse("2024-03-20T00:00:00 TT")
FIRST = np.array([7e6, 0, 0, 0, 6000, 4600])
START = {"position_km": [7000, 0, 0], "velocity_km_s": [0, 6, 4.6]}
END_S = 3000.0
EXHAUST = 300 * 9.80665
KICK = {"at_s": 0.0, "delta_v_m_s": [3.0, 4.0, 0.0], "axes": "tnw"}


def tnw(state):
    along = state[3:] / np.linalg.norm(state[3:])
    normal = np.cross(state[:3], state[3:])
    normal /= np.linalg.norm(normal)
    return np.column_stack([along, np.cross(normal, along), normal])


def flown(state, start, end, thrust_n=0.0, mass_kg=1.0, flow_kg_s=0.0):
    """A thrust is along the velocity, and the mass is that at ``start``."""

    def rate(time, state):
        push = thrust_n / (mass_kg - flow_kg_s * (time - start)) * state[3:] / np.linalg.norm(state[3:])
        return np.append(state[3:], -398_600.4415e9 * state[:3] / np.linalg.norm(state[:3]) ** 3 + push)

    return state if start == end else solve_ivp(rate, (start, end), state, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]


def kicked(state, delta_v):
    return np.append(state[:3], state[3:] + tnw(state) @ delta_v)


def scenario_with(orbit, maneuver=(), **changes):
    sigmas = {"position_sigma_km": 1e-9, "velocity_sigma_km_s": 1e-12}
    own = {
        "epoch": str(EPOCH),
        "duration_s": END_S,
        "orbit": orbit | sigmas,
        "dynamics": {"gravity_degree": 0, "tolerance": 1e-13},
        "maneuver": list(maneuver),
        "pulsar": [],
        "observing": None,
        "detector": None,
        "clock": None,
        "position_fix": [{"sigma_m": 1e9, "times_s": [END_S]}],
    }
    return odkit.load("benchmark-leo").replace(own | changes)


def assert_ends_at(scenario, expected, metres=0.01):
    estimate = 1e3 * odkit.run(scenario).estimate.values[-1, :3]
    np.testing.assert_allclose(estimate, expected[:3], atol=metres, rtol=0)


def sides(burn_s, delta_v=KICK["delta_v_m_s"], first_s=-600, last_s=END_S + 60):
    """Times and states up to an impulse and from it on. The orbit before it goes through FIRST at the epoch."""
    grid = np.arange(first_s, last_s + 1, 60.0)
    parts = []
    state = flown(FIRST, 0, burn_s)
    for times in (np.append(burn_s, grid[grid < burn_s][::-1]), np.append(burn_s, grid[grid > burn_s])):
        rows = [state]
        for start, end in pairwise(times):
            rows.append(flown(rows[-1], start, end))
        parts.append((np.sort(times), np.array(rows)[np.argsort(times)]))
        state = kicked(state, delta_v)
    return parts


def written(path, parts, layout="segments"):
    if layout == "spk":
        handle = spiceypy.spkopn(str(path), "test", 0)
        for times, rows in parts:
            tdb = np.array([float((EPOCH + time).to("TDB").seconds) for time in times])
            spiceypy.spkw13(handle, -7, 399, "J2000", tdb[0], tdb[-1], "test", 7, len(tdb), rows / 1e3, tdb)
        spiceypy.spkcls(handle)
        return path
    times = np.concatenate([times for times, _ in parts])
    states = np.vstack([rows for _, rows in parts]).T
    if layout == "segments":
        write_oem(path, "probe", "earth", EPOCH, times, states, segments=np.repeat([0, 1], [len(t) for t, _ in parts]))
    else:  # the grid alone, with the state after the burn if that falls on it
        write_oem(path, "probe", "earth", EPOCH, times[times % 60 == 0], states[:, times % 60 == 0])
    return path


AFTER_KICK = flown(kicked(FIRST, KICK["delta_v_m_s"]), 0, END_S)


@pytest.mark.parametrize("key", ["oem", "reference"])
@pytest.mark.parametrize("layout", ["segments", "spk", "grid"])
def test_a_burn_at_the_start_of_a_file_is_flown_once(tmp_path, key, layout):
    scenario = scenario_with({key: written(tmp_path / "orbit", sides(0.0), layout)}, [KICK])
    np.testing.assert_allclose(assemble(scenario).start.state[:6], FIRST, atol=0.002, rtol=0)
    assert_ends_at(scenario, AFTER_KICK, 0.05)


@pytest.mark.parametrize("ends", [{"first_s": 0}, {"last_s": 0}])
def test_a_file_may_have_one_row_on_a_side_of_that_burn(tmp_path, ends):
    assert_ends_at(scenario_with({"oem": written(tmp_path / "orbit", sides(0.0, **ends))}, [KICK]), AFTER_KICK)


@pytest.mark.parametrize(
    ("layout", "file_s", "at_s"), [("segments", -0.002, 0), ("segments", -20, 0), ("grid", 20, 20)]
)
def test_the_files_burn_may_be_a_little_early_or_smeared_over_the_epoch(tmp_path, layout, file_s, at_s):
    parts = sides(file_s, first_s=-630)
    times = np.concatenate([times for times, _ in parts])
    path = written(tmp_path / "orbit", parts)
    if layout == "grid":
        write_oem(
            path, "probe", "earth", EPOCH, times[times != file_s], np.vstack([p[1] for p in parts])[times != 20].T
        )
    expected = flown(kicked(flown(FIRST, 0, at_s), KICK["delta_v_m_s"]), at_s, END_S)
    assert_ends_at(scenario_with({"oem": path}, [KICK | {"at_s": at_s}]), expected)


@pytest.mark.parametrize("layout", ["segments", "grid"])
def test_a_simulation_along_a_true_orbit_starts_its_filter_before_that_burn(tmp_path, layout):
    scenario = scenario_with(START, [KICK], **{"truth.oem": written(tmp_path / "orbit", sides(0.0), layout)})
    assert_ends_at(scenario, AFTER_KICK, 0.05)


@pytest.mark.parametrize(("layout", "file_s"), [("segments", 1200.0), ("segments", 1199.998), ("grid", 1200.0)])
@pytest.mark.parametrize("is_real", [False, True])
def test_a_measurement_at_an_impulse_meets_the_true_orbit_before_it(tmp_path, recwarn, layout, file_s, is_real):
    """A burn that is 2 ms early leaves 2 cm, which a prior of microns is rightly warned of."""
    fix = {"sigma_m": 1e9, "times_s": [1200, END_S]} | ({"values_km": [[7000, 0, 0]] * 2} if is_real else {})
    changes = {"truth.oem": written(tmp_path / "orbit", sides(file_s), layout), "position_fix": [fix]}
    result = odkit.run(scenario_with(START, [KICK | {"at_s": 1200}], output={"step_s": 600}, **changes))
    assert result.velocity_error_km_s.max() < 1e-7
    assert result.trajectory_velocity_error_km_s.max() < 1e-7
    np.testing.assert_allclose(1e3 * result.truth.values[0, :6], flown(FIRST, 0, 1200), atol=1e-6, rtol=0)


def test_a_file_that_begins_at_the_burn_cannot_say_which_side_it_is_on(tmp_path):
    times, rows = sides(0.0)[1]
    write_oem(tmp_path / "orbit", "probe", "earth", EPOCH, times, rows.T)
    with pytest.warns(odkit.OdkitWarning, match="begins at the burn of 5 m/s at 0 s.*if it already holds the burn"):
        assemble(scenario_with({"oem": tmp_path / "orbit"}, [KICK]))


def test_a_trim_of_millimetres_a_second_is_flown_once(tmp_path):
    path = written(tmp_path / "orbit", sides(0.0, [0.004, 0, 0]))
    expected = flown(kicked(FIRST, [0.004, 0, 0]), 0, END_S)
    assert_ends_at(scenario_with({"oem": path}, [KICK | {"delta_v_m_s": [0.004, 0, 0]}]), expected)


@pytest.mark.parametrize("burns", [[], [{"at_s": 0, "delta_v_m_s": [0, 0, 0], "fixed_sigma_m_s": 1e-12}]])
def test_a_files_burn_that_the_scenario_lacks_stays_flown(tmp_path, burns):
    assert_ends_at(scenario_with({"oem": written(tmp_path / "orbit", sides(0.0))}, burns), AFTER_KICK)


def test_a_burn_of_another_size_at_that_time_is_told_of(tmp_path):
    path = written(tmp_path / "orbit", sides(0.0))
    with pytest.warns(odkit.OdkitWarning, match="5 m/s at the epoch, and the scenario one of 7 m/s.*in its place"):
        expected = flown(kicked(FIRST, [7, 0, 0]), 0, END_S)
        assert_ends_at(scenario_with({"oem": path}, [KICK | {"delta_v_m_s": [7, 0, 0]}]), expected)
    with pytest.warns(odkit.OdkitWarning, match="holds a burn of 5 m/s.*70 m/s at 0 s is flown too"):
        expected = flown(kicked(kicked(FIRST, KICK["delta_v_m_s"]), [70, 0, 0]), 0, END_S)
        assert_ends_at(scenario_with({"oem": path}, [KICK | {"delta_v_m_s": [70, 0, 0]}]), expected)


@pytest.mark.parametrize("key", ["oem", "reference"])
def test_a_start_inside_a_finite_burn_flies_the_rest_of_it(tmp_path, key):
    times = np.arange(-300, END_S + 1, 20.0)
    rows = [FIRST]
    for start in times[:-1]:
        rows.append(flown(rows[-1], start, start + 20, thrust_n=0.05 * (-100 <= start < 400)))
    write_oem(tmp_path / "orbit", "probe", "earth", EPOCH, times, np.transpose(rows))
    rest = {"at_s": 0, "duration_s": 400, "delta_v_m_s": [20, 0, 0], "axes": "tnw"}
    assert_ends_at(scenario_with({key: tmp_path / "orbit"}, [rest]), rows[-1])


def test_a_file_that_starts_just_after_the_burn_is_carried_back_through_it(tmp_path):
    times, rows = sides(10.0)[1]
    write_oem(tmp_path / "orbit", "probe", "earth", EPOCH, times[1:], rows[1:].T)
    with pytest.warns(odkit.OdkitWarning, match="propagated by 60.000 s"):
        assert_ends_at(scenario_with({"oem": tmp_path / "orbit"}, [KICK | {"at_s": 10}]), rows[-2])


def opm(path, seconds, state, mass_kg, *burns, sigma_km=None):
    """Each burn is an ignition, a duration, the mass used and a change of velocity in TNW axes."""
    axes = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
    lines = ["CCSDS_OPM_VERS = 2.0", "CENTER_NAME = EARTH", "REF_FRAME = GCRF", "TIME_SYSTEM = TT"]
    lines += [f"EPOCH = {(EPOCH + seconds).iso()}", f"MASS = {mass_kg!r}"]
    lines += [f"{axis} = {value / 1e3!r}" for axis, value in zip(axes, state.tolist(), strict=True)]
    if sigma_km is not None:
        lines += [f"C{axes[i]}_{axes[j]} = {sigma_km[i] ** 2 * (i == j)}" for i in range(6) for j in range(i + 1)]
    for ignition, duration, used, delta_v in burns:
        lines += [f"MAN_EPOCH_IGNITION = {(EPOCH + ignition).iso()}", f"MAN_DURATION = {duration}"]
        lines += [f"MAN_DELTA_MASS = {-used}", "MAN_REF_FRAME = TNW"]
        lines += [f"MAN_DV_{axis} = {value / 1e3}" for axis, value in enumerate(delta_v, start=1)]
    path.write_text("\n".join(lines) + "\n")
    return {"opm": path}


def steady(state, start, end, mass_kg, delta_v=100.0, used_kg=100.0, ignition_s=300.0, duration_s=1000.0):
    """Part of a burn along the velocity, by the rocket equation. The mass is that at ignition."""
    flow = used_kg / duration_s
    thrust_n = flow * delta_v / np.log(mass_kg / (mass_kg - used_kg))
    return flown(state, start, end, thrust_n, mass_kg - flow * (start - ignition_s), flow)


@pytest.mark.parametrize("opm_s", [100, 500, 1000, 1300, 1500, 1800])
@pytest.mark.parametrize("epoch_s", [0, 700, 1600])
def test_an_opm_gives_one_flight_wherever_its_state_and_the_epoch_lie(tmp_path, opm_s, epoch_s):
    lit = flown(FIRST, 0, 300)
    out = steady(lit, 300, 1300, 500)
    after = kicked(flown(out, 1300, 1500), [20, 30, 40])
    states = {100: flown(FIRST, 0, 100), 1300: out, 1500: flown(out, 1300, 1500), 1800: flown(after, 1500, 1800)}
    state = states[opm_s] if opm_s in states else steady(lit, 300, opm_s, 500)
    mass_kg = float(np.interp(opm_s, [300, 1300], [500, 400])) - 30 * (opm_s > 1500)
    orbit = opm(tmp_path / "a.opm", opm_s, state, mass_kg, (300, 1000, 100, [100, 0, 0]), (1500, 0, 30, [20, 30, 40]))
    assert_ends_at(scenario_with(orbit, epoch=str(EPOCH + epoch_s)), flown(after, 1500, epoch_s + END_S))


def test_an_opms_covariance_comes_back_through_a_scenarios_impulse(tmp_path):
    sigma_km = [0.1, 0.2, 0.3, 1e-4, 2e-4, 3e-4]
    state = flown(kicked(flown(FIRST, 0, 200), [200, 300, 400]), 200, 600)
    orbit = opm(tmp_path / "a.opm", 600, state, 500.0, sigma_km=sigma_km)
    changes = {"orbit.position_sigma_km": None, "orbit.velocity_sigma_km_s": None}
    scenario = scenario_with(orbit, [KICK | {"at_s": 200, "delta_v_m_s": [200, 300, 400]}]).replace(changes)
    np.testing.assert_allclose(assemble(scenario).start.state[:6], FIRST, atol=1e-6, rtol=0)
    fix = {"position_fix": [{"sigma_m": 1e9, "times_s": [600]}]}
    np.testing.assert_allclose(odkit.lincov(scenario.replace(fix)).dataset.sigma.values[-1, :6], sigma_km, rtol=1e-11)


def test_an_opms_covariance_gains_the_errors_of_its_burns_before_the_epoch(tmp_path):
    def at_epoch(finite=1.0, impulse=1.0):
        out = steady(flown(FIRST, 0, 300), 300, 1300, 500, delta_v=100 * finite)
        return flown(kicked(out, [0, 0, 50 * impulse]), 1300, 1600)

    burns = (300, 1000, 100, [100, 0, 0]), (1300, 0, 30, [0, 0, 50])
    orbit = opm(tmp_path / "a.opm", 0, FIRST, 500.0, *burns, sigma_km=[1e-9] * 3 + [1e-12] * 3)
    changes = {"orbit.position_sigma_km": None, "orbit.velocity_sigma_km_s": None, "epoch": str(EPOCH + 1600)}
    scenario = scenario_with(orbit | {"burn_errors": {"magnitude_sigma": 0.001}}).replace(changes)
    spread = np.transpose([(at_epoch(**{key: 1.001}) - at_epoch(**{key: 0.999})) / 2 for key in ("finite", "impulse")])
    factor = assemble(scenario).start.factor[:6, :6]
    np.testing.assert_allclose(factor @ factor.T, spread @ spread.T, rtol=1e-8)


ENGINE = {"axes": "tnw", "specific_impulse_s": 300}
WEIGHED = {"at_s": 0, "delta_v_m_s": [0, 0, 0], "mass_kg": 500, **ENGINE}
THRUST = {"at_s": 1000, "duration_s": 500, "direction": [1, 0, 0], "thrust_n": 20, **ENGINE}
IMPULSE = {"at_s": 1000, "delta_v_m_s": [300, 0, 0], **ENGINE}


def thrusting(state, start, mass_kg):
    return flown(state, start, start + 500, 20, mass_kg, 20 / EXHAUST)


@pytest.mark.parametrize("tables", [[THRUST, IMPULSE], [IMPULSE, THRUST], [THRUST, IMPULSE | {"at_s": 1000 + 1e-9}]])
def test_an_impulse_at_an_ignition_lightens_the_craft_first(tables):
    out = thrusting(kicked(flown(FIRST, 0, 1000), [300, 0, 0]), 1000, 500 * np.exp(-300 / EXHAUST))
    assert_ends_at(scenario_with(START, [WEIGHED, *tables]), flown(out, 1500, END_S))


def test_an_impulse_between_two_finite_burns_lightens_the_second():
    between = kicked(thrusting(flown(FIRST, 0, 1000), 1000, 500), [300, 0, 0])
    out = thrusting(between, 1500, (500 - 500 * 20 / EXHAUST) * np.exp(-300 / EXHAUST))
    tables = [THRUST | {"at_s": 1500}, IMPULSE | {"at_s": 1500}, THRUST, WEIGHED]
    assert_ends_at(scenario_with(START, tables), flown(out, 2000, END_S))
    with pytest.raises(odkit.InputError, match=r"maneuver\[3\]: .*cannot overlap, so end the finite one there"):
        assemble(scenario_with(START, [WEIGHED, THRUST, IMPULSE | {"at_s": 1200}]))


@pytest.mark.parametrize("order", [1, -1])
def test_impulses_at_one_instant_are_flown_as_listed(order):
    changes = [[200, 0, 0], [0, 0, 300]][::order]
    expected = flown(kicked(kicked(flown(FIRST, 0, 1000), changes[0]), changes[1]), 1000, END_S)
    assert_ends_at(scenario_with(START, [KICK | {"at_s": 1000, "delta_v_m_s": change} for change in changes]), expected)


@pytest.mark.parametrize("tables", [[THRUST], [WEIGHED, THRUST]])
def test_an_opms_impulse_hands_its_mass_to_a_scenarios_thrust(tmp_path, tables):
    orbit = opm(tmp_path / "a.opm", 0, FIRST, 500.0, (1000, 0, 80, [300, 0, 0]))
    out = thrusting(kicked(flown(FIRST, 0, 1000), [300, 0, 0]), 1000, 420)
    assert_ends_at(scenario_with(orbit, tables), flown(out, 1500, END_S))


def test_a_scenarios_impulse_hands_its_mass_to_an_opms_finite_burn(tmp_path):
    orbit = opm(tmp_path / "a.opm", 0, FIRST, 500.0, (1000, 333.3, 100, [100, 0, 0]))
    lit = kicked(flown(FIRST, 0, 1000), [300, 0, 0])
    out = steady(lit, 1000, 1333.3, 500 * np.exp(-300 / EXHAUST), ignition_s=1000, duration_s=333.3)
    assert_ends_at(scenario_with(orbit, [IMPULSE]), flown(out, 1333.3, END_S))


def test_a_burn_in_both_the_opm_and_the_scenario_is_told_of(tmp_path):
    with pytest.warns(odkit.OdkitWarning, match=r"maneuver\[1\] has the time and the size of a burn of the OPM"):
        assemble(scenario_with(opm(tmp_path / "a.opm", 0, FIRST, 500.0, (1000, 0, 80, [300, 0, 0])), [IMPULSE]))


def one_segment(path, burn_s, delta_v, **ends):
    """Rows a minute apart, of which none is at the epoch or at the burn."""
    parts = sides(burn_s, delta_v, **{"first_s": -630} | ends)
    times = np.concatenate([times for times, _ in parts])
    states = np.vstack([rows for _, rows in parts])
    write_oem(path, "probe", "earth", EPOCH, times[times != burn_s], states[times != burn_s].T)
    return path


@pytest.mark.parametrize("key", ["oem", "reference"])
@pytest.mark.parametrize(("at_s", "size"), [(0, 0.3), (20, 0.3), (0, 0.01), (1500, 0.3)])
def test_a_small_burn_between_rows_is_flown_once(tmp_path, key, at_s, size):
    delta_v = [size, 0.0, 0.0]
    path = one_segment(tmp_path / "orbit", at_s, delta_v)
    expected = flown(kicked(flown(FIRST, 0, at_s), delta_v), at_s, END_S)
    assert_ends_at(scenario_with({key: path}, [KICK | {"at_s": at_s, "delta_v_m_s": delta_v}]), expected, 0.05)


def test_a_small_burn_that_the_rows_lack_is_added(tmp_path):
    path = one_segment(tmp_path / "orbit", 0, [0.0, 0.0, 0.0])
    expected = flown(kicked(FIRST, [0.3, 0, 0]), 0, END_S)
    assert_ends_at(scenario_with({"oem": path}, [KICK | {"delta_v_m_s": [0.3, 0, 0]}]), expected, 0.05)


def test_rows_too_few_to_show_a_small_burn_are_warned_of(tmp_path):
    path = one_segment(tmp_path / "orbit", 0, [0.3, 0.0, 0.0], first_s=-90, last_s=90)
    with pytest.warns(odkit.errors.OdkitWarning, match="do not show whether they hold the burn of 0.3 m/s"):
        assemble(scenario_with({"oem": path}, [KICK | {"delta_v_m_s": [0.3, 0, 0]}]))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"position_fix": [], "filter": None},
        {"position_fix": [{"sigma_m": 1e9, "times_s": [0.0, END_S]}]},
        {"output.center": "moon"},
        {"filter.smooth": True},
        {"filter.kind": "batch", "filter.causal": False},
    ],
)
def test_a_runs_own_trajectory_has_the_state_before_a_burn_at_its_start(tmp_path, changes):
    odkit.run(scenario_with(START, [KICK], **changes)).save(tmp_path)
    assert_ends_at(scenario_with({"oem": tmp_path / "trajectory.oem"}, [KICK]), AFTER_KICK, 0.05)
