"""A giant planet and its system's barycentre are two origins, in the files that are written and those that are read."""

import numpy as np
import pytest
import spiceypy

import odkit
from odkit.astro.ephemeris import Ephemeris, MinorBody
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.orbits.files import read_orbit
from odkit.mission.assembly import begin

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

EPOCH = odkit.Epoch.parse("2024-01-31T19:06:40 TDB")
SYSTEM_GM = 37_940_584.8418
MOONS = {"titan": (606, 8978.14, 1_221_870.0), "rhea": (605, 153.94, 527_108.0)}
FIRST_KM = np.array([300_000.0, 0, 0, 0, 11.2, 0])
SECONDS = np.arange(0, 7201.0, 600)
STATES = 1e3 * np.transpose([spiceypy.prop2b(SYSTEM_GM, FIRST_KM, time) for time in SECONDS])


def moon_km(name, seconds):
    radius = MOONS[name][2]
    first = [radius, 0, 0, 0, np.sqrt(SYSTEM_GM / radius), 0]
    return np.array([spiceypy.prop2b(SYSTEM_GM, first, time) for time in seconds])


def planet_m(name):
    """About the barycentre, where that one moon puts it."""
    gm = MOONS[name][1]
    return -1e3 * gm / (SYSTEM_GM - gm) * moon_km(name, SECONDS).T


@pytest.fixture(scope="module")
def moons(tmp_path_factory):
    path = tmp_path_factory.mktemp("saturn") / "moons.bsp"
    seconds = np.arange(-5 * 86_400, 5 * 86_400, 3600.0)
    times = float(EPOCH.seconds) + seconds
    handle = spiceypy.spkopn(str(path), "moons", 0)
    for name, (code, _, _) in MOONS.items():
        spiceypy.spkw13(
            handle, code, 6, "J2000", times[0], times[-1], name, 7, len(times), moon_km(name, seconds), times
        )
    spiceypy.spkcls(handle)
    return path


def with_moon(moons, name):
    return Ephemeris(None, (MinorBody(name, MOONS[name][0], 1e9 * MOONS[name][1], moons),))


def scenario_with(moons, name, orbit):
    moon = {"name": name, "spk": moons, "naif_id": MOONS[name][0], "gm_km3_s2": MOONS[name][1]}
    changes = {
        "epoch": str(EPOCH),
        "duration_s": 7200,
        "orbit": {"center": "saturn", "position_sigma_km": 1e-9, "velocity_sigma_km_s": 1e-12} | orbit,
        "dynamics": {"gravity_degree": 0, "body": [moon]},
        "pulsar": [],
        "observing": None,
        "clock": None,
        "position_fix": [{"sigma_m": 1e9, "interval_s": 600}],
    }
    return odkit.load("benchmark-leo").replace(changes)


def first_row(path):
    lines = path.read_text().splitlines()
    center = next(line.partition("= ")[2] for line in lines if line.startswith("CENTER_NAME"))
    return center, 1e3 * np.array(next(line for line in lines if line.startswith("2024")).split()[1:], dtype=float)


@pytest.mark.parametrize(("name", "center", "is_moved"), [("titan", "SATURN", 0), ("rhea", "SATURN BARYCENTER", 1)])
def test_an_oem_names_its_true_origin_and_is_read_back(moons, tmp_path, name, center, is_moved):
    write_oem(tmp_path / "a.oem", "probe", "saturn", EPOCH, SECONDS, STATES, ephemeris=with_moon(moons, name))
    written_center, row = first_row(tmp_path / "a.oem")
    assert written_center == center
    np.testing.assert_allclose(row, STATES[:, 0] + is_moved * planet_m(name)[:, 0], atol=1e-3, rtol=0)
    for key in ("oem", "reference"):
        start = begin(scenario_with(moons, name, {key: tmp_path / "a.oem"}))[1]
        np.testing.assert_allclose(start.state, STATES[:, 0], atol=1e-3, rtol=0)


@pytest.mark.parametrize(("code", "center"), [(699, "SATURN"), (6, "SATURN BARYCENTER")])
@pytest.mark.parametrize("kind", ["opm", "horizons", "spk"])
def test_other_formats_keep_the_two_origins_apart(moons, tmp_path, kind, code, center):
    path = tmp_path / "orbit"
    if kind == "opm":
        state = "".join(
            f"{axis} = {x}\n" for axis, x in zip(["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], FIRST_KM, strict=True)
        )
        head = f"CCSDS_OPM_VERS = 2.0\nCENTER_NAME = {center}\nREF_FRAME = ICRF\nTIME_SYSTEM = TDB\n"
        path.write_text(f"{head}EPOCH = {EPOCH.iso()}\n{state}")
    elif kind == "horizons":
        head = f"Center body name: {center} ({code})\nOutput units : KM-S\nReference frame : ICRF\n$$SOE\n"
        stamps = [f"A.D. 2024-Jan-31 {(EPOCH + time).iso(0)[11:]}" for time in SECONDS]
        rows = [f"{stamp}, {', '.join(map(str, row))}\n" for stamp, row in zip(stamps, STATES.T / 1e3, strict=True)]
        path.write_text(head + "".join(rows) + "$$EOE\n")
    else:
        times = float(EPOCH.seconds) + SECONDS
        handle = spiceypy.spkopn(str(path), "craft", 0)
        spiceypy.spkw13(
            handle, -9, code, "J2000", times[0], times[-1], "a", 7, len(times), STATES.T.copy() / 1e3, times
        )
        spiceypy.spkcls(handle)
    start = begin(scenario_with(moons, "titan", {"oem": path}))[1]
    np.testing.assert_allclose(start.state, STATES[:, 0] - (code == 6) * planet_m("titan")[:, 0], atol=1e-3, rtol=0)


@pytest.mark.parametrize(("name", "center", "is_moved"), [("titan", "SATURN", 0), ("rhea", "SATURN BARYCENTER", 1)])
def test_a_run_writes_both_of_its_oems_so(moons, tmp_path, name, center, is_moved):
    orbit = {"position_km": FIRST_KM[:3].tolist(), "velocity_km_s": FIRST_KM[3:].tolist()}
    odkit.run(scenario_with(moons, name, orbit)).save(tmp_path)
    assert first_row(tmp_path / "estimate.oem")[0] == first_row(tmp_path / "trajectory.oem")[0] == center
    expected = STATES[:, 0] + is_moved * planet_m(name)[:, 0]
    np.testing.assert_allclose(first_row(tmp_path / "trajectory.oem")[1], expected, atol=1e-3, rtol=0)


def test_a_planet_that_its_moons_do_not_place_is_told_of(moons, tmp_path):
    write_oem(tmp_path / "a.oem", "probe", "saturn", EPOCH, SECONDS, STATES, ephemeris=with_moon(moons, "titan"))
    for ephemeris in (None, with_moon(moons, "rhea")):
        with pytest.warns(odkit.OdkitWarning, match="SATURN is taken for its system's barycentre"):
            read_orbit(tmp_path / "a.oem", ephemeris=ephemeris)


def test_an_orbit_file_may_outlast_the_moons_file(moons, tmp_path):
    seconds = np.arange(0, 8 * 86_400.0, 3600)
    states = 1e3 * np.transpose([spiceypy.prop2b(SYSTEM_GM, FIRST_KM, time) for time in seconds])
    write_oem(tmp_path / "a.oem", "probe", "saturn", EPOCH, seconds, states, ephemeris=with_moon(moons, "titan"))
    start = begin(scenario_with(moons, "titan", {"oem": tmp_path / "a.oem"}))[1]
    np.testing.assert_allclose(start.state, STATES[:, 0], atol=1e-3, rtol=0)
