import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.io.orbits.files import read_orbit

GM = 3.986004415e14


def two_body(state, start, times):
    def rates(_, y):
        return np.r_[y[3:], -GM * y[:3] / np.linalg.norm(y[:3]) ** 3]

    return solve_ivp(rates, (start, times[-1]), state, "DOP853", times, rtol=1e-13, atol=1e-7).y


@pytest.mark.parametrize(("nominal", "within_m"), [(True, 5e-4), (False, 1e-3)])
@pytest.mark.parametrize("delta_v", [0.0, 40.0])
def test_photons_follow_an_eccentric_orbit_through_periapsis_and_a_burn(tmp_path, recwarn, delta_v, nominal, within_m):
    first = np.array([6_100e3, -3_500e3, 0.0, 2_700.0, 8_900.0, 4_600.0])
    orbit = {"position_km": first[:3] / 1e3, "velocity_km_s": first[3:] / 1e3, "known": True}
    changes = {"duration_s": 36_000, "orbit": orbit, "dynamics": {"gravity_degree": 0}, "pulsar.*.sigma_s": None}
    changes["maneuver"] = [{"at_s": 9000.0, "delta_v_m_s": [delta_v, 0.0, 0.0]}] * (delta_v > 0)
    scenario = odkit.load("benchmark-leo").replace(changes)
    odkit.simulate_events(scenario, "B1821-24", tmp_path, intervals_s=[(100, 30_000)], nominal=nominal)

    early, late = np.arange(200.0, 8900, 300), np.arange(9300.0, 30_000, 900)
    before = two_body(first, 0.0, np.r_[early, 9000.0])
    after = two_body(before[:, -1] + [0, 0, 0, delta_v, 0, 0], 9000.0, late)
    written = read_orbit(tmp_path / "orbit.fits").state(odkit.Epoch.parse(scenario.epoch), np.r_[early, late])
    assert np.abs(written - np.hstack([before[:, :-1], after]))[:3].max() < within_m
    assert not [each for each in recwarn if "closer rows" in str(each.message)]
