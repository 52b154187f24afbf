"""Linear analysis takes a search for cycles as done at once, which flatters a delivery."""

import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


@pytest.mark.parametrize(("clock", "status"), [("dsac", "met"), ("uso", "unproven")])
def test_a_delivery_that_counts_on_a_search_for_cycles_is_unproven(clock, status):
    """With the quartz clock lincov gives 55 km, and forty trials give 192 km."""
    changes = {"clock.noise": clock, "requirement": [{"event": "arrival", "delivery_km": 80}]}
    (requirement,) = odkit.lincov(odkit.load("guided-mars").replace(changes)).summary["requirements"]
    assert requirement["achieved"] < 80
    assert requirement["status"] == status
