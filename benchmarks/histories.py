"""A long run of the store's state machines: python -m benchmarks.histories [HISTORIES [SEED]]

Each history is a random series of up to 25 steps on one store: runs, extensions, changes of
max_turns, simulated kills, damage, and edits with xarray. After every step, each grid cell must be
pending or have its right value, and none that was done may be gone. Half of the histories are of
finite runs, and half of long-time limits. Runs with different seeds are independent.

A fault ends the run, and Hypothesis prints the shortest history that it finds to show it.
"""

import sys
import time
import warnings
from contextlib import redirect_stderr
from io import StringIO
from unittest import mock

from tests.sweeps.store.histories import STEPS, History, LongTimeHistory, run_histories


def main(histories=100, seed=1):
    warnings.simplefilter("ignore")
    # No history cuts the power, so none needs to wait for the disk.
    with mock.patch("os.fsync"), redirect_stderr(StringIO()):
        for machine in (History, LongTimeHistory):
            run_histories(machine, max(histories // 2, 1), 25, seed)
    counts = ", ".join(f"{count:,} {name}" for name, count in STEPS.items())
    print(f"No grid cell was lost or wrong in {counts}. CPU time: {time.process_time():.0f} s.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
