"""Smooths a whole arc's linear model, again and again at little cost.

A *site* is a Gaussian measurement of a weighted sum of the values at the arc's instants, as in expectation
propagation. The sum is kept as a state, in the way that ``estimation/exposure.py`` explains. The smoother is Bryson and
Frazier's, in Bierman's form. It inverts nothing, and so also takes a site of negative variance: one that widens the
covariance.

This is the one filter that is not a ``LinearFilter``, for two reasons. A factor cannot take a negative variance. And
each trial is smoothed five times over. With 11 rows, both passes take 2.6 µs an instant here, where a ``LinearFilter``
takes 17 µs for the forward pass alone.

The routines work on *moments*: a symmetric matrix S with a vector v below it as one more row. Going forward those are
the covariance and the mean. Going back they are the adjoint's covariance Λ and the adjoint λ.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

# Where a site gives nearly all that is known of its sum, rounding would make the rest's variance infinite or negative.
_LEAST_SHARE_OF_OTHERS = 1e-6


class ArcModel(NamedTuple):
    """The linear model of the deviations from one flight. The first axis is the instant; the last rows are sums."""

    transitions: Floats  # from the instant before
    noises: Floats  # the covariance that is added on the way
    shifts: Floats  # what is added to the deviation on the way
    partials: Floats  # of the instant's value
    values: Floats  # on the flight itself


class Sums(NamedTuple):
    """At each instant: the row that it adds to, its weight there, and the site that it completes, or −1."""

    rows: Integers
    weights: Floats
    sites: Integers


class Smoothed(NamedTuple):
    """The value at each instant, and the sum at each site, given all the sites."""

    values: Floats
    variances: Floats
    site_values: Floats
    site_variances: Floats

    def without_own(self, measured: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """For each site, how far its value would move and its variance grow if that site alone were left out."""
        least_residual_variance = _LEAST_SHARE_OF_OTHERS * self.site_variances + 1e-300
        residual_variance = np.maximum(variances - self.site_variances, least_residual_variance)
        share = self.site_variances / residual_variance
        return share * (self.site_values - measured), share * self.site_variances


class _Saved(NamedTuple):
    """What the forward pass leaves for the backward one."""

    crosses: Floats  # P Hᵀ at each instant
    site_crosses: Floats  # the covariance of the state with each site's sum
    site_weights: Floats  # one over the innovation's variance, or zero for a site that is left out
    weighted_innovations: Floats


@routine
def _transform(matrix: Floats, transposed: bool, moments: Floats, work: Floats) -> None:
    """Take S to M S Mᵀ and v to M v, where M is ``matrix`` or its transpose.

    Each of two rounds multiplies the rows of S by M, and transposes the result.
    """
    size = len(matrix)
    for turn in range(2):
        for row in range(size):
            product = work[row]
            for index in range(size + 1):
                product[index] = 0.0
            for inner in range(size):
                entry = matrix[inner, row] if transposed else matrix[row, inner]
                if entry != 0.0:
                    source = moments[inner]
                    for index in range(size):
                        product[index] += entry * source[index]
                    product[size] += entry * moments[size, inner]
        for row in range(size):
            for index in range(size):
                moments[row, index] = work[index, row]
            if turn == 0:
                moments[size, row] = work[row, size]


@routine
def _project(moments: Floats, vector: Floats, out: Floats) -> float:
    """Set ``out`` to S x and then v·x, and return xᵀ S x. Most of x is zero, and S is read by its rows."""
    size = moments.shape[1]
    for index in range(size + 1):
        out[index] = 0.0
    for row in range(size):
        entry = vector[row]
        if entry != 0.0:
            source = moments[row]
            for index in range(size):
                out[index] += entry * source[index]
            out[size] += entry * moments[size, row]
    quadratic = 0.0
    for index in range(size):
        quadratic += out[index] * vector[index]
    return quadratic


@routine
def _add_outer(moments: Floats, scale: float, left: Floats, right: Floats) -> None:
    """Add scale × left rightᵀ. It reaches v only if ``left`` is long enough."""
    for row in range(len(left)):
        if left[row] != 0.0:
            for index in range(moments.shape[1]):
                moments[row, index] += scale * left[row] * right[index]


@routine
def _shear(moments: Floats, into: Floats, scale: float, read: Floats, work: Floats) -> None:
    """As ``_transform``, for M = I + scale × into readᵀ."""
    size = moments.shape[1]
    quadratic = _project(moments, read, work)
    _add_outer(moments, scale, work, into)
    _add_outer(moments, scale, into[:size], work)
    _add_outer(moments, scale * scale * quadratic, into[:size], into)


@kernel
def _filter(model: ArcModel, sums: Sums, measured: Floats, variances: Floats, found: Smoothed, saved: _Saved) -> None:
    """Run the Kalman filter forward. ``found`` is given each value as it is predicted from the earlier sites."""
    instants, size = model.shifts.shape
    moments = np.zeros((size + 1, size))
    mean = moments[size]
    matrix_work = np.zeros((size, size + 1))
    work = np.zeros(size + 1)
    identity = np.eye(size)
    for now in range(instants):
        _transform(model.transitions[now], False, moments, matrix_work)
        for row in range(size):
            mean[row] += model.shifts[now, row]
            for column in range(size):
                moments[row, column] += model.noises[now, row, column]

        found.variances[now] = _project(moments, model.partials[now], saved.crosses[now])
        found.values[now] = model.values[now] + saved.crosses[now, size]

        of_sum = identity[sums.rows[now]]
        _shear(moments, of_sum, sums.weights[now], model.partials[now], work)
        mean[sums.rows[now]] += sums.weights[now] * model.values[now]

        site = sums.sites[now]
        if site >= 0:
            cross = saved.site_crosses[site]
            found.site_variances[site] = _project(moments, of_sum, cross)
            found.site_values[site] = cross[size]
            if np.isfinite(variances[site]):
                weight = 1.0 / (found.site_variances[site] + variances[site])
                innovation = measured[site] - found.site_values[site]
                saved.site_weights[site] = weight
                saved.weighted_innovations[site] = weight * innovation
                cross[size] = -innovation  # so that one outer product updates the covariance and the mean
                _add_outer(moments, -weight, cross, cross)
            _shear(moments, of_sum, -1.0, of_sum, work)  # clears the sum


@kernel
def _smooth(model: ArcModel, sums: Sums, found: Smoothed, saved: _Saved) -> None:
    """Take the adjoint back through the transpose of every step, and correct ``found`` with the later sites.

    A value whose covariance with the state was c gains cᵀ λ, and its variance loses cᵀ Λ c.
    """
    instants, size = model.shifts.shape
    moments = np.zeros((size + 1, size))
    adjoint = moments[size]
    matrix_work = np.zeros((size, size + 1))
    work = np.zeros(size + 1)
    identity = np.eye(size)
    for now in range(instants - 1, -1, -1):
        row = sums.rows[now]
        of_sum = identity[row]
        site = sums.sites[now]
        if site >= 0:
            cross = saved.site_crosses[site]
            _shear(moments, of_sum, -1.0, of_sum, work)
            _shear(moments, of_sum, -saved.site_weights[site], cross, work)  # (I − K H)ᵀ
            moments[row, row] += saved.site_weights[site]
            adjoint[row] += saved.weighted_innovations[site]
            found.site_variances[site] -= _project(moments, cross, work)
            found.site_values[site] += work[size]

        _shear(moments, model.partials[now], sums.weights[now], of_sum, work)
        found.variances[now] -= _project(moments, saved.crosses[now], work)
        found.values[now] += work[size]
        _transform(model.transitions[now], True, moments, matrix_work)


def smooth_arc(model: ArcModel, sums: Sums, measured: Floats, variances: Floats) -> Smoothed:
    """Condition the arc on each site's ``measured`` value. A site of infinite variance is left out."""
    instants, size = model.shifts.shape
    sites = len(measured)
    found = Smoothed(np.zeros(instants), np.zeros(instants), np.zeros(sites), np.zeros(sites))
    saved = _Saved(np.zeros((instants, size + 1)), np.zeros((sites, size + 1)), np.zeros(sites), np.zeros(sites))
    _filter(model, sums, np.ascontiguousarray(measured), np.ascontiguousarray(variances), found, saved)
    _smooth(model, sums, found, saved)
    return found._replace(
        variances=np.maximum(found.variances, 0.0), site_variances=np.maximum(found.site_variances, 0.0)
    )
