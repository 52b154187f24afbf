"""Outages, belts and fields of regard. Exposures are checked along a Kepler orbit that is solved here."""

import re
from itertools import pairwise
from pathlib import Path

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import newton
from scipy.spatial.transform import Rotation

import odkit
from odkit.measurement.pulsar.availability import between_outages
from odkit.measurement.pulsar.observing_table import Outage
from odkit.mission.assembly import assemble
from odkit.scenario.loading import parse

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

DAY = 86_400.0
GM_KM3_S2 = 398_600.4355
RADIUS_KM = 6378.137
GUIDE = (Path(__file__).resolve().parents[2] / "docs/guides/molniya.md").read_text(encoding="utf-8")
(MOLNIYA,) = re.findall(r'"""(.*)"""', GUIDE, re.DOTALL)
SKY_DEG = {"B1937+21": (294.9107, 21.5831), "J0218+4232": (34.5265, 42.5382), "B0531+21": (83.6331, 22.0145)}
DIRECTIONS = {name: erfa.s2c(*np.radians(place)) for name, place in SKY_DEG.items()}
EDGE_KM = 1.0
EDGE_DEG = 0.01
REPEATING = {"start_s": 10_000.0, "duration_s": 1000.0, "every_s": 20_000.0}
TIMETABLE = [{"pulsar": name, "start_s": 0.0, "duration_s": DAY} for name in SKY_DEG]


def molniya(**changes):
    """The guide's flight about a point mass, for a day unless it is told otherwise."""
    short = {"dynamics.gravity_degree": 0, "duration_s": DAY, "observing.outage": [REPEATING]}
    return parse(MOLNIYA, "molniya.toml", Path.cwd()).replace(short | changes)


def kepler(seconds):
    """The Molniya orbit's positions and velocities (times, 3), in km and km/s."""
    size = 26_560.0
    eccentricity = 0.72
    motion = np.sqrt(GM_KM3_S2 / size**3)
    mean = motion * seconds % (2 * np.pi)
    anomaly = newton(lambda e: e - eccentricity * np.sin(e) - mean, np.full(len(mean), np.pi), tol=1e-11, maxiter=100)
    minor = size * np.sqrt(1 - eccentricity**2)
    rate = motion / (1 - eccentricity * np.cos(anomaly))
    position = np.column_stack([size * (np.cos(anomaly) - eccentricity), minor * np.sin(anomaly), 0 * anomaly])
    velocity = rate[:, None] * np.column_stack([-size * np.sin(anomaly), minor * np.cos(anomaly), 0 * anomaly])
    turn = Rotation.from_euler("ZXZ", [290.0, 63.4, 270.0], degrees=True)
    return turn.apply(position), turn.apply(velocity)


def angle_deg(direction, vectors):
    return np.degrees(np.arccos(np.clip(vectors @ direction / np.linalg.norm(vectors, axis=-1), -1, 1)))


def axis_at(axis, seconds):
    position, velocity = kepler(seconds)
    if axis == "anti-sun":
        from_sun, _ = erfa.epv00(2461710.5, (seconds + 69.184) / DAY)
        return from_sun["p"] * erfa.DAU / 1e3 + position
    return {"zenith": position, "velocity": velocity, "orbit-normal": np.cross(position, velocity)}[axis]


def observed_instants(mission):
    """Each pulsar's direction, with times through all its exposures that include both ends of each."""
    for channel, model in enumerate(mission.channels):
        intervals = [interval for seen in mission.plan if seen.channel == channel for interval in seen.intervals]
        if intervals:
            yield DIRECTIONS[model.name], np.concatenate([np.linspace(*interval, 30) for interval in intervals])


def check_limits(mission, is_out):
    """Check that no exposure breaks a limit. Give the least height above the belt, and the widest angle."""
    heights_km = []
    angles_deg = []
    for direction, seconds in observed_instants(mission):
        position, _ = kepler(seconds)
        heights_km.extend(np.linalg.norm(position, axis=1) - RADIUS_KM)
        angles_deg.extend(angle_deg(direction, position))
        assert not is_out(seconds).any()
    lowest_km = min(height for height in heights_km if height > 1000 + EDGE_KM)
    assert lowest_km > 20_000 - EDGE_KM and max(angles_deg) < 45 + EDGE_DEG
    return lowest_km, max(angles_deg)


def check_slews(mission):
    for before, after in pairwise(mission.plan):
        first, second = (DIRECTIONS[mission.channels[seen.channel].name] for seen in (before, after))
        assert 0.05 * (after.start - before.end) > angle_deg(first, second) - EDGE_DEG


def in_repeating_outage(seconds):
    return np.abs((seconds - 10_000) % 20_000 - 500) < 500 - 1e-6


def test_the_guides_flight_is_short_and_breaks_no_limit():
    assert len(MOLNIYA.splitlines()) < 15
    mission = assemble(parse(MOLNIYA, "molniya.toml", Path.cwd()).replace({"dynamics.gravity_degree": 0}))
    assert {seen.channel for seen in mission.plan} == {0, 1, 2}
    lowest_km, widest_deg = check_limits(mission, lambda seconds: (seconds > 7 * DAY) & (seconds < 14 * DAY))
    assert lowest_km < 20_000 + EDGE_KM and widest_deg > 45 - EDGE_DEG
    check_slews(mission)


@pytest.mark.parametrize(
    "changes",
    [
        {"observing.schedule": "optimal"},
        {"observing.schedule": "timetable", "observing.timetable": TIMETABLE},
        {"detector.heads": 2},
        {"observing.visibility": False},
    ],
    ids=lambda changes: str(next(iter(changes.items()))),
)
def test_every_schedule_keeps_to_the_limits(changes):
    mission = assemble(molniya(**changes))
    check_limits(mission, in_repeating_outage)
    if not changes.keys() & {"observing.timetable", "detector.heads"}:
        check_slews(mission)


@pytest.mark.parametrize(
    ("axis", "half_angle_deg"), [("zenith", 30.0), ("velocity", 60.0), ("orbit-normal", 90.0), ("anti-sun", 44.5)]
)
def test_a_field_of_regard_leaves_all_the_time_within_its_cone_and_no_more(axis, half_angle_deg):
    field = {"axis": axis, "half_angle_deg": half_angle_deg}
    unlimited = {"detector.belt": None, "observing.outage": None, "observing.visibility": False}
    sky = assemble(molniya(**unlimited, **{"detector.field_of_regard": field})).sky
    seconds = np.arange(30.0, DAY, 60.0)
    axes = axis_at(axis, seconds)
    margins_deg = np.array([half_angle_deg - angle_deg(direction, axes) for direction in DIRECTIONS.values()])
    is_open = np.array([np.searchsorted(windows.ravel(), seconds) % 2 == 1 for windows in sky.windows])
    assert is_open[margins_deg > EDGE_DEG].all() and not is_open[margins_deg < -EDGE_DEG].any()
    assert 0 < is_open.mean() < 1


def test_the_velocity_axis_turns_at_an_impulse_and_not_before():
    _, (velocity,) = kepler(np.array([21_000.0]))
    turn_back = {"at_s": 21_000.0, "delta_v_m_s": (-2e3 * velocity).tolist()}
    changes = {"maneuver": [turn_back], "duration_s": 25_000.0, "observing.outage": None, "detector.belt": None}
    sky = assemble(molniya(**changes, **{"detector.field_of_regard": {"axis": "velocity", "half_angle_deg": 60.0}})).sky
    assert sky.windows[2][-1, 1] == pytest.approx(21_000, abs=0.01)
    assert sky.windows[0][-1, 0] == pytest.approx(21_000, abs=0.01)


def test_a_belt_that_is_thinner_than_a_step_is_found():
    sky = assemble(molniya(**{"detector.belt": [{"lowest_km": 5000.0, "highest_km": 5010.0}]})).sky
    (belt,) = (limit for limit in sky.limits if limit.cause == "belt")
    position, _ = kepler(belt.windows[0].ravel()[1:-1])
    heights_km = np.linalg.norm(position, axis=1) - RADIUS_KM
    assert heights_km == pytest.approx([5000, 5010, 5010, 5000] * 2, abs=EDGE_KM)


def test_a_belt_and_a_zenith_may_be_another_bodys():
    """From a lunar orbit the Earth stays 350,000 to 410,000 km away, and nearly opposite one direction for hours."""
    near_earth = [{"highest_km": 60_000.0, "about": "earth"}]
    scenario = odkit.load("lunar-orbit").replace({"duration_s": 20_000.0, "detector.belt": near_earth})
    with pytest.warns(odkit.OdkitWarning, match=r"belt\[1\] has no effect.* between [34]\d\d,\d+ and .* the earth"):
        assemble(scenario)
    scenario.detector.field_of_regard = {"axis": "zenith", "half_angle_deg": 90.0, "about": "earth"}
    (field,) = (limit for limit in assemble(scenario).sky.limits if limit.cause == "field of regard")
    assert {float(np.diff(windows).sum()) for windows in field.windows} == {0.0, 20_000.0}


@given(st.lists(st.tuples(*[st.integers(1, 40)] * 3, st.booleans(), st.integers(0, 100)), min_size=1, max_size=4))
def test_outages_may_repeat_touch_and_overlap(rows):
    outages = []
    is_out = np.zeros(200, dtype=bool)
    for start, length, pause, repeats, reach in rows:
        repeat = {"every_s": float(length + pause), "until_s": float(start + reach)} if repeats else {}
        outages.append(Outage(start_s=float(start), duration_s=float(length), **repeat))
        for first in range(start, start + reach + 1, length + pause) if repeats else [start]:
            is_out[first : first + length] = True
    edges = between_outages(outages, 0.0, 200.0).ravel()
    assert (np.diff(edges) > 0).all()
    assert ((np.searchsorted(edges, np.arange(200) + 0.5) % 2 == 0) == is_out).all()


def test_the_optimal_schedule_keeps_no_time_for_an_outage():
    """At an even pace through both days, it would spend little over half of what round robin does."""
    last_day_off = [{"start_s": DAY, "duration_s": DAY}]
    scenario = odkit.load("geo").replace({"duration_s": 2 * DAY, "maneuver": None, "observing.outage": last_day_off})
    in_turn, chosen = (assemble(scenario.replace({"observing.schedule": name})) for name in ("round-robin", "optimal"))
    assert sum(seen.exposure_s for seen in chosen.plan) > 0.85 * sum(seen.exposure_s for seen in in_turn.plan)


@pytest.mark.parametrize("instantaneous", [False, True])
def test_the_result_accounts_for_every_second(instantaneous, tmp_path):
    scenario = molniya(**{"observing.instantaneous": instantaneous, "observing.visibility": False})
    odkit.lincov(scenario).save(tmp_path)
    result = odkit.open_result(tmp_path)
    assert np.array_equal(result.use_start_s[1:], result.use_end_s[:-1])

    seconds = np.arange(0.5, DAY)
    position, _ = kepler(seconds)
    is_out = in_repeating_outage(seconds)
    in_belt = ~is_out & (np.abs(np.linalg.norm(position, axis=1) - RADIUS_KM - 10_500) < 9500)
    off_axis = {name: ~is_out & ~in_belt & (angle_deg(to, position) > 45) for name, to in DIRECTIONS.items()}
    detector_s = result.summary["detector_time_s"]
    assert sum(detector_s.values()) == pytest.approx(DAY)
    assert detector_s["observing"] == pytest.approx(sum(seen.exposure_s for seen in assemble(scenario).plan))
    assert detector_s["outage"] == pytest.approx(4000)
    assert detector_s["belt"] == pytest.approx(in_belt.sum(), abs=5)
    assert detector_s["field of regard"] == pytest.approx(np.all(list(off_axis.values()), axis=0).sum(), abs=5)
    assert (detector_s["slewing"] > 0) != instantaneous
    for name, own_s in result.summary["pulsar_time_s"].items():
        assert sum(own_s.values()) == pytest.approx(DAY)
        assert own_s["field of regard"] == pytest.approx(off_axis[name].sum(), abs=5)
    assert re.search(r"detector's time +observing \d+%, outage 5%, belt 2\d%", repr(result))
    assert "The detector" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observing.outage.1.every_s": 1000.0}, r"outage\[1\].*must exceed duration_s"),
        ({"observing.outage.1.until_s": 5.0}, "until_s is before start_s"),
        ({"observing.outage": [{"start_s": 0, "duration_s": 1, "until_s": 9}]}, "give that too"),
        ({"observing.outage": [{"start_s": 0, "duration_s": 1e-4, "every_s": 1e-3}]}, r"toml: observing.outage\[1\]"),
        ({"observing.outage": [{"start_s": 0, "duration_s": DAY}]}, r"never visible \(in an outage\).*shorten"),
        ({"detector.belt": [{}]}, "give lowest_km, highest_km or both"),
        ({"detector.belt.1.highest_km": 500.0}, "must exceed lowest_km"),
        ({"detector.belt": [{"lowest_km": 100.0}]}, r"\(at the heights of a belt\)"),
        ({"detector.field_of_regard.half_angle_deg": 0.01}, r"\(outside the field of regard\).*widen"),
        ({"detector.field_of_regard.axis": "nadir"}, "field_of_regard.axis"),
    ],
)
def test_a_limit_that_cannot_be_flown_is_refused_with_its_fix(changes, message):
    with pytest.raises(odkit.InputError, match=message):
        assemble(molniya(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observing.outage.1.start_s": 2 * DAY}, r"outage\[1\] lies outside the run"),
        (
            {"observing.schedule": "timetable"}
            | {"observing.timetable": [*TIMETABLE, {"pulsar": "B0531+21", "start_s": 10_100.0, "duration_s": 500.0}]},
            r"timetable\[4\]: B0531\+21 is hidden throughout \(in an outage\)",
        ),
        (
            {"detector.slew_deg_s": 0.005, "detector.field_of_regard": None, "detector.belt": None}
            | {"observing.visibility": False},
            r"J0218\+4232 gets no slot, since the slew to it takes \d+ s or more; lengthen observing.interval_s",
        ),
    ],
)
def test_what_a_limit_leaves_out_is_named(changes, message):
    with pytest.warns(odkit.OdkitWarning, match=message):
        assemble(molniya(**changes))
