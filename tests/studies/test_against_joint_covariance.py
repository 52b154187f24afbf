"""Linear analysis of formations against Kalman filters of the joint state that were written apart from odkit."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import odkit
from odkit.astro.constants import BODIES

C = 299_792_458.0
DAY_S = 86_400.0
DAYS = 8
NAMES = ("first", "second", "third")
PLACES_M = 1e3 * np.array([[1.5e9, 0, 0], [1.5e9, 2e5, 0], [1.5e9, 0, 3e5]])  # so far out that they barely move
VELOCITY_M_S = np.array([0.0, 9400.0, 0.0])
PRIOR_M = (20e3, 5e3, 30e3)  # the second's is relative to the first
PRIOR_M_S = (0.1, 0.02, 0.1)
NOISE_M2_S3 = (1e-9, 1e-9, 1e-7)
CLOCK_S = (1e-6, 1e-5, 1e-6)
PULSARS = {"B1821-24": (276.1334, -24.8697), "B1937+21": (294.9107, 21.5831), "J0437-4715": (69.3162, -47.2525)}
TOA_S, OFFSET_S = 5e-6, 3e-5
RANGE_M, BIAS_M, RATE_M_S = 100.0, 500.0, 2e-3
OWN = 7  # position, velocity and clock
SIZE = 3 * OWN + len(PULSARS) + 1


def scenario():
    def orbit(number):
        state = {"position_km": PLACES_M[number] / 1e3, "velocity_km_s": VELOCITY_M_S / 1e3}
        return state | {"position_sigma_km": PRIOR_M[number] / 1e3, "velocity_sigma_km_s": PRIOR_M_S[number] / 1e3}

    others = [
        {"name": NAMES[number], "orbit": orbit(number), "relative_prior": number == 1}
        | {"clock": {"bias_sigma_s": CLOCK_S[number]}, "dynamics": {"acceleration_psd_m2_s3": NOISE_M2_S3[number]}}
        for number in (1, 2)
    ]
    pulsars = [{"name": name, "sigma_s": TOA_S, "phase_offset": {"sigma_s": OFFSET_S}} for name in PULSARS]
    pulsars[2]["observed_by"] = ["first", "third"]
    links = [
        {"to": "second", "range_sigma_m": RANGE_M, "range_bias": {"sigma_m": BIAS_M}, "interval_s": DAY_S},
        {"from": "third", "to": "second", "range_rate_sigma_m_s": RATE_M_S, "interval_s": DAY_S},
    ]
    return odkit.load("benchmark-leo").replace(
        {
            "epoch": "2028-03-01T00:00:00 TDB",
            "duration_s": DAYS * DAY_S,
            "orbit": {"center": "sun", **orbit(0)},
            "clock": {"bias_sigma_s": CLOCK_S[0], "rate_sigma": 1e-18, "noise": "none"},
            "dynamics": {"gravity_degree": 0, "third_bodies": [], "acceleration_psd_m2_s3": NOISE_M2_S3[0]},
            "observing": {"exposure_s": 3600, "interval_s": DAY_S / 3, "instantaneous": True, "visibility": False},
            "filter": None,
            "pulsar": pulsars,
            "spacecraft": others,
            "crosslink": links,
        }
    )


def part(name, start):
    """The matrix that picks three of one spacecraft's states."""
    return np.eye(SIZE)[OWN * NAMES.index(name) + start :][:3]


def clock(name):
    return part(name, 6)[0]


def partials(channel):
    """A channel's row of partials, and its sigma."""
    if channel == "first_second_range":
        return np.array([0, 1, 0]) @ (part("second", 0) - part("first", 0)) + np.eye(SIZE)[-1], RANGE_M
    if channel == "third_second_range_rate":
        line = PLACES_M[1] - PLACES_M[2]
        return line / np.linalg.norm(line) @ (part("second", 3) - part("third", 3)), RATE_M_S
    name, _, pulsar = channel.rpartition("_")
    longitude, latitude = np.radians(PULSARS[pulsar])
    direction = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude), np.tan(latitude)])
    offset = np.eye(SIZE)[3 * OWN + list(PULSARS).index(pulsar)]
    return direction @ part(name or "first", 0) / C + clock(name or "first") + offset, TOA_S


def step(seconds):
    """The transition and the process noise, with the Sun's gravity gradient at the start."""
    distance = PLACES_M[0, 0]
    rates = np.eye(6, k=3)
    rates[3:, :3] = BODIES["sun"].gm / distance**3 * np.diag([2, -1, -1])
    white = np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], np.eye(3))
    transition = block_diag(*[expm(rates * seconds), 1.0] * 3, np.eye(4))
    return transition, block_diag(*[block_diag(density * white, 0.0) for density in NOISE_M2_S3], np.zeros((4, 4)))


def joint_covariance(times, channels):
    own = [[PRIOR_M[number]] * 3 + [PRIOR_M_S[number]] * 3 + [CLOCK_S[number]] for number in range(3)]
    factor = np.diag([*np.ravel(own), *[OFFSET_S] * len(PULSARS), BIAS_M])
    factor[OWN : OWN + 6] += factor[:6]
    covariance = factor @ factor.T
    for gap, channel in zip(np.diff(times, prepend=0.0), channels, strict=True):
        transition, noise = step(gap)
        covariance = transition @ covariance @ transition.T + noise
        row, sigma = partials(channel)
        gain = covariance @ row / (row @ covariance @ row + sigma**2)
        kept = np.eye(SIZE) - np.outer(gain, row)
        covariance = kept @ covariance @ kept.T + sigma**2 * np.outer(gain, gain)
    return covariance


def test_three_unlike_spacecraft_with_two_links(figure):
    result = odkit.lincov(scenario())
    covariance = joint_covariance(result.seconds.values, result.channel.values.tolist())

    def size(rows):
        return pytest.approx(np.sqrt(np.trace(np.atleast_2d(rows @ covariance @ rows.T))), rel=2e-3)

    assert "second_J0437-4715" not in result.channel.values
    assert 1e3 * result.summary["final_position_rms_km"] == size(part("first", 0))
    for name, found in result.summary["spacecraft"].items():
        assert 1e3 * found["final_position_rms_km"] == size(part(name, 0))
        assert found["final_clock_bias_rms_s"] == size(clock(name))
        assert 1e3 * found["final_relative_rms_km"] == size(part(name, 0) - part("first", 0))
        assert 1e3 * found["final_relative_velocity_rms_km_s"] == size(part(name, 3) - part("first", 3))
        assert found["final_relative_clock_bias_rms_s"] == size(clock(name) - clock("first"))
    theirs_km = np.sqrt(np.trace(part("first", 0) @ covariance @ part("first", 0).T)) / 1e3
    figure.limit("joint-covariance", round_off=1e-4, share=result.summary["final_position_rms_km"] / theirs_km - 1)


@pytest.mark.parametrize("case", ["pair", "crosslink"])
def test_the_outside_cases(shared, case):
    summary = odkit.lincov(shared / f"cases/formation/{case}.toml").summary
    for key, expected in json.loads((shared / f"cases/formation/{case}.json").read_text()).items():
        found = summary
        for word in key.split("."):
            found = found[word]
        assert found == pytest.approx(expected, rel=2e-3)
