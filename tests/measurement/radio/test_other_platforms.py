"""Links that end on a platform other than a station's antenna."""

import numpy as np
import pytest
from scipy.optimize import brentq

from odkit.measurement.model import Instants, Nominal
from odkit.measurement.radio.link import Link, Tag
from odkit.measurement.radio.observables import COUNTED_RATE, DISTANCE
from odkit.measurement.radio.terminal import Terminal
from odkit.mission.assembly import begin
from odkit.platforms.tabulated import Tabulated
from odkit.states.layout import Layout

C = 299_792_458.0
TAG_S = 100.0


def relay(seconds):
    angle = 7.292e-5 * np.asarray(seconds)
    unit = np.array([np.cos(angle), np.sin(angle), 0 * angle])
    return 42_164e3 * np.concatenate([unit, 7.292e-5 * np.array([-unit[1], unit[0], unit[2]])])


def coasting(seconds):
    seconds = np.asarray(seconds)
    velocity = np.multiply.outer([-900.0, 600.0, 400.0], np.ones(seconds.shape))
    return np.concatenate([(velocity * seconds).T + np.array([2e8, 1e8, 5e7]), velocity.T], axis=-1).T


def half_round_trip(tag_s):
    def light_s(here, moving, seconds):
        return brentq(lambda light: np.linalg.norm(moving(seconds - light)[:3] - here) - C * light, 0, 5, xtol=1e-15)

    down_s = light_s(relay(tag_s)[:3], coasting, tag_s)
    up_s = light_s(coasting(tag_s - down_s)[:3], relay, tag_s - down_s)
    return C * (down_s + up_s) / 2


def value_of(model, layout):
    """At ``TAG_S``, tabulated about a nominal orbit that is 100 km from the true one."""
    nominal = Nominal(0.0, 1e3, lambda seconds: coasting(seconds) + np.array([[1e5], [0], [0], [0], [0], [0]]))
    (seen,) = model.place([model.observation(0, Tag(TAG_S))], nominal)
    node = np.array([seen.start])
    table = model.tabulate(Instants(node, [seen], nominal.orbit(node)))
    return model.predict(table, 0, model.locate(layout), coasting(node))[0].item()


@pytest.fixture(scope="module")
def inputs(tracked):
    return begin(tracked("high", {"station.*.troposphere": False}))[0]


def test_a_range_from_a_relay_and_its_derivative_solve_the_light_time_equation(inputs):
    terminals = [Terminal("relay", Tabulated(relay))]
    layout = Layout(inputs.blocks)
    ranging = Link(terminals, inputs.frame, 1.0, DISTANCE, delaying=())
    assert value_of(ranging, layout) == pytest.approx(half_round_trip(TAG_S), abs=1e-6)
    counting = Link(terminals, inputs.frame, 1.0, COUNTED_RATE, delaying=())
    slope = half_round_trip(TAG_S + 0.5) - half_round_trip(TAG_S - 0.5)
    assert value_of(counting, layout) == pytest.approx(slope, abs=1e-5)


def test_a_site_serves_as_any_platform_does(inputs):
    station = inputs.channels[0]
    _, site = station.platforms
    plain = Link([Terminal("site", site)], inputs.frame, 1.0)
    layout = Layout(inputs.blocks)
    assert value_of(plain, layout) == pytest.approx(value_of(station, layout), abs=1e-6)
