import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.dynamics.forces.relativity import Relativity
from odkit.dynamics.gravity import point_mass
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.errors import InputError
from odkit.mission.motion.forces import force_models

GM = {"sun": 1.32712440041279419e20, "earth": 3.98600435507e14, "moon": 4.902800118e12}
C = 299_792_458.0
DAY = 86_400.0
ARCSECOND = np.pi / 648_000


def flying(epoch, center, others, span_s, relativity=True, sun_gm=GM["sun"]):
    gravity = point_mass(sun_gm if center == "sun" else GM[center], 1e6)
    forces = (Relativity(),) if relativity else ()
    return Propagator(ForceModel(center, gravity, others, forces, tolerance=1e-14), epoch.to("TDB"), (0, span_s))


def effect(epoch, center, others, state, span_s):
    """What the force changes in the last state. Short legs give both flights the same steps, and so the same errors."""
    legs = np.linspace(0, span_s, 721)[1:]
    on, off = (flying(epoch, center, others, span_s, each).trajectory(state, legs)[:, -1] for each in (True, False))
    return on - off


def eccentricity_vector(state):
    position, velocity = state[:3], state[3:]
    return np.cross(velocity, np.cross(position, velocity)) / GM["sun"] - position / np.linalg.norm(position)


def test_mercurys_perihelion_turns_by_43_arcseconds_a_century(epoch, figure):
    semi_major_axis = 57.909227e9
    first = state_from_elements(GM["sun"], semi_major_axis, 0.20563593, 0, 0, 0, 0)
    span_s = 8 * 2 * np.pi * np.sqrt(semi_major_axis**3 / GM["sun"])
    x, y, _ = eccentricity_vector(flying(epoch, "sun", (), span_s).trajectory(first, [span_s])[:, 0])
    rate = np.arctan2(y, x) / ARCSECOND * 36_525 * DAY / span_s
    assert rate == pytest.approx(42.98, abs=0.005)
    figure("mercury", tolerance=1e-4, arcseconds=rate)


def test_a_pass_near_the_sun_against_a_separate_integration(epoch):
    """The peer follows Hamilton's equations for the first post-Newtonian Hamiltonian, and so shares no formula."""
    gm = GM["sun"]

    def velocity_over_momentum(position, momentum):
        return 1 - (momentum @ momentum / 2 + 3 * gm / np.linalg.norm(position)) / C**2

    def rates(_, state):  # H = p²/2 − U − (p⁴/8 + 3 U p²/2 − U²/2) / c²
        position, momentum = state[:3], state[3:]
        distance = np.linalg.norm(position)
        pull = gm / distance**3 * (1 + (1.5 * momentum @ momentum - gm / distance) / C**2)
        return np.concatenate([velocity_over_momentum(position, momentum) * momentum, -pull * position])

    first = state_from_elements(gm, 58e9, 0.88, *np.radians([25, 60, 20, -160]))
    start = np.concatenate([first[:3], first[3:] / velocity_over_momentum(first[:3], first[3:])])
    peer = solve_ivp(rates, (0, 60 * DAY), start, "DOP853", rtol=1e-13, atol=1e-9).y[:3, -1]
    miss = np.linalg.norm(flying(epoch, "sun", (), 60 * DAY).trajectory(first, [60 * DAY])[:3, 0] - peer)
    size = np.linalg.norm(effect(epoch, "sun", (), first, 60 * DAY)[:3])
    print("metres", miss, "of", size)
    assert miss < 0.5
    assert size > 2e5


def test_an_earth_orbit_precesses_by_de_sitters_19_milliarcseconds_a_year(epoch):
    ephemeris = Ephemeris()
    earth = ephemeris.relative_state("earth", "sun", epoch + 2 * DAY)
    north = np.cross(earth[:3], earth[3:])
    north /= np.linalg.norm(north)
    sunward = -earth[:3] / np.linalg.norm(earth[:3])
    first = np.concatenate([12e6 * north, np.sqrt(GM["earth"] / 12e6) * sunward])
    on, off = (
        flying(epoch, "earth", ("sun",), 4 * DAY, each).trajectory(first, [4 * DAY])[:, 0] for each in (True, False)
    )
    poles = [np.cross(state[:3], state[3:]) for state in (off, on)]
    turn = np.cross(poles[0], poles[1] - poles[0]) @ north / (poles[0] @ poles[0])
    at_1_au = turn * (np.linalg.norm(earth[:3]) / 149_597_870_700) ** 3
    assert at_1_au / ARCSECOND * 365.25 / 4 == pytest.approx(0.0192, rel=0.02)


def departure(epoch, center):
    """A state that leaves the Earth's sphere in eight days."""
    return np.array([2e8, 1e8, 5e7, 3000.0, 2000, 500]) + Ephemeris().relative_state("earth", center, epoch.to("TDB"))


def test_it_is_the_same_about_any_centre(epoch):
    effects = []
    for center in GM:
        others = tuple(body for body in GM if body != center)
        effects.append(effect(epoch, center, others, departure(epoch, center), 30 * DAY)[:3])
    print("metres", np.ptp(effects, axis=0).max(), "of", np.linalg.norm(effects[0]))
    assert np.linalg.norm(effects[0]) > 300
    assert np.ptp(effects, axis=0).max() < 0.001


@pytest.mark.parametrize("distance", [1e9, 2.8e9, 3e10], ids=["in a sphere", "at its edge", "outside"])
def test_the_partials_are_the_derivatives_of_the_flight(epoch, distance):
    """Under a Sun so heavy that the force is over a ten-thousandth of the whole. The Earth is there for its sphere."""
    on, off = (flying(epoch, "sun", ("earth",), 200.0, each, 1e4 * GM["sun"]) for each in (True, False))
    state = Ephemeris().relative_state("earth", "sun", epoch) + np.array(
        [0.6 * distance, 0.8 * distance, 0, 1e5, -2e5, 3e5]
    )
    steps = np.array([2e6] * 3 + [1e4] * 3)
    shifted = state[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
    change = on.advance(shifted, 0, 200.0).state - off.advance(shifted, 0, 200.0).state
    expected = (change[3:, :6] - change[3:, 6:]) / (2 * steps)
    transitions = [each.advance(state[:, None], 0, 200.0, partials=True).transition[3:, :, 0] for each in (on, off)]
    found = transitions[0] - transitions[1]
    for block in (slice(0, 3), slice(3, 6)) if distance > 1e9 else (slice(3, 6),):
        error = np.abs(found - expected)[:, block].max() / np.abs(expected[:, block]).max()
        print("relative error", error)
        assert error < 2e-6


def test_the_truth_may_differ_either_way():
    for believed in (False, True):
        changes = {"dynamics.third_bodies": ["sun"], "dynamics.relativity": believed}
        scenario = odkit.load("benchmark-leo").replace(changes | {"truth.dynamics.relativity": not believed})
        has_it = [
            any(isinstance(force, Relativity) for force in model.forces) for model in force_models(scenario, "earth")
        ]
        assert has_it == [believed, not believed]


@pytest.mark.parametrize("key", ["dynamics.relativity", "truth.dynamics.relativity"])
def test_it_is_refused_without_the_sun(key):
    with pytest.raises(InputError, match=f'{re.escape(key)}: .*add "sun" to third_bodies'):
        force_models(odkit.load("benchmark-leo").replace({key: True}), "earth")


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_it_stands_in_for_the_gm_that_imitates_it_in_the_earths_orbit(shared, tmp_path):
    """The case lowers the Sun's GM by 3 GM / (c² au). Without that or the force, it is 2.1 km off."""
    case = shared / "cases/earth-radio"
    gm = float((case / "sun.txt").read_text().split()[0]) + 3 * GM["sun"] ** 2 / (C**2 * 149_597_870_700)
    (tmp_path / "sun.txt").write_text(f"{gm!r} 6.957e8\n2 0 0 0\n2 1 0 0\n2 2 0 0\n")
    changes = {"dynamics.gravity_file": str(tmp_path / "sun.txt"), "dynamics.relativity": True}
    result = odkit.run(odkit.load(case / "scenario.toml").replace(changes))
    answers = np.loadtxt(case / "answers.csv", delimiter=",", skiprows=1)[240:-1:4]
    errors_km = [np.linalg.norm(result.at(row[0] + 1e-6).position_km - row[1:4]) for row in answers]
    print("km", rms_km := np.sqrt(np.mean(np.square(errors_km))))
    assert rms_km < 0.35
    assert result.summary["verdict"] == "consistent"
