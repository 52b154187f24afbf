"""A navigator on simulated tracking, as format 2 first held it. It is never rewritten: later releases must open it."""

from pathlib import Path

import pytest

import odkit


def test_a_navigator_saved_in_mid_pass_takes_a_count_that_overlaps_its_last_measurements():
    navigator = odkit.Navigator.open(Path(__file__).with_name("format-2") / "navigator.json")
    update = navigator.measure("South_doppler", "2024-03-01T00:22:30", 33.24064527126188, 2e-4, count_s=300.0)
    # As in one run on the whole TDM.
    assert update.residual == pytest.approx(1.249e-4, abs=1e-6)
    assert update.residual_sigma == pytest.approx(9.650e-4, rel=1e-3)
