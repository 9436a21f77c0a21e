"""Poincaré sections of many grid cells at once, against closed forms and single trajectories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from capsule import PhysicalRun, ScaledRun, ShearTable, trajectory
from capsule.motion import paths

MICROCAPSULE = {"a1": 1e-4, "a2": 9.5e-5, "a3": 1e-4, "eta_in": 1, "eta_out": 1}
MICROCAPSULE |= {"surface_shear_modulus": 0.02}
RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"elastic_energy": 2e-17}


def whole(run):
    end = paths.time_scales(run).end
    return paths.poincare_sections(run, 0 * end, end, False)


@pytest.mark.parametrize("tilt0", [None, 0.7])
def test_a_rigid_body_crosses_once_in_each_of_jefferys_half_turns(tilt0):
    """γ̇T = π(r + 1/r), which is more than twice a sphere's time here."""
    rigid = RED_CELL | {"a2": np.array([1.5e-6, 0.7e-6]), "eta_in": 1e5, "elastic_energy": 0}
    run = PhysicalRun(**rigid, shear_rate=np.array([2, -3]), duration=20.3, tilt0=tilt0).take()
    found = paths.last_crossings(run, np.array([5.0, 5.0]), 30, False)
    assert found.counts.tolist() == [30, 30] and (found.states[0] >= 5).all()
    ratio = run.a1 / run.a2
    half_turn = np.pi * (ratio + 1 / ratio) / np.abs(run.shear_rate)
    assert_allclose(np.diff(found.states[0]) / half_turn[:, None], 1, rtol=1e-4)
    assert np.isnan(found.mean_rates).all()  # the runs had to be lengthened


@pytest.mark.parametrize("capsule", [MICROCAPSULE, RED_CELL])
def test_steady_modulated_and_reversing_cells_in_one_run(capsule):
    flow = {"shear_rate": [3, 3, 0, -3], "shear_amplitude": [0, 1, 4, 0], "duration": 21.7}
    run = PhysicalRun(**capsule, **flow, frequency=[0.3, 0.5, 0.21, 0]).take()
    found = whole(run)
    for cell, period in enumerate([None, 2, 1 / 0.21, None]):
        time, theta, phi, _ = found.states[:, cell, : found.counts[cell]]
        alone = trajectory(run.take(cell), times=time)
        assert_allclose([theta, phi], [alone.theta, alone.phi], atol=2e-4)
        if period:
            assert_allclose(time, np.arange(0, 21.7, period))
        else:
            turns = np.abs(alone.sigma + np.pi / 2) / np.pi
            assert_allclose(turns, np.arange(time.size), atol=1e-5)
            last = trajectory(run.take(cell), times=[21.7]).sigma[0]
            assert time.size == 1 + int(abs(last + np.pi / 2) / np.pi)


def test_a_table_that_ends_gives_fewer_points_and_a_fluid_at_rest_none():
    table = ShearTable([0, 1, 9, 10], [0, 10, 10, 0])
    run = PhysicalRun(**MICROCAPSULE, shear_table=table, duration=6).take()
    # A near-sphere has Σ = strain/2, and the table's strain is 90.
    assert paths.last_crossings(run, np.array([0.5]), 100, False).counts == int(45 / np.pi)
    still = PhysicalRun(**MICROCAPSULE, shear_rate=0, duration=6).take()
    assert paths.last_crossings(still, np.array([3.0]), 100, False).counts == 0


@pytest.mark.parametrize("same_orbit", [0.01, 1e-9, -1], ids=["none", "some", "all"])
def test_on_the_tracer_clock_cells_that_stray_are_replayed(monkeypatch, same_orbit):
    monkeypatch.setattr(paths, "_SAME_ORBIT", same_orbit)
    given = {"alpha": 0.5, "lam": 0.8, "chi_inv": [0.1, 0.6, 0.9], "chi_inv1": 0.3, "omega": 1.3}
    run = ScaledRun(**given, sigma_final=23.7, clock="tracer").take()
    found = whole(run)
    path = trajectory(run, times=found.states[0])
    assert_allclose(found.states[1:3], [path.theta, path.phi], atol=1e-4)
    periods = (path.sigma + np.pi / 2) * 1.3 / np.pi
    assert np.nanmax(np.abs(periods - np.arange(periods.shape[1]))) < 1e-4


def test_a_short_section_is_the_end_of_the_run():
    run = ScaledRun(
        alpha=0.5, lam=1, chi_inv=0.6, chi_inv1=0.2, omega=[1, 2], sigma_final=33
    ).take()
    found = paths.last_crossings(run, np.array([3.0, 3.0]), 3, False)
    assert_allclose(found.states[0] / np.pi, [[8, 9, 10], [9.5, 10, 10.5]])
