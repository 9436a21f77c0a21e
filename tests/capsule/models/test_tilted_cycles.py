"""Skipping the repetitions of a tilted orbit in steady flow.

The reference is the same flow given as a table, in which every turn is integrated.
"""

import numpy as np
import pytest

from capsule import PhysicalRun, Regime, ScaledRun, ShearTable, mean_rates, observe, trajectory
from tests.capsule.reference import RED_CELL

OBSERVABLES = ["mean_inclination", "swing_amplitude", "swing_period", "tumbling_period"]


def steady_and_tabulated(rate, **fields):
    table = ShearTable([0, 1e7], [rate, rate])
    flows = {"shear_rate": rate}, {"shear_table": table}
    return [PhysicalRun(**RED_CELL, **flow, **fields) for flow in flows]


@pytest.mark.parametrize(
    ("rate", "regime"),
    [(1, Regime.TUMBLING), (2.2, Regime.ROLLING), (3, Regime.FRISBEE), (-9, Regime.SWINGING)],
)
def test_a_settled_orbit_is_skipped_with_the_same_results(rate, regime):
    span = {"duration": 30_001.3 / abs(rate), "transient": np.array([0, 9000.7]) / abs(rate)}
    runs = steady_and_tabulated(rate, tilt0=0.3, **span)
    skipped, whole = (observe(run, only=OBSERVABLES) for run in runs)
    assert np.all(skipped.steps < whole.steps / 2)
    assert skipped.regime[1] == regime
    np.testing.assert_array_equal([skipped.regime, skipped.status], [whole.regime, whole.status])
    for name in ("mean_theta_rate", "mean_phi_rate", "tumbling_rate"):
        np.testing.assert_allclose(getattr(skipped, name), getattr(whole, name), atol=1e-6)
    for name in ("tilt_min", "tilt_max", *OBSERVABLES):
        np.testing.assert_allclose(getattr(skipped, name), getattr(whole, name), atol=5e-5)
    paths = [trajectory(run.take(0), times=[5000 / abs(rate), span["duration"]]) for run in runs]
    np.testing.assert_allclose(paths[0].axis, paths[1].axis, atol=1e-3)


def test_a_tiny_tilt_that_grows_is_not_skipped():
    run = PhysicalRun(**RED_CELL, shear_rate=2.2, tilt0=1e-15, duration=9000, transient=8000)
    assert mean_rates(run).regime == Regime.ROLLING


def test_a_skip_keeps_the_rate_at_which_a_tilt_decays():
    runs = steady_and_tabulated(9, duration=3000.3, transient=10)
    skipped, whole = (observe(run, only="tilt_exponent").tilt_exponent for run in runs)
    assert skipped == pytest.approx(whole, abs=1e-6)


def test_a_step_that_blows_up_is_rejected():
    """The first pass of this cell tries a step whose error estimate overflows."""
    span = {"sigma_final": 160 * np.pi, "sigma_transient": 120 * np.pi}
    run = ScaledRun(alpha=0.667 * np.pi / 2, lam=3.14, chi_inv=0.77, tilt0=np.radians(5), **span)
    assert mean_rates(run).error_estimate < 1e-5
