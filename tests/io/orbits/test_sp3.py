"""SP3's time systems, and the epoch lines of writers that round a field up."""

import numpy as np
import pytest
import spiceypy
from astropy.time import Time

from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.orbits.files import read_orbit

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")


def conic_km(seconds):
    return spiceypy.conics([12_200, 0.004, 1.9, 0.3, 1.0, 0.0, 0.0, 398_600.4355], seconds)


def written(tmp_path, stamps, step_s=120.0, scale="UTC", start=None):
    lines = [f"#cV{start or stamps[0]:>28}      {len(stamps):2} ORBIT  GCRF FIT TEST"]
    lines += [f"## 1904      0.00000000 {step_s:14.8f} 57575 0.0000000000000", f"%c L  cc {scale} ccc"]
    for row, stamp in enumerate(stamps):
        state = conic_km(row * step_s)
        lines.append(f"*  {stamp}")
        for kind, values in (("P", state[:3]), ("V", 1e4 * state[3:])):
            lines.append(f"{kind}L51" + "".join(f"{value:14.6f}" for value in values))
    (tmp_path / "orbit.sp3").write_text("\n".join([*lines, "EOF\n"]))
    return tmp_path / "orbit.sp3"


@pytest.mark.parametrize(
    ("first", "stamps"),
    [
        ("2016-07-06T16:58:00", ["2016 7 6 16 58 0.0", "2016 7 6 16 60 0.0", "2016 7 6 17 2 0.0"]),
        ("2016-07-06T16:58:00", ["2016 7 6 16 58 0.0", "2016 7 6 17 60 0.0", "2016 7 6 17 2 0.0"]),
        ("2016-07-06T23:58:00", ["2016 7 6 23 58 0.0", "2016 7 6 24 0 0.0", "2016 7 7 0 2 0.0"]),
        ("2016-07-06T23:58:00", ["2016 7 6 23 58 0.0", "2016 7 7 24 0 0.0", "2016 7 7 0 2 0.0"]),
        ("2017-12-31T23:58:00", ["2017 12 31 23 58 0.0", "2017 12 31 23 60 0.0", "2018 1 1 0 2 0.0"]),
        ("2016-07-06T23:58:00", ["2016 7 6 23 58 0.0", "2016 7 6 23 59 60.0", "2016 7 7 0 1 60.0"]),
        ("2016-07-06T16:58:00", ["2016 7 6 16 58 0.0", "2016 7 6 17 0 60.0", "2016 7 6 17 2 0.0"]),
        ("2016-07-06T17:00:00", ["2016 7 6 16 60 0.0", "2016 7 6 17 2 0.0", "2016 7 6 17 4 0.0"]),
        ("2021-12-31T00:00:00", ["2021 12 31 0 0 0.0", "2022 1 0 0 2 0.0", "2022 1 0 0 4 0.0"]),
        ("2016-12-31T23:58:00", ["2016 12 31 23 58 0.0", "2016 12 31 23 59 60.0", "2017 1 1 0 1 59.0"]),  # a leap
    ],
)
def test_a_field_that_overflows_is_read_by_the_files_step(tmp_path, first, stamps):
    orbit = read_orbit(written(tmp_path, stamps))
    seconds = np.arange(0, 241.0, 30)
    expected = 1e3 * np.transpose([conic_km(time) for time in seconds])
    np.testing.assert_allclose(orbit.state(Epoch.parse(first, "UTC"), seconds)[:3], expected[:3], atol=1.2e-3, rtol=0)


def test_the_first_line_settles_a_first_epoch_of_24_hours(tmp_path):
    stamps = ["2016 7 7 24 0 0.0", "2016 7 7 0 2 0.0", "2016 7 7 0 4 0.0"]
    orbit = read_orbit(written(tmp_path, stamps, start="2016 7 7 0 0 0.0"))
    assert orbit.span[0] == Epoch.parse("2016-07-07T00:00:00 UTC")


@pytest.mark.parametrize(
    "stamp", ["2016 7 6 16 61 0.0", "2016 7 6 25 0 0.0", "2016 7 9 24 0 0.0", "2016 2 30 24 0 0.0"]
)
def test_a_time_that_stays_in_doubt_is_refused_with_its_line(tmp_path, stamp):
    with pytest.raises(InputError, match="line 7"):
        read_orbit(written(tmp_path, ["2016 7 6 16 58 0.0", stamp]))


@pytest.mark.parametrize(
    ("scale", "behind_tai_s"),
    [("TAI", 0), ("GPS", 19), ("GAL", 19), ("QZS", 19), ("IRN", 19), ("BDT", 33), ("UTC", 37), ("GLO", 37)],
)
def test_each_time_system_of_version_d(tmp_path, recwarn, scale, behind_tai_s):
    path = written(tmp_path, [f"2020 3 1 0 {minute} 0.0" for minute in (0, 2, 4)], scale=scale)
    expected = Epoch.from_astropy(Time("2020-03-01T00:00:00", scale="tai")) + behind_tai_s
    assert float(read_orbit(path).span[0] - expected) == pytest.approx(0, abs=1e-9)
    doubts = [str(warning.message) for warning in recwarn if warning.category is OdkitWarning]
    assert ["Moscow" in doubt for doubt in doubts] == [True] * (scale == "GLO")
