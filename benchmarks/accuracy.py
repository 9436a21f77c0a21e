"""Check the accuracy of the default settings on random grid cells.

    python -m benchmarks.accuracy [--share 0.1] [--keep FOLDER] [WORKLOAD ...]

Each workload is compared with heyoka at machine precision. The script prints the errors, how often
the error estimate covers them, and whether the cells marked as sensitive really are. In full it
takes about 40 minutes, nearly all for the references, which --keep saves for the next time.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import solvers, workloads
from benchmarks.common import ACCURACY, print_machine
from capsule import Status

SAMPLES = {
    name: (workload, 300_000 if name == "fig4" else 30_000)
    for name, workload in workloads.WORKLOADS.items()
    if name != "stiff"
}
SAMPLES["small-mean"] = (
    workloads.Workload("Red cell, small mean", workloads.cell_small_mean, 0, 0),
    30_000,
)
SAMPLES["any"] = (workloads.Workload("Anywhere", workloads.anywhere, 0, 0), 10_000)
# A cell is well conditioned if a change in the tenth digit of the viscosity leaves the fifth digit
# of the result as it is.
WELL_CONDITIONED = 1e5
JUDGED = 200  # the number of sensitive cells whose condition is computed


def reference(run, file):
    """Return the reference changes of the angles, from the file if it has them already."""
    if file and file.exists():
        return np.load(file)
    truth = solvers.reference(run)
    if file:
        np.save(file, truth)
    return truth


def check(title, run, truth, observing=False):
    """Integrate a run, and print its errors against the reference `truth`."""
    motion = solvers.Ours(observing).integrate(run)
    good = np.isin(motion.status, (Status.OK, Status.NO_NET_ROTATION))
    errors = solvers.errors(run, solvers.changes(run, motion), truth)[good]
    estimates, marked = motion.error_estimate[good], np.flatnonzero(~good)[:JUDGED]
    sound = 0
    if marked.size:
        sound = np.count_nonzero(
            solvers.condition(run.take(marked), truth[:, marked]) < WELL_CONDITIONED
        )
    print(
        f"{title}: {good.size:,} cells, {np.count_nonzero(~good):,} sensitive ({sound} of "
        f"{marked.size} well conditioned); of the rest, median {np.median(errors):.0e}, largest "
        f"{errors.max():.0e}, {np.count_nonzero(errors > ACCURACY)} above {ACCURACY:g}; the "
        f"estimate covers {np.mean(estimates >= errors):.2%}, and its median is "
        f"{np.median(estimates) / np.median(errors):.0f} times theirs",
        flush=True,
    )


def main():
    """Check the workloads named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SAMPLES))
    parser.add_argument("--share", type=float, default=1, help="of the usual number of cells")
    parser.add_argument("--keep", type=Path, help="a folder for the references")
    options = parser.parse_args()
    print_machine("numba", "scipy", "heyoka")
    for name in options.names or SAMPLES:
        workload, cells = SAMPLES[name][0], round(SAMPLES[name][1] * options.share)
        run = workload.draw(cells).take()
        file = options.keep and options.keep / f"{name.removesuffix('-observed')}-{cells}.npy"
        check(workload.title, run, reference(run, file), workload.observing)
    few = workloads.anywhere(300).take()
    check("Anywhere, against SciPy", few, solvers.Odeint().build(few, tol=1e-13)(few))


if __name__ == "__main__":
    main()
