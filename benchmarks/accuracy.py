"""Check default settings on random cells: python -m benchmarks.accuracy [--share 0.1] [NAME ...]

In full it takes about 40 minutes, nearly all for the references, which --keep saves for next time.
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
SAMPLES["any"] = (workloads.Workload("Anywhere", workloads.anywhere, 0, 0), 10_000)
# A cell is sound if a change of the viscosity in the tenth digit leaves the fifth of the result.
SOUND = 1e5
JUDGED = 200  # the sensitive cells whose condition is measured


def reference(run, file):
    if file and file.exists():
        return np.load(file)
    truth = solvers.reference(run)
    if file:
        np.save(file, truth)
    return truth


def check(title, run, truth, observing=False):
    motion = solvers.Ours(observing).integrate(run)
    good = np.isin(motion.status, (Status.OK, Status.NO_NET_ROTATION))
    errors = solvers.errors(run, solvers.changes(run, motion), truth)[good]
    estimates, marked = motion.error_estimate[good], np.flatnonzero(~good)[:JUDGED]
    sound = 0
    if marked.size:
        sound = np.count_nonzero(solvers.condition(run.take(marked), truth[:, marked]) < SOUND)
    print(
        f"{title}: {good.size:,} cells, {np.count_nonzero(~good):,} sensitive ({sound} of "
        f"{marked.size} sound); of the rest, median {np.median(errors):.0e}, largest "
        f"{errors.max():.0e}, {np.count_nonzero(errors > ACCURACY)} above {ACCURACY:g}; the "
        f"estimate covers {np.mean(estimates >= errors):.2%}, and its median is "
        f"{np.median(estimates) / np.median(errors):.0f} times theirs",
        flush=True,
    )


def main():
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
