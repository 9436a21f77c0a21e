"""Time whole commands from their start: the first run of a small sweep, and later runs.

    python -m benchmarks.startup [--against CHECKOUT] [--rounds 3]

A first run has an empty cache, so it compiles the integrator and the refined theory. A later run is
compared with a Python that only imports the libraries that it needs. With --against, the same is
timed for another checkout of this project, such as an earlier release. The commands take turns, so
that a drift of the machine's speed hits all of them, and the medians are printed.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.common import print_machine, timed, verdict

SMALL_SWEEP = """[parameters]
alpha = 0.003
lam = 0.01
rho0 = -1
rho1 = 2
omega = { start = 0, stop = 3, num = 100 }
sigma_final = "40*pi"
"""
WARM_RUNS = 3  # after each first run
BARE_IMPORT = "import xarray, zarr, dask, numba"
HERE = Path(__file__).resolve().parent.parent


def python_seconds(checkout, folder, *arguments):
    """Return the seconds that Python takes, with a checkout's sources and the cache in a folder."""
    variables = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/cache"}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    line = [sys.executable, *arguments]
    options = {"cwd": folder, "env": variables, "check": True, "capture_output": True}
    return timed(lambda: subprocess.run(line, **options))[0]


def one_round(checkout, times):
    """Time a first run and the commands after it, and add their seconds to the lists in `times`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SMALL_SWEEP)
        for k in range(1 + WARM_RUNS):
            run = ("-m", "sweeps", "run", "small.toml", "--store", f"{k}.zarr")
            times["warm" if k else "first"].append(python_seconds(checkout, folder, *run))
            times["import"].append(python_seconds(checkout, folder, "-c", BARE_IMPORT))
            times["help"].append(python_seconds(checkout, folder, "-m", "sweeps", "--help"))


def main():
    """Run the rounds, and print the medians and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print_machine("numba", "dask", "zarr", "xarray")
    checkouts = [HERE, *([options.against.resolve()] if options.against else [])]
    times = [defaultdict(list) for _ in checkouts]
    for _ in range(options.rounds):
        for checkout, found in zip(checkouts, times, strict=True):
            one_round(checkout, found)
    medians = [{name: statistics.median(all_) for name, all_ in found.items()} for found in times]
    for checkout, t in zip(checkouts, medians, strict=True):
        print(
            f"{checkout}: first run {t['first']:.1f} s, later run {t['warm']:.2f} s, "
            f"bare import {t['import']:.2f} s, --help {t['help']:.2f} s"
        )
    ours = medians[0]
    verdict("sweeps --help", f"{ours['help']:.2f} s", ours["help"] <= 0.3, "0.3 s")
    ratio = ours["warm"] / ours["import"]
    verdict("a later run over the bare import", f"{ratio:.2f}", ratio <= 1.5, "1.5 at most")
    if options.against:
        ratio = ours["first"] / medians[1]["first"]
        verdict("the first run over the other's", f"{ratio:.2f}", ratio <= 0.5, "0.5, better 0.25")


if __name__ == "__main__":
    main()
