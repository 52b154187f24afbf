"""Classical orbital elements."""

import erfa
import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import cross, dot, norm


def state_from_elements(
    gm: float,
    semi_major_axis: float,
    eccentricity: float,
    inclination: float,
    node: float,
    periapsis: float,
    anomaly: float,
) -> Floats:
    """Position and velocity on a conic. ``anomaly`` is the true one, and a hyperbola's axis is negative."""
    parameter = semi_major_axis * (1 - eccentricity**2)
    cosine = np.cos(anomaly)
    sine = np.sin(anomaly)
    position = parameter / (1 + eccentricity * cosine) * np.array([cosine, sine, 0.0])
    velocity = np.sqrt(gm / parameter) * np.array([-sine, eccentricity + cosine, 0.0])
    to_perifocal = erfa.rz(periapsis, erfa.rx(inclination, erfa.rz(node, np.eye(3))))
    return np.concatenate([position @ to_perifocal, velocity @ to_perifocal])


ELEMENTS = (
    "semi_major_axis_km",
    "eccentricity",
    "inclination_deg",
    "raan_deg",
    "argument_of_periapsis_deg",
    "true_anomaly_deg",
    "argument_of_latitude_deg",
)
_FIRST_ANGLE = 2


def elements_from_state(gm: float, state: Floats) -> Floats:
    """Osculating ``ELEMENTS`` of orbits (6, ...). An orbit in the equator has its node on the x axis."""
    position, velocity = state[:3], state[3:]
    distance = norm(position)
    semi_major_axis = 1 / (2 / distance - dot(velocity, velocity) / gm)

    momentum = np.array(cross(position, velocity))
    momentum_size = norm(momentum)
    equatorial_momentum = np.hypot(momentum[0], momentum[1])
    inclination = np.arctan2(equatorial_momentum, momentum[2])
    node = np.where(equatorial_momentum > 0, np.arctan2(momentum[0], -momentum[1]), 0.0)

    toward_node = np.array([np.cos(node), np.sin(node), np.zeros_like(node)])
    ahead_of_node = dot(cross(toward_node, position), momentum) / momentum_size
    argument_of_latitude = np.arctan2(ahead_of_node, dot(toward_node, position))

    e_cos_anomaly = momentum_size**2 / (gm * distance) - 1
    e_sin_anomaly = momentum_size * dot(position, velocity) / (gm * distance)
    eccentricity = np.hypot(e_cos_anomaly, e_sin_anomaly)
    anomaly = np.arctan2(e_sin_anomaly, e_cos_anomaly)
    argument_of_periapsis = argument_of_latitude - anomaly

    angles = np.degrees([inclination, node, argument_of_periapsis, anomaly, argument_of_latitude]) % 360
    return np.array([semi_major_axis / 1e3, eccentricity, *angles])


def element_sigmas(gm: float, state: Floats, covariance: Floats) -> Floats:
    """Give the linear sigmas of ``ELEMENTS``, from orbits (6, N) and covariances (6, 6, N), by forward differences.

    An angle's sigma stops at 180°, where the angle is undefined.
    """
    steps = 1e-9 * np.repeat([norm(state[:3]), norm(state[3:]) + 1.0], 3, axis=0)
    stepped = state[:, None] + np.eye(6)[:, :, None] * steps
    change = elements_from_state(gm, stepped) - elements_from_state(gm, state)[:, None]
    change[_FIRST_ANGLE:] = (change[_FIRST_ANGLE:] + 180) % 360 - 180
    slopes = change / steps
    sigma = np.sqrt(np.abs(np.einsum("ein,ijn,ejn->en", slopes, covariance, slopes)))
    sigma[_FIRST_ANGLE:] = np.minimum(sigma[_FIRST_ANGLE:], 180.0)
    return sigma
