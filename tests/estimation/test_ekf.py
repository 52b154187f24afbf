import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odkit
from odkit.astro.constants import C
from odkit.dynamics.clock import OSCILLATORS, clock_noise_factor, clock_transition
from odkit.estimation import factor as algebra
from odkit.estimation.scoring import score
from odkit.estimation.steps import Accumulate, Measure, Propagate, walk
from odkit.estimation.triangles import triangular
from odkit.mission.assembly import assemble
from odkit.states.transition import PlatformStep, Transition
from odkit.studies.flight import Flight


def covariance(factor):
    return np.einsum("ikn,jkn->nij", factor, factor)


@given(st.integers(0, 2**32), st.integers(7, 14), st.integers(1, 19))
def test_factor_algebra_is_the_textbook_algebra_in_any_units(seed, size, trials):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.uniform(-15, 15, size)
    factor = np.stack([triangular(unit[:, None] * rng.normal(size=(size, size))) for _ in range(trials)], axis=-1)
    shared = rng.normal(size=(size, size)) * unit[:, None] / unit * (np.arange(size) >= 6)[:, None]
    orbit, noise = (
        rng.normal(size=(6, 7, 1)) * (unit[:6, None] / unit[:7])[..., None],
        rng.normal(size=(6, 6, 1)) * unit[:6, None, None],
    )
    craft = PlatformStep(np.arange(6), orbit, np.arange(7), noise, np.arange(6))
    step = Transition(shared, rng.normal(size=(size, 2)) * unit[:, None], (craft,))
    matrix, root = step.dense()
    predicted = algebra.predict(factor, step)
    scale = np.outer(unit, unit)
    np.testing.assert_allclose(
        covariance(predicted) / scale, (matrix @ covariance(factor) @ matrix.T + root @ root.T) / scale, atol=1e-10
    )
    partials, gain = rng.normal(size=(size, 1)) / unit[:, None], rng.normal(size=(size, 1)) * unit[:, None]
    updated = algebra.update(factor, algebra.project(factor, partials).spread, gain, np.array([0.7]))
    kept = np.eye(size) - gain @ partials.T
    np.testing.assert_allclose(
        covariance(updated) / scale, (kept @ covariance(factor) @ kept.T + 0.49 * gain @ gain.T) / scale, atol=1e-9
    )


@pytest.mark.parametrize("update", ["straight", "along-orbit"])
def test_positive_definite_from_1000_km_with_nanosecond_toas(update):
    changes = {
        "orbit.position_sigma_km": 1000.0,
        "orbit.velocity_sigma_km_s": 1.0,
        "truth": {
            "position_sigma_km": 1e-3,
            "velocity_sigma_km_s": 1e-6,
            "clock": {"bias_sigma_s": 1e-9, "rate_sigma": 1e-13},
        },
        "dynamics.acceleration_psd_m2_s3": 0.0,
        "pulsar.*.sigma_s": 1e-9,
        "filter": {"cycle_sigma": 1e6, "update": update},
    }
    flight = Flight(assemble(odkit.load("benchmark-leo").replace(changes)), 0, [0])

    class Check:
        def measure(self, step):
            assert flight.innovation.status[0] == 0
            assert (np.diag(flight.filter.factor[..., 0]) > 0).all()

    walk(flight.mission.steps, flight, Check())
    factor, error = flight.filter.factor, flight.filter.state - flight.truth.state
    assert np.linalg.norm(factor[flight.mission.orbit_rows.position]) < 0.2
    assert score(factor, error, flight.truth.state, flight.mission.orbit_rows, 9).nees[0] < 28


def test_positive_definite_over_100_000_updates():
    """The filter's own steps and partials from one orbit-day, repeated; no process noise helps the orbit."""
    mission = assemble(odkit.load("benchmark-leo").replace({"dynamics.acceleration_psd_m2_s3": 0.0}))
    looks = [mission.system.observe(event, mission.first_state()[:, None])[1] for event in mission.measures]
    factor, sigma = mission.first_factor()[:, :, None], np.array([1e-9])
    for count in range(100_000):
        factor = algebra.predict(factor, mission.reference.transitions[count % 144])
        seen = algebra.project(factor, looks[count % 144])
        factor = algebra.update(factor, seen.spread, seen.cross / (seen.variance + sigma**2), sigma)
    assert (np.diag(factor[..., 0]) > 0).all()
    assert 0 < algebra.project(factor, looks[count % 144]).variance[0] < sigma[0] ** 2


@pytest.mark.parametrize("consider", [False, True])
def test_without_process_noise_the_smoother_is_batch_least_squares(consider):
    starts = np.cumsum(np.random.default_rng(3).uniform(0.001, 3000, 24))
    names = [table.name for table in odkit.load("benchmark-leo").pulsar]
    changes = {
        "orbit.position_sigma_km": 0.01,  # so small that the problem is linear, and one Gauss-Newton step solves it
        "orbit.velocity_sigma_km_s": 1e-5,
        "pulsar.*.sigma_s": 1e-8,
        "dynamics.acceleration_psd_m2_s3": 0.0,
        "clock.noise": "none",
        "filter.smooth": True,
        "observing": {
            "schedule": "timetable",
            "visibility": False,
            "timetable": [
                {"pulsar": names[k % 4], "start_s": start, "duration_s": 900.0} for k, start in enumerate(starts)
            ],
        },
    }
    scenario = odkit.load("benchmark-leo").replace(
        changes | {"pulsar.1.phase_offset": {"mode": "consider", "sigma_s": 2e-8}} if consider else changes
    )
    mission, result = assemble(scenario), odkit.run(scenario)
    flight, size = Flight(mission, 0, [0]), mission.layout.carried
    system, state, prior = mission.system, flight.filter.state, mission.first_factor()[:, :size]
    rows, values, path, sensitivity = [np.eye(size)], [np.zeros(size)], [], prior
    for event in mission.steps:  # the path from the first estimate, with no update
        if isinstance(event, Propagate):
            state, step = system.propagate(event, state)
            sensitivity = step.dense()[0] @ sensitivity
        elif isinstance(event, Accumulate):
            (lead, partials), row = system.observe(event, state), mission.layout.sum_row(event.slot)
            state, sensitivity = state.copy(), sensitivity.copy()
            state[row] += event.weight * lead
            sensitivity[row] += event.weight * partials[:, 0] @ sensitivity
        if not isinstance(event, Measure):
            walk([event], flight)
            continue
        reading, row = flight.sensor.read(event), mission.layout.sum_row(event.slot)
        rows.append(sensitivity[[row]] / reading.sigma)
        values.append((reading.value - state[row]) / reading.sigma)
        state[row], sensitivity[row] = 0.0, 0.0
        path.append((state[:size, 0].copy(), sensitivity[:size].copy()))
    inverse = np.linalg.pinv(np.vstack(rows))
    unit = np.array([state.si_per_unit for state in mission.layout.states])
    assert mission.layout.size > size + 1  # the exposures overlap
    for number, (nominal, sensitivity) in enumerate(path):
        sigma = np.linalg.norm(sensitivity @ inverse, axis=1)
        batch = nominal + sensitivity @ inverse @ np.concatenate(values)
        assert np.abs((result.smoothed_estimate.values[number] * unit - batch) / sigma).max() < 0.02
        np.testing.assert_allclose(result.smoothed_sigma.values[number] * unit, sigma, rtol=1e-3)


def test_the_smoother_beats_the_filter_and_is_honest():
    scenario = odkit.load("benchmark-leo").replace({"filter": {"smooth": True}, "duration_s": 43_200})
    runs = [odkit.run(scenario, trial=trial) for trial in range(20)]
    assert np.mean([run.smoothed_nees for run in runs]) == pytest.approx(9, rel=0.2)
    assert all((run.smoothed_position_sigma_km[:-1] < run.position_sigma_km[:-1]).all() for run in runs)


def test_a_factor_that_was_handed_out_is_never_overwritten():
    mission = assemble(odkit.load("iss-sextant").replace({"duration_s": 8000}))
    watched, unwatched, kept = Flight(mission, 0, range(9)), Flight(mission, 0, range(9)), []
    for index, step in enumerate(mission.steps):
        walk([step], watched, unwatched)
        if index % 3 == 0:
            kept.append((watched.filter.factor, watched.filter.factor.copy()))
    assert all(np.array_equal(given, then) for given, then in kept)
    np.testing.assert_array_equal(watched.filter.factor, unwatched.filter.factor)


def test_an_exposure_measures_the_mean_over_its_arc():
    """A radial error of fixed size turns with the orbit, and two radians of it average to sin(1) of its middle."""
    mission = assemble(odkit.load("benchmark-leo").replace({"observing": {"exposure_s": 1772, "visibility": False}}))
    samples = [event for event in mission.steps if isinstance(event, Accumulate) and event.seconds <= 1772]
    samples = [event for event in samples if event.channel == 0]
    assert sum(event.weight for event in samples) == pytest.approx(1)
    assert sum(event.weight * np.cos((event.seconds - 886) / 886) for event in samples) == pytest.approx(
        np.sin(1), abs=1e-4
    )


def test_a_clock_filter_on_a_known_orbit_is_the_textbook_one():
    changes = {"orbit.known": True, "dynamics.acceleration_psd_m2_s3": 0.0, "clock.noise": "tcxo"}
    result = odkit.run(odkit.load("benchmark-leo").replace(changes))
    matrix, noise = clock_transition(600.0), clock_noise_factor(OSCILLATORS["tcxo"], 600.0)
    expected = np.diag([1e-5, 1e-10, 1e-16]) ** 2
    for sigma in result.toa_sigma_s.values:
        expected = matrix @ expected @ matrix.T + noise @ noise.T
        expected -= np.outer(expected[0], expected[0]) / (expected[0, 0] + sigma**2)
    np.testing.assert_allclose(result.sigma.values[-1, 6:], np.sqrt(np.diag(expected)), rtol=6e-5)
    assert not result.position_sigma_km.any() and not result.position_error_km.any()


def test_a_measurement_whose_cycle_is_in_doubt_is_held():
    changes = {"clock.bias_sigma_s": 0.01, "recovery.enabled": False}
    result = odkit.run(odkit.load("benchmark-leo").replace(changes))
    assert set(result.status.values) == {"held"}
    assert result.summary["diverged"]


def test_snapshot_recovers_an_offset_with_the_known_dilution():
    tetrahedron = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    offset, bias = np.array([3e3, -4e3, 12e3]), 2e-5
    fix = odkit.snapshot(tetrahedron, -(tetrahedron @ offset / C + bias), 1e-6)
    np.testing.assert_allclose([*fix.position_km, fix.clock_bias_s], [*offset / 1e3, bias])
    assert (fix.pdop, fix.gdop) == pytest.approx((1.5, 2.5**0.5))
    assert np.sqrt(np.trace(fix.covariance[:3, :3])) == pytest.approx(1.5 * C * 1e-9)
    weighted = odkit.snapshot(
        [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], [0, -5e-6, 0, 0], [1e-6, 2e-6, 1, 1], clock=False
    )
    assert (weighted.position_km[0], weighted.chi_square) == pytest.approx((C * 1e-9, 5.0))
    with pytest.raises(odkit.InputError, match="4 pulsars"):
        odkit.snapshot(np.eye(3), [0, 0, 0], 1e-6)
