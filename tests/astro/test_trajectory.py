import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import cubic
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Segment, Trajectory
from odkit.errors import InputError, OdkitWarning

EPOCH = Epoch.parse("2024-03-01T00:00:00 TT")
RADIUS, RATE = 6.8e6, 1.126e-3


def circle(seconds):
    cos, sin = np.cos(RATE * seconds), np.sin(RATE * seconds)
    return RADIUS * np.array([cos, sin, 0 * cos, -RATE * sin, RATE * cos, 0 * cos])


def table(seconds, states=None):
    return Trajectory.from_states(EPOCH, "earth", seconds, circle(seconds) if states is None else states)


@pytest.mark.parametrize(("stride", "bound_m"), [(2, 0.05), (5, 0.5), (10, 10.0)])
def test_a_thinned_precise_orbit_gives_back_its_missing_rows(shared, stride, bound_m):
    states = np.loadtxt(shared / "cases/sentinel3a/truth.oem", skiprows=14, usecols=range(1, 7)).T * 1e3
    seconds = 60.0 * np.arange(states.shape[1])
    error = table(seconds[::stride], states[:, ::stride]).state(EPOCH, seconds) - states
    assert np.abs(error[:3]).max() < bound_m
    assert np.abs(error[3:]).max() < bound_m / 30


@pytest.mark.parametrize("seed", range(5))
def test_uneven_steps_do_not_magnify_rounding(seed):
    seconds = np.cumsum(np.random.default_rng(seed).choice([1e-6, 0.01, 3.0, 60.0, 240.0], 300))
    states = circle(seconds)
    rounded = np.vstack([states[:3].round(0), states[3:].round(3)])
    asked = np.linspace(seconds[0], seconds[-1], 20_000)
    assert np.abs(table(seconds, rounded).state(EPOCH, asked) - circle(asked))[:3].max() < 3.0


def test_a_burn_spoils_only_its_own_step():
    def burned(seconds):
        states = circle(seconds)
        states[2], states[5] = 50.0 * np.maximum(seconds - 1300, 0), 50.0 * (seconds > 1300)
        return states

    seconds, asked = np.arange(0, 3001.0, 240), np.arange(2880.0)
    orbit = table(seconds, burned(seconds))
    with pytest.warns(OdkitWarning, match="near 2024-03-01T00:2"):
        error = np.abs(orbit.state(EPOCH, asked) - burned(asked))[:3].max(axis=0)
    assert 1 / 3 < orbit.state_and_error(EPOCH, asked)[1].max() / error.max() < 3
    (jump,) = orbit.jumps(EPOCH, 0, 2880)
    assert jump == pytest.approx((1300, 1200, 1440, 0, 50), abs=0.1)
    assert error[(asked <= 1200) | (asked >= 1440)].max() < 0.012


def test_two_states_at_one_time_are_a_break():
    before, after = np.arange(0, 601.0, 60), np.arange(600, 1201.0, 60)
    orbit = table(np.append(before, after), np.hstack([circle(before), circle(after) * 1.01]))
    asked = np.array([601.0, 599.0, 600.0])
    np.testing.assert_allclose(orbit.state(EPOCH, asked), circle(asked) * [1.01, 1, 1.01], atol=1e-7, rtol=0)


def test_a_hole_is_refused_but_its_edges_and_a_short_dropout_are_not():
    seconds = np.concatenate([np.arange(0, 1001.0, 10), np.arange(1400, 1501.0, 10), np.arange(1600, 2001.0, 10)])
    orbit, asked = table(seconds), np.array([-1, 0, 995, 1000, 1001, 1399, 1400, 1550, 2000, 2001.0])
    covered = orbit.covers(EPOCH, asked)
    assert list(asked[~covered]) == [-1, 1001, 1399, 2001]
    np.testing.assert_allclose(orbit.state(EPOCH, asked[covered]), circle(asked[covered]), atol=1e-6, rtol=0)
    with pytest.raises(InputError, match=r"00:20:00 TT is in a gap from .*00:16:40 TT to .*00:23:20 TT"):
        orbit.state(EPOCH, 1200.0)
    with pytest.raises(InputError, match="outside the orbit, which runs from 2024-03-01T00:00:00"):
        orbit.state(EPOCH, [5.0, 2001.0])


def test_a_table_too_sparse_for_its_orbit_answers_only_at_its_rows():
    seconds = np.arange(0, 20_000.0, 1800)
    assert not table(seconds).covers(EPOCH, seconds + 900).any()
    np.testing.assert_allclose(table(seconds).state(EPOCH, seconds), circle(seconds), atol=1e-6)


def test_nothing_is_interpolated_between_segments():
    parts = [Segment(times, circle(times)) for times in (np.arange(0, 301.0, 60), np.arange(360, 601.0, 60))]
    assert list(Trajectory(EPOCH, "earth", parts).covers(EPOCH, [300, 330, 360])) == [True, False, True]


@pytest.mark.parametrize(("rows", "bound_m"), [(1, 1e-9), (2, 0.5), (3, 1e-3), (4, 1e-5)])
def test_short_tables(rows, bound_m):
    asked = np.linspace(0, 60.0 * (rows - 1), 50)
    assert np.abs(table(60.0 * np.arange(rows)).state(EPOCH, asked) - circle(asked)).max() < bound_m


def test_shapes_order_repeats_and_time_scales():
    orbit = table(np.array([120.0, 0, 60, 60, 240, 180]))
    assert [orbit.state(EPOCH, asked).shape for asked in (1.0, [], np.ones((2, 3)))] == [(6,), (6, 0), (6, 2, 3)]
    np.testing.assert_allclose(orbit.state((EPOCH + 90).to("TDB")), circle(90.0), atol=1e-7, rtol=0)


def test_bad_rows_are_refused():
    with pytest.raises(InputError, match="not finite"):
        table(np.array([0.0, np.nan]))


@pytest.mark.parametrize("seed", range(6))
def test_a_jump_is_found_with_its_time_and_size(seed):
    generator = np.random.default_rng(seed)
    seconds, row = np.cumsum(generator.uniform(40, 120, 80)), generator.integers(10, 70)
    states, shift = circle(seconds), generator.normal(size=3) * 10 ** generator.uniform(2.5, 5)
    assert not table(seconds).jumps(EPOCH, seconds[0], seconds[-1])
    states[:3, row:] += shift[:, None]
    (jump,) = table(seconds, states).jumps(EPOCH, seconds[0], seconds[-1])
    assert (jump.first, jump.last) == pytest.approx(seconds[row - 1 : row + 1])
    assert jump.position_m == pytest.approx(np.linalg.norm(shift), rel=0.01)


def test_jumps_close_together_are_one_and_no_burn():
    seconds = 60.0 * np.arange(60)
    states = circle(seconds)
    states[2] += 1e3 * (seconds > 1500) + 9e3 * (seconds > 1620)
    (jump,) = table(seconds, states).jumps(EPOCH, 0, 3000)
    assert jump[1:] == pytest.approx((1500, 1680, 1e4, 0), abs=0.1)


def test_a_gap_is_found_though_no_state_is_asked_in_it():
    parts = [Segment(times, circle(times)) for times in (np.arange(0, 301.0, 60), np.arange(360, 601.0, 60))]
    orbit = Trajectory(EPOCH, "earth", parts)
    orbit.require(EPOCH, 0, 300)
    with pytest.raises(InputError, match=r"gap from .*00:05:00 TT to .*00:06:00 TT"):
        orbit.require(EPOCH, 0, 600)


@pytest.mark.parametrize(("center", "near"), [("earth", "moon"), ("sun", "mars"), ("barycenter", "earth")])
def test_rows_too_coarse_for_a_body_that_is_not_the_centre(center, near):
    def about(seconds):
        return circle(seconds) + Ephemeris().relative_state(near, center, EPOCH, seconds)

    coarse, fine, asked = np.arange(0, 20_000.0, 3600), np.arange(0, 20_000.0, 300), np.arange(100, 18_000.0, 1000)
    assert not Trajectory.from_states(EPOCH, center, coarse, about(coarse)).covers(EPOCH, asked).any()
    assert near.title() in Trajectory.from_states(EPOCH, center, coarse, about(coarse)).lack(EPOCH, 100.0)
    found = Trajectory.from_states(EPOCH, center, fine, about(fine)).state(EPOCH, asked)
    np.testing.assert_allclose(found, about(asked), atol=0.06, rtol=0)


def test_a_state_does_not_depend_on_what_else_is_asked():
    orbit, asked = table(60.0 * np.arange(2000)), np.array([100.5, 50_000.5, 119_000.5])
    assert np.array_equal(orbit.state(EPOCH, asked).T, [orbit.state(EPOCH, time) for time in asked])


def test_the_cubic_is_scipys_within_and_beyond_its_rows():
    rng = np.random.default_rng(0)
    seconds, states = np.cumsum(rng.uniform(1, 50, 20)), rng.normal(size=(6, 20))
    at = np.append(seconds, rng.uniform(-10, seconds[-1] + 10, 200))
    spline = CubicHermiteSpline(seconds, states[:3], states[3:], axis=1)
    np.testing.assert_allclose(cubic(seconds, states, at), np.vstack([spline(at), spline(at, 1)]), atol=1e-12)
