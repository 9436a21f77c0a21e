"""Measure how often a fit's intervals hold the truth: python -m benchmarks.coverage [COUNT [KIND]]

COUNT synthetic experiments (500 by default) are made of each KIND, "tables" and "tracks". Each has
a red cell of its own and fresh noise, and is fitted from a coarse grid. An interval whose end is
not determined counts as reaching to infinity on that side.
"""

import sys

import numpy as np

from benchmarks import experiments
from benchmarks.common import verdict
from benchmarks.experiments import FLOWS, fit_from_results, fit_in_memory, random_cell
from sweeps.definition.sweep import resolve
from sweeps.measures.residuals import wrapped

MEMBRANE = ["surface_viscosity", "surface_shear_modulus"]
TIMES = np.arange(200) / 5  # 40 s, which is 7 to 17 periods
LEVELS = {"interval_68": 0.6827, "interval_95": 0.95}


def tables(count):
    """Yield the truth and the fit of 3 parameters to 24 observations, from a grid of 7³ cells."""
    fitted = [*MEMBRANE, "a2"]
    for number in range(count):
        random = np.random.default_rng([0, number])
        truth = random_cell(random, fitted)
        yield truth, fit_in_memory(experiments.table_sweep(truth, fitted, random))


def tracks(count):
    """Yield the truth and the fit of 4 parameters to 200 frames, from a grid of 6⁴ cells.

    The three flows take turns. The motion of the grid cells is integrated once for each flow,
    because only the measurements differ from one experiment to the next.
    """
    fitted, motions = [*MEMBRANE, "theta0", "phi0"], {}
    for number in range(count):
        random, flow = np.random.default_rng([1, number]), list(FLOWS)[number % len(FLOWS)]
        truth = random_cell(random, fitted) | FLOWS[flow]
        plan = resolve(experiments.track_sweep(truth, fitted, random, TIMES)).plan
        if flow not in motions:
            cells = plan.grid.cells(np.arange(plan.grid.size))
            motions[flow] = experiments.track_values(cells, TIMES)
        track = plan.settings.measurements.track.columns
        residuals = wrapped(motions[flow] - track["theta"]) / track["theta_sd"]
        chi_square = (residuals**2).sum(axis=1).reshape(plan.grid.shape)
        zeros = np.zeros(plan.grid.shape, int)
        results = {"chi_square": chi_square, "missed": zeros, "status": zeros}
        yield truth, fit_from_results(plan, results)


def holds_truth(truth, fit, level):
    """Tell for each parameter whether one of its intervals holds the true value."""
    found = []
    for name, estimate in fit.parameters.items():
        low, high = getattr(estimate, level)
        value = experiments.nearest_equivalent(name, truth[name], estimate.value)
        found.append((low is None or low <= value) and (high is None or value <= high))
    return found


def main(count=500, *kinds):
    """Print the coverage of each kind of experiment."""
    for kind in kinds or ("tables", "tracks"):
        outcomes = list({"tables": tables, "tracks": tracks}[kind](int(count)))
        fits = [fit for _, fit in outcomes]
        for level, expected in LEVELS.items():
            held = np.array([holds_truth(truth, fit, level) for truth, fit in outcomes])
            # The intervals of one experiment are not independent, so each experiment counts once.
            shares = held.mean(axis=1)
            error = shares.std(ddof=1) / np.sqrt(shares.size)
            each = ", ".join(
                f"{name} {share:.1%}"
                for name, share in zip(fits[0].parameters, held.mean(axis=0), strict=True)
            )
            verdict(
                f"{count} {kind}, {level}",
                f"{shares.mean():.1%} ± {error:.1%} ({each})",
                abs(shares.mean() - expected) <= 2 * error,
                f"{expected:.1%} within two standard errors",
            )
        estimates = [estimate for fit in fits for estimate in fit.parameters.values()]
        print(
            f"        rejected {np.mean([fit.fits is False for fit in fits]):.1%} (1% expected), "
            f"least p-value {min(fit.p_value for fit in fits):.1g}, "
            f"determined {np.mean([each.determined for each in estimates]):.1%}, "
            f"resolved {np.mean([each.resolved for each in estimates]):.1%}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
