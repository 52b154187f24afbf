"""In every format ``orbit.object`` picks its spacecraft, or the file is refused."""

import json

import numpy as np
import pytest
from astropy.io import fits
from sgp4 import exporter
from sgp4.api import Satrec

import odkit
from odkit.astro.trajectory import Trajectory
from odkit.io.orbits.files import read_orbit_or_state
from odkit.mission.assembly import assemble, begin

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

ISS = [
    "ISS (ZARYA)",
    "1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991",
    "2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482",
]
OTHER = [
    "0 PROBE",
    "1 00123U 19001B   19343.69339541  .00001764  00000-0  38792-4 0  999",
    "2 00123  51.6439 211.2001 0007417  17.6667  85.6398  2.0000000020248",
]
RATE = np.sqrt(398_600.4355 / 7000**3)
ANGLES = RATE * 60 * np.arange(6)
ROWS = 7000 * np.transpose([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
ROWS = np.hstack([ROWS, np.cross([0, 0, RATE], ROWS)])
METADATA = (
    "OBJECT_NAME = MARS EXPRESS\nOBJECT_ID = 2003-022A\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\nTIME_SYSTEM = TT\n"
)


def lines(pattern):
    return "".join(pattern.format(minute, *row) + "\n" for minute, row in enumerate(ROWS))


def omm(tle):
    return exporter.export_omm(Satrec.twoline2rv(*tle[1:]), tle[0])


def kvn(tle):
    return "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in omm(tle).items())


def xml(tle):
    return "<omm>" + "".join(f"<{key}>{value}</{key}>" for key, value in omm(tle).items()) + "</omm>"


TEXTS = {
    "oem": f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{METADATA}META_STOP\n" + lines("2024-03-01T00:0{}:00 {} {} {} {} {} {}"),
    "opm": f"CCSDS_OPM_VERS = 2.0\n{METADATA}EPOCH = 2024-03-01T00:00:00\n"
    "X = 7000\nY = 0\nZ = 0\nX_DOT = 0\nY_DOT = 7.5\nZ_DOT = 0\n",
    "horizons": "Target body name: New Horizons (spacecraft) (-98)  {source: NH}\nCenter body name: Earth (399)\n"
    "Output units : KM-S\nReference frame : ICRF\n$$SOE\n"
    + lines("A.D. 2024-Mar-01 00:0{}:00.0000, {}, {}, {}, {}, {}, {},")
    + "$$EOE\n",
    "sp3": "#cP2024  3  1  0  0  0.00000000       6 ORBIT  GCRF FIT TEST\n%c G  cc GPS ccc\n"
    + lines("*  2024  3  1  0 {:2}  0.0\nPG05{:14.6f}{:14.6f}{:14.6f}")
    + "EOF\n",
    "tle": "\n".join(ISS),
    "omm": kvn(ISS),
    "json": json.dumps([omm(ISS)]),
}
NAMES = {
    "oem": ["mars express", "2003-022A", "MEX", "-41"],
    "opm": ["Mars_Express", "03022A"],
    "horizons": ["New Horizons", "-98"],
    "sp3": ["G05", "g5", "5"],
    "fits": ["nicer"],
} | {kind: ["ISS", "Zarya", "25544", "1998-067A"] for kind in ("tle", "omm", "json")}


def saved(tmp_path, kind):
    path = tmp_path / kind
    if kind == "fits":
        columns = [fits.Column("TIME", "D", "s", array=60.0 * np.arange(6))]
        columns.append(fits.Column("POSITION", "3D", "km", array=ROWS[:, :3]))
        table = fits.BinTableHDU.from_columns(columns)
        table.header.update({"TIMESYS": "TT", "MJDREF": 60370, "TELESCOP": "NICER"})
        table.writeto(path)
    else:
        path.write_text(TEXTS[kind])
    return path


@pytest.mark.parametrize("kind", NAMES)
def test_a_file_of_one_object_answers_to_its_names_alone(tmp_path, kind):
    path = saved(tmp_path, kind)
    for name in NAMES[kind]:
        found = read_orbit_or_state(path, name)
        state = found.state(found.span[0]) if isinstance(found, Trajectory) else found.state
        assert np.linalg.norm(state[:3]) == pytest.approx(6.9e6, abs=1.2e5)
    for name in ("G12", "G05B", "98", "VOYAGER 2", "MARS"):
        with pytest.raises(odkit.InputError, match=f"{kind}: holds only .*and not {name}; correct orbit.object"):
            read_orbit_or_state(path, name)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(ISS + OTHER),
        kvn(ISS) + kvn(OTHER),
        json.dumps([omm(ISS), omm(OTHER)]),
        f"<ndm>{xml(ISS)}{xml(OTHER)}</ndm>",
    ],
    ids=["tle", "kvn", "json", "xml"],
)
def test_one_set_is_picked_from_a_catalogue_of_elements(tmp_path, text):
    (path := tmp_path / "catalogue").write_text(text)
    for name, revolutions in (("ISS", 15.5), ("123", 2.0)):
        radius_km = (398_600.8 / (2 * np.pi * revolutions / 86_400) ** 2) ** (1 / 3)
        assert np.linalg.norm(read_orbit_or_state(path, name).state[:3]) / 1e3 == pytest.approx(radius_km, rel=2e-3)
    for name, cause in ((None, "name your spacecraft in orbit.object"), ("HST", "none of HST")):
        with pytest.raises(odkit.InputError, match=f"holds 2 (TLE|OMM)s.*{cause}"):
            read_orbit_or_state(path, name)


def scenario_with(changes):
    own = {"epoch": "2024-03-01T00:01:00 TT", "duration_s": 120, "pulsar": [], "clock": None}
    return odkit.load("benchmark-leo").replace(own | {"position_fix": [{"sigma_m": 10, "interval_s": 60}]} | changes)


def test_the_key_is_held_against_a_tle_and_a_truth(tmp_path):
    with pytest.raises(odkit.InputError, match=r"orbit.object: orbit.tle is that of ISS.*not of HST"):
        begin(
            scenario_with({"orbit.elements": None, "orbit.tle": ISS, "orbit.object": "HST", "epoch": "2019-12-10 TT"})
        )
    with pytest.raises(odkit.InputError, match="holds only G05, and not G12"):
        assemble(scenario_with({"truth.oem": saved(tmp_path, "sp3"), "orbit.object": "G12"}))


def test_a_truth_in_another_format_may_name_the_craft_otherwise(tmp_path):
    files = {"orbit.elements": None, "orbit.oem": saved(tmp_path, "fits"), "truth.oem": saved(tmp_path, "oem")}
    with pytest.warns(odkit.OdkitWarning, match="oem: names its object otherwise than orbit.object"):
        mission = assemble(scenario_with(files | {"orbit.object": "NICER"}))
    np.testing.assert_allclose(mission.reference.arriving[:, 0], 1e3 * ROWS[1], atol=1e-3)


def test_keys_that_no_file_answers_to_are_told_of(tmp_path):
    with pytest.warns(odkit.OdkitWarning, match="orbit.object has no effect"):
        begin(scenario_with({"orbit.object": "ISS"}))
    path = saved(tmp_path, "oem")
    with pytest.warns(odkit.OdkitWarning, match="orbit.kernels has no effect"):
        begin(scenario_with({"orbit.elements": None, "orbit.oem": path, "orbit.kernels": [path]}))
    path.write_text(TEXTS["oem"].replace("MARS EXPRESS", "UNKNOWN").replace("2003-022A", "UNKNOWN"))
    with pytest.warns(odkit.OdkitWarning, match="names no object, so it cannot be checked against orbit.object"):
        read_orbit_or_state(path, "ISS")
