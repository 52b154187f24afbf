"""Covers the volume with tiles in which the model is nearly linear, and searches the lattice of each.

What a tile's linear model misses is measured at probe points, and carried as more noise. A tile in which that lets
too many candidates through is halved, along the coordinate that bends the phases most.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import STRAY, CycleProblem, FixCandidates, merged, no_candidates, refine
from odkit.coldstart.search.lattice import log_peak, nearest_integers
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, SIZE
from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.triangles import triangular_factor
from odkit.progress import stage

_BATCH = 48  # tiles that are linearised at once. More share the cost of a call; fewer show a hopeless search sooner
_FITTED = 56  # probes that a tile's linear model is fitted to. Each costs a flight; fewer see less of the curvature
_HELD_OUT = 8  # probes that check it
# Probes crowd towards the faces of a tile, where a linear model is worst.
_PROBES = np.sin(np.random.default_rng(0).uniform(-np.pi / 2, np.pi / 2, (_FITTED + _HELD_OUT, SIZE)))
_BASIS = np.column_stack([np.ones(len(_PROBES)), _PROBES])
_REGRESSION = np.linalg.pinv(_BASIS[:_FITTED])
_PAIRS = np.array(list(itertools.combinations_with_replacement(range(SIZE), 2))).T
_PAIR_STEPS = np.eye(SIZE)[_PAIRS].sum(axis=0)
# For second differences: a corner, a step from it along each coordinate, and a step along each pair of them.
_BEND_PROBES = np.vstack([np.zeros(SIZE), np.eye(SIZE), _PAIR_STEPS]) - 1.0

_SIGMA = 3**-0.5  # of a coordinate that is uniform over the tile
_CORNER = SIZE / _SIGMA**2  # what the farthest point of a tile adds to a squared distance

# Larger values of these five let more false candidates through, to be refined. Smaller ones may lose the true one.
_BEND_SCALE = 2.0  # the misfit is given this many times its RMS,
_BEND_FLOOR = 0.02  # and this share of it independently at each TOA, for shapes that no probe showed
_HELD_OUT_CORNERS = 1.5  # how far a held-out probe may lie from the model, as a squared distance over _CORNER
_SLACK_SIGMAS = 6.0  # how far outside its tile a candidate may seem to lie
_BENT_CHI_SQUARE = 10.0  # added to the limit in a tile that is not straight

# Past so many lattice points or search nodes, halving a tile that is not straight is cheaper than searching it.
_BENT_COUNT = 32
_BENT_NODES = 20_000
# A straight tile is searched much further, since most of its lattice points lie outside it.
_STRAIGHT_COUNT_FACTOR = 5  # times the limit on candidates
_STRAIGHT_NODES = 3_000_000


class Tiles(NamedTuple):
    """Boxes of points, as centres and half-widths (tiles, 7)."""

    centers: Floats
    halves: Floats

    def take(self, rows: int | slice | Flags) -> "Tiles":
        return Tiles(self.centers[rows], self.halves[rows])


WHOLE_VOLUME = Tiles(np.zeros((1, SIZE)), np.ones((1, SIZE)))


class SearchLimits(NamedTuple):
    chi_square: float  # candidates that fit worse are left out
    candidates: int
    tiles: int
    one_stray: bool = False  # list the places that fit all the TOAs but any one, in place of those that fit all


class Sweep(NamedTuple):
    """What a search of the volume found, and how many tiles it took."""

    candidates: FixCandidates
    tiles: int
    stopped_by: str | None  # "max_candidates" or "max_tiles" if the search was cut short


class _Choices(NamedTuple):
    """Choices of whole cycles, each with the point that a linear model gives for it."""

    integers: Floats
    points: Floats

    def first(self, count: int) -> "_Choices":
        return _Choices(self.integers[:count], self.points[:count])


def _joined(parts: list[_Choices], toas: int) -> _Choices:
    integers = np.concatenate([np.zeros((0, toas)), *(part.integers for part in parts)])
    points = np.concatenate([np.zeros((0, SIZE)), *(part.points for part in parts)])
    return _Choices(integers, points)


class _Linearised(NamedTuple):
    """In each tile, phases ≈ mean + factor × (unit normal), of which ``slope`` × (unit normal) is the linear part."""

    mean: Floats
    slope: Floats
    factor: Floats
    trusted: Flags  # the probes that were held out agree
    straight: Flags  # halving the tile would not thin its candidates

    def lattices(self, one_stray: bool) -> Iterator[tuple[Flags, "_Linearised"]]:
        """One tile's model for each set of TOAs that a candidate may fit, with the flags of that set."""
        if not one_stray:
            yield np.ones(len(self.mean), dtype=bool), self
            return
        for kept in ~np.eye(len(self.mean), dtype=bool):
            factor = triangular_factor(self.factor[kept])
            yield kept, self._replace(mean=self.mean[kept], slope=self.slope[kept], factor=factor)


def _probe(model: PhaseModel, tiles: Tiles, pattern: Floats) -> Floats:
    """The phases (tiles, probes, TOAs) at a pattern of points within each tile."""
    points = tiles.centers[:, None] + tiles.halves[:, None] * pattern
    return model.phases(points.reshape(-1, SIZE)).reshape(len(points), len(pattern), -1)


def _linearise(problem: CycleProblem, tiles: Tiles) -> _Linearised:
    """Fit each tile's linear model to its probes by least squares, and take what is left over as more noise."""
    toas = len(problem.observed)
    phases = _probe(problem.model, tiles, _PROBES)
    noise = problem.errors.columns(tiles.centers)
    finite = np.isfinite(phases).all(axis=(1, 2)) & np.isfinite(noise).all(axis=(1, 2))
    phases = np.nan_to_num(phases)
    noise_root = np.broadcast_to(triangular_factor(np.nan_to_num(noise)), (len(phases), toas, toas))

    terms = _REGRESSION @ phases[:, :_FITTED]
    mean = terms[:, 0]
    slope = _SIGMA * terms[:, 1:].mT
    left_over = (phases - _BASIS @ terms)[:, :_FITTED].mT
    bend = left_over * (_BEND_SCALE / np.sqrt(_FITTED - SIZE - 1))
    floor = _BEND_FLOOR * np.linalg.norm(bend, axis=2)[:, :, None] * np.eye(toas)
    linear_factor = triangular_factor(np.concatenate([noise_root, slope], axis=2))
    factor = triangular_factor(np.concatenate([linear_factor, bend, floor], axis=2))

    held_out = (phases[:, _FITTED:] - mean[:, None]).mT
    held_out_distances = (np.linalg.solve(factor, held_out) ** 2).sum(axis=1)
    trusted = finite & (held_out_distances.max(axis=1) < _HELD_OUT_CORNERS * _CORNER)
    # The bend multiplies the number of lattice points in reach by the ratio of the two peak densities.
    straight = log_peak(linear_factor) - log_peak(factor) < np.log(2.0)
    return _Linearised(mean, slope, factor, trusted, straight)


def _coordinates_to_halve(problem: CycleProblem, tiles: Tiles, straight: Flags) -> Integers:
    """For each tile, the coordinate with the largest second differences. Where those say nothing, the widest."""
    sigmas = _probe(problem.model, tiles, _BEND_PROBES) / problem.errors.white
    corner, singles, pairs = np.split(sigmas, [1, 1 + SIZE], axis=1)
    second_differences = pairs - singles[:, _PAIRS[0]] - singles[:, _PAIRS[1]] + corner
    bend = np.linalg.norm(second_differences, axis=2) @ _PAIR_STEPS
    crashed = ~np.isfinite(bend).all(axis=1)
    width_cycles = tiles.halves * problem.model.reach_cycles
    width_cycles[crashed, CLOCK] = 0.0  # the clock does not steer an orbit into a planet
    return np.where(straight | crashed, width_cycles.argmax(axis=1), np.nan_to_num(bend).argmax(axis=1))


def _halve(problem: CycleProblem, tiles: Tiles, straight: Flags) -> Tiles:
    """Cut each tile in two, and keep the halves that touch the volume."""
    shift = tiles.halves * np.eye(SIZE)[_coordinates_to_halve(problem, tiles, straight)] / 2
    centers = np.stack([tiles.centers - shift, tiles.centers + shift], axis=1).reshape(-1, SIZE)
    children = Tiles(centers, np.repeat(tiles.halves - shift, 2, axis=0))
    return children.take(problem.model.volume.touches(*children))


def _survivors(problem: CycleProblem, tile: Tiles, linear: _Linearised, integers: Floats, limit: float) -> _Choices:
    """Of one tile's lattice points, keep those that may fit inside it and the volume, best first."""
    misfits = (problem.observed + integers - linear.mean).T
    whitened = np.linalg.solve(linear.factor, np.hstack([linear.slope, misfits]))
    gain = whitened[:, :SIZE]
    whitened_misfits = whitened[:, SIZE:]

    # The posterior of the unit normals that stand for the place in the tile.
    offsets = whitened_misfits.T @ gain
    offset_sigmas = np.sqrt(np.maximum(1.0 - (gain**2).sum(axis=0), 1e-8))
    points = tile.centers + _SIGMA * tile.halves * offsets
    slack = _SLACK_SIGMAS * _SIGMA * offset_sigmas  # in half-widths of the tile

    chi_square = (whitened_misfits**2).sum(axis=0) - (offsets**2).sum(axis=1)
    least_clock = np.maximum(np.abs(points[:, CLOCK]) - slack[CLOCK] * tile.halves[CLOCK], 0.0)
    chi_square += (CLOCK_REACH * least_clock) ** 2

    fits = chi_square < (limit if linear.straight else limit + _BENT_CHI_SQUARE)
    in_tile = (_SIGMA * np.abs(offsets) < 1.0 + slack).all(axis=1)
    in_volume = problem.model.volume.touches(points, np.broadcast_to(slack * tile.halves, points.shape))
    kept = np.flatnonzero(fits & in_tile & in_volume)
    order = kept[np.argsort(chi_square[kept])]
    return _Choices(integers[order], points[order])


def _search_tile(
    problem: CycleProblem, tile: Tiles, whole: _Linearised, limits: SearchLimits, room: int
) -> _Choices | None:
    """List what may fit in one tile, or give None if it needs halving.

    A straight tile's choices are likely to be candidates, so its search stops once it has more than ``room``.
    """
    toas = len(problem.observed)
    if whole.straight:
        most_points = _STRAIGHT_COUNT_FACTOR * limits.candidates
        most_nodes = _STRAIGHT_NODES
    else:
        lattices = toas if limits.one_stray else 1  # that each half would have to search
        most_points = lattices * _BENT_COUNT
        most_nodes = lattices * _BENT_NODES

    found = []
    for kept, linear in whole.lattices(limits.one_stray):
        part = problem._replace(observed=problem.observed[kept])
        target = linear.mean - part.observed
        nearest = nearest_integers(linear.factor, target, most_points, limits.chi_square + _CORNER, nodes=most_nodes)
        if len(nearest.integers) and (nearest.complete or linear.straight):
            survivors = _survivors(part, tile, linear, nearest.integers, limits.chi_square)
            integers = np.full((len(survivors.points), toas), STRAY)
            integers[:, kept] = survivors.integers
            found.append(_Choices(integers, survivors.points))
            if linear.straight:
                room -= len(survivors.points)
        if room < 0:
            break
        if not nearest.complete:
            return None
    return _joined(found, toas)


def _search_batch(problem: CycleProblem, tiles: Tiles, limits: SearchLimits) -> tuple[FixCandidates, Tiles, bool]:
    """Give the candidates in these tiles, the halves of those that need it, and whether there were too many to list."""
    batch = _linearise(problem, tiles)
    to_halve = ~batch.trusted
    room = limits.candidates
    found = []
    for index in np.flatnonzero(batch.trusted).tolist():
        linear = _Linearised(*(values[index] for values in batch))
        choices = _search_tile(problem, tiles.take(index), linear, limits, room)
        if choices is None:
            to_halve[index] = True
        elif linear.straight:
            found.append(choices.first(room))
            room -= len(choices.points)
        else:
            found.append(choices)
        if room < 0:
            break

    crowded = room < 0
    halves = tiles.take(to_halve)
    if to_halve.any() and not crowded:
        halves = _halve(problem, halves, (batch.straight & batch.trusted)[to_halve])
    listed = _joined(found, len(problem.observed))
    return refine(problem, listed.integers, listed.points, limits.chi_square), halves, crowded


def sweep(problem: CycleProblem, limits: SearchLimits, tiles: Tiles = WHOLE_VOLUME) -> Sweep:
    """Search the tiles depth first, so that memory stays small and a hopeless geometry shows itself early."""
    found = no_candidates(len(problem.observed))
    searched = 0
    with stage("tiles", None) as advance:
        while len(tiles.centers):
            if searched + len(tiles.centers) > limits.tiles:
                return Sweep(found, searched, "max_tiles")
            batch = tiles.take(slice(-_BATCH, None))
            waiting = tiles.take(slice(None, -_BATCH))
            fresh, halves, crowded = _search_batch(problem, batch, limits)
            searched += len(batch.centers)
            advance(len(batch.centers))
            if len(fresh.points):
                found = merged([found, fresh])
            if crowded or len(found.points) > limits.candidates:
                return Sweep(merged([found]), searched, "max_candidates")
            tiles = Tiles(np.vstack([waiting.centers, halves.centers]), np.vstack([waiting.halves, halves.halves]))
    return Sweep(found, searched, None)
