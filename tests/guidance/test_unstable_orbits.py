"""Halos: the warning when nothing holds one, and the shipped missions that burns hold."""

import pytest

import odkit
from odkit.mission.assembly import assemble

DAY = 86_400


def test_a_nominal_flight_that_leaves_its_halo_is_named():
    scenario = odkit.load("gateway-nrho").replace({"pulsar": None, "observing": None})
    assemble(scenario.replace({"duration_s": 90 * DAY}))
    with pytest.warns(odkit.OdkitWarning, match=r"unstable, and the nominal flight leaves it: by 10\d days"):
        assemble(scenario.replace({"duration_s": 120 * DAY}))


def test_a_distant_retrograde_orbit_is_stable():
    elements = {"axes": "earth-moon", "semi_major_axis_km": 33_000.0, "inclination_deg": 180.0}
    changes = {"orbit.position_km": None, "orbit.velocity_km_s": None, "orbit.elements": elements}
    mission = assemble(
        odkit.load("gateway-nrho").replace(changes | {"pulsar": None, "observing": None, "duration_s": 60 * DAY})
    )
    assert abs(mission.reference.arriving[:3]).max() < 1e8


@pytest.mark.parametrize(("name", "days"), [("guided-gateway", 22), ("guided-l2", 65), ("guided-mars", None)])
def test_the_shipped_missions_agree_with_their_trials(name, days, trials):
    """benchmarks/guidance.py flies each whole, with more trials."""
    scenario = odkit.load(name).replace(
        {"duration_s": days * DAY} if days else {"pulsar.*.errors": None, "pulsar.*.red_noise": None}
    )
    linear, flown = odkit.lincov(scenario).summary, trials(scenario, 64).summary
    assert linear["verdict"] == flown["verdict"] == "consistent" and not flown["warnings"]
    assert flown["delta_v"]["mean_m_s"] == pytest.approx(linear["delta_v"]["mean_m_s"], rel=0.2)
    assert flown["final_dispersion_km"] == pytest.approx(linear["final_dispersion_km"], rel=0.2)
