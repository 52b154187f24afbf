"""Finds the nominal orbits of the shipped guided missions: python benchmarks/find_nominal_orbits.py [NAME ...]

A halo starts as a periodic orbit of the restricted three-body problem, repeated for the year. Multiple shooting
then makes it a path of the scenario's own forces, which is written as the scenario's orbit.reference. For Mars, odkit
solves for a burn at the epoch that reaches the B-plane's target, and this prints the velocity that holds it.
"""

import math
import re
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root
from scipy.sparse import block_diag, eye
from scipy.sparse.linalg import spsolve

import odkit
from odkit.astro.constants import BODIES, DAY
from odkit.dynamics.propagator import Propagator
from odkit.io.ccsds.oem_writer import write_oem
from odkit.mission.inputs import frame_of
from odkit.mission.motion.forces import force_model
from odkit.scenario.schema import validate

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"
MARS_TARGET = {"event": "arrival", "b_r_km": -8750.0, "b_t_km": 0.0, "time_of_flight_s": 26_784_000.0}
JOINED_M = 0.01  # the largest gap between two arcs, with a velocity's counted over a day


class Halo(NamedTuple):
    """A halo of the three-body problem, in units of its primaries' distance and of a radian of their orbit."""

    parent: str
    body: str
    guess: tuple[float, float, float]  # x, z and the speed along y, where it crosses the x-z plane
    period: float
    holds_period: bool  # or else it holds z, and the period is found
    patches: tuple[float, ...]  # the shares of a period at which arcs meet
    days: float  # that the file covers: the year, and the last burn's aim
    row_radians: float  # of the orbit between the file's rows


# Nine revolutions take two synodic months. A patch at perilune would make the search far less linear.
NINE_TO_TWO = math.tau * (2 * 29.530589 / 9) / 27.321662
HALOS = {
    "guided-gateway": Halo("earth", "moon", (1.0221, -0.1821, -0.1033), NINE_TO_TWO, True, (0, 0.25, 0.75), 372, 0.125),
    "guided-l2": Halo(
        "sun", "earth", (1.0083, 0.0013, 0.0100), 3.1, False, (0, 1 / 6, 2 / 6, 3 / 6, 4 / 6, 5 / 6), 460, 0.05
    ),
}


def three_body_path(mass_share, crossing, times):
    """The states (6, times) in the rotating frame, from a square crossing of the x-z plane."""

    def rate(_, state):
        position, (vx, vy, _) = state[:3], state[3:]
        from_parent = position - [-mass_share, 0, 0]
        from_body = position - [1 - mass_share, 0, 0]
        pull = -(1 - mass_share) * from_parent / np.linalg.norm(from_parent) ** 3
        pull -= mass_share * from_body / np.linalg.norm(from_body) ** 3
        return [*state[3:], *(pull + np.array([position[0] + 2 * vy, position[1] - 2 * vx, 0]))]

    x, z, speed = crossing
    return solve_ivp(rate, (0, times[-1]), [x, 0, z, 0, speed, 0], "DOP853", times, rtol=1e-11, atol=1e-12).y


def periodic_orbit(halo, mass_share):
    """The crossing and the period of the orbit that crosses the x-z plane squarely again after half a period."""

    def unpacked(unknown):
        x, free, speed = unknown
        return ((x, free, speed), halo.period) if halo.holds_period else ((x, halo.guess[1], speed), free)

    def skew(unknown):
        crossing, period = unpacked(unknown)
        return three_body_path(mass_share, crossing, [period / 2])[[1, 3, 5], 0]

    x, z, speed = halo.guess
    found = root(skew, [x, z if halo.holds_period else halo.period, speed], options={"factor": 0.1})
    assert np.abs(found.fun).max() < 1e-8, found
    return unpacked(found.x)


def first_guess(halo, frame):
    """The patches' times, and their orbits (6, patches) in axes that turn with the real primaries."""
    gm = {name: BODIES[name].gm for name in (halo.parent, halo.body, "moon")}
    body_gm = gm[halo.body] + (gm["moon"] if halo.body == "earth" else 0.0)
    mass_share = body_gm / (body_gm + gm[halo.parent])
    radian_s = (27.321662 if halo.body == "moon" else 365.25636) * DAY / math.tau
    length = ((body_gm + gm[halo.parent]) * radian_s**2) ** (1 / 3)
    crossing, period = periodic_orbit(halo, mass_share)
    turns = math.ceil(halo.days * DAY / radian_s / period) + 1
    seconds = radian_s * period * (np.arange(turns)[:, None] + halo.patches).ravel()
    rotating = np.tile(three_body_path(mass_share, crossing, period * np.array(halo.patches)), turns)
    rotating[0] -= 1 - mass_share

    def position(later_s):
        body = frame.state_of(halo.body, seconds + later_s)
        if halo.body == "earth":  # the Sun's partner is the barycentre of the Earth and the Moon
            body = body + gm["moon"] / body_gm * (frame.state_of("moon", seconds + later_s) - body)
        line, motion = np.split(body - frame.state_of(halo.parent, seconds + later_s), 2)
        distance = np.linalg.norm(line, axis=0)
        pole = np.cross(line, motion, axis=0)
        pole /= np.linalg.norm(pole, axis=0)
        x, y, z = rotating[:3] + rotating[3:] * later_s / radian_s
        line /= distance
        return body[:3] + length * (x * line + y * np.cross(pole, line, axis=0) + z * pole)

    return seconds, np.vstack([position(0.0), (position(10.0) - position(-10.0)) / 20.0])


def joined(propagator, seconds, orbits):
    """Move the patches by the least that closes the gaps between the arcs, by Newton's method."""
    scales = np.repeat([1.0, DAY], 3)
    count = len(seconds)
    for _ in range(40):
        arcs = [propagator.advance(orbits[:, [k]], seconds[k], seconds[k + 1], partials=True) for k in range(count - 1)]
        gaps = (scales[:, None] * (np.hstack([arc.state for arc in arcs]) - orbits[:, 1:])).T.ravel()
        print(f"  largest gap {np.abs(gaps).max():.3g} m")
        if np.abs(gaps).max() < JOINED_M:
            return orbits
        transitions = block_diag([scales[:, None] * arc.transition[:, :6, 0] / scales for arc in arcs])
        transitions.resize(len(gaps), 6 * count)
        jacobian = (transitions - eye(len(gaps), 6 * count, 6)).tocsr()
        step = -jacobian.T @ spsolve(jacobian @ jacobian.T, gaps)
        reach = 0.05 * np.linalg.norm(orbits[:3], axis=0).max()  # beyond which a step is not linear
        orbits = orbits + min(1.0, reach / np.abs(step).max()) * step.reshape(count, 6).T / scales[:, None]
    raise RuntimeError("the arcs did not join")


def rows(propagator, seconds, orbits, halo):
    """Sample the joined arcs by equal angles of the orbit."""
    times, states = [0.0], [orbits[:, 0]]
    while times[-1] < halo.days * DAY:
        distance, speed = np.linalg.norm(states[-1].reshape(2, 3), axis=1)
        step_s = halo.row_radians * distance / max(speed, math.sqrt(propagator.model.gravity.gm / distance))
        times.append(times[-1] + round(min(step_s, 2 * DAY)))
        patch = np.searchsorted(seconds, times[-1], "right") - 1
        states.append(propagator.advance(orbits[:, [patch]], seconds[patch], times[-1]).state[:, 0])
    return np.array(times), np.transpose(states)


def shorten(path):
    """Round an OEM's rows to a decimetre and 10 µm/s, which halves the file."""

    def rounded(row):
        x, y, z, *velocity = map(float, row[2].split())
        return f"{row[1]} {x:.4f} {y:.4f} {z:.4f} " + " ".join(f"{part:.8f}" for part in velocity)

    text = re.sub(r"(?m)^(\d\S+) (.+)$", rounded, path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")


def find_halo(name):
    halo = HALOS[name]
    values = tomllib.loads((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
    center = values["orbit"]["center"]
    scenario = validate({key: values[key] for key in ("format", "epoch", "dynamics")}, name, SCENARIOS)
    frame = frame_of(scenario, center)
    seconds, orbits = first_guess(halo, frame)
    propagator = Propagator(force_model(scenario, center), frame.epoch, (0.0, seconds[-1]), frame.ephemeris)
    times, states = rows(propagator, seconds, joined(propagator, seconds, orbits), halo)
    path = SCENARIOS / values["orbit"]["reference"]
    write_oem(path, name, center, frame.epoch, times, states, segments=np.zeros(len(times), dtype=int))
    shorten(path)
    distances = np.linalg.norm(states[:3], axis=0) / 1e3
    print(
        f"Wrote {path.name}: {len(times):,} rows, {distances.min():,.0f} to {distances.max():,.0f} km from the {center}"
    )


def find_departure(name):
    changes = {"maneuver": [{"at_s": 0.0, "aim": MARS_TARGET}], "pulsar": None, "orbit.dispersion": None}
    scenario = odkit.load(name).replace(changes)
    solved = odkit.Navigator(scenario).burn().delta_v_m_s
    print(f"In {name}.toml, velocity_km_s = {(scenario.orbit.velocity_km_s + solved / 1e3).round(12).tolist()}")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or [*HALOS, "guided-mars"]:
        print(chosen)
        (find_halo if chosen in HALOS else find_departure)(chosen)
