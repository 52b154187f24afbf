import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.errors import InputError
from odkit.io.timing.templates import read_template, read_template_file, write_template
from odkit.photons.fitting.template import Template
from odkit.pulsars.profile import Profile

SHAPE = Profile.from_gaussians([(0.1, 0.03, 2), (0.5, 0.04, 1)])
PHASES = (np.arange(128) + 0.5) / 128


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("template") / "x.txt"

    def call(text):
        path.write_text(text, encoding="utf-8")
        return read_template(path)

    return call


def rows(pattern, phases=PHASES):
    return "".join(pattern.format(index=i, phase=phase, value=50 + 9 * SHAPE(phase)) for i, phase in enumerate(phases))


@pytest.mark.parametrize(
    "text",
    [
        rows("{value}\n"),
        rows("{index} {value}\n"),
        "phase,counts,error\n" + rows("{phase},{value},1\n"),
        rows("{phase};{value}\n").replace(".", ","),
        rows("{phase}\t{value}\n", np.linspace(-0.5, 0.5, 101)),
        rows("{phase:.4f} {value}\n", np.arange(256) / 128),
        "# gauss\n----\nconst = 0.3 +/- 0\nphas1 = 0.1 +/- 0\nfwhm1 = 0.0706446\nampl1 = 0.4\n"
        "phas2 = 0.5\nfwhm2 = 0.0941928\nampl2 = 0.2\n----",
    ],
    ids=["values", "bins", "csv", "semicolons", "closed", "two cycles", "gaussians"],
)
def test_every_layout_gives_the_same_pulse(read, text):
    np.testing.assert_allclose(read(text)(PHASES), SHAPE(PHASES), atol=3e-3)


def test_a_written_template_keeps_its_calibration(tmp_path):
    write_template(tmp_path / "t.csv", Template(SHAPE, -0.2, 1e-3, 2.0, 5.0, "B1937+21"))
    assert read_template_file(tmp_path / "t.csv")[1:] == (-0.2, 1e-3, 2.0, 5.0, "B1937+21")
    np.testing.assert_allclose(read_template(tmp_path / "t.csv")(PHASES), SHAPE(PHASES + 0.2), atol=1e-3)


@pytest.mark.parametrize("name", ["Crab_profile.dat", "crab_512.ecsv"])
def test_the_published_crab_profiles_have_two_peaks_0_4_apart(shared, name):
    profile = read_template(shared / "data" / "templates" / name)
    later = np.linspace(0.2, 0.8, 601)
    assert later[profile(profile.peak_phase + later).argmax()] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n1\n1\n1\n", "no pulse"),
        ("1\n2\nx\n4\n", "line 3"),
        ("0 1\n0.1 2\n0.2 3\n0.3 1\n", "fill a cycle"),
        ("phas1 = 0\nfwhm1 = 0.1\n", "ampl1"),
        ("# odkit_template = 2\n1\n2\n3\n4\n", "newer odkit"),
    ],
)
def test_an_unusable_template_is_refused(read, text, message):
    with pytest.raises(InputError, match=rf"x\.txt: .*{message}"):
        read(text)


LINES = ["0", "1", "-5", "1e30", "1e-320", "0.25 2", "0 0", "phas1 = 0", "fwhm1 = 0.1", "ampl1 = 1", "# harmonics = -1"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(LINES[:5]), max_size=9), st.lists(st.sampled_from(LINES) | st.text(max_size=4)))
def test_only_an_input_error_comes_out(read, values, others):
    with contextlib.suppress(InputError):
        assert np.isfinite(read("\n".join(values + others))(PHASES)).all()


@pytest.mark.parametrize(
    ("head", "row", "tail"),
    [
        ("profile,phase\n-,cycles", "{v},{p}", ",\n,"),
        ("bin phase counts error", "7 {p} {v} 0.1", ""),
        ('```\n"phase","profile"', '"{p}","{v}"', "```"),
        ("Phase\tRate", "{comma}\t{v}", ""),
    ],
)
def test_tables_as_people_save_them(tmp_path, head, row, tail):
    points = list(zip((0.0, 0.2, 0.4, 0.6, 0.8), (1, 3, 2, 1, 0), strict=True))
    (tmp_path / "clean").write_text("\n".join(f"{p} {v}" for p, v in points))
    rows = [row.format(p=p, v=v, comma=str(p).replace(".", ",")) for p, v in points]
    (tmp_path / "saved").write_text("\n".join([head, *rows, tail]))
    assert read_template(tmp_path / "saved").harmonics == pytest.approx(read_template(tmp_path / "clean").harmonics)


def test_bin_edges_are_not_taken_for_a_profile(tmp_path):
    (tmp_path / "x").write_text("".join(f"{i / 8} {(i + 1) / 8} {i % 3}\n" for i in range(8)))
    with pytest.raises(InputError, match="rises evenly"):
        read_template(tmp_path / "x")
