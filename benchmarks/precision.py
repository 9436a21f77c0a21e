"""Draw a work-precision diagram: the time for a grid cell against its error, for us and heyoka.

python -m benchmarks.precision [OUTPUT.png]
"""

import sys
from functools import partial

import numpy as np

from benchmarks import solvers, workloads
from benchmarks.common import print_machine, timed
from capsule.runs import DEFAULT_TOLERANCE
from sweeps.plotting.style import PlotFigure, styled

CURVES = (
    (solvers.Ours(), np.logspace(-4, -11, 8), {}),
    (solvers.Heyoka(), np.logspace(-5, -12, 8), {"lanes": 16, "wraps": 6}),
)


def point(solver, run, truth, **setting):
    """Return the error that 99.5% of the cells stay within, and the milliseconds of a cell."""
    solve = solver.build(run, **setting)
    solve(run.take(slice(16)))
    seconds, found = timed(partial(solve, run))
    return np.quantile(solvers.errors(run, found, truth), 0.995), 1e3 * seconds / found[0].size


def main(output="precision.png"):
    """Run both solvers over a range of tolerances, and save the diagram."""
    print_machine("numba", "heyoka")
    work = {"Fig. 8": workloads.spectrum(1200), "Fig. 4": workloads.phase_diagrams(20_000)}
    with styled():
        figure = PlotFigure(8.5, 3.6)
        for axes, (title, run) in zip(figure.subplots(1, 2), work.items(), strict=True):
            truth = solvers.reference(run)
            for solver, tolerances, options in CURVES:
                points = np.array([point(solver, run, truth, tol=t, **options) for t in tolerances])
                axes.loglog(*points.T, "o-", ms=4, label=solver.name)
                if not options:
                    default = points[np.isclose(tolerances, DEFAULT_TOLERANCE, atol=0)]
                    axes.loglog(*default.T, "ko", ms=9, mfc="none", label="default tolerance")
            axes.axvline(1e-5, color="0.7", lw=0.8, zorder=0)
            axes.set(title=title, xlabel="error of the tumbling rate, 99.5th percentile")
            axes.set_ylabel("milliseconds for a grid cell")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.write(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
