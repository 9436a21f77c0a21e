from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from capsule import scaling, theory
from capsule.geometry import shape_factors
from capsule.scaling import Capsule

CELL = Capsule(4e-6, 1.5e-6, 3e-6, eta_in=0.01, eta_out=0.02, elastic_energy=1e-17)


def solve(rates, end, **options):
    return solve_ivp(rates, (0, end), [np.pi / 4, 0], "DOP853", rtol=1e-10, atol=1e-11, **options)


def physical_rates(capsule, shear_rate):
    """The equations of motion in seconds, which know nothing of the scaling."""
    a1, a2, a3 = capsule.a1, capsule.a2, capsule.a3
    f1, f2, f3 = shape_factors(a1, a2, a3)
    elastic = capsule.elastic_energy / (4 / 3 * np.pi * a1 * a2 * a3 * capsule.eta_out)
    drag = f2 - f1 * capsule.eta_in / capsule.eta_out

    def rates(t, angles):
        (theta, phi), shear = angles, shear_rate(t)
        dphi = (elastic * np.sin(2 * phi) - shear * f3 * np.cos(2 * theta)) / drag
        strain = shear / 2 * (a1**2 - a2**2) * np.cos(2 * theta)
        return -shear / 2 + (strain - 2 * a1 * a2 * dphi) / (a1**2 + a2**2), dphi

    return rates


def near_sphere(epsilon, epsilon3=0.0):
    return Capsule(1, 1 - epsilon, 1 - epsilon3, eta_in=3, eta_out=1, elastic_energy=1)


def test_scaled_time_runs_four_times_slower_than_printed():
    shear, time = 3.0, 2.0
    alpha, lam, chi_inv = CELL.alpha, CELL.lam, CELL.chi_inv(shear)

    def scaled_rates(tau, angles):
        theta, phi = angles
        dphi = -(chi_inv * np.sin(2 * phi) + np.cos(2 * theta))
        return -np.cos(alpha) * dphi - lam * (1 - np.sin(alpha) * np.cos(2 * theta)), dphi

    expected = solve(physical_rates(CELL, lambda t: shear), time).y[:, -1]
    right = solve(scaled_rates, scaling.sigma_of_time(time, shear) / lam).y[:, -1]
    printed = solve(scaled_rates, 2 * shear * time / lam).y[:, -1]
    assert_allclose(right, expected, atol=1e-8)
    assert np.abs(printed - expected).max() > 1


def test_scaled_frequency_is_four_times_the_printed_one():
    """At ω̃ = ¼, one of the first four junctions tumbles; read as ω̃ = 1/16, three would."""
    lam, shear, slopes = 0.1, 2.0, {"rho0": -1, "rho1": 2}
    chi_inv, chi_inv1 = scaling.from_slopes(lam=lam, **slopes)
    capsule = Capsule.from_scaled(
        alpha=0.001, lam=lam, chi_inv=chi_inv, a1=1, a3=1, eta_out=1, shear_rate=shear
    )
    hertz, run = shear / 4 / (2 * np.pi), 4 * np.pi
    junction = scaling.time_of_sigma(np.pi / 2, shear)
    rates = physical_rates(
        capsule,
        lambda t: (
            capsule.elastic_rate / (chi_inv + chi_inv1 * np.cos(2 * np.pi * hertz * (t - junction)))
        ),
    )
    theta, phi = solve(rates, scaling.time_of_sigma(run, shear)).y[:, -1] - [np.pi / 4, 0]
    right, printed = theory.junction_count(
        lam=lam,
        **slopes,
        omega=[scaling.scaled_frequency(hertz, shear), 2 * np.pi * hertz / (4 * shear)],
        sigma_final=run,
    ).rate
    assert theta / (theta + phi) == pytest.approx(right, abs=0.02)
    assert abs(theta / (theta + phi) - printed) > 0.4


def test_conversions_invert_each_other():
    lam = np.array([0.01, 0.2])
    chi_inv, chi_inv1 = scaling.from_slopes(lam=lam, rho0=-1, rho1=2)
    assert_allclose([chi_inv, chi_inv1], [1 - lam, lam])
    slopes = scaling.to_slopes(lam=lam, chi_inv=chi_inv, chi_inv1=chi_inv1)
    assert_allclose(slopes, [[-1, -1], [2, 2]])
    assert_allclose(scaling.physical_frequency(scaling.scaled_frequency(0.7, 3), 3), 0.7)
    assert_allclose(scaling.time_of_sigma(scaling.sigma_of_time(0.7, 3), 3), 0.7)
    assert_allclose(CELL.shear_rate(CELL.chi_inv([1, 5])), [1, 5])


def test_division_by_zero_is_quiet():
    assert CELL.chi_inv(0) == CELL.shear_rate(0) == scaling.scaled_frequency(1, 0) == np.inf
    assert not np.isfinite(scaling.to_slopes(lam=0, chi_inv=2)).any()


def test_from_scaled_recovers_the_capsule():
    known = {"a1": CELL.a1, "a3": CELL.a3, "eta_out": CELL.eta_out, "shear_rate": 3}
    found = Capsule.from_scaled(alpha=CELL.alpha, lam=CELL.lam, chi_inv=CELL.chi_inv(3), **known)
    assert_allclose([found.a2, found.eta_in, found.elastic_energy], [1.5e-6, 0.01, 1e-17])
    with pytest.raises(ValueError, match="lam is too small"):
        Capsule.from_scaled(alpha=0.01, lam=0.005, chi_inv=1, **known)
    with pytest.raises(ValueError, match="alpha must lie"):
        Capsule.from_scaled(alpha=0, lam=1, chi_inv=1, **known)


def test_critical_viscosity_ratio_of_keller_and_skalak():
    capsule = Capsule(1, 0.245, 1, eta_in=np.array([2.775, 2.785]), eta_out=1, elastic_energy=0)
    below, above = capsule.lam
    assert below < np.cos(capsule.alpha) / (1 - np.sin(capsule.alpha)) < above


def test_tank_treading_angle_without_elasticity():
    capsule = replace(CELL, elastic_energy=0)
    theta = solve(physical_rates(capsule, lambda t: 1), 40).y[0, -1]
    alpha, lam = capsule.alpha, capsule.lam
    assert_allclose(np.cos(2 * theta), lam / (np.cos(alpha) + lam * np.sin(alpha)))


def test_rigid_capsule_turns_in_jefferys_time():
    capsule = Capsule(1, 0.245, 1, eta_in=1e12, eta_out=1, elastic_energy=0)
    rates = physical_rates(capsule, lambda t: 1)
    half_turn = solve(rates, 20, events=lambda t, y: y[0] + 3 * np.pi / 4).t_events[0][0]
    assert half_turn == pytest.approx(13.59, abs=0.005)
    assert_allclose(half_turn, scaling.time_of_sigma(np.pi / np.cos(capsule.alpha), 1))


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-6])
def test_expansions_hold_to_first_order(epsilon):
    capsule = near_sphere(epsilon, epsilon / 2)
    exact = capsule.alpha, capsule.lam, capsule.elastic_rate
    assert_allclose(scaling.quasi_spherical_expansion(capsule), exact, rtol=epsilon)


@pytest.mark.parametrize("epsilon3", [0, 1e-5, -2e-5])
def test_paper_critical_shear_rate_misses_a_term_of_the_order_it_keeps(epsilon3):
    epsilon = 1e-5
    capsule = near_sphere(epsilon, epsilon3)
    exact = capsule.shear_rate(theory.steady_boundary(capsule.lam))
    paper = scaling.paper_critical_shear_rate(capsule)
    assert_allclose(1 / paper, capsule.volume * epsilon / 2 * (10 - 9 * epsilon), rtol=1e-10)
    assert_allclose(paper / exact - 1, (25 * epsilon + 20 * epsilon3) / 70, rtol=1e-3)


def test_no_critical_shear_rate_for_a_very_viscous_capsule():
    assert np.isnan(scaling.paper_critical_shear_rate(replace(CELL, eta_in=1)))


def test_membrane_terms_map_onto_viscosity_and_energy():
    shape, thickness = (1, 0.6, 1), 0.01
    omega = thickness * 2 * np.pi * (1 + 0.36 * np.arctanh(0.8) / 0.8)
    membrane = Capsule(
        *shape, 2, 3, membrane_viscosity=50, shear_modulus=7, membrane_thickness=thickness
    )
    energy = (0.6 - 1 / 0.6) ** 2 * 7 * omega / 2
    plain = Capsule(*shape, 2 + 50 * omega / (0.8 * np.pi), 3, energy)
    assert_allclose([membrane.lam, membrane.elastic_rate], [plain.lam, plain.elastic_rate])


def test_fields_broadcast():
    grid = replace(CELL, a2=[[1e-6], [1.5e-6]], eta_in=[0.005, 0.01, 0.02])
    assert grid.lam.shape == (2, 3)
    assert grid.lam[1, 1] == pytest.approx(CELL.lam)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a2": [1e-6, 5e-6]}, "a2 exceeds a1"),
        ({"a2": 4e-6}, "a2 equals a1"),
        ({"eta_out": 0}, "eta_out must be finite and positive, not 0"),
        ({"a3": [1, np.nan]}, "a3 must be finite and positive, not nan"),
        ({"elastic_energy": -1}, "elastic_energy must be finite and zero or positive"),
        ({"elastic_energy": None}, "exactly one"),
        ({"shear_modulus": 1}, "exactly one"),
        ({"elastic_energy": None, "shear_modulus": 1}, "need membrane_thickness"),
        ({"membrane_viscosity": [0, 1]}, "need membrane_thickness"),
        ({"eta_in": [1, 2], "eta_out": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_capsule_is_explained(change, message):
    with pytest.raises(ValueError, match=message):
        replace(CELL, **change)
