import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erf, erfc

from capsule import theory
from capsule.waveform import HARMONIC, Waveform
from tests.capsule.theory.reference import harmonic, quasi_spherical

FORCING = {"rho0": -1, "rho1": 2, "omega": 3.3, "phase0": 0.4}
WAVEFORMS = [HARMONIC, Waveform.preset("square", 5), Waveform((0, 1, -0.5), (0, 0.3, 1.1))]


def slope(waveform):
    return lambda s: -1 + 2 * waveform(3.3 * s + 0.4)


def by_quadrature(rho, sigma, lam):
    def integrand(s):
        return rho(s) * np.exp(2 * (sigma**2 - s**2) / lam)

    return quad(integrand, min(sigma, 0) - 5 * lam**0.5, sigma, epsabs=1e-12, epsrel=1e-12)[0]


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_junction_solutions_match_quadrature(waveform):
    lam, sigma, rho = 0.02, np.array([-0.5, -0.1, 0, 0.05, 0.3]), slope(waveform)
    expected = [by_quadrature(rho, s, lam) for s in sigma]
    closed = theory.harmonic_junction_solution(sigma, lam=lam, **FORCING, waveform=waveform)
    assert_allclose(closed, expected, rtol=1e-11)
    assert_allclose(theory.junction_solution(rho, sigma, lam=lam), expected, rtol=1e-11)


def test_printed_harmonic_solution_is_wrong():
    lam, sigma = 0.02, np.array([-0.1, 0, 0.1])
    z = erfc((4 * sigma + 1j * lam * 3.3) / np.sqrt(2 * lam))
    wave = np.exp(-lam * 3.3**2 / 2) * (np.cos(0.8) * z.real + np.sin(0.8) * z.imag)
    bracket = -erfc(np.sqrt(2 / lam) * sigma) + 2 * wave
    printed = -np.sqrt(np.pi * lam / 8) * np.exp(2 * sigma**2 / lam) * bracket
    expected = [by_quadrature(harmonic(**FORCING), s, lam) for s in sigma]
    assert (np.abs(printed / expected - 1) > 0.1).all()


@pytest.mark.parametrize("lam", [1e-2, 1e-3, 1e-4])
def test_junction_solution_approaches_the_motion(lam):
    sigma = np.sqrt(lam) * np.linspace(-2, 0.5, 20)
    forcing = FORCING | {"omega": 1 / np.sqrt(lam)}
    expected = quasi_spherical(sigma, lam, harmonic(**forcing))
    found = theory.harmonic_junction_solution(sigma, lam=lam, **forcing)
    assert_allclose(found, expected, atol=2 * lam**1.5)


def test_small_lam_neither_overflows_early_nor_warns():
    lam, rho = 1e-9, harmonic(**FORCING)
    expected = [rho(-1) * lam / 4, np.inf]
    assert_allclose(theory.harmonic_junction_solution([-1, 1], lam=lam, **FORCING), expected)
    assert_allclose(theory.junction_solution(rho, [-1, 1], lam=lam), expected)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_mean_slope_is_the_gaussian_mean(waveform):
    k, lam = np.arange(-3, 80), np.array([[1e-6], [0.01], [0.3]])
    closed = theory.mean_slope(k, lam=lam, **FORCING, waveform=waveform)
    assert_allclose(closed, theory.mean_slope_of(slope(waveform), k, lam=lam), atol=1e-10)


@pytest.mark.parametrize("corner", [-0.2, -1e-4, 0, 0.0123, 0.07])
def test_mean_slope_of_jumps_and_kinks(corner):
    lam = 0.02
    x = corner * np.sqrt(2 / lam)
    jump = theory.mean_slope_of(lambda s: np.sign(s - corner), 0, lam=lam)
    kink = theory.mean_slope_of(lambda s: np.abs(s - corner), 0, lam=lam)
    assert_allclose(jump, -erf(x), atol=1e-11)
    assert_allclose(
        kink, corner * erf(x) + np.sqrt(lam / (2 * np.pi)) * np.exp(-(x**2)), atol=1e-11
    )


def test_mean_slope_of_odd_callables():
    assert_allclose(theory.mean_slope_of(lambda s: 3, [0, 5], lam=0.1), 3, rtol=1e-14)
    partial = theory.mean_slope_of(lambda s: np.where(s > 3, np.nan, 0), [0, 1], lam=0.1)
    assert_allclose(partial, [0, np.nan])
    noise = np.random.default_rng(0)
    with pytest.raises(ValueError, match="too fast"):
        theory.mean_slope_of(lambda s: noise.random(s.shape), 0, lam=0.1)
