"""Oscillating shear with a small mean, in which a capsule often locks and only rocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from capsule import (
    Orbit,
    PhysicalRun,
    ShearTable,
    Status,
    find_peak,
    long_time_rates,
    mean_rates,
    observe,
)
from capsule.history import reverse_strain

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7}


@pytest.mark.parametrize("seed", range(3))
def test_a_run_has_a_rate_where_its_limit_cycle_has_one(seed):
    rng = np.random.default_rng(seed)
    ranges = np.log([[1, 0.02, 0.002, 1.2e-6, 0.01], [20, 1, 0.2, 3.8e-6, 0.1]])
    amplitude, frequency, mean, a2, eta_out = np.exp(rng.uniform(*ranges, (100, 5)).T)
    start, length = rng.uniform(300, 301, (2, 100)) / frequency  # both end within a period
    flow = {"shear_rate": mean * amplitude, "shear_amplitude": amplitude, "frequency": frequency}
    cell = RED_CELL | {"a2": a2, "eta_out": eta_out}
    run = PhysicalRun(**cell, **flow, transient=start, duration=start + length)
    motion, limit = mean_rates(run), long_time_rates(run, max_turns=256)
    cycles = (limit.orbit == Orbit.PERIODIC) & (limit.lyapunov_exponent < -0.1 * frequency)
    # A chaotic approach can end on one cycle or another, and is rightly called sensitive.
    nudged = mean_rates(run.replace(theta0=run.theta0 + 1e-12))
    cycles &= np.abs(nudged.mean_theta_rate - motion.mean_theta_rate) * length < 1e-2
    locked = cycles & np.isnan(limit.tumbling_rate)
    assert min(locked.sum(), (cycles & ~locked).sum()) > 2
    assert (motion.status[locked] == Status.NO_NET_ROTATION).all()
    assert (motion.status[cycles & ~locked] == Status.OK).all()
    # The unfinished cycles at the two ends can each add a turn and the rocking to an angle.
    ends = 2 * (np.pi + amplitude / (2 * np.pi * frequency))
    advance = np.abs(motion.mean_theta_rate + motion.mean_phi_rate) * length
    gap = np.abs(motion.tumbling_rate - limit.tumbling_rate) * advance
    assert (gap < ends * (1 + np.abs(limit.tumbling_rate)))[cycles & ~locked].all()


@pytest.mark.parametrize("tilt0", [None, 0.0])
def test_turns_that_cancel_give_no_rate_but_good_mean_rates(tilt0):
    flow = {"shear_rate": 0.5, "shear_amplitude": [8.2, 8.5, 9], "frequency": 0.15}
    run = PhysicalRun(**RED_CELL, **flow, transient=500, duration=1500, tilt0=tilt0)
    seen = observe(run, only=["lyapunov_exponent"])
    assert (seen.status == Status.NO_NET_ROTATION).all()
    assert np.isnan(seen.tumbling_rate).all()
    assert (seen.error_estimate < 1e-5).all()
    assert_allclose(seen.mean_theta_rate, -seen.mean_phi_rate, atol=1e-6)


def test_a_table_with_an_offset_only_rocks_the_cell_too():
    time = np.linspace(0, 5, 41)
    table = ShearTable(time, 0.05 + 2 * np.cos(0.4 * np.pi * time), periodic=True)
    motion = mean_rates(PhysicalRun(**RED_CELL, shear_table=table, transient=501, duration=903))
    assert motion.status == Status.NO_NET_ROTATION


def test_a_short_run_keeps_its_rate_in_a_flow_that_does_not_reverse():
    run = PhysicalRun(**RED_CELL, shear_rate=2, shear_amplitude=[0, 2], frequency=1, duration=0.3)
    assert (mean_rates(run).status == Status.OK).all()


def test_no_peak_is_reported_of_a_rate_that_does_not_exist():
    run = PhysicalRun(**RED_CELL, shear_rate=0.05, shear_amplitude=8.5, frequency=1, duration=600)
    found = find_peak(run, peak=2)
    assert found.status == Status.NO_NET_ROTATION
    assert np.isnan(found.peak_width)


def test_a_long_time_rate_holds_to_its_error_or_is_missing():
    flow = {"shear_amplitude": np.geomspace(2, 20, 10)[5:], "frequency": 0.04 * 25 ** (6 / 7)}
    run = PhysicalRun(**RED_CELL, **flow, shear_rate=0.5, duration=1)
    short, long = (long_time_rates(run, max_turns=turns) for turns in (512, 4096))
    gap = np.abs(short.tumbling_rate - long.tumbling_rate)
    assert not (gap > short.error_estimate + long.error_estimate).any()
    assert np.isnan(long.tumbling_rate[2])


@pytest.mark.parametrize(
    ("rates", "periodic", "expected"),
    [([4, 4, -4, 4], False, 2), ([-4, -4, 4, -4], False, 2), ([-4, 4, 4, -4], True, 2)],
)
def test_the_strain_of_a_reversal(rates, periodic, expected):
    assert reverse_strain(ShearTable(np.arange(4), rates, periodic)) == pytest.approx(expected)


@pytest.mark.parametrize("periodic", [False, True])
def test_strain_and_elapsed_are_inverses_beyond_the_ends(periodic):
    table, times = ShearTable([2, 3, 6], [1, 5, 2], periodic), np.linspace(-9, 17, 53)
    assert_allclose(table.elapsed(table.strain(times)), times, atol=1e-12)
