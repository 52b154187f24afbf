"""One day of J2 motion with its transition matrix, in 144 legs, by other tools. The pole is their z axis.

Each ``make`` function takes a tolerance and returns a job, and the number of trials that one call of it flies.
A job takes the first state and returns the last.
"""

import numpy as np
from scipy.integrate import solve_ivp

from odkit.dynamics.gravity import built_in_field

LEGS, LEG_S = 144, 600.0
GM, RADIUS, J2 = built_in_field("earth").gm, built_in_field("earth").radius, built_in_field("earth").j2
POLE = np.array([0.0, 0.0, 1.0])


def rates(time, values):
    position = values[:3]
    square = position @ position
    pull, height = GM / square**1.5, position[2]
    bulge = 1.5 * J2 * RADIUS**2 * pull / square
    inward = bulge * (5 * height**2 / square - 1) - pull
    motion = [*values[3:6], *(inward * position - 2 * bulge * height * POLE)]
    mixed = 10 * bulge * height / square
    radial = (3 * pull + bulge * (5 - 35 * height**2 / square)) / square
    gradient = np.outer(radial * position + mixed * POLE, position) + np.outer(
        mixed * position - 2 * bulge * POLE, POLE
    )
    transition = values[6:].reshape(6, 6)
    return np.concatenate(
        [motion, transition[3:].ravel(), (gradient @ transition[:3] + inward * transition[:3]).ravel()]
    )


def leg(values, tolerance):
    return solve_ivp(rates, (0.0, LEG_S), values, method="DOP853", rtol=tolerance, atol=1e-6).y[:, -1]


def make_scipy(tolerance):
    def job(state):
        for _ in range(LEGS):
            state = leg(np.append(state, np.eye(6)), tolerance)[:6]
        return state

    return job, 1


def make_heyoka(tolerance):
    import heyoka

    x, y, z, u, v, w = heyoka.make_vars(*"xyzuvw")
    square = x**2 + y**2 + z**2
    pull = GM * square**-1.5
    bulge = 1.5 * J2 * RADIUS**2 * pull / square
    inward = bulge * (5.0 * z**2 / square - 1.0) - pull
    system = [(x, u), (y, v), (z, w), (u, inward * x), (v, inward * y), (w, (inward - 2.0 * bulge) * z)]
    width = heyoka.recommended_simd_size()
    variational = heyoka.var_ode_sys(system, heyoka.var_args.vars, order=1)
    integrator = heyoka.taylor_adaptive_batch(variational, np.ones((6, width)), tol=tolerance)
    identity = np.eye(6).reshape(36, 1)

    def job(state):
        integrator.state[:6] = state[:, None]
        for _ in range(LEGS):
            integrator.state[6:] = identity
            integrator.propagate_for(LEG_S)
        return integrator.state[:6, 0].copy()

    return job, width
