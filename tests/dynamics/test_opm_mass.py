"""An OPM's MASS serves a scenario's thrust, though the OPM has no burn of its own."""

import math

import pytest

import odkit
from odkit.mission.assembly import assemble
from odkit.mission.motion.forces import finite_burns

OPM = """CCSDS_OPM_VERS = 2.0
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = TT
EPOCH = 2024-03-01T00:00:00
X = 30000
Y = 0
Z = 0
X_DOT = 0
Y_DOT = 3.6
Z_DOT = 0
MASS = 800
"""
SCENARIO = """format = 1
epoch = "2024-03-01T00:00:00 TT"
duration_s = 1000
orbit = { center = "earth", opm = "craft.opm", position_sigma_km = 0.1, velocity_sigma_km_s = 1e-5 }
maneuver = [{ at_s = 100, delta_v_m_s = [2, 0, 0], thrust_n = 10, specific_impulse_s = 300 }]
"""


@pytest.mark.filterwarnings("ignore")
def test_the_burn_lasts_as_the_rocket_equation_says(tmp_path):
    (tmp_path / "craft.opm").write_text(OPM)
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    mission = assemble(odkit.load(tmp_path / "scenario.toml"))
    (burn,) = finite_burns(mission.system.craft.propagator.model)
    exhaust = 300 * 9.80665
    assert burn.duration == pytest.approx(800 * (1 - math.exp(-2 / exhaust)) * exhaust / 10)
