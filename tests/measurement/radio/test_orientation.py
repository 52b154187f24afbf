"""The dates come from the installed table, as astropy reads it, so that no test depends on its age."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy import time
from astropy.utils import iers

import odkit
from odkit.astro.time import Epoch
from odkit.measurement.orientation import coverage, orientation_doubt

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


@pytest.fixture(scope="module")
def days():
    table = iers.IERS_A.read(iers.IERS_A_FILE)
    mjd = table["MJD"].value
    return {"first": mjd[0], "measured": mjd[np.asarray(table["UT1Flag_A"] == "I")][-1], "last": mjd[-1]}


@pytest.fixture
def said(tracked, tmp_path):
    """Gives the warnings about the Earth's orientation, of a run with one measurement on a day."""

    def run(mjd, data, sigma_m=5.0):
        day = time.Time(mjd, format="mjd", scale="tt").isot[:10]
        changes = {"epoch": f"{day}T00:00:00 TT", "station": [], "tracking": None, "duration_s": 100.0}
        fix = {"sigma_m": sigma_m, "times_s": [60.0], "axes": "inertial" if data == "inertial" else "earth-fixed"}
        if data == "range":
            metadata = "TIME_SYSTEM = TT\nPARTICIPANT_1 = Madrid\nPARTICIPANT_2 = CRAFT\nPATH = 1,2,1"
            text = f"META_START\n{metadata}\nMETA_STOP\nDATA_START\nRANGE = {day}T00:01:00 30000\nDATA_STOP\n"
            (tmp_path / "pass.tdm").write_text(text)
            changes |= {"station": [{"name": "Madrid"}], "measurements.tdm": tmp_path / "pass.tdm"}
        else:
            changes["position_fix"] = [fix if data == "simulated" else fix | {"values_km": [[30_000.0, 0.0, 0.0]]}]
        warnings = odkit.run(tracked("high", changes)).summary["warnings"]
        return " ".join(text for text in warnings if "Earth orientation" in text)

    return run


@pytest.mark.parametrize("data", ["range", "earth-fixed"])
def test_real_data_warn_outside_the_measured_days(said, days, data):
    assert not said(days["measured"] - 2, data)
    assert "only predictions" in said(days["measured"] + 30, data)
    assert "go on for 301 days more" in said(days["measured"] + 300, data)
    assert "1,001 days past the table" in said(days["last"] + 1000, data)
    assert "start before the table" in said(days["first"] - 100, data)


def test_data_that_it_cannot_harm_do_not_warn(said, days):
    assert not said(days["last"] + 1000, "inertial")
    assert not said(days["last"] + 1000, "simulated")
    assert not said(days["measured"] + 30, "earth-fixed", sigma_m=2000.0)


@pytest.mark.parametrize(("unit", "per_metre"), [("m/s", 7.292e-5), ("deg", 1 / 6.378e6), ("s", 2 / 2.998e8)])
def test_every_kind_of_sigma_is_weighed_against_the_prediction(unit, per_metre):
    table = coverage()
    day = table.last_measured + 100
    error_m = 465.1 * table.ut1_sigma_s[table.mjd == day].item()
    channel = SimpleNamespace(turns_with_earth=True, unit=unit)
    for times, warns in ((39, True), (41, False)):
        seen = SimpleNamespace(channel=0, end=0.0, sigma=times * error_m * per_metre)
        assert bool(orientation_doubt([channel], [seen], Epoch.from_mjd(int(day), "TT"))) == warns
