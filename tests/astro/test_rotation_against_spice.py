"""The bodies' axes against SPICE's IAU frames with the values of pck00011.tpc, and Mars's against its field's own."""

from fractions import Fraction

import erfa
import numpy as np
import pytest
import spiceypy

from odkit.astro.constants import BODIES
from odkit.astro.frames import body_rotation, field_rotation
from odkit.astro.time import Epoch

J2000 = Epoch(Fraction(0), "TDB")
SECONDS = 86_400 * np.linspace(-4000, 15_000, 23)
KERNEL = """
BODY10_POLE_RA = ( 286.13 0 0 )
BODY10_POLE_DEC = ( 63.87 0 0 )
BODY10_PM = ( 84.176 14.18440 0 )
BODY199_POLE_RA = ( 281.0103 -0.0328 0 )
BODY199_POLE_DEC = ( 61.4155 -0.0049 0 )
BODY199_PM = ( 329.5988 6.1385108 0 )
BODY199_NUT_PREC_PM = ( 0.01067257 -0.00112309 -0.00011040 -0.00002539 -0.00000571 )
BODY1_NUT_PREC_ANGLES = ( 174.7910857 149472.535875 349.5821714 298945.07175 164.3732571 448417.607625
    339.1643429 597890.1435 153.9554286 747362.679375 )
BODY299_POLE_RA = ( 272.76 0 0 )
BODY299_POLE_DEC = ( 67.16 0 0 )
BODY299_PM = ( 160.20 -1.4813688 0 )
BODY301_POLE_RA = ( 269.9949 0.0031 0 )
BODY301_POLE_DEC = ( 66.5392 0.0130 0 )
BODY301_PM = ( 38.3213 13.17635815 -1.4D-12 )
BODY301_NUT_PREC_RA = ( -3.8787 -0.1204 0.07 -0.0172 0 0.0072 0 0 0 -0.0052 0 0 0.0043 )
BODY301_NUT_PREC_DEC = ( 1.5419 0.0239 -0.0278 0.0068 0 -0.0029 0.0009 0 0 0.0008 0 0 -0.0009 )
BODY301_NUT_PREC_PM = ( 3.561 0.1208 -0.0642 0.0158 0.0252 -0.0066 -0.0047 -0.0046 0.0028 0.0052 0.004 0.0019 -0.0044 )
BODY3_NUT_PREC_ANGLES = ( 125.045 -1935.5364525 250.089 -3871.072905 260.008 475263.3328725 176.625 487269.629985
    357.529 35999.0509575 311.589 964468.49931 134.963 477198.869325 276.617 12006.300765 34.226 63863.5132425
    15.134 -5806.6093575 119.743 131.84064 239.961 6003.1503825 25.053 473327.79642 )
BODY499_POLE_RA = ( 317.269202 -0.10927547 0 )
BODY499_POLE_DEC = ( 54.432516 -0.05827105 0 )
BODY499_PM = ( 176.049863 350.891982443297 0 )
BODY499_NUT_PREC_RA = ( 0.000068 0.000238 0.000052 0.000009 0.419057 )
BODY499_NUT_PREC_DEC = ( 0 0 0 0 0 0.000051 0.000141 0.000031 0.000005 1.591274 )
BODY499_NUT_PREC_PM = ( 0 0 0 0 0 0 0 0 0 0 0.000145 0.000157 0.000040 0.000001 0.000001 0.584542 )
BODY4_NUT_PREC_ANGLES = ( 198.991226 19139.4819985 226.292679 38280.8511281 249.663391 57420.7251593
    266.18351 76560.636795 79.398797 0.5042615 122.433576 19139.9407476 43.058401 38280.8753272
    57.663379 57420.7517205 79.476401 76560.6495004 166.325722 0.5042615 129.071773 19140.0328244
    36.352167 38281.0473591 56.668646 57420.929536 67.364003 76560.2552215 104.79268 95700.4387578
    95.391654 0.5042615 )
BODY599_POLE_RA = ( 268.056595 -0.006499 0 )
BODY599_POLE_DEC = ( 64.495303 0.002413 0 )
BODY599_PM = ( 284.95 870.536 0 )
BODY599_NUT_PREC_RA = ( 0.000117 0.000938 0.001432 0.00003 0.00215 )
BODY599_NUT_PREC_DEC = ( 0.00005 0.000404 0.000617 -0.000013 0.000926 )
BODY5_NUT_PREC_ANGLES = ( 99.360714 4850.4046 175.895369 1191.9605 300.323162 262.5475 114.012305 6070.2476
    49.511251 64.3 )
BODY699_POLE_RA = ( 40.589 -0.036 0 )
BODY699_POLE_DEC = ( 83.537 -0.004 0 )
BODY699_PM = ( 38.90 810.7939024 0 )
BODY799_POLE_RA = ( 257.311 0 0 )
BODY799_POLE_DEC = ( -15.175 0 0 )
BODY799_PM = ( 203.81 -501.1600928 0 )
BODY899_POLE_RA = ( 299.36 0 0 )
BODY899_POLE_DEC = ( 43.46 0 0 )
BODY899_PM = ( 249.978 541.1397757 0 )
BODY899_NUT_PREC_RA = ( 0.70 )
BODY899_NUT_PREC_DEC = ( -0.51 )
BODY899_NUT_PREC_PM = ( -0.48 )
BODY8_NUT_PREC_ANGLES = ( 357.85 52.316 )
"""


def angles_between(own, theirs):
    return np.linalg.norm(erfa.rm2v(np.moveaxis(own, -1, 0) @ np.swapaxes(theirs, 1, 2)), axis=1)


@pytest.mark.parametrize("body", [body for body in BODIES if body != "earth"])
def test_a_bodys_axes_are_those_of_spice(body):
    spiceypy.lmpool(KERNEL.strip().splitlines())
    try:
        theirs = [spiceypy.pxform("J2000", f"IAU_{body.upper()}", time) for time in SECONDS]
    finally:
        spiceypy.kclear()
    assert angles_between(body_rotation(body, J2000, SECONDS), theirs).max() < 1e-10


def test_mars_turns_as_the_mro_fields_do():
    """The secular part of MRO120D's orientation (Konopliv et al. 2016). Its nutations and seasons are under 20 m."""
    days = 365.25 * np.arange(0, 31, 0.7)
    precession = np.radians(81.9683988 - 7608.3 / 3.6e6 * days / 365.25)
    obliquity = np.radians(25.1893823 - 2.0 / 3.6e6 * days / 365.25)
    spin = np.radians(133.386277 + 350.891985307 * days)
    to_orbit = erfa.rx(np.radians(24.67682669), erfa.rz(np.radians(3.37919183), np.eye(3)))
    theirs = erfa.rz(spin, erfa.rx(obliquity, erfa.rz(precession, to_orbit)))
    apart_m = BODIES["mars"].radius * angles_between(field_rotation("mars", J2000, 86_400 * days), theirs)
    assert apart_m.max() < 25
