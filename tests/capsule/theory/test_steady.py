import numpy as np
import pytest
from numpy.testing import assert_allclose

from capsule import theory
from tests.capsule.theory.reference import integrated_rate


@pytest.mark.parametrize("chi_inv", [0, 0.8, 1, 1.2, 5])
def test_fixed_points_are_zeros_with_the_stated_stability(chi_inv):
    sigma = np.linspace(-7, 7, 201)
    stable, unstable, rate = theory.fixed_points(sigma, chi_inv=chi_inv)
    for delta, eigenvalue in (stable, -rate), (unstable, rate):
        # A complex step gives the value and the derivative at once.
        z = delta + 1e-20j
        velocity = 4 * np.sin(sigma) * np.sin(z) + 2 * (chi_inv - 1) * np.cos(sigma - z)
        assert_allclose(velocity.real, 0, atol=1e-13)
        assert_allclose(velocity.imag / 1e-20, eigenvalue, atol=1e-13)


@pytest.mark.parametrize(("chi_inv", "direction"), [(0.8, -1), (1.2, 1)])
def test_stable_line_is_continuous_and_winds_with_the_regime(chi_inv, direction):
    stable = theory.fixed_points(np.pi * np.linspace(-0.5, 3.5, 4001), chi_inv=chi_inv).stable
    assert_allclose(stable[[0, -1]], [0, 4 * np.pi * direction], atol=1e-14)
    assert np.abs(np.diff(stable)).max() < 0.04


def test_junctions_are_neutral_at_the_special_point():
    assert_allclose(theory.fixed_points(np.pi * np.arange(-3, 4), chi_inv=1).rate, 0, atol=1e-14)


@pytest.mark.parametrize("lam", [0.1, 0.01])
def test_boundary_is_right_to_second_order(lam):
    for side, rate in (-1, 0), (1, 1):
        chi_inv = theory.steady_boundary(lam) + side * lam**2 / 4
        rho = 1 + 2 * (chi_inv - 1) / lam
        assert integrated_rate(2, lam, lambda s, rho=rho: rho) == rate
