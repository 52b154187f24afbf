"""Timing models beside PINT's, for pulses that reach the geocentre over twenty years."""

import re

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

from odkit.api.photons import Photons
from odkit.astro.constants import DAY
from odkit.astro.time import Epoch
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.events.simulate import write_simulated_events
from odkit.pulsars.profile import Profile

pytestmark = pytest.mark.filterwarnings(r"ignore:::pint\..*")

DAYS = np.arange(51_000, 58_300, 211)
FRACTIONS = np.random.default_rng(1).integers(0, 2**20, DAYS.size) / 2**20

PUBLISHED = [
    "1939+2134_ApJ_744_33_2012",
    "B1821-24_ApJ_778_106_2013",
    "B1937+21_PINT_20220306.nb",
    "J0030+0451_PINT_20220302.nb",
    "J0437-4715_PINT_20220301.nb",
    "ephem_J0030p0451_nancay_20090209",
    "ephem_J0218p4232_nancay_wsrt_20090223",
    "ephem_J0437m4715_parkes_20090209",
    "ephem_J0534+2200_nancay_jodrell",
    *(f"ppta/{name}" for name in ("J0030+0451", "J0437-4715", "J1824-2452A", "J1939+2134", "J2124-3358")),
]
CASES = [
    *("B0531+21", "B0540-69", "B0833-45", "B1509-58", "B1821-24"),
    *("B1937+21", "J0030+0451", "J0218+4232", "J0437-4715"),
]
SPIN = "PSR X;F0 218.81184381090227;F1 -4.0835D-16;PEPOCH 55000;TZRMJD 55100.123456789012345;"
PLAIN = SPIN + "RAJ 17:13:49.53;DECJ -00:30:37.5;TZRSITE @;"
KEPLER = "PB 0.322997448918;A1 2.341776;T0 52144.90097849;E 0.617134;OM 292.5445;OMDOT 4.226585;GAMMA 0.004307;"
CIRCULAR = "PB 1.533449474;A1 1.89799;TASC 53113.95074;EPS1 2.7e-4;EPS2 -1.1e-3;"
MOVING = "PMRA 100;PMDEC -60;PX 5;"
WIDE = "PB 5.2;A1 31;T0 55000.1;ECC 0.1;OM 10;M2 0.2;KIN 130;KOM 200;"
WAVES = "ORBWAVE_OM 3e-8;ORBWAVE_EPOCH 54900;ORBWAVEC0 1e-4;ORBWAVES0 2e-4;ORBWAVEC1 -3e-4;ORBWAVES1 1e-5;"
TEMPO2 = "EPHVER 5;UNITS TDB;"
FEATURES = {
    "DDK": PLAIN + MOVING + "BINARY DDK;" + WIDE,
    "DDK without K96": PLAIN + MOVING + "BINARY DDK;K96 N;" + WIDE,
    "DDK ecliptic": SPIN + "ELONG 256.668;ELAT 30.7;PMELONG 50;PMELAT -34;PX 3;BINARY DDK;" + WIDE,
    "T2 with KIN and KOM": PLAIN + MOVING + TEMPO2 + "BINARY T2;SINI KIN;" + WIDE,
    "DDGR": PLAIN + "BINARY DDGR;" + KEPLER.partition("OMDOT")[0] + "MTOT 2.828378;M2 1.3886;XPBDOT 1e-14;XOMDOT 1e-4",
    "ELL1k": PLAIN + "BINARY ELL1k;" + CIRCULAR + "OMDOT 3.5;LNEDOT 1e-3;M2 0.2;SINI 0.9",
    "ELL1H of tempo2": PLAIN + TEMPO2 + "BINARY ELL1H;" + CIRCULAR + "H3 8e-7;STIG 0.9",
    "T2 with H3": PLAIN + TEMPO2 + "BINARY T2;" + CIRCULAR + "H3 8e-7;STIG 0.6",
    "ORBWAVE": PLAIN + "BINARY ELL1;" + CIRCULAR + WAVES,
    "ORBWAVE with FB": PLAIN + "BINARY ELL1;FB0 1.2e-4;FB1 3e-20;A1 0.6;TASC 55000.1;EPS1 0;EPS2 0;" + WAVES,
    "IFUNC": PLAIN + "SIFUNC 2 0;IFUNC1 53000 1e-3 0;IFUNC2 55000 -3e-3 0;IFUNC3 57000 2e-3 0",
    "WaveX": PLAIN + "BINARY DD;" + KEPLER + "WXEPOCH 54000;WXFREQ_0001 0.003;WXSIN_0001 0.2;WXCOS_0001 -0.1;"
    "WXFREQ_0002 0.1;WXSIN_0002 1e-2;WXCOS_0002 3e-3",
    "piecewise": PLAIN + f"PWEP_1 55000;PWSTART_1 54000;PWSTOP_1 {DAYS[25] + FRACTIONS[25] + 1e-5};PWPH_1 0.1;"
    "PWF0_1 1e-7;PWF1_1 1e-15;PWF2_1 1e-23",
    "jumps by date": PLAIN + f"JUMP MJD 52000 55200 8e-4;JUMP MJD {DAYS[15] + FRACTIONS[15] - 1e-5} 57000 -3e-4",
    "jumps of the reference": PLAIN + "TZRFRQ 1400;JUMP FREQ 1000 2000 5e-4;JUMP TEL @ 2e-4;JUMP -fe L 1e-3",
    "jump of X-rays": PLAIN + "TZRFRQ 1400;JUMP FREQ 1e6 inf 5e-4",
    "geocentric radio zero": SPIN + "RAJ 17:13:49.53;DECJ 07:47:37.5;TZRSITE coe;TZRFRQ 430;DM 15.9",
    "BT": PLAIN + "BINARY BT;" + KEPLER + "PBDOT -2.423;XDOT -0.014;EDOT 6e-16",
    "DD": PLAIN + "BINARY DD;" + KEPLER + "PBDOT -2.4e-12;M2 1.39;SINI 0.73;DR 4e-6;DTH 6e-6;A0 2e-6;B0 1e-6",
    "DDS": PLAIN + "BINARY DDS;" + KEPLER + "M2 1.25;SHAPMAX 8.2",
    "DDH": PLAIN + "BINARY DDH;" + KEPLER + "H3 6e-7;STIGMA 0.4",
    "ELL1": PLAIN + "BINARY ELL1;" + CIRCULAR + "M2 0.2;SINI 0.998;PBDOT 5e-13;EPS1DOT 0.002;EPS2DOT -0.001",
    "ELL1H": PLAIN + "# PINT_version: 1.1;BINARY ELL1H;" + CIRCULAR + "H3 8e-7;STIGMA 0.9",
    "ELL1H-H4": PLAIN + "PHOFF 0;BINARY ELL1H;" + CIRCULAR + "H3 8e-7;H4 6e-7",
    "FB": PLAIN + "BINARY ELL1;FB0 1.2e-4;FB1 3e-20;FB2 -1e-28;A1 0.06;TASC 55000.1;EPS1 0;EPS2 0",
    "glitches": PLAIN + "GLEP_1 54000;GLPH_1 0.3;GLF0_1 2e-6;GLF1_1 -1e-15;GLF2_1 1e-24;GLF0D_1 3e-7;GLTD_1 200",
    "derivatives": PLAIN + "F2 1e-26;F3 -2e-34;F4 1e-42;F5 3e-51;PX -2.5;PHOFF 0.2",
    "obliquity": SPIN + "LAMBDA 256.668;BETA 30.70036;PMLAMBDA 50.2;PMBETA -34.4;POSEPOCH 52000;ECL IAU1976",
    "radio zero": PLAIN + "# written by PINT;TZRFRQ 430;DM 15.9;DM1 1e-3;DMEPOCH 54000;FD1 1e-4;"
    "DMX_0001 2e-3;DMXR1_0001 55090;DMXR2_0001 55110",
    "geocentric zero": SPIN + "RAJ 17:13:49.53;DECJ 07:47:37.5;TZRSITE coe;TZRFRQ 0",
    "TCB binary": PLAIN + "UNITS TCB;BINARY DD;" + KEPLER + "M2 1.39;SINI 0.73;PX 1;PMRA 5;PMDEC 9;POSEPOCH 55000",
}


@pytest.fixture(scope="module")
def geocentric_toas(pint):
    return pint.toa.get_TOAs_array(
        (DAYS, FRACTIONS), "geocenter", scale="tt", ephem="de440", include_bipm=False, planets=False
    )


def differences_s(pint, toas, path, pint_text):
    if re.search(r"UNITS +TCB", pint_text) and (match := re.search(r"TZRMJD +(\S+)", pint_text)):
        # PINT leaves a barycentric TZRMJD in TCB, so astropy converts it first.
        pint_text = pint_text.replace(match[1], Time(match[1], format="mjd", scale="tcb").tdb.to_value("mjd", "str"))
    form = "absorbed" if "EPHVER" in pint_text else "full"
    theirs = pint.model(pint_text, allow_T2=True, ell1h_shapiro=form).phase(toas, abs_phase="TZRMJD" in pint_text)
    model = read_timing_model(path)
    epoch, seconds = Epoch.from_mjd(0, "TT"), (DAYS + FRACTIONS) * DAY
    ours = detector_phase(model, Observer(), epoch, seconds)
    cycles = (ours.whole - theirs.int.value) + (ours.fraction - theirs.frac.value)
    return model, cycles, model.frequency(epoch, seconds)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models_agree_to_30_ns(pint, geocentric_toas, shared, name, figure):
    path = shared / "data" / "par" / f"{name}.par"
    text = path.read_text()
    at_telescope = not re.search(r"TZRSITE\s+@", text)
    # PINT would download the telescope's clock files, and is slow to load hundreds of radio-only lines.
    dropped = "DMX|JUMP|EFAC|EQUAD|ECORR|PLANET_SHAPIRO|CORRECT_TROP|TN|DM_SERIES" + ("|TZR" if at_telescope else "")
    text = re.sub(rf"(?m)^({dropped}).*\n", "", text) + ("" if "UNITS" in text else "\nUNITS TCB")
    model, cycles, frequency = differences_s(pint, geocentric_toas, path, text)
    if at_telescope:
        assert not model.phase_zero_known
        cycles -= cycles.mean()
    assert np.abs(cycles / frequency).max() < 1.5e-9
    figure.limit(f"pint-par-{name}", round_off=1, ns=1e9 * np.abs(cycles / frequency).max())


@pytest.mark.parametrize("name", CASES)
def test_case_models_agree_with_their_phase_zero(pint, geocentric_toas, shared, name):
    path = shared / "cases" / "pulsars" / f"{name}.par"
    model, cycles, frequency = differences_s(pint, geocentric_toas, path, path.read_text())
    assert model.phase_zero_known
    assert np.abs(cycles / frequency).max() < 0.6e-9


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_agrees(pint, geocentric_toas, tmp_path, name, figure):
    text = FEATURES[name].replace(";", "\n")
    (tmp_path / "x.par").write_text(text)
    _, cycles, frequency = differences_s(pint, geocentric_toas, tmp_path / "x.par", text)
    assert np.abs(cycles / frequency).max() < 5e-9
    figure.limit(f"pint-feature-{name}", round_off=1, ns=1e9 * np.abs(cycles / frequency).max())


@pytest.mark.parametrize("name", ["DDK", "ELL1k", "ORBWAVE", "IFUNC", "WaveX", "piecewise"])
def test_the_frequency_is_the_rate_of_the_phase(tmp_path, name):
    (tmp_path / "x.par").write_text(FEATURES[name].replace(";", "\n"))
    model, epoch, seconds = read_timing_model(tmp_path / "x.par"), Epoch.from_mjd(0, "TDB"), (DAYS + 0.3) * DAY
    near, far = (
        np.subtract(*(model.phase(epoch, seconds, side * step) for side in (1, -1))).sum(0) for step in (8, 16)
    )
    assert (8 * near - far) / 96 == pytest.approx(model.frequency(epoch, seconds), rel=1e-11)


def test_an_oriented_circular_orbit_is_the_same_in_either_parameters(tmp_path):
    """PINT has no ELL1 with KIN and KOM, so the eccentric form stands in for it."""
    shared = PLAIN + MOVING + TEMPO2 + "BINARY T2;PB 5;A1 3;KIN 130;KOM 200;"
    phases = []
    for orbit in ("T0 55000;ECC 1e-5;OM 0", "TASC 55000;EPS1 0;EPS2 1e-5"):
        (tmp_path / "x.par").write_text((shared + orbit).replace(";", "\n"))
        model = read_timing_model(tmp_path / "x.par")
        phases.append(np.array(detector_phase(model, Observer(), Epoch.from_mjd(0, "TT"), (DAYS + FRACTIONS) * DAY)))
    assert np.abs((phases[0] - phases[1]).sum(axis=0)).max() / 218 < 0.3e-9


def test_pint_reads_simulated_events_and_written_toas(pint, shared, tmp_path):
    from pint.event_toas import get_event_TOAs
    from pint.observatory.satellite_obs import get_satellite_observatory

    par, orbit = shared / "cases" / "pulsars" / "J0218+4232.par", shared / "data/photons/rxte-b1509/orbit.fits"
    signal = Signal(Profile.from_gaussians([(0.3, 0.002, 1)]), 0.2, 0.0)
    write_simulated_events(tmp_path, par, orbit, signal, "2011-01-15T03:00:00 TT", [(0, 1000)])
    events, model = tmp_path / "events.fits", pint.model(par.read_text())
    mission = fits.getval(events, "TELESCOP", 1).lower()
    get_satellite_observatory(mission, str(tmp_path / "orbit.fits"), overwrite=True, apply_gps2utc=False)
    toas = get_event_TOAs(str(events), mission, ephem="de440", include_bipm=False, planets=False)
    theirs, photons = model.phase(toas, abs_phase=True).frac.value, Photons(events, par, tmp_path / "orbit.fits")
    assert np.abs(theirs - 0.3).max() < 0.01
    assert np.abs(theirs - photons.phases()).max() / 430 < 5e-9

    timing = photons.toas(signal.profile.shifted(-0.1))
    timing.save(tmp_path / "x.tim")
    toas = pint.toa.get_TOAs(str(tmp_path / "x.tim"), ephem="de440", include_bipm=False, planets=False)
    late_s = model.phase(toas, abs_phase=True).frac.value * timing.good[0].period_s
    assert late_s == pytest.approx([timing.good[0].offset_s], abs=5e-9)
