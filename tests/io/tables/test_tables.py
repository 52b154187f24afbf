"""Each table of numbers, as people and spreadsheets save it."""

import numpy as np
import pytest

import odkit
from odkit.errors import InputError, OdkitWarning
from odkit.io.tables.detector_files import read_area, read_outline
from odkit.io.tables.thrust_table import read_thrust_table
from odkit.io.timing.templates import read_template_file

pytestmark = pytest.mark.filterwarnings("error::odkit.OdkitWarning")

THRUST = "seconds,thrust_1_n,thrust_2_n,thrust_3_n\n"


def thrust_rows(path):
    seconds, thrusts = read_thrust_table(path, None)
    return np.column_stack([seconds, np.vstack([thrusts, np.zeros(3)])])


def profile_rows(path):
    """Five bins fix two harmonics, so the shape passes through them."""
    phases = np.arange(5) / 5
    values = read_template_file(path).shape(phases)
    return np.column_stack([phases, 4 * (values - values.min()) / np.ptp(values)])


TABLES = {
    "thrust": (thrust_rows, THRUST.strip().split(","), [[0, 0.09, 0, -1.5], [30.5, 0, 2, 0], [3000, 0, 0, 0]]),
    "area": (
        lambda path: np.transpose(read_area(path)),
        ["energy_keV", "area_cm2"],
        [[0.2, 10], [1.5, 1900.5], [8, 90]],
    ),
    "outline": (read_outline, ["longitude", "latitude"], [[-80.5, -40], [20, -40.25], [-30, 0]]),
    "profile": (profile_rows, ["phase", "counts"], [[0, 1.5], [0.2, 4], [0.4, 2], [0.6, 1], [0.8, 0]]),
}


def joined(lines, delimiter=",", end=""):
    return "".join(delimiter.join(map(str, cells)) + end + "\n" for cells in lines)


WITH_HEADER = {
    "plain": lambda head, rows: joined([head, *rows]),
    "notes": lambda head, rows: joined([[*head, "note"], *([*row, '"first, of 2"'] for row in rows), [""] * 5]),
    "labels": lambda head, rows: joined([["name", *head], *(["leg one", *row] for row in rows)]),
    "pandas": lambda head, rows: joined([["", *head], *([index, *row] for index, row in enumerate(rows))]),
    "columns reversed": lambda head, rows: joined(line[::-1] for line in [head, *rows]),
    "title": lambda head, rows: "Saved on a Monday,,\n\n" + joined([head, *rows]).upper(),
    "preamble": lambda head, rows: "2024 edition\nversion,2\n" + joined([head, *rows]),
    "a note of two lines": lambda head, rows: joined([["note", *head], *(['"one\ntwo"', *row] for row in rows)]),
    "header again": lambda head, rows: joined([head, rows[0], head, *rows[1:]]),
    "markdown": lambda head, rows: joined((["", *line, ""] for line in [head, ["---"] * len(head), *rows]), " | "),
    "numpy": lambda head, rows: "# " + joined([head]) + joined(rows, " "),
}
EITHER_WAY = {
    "trailing commas": lambda lines: joined(lines, end=",") + ",,,\n",
    "semicolons": lambda lines: joined(lines, ";").replace(".", ","),
    "tabs": lambda lines: joined(lines, "\t").replace(".", ","),
    "lined up by tabs": lambda lines: joined(lines, "\t\t"),
    "spaces": lambda lines: joined(lines, "   ").replace(".", ","),
    "quoted": lambda lines: joined([f'"{cell}"' for cell in line] for line in lines).replace(".", ","),
    "remarks": lambda lines: (
        "# effective area against energy\n" + joined(lines[:1]) + joined(lines[1:], end=" # a remark")
    ),
    "first column empty": lambda lines: joined(["", *line] for line in lines),
}


@pytest.fixture
def saved(tmp_path):
    def call(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return call


@pytest.mark.parametrize("kind", TABLES)
def test_every_layout_gives_the_same_numbers(saved, kind):
    read, head, rows = TABLES[kind]
    texts = {name: write(head, rows) for name, write in WITH_HEADER.items()}
    texts |= {name: write([head, *rows]) for name, write in EITHER_WAY.items()}
    if kind != "thrust":
        texts |= {f"{name}, no header": write(rows) for name, write in EITHER_WAY.items()}
        texts["notes, no header"] = joined(rows, end=",a note")
    if kind != "outline":
        texts["rows reversed"] = joined([head, *rows[::-1]])
    for name, text in texts.items():
        np.testing.assert_allclose(read(saved(text)), rows, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    ("cell", "message"),
    [("", "no value"), ('"1,500"', "decimals or thousands"), ("#N/A", "cannot read"), ("1 5", "cannot read")],
)
def test_a_doubtful_cell_is_refused_with_its_line(saved, kind, cell, message):
    read, head, rows = TABLES[kind]
    with pytest.raises(InputError, match=f"table.csv: line 3: .*{message}"):
        read(saved(joined([head, rows[0], [*rows[1][:-1], cell], *rows[2:]])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THRUST + "0,0,09,0,0\n10,0,0,0\n", "line 2: has 5 cells under 4 columns"),
        (THRUST.replace("\n", ",note\n") + '0,1,0,0,"on\n5,2,0,0,\n9,0,0,0,off"\n', "line 2: a quotation mark"),
        (THRUST + "0,1,0,0\n0,2,0,0\n9,0,0,0\n", "line 3: repeats a time"),
        (THRUST + "-1,1,0,0\n9,0,0,0\n", "line 2: has a negative time"),
        (THRUST.replace("2_n", "2_mn") + "0,1,0,0\n", "line 1: the header has no thrust_2_n"),
        ("time_s," + THRUST + "0,0,1,0,0\n", "both time_s and seconds"),
        (THRUST, "holds no thrust"),
    ],
)
def test_a_bad_thrust_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        thrust_rows(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THRUST + "0,1,0,0\n9,0,0,0\n5,2,0,0\n", "line 4: seconds fall"),
        (THRUST + "0,1,0,0\n5,2,0,0\n5,2,0,0\n9,0,0,0\n", "1 duplicate row"),
        (THRUST.replace("\n", ",Isp (s)\n") + "0,1,0,0,300\n5,2,0,0,310\n9,0,0,0,0\n", "isp_s is not used"),
    ],
)
def test_a_thrust_table_that_may_mislead_draws_a_warning(saved, text, message):
    with pytest.warns(OdkitWarning, match=message):
        assert thrust_rows(saved(text))[:, :2].tolist() == [[0, 1], [5, 2], [9, 0]]


@pytest.mark.parametrize("head", ["energy,area (m²)", "# energy_keV area_m2", "energy,area\nkeV,mm^2", "E [MeV],A"])
def test_an_area_in_other_units_is_refused(saved, head):
    with pytest.raises(InputError, match="another unit"):
        read_area(saved(f"{head}\n1,0.19\n2,0.1\n"))


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#WERT!", "#####", "x"])
@pytest.mark.parametrize("row", [0, 1])
def test_a_row_that_starts_with_an_error_is_neither_a_comment_nor_a_title(saved, kind, cell, row):
    read, head, rows = TABLES[kind]
    damaged = [[cell, *each[1:]] if index == row else each for index, each in enumerate(rows)]
    for lines in [[head, *damaged]] + [damaged] * (kind != "thrust"):
        with pytest.raises(InputError, match=f"cannot read '{cell}"):
            read(saved(joined(lines)))


@pytest.mark.parametrize(
    "rows",
    [
        '0,"1,250.5",0,0\n"604,800",0,0,0',
        "0;1.250,5;0;0\n604.800;0;0;0",
        "0;1\u00a0250,5;0;0\n604\u00a0800;0;0;0",
    ],
)
def test_thousands_may_be_grouped_where_the_table_shows_it(saved, rows):
    head = THRUST.replace(",", ";") if ";" in rows else THRUST
    assert thrust_rows(saved(head + rows))[:, :2].tolist() == [[0, 1250.5], [604_800, 0]]


def test_a_template_keeps_its_calibration_through_a_spreadsheet(saved):
    notes = '# odkit_template = 1,\n"# model_phase = -0.25",\n# pulsar = B1937+21,\n'
    template = read_template_file(saved(notes + joined([TABLES["profile"][1], *TABLES["profile"][2]])))
    assert (template.model_phase, template.pulsar) == (-0.25, "B1937+21")


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_a_flight_on_a_thrust_table_with_notes(shared):
    result = odkit.run(shared / "faults/751cea6/tables-saved-by-spreadsheets/scenario.toml")
    assert result.at(6000.0).position_km == pytest.approx([6921.281, 829.640, 636.057], abs=1e-3)
