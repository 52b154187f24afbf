"""What the orbit's curve adds to the covariance at an event.

The B-plane hardly moves when the orbit slides along itself, so the curve of the position and velocity cannot be mapped
by partials. The second-order term is taken of the whole map instead, from a change of the orbit to the event's figures.
"""

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.curve import MOST_REPORTED_RADIANS, SAG_COLUMNS, curve_of_covariance
from odkit.dynamics.slide import slide
from odkit.estimation.system import System
from odkit.estimation.triangles import square_root
from odkit.mission.mapping import EventMapping
from odkit.platforms.body_errors import AboutBody
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results import mapped

_STEP_SIGMAS = 0.1  # of the second differences. A longer step takes in higher orders, and a shorter one rounding


def _columns(covariance: Floats) -> Floats:
    """Return the columns (6, 6, trials) of a factor of each covariance, which may be singular. The column is first."""
    return square_root(np.nan_to_num(covariance.T, posinf=0.0, neginf=0.0)).T


def _second_differences(mapping: EventMapping, seen: AboutBody, bodies: Floats, changes: Floats) -> Floats:
    """Return (f(d) + f(−d))/2 − f(0) of the mapped vector f, for each change d (changes, 6, trials) along the orbit."""
    count, _, trials = changes.shape
    steps = np.concatenate([np.zeros((1, ORBIT_SIZE, trials)), changes, -changes])
    each_bodies = bodies if bodies.shape[1] == 1 else np.tile(bodies, len(steps))
    moved, _ = slide(each_bodies, np.tile(seen.orbit[:, 0], len(steps)), np.hstack(list(steps)))
    figures = mapped.values(mapping, AboutBody(moved[:, None], np.tile(seen.gm_factor, len(steps))))
    by_step = figures.reshape(-1, len(steps), trials).swapaxes(0, 1)
    middle, forwards, backwards = np.split(by_step, [1, 1 + count])
    return (forwards + backwards) / 2 - middle


def covariances(system: System, mapping: EventMapping, seen: AboutBody) -> Floats:
    """Return the covariances (trials, 11, 11) of the mapped vectors, with the curve where it matters.

    With a quadratic part Σ Qᵢⱼ zᵢ zⱼ in unit normals, the curve's mean square is (Σ Qᵢᵢ)² + 2 Σ Qᵢⱼ².
    """
    if not (system.along_orbit and system.craft.orbits):
        return mapped.covariances(mapping, seen)
    orbit = np.ascontiguousarray(seen.orbit[:, 0])
    covariance = seen.orbit_covariance[:, :, 0]
    bodies = system.craft.propagator.ruling_bodies(mapping.seconds, orbit)
    curve = curve_of_covariance(bodies, orbit, covariance)
    if not curve.matters.any():
        return mapped.covariances(mapping, seen)

    columns = _columns(covariance)
    one, other = np.triu_indices(ORBIT_SIZE, 1)
    changes = np.concatenate([columns, columns[one] + columns[other]])
    scale = np.where(curve.matters, curve.within(MOST_REPORTED_RADIANS), 0.0) / _STEP_SIGMAS**2
    # A figure that a step leaves undefined, as at the edge of escape, gets no quadratic part.
    quadratic = np.nan_to_num(scale * _second_differences(mapping, seen, bodies, _STEP_SIGMAS * changes))
    diagonal = quadratic[:ORBIT_SIZE]
    mixed = quadratic[ORBIT_SIZE:] - diagonal[one] - diagonal[other]  # 2 Qᵢⱼ
    factor = np.ascontiguousarray(np.transpose([sum(diagonal), *np.sqrt(2) * diagonal, *mixed]))
    sag = curve.reported()[:, SAG_COLUMNS]
    with_sag = np.array(seen.covariance)
    with_sag[:ORBIT_SIZE, :ORBIT_SIZE, 0] += np.einsum("ikt,jkt->ijt", sag, sag)
    return mapped.covariances(mapping, seen._replace(covariance=with_sag)) + factor @ factor.mT
