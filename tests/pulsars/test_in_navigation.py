"""The filter's measurement model and the photon tools must give one phase for every kind of timing model."""

import pickle

import numpy as np
import pytest

import odkit
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.mission.assembly import assemble

PAR = """PSR J1200+1500;RAJ 12:00:10.5;DECJ 15:00:20;PMRA 100;PX 50;F0 300;PEPOCH 60370;TZRMJD 60000;TZRSITE @
BINARY DDK;PB 5.2;A1 31;T0 60000.1;ECC 0.1;OM 10;KIN 130;KOM 200;JUMP MJD 60370 60371 8e-4"""
SCENARIO = """format = 1
epoch = "2024-03-01T00:00:00 TT"
orbit = { position_km = [42164, 0, 0], velocity_km_s = [0, 3.07, 0], position_sigma_km = 1, velocity_sigma_km_s = 1e-3 }
clock = { keeps = "TT", bias_sigma_s = 1e-6, rate_sigma = 1e-12, noise = "rubidium" }
pulsar = [{ name = "J1200+1500", par = "x.par" }]
measurements = { toas = "toas.csv" }
"""


class Parked:
    center = "earth"

    def state(self, epoch, seconds):
        return np.outer([42164e3, 0, 0, 0, 0, 0], np.ones_like(seconds))


def test_orbital_parallax_and_jumps_reach_the_filter(tmp_path):
    (tmp_path / "x.par").write_text(PAR.replace(";", "\n"))
    (tmp_path / "toas.csv").write_text("pulsar,time,sigma_s\nJ1200+1500,2024-03-01T00:00:00.001000001,1e-6\n")
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (event,) = assemble(odkit.load(tmp_path)).measures
    model = pickle.loads(pickle.dumps(odkit.read_timing_model(tmp_path / "x.par")))
    epoch = odkit.Epoch.parse("2024-03-01T00:00:00.001000001 TT")
    expected = detector_phase(model, Observer(Parked()), epoch, [0.0]).fraction[0]
    assert abs(model.orbital_parallax(epoch, 0.0, Observer().ephemeris.state("earth", epoch)[:3])) > 1e-7
    assert event.table.lines["fraction"][event.row] == pytest.approx(expected, abs=300 * 3e-11)
