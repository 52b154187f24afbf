"""Lines of a par file that programs read differently, or that touch only some TOAs."""

import dataclasses
import warnings

import numpy as np
import pytest
from astropy.time import Time

from odkit.api.photons import Photons
from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.tim import read_tim, write_tim

pytestmark = pytest.mark.filterwarnings("error::odkit.errors.OdkitWarning")

PLAIN = "PSR X;RAJ 12:00:10.5;DECJ 15:00:20;F0 300;PEPOCH 58000;TZRMJD 58000;TZRSITE @;"
RADIO = PLAIN + "DM 0.241;TZRFRQ 1000;"  # 1 ms of dispersion
EPOCH = Epoch.from_mjd(58000, "TDB")


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "x.par").write_text(text.replace(";", "\n"))
        return read_timing_model(tmp_path / "x.par", **options)

    return call


def phase(model):
    return float(model.phase(EPOCH, 0.0).fraction)


@pytest.mark.parametrize(
    ("name", "cycles"),
    [
        ("par-ddk/ddk.par", [0.340945]),
        ("par-jump-mjd/pulsar.par", [0, 0.24, 0]),
        ("par-other-models/ifunc.par", [0.000035]),
        ("par-other-models/orbwave.par", [0.048249]),
        ("par-other-models/piecewise.par", [0.101]),
        ("par-tempo2-spellings/ephver.par", [0]),
        ("par-tempo2-spellings/tzrfreq.par", [0]),
        ("par-tempo2-spellings/ecc.par", [0.048842]),
        ("crab-jodrell-text/crab2.txt", [0]),
    ],
)
def test_known_phases(shared, name, cycles):
    warnings.filterwarnings("ignore", ".*annual-orbital parallax")
    par = shared / "faults" / name
    assert Photons(par.parent / "events.fits", par).phases() == pytest.approx(cycles, abs=1e-6)


def test_every_public_par_file_is_read(shared):
    warnings.simplefilter("ignore", OdkitWarning)
    paths = list((shared / "data").rglob("*.par"))
    assert len(paths) >= 19
    assert all(read_timing_model(path).frequency(EPOCH) > 0 for path in paths)


def test_the_published_cases_draw_no_warning(shared):
    for path in (shared / "cases" / "pulsars").glob("*.par"):
        model = read_timing_model(path)
        model.warn_of_left_out()
        assert model.phase_zero_known


@pytest.mark.parametrize(
    ("lines", "options", "cycles"),
    [
        ("EPHVER 5;UNITS TDB", {}, 0),
        ("# written by tempo2;UNITS TDB", {}, 0),
        ("# PINT_version: 1.1.8;EPHVER 2", {}, 0.3),
        ("SWM 0", {}, 0.3),
        ("EPHVER 2", {"written_by": "pint"}, 0.3),
    ],
)
def test_dispersion_at_the_barycentre_follows_the_writer(read, lines, options, cycles):
    assert phase(read(RADIO + lines, **options)) == pytest.approx(cycles, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RADIO, "0.001 s of dispersion .* read as PINT"),
        (RADIO + "CHI2R 1.1 72;UNITS TDB", "read as tempo2"),
        (PLAIN + "BINARY ELL1H;PB 2;A1 2;TASC 58000;H3 8e-7;STIG 0.9", "H3 and STIG differ by 4.0e-06 s"),
        (PLAIN + "BINARY T2;PB 2;A1 2;TASC 58000", "tempo2 would take TCB"),
        (PLAIN + "BINARY ELL1;PB 2;A1 2;TASC 58000;EPS1 1e-5;ECC 1e-3", "ECC disagrees"),
        (PLAIN + "SIFUNC 0;IFUNC1 58000 1e-3", "held until the next"),
    ],
)
def test_what_cannot_be_told_draws_a_warning(read, text, message):
    with pytest.warns(OdkitWarning, match=message):
        read(text)


def test_an_unknown_writer_is_refused(read):
    with pytest.raises(InputError, match="use PINT or tempo2"):
        read(PLAIN, written_by="presto")


def test_b1509_lags_its_radio_pulse_as_published(shared):
    warnings.simplefilter("ignore", OdkitWarning)
    folder = shared / "data" / "photons" / "rxte-b1509"
    phases = Photons(folder / "events.fits", folder / "pulsar.par", folder / "orbit.fits").phases()
    assert np.angle(np.exp(2j * np.pi * phases).sum()) / (2 * np.pi) == pytest.approx(0.27, abs=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("CLK TT(BIPM2019)", "27.7 µs"),
        ("CLOCK UTC(NIST)", r"UTC\(NIST\)"),
        ("PLANET_SHAPIRO -1", "planets' Shapiro"),
        ("JUMP -f NICER_XTI 1e-4", "a flag that photons do not carry"),
        ("JUMP TEL nicer 1e-4", "JUMP TEL NICER is left out"),
        ("JUMP FREQ 5001 0.0007 1", "no range of frequencies"),
    ],
)
def test_what_is_left_out_is_named(read, line, message):
    model = read(PLAIN + line)
    assert phase(model) == 0
    with pytest.warns(OdkitWarning, match=message):
        model.warn_of_left_out()


@pytest.mark.parametrize(("site", "cycles"), [("NICER", 0.03 - 0.06), ("@", 0), ("XTE", -0.06)])
def test_a_site_jump_touches_that_site_and_its_reference_pulse(read, site, cycles):
    model = read(PLAIN + "JUMP TEL nicer 1e-4 1;JUMP TEL bat 2e-4;JUMP TEL ao 1e-3").recorded_at(site, site)
    model.warn_of_left_out()
    assert phase(model) == pytest.approx(cycles)


def test_an_unmodelled_radio_delay_puts_the_phase_zero_in_doubt(read):
    assert "CM" in read(RADIO + "SWM 0;CM 3").phase_zero_doubt


def test_tcb_arrival_times_agree_with_astropy(read, tmp_path):
    tdb = Epoch.from_mjd(Time("58000", format="mjd", scale="tcb").tdb.to_value("mjd", "str"), "TDB")
    model = read(PLAIN + "EPHVER TEMPO2")
    assert model.phase_zero_known and model.toas_in_tcb
    assert abs(sum(model.phase(tdb, 0.0))) / 300 < 1e-9
    write_tim(tmp_path / "x.tim", "X", [tdb], [1e-6], in_tcb=True)
    assert abs(read_tim(tmp_path / "x.tim", "TDB").times[0] - EPOCH) < 1e-9
    assert abs(read_tim(tmp_path / "x.tim").times[0] - tdb) < 1e-11


def test_toas_for_a_tcb_par_are_written_in_tcb(shared, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        crab = shared / "data" / "photons" / "nicer-crab" / "events.fits"
        photons = Photons(crab, shared / "data" / "catalogues" / "Crab.gro")
        photons.model = dataclasses.replace(photons.model, toas_in_tcb=True)
        timing = photons.toas(shared / "data" / "templates" / "crab_512.ecsv")
    with pytest.warns(OdkitWarning, match="in TCB like the par file"):
        timing.save(tmp_path / "x.tim")
    assert read_tim(tmp_path / "x.tim", "TDB").times[0] - timing.good[0].barycentric_time == pytest.approx(
        19.9, abs=0.1
    )


def test_the_crab_warning_names_the_ephemeris_of_the_events(shared):
    folder = shared / "faults" / "crab-ephemeris-warning"
    with pytest.warns(OdkitWarning, match=r"carried to the barycentre with DE440.* events' SPK file \(DE200\)") as seen:
        Photons(folder / "events.fits", folder / "crab.gro")
    assert len(seen) == 1
