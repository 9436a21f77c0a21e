from math import cos, pi

import numpy as np
import pytest
from scipy.integrate import trapezoid

from capsule import PhysicalRun, Regime, ScaledRun, ShearTable, mean_rates, observe
from tests.capsule.cells import PLAIN_RED_CELL
from tests.capsule.reference import CELL, START, physical_field, scaled_field, solve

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


@pytest.mark.parametrize(
    "point",
    [{"alpha": 0.05, "lam": 0.05, "chi_inv": 0.9}, {"alpha": 0.01, "lam": 0.004, "chi_inv": 0.98}],
)
def test_one_cycle_of_a_microcapsule_gives_a_long_run(point):
    turn = pi / point["lam"]
    time = np.linspace(0, 3.2 * turn, 400_001)
    theta, phi = solve(scaled_field(**point), time).T
    first, last = np.interp(-phi[-1] - np.array([pi, 0]), -phi, time)
    cycle = np.linspace(first, last, 100_001)
    found = observe(ScaledRun(**point, sigma_transient=7.7, sigma_final=123_456.7))
    assert found.steps < 3000
    assert found.swing_period == pytest.approx(last - first, rel=1e-6)
    assert found.swing_amplitude == pytest.approx(np.ptp(theta[time > first]) / 2, abs=1e-5)
    mean = trapezoid(np.interp(cycle, time, theta), cycle) / (last - first)
    assert found.mean_inclination == pytest.approx(mean, abs=1e-6)
    assert abs(found.lyapunov_exponent) * 123_449 / point["lam"] < 10


def test_a_cell_rocking_in_step_with_the_flow_agrees_with_scipy():
    flow = {"shear_rate": 0, "shear_amplitude": 1.5, "frequency": 0.21}
    found = observe(PhysicalRun(**PLAIN_RED_CELL, **flow, transient=100.3, duration=700.9))
    field = physical_field(lambda t: 1.5 * cos(2 * pi * 0.21 * t), **PLAIN_RED_CELL)
    time = np.linspace(100.3, 700.9, 300_001)
    theta = solve(field, [0, *time])[1:, 0]
    assert found.steps < 700, "the orbit was not closed"
    assert found.swing_amplitude == pytest.approx(np.ptp(theta) / 2, abs=1e-5)
    mean = trapezoid(theta, time) / 600.6
    assert np.sin(found.mean_inclination - mean) == pytest.approx(0, abs=1e-6)
    # The exponent of a cycle is that of its larger Floquet multiplier.
    state, period = solve(field, [0, 100 / 0.21])[-1], [0, 1 / 0.21]
    ends = [
        solve(field, period, state + d, atol=1e-13)[-1]
        for d in 1e-5 * np.vstack([np.eye(2), -np.eye(2)])
    ]
    multiplier = np.abs(np.linalg.eigvals(np.subtract(ends[:2], ends[2:]) / 2e-5)).max()
    assert found.lyapunov_exponent == pytest.approx(np.log(multiplier) * 0.21, abs=2 / 600)


def test_a_flow_that_undoes_itself_gives_no_periods():
    amplitude, frequency = np.meshgrid(np.geomspace(1, 20, 12), [1 / 15, 0.31])
    flow = {"shear_rate": 0, "shear_amplitude": amplitude, "frequency": frequency}
    found = observe(PhysicalRun(**PLAIN_RED_CELL, **flow, duration=1000))
    assert (np.abs(found.mean_phi_rate) * 1000 > pi).any(), "no membrane has drifted"
    assert np.isnan(
        [found.swing_period, found.tumbling_period, found.tank_treading_frequency]
    ).all()


def test_a_turn_made_once_at_the_start_is_no_period():
    # The shear falls from swinging to tumbling after a few turns of the membrane.
    table = ShearTable([0, 3, 3.1, 400], [12, 12, 0.4, 0.4])
    found = observe(PhysicalRun(**PLAIN_RED_CELL, shear_table=table, duration=400))
    assert abs(found.mean_phi_rate) * 400 > 2 * pi
    assert np.isnan(found.tank_treading_frequency)
    assert np.isfinite(found.tumbling_period)


def test_asking_for_some_observables_changes_none():
    run = ScaledRun(**SETTLED, chi_inv=[0.3, 0.62, 1.1], chi_inv1=[[0], [0.2]], omega=0.77)
    every = vars(observe(run))
    for name in every.keys() - vars(mean_rates(run)).keys() - {"tilt_exponent"}:
        found = observe(run, only=[name])
        np.testing.assert_array_equal(getattr(found, name), every[name])
        np.testing.assert_array_equal(found.tumbling_rate, every["tumbling_rate"])
        assert np.isnan(found.swing_period).all() or name == "swing_period"
    with pytest.raises(ValueError, match="no observable"):
        observe(run, only=["swing"])


@pytest.mark.parametrize("lam", [1e-8, 1e-5])
def test_a_very_stiff_cell_is_observed_on_its_line_of_fixed_points(lam):
    # There cos 2θ = −χ⁻¹ sin 2φ, and θ + φ falls evenly; θ swings by arcsin(χ⁻¹)/2 about π/4.
    found = observe(ScaledRun(alpha=0, lam=lam, chi_inv=0.6, sigma_transient=1, sigma_final=33.3))
    assert found.swing_amplitude == pytest.approx(np.arcsin(0.6) / 2, abs=1e-6 + 2 * lam)
    assert found.mean_inclination == pytest.approx(pi / 4, abs=1e-6 + 2 * lam)
    assert found.swing_period * lam == pytest.approx(pi, rel=1e-7)
