import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, TEME, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec

from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.orbits.tle import tle_epoch, tle_state

iers.conf.auto_download = False

# The International Space Station, from the documentation of the sgp4 package.
ISS = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)


def test_a_tle_against_astropy():
    time = Time("2019-12-10T03:00:00", scale="utc")
    _, position, velocity = Satrec.twoline2rv(*ISS).sgp4(time.jd1, time.jd2)
    motion = CartesianDifferential(velocity * units.km / units.s)
    expected = TEME(CartesianRepresentation(position * units.km, differentials=motion), obstime=time)
    expected = expected.transform_to(GCRS(obstime=time))
    state = tle_state(*ISS, Epoch.from_astropy(time))
    np.testing.assert_allclose(state[:3], expected.cartesian.xyz.to_value("m"), atol=0.007, rtol=0)
    np.testing.assert_allclose(state[3:], expected.velocity.d_xyz.to_value("m/s"), atol=1.2e-4, rtol=0)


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
