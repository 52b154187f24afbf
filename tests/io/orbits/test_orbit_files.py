import numpy as np
import pytest
from astropy.io import fits

from odkit.errors import InputError
from odkit.io.orbits.files import read_orbit

SECONDS = np.linspace(0, 11_000, 500)


@pytest.fixture
def edited(shared, tmp_path):
    """A part of RXTE's orbit file, changed by ``edit``."""

    def call(name, rows=slice(200), edit=lambda table: None):
        with fits.open(shared / "data" / "photons" / "rxte-b1509" / "orbit.fits") as parts:
            parts[1].data = parts[1].data[rows]
            edit(parts[1])
            parts.writeto(tmp_path / name)
        return tmp_path / name

    return call


def miss_m(orbit, edited):
    whole = read_orbit(edited("whole.fits"))
    return np.abs(orbit.state(whole.epoch, SECONDS) - whole.state(whole.epoch, SECONDS))[:3].max()


def test_overlapping_files_merge_in_any_order(edited):
    def offset(table):
        table.data["X"] += 5.0

    files = [edited("late.fits", slice(80, 200), offset), edited("early.fits.gz", slice(120))]
    assert miss_m(read_orbit([*files, files[0]]), edited) < 6


def test_kilometres_repeated_rows_and_filler_rows(edited):
    def roughen(table):
        for name in ("X", "Y", "Z", "Vx", "Vy", "Vz"):
            table.data[name] /= 1e3
            table.data[name][[30, 60]] = 0.0, np.nan
            table.columns[name].unit = "km s**-1" if "V" in name else "km"

    assert miss_m(read_orbit(edited("rough.fits", np.r_[100:200, 0:105], roughen)), edited) < 0.02


def test_no_position_is_invented_between_files(edited):
    orbit = read_orbit([edited("early.fits", slice(50)), edited("late.fits", slice(100, 200))])
    assert orbit.covers(orbit.epoch, [100.0, 4500.0, 7000.0]).tolist() == [True, False, True]


@pytest.mark.parametrize(("unit", "message"), [("", "unit is missing"), ("m", "inside the earth")])
def test_a_wrong_unit_is_refused(edited, unit, message):
    def shrink(table):
        for name in "XYZ":
            table.data[name] /= 1e3
            table.columns[name].unit = unit

    with pytest.raises(InputError, match=message):
        read_orbit(edited("wrong.fits", edit=shrink))


def test_an_event_file_is_no_orbit(shared):
    with pytest.raises(InputError, match="name an orbit file"):
        read_orbit(shared / "data" / "photons" / "rxte-b1509" / "events.fits")
