import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, TEME, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec

from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.gravity.icgem import read_icgem
from odkit.io.orbits.tle import tle_epoch, tle_state

iers.conf.auto_download = False

# The International Space Station, from the documentation of the sgp4 package.
ISS = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)
FIELD = """gravity_constant 3.986D14
radius 6378136.3
norm unnormalized
end_of_head
gfc 2 0 -1.0826e-3 0
gfc 2 1 0 0
gfc 2 2 1.5745e-6 -0.9038e-6
"""


def test_a_tle_against_astropy():
    time = Time("2019-12-10T03:00:00", scale="utc")
    _, position, velocity = Satrec.twoline2rv(*ISS).sgp4(time.jd1, time.jd2)
    motion = CartesianDifferential(velocity * units.km / units.s)
    expected = TEME(CartesianRepresentation(position * units.km, differentials=motion), obstime=time)
    expected = expected.transform_to(GCRS(obstime=time))
    state = tle_state(*ISS, Epoch.from_astropy(time))
    np.testing.assert_allclose(state[:3], expected.cartesian.xyz.to_value("m"), atol=0.02, rtol=0)
    np.testing.assert_allclose(state[3:], expected.velocity.d_xyz.to_value("m/s"), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ((ISS[0], ISS[1].replace("51.6", "52.6")), "checksum"),
        ((ISS[0].replace("  ", " "), ISS[1]), "69 characters"),
        (ISS[::-1], "in order"),
    ],
)
def test_a_damaged_tle_is_refused(lines, cause):
    with pytest.raises(InputError, match=cause):
        tle_state(*lines, tle_epoch(*ISS))


def test_an_old_tle_warns():
    with pytest.warns(OdkitWarning, match="100 days"):
        tle_state(*ISS, tle_epoch(*ISS) + 8_640_000)


def test_jgm3_against_brahe(shared):
    import brahe

    field = read_icgem(shared / "data/gravity/JGM3.gfc", 70)
    theirs = brahe.GravityModel.from_file(str(shared / "data/gravity/JGM3.gfc"))
    assert (field.gm, field.radius) == (theirs.gm, theirs.radius)
    for n, m in zip(*np.tril_indices(71), strict=True):
        assert (field.cosine[n, m], field.sine[n, m]) == tuple(theirs.get(int(n), int(m)))
    with pytest.raises(InputError, match="ask for degree 70 or less"):
        read_icgem(shared / "data/gravity/JGM3.gfc", 71)


def test_unnormalised_coefficients_are_normalised(tmp_path):
    (tmp_path / "f.gfc").write_text(FIELD)
    field = read_icgem(tmp_path / "f.gfc", 2)
    np.testing.assert_allclose([field.j2, field.cosine[2, 2], field.sine[2, 2]], [1.0826e-3, 2.439e-6, -1.4e-6], 2e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius", "size", "radius: the header needs it"),
        ("gfc 2 1 0 0\n", "", r"no term \(2, 1\)"),
        ("gfc 2 1", "gfc 2 0", "line 6: .*second value"),
        ("1.5745", "1,5745", "line 7: cannot read"),
        ("end_of_head", "", "ICGEM format"),
    ],
)
def test_a_damaged_field_is_refused(tmp_path, old, new, cause):
    (tmp_path / "f.gfc").write_text(FIELD.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_icgem(tmp_path / "f.gfc", 2)
