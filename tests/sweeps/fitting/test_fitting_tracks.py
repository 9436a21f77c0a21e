"""Fits to a tracked inclination."""

import json
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import sweeps
from benchmarks import example_track
from benchmarks.experiments import FLOWS, RED_CELL, axes, fit_in_memory, track_sweep, track_values
from benchmarks.fitting import (
    ANGLES,
    MEMBRANE,
    independent_residuals,
    measurements_of,
    profile_error,
)
from capsule import ShearTable, Status
from sweeps import Sweep, SweepError

START = {"theta0": 0.3, "phi0": -0.7}
NOISE = 0.02


def misfit(times, theta, parameters, **sections):
    track = {"time": times, "theta": theta, "theta_sd": NOISE, "theta_unit": "rad"}
    return Sweep(measure="misfit", measurements=track, parameters=parameters, **sections)


def assert_finds(fit, truth):
    """The truth lies within twice the 95% intervals, which chance all but never undoes."""
    for name, found in fit.parameters.items():
        low, high = found.interval_95
        assert abs(found.value - truth[name]) < high - low, name


def reference_theta(lam, times):
    """θ of the quasi-spherical model in scaled time, by SciPy, from START with χ⁻¹ = 1.5."""

    def rates(_, angles):
        phi_rate = -1.5 * np.sin(2 * angles[1]) - np.cos(2 * angles[0])
        return [-lam - phi_rate, phi_rate]

    start = list(START.values())
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-11).y[0]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda theta: theta,
        lambda theta: theta % np.pi,
        lambda theta: theta % (2 * np.pi) - np.pi,
        lambda theta: theta + np.pi * (np.arange(theta.size) % 3),
    ],
    ids=["unwrapped", "half turn", "whole turn", "either end of the axis"],
)
def test_chi_square_of_a_scaled_sweep_however_the_angles_are_wrapped(wrap):
    times, lams = np.sort(np.random.default_rng(0).uniform(0, 20, 60)), [0.8, 0.81]
    measured = reference_theta(0.8, times) + NOISE
    expected = [(((reference_theta(lam, times) - measured) / NOISE) ** 2).sum() for lam in lams]
    parameters = START | {"lam": lams, "chi_inv": 1.5}
    found = sweeps.lazy(misfit(times, wrap(measured), parameters, model="quasi_spherical"))
    np.testing.assert_allclose(found.chi_square, expected, rtol=1e-5)
    assert (found.terms == 60).all() and (found.missed == 0).all()


def test_a_coarse_grid_gives_the_intervals_of_an_independent_profile():
    least_error, end_error = profile_error("swinging", MEMBRANE + ANGLES)
    assert least_error < 1e-3 and end_error < 0.01


@pytest.mark.parametrize("flow", FLOWS)
def test_the_one_right_minimum_of_a_long_uneven_track_is_found(flow):
    """The track has 50 to 130 periods, and the grid's values are a factor of 2.5 apart."""
    random, truth = np.random.default_rng(0), RED_CELL | START | FLOWS[flow]
    times = np.sort(random.uniform(0, 300, 400))
    sweep = track_sweep(truth, [*MEMBRANE, "phi0"], random, times[(times < 50) | (times > 70)])
    fit = fit_in_memory(sweep)
    assert fit.chi_square <= (independent_residuals(measurements_of(sweep), truth) ** 2).sum()
    assert_finds(fit, truth)


def test_a_track_in_tabulated_shear_that_begins_at_rest():
    table = {"time": [0, 5, 6, 20, 21, 40], "rate": [0, 0, 2, 2, 8, 5]}
    random, truth, times = np.random.default_rng(0), RED_CELL | START, np.arange(201) / 5
    theta = track_values(truth | {"shear_table": ShearTable(**table)}, times)
    theta += NOISE * random.normal(size=times.size)
    parameters = truth | axes(MEMBRANE, 6)
    assert_finds(fit_in_memory(misfit(times, theta, parameters, shear_table=table)), truth)
    with pytest.raises(SweepError, match="track lasts until 80 s, but the shear table ends"):
        misfit(2 * times, theta, parameters, shear_table=table)


@pytest.mark.parametrize("memory", [0, 0.6])
def test_correlated_residuals_are_reported(memory):
    """The noise is an autoregressive process, whose correlation from frame to frame is `memory`."""
    truth, times = RED_CELL | START | FLOWS["swinging"], np.arange(400) / 20
    white = np.random.default_rng(0).normal(size=times.size)
    noise = NOISE * lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)
    sweep = misfit(times, track_values(truth, times) + noise, truth | axes(MEMBRANE[:1], 6))
    fit = fit_in_memory(sweep)
    assert fit.residual_correlation == pytest.approx(memory, abs=0.15)
    assert ("the intervals are too narrow" in " ".join(fit.notes)) == (memory > 0)


def test_a_poor_fit_names_what_may_be_wrong():
    truth, times = RED_CELL | FLOWS["swinging"], np.arange(200) / 10
    noise = 2 * NOISE * np.random.default_rng(0).normal(size=times.size)
    fit = fit_in_memory(misfit(times, track_values(truth, times) + noise, truth))
    assert fit.fits is False and "times as large as theta_sd" in fit.notes[1]
    assert "sweep theta0 and phi0" in fit.notes[2]


def test_a_failed_integration_fails_only_its_grid_cell():
    flow = {"shear_rate": [1, 1e4], "shear_amplitude": 0.5, "frequency": 0.3}
    sweep = misfit(np.arange(10.0), np.zeros(10), RED_CELL | flow, max_steps=2000)
    found = sweeps.lazy(sweep).compute()
    assert found.status.values.tolist() == [Status.OK, Status.TOO_MANY_STEPS]
    assert found.chi_square.isnull().values.tolist() == [False, True]


def test_a_hundred_thousand_frames_in_bounded_memory(store):
    random, truth = np.random.default_rng(0), RED_CELL | START | FLOWS["swinging"]
    sweep = track_sweep(truth, MEMBRANE, random, np.arange(100_000) / 2000)
    sweeps.run(sweep, store)
    tracemalloc.start()
    fit = sweeps.compare(store).fit
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.observations == 100_000 and peak < 200e6
    assert_finds(fit, truth)


def test_a_grid_cell_has_the_same_bits_in_any_batch():
    truth = RED_CELL | FLOWS["tumbling"]
    sweep = track_sweep(truth, MEMBRANE[1:], np.random.default_rng(0), np.arange(500) / 20)
    together, alone = (sweeps.lazy(sweep, chunk_cells=n).chi_square.values for n in (6, 1))
    assert together.tobytes() == alone.tobytes()


def test_the_example_finds_what_it_was_made_with(command, tmp_path):
    assert command("new", "cell.toml", "--example", "track").code == 0
    assert (tmp_path / "track.csv").read_text("utf-8") == example_track.text()
    printed = command("run", "cell.toml", "--store", "cell.zarr").out
    fit = sweeps.compare("cell.zarr").fit
    assert fit.fits and str(fit) in printed
    assert_finds(fit, example_track.TRUTH)
    assert json.loads(command("compare", "cell.zarr", "--json").out)["fit"]["rivals"] == []
