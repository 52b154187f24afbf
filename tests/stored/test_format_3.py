"""A navigator of format 3, saved after one guided burn and past the cut-off of the next."""

from pathlib import Path

import pytest

import odkit


def test_it_gives_the_burn_that_it_gave_when_saved():
    order = odkit.Navigator.open(Path(__file__).parent / "format-3/navigator.json").burn()
    assert (order.seconds, order.data_until_s) == (6000.0, 4000.0)
    assert order.delta_v_m_s == pytest.approx([-0.1373908, -0.0192395, 0.0], abs=1e-6)
