"""A day under a field of degree 20, the Sun, the Moon, drag and solar pressure, with the transition matrix.

    python benchmarks/real_forces.py   (needs the outside cases)

Each tool's tolerance is loosened a decade at a time, for as long as the day ends within ACCURACY_M of its own tightest
run. The orbit is a dawn-dusk one that is never eclipsed, since a Taylor method cannot take a shadow's edge as a force.
"""

import tempfile
import time
from pathlib import Path

import astropy_iers_data
import figures
import numpy as np
from measure import seconds
from orekit_data import start_orekit

from odkit.astro.constants import AU, BODIES, DAY, SOLAR_PRESSURE
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import FLATTENING, SPIN_RATE, body_rotation
from odkit.astro.time import Epoch
from odkit.dynamics.forces.drag import Drag
from odkit.dynamics.forces.pressure import Pressure
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator

ACCURACY_M, DEGREE = 0.1, 20
EPOCH, EARTH = Epoch.parse("2018-12-26T00:00:00 TT"), built_in_field("earth").truncated(DEGREE, DEGREE)
FIRST = state_from_elements(EARTH.gm, 6878e3, 0.001, *np.radians([97.4, 4.5, 20.0, 130.0]))
MASS, AREA, DRAG, REFLECTION = 100.0, 1.0, 2.2, 1.3
DENSITY, HEIGHT, SCALE_HEIGHT = 7e-13, 500e3, 64e3


def make_odkit(tolerance, trials=1):
    """Each ``make`` gives a job, which returns the last position and the transition matrix, and its count of orbits."""
    layer = {"density_kg_m3": DENSITY, "height_km": HEIGHT / 1e3, "scale_height_km": SCALE_HEIGHT / 1e3}
    drag = Drag(area_to_mass_m2_kg=AREA / MASS, coefficient=DRAG, atmosphere=layer)
    forces = drag, Pressure(area_to_mass_m2_kg=AREA / MASS, coefficient=REFLECTION)
    propagator = Propagator(ForceModel("earth", EARTH, ("sun", "moon"), forces, tolerance=tolerance), EPOCH, (0, DAY))
    states = FIRST[:, None] + 1e-3 * np.arange(trials)

    def job():
        leg = propagator.advance(states, 0.0, DAY, partials=True)
        return leg.state[:3, 0], leg.transition[:, :, 0]

    return job, trials


def make_heyoka(tolerance, batch=False):
    """Its Earth spins evenly about the pole of midday, and its Sun and Moon are polynomials fitted to DE440."""
    import heyoka

    variables, clock = heyoka.make_vars(*"xyzuvw"), heyoka.time
    position, velocity, spin = np.array(variables[:3]), np.array(variables[3:]), SPIN_RATE["earth"]
    to_pole = body_rotation("earth", EPOCH, np.array([DAY / 2]))[:, :, 0]
    cosine, sine = heyoka.cos(spin * (clock - DAY / 2)), heyoka.sin(spin * (clock - DAY / 2))

    def turned(vector, sign):
        return np.array(
            [cosine * vector[0] + sign * sine * vector[1], cosine * vector[1] - sign * sine * vector[0], vector[2]]
        )

    def squared(vector):
        return heyoka.sum([part**2 for part in vector])

    def place(body):
        nodes = np.polynomial.chebyshev.chebpts1(7)
        samples = to_pole @ Ephemeris().relative_state(body, "earth", EPOCH, DAY * (nodes + 1) / 2)[:3]
        total = np.zeros(3)
        for term in np.polyfit(nodes, samples.T, len(nodes) - 1):
            total = np.array([2 / DAY * clock - 1.0]) * total + term
        return total

    pull = turned(heyoka.model.egm2008_acc(list(turned(position, 1.0)), DEGREE, DEGREE), -1.0)
    for body in ("moon", "sun"):
        far = place(body)
        toward = far - position
        pull += BODIES[body].gm * (toward * [squared(toward) ** -1.5] - far * [squared(far) ** -1.5])
    pull -= toward * [SOLAR_PRESSURE * AU**2 * REFLECTION * AREA / MASS * squared(toward) ** -1.5]
    wind = velocity - spin * np.array([-position[1], position[0], heyoka.expression(0.0)])
    surface = EARTH.radius * (1.0 - FLATTENING["earth"] * position[2] ** 2 / squared(position))
    density = DENSITY * heyoka.exp((HEIGHT + surface - heyoka.sqrt(squared(position))) / SCALE_HEIGHT)
    pull -= wind * [0.5 * DRAG * AREA / MASS * density * heyoka.sqrt(squared(wind))]
    system = heyoka.var_ode_sys(list(zip(variables, [*velocity, *pull], strict=True)), heyoka.var_args.vars, order=1)
    width, turn = heyoka.recommended_simd_size() if batch else 1, np.kron(np.eye(2), to_pole)
    kind, shape = (heyoka.taylor_adaptive_batch, (6, width)) if batch else (heyoka.taylor_adaptive, 6)
    integrator = kind(system, np.ones(shape), tol=tolerance, compact_mode=True)

    def job():
        state = integrator.state.reshape(42, width)
        state[:] = np.append(turn @ FIRST, np.eye(6))[:, None]
        integrator.set_time(0.0) if batch else setattr(integrator, "time", 0.0)
        integrator.propagate_until(DAY)
        return to_pole.T @ state[:3, 0], turn.T @ state[6:, 0].reshape(6, 6) @ turn

    return job, width


def make_brahe(tolerance):
    """RKF78, since its high-precision method is a Nyström one, and 3% off for drag.

    Its Sun and Moon are analytic, and its exponential atmosphere stands on a sphere.
    """
    import brahe

    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold"))
    value, start = (
        brahe.ParameterSource.value,
        brahe.Epoch.from_datetime(2018, 12, 26, 0, 0, 0.0, 0.0, brahe.TimeSystem.TT),
    )
    air = brahe.AtmosphericModel.exponential(SCALE_HEIGHT, DENSITY, HEIGHT)
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration.spherical_harmonic(DEGREE, DEGREE),
        drag=brahe.DragConfiguration(air, value(AREA), value(DRAG)),
        srp=brahe.SolarRadiationPressureConfiguration(value(AREA), value(REFLECTION), brahe.EclipseModel.CONICAL),
        third_body=[
            brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
            for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        mass=value(MASS),
    )

    def job():
        method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
        method = method.with_abs_tol(1e3 * tolerance).with_rel_tol(tolerance).with_stm()
        propagator = brahe.NumericalOrbitPropagator(start, FIRST, method, forces)
        propagator.propagate_to(start + DAY)
        return propagator.current_state()[:3], propagator.stm()

    return job, 1


def make_orekit(tolerance):
    from dynamics_against_orekit import java, vector

    frames, bodies = java("frames.FramesFactory"), java("bodies.CelestialBodyFactory")
    frame, fixed = frames.getGCRF(), frames.getITRF(java("utils.IERSConventions").IERS_2010, True)
    start = java("time.AbsoluteDate")(2018, 12, 26, 0, 0, 0.0, java("time.TimeScalesFactory").getTT())
    earth = java("bodies.OneAxisEllipsoid")(EARTH.radius, FLATTENING["earth"], fixed)
    tides = java("forces.gravity.potential.TideSystem").UNKNOWN
    rows = ([row[: degree + 1].tolist() for degree, row in enumerate(values)] for values in (EARTH.cosine, EARTH.sine))
    field = java("forces.gravity.potential.GravityFieldFactory").getNormalizedProvider(
        EARTH.radius, EARTH.gm, tides, *rows
    )
    air = java("models.earth.atmosphere.SimpleExponentialAtmosphere")(earth, DENSITY, HEIGHT, SCALE_HEIGHT)
    sphere = java("forces.radiation.IsotropicRadiationSingleCoefficient")(AREA, REFLECTION)
    forces = [
        java("forces.gravity.HolmesFeatherstoneAttractionModel")(fixed, field),
        *map(java("forces.gravity.ThirdBodyAttraction"), (bodies.getSun(), bodies.getMoon())),
        java("forces.drag.DragForce")(air, java("forces.drag.IsotropicDrag")(AREA, DRAG)),
        java("forces.radiation.SolarRadiationPressure")(AU, SOLAR_PRESSURE, bodies.getSun(), earth, sphere),
    ]

    def job():
        method = java("org.hipparchus.ode.nonstiff.DormandPrince853Integrator")(
            1e-3, 3000.0, 1e3 * tolerance, tolerance
        )
        propagator = java("propagation.numerical.NumericalPropagator")(method)
        propagator.setOrbitType(java("orbits.OrbitType").CARTESIAN)
        for force in forces:
            propagator.addForceModel(force)
        motion = java("utils.PVCoordinates")(vector(FIRST[:3]), vector(FIRST[3:]))
        orbit = java("orbits.CartesianOrbit")(motion, frame, start, EARTH.gm)
        propagator.setInitialState(java("propagation.SpacecraftState")(orbit, MASS))
        harvester = propagator.setupMatricesComputation("transition", None, None)
        last = propagator.propagate(start.shiftedBy(DAY))
        return np.array(last.getPosition().toArray()), np.array(harvester.getStateTransitionMatrix(last).getData())

    return job, 1


def matched(make, tightest):
    """The loosest tolerance that holds the accuracy, with all tighter ones; its error; and the tightest run."""
    exact, chosen = make(10.0**tightest)[0](), None
    for power in range(tightest + 1, -3):
        if not (error := np.linalg.norm(make(10.0**power)[0]()[0] - exact[0])) <= ACCURACY_M:
            break
        chosen = 10.0**power, error
    return *chosen, exact


def main():
    tools = {"odkit": make_odkit, "heyoka": make_heyoka, "brahe": make_brahe, "Orekit": make_orekit}
    found = {name: matched(make, -12 if name == "heyoka" else -14) for name, make in tools.items()}
    jobs = {name: make(found[name][0]) for name, make in tools.items()}
    jobs["odkit, in a batch"] = make_odkit(found["odkit"][0], 64)
    jobs["heyoka, in a batch"] = make_heyoka(found["heyoka"][0], batch=True)
    # The calling thread's time leaves out Java's compiler and collector.
    rounds = [[seconds(job, 1, time.thread_time) / count for job, count in jobs.values()] for _ in range(5)]
    position, transition = found["odkit"][2]
    print("| tool | tolerance | error, mm | ms an orbit | over odkit | from odkit, m | its matrix from odkit's |")
    for name, taken in zip(jobs, np.transpose(rounds), strict=True):
        tolerance, error, exact = found[name.split(",")[0]]
        ms, over_odkit = np.median([1e3 * taken, taken / np.array(rounds)[:, 0]], axis=1)
        speed = f"{ms:.3g} | {over_odkit:.3g}"
        apart = np.linalg.norm(exact[0] - position), np.linalg.norm(exact[1] - transition) / np.linalg.norm(transition)
        print(f"| {name} | {tolerance:.0e} | {1e3 * error:.2g} | {speed} | {apart[0]:.2g} | {apart[1]:.0e} |")
        figure = "forces-" + name.lower().replace(", in a ", "-")
        figures.report(figure, ms=ms, over_odkit=over_odkit, apart_m=apart[0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        start_orekit(figures.SHARED, Path(folder), EPOCH)
        main()
