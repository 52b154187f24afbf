"""The B-plane of a hyperbola: the plane through the body that is square to the incoming asymptote."""

import numpy as np

from odkit.compiled import Floats

COMPONENTS = ("b_r", "b_t", "time_of_flight", "periapsis", "v_infinity")
_STEP = 1e-20
_ON_POLE_RAD = 1e-4  # nearer than this, the direction of T is noise


def _dot(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=0)


def _cross(first: Floats, second: Floats) -> Floats:
    return np.cross(first, second, axis=0)


def incoming_asymptote(gm: float, orbit: Floats) -> Floats:
    """Give S, the direction of travel long before periapsis, for an orbit (6,). On an ellipse it is NaN."""
    position, velocity = orbit[:3], orbit[3:]
    distance = np.linalg.norm(position)
    excess = velocity @ velocity - 2 * gm / distance
    if not excess > 0:
        return np.full(3, np.nan)
    momentum = np.cross(position, velocity)
    eccentricity = np.cross(velocity, momentum) / gm - position / distance
    return (eccentricity + np.sqrt(excess) / gm * np.cross(momentum, eccentricity)) / (eccentricity @ eccentricity)


def steady_pole(asymptote: Floats, axes: Floats) -> Floats:
    """Give a pole square to ``asymptote`` that makes the same T as the third row of ``axes`` does.

    Near a pole, T = S × pole swings round for a small change of S, and B·R and B·T with it. About this one it does not.
    On the pole itself there is no T, and the first row of ``axes`` is taken for it.
    """
    across = np.cross(asymptote, axes[2])
    if np.linalg.norm(across) < _ON_POLE_RAD:
        across = axes[0]
    pole = np.cross(across, asymptote)
    return pole / np.linalg.norm(pole)


def b_plane(gm: float | Floats, orbit: Floats, pole: Floats) -> Floats:
    """``COMPONENTS`` of the conics that osculate orbits (6, ...). An ellipse has a periapsis, and NaN for the rest.

    S is along the incoming asymptote, T = S × ``pole`` and R = S × T. The time of flight is that left to periapsis.
    """
    position, velocity = orbit[:3], orbit[3:]
    distance = np.sqrt(_dot(position, position))
    momentum = _cross(position, velocity)
    toward_periapsis = _cross(velocity, momentum) / gm - position / distance
    eccentricity = np.sqrt(_dot(toward_periapsis, toward_periapsis))
    with np.errstate(all="ignore"):
        excess = _dot(velocity, velocity) - 2 * gm / distance
        v_infinity = np.sqrt(excess) * np.where(excess.real > 0, 1.0, np.nan)
        s_axis = (toward_periapsis + v_infinity / gm * _cross(momentum, toward_periapsis)) / eccentricity**2
        t_axis = _cross(s_axis, pole)
        t_axis = t_axis / np.sqrt(_dot(t_axis, t_axis))
        r_axis = _cross(s_axis, t_axis)
        b_vector = _cross(s_axis, momentum) / v_infinity
        # Kepler's equation: the mean anomaly is e sinh H − H, and the mean motion v∞³/μ.
        e_sinh_anomaly = _dot(position, velocity) * v_infinity / gm
        mean_anomaly = e_sinh_anomaly - np.arcsinh(e_sinh_anomaly / eccentricity)
        time_of_flight = -mean_anomaly * gm / v_infinity**3
        periapsis = _dot(momentum, momentum) / gm / (1 + eccentricity)
        return np.array([_dot(b_vector, r_axis), _dot(b_vector, t_axis), time_of_flight, periapsis, v_infinity])


def b_plane_partials(gm: float | Floats, orbit: Floats, pole: Floats) -> Floats:
    """Differentiate ``b_plane`` by the orbit (6, trials), as (components, 6, trials). A complex step makes it exact."""
    stepped = b_plane(gm, orbit[:, None] + 1j * _STEP * np.eye(6)[:, :, None], pole)
    return np.where(np.isnan(stepped.real), np.nan, stepped.imag / _STEP)


def b_plane_by_gm(gm: float | Floats, orbit: Floats, pole: Floats) -> Floats:
    """Differentiate ``b_plane`` by a fractional change of the GM, as (components, trials)."""
    stepped = b_plane(gm * (1 + 1j * np.full(orbit.shape[1:], _STEP)), orbit, pole)
    return np.where(np.isnan(stepped.real), np.nan, stepped.imag / _STEP)


def ellipse(covariance: Floats) -> tuple[float, float, float]:
    """Of B·R and B·T: the one-sigma semi-axes, and the longer one's angle from T towards R, in degrees under 180."""
    (r_variance, cross_term), (_, t_variance) = covariance[:2, :2]
    mean = (t_variance + r_variance) / 2
    half_spread = np.hypot((t_variance - r_variance) / 2, cross_term)  # of the two eigenvalues
    semi_major = np.sqrt(mean + half_spread)
    semi_minor = np.sqrt(np.maximum(mean - half_spread, 0.0))
    angle = np.degrees(np.arctan2(2 * cross_term, t_variance - r_variance) / 2) % 180
    return float(semi_major), float(semi_minor), float(angle)
