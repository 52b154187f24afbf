"""Tables in which no cell settles the decimal mark, and other rows and headers that could be misread."""

import pytest

from odkit.errors import InputError
from odkit.io.tables.thrust_table import read_thrust_table

HEADER = "seconds;thrust_1_n;thrust_2_n;thrust_3_n\n"


def test_both_marks_are_refused(tmp_path):
    (tmp_path / "thrust.csv").write_text(HEADER + "0;2,500;0;0\n1.800;0;0;0\n")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_thrust_table(tmp_path / "thrust.csv", None)


@pytest.mark.filterwarnings("ignore:.*read as a decimal mark")
@pytest.mark.parametrize("mark", ".,")
def test_one_mark_parts_decimals(tmp_path, mark):
    (tmp_path / "thrust.csv").write_text(HEADER + f"0;2{mark}500;0;0\n1{mark}800;0;0;0\n")
    times, thrusts = read_thrust_table(tmp_path / "thrust.csv", None)
    assert times[-1] == 1.8
    assert thrusts[0, 0] == 2.5


@pytest.mark.parametrize(
    ("text", "words", "end_s"),
    [
        (HEADER + "0;0;2;0\n1.500;0;0;0\n", "line 3: the point in 1.500", 1.5),
        (HEADER + "0;0;2;0\n# 5;0;0;0\n9;0;0;0\n", "line 3: 1 line.* left out as comments", 9),
        ("burn;" + HEADER + "#1;0;0;2;0\n;9;0;0;0\n", "line 2: 1 row.* read as data", 9),
    ],
)
def test_a_doubtful_row_draws_a_warning(tmp_path, text, words, end_s):
    (tmp_path / "thrust.csv").write_text(text)
    with pytest.warns(UserWarning, match=words):
        times, _ = read_thrust_table(tmp_path / "thrust.csv", None)
    assert times.tolist() == [0, end_s]


def test_another_unit_of_thrust_is_named(tmp_path):
    (tmp_path / "thrust.csv").write_text("seconds,thrust_1 (mN),thrust_2 (mN),thrust_3 (mN)\n0,1,0,0\n")
    with pytest.raises(InputError, match="unit mn"):
        read_thrust_table(tmp_path / "thrust.csv", None)
