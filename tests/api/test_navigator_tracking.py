"""A Navigator on Doppler counts and biases by pass, against one run on the same simulated TDM."""

import json
from pathlib import Path

import numpy as np
import pytest

import odkit
from odkit.io.ccsds.tdm_writer import write_tdm
from odkit.scenario.schema import validate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
BIASES = {
    "range_sigma_m": 3.0,
    "range_rate_sigma_m_s": 2e-4,
    "range_bias": {"sigma_m": 5.0, "pass_sigma_m": 10.0},
    "range_rate_bias": {"pass_sigma_m_s": 1e-3},
    "zenith_bias": {"pass_sigma_m": 0.1},
}
ORBITS = {  # each is in view of both stations
    "high": ("earth", {"semi_major_axis_km": 30_000.0, "eccentricity": 0.2, "true_anomaly_deg": 170.0}),
    "cruise": ("sun", {"semi_major_axis_km": 2.3e8, "eccentricity": 0.05, "true_anomaly_deg": 175.0}),
}
# The two stations' counts follow one another with no pause, and are staggered, so that one is always open.
PASSES = [("North", 600, 1800), ("South", 750, 1500), ("North", 7200, 1200)]


def recorded(folder, orbit="high", changes=None):
    """A scenario that names a simulated TDM, and its run."""
    center, elements = ORBITS[orbit]
    values = {
        "format": 1,
        "epoch": "2024-03-01T00:00:00 TT",
        "duration_s": 9000.0,
        "orbit": {"center": center, "elements": elements, "position_sigma_km": 0.3, "velocity_sigma_km_s": 1e-4},
        "dynamics": {"acceleration_psd_m2_s3": 1e-10},
        "station": [
            {"name": name, "latitude_deg": latitude, "longitude_deg": 15.0, "height_m": 100.0} | BIASES
            for name, latitude in (("North", 35.0), ("South", -25.0))
        ],
        "maneuver": [
            {"at_s": 1300.0, "delta_v_m_s": [0.5, 0.2, 0.0], "fixed_sigma_m_s": 0.005},
            {"at_s": 7400.0, "delta_v_m_s": [0.0, 0.3, 0.1], "duration_s": 200.0, "magnitude_sigma": 0.01},
        ],
        "tracking": {
            "kinds": ["range", "doppler"],
            "interval_s": 300.0,
            "count_s": 300.0,
            "timetable": [{"station": name, "start_s": start, "duration_s": span} for name, start, span in PASSES],
        },
    }
    simulated = validate(values, "tracked.toml", Path.cwd()).replace(changes or {})
    write_tdm(folder / "simulated.tdm", odkit.run(simulated).dataset, [], round_trip=False)
    scenario = simulated.replace(
        {"tracking.timetable": None, "fault": None, "measurements.tdm": folder / "simulated.tdm"}
    )
    return scenario, odkit.run(scenario)


@pytest.fixture(scope="module", params=ORBITS)
def flight(request, tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("tdm"), request.param)


def give(navigator, data, row):
    channel = str(data.channel.values[row])
    sigma = 2e-4 if channel.endswith("doppler") else 3.0
    time = odkit.Epoch.parse(data.epoch) + float(data.tag_s[row])
    return navigator.measure(channel, time, float(data.measured[row]), sigma, count_s=float(data.count_s[row]))


def assert_ends_as(navigator, run, sigmas):
    found = navigator.predict(9000.0)
    expected = run.at(9000.0)
    names = expected.state.state.values
    spread = np.sqrt(np.diag(expected.covariance))
    assert (np.abs(found.state.sel(state=names) - expected.state) <= sigmas * spread).all()
    assert np.sqrt(np.diag(found.covariance.sel(row=names, column=names))) == pytest.approx(spread, rel=sigmas)


def test_in_order_of_ending_each_residual_is_the_runs(flight):
    scenario, run = flight
    data = run.dataset
    navigator = odkit.Navigator(scenario)
    assert set(data.station.values) == {"North", "South"} and run.summary["verdict"] == "consistent"
    for row in range(data.sizes["measurement"]):
        update = give(navigator, data, row)
        assert update.residual == pytest.approx(float(data.residual[row]), abs=1e-3 * float(data.residual_sigma[row]))
    assert_ends_as(navigator, run, 1e-4)


def test_in_order_of_starting_and_reopened_in_mid_pass_it_ends_as_the_run(flight, tmp_path):
    scenario, run = flight
    data = run.dataset
    navigator = odkit.Navigator(scenario)
    counts_first = np.lexsort([-data.count_s.values, data.tag_s.values])
    for number, row in enumerate(counts_first):
        give(navigator, data, row)
        if number % 9 == 4:
            navigator.save(tmp_path / "state.json")
            navigator = odkit.Navigator.open(tmp_path / "state.json")
    assert_ends_as(navigator, run, 1e-4)


def test_a_long_pass_with_a_count_always_open_keeps_a_short_file(tmp_path):
    passes = [
        {"station": name, "start_s": start, "duration_s": 1800} for name, start in (("North", 600), ("South", 615))
    ]
    changes = {"tracking.interval_s": 30.0, "tracking.count_s": 30.0, "tracking.timetable": passes}
    changes |= {"tracking.kinds": ["doppler"], "maneuver": [{"at_s": 1300.0, "delta_v_m_s": [0.5, 0.2, 0.0]}]}
    scenario, run = recorded(tmp_path, changes=changes)
    data, file = run.dataset, tmp_path / "state.json"
    navigator = odkit.Navigator(scenario)
    for row in range(data.sizes["measurement"]):
        give(navigator, data, row)
        if row == 100:
            navigator.save(file)
            navigator = odkit.Navigator.open(file)
            saved = json.loads(file.read_text())
    assert 40 < len(saved["rows"]) < 100
    assert any(value for (value,) in saved["earlier"]["state"][len(saved["states"]) :])  # a sum was open then
    assert_ends_as(navigator, run, 1e-4)


def test_what_cannot_be_taken_is_refused_and_changes_nothing(flight, tmp_path):
    scenario, run = flight
    data = run.dataset
    navigator = odkit.Navigator(scenario)
    for row in range(12):
        give(navigator, data, row)
    navigator.save(tmp_path / "before")
    first = odkit.Epoch.parse(data.epoch) + float(data.tag_s[0])
    last = odkit.Epoch.parse(data.epoch) + float(data.tag_s[11])
    for channel, time, count_s, cause in [
        ("North_doppler", last + 400.0, None, "is a count"),
        ("North_doppler", last + 400.0, -1.0, "must last"),
        ("North_doppler", last + 400.0, "long", "finite number"),
        ("North_range", last + 400.0, 60.0, "at an instant"),
        ("North_doppler", first + 1.0, 60.0, "is late"),
        ("North_range", first + 1.0, None, "is late"),
        ("North_doppler", first + -2000.0, 6000.0, "before the epoch"),
    ]:
        with pytest.raises(odkit.InputError, match=cause):
            navigator.measure(channel, time, 1.0, 1.0, count_s=count_s)
    with pytest.raises(odkit.InputError, match="is repeated"):
        give(navigator, data, 11)
    navigator.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_two_bands_at_one_time_are_two_measurements():
    navigator = odkit.Navigator(
        odkit.load("geo").replace({"epoch": "2024-03-01T00:00:00 TT", "station": [{"name": "Madrid"}]})
    )
    for band in "SX":
        navigator.measure("Madrid_range", "2024-03-01T01:00:00", 4e7, 1e7, band=band)
    assert "2 measurements" in repr(navigator)
    with pytest.raises(odkit.InputError, match="no three-way data"):
        navigator.measure("Goldstone_Madrid_three_way_range", "2024-03-01T02:00:00", 4e7, 1.0)


def test_tracking_past_the_table_of_earth_orientation_is_warned_of_once():
    navigator = odkit.Navigator(
        odkit.load("geo").replace({"epoch": "2045-03-01T00:00:00 TT", "station": [{"name": "Madrid"}]})
    )
    with pytest.warns(odkit.OdkitWarning, match="Earth orientation") as said:
        for hour in "12":
            navigator.measure("Madrid_range", f"2045-03-01T0{hour}:00:00", 4e7, 1e7)
    assert sum("Earth orientation" in str(warning.message) for warning in said) == 1
