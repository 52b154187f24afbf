import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy import time, units
from hypothesis import given, settings
from hypothesis import strategies as st

import odkit
from odkit.mission.assembly import assemble
from odkit.scenario.loading import parse, shipped

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
STARTER = (Path(odkit.__file__).parent / "scenario/starter.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("position_sigma_km", "position_sigma", "orbit.position_sigma: unknown key; did you mean position_sigma_km?"),
        ("[detector]", "[detecter]", "detecter: unknown key; did you mean detector?"),
        (
            "position_sigma_km = 5.0",
            "position_sigma_km = -5.0",
            "orbit.position_sigma_km: should be greater than or equal to 0",
        ),
        (
            "position_sigma_km = 5.0",
            "position_sigma_km = [1, -1, 1]",
            "orbit.position_sigma_km[2]: should be greater than or equal to 0",
        ),
        ("position_sigma_km = 5.0", "", "orbit.position_sigma_km: this key is required"),
        ("bias_sigma_s = 1e-5", "bias_sigma_s = nan", "clock.bias_sigma_s: should be a finite number"),
        ("bias_sigma_s = 1e-5", "bias_sigma_s = true", "clock.bias_sigma_s: should be a valid number"),
        ("duration_s = 172800", "duration_s = 0", "duration_s: should be greater than 0"),
        ("duration_s = 172800", "duration_s = 1e12", "duration_s: should be less than"),
        ("duration_s = 172800", "", "duration_s: a simulation needs its length"),
        ("[26560.0, 0.0, 0.0]", "[26560000.0, 0.0, 0.0]", "orbit.position_km: 2.656e+07 km is too far from the earth"),
        ("[26560.0, 0.0, 0.0]", "[400.0, 0.0, 0.0]", "orbit.position_km: 400 km from the centre is inside the earth"),
        (
            "[0.0, 2.222, 3.173]",
            "[0.0, 2222, 3173]",
            "orbit.velocity_km_s: 3873.66 km/s leaves the orbit unbound by far",
        ),
        ("[0.0, 2.222, 3.173]", "[0.0, 0.002222, 0.003173]", "orbit: the spacecraft hits the earth"),
        ("[26560.0, 0.0, 0.0]", "[26560.0, 0.0]", "orbit.position_km: list should have at least 3 items"),
        ("00:00:00 UTC", "00:00:00", "epoch: the time '2027-07-01T00:00:00' names no scale"),
        ("2027-07-01", "2927-07-01", "epoch: the year 2927.5 is outside the planetary ephemeris"),
        ("format = 1", "format = 2", "format: this odkit reads scenario format 1"),
        ('"rubidium"', '"rubidum"', "clock.noise: unknown oscillator 'rubidum'; did you mean rubidium?"),
        (
            "gravity_degree = 4",
            "gravity_degree = 40",
            "dynamics.gravity_degree: the built-in field of the earth ends at degree 20",
        ),
        ('["sun", "moon"]', '["sun", "earth"]', "dynamics.third_bodies: list each body once"),
        (
            '# phase_offset = { mode = "estimate", sigma_s = 5e-6 }',
            'phase_offset = { mode = "consider" }',
            "pulsar[1].phase_offset.sigma_s: this key is required",
        ),
        ('"B1937+21"', '"J1824-2452A"', "pulsar[2].name: J1824-2452A is listed twice"),
        ('"B1937+21"', '"B1937+22"', "pulsar[2].name: "),
        (
            "area_cm2 = 1900.0",
            "sun_keep_out_deg = 179.9",
            "observing: no observation is possible: B1821-24 is never visible",
        ),
        ("interval_s = 3800", "interval_s = 38", "observing.interval_s: is shorter than the exposure"),
        ("exposure_s = 3600\ninterval_s = 3800", "exposure_s = 0.001", "observing: this makes 1.73e+08 measurements"),
        ("seed = 0", "seed = ", "not valid TOML: Invalid value (at line 7"),
        ("seed = 0", "seed = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_scenario_gets_one_message_that_names_the_place(cli, tmp_path, old, new, message):
    assert old in STARTER
    (tmp_path / "bad.toml").write_text(STARTER.replace(old, new))
    for command in (["check"], ["run", "--out", tmp_path / "out"]):
        status, _, said = cli(*command, tmp_path / "bad.toml")
        assert status == 2 and said.count("\n") == 1
        assert said.startswith(f"error: {tmp_path / 'bad.toml'}: ") and message in said
    assert not (tmp_path / "out").exists()


def test_init_writes_a_starter_that_checks_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path / "new.toml").status == 0
    status, said, warnings = cli("check", tmp_path / "new.toml")
    assert (status, warnings) == (0, "") and "is valid" in said
    assert cli("init", tmp_path / "new.toml", "--like", "geo").status == 2
    assert (tmp_path / "new.toml").read_text() == STARTER


@pytest.mark.parametrize("name", shipped())
def test_shipped_scenarios_check_without_warnings_and_survive_saving(cli, tmp_path, name):
    status, _, warnings = cli("check", name)
    assert (status, warnings) == (0, "")
    odkit.load(name).save(tmp_path / "copy.toml")
    assert odkit.load(tmp_path / "copy.toml").model_dump() == odkit.load(name).model_dump()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_is_the_same(tmp_path, encoding):
    text = STARTER.replace("My study", "Étude à 5 µs")
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").replace(" = ", "\t=\t").encode(encoding))
    assert odkit.load(tmp_path / "s.toml").model_dump() == parse(text, "", tmp_path).model_dump()


def test_assignment_is_checked_and_takes_astropy_values():
    scenario = odkit.load("geo")
    scenario.detector.area_cm2, scenario.duration_s = 0.1 * units.m**2, 2 * units.day
    scenario.epoch, scenario.orbit.position_sigma_km = (
        time.Time("2016-12-31T23:59:60", scale="utc"),
        np.array([1, 2, 3]),
    )
    assert (scenario.detector.area_cm2, scenario.duration_s) == pytest.approx((1000, 172_800))
    assert (scenario.epoch, scenario.orbit.position_sigma_km) == ("2017-01-01T00:01:08.184 TT", [1, 2, 3])
    for key, value, words in (
        ("area", 5, "did you mean area_cm2"),
        ("area_cm2", -1, "greater than 0"),
        ("area_cm2", 3 * units.s, "cm2"),
    ):
        with pytest.raises(odkit.InputError, match=words):
            setattr(scenario.detector, key, value)
    with pytest.raises(odkit.InputError, match="go together"):
        scenario.orbit.position_km = [1, 2, 3]
    assert scenario.orbit.position_km is None and scenario.detector.area_cm2 == pytest.approx(1000)


def test_a_pulsar_that_is_never_visible_is_named():
    with pytest.warns(odkit.OdkitWarning, match="B1821-24 is never visible"):
        assemble(odkit.load("geo").replace({"epoch": "2027-12-20T00:00:00 UTC"}))


def test_a_run_far_outside_a_models_dates_or_ephemeris_is_warned_of(shared):
    scenario = odkit.load("benchmark-leo").replace({"pulsar.1.par": shared / "data/par/B1821-24_ApJ_778_106_2013.par"})
    with pytest.warns(odkit.OdkitWarning) as said:
        assemble(scenario)
    assert any("outside its timing model's dates" in str(one.message) for one in said)
    assert any("DE405" in str(one.message) for one in said)


def test_tt_is_refused_far_from_the_earth():
    with pytest.raises(odkit.InputError, match=r"clock\.keeps: TT is defined only near the Earth"):
        assemble(odkit.load("outer-planets").replace({"clock.keeps": "TT"}))


OPM = """CCSDS_OPM_VERS = 2.0
CREATION_DATE = 2026-01-01T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = A
OBJECT_ID = 1
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = TT
EPOCH = 2025-12-31T23:00:00
X = 8000
Y = 0
Z = 0
X_DOT = 0
Y_DOT = {speed}
Z_DOT = 0
MASS = 100
MAN_EPOCH_IGNITION = 2026-01-01T05:00:00
MAN_DURATION = 0
MAN_DELTA_MASS = -1
MAN_REF_FRAME = RTN
MAN_DV_1 = 0
MAN_DV_2 = 0.01
MAN_DV_3 = 0
"""


def test_an_opm_is_carried_to_the_epoch_and_its_burns_are_flown(tmp_path):
    rate = np.sqrt(398600.4415 / 8000**3)
    (tmp_path / "a.opm").write_text(OPM.format(speed=8000 * rate))
    changes = {"orbit.elements": None, "orbit.opm": tmp_path / "a.opm", "dynamics": {"gravity_degree": 0}}
    mission = assemble(odkit.load("benchmark-leo").replace(changes))
    np.testing.assert_allclose(
        mission.start.state[:3], 8e6 * np.array([np.cos(3600 * rate), np.sin(3600 * rate), 0]), atol=0.01
    )
    speeds = np.linalg.norm(mission.reference.arriving[3:], axis=0)
    assert speeds.max() - speeds[0] == pytest.approx(10, abs=0.3)


def test_an_icgem_field_replaces_the_built_in_one(shared):
    scenario = odkit.load("benchmark-leo").replace({"dynamics.gravity_degree": 20, "dynamics.gravity_order": None})
    built_in, jgm3 = (
        assemble(scenario.replace({"dynamics.gravity_file": file})).reference.arriving
        for file in (None, shared / "data/gravity/JGM3.gfc")
    )
    assert 0.01 < np.linalg.norm((built_in - jgm3)[:3, -1]) < 200


def keys_of(values, prefix=""):
    for key, value in values.items() if isinstance(values, dict) else enumerate(values, start=1):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from keys_of(value, f"{prefix}{key}.")


FULL = odkit.load("geo").replace(
    {"duration_s": 20_000, "maneuver.1.at_s": 7000, "dynamics.markov": {"sigma_m_s2": 1e-8, "time_s": 1e4}}
)
ODD = [None, 0, -1, 1, 1e-300, 1e15, 10**30, float("nan"), "", "x", "\0", True, [], [0, 0, 0], [1e15] * 3, {}, [{}]]


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize("value", ODD, ids=repr)
def test_an_odd_value_at_any_key_raises_only_an_input_error(value):
    for key in keys_of(FULL.model_dump()):
        with contextlib.suppress(odkit.InputError):
            mission = assemble(FULL.replace({key: value}))
            assert mission.plan or not mission.scenario.pulsar, key


@settings(max_examples=200)
@given(st.integers(0, len(STARTER)), st.integers(0, 30), st.text(max_size=5))
def test_fuzzed_text_raises_only_input_errors(start, length, insert):
    text = STARTER[:start] + insert + STARTER[start + length :]
    with contextlib.suppress(odkit.InputError):
        assert parse(text, "fuzz", Path.cwd()).format == tomllib.loads(text)["format"]
