import numpy as np
import pytest
import scipy.integrate

from odkit.dynamics.dop853 import DOP853


@pytest.mark.parametrize("name", ["A", "B", "C", "E3", "E5"])
def test_the_coefficients_are_scipys(name):
    np.testing.assert_array_equal(getattr(DOP853, name), getattr(scipy.integrate.DOP853, name))
