import datetime
import re

import numpy as np
import pytest
from astropy import units as u
from astropy.time import TimeDelta

import odkit
from odkit.scenario.schema import Scenario
from odkit.tables.messages import tables_in
from odkit.tables.units import plain, unit_of


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("range_sigma_m", 0.005 * u.km, 5.0),
        ("mass_kg", 0.5 * u.tonne, 500.0),
        ("thrust_n", 90 * u.mN, 0.09),
        ("gm_km3_s2", 4.9e12 * u.m**3 / u.s**2, 4900.0),
        ("field_of_view_arcmin2", 1 * u.deg**2, 3600.0),
        ("area_to_mass_m2_kg", 1 * u.cm**2 / u.g, 0.1),
        ("acceleration_psd_m2_s3", 1e-12 * u.km**2 / u.s**3, 1e-6),
        ("slew_deg_s", 60 * u.deg / u.min, 1.0),
        ("pulsed_per_s", 6 * u.ct / u.min, 0.1),
        ("q3_per_s3", 2 * u.Hz**3, 2.0),
        ("per_week", 1 / u.day, 7.0),
        ("passes_per_week", 1 / u.day, 7.0),
        ("f107", 1.5e-20 * u.W / u.m**2 / u.Hz, 150.0),
        ("hydrogen_1e22", 3e21 / u.cm**2, 0.3),
        ("magnitude_sigma", 2 * u.percent, 0.02),
        ("station.Madrid.height_m", 1 * u.km, 1000.0),
        ("position_km", [1 * u.m, 2 * u.km, 3.0], [0.001, 2.0, 3.0]),
        ("duration_s", datetime.timedelta(hours=2), 7200.0),
        ("duration_s", np.timedelta64(60 * 10**9, "ns"), 60.0),
        ("times_s", np.array([1, 2], dtype="timedelta64[m]"), [60.0, 120.0]),
        ("duration_s", TimeDelta(1, format="jd"), 86_400.0),
    ],
)
def test_a_quantity_becomes_a_number_in_the_keys_unit(key, given, expected):
    assert plain(key, given) == pytest.approx(expected)


def test_each_column_of_a_table_has_its_own_unit():
    rows = [[500 * u.eV, 0.01 * u.m**2], [2 * u.keV, 50 * u.cm**2]]
    assert plain("area_table", rows) == [pytest.approx([0.5, 100.0]), pytest.approx([2.0, 50.0])]


def keys_of(table):
    for key, field in table.model_fields.items():
        yield key
        for inner in tables_in(field.annotation):
            yield from keys_of(inner)


def test_every_key_that_ends_in_a_unit_takes_a_quantity():
    """A short last word is a unit's symbol, unless it is listed here as a plain word."""
    words = {"id", "file", "tdm", "oem", "opm", "tle", "spk", "par", "rate", "mode", "axes", "name", "fix", "bias"}
    words |= {"mean", "trip", "off", "step", "toas", "kind", "band", "gap", "law", "by", "time"}
    for key in set(keys_of(Scenario)):
        if re.search(r"_[a-z]{1,4}\d?$", key) and key.rpartition("_")[2] not in words:
            assert unit_of(key), key
            assert plain(key, 3 * u.Unit(unit_of(key))) == pytest.approx(3), key


def test_a_scenario_takes_them_wherever_a_key_is_set():
    scenario = odkit.load("geo").replace({"station": [{"name": "Madrid", "range_sigma_m": 5 * u.m}]})
    scenario.station[0].range_rate_sigma_m_s = 2 * u.mm / u.s
    assert (scenario.station[0].range_sigma_m, scenario.station[0].range_rate_sigma_m_s) == (5.0, 0.002)
    with pytest.raises(odkit.InputError, match="range_sigma_m: takes m, not kg"):
        scenario.replace({"station.1.range_sigma_m": 5 * u.kg})


def test_replace_leaves_the_callers_tables_alone():
    observing = {"exposure_s": 600.0}
    odkit.load("geo").replace({"observing": observing, "observing.interval_s": 900.0})
    assert observing == {"exposure_s": 600.0}
