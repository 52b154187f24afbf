"""The delay of pulses across a binary orbit, in the BT, DD and ELL1 models and their variants.

Times are barycentric seconds from the timing model's reference epoch. Every function is analytic, so a complex
step gives the Doppler factor exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.pulsars.spin import Wave


class Orientation(NamedTuple):
    """How the orbit lies on the sky (Kopeikin 1995, 1996), with angles in Damour and Taylor's convention.

    ``node`` points to the ascending node and ``across`` a right angle on from it, both in ICRF axes. ``drift`` is
    the proper motion, in radians a second.
    """

    inclination: float
    node: tuple[float, ...]
    across: tuple[float, ...]
    drift: tuple[float, ...]

    def view(self, since: Any, shift: Sequence[Any]) -> tuple[Any, Any, Any]:
        """The factor on the projected axis, the turn of periastron and sin i, once the line of sight has moved.

        It moves by the proper motion over ``since`` seconds, and by ``shift``, its parallax.
        """
        drift_along = _dot(self.node, self.drift) * since
        drift_across = _dot(self.across, self.drift) * since
        inclination = self.inclination + drift_across
        sin_i = np.sin(inclination)
        axis_factor = 1 + (drift_across + _dot(self.across, shift)) * np.cos(inclination) / sin_i
        turn = (drift_along + _dot(self.node, shift)) / sin_i
        return axis_factor, turn, sin_i


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


class _OrbitView(NamedTuple):
    """The orbit as it is seen at some times."""

    since: Any  # seconds from the orbit's own epoch
    orbits: Any  # completed since then
    mean_motion: Any  # radians a second
    axis_s: Any  # the projected semi-major axis, in light seconds
    turn: Any  # of periastron, by the movement of the line of sight
    sin_inclination: Any


@dataclass(frozen=True)
class Binary:
    """What the models share. ``time`` is that of periastron, or for ELL1 that of the ascending node.

    ``waves`` are sinusoids in the count of orbits.
    """

    time: float
    frequencies: tuple[float, ...]  # orbits a second, and its derivatives
    axis_s: float
    axis_rate: float
    shapiro_range_s: float
    shapiro_shape: float
    waves: tuple[Wave, ...]
    orientation: Orientation | None

    @property
    def period_s(self) -> float:
        return 1.0 / self.frequencies[0]

    def delay(self, time: Any, shift: Sequence[Any] = (0.0, 0.0, 0.0)) -> Any:
        """Seconds to take off a barycentric arrival time. ``shift`` is the line of sight's parallax, in radians."""
        since = time - self.time
        orbits: Any = 0.0
        rate: Any = 0.0
        for order, value in reversed(list(enumerate(self.frequencies))):
            orbits = (orbits + value / math.factorial(order + 1)) * since
            rate = rate * since + value / math.factorial(order)
        for wave in self.waves:
            orbits = orbits + wave.cycles(time)
            rate = rate + wave.frequency(time)
        axis_factor, turn, sin_inclination = 1.0, 0.0, self.shapiro_shape
        if self.orientation:
            axis_factor, turn, sin_inclination = self.orientation.view(since, shift)
        axis_s = (self.axis_s + self.axis_rate * since) * axis_factor
        return self._delay(_OrbitView(since, orbits, 2 * np.pi * rate, axis_s, turn, sin_inclination))

    def delay_and_rate(self, time: Floats) -> tuple[Floats, Floats]:
        """The delay and its derivative by time, from a complex step."""
        stepped = self.delay(time + 1e-20j)
        return stepped.real, stepped.imag * 1e20

    def _delay(self, view: _OrbitView) -> Any:
        raise NotImplementedError


def _within_orbit(orbits: Any) -> Any:
    """The angle from the nearest whole orbit, in radians."""
    return 2 * np.pi * (orbits - np.rint(np.real(orbits)))


def _eccentric_anomaly(mean: Any, eccentricity: Any) -> Any:
    """Solve Kepler's equation by Newton's method from Danby's starting value, which converges for every ellipse."""
    anomaly = mean + 0.85 * eccentricity * np.sign(np.real(mean))
    for _ in range(50):
        step = (anomaly - eccentricity * np.sin(anomaly) - mean) / (1 - eccentricity * np.cos(anomaly))
        anomaly = anomaly - step
        if not np.any(np.abs(step) > 1e-12):
            break
    return anomaly


def _at_arrival(delay: Any, slope: Any, curvature: Any, rate: Any, slowing: Any = 0.0) -> Any:
    """Expand a delay that is known at the time of emission about the time of arrival (Damour and Deruelle).

    ``slope`` and ``curvature`` are its derivatives by an angle that moves at ``rate``. That rate falls by the share
    ``slowing`` in each radian.
    """
    second_order = slope**2 + delay * (curvature - slowing * slope) / 2
    return delay * (1 - rate * slope + rate**2 * second_order)


@dataclass(frozen=True)
class _Eccentric(Binary):
    """A Keplerian ellipse. ``periastron`` is its longitude ω, and ``einstein_s`` the amplitude γ of time dilation."""

    eccentricity: float
    eccentricity_rate: float
    periastron: float
    periastron_rate: float
    einstein_s: float


@dataclass(frozen=True)
class BlandfordTeukolsky(_Eccentric):
    """BT: the Roemer and Einstein delays, carried to the time of arrival to first order."""

    def _delay(self, view: _OrbitView) -> Any:
        e = self.eccentricity + self.eccentricity_rate * view.since
        anomaly = _eccentric_anomaly(_within_orbit(view.orbits), e)
        sin_u = np.sin(anomaly)
        cos_u = np.cos(anomaly)
        periastron = self.periastron + self.periastron_rate * view.since
        alpha = view.axis_s * np.sin(periastron)
        beta = view.axis_s * np.cos(periastron) * np.sqrt(1 - e * e)
        delay = alpha * (cos_u - e) + (beta + self.einstein_s) * sin_u
        delay_rate = view.mean_motion * (beta * cos_u - alpha * sin_u) / (1 - e * cos_u)
        return delay * (1 - delay_rate)


@dataclass(frozen=True)
class DamourDeruelle(_Eccentric):
    """DD: the Roemer, Einstein, Shapiro and aberration delays of a relativistic orbit."""

    radial_deformation: float
    angular_deformation: float
    aberration_s: tuple[float, float]
    steady_advance: bool = False  # whether periastron turns by a fixed angle an orbit, however the period changes

    def _delay(self, view: _OrbitView) -> Any:
        """Sum the four delays, in which u is the eccentric anomaly and w the longitude of periastron."""
        e = self.eccentricity + self.eccentricity_rate * view.since
        anomaly = _eccentric_anomaly(_within_orbit(view.orbits), e)
        sin_u = np.sin(anomaly)
        cos_u = np.cos(anomaly)
        axis_ratio = np.sqrt(1 - e * e)
        radius = 1 - e * cos_u  # in semi-major axes
        true_anomaly = anomaly + 2 * np.arctan(e * sin_u / (1 + axis_ratio - e * cos_u))
        periastron = self._periastron(view, true_anomaly)
        sin_w = np.sin(periastron)
        cos_w = np.cos(periastron)

        radial_e = e * (1 + self.radial_deformation)
        angular_e = e * (1 + self.angular_deformation)
        alpha = view.axis_s * sin_w
        beta = view.axis_s * cos_w * np.sqrt(1 - angular_e**2) + self.einstein_s
        roemer_and_einstein = _at_arrival(
            delay=alpha * (cos_u - radial_e) + beta * sin_u,
            slope=beta * cos_u - alpha * sin_u,
            curvature=-alpha * cos_u - beta * sin_u,
            rate=view.mean_motion / radius,
            slowing=e * sin_u / radius,
        )

        behind_companion = view.sin_inclination * (sin_w * (cos_u - e) + axis_ratio * cos_w * sin_u)
        shapiro = -2 * self.shapiro_range_s * np.log(radius - behind_companion)

        from_node = periastron + true_anomaly
        of_sine, of_cosine = self.aberration_s
        aberration = of_sine * (np.sin(from_node) + e * sin_w) + of_cosine * (np.cos(from_node) + e * cos_w)
        return roemer_and_einstein + shapiro + aberration

    def _periastron(self, view: _OrbitView, true_anomaly: Any) -> Any:
        """The longitude of periastron, which advances in step with the true anomaly."""
        mean_motion = 2 * np.pi * self.frequencies[0] if self.steady_advance else view.mean_motion
        swept = true_anomaly + 2 * np.pi * np.rint(np.real(view.orbits))
        return self.periastron + self.periastron_rate / mean_motion * swept + view.turn


@dataclass(frozen=True)
class NearlyCircular(Binary):
    """ELL1 to third order in the eccentricity, as PINT has it. ``laplace`` is (e sin ω, e cos ω).

    ``shapiro_harmonics`` are the amplitudes of cos k(Φ − π/2) from k = 1, which ELL1H adds to the Shapiro delay or
    has in its place. ``precession`` is ELL1k's ω̇ and ė/e; that model is of first order, and keeps a constant term.
    """

    laplace: tuple[float, float]
    laplace_rates: tuple[float, float]
    shapiro_harmonics: tuple[float, ...] = ()
    shapiro_offset_s: float = 0.0
    precession: tuple[float, float] | None = None

    def _delay(self, view: _OrbitView) -> Any:
        """Sum the Roemer delay and its derivatives over four harmonics of the orbit, and add the Shapiro delay."""
        angle = _within_orbit(view.orbits) + view.turn  # Φ, from the ascending node
        eps1, eps2 = self._laplace_parameters(view)
        delay = 0.0
        slope = 0.0
        curvature = 0.0
        for k, (of_sine, of_cosine) in enumerate(_roemer_harmonics(eps1, eps2), start=1):
            sine = np.sin(k * angle)
            cosine = np.cos(k * angle)
            term = view.axis_s * (of_sine * sine + of_cosine * cosine)
            delay = delay + term
            slope = slope + k * view.axis_s * (of_sine * cosine - of_cosine * sine)
            curvature = curvature - k * k * term
        if self.precession:
            first_order = (eps2 * np.sin(2 * angle) - eps1 * (np.cos(2 * angle) + 3)) / 2
            delay = view.axis_s * (np.sin(angle) + first_order)
        return _at_arrival(delay, slope, curvature, view.mean_motion) + self._shapiro(angle, view.sin_inclination)

    def _laplace_parameters(self, view: _OrbitView) -> tuple[Any, Any]:
        """e sin ω and e cos ω, once they have drifted, turned and grown."""
        eps1, eps2 = (value + rate * view.since for value, rate in zip(self.laplace, self.laplace_rates, strict=True))
        if not (self.precession or self.orientation):
            return eps1, eps2
        turn_rate, growth_rate = self.precession or (0.0, 0.0)
        turn = view.turn + turn_rate * view.since
        growth = 1 + growth_rate * view.since
        sine = np.sin(turn) * growth
        cosine = np.cos(turn) * growth
        return eps1 * cosine + eps2 * sine, eps2 * cosine - eps1 * sine

    def _shapiro(self, angle: Any, sin_inclination: Any) -> Any:
        delay = self.shapiro_offset_s - 2 * self.shapiro_range_s * np.log(1 - sin_inclination * np.sin(angle))
        for k, amplitude in enumerate(self.shapiro_harmonics, start=1):
            delay = delay + amplitude * np.cos(k * (angle - np.pi / 2))
        return delay


def _roemer_harmonics(eps1: Any, eps2: Any) -> list[tuple[Any, Any]]:
    """The factors on sin kΦ and cos kΦ in ELL1's Roemer delay, from k = 1, in units of the projected axis."""
    eps1_squared = eps1 * eps1
    eps2_squared = eps2 * eps2
    of_sines = 5 * eps2_squared + 3 * eps1_squared
    of_cosine = 3 * eps2_squared + 2 * eps1_squared
    first = (1 - of_sines / 8, eps1 * eps2 / 4)
    second = (eps2 / 2 - eps2 * of_sines / 12, -eps1 / 2 + eps1 * of_cosine / 6)
    third = (3 * (eps2_squared - eps1_squared) / 8, -3 * eps1 * eps2 / 4)
    fourth = (eps2 * (eps2_squared / 3 - eps1_squared), eps1 * (eps1_squared / 3 - eps2_squared))
    return [first, second, third, fourth]
