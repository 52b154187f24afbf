"""Covers the volume with tiles in which the model is nearly linear, and searches the lattice of each.

What a tile's linear model misses is measured at probe points, and carried as more noise. A tile in which that lets
too many candidates through is halved, along the coordinate that bends the phases most.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import STRAY, Candidates, CycleProblem, merged, no_candidates, refine
from odkit.coldstart.search.lattice import log_peak, nearest_integers
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, SIZE
from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.factor import triangular_factor

_BATCH = 48
_FITTED, _HELD_OUT = 56, 8
# Probes crowd towards the faces of a tile, where a linear model is worst.
_PROBES = np.sin(np.random.default_rng(0).uniform(-np.pi / 2, np.pi / 2, (_FITTED + _HELD_OUT, SIZE)))
_BASIS = np.column_stack([np.ones(len(_PROBES)), _PROBES])
_REGRESSION = np.linalg.pinv(_BASIS[:_FITTED])
_PAIRS = np.array(list(itertools.combinations_with_replacement(range(SIZE), 2))).T
_BEND_PROBES = np.vstack([np.zeros(SIZE), np.eye(SIZE), np.eye(SIZE)[_PAIRS].sum(axis=0)]) - 1.0

_SIGMA = 3**-0.5  # of a coordinate that is uniform over the tile
_CORNER = SIZE / _SIGMA**2  # what the farthest point of a tile adds to a squared distance
_BEND_SCALE = 2.0  # the misfit is given this many times its RMS,
_BEND_FLOOR = 0.02  # and this share of it independently at each TOA, for shapes that no probe showed
_BENT_COUNT, _BENT_NODES = 32, 20_000  # past these, halving a tile is cheaper than searching it
_STRAIGHT_NODES = 3_000_000


class Tiles(NamedTuple):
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
    candidates: Candidates
    tiles: int
    stopped_by: str | None  # "max_candidates" or "max_tiles" if the search was cut short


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
    points = tiles.centers[:, None] + tiles.halves[:, None] * pattern
    return model.phases(points.reshape(-1, SIZE)).reshape(len(points), len(pattern), -1)


def _linearise(problem: CycleProblem, tiles: Tiles) -> _Linearised:
    phases, noise = _probe(problem.model, tiles, _PROBES), problem.errors.columns(tiles.centers)
    sound = np.isfinite(phases).all(axis=(1, 2)) & np.isfinite(noise).all(axis=(1, 2))
    phases = np.nan_to_num(phases)
    noise = np.broadcast_to(triangular_factor(np.nan_to_num(noise)), (len(phases), *2 * problem.observed.shape))
    terms = _REGRESSION @ phases[:, :_FITTED]
    mean, slope = terms[:, 0], _SIGMA * terms[:, 1:].mT
    bend = (phases - _BASIS @ terms)[:, :_FITTED].mT * (_BEND_SCALE / np.sqrt(_FITTED - SIZE - 1))
    floor = _BEND_FLOOR * np.linalg.norm(bend, axis=2)[:, :, None] * np.eye(len(problem.observed))
    linear = triangular_factor(np.concatenate([noise, slope], axis=2))
    factor = triangular_factor(np.concatenate([linear, bend, floor], axis=2))
    held_out = (np.linalg.solve(factor, (phases[:, _FITTED:] - mean[:, None]).mT) ** 2).sum(axis=1)
    trusted = sound & (held_out.max(axis=1) < 1.5 * _CORNER)
    return _Linearised(mean, slope, factor, trusted, log_peak(linear) - log_peak(factor) < np.log(2.0))


def _coordinates_to_halve(problem: CycleProblem, tiles: Tiles, straight: Flags) -> Integers:
    """For each tile, the coordinate with the largest second differences. Where those say nothing, the widest."""
    phases = _probe(problem.model, tiles, _BEND_PROBES) / problem.errors.white
    singles = phases[:, 1 : 1 + SIZE]
    second = phases[:, 1 + SIZE :] - singles[:, _PAIRS[0]] - singles[:, _PAIRS[1]] + phases[:, :1]
    bend = np.linalg.norm(second, axis=2) @ np.eye(SIZE)[_PAIRS].sum(axis=0)
    crashed, width = ~np.isfinite(bend).all(axis=1), tiles.halves * problem.model.reach_cycles
    width[crashed, CLOCK] = 0.0  # the clock does not steer an orbit into a planet
    return np.where(straight | crashed, width.argmax(axis=1), np.nan_to_num(bend).argmax(axis=1))


def _halve(problem: CycleProblem, tiles: Tiles, straight: Flags) -> Tiles:
    shift = tiles.halves * np.eye(SIZE)[_coordinates_to_halve(problem, tiles, straight)] / 2
    centers = np.stack([tiles.centers - shift, tiles.centers + shift], axis=1).reshape(-1, SIZE)
    children = Tiles(centers, np.repeat(tiles.halves - shift, 2, axis=0))
    return children.take(problem.model.volume.touches(*children))


def _survivors(
    problem: CycleProblem, tile: Tiles, linear: _Linearised, integers: Floats, limit: float
) -> tuple[Floats, Floats]:
    """Of one tile's lattice points, those that may fit inside it and the volume, with their points; best first."""
    right = np.hstack([linear.slope, (problem.observed + integers - linear.mean).T])
    whitened = np.linalg.solve(linear.factor, right)
    gain, misfit = whitened[:, :SIZE], whitened[:, SIZE:]
    offsets = misfit.T @ gain
    points = tile.centers + _SIGMA * tile.halves * offsets
    slack = 6.0 * _SIGMA * np.sqrt(np.maximum(1.0 - (gain**2).sum(axis=0), 1e-8))
    chi_square = (misfit**2).sum(axis=0) - (offsets**2).sum(axis=1)
    clock = CLOCK_REACH * np.maximum(np.abs(points[:, CLOCK]) - slack[CLOCK] * tile.halves[CLOCK], 0.0)
    chi_square += clock**2
    kept = (chi_square < limit + 10.0 * (not linear.straight)) & (_SIGMA * np.abs(offsets) < 1.0 + slack).all(axis=1)
    kept &= problem.model.volume.touches(points, np.broadcast_to(slack * tile.halves, points.shape))
    order = np.flatnonzero(kept)[np.argsort(chi_square[kept])]
    return integers[order], points[order]


def _search_tile(
    problem: CycleProblem, tile: Tiles, whole: _Linearised, limits: SearchLimits, room: int
) -> tuple[Floats, Floats] | None:
    """The integers and points that may fit in one tile, or None if it needs halving. It stops once past ``room``."""
    patience = len(problem.observed) if limits.one_stray else 1  # each half would have so many lattices to search
    bent = patience * _BENT_COUNT, patience * _BENT_NODES
    count, nodes = (5 * limits.candidates, _STRAIGHT_NODES) if whole.straight else bent
    found = [(np.zeros((0, len(problem.observed))), np.zeros((0, SIZE)))]
    for kept, linear in whole.lattices(limits.one_stray):
        part = problem._replace(observed=problem.observed[kept])
        target = linear.mean - part.observed
        nearest = nearest_integers(linear.factor, target, count, limits.chi_square + _CORNER, nodes=nodes)
        if len(nearest.integers) and (nearest.complete or linear.straight):
            fitted, points = _survivors(part, tile, linear, nearest.integers, limits.chi_square)
            integers = np.full((len(points), len(kept)), STRAY)
            integers[:, kept] = fitted
            found.append((integers, points))
            room -= len(points) * bool(linear.straight)
        if room < 0:
            break
        if not nearest.complete:
            return None
    integers, points = map(np.concatenate, zip(*found, strict=True))
    return integers, points


def _search_batch(problem: CycleProblem, tiles: Tiles, limits: SearchLimits) -> tuple[Candidates, Tiles, bool]:
    """The candidates in these tiles, the halves of those that need it, and whether there were too many to list."""
    batch = _linearise(problem, tiles)
    split, room = ~batch.trusted, limits.candidates
    found = [(np.zeros((0, len(problem.observed))), np.zeros((0, SIZE)))]
    for index in np.flatnonzero(batch.trusted).tolist():
        linear = _Linearised(*(values[index] for values in batch))
        if (listed := _search_tile(problem, tiles.take(index), linear, limits, room)) is None:
            split[index] = True
            continue
        found.append((listed[0][:room], listed[1][:room]) if linear.straight else listed)
        room -= len(listed[1]) * bool(linear.straight)
        if room < 0:
            break
    integers, points = map(np.concatenate, zip(*found, strict=True))
    halves = tiles.take(split)
    if split.any() and room >= 0:
        halves = _halve(problem, halves, (batch.straight & batch.trusted)[split])
    return refine(problem, integers, points, limits.chi_square), halves, room < 0


def sweep(problem: CycleProblem, limits: SearchLimits, tiles: Tiles = WHOLE_VOLUME) -> Sweep:
    """Search depth first, so that memory stays small and a hopeless geometry shows itself early."""
    found, searched = no_candidates(len(problem.observed)), 0
    while len(tiles.centers):
        if searched + len(tiles.centers) > limits.tiles:
            return Sweep(found, searched, "max_tiles")
        batch, waiting = tiles.take(slice(-_BATCH, None)), tiles.take(slice(None, -_BATCH))
        fresh, halves, crowded = _search_batch(problem, batch, limits)
        found, searched = merged([found, fresh]) if len(fresh.points) else found, searched + len(batch.centers)
        if crowded or len(found.points) > limits.candidates:
            return Sweep(merged([found]), searched, "max_candidates")
        tiles = Tiles(*map(np.concatenate, zip(waiting, halves, strict=True)))
    return Sweep(found, searched, None)
