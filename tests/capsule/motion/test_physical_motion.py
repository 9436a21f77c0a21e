from math import cos, pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

from capsule import PhysicalRun, ScaledRun, ShearTable, Status, mean_rates
from tests.capsule.reference import CELL, RED_CELL, START, physical_field, rows, through_knots

ELASTIC = CELL | {"elastic_energy": 1.5e-17}


def changes(run):
    motion = mean_rates(run)
    return np.array([motion.mean_theta_rate, motion.mean_phi_rate]) * run.duration


@pytest.mark.parametrize("row", rows("physical"))
def test_reference_rows(row):
    motion = mean_rates(PhysicalRun(**{k: v for k, v in row.items() if not k.startswith("mean")}))
    allowed = 1e-5 * (abs(row["shear_rate"]) + abs(row["shear_amplitude"]))
    for name in ("mean_theta_rate", "mean_phi_rate"):
        assert getattr(motion, name) == pytest.approx(row[name], abs=allowed)


def test_steady_flow_agrees_with_its_scaled_twin():
    rate = np.geomspace(0.2, 20, 30)
    run = PhysicalRun(**ELASTIC, shear_rate=rate, duration=200 / rate, transient=20 / rate)
    physical = mean_rates(run)
    scaled = mean_rates(ScaledRun(**run.scaled(), sigma_final=100, sigma_transient=10))
    assert np.ptp(physical.tumbling_rate) > 0.9
    assert_allclose(physical.tumbling_rate, scaled.tumbling_rate, atol=1e-6)
    per_second = rate / (2 * run.capsule.lam)
    assert_allclose(physical.mean_phi_rate, scaled.mean_phi_rate * per_second, atol=1e-5)


def test_reversing_flow_agrees_with_scipy():
    run = PhysicalRun(
        **ELASTIC, shear_rate=2, shear_amplitude=7, frequency=0.3, phase0=0.5, duration=25
    )
    field = physical_field(lambda t: 2 + 7 * cos(2 * pi * 0.3 * t + 1), **ELASTIC)
    assert_allclose(changes(run), through_knots(field, [0, 25]) - START, atol=1e-5)


@pytest.mark.parametrize(
    "flow",
    [
        {"shear_rate": 0},
        {"shear_rate": 0, "shear_amplitude": 5, "frequency": 0.23},
        {"shear_table": ShearTable([0, 1, 3, 4], [0, 6, -6, 0], periodic=True)},
    ],
)
def test_no_net_rotation_keeps_the_mean_rates(flow):
    motion = mean_rates(PhysicalRun(**ELASTIC, **flow, duration=30))
    assert motion.status == Status.NO_NET_ROTATION
    assert np.isnan(motion.tumbling_rate)
    assert np.isfinite([motion.mean_theta_rate, motion.mean_phi_rate]).all()


@pytest.mark.parametrize(("periodic", "laps"), [(False, 1), (True, 3)])
def test_table_agrees_with_scipy(periodic, laps):
    time, rate = np.array([5, 6, 9, 10, 11, 12.5, 13]), [1, 8, 8, 0, 0, -3, 4]
    run = PhysicalRun(**ELASTIC, shear_table=ShearTable(time, rate, periodic), duration=8 * laps)
    field = physical_field(lambda t: np.interp(t % 8, time - 5, rate), **ELASTIC)
    knots = np.unique(time - 5 + 8 * np.arange(laps)[:, None])
    assert_allclose(changes(run), through_knots(field, knots) - START, atol=1e-5)


def test_no_step_skips_a_brief_pulse():
    time, rate = [0, 50, 50.0001, 50.0002, 100], [0, 0, 1e5, 0, 0]
    run = PhysicalRun(**ELASTIC, shear_table=ShearTable(time, rate), duration=100)
    expected = through_knots(physical_field(lambda t: np.interp(t, time, rate), **ELASTIC), time)
    assert abs(expected - START).max() > 1
    assert_allclose(changes(run), expected - START, atol=1e-5)


def test_a_run_may_not_outlast_its_table():
    with pytest.raises(ValueError, match="longer than the shear table"):
        PhysicalRun(**ELASTIC, shear_table=ShearTable([0, 1], [1, 1]), duration=2)


def test_a_run_keeps_its_own_copy_of_an_array():
    viscosities = np.array([0.02, 0.034])
    run = PhysicalRun(**RED_CELL | {"eta_out": viscosities}, shear_rate=1, duration=1)
    viscosities *= 10
    assert run.eta_out.tolist() == run.take().eta_out.tolist() == [0.02, 0.034]
