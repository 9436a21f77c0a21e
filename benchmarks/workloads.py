"""The cells that integrators are timed on."""

import numpy as np

from capsule import ScaledRun


def spectrum(cells, lam=0.01):
    """Fig. 8 at random frequencies, up to a little beyond the cut-off."""
    omega = np.random.default_rng(8).uniform(0, 1.3 / np.sqrt(lam), cells)
    return ScaledRun(
        alpha=0.001 * np.pi, lam=lam, rho0=-1, rho1=2, omega=omega, sigma_final=500 * np.pi
    ).take()


def phase_diagrams(cells):
    """Random cells of the three diagrams of Fig. 4."""
    rng = np.random.default_rng(4)
    alpha = rng.choice([0.010, 0.333, 0.667], cells) * np.pi / 2
    chi_inv, lam = rng.uniform([[0], [0.02]], [[1.25], [5]], (2, cells))
    return ScaledRun(alpha=alpha, lam=lam, chi_inv=chi_inv, sigma_final=120 * np.pi).take()


def anywhere(cells, seed=0):
    """Random cells from the whole range that accuracy is promised for. Half are modulated."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), cells))

    def either(first, second):
        return np.where(rng.random(cells) < 0.5, first, second)

    chi_inv = either(rng.uniform(0, 1.5, cells), log_uniform(0.01, 100))
    return ScaledRun(
        alpha=either(rng.uniform(0.001, 1.5, cells), log_uniform(0.001, 1.5)),
        lam=log_uniform(0.002, 100),
        chi_inv=chi_inv,
        chi_inv1=either(0.0, chi_inv * rng.uniform(0, 0.6, cells)),
        omega=rng.uniform(0, 5, cells),
        sigma_final=rng.uniform(5, 40, cells) * np.pi,
    )
