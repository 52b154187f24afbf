"""NRLMSISE-00, its table and its drag, against NRL's own Fortran as pymsis wraps it."""

import datetime

import erfa
import numpy as np
import pymsis
import pytest
from scipy.integrate import simpson

import odkit
from odkit.astro.elements import state_from_elements
from odkit.astro.time import Epoch
from odkit.dynamics.msis.density import mass_density
from odkit.dynamics.msis.variations import Places
from odkit.dynamics.msis.weather import Indices
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.mission.motion.forces import force_model

# On both sides of each height at which the model changes its formulas.
HEIGHTS_KM = np.array([73, 85, 95, 100, 105, 115, 123, 124, 159, 161, 199, 201, 245, 260, 299, 300, 330, 449, 451.0])
HEIGHTS_KM = np.append(HEIGHTS_KM, [600, 1000, 2500, 36_000])
SPIN = np.array([0, 0, 7.292115e-5])
DRAG_M2_KG = 2.2 * 0.01

# Four made-up days from 2015-03-14, with a great storm on the last.
FIRST_DAY = datetime.date(2015, 3, 14)
AP = np.array([[4, 5, 7, 9, 6, 4, 3, 5], [27, 39, 48, 22, 15, 9, 7, 6], [3, 2, 2, 4, 5, 7, 9, 12]])
AP = np.vstack([AP, [7, 80, 300, 400, 207, 132, 67, 39]])
FLUX = np.array([120.0, 135.0, 150.0, 170.0])
MEAN_FLUX = np.array([125.0, 127.0, 129.0, 131.0])


def nrl_density(times, longitude, latitude, height_km, flux, mean_flux, ap):
    """``ap`` has the daily value alone, or the model's seven values, on its last axis."""
    arrays = np.broadcast_arrays(times, np.degrees(longitude), np.degrees(latitude), height_km, flux, mean_flux)
    seven = np.broadcast_to(ap, (*arrays[0].shape, 7)).reshape(-1, 7)
    mode = -1 if np.shape(ap)[-1] == 7 else 1
    found = pymsis.calculate(*(array.ravel() for array in arrays), seven, version=0, geomagnetic_activity=mode)
    return found[:, 0].reshape(arrays[0].shape)


def storm_indices(seconds):
    """The model's inputs on the storm day, worked out from its documentation."""
    ap = AP.ravel()
    rows = []
    for now in 24 + seconds // 10_800:
        rows.append(
            [AP[3].mean(), *ap[now : now - 4 : -1], ap[now - 11 : now - 3].mean(), ap[now - 19 : now - 11].mean()]
        )
    return FLUX[2], MEAN_FLUX[3], np.array(rows)


@pytest.fixture
def storm_file(tmp_path):
    lines = ["DATE,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,F10.7_OBS,F10.7_OBS_CENTER81"]
    for day in range(4):
        lines.append(",".join(map(str, [FIRST_DAY + datetime.timedelta(day), *AP[day], FLUX[day], MEAN_FLUX[day]])))
    (tmp_path / "storm.csv").write_text("\n".join(lines))
    return str(tmp_path / "storm.csv")


def flying(nrlmsise00, start_s, duration_s):
    """A propagator with a point mass and drag, from a second of the storm day."""
    epoch = Epoch.parse("2015-03-17T00:00:00 UTC") + start_s
    drag = {"area_to_mass_m2_kg": 0.01, "nrlmsise00": nrlmsise00}
    scenario = odkit.load("benchmark-leo").replace(
        {"epoch": str(epoch), "dynamics": {"gravity_degree": 0, "drag": drag}}
    )
    return Propagator(force_model(scenario, "earth"), epoch, (0, duration_s))


def nrl_drag(states, seconds, indices):
    """The acceleration (times, 3) at seconds of the storm day."""
    midnight = sum(erfa.cal2jd(2015, 3, 17))
    to_earth = erfa.c2t00b(midnight, (seconds + 67.184) / 86_400, midnight, seconds / 86_400, 0, 0)
    longitude, latitude, height = erfa.gc2gd(1, erfa.rxp(to_earth, states[:, :3]))
    times = np.datetime64("2015-03-17") + seconds.astype("timedelta64[s]")
    density = nrl_density(times, longitude, latitude, height / 1e3, *indices)
    wind = states[:, 3:] - np.cross(erfa.trxp(to_earth, SPIN), states[:, :3])
    return -0.5 * DRAG_M2_KG * (density * np.linalg.norm(wind, axis=1))[:, None] * wind


@pytest.mark.parametrize("three_hourly", [False, True])
def test_the_model_at_all_heights(three_hourly, figure):
    random = np.random.default_rng(0)
    worst = 0.0
    for day in random.integers(0, 366, 20):
        ut_s = random.integers(0, 86_400, 40)
        places = Places(np.arcsin(random.uniform(-1, 1, 40)), random.uniform(-np.pi, np.pi, 40), ut_s, day + 1)
        mean_flux = random.uniform(65, 280)
        flux = mean_flux * random.uniform(0.75, 1.4)
        ap = random.uniform(0, 200, 7 if three_hourly else 1)
        ours = mass_density(HEIGHTS_KM, places, Indices(flux, mean_flux, ap[0], tuple(ap[1:]) or None))
        times = np.datetime64("2020-01-01") + day + ut_s.astype("timedelta64[s]")
        theirs = nrl_density(times, places.longitude, places.latitude, HEIGHTS_KM[:, None], flux, mean_flux, ap)
        worst = max(worst, np.abs(ours / theirs - 1).max())
    assert worst < 1.5e-4  # NRL's code is in single precision, and rounds π to five figures
    figure.limit(f"msis-{'three-hourly' if three_hourly else 'daily'}", share=worst)


@pytest.mark.parametrize("history", [None, (400,) * 6])
def test_the_greatest_storm_has_a_density_where_nrls_code_has_none(history):
    latitude, longitude = np.meshgrid(np.linspace(-np.pi / 2, np.pi / 2, 19), np.linspace(-np.pi, np.pi, 12))
    places = Places(latitude.ravel(), longitude.ravel(), np.zeros(latitude.size), 172)
    density = mass_density(np.arange(100.0, 200, 2), places, Indices(400, 300, 400, history))
    assert ((density > 1e-11) & (density < 1e-5)).all()


@pytest.mark.parametrize(
    ("heights_km", "quiet_rms", "storm_rms"),
    [((100, 130), 0.012, 0.025), ((130, 200), 0.006, 0.012), ((200, 600), 0.0025, 0.004), ((600, 2500), 0.004, 0.006)],
)
def test_the_integrator_feels_the_models_density(storm_file, heights_km, quiet_rms, storm_rms):
    """At random places and times, from the change of velocity that drag makes in a tenth of a second."""
    random = np.random.default_rng(1)
    for keys, bound in (
        ({"f107": 180, "f107_mean": 140, "ap": 12}, quiet_rms),
        ({"space_weather": storm_file}, storm_rms),
    ):
        propagator = flying(keys, 0, 86_400)
        coasting = Propagator(ForceModel("earth", propagator.model.gravity), propagator.epoch, (0, 86_400))
        errors = []
        for second in random.integers(0, 86_399, 40):
            latitude = np.arcsin(random.uniform(-1, 1, 16))
            position = erfa.gd2gc(1, random.uniform(-np.pi, np.pi, 16), latitude, 1e3 * random.uniform(*heights_km, 16))
            velocity = np.cross(position, random.normal(size=(16, 3)))
            velocity *= 1e5 / np.linalg.norm(velocity, axis=1, keepdims=True)  # fast, so that thin air is felt
            states = np.hstack([position, velocity])
            ends = [each.advance(states.T, second, second + 0.1).state.T for each in (propagator, coasting)]
            felt = np.linalg.norm(ends[0][:, 3:] - ends[1][:, 3:], axis=1) / 0.1
            seconds = np.full(16, second)
            indices = storm_indices(seconds) if "space_weather" in keys else (180, 140, [12])
            errors.append(np.log(felt / np.linalg.norm(nrl_drag((states + ends[0]) / 2, seconds, indices), axis=1)))
        rms = np.sqrt(np.mean(np.square(errors)))
        print(heights_km, "km: rms", rms, "mean", np.mean(errors))
        assert rms < bound


@pytest.mark.parametrize(
    ("height_km", "eccentricity", "inclination", "stormy"),
    [(400, 0.001, 51.6, False), (400, 0.001, 51.6, True), (700, 0.06, 98, True), (800, 0.001, 98, True)],
)
def test_the_energy_that_drag_takes(storm_file, height_km, eccentricity, inclination, stormy):
    """From an epoch that is no multiple of three hours, in the first four hours and in twenty."""
    start_s = 4_020
    keys = {"space_weather": storm_file} if stormy else {"f107": 200, "f107_mean": 100, "ap": 15}
    propagator = flying(keys, start_s, 72_000)
    gm = propagator.model.gravity.gm
    first = state_from_elements(gm, 6378e3 + 1e3 * height_km, eccentricity, *np.radians([inclination, 60, 20, 130]))
    seconds = np.arange(0, 72_001, 20)
    states = propagator.through(first[:, None], 0.0, seconds).state[:, :, 0]
    indices = storm_indices(start_s + seconds) if stormy else (200, 100, [15])
    power = (nrl_drag(states, start_s + seconds, indices) * states[:, 3:]).sum(axis=1)
    energy = (states[:, 3:] ** 2).sum(axis=1) / 2 - gm / np.linalg.norm(states[:, :3], axis=1)
    ratios = [(energy[end] - energy[0]) / simpson(power[: end + 1], dx=20) for end in (720, 3600)]
    print("ours over NRL's", ratios)
    assert ratios == pytest.approx([1, 1], abs=6e-4)


def test_a_longer_span_changes_no_digit(storm_file, low_orbit):
    short, long = (flying({"space_weather": storm_file}, 4_020, span) for span in (20_000, 70_000))
    assert np.array_equal(short.trajectory(low_orbit, [20_000]), long.trajectory(low_orbit, [20_000]))


def test_a_wandering_density_error_is_honest_in_a_study(storm_file):
    error = {"sigma": 0.2, "time_s": 10_000.0}
    drag = {"area_to_mass_m2_kg": 0.3, "nrlmsise00": {"space_weather": storm_file}, "density_error": error}
    changes = {"epoch": "2015-03-17T01:00:00 TT", "duration_s": 40_000.0, "dynamics.drag": drag}
    scenario = odkit.load("benchmark-leo").replace(changes)
    summary = odkit.montecarlo(scenario, trials=200, workers=1).summary
    assert (summary["verdict"], summary["state_names"][-1]) == ("consistent", "density_error")
    assert odkit.lincov(scenario).summary["position_sigma_km"] == pytest.approx(summary["position_rms_km"], rel=0.15)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize(
    ("folder", "least_m", "most_m"),
    [("three-hourly-ap-unused", 140.5, 141.3), ("flare-flux", 100, 130), ("monthly-rows-with-ap", 137.5, 138.3)],
)
def test_the_height_lost_in_outside_cases(shared, folder, least_m, most_m):
    result = odkit.run(shared / f"faults/751cea6/space-weather-{folder}/scenario.toml")
    state = result.at(43_200.0)
    semi_major_axis_km = 1 / (2 / np.linalg.norm(state.position_km) - (state.velocity_km_s**2).sum() / 398_600.4415)
    print(folder, lost_m := 1e3 * (6778 - semi_major_axis_km))
    assert least_m < lost_m < most_m
