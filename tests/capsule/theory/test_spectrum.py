import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from capsule import theory
from capsule.scaling import to_slopes
from capsule.waveform import HARMONIC, Waveform
from tests.capsule.theory.reference import harmonic, integrated_rate

FIG_8 = {"lam": 0.01, "rho0": -1, "rho1": 2}
LOPSIDED = Waveform((1, 0.6), (0, 0.2))
WAVEFORMS = [HARMONIC, Waveform.preset("square"), Waveform.preset("sawtooth", 6), LOPSIDED]
# A cosine in disguise: it takes the numerical path, yet the closed forms apply at twice ω̃.
OCTAVE = Waveform((0, 1), (0, 0.3))
PHASES = np.linspace(0, np.pi, 20000, endpoint=False)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("omega", [0.1, 4])
def test_arc_is_the_measure_of_the_tumbling_phases(waveform, omega):
    rho0 = np.array([-5, -1.98, -1, 0, 0.5, 2.02, 5])
    forcing = {"lam": 0.01, "rho1": 2, "omega": omega, "waveform": waveform}
    slopes = theory.mean_slope(0, rho0=rho0[:, None], phase0=PHASES, **forcing)
    expected = np.pi * np.mean(slopes > 0, axis=1)
    assert_allclose(theory.tumbling_arc(rho0=rho0, **forcing), expected, atol=16 * PHASES[1])


def test_numerical_path_reproduces_the_closed_forms():
    rho0 = np.append(np.linspace(-2.5, 2.5, 1500), -2 * np.exp(-0.005) * (1 - 1e-6))
    arc = theory.tumbling_arc(lam=0.01, rho0=rho0, rho1=2, omega=0.5, waveform=OCTAVE)
    assert_allclose(arc, np.arccos(np.clip(-rho0 / 2 * np.exp(0.005), -1, 1)), atol=1e-8)
    cutoff = theory.cutoff_frequency(**FIG_8, waveform=OCTAVE)
    assert_allclose(2 * cutoff, np.sqrt(200 * np.log(2)), rtol=1e-10)
    threshold = theory.amplitude_threshold(lam=0.01, chi_inv=0.99, omega=5, waveform=OCTAVE)
    assert_allclose(threshold, 0.005 * np.exp(0.5), rtol=1e-10)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_background_is_the_limit_of_long_runs(waveform):
    forcing = FIG_8 | {"omega": np.sqrt([0.02, 2, 50]), "waveform": waveform}
    count = theory.junction_count(**forcing, sigma_final=20000 * np.pi)
    assert_allclose(theory.background(**forcing), count.rate, atol=1e-3)


@pytest.mark.parametrize("waveform", [HARMONIC, OCTAVE])
@pytest.mark.parametrize(
    ("rho0", "rho1", "omega", "phase0", "expected"),
    [
        (-1, 0, 1.1, 0, 0),
        (1, 0, 1.1, 0, 1),
        (0, 0, 1.1, 0, 0),
        (-1, 0.9, 1.1, 0, 0),
        (1, 0.9, 1.1, 0, 1),
        (-1, 2, 1e4, 0, 0),
        (1, 2, 1e4, 0, 1),
        (0, 2, 1e4, 0, 0.5),
        (1, -2, 1e-9, 0, 2 / 3),
        (-1, 2, 0, 0, 1),
        (-1, 2, 0, 0.7, 0),
        (np.nan, 2, 0, 0, np.nan),
        (-1, 2, np.nan, 0, np.nan),
    ],
)
def test_background_edges(rho0, rho1, omega, phase0, expected, waveform):
    forcing = {"rho0": rho0, "rho1": rho1, "omega": omega, "phase0": phase0}
    assert_allclose(theory.background(lam=0.01, **forcing, waveform=waveform), expected)


def test_cutoff_separates_tumbling_from_swinging():
    cutoff = theory.cutoff_frequency(**FIG_8)
    assert cutoff == pytest.approx(11.77, abs=0.005)
    assert integrated_rate(1, 0.01, harmonic(-1, 2, 0.99 * cutoff)) == 1
    assert integrated_rate(1, 0.01, harmonic(-1, 2, 1.01 * cutoff)) == 0


@pytest.mark.parametrize("waveform", [HARMONIC, OCTAVE])
def test_cutoff_edges(waveform):
    rho0, rho1 = [-1, 1, 1, 0, 0, np.nan], [0.5, 1, 0, 0, 2, 2]
    cutoff = theory.cutoff_frequency(lam=0.01, rho0=rho0, rho1=rho1, waveform=waveform)
    assert_array_equal(cutoff, [0, 0, 0, 0, np.inf, np.nan])


def test_without_damping_the_cutoff_is_all_or_nothing():
    cutoff = theory.cutoff_frequency(lam=0, rho0=-1, rho1=[0.5, 2], waveform=WAVEFORMS[1])
    assert_array_equal(cutoff, [0, np.inf])


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_mean_slope_just_touches_zero_at_the_cutoff_and_the_threshold(waveform):
    lam, chi_inv = 0.01, np.array([[0.99], [1.0]])
    threshold = theory.amplitude_threshold(lam=lam, chi_inv=chi_inv, omega=3, waveform=waveform)
    rho0, rho1 = to_slopes(lam=lam, chi_inv=chi_inv, chi_inv1=threshold)
    forcing = {"lam": lam, "rho0": rho0, "rho1": rho1, "waveform": waveform}
    slopes = theory.mean_slope(0, omega=3, phase0=PHASES, **forcing)
    assert_allclose([slopes[0].max(), slopes[1].min()], 0, atol=1e-6)
    assert_allclose(theory.cutoff_frequency(**forcing), 3, rtol=1e-8)


def test_threshold_exponent_is_sixteen_times_the_printed_one():
    lam, chi_inv, omega = 0.01, 0.99, 10  # omega is ω/γ̇₀

    def rate(chi_inv1):
        rho0, rho1 = to_slopes(lam=lam, chi_inv=chi_inv, chi_inv1=chi_inv1)
        return integrated_rate(1, lam, harmonic(rho0, rho1, omega))

    right = theory.amplitude_threshold(lam=lam, chi_inv=chi_inv, omega=omega)
    printed = 0.005 * np.exp(lam * omega**2 / 32)
    assert (rate(0.98 * right), rate(1.02 * right)) == (0, 1)
    assert rate(1.5 * printed) == 0


def test_threshold_edges():
    threshold = theory.amplitude_threshold(lam=0.5, chi_inv=[0.75, 1, 1], omega=[1e3, 1e3, 0])
    assert_array_equal(threshold, [0, np.inf, 0.25])


def test_peak_width_bounds_the_plateau_of_the_count():
    # From the first to the last of N junctions is (N − 1)π.
    width = theory.peak_width(**FIG_8, omega=1, sigma_final=499 * np.pi)
    omega = 1 + width / 2 * np.array([-1.001, -0.999, 0.999, 1.001])
    rate = theory.junction_count(**FIG_8, omega=omega, sigma_final=500 * np.pi).rate
    assert_array_equal(rate == 1, [False, True, True, False])


def test_higher_amplitude_widens_the_peak_unlike_the_printed_caption():
    rho1 = [1.04, 1.1, 1.4, 2]
    width = theory.peak_width(lam=0.01, rho0=-1, rho1=rho1, omega=1, sigma_final=40 * np.pi)
    # From integrating the full model at α = 0.001π to machine precision.
    measured = [0.00206206, 0.00337891, 0.00626383, 0.00850599]
    assert (np.diff(width) > 0).all()
    assert_allclose(measured / width, [0.996, 1.014, 1.022, 1.024], atol=5e-4)


def test_no_width_without_a_peak():
    width = theory.peak_width(
        lam=0.01,
        rho0=[-1, 3, -1, -1],
        rho1=[0, 2, 2, 2],
        omega=[1, 1, 12, 1],
        sigma_final=[9, 9, 9, 0],
    )
    assert np.isnan(width).all()
