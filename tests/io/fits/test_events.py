import contextlib
import gzip
from fractions import Fraction

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.fits.events import read_events

TIMES = 2e8 + np.array([0.25, 10.5, 20.0, 30.75])
HEADER = {"TELESCOP": "NICER", "TIMESYS": "TT", "TIMEREF": "LOCAL", "MJDREFI": 56658, "MJDREFF": 0.000777592592592593}
ZERO = Epoch.from_mjd("56658.000777592592592593", "TT")


def write(path, times=TIMES, good=(), cards=(), primary=(), **keywords):
    columns = [
        fits.Column("FLAGS", "12X", array=np.zeros((len(times), 12), bool)),
        fits.Column("Time", "D", array=times),
        fits.Column("PI", "I", bzero=32768, array=np.array([20, 30, 200, 1200], np.uint16)[: len(times)]),
    ]
    events = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    events.header.update({key: value for key, value in (HEADER | keywords).items() if value is not None})
    events.header.extend(fits.Card.fromstring(card) for card in cards)
    tables = [
        fits.BinTableHDU(np.array([(2e8 + a, 2e8 + b) for a, b in rows], [("START", "f8"), ("STOP", "f8")]), name=name)
        for name, rows in good
    ]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), events, *tables]).writeto(path, overwrite=True)
    return path


def since_zero(events):
    """Seconds after TIME = 2e8."""
    return float(events.epoch - (ZERO + 2e8)) + events.times()


@pytest.mark.parametrize(
    ("changes", "shift"),
    [
        ({}, 0),
        ({"MJDREFI": None, "MJDREFF": None, "cards": ["MJDREF  = 5.6658000777592592592593D+04"]}, 0),
        ({"MJDREFI": None, "MJDREFF": None, "TIMESYS": None, "primary": HEADER}, 0),
        ({"TIMEZERO": -1.0}, -1),
        ({"TIMEZERI": 3, "TIMEZERF": 0.5}, 3.5),
        ({"TIMEPIXR": 0.0, "TIMEDEL": 2e-6}, 1e-6),
        ({"TIMEDEL": 2e-6}, 0),
        ({"TIMESYS": "TAI"}, 32.184),
        ({"TIMESYS": "UTC", "MJDREFF": 0.0}, 0),
        ({"times": TIMES[::-1]}, 0),
    ],
)
def test_time_keywords(tmp_path, changes, shift):
    events = read_events(write(tmp_path / "e.fits", **changes))
    np.testing.assert_allclose(since_zero(events), TIMES - 2e8 + shift, rtol=0, atol=1e-9)


def test_times_in_days(tmp_path):
    events = read_events(write(tmp_path / "e.fits", np.array([2.5, 3.0]), TIMEUNIT="d", TIMEZERO=1))
    assert [(events.epoch + time).mjd - ZERO.mjd for time in events.times()] == [Fraction(7, 2), 4]


def test_gzip_is_recognised_by_content(tmp_path):
    (tmp_path / "packed.evt").write_bytes(gzip.compress(write(tmp_path / "e.fits").read_bytes()))
    np.testing.assert_allclose(since_zero(read_events(tmp_path / "packed.evt")), TIMES - 2e8)


@pytest.mark.parametrize(
    ("good", "kept"),
    [
        ([("GTI", [(15, 40), (0, 1)])], [0.25, 20, 30.75]),
        ([("GTI", [(0, 25)]), ("GTI", [(5, 40)])], [10.5, 20]),
        ([("STDGTI01", [(0, 1)]), ("STDGTI02", [(30, 31)])], [0.25, 30.75]),
        ([("GTI", [])], []),
    ],
)
def test_good_times_select_photons_and_share_their_timezero(tmp_path, good, kept):
    events = read_events(write(tmp_path / "e.fits", good=good, TIMEZERO=100))
    assert since_zero(events) - 100 == pytest.approx(kept)
    assert sum(block.size for block in events.blocks(selected=False)) == 4


@pytest.mark.parametrize(
    ("telescope", "cut"),
    [("NICER", {"energy_kev": (0.3, 2)}), ("NuSTAR", {"energy_kev": (2.8, 9.6)}), ("XTE", {"channels": (30, 200)})],
)
def test_cuts_keep_both_ends(tmp_path, telescope, cut):
    assert since_zero(read_events(write(tmp_path / "e.fits", TELESCOP=telescope), **cut)) == pytest.approx([10.5, 20])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MJDREFI": None}, "MJDREF: the keyword is missing"),
        ({"TIMESYS": None}, "TIMESYS: the time scale is missing"),
        ({"TIMEREF": "HELIOCENTRIC"}, "TIMEREF"),
        ({"TIMEREF": "SOLARSYSTEM"}, "must be in TDB"),
        ({"TIMESYS": "TDB", "TIMEREF": None}, "TIMEREF: is missing"),
        ({"TIMEZERO": "soon"}, "TIMEZERO"),
        ({"times": np.array([1.0, np.nan])}, "row 2"),
        ({"TELESCOP": "XTE"}, "cut on channels"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"e\.fits: .*{message}"):
        read_events(write(tmp_path / "e.fits", **changes), energy_kev=(0, 100)).times()


def test_barycentred_events_are_refused_for_navigation(shared):
    events = read_events(shared / "data" / "photons" / "nicer-j0218" / "events.fits")
    assert (events.barycentred, events.ephemeris) == (True, "DE200")
    with pytest.raises(InputError, match="already moved to the barycentre"):
        events.require_local()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("events") / "e.fits", good=[("GTI", [(0, 40)])])
    return path, path.read_bytes()


def test_a_file_cut_short_is_refused(sound):
    path, data = sound
    path.write_bytes(data[: 2 * 2880 + 20])
    with pytest.raises(InputError, match="ends before"):
        read_events(path).times()


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(36, 58), st.integers(0, 30), st.sampled_from(b"09-. 'XE\0\xff")), max_size=3))
def test_only_an_input_error_comes_out(sound, damage):
    path, data = sound[0], bytearray(sound[1])
    for card, column, byte in damage:
        data[80 * card + column] = byte
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_events(path, channels=(0, 5000)).times()).all()
