"""The workloads: random samples of grid cells on which integrators are timed and checked.

Each function takes a number of cells and returns a run. The samples are seeded, and so are always
the same. "Fig. 4" and "Fig. 8" are those of the paper. docs/performance.md has the ranges.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from capsule import PhysicalRun, ScaledRun

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}


def _uniform(seed, cells, *ranges):
    """Draw a row for each range. A larger sample begins with the cells of a smaller one."""
    low, high = np.transpose(ranges)
    return np.random.default_rng(seed).uniform(low, high, (cells, len(ranges))).T


def spectrum(cells, lam=0.01, seed=8):
    """Draw Fig. 8 at random frequencies, up to a little beyond the cut-off."""
    (omega,) = _uniform(seed, cells, (0, 1.3 / np.sqrt(lam)))
    return ScaledRun(
        alpha=0.001 * np.pi, lam=lam, rho0=-1, rho1=2, omega=omega, sigma_final=500 * np.pi
    ).take()


def phase_diagrams(cells, turns=120, seed=4):
    """Draw random cells of the three diagrams of Fig. 4."""
    panel, chi_inv, lam = _uniform(seed, cells, (0, 3), (0, 1.25), (0.02, 5))
    alpha = np.array([0.010, 0.333, 0.667])[panel.astype(int)] * np.pi / 2
    return ScaledRun(alpha=alpha, lam=lam, chi_inv=chi_inv, sigma_final=turns * np.pi).take()


def modulated(cells, seed=1):
    """Draw capsules of any shape with a modulated χ⁻¹, most of whose orbits never repeat."""
    ranges = (0.05, 1), np.log([0.2, 3]), (0.3, 1), (0, 0.3), (0, 5)
    alpha, log_lam, chi_inv, chi_inv1, omega = _uniform(seed, cells, *ranges)
    forcing = {"chi_inv": chi_inv, "chi_inv1": chi_inv1, "omega": omega}
    return ScaledRun(alpha=alpha, lam=np.exp(log_lam), **forcing, sigma_final=120 * np.pi).take()


def _oscillated(cells, seed, rates, mean, amplitude):
    """Draw a red cell in 50 periods of a flow whose mean and amplitude are multiples of a rate."""
    rate, frequency = np.exp(_uniform(seed, cells, np.log(rates), np.log([0.02, 1])))
    flow = {"shear_rate": mean * rate, "shear_amplitude": amplitude * rate}
    return PhysicalRun(**RED_CELL, **flow, frequency=frequency, duration=50 / frequency).take()


def cell_modulated(cells, seed=2):
    """Draw a red cell in shear that is modulated by half its mean."""
    return _oscillated(cells, seed, (0.5, 10), mean=1, amplitude=0.5)


def cell_zero_mean(cells, seed=3):
    """Draw a red cell in shear that oscillates about 0."""
    return _oscillated(cells, seed, (1, 20), mean=0, amplitude=1)


def cell_small_mean(cells, seed=6):
    """Draw a red cell in shear that oscillates about a twentieth of its amplitude."""
    return _oscillated(cells, seed, (1, 20), mean=0.05, amplitude=1)


def cell_steady(cells, seed=5):
    """Draw a red cell in half an hour of steady shear."""
    (rate,) = np.exp(_uniform(seed, cells, np.log([0.1, 20])))
    return PhysicalRun(**RED_CELL, shear_rate=rate, duration=1800, transient=200).take()


def anywhere(cells, seed=0):
    """Draw cells from the whole range that accuracy is promised for. Half are modulated."""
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


class Workload(NamedTuple):
    """A kind of grid cell, and how fast it should be integrated."""

    title: str
    draw: Callable  # takes a number of cells, and returns a run of so many
    cells: int  # the number of cells in a race against other solvers
    target: float  # the least that heyoka's time, divided by ours, should be
    observing: bool = False  # whether all observables are computed too


WORKLOADS = {
    "fig8": Workload("Fig. 8", spectrum, 1200, 15),
    "fig4": Workload("Fig. 4", phase_diagrams, 10_000, 6.6),
    "long": Workload("Fig. 4, long", partial(phase_diagrams, turns=12_000), 400, 35),
    "modulated": Workload("Modulated", modulated, 4000, 3.3),
    "cell": Workload("Red cell, modulated", cell_modulated, 4000, 3),
    "zero": Workload("Red cell, zero mean", cell_zero_mean, 4000, 5),
    "steady-observed": Workload("Red cell, steady, observables", cell_steady, 1000, 8, True),
    "zero-observed": Workload("Red cell, zero mean, observables", cell_zero_mean, 4000, 3, True),
    "fig8-observed": Workload("Fig. 8, observables", spectrum, 1200, 2, True),
    "stiff": Workload("Fig. 8 at lam = 1e-4", partial(spectrum, lam=1e-4), 50, 1),
}
