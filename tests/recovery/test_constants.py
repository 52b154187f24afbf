"""Bounds that the main constants of detection, the priors, the bank's size and the decisions break if far wrong.

The flights are small and seeded, and each bound lies near what is achieved. Detection is also checked by itself,
against the theory of its sums.
"""

import functools
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pytest

import odkit
from odkit.estimation.ekf import Status
from odkit.estimation.scoring import score
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.recovery import constants, noise_models
from odkit.recovery.decisions import ALARMS
from odkit.recovery.detection import DetectorState, Residuals, screen
from odkit.studies.flight import Flight

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
TRIALS = 24
ONSET = 24  # the first measurement after a fault
INTERVAL_S = 1800
PULSARS = {"B1821-24": 4e-6, "B1937+21": 6e-6, "J0218+4232": 2e-5, "J0030+0451": 4e-5, "J0437-4715": 6e-5}


class Screening(NamedTuple):
    first_alarm: np.ndarray  # in each trial, or the number of residuals if there was none
    awake: float  # the share of the time in which the noise was being learnt
    reweighed: np.ndarray  # the share of the trials, at each residual


def screened(residuals, **known):
    """Show the detector residuals (measurements, trials) of one channel, in sigmas, after a gate at five."""
    trials = residuals.shape[1]
    (rows,) = noise_models.rows_of(["toa"])
    prior = noise_models.prior([rows])
    detector = DetectorState.first(prior, trials, 1, True, 0)
    for name, value in known.items():
        getattr(detector, name)[:] = value
    alarms, awake, reweighed = [], [], []
    for number, values in enumerate(residuals):
        status = np.where(abs(values) < 5, Status.ACCEPTED.value, Status.REJECTED.value)
        seen = Residuals(values.copy(), np.zeros(trials), np.ones(trials), status)
        result = screen(detector, prior, rows, seen, 0, number, noise_models.Limits(500.0, 5.0), constants.DETECTION)
        alarms.append(result.alarm)
        awake.append(detector.awake.mean())
        reweighed.append(np.mean(result.residual_sigma != 1))
    return Screening(np.argmax([*alarms, np.ones(trials)], axis=0), np.mean(awake), np.array(reweighed))


def white(count, trials):
    return np.random.default_rng(0).standard_normal((count, trials))


def test_white_residuals_are_left_alone():
    """Page's sums reach a threshold h no more often than once in exp(h) residuals."""
    found = screened(white(200, 2000))
    assert np.mean(found.first_alarm < 200) < 3 * 200 * np.exp(-12)
    assert found.awake < 0.07 and found.reweighed.mean() < 5e-4


def test_one_stray_raises_the_alarm_and_three_where_they_are_known():
    strays = np.full((4, 1), 80.0)
    assert screened(strays).first_alarm == 0
    assert screened(strays, has_tails=True, independent=False).first_alarm == 2


@pytest.mark.parametrize(("sigma", "most"), [(1.5, 62), (3.0, 4.5)])
def test_wide_residuals_raise_the_alarm_as_soon_as_the_theory_says(sigma, most):
    """A sum that looks for the variance v gains (σ² (1 − 1/v) − ln v) / 2 with each: 0.22 and 2.9 here."""
    assert np.median(screened(sigma * white(100, 400)).first_alarm) < most


def test_a_steady_offset_raises_the_alarm_and_sooner_under_raised_sigmas():
    drifting = 1.3 + 0.3 * white(60, 100)
    assert np.median(screened(drifting).first_alarm) < 25
    assert np.median(screened(2 * drifting, usual_variance=4.0).first_alarm) < 7


def test_a_channel_of_strays_raises_the_alarm_even_where_strays_are_known():
    """The good residuals of the other four channels empty the sums between its values."""
    rows = noise_models.rows_of(5 * ["toa"])
    prior = noise_models.prior(rows)
    detector = DetectorState.first(prior, 1, 5, True, 0)
    detector.has_tails[:] = True
    alarms = []
    for number in range(30):
        channel = number % 5
        value, status = (0.0, Status.ACCEPTED) if channel else (120.0, Status.REJECTED)
        seen = Residuals(np.array([value]), np.zeros(1), np.ones(1), np.array([status.value]))
        limits = noise_models.Limits(500.0, 5.0)
        alarms.append(screen(detector, prior, rows[channel], seen, channel, number, limits, constants.DETECTION).alarm)
    assert np.argmax(alarms) == 5  # its second value


def test_updates_leave_a_stated_sigma_that_is_half_the_truth():
    assert screened(2 * white(16, 400)).reweighed[-1] > 0.4


class Outcome:
    """Follows a flight. Its errors are those after the onset, by measurement and trial."""

    def __init__(self, flight, jump_km):
        self.flight = flight
        self.jump_km = jump_km
        self.squares = []
        self.scaled_nees = []
        self.filters = 0  # in the bank, summed over the measurements

    def measure(self, step):
        ekf = self.flight.filter
        truth = self.flight.truth.state
        craft = ekf.system.craft.rows
        self.filters += len(self.flight.estimator.monitor.bank) / TRIALS
        if step.number == ONSET - 1:
            truth[craft.position] += 1e3 * self.jump_km / np.sqrt(3)
        if step.number >= ONSET:
            error = ekf.state - truth
            scored = score(ekf.factor, error, truth, craft, ekf.system.layout.estimated)
            self.squares.append((error[craft.position] ** 2).sum(axis=0))
            self.scaled_nees.append(scored.nees / scored.freedom)

    def figures(self):
        """Shares are of the trials, times are in measurements, and "late" is the last sixteen of those."""
        monitor = self.flight.estimator.monitor
        counts = Counter(decision.finding for decision in monitor.decisions)
        figures = defaultdict(float, {finding: count / TRIALS for finding, count in counts.items()})
        if counts:
            figures["delay"] = np.median([decision.number - ONSET for decision in monitor.decisions])
            figures["onset error"] = np.mean([abs(decision.onset - ONSET) for decision in monitor.decisions])
        figures["diverged"] = monitor.diverged().mean()
        figures["noise raised"] = np.mean(monitor.noise_levels().added[:, 0] > 0)
        figures["km"] = np.sqrt(np.mean(self.squares)) / 1e3
        figures["late km"] = np.sqrt(np.mean(self.squares[-16:])) / 1e3
        figures["late nees"] = np.mean(self.scaled_nees[-16:])
        figures["overconfident"] = np.mean(np.array(self.scaled_nees) > 4)
        figures["filters"] = self.filters
        return figures


def fault(kind, **keys):
    return {"fault": [{"kind": kind, "at_s": ONSET * INTERVAL_S} | keys]}


TROUBLES = {
    "burn": fault("burn", delta_v_m_s=[1.0, 2.5, 1.3], axes="rtn"),
    "large burn": fault("burn", delta_v_m_s=[4.0, 10.0, 5.0], axes="rtn"),
    "clock jump": fault("clock-jump", step_s=2e-3),
    "jump": {},
    "glitch": fault("glitch", pulsar="B1821-24", frequency_step=3e-8),
    "spell of strays": fault("outliers", pulsar="B1937+21", probability=1.0, duration_s=25 * INTERVAL_S),
    "outliers": fault("outliers", probability=0.08, at_s=0),
    "unknown cycles": {"orbit.position_sigma_km": 200.0, "clock.bias_sigma_s": 5e-3},
    "sigmas halved": {"pulsar.*.sigma_scale": 0.5},
    "process noise": {"dynamics.acceleration_psd_m2_s3": 1e-7, "truth.dynamics.acceleration_psd_m2_s3": 2e-5},
}


@functools.cache
def mission_with(trouble):
    """A high orbit, with a TOA from each of five pulsars in turn."""
    plain = {
        "fault": [],
        "duration_s": (96 if trouble == "spell of strays" else 72) * INTERVAL_S,
        "observing": {"interval_s": INTERVAL_S, "exposure_s": INTERVAL_S, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": sigma} for name, sigma in PULSARS.items()],
    }
    return assemble(odkit.load("crab-glitch").replace(plain).replace(TROUBLES[trouble]), simulate=True)


def figures_of(trouble):
    mission = mission_with(trouble)
    flight = Flight(mission, 1, range(TRIALS))
    outcome = Outcome(flight, jump_km=20.0 if trouble == "jump" else 0.0)
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, outcome)
    return outcome.figures()


# The lowest and highest of each figure. "filters" stands for the cost. Findings that are not listed must not be made.
HONEST = {"late nees": (0.8, 1.3), "diverged": (0, 0.05)}
BOUNDS = {
    "clock jump": {"clock jump": (1, 1), "delay": (5, 6), "onset error": (0, 0.2), "km": (0, 5.5), "filters": (0, 370)},
    "glitch": {"pulsar set aside": (1, 1), "delay": (6, 13), "km": (0, 6.5), "filters": (0, 460)},
    "large burn": {"burn": (1, 1), "delay": (8, 13), "onset error": (0, 2.3), "km": (0, 62), "filters": (0, 260)},
    "burn": {"burn": (0.8, 1), "delay": (15, 22), "onset error": (0, 2.4), "km": (0, 24), "late km": (0, 4.7)},
    "jump": {"position": (0.9, 1), "delay": (20, 28), "onset error": (0, 0.8), "km": (0, 8.0), "filters": (0, 560)},
    "spell of strays": {"pulsar set aside": (0.9, 1), "pulsar restored": (0.8, 0.92), "delay": (18, 26), "km": (0, 5)},
    "unknown cycles": {"cycles resolved": (1, 1), "km": (0, 5.7), "filters": (0, 1030)},
    "outliers": {"km": (0, 6.0), "late km": (0, 4.5), "noise raised": (0, 0), "filters": (0, 670)},
    "sigmas halved": {"km": (0, 5.3), "late km": (0, 3.9), "noise raised": (0, 0), "filters": (0, 440)},
    "process noise": {"noise raised": (0.9, 1), "km": (0, 13.3), "late nees": (0.8, 1.7), "filters": (0, 690)},
}
# The share of the estimates after the onset whose NEES is four times its due. Those before the alarm cannot help it.
BOUNDS["large burn"]["overconfident"] = 0, 0.19
BOUNDS["jump"]["overconfident"] = 0, 0.095


@pytest.mark.parametrize("trouble", BOUNDS)
def test_a_trouble_is_found_soon_and_costs_little(trouble):
    figures = figures_of(trouble)
    bounds = dict.fromkeys(ALARMS, (0, 0)) | HONEST | BOUNDS[trouble]
    outside = {name: figures[name] for name, (low, high) in bounds.items() if not low <= figures[name] <= high}
    assert not outside
