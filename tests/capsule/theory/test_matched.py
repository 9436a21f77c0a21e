import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import odeint

from capsule import theory
from tests.capsule.theory.reference import quasi_spherical

LAM = 0.05


@pytest.mark.parametrize("rho", [-1.5, 0.7])
@pytest.mark.parametrize(
    ("region", "equation"),
    [
        (theory.region_ii, lambda d, s, rho: 4 / LAM * s * d + rho),
        (theory.region_iii, lambda d, s, rho: 4 / LAM * s * np.sin(d)),
        (theory.region_iv, lambda d, s, rho: 2 - rho - 4 / LAM * s * (d - np.pi * np.sign(rho))),
    ],
)
def test_each_region_solves_its_equation(region, equation, rho):
    sigma = np.linspace(-0.2, 0.3, 11)
    delta = region(sigma, lam=LAM, rho=rho)
    expected = odeint(equation, delta[0], sigma, args=(rho,), rtol=1e-12, atol=1e-12)
    assert_allclose(delta, expected[:, 0], atol=1e-8)


def test_region_i_relaxes_to_the_stable_line():
    sigma = np.linspace(-2, -1.9, 11)
    expected = odeint(lambda d, s: 4 / LAM * d * np.sin(s), 0.1, sigma, rtol=1e-12, atol=1e-13)
    delta = theory.region_i(sigma, lam=LAM, sigma_start=-2, delta_start=0.1)
    assert_allclose(delta, expected[:, 0], atol=1e-10)
    assert not theory.region_i([-3, -1, 3], lam=1e-6).any()


@pytest.mark.parametrize("rho", [-1, 1, 2])
@pytest.mark.parametrize("lam", [0.1, 0.01, 0.001])
def test_limit_cycle_error_shrinks_with_lam(lam, rho):
    sigma = np.linspace(-1.5, 7.8, 4000)
    expected = quasi_spherical(sigma, lam, lambda s: rho)
    error = np.abs(theory.limit_cycle(sigma, lam=lam, rho=rho) - expected).max()
    # The logarithm is the square of the flip's distance from the junction, in units of √λ.
    assert error < lam * np.log(1 / lam)


@pytest.mark.parametrize("rho", [-1, 1])
def test_regions_converge_where_they_apply(rho):
    def errors(lam):
        flip = np.sqrt(np.log(8 / (np.pi * lam)) / 2)
        sigma = np.sqrt(lam / 2) * np.array([0, flip, flip + 0.7])
        regions = theory.region_ii, theory.region_iii, theory.region_iv
        found = [region(s, lam=lam, rho=rho) for region, s in zip(regions, sigma, strict=True)]
        return np.abs(found - quasi_spherical(sigma, lam, lambda s: rho))

    assert (errors(1e-4) < errors(1e-2) / 5).all()


@pytest.mark.parametrize("rho", [-1, 1])
@pytest.mark.parametrize("lam", [0.01, 0.001])
def test_region_iv_is_better_without_the_printed_pi(lam, rho):
    sigma = np.sqrt(lam / 2) * np.linspace(0, 1.5, 30) + np.sqrt(lam / 4 * np.log(40 / lam))
    expected = quasi_spherical(sigma, lam, lambda s: rho)
    right = theory.region_iv(sigma, lam=lam, rho=rho)
    printed = right - 2 * np.pi * np.sign(rho) * np.exp(-2 * sigma**2 / lam)
    assert np.abs(printed - expected).max() > 2 * np.abs(right - expected).max()


@pytest.mark.parametrize("rho", [-1, 1])
def test_limit_cycle_is_continuous_between_junctions(rho):
    k = np.array([-40, -1, 0, 1, 1000])
    sigma = (k - 0.5) * np.pi + np.array([[-1e-8], [1e-8]])
    assert_allclose(theory.limit_cycle(sigma, lam=0.1, rho=rho) - rho * k * np.pi, 0, atol=1e-8)


def test_small_lam_stays_finite():
    for solution in theory.region_iii, theory.region_iv, theory.limit_cycle:
        assert np.isfinite(solution(np.linspace(-5, 5, 11), lam=1e-9, rho=[[-1], [1]])).all()
    assert_allclose(theory.region_ii(-1, lam=1e-9, rho=2), 1e-9 / 2)


def test_edges_of_the_slope():
    assert theory.region_ii(1, lam=1e-6, rho=0) == theory.region_iii(1, lam=1e-6, rho=0) == 0
    for solution in theory.region_iv, theory.limit_cycle:
        assert np.isnan(solution(1, lam=0.1, rho=[0, 9])).all()
