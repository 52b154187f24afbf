import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble

OVERLAPPING = {"exposure_s": 7800, "interval_s": 780, "instantaneous": True, "visibility": False}


def geo(**changes):
    return odkit.load("geo").replace({"duration_s": 78_000, "observing": OVERLAPPING} | changes)


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({}, "observing.interval_s"),
        ({"detector.heads": 9}, "observing.interval_s"),
        ({"pulsar.1.sigma_s": 1e-5}, "observing.interval_s"),
        (
            {"observing.interval_s": 7800, "observing.cadence": [{"from_s": 40_000, "interval_s": 780}]},
            "observing.cadence[1].interval_s",
        ),
    ],
)
def test_instants_may_not_count_a_photon_twice(changes, place):
    with pytest.raises(odkit.InputError, match=r"count 10 times.*detector\.heads = 10") as refused:
        assemble(geo(**changes))
    assert refused.value.place == place


@pytest.mark.parametrize(("heads", "busy"), [(10, 10), (19, 10), (20, 20)])
def test_instants_use_no_more_time_than_the_heads_have(heads, busy):
    plan = assemble(geo(**{"detector.heads": heads})).plan
    assert sum(seen.exposure_s for seen in plan) == pytest.approx(busy * 78_000)


def test_fixed_sigmas_count_no_photons():
    assert len(assemble(geo(**{"pulsar.*.sigma_s": 1e-5})).plan) == 100


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (
            {"detector.duty_cycle": 0.1, "detector.duty_period_s": 86_400},
            r"28000 s, is over twice as long as the detector is on in each duty period, 8640 s; shorten",
        ),
        ({"duration_s": 10_000}, r"over twice as long as the run; shorten observing\.exposure_s, or lengthen"),
    ],
)
def test_an_exposure_that_cannot_fit_is_told_to_be_shorter(changes, advice):
    with pytest.raises(odkit.InputError, match=advice):
        assemble(geo(observing={"exposure_s": 28_000, "visibility": False}, **changes))


@pytest.mark.parametrize(
    ("name", "site", "advice"),
    [
        ("mine.tim", "gbt", "radio TOAs at the site gbt.*reduce them with PINT or tempo2"),
        ("mine.txt", "ao", "radio TOAs at the site ao"),
        ("mine.tim", "@", "at the barycentre"),
    ],
)
def test_a_tim_file_is_refused_for_what_it_is(tmp_path, name, site, advice):
    (tmp_path / name).write_text(f"FORMAT 1\nfirst 1400.0 61596.5000000000000 2.0 {site} -fe L\n")
    with pytest.raises(odkit.InputError, match=advice):
        assemble(odkit.load("geo").replace({"measurements.toas": tmp_path / name}))


@pytest.mark.parametrize("dates", ["FINISH 60841", "START 55000\nFINISH 60841"])
def test_real_toas_are_told_how_old_each_model_is(tmp_path, dates):
    par = "PSR B1937+21\nRAJ 19:39:38.56\nDECJ 21:34:59.1\nF0 641.928\nPEPOCH 60000\n"
    (tmp_path / "old.par").write_text(par + dates)
    (tmp_path / "toas.csv").write_text("pulsar,time,sigma_s\nB1937+21,2026-01-02T00:00:00.1234567,1e-5\n")
    changes = {
        "pulsar": [{"name": "B1937+21", "par": tmp_path / "old.par"}],
        "measurements.toas": tmp_path / "toas.csv",
        "duration_s": None,
    }
    age = (np.datetime64("2026-01-02") - np.datetime64("1858-11-17")).astype(int) - 60_841
    with pytest.warns(odkit.OdkitWarning) as said:
        assemble(odkit.load("benchmark-leo").replace(changes))
    assert any("FINISH" in str(each.message) and f"B1937+21 by {age} days" in str(each.message) for each in said)
