"""A capsule whose shape changes.

deformable.csv comes from SciPy's DOP853. Its rates are good to 1e-7 of the peak shear rate, and its
elongation index to 1e-7. `python -m benchmarks.deformable accuracy` compares random grid cells.
"""

from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from capsule import (
    PhysicalRun,
    Regime,
    ScaledRun,
    ShearTable,
    Status,
    find_boundaries,
    find_peak,
    long_time_rates,
    mean_rates,
    observe,
    trajectory,
)
from capsule.integrator.general.system import Flow, Piecewise
from tests.capsule.models import changing_shape

REFERENCE = pd.read_csv(Path(__file__).with_name("deformable.csv"))
RED_CELL = {"a1": 4.3e-6, "a2": 1.21e-6, "a3": 4.3e-6, "eta_in": 0.01, "eta_out": 0.03}
RED_CELL |= {"surface_shear_modulus": 1.12e-6, "surface_viscosity": 5.2e-8, "model": "deformable"}
RED_CELL |= {"strain_hardening": 1.97, "stress_free_volume": 0.99}
MICROCAPSULE = {"a1": 100e-6, "a2": 95e-6, "a3": 100e-6, "eta_in": 0.5, "eta_out": 1.0}
MICROCAPSULE |= {"surface_shear_modulus": 1e-3, "surface_viscosity": 1e-5, "model": "deformable"}
TABLE = ShearTable([0, 0.5, 0.51, 0.8, 1, 1.37], [60, 60, 0, 0, -40, 20])  # stops, then reverses


def by_scipy(run, shear_rate, times, kinks=()):
    """θ, φ, ψ and the integral of the elongation."""
    series, lode, constants = changing_shape.prepared(run)

    def field(t, y):
        return changing_shape.field(np, series, constants, shear_rate(t), *y[:3])

    state, found = [run.theta0, run.phi0, lode, 0], np.empty((4, times.size))
    for span in pairwise([0, *kinks, times[-1]]):
        piece = solve_ivp(field, span, state, "DOP853", dense_output=True, rtol=1e-10, atol=1e-10)
        inside = (times >= span[0]) & (times <= span[1])
        found[:, inside], state = piece.sol(times[inside]), piece.y[:, -1]
    return found


@pytest.mark.parametrize("default", [True, False], ids=["rest shape", "stress-free volume"])
def test_the_reference_table_is_met(default):
    rows = REFERENCE[REFERENCE.stress_free_volume.isna() == default].dropna(axis=1)
    run = PhysicalRun(model="deformable", **{k: rows[k].to_numpy() for k in rows.columns[:-3]})
    motion, peak = mean_rates(run), rows.shear_rate + rows.shear_amplitude
    for name in ("mean_theta_rate", "mean_phi_rate"):
        np.testing.assert_allclose(getattr(motion, name) / peak, rows[name] / peak, atol=1e-6)
    np.testing.assert_allclose(motion.elongation_index, rows.elongation_index, atol=1e-6)
    expected = np.where(rows.shear_rate == 0, Status.NO_NET_ROTATION, Status.OK)
    np.testing.assert_array_equal(motion.status, expected)
    for index in ([0], [7, 1], slice(None, None, -3)):  # whatever the company, with other shapes
        for name, values in vars(mean_rates(run.take(index))).items():
            np.testing.assert_array_equal(values, getattr(motion, name)[index])


@pytest.mark.parametrize("capsule", [RED_CELL, MICROCAPSULE], ids=["red cell", "microcapsule"])
def test_a_path_under_a_table_agrees_with_scipy_and_keeps_area_and_volume(capsule):
    run = PhysicalRun(**capsule, shear_table=TABLE, duration=1.37, theta0=0.2, phi0=-0.4)
    times = np.linspace(0, 1.37, 275)
    path = trajectory(run, times=times)
    rate = lambda t: np.interp(t, TABLE.time, TABLE.rate)  # noqa: E731
    theta, phi, lode, integral = by_scipy(run, rate, times, TABLE.time[1:-1])
    np.testing.assert_allclose([path.theta, path.phi], [theta, phi], atol=2e-6)
    assert mean_rates(run).elongation_index == pytest.approx(integral[-1] / 1.37, abs=1e-6)
    assert np.trapezoid(path.elongation, times) == pytest.approx(integral[-1], abs=1e-3)

    rest = np.array([run.a1, run.a2, run.a3])
    np.testing.assert_allclose(path.semi_axes[:, 0], rest, rtol=1e-12)
    np.testing.assert_allclose(path.semi_axes.prod(axis=0), rest.prod(), rtol=1e-12)
    areas = [changing_shape.area(axes) for axes in path.semi_axes.T[::10]]
    np.testing.assert_allclose(areas, changing_shape.area(rest), rtol=1e-10)
    a1, a2, a3 = np.log(path.semi_axes / np.cbrt(rest.prod()))
    np.testing.assert_allclose(np.arctan2((a3 - a2) / np.sqrt(3), a1), lode, atol=2e-6)
    assert np.ptp(lode) > 0.3


@pytest.mark.parametrize("axes", [(4.3, 1.21, 4.3), (4.6, 1.7, 3.6), (5, 3.5, 3.5), (4, 3.8, 7)])
def test_the_equations_at_the_rest_shape_are_the_papers(axes):
    sizes = dict(zip(("a1", "a2", "a3"), 1e-6 * np.array(axes), strict=True))
    fields = RED_CELL | sizes | {"strain_hardening": 0, "stress_free_volume": None}
    run = PhysicalRun(**fields, shear_rate=[7.0], duration=1).take()
    given, model = SimpleNamespace(**run.numbers()), run.physics

    def plain(value):
        if not isinstance(value, Piecewise):
            return value
        (pieces,) = value.coefficients
        polyval = np.polynomial.polynomial.polyval
        return lambda x: polyval(x * len(pieces) % 1 - 0.5, pieces[int(x[0] * len(pieces))])

    c = SimpleNamespace(**{name: plain(value) for name, value in model.constants(given).items()})
    theta, phi = np.random.default_rng(1).uniform(-2, 2, (2, 20))
    found = model.rates([theta, phi, model.start(given)[2]], c, Flow(0, 7.0, None, None), np)

    alpha, lam, chi_inv = run.capsule.alpha, run.capsule.lam, run.capsule.chi_inv(7.0)
    phi_rate = -chi_inv * np.sin(2 * phi) - np.cos(2 * theta)
    theta_rate = -np.cos(alpha) * phi_rate - lam * (1 - np.sin(alpha) * np.cos(2 * theta))
    np.testing.assert_allclose(found[:2], np.array([theta_rate, phi_rate]) * 7 / (2 * lam), 1e-9)


def test_a_settled_orbit_is_skipped_with_the_same_results():
    span = {"duration": 100.3, "transient": 20.7}
    names = ["mean_inclination", "swing_amplitude", "tank_treading_frequency", "tumbling_period"]
    for rate, regime in ((0.9, Regime.TUMBLING), (-150, Regime.SWINGING)):
        longer = {name: value * 100 / abs(rate) for name, value in span.items()}
        flows = {"shear_rate": rate}, {"shear_table": ShearTable([0, 1e7], [rate, rate])}
        skipped, whole = (
            observe(PhysicalRun(**RED_CELL, **f, **longer), only=names) for f in flows
        )
        assert skipped.steps < whole.steps / 2 and skipped.regime == whole.regime == regime
        for name in ("tumbling_rate", "elongation_index", *names):
            np.testing.assert_allclose(getattr(skipped, name), getattr(whole, name), 1e-5, 1e-5)


def test_the_lyapunov_exponent_is_the_rate_at_which_two_orbits_separate():
    run = PhysicalRun(**RED_CELL, shear_rate=1.2, shear_amplitude=9, frequency=0.5, duration=40)
    series, lode, constants = changing_shape.prepared(run)

    def field(t, y):
        rate = 1.2 + 9 * np.cos(np.pi * t)
        return np.ravel(changing_shape.field(np, series, constants, rate, *y.reshape(3, 2), 42)[:3])

    start = np.array([np.pi / 4, 0, lode])[:, None] + np.outer([0.3, -0.5, 0.4], [-1e-6, 1e-6])
    end = solve_ivp(field, (0, 4), start.ravel(), "DOP853", rtol=1e-9, atol=1e-9).y[:, -1]
    stretch = np.linalg.norm(np.diff(end.reshape(3, 2))) / np.linalg.norm(np.diff(start))
    found = observe(run.replace(duration=4), only="lyapunov_exponent").lyapunov_exponent
    assert found == pytest.approx(np.log(stretch) / 4, abs=1e-4)


@pytest.mark.parametrize("theta0", [-np.pi / 4, -np.pi / 4 + 0.01, -0.82])
def test_a_passage_close_to_a_round_cross_section_is_right_or_flagged(theta0):
    fields = MICROCAPSULE | {"a2": 99.5e-6, "stress_free_volume": 1, "surface_shear_modulus": 1e-5}
    run = PhysicalRun(**fields, shear_rate=10, duration=0.03, theta0=theta0)
    theta, phi, lode, _ = by_scipy(run, lambda t: 10, np.linspace(0, 0.03, 3001))
    assert 0 < 2 * np.pi / 3 - lode.max() < 0.5  # a1 = a2 at 2π/3
    motion = mean_rates(run)
    assert motion.status == Status.OK
    found = 0.03 * np.array([motion.mean_theta_rate, motion.mean_phi_rate])
    np.testing.assert_allclose(found, [theta[-1] - theta0, phi[-1]], atol=1e-5)


def test_the_onset_of_tank_treading_is_found():
    run = PhysicalRun(**RED_CELL, shear_rate=1, duration=600, transient=200)
    edge = find_boundaries(run, along="shear_rate", start=0.5, stop=10, resolution=1e-3)
    assert edge.status == Status.OK
    near = edge.swinging_boundary + np.array([-0.01, 0.01])
    below, above = mean_rates(run.replace(shear_rate=near)).regime
    assert below != above == Regime.SWINGING
    assert 0.03 * edge.swinging_boundary == pytest.approx(0.048, abs=0.004)  # in Pa


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"tilt0": 0.1}, "tilt0, because"),
        ({"a2": 4.3e-6}, "sphere"),
        ({"a2": 4.29999e-6}, "sphere"),
        ({"a2": 0.3e-6}, "make the shortest semi-axis longer"),
        ({"surface_shear_modulus": None, "elastic_energy": 1e-17}, "give surface_shear_modulus"),
        ({"surface_viscosity": None, "membrane_viscosity": 1, "membrane_thickness": 1e-8}, "N s/m"),
        ({"stress_free_volume": 1.2}, "at most 1"),
        ({"strain_hardening": -1}, "at least 0"),
        ({"model": "full"}, 'strain_hardening needs model = "deformable"'),
    ],
)
def test_what_the_model_cannot_do_is_refused_with_the_reason(changes, reason):
    with pytest.raises(ValueError, match=reason):
        PhysicalRun(**RED_CELL | changes, shear_rate=1, duration=1)


def test_scaled_runs_and_methods_that_need_two_angles_are_refused():
    with pytest.raises(ValueError, match="laboratory units"):
        ScaledRun(alpha=0.5, lam=1, chi_inv=1, sigma_final=1, model="deformable")
    run = PhysicalRun(**RED_CELL, shear_rate=5, shear_amplitude=1, frequency=1, duration=10)
    for method in (find_peak, long_time_rates, lambda run: observe(run, only="tilt_exponent")):
        with pytest.raises(ValueError, match=r'two angles of a fixed shape.*use model = "full"'):
            method(run)
