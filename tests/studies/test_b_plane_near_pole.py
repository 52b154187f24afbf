"""An asymptote along the pole of an event's axes, against SPICE's conic and differences in fixed axes."""

import numpy as np
import pytest
import spiceypy

import odkit

GM = 398_600.4415
ALONG_POLE_DEG = np.degrees(np.arcsin(1 / 1.4))  # the argument of periapsis that puts the incoming asymptote there
SIGMAS = np.repeat([1.0, 1e-4], 3)


def flyby(off_pole_deg):
    elements = {"semi_major_axis_km": -20_000, "eccentricity": 1.4, "inclination_deg": 90, "true_anomaly_deg": -110}
    orbit = {"elements": elements | {"argument_of_periapsis_deg": ALONG_POLE_DEG + off_pole_deg}}
    changes = {
        "duration_s": 8000,
        "orbit": orbit | {"position_sigma_km": SIGMAS[0], "velocity_sigma_km_s": SIGMAS[3]},
        "dynamics": {"gravity_degree": 0},
        "pulsar": [],
        "clock": None,
        "position_fix": [{"sigma_m": 1e9, "times_s": [100, 8000]}],
        "event": [{"name": "pass"}],
    }
    return odkit.load("benchmark-leo").replace(changes)


def aim_km(state):
    """The point of the incoming asymptote that is nearest to the centre."""
    far = spiceypy.prop2b(GM, state, -1e10)
    return np.cross(far[3:], np.cross(state[:3], state[3:])) / (far[3:] @ far[3:]), far[3:] / np.linalg.norm(far[3:])


@pytest.fixture(scope="module")
def semi_axes_km():
    """They do not depend on how the orbit is turned, since the prior is the same on each axis."""
    anomaly, semi_latus = np.radians(-110), 20_000 * (1.4**2 - 1)
    position = semi_latus / (1 + 1.4 * np.cos(anomaly)) * np.array([np.cos(anomaly), np.sin(anomaly), 0])
    state = np.append(position, np.sqrt(GM / semi_latus) * np.array([-np.sin(anomaly), 1.4 + np.cos(anomaly), 0]))
    spread = np.transpose([(aim_km(state + step)[0] - aim_km(state - step)[0]) / 2 for step in np.diag(SIGMAS)])
    along = aim_km(state)[1]
    return np.linalg.svd(spread - np.outer(along, along @ spread), compute_uv=False)[:2]


@pytest.mark.parametrize("study", [odkit.lincov, odkit.run])
@pytest.mark.parametrize("off_pole_deg", [0.0, 0.001, 0.3, -12.0])
def test_the_ellipse_near_the_pole_is_that_of_the_aim_point(semi_axes_km, study, off_pole_deg):
    with pytest.warns(odkit.OdkitWarning, match="within 15° of the pole.*choose other axes"):
        figures = study(flyby(off_pole_deg)).summary["events"]["pass"]
    assert [figures["ellipse_major_km"], figures["ellipse_minor_km"]] == pytest.approx(semi_axes_km, rel=1e-3)
    assert np.hypot(figures["b_r_km"], figures["b_t_km"]) == pytest.approx(20_000 * np.sqrt(1.4**2 - 1), abs=8)


def test_t_keeps_its_direction_on_both_sides_of_the_limit(recwarn):
    near, far = (odkit.lincov(flyby(angle)).summary["events"]["pass"] for angle in (14.0, 16.0))
    assert [near["b_r_km"], near["b_t_km"]] == pytest.approx([far["b_r_km"], far["b_t_km"]], abs=1e-3)
    assert sum("of the pole" in str(warning.message) for warning in recwarn) == 1


def test_trials_along_the_pole_scatter_as_that_ellipse_says(semi_axes_km):
    with pytest.warns(odkit.OdkitWarning, match="of the pole"):
        figures = odkit.montecarlo(flyby(0.0), trials=400, workers=1).summary["events"]["pass"]
    assert np.hypot(figures["b_r_rms_km"], figures["b_t_rms_km"]) == pytest.approx(np.hypot(*semi_axes_km), rel=0.08)
    assert figures["b_plane_nees"] == pytest.approx(3, abs=0.4)
