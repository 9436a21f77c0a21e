"""Hold the cost model against the clock: python -m benchmarks.cost"""

from functools import partial

from benchmarks import solvers
from benchmarks.common import print_machine, timed, verdict
from benchmarks.workloads import WORKLOADS
from capsule.motion.cost import estimate_seconds, estimate_steps


def main():
    print_machine("numba")
    for workload in WORKLOADS.values():
        run, integrate = workload.draw(workload.cells), solvers.Ours(workload.observing).integrate
        seconds = min(timed(partial(integrate, run))[0] for _ in range(5))
        steps = estimate_steps(run, run.cells(), observe=workload.observing)
        ratio = estimate_seconds(run, steps).sum() / seconds
        figure = f"{ratio:.2f} of {1e3 * seconds / workload.cells:.3g} ms a cell"
        verdict(f"{workload.title}, estimate", figure, 0.7 <= ratio <= 1.3, "0.7 to 1.3")


if __name__ == "__main__":
    main()
