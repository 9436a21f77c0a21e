"""Check the cost model in capsule/motion/cost.py against the clock, or fit its constants.

    python -m benchmarks.cost [--fit] [--share 0.1]

Without --fit, the estimated time of each workload is compared with the time that it takes.

With --fit, random grid cells are integrated once by each method with all skipping turned off. The
weights are those non-negative ones that give the counted steps with the least relative error. The
seconds of a step, a harmonic and a cell are timed. All are printed beside the constants in use.
"""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from benchmarks import solvers, workloads
from benchmarks.common import print_machine, timed, verdict
from capsule import PhysicalRun, ShearTable, Status, Waveform, mean_rates
from capsule.integrator.in_plane import driver
from capsule.integrator.in_plane.records import KernelVariant
from capsule.motion import cost, passes

CELLS = 1000  # of each sample
MAX_STEPS = 20_000  # a cell that needs more is left out of the fit
# The weights matter only where a method is chosen, or nearly so.
MAX_DISADVANTAGE = 2


def check(share):
    """Print the estimated time of each workload over the time that it takes."""
    for workload in workloads.WORKLOADS.values():
        cells = max(round(share * workload.cells), 16)
        run = workload.draw(cells)
        integrate = solvers.Ours(workload.observing).integrate
        seconds = min(timed(partial(integrate, run))[0] for _ in range(5))
        steps = cost.estimate_steps(run, run.cells(), observe=workload.observing)
        ratio = cost.estimate_seconds(run, steps).sum() / seconds
        figure = f"{ratio:.2f} of {1e3 * seconds / cells:.3g} ms a cell"
        verdict(f"{workload.title}, estimate", figure, 0.7 <= ratio <= 1.3, "0.7 to 1.3")


def samples(cells):
    """Yield runs that cover all kinds of flow on the time clock, each with the name of its kind."""
    anywhere = workloads.anywhere(cells).take()
    yield "steady", anywhere.take(np.flatnonzero(anywhere.chi_inv1 == 0))
    yield "elastic", anywhere.take(np.flatnonzero(anywhere.chi_inv1 != 0))
    yield "elastic", workloads.modulated(cells).replace(sigma_final=20 * np.pi)
    yield "elastic", workloads.spectrum(cells).replace(sigma_final=20 * np.pi)
    # A red cell is never stiff. A nearly round microcapsule is.
    rng = np.random.default_rng(0)
    oblateness, rate, frequency = np.exp(rng.uniform(-3, 0, (3, cells))) * [[0.05], [20], [2]]
    capsule = {"a1": 5e-5 * (1 + oblateness), "a2": 5e-5 * (1 - oblateness), "a3": 5e-5}
    capsule |= {"eta_in": 5, "eta_out": 10, "elastic_energy": 5e-10 * oblateness}
    wave = {"shear_rate": rate, "shear_amplitude": 0.3 * rate, "frequency": frequency}
    yield "shear", PhysicalRun(**capsule, **wave, duration=120 / rate).take()
    yield "shear", workloads.cell_modulated(cells)
    table = ShearTable([0, 1, 1.2, 2.5, 3], [8, 8, 14, 11, 8], periodic=True)
    yield "table", PhysicalRun(**capsule, shear_table=table, duration=15).take()


def one_pass(run, method, flow, max_steps, *, observing=False):
    """Return the outcomes of a run by one method, with nothing skipped."""
    cells = passes.cells_of(run)
    cells["max_steps"] = max_steps
    cells["start"] = 1e-300  # the kernel looks for no cycles in a run that starts later than 0
    shared = passes.shared_by(run, observing=observing)
    if flow in ("steady", "table"):
        shared = shared._replace(series=shared.series[:0])
    return driver.integrate(cells, KernelVariant(method, flow, "usual", observing), shared)[0]


def fit_weights(cells):
    """Fit the weights of both methods, and print them with how well each set predicts the steps."""
    counts, steps = [], {"taylor": [], "rodas": []}
    for flow, run in samples(cells):
        counts.append(cost.run_counts(run, run.cells()))
        for method, found in steps.items():
            outcomes = one_pass(run, method, flow, MAX_STEPS)
            found.append(np.where(outcomes["status"] == Status.OK, outcomes["steps"], np.inf))
    counts = {name: np.concatenate([part[name] for part in counts]) for name in counts[0]}
    steps = {method: np.concatenate(found) for method, found in steps.items()}
    least = np.minimum(*steps.values())
    for method, weights in (("taylor", cost.TAYLOR_WEIGHTS), ("rodas", cost.RODAS_WEIGHTS)):
        used = np.isfinite(steps[method]) & (steps[method] <= MAX_DISADVANTAGE * least)
        matrix = np.transpose([counts[name][used] for name in weights])
        knots, counted = counts["knots"][used], steps[method][used]

        def log_ratios(trial, matrix=matrix, knots=knots, counted=counted):
            return np.log((matrix @ trial + knots) / counted)

        in_use = np.array(list(weights.values()), float)
        fitted = least_squares(log_ratios, in_use, bounds=(0, np.inf), x_scale=in_use).x
        print(f"{method}, {counted.size} cells:", *weights)
        for title, trial in (("in use", in_use), ("fitted", fitted)):
            low, median, high = np.exp(np.quantile(log_ratios(trial), [0.05, 0.5, 0.95]))
            print(
                f"  {title}:",
                *(f"{weight:.2g}" for weight in trial),
                f"(estimate over steps: median {median:.2f}, 90% within {low:.2f} to {high:.2f})",
            )


def fit_seconds(cells):
    """Time a step, a further harmonic and a cell, and print them beside the constants in use."""

    def per_step(run):
        steps = mean_rates(run, verify=False).steps.sum()
        return min(timed(partial(mean_rates, run, verify=False))[0] for _ in range(5)) / steps

    run = workloads.modulated(cells)
    step = per_step(run)
    harmonic = (per_step(run.replace(waveform=Waveform((1,) + (0.01,) * 8, (0,) * 9))) - step) / 8
    short = workloads.modulated(20 * cells).replace(sigma_final=1e-3)
    cell = min(timed(partial(mean_rates, short))[0] for _ in range(5)) / (20 * cells)
    for name, seconds in (("STEP", step), ("HARMONIC", harmonic), ("CELL", cell)):
        print(f"{name}_SECONDS: timed {seconds:.2g}, in use {getattr(cost, f'{name}_SECONDS'):.2g}")


def main():
    """Check the model, or fit it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--share", type=float, default=1, help="of the usual number of cells")
    options = parser.parse_args()
    print_machine("numba")
    if options.fit:
        fit_weights(round(CELLS * options.share))
        fit_seconds(round(CELLS * options.share))
    else:
        check(options.share)


if __name__ == "__main__":
    main()
