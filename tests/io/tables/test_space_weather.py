import datetime
import warnings

import numpy as np
import pytest

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.dynamics.forces.drag import Msis
from odkit.errors import InputError, OdkitWarning
from odkit.io.tables.space_weather import read_space_weather

DAY = datetime.date(2011, 3, 18)
AP = (2, 3, 4, 5, 6, 7, 9, 12)
THREE_HOURLY = [f"AP{number}" for number in range(1, 9)]


def made_up(before=5, after=3):
    """Rows by their days from DAY. The flux rises by 0.5 a day, so it is its own 81-day mean, and Ap by 1."""
    rows = {}
    for offset in range(-before, after + 1):
        ap = [value + offset + 60 for value in AP]
        flux = 150 + offset / 2
        rows[offset] = {"DATE": DAY + datetime.timedelta(offset), **dict(zip(THREE_HOURLY, ap, strict=True))}
        rows[offset] |= {"AP_AVG": sum(ap) // 8, "ISN": 50, "F10.7_OBS": flux, "F10.7_ADJ": 140.0}
        rows[offset] |= {"F10.7_DATA_TYPE": "OBS", "F10.7_OBS_CENTER81": flux, "F10.7_ADJ_CENTER81": 130.0}
    return rows


def as_csv(rows, without=(), delimiter=","):
    names = [name for name in rows[0] if name not in without]
    return "\n".join(
        delimiter.join(map(str, cells)) for cells in [names, *(map(row.get, names) for row in rows.values())]
    )


def fixed_row(row, kind="OBS"):
    """As CelesTrak writes it: a forecast has no Q, and a monthly one no Kp or Ap."""
    magnetic = " 20" * 8 + " 160" + "".join(f"{row[name]:4}" for name in (*THREE_HOURLY, "AP_AVG")) + " 0.4 2"
    magnetic = " " * len(magnetic) if kind == "PRM" else magnetic
    fluxes = f" 140.0{' 0' if kind == 'OBS' else '  '} 130.0 120.0"
    fluxes += f"{row['F10.7_OBS']:6.1f}{row['F10.7_OBS_CENTER81']:6.1f} 110.0"
    return f"{row['DATE']:%Y %m %d} 2500  1{magnetic}{row['ISN']:4}{fluxes}"


def as_text(rows):
    return "\n".join(
        ["DATATYPE CssiSpaceWeather", "BEGIN OBSERVED", *map(fixed_row, rows.values()), "END OBSERVED", ""]
    )


@pytest.fixture
def read(tmp_path):
    """The indices of a day's eight intervals. Any warning that a test does not expect fails it."""

    def call(text, day=DAY):
        (tmp_path / "sw").write_text(text, encoding="utf-8")
        first = 8 * day.toordinal()
        return read_space_weather(tmp_path / "sw", range(2010, 2013)).during(range(first, first + 8))

    with warnings.catch_warnings(action="error", category=OdkitWarning):
        yield call


def test_the_model_gets_yesterdays_flux_todays_mean_and_57_hours_of_ap(read):
    indices = read(as_csv(made_up(before=3, after=0)))
    assert indices[0] == (149.5, 150.0, 66, (62, 71, 68, 66, (5 * 59 + 3 * 58 + 48) / 8, (5 * 58 + 3 * 57 + 48) / 8))
    assert indices[3] == (149.5, 150.0, 66, (65, 64, 63, 62, 65, 64))


@pytest.mark.parametrize(
    "saved",
    [
        as_text,
        lambda rows: as_text(rows).replace("  ", " ").replace(" ", "\t"),
        lambda rows: "Space weather\n\n" + as_csv(rows, delimiter=";").replace(".5", ",5") + "\n;;;\n",
        lambda rows: as_csv(dict(reversed(rows.items())), without=["AP_AVG"]).lower(),
        lambda rows: as_csv({key: row | {"DATE": f"{row['DATE']:%m/%d/%Y}"} for key, row in rows.items()}),
        lambda rows: as_csv({key: row | {"DATE": f"{row['DATE']:%d.%m.%Y} 00:00"} for key, row in rows.items()}),
        lambda rows: as_csv(rows) + "\n" + as_csv(rows),
        lambda rows: as_csv({key: row | {"ISN": "-1 (none)"} for key, row in rows.items()}),
        lambda rows: as_text({key: row | {"ISN": -1} for key, row in rows.items()}),
        lambda rows: as_csv({9: rows[0] | {"F10.7_DATA_TYPE": "PRD", "AP1": 5}} | rows),
    ],
    ids=[
        "text",
        "tabs",
        "semicolons",
        "reversed",
        "US",
        "dotted",
        "twice",
        "sunspots",
        "sunspots in text",
        "old forecast",
    ],
)
def test_every_layout_gives_the_same_indices(read, saved):
    assert read(saved(made_up())) == read(as_csv(made_up()))


def test_a_flux_for_1_au_is_moved_to_the_earth(read):
    noons = Ephemeris().relative_state("sun", "earth", Epoch.parse("2011-03-17T12:00 TT"), np.array([0, 86_400.0]))
    distances_au = np.linalg.norm(noons[:3], axis=0) / 149_597_870_700
    indices = read(as_csv(made_up(), without=["F10.7_OBS", "F10.7_OBS_CENTER81"]))[0]
    assert indices[:2] == pytest.approx([140, 130] / distances_au**2, rel=1e-6)


def test_the_daily_ap_serves_where_there_is_no_more(read):
    flat = {key: row | dict.fromkeys([*THREE_HOURLY, "AP_AVG"], 66) for key, row in made_up().items()}
    daily = as_csv(made_up(), without=THREE_HOURLY)
    for text in (daily, daily.replace("AP_AVG", "Ap"), as_csv(flat)):
        assert set(read(text)) == {(149.5, 150.0, 66, None)}
    with pytest.warns(OdkitWarning, match="Ap is taken as 15"):
        assert set(read(as_csv(made_up(), without=[*THREE_HOURLY, "AP_AVG"]))) == {(149.5, 150.0, 15, None)}


@pytest.mark.parametrize("mark", ["", -1, "NaN", "#N/A"])
def test_a_missing_value_is_filled_with_a_warning(read, mark):
    rows = made_up()
    rows[-1] |= {"F10.7_OBS": mark, "F10.7_ADJ": mark}
    rows[0]["AP2"] = mark
    with pytest.warns(OdkitWarning) as caught:
        indices = read(as_csv(rows))[1]
    assert (indices.flux, indices.ap_history[:2]) == (149.5, (66, 62))
    assert [str(warning.message).split("sw: ")[1].split(" is taken")[0] for warning in caught] == [
        "line 7: a missing three-hourly Ap",
        "line 6: a missing F10.7",
    ]


def test_a_fault_on_a_day_that_the_flight_does_not_use_says_nothing(read):
    rows = made_up()
    rows[2] |= {"F10.7_OBS": -1, "F10.7_ADJ": -1, "AP3": -1, "F10.7_DATA_TYPE": "PRD"}
    assert read(as_csv(rows)) == read(as_csv(made_up()))


@pytest.mark.parametrize("bursts", [{-1: 938.6}, {-1: 343.1}, {-2: 398.7, -1: 563.5}, {-1: 1500.0}])
def test_a_radio_burst_is_replaced(read, bursts):
    rows = made_up()
    for offset, flux in bursts.items():
        rows[offset]["F10.7_OBS"] = flux
    with pytest.warns(OdkitWarning, match="radio burst") as caught:
        assert read(as_csv(rows))[0][:2] == pytest.approx((149.5, 150.0))
    assert f"{bursts[-1]:g} on 2011-03-17" in str(caught[0].message)
    assert f"may add {sum(flux - 150 - day / 2 for day, flux in bursts.items()) / 81:.1f}" in str(caught[1].message)


@pytest.mark.parametrize("first", [-3, -2, -1])
def test_three_high_days_are_kept_with_a_warning(read, first):
    rows = made_up(8, 6)
    for offset in range(first, first + 3):
        rows[offset]["F10.7_OBS"] = 390.0
    with pytest.warns(OdkitWarning, match="390 on 2011-03-17 is used") as caught:
        assert read(as_csv(rows))[0].flux == 390
    assert not any("is taken for" in str(warning.message) for warning in caught)


def test_a_lesser_spike_is_kept_with_a_warning_and_a_lasting_rise_without(read):
    rows = made_up()
    rows[-1]["F10.7_OBS"] = 220.0
    with pytest.warns(OdkitWarning, match="220 on 2011-03-17 is used"):
        assert read(as_csv(rows))[0].flux == 220
    risen = {key: row | {"F10.7_OBS": 300.0 if key >= -1 else 100.0} for key, row in rows.items()}
    assert read(as_csv(risen))[0].flux == 300


def test_a_burst_is_taken_out_of_the_mean_if_it_is_in_it(read):
    rows = made_up(45, 45)
    rows[30]["F10.7_OBS"] += 810
    assert read(as_csv(rows))[0].mean_flux == 150
    assert read(as_csv(rows, without=["F10.7_OBS_CENTER81", "F10.7_ADJ_CENTER81"]))[0].mean_flux == pytest.approx(150)
    rows[0]["F10.7_OBS_CENTER81"] += 10
    with pytest.warns(OdkitWarning, match="burst of 2011-04-17 adds 10.0"):
        assert read(as_csv(rows))[0].mean_flux == pytest.approx(150)


@pytest.mark.parametrize("day", [datetime.date(2011, 3, 28), datetime.date(2011, 4, 30), datetime.date(2011, 5, 31)])
@pytest.mark.parametrize("layout", ["sections", "with Ap", "unmarked", "collapsed", "csv"])
def test_a_monthly_forecast_serves_each_day_of_its_month(read, layout, day):
    rows = made_up()
    steady = rows[0] | dict.fromkeys([*THREE_HOURLY, "AP_AVG"], 22)
    months = [steady | {"DATE": datetime.date(2011, month, 1), "F10.7_OBS": 40.0 * month} for month in (4, 5)]
    has_ap = layout in ("with Ap", "unmarked")
    text = as_text(rows) + "BEGIN MONTHLY_PREDICTED\n" * (layout != "unmarked")
    text += "\n".join(fixed_row(row, "OBS" if has_ap else "PRM") for row in months)
    if layout == "collapsed":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    if layout == "csv":
        blanks = dict.fromkeys([*THREE_HOURLY, "AP_AVG"], "") | {"F10.7_DATA_TYPE": "PRM"}
        text = as_csv(rows | {row["DATE"]: row | blanks for row in months})
    with pytest.warns(OdkitWarning) as caught:
        indices = read(text, day)
    assert set(indices) == {(40.0 * max(day.month, 4), 150.0, 22 if has_ap else 15, None)}
    assert "only a monthly forecast" in str(caught[0].message)
    assert ("Ap is taken as 15" in str(caught[-1].message)) != has_ap


def test_a_daily_forecast_draws_a_warning(read):
    rows = made_up(after=0)
    forecast = " ".join(fixed_row(rows.pop(0), "PRD").split())
    with pytest.warns(OdkitWarning, match="from 2011-03-18 the indices are a forecast"):
        indices = read(f"{as_text(rows)}BEGIN DAILY_PREDICTED\n{forecast}")
    assert indices == read(as_csv(made_up()))


def changed(offset, values):
    rows = made_up()
    return as_csv(rows | {offset: rows.get(offset, rows[0]) | values})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_csv(made_up(before=2)), "no row for 2011-03-15, and the flight needs 2011-03-15 to 2011-03-18"),
        (changed(-1, {"DATE": "2011-02-17"}), "no row for 2011-03-17"),
        (changed(0, {"AP4": 999}), "line 7: an Ap is over 400"),
        (changed(0, {"AP4": "1O"}), "line 7: cannot read '1O'"),
        (changed(0, {"F10.7_OBS": 15}), "line 7: an F10.7 is 30 or less"),
        (changed(0, {"F10.7_OBS_CENTER81": 0, "F10.7_ADJ_CENTER81": ""}), "line 7: has no 81-day mean"),
        (changed(0, {"DATE": "2011-02-30"}), "line 7: cannot read the date"),
        (changed(9, {"AP1": 5}), "line 11: repeats the day 2011-03-18 of line 7"),
        (as_csv(made_up(), without=["AP5"]), "line 1: the header has no AP5"),
        (as_csv(made_up(), without=["F10.7_ADJ"]).replace("F10.7_OBS,", "F10.7,"), "name it F10.7_OBS"),
        (as_csv({0: made_up()[0] | {"DATE": "03/04/2011"}}), "line 2: the date .* in doubt"),
        (as_text(made_up()).replace("151.5 110.0", "15"), "line 11: is cut short"),
        (as_text(made_up()).replace(" 110.0", "").replace("  ", " "), "line 3: is cut short"),
        ("pulsar,time\n", "name CelesTrak's"),
    ],
    ids=lambda value: value[:30].partition("\n")[0],
)
def test_what_cannot_be_used_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"sw: .*{message}"):
        read(text)


def test_only_an_input_error_comes_of_a_damaged_file(read):
    random = np.random.default_rng(0)
    outcomes = set()
    for _ in range(200):
        text = list((as_csv, as_text)[random.integers(2)](made_up()))
        for at in random.integers(0, len(text), 2):
            text[at] = random.choice(["", ",", " ", "-", "9", "0", "\n", '"', "e9", "#"])
        try:
            with warnings.catch_warnings(action="ignore", category=OdkitWarning):
                indices = read("".join(text))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(30 < each.flux <= 400 and np.isfinite([*each[1:3], *(each[3] or ())]).all() for each in indices)
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("key", ["f107", "f107_mean", "ap"])
def test_a_file_overrides_no_key(key):
    with pytest.raises(ValueError, match=f"would override {key}"):
        Msis(space_weather="sw.csv", **{key: 100})
