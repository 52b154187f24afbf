"""Random sets of three features, in every study.

Each study works, or is refused with the key at fault. A resumed run and a Navigator end where one long run does.
``ODKIT_MORE_DRAWS=10`` draws ten times as many sets.
"""

import os
import re
from pathlib import Path

import numpy as np
import pytest

import odkit
from odkit.io.ccsds.tdm_writer import write_tdm
from odkit.io.stored.results import write_dataset
from odkit.scenario.schema import Scenario, validate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
DRAWS = 7 * int(os.environ.get("ODKIT_MORE_DRAWS", "1"))
KEY = re.compile(rf"(^|: )({'|'.join(Scenario.model_fields)})([.[]\S*)?: ")
END_S, CUT_S = 7200.0, 3700.0
SERIES_S = [1000.0, 3400.0, 6000.0]
PULSARS = ("B1937+21", "B1821-24", "J0218+4232")
ELEMENTS = {"semi_major_axis_km": 30_000.0, "eccentricity": 0.2, "inclination_deg": 10.0, "true_anomaly_deg": 170.0}
BASE = {
    "format": 1,
    "epoch": "2024-03-01T00:00:00 TT",
    "duration_s": END_S,
    "orbit": {"center": "earth", "elements": ELEMENTS, "position_sigma_km": 1.0, "velocity_sigma_km_s": 1e-4},
    "clock": {"bias_sigma_s": 1e-6, "rate_sigma": 1e-11, "noise": "rubidium"},
    "dynamics": {"acceleration_psd_m2_s3": 1e-10},
    "detector": {"area_cm2": 100_000.0},
    "observing": {"exposure_s": 360.0, "interval_s": 450.0, "visibility": False},
    "pulsar": [{"name": name} for name in PULSARS],
}
STATIONS = [
    {"name": name, "latitude_deg": latitude, "longitude_deg": 15.0, "height_m": 100.0, "angle_sigma_deg": 0.01}
    | {"range_sigma_m": 3.0, "range_rate_sigma_m_s": 1e-3}
    for name, latitude in (("North", 35.0), ("South", -25.0))
]
PASSES = [("North", 600, 1500), ("South", 1050, 900), ("North", 3300, 900)]
TRACKED = {
    "station": STATIONS,
    "tracking.timetable": [{"station": name, "start_s": start, "duration_s": span} for name, start, span in PASSES],
    "tracking.pass_gap_s": 1000.0,
}
COUNTS = TRACKED | {"tracking.kinds": ["range", "doppler"], "tracking.count_s": 600.0}
THIN_AIR = {"density_kg_m3": 1e-12, "height_km": 29_000.0, "scale_height_km": 1000.0}
DEPUTY = {
    "name": "deputy",
    "orbit": {
        "elements": ELEMENTS | {"true_anomaly_deg": 160.0},
        "position_sigma_km": 1.0,
        "velocity_sigma_km_s": 1e-4,
    },
    "maneuver": [{"at_s": 2000.0, "delta_v_m_s": [0.1, 0.2, 0.0], "magnitude_sigma": 0.01}],
}
LINK = {"to": "deputy", "range_sigma_m": 30.0, "range_rate_sigma_m_s": 0.01, "interval_s": 1900.0}
VOLUME = {"center": "earth", "position_km": [35_000, 0, 0], "velocity_km_s": [0, 3.3, 0], "radius_km": 20.0}


class Altimeter(odkit.Measurement):
    unit = "m"
    sigma = 300.0
    interval_s = 1700.0
    states = {"bias": odkit.State(sigma=500.0, unit="m")}  # noqa: RUF012

    def value(self, seconds, position, velocity, bias):
        return np.linalg.norm(position) + bias


class Leak(odkit.Force):
    states = {"push": odkit.State(sigma=2e-6, unit="m_s2")}  # noqa: RUF012

    def acceleration(self, seconds, position, velocity, push):
        return push * velocity / np.linalg.norm(velocity)


class Damper(odkit.Law):
    def delta_v(self, seconds, position, velocity, nominal_position, nominal_velocity):
        return 0.5 * (nominal_velocity - velocity)


def reference_orbit(folder):
    """An OEM of the base's flight, which goes on past its end."""
    bare = validate(BASE, "base.toml", Path.cwd()).replace({"pulsar": None, "clock": None, "observing": None})
    odkit.run(bare.replace({"duration_s": 2 * END_S, "detector": None})).save(folder / "reference")
    return folder / "reference/trajectory.oem"


def thrust_table(folder):
    (folder / "thrust.csv").write_text("seconds,thrust_1_n,thrust_2_n,thrust_3_n\n0,0.5,0,0\n250,0,0.2,0.1\n")
    return folder / "thrust.csv"


# Dotted changes to the base. A key that ends in "+" adds a row, "models" are added, and a function makes a file.
FEATURES = {
    "impulse": {"maneuver+": {"at_s": 1400.0, "delta_v_m_s": [0.5, 0.2, 0.0], "axes": "rtn", "magnitude_sigma": 0.01}},
    "finite burn": {
        "maneuver+": {"at_s": 3500.0, "delta_v_m_s": [0.3, 0.0, 0.1], "duration_s": 700.0, "magnitude_sigma": 0.01}
    },
    "thrust table": {
        "maneuver+": {"at_s": 700.0, "thrust_table": thrust_table, "duration_s": 600.0, "specific_impulse_s": 300.0}
        | {"mass_kg": 500.0, "axes": "tnw"}
    },
    "low orbit": {"orbit.elements": ELEMENTS | {"semi_major_axis_km": 7000.0, "eccentricity": 0.001}},
    "lunar orbit": {"orbit.center": "moon", "orbit.elements": ELEMENTS | {"semi_major_axis_km": 5000.0}},
    "rover": {
        "orbit": None,
        "surface": {"body": "moon", "latitude_deg": 20.0, "longitude_deg": 10.0, "position_sigma_km": 1.0}
        | {"walk_m2_s": 10.0},
    },
    "cruise": {
        "orbit.center": "sun",
        "orbit.elements": ELEMENTS | {"semi_major_axis_km": 1.9e8, "inclination_deg": 0.0},
    },
    "NRLMSISE-00": {"dynamics.drag": {"area_to_mass_m2_kg": 0.02, "nrlmsise00": {"f107": 150.0, "ap": 15.0}}},
    "drag": {"dynamics.drag": {"area_to_mass_m2_kg": 0.02, "atmosphere": THIN_AIR, "scale": {"sigma": 0.2}}},
    "pressure": {"dynamics.pressure": {"area_to_mass_m2_kg": 0.02, "scale": {"sigma": 0.1}}},
    "third bodies": {"dynamics.third_bodies": ["sun", "moon"], "dynamics.gravity_degree": 4},
    "uncertain bodies": {
        "dynamics.body": [
            {"name": "earth", "position_sigma_km": 2.0, "gm_sigma": 1e-6},
            {"name": "moon", "position_sigma_km": 5.0, "mode": "consider"},
        ]
    },
    "at an asteroid": {
        "epoch": "2030-02-01T00:00:00 TDB",
        "orbit.center": "asteroid",
        "orbit.elements": ELEMENTS | {"semi_major_axis_km": 300.0},
        "dynamics.third_bodies": ["sun"],
        "dynamics.body": [odkit.load("asteroid-rendezvous").dynamics.body[0].model_dump() | {"position_sigma_km": 5.0}],
    },
    "markov": {"dynamics.markov": {"sigma_m_s2": 1e-6, "time_s": 2000.0}},
    "ignored state": {"pulsar.3.timing_noise": {"sigma_s": 1e-6, "time_s": 3000.0, "mode": "ignore"}},
    "considered states": {"pulsar.1.phase_offset": {"sigma_s": 2e-6, "mode": "consider"}},
    "published errors": {"pulsar.*.errors": "published"},
    "uploads": {"pulsar.1.red_noise": {"age_s": 1e6, "upload_interval_s": 1_003_000.0}},
    "range and angles": TRACKED,
    "counts": COUNTS,
    "pass biases": COUNTS
    | {
        "station.*.range_bias": {"value_m": 20.0, "sigma_m": 5.0, "pass_sigma_m": 5.0},
        "station.*.range_rate_bias": {"pass_sigma_m_s": 1e-3, "mode": "consider"},
        "station.*.zenith_bias": {"pass_sigma_m": 0.1},
    },
    "one-way": TRACKED | {"tracking.kinds": ["one_way_range", "one_way_doppler"], "tracking.count_s": 300.0},
    "delta-DOR": {
        "station": STATIONS,
        "baseline+": {"stations": ["North", "South"], "sigma_s": 1e-9, "per_week": 200, "bias": {"pass_sigma_s": 1e-9}},
    },
    "camera": {"camera+": {"body": "moon", "sigma_deg": 1e-3, "interval_s": 2300.0, "bias": {"sigma_deg": 1e-3}}},
    "fixes": {"position_fix+": {"sigma_m": 500.0, "interval_s": 2500.0, "axes": "earth-fixed"}},
    "no pulsars": {"pulsar": None},
    "event": {"event+": {"name": "top", "kind": "apoapsis", "cutoff_before_s": 500.0}},
    "output": {"output": {"step_s": 700.0, "until_s": 9000.0, "center": "moon", "axes": "ecliptic"}},
    "requirement": {"requirement+": {"position_km": 5.0, "percentile": 95}},
    "unplanned burn": {"fault+": {"kind": "burn", "at_s": 1700.0, "delta_v_m_s": [0.0, 2.0, 0.0]}},
    "clock jump": {"fault+": {"kind": "clock-jump", "at_s": 2900.0, "step_s": 1e-4}},
    "glitch": {"fault+": {"kind": "glitch", "at_s": 100.0, "pulsar": PULSARS[0], "phase_step_s": 2e-4}},
    "flare": {"fault+": {"kind": "flare", "at_s": 500.0, "duration_s": 2000.0, "factor": 5.0}},
    "other truth": {"truth.dynamics.gravity_degree": 6, "truth.position_sigma_km": 2.0},
    "no recovery": {"recovery.enabled": False, "filter.update": "straight"},
    "smoother": {"filter.smooth": True},
    "batch": {"filter.kind": "batch"},
    "ukf": {"filter.kind": "ukf"},
    "photons": {"measurements.level": "photon", "detector.area_cm2": 40_000.0},
    "faint": {"detector.area_cm2": 2000.0},
    "causal": {"filter.causal": True, "detector.area_cm2": 2000.0, "clock.bias_sigma_s": 5e-5},
    "instantaneous": {"observing.instantaneous": True},
    "optimal schedule": {"observing.schedule": "optimal"},
    "several heads": {"detector.heads": 2},
    "duty cycle": {"detector.duty_cycle": 0.8, "detector.duty_period_s": 1500.0},
    "instrument's limits": {
        "observing.outage": [{"start_s": 900.0, "duration_s": 500.0, "every_s": 4000.0}],
        "detector.field_of_regard": {"axis": "zenith", "half_angle_deg": 120.0},
        "detector.belt": [{"lowest_km": 1000.0, "highest_km": 20_000.0}],
    },
    "scaled sigmas": {"pulsar.*.sigma_scale": 1.5},
    "proper time": {"clock.keeps": "proper"},
    "TDB": {"clock.keeps": "TDB"},
    "known orbit": {"orbit.known": True, "orbit.position_sigma_km": None, "orbit.velocity_sigma_km_s": None}
    | {"dynamics.acceleration_psd_m2_s3": 0.0},
    "reference orbit": {"orbit.elements": None, "orbit.reference": reference_orbit},
    "true orbit from a file": {"truth.oem": reference_orbit},
    "cold start": {"orbit": None, "coldstart": VOLUME | {"max_speed_km_s": 0.001}},
    "formation": {"spacecraft": [DEPUTY]},
    "crosslink": {"spacecraft": [DEPUTY], "crosslink": [LINK]},
    "dispersion": {"orbit.dispersion": {"position_sigma_km": 3.0, "velocity_sigma_km_s": 3e-4}},
    "aimed burns": {
        "maneuver+": {"at_s": 2200.0, "every_s": 2500.0, "aim": {"after_s": 1200.0}, "cutoff_before_s": 600.0}
        | {"pointing_sigma_deg": 1.0, "waive_below_m_s": 0.1}
    },
    "delta-v requirement": {"requirement+": {"delta_v_m_s": 5.0, "percentile": 90}},
    "own law": {"models": Damper, "maneuver+": {"at_s": 2600.0, "law": "damper"}},
    "own measurement": {"models": Altimeter},
    "own force": {"models": Leak},
}
ONCE_FAILED = [("unplanned burn", "pass biases", "impulse")]


def drawn_sets():
    """Every feature is drawn once before any is drawn again."""
    rng = np.random.default_rng(21)
    names = [name for _ in range(DRAWS) for name in rng.permutation(list(FEATURES)).tolist()]
    return [tuple(dict.fromkeys(names[3 * draw : 3 * draw + 3])) for draw in range(DRAWS)]


def scenario_with(features, folder):
    changes, models = {}, []
    for feature in features:
        for key, value in FEATURES[feature].items():
            if key == "models":
                models.append(value())
            elif key.endswith("+"):
                row = {name: item(folder) if callable(item) else item for name, item in value.items()}
                changes[key[:-1]] = [*changes.get(key[:-1], ()), row]
            else:
                changes[key] = value(folder) if callable(value) else value
    for table in [key for key in ("orbit", "pulsar") if key in changes]:  # removed, and its keys with it
        changes = {key: value for key, value in changes.items() if not key.startswith(f"{table}.")}
    return validate(BASE, "base.toml", Path.cwd()).add(*models).replace(changes), models


def attempt(study, *arguments, **options):
    """The study's result, or None if it is refused with a key of the scenario named."""
    try:
        return study(*arguments, **options)
    except odkit.InputError as error:
        assert KEY.search(str(error)), f"no key is named: {error}"
        return None


def every_study(scenario, folder):
    """The results of a run, Monte Carlo, lincov, a sweep and tuning, each shown and saved, or None where refused."""
    quiet = {"workers": 1, "progress": False}
    results = [
        attempt(odkit.run, scenario, trial=1),
        attempt(odkit.montecarlo, scenario, 3, **quiet),
        attempt(odkit.lincov, scenario),
        attempt(odkit.sweep, scenario, {"clock.bias_sigma_s": [2e-6]}, **quiet),
        attempt(odkit.tune, scenario, only="process"),
    ]
    for result in results:
        if result is not None:
            assert repr(result)
            result.save(folder / result.summary["kind"])
    return results


def write_toas(file, rows):
    file.write_text("pulsar,time,sigma_s\n" + "".join(f"{name},{time.iso()},1e-5\n" for name, time in rows))
    return file


def with_values(scenario, toas, values, folder):
    """The scenario with real TOAs, and with values by channel for its fixes, pictures and own measurements."""

    def series(table, key, *channels, size=1.0):
        rows = np.transpose([values.get(channel, np.zeros(len(SERIES_S))) for channel in channels]) / size
        return {f"{table}.1.interval_s": None, f"{table}.1.times_s": SERIES_S, f"{table}.1.{key}": rows.squeeze()}

    changes = {"measurements.toas": write_toas(folder / "whole.csv", toas)} if toas else {}
    if scenario.position_fix:
        changes |= series("position_fix", "values_km", "fix_x", "fix_y", "fix_z", size=1e3)
    if scenario.camera:
        changes |= series("camera", "values_deg", "moon_right_ascension", "moon_declination")
    if scenario.own_measurement:
        changes |= series("own_measurement", "values", "altimeter")
    return scenario.replace(changes)


def fitting_data(scenario, reading, folder):
    """TOAs and other values that fit the first orbit: drafts, less their residuals in a run that accepts none."""
    toas = [(PULSARS[number % 3], reading + (450.1234567 + 870.7654321 * number)) for number in range(8)]
    toas = toas if scenario.pulsar else []
    if not (toas or scenario.position_fix or scenario.camera or scenario.own_measurement):
        return [], {}
    unmoved = {"filter": {"gate_sigma": 1e-12}, "recovery.enabled": False}
    unmoved |= dict.fromkeys(("station", "baseline", "tracking"))
    draft = odkit.run(with_values(scenario.replace(unmoved), toas, {}, folder)).dataset
    shifts = np.random.default_rng(0).normal(0.0, 1e-5, len(toas)) - draft.residual.values[draft.pulsar != ""]
    values = {channel: -draft.residual.values[draft.channel == channel] for channel in draft.channel.values.tolist()}
    return [(name, time + shift) for (name, time), shift in zip(toas, shifts.tolist(), strict=True)], values


def recorded_parts(scenario, simulated, folder):
    """The scenario on files of measurements: all of them, those before the cut, and those after it."""
    planned = ("fault", "truth", "duration_s", "tracking.timetable", "baseline.*.per_week", "measurements")
    scenario = scenario.replace(dict.fromkeys(planned))
    reading = odkit.Epoch.parse(simulated.reading)
    toas, values = fitting_data(scenario, reading, folder)
    scenario = with_values(scenario, toas, values, folder)
    tags = simulated.tag_s.values if "tag_s" in simulated else np.zeros(0)
    parts = []
    for name, first, last in (("whole", 0.0, np.inf), ("before", 0.0, CUT_S), ("after", CUT_S, np.inf)):
        changes = {"duration_s": CUT_S + 600.0 if name == "before" else None}
        if toas:
            rows = [(pulsar, time) for pulsar, time in toas if first <= time - reading < last]
            changes["measurements.toas"] = write_toas(folder / f"{name}.csv", rows)
        rows = np.flatnonzero((first <= tags) & (tags < last))
        if not len(rows) and name == "after":
            rows = np.flatnonzero(np.isfinite(tags))
        if len(rows):
            write_tdm(folder / f"{name}.tdm", simulated.isel(measurement=rows), scenario.baseline, round_trip=False)
            changes["measurements.tdm"] = folder / f"{name}.tdm"
        parts.append(scenario.replace(changes))
    return parts


def give(navigator, scenario, data, row):
    """Hand a navigator one measurement of a run."""
    channel = str(data.channel.values[row])
    time = str(data.time.values[row])
    if data.pulsar.values[row]:
        navigator.update(channel, time, 1e-5)
    elif "tag_s" in data and np.isfinite(data.tag_s.values[row]):
        sigma = {"m": 3.0, "m/s": 1e-3, "deg": 0.01, "s": 1e-9}[str(data.residual_unit.values[row])]
        tag = odkit.Epoch.parse(data.reading) + float(data.tag_s[row])
        navigator.measure(channel, tag, float(data.measured[row]), sigma, count_s=float(data.count_s[row]))
    else:
        index = SERIES_S.index(float(data.seconds[row]))
        if channel == "altimeter":
            navigator.measure(channel, time, scenario.own_measurement[0].values[index], Altimeter.sigma)
        elif channel.startswith("fix"):
            navigator.measure(
                channel, time, 1e3 * scenario.position_fix[0].values_km[index]["xyz".index(channel[-1])], 500.0
            )
        else:
            angles = scenario.camera[0].values_deg[index]
            is_declination = channel.endswith("declination")
            sigma = 1e-3 if is_declination else 1e-3 / np.cos(np.radians(angles[1]))
            navigator.measure(channel, time, angles[is_declination], sigma)


def check_navigator(scenario, models, run, folder):
    if (navigator := attempt(odkit.Navigator, scenario)) is None:
        return
    count = run.summary["measurements"]
    for row in range(count):
        give(navigator, scenario, run.dataset, row)
        if row == count // 2:
            navigator.save(folder / "navigator.json")
            navigator = odkit.Navigator.open(folder / "navigator.json", models)
    found, expected = navigator.predict(END_S + 10.0), run.at(END_S + 10.0)
    sigmas = np.sqrt(np.diag(expected.covariance))
    apart = np.abs(found.state.sel(state=expected.state.state) - expected.state)
    assert (apart <= 1e-3 * sigmas + 1e-7).all(), f"{float((apart / sigmas).max()):.2g} sigma apart"
    assert found.position_sigma_km == pytest.approx(expected.position_sigma_km, rel=1e-3)


def check_export(simulated, folder):
    """The saved files replay the run, unless they say what they lack."""
    if "# It lacks" not in (folder / "simulated.toml").read_text(encoding="utf-8"):
        again = odkit.run(folder / "simulated.toml")
        assert (np.abs(again.estimate.values - simulated.estimate.values) <= 0.01 * simulated.sigma.values + 1e-6).all()


def check_resumed(before, after, run, folder):
    if (first := attempt(odkit.run, before)) is None:
        return
    write_dataset(folder / "result.nc", first.dataset)
    resumed = odkit.run(after, resume=folder)
    assert (np.abs(resumed.estimate - run.estimate) <= 1e-5 * run.sigma + 1e-9).all()
    assert not [text for text in resumed.summary["warnings"] if "has moved" in text]


@pytest.mark.parametrize("features", [*ONCE_FAILED, *drawn_sets()], ids=", ".join)
def test_each_study_works_or_is_refused_by_name(features, tmp_path):
    if (made := attempt(scenario_with, features, tmp_path)) is None:
        return
    scenario, models = made
    simulated, trials, *_ = every_study(scenario, tmp_path)
    if simulated is None or not (scenario.orbit or scenario.surface) or "measurement" not in simulated.dataset.dims:
        attempt(lambda: odkit.Navigator(scenario).predict(END_S))
        return
    if trials is not None:  # a trial is replayed to the bit
        assert simulated.error.values[-1].tolist() == trials.final_error.values[1].tolist()
    check_export(simulated, tmp_path / "run")
    if scenario.spacecraft:  # test_formation.py has its real data and its Navigator
        attempt(lambda: odkit.Navigator(scenario).predict(END_S, spacecraft="deputy"))
        return
    if any(table.is_guided for table in scenario.maneuver):  # which real data refuse
        attempt(lambda: odkit.Navigator(scenario).burn())
        return
    whole, before, after = recorded_parts(scenario, simulated.dataset, tmp_path)
    if (run := attempt(odkit.run, whole)) is not None and "measurement" in run.dataset.dims:
        check_resumed(before, after, run, tmp_path)
        check_navigator(whole, models, run, tmp_path)


def test_no_study_refuses_the_base(tmp_path):
    scenario, _ = scenario_with((), tmp_path)
    assert None not in every_study(scenario, tmp_path)
    assert odkit.Navigator(scenario).predict(END_S).position_sigma_km > 0


def test_a_trial_with_every_kind_of_sensor_is_replayed_to_the_bit(tmp_path):
    scenario, _ = scenario_with(("pass biases", "delta-DOR", "camera", "fixes"), tmp_path)
    trials = odkit.montecarlo(scenario, 11, workers=1, progress=False)
    assert odkit.run(scenario, trial=9).error.values[-1].tolist() == trials.final_error.values[9].tolist()


def test_a_trial_is_replayed_to_the_bit_after_a_fault(tmp_path):
    scenario, _ = scenario_with(("glitch",), tmp_path)
    trials = odkit.montecarlo(scenario, 6, workers=1, progress=False)
    assert odkit.run(scenario, trial=5).error.values[-1].tolist() == trials.final_error.values[5].tolist()
