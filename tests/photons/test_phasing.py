import numpy as np
import pytest

from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.errors import InputError
from odkit.io.timing.phases import write_phases
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.photons.fitting.phasing import photon_phases
from odkit.pulsars.parameters import timing_model

EPOCH = Epoch.from_mjd(58000, "TT")
LINES = {"RAJ": "18:08:27", "DECJ": "-36:58:43", "F0": "400.975", "PEPOCH": "55000"}
TIGHT_BINARY = {"BINARY": "ELL1", "PB": "0.008", "A1": "0.02", "TASC": "55000"}
GLITCH = {"GLEP_1": "58000.0151", "GLPH_1": "0.3", "GLF0_1": "1e-4"}


def circling(seconds):
    angle = 1.1e-3 * seconds
    cosine, sine, zero = 6.9e6 * np.cos(angle), 6.9e6 * np.sin(angle), 0 * angle
    states = [cosine, zero, sine, -1.1e-3 * sine, zero, 1.1e-3 * cosine]
    return Observer(Trajectory.from_states(EPOCH, "earth", seconds, states))


@pytest.mark.parametrize("extra", [{}, TIGHT_BINARY, GLITCH], ids=["isolated", "binary", "glitch"])
def test_interpolated_phases_are_within_a_nanosecond_of_the_full_model(extra):
    model, observer = timing_model(LINES | extra, "test"), circling(np.arange(0.0, 4001, 10))
    rng = np.random.default_rng(0)
    seconds = np.concatenate([rng.uniform(0, 3000, 20_000), np.full(30, 3500.0), [4000.0]])
    phases, exact = photon_phases(model, observer, EPOCH, seconds), detector_phase(model, observer, EPOCH, seconds)
    assert ((phases >= 0) & (phases < 1)).all()
    assert np.abs((phases - exact.fraction + 0.5) % 1 - 0.5).max() < 6e-8  # 0.15 ns


def test_a_photon_in_an_orbit_gap_gets_no_phase():
    observer = circling(np.r_[0:1000:10.0, 2000:3000:10.0])
    with pytest.raises(InputError, match="gap"):
        photon_phases(timing_model(LINES, "test"), observer, EPOCH, np.arange(0.0, 2900))


def test_a_written_phase_never_rounds_up_to_one(tmp_path):
    assert write_phases(tmp_path / "p.txt", [np.array([0.0, 0.0625]), np.array([1 - 1e-16])]) == 3
    assert (tmp_path / "p.txt").read_text() == "0.000000000000\n0.062500000000\n0.999999999999\n"
