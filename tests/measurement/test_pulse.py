import numpy as np
import pytest

import odkit
from odkit.astro.constants import AU, GM_SUN, PARSEC, C
from odkit.dynamics.clock import ClockBlock, ClockNoise
from odkit.measurement import transfer
from odkit.measurement.model import wrap
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.visibility import KeepOut, clearance, open_windows, visible_part
from odkit.mission.assembly import assemble
from odkit.platforms.spacecraft import ORBIT, Onboard
from odkit.states.block import Block
from odkit.states.layout import Layout

X, Y = np.array([1.0, 0, 0]), np.array([0, 1.0, 0])


@pytest.mark.parametrize(("case", "most_s"), [("sentinel3a", 2e-9), ("artemis1", 10e-9)])
def test_against_pint_the_residual_at_the_true_state_is_nanoseconds(shared, case, most_s, figure):
    mission = assemble(odkit.load(shared / "cases" / case))
    answers, residuals = np.loadtxt(shared / "cases" / case / "answers.csv", delimiter=",", skiprows=1), []
    for event, row in zip(mission.measures, answers, strict=True):
        late = row[7] - row[8]
        state = np.r_[1e3 * (row[1:4] - late * row[4:7]), 1e3 * row[4:7], late, 0, 0][:, None]
        phase = event.table.lines["fraction"][event.row]
        residuals.append(wrap(mission.system.observe(event, state)[0] - phase * event.modulus, event.modulus))
    assert np.abs(residuals).max() < most_s
    figure.limit(f"pint-residual-{case}", ns=1e9 * np.abs(residuals).max())


def test_each_term_has_its_textbook_size():
    assert transfer.roemer_delay(X, AU * X) == pytest.approx(499.004784)
    assert transfer.parallax_delay(X, AU * Y, 1000 * PARSEC) == pytest.approx(-1.2096e-6, rel=1e-4)
    assert transfer.parallax_delay(X, AU * Y, np.inf) == 0
    grazing = AU * np.array([-np.cos(0.00465), np.sin(0.00465), 0])
    assert transfer.shapiro_delay(X, grazing) - transfer.shapiro_delay(X, AU * X) == pytest.approx(-119.5e-6, rel=5e-4)
    assert transfer.simultaneity_delay(29_780 * X, 6378e3 * X) == pytest.approx(2.113e-6, rel=1e-3)
    assert pytest.approx(9.851e-6, rel=1e-4) == 2 * GM_SUN / C**3


def test_the_gradient_is_the_derivative_of_every_term():
    direction, position, earth = (
        np.array([0.6, 0.0, 0.8]),
        AU * np.array([-0.59, 0.02, -0.81]),
        np.array([3e4, 1e3, 2e3]),
    )

    def where(offset):
        return transfer.Geometry(position[:, None] + offset, position[:, None] + 1e9 + offset, offset, earth)

    # A complex step, less the first-order term, shows the small ones to many digits.
    numeric = transfer.transfer_delay(direction, 100 * PARSEC, where(1e-3j * np.eye(3))).imag * 1e3
    analytic = np.ravel(transfer.transfer_gradient(direction, 100 * PARSEC, where(np.zeros((3, 1)))))
    np.testing.assert_allclose(analytic - direction / C, numeric - direction / C, rtol=1e-10)


@pytest.mark.parametrize("name", ["iss-sextant", "outer-planets"])
def test_partials_match_numerical_derivatives(name):
    errors = {
        "phase_offset": {"sigma_s": 1e-5},
        "direction": {"sigma_mas": 1.0},
        "timing_noise": {"sigma_s": 1e-6, "time_s": 1e6},
    }
    changes = {f"pulsar.J0218+4232.{key}": value for key, value in errors.items()} | {"observing.instantaneous": True}
    mission = assemble(odkit.load(name).replace(changes))
    event = next(event for event in mission.measures if mission.channels[event.channel].name == "J0218+4232")
    state = mission.first_state()[:, None]
    state[:6, 0], state[6] = mission.reference.arriving[:, -1], 0.5
    steps = np.r_[[1e6] * 3, [1e4] * 3, 0.1, [1e-4] * (len(state) - 7)]
    ahead, behind = (mission.system.observe(event, state + sign * np.diag(steps))[0] for sign in (1, -1))
    numeric, analytic = (ahead - behind) / (2 * steps), mission.system.observe(event, state)[1][:, 0]
    counted = np.arange(len(state)) != mission.layout.row("proper_time_offset")  # it is certain, and has no partial
    np.testing.assert_allclose(analytic[counted], numeric[counted], rtol=3e-6)
    assert analytic[6] == pytest.approx(numeric[6], abs=1e-11)
    assert abs(analytic[6] + 1) > 1e-6


def test_a_pulse_reads_the_orbit_of_the_craft_that_carries_it():
    mission = assemble(odkit.load("benchmark-leo"))
    event = mission.measures[0]
    source = mission.channels[event.channel].source
    second = Block([state._replace(name=f"second_{state.name}") for state in ORBIT.states])
    layout = Layout([ORBIT, ClockBlock(ClockNoise(0, 0, 0), ClockNoise(0, 0, 0)), second])
    pulse = Pulse(source, [], mission.frame, craft=Onboard(second))
    table = event.table._replace(loading=event.table.loading[:, :0])
    direction = table.lines["direction"][event.row]

    state = np.zeros((layout.size, 3))
    state[layout.rows(second)] = mission.reference.arriving[:, -1:]
    state[layout.rows(second), 1] += np.r_[3000 * direction, 0, 0, 0]
    state[layout.rows(ORBIT), 2] = 1e7
    value, partials = pulse.predict(table, event.row, pulse.locate(layout), state)

    assert value[0] - value[1] == pytest.approx(3000 / C, rel=2e-4)  # the Earth's speed over c is 1e-4
    assert value[2] == value[0]
    assert not partials[layout.rows(ORBIT)].any()
    np.testing.assert_allclose(C * partials[layout.rows(second), 0][:3], -direction, atol=2e-4)


def test_a_milliarcsecond_is_725_metres_at_one_au():
    mission = assemble(odkit.load("outer-planets").replace({"observing.instantaneous": True}))
    event = mission.measures[0]
    rows = [
        mission.layout.row(f"{mission.channels[event.channel].name}_direction_{axis}") for axis in ("east", "north")
    ]
    state, sight = mission.first_state()[:, None], event.table.lines[event.row]
    across_au = np.linalg.norm(np.cross(sight["direction"], sight["center"] + state[:3, 0])) / AU
    per_mas = np.linalg.norm(mission.system.observe(event, state)[1][rows]) * mission.layout.states[rows[0]].si_per_unit
    assert C * per_mas / across_au == pytest.approx(725.3, rel=1e-4)


def test_the_limb_hides_a_source_in_the_orbits_plane_for_the_expected_time():
    angle, keep_out = np.linspace(0, 2 * np.pi, 400), KeepOut(*np.radians([45, 15, 20]))
    to_earth = -6788e3 * np.array([np.cos(angle), np.sin(angle), 0 * angle])
    windows = open_windows(angle, clearance(-X, "earth", to_earth, "earth", keep_out))
    hidden = np.arcsin(6378.137 / 6788) + np.radians(20)
    np.testing.assert_allclose(windows, [[hidden, 2 * np.pi - hidden]], atol=1e-9)
    assert np.degrees(clearance(X, "sun", AU * Y, "earth", keep_out)) == pytest.approx(45)
    assert np.degrees(clearance(X, "moon", 4e8 * Y, "earth", keep_out)) == pytest.approx(75)


def test_an_exposure_pauses_while_its_source_is_hidden():
    windows = np.array([[0.0, 10.0], [20.0, 30.0], [40.0, 50.0]])
    assert visible_part(windows, 5.0, 100.0, 18.0) == [(5.0, 10.0), (20.0, 30.0), (40.0, 43.0)]
    assert visible_part(windows, 10.0, 20.0) == []
