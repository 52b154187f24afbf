import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.timing.par import read_timing_model

CLEAN = """PSR J0000-0030
RAJ 00:10:20.5
DECJ -00:30:00
F0 200.0
F1 -4e-15
PEPOCH 55000
BINARY DD
PB 1.5
A1 2.0
T0 55000.3
ECC 0.01
OM 30
A1DOT 2e-14
TZRMJD 55001.5
TZRSITE @
"""
EPOCH, SECONDS = Epoch.from_mjd(56000, "TDB"), np.linspace(0, 1e7, 7)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("par") / "x.par"

    def call(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_timing_model(path)

    return call


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-16"),
        (" ", "\t", "utf-8-sig"),
        ("\n", "  # ± a note\n\nC F0 1\n", "cp1252"),
        ("e-1", "D-1", "ascii"),
        (" -", " −", "utf-8"),
        ("F0 200.0\nF1 -4e-15", "P0 0.005\nP1 1e-19", "ascii"),
        ("F0 200.0\nF1 -4e-15", "P 0.005\nPDOT 0.0001", "ascii"),
        ("ECC", "e", "ascii"),
        ("OM 30", "OM 30\nEPHVER TEMPO2\nUNITS TDB\nTZRFREQ 1400\nNSPAN 60\nMTOT 2.8\n_DM 55000 1e-3 0", "ascii"),
        (" ", "\u00a0", "cp1252"),
        ("A1DOT 2e-14", "XDOT 0.02", "ascii"),
        ("BINARY DD", "BINARY T2\nUNITS TDB", "ascii"),
        ("F0 200.0", "F0 200.0 1 1e-12\nF0 200.0 1 1e-12\nPSRB B0000-00", "ascii"),
        ("OM 30", "OM 30\nJUMP -fe L 1e-6\nJUMP -fe S 2e-6\nTNRedAmp -14\nFD1 1e-4\nDMX_0001 1e-3\nKOM 0", "ascii"),
        ("OM 30", "OM 30\nEPHVER 5\nUNITS TDB", "ascii"),
    ],
)
def test_an_ordinary_file_gives_the_clean_files_phases(read, old, new, encoding):
    clean, model = read(CLEAN), read(CLEAN.replace(old, new), encoding)
    np.testing.assert_allclose(model.phase(EPOCH, SECONDS), clean.phase(EPOCH, SECONDS), rtol=0, atol=1e-9)
    np.testing.assert_array_equal(model.direction(EPOCH), clean.direction(EPOCH))


def test_a_declination_just_south_keeps_its_sign(read):
    assert np.degrees(np.arcsin(read(CLEAN).direction(EPOCH)[2])) == pytest.approx(-0.5)


def test_ephver_5_implies_tcb(read):
    implied, stated = read(CLEAN + "EPHVER 5"), read(CLEAN + "UNITS TCB")
    assert implied == stated != read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("OM 30", "OM 30\nIFUNC1 55000 1e-4 0", "SIFUNC: .* missing"),
        ("OM 30", "OM 30\nSIFUNC 1\nIFUNC1 55000 1e-4 0", "SIFUNC: only straight lines"),
        ("OM 30", "OM 30\nDMASSPLANET5 1e-10", "DMASSPLANET5: this line could change the X-ray phase"),
        ("OM 30", "OM 30\nTOFFSET 0 2000 50000 60000 @ 1e-3", "TOFFSET"),
        ("OM 30", "OM 30\nEXPEP_1 55000\nEXPINDEX_1 0", "delays X-rays too"),
        ("OM 30", "OM 30\nJUMP MJD 56000 55000 1e-3", "JUMP on line 13: the range of dates ends before"),
        ("OM 30", "OM 30\nCOORD B1950", "give them in J2000"),
        ("OM 30", "OM 30\nWXSIN_0001 1e-5", "WXSIN_0001"),
        ("OM 30", "OM 30\nGLF0_2 1e-6", "GLF0_2"),
        ("OM 30", "OM 30\nEPS1 1e-5", "EPS1: .* under BINARY DD"),
        ("OM 30", "OM 30\nPMRAA 5", "did you mean PMRA"),
        ("OM 30", "OM 30\nPMELONG 5", "PMELONG"),
        ("OM 30", "OM 30\nOM 31", "line 13: OM was given already on line 12"),
        ("OM 30", "OM 30\nECL B1950", "unknown obliquity"),
        ("OM 30", "OM 30\nUNITS UTC", "unknown units"),
        ("OM 30", "OM 30\nWAVE1 1e-4 1e-4", "WAVE_OM: .* missing"),
        ("OM 30", "OM 30\nP0 0.006", "disagrees with F0"),
        ("BINARY DD", "BINARY MSS", "MSS is not supported"),
        ("BINARY DD", "BINARY DDK", "KIN: .* missing"),
        ("BINARY DD\n", "", "PB: this belongs to a binary"),
        ("F0 200.0\n", "", "F0: .* missing"),
        ("F0 200.0", "F0 200,0", "F0: cannot read '200,0'"),
        ("F0 200.0", "F0 nan", "F0: cannot read"),
        ("ECC 0.01", "E 1.2", "E: 1.2 is outside"),
        ("00:10:20.5", "12.5", "RAJ: cannot read"),
        ("55000\n", "2455000.5\n", "PEPOCH: .* not a modified Julian date"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(read, old, new, message):
    with pytest.raises(InputError, match=rf"x\.par: .*{message}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"), [("TZRSITE @", "TZRSITE gbt"), ("TZRMJD 55001.5", ""), ("OM", "# written by PINT\nUNITS TCB\nOM")]
)
def test_a_doubtful_phase_zero_is_reported(read, old, new):
    with pytest.warns(UserWarning, match="needs calibrating"):
        read(CLEAN.replace(old, new)).warn_of_unknown_phase_zero()


KEYS = (
    "F0 F1 F2 F41 P0 P1 P2 PEPOCH POSEPOCH RAJ DECJ ELONG ELAT PMRA PX BINARY PB FB0 FB1 A1 T0 TASC ECC EDOT OMDOT M2"
    " SINI H3 H4 STIGMA SHAPMAX NHARMS EPS1 GLEP_1 GLF0D_1 GLTD_1 WAVE1 WAVE_OM TZRMJD TZRFRQ TZRSITE DM DM1 DMX_1"
    " KIN KOM K96 MTOT LNEDOT SIFUNC IFUNC1 IFUNC2 WXFREQ_1 WXSIN_1 ORBWAVEC0 ORBWAVE_OM PWEP_1 JUMP CLK"
    " FD40 UNITS EPHVER ECL START PHOFF 0531+21"
)
VALUES = "0 -1 1 0.5 1e30 -1e30 1e-320 1e9999 1e-9999 55000 15001 149999 inf coe ELL1H DDH DDS BT KIN 90:00 ٣ - . 1_0"
value = st.lists(st.sampled_from(VALUES.split()) | st.text(max_size=6), max_size=2).map(" ".join)


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(KEYS.split()), value, max_size=4), st.sets(st.integers(0, 14), max_size=2))
def test_only_an_input_error_comes_out(read, changes, dropped):
    lines = dict(line.split() for index, line in enumerate(CLEAN.splitlines()) if index not in dropped) | changes
    with contextlib.suppress(InputError):
        model = read("\n".join(f"{key} {text}" for key, text in lines.items()))
        assert np.linalg.norm(model.direction(EPOCH)) == pytest.approx(1)
        assert np.isfinite(model.phase(EPOCH, SECONDS)).all()


def test_both_conventions_of_red_noise_give_one_spectrum(read, shared):
    nanograv = read_timing_model(shared / "data" / "par" / "B1937+21_PINT_20220306.nb.par")
    assert nanograv.red_noise == pytest.approx((-13.58, 4.18), abs=0.005)
    assert read(CLEAN + "TNRedAmp -13.58\nTNRedGam 4.18").red_noise == (-13.58, 4.18)
    assert read(CLEAN + "TNRedAmp -13.58").red_noise is None
    assert nanograv.sky_errors.position_mas == pytest.approx((0.010, 0.015), abs=0.0005)


def test_stated_errors_are_angles_on_the_sky(read):
    model = read(CLEAN.replace("20.5", "20.5 1 2e-3").replace("-00:30:00", "-60:00:00 4e-3") + "FINISH 56000")
    assert (*model.sky_errors.position_mas, model.finish_mjd) == pytest.approx((15, 4, 56000))
    assert read(CLEAN.replace("20.5", "20.5 1").replace(":30:00", ":30:00 1")).sky_errors.position_mas is None
