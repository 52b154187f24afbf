"""A vehicle's motion, its horizon and its clock, against SPICE's frames and DE440, and against astropy at the Earth."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import spiceypy
from astropy import coordinates, time, units
from astropy.utils import iers
from scipy.integrate import simpson

import odkit
from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.astro.ephemeris import Ephemeris
from odkit.mission.assembly import assemble
from odkit.scenario.schema import validate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

KERNEL = runpy.run_path(Path(__file__).parents[1] / "astro" / "test_rotation_against_spice.py")["KERNEL"]
RADII_KM = {"moon": (1737.4, 1737.4), "mars": (3396.19, 3376.2)}
DAY = 86_400
EPOCH = "2024-03-01T00:00:00"
EPOCH_ET = 762_523_200.0  # the same in TDB, in seconds from J2000
CLOCK = {"keeps": "proper", "bias_sigma_s": 1e-6, "rate_sigma": 1e-12, "noise": "none"}


@pytest.fixture(autouse=True)
def kernels():
    spiceypy.lmpool(KERNEL.strip().splitlines())
    spiceypy.furnsh(str(Ephemeris().path))
    yield
    spiceypy.kclear()


def standing(body, latitude_deg, longitude_deg, height_m, scale="TDB", **tables):
    place = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "height_m": height_m}
    surface = {"body": body, "position_sigma_km": 1.0} | place
    return validate({"format": 1, "epoch": f"{EPOCH} {scale}", "surface": surface} | tables, "test", Path.cwd())


def fixed_km(surface):
    equator_km, pole_km = RADII_KM[surface.body]
    longitude, latitude = np.radians([surface.longitude_deg, surface.latitude_deg])
    return spiceypy.georec(longitude, latitude, surface.height_m / 1e3, equator_km, 1 - pole_km / equator_km)


def state_km(surface, et):
    return spiceypy.sxform(f"IAU_{surface.body}", "J2000", et) @ np.append(fixed_km(surface), np.zeros(3))


def elevation_deg(surface, direction, et):
    up = spiceypy.latrec(1.0, *np.radians([surface.longitude_deg, surface.latitude_deg]))
    return 90 - np.degrees(spiceypy.vsep(spiceypy.pxform(f"IAU_{surface.body}", "J2000", et) @ up, direction))


def direction_of(source, mission):
    return np.ravel(source.timing.direction(mission.frame.epoch, 0.0)).copy()


@pytest.mark.parametrize(
    "place", [("moon", -85.0, 30.0, 5000.0), ("moon", -90.0, 0.0, 0.0), ("mars", 18.4, 282.5, -2500.0)]
)
def test_it_turns_with_the_iau_frame(place):
    scenario = standing(*place, clock=CLOCK | {"keeps": "TDB"})
    navigator = odkit.Navigator(scenario)
    for seconds in (0.0, 1234.5, 20.0 * DAY):
        found = navigator.predict(seconds)
        expected = state_km(scenario.surface, EPOCH_ET + seconds)
        np.testing.assert_allclose(found.position_km, expected[:3], rtol=0, atol=1e-6)
        np.testing.assert_allclose(found.velocity_km_s, expected[3:], rtol=0, atol=1e-9)
        np.testing.assert_allclose(found.surface["position_km"], fixed_km(scenario.surface), rtol=0, atol=1e-9)


def test_it_turns_with_the_itrf():
    place = coordinates.EarthLocation.from_geodetic(148.26, -33.0, 415.0)
    navigator = odkit.Navigator(standing("earth", -33.0, 148.26, 415.0, "TT"))
    found = navigator.predict(3.3 * DAY)
    with iers.conf.set_temp("auto_download", False):
        position, velocity = place.get_gcrs_posvel(time.Time(EPOCH, scale="tt") + 3.3 * units.day)
    np.testing.assert_allclose(found.position_km, position.xyz.to_value("km"), rtol=0, atol=1e-4)
    np.testing.assert_allclose(found.velocity_km_s, velocity.xyz.to_value("km/s"), rtol=0, atol=1e-7)
    np.testing.assert_allclose(found.surface["position_km"], units.Quantity(place.geocentric).to_value("km"), atol=1e-9)
    assert (found.surface["latitude_deg"], found.surface["height_m"]) == pytest.approx((-33.0, 415.0))


def test_the_polar_lander_observes_only_above_its_horizon():
    scenario = odkit.load("lunar-lander")
    scenario = scenario.replace({"pulsar": [*scenario.model_dump()["pulsar"], {"name": "B1937+21"}]})
    with pytest.warns(odkit.OdkitWarning, match=r"B1937\+21 is never visible \(below the horizon\)"):
        mission = assemble(scenario)
    first_et = float(mission.frame.epoch.seconds)
    lowest = {}
    for seen in mission.plan:
        source = mission.channels[seen.channel].source
        times = first_et + np.concatenate([np.linspace(*interval, 5) for interval in seen.intervals])
        elevations = [elevation_deg(scenario.surface, direction_of(source, mission), et) for et in times]
        lowest[source.name] = min(lowest.get(source.name, 90.0), *elevations)
    assert lowest.keys() == {table.name for table in scenario.pulsar} - {"B1937+21"}
    assert min(lowest.values()) > scenario.surface.elevation_mask_deg - 1e-4
    assert lowest["B1821-24"] < scenario.surface.elevation_mask_deg + 0.5  # it sinks 0.25° in one slot of the plan


@pytest.mark.parametrize(("place", "days"), [(("moon", -85.0, 30.0, 0.0), 28), (("mars", 45.0, 77.5, -2500.0), 3)])
def test_each_pulsar_rises_and_sets_at_the_mask(place, days):
    tables = {"clock": CLOCK, "pulsar": [{"name": "B1821-24"}], "observing": {"interval_s": days * 5000}}
    scenario = standing(*place, duration_s=days * DAY, detector={"sun_keep_out_deg": 0.0}, **tables)
    scenario.surface.elevation_mask_deg = 3.0
    mission = assemble(scenario)
    (horizon,) = [limit for limit in mission.sky.limits if limit.cause == "horizon"]
    edges = [edge for edge in horizon.windows[0].ravel() if 0 < edge < days * DAY]
    direction = direction_of(mission.sources[0], mission)
    assert len(edges) >= 2
    assert [elevation_deg(scenario.surface, direction, EPOCH_ET + edge) for edge in edges] == pytest.approx(
        [3.0] * len(edges), abs=0.004
    )


def test_the_sun_dazzles_only_while_it_is_up():
    tables = {"clock": CLOCK, "pulsar": [{"name": "B1821-24"}], "detector": {"sun_keep_out_deg": 179.0}}
    scenario = standing("mars", -20.0, 77.5, 0.0, duration_s=DAY, **tables)
    scenario.observing.exposure_s = 600.0
    scenario.epoch = "2024-06-01T00:00:00 TDB"
    mission = assemble(scenario)
    (hidden,) = [limit for limit in mission.sky.limits if limit.cause == "hidden"]
    first_et = float(mission.frame.epoch.seconds)
    edges = [first_et + edge for edge in hidden.windows[0].ravel() if 0 < edge < DAY]
    suns = [elevation_deg(scenario.surface, spiceypy.spkgps(10, et, "J2000", 4)[0], et) for et in edges]
    assert suns == pytest.approx([-0.19] * 2, abs=0.02)  # the radius of its disc


def test_a_station_tracks_a_lander_in_a_crater_only_while_the_earth_is_over_the_mask():
    tracked = {"station": [{"name": "Madrid"}], "tracking": {"passes_per_week": 7, "pass_s": 3600, "interval_s": 1800}}
    scenario = standing("moon", -88.0, 0.0, -3000.0, duration_s=28 * DAY, **tracked)
    mission = assemble(scenario)
    times = [EPOCH_ET + seen.end for seen in mission.plan]
    earths = [elevation_deg(scenario.surface, spiceypy.spkgps(399, et, "J2000", 301)[0], et) for et in times]
    assert 4.0 < min(earths) < 6.5  # a station is within a degree of the Earth's centre
    assert 5 < len({round(et / DAY) for et in times}) < 14


def test_a_link_is_the_light_time_to_an_orbiter_that_is_over_the_mask():
    """The orbiter flies a conic, and light goes straight between the barycentric places of its ends."""
    first_km = np.array([3000.0, 500.0, -2000.0, 0.2, 0.9, 0.5])
    orbit = {"position_km": first_km[:3].tolist(), "velocity_km_s": first_km[3:].tolist()}
    relay = {"name": "relay", "orbit": orbit | {"position_sigma_km": 0.0, "velocity_sigma_km_s": 0.0}}
    link = {"to": "relay", "range_sigma_m": 1e-6, "interval_s": 600.0}
    tables = {"spacecraft": [relay], "crosslink": [link], "dynamics": {"gravity_degree": 0}}
    tables |= {"tracking": {"shapiro": False}, "clock": CLOCK | {"keeps": "TDB", "bias_sigma_s": 0.0}}
    scenario = standing("moon", -40.0, 20.0, -3000.0, duration_s=DAY / 2, **tables)
    result = odkit.run(scenario)

    def lander_km(seconds):
        return state_km(scenario.surface, EPOCH_ET + seconds)[:3]

    def relay_km(seconds):
        return spiceypy.prop2b(BODIES["moon"].gm / 1e9, first_km, seconds)[:3]

    def light_time(sender_km, receiver_km, received_s):
        moon_km_s = spiceypy.spkssb(301, EPOCH_ET + received_s, "J2000")[3:]
        light_s = 0.0
        for _ in range(4):
            path_km = receiver_km(received_s) - sender_km(received_s - light_s) + moon_km_s * light_s
            light_s = 1e3 * np.linalg.norm(path_km) / C
        return light_s

    times = np.arange(600.0, DAY / 2 + 1, 600.0)
    is_up = [elevation_deg(scenario.surface, relay_km(at) - lander_km(at), EPOCH_ET + at) > 5.0 for at in times]
    assert result.seconds.values.tolist() == times[is_up].tolist() and 0.1 < np.mean(is_up) < 0.9
    for seconds, measured_m in zip(result.seconds.values, result.measured.values, strict=True):
        down_s = light_time(relay_km, lander_km, seconds)
        up_s = light_time(lander_km, relay_km, seconds - down_s)
        assert measured_m == pytest.approx(C * (down_s + up_s) / 2, abs=0.01)


@pytest.mark.parametrize("place", [("moon", 20.0, 50.0, 2000.0), ("mars", 18.4, 77.5, -2500.0)])
def test_its_clock_keeps_proper_time(place):
    """Against the rate (U + v²/2)/c² − L_B, summed along its path about the barycentre."""
    scenario = standing(*place, clock=CLOCK)
    surface = scenario.surface
    j2 = {"moon": 2.0322e-4, "mars": 1.9566e-3}[surface.body]
    seconds = np.linspace(0, 5.3 * DAY, 301)
    rates = []
    for et in EPOCH_ET + seconds:
        own = 1e3 * state_km(surface, et)
        bodies = {name: 1e3 * spiceypy.spkssb(body.naif_id, et, "J2000") for name, body in BODIES.items()}
        state = bodies[surface.body] + own
        potential = sum(BODIES[name].gm / np.linalg.norm(state[:3] - other[:3]) for name, other in bodies.items())
        distance = np.linalg.norm(own[:3])
        legendre = 1.5 * (1e3 * fixed_km(surface)[2] / distance) ** 2 - 0.5
        potential -= BODIES[surface.body].gm / distance * j2 * (BODIES[surface.body].radius / distance) ** 2 * legendre
        rates.append((potential + state[3:] @ state[3:] / 2) / C**2 - L_B)
    found = odkit.Navigator(scenario).predict(seconds[-1]).state.sel(state="proper_time_offset")
    assert float(found) == pytest.approx(simpson(rates, x=seconds), abs=3e-10)


@pytest.mark.parametrize("latitude_deg", [0.0, 50.0, 90.0])
def test_a_clock_at_sea_level_keeps_tt_and_one_on_a_mountain_gains(latitude_deg):
    def rate(height_m):
        navigator = odkit.Navigator(standing("earth", latitude_deg, 10.0, height_m, "TT", clock=CLOCK))
        return float(navigator.predict(DAY).state.sel(state="proper_time_offset")) / DAY

    assert abs(rate(0.0)) < 3e-6 * L_G  # the part of the field beyond J2
    assert rate(1000.0) - rate(0.0) == pytest.approx(-9.81 * 1000 / C**2, rel=0.004)
