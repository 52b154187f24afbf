"""Every catalogue pulsar's place, motion and distance, against the ATNF database read with astropy, and par files."""

import re

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord

import odkit
from odkit.astro.constants import JULIAN_YEAR, MILLIARCSECOND, PARSEC
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.psrcat import read_psrcat
from odkit.mission.assembly import begin
from odkit.pulsars.catalogue import catalogue, lookup, par_text

MJD = 61_375
EPOCH = odkit.Epoch.from_mjd(MJD, "TDB")
LISTED = [pulsar.name for pulsar in catalogue() if pulsar.kind != "accreting"]
OWN_ASTROMETRY = ["B1821-24", "B1937+21", "J0030+0451", "J0437-4715", "J2124-3358", "B0531+21"]
BEST_KPC = {  # with its sigma; the sources are those of docs/catalogue.md
    "J0437-4715": (0.15696, 0.00011),
    "B1821-24": (5.4, 0.1),
    "B1937+21": (2.9, 0.3),
    "J0030+0451": (0.329, 0.006),
    "J1012+5307": (0.877, 0.03),
    "J1024-0719": (1.075, 0.055),
    "J0740+6620": (1.14, 0.15),
}


@pytest.fixture(scope="module")
def atnf(shared):
    entries = {}
    for record in (shared / "data/catalogues/psrcat.db").read_text().split("\n@"):
        entry = dict(re.findall(r"(?m)^(\w+) +(\S+)", record))
        entries |= {entry[key]: entry for key in ("PSRJ", "PSRB") if key in entry}
    return entries


def place_and_motion(entry):
    """The direction at MJD, and its change in mas a year."""
    if "RAJ" in entry:
        place = SkyCoord(entry["RAJ"], entry["DECJ"], unit=("hourangle", "deg"))
    else:
        place = SkyCoord(entry["ELONG"], entry["ELAT"], unit="deg", frame=BarycentricMeanEcliptic)
    # Pulsar timing's ecliptic is the ICRF turned about its x axis, with no frame bias.
    tilt = (84_381.406 * units.arcsec).to_value("rad")
    from_ecliptic = np.array([[1, 0, 0], [0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]])
    direction = (np.eye(3) if "RAJ" in entry else from_ecliptic) @ place.cartesian.xyz.value
    keys, pole = (("PMELONG", "PMELAT"), from_ecliptic[:, 2]) if "PMELONG" in entry else (("PMRA", "PMDEC"), [0, 0, 1])
    east = np.cross(pole, direction) / np.linalg.norm(np.cross(pole, direction))
    motion = float(entry.get(keys[0], 0)) * east + float(entry.get(keys[1], 0)) * np.cross(direction, east)
    years = (MJD - float(entry.get("POSEPOCH", entry["PEPOCH"]))) / 365.25
    return direction + motion * years * MILLIARCSECOND, motion


@pytest.mark.parametrize("name", [name for name in LISTED if name not in OWN_ASTROMETRY])
def test_place_epoch_and_motion_are_the_databases(atnf, name):
    direction, motion = place_and_motion(atnf[name])
    timing = lookup(name).timing
    np.testing.assert_allclose(np.multiply(timing.proper_motion, JULIAN_YEAR / MILLIARCSECOND), motion, atol=1e-3)
    assert np.linalg.norm(np.cross(timing.direction(EPOCH), direction)) < 0.02 * MILLIARCSECOND


def test_the_database_gives_a_motion_that_is_in_other_axes_than_its_position(atnf, shared):
    timing = read_psrcat(shared / "data/catalogues/psrcat.db", "J1012+5307")
    motion = np.multiply(timing.proper_motion, JULIAN_YEAR / MILLIARCSECOND)
    np.testing.assert_allclose(motion, place_and_motion(atnf["J1012+5307"])[1], atol=1e-6)


@pytest.mark.parametrize("name", [name for name in LISTED if name != "B1055-52"])
def test_the_distance_is_a_published_one(atnf, name):
    entry = atnf["J1824-2452A" if name == "B1821-24" else name]
    published_kpc = [float(entry["DIST_A"])] if "DIST_A" in entry else [float(entry["DIST_DM"])] * ("PX" not in entry)
    published_kpc += [1 / float(entry["PX"])] if "PX" in entry else []
    published_kpc = [BEST_KPC[name][0]] if name in BEST_KPC and name not in OWN_ASTROMETRY else published_kpc
    kpc = lookup(name).timing.distance_m / PARSEC / 1e3
    assert min(abs(kpc / value - 1) for value in published_kpc) < (0.08 if name in OWN_ASTROMETRY else 0.005)


@pytest.mark.parametrize("name", BEST_KPC)
def test_the_parallaxs_sigma_reaches_the_best_published_distance(name):
    kpc, sigma_kpc = BEST_KPC[name]
    pulsar = lookup(name)
    apart_mas = 1e3 * PARSEC / pulsar.timing.distance_m - 1 / kpc
    assert pulsar.parallax_sigma_mas == pytest.approx(np.hypot(apart_mas, sigma_kpc / kpc**2), rel=0.1)


@pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")
@pytest.mark.parametrize("name", [name for name in LISTED if lookup(name).fit_sigmas and name not in OWN_ASTROMETRY])
def test_the_sigmas_of_spins_and_orbits_are_the_databases(shared, name):
    entry = read_psrcat(shared / "data/catalogues/psrcat.db", name).par.values
    for key, sigma in lookup(name).fit_sigmas.items():
        stated = entry.uncertainty(key) or entry.uncertainty(key.replace("P", "F")) / entry.value("F0") ** 2
        assert sigma == pytest.approx(stated, rel=1e-3, abs=0), key


def stated_covariance(name):
    """That of ``errors = "published"`` at MJD, east and north, in mas². With such TOAs it holds the whole drift."""
    changes = {"epoch": str(EPOCH), "pulsar": [{"name": name, "sigma_s": 1.0, "errors": "published"}]}
    blocks = begin(odkit.load("benchmark-leo").replace(changes))[0].channels[0].blocks()
    factor = next(block for block in blocks if block.source.endswith("direction")).prior(True) / MILLIARCSECOND
    return factor @ factor.T


@pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")
@pytest.mark.parametrize(
    ("name", "par"),
    [
        ("B1821-24", "par/B1821-24_ApJ_778_106_2013.par"),
        ("B1821-24", "par/ppta/J1824-2452A.par"),
        ("B1937+21", "par/ppta/J1939+2134.par"),
        ("J0030+0451", "par/ppta/J0030+0451.par"),
        ("J0030+0451", "par/ephem_J0030p0451_nancay_20090209.par"),
        ("J0437-4715", "par/ppta/J0437-4715.par"),
        ("J0437-4715", "par/ephem_J0437m4715_parkes_20090209.par"),
        ("J2124-3358", "par/ppta/J2124-3358.par"),
        ("J0218+4232", "photons/nicer-j0218/pulsar.par"),
        ("B1509-58", "photons/rxte-b1509/pulsar.par"),
    ],
)
def test_the_stated_errors_reach_other_timing_models(shared, name, par):
    """In 2026 they lie within 3.5 sigmas, counting the other model's own errors where it states sound ones."""
    other = read_timing_model(shared / "data" / par)
    direction = lookup(name).timing.direction(EPOCH)
    east = np.cross([0, 0, 1], direction) / np.hypot(*direction[:2])
    sky = np.array([east, np.cross(direction, east)])
    covariance = stated_covariance(name)
    errors = other.sky_errors
    if errors.position_mas and max(errors.position_mas) < 1e3:
        sigmas = np.hypot(
            errors.position_mas, np.multiply(errors.proper_motion_mas_yr, (MJD - errors.epoch_mjd) / 365.25)
        )
        factor = sky @ np.transpose(errors.axes) * sigmas
        covariance = covariance + factor @ factor.T
    apart = sky @ (other.direction(EPOCH) - direction) / MILLIARCSECOND
    assert apart @ np.linalg.solve(covariance, apart) < 3.5**2


@pytest.mark.filterwarnings("error::odkit.OdkitWarning")
def test_each_pulsars_par_file_reads_back_without_a_warning(tmp_path):
    for pulsar in catalogue():
        (tmp_path / "own.par").write_text(par_text(pulsar.name))
        model = odkit.read_timing_model(tmp_path / "own.par")
        assert not model.left_out
