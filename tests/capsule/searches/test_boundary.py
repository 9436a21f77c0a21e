from math import pi

import numpy as np
import pytest

from capsule import (
    Capsule,
    PhysicalRun,
    Regime,
    ScaledRun,
    Status,
    critical_shear_rates,
    find_boundaries,
    find_peak,
    mean_rates,
    scaling,
)
from tests.capsule.reference import CELL, RED_CELL, START, physical_field, scaled_rate, solve

SPAN = {"sigma_transient": 20 * pi, "sigma_final": 120 * pi}


def steady(lam):
    run = ScaledRun(alpha=0.001 * pi, lam=lam, chi_inv=0, **SPAN)
    return find_boundaries(run, along="chi_inv", start=0, stop=1.1)


@pytest.mark.parametrize(("lam", "slope", "within"), [(0.01, 0.002, 5e-4), (0.3, -0.04, 5e-3)])
def test_the_known_slopes_at_the_transition(lam, slope, within):
    found = steady(lam)
    assert 1 + 2 * (found.swinging_boundary - 1) / lam == pytest.approx(slope, abs=within)
    assert found.integrations < 1.1 / 1e-6 / 100


def test_scipy_sees_the_regimes_change_within_the_resolution():
    found = steady(0.1)
    rates = [
        scaled_rate(alpha=0.001 * pi, lam=0.1, chi_inv=chi_inv, **SPAN)
        for chi_inv in (found.swinging_boundary - 1e-6, found.tumbling_boundary + 1e-6)
    ]
    assert rates == pytest.approx([0, 1], abs=0.008)


def test_the_amplitude_threshold():
    omega = np.array([1.0, 5, 10])
    run = ScaledRun(alpha=0, lam=0.01, rho0=-1, omega=omega, sigma_final=20 * pi)
    found = find_boundaries(run, along="rho1", start=0, stop=3)
    assert found.swinging_boundary == pytest.approx(np.exp(0.01 * omega**2 / 2), rel=0.01)


def test_an_interval_without_a_boundary_says_so():
    run = ScaledRun(alpha=0.1, lam=0.1, chi_inv=0, **SPAN)
    found = find_boundaries(run, along="chi_inv", start=0, stop=0.5)
    assert found.status == Status.NO_BOUNDARY
    assert np.isnan([found.swinging_boundary, found.tumbling_boundary]).all()


def test_critical_shear_rate_tends_to_the_papers_near_the_sphere():
    capsule = Capsule(**CELL | {"a2": 3.996e-6, "a3": 4e-6}, elastic_energy=1e-19)
    expected = scaling.paper_critical_shear_rate(capsule)
    assert critical_shear_rates(capsule) == pytest.approx((expected, expected), rel=2e-3)


def test_critical_shear_rates_of_a_flat_capsule_agree_with_scipy():
    given = CELL | {"a2": 1.5e-6, "elastic_energy": 2e-17}
    tumbling, swinging = critical_shear_rates(Capsule(**given))

    def turns(rate):
        angles = solve(physical_field(lambda t: rate, **given), [0, 100 / rate, 700 / rate], START)
        return list(np.abs(angles[2] - angles[1]) > pi)

    assert turns(0.999 * tumbling) == [True, False]
    assert turns(1.001 * tumbling)[1]
    assert turns(0.999 * swinging)[0]
    assert turns(1.001 * swinging) == [False, True]


def test_a_viscous_capsule_never_swings():
    tumbling, swinging = critical_shear_rates(Capsule(**CELL | {"eta_in": 1}, elastic_energy=2e-17))
    assert tumbling > 0
    assert np.isnan(swinging)


def oscillating(frequency):
    span = {"duration": 50 / frequency, "transient": 10 / frequency}
    return PhysicalRun(**RED_CELL, shear_rate=0, frequency=frequency, **span)


def test_an_edge_amid_chaos_is_sensitive():
    found = find_boundaries(oscillating(0.02), along="shear_amplitude", start=1, stop=3)
    assert found.status == Status.SENSITIVE
    assert np.isfinite(found.tumbling_boundary)


def test_chaos_at_an_end_wins_over_no_boundary():
    found = find_boundaries(oscillating(0.3), along="shear_amplitude", start=19, stop=20)
    assert found.status == Status.SENSITIVE


@pytest.mark.parametrize("resolution", [1e-3, 1e-13])
def test_closing_in_on_a_grazing_orbit_is_no_chaos(resolution):
    run = ScaledRun(alpha=[0.003, 0.1, 0.5], lam=[[0.01], [0.3]], chi_inv=0, **SPAN)
    found = find_boundaries(run, along="chi_inv", start=0, stop=1.1, resolution=resolution)
    assert (found.status == Status.OK).all()


@pytest.mark.parametrize(("start", "stop"), [(0, 9), (9, 1e-3), (0, -9)])
def test_an_end_at_rest_does_not_hide_the_edge_of_tumbling(start, stop):
    run = PhysicalRun(**RED_CELL, shear_rate=1, duration=137, transient=17)
    found = find_boundaries(run, along="shear_rate", start=start, stop=stop)
    around = mean_rates(run.replace(shear_rate=found.tumbling_boundary * np.array([0.999, 1.001])))
    assert found.status == Status.OK
    assert list(around.regime) == [Regime.TUMBLING, Regime.INTERMITTENT]


def test_the_searches_refuse_a_free_axis():
    run = ScaledRun(alpha=0.1, lam=0.1, chi_inv=0.5, sigma_final=20)
    for search in (
        lambda: find_peak(run.replace(tilt0=0.1)),
        lambda: find_boundaries(run.replace(tilt0=0.1), along="chi_inv", start=0, stop=1),
        lambda: find_boundaries(run, along="tilt0", start=0, stop=1),
    ):
        with pytest.raises(ValueError, match="held in the shear plane"):
            search()
