import numpy as np
import pytest

from odkit.astro.constants import DAY
from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.barycenter import Observer, detector_phase


@pytest.fixture(scope="module")
def path(shared):
    return shared / "data" / "catalogues" / "Crab.gro"


@pytest.fixture(scope="module")
def crab(path):
    return read_timing_model(path)


def test_a_pulse_reaches_the_geocentre_at_t0geo(crab):
    arrival = Epoch.from_mjd("58012.000000349", "UTC")
    assert abs(detector_phase(crab, Observer(), arrival, [0.0]).fraction[0]) < 1e-8
    assert crab.frequency(Epoch.from_mjd(58012, "TDB")) == pytest.approx(29.6383907543430, abs=1e-13)


def test_neighbouring_months_agree_where_they_meet(crab):
    """Each row was fitted alone, so they join only if t0geo is read rightly. Read wrongly, they miss by 8 ms."""
    starts, stops = crab.rotation.spans
    joins = starts[1:][starts[1:] <= stops[:-1]]
    before, after = (crab.phase(crab.reference, joins, side * 1e-6) for side in (-1, 1))
    jumps = (after.whole - before.whole) + (after.fraction - before.fraction)
    assert joins.size > 300
    assert np.abs(jumps).max() < 1
    assert np.median(np.abs(jumps)) / 30 < 150e-6


@pytest.mark.parametrize("mjd", [40000, 58950, 61000])
def test_a_date_without_a_row_is_refused(crab, mjd):
    with pytest.raises(InputError, match=f"no row covers MJD {mjd}"):
        crab.phase(Epoch.from_mjd(58000, "TDB"), [0.0, (mjd - 58000) * DAY])


def test_a_damaged_row_is_named(path, tmp_path):
    (tmp_path / "crab.gro").write_text(path.read_text().replace("29.9992988189123", "29.99x"))
    with pytest.raises(InputError, match="line 4"):
        read_timing_model(tmp_path / "crab.gro")


def test_the_plain_table_gives_the_same_phases_in_both_of_its_layouts(crab, tmp_path):
    """Its rows are made here from the CGRO ones, which also give the f̈ that the table leaves to a formula."""
    lines = ["JODRELL BANK CRAB PULSAR MONTHLY EPHEMERIS", "Date MJD t_MIT t_JPL t_acc nu", "15 JUL 17 57949 NO DATA"]
    for date, day, mit in (("16 SEP 17", 58012, "xxxxxxxx"), ("16 OCT 17", 58042, "")):
        epoch = Epoch.from_mjd(day, "TDB")
        arrival = -crab.phase(epoch, 0.0).fraction % 1 / crab.frequency(epoch)
        rate = np.diff(crab.frequency(epoch, [-5e4, 5e4]))[0] * 1e10
        lines.append(f"{date} {day} {mit} {arrival:.6f} 100 {crab.frequency(epoch):.10f} 2 {rate:.2f} 0.5 (56.7) 200")
    (tmp_path / "crab2.txt").write_text("\n".join(lines))
    table, seconds = read_timing_model(tmp_path / "crab2.txt"), DAY * np.array([-32.0, -30, -28, -2, 0, 2])
    cycles = table.phase(epoch, seconds).fraction - crab.phase(epoch, seconds).fraction
    assert np.abs(cycles).max() / 30 < 2e-6
    assert (table.ephemeris, table.valid_mjd) == ("DE200", (57997, 58058))
    (tmp_path / "crab2.txt").write_text("\n".join(lines).replace(" 100 ", " "))
    with pytest.raises(InputError, match="line 4"):
        read_timing_model(tmp_path / "crab2.txt")
