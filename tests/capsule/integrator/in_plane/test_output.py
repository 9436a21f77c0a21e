"""The angles that the kernel logs at given times, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from capsule import ScaledRun
from capsule.motion import passes
from tests.capsule.reference import scaled_field, solve

POINTS = {
    "cycle": {"alpha": 0.5, "lam": 0.7, "chi_inv": 0.3},
    "modulated": {"alpha": 0.3, "lam": 0.5, "chi_inv": 0.9, "chi_inv1": 0.5, "omega": 0.95},
    "stiff": {"alpha": 0.05, "lam": 0.002, "chi_inv": 0.6},
}


@pytest.mark.parametrize("count", [7, 20_001])
@pytest.mark.parametrize("point", POINTS.values(), ids=POINTS)
def test_dense_output_is_as_accurate_as_the_steps(point, count):
    run = ScaledRun(**point, sigma_final=200.3 if count < 10 else 20.3, tolerance=1e-9)
    cells = passes.cells_of(run)
    times = np.linspace(0, cells["duration"][0], count)
    shared = passes.shared_by(run, observing=True, times=times, interpolate=True)
    (log,) = passes.verified(run, cells, shared)[1]
    assert_array_equal(log[:, 0], times)
    assert_allclose(log[:, 1:3], solve(scaled_field(**point), times), rtol=0, atol=3e-7)


def test_each_cell_may_have_times_of_its_own():
    point = POINTS["modulated"]
    run = ScaledRun(**point, sigma_final=[5, 9, 7], tolerance=1e-9)
    cells = passes.cells_of(run)
    cells["times_row"] = [1, 0, 1]
    times = np.array([[0, 11, 17.5], [2.5, 9, np.inf]])
    shared = passes.shared_by(run, observing=True, times=times, interpolate=True)
    logs = passes.verified(run, cells, shared)[1]
    assert_allclose(logs[1, :, 1:3], solve(scaled_field(**point), times[0]), atol=1e-8)
    assert_allclose(logs[2, :2, 1:3], solve(scaled_field(**point), [0, 2.5, 9])[1:], atol=1e-8)
    assert np.isnan(logs[[0, 2], 2, 1:]).all()
