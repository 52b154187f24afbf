import re

import erfa
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, CartesianRepresentation, PrecessedGeocentric
from astropy.time import Time
from astropy.utils import iers
from oem import OrbitEphemerisMessage

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.ccsds.opm import read_oem, read_opm

iers.conf.auto_download = False

EPOCH = Epoch.parse("2024-03-01T00:00:00 TT")
TOP = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2024-01-01T00:00:00\nORIGINATOR = TEST\n"
METADATA = "OBJECT_NAME = PROBE\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\nTIME_SYSTEM = TT\n"
SEGMENT = f"""META_START
{METADATA}START_TIME = 2024-03-01T00:00:00
STOP_TIME = 2024-03-01T00:01:00
META_STOP
2024-03-01T00:00:00 7000.0 0.0 -100.0 0.0 7.5 0.0
2024-03-01T00:01:00 7000.0 450.0 -100.0 0.0 7.5 0.0
"""
OEM = TOP + SEGMENT
MIDDLE = [7e6, 225e3, -1e5, 0, 7500, 0]
AXES = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
OPM = (
    TOP.replace("OEM", "OPM")
    + METADATA
    + "EPOCH = 2024-03-01T00:00:00\nX = 0\nY = 7000 [km]\nZ = 0\nX_DOT = -7.5 [KM/S]\nY_DOT = 0\nZ_DOT = 0\n"
    + "MASS = 100\nCOV_REF_FRAME = RTN\n"
    + "".join(f"C{AXES[i]}_{AXES[j]} = {(i + 1) * (i == j)}\n" for i in range(6) for j in range(i + 1))
    + "MAN_EPOCH_IGNITION = 2024-03-01T01:00:00\nMAN_DURATION = 20\nMAN_DELTA_MASS = -1\nMAN_REF_FRAME = RTN\n"
    + "MAN_DV_1 = 0\nMAN_DV_2 = 0.01\nMAN_DV_3 = 0\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "orbit.txt").write_text(text, encoding=encoding)
        return tmp_path / "orbit.txt"

    return save


@pytest.mark.parametrize(
    "text",
    [
        OEM,
        OEM.replace(" ", "\t").replace("\n", " \n\n  "),
        "# mine\n" + OEM.replace("0.0\n", "0.0 # note\nCOMMENT 5 µs\n"),
        OEM.lower().replace("1t0", "1T0"),
        OEM.replace("1T0", "1 0"),
        OEM.replace("03-01T", "061T").replace(":00 ", ":00Z "),
        OEM.replace("7000.0", "7.0D+03").replace("-100", "−100"),
        OEM.replace("OBJECT_ID = 1", "OBJECT_ID =").replace("META_STOP", "INTERPOLATION = LAGRANGE\nMETA_STOP"),
        OEM.replace("GCRF", "ICRF").replace(" 0.0\n", " 0.0 0 0 0\n"),
        OEM + SEGMENT.splitlines()[-2] + "\n",
        OEM + "\nCOVARIANCE_START\n\nEPOCH = 2024-03-01T00:00:00\n1\n\n0 1\n\nCOVARIANCE_STOP\n\n",
        OEM.replace(" ", "\u00a0"),
        OEM + OEM,
    ],
)
def test_an_ordinary_oem_reads_as_the_clean_one(saved, text):
    np.testing.assert_allclose(read_oem(saved(text, "utf-16")).state(EPOCH, 30.0), MIDDLE, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OEM.replace("GCRF", "B1950"), "segment 1: REF_FRAME B1950"),
        (OEM.replace("GCRF", "ITRF").replace("EARTH", "MOON"), "belongs to Earth"),
        (OEM.replace("GCRF", "TOE"), "add REF_FRAME_EPOCH"),
        (OEM.replace("META_STOP", "USEABLE_START = 0\nMETA_STOP"), "line 12: .*did you mean USEABLE_START_TIME"),
        (OEM + "COVARIANCE_START\n" + SEGMENT, "add COVARIANCE_STOP"),
        (OEM.replace("450.0", "4_50.0"), "line 14"),
        (OEM.replace("= TT", "= MET"), "TIME_SYSTEM MET"),
        (OEM.replace("EARTH", "EROS"), "CENTER_NAME EROS"),
        (OEM.replace("7.5", "7500"), "not metres"),
        (OEM.replace(" 7.5 0.0\n", "\n", 1), "line 13"),
        (OEM.replace("450.0", "450,0"), "line 14"),
        (OEM.replace("META_STOP", "REF_FRAME = TEME\nMETA_STOP"), "line 12: REF_FRAME is given twice"),
        (OEM + SEGMENT.replace("ID = 1", "ID = 2"), "different objects"),
        (OPM, "holds OPM"),
        ('<?xml version="1.0"?><!DOCTYPE oem [<!ENTITY a "b">]><oem></oem>', "entities"),
    ],
)
def test_a_doubtful_oem_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(InputError, match=f"orbit.txt: .*{message}"):
        read_oem(saved(text))


def test_eme2000_takes_the_frame_bias_that_astropy_gives(saved):
    position = CartesianRepresentation(MIDDLE[:3] * units.m)
    expected = PrecessedGeocentric(position).transform_to(GCRS()).cartesian.xyz.value
    assert np.abs(expected - MIDDLE[:3]).max() > 0.4
    found = read_oem(saved(OEM.replace("GCRF", "EME2000"))).state(EPOCH, 30.0)
    np.testing.assert_allclose(found[:3], expected, atol=1e-3, rtol=0)
    with pytest.warns(OdkitWarning, match="SPICE"):
        read_oem(saved(OEM.replace("GCRF", "J2000").replace("EARTH", "SUN").replace("7000.0", "1.5e8")))


def test_segments_may_change_centre_and_leave_a_gap(saved):
    orbit = read_oem(saved(OEM + SEGMENT.replace("T00:", "T01:").replace("EARTH", "MOON")))
    assert list(orbit.covers(EPOCH, [30, 90, 3630])) == [True, False, True]
    moon = Ephemeris().relative_state("moon", "earth", EPOCH, 3630.0)
    np.testing.assert_allclose(orbit.state(EPOCH, 3630.0) - moon, MIDDLE, atol=1e-4, rtol=0)


def test_a_utc_table_is_even_across_a_leap_second(saved):
    text = OEM.replace("= TT", "= UTC").replace("2024-03-01T00:00:00", "2016-12-31T23:59:30")
    orbit = read_oem(saved(text.replace("2024-03-01T00:01:00", "2017-01-01T00:00:29")))
    np.testing.assert_allclose(orbit.state(Epoch.parse("2016-12-31T23:59:60 UTC")), MIDDLE, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*no smooth path")
def test_the_flown_artemis_orbit_gives_the_truth_of_its_case(shared):
    flown = read_oem(shared / "data/orbits/artemis1_as_flown.oem")
    truth = read_oem(shared / "cases/artemis1/truth.oem")
    seconds = np.arange(0, 4 * 86400, 240.0)
    # The case took the file's EME2000 for GCRF, so the two differ by the frame bias: up to 42 m.
    without_bias = erfa.bp00(erfa.DJ00, 0.0)[0] @ flown.state(truth.epoch, seconds)[:3]
    assert np.median(np.linalg.norm(without_bias - truth.state(truth.epoch, seconds)[:3], axis=0)) < 0.012
    start, stop = flown.span
    assert flown.covers(start, np.linspace(0, float(stop - start), 100_000)).all()


@pytest.mark.parametrize("name", ["OEMExample1.txt", "OEMExample3.txt", "OEMExample3.xml"])
@pytest.mark.filterwarnings("ignore:.*velocities disagree")
def test_the_standard_examples_are_read_and_their_gaps_kept(shared, name):
    orbit = read_oem(shared / "data/orbits" / name)
    assert orbit.center == "mars"
    assert not orbit.covers(Epoch.parse("1996-12-20T00:00:00 UTC"))
    # The other two begin to be useable only after their first rows.
    assert orbit.covers(Epoch.parse("1996-12-18T12:01:00 UTC")) == (name == "OEMExample3.txt")


@pytest.mark.filterwarnings("ignore:.*velocities disagree")
def test_xml_states(shared, saved):
    text = re.sub(r"<USEABLE.*", "", (shared / "data/orbits/OEMExample3.xml").read_text()).replace("UTF-8", "UTF-16")
    state = read_oem(saved(text, "utf-16")).state(Epoch.parse("1996-12-18T12:01:00.331 UTC"))
    np.testing.assert_allclose(state, [2783.4e3, -308.1e3, -1877.1e3, 5190, -2420, -2000], atol=0.5)


def test_velocities_that_disagree_with_the_positions_are_warned_of(saved):
    with pytest.warns(OdkitWarning, match="velocities disagree with the positions"):
        read_oem(saved(OEM.replace("7.5", "7.0")))


def test_a_file_cut_within_its_last_number_is_warned_of(saved):
    with pytest.warns(OdkitWarning, match="cut short"):
        read_oem(saved(OEM.replace("STOP_TIME = 2024-03-01T00:01", "STOP_TIME = 2024-03-01T00:09")[:-3]))


def test_the_example_opm_in_kvn_and_xml(shared):
    message = read_opm(shared / "data/orbits/OPMExample3.txt")
    assert np.linalg.norm(message.state[:3]) == pytest.approx(np.linalg.norm([6503514, 1239647, 717490]))
    assert np.trace(message.covariance[:3, :3]) == pytest.approx(333.1349476 + 678.2421680 + 323.1931992)
    with pytest.warns(OdkitWarning, match="not positive|equator of 1998"):
        same = read_opm(shared / "data/orbits/OPMExample3.xml")
    np.testing.assert_allclose(same.state, message.state)
    assert same.covariance is None


def test_an_opm_covariance_and_burn_in_the_orbit_frame(saved):
    message = read_opm(saved(OPM))
    np.testing.assert_allclose(message.covariance, np.diag([2, 1, 3, 5, 4, 6]) * 1e6)
    (burn,) = message.maneuvers
    assert (burn.epoch - EPOCH, list(burn.delta_v), burn.frame, burn.duration_s) == (3610, [0, 10, 0], "rtn", 20)
    assert burn.mass_used_kg / message.mass_kg == 0.01


@pytest.mark.parametrize(
    ("frame", "variances", "change"),
    [("TNW", [1, 2, 3], [0, 10, 0]), ("NTW", [2, 1, 3], [10, 0, 0]), ("VNC", [1, 3, 2], [0, 0, 10])],
)
def test_axes_that_follow_the_velocity(saved, frame, variances, change):
    message = read_opm(saved(OPM.replace("RTN", frame).replace("\nY_DOT = 0", "\nY_DOT = 1")))
    along = np.array([-7.5, 1, 0]) / np.hypot(7.5, 1)
    axes = np.array([along, np.cross([0, 0, 1], along), [0, 0, 1]])
    np.testing.assert_allclose(axes @ message.covariance[:3, :3] @ axes.T, np.diag(variances) * 1e6, atol=1e-6)
    assert (message.maneuvers[0].frame, list(message.maneuvers[0].delta_v)) == ("tnw", change)


@pytest.mark.parametrize(("text", "seconds"), [("0.01 [d]", 864), ("2 [min]", 120), ("0.5 [H]", 1800), ("20 [s]", 20)])
def test_units_are_converted(saved, text, seconds):
    other = OPM.replace("7000 [km]", "7000000 [m]").replace("-7.5 [KM/S]", "-7500 [m×s⁻¹]")
    message = read_opm(saved(other.replace("= 20\n", f"= {text}\n").replace("CX_X = 1", "CX_X = 1e6 [m**2]")))
    np.testing.assert_allclose(message.state, [0, 7e6, 0, -7500, 0, 0])
    np.testing.assert_allclose(message.covariance, read_opm(saved(OPM)).covariance)
    assert float(message.maneuvers[0].epoch - EPOCH) == pytest.approx(3600 + seconds / 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CY_X = 0\n", "", "CY_X is missing"),
        ("7000 [km]", "7000 [km/s]", "Y cannot be in"),
        ("MAN_REF_FRAME = RTN", "MAN_REF_FRAME = LVLH", "MAN_REF_FRAME LVLH"),
        ("MAN_DV_3 = 0\n", "", "MAN_DV_3 is missing"),
        ("\nZ = 0", "\nZ = 0\nZ = 1", "Z is given twice"),
    ],
)
def test_a_doubtful_opm_is_refused(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_opm(saved(OPM.replace(old, new)))


@pytest.mark.parametrize(("center", "scale"), [("earth", "TT"), ("jupiter", "TDB"), ("barycenter", "TDB")])
def test_our_oem_reads_back_in_an_independent_reader(tmp_path, center, scale):
    generator = np.random.default_rng(0)
    epoch, seconds = Epoch.from_mjd(60000, scale), np.array([0, 1e-6, 2e-6, 60, 60, 60 + 1e-8, 120, 180])
    states = generator.normal(size=(6, 8)) * np.repeat([1e9, 1e3], 3)[:, None]
    states[:, -1] = np.nan
    factors = generator.normal(size=(8, 6, 6))
    covariances = np.moveaxis(factors @ factors.mT, 0, -1)
    write_oem(tmp_path / "a.oem", "Né\nMETA_STOP = [x] 衛", center, epoch, seconds, states, covariances)
    (segment,) = OrbitEphemerisMessage.open(tmp_path / "a.oem")
    assert segment.metadata["OBJECT_NAME"] == "Ne META_STOP - (x) ?"
    kept = [0, 1, 2, 4, 5, 6]
    for row, state, covariance in zip(kept, segment.states, segment.covariances, strict=True):
        assert abs((state.epoch - Time(60000, format="mjd", scale=scale.lower())).sec - seconds[row]) < 1e-10
        np.testing.assert_allclose(state.vector * 1e3, states[:, row], atol=2e-6, rtol=0)
        np.testing.assert_allclose(covariance.matrix * 1e6, covariances[:, :, row], rtol=1e-14)
    ours = read_oem(tmp_path / "a.oem")
    assert ours.center == center
    np.testing.assert_allclose(ours.state(epoch, seconds[kept])[:3], states[:3, kept], atol=2e-6, rtol=0)
