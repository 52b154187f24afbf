"""The photon commands on flight data."""

import csv
import json

import numpy as np
import pytest
from astropy.io import fits

from odkit.io.timing.par import read_timing_model
from odkit.io.timing.templates import read_template_file
from odkit.io.timing.tim import read_tim
from odkit.io.timing.toas import read_toas

pytestmark = pytest.mark.filterwarnings("default::odkit.errors.OdkitWarning")


@pytest.fixture(scope="module")
def photons(shared):
    return shared / "data" / "photons"


def inputs(folder, events=None, orbit=None):
    orbits = [orbit] if orbit else folder.glob("orbit*")
    return [events or folder / "events.fits", "--par", folder / "pulsar.par", *(f"--orbit={path}" for path in orbits)]


def rewrite(source, target, rows=slice(None), shift_m=()):
    with fits.open(source) as parts:
        parts[1].data = parts[1].data[rows]
        for axis, metres in zip("XYZ", shift_m, strict=False):
            parts[1].data[axis] += metres
        parts.writeto(target)
    return target


@pytest.mark.parametrize(
    ("name", "half_tick_s", "h_test"),
    [
        ("rxte-b1509", 2**-21, 727.8),
        ("nicer-sgr1830", 2e-8, 1296.2),
        ("nicer-j0218", 2e-8, 48.9),
        ("nustar-b1937", 0, 0),
    ],
)
def test_phases_and_h_test_against_pint(cli, photons, tmp_path, name, half_tick_s, h_test):
    folder = photons / name
    outcome = cli("phases", *inputs(folder), "--written-by", "PINT", "--out", tmp_path / "phases.txt")
    assert outcome.status == 0
    cycles = (np.loadtxt(tmp_path / "phases.txt") - np.loadtxt(folder / "pint_phases.txt") + 0.5) % 1 - 0.5
    late_s = cycles / float(read_timing_model(folder / "pulsar.par").rotation.derivatives[0])
    assert ("needs calibrating" in outcome.err) == (name == "nustar-b1937")
    assert "the barycentre differs" in outcome.err
    if name == "nustar-b1937":
        assert np.ptp(late_s) < 10e-9
    else:
        assert np.abs(late_s - half_tick_s).max() < 5e-9
        assert cli("fold", *inputs(folder), "--out", tmp_path).status == 0
        assert json.loads((tmp_path / "summary.json").read_text())["h_test"] == pytest.approx(h_test, rel=0.01)


def test_the_crab_folds_to_its_double_pulse_and_can_be_timed_but_not_navigated(cli, shared, photons, tmp_path):
    crab = [photons / "nicer-crab" / "events.fits", "--par", shared / "data" / "catalogues" / "Crab.gro"]
    assert cli("fold", *crab, "--bins", 50, "--out", tmp_path).status == 0
    phase, counts = np.loadtxt(tmp_path / "profile.csv", delimiter=",", skiprows=1).T
    assert phase[counts.argmax()] in (0.01, 0.99)
    assert phase[10 + counts[10:40].argmax()] in (0.39, 0.41)
    assert counts[10:40].max() > 1.15 * np.median(counts)
    timing = ["toa", *crab, "--template", shared / "data" / "templates" / "crab_512.ecsv", "--out"]
    assert cli(*timing, tmp_path / "crab.tim").status == 0
    assert read_tim(tmp_path / "crab.tim").sigma_s[0] < 100e-6
    refusal = cli(*timing, tmp_path / "crab.csv")
    assert (refusal.status, (tmp_path / "crab.csv").exists()) == (2, False)
    assert "already moved to the barycentre" in refusal.err


@pytest.mark.parametrize(("method", "zero"), [("likelihood", "fundamental"), ("fourier", "peak")])
def test_a_displaced_rxte_orbit_is_recovered(cli, photons, tmp_path, method, zero):
    folder, template, details = photons / "rxte-b1509", tmp_path / "template.csv", tmp_path / "details.csv"
    model = read_timing_model(folder / "pulsar.par")
    first = rewrite(folder / "events.fits", tmp_path / "first.fits", slice(12_914))
    second = rewrite(folder / "events.fits", tmp_path / "second.fits", slice(12_914, None))
    moved = rewrite(folder / "orbit.fits", tmp_path / "moved.fits", shift_m=3e6 * model.direction(model.reference))
    assert cli("template", *inputs(folder, first), "--zero", zero, "--out", template).status == 0
    assert getattr(read_template_file(template).shape, f"{zero}_phase") == pytest.approx(0, abs=1e-6)
    timing = ["toa", "--template", template, "--method", method, "--details", details, "--out"]
    assert cli(*timing, tmp_path / "true.csv", *inputs(folder, second)).status == 0
    assert cli(*timing, tmp_path / "moved.csv", *inputs(folder, second, moved)).status == 0
    (row,) = csv.DictReader(details.read_text().splitlines())
    assert abs(float(row["delta_position_km"]) - 3000) < 3 * float(row["delta_position_sigma_km"]) < 1500
    # A TOA is the clock's reading, so the orbit that was used to fold the photons drops out of it.
    true, displaced = (read_toas(tmp_path / name, "TT", ["J1513-5908"]) for name in ("true.csv", "moved.csv"))
    assert abs(true.times[0] - displaced.times[0]) < 0.02 * true.sigma_s[0]


def test_nustars_clock_is_measured_orbit_by_orbit(cli, photons, tmp_path):
    (tmp_path / "pulse.txt").write_text("phas1 = 0\nfwhm1 = 0.05\nampl1 = 1\n")
    options = ["--template", tmp_path / "pulse.txt", "--energy-kev", 3, 30, "--out", tmp_path / "toas.csv"]
    outcome = cli("toa", *inputs(photons / "nustar-b1937"), *options)
    toas = read_toas(tmp_path / "toas.csv", "TT", ["B1937+21"])
    assert len(toas.times) >= 12
    assert toas.sigma_s.max() < 15e-6
    assert "modulo one period: 1,557.8 us, or 467 km" in outcome.out
    assert "CLOCKAPP" in outcome.err


def test_photons_in_an_orbit_gap_are_refused_a_phase_and_left_out_of_a_fold(cli, photons, tmp_path):
    folder = photons / "nicer-sgr1830"
    holed = inputs(folder, orbit=rewrite(folder / "orbit.fits", tmp_path / "holed.fits", np.r_[0:50, 100:129]))
    (tmp_path / "phases.txt").write_text("earlier")
    refusal = cli("phases", *holed, "--out", tmp_path / "phases.txt")
    assert (refusal.status, (tmp_path / "phases.txt").read_text()) == (2, "earlier")
    assert "the orbit has no position" in refusal.err
    assert "photons were left out" in cli("fold", *holed, "--out", tmp_path).err
    assert json.loads((tmp_path / "summary.json").read_text())["exposure_s"] == pytest.approx(985 - 510, abs=3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("phases {events} --par {par} --out {out}", "its orbit is needed"),
        ("phases {orbit} --par {par} --orbit {orbit} --out {out}", "name an event file"),
        ("phases {par} --par {par} --orbit {orbit} --out {out}", "cannot be read as FITS"),
        ("phases {out}.fits --par {par} --orbit {orbit} --out {out}", "no such file"),
        ("phases {out} --par {par} --orbit {orbit} --out {out}", "also named as an input"),
        ("fold {events} --par {par} --orbit {other}/orbit.fits", "covers none of the photons"),
        ("fold {events} --par {par} --orbit {orbit} --energy-kev 90 99", "widen the cuts"),
        ("fold {events} --par {par} --orbit {orbit} --bins 0", "2 to 4096 bins"),
        ("template {events} --par {other}/pulsar.par --orbit {orbit} --out {out}", "no pulse is detected"),
        ("toa {events} --par {par} --orbit {orbit} --template {crab} --exposure-s 0", "too short"),
        ("toa {events} --par {other}/pulsar.par --orbit {orbit} --template {crab} --out {out}", "no exposure gave"),
    ],
)
def test_bad_input_gets_status_2_and_a_cause(cli, photons, tmp_path, words, message):
    folder = photons / "nicer-sgr1830"
    paths = {"events": folder / "events.fits", "par": folder / "pulsar.par", "orbit": folder / "orbit.fits"}
    paths |= {"out": tmp_path / "out", "other": photons / "rxte-b1509", "crab": photons / "../templates/crab_512.ecsv"}
    outcome = cli(*(word.format(**paths) for word in words.split()))
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err.splitlines()[-1]
