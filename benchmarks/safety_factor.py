"""Fit the safety factors of the error estimate, SAFETY_FACTORS in capsule/motion/passes.py.

    python -m benchmarks.safety_factor [--share 0.1]

The kernel's estimate is a standard deviation. It is multiplied by least·√(1 + steps/independent).
This script integrates the workloads in one pass, and takes the true errors from heyoka at machine
precision. For each method it finds the two constants that give the smallest estimates, in the
geometric mean, which still cover the true error of 99.9% of the cells. It takes about 2 minutes.
"""

import argparse
from unittest.mock import patch

import numpy as np

from benchmarks import solvers, workloads
from benchmarks.common import print_machine
from capsule.motion import cost, passes
from capsule.motion.passes import SafetyFactor

COVERAGE = 0.999
SAMPLES = {  # for each way to draw cells, their number
    workloads.spectrum: 3000,
    workloads.phase_diagrams: 20_000,
    workloads.modulated: 10_000,
    workloads.cell_modulated: 10_000,
    workloads.cell_zero_mean: 10_000,
    workloads.cell_steady: 10_000,
    workloads.anywhere: 5000,
}
INDEPENDENT_STEPS = [1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000]  # the values that are tried


def needed_factors(run):
    """Return three rows: whether Rodas is used, the steps, and the true error over the deviation.

    Cells that would be integrated again are left out, since their first estimate is never reported.
    """
    cells, shared = passes.cells_of(run), passes.shared_by(run)
    estimate = passes.error_estimate(cells, passes.integrate(run, cells, shared)[0])
    kept = estimate <= passes.ACCEPTED_TOLERANCES * run.tolerance
    one = SafetyFactor(1, np.inf)
    with patch.dict(passes.SAFETY_FACTORS, taylor=one, rodas=one):
        outcomes = passes.integrate(run, cells, shared)[0]
    found = np.array([outcomes["theta_change"], outcomes["phi_change"]])
    error = solvers.errors(run, found, solvers.reference(run))
    stiff = cost.choose_method(run, cells, False)[0]
    needed = error / passes.error_estimate(cells, outcomes)
    return np.array([stiff, outcomes["steps"], needed])[:, kept]


def fit(steps, needed):
    """Return the SafetyFactor with the least geometric mean that has the wanted coverage."""
    candidates = [
        SafetyFactor(np.quantile(needed / SafetyFactor(1, n).after(steps), COVERAGE), n)
        for n in INDEPENDENT_STEPS
    ]
    return min(candidates, key=lambda factor: np.log(factor.after(steps)).mean())


def main():
    """Fit the factors of both methods, and print them beside those in use."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the usual number of cells")
    share = parser.parse_args().share
    print_machine("numba", "heyoka")
    found = [needed_factors(draw(round(cells * share)).take()) for draw, cells in SAMPLES.items()]
    stiff, steps, needed = np.hstack(found)
    for method, chosen in (("taylor", stiff == 0), ("rodas", stiff == 1)):
        print(f"{method}, {chosen.sum():,} cells")
        fitted = fit(steps[chosen], needed[chosen])
        for title, factor in (("in use", passes.SAFETY_FACTORS[method]), ("fitted", fitted)):
            factors = factor.after(steps[chosen])
            print(
                f"  {title}: {factor.least:.1f} and {factor.independent_steps:,} steps; "
                f"mean factor {np.exp(np.log(factors).mean()):.1f}; "
                f"covers {np.mean(factors >= needed[chosen]):.2%}"
            )


if __name__ == "__main__":
    main()
