"""Check default settings on random cells: python -m benchmarks.accuracy [SEED]"""

import sys

import numpy as np

from benchmarks import solvers, workloads
from benchmarks.common import ACCURACY, print_machine
from capsule import Status, mean_rates


def check(title, run, reference):
    motion = mean_rates(run)
    sound = motion.status == Status.OK
    errors = np.abs(motion.tumbling_rate - reference(run))[sound]
    print(
        f"{title}: {sound.size:,} cells, {np.count_nonzero(~sound)} marked sensitive; of the rest, "
        f"median {np.median(errors):.1e}, largest {errors.max():.1e}, "
        f"{np.count_nonzero(errors > ACCURACY)} above {ACCURACY:g}",
        flush=True,
    )


def main(seed=0):
    print_machine("numba", "scipy", "heyoka")
    few, many = (workloads.anywhere(cells, int(seed)) for cells in (300, 30_000))
    check("Anywhere, against SciPy", few, solvers.Odeint().build(few, tol=1e-12))
    check("Anywhere, against heyoka", many, solvers.reference)
    check("Fig. 8, against heyoka", workloads.spectrum(1200), solvers.reference)
    check("Fig. 4, against heyoka", workloads.phase_diagrams(300_000), solvers.reference)


if __name__ == "__main__":
    main(*sys.argv[1:])
