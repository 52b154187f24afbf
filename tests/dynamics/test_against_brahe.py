import astropy_iers_data
import brahe
import numpy as np
import pytest

from odkit.astro.constants import AU, BODIES, SOLAR_PRESSURE
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import body_rotation
from odkit.dynamics.forces.drag import Drag
from odkit.dynamics.forces.pressure import Pressure
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator

EARTH = built_in_field("earth")
MOLNIYA = state_from_elements(EARTH.gm, 26_560e3, 0.74, *np.radians([63.4, 40, 270, 170]))


@pytest.fixture
def start():
    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold"))
    return brahe.Epoch.from_datetime(2018, 12, 26, 0, 0, 0.0, 0.0, brahe.TimeSystem.TT)


@pytest.mark.parametrize(
    ("orbit", "degree", "order", "bound"), [("low", 20, 20, 0.008), ("low", 2, 0, 0.006), ("Molniya", 8, 5, 0.015)]
)
def test_a_day_under_harmonics(start, epoch, low_orbit, orbit, degree, order, bound, figure):
    state = low_orbit if orbit == "low" else MOLNIYA
    forces = brahe.ForceModelConfig(gravity=brahe.GravityConfiguration.spherical_harmonic(degree, order))
    peer = brahe.NumericalOrbitPropagator(start, state, brahe.NumericalPropagationConfig.high_precision(), forces)
    peer.propagate_to(start + 86_400.0)
    ours = Propagator(ForceModel("earth", EARTH.truncated(degree, order)), epoch, (0, 86_400)).trajectory(
        state, [86_400]
    )
    miss = np.linalg.norm(ours[:3, 0] - peer.current_state()[:3])
    assert miss < bound
    figure.limit(f"brahe-{orbit}-{degree}", mm=1e3 * miss)


def test_earth_rotation(start, epoch):
    assert np.abs(body_rotation("earth", epoch, np.zeros(1))[..., 0] - brahe.rotation_eci_to_ecef(start)).max() < 2e-9


def extra_acceleration(epoch, state, force):
    """What a force adds to the velocity in a second, about its middle."""
    speeds = []
    for model in (
        ForceModel("earth", EARTH.truncated(0, 0), forces=(force,)),
        ForceModel("earth", EARTH.truncated(0, 0)),
    ):
        before, after = (Propagator(model, epoch, (-1, 1)).trajectory(state, [time]) for time in (-0.5, 0.5))
        speeds.append((after - before)[3:, 0])
    return speeds[0] - speeds[1]


def test_drag(start, epoch, low_orbit):
    layer = {"density_kg_m3": 1e-10, "height_km": 400.0, "scale_height_km": 60.0}
    ours = extra_acceleration(epoch, low_orbit, Drag(area_to_mass_m2_kg=0.01, atmosphere=layer))
    height = brahe.position_ecef_to_geodetic(
        brahe.position_eci_to_ecef(start, low_orbit[:3]), brahe.AngleFormat.DEGREES
    )[2]
    peer = brahe.accel_drag(
        low_orbit, 1e-10 * np.exp((400e3 - height) / 60e3), 100.0, 1.0, 2.2, brahe.rotation_eci_to_ecef(start)
    )
    assert np.linalg.norm(ours - peer) < 5e-4 * np.linalg.norm(peer)


def test_pressure_through_sunlight_penumbra_and_shadow(epoch):
    sun = Ephemeris().relative_state("sun", "earth", epoch)[:3]
    toward = sun / np.linalg.norm(sun)
    across, radius, fractions = np.cross(toward, [0, 0, 1.0]) / np.hypot(*toward[:2]), 42_164e3, []
    for angle in np.r_[3.0, 1.0, np.arcsin(BODIES["earth"].radius / radius) + np.linspace(0.006, -0.006, 9), 0.0]:
        position = radius * (np.sin(angle) * across - np.cos(angle) * toward)
        ours = extra_acceleration(
            epoch, np.r_[position, 3000 * np.cross(toward, across)], Pressure(area_to_mass_m2_kg=10.0)
        )
        full = brahe.accel_solar_radiation_pressure(position, sun, 1.0, 1.3, 10.0, SOLAR_PRESSURE)
        fractions.append(brahe.eclipse_conical(position, sun))
        assert np.linalg.norm(ours - fractions[-1] * full) < (0.03 if 0 < fractions[-1] < 1 else 3e-8) * np.linalg.norm(
            full
        )
    assert {0.0, 1.0} < set(fractions)
    assert np.linalg.norm(full) == pytest.approx(13 * 4.54e-6 * (AU / np.linalg.norm(sun)) ** 2, rel=2e-3)
