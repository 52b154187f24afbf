import re
from fractions import Fraction

import numpy as np
import pytest

from odkit.astro.time import Epoch
from odkit.errors import InputError, OdkitWarning
from odkit.io.timing.toas import Toas, read_toas, write_toas

NAMES = ["B1937+21", "B1821-24"]
HEADER = "pulsar,time,sigma_s\n"
FIRST = "B1937+21,2022-11-17T00:15:00.000659559,0.000008\n"
SECOND = "B1821-24,2022-11-17T00:45:00.001067096,0.000023\n"
CLEAN = HEADER + FIRST + SECOND
MIDNIGHT = Epoch.from_mjd(59900, "TT")
SECONDS = [Fraction("900.000659559"), Fraction("2700.001067096")]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


ORDINARY = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(lambda line: ",".join(f'"{c}"' for c in line.split(",")).replace(".", ",")),
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned spaces": CLEAN.replace(",", "   ").replace("T00", " 00").replace("B1", "PSR B1"),
    "markdown": each_line(lambda line: f"| {line.replace(',', ' | ')} |").replace("|\n", "|\n|---|---|---|\n", 1),
    "title": "Pulse times, second pass,\n,,\n" + CLEAN,
    "title that names columns": "# pulsar, time, and sigma of 2 rows\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "comments and blanks": HEADER + '\n# a 12" note\n' + FIRST.replace("\n", " # good, 2\n") + ",,\n" + SECOND,
    "letter case": CLEAN.replace(HEADER, " Pulsar , TIME , Sigma (s)\n").replace("B1", "b1"),
    "column order": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": each_line(lambda line: f'x,{line},"two\nlines",'.replace("two\nl", "l", line[0] == "p")),
    "sigma_us": CLEAN.replace("sigma_s", "sigma_us").replace("0.0000", ""),
    "sigma in µs": CLEAN.replace("sigma_s", "sigma [µs]").replace("0.0000", ""),
    "space for the T": CLEAN.replace("T00", " 00"),
    "slashes": CLEAN.replace("2022-11-17T", "2022/11/17 "),
    "pasted in a fence": f"```csv\n{CLEAN}```\n",
    "day of the year": CLEAN.replace("11-17", "321"),
    "out of order": HEADER + SECOND + FIRST,
    "files joined": HEADER + FIRST + "\ufeff" + HEADER + SECOND,
    "other names": CLEAN.replace("B1937+21", "PSR J1939+2134").replace("B1821-24", "B1821−24"),
    "scale in the cell": CLEAN.replace("00:15:00.000659559", "00:13:50.816659559 UTC"),
    "scale in the header": CLEAN.replace("time", "time_tai")
    .replace("15:00.000", "14:27.816")
    .replace("45:00.001", "44:27.817"),
    "mjd": re.sub(
        r"2022\S+?,",
        lambda match: f"59900.{round(SECONDS['45:' in match[0]] / 86400 * 10**20):020d},",
        CLEAN.replace("time", "MJD"),
    ),
}


def read(tmp_path, text, scale="TT"):
    (tmp_path / "toas.csv").write_text(text, encoding="utf-8")
    return read_toas(tmp_path / "toas.csv", scale, NAMES)


@pytest.mark.parametrize("habit", ORDINARY)
def test_an_ordinary_table_reads_as_the_clean_one(tmp_path, habit):
    toas = read(tmp_path, ORDINARY[habit])
    assert toas.pulsars == NAMES
    assert max(abs(time - MIDNIGHT - second) for time, second in zip(toas.times, SECONDS, strict=True)) < 1e-15
    np.testing.assert_allclose(toas.sigma_s, [8e-6, 23e-6], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        (HEADER, "holds no TOAs"),
        (CLEAN.replace("sigma_s", "sigma"), "line 1: .*unit in the name"),
        (CLEAN.replace("sigma_s", "sigma_s,time"), "both time and time"),
        (CLEAN.replace(".", ","), "line 2: .*decimal commas"),
        (CLEAN.replace("B1821-24", "B1821-25"), "line 3: .*did you mean B1821-24"),
        (CLEAN.replace("0.000023", "-1e-6"), "line 3: .*positive"),
        (CLEAN.replace("0.000023", "nan"), "line 3: cannot read 'nan'"),
        (CLEAN.replace(",0.000023", ""), "line 3: the sigma is missing"),
        (CLEAN.replace("0.000023", '"1,234"'), "decimals or thousands"),
        (CLEAN + FIRST.replace("08\n", "09\n"), "line 4: repeats the TOA of line 2"),
        (HEADER.replace("\n", ",note\n") + FIRST.replace("\n", ',"open\n') + SECOND, "line 2: .*never closed"),
        (HEADER.replace("\n", ",note\n") + (FIRST + SECOND).replace("\n", ',"\n'), "line 2: .*never closed"),
        (CLEAN.replace("2022-11-17T00:15:00.000659559", "11/12/2022 0:15"), "spreadsheet's local format"),
        (CLEAN.replace("2022-11-17T00:15:00.000659559", "15:00.0"), "spreadsheet's local format"),
        (CLEAN.replace("2022-11-17T", "17 Nov 22 "), "spreadsheet's local format"),
        (CLEAN.replace("659559", "").replace("067096", ""), "line 2: the time is rounded to 0.001 s"),
        (CLEAN.replace("067096", ""), "line 3: the time is rounded"),
        (HEADER + "B1937+21,59900.0104166743,8e-6\n", "rounded to 8.64e-06 s"),
        (HEADER + "".join(f"B1937+21,2022-11-17T00:15:00.00{n}000000,8e-6\n" for n in range(9)), "rounded to 0.001"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"toas.csv: .*{message}"):
        read(tmp_path, text)


def test_dropped_trailing_zeros_are_not_rounding(tmp_path):
    fractions = np.random.default_rng(0).integers(1, 10**6, 2000)
    rows = [f"B1937+21,2022-11-17T00:{n // 60:02d}:{n % 60:02d}.{f:06d}".rstrip("0") for n, f in enumerate(fractions)]
    assert len(read(tmp_path, HEADER + "".join(f"{row},2e-6\n" for row in rows)).times) == 2000


def test_a_duplicate_counts_once(tmp_path):
    with pytest.warns(OdkitWarning, match="1 duplicate.*line 4"):
        assert read(tmp_path, CLEAN + FIRST.replace("B1937+21", "J1939+2134")).lines == [2, 3]


def test_a_z_means_utc_and_says_so(tmp_path):
    with pytest.warns(OdkitWarning, match="marked as UTC"):
        toas = read(tmp_path, HEADER + FIRST.replace("559,", "559Z,"))
    assert toas.times[0] - MIDNIGHT == SECONDS[0] + Fraction("69.184")


def test_rows_run_on_through_a_leap_second(tmp_path):
    stamps = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
    times = read(tmp_path, HEADER + "".join(f"B1937+21,{stamp}.1234567,1e-6\n" for stamp in stamps), "UTC").times
    assert [time - times[0] for time in times] == [0, 1, 2]


@pytest.mark.parametrize("scale", ["TT", "TDB"])
def test_what_is_written_reads_back(tmp_path, scale):
    names = ["=cmd|' /C calc'!A0", 'a "b", c', "#3", "B1937+21"]
    times = [Epoch.from_mjd(59900, scale) + Fraction("0.123456789012") * n for n in range(1, 5)]
    write_toas(tmp_path / "toas.csv", Toas(names, times, np.full(4, 1e-6 / 3), []))
    toas = read_toas(tmp_path / "toas.csv", scale, names)
    assert (toas.pulsars, toas.times, list(toas.sigma_s)) == (names, times, [1e-6 / 3] * 4)
    assert "\n=" not in (tmp_path / "toas.csv").read_text()


def test_the_sentinel_case(shared):
    toas = read_toas(shared / "cases/sentinel3a/toas.csv", "TT", [p.stem for p in (shared / "cases/pulsars").iterdir()])
    assert (len(toas.times), toas.times[1].iso()) == (144, "2018-12-26T00:44:59.999248770")


def test_a_column_of_scales_is_obeyed_and_one_of_corrections_is_named(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("pulsar,time,sigma_s,scale,clock_offset_s\nB1937+21,2024-03-01T00:15:00.000659559,8e-6,TAI,1e-3\n")
    with pytest.warns(UserWarning, match="line 2: the column clock_offset_s"):
        assert read_toas(path, "TT", ["B1937+21"]).times[0].iso(3) == "2024-03-01T00:15:32.185"


@pytest.mark.parametrize(("end", "encoding"), [("\n", "utf-8"), ("\r", "utf-8"), ("\r\n", "utf-16")])
def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch, end, encoding):
    monkeypatch.setattr("odkit.io.timing.toas.MAX_TOAS", 10)
    (tmp_path / "x.csv").write_bytes((f"no header{end}" * 1100).encode(encoding))
    with pytest.raises(InputError, match="limit of 10 rows"):
        read_toas(tmp_path / "x.csv", "TT", [])


@pytest.mark.parametrize(
    "dates",
    [
        ("1 Mar 2024", "2-March-2024"),
        ("01.03.2024", "02.03.2024"),
        ("1/3/2024", "13/3/2024"),
        ("3/1/2024", "3/13/2024"),
    ],
)
def test_a_local_date_is_read_when_its_order_is_certain(tmp_path, dates):
    (tmp_path / "x.csv").write_text(
        "pulsar,time,sigma_s\n" + "".join(f"Crab,{d} 00:15:00.000659,1e-5\n" for d in dates)
    )
    assert read_toas(tmp_path / "x.csv", "TT", ["Crab"]).times[0].iso(6) == "2024-03-01T00:15:00.000659"
