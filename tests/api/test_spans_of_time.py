"""A quantity or a timedelta serves wherever a result or a navigator takes seconds."""

import datetime

import numpy as np
import pytest
from astropy import units
from astropy.time import TimeDelta

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")

TEN_MINUTES = [
    10 * units.min,
    datetime.timedelta(minutes=10),
    np.timedelta64(600 * 10**9, "ns"),
    TimeDelta(600, format="sec"),
]


@pytest.fixture(scope="module")
def scenario():
    return odkit.load("benchmark-leo").replace({"duration_s": 4000.0})


def test_a_time_may_be_a_span_from_the_epoch(scenario):
    for estimate_at in (odkit.run(scenario).at, odkit.Navigator(scenario).predict):
        assert [estimate_at(span).seconds for span in TEN_MINUTES] == pytest.approx([600] * 4)
        for wrong in (10 * units.km, [1, 2] * units.min, np.timedelta64("NaT")):
            with pytest.raises(odkit.InputError, match="time"):
                estimate_at(wrong)


def test_a_sigma_may_be_a_span(scenario):
    updates = [
        odkit.Navigator(scenario).update("B1937+21", "2026-01-01T00:10:00.0004", sigma)
        for sigma in (8e-6, 8 * units.us)
    ]
    assert updates[1].residual_sigma == pytest.approx(updates[0].residual_sigma)
