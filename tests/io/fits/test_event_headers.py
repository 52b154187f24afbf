"""Keywords and tables that change what an event file's times mean."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

from odkit.api.photons import Photons
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.fits.events import read_events
from odkit.photons.fitting.intervals import duration

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

ZERO = Epoch.from_mjd(55197, "TT")
SEPTEMBER = 2803 * 86400 + 600  # 2017-09-04T00:10:00, at 86,400 s a day


def write(path, times, keywords=(), good=(), chips=None):
    columns = [fits.Column("TIME", "D", array=times)] + ([fits.Column("CCDNR", "B", array=chips)] if chips else [])
    events = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    header = {"TELESCOP": "TESTSAT", "TIMESYS": "TT", "MJDREF": 55197} | dict(keywords)
    events.header.update({key: value for key, value in header.items() if value is not None})
    tables = [fits.BinTableHDU(np.array(rows, [("START", "f8"), ("STOP", "f8")]), name=name) for name, rows in good]
    fits.HDUList([fits.PrimaryHDU(), events, *tables]).writeto(path, overwrite=True)
    return path


def since(events, epoch=ZERO):
    return (float(events.epoch - epoch) + events.times()).tolist()


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({"DATE-OBS": "2017-09-04", "TIME-OBS": "00:10:00.0"}, SEPTEMBER),
        ({"DATE-OBS": "2017-09-04T00:10:00"}, SEPTEMBER + 3),
        ({"TELESCOP": "ASTROSAT"}, SEPTEMBER),
        ({"TELESCOP": "ASTROSAT", "TSTART": None}, SEPTEMBER),
        ({"TELESCOP": "NICER"}, SEPTEMBER + 3),
    ],
)
def test_utc_stamps_count_as_the_header_shows(tmp_path, keywords, value):
    keywords = {"TIMESYS": "UTC", "TSTART": value} | keywords
    events = read_events(write(tmp_path / "e.fits", [value + 0.5], keywords, [("GTI", [(value, value + 1)])]))
    assert since(events, Epoch.from_astropy(Time("2017-09-04T00:10:00"))) == pytest.approx([0.5], abs=1e-7)


def test_a_leap_second_inside_an_astrosat_file_is_counted(tmp_path):
    new_year = 2557 * 86400
    path = write(tmp_path / "e.fits", [new_year - 1, new_year + 1], {"TIMESYS": "UTC", "TELESCOP": "ASTROSAT"})
    assert since(read_events(path), Epoch.parse("2017-01-01T00:00:00Z")) == pytest.approx([-2, 1])


def test_astrosat_gives_the_phase_of_the_same_photon_in_tt(shared):
    folder = shared / "faults" / "astrosat-utc-leap-seconds"
    utc, tt = (
        Photons(folder / f"{name}.fits", folder / "pulsar.par", folder / "orbit.oem")
        for name in ("events", "same-in-tt")
    )
    assert utc.phases() == pytest.approx(tt.phases(), abs=1e-8)


@pytest.mark.parametrize(
    ("keywords", "seconds"),
    [
        ({"TIMEOFFS": 2.5}, 3.5),
        ({"TIMEOFFS": 2, "TIMEZERO": 0, "TIMEUNIT": "d"}, 3 * 86400),
        ({"TUNIT1": "d"}, 86400),
        ({"MJDREF": None, "JDREF": 2455197.5}, 1),
        ({"MJDREF": None, "DATEREF": "2010-01-01T00:01:00"}, 61),
        ({"TIMESYS": "TT(TAI)", "TREFPOS": "TOPOCENTER"}, 1),
    ],
)
def test_keywords_of_the_fits_standard(tmp_path, keywords, seconds):
    assert since(
        read_events(write(tmp_path / "e.fits", [1.0], keywords, [("GTI", [(0, 2)])][: "TUNIT1" not in keywords]))
    ) == [seconds]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"TIMESYS": "UTC"}, "may or may not count the 3 leap"),
        ({"TIMESYS": "UTC", "TSTART": SEPTEMBER, "DATE-OBS": "2017-09-04"}, "may or may not"),
        ({"TUNIT1": "ms"}, "is in ms"),
        ({"TUNIT1": "d", "TIMEUNIT": "s"}, "is in d"),
        ({"TCTYP1": "UTC"}, "TIMESYS differs"),
        ({"TCDLT1": 2.0}, "rescaled"),
        ({"TREFPOS": "BARYCENTER"}, "must be in TDB"),
        ({"TREFPOS": "GEOCENTER", "TIMEREF": "LOCAL"}, "TREFPOS is GEOCENTER"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, keywords, message):
    with pytest.raises(InputError, match=message):
        read_events(write(tmp_path / "e.fits", [SEPTEMBER], keywords))


def test_rxte_needs_its_fine_clock_correction(tmp_path):
    read_events(write(tmp_path / "e.fits", [1.0], {"TELESCOP": "XTE", "TIERABSO": 5e-6})).warn_of_doubtful_times()
    with pytest.warns(OdkitWarning, match="fine clock correction"):
        read_events(write(tmp_path / "e.fits", [1.0], {"TELESCOP": "XTE", "TIERABSO": 1e-4})).warn_of_doubtful_times()


def test_times_barycentred_for_another_position_are_named_and_can_be_corrected(cli, shared, tmp_path):
    folder = shared / "faults" / "barycentred-at-other-position"
    with pytest.warns(OdkitWarning, match="4.04 ms"):
        Photons(folder / "events.fits", folder / "pulsar.par")
    with pytest.warns(OdkitWarning, match="0.22 µs"):
        corrected = Photons(folder / "events.fits", folder / "pulsar.par", correct_position=True)
    assert corrected.phases() == pytest.approx([0.212], abs=5e-4)
    (tmp_path / "x.par").write_text((folder / "pulsar.par").read_text().replace("12:00:10.5", "12:00:10.6333333333"))
    assert Photons(folder / "events.fits", tmp_path / "x.par").phases() == [0]


CHIPS = [("STDGTI01", [(0, 60)]), ("STDGTI02", [(40, 100)])]
SUBSPACE = {"DSTYP1": "CCDNR", "DSVAL1": "1", "2DSVAL1": "2", "DSTYP2": "TIME", "DSTYP3": "TIME"}
SUBSPACE |= {"DSREF2": ":STDGTI01", "2DSREF2": ":STDGTI02", "DSREF3": ":GTI00103", "2DSREF3": ":GTI00003"}
FILTERS = [("GTI00003", [(10, 80)]), ("GTI00103", [(20, 90)])]


@pytest.mark.parametrize(
    ("good", "keywords", "chips", "kept", "exposure_s"),
    [
        ([CHIPS[0], FILTERS[0]], {}, None, [15, 50], 50),
        ([CHIPS[0], FILTERS[0], ("GTI00004", [(30, 99)])], {}, None, [50], 30),
        ([*CHIPS, FILTERS[0]], {}, None, [15, 50, 70], 70),
        (CHIPS + FILTERS, {}, [1, 1, 1, 1, 2], [15, 50, 85], 80),
        (CHIPS + FILTERS, SUBSPACE, [1, 1, 2, 2, 2], [50, 70], 60),
        (CHIPS + FILTERS, SUBSPACE, [2] * 5, [50, 70], 40),
        (CHIPS, {"DSTYP1": "TIME", "DSREF1": ":STDGTI02"}, None, [50, 70, 85], 60),
    ],
)
def test_xmm_good_time_is_that_of_a_chip_and_of_the_filter(tmp_path, good, keywords, chips, kept, exposure_s):
    events = read_events(write(tmp_path / "e.fits", [5, 15, 50, 70, 85], keywords, good, chips))
    assert (since(events), duration(events.intervals)) == (kept, exposure_s)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("part", [1, 2])
@pytest.mark.parametrize("key", ["NAXIS", "NAXIS1", "NAXIS2", "TFIELDS", "PCOUNT", "TFORM1"])
def test_a_table_that_claims_too_much_is_refused(tmp_path, key, part, pack):
    data = bytearray(write(tmp_path / "e.fits", [1.0], good=[("GTI", [(0, 2)])]).read_bytes())
    start = data.index(f"{key:8}=".encode(), 2880 * (2 * part - 1))
    data[start : start + 80] = fits.Card(key, f"{10**11}D" if key == "TFORM1" else 10**11).image.encode()
    (tmp_path / "e.fits").write_bytes(pack(data))
    with pytest.raises(InputError, match=r"e\.fits"):
        read_events(tmp_path / "e.fits")
