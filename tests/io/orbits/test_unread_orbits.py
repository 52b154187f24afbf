"""A file that is no orbit of a known format is named for what it is, with a way to get one that is."""

import pytest

from odkit.errors import InputError
from odkit.io.orbits.files import read_orbit

HORIZONS = "*****\nTarget body name: Probe (-999)\nCenter body name: Earth (399)\nCenter-site name: {}\n{}\n*****\n"
ROWS = "\n*****\n$$SOE\n 2024-Mar-20 00:00     100.0000000   1.0000000\n$$EOE\n"
VECTORS = "not a table of geometric vectors; ask Horizons for EPHEM_TYPE = VECTORS"
FILES = [
    (HORIZONS.format("GEOCENTRIC", "Atmos refraction: NO (AIRLESS)") + " Date__(UT)__HR:MN  ObsEcLon" + ROWS, VECTORS),
    (HORIZONS.format("Goldstone", "") + " Date__(UT)__HR:MN, , , Azi_(a-app), Elev_(a-app)," + ROWS, VECTORS),
    (HORIZONS.format("GEOCENTRIC", "") + " Date_________JDUT     delta" + ROWS, VECTORS),
    (HORIZONS.format("BODY CENTER", "Output type     : GEOMETRIC osculating elements") + "JDTDB" + ROWS, VECTORS),
    ('No ephemeris for target "Probe" prior to A.D. 2024-MAR-21\n', "reply of Horizons with no table"),
    ('{"signature": {"source": "NASA/JPL Horizons API"}, "spk": "REFGL1NQSyA="}', "base64"),
    ("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 4096\n", "git lfs pull"),
    ("<!DOCTYPE html>\n<html><body>Please log in</body></html>\n", "web page"),
    ("KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( 'craft.bsp' )\n", "meta-kernel.*orbit.kernels"),
    ("KPL/LSK\n\\begindata\nDELTET/K = 1.657D-3\n", "text kernel"),
    ("stk.v.11.0\nBEGIN Ephemeris\nEND Ephemeris\n", "from STK as a CCSDS OEM"),
    ("H1 CPF  2  SGF 2024  3 20  0  80  1 lageos1\n", "CPF"),
    ("     3.04           N: GNSS NAV DATA    G: GPS              RINEX VERSION / TYPE\n", "RINEX.*SP3"),
    ("******** Week 258 almanac for PRN-01 ********\nID: 01\n", "almanac.*SP3"),
    ('<?xml version="1.0"?>\n<Earth_Explorer_File></Earth_Explorer_File>\n', "Earth Explorer"),
    ("OBJECT_NAME,EPOCH,MEAN_MOTION,ECCENTRICITY\nISS,2024-03-20T00:00:00,15.5,0.0004\n", "as JSON, XML, KVN or a TLE"),
    ("1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991\n", "both of its lines"),
    ("META_START\nCENTER_NAME = EARTH\nMETA_STOP\n", "add it, as CCSDS_OEM_VERS"),
    ("time,seconds,x_km,y_km,z_km\n2024-03-20T00:00:00,0,7000,0,0\n", "trajectory.oem"),
    ("a shopping list\n", "no orbit format that odkit knows"),
    (b"\x1f\x9d\x90#\xc6@\x00\x01", "Unix compress"),
    (b"DAF/CK  \x02\0\0\0\x06\0\0\0".ljust(1024, b"\0"), "attitude"),
    (b"DAF/PCK \x02\0\0\0\x05\0\0\0".ljust(1024, b"\0"), "rotation"),
    (b"DAS/DSK \0\0", "shapes"),
    (b"\x89HDF\r\n\x1a\n", "trajectory.oem"),
]


@pytest.mark.parametrize(("contents", "advice"), FILES, ids=range(len(FILES)))
def test_the_advice_fits_the_file(tmp_path, contents, advice):
    (tmp_path / "orbit").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    with pytest.raises(InputError, match=advice):
        read_orbit(tmp_path / "orbit")
