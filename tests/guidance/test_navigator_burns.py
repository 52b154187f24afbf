"""In operations a navigator gives the burns that a simulated run commanded from the same TOAs."""

import csv
import json

import numpy as np
import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
DAY = 86_400.0


def test_it_gives_each_burn_and_is_told_what_was_flown(approach, tmp_path, save_files):
    exact_start = {"truth.position_sigma_km": 0.0, "truth.velocity_sigma_km_s": 0.0, "orbit.dispersion": None}
    scenario = approach.replace(
        exact_start | {"maneuver.*.cutoff_before_s": 0.6 * DAY, "maneuver.1.waive_below_m_s": 9.0}
    )
    run = odkit.run(scenario)
    save_files(run)
    rows = list(
        csv.DictReader(line for line in (tmp_path / "simulated-toas.csv").read_text().splitlines() if line[0] != "#")
    )
    navigator = odkit.Navigator(scenario)
    orders = []
    for row, seconds in zip(rows, run.seconds.values, strict=True):
        toa = row["pulsar"], row["time"], float(row["sigma_s"])
        order = navigator.burn()
        if order and order.seconds < seconds:
            with pytest.raises(odkit.InputError, match=r"after the guided burn of maneuver\[\d\].* Navigator.flown"):
                navigator.update(*toa)
            navigator.save(tmp_path / "navigator.json")
            navigator = odkit.Navigator.open(tmp_path / "navigator.json")
            orders.append(navigator.burn())
            navigator.flown(orders[-1].delta_v_m_s)
        navigator.update(*toa)

    assert [order.waived for order in orders] == [True, False] and navigator.burn() is None
    assert all(0.6 * DAY <= order.seconds - order.data_until_s < 0.85 * DAY for order in orders)
    assert np.array([order.delta_v_m_s for order in orders]) == pytest.approx(run.burn_delta_v_m_s.values, abs=1e-4)
    found, expected = navigator.predict(5.3 * DAY), run.at(5.3 * DAY)
    assert found.position_km == pytest.approx(expected.position_km, abs=0.01)
    assert found.position_sigma_km == pytest.approx(expected.position_sigma_km, rel=1e-3)
    with pytest.raises(odkit.InputError, match="every guided burn has been flown"):
        navigator.flown([0.0, 0.0, 0.0])


def test_what_it_is_told_is_checked_and_kept(cruise, tmp_path):
    navigator = odkit.Navigator(cruise)
    for wrong in (1.0, [1.0, 2.0], [0.0, float("nan"), 0.0]):
        with pytest.raises(odkit.InputError, match="delta_v"):
            navigator.flown(wrong)
    coasting = navigator.predict(4 * DAY).velocity_km_s
    navigator.flown(np.array([0.0, 0.0, 2.0]))
    assert navigator.predict(4 * DAY).velocity_km_s - coasting == pytest.approx([0, 0, 0.002], abs=1e-6)
    navigator.save(tmp_path / "navigator.json")
    values = json.loads((tmp_path / "navigator.json").read_text())
    values["burns"][0][0][2] = 3.0
    (tmp_path / "navigator.json").write_text(json.dumps(values))
    with pytest.raises(odkit.InputError, match="checksum"):
        odkit.Navigator.open(tmp_path / "navigator.json")
