from math import gcd

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from capsule import theory
from capsule.waveform import HARMONIC, Waveform
from tests.capsule.theory.reference import harmonic, integrated_rate

FIG_8 = {"lam": 0.01, "rho0": -1, "rho1": 2}


@pytest.mark.parametrize("omega", [0, 0.37, 1, 2.5, 7.13, 12.5])
def test_count_matches_integration(omega):
    count = theory.junction_count(**FIG_8, omega=omega, phase0=0.1, sigma_final=10 * np.pi)
    assert count.rate == pytest.approx(integrated_rate(10, 0.01, harmonic(-1, 2, omega, 0.1)))


def test_count_matches_integration_for_a_sawtooth():
    wave = Waveform.preset("sawtooth", 3)
    count = theory.junction_count(**FIG_8, omega=1.13, sigma_final=6 * np.pi, waveform=wave)
    assert 0 < count.rate < 1
    assert count.rate == pytest.approx(integrated_rate(6, 0.01, lambda s: 2 * wave(1.13 * s) - 1))


def test_printed_sum_needs_dividing_by_the_number_of_junctions():
    printed = np.sum(theory.mean_slope(np.arange(10), **FIG_8, omega=0.37) > 0)
    assert printed > 1
    assert printed / 10 == pytest.approx(integrated_rate(10, 0.01, harmonic(-1, 2, 0.37)))


@pytest.mark.parametrize("waveform", [HARMONIC, Waveform.preset("sawtooth", 4)])
def test_every_cell_equals_a_plain_count_of_its_own(waveform):
    rng, size = np.random.default_rng(1), 600
    forcing = {
        "lam": rng.uniform(0.001, 0.1, size),
        "rho0": rng.normal(size=size),
        "rho1": rng.choice([0, 2, 3, -2], size),
        "omega": rng.uniform(0, 6, size).round(1),
        "phase0": rng.uniform(0, 3, size),
    }
    start, transient = rng.uniform(-9, 9, size), rng.uniform(0, 20, size)
    final = 25 + 10 ** rng.uniform(0, 4, size)
    count = theory.junction_count(
        **forcing,
        sigma_start=start,
        sigma_transient=transient,
        sigma_final=final,
        waveform=waveform,
    )
    every = np.arange(-5, 3300)
    for i in range(size):
        since = every * np.pi - start[i]
        k = every[(since >= transient[i]) & (since < final[i])]
        cell = {name: value[i] for name, value in forcing.items()}
        slopes = theory.mean_slope(k, **cell, waveform=waveform)
        assert [field[i] for field in count] == [np.mean(slopes > 0), k.size, np.abs(slopes).min()]


def test_junctions_on_the_ends_of_a_run():
    n = np.arange(1, 2000)
    for run in (
        {"sigma_final": n * np.pi},
        {"sigma_final": (n + 0.5) * np.pi},
        {"sigma_final": n * np.pi, "sigma_start": 0},
        {"sigma_final": 2 * n * np.pi, "sigma_transient": (n + 0.5) * np.pi},
    ):
        assert_array_equal(theory.junction_count(lam=0.01, rho0=1, **run).junctions, n)


def test_undefined_cells_are_nan():
    count = theory.junction_count(
        lam=0.01,
        rho0=[1, 1, 1, np.nan, 1],
        rho1=2,
        omega=[0.3, 0.3, 0.3, 0.3, np.inf],
        sigma_final=[1, -9, np.nan, 9, 9],
    )
    assert np.isnan([count.rate, count.margin]).all()
    assert_array_equal(count.junctions, [0, 0, 0, 3, 3])


def test_steady_runs_of_any_length_need_no_loop():
    count = theory.junction_count(lam=0.01, rho0=[[-2], [0], [3]], sigma_final=[10, 1e15])
    assert_array_equal(count.rate, [[0, 0], [0, 0], [1, 1]])
    assert_array_equal(count.margin, [[2, 2], [0, 0], [3, 3]])


def test_rational_rate_equals_the_floor_and_ceiling_formula():
    fractions = [(p, q) for q in range(1, 9) for p in range(14) if gcd(p, q) == 1]
    p, q = np.array(fractions).T[..., None, None]
    rho0, phase0 = np.array([[-3], [-1.1], [0], [0.7], [3]]), np.array([-4, 0.01, 0.3, 1.4, 7])
    arc = np.arccos(np.clip(-rho0 / 2 * np.exp(0.01 * (p / q) ** 2 / 2), -1, 1))
    paper = (np.floor(q / np.pi * (arc / 2 - phase0)) + np.ceil(q / np.pi * (arc / 2 + phase0))) / q
    found = theory.rational_rate(p, q, lam=0.01, rho0=rho0, rho1=2, phase0=phase0)
    assert_array_equal(found, paper)


def test_rational_rate_takes_any_fraction_of_integers():
    assert_allclose(theory.rational_rate([1, 2, 3], [1, 2, 6], **FIG_8), [1, 1, 0.5])
    for p, q in (1, 0), (0.5, 1), (1, 2.5):
        with pytest.raises(ValueError, match="integers"):
            theory.rational_rate(p, q, **FIG_8)
