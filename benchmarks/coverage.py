"""Measure how often a fit's intervals hold the truth: python -m benchmarks.coverage [TRIALS]

Each trial draws a true cell between the grid's points, and adds normal noise to what it would show.
The model is integrated once for each grid, since only the measurements change between trials.
"""

import sys

import numpy as np

from benchmarks.common import verdict
from sweeps import Sweep
from sweeps.analysis.fitting import assess, profiles_of
from sweeps.analysis.landscape import Best, Landscape
from sweeps.definition.sweep import resolve
from sweeps.measures import measure_of
from sweeps.measures.misfit import model

CELL = {"a1": "4 um", "a2": "1.5 um", "a3": "4 um", "eta_in": "10 mPa s", "eta_out": "34 mPa s"}
CELL |= {"duration": "120 / shear_rate", "transient": "40 / shear_rate"}
SHEAR_RATES = [5, 8, 15, 40]
NOISE = {"mean_inclination": 0.003, "swing_amplitude": 0.003, "tank_treading_frequency": 0.005}
# The range of the grid, and the part of it in which the truth lies.
RANGES = {
    "surface_viscosity": ((0.8e-7, 2.4e-7), (1.35e-7, 1.65e-7)),
    "surface_shear_modulus": ((2.5e-7, 5.5e-7), (3.7e-7, 4.3e-7)),
    "a2": ((1.2e-6, 1.9e-6), (1.45e-6, 1.55e-6)),
}


def plan_of(count, size, sampled=False):
    """A fit of the first `count` parameters, with `size` values of each or `size` samples."""
    spans = {k: {"start": a, "stop": b} for k, ((a, b), _) in list(RANGES.items())[:count]}
    fixed = {name: value for name, value in CELL.items() if name not in spans}
    axes = {} if sampled else {name: span | {"num": size} for name, span in spans.items()}
    sweep = Sweep(
        measure="misfit",
        measurements={"shear_rate": SHEAR_RATES}
        | dict.fromkeys(NOISE, 0.1)
        | {f"{name}_sd": sd for name, sd in NOISE.items()},
        parameters=fixed | axes,
        samples=spans | {"num": size} if sampled else {},
    )
    return resolve(sweep).plan


def shown(plan, cells):
    """What each cell shows, in standard deviations."""
    found = model(plan.run(measure_of(plan.settings).trials(cells)[0]), NOISE)
    return np.hstack([found[k].reshape(-1, len(SHEAR_RATES)) / sd for k, sd in NOISE.items()])


def coverage(plan, trials, seed=0):
    """The shares of the intervals that hold the truth, and of the fits that say certain things."""
    rng, grid = np.random.default_rng(seed), plan.grid
    names = [name for columns in grid.dims.values() for name in columns]
    truth = {name: np.full(trials, value) for name, value in grid.fixed.items()}
    truth |= {name: rng.uniform(*RANGES[name][1], trials) for name in names}
    table, exact = shown(plan, grid.cells(np.arange(grid.size))), shown(plan, truth)
    counts = {"68%": [], "95%": [], "resolved": [], "determined": [], "rejected": []}
    for trial, measured in enumerate(exact + rng.standard_normal(exact.shape)):
        chi_square = np.nan_to_num(((table - measured) ** 2).sum(1), nan=np.inf).reshape(grid.shape)
        index = np.unravel_index(chi_square.argmin(), grid.shape)
        best = Best(0, float(chi_square.min()), index, measured.size, False)
        fit = assess(plan, profiles_of(Landscape(grid, chi_square), plan.settings), best)
        counts["rejected"].append(fit.fits is False)
        for name, found in fit.parameters.items():
            counts["resolved"].append(found.resolved)
            counts["determined"].append(found.determined)
            for level, (low, high) in (("68%", found.interval_68), ("95%", found.interval_95)):
                counts[level].append((low or -np.inf) <= truth[name][trial] <= (high or np.inf))
    return {name: float(np.mean(values)) for name, values in counts.items()}


def main(trials=500):
    grids = [(2, 41), (2, 15), (2, 5), (3, 19), (3, 7), (2, 32768, True), (2, 1024, True)]
    for count, size, *sampled in grids:
        found = coverage(plan_of(count, size, *sampled), trials)
        # Three standard errors. Where the grid is said to be too coarse, more than claimed is due.
        met = all(
            (excess := (found[level] - p) / (3 * np.sqrt(p * (1 - p) / trials))) >= -1
            and (excess <= 1 or found["resolved"] < 0.9)
            for level, p in (("68%", 0.683), ("95%", 0.95))
        )
        what = f"{count} parameters, " + (f"{size} samples" if sampled else f"{size} values each")
        figure = ", ".join(f"{name} {share:.1%}" for name, share in found.items())
        verdict(what, figure, met, "as claimed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
