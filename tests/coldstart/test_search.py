import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odkit.astro.constants import AU
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.search.candidates import CycleProblem
from odkit.coldstart.search.forecast import chance_of_fix
from odkit.coldstart.search.noise import ErrorEffects, Noise
from odkit.coldstart.search.phases import Arrivals, PhaseModel
from odkit.coldstart.search.stages import search, stage_sizes
from odkit.coldstart.search.tiles import Tiles
from odkit.coldstart.search.verdict import FixPolicy, judge
from odkit.coldstart.search.volume import Obstacle, Volume
from odkit.pulsars.catalogue import lookup

EPOCH = Epoch.parse("2026-03-01T00:00:00 TDB")
NAMES = ["B1821-24", "B1937+21", "J0218+4232", "J0030+0451", "J0437-4715"]
NAMES += ["B0531+21", "B0540-69", "B0833-45", "B1509-58"]


def posed(pulsars, sigma_cycles, volume, bias_sigma_s=1e-5, center="earth"):
    timing, pulsar = tuple(lookup(name).timing for name in NAMES), np.array(pulsars)
    sigma_s = np.array([sigma_cycles / float(timing[index].frequency(EPOCH)) for index in pulsar])
    arrivals = Arrivals(pulsar, np.zeros(len(pulsar)), np.zeros(len(pulsar)), sigma_s)
    model = PhaseModel(timing, arrivals, center, EPOCH, Ephemeris(), volume, np.diag([bias_sigma_s, 0.0, 0.0]))
    return CycleProblem(model, ErrorEffects(model, Noise()), np.zeros(len(pulsar)))


def observed(problem, rng, point=None):
    """The problem with the phases of a true point, and the true integers."""
    point = problem.model.volume.draw(rng, 1) if point is None else point
    phases = problem.model.phases(point)[0] + problem.errors.white * rng.normal(size=len(problem.observed))
    return problem._replace(observed=phases - np.rint(phases)), np.rint(phases)


def sphere(radius_km):
    return Volume(np.full(3, 1e3 * radius_km), 1e3)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_the_candidates_are_exactly_those_of_brute_force(seed, box):
    rng = np.random.default_rng(seed)
    volume = Volume(rng.uniform(6e5, 1.2e6, 3), 1e3, box)
    problem, _ = observed(posed(range(5), 0.01, volume), rng, 0.9 * volume.draw(rng, 1))  # so that one is inside
    # Ordinary least squares for every integer vector in range, in position and the clock's own sigmas.
    middle, partials = (values[0] for values in problem.model.linearised(np.zeros((1, 7))))
    reach = np.ceil(np.abs(partials).sum(axis=1)).astype(int)
    integers = np.rint(middle) + np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    design = np.vstack([partials[:, [0, 1, 2, 6]] / 0.01, [0, 0, 0, 5.5]])
    misfits = np.pad((problem.observed + integers - middle) / 0.01, ((0, 0), (0, 1))).T
    points, chi_square = np.linalg.lstsq(design, misfits)[:2]
    extent = np.abs(points[:3]).max(axis=0) if box else np.linalg.norm(points[:3], axis=0)
    blur = 4 * np.sqrt(np.trace(np.linalg.inv(design.T @ design)[:3, :3]))

    found = judge(problem, FixPolicy()).sweep.candidates
    listed = dict(zip(map(tuple, found.integers), found.chi_square, strict=True))
    limit = FixPolicy().limits(5).chi_square
    surely = (chi_square < limit - 0.1) & (extent < 0.99)
    assert set(listed) <= set(map(tuple, integers[(chi_square < limit + 0.1) & (extent < 1 + blur)]))
    assert surely.any()
    np.testing.assert_allclose([listed[tuple(row)] for row in integers[surely]], chi_square[surely], atol=0.1)


@pytest.mark.parametrize("box", [False, True])
def test_evidence_is_the_integral_of_the_likelihood_over_the_hard_volume(box):
    rng = np.random.default_rng(2)
    volume = Volume(np.array([5e5, 4e5, 6e5]), 1e3, box, obstacles=[Obstacle(np.array([2e5, 0.0, 0.0]), 2e5)])
    problem, _ = observed(posed([0, 1, 2, 4], 0.06, volume, 1e-4), rng)
    found = judge(problem, FixPolicy()).candidates.take(slice(4))
    phases = problem.model.phases(volume.draw(rng, 100_000))
    for integers, log_evidence in zip(found.integers, found.log_evidence, strict=True):
        density = np.exp(-0.5 * (((problem.observed + integers - phases) / 0.06) ** 2).sum(axis=1))
        integral, least = density.mean() / (2 * np.pi * 0.06**2) ** 2, 1e-3 * np.exp(found.log_evidence[0])
        assert np.exp(log_evidence) == pytest.approx(integral, rel=0.2, abs=least)


def test_a_finer_tiling_finds_the_same_candidates():
    problem, _ = observed(posed(range(5), 0.003, sphere(8000)), np.random.default_rng(3))
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    eighths = Tiles(np.pad(corners, ((0, 0), (0, 4))), np.tile([0.5] * 3 + [1.0] * 4, (8, 1)))
    whole, parted = judge(problem, FixPolicy()), judge(problem, FixPolicy(), eighths)
    assert whole.total == parted.total > 3
    np.testing.assert_array_equal(whole.candidates.integers, parted.candidates.integers)
    np.testing.assert_allclose(whole.probabilities, parted.probabilities, rtol=1e-3)


def test_the_estimated_count_matches_a_full_listing():
    problem, _ = observed(posed(range(5), 0.003, sphere(8000), 1e-3), np.random.default_rng(4))
    listed, estimated = judge(problem, FixPolicy(max_candidates=20_000)), judge(problem, FixPolicy(max_candidates=50))
    assert (listed.sweep.stopped_by, estimated.sweep.stopped_by) == (None, "max_candidates")
    assert estimated.total == pytest.approx(listed.total, rel=0.25)


@pytest.fixture(scope="module")
def deep_space():
    return posed(range(9), 3e-5, Volume(np.array([3.0, 3.0, 0.01]) * AU, 5e4), center="sun")


@pytest.mark.parametrize("seed", range(3))
def test_the_truth_is_found_where_the_model_is_far_from_linear(deep_space, seed):
    problem, integers = observed(deep_space, np.random.default_rng(seed))
    verdict = judge(problem, FixPolicy())
    assert verdict.status == "fixed"
    assert verdict.sweep.tiles > 1
    np.testing.assert_array_equal(verdict.candidates.integers[0], integers)


def test_a_search_cut_short_never_says_fixed(deep_space):
    problem, _ = observed(deep_space, np.random.default_rng(0))
    needed = judge(problem, FixPolicy()).sweep.tiles
    for limit in (1, needed // 2, needed - 1):
        verdict = judge(problem, FixPolicy(max_tiles=limit))
        assert (verdict.status, verdict.sweep.stopped_by) == ("ambiguous", "max_tiles")


def test_repeated_toas_do_not_make_a_false_place_look_certain():
    """Repeats agree with each other wherever the spacecraft is, so they are no evidence that it is in the volume."""
    problem, rng = posed([0, 1, 2, 3, 4] * 3, 0.004, sphere(600)), np.random.default_rng(5)
    outside = [np.array([[30.0 + trial, 7.0, -11.0, 0, 0, 0, 0]]) for trial in range(150)]
    statuses = [judge(observed(problem, rng, point)[0], FixPolicy(doubt=0.5)).status for point in outside]
    assert "fixed" not in statuses
    assert "ambiguous" in statuses


def test_a_later_toa_that_contradicts_a_fix_withdraws_it():
    problem, _ = observed(posed([*range(5), 0], 0.002, sphere(500)), np.random.default_rng(6))
    first = posed(range(5), 0.002, sphere(500))._replace(observed=problem.observed[:5])
    assert search({5: first}.get, [5], FixPolicy()).verdict.status == "fixed"
    spoilt = problem._replace(observed=problem.observed + np.eye(6)[5] * 0.3)
    assert search({5: first, 6: spoilt}.get, [5, 6], FixPolicy(min_probability=0.9999)).verdict.status == "none"


def test_stages_keep_simultaneous_toas_together():
    assert stage_sizes(np.tile(np.arange(5), 3), np.repeat([0.0, 900.0, 1800.0], 5), 1.0) == [5, 10, 15]
    assert stage_sizes(np.tile(np.arange(4), 3), 900.0 * np.arange(12), 1.0) == [4, 6, 9, 12]


def test_the_predicted_chance_is_the_share_of_trials_that_are_fixed():
    problem, rng = posed(range(9), 2e-3, sphere(700_000), 1e-3), np.random.default_rng(7)
    predicted = chance_of_fix(itertools.repeat(problem), FixPolicy())
    fixed = [judge(observed(problem, rng)[0], FixPolicy()).status == "fixed" for _ in range(150)]
    assert 0.2 < predicted < 0.9
    assert np.mean(fixed) == pytest.approx(predicted, abs=0.12)
