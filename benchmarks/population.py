"""Fit many realistic tracks with one command: python -m benchmarks.population [COUNT ...]

Each synthetic specimen is a red cell of its own, filmed for 500 frames while it swings, tumbles or
is in modulated shear. The fit is not told the noise, which lies between 1° and 3°. In 5% of the
frames the angle is random, and each stated semi-axis is wrong by 5% (a standard deviation).

For each COUNT (by default 200, 500 and 2,000), this prints the time and the peak memory of
`sweeps run` with two worker processes, and how often the intervals hold the truth. An end that is
not determined counts as reaching to infinity, and a fit that is rejected counts like any other.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import sweeps
from benchmarks.common import command_line, print_machine, verdict
from benchmarks.coverage import MEMBRANE, holds_truth
from benchmarks.experiments import FLOWS, random_cell, spoilt_track

TIMES = np.arange(500) / 25
SEMI_AXES = ["a1", "a2", "a3"]
SWEEP = """
measure = "misfit"
[measurements]
path = "cells.csv"
theta_unit = "rad"
[parameters]
a1 = { sd = "5%" }
a2 = { sd = "5%" }
a3 = { sd = "5%" }
eta_in = "10 mPa s"
eta_out = "34 mPa s"
surface_viscosity = { start = "1e-8 N s/m", stop = "1e-6 N s/m", num = 6, scale = "log" }
surface_shear_modulus = { start = "0.05 uN/m", stop = "5 uN/m", num = 6, scale = "log" }
theta0 = { start = "-90 deg", stop = "60 deg", num = 6 }
phi0 = { start = "-90 deg", stop = "60 deg", num = 6 }
"""


def specimen(number):
    """Return the true parameters of a specimen, and its rows of the file."""
    random = np.random.default_rng([2, number])
    flow = {"shear_amplitude": 0, "frequency": 0} | list(FLOWS.values())[number % len(FLOWS)]
    truth = random_cell(random, [*MEMBRANE, "a2", "a3", "theta0", "phi0"]) | flow
    theta, _ = spoilt_track(truth, TIMES, random, np.radians(random.uniform(1, 3)), 0.05)
    stated = {name: truth[name] * (1 + 0.05 * random.normal()) for name in SEMI_AXES}
    return truth, pd.DataFrame({"specimen": number, "time": TIMES, "theta": theta} | flow | stated)


def measured_run(folder):
    """Run the sweep, and return the seconds and the peak memory of all its processes, in MB."""
    options = ["--scheduler", "processes", "--workers", 2, "--quiet"]
    line = command_line("run", folder / "cells.toml", "--store", folder / "cells.zarr", *options)
    began, peak = time.perf_counter(), 0
    with psutil.Popen(line, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.5)
    assert process.returncode == 0
    return time.perf_counter() - began, peak / 1e6


def print_coverage(truths, found):
    """Print how often the intervals hold the truth, and what the report says of the population."""
    fits = found.specimens
    for level in ("interval_68", "interval_95"):
        held = np.array([holds_truth(truths[int(k)], fit, level) for k, fit in fits.items()])
        shares = dict(zip(fits["0"].parameters, held.sum(axis=0) / len(truths), strict=True))
        each = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        if level == "interval_95":
            verdict(level, each, min(shares.values()) >= 0.92, "92% for each")
        else:
            print(f"        {level}: {each}")
    rejected = sum(fit.fits is False for fit in fits.values())
    print(f"        rejected {rejected}, without a fit {len(found.failures)}")
    for name in MEMBRANE:
        true, got = np.array([truth[name] for truth in truths]), found.parameters[name]
        print(
            f"        {name}: mean {got.mean:.4g} ± {got.mean_error:.1g} (true {true.mean():.4g}), "
            f"spread {got.spread:.2g} (true {true.std(ddof=1):.2g})"
        )


def main(counts):
    """Fit populations of these sizes. The first is the measure of how the cost grows."""
    print_machine("numba", "scipy")
    first = None
    for count in counts:
        truths, tables = zip(*map(specimen, range(count)), strict=True)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            pd.concat(tables).to_csv(folder / "cells.csv", index=False, float_format="%.6g")
            (folder / "cells.toml").write_text(SWEEP, "utf-8")
            seconds, memory = measured_run(folder)
            found = sweeps.compare(folder / "cells.zarr").fit
        figure, each = f"{seconds:.0f} s, {memory:.0f} MB", np.array([seconds, memory]) / count
        if first is None:
            first = each
            verdict(f"{count} specimens", figure, each[0] < 0.6, "120 s for 200")
        else:
            verdict(f"{count} specimens", figure, (each < 1.05 * first).all(), "linear growth")
        print_coverage(truths, found)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [200, 500, 2000])
