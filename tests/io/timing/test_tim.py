import contextlib
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.timing.tim import read_tim, write_tim


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tim") / "x.tim"

    def call(text):
        path.write_text(text, encoding="utf-8")
        return read_tim(path)

    return call


def test_the_hxmt_file_is_read_exactly(shared):
    toas = read_tim(shared / "data" / "tim" / "hxmt_pre_glitch.tim")
    assert len(toas.times) == 63
    assert toas.times[0].mjd == Fraction("58009.34427678730571642518")
    assert (toas.sigma_s[0], toas.frequency_mhz[0], toas.lines[0]) == pytest.approx((33e-6, 3000, 2))


def test_written_times_come_back_to_a_picosecond(tmp_path):
    time = Epoch.from_mjd(58000, "TDB") + Fraction(1, 3)
    write_tim(tmp_path / "x.tim", "C x\n", [time], [2e-6])
    assert abs(read_tim(tmp_path / "x.tim").times[0] - time) < 1e-12


def test_commands_are_obeyed(read):
    toas = read("FORMAT 1\nC a 0 58000 1 @\nSKIP\nb 0 58000 1 ao\nNOSKIP\nTIME 2\nd 0 58000 1 @ -to 0.5\nEND\nx")
    assert (toas.names, toas.times) == (["d"], [Epoch.from_mjd(58000, "TDB") + 2.5])


@pytest.mark.parametrize(
    "line", ["a 0 58000 1 gbt", "EFAC 2", "INCLUDE b.tim", "a 0 58000 0 @", "a 0 58000 1 @ -padd 1"]
)
def test_what_would_be_misread_is_refused(read, line):
    with pytest.raises(InputError, match="line 2"):
        read(f"FORMAT 1\n{line}")


@settings(max_examples=200)
@given(st.lists(st.sampled_from(["a 0 58000.5 1 @", "\n", "TIME", "-to", "1e999", "-1", "END"]) | st.text(max_size=4)))
def test_only_an_input_error_comes_out(read, words):
    with contextlib.suppress(InputError):
        assert (read(" ".join(words)).sigma_s > 0).all()
