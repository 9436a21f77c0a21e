from math import pi

import numpy as np
import pytest
from scipy.integrate import trapezoid

from capsule import PhysicalRun, Regime, ScaledRun, mean_rates, observe
from tests.capsule.reference import CELL, START, scaled_field, solve

ALPHA, LAM = 0.6, 0.8
SETTLED = {"alpha": ALPHA, "lam": LAM, "sigma_transient": 40, "sigma_final": 400}


def test_tank_treading_without_elasticity():
    found = observe(ScaledRun(**SETTLED, chi_inv=0))
    gain = np.cos(ALPHA) + LAM * np.sin(ALPHA)
    inclination = np.arccos(LAM / gain) / 2
    assert found.mean_inclination == pytest.approx(inclination, abs=1e-7)
    assert found.swing_amplitude == pytest.approx(0, abs=1e-7)
    assert found.tank_treading_frequency == pytest.approx(LAM / gain / (2 * pi), rel=1e-7)
    assert np.isnan(found.tumbling_period)


def test_swinging_agrees_with_scipy():
    found = observe(ScaledRun(**SETTLED, chi_inv=0.4))
    time = np.linspace(0, 80, 160_001)
    theta, phi = solve(scaled_field(ALPHA, LAM, 0.4), time).T
    first, last = np.interp(-phi[-1] - np.array([pi, 0]), -phi, time)
    cycle = np.linspace(first, last, 20_001)
    assert found.regime == Regime.SWINGING
    assert found.swing_period == pytest.approx(last - first, rel=1e-6)
    assert found.swing_amplitude == pytest.approx(np.ptp(theta[time > first]) / 2, abs=1e-5)
    mean = trapezoid(np.interp(cycle, time, theta), cycle) / (last - first)
    assert found.mean_inclination == pytest.approx(mean, abs=1e-6)


def test_a_rigid_body_tumbles_with_jefferys_period():
    rigid = CELL | {"eta_in": 1e5, "elastic_energy": 0}
    found = observe(PhysicalRun(**rigid, shear_rate=3, duration=47))
    assert found.tumbling_period * 3 == pytest.approx(pi * (4 / 3 + 3 / 4), rel=1e-6)
    assert np.isnan([found.mean_inclination, found.swing_period, found.swing_amplitude]).all()


@pytest.mark.parametrize("chi_inv1", [0, 0.5])
def test_lyapunov_exponent_agrees_with_the_growth_of_a_displacement(chi_inv1):
    model = {"alpha": ALPHA, "lam": LAM, "chi_inv": 0.7, "chi_inv1": chi_inv1, "omega": 0.9}
    field, state, step = scaled_field(**model), np.array(START), np.array([1e-6, 0])
    growth = []
    for t in range(0, 250, 2):
        state, near = (solve(field, [t, t + 2], y, atol=1e-13)[-1] for y in (state, state + step))
        step = near - state
        # Lengths are measured in θ + φ cos α and φ.
        growth.append(np.hypot(step[0] + np.cos(ALPHA) * step[1], step[1]) / 1e-6)
        step /= growth[-1]
    found = observe(ScaledRun(**model, sigma_transient=50 * LAM, sigma_final=250 * LAM))
    assert found.lyapunov_exponent == pytest.approx(np.log(growth[25:]).sum() / 200, abs=1e-4)


def test_observing_leaves_the_rates_as_they_are():
    run = ScaledRun(**SETTLED, chi_inv=np.linspace(0, 1.2, 13))
    assert observe(run).tumbling_rate == pytest.approx(mean_rates(run).tumbling_rate, abs=1e-5)
