import numpy as np
import pytest
from astropy import time, units
from boinor.bodies import Earth, Sun
from boinor.frames import Planes
from boinor.twobody import Orbit
from filterpy import kalman

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


@pytest.mark.parametrize("name", ["benchmark-leo", "geo", "mars-cruise"])
def test_the_compiled_ekf_is_filterpys(name, figure):
    """Between them: both updates, exposures, burns, proper time, and estimated and considered states."""
    scenario = odkit.load(name).replace({"duration_s": 3e6} if name == "mars-cruise" else {})
    compiled, peer, worst = odkit.run(scenario), odkit.to_filterpy(scenario), 0.0
    assert isinstance(peer, kalman.ExtendedKalmanFilter)
    size = len(compiled.state)
    unit = np.array(
        [{"km": 1e3, "km_s": 1e3, "mas": np.radians(1 / 3.6e6)}.get(unit, 1.0) for unit in compiled.unit.values]
    )
    for number in range(len(compiled.seconds)):
        assert peer.predict() and peer.pulsar == compiled.pulsar[number]
        residual, _, used = peer.update_toa()
        assert used and residual == pytest.approx(compiled.residual_s.values[number], abs=1e-10)
        uncertain = compiled.sigma.values[number] > 0
        sigma = compiled.sigma.values[number][uncertain]
        state, covariance = peer.x[:size] / unit, peer.P[:size, :size] / np.outer(unit, unit)
        worst = max(worst, np.abs((state - compiled.estimate.values[number])[uncertain] / sigma).max())
        assert (
            np.abs(
                (covariance - compiled.covariance.values[number])[np.ix_(uncertain, uncertain)] / np.outer(sigma, sigma)
            ).max()
            < 1e-6
        )
    assert worst < 1e-7 and not peer.predict()
    figure.limit(f"filterpy-{name}", round_off=1e-7, sigmas=worst)


@pytest.mark.parametrize("seed", range(10))
def test_the_ukf_agrees_with_the_ekf_once_converged(seed, figure):
    scenario = odkit.load("benchmark-leo").replace({"seed": seed})
    extended, unscented = odkit.run(scenario), odkit.run(scenario.replace({"filter.kind": "ukf"}))
    apart = abs(extended.estimate - unscented.estimate) / extended.sigma
    assert 0 < apart[108:].max() < 0.1  # the curvature of the first orbits takes most of the day to fade
    np.testing.assert_allclose(unscented.sigma[72:], extended.sigma[72:], rtol=0.05)
    figure(f"ukf-{seed}", sigmas=float(apart[108:].max()))


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_ground_range_can_be_added(kind):
    scenario, stops = odkit.load("geo").replace({"duration_s": 60_000}), [1000.0, 20_000.0, 50_000.5]
    station, peer, seen = np.array([6378e3, 0, 0]), odkit.to_filterpy(scenario, kind, stops_s=stops), []

    def distance(state):
        return np.array([np.linalg.norm(state[:3] - station)])

    def partials(state):
        return np.pad((state[:3] - station) / distance(state), (0, len(state) - 3))[None]

    while peer.predict():
        if peer.pulsar:
            peer.update_toa()
            continue
        seen.append(peer.seconds)
        if kind == "ekf":
            peer.update(distance(peer.truth), partials, distance, 100.0**2)
        else:
            peer.update(distance(peer.truth), 100.0**2, hx=distance)
        assert (partials(peer.x) @ peer.P @ partials(peer.x).T).item() < 101.0**2
    assert seen == stops
    assert np.sqrt(np.trace(peer.P[:3, :3])) < 0.8e3 * odkit.run(scenario).summary["position_sigma_km"]
    with pytest.raises(odkit.InputError, match="no TOA is waiting"):
        peer.update_toa()


def test_orbits_go_in_and_come_out():
    epoch, scenario = time.Time("2027-03-01T05:00:00", scale="tdb"), odkit.load("benchmark-leo")
    orbit = Orbit.circular(Earth, 900 * units.km, inc=40 * units.deg, epoch=epoch)
    scenario.orbit = orbit
    scenario = scenario.replace({"duration_s": 3600, "orbit.known": True, "dynamics": {"gravity_degree": 0}})
    final = odkit.run(scenario).orbit()
    assert (final.epoch - epoch).sec == pytest.approx(3600, abs=1e-3)
    assert np.linalg.norm(final.r - orbit.propagate(final.epoch).r) < 0.1 * units.m


def test_an_ecliptic_orbit_is_turned_to_icrf():
    scenario = odkit.load("mars-cruise")
    position, velocity = [0, 1.5e8, 0] * units.km, [-30, 0, 0] * units.km / units.s
    scenario.orbit = Orbit.from_vectors(
        Sun, position, velocity, time.Time("2027-01-01", scale="tdb"), Planes.EARTH_ECLIPTIC
    )
    assert np.degrees(np.arctan2(*scenario.orbit.position_km[:0:-1])) == pytest.approx(23.439, abs=1e-3)
    assert (scenario.orbit.center, scenario.orbit.position_sigma_km) == ("sun", 20.0)
