"""The figures of an orbit's error that every study gives, under the same names.

Inputs are in SI, with time last: orbits and their errors are (6, times), and covariances (6, 6, times).
"""

from typing import Any

import numpy as np

from odkit.astro.axes import View
from odkit.astro.elements import ELEMENTS, element_sigmas, elements_from_state
from odkit.compiled import Floats
from odkit.compiled.vectors import rtn_axes
from odkit.platforms.body_errors import GM_FACTOR, AboutBody

Variables = dict[str, Any]
"""Arguments for xarray, by name."""

ELEMENT_COORDINATES = {"element": list(ELEMENTS)}
POSITION = slice(0, 3)  # within an orbit
VELOCITY = slice(3, 6)


def rtn_variances(orbit: Floats, covariance: Floats) -> Floats:
    """The variances aᵀP a of the position and then the velocity, along each RTN axis a of ``orbit``."""
    axes = np.array(rtn_axes(orbit[POSITION], orbit[VELOCITY]))
    parts = [np.einsum("ai...,ij...,aj...->a...", axes, covariance[part, part], axes) for part in (POSITION, VELOCITY)]
    return np.maximum(np.concatenate(parts), 0.0)


def rtn_errors(orbit: Floats, error: Floats) -> Floats:
    """The errors of the position and then the velocity, along the radial, transverse and normal axes of ``orbit``."""
    axes = np.array(rtn_axes(orbit[POSITION], orbit[VELOCITY]))
    return np.concatenate([np.einsum("ai...,i...->a...", axes, error[part]) for part in (POSITION, VELOCITY)])


def in_rtn(dimension: str, word: str, values: Floats) -> Variables:
    """Name ``values`` along the RTN axes, and their lengths. ``word`` says what they are: sigma, rms or error."""
    position = values[POSITION] / 1e3
    velocity = values[VELOCITY] / 1e3
    return {
        f"position_{word}_km": (dimension, np.linalg.norm(position, axis=0)),
        f"velocity_{word}_km_s": (dimension, np.linalg.norm(velocity, axis=0)),
        f"rtn_{word}_km": ((dimension, "axis"), position.T),
        f"rtn_velocity_{word}_km_s": ((dimension, "axis"), velocity.T),
    }


def elements(dimension: str, view: View, orbit: Floats, covariance: Floats) -> Variables:
    """The osculating elements and their sigmas, about the view's centre and in its axes of each instant."""
    gm = view.gm
    inertial = view.inertial()
    shown = inertial.state(orbit)
    shown_covariance = inertial.covariance(covariance)
    return {
        "elements": ((dimension, "element"), elements_from_state(gm, shown).T),
        "elements_sigma": ((dimension, "element"), element_sigmas(gm, shown, shown_covariance).T),
    }


def elements_about(dimension: str, view: View, seen: AboutBody) -> Variables:
    """As ``elements``, about a true body.

    An orbit about a GM that is k times the stated one has the elements that it would have with its speed over √k.
    """
    assert seen.covariance is not None
    velocity = view.centered(seen.orbit)[VELOCITY]
    scale = seen.gm_factor**-0.5
    orbit = np.concatenate([seen.orbit[POSITION], seen.orbit[VELOCITY] + (scale - 1.0) * velocity])
    jacobian = np.eye(6, GM_FACTOR + 1)[:, :, None].repeat(len(scale), axis=2)
    jacobian[VELOCITY] *= scale
    jacobian[VELOCITY, GM_FACTOR] = -0.5 * scale**3 * velocity
    return elements(dimension, view, orbit, np.einsum("ijt,jkt,lkt->ilt", jacobian, seen.covariance, jacobian))


def prefixed(prefix: str, variables: Variables) -> Variables:
    return {prefix + name: value for name, value in variables.items()}
