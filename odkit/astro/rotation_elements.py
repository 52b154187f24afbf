"""The IAU's rotational elements of 2015 (Archinal et al. 2018), with the values of NAIF's pck00011.tpc."""

from typing import NamedTuple

import erfa
import numpy as np

from odkit.compiled import Floats


class PeriodicTerm(NamedTuple):
    """An argument, and the amplitudes of its sine (or for the declination its cosine), in degrees."""

    at_j2000: float
    per_century: float
    right_ascension: float = 0.0
    declination: float = 0.0
    meridian: float = 0.0


class RotationElements(NamedTuple):
    """A body's north pole in ICRF axes, and its prime meridian from its equator's node on the ICRF's, in degrees."""

    right_ascension: float
    right_ascension_per_century: float
    declination: float
    declination_per_century: float
    meridian: float
    meridian_per_day: float
    meridian_per_day_squared: float = 0.0
    terms: tuple[PeriodicTerm, ...] = ()

    def angles(self, days: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the right ascension, the declination and the meridian in radians, ``days`` after J2000."""
        centuries = days / erfa.DJC
        right_ascension = self.right_ascension + self.right_ascension_per_century * centuries
        declination = self.declination + self.declination_per_century * centuries
        meridian = self.meridian + self.meridian_per_day * days + self.meridian_per_day_squared * days**2
        for term in self.terms:
            argument = np.radians(term.at_j2000 + term.per_century * centuries)
            sine = np.sin(argument)
            right_ascension += term.right_ascension * sine
            declination += term.declination * np.cos(argument)
            meridian += term.meridian * sine
        return np.radians(right_ascension), np.radians(declination), np.radians(meridian)


_MERCURY_TERMS = (
    PeriodicTerm(174.7910857, 149472.535875, meridian=0.01067257),
    PeriodicTerm(349.5821714, 298945.07175, meridian=-0.00112309),
    PeriodicTerm(164.3732571, 448417.607625, meridian=-0.0001104),
    PeriodicTerm(339.1643429, 597890.1435, meridian=-0.00002539),
    PeriodicTerm(153.9554286, 747362.679375, meridian=-0.00000571),
)
# The report of 2015 has no series for the Moon, so NAIF keeps that of 2009 (Archinal et al. 2011).
_MOON_TERMS = (
    PeriodicTerm(125.045, -1935.5364525, -3.8787, 1.5419, 3.5610),
    PeriodicTerm(250.089, -3871.072905, -0.1204, 0.0239, 0.1208),
    PeriodicTerm(260.008, 475263.3328725, 0.0700, -0.0278, -0.0642),
    PeriodicTerm(176.625, 487269.629985, -0.0172, 0.0068, 0.0158),
    PeriodicTerm(357.529, 35999.0509575, 0.0, 0.0, 0.0252),
    PeriodicTerm(311.589, 964468.49931, 0.0072, -0.0029, -0.0066),
    PeriodicTerm(134.963, 477198.869325, 0.0, 0.0009, -0.0047),
    PeriodicTerm(276.617, 12006.300765, 0.0, 0.0, -0.0046),
    PeriodicTerm(34.226, 63863.5132425, 0.0, 0.0, 0.0028),
    PeriodicTerm(15.134, -5806.6093575, -0.0052, 0.0008, 0.0052),
    PeriodicTerm(119.743, 131.84064, 0.0, 0.0, 0.0040),
    PeriodicTerm(239.961, 6003.1503825, 0.0, 0.0, 0.0019),
    PeriodicTerm(25.053, 473327.79642, 0.0043, -0.0009, -0.0044),
)
_MARS_TERMS = (
    PeriodicTerm(198.991226, 19139.4819985, right_ascension=0.000068),
    PeriodicTerm(226.292679, 38280.8511281, right_ascension=0.000238),
    PeriodicTerm(249.663391, 57420.7251593, right_ascension=0.000052),
    PeriodicTerm(266.183510, 76560.6367950, right_ascension=0.000009),
    PeriodicTerm(79.398797, 0.5042615, right_ascension=0.419057),
    PeriodicTerm(122.433576, 19139.9407476, declination=0.000051),
    PeriodicTerm(43.058401, 38280.8753272, declination=0.000141),
    PeriodicTerm(57.663379, 57420.7517205, declination=0.000031),
    PeriodicTerm(79.476401, 76560.6495004, declination=0.000005),
    PeriodicTerm(166.325722, 0.5042615, declination=1.591274),
    PeriodicTerm(129.071773, 19140.0328244, meridian=0.000145),
    PeriodicTerm(36.352167, 38281.0473591, meridian=0.000157),
    PeriodicTerm(56.668646, 57420.9295360, meridian=0.000040),
    PeriodicTerm(67.364003, 76560.2552215, meridian=0.000001),
    PeriodicTerm(104.792680, 95700.4387578, meridian=0.000001),
    PeriodicTerm(95.391654, 0.5042615, meridian=0.584542),
)
_JUPITER_TERMS = (
    PeriodicTerm(99.360714, 4850.4046, 0.000117, 0.000050),
    PeriodicTerm(175.895369, 1191.9605, 0.000938, 0.000404),
    PeriodicTerm(300.323162, 262.5475, 0.001432, 0.000617),
    PeriodicTerm(114.012305, 6070.2476, 0.000030, -0.000013),
    PeriodicTerm(49.511251, 64.3, 0.002150, 0.000926),
)
_NEPTUNE_TERMS = (PeriodicTerm(357.85, 52.316, 0.70, -0.51, -0.48),)

ROTATION_ELEMENTS = {
    "sun": RotationElements(286.13, 0.0, 63.87, 0.0, 84.176, 14.1844),
    "mercury": RotationElements(281.0103, -0.0328, 61.4155, -0.0049, 329.5988, 6.1385108, terms=_MERCURY_TERMS),
    "venus": RotationElements(272.76, 0.0, 67.16, 0.0, 160.20, -1.4813688),
    "moon": RotationElements(269.9949, 0.0031, 66.5392, 0.0130, 38.3213, 13.17635815, -1.4e-12, _MOON_TERMS),
    "mars": RotationElements(
        317.269202, -0.10927547, 54.432516, -0.05827105, 176.049863, 350.891982443297, terms=_MARS_TERMS
    ),
    "jupiter": RotationElements(268.056595, -0.006499, 64.495303, 0.002413, 284.95, 870.536, terms=_JUPITER_TERMS),
    "saturn": RotationElements(40.589, -0.036, 83.537, -0.004, 38.90, 810.7939024),
    "uranus": RotationElements(257.311, 0.0, -15.175, 0.0, 203.81, -501.1600928),
    "neptune": RotationElements(299.36, 0.0, 43.46, 0.0, 249.978, 541.1397757, terms=_NEPTUNE_TERMS),
}
