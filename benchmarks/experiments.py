"""Synthetic experiments on a red cell, and their fits, for the benchmarks and tests of fitting.

Every grid is coarse: each membrane constant has 6 or 7 values over two decades.
"""

import numpy as np

from capsule import PhysicalRun, observe, trajectory
from sweeps import Sweep
from sweeps.definition.sweep import resolve
from sweeps.fitting import space_of
from sweeps.fitting.landscape import Landscape
from sweeps.fitting.report import report
from sweeps.fitting.solution import solve
from sweeps.measures.evaluation import evaluate

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7}
RANGES = {
    "surface_viscosity": {"start": 1e-8, "stop": 1e-6, "scale": "log"},
    "surface_shear_modulus": {"start": 5e-8, "stop": 5e-6, "scale": "log"},
    "a2": {"start": 1e-6, "stop": 2.5e-6},
    "a3": {"start": 2e-6, "stop": 6e-6},
    "theta0": {"start": -np.pi / 2, "stop": np.pi / 3},
    "phi0": {"start": -np.pi / 2, "stop": np.pi / 3},
}

# The cell tumbles at the first three shear rates and swings at the others: 24 observations.
SHEAR_RATES = np.array([0.3, 0.6, 1, 5, 7, 10, 14, 20, 28, 40])
TUMBLES = SHEAR_RATES < 2
OBSERVED = {
    "tumbling_period": TUMBLES,
    "mean_inclination": ~TUMBLES,
    "swing_amplitude": ~TUMBLES,
    "tank_treading_frequency": ~TUMBLES,
}
ANGLE_NOISE = {"mean_inclination": np.radians(1), "swing_amplitude": np.radians(0.3)}
RELATIVE_NOISE = 0.03  # of periods and frequencies
STRAINS = {"transient": 50, "duration": 200}

FLOWS = {
    "swinging": {"shear_rate": 4},
    "tumbling": {"shear_rate": 2},
    "modulated": {"shear_rate": 5, "shear_amplitude": 2, "frequency": 0.13},
}
TRACK_NOISE = np.radians(1.5)


def axes(names, points):
    """Return the axes of a coarse grid."""
    return {name: RANGES[name] | {"num": points} for name in names}


def table_values(cell):
    """Return what a red cell with these parameters shows at each of the shear rates."""
    lengths = {name: strain / SHEAR_RATES for name, strain in STRAINS.items()}
    motion = observe(PhysicalRun(**cell, shear_rate=SHEAR_RATES, **lengths), only=OBSERVED)
    return {name: np.where(rows, getattr(motion, name), np.nan) for name, rows in OBSERVED.items()}


def table_sweep(truth, fitted, random, points=7):
    """Return the fit of the `fitted` parameters to a noisy table of what the `truth` shows."""
    table = {"shear_rate": SHEAR_RATES}
    for name, exact in table_values(truth).items():
        deviation = ANGLE_NOISE.get(name, RELATIVE_NOISE * exact)
        table |= {name: exact + deviation * random.normal(size=exact.size), f"{name}_sd": deviation}
    lengths = {name: f"{strain} / shear_rate" for name, strain in STRAINS.items()}
    parameters = truth | lengths | axes(fitted, points)
    return Sweep(measure="misfit", measurements=table, parameters=parameters)


def track_values(parameters, times):
    """Return θ at some times. The parameters include the flow and the starting angles."""
    return trajectory(PhysicalRun(**parameters, duration=times[-1]), times=times).theta


def track_sweep(truth, fitted, random, times, noise=TRACK_NOISE, **other_axes):
    """Return the fit of the `fitted` parameters to a noisy track, wrapped to ±90°."""
    theta = track_values(truth, times) + noise * random.normal(size=times.size)
    track = {"time": times, "theta": (theta + np.pi / 2) % np.pi - np.pi / 2, "theta_sd": noise}
    parameters = truth | axes(fitted, 6) | other_axes
    return Sweep(measure="misfit", measurements=track, parameters=parameters)


def spoilt_track(truth, times, random, noise, share):
    """Return noisy angles, wrapped to ±90°, a share of which are random. Also mark those."""
    theta = track_values(truth, times) + noise * random.normal(size=times.size)
    lost = random.random(times.size) < share
    theta[lost] = random.uniform(0, np.pi, lost.sum())
    return (theta + np.pi / 2) % np.pi - np.pi / 2, lost


def random_cell(random, names):
    """Return the red cell with the named parameters drawn at random, between the grid's values."""
    drawn = {
        "surface_viscosity": random.uniform(1e-7, 1.7e-7),
        "surface_shear_modulus": random.uniform(3.5e-7, 4.5e-7),
        "a2": random.uniform(1.45e-6, 1.65e-6),
        "a3": random.uniform(3.8e-6, 4.2e-6),
        "theta0": random.uniform(-np.pi / 2, np.pi / 2),
        "phi0": random.uniform(-np.pi / 2, np.pi / 2),
    }
    return RED_CELL | {name: drawn[name] for name in names}


def fit_from_results(plan, results):
    """Fit as `sweeps run` does, but from results of the grid that are held in memory."""
    whole = tuple(slice(0, size) for size in plan.grid.shape)
    return report(solve(Landscape(space_of(plan), [(whole, results)])))


def fit_in_memory(sweep):
    """Compute the grid of a sweep without a store, and fit from it."""
    plan = resolve(sweep).plan
    return fit_from_results(plan, evaluate(plan).arrays)


def nearest_equivalent(name, value, to):
    """Shift a starting angle by half turns, so that it can be compared with another."""
    return value - np.pi * round((value - to) / np.pi) if name in ("theta0", "phi0") else value
