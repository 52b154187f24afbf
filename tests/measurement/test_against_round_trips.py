"""Crosslinks against round trips that scipy solves between two integrated orbits."""

import datetime
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import odkit
from odkit.astro.constants import BODIES

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
C = 299_792_458.0
START = datetime.datetime(2028, 3, 1)
GM = {name: body.gm for name, body in BODIES.items()} | {"earth": 3.986004415e14}  # that of its gravity field
TIMES_S = [600.0, 1200.0, 1800.0]


class Pair(NamedTuple):
    center: str
    scale: str
    first_km: list
    other_km: list


PAIRS = {
    "low and high": Pair("earth", "TT", [7000, 0, 0, 0, 5.3, 5.4], [30_000, 20_000, 20_000, -1.7, 2.5, 0]),
    "lunar": Pair("moon", "TDB", [2500, 0, 0, 0, 1.4, 0], [9000, 3000, 2000, -0.2, 0.1, 0.6]),
    "a light minute": Pair("sun", "TDB", [1.4e8, 0, 0, 0, 30, 1], [1.5e8, 1.5e7, 1e6, -5, 27, 0]),
}


def flown(pair, state_km):
    def rates(_, state):
        return [*state[3:], *(-GM[pair.center] * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    start = 1e3 * np.array(state_km, dtype=float)
    return solve_ivp(rates, (0, 2000), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-9, max_step=50).sol


def half_round_trip(pair, first, other, received_s, shapiro):
    """In metres. The centre's own motion is left out, which costs 0.09 m in a light minute."""

    def leg(sender, sent_s, position):
        origin = sender(sent_s)[:3]
        length = np.linalg.norm(position - origin)
        radii = np.linalg.norm(position) + np.linalg.norm(origin)
        return length + shapiro * 2 * GM[pair.center] / C**2 * np.log((radii + length) / (radii - length))

    def light_time(sender, receiver, arrival_s):
        position = receiver(arrival_s)[:3]
        return brentq(lambda light_s: C * light_s - leg(sender, arrival_s - light_s, position), 0, 100, xtol=1e-15)

    down_s = light_time(other, first, received_s)
    return C * (down_s + light_time(first, other, received_s - down_s)) / 2


def measured(pair, late_s=0.0, shapiro=False):
    """Ranges at TIMES_S, and their derivatives by a five-point difference."""
    first, other = flown(pair, pair.first_km), flown(pair, pair.other_km)
    stencil = [
        [half_round_trip(pair, first, other, time + late_s + step, shapiro) for step in (-8, -4, 0, 4, 8)]
        for time in TIMES_S
    ]
    return np.array(stencil)[:, 2], np.array(stencil) @ [1, -8, 0, 8, -1] / 48


def scenario_of(pair, link, **changes):
    def orbit(state):
        return {
            "position_km": state[:3],
            "velocity_km_s": state[3:],
            "position_sigma_km": 1,
            "velocity_sigma_km_s": 1e-4,
        }

    tables = {
        "epoch": f"{START.isoformat()} {pair.scale}",
        "duration_s": None,
        "orbit": {"center": pair.center, **orbit(pair.first_km)},
        "dynamics": {"gravity_degree": 0, "third_bodies": []},
        "spacecraft": [{"name": "relay", "orbit": orbit(pair.other_km)}],
        "crosslink": [{"to": "relay", "range_sigma_m": 1.0, "range_rate_sigma_m_s": 1e-3} | link],
        "tracking": {"shapiro": False, "range_rate": "derivative"},
        "filter": {"gate_sigma": 1e-12},  # so that each residual is that of the first orbits
        "recovery": {"enabled": False},
    }
    return odkit.load("benchmark-leo").replace(dict.fromkeys(["pulsar", "clock", "observing"]) | tables | changes)


def residuals(pair, ranges, rates, link=None, **changes):
    values = {"times_s": TIMES_S, "range_values_m": ranges, "range_rate_values_m_s": rates}
    data = odkit.run(scenario_of(pair, values | (link or {}), **changes)).dataset
    return [data.residual.values[data.channel == f"first_relay_{kind}"] for kind in ("range", "range_rate")]


@pytest.mark.parametrize(("name", "bound_m"), [("low and high", 1e-3), ("lunar", 1e-3), ("a light minute", 0.1)])
def test_range_and_rate(name, bound_m, figure):
    of_ranges, of_rates = residuals(PAIRS[name], *measured(PAIRS[name]))
    assert np.abs(of_ranges).max() < bound_m
    assert np.abs(of_rates).max() < 5e-6
    figure.limit(f"crosslink-{name}", round_off=1, mm=1e3 * np.abs(of_ranges).max())


def test_the_suns_delay():
    pair = PAIRS["a light minute"]
    ranges, rates = measured(pair, shapiro=True)
    assert (ranges - measured(pair)[0]).min() > 300
    of_ranges, _ = residuals(pair, ranges, rates, tracking={"shapiro": ["sun"]})
    assert np.abs(of_ranges).max() < 0.1


def test_the_senders_clock_tags_the_return_and_a_bias_adds():
    pair = PAIRS["low and high"]
    ranges, rates = measured(pair, late_s=0.01)
    clock = {"bias_s": 0.01, "bias_sigma_s": 1e-6, "rate_sigma": 1e-12, "noise": "none"}
    link = {"range_bias": {"value_m": 25.0, "sigma_m": 1.0}}
    of_ranges, of_rates = residuals(pair, ranges + 25.0, rates, link, clock=clock)
    assert np.abs(of_ranges).max() < 1e-3
    assert np.abs(of_rates).max() < 5e-6


def test_a_tdm_holds_the_same_as_a_list(tmp_path):
    pair = PAIRS["low and high"]
    ranges, rates = measured(pair)
    lines = ["CCSDS_TDM_VERS = 2.0", f"CREATION_DATE = {START.isoformat()}", "ORIGINATOR = TEST", "META_START"]
    lines += ["TIME_SYSTEM = TT", "PARTICIPANT_1 = CHIEF", "PARTICIPANT_2 = RELAY", "MODE = SEQUENTIAL"]
    lines += ["PATH = 1,2,1", "RANGE_UNITS = km", "META_STOP", "DATA_START"]
    for seconds, distance, rate in zip(TIMES_S, ranges / 1e3, rates / 1e3, strict=True):
        time = (START + datetime.timedelta(seconds=seconds)).isoformat()
        lines += [f"RANGE = {time} {distance}", f"DOPPLER_INSTANTANEOUS = {time} {rate}"]
    file = tmp_path / "link.tdm"
    file.write_text("\n".join([*lines, "DATA_STOP\n"]))
    found = odkit.run(scenario_of(pair, {"tdm": file, "participant": "CHIEF"})).residual.values
    assert np.sort(found) == pytest.approx(np.sort(np.ravel(residuals(pair, ranges, rates))), abs=1e-7)
    with pytest.raises(odkit.InputError, match="set its participant"):
        odkit.run(scenario_of(pair, {"tdm": file}))


def test_the_centre_hides_the_other_end():
    pair = Pair("moon", "TDB", [1900, 0, 0, 0, 1.6, 0], [1900, 300, 0, 0.2, -1.6, 0])
    times = np.arange(20.0, 2000.0, 20.0)
    first, other = (flown(pair, state)(times)[:3] for state in (pair.first_km, pair.other_km))
    along = np.linspace(0, 1, 1001)[:, None, None]
    is_clear = np.linalg.norm(first + along * (other - first), axis=1).min(axis=0) > BODIES["moon"].radius
    found = odkit.lincov(scenario_of(pair, {"times_s": times}, duration_s=2000, filter=None))
    assert 10 < is_clear.sum() < 50
    assert np.unique(found.seconds[found.channel != ""]).tolist() == times[is_clear].tolist()
