import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from capsule.geometry import eccentricity, shape_factors, surface_area, volume


def factors_by_quadrature(a1, a2, a3):
    """The paper's appendix, with the trapezoidal rule in log s, which converges geometrically."""
    x, y, z = (np.array([a1, a2, a3]) / np.cbrt(a1 * a2 * a3)) ** 2
    s = np.exp(np.arange(-320, 200) / 4)
    g3 = np.sum(s / ((x + s) * (y + s) * np.sqrt((x + s) * (y + s) * (z + s)))) / 4
    r2 = a2 / a1
    z1, z2 = 1 / (2 * r2) - r2 / 2, g3 * (x + y)
    return (r2 - 1 / r2) ** 2, 4 * z1**2 * (1 - 2 / z2), -4 * z1 / z2


@given(st.floats(0.01, 0.99), st.floats(0.01, 100))
def test_factors_match_quadrature(a2, a3):
    assert_allclose(shape_factors(1, a2, a3), factors_by_quadrature(1, a2, a3), rtol=1e-11)


@pytest.mark.parametrize("a2", [1e-6, 1e-3, 0.245, 0.9])
@pytest.mark.parametrize("a3", [1e-6, 1e-3, 0.245, 0.9, 1, 1e6])
def test_f3_is_accurate_for_extreme_and_axisymmetric_shapes(a2, a3):
    assert_allclose(shape_factors(1, a2, a3).f3, factors_by_quadrature(1, a2, a3)[2], rtol=1e-14)


@pytest.mark.parametrize("epsilon", [2.0**-10, 2.0**-25, 2.0**-45])
def test_no_digits_are_lost_near_the_sphere(epsilon):
    leading = [4 * epsilon**2, -6 * epsilon**2, -5 * epsilon]
    assert_allclose(shape_factors(1, 1 - epsilon, 1), leading, rtol=2 * epsilon)
    assert_allclose(eccentricity(1, 1 - epsilon), epsilon, rtol=epsilon)


def test_factors_broadcast_and_ignore_size():
    a2, a3 = np.array([[0.3], [1.0]]), np.array([0.5, 1.0, 2.0])
    factors = np.array(shape_factors(4e-6, 4e-6 * a2, 4e-6 * a3))
    assert factors.shape == (3, 2, 3)
    assert_allclose(factors[:, 0, 2], shape_factors(1, 0.3, 2), rtol=1e-14)
    assert not factors[:, 1].any()


def test_volume_and_area():
    assert_allclose(volume(1, 2, 3), 8 * np.pi)
    e = 0.8  # of the meridian of a spheroid with semi-axes 1 and 0.6
    assert_allclose(surface_area(1, 0.6, 1), 2 * np.pi * (1 + 0.36 * np.arctanh(e) / e))
    assert_allclose(surface_area(1, 0.6, 0.6), 2 * np.pi * (0.36 + 0.6 * np.arcsin(e) / e))


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_impossible_semi_axis_is_named(bad):
    with pytest.raises(ValueError, match="a3 must be positive"):
        shape_factors(2, 1, [1, bad])
