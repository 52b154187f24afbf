"""SPK files of each type, with planets of their own, and read from several threads, against SPICE's spkgeo."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import spiceypy
from numpy.polynomial import chebyshev
from sgp4.api import Satrec

from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.orbits.files import read_orbit

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

J2000 = Epoch(Fraction(0), "TDB")
START = 629_181_600.0  # in December 2019
TIMES = START + 60.0 * np.arange(11)
ASKED = TIMES[:-1] + 25
GM = 398_600.4355
TLE = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)
LEAP_SECONDS = """KPL/LSK
\\begindata
DELTET/DELTA_T_A = 32.184
DELTET/K = 1.657D-3
DELTET/EB = 1.671D-2
DELTET/M = ( 6.239996D0 1.99096871D-7 )
DELTET/DELTA_AT = ( 36, @2015-JUL-1 {}, @2017-JAN-1 )
"""


def conic(times):
    return np.array([spiceypy.conics([6900, 0.05, 0.9, 0.3, 1.0, 0.0, START, GM], time) for time in times])


@contextlib.contextmanager
def loaded(*paths):
    spiceypy.furnsh([str(path) for path in paths])
    try:
        yield
    finally:
        spiceypy.kclear()


@contextlib.contextmanager
def writing(path):
    handle = spiceypy.spkopn(str(path), "test", 0)
    yield handle
    spiceypy.spkcls(handle)


def write_rows(path, *segments, times=TIMES):
    """Each is a body, its centre, and states in km."""
    with writing(path) as handle:
        for body, center, states in segments:
            spiceypy.spkw13(handle, body, center, "J2000", times[0], times[-1], "rows", 7, len(times), states, times)
    return path


def spkgeo(body, center, times=ASKED):
    return 1e3 * np.transpose([spiceypy.spkgeo(body, time, "J2000", center)[0] for time in times])


def write_type(handle, kind):
    head = handle, -7, 399, "J2000", TIMES[0], TIMES[-1], "test"
    states = conic(TIMES)
    series = chebyshev.chebfit(np.linspace(-1, 1, 11), states, 7).T
    if kind == 2:
        spiceypy.spkw02(*head, 600.0, 1, 7, series[:3].ravel(), START)
    elif kind == 3:
        spiceypy.spkw03(*head, 600.0, 1, 7, series.ravel(), START)
    elif kind == 14:
        spiceypy.spk14b(handle, "test", -7, 399, "J2000", TIMES[0], TIMES[-1], 7)
        spiceypy.spk14a(handle, 1, [START + 300, 300.0, *series.ravel()], [START])
        spiceypy.spk14e(handle)
    elif kind == 15:
        spiceypy.spkw15(*head, START, [0, 0.6, 0.8], [1, 0, 0], 7200.0, 0.05, 0.0, [0, 0, 1], GM, 1.08e-3, 6378.0)
    elif kind == 17:
        spiceypy.spkw17(*head, START, [7000, 0.01, 0.02, 1.0, 0.1, 0.2, 1e-7, 1.078e-3, -1e-7], -np.pi / 2, np.pi / 2)
    elif kind == 18:
        spiceypy.spkw18(handle, 1, *head[1:], 7, states, TIMES)
    else:
        record = np.column_stack([series[3:], conic([START + 300])[0, :3]]).ravel()
        spiceypy.spkw20(*head, 601 / 86_400, 1, 7, record, 1.0, 1.0, 2_451_545.0, (START - 0.5) / 86_400)


@pytest.mark.parametrize("kind", [2, 3, 14, 15, 17, 18, 20])
def test_a_type_gives_the_states_of_spkgeo(tmp_path, kind):
    with writing(tmp_path / "a.bsp") as handle:
        write_type(handle, kind)
    found = read_orbit(tmp_path / "a.bsp").state(J2000, ASKED)
    with loaded(tmp_path / "a.bsp"):
        np.testing.assert_allclose(found, spkgeo(-7, 399), atol=1e-3, rtol=0)


@pytest.fixture
def two_line(tmp_path):
    """A kernel of type 10, and its states with the right leap seconds loaded."""
    (tmp_path / "right.tls").write_text(LEAP_SECONDS.format(37))
    wgs72 = [1.082616e-3, -2.53881e-6, -1.65597e-6, 7.43669161e-2, 120.0, 78.0, 6378.135, 1.0]
    with loaded(tmp_path / "right.tls"):
        epoch, elements = spiceypy.getelm(1957, TLE)
        with writing(tmp_path / "a.bsp") as handle:
            spiceypy.spkw10(handle, -7, 399, "J2000", TIMES[0], TIMES[-1], "iss", wgs72, 1, elements, [epoch])
        spiceypy.furnsh(str(tmp_path / "a.bsp"))
        return tmp_path / "a.bsp", epoch, spkgeo(-7, 399)


def test_two_line_elements_need_no_leap_seconds_kernel(two_line):
    path, epoch, expected = two_line
    found = read_orbit(path).state(J2000, ASKED)
    np.testing.assert_allclose(found, expected, atol=1e-3, rtol=0)
    radii = [np.linalg.norm(Satrec.twoline2rv(*TLE).sgp4_tsince((time - epoch) / 60)[1]) for time in ASKED]
    np.testing.assert_allclose(np.linalg.norm(found[:3], axis=0) / 1e3, radii, atol=6e-6, rtol=0)
    assert not spiceypy.expool("DELTET/DELTA_AT")
    moon = Ephemeris(None, (MinorBody("station", -7, 1.0, path),))
    np.testing.assert_allclose(moon.relative_state("station", "earth", J2000, ASKED), expected, atol=1e-4, rtol=0)


def test_the_users_own_kernels_are_neither_used_nor_disturbed(two_line, tmp_path):
    path, _, expected = two_line
    (tmp_path / "odd.tls").write_text(LEAP_SECONDS.format(35))
    with loaded(tmp_path / "odd.tls", path):
        before = spiceypy.str2et("2020-01-01")
        np.testing.assert_allclose(read_orbit(path).state(J2000, ASKED), expected, atol=1e-3, rtol=0)
        Ephemeris(None, (MinorBody("station", -7, 1.0, path),)).state("station", J2000, ASKED)
        assert spiceypy.str2et("2020-01-01") == before
        assert spiceypy.ktotal("SPK") == 1


def test_a_craft_and_a_moon_are_read_in_threads_at_once(tmp_path):
    craft = read_orbit(write_rows(tmp_path / "craft.bsp", (-9, 5, 130 * conic(TIMES))))
    moons = Ephemeris(None, (MinorBody("io", 501, 5.96e12, write_rows(tmp_path / "io.bsp", (501, 5, conic(TIMES)))),))
    times = np.linspace(TIMES[1], TIMES[-2], 300)
    jobs = [lambda: craft.state(J2000, times), lambda: moons.state("io", J2000, times)]
    alone = [job() for job in jobs]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: job(), jobs * 10))
    np.testing.assert_array_equal(together, alone * 10)


def de440(body, center, shift_km=(0, 0, 0)):
    with loaded(Ephemeris().path):
        return spkgeo(body, center, TIMES).T / 1e3 + [*shift_km, 0, 0, 0]


@pytest.mark.parametrize(
    ("origin", "near", "code"),
    [(0, "sun", 10), (0, "mars", 4), (0, "earth", 399), (10, "mars", 4), (10, "moon", 301), (3, "moon", 301)],
)
@pytest.mark.parametrize("merged", [True, False])
def test_a_craft_stays_where_its_own_planets_put_it(tmp_path, origin, near, code, merged):
    planets = [
        (10, 0, de440(10, 0, (116, 0, 0))),
        (4, 0, de440(4, 0, (110, 20, 0))),
        (3, 0, de440(3, 0, (115, 0, 3))),
        (399, 3, de440(399, 3, (0, 0.01, 0))),
        (301, 3, de440(301, 3, (0, -0.8, 0))),
    ]
    kernels = [] if merged else [write_rows(tmp_path / "planets.bsp", *planets)]
    path = write_rows(tmp_path / "craft.bsp", *planets * merged, (-9, origin, 1e3 * conic(TIMES)))
    orbit = read_orbit(path, kernels=kernels, near=near)
    found = orbit.state(J2000, ASKED) + Ephemeris().relative_state(orbit.center, near, J2000, ASKED)
    with loaded(*kernels, path):
        np.testing.assert_allclose(found, spkgeo(-9, code), atol=2e-4, rtol=0)


def test_the_files_sun_stands_in_for_a_planet_that_it_lacks(tmp_path):
    path = write_rows(tmp_path / "a.bsp", (10, 0, de440(10, 0, (116, 0, 0))), (-9, 0, 1e4 * conic(TIMES)))
    found = read_orbit(path, near="mars").state(J2000, ASKED) - Ephemeris().state("sun", J2000, ASKED)
    with loaded(path):
        np.testing.assert_allclose(found, spkgeo(-9, 10), atol=1e-4, rtol=0)


def test_a_craft_about_a_planet_stays_with_it_and_a_difference_is_told(tmp_path):
    planets = (10, 0, de440(10, 0, (116, 0, 0))), (5, 0, de440(5, 0, (116, 30, 0)))
    path = write_rows(tmp_path / "a.bsp", *planets, (-9, 5, 100 * conic(TIMES)))
    with pytest.warns(OdkitWarning, match="planets differ from those of DE440.*its jupiter is 30 km away"):
        far = read_orbit(path, near="sun")
    for orbit in (far, read_orbit(path, near="jupiter")):
        np.testing.assert_allclose(orbit.state(J2000, TIMES), 1e5 * conic(TIMES).T, atol=1e-3, rtol=0)


@pytest.mark.parametrize("bodies", [[9], [5, 9, 10], [999], [606], [6, 699, 65035], [401]])
def test_planets_and_moons_are_not_taken_for_a_spacecraft(tmp_path, bodies):
    with pytest.raises(InputError, match="holds no spacecraft, only"):
        read_orbit(write_rows(tmp_path / "a.bsp", *((body, 0, conic(TIMES)) for body in bodies)))


def test_de440_holds_no_spacecraft_and_an_asteroid_beside_planets_is_one(tmp_path):
    with pytest.raises(InputError, match="holds no spacecraft, only"):
        read_orbit(Ephemeris().path)
    path = write_rows(tmp_path / "a.bsp", (9, 0, conic(TIMES)), (2_000_433, 10, 1e4 * conic(TIMES)))
    np.testing.assert_allclose(read_orbit(path).state(J2000, TIMES), 1e7 * conic(TIMES).T, atol=1e-3, rtol=0)
