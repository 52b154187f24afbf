"""Damaged timing files give a sound result or an InputError, and nothing else. ODKIT_FUZZ sets the number of tries."""

import contextlib
import os
import random
import re

import numpy as np
import pytest
from astropy.io import fits

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.fits.events import read_events
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.templates import read_template
from odkit.io.timing.tim import read_tim
from odkit.io.timing.toas import read_toas
from odkit.measurement.pulsar.barycenter import Observer, detector_phase

pytestmark = pytest.mark.filterwarnings("error", "ignore::odkit.errors.OdkitWarning")

TRIES = int(os.environ.get("ODKIT_FUZZ", 80))
AWKWARD = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "nan",
    "inf",
    "1e30",
    "-1e30",
    "1e-320",
    "1e999",
    "9" * 500,
    "58000",
    "99999",
    "180",
]
AWKWARD += ["²", "٣", "\u00a0", "KIN", "T2", "DDK", "ELL1k", "MJD", "TEL", "coe", "TCB", "UTC", *"\n\"',;#=.:@() "]
PAR = "PSR X;RAJ 12:00:10;DECJ 15:00:20;PMRA 100;PX 5;F0 300;PEPOCH 58000;TZRMJD 58000;TZRSITE @;TZRFRQ 430;DM 9;"
SAMPLES = {
    "ddk.par": PAR + "BINARY DDK;PB 5;A1 3;T0 57000;ECC 0.1;OM 10;M2 0.2;KIN 130;KOM 200;UNITS TCB;CLK TT(BIPM)",
    "ddgr.par": PAR + "BINARY DDGR;PB 0.323;A1 2.34;T0 57000;ECC 0.617;OM 10;M2 1.39;MTOT 2.83",
    "ell1k.par": PAR + "BINARY ELL1k;PB 2;A1 2;TASC 58000;EPS1 1e-4;OMDOT 3;LNEDOT 1e-3;ORBWAVE_OM 3e-8;"
    "ORBWAVE_EPOCH 57900;ORBWAVEC0 1e-5;ORBWAVES0 2e-5",
    "terms.par": PAR + "JUMP MJD 58000 58020 1e-3;JUMP FREQ 1 500 1e-3;JUMP TEL @ 1e-3;JUMP -f nicer 1;SIFUNC 2;"
    "IFUNC1 57990 1e-4;IFUNC2 58020 0;WXFREQ_1 0.1;WXSIN_1 1e-3;PWEP_1 58000;PWSTART_1 58000;PWSTOP_1 58020;"
    "PWF0_1 1e-6",
    "crab.gro": "0531+21 05 34 31.972 22 00 52.07 57990 58020 58005.0000002 29.64 -3.68D-10 1.0D-20 1.0 J DE200",
    "crab2.txt": "Date MJD t_JPL;15 SEP 17 58011 0.012222 100 29.6390000000 2 -368600.00 0.50 (56.76) 200;"
    "25 SEP 17 58021 0.01 0.002222 100 29.6386000000 2 -368600.00 0.50",
    "x.tim": "FORMAT 1;C times are in TCB;TIME 2;JUMP;a 0 58000.5 1 @ -to 0.5;JUMP;b 1400 58001.5 2 bat",
    "toas.csv": "pulsar,time,sigma_s,scale,site;B1937+21,2016-12-31T23:59:59.0006595,8e-6,UTC,@",
    "table.profile": "# odkit_template = 1;# harmonics = 2;phase,profile;0,1;0.2,3;0.4,2;0.6,1;0.8,0",
    "gaussians.profile": "phas1 = 0.1;fwhm1 = 0.05;ampl1 = 1;phas2 = 0.5;fwhm2 = 0.1;ampl2 = 0.3",
}


def numbers(path):
    if path.suffix == ".tim":
        return read_tim(path).sigma_s
    if path.suffix == ".csv":
        return read_toas(path, "TT", ["B1937+21"]).sigma_s
    if path.suffix == ".profile":
        return read_template(path).sampled(64)
    model, epoch = read_timing_model(path), Epoch.from_mjd(58010, "TT")
    model.warn_of_left_out()
    return [*detector_phase(model, Observer(), epoch, [0.0, 1e5]), model.frequency(epoch, [0.0, 1e5])]


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_text(tmp_path, name):
    path, text, rng = tmp_path / name, SAMPLES[name].replace(";", "\n"), random.Random(name)
    path.write_text(text, encoding="utf-8")
    assert np.isfinite(numbers(path)).all()
    for _ in range(TRIES):
        tokens = re.findall(r"[\w.+-]+|\s+|.", text)
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(tokens))
            tokens[start : start + rng.choice([0, 1, 1, 1, 2])] = [rng.choice(AWKWARD)]
        path.write_text(damaged := "".join(tokens), encoding="utf-8")
        with contextlib.suppress(InputError):
            assert np.isfinite(numbers(path)).all(), damaged


def test_damaged_event_headers(tmp_path):
    events = fits.BinTableHDU(np.array([(3e8, 1), (3e8 + 5, 2)], [("TIME", "f8"), ("CCDNR", "u1")]), name="EVENTS")
    events.header.update(
        TELESCOP="ASTROSAT", TIMESYS="UTC", MJDREF=55197, TIMEOFFS=1, TSTART=3e8, TSTOP=4e8, TUNIT1="s"
    )
    events.header.update({"DATE-OBS": "2019-07-05T05:20:01", "TIMEREF": "GEOCENTRIC", "RA_OBJ": 1, "DEC_OBJ": 2})
    events.header.update(
        {"DSTYP1": "CCDNR", "DSVAL1": "1", "2DSVAL1": "2", "DSREF2": ":STDGTI01", "2DSREF2": ":GTI00103"}
    )
    good = np.array([(0, 4e8)], [("START", "f8"), ("STOP", "f8")])
    path, rng = tmp_path / "e.fits", random.Random(0)
    fits.HDUList(
        [fits.PrimaryHDU(), events, *(fits.BinTableHDU(good, name=n) for n in ("STDGTI01", "GTI00103"))]
    ).writeto(path)
    sound = path.read_bytes()
    assert read_events(path).times().size == 2
    cards = [start for start in range(0, len(sound), 80) if sound[start + 8 : start + 10] == b"= "]
    for _ in range(TRIES):
        data = bytearray(sound)
        for start in rng.sample(cards, rng.randint(1, 2)):
            value = rng.choice([*AWKWARD, str(10**11), "T"])[:60]
            data[start + 10 : start + 80] = rng.choice([value, f"'{value}'"]).encode("ascii", "replace").ljust(70)
        path.write_bytes(data[: rng.choice([None, None, None, rng.randrange(len(data))])])
        with contextlib.suppress(InputError):
            assert np.isfinite(read_events(path).times()).all()
