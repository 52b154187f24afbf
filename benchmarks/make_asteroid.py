"""Writes ``scenarios/asteroid.bsp``, the ephemeris of the made-up asteroid of ``asteroid-rendezvous``.

Its orbit is integrated by scipy under the Sun, the Moon and the planets of DE440, and stored as Chebyshev polynomials.
"""

from pathlib import Path

import numpy as np
import spiceypy
from scipy.integrate import solve_ivp

from odkit.astro.axes import rotation
from odkit.astro.constants import AU, BODIES, DAY, GM_SUN
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch

PATH = Path(__file__).resolve().parents[1] / "scenarios" / "asteroid.bsp"
NAIF_ID = 9_000_001  # in a range that NAIF does not assign
START = Epoch.parse("2030-01-01T00:00:00 TDB")
ELEMENTS = 1.5 * AU, 0.2, *np.radians([10.0, 300.0, 180.0, 60.0])  # a, e, i, Ω, ω and ν, in ecliptic axes
RECORDS = 16
RECORD_S = 25 * DAY
DEGREE = 14
PLANETS = Ephemeris()


def rates(seconds, state):
    """The velocity and the acceleration about the barycentre."""
    acceleration = np.zeros(3)
    for name, body in BODIES.items():
        toward = PLANETS.state(name, START, seconds)[:3] - state[:3]
        acceleration += body.gm * toward / np.linalg.norm(toward) ** 3
    return np.append(state[3:], acceleration)


def main():
    to_ecliptic = rotation("ecliptic", "sun", START, np.zeros(1), PLANETS)[0]
    about_sun = (state_from_elements(GM_SUN, *ELEMENTS).reshape(2, 3) @ to_ecliptic).ravel()
    first = about_sun + PLANETS.state("sun", START)
    span_s = RECORDS * RECORD_S
    flight = solve_ivp(rates, (0, span_s), first, "DOP853", dense_output=True, rtol=1e-13, atol=1e-9, max_step=3 * DAY)

    nodes = np.polynomial.chebyshev.chebpts1(3 * DEGREE)
    records = []
    for record in range(RECORDS):
        positions_km = flight.sol((record + (nodes + 1) / 2) * RECORD_S)[:3].T / 1e3
        records.append(np.polynomial.chebyshev.chebfit(nodes, positions_km, DEGREE).T)

    begins = float(START.seconds)
    coefficients = np.ravel(records)
    PATH.unlink(missing_ok=True)
    handle = spiceypy.spkopn(str(PATH), "A made-up asteroid", 0)
    span = begins, begins + span_s
    spiceypy.spkw02(handle, NAIF_ID, 0, "J2000", *span, "made up", RECORD_S, RECORDS, DEGREE, coefficients, begins)
    spiceypy.spkcls(handle)
    print(f"wrote {PATH.name}: {PATH.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
