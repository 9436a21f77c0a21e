"""Time a user's own equations: python -m benchmarks.equations

The paper's equations, as the packaged example writes them, race heyoka on the workload "Modulated",
by the method of benchmarks.peers. Then a changed formula is timed, which must be compiled.
"""

import os
import time
import tomllib
from importlib.resources import files

from benchmarks import peers
from benchmarks.common import print_machine, timed, verdict
from benchmarks.workloads import WORKLOADS
from capsule import mean_rates
from sweeps import Sweep
from sweeps.definition.sweep import resolve

TARGET = 1  # heyoka's time over ours
COMPILE_SECONDS = 3
EXAMPLE = tomllib.loads((files("sweeps") / "examples/equations.toml").read_text("utf-8"))


def model(**changes):
    sweep = Sweep(**EXAMPLE | {"equations": EXAMPLE["equations"] | changes})
    return resolve(sweep).plan.settings.physics


def main():
    print_machine("numba", "heyoka")
    workload = WORKLOADS["modulated"]
    run = workload.draw(workload.cells)
    truth, judged = peers.ground_truth("modulated")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rival = peers.best(peers.HEYOKA, run, truth, judged)
    ratio = peers.race(workload, run.replace(model=model()), truth, judged, [peers.HEYOKA], [rival])
    verdict("Own equations, heyoka over ours", f"{ratio:.1f}", ratio >= TARGET, TARGET)

    never_seen = f"{EXAMPLE['equations']['phi']} + {time.time():.0f}e-20 * sin(4*phi)"
    seconds, _ = timed(lambda: mean_rates(run.take([0]).replace(model=model(phi=never_seen))))
    verdict("Seconds to compile", f"{seconds:.1f}", seconds < COMPILE_SECONDS, COMPILE_SECONDS)


if __name__ == "__main__":
    main()
