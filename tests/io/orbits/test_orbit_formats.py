"""Frames, Horizons, SP3, SPK, OMM and the missions' layouts, against astropy, SPICE and sgp4, and with damage."""

import contextlib
import json
import os
import re
import warnings

import astropy_iers_data
import numpy as np
import pytest
import spiceypy
from astropy import coordinates, units
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from sgp4 import exporter
from sgp4.api import Satrec

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.errors import InputError, OdkitWarning
from odkit.io.ccsds.opm import read_oem, read_opm
from odkit.io.orbits.files import read_orbit, read_orbit_or_state
from odkit.io.orbits.frames import FileFrame
from odkit.io.orbits.tle import tle_state

iers.conf.auto_download = False
pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning", "error::RuntimeWarning")

EPOCH = Epoch.parse("2020-03-01T00:00:00 TDB")
ET = float(EPOCH.seconds)
TIMES = 60.0 * np.arange(12)
TLE = (
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
)


def conic(seconds, gm=398_600.4355):
    """In km, (times, 6)."""
    return np.array([spiceypy.conics([6900, 0.05, 0.9, 0.3, 1.0, 0.0, 0.0, gm], time) for time in seconds])


def miss_m(orbit, asked=TIMES[:-1] + 25, epoch=EPOCH):
    return np.abs(orbit.state(epoch, asked) - conic(asked).T * 1e3)[:3].max()


@pytest.fixture
def saved(tmp_path):
    def save(text, name="orbit"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def horizons(style="csv", unit="KM-S", frame="ICRF", count=6):
    states = (
        conic(TIMES) @ np.kron(np.eye(2), spiceypy.pxform("J2000", "J2000" if frame == "ICRF" else "ECLIPJ2000", 0)).T
    )
    states = states / (149_597_870.7 if "AU" in unit else 1) * np.repeat([1, 86_400 if "D" in unit else 1], 3)
    names, rows = ["X", "Y", "Z", "VX", "VY", "VZ"][:count], []
    for time, state in zip(TIMES, states, strict=True):
        day, date = f"{2458909.5 + time / 86_400:.9f}", f"A.D. 2020-Mar-01 00:{time / 60:02.0f}:00.0000"
        cells = [f"{name:2}=" * (style == "labels") + f"{x: .15E}" for name, x in zip(names, state, strict=False)]
        lines = f"{day} = {date} TDB \n {' '.join(cells[:3])}\n {' '.join(cells[3:])}"
        rows.append(", ".join([day, date, *cells, ""]) if style == "csv" else lines)
    caption = f"JDTDB, Calendar Date (TDB), {', '.join(names)}," if style == "csv" else "JDTDB\n " + " ".join(names)
    head = "Center body name: Earth (399)   {source: DE441}\nCenter-site name: BODY CENTER\n"
    head += f"Output units    : {unit}\nOutput type     : GEOMETRIC cartesian states\nReference frame : {frame}\n"
    return "\n".join([head + "*****", caption, "*****", "$$SOE", *rows, "$$EOE\n"])


def sp3(velocities=True, names=("L01",), scale="GPS"):
    lines = [f"#c{'PV'[velocities]}2020  3  1  0  0  0.00000000      12 ORBIT  GCRF FIT TEST", f"%c L  cc {scale} ccc"]
    for time, state in zip(TIMES, conic(TIMES), strict=True):
        lines.append(f"*  2020  3  1  0 {time / 60:2.0f}  0.00000000")
        for sign, name in zip((1, -1), names, strict=False):
            records = [("P", sign * state[:3]), ("V", sign * state[3:] * 1e4)][: 1 + velocities]
            lines += [f"{kind}{name}" + "".join(f"{x:14.6f}" for x in (*row, 999999.999999)) for kind, row in records]
    return "\n".join([*lines, "EOF\n"])


def omm():
    values = exporter.export_omm(Satrec.twoline2rv(*TLE), "ISS")
    return "CCSDS_OMM_VERS = 2.0\nCREATION_DATE =\n" + "".join(f"{key} = {value}\n" for key, value in values.items())


def write_spk(path, *segments):
    """Each is a type, a body, a centre, a frame, times and states in km."""
    handle = spiceypy.spkopn(str(path), "test", 0)
    for kind, body, center, frame, times, states in segments:
        head, count = (handle, body, center, frame, ET + times[0], ET + times[-1], "test"), len(times)
        if kind == 5:
            spiceypy.spkw05(*head, 398_600.4355, count, states, ET + times)
        elif kind in (8, 12):
            getattr(spiceypy, f"spkw{kind:02}")(*head, 7, count, states, ET + times[0], times[1] - times[0])
        else:
            getattr(spiceypy, f"spkw{kind:02}")(*head, 7, count, states, ET + times)
    spiceypy.spkcls(handle)
    return path


@contextlib.contextmanager
def loaded(*paths):
    spiceypy.furnsh([str(path) for path in paths])
    yield
    spiceypy.kclear()


def test_every_public_orbit_file_is_read(shared, recwarn):
    for path in (shared / "data/orbits").iterdir():
        found = read_orbit_or_state(path)
        if isinstance(found, Trajectory):
            assert found.span[1] - found.span[0] > 3600
        else:
            assert 6.4e6 < np.linalg.norm(found.state[:3]) < 5e7


@pytest.mark.parametrize("name", ["TOD", "MOD", "TEME", "ITRF2014", "CIRS"])
def test_frames_against_astropy(name):
    time, given = Time("2020-03-01T00:00:00", scale="tdb"), conic([0.0]).T * 1e3
    rate = coordinates.CartesianDifferential(given[3:, 0] * units.m / units.s)
    state = coordinates.CartesianRepresentation(given[:3, 0] * units.m, differentials=rate)
    kinds = {"TOD": coordinates.TETE, "TEME": coordinates.TEME, "ITRF2014": coordinates.ITRS, "CIRS": coordinates.CIRS}
    own = (
        kinds[name](state, obstime=time)
        if name in kinds
        else coordinates.PrecessedGeocentric(state, equinox=time, obstime=time)
    )
    expected = own.transform_to(coordinates.GCRS(obstime=time))
    found = FileFrame(name, "REF_FRAME", "earth").to_icrf(np.tile(given, 9), EPOCH, 200.0 * np.arange(9))[:, 0]
    np.testing.assert_allclose(found[:3], expected.cartesian.xyz.to_value("m"), atol=0.04, rtol=0)
    np.testing.assert_allclose(found[3:], expected.velocity.d_xyz.to_value("m/s"), atol=1.2e-4, rtol=0)


@pytest.mark.parametrize(("name", "theirs"), [("MCI", "MARSIAU"), ("ECLIPJ2000", "ECLIPJ2000")])
def test_frames_against_spice(name, theirs):
    (found,), _ = FileFrame(name, "REF_FRAME", "mars").axes(EPOCH, np.zeros(1))
    # SPICE has the pole of Mars to three decimals of a degree.
    np.testing.assert_allclose(found, spiceypy.pxform(theirs, "J2000", 0.0), atol=2e-5 if name == "MCI" else 1e-15)


def test_an_earth_fixed_orbit_in_the_iers_predictions_is_told_of():
    table = iers.IERS_A.open(astropy_iers_data.IERS_A_FILE)
    measured = int(table["MJD"][table["UT1Flag_A"] == "I"].value.max())
    given = conic([0.0]).T * 1e3
    FileFrame("ITRF", "REF_FRAME", "earth").to_icrf(given, Epoch.from_mjd(measured - 1, "TT"), np.zeros(1))
    with pytest.warns(OdkitWarning, match=f"only predicted after MJD {measured}"):
        FileFrame("ITRF", "REF_FRAME", "earth").to_icrf(given, Epoch.from_mjd(measured + 200, "TT"), np.zeros(1))


def test_axes_without_polar_motion_share_the_true_pole():
    (fixed,), (true,) = (FileFrame(name, "", "earth").axes(EPOCH, np.zeros(1))[0] for name in ("TDR", "TOD"))
    np.testing.assert_allclose(fixed[:, 2], true[:, 2], atol=1e-7)


def test_the_earth_moon_barycentre_against_spice(shared):
    message = read_opm(shared / "faults/ccsds-frames/emb.opm")
    with loaded(Ephemeris().path):
        origin = spiceypy.spkgeo(3, float(message.epoch.to("TDB").seconds), "J2000", 399)[0]
    np.testing.assert_allclose(message.state, 1e3 * np.add(origin, [69_000, 0, 0, 0, 6.67, 3.64]), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "text",
    [
        horizons(),
        horizons("labels", "AU-D", "Ecliptic of J2000.0"),
        horizons("bare", "KM-D"),
        horizons(count=3),
        json.dumps({"result": horizons("labels")}),
    ],
    ids=range(5),
)
def test_horizons_in_its_layouts(saved, text):
    assert miss_m(read_orbit(saved(text))) < 1.5e-4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GEOMETRIC", "LT CORRECTED", "VEC_CORR = NONE"),
        ("BODY CENTER", "Goldstone", "site GOLDSTONE"),
        ("Earth (399)", "Io (501)", "centre 501"),
        (": ICRF", ": FK4/B1950.0", "frame is FK4"),
        ("$$EOE", "", r"to \$\$EOE"),
        ("00:03:00", "00:03:01", "line 13: .*disagree"),
    ],
)
def test_a_doubtful_horizons_table_is_refused(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_orbit(saved(horizons().replace(old, new)))


def test_new_horizons_is_not_interpolated_past_jupiter(shared):
    orbit = read_orbit(shared / "data/orbits/new_horizons.txt")
    assert not orbit.covers(Epoch.parse("2007-02-28T00:00:00 TDB"))
    for date in ("2007-02-01", "2007-03-25"):
        with pytest.raises((InputError, OdkitWarning), match=r"gap|may be out"):
            orbit.state(Epoch.parse(f"{date}T00:00:00 TDB"))


@pytest.mark.parametrize(("velocities", "scale", "behind_s"), [(True, "GPS", 0), (False, "GPS", 0), (True, "BDT", 14)])
def test_sp3_with_and_without_velocities(saved, velocities, scale, behind_s):
    path, epoch = saved(sp3(velocities, ("G05", "G07"), scale)), Epoch.parse("2020-03-01T00:00:00 GPS") + behind_s
    assert miss_m(read_orbit(path, "g05"), epoch=epoch) < 0.005
    with pytest.raises(InputError, match=r"2 satellites \(G05, G07\).*orbit.object"):
        read_orbit(path)


def test_sentinel_in_the_itrf_gives_the_truth_of_its_case(shared):
    truth, seconds = read_oem(shared / "cases/sentinel3a/truth.oem"), np.arange(0, 259_200.0, 777)
    error = read_orbit(shared / "data/orbits/sentinel3a.sp3").state(truth.epoch, seconds) - truth.state(
        truth.epoch, seconds
    )
    assert np.abs(error[:3]).max() < 0.04
    assert np.abs(error[3:]).max() < 1e-3


@pytest.mark.parametrize(
    "text",
    [omm(), "ISS\n" + "\n".join(TLE), json.dumps([exporter.export_omm(Satrec.twoline2rv(*TLE), "ISS")])],
    ids=["kvn", "tle", "json"],
)
def test_mean_elements_give_the_state_of_their_tle(saved, text):
    epoch = Epoch.parse("2019-12-11T00:00:00 UTC")
    with pytest.warns(OdkitWarning, match="mean elements"):
        np.testing.assert_allclose(read_orbit(saved(text)).state(epoch), tle_state(*TLE, epoch), atol=0.02)


@pytest.mark.parametrize(("old", "new"), [("= SGP4", "= DSST"), ("EPHEMERIS_TYPE = 0", "EPHEMERIS_TYPE = 4")])
def test_elements_of_another_theory_are_refused(saved, old, new):
    with pytest.raises(InputError, match="has only SGP4"):
        read_orbit(saved(omm().replace(old, new)))


@pytest.mark.parametrize(("name", "body", "center"), [("MarsExpress_Short", -41, 499), ("vgr2_jup230", -32, 5)])
def test_public_spks_against_spice(shared, name, body, center):
    orbit = read_orbit(path := shared / f"data/orbits/{name}.bsp")
    start, stop = orbit.span
    seconds = np.linspace(0, float(stop - start), 41)
    with loaded(path):
        expected = [spiceypy.spkgeo(body, float(start.seconds) + time, "J2000", center)[0] for time in seconds]
        np.testing.assert_allclose(orbit.state(start, seconds).T, np.multiply(expected, 1e3), atol=1e-3, rtol=0)
        assert spiceypy.spkgeo(body, float(start.seconds), "J2000", center)[0][0] == expected[0][0]  # still loaded


@pytest.mark.parametrize(
    ("kind", "frame"), [(5, "J2000"), (8, "B1950"), (9, "ECLIPJ2000"), (12, "MARSIAU"), (13, "J2000")]
)
def test_spk_types_frames_and_centres_against_spice(tmp_path, kind, frame):
    segments = [
        (kind, -7, center, frame, TIMES + shift, conic(TIMES)) for center, shift in ((399, 0), (3, 300), (301, 900))
    ]
    orbit, seconds = read_orbit(path := write_spk(tmp_path / "a.bsp", *segments)), np.arange(7, 1500.0, 50)
    with loaded(Ephemeris().path, path):
        expected = [spiceypy.spkgeo(-7, ET + time, "J2000", 399)[0] for time in seconds]
    np.testing.assert_allclose(orbit.state(EPOCH, seconds).T, np.multiply(expected, 1e3), atol=1e-3, rtol=0)


def test_a_body_missing_from_an_spk_is_named(tmp_path):
    craft = write_spk(tmp_path / "craft.bsp", (13, -7, 502, "J2000", TIMES, conic(TIMES)))
    with pytest.raises(
        InputError, match=r"craft.bsp: from 2020-03-01.*EUROPA \(502\), which is missing.*orbit.kernels"
    ):
        read_orbit(craft)
    with pytest.raises(InputError, match=r"holds no body JUNO, only .*-7"):
        read_orbit(craft, "JUNO")
    moon = write_spk(tmp_path / "moon.bsp", (13, 502, 5, "J2000", TIMES, 100 * conic(TIMES)))
    np.testing.assert_allclose(read_orbit(craft, "-7", [moon]).state(EPOCH, TIMES).T, 101e3 * conic(TIMES))


def test_an_spk_that_is_cut_short_or_in_turning_axes_is_refused(tmp_path):
    with pytest.raises(InputError, match="not inertial"):
        read_orbit(path := write_spk(tmp_path / "a.bsp", (13, -7, 399, "IAU_EARTH", TIMES, conic(TIMES))))
    path.write_bytes(path.read_bytes()[:3200])
    with pytest.raises(InputError, match="cut short"):
        read_orbit(path)


@pytest.mark.parametrize("split", [False, True])
def test_a_jump_in_an_spk_is_found(tmp_path, split):
    times = np.arange(0, 12_000.0, 10)
    states = conic(times)
    shifted = np.add(states, [3, 4, 0, 0, 0, 0])
    parts = [(times[:701], states[:701]), (times[700:], shifted[700:])]
    parts = parts if split else [(times, np.vstack([states[:700], shifted[700:]]))]
    (jump,) = read_orbit(write_spk(tmp_path / "a.bsp", *((13, -7, 399, "J2000", *part) for part in parts))).jumps(
        EPOCH, 0, 11_000
    )
    assert jump.seconds == pytest.approx(7000, abs=1e-3 if split else 60)
    assert jump.position_m == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize("name", ["ft2.fits", "orbtsr.fits"])
def test_fermi_and_xmm_give_the_plain_orbit(shared, name):
    orbit, plain = (read_orbit(shared / "faults/orbit-fermi-xmm" / file) for file in (name, "plain.fits"))
    seconds = np.arange(0, 300.0, 7)
    np.testing.assert_allclose(orbit.state(plain.epoch, seconds), plain.state(plain.epoch, seconds), atol=0.007, rtol=0)


def write_ft2(path, starts, **keys):
    columns = [fits.Column("START", "D", "s", array=starts), fits.Column("STOP", "D", "s", array=starts + 30)]
    table = fits.BinTableHDU.from_columns(
        [*columns, fits.Column("SC_POSITION", "3E", "m", array=conic(starts)[:, :3] * 1e3)]
    )
    table.header.update({"TIMESYS": "TDB", "MJDREF": 58909} | keys)
    table.writeto(path, overwrite=True)
    return path


def test_rounded_positions_are_carried_to_the_end_of_each_interval(tmp_path):
    starts = np.append(np.arange(0, 1500.0, 30), np.arange(2400, 4000.0, 30))
    orbit = read_orbit(write_ft2(tmp_path / "ft2.fits", starts))
    assert orbit.covers(EPOCH, [1499, 1501, 2399, 2401]).tolist() == [True, False, False, True]
    assert miss_m(orbit, starts + 15) < 2
    assert miss_m(orbit, starts + 30) < 5


@pytest.mark.parametrize("keys", [{"EQUINOX": 1950.0}, {"RADECSYS": "GAPPT"}, {"TIMEREF": "SOLARSYSTEM"}])
def test_keywords_that_change_the_meaning_are_refused(tmp_path, keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        read_orbit(write_ft2(tmp_path / "ft2.fits", TIMES, **keys))


def test_files_of_one_format_are_merged(saved):
    lines = horizons().splitlines(keepends=True)
    files = [saved("".join(lines[:9] + lines[15:]), "late"), saved("".join(lines[:16] + lines[-1:]), "early")]
    assert miss_m(read_orbit(files)) < 2e-6
    with pytest.raises(InputError, match="one format"):
        read_orbit([files[0], saved(sp3())])


AWKWARD = ["", "0", "-1", "nan", "1e308", "1e-320", "9" * 400, "9999", "60", "²", "٣", "[d]", "ITRF", "TNW", "$$SOE"]
AWKWARD += [*"\n\"',*#=<>[].: ", "META_START", "MOON", "UTC", "2458909.5", "P", "V"]


def damaged(sample, generator):
    if isinstance(sample, bytes):
        data = bytearray(sample)
        for place in generator.choice([place for place, byte in enumerate(data) if byte not in b"\0 "], 2):
            data[place] = generator.integers(256)
        return bytes(data[: generator.integers(len(data))] if generator.random() < 0.1 else data)
    tokens = re.findall(r"[\w.]+|\s+|.", sample)
    for place in generator.integers(len(tokens), size=generator.integers(1, 4)):
        tokens[place : place + generator.integers(3)] = [AWKWARD[generator.integers(len(AWKWARD))]]
    return "".join(tokens).encode()


@pytest.mark.parametrize(
    "kind",
    [
        "csv",
        "labels",
        "positions",
        "sp3",
        "sp3 positions",
        "omm",
        "omm xml",
        "opm",
        "oem",
        "oem xml",
        "tle",
        "spk",
        "fits",
    ],
)
def test_damage_gives_a_refusal_or_finite_states(shared, tmp_path, kind):
    examples = {
        "omm xml": "OMMExample2.xml",
        "opm": "OPMExample3.txt",
        "oem": "OEMExample3.txt",
        "oem xml": "OEMExample3.xml",
    }
    samples = {name: (shared / "data/orbits" / file).read_text() for name, file in examples.items()} | {
        "csv": horizons(),
        "labels": horizons("labels"),
        "positions": horizons("bare", count=3),
        "sp3": sp3().replace("GCRF", "ITRF"),
        "sp3 positions": sp3(False),
        "omm": omm(),
        "tle": "\n".join(line[:-1] for line in TLE),
        "spk": write_spk(tmp_path / "a.bsp", (13, -7, 399, "J2000", TIMES, conic(TIMES))).read_bytes(),
        "fits": write_ft2(tmp_path / "a.fits", TIMES).read_bytes(),
    }
    warnings.simplefilter("ignore", OdkitWarning)
    generator, path = np.random.default_rng(0), tmp_path / "damaged"
    for _ in range(int(os.environ.get("ODKIT_FUZZ", 40))):
        path.write_bytes(damaged(samples[kind], generator))
        with contextlib.suppress(InputError):
            if isinstance(found := read_orbit_or_state(path), Trajectory):
                start, stop = found.span
                seconds = np.linspace(0, float(stop - start), 20)
                assert np.isfinite(found.state(start, seconds[found.covers(start, seconds)])).all()
            else:
                assert np.isfinite(found.state).all()
