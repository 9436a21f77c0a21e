"""Compare the time of a whole sweep with that of its integration: python -m benchmarks.overhead

Each workload is run as a sweep in this process, with its predictions, into a store in a temporary
folder. The same grid cells are then integrated by one call of `capsule`. Both are timed in CPU
seconds, in turns, and the least of several times counts. Starting Python and compiling are left
out; `benchmarks.startup` times those.

With --predictions, only the predictions are timed, and compared with their estimate.
"""

import argparse
import tempfile
import time
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np

import sweeps
from benchmarks.common import print_machine, verdict
from benchmarks.long_time import MICROCAPSULE
from benchmarks.workloads import WORKLOADS
from capsule import PhysicalRun, ShearTable, mean_rates, observe, theory
from capsule.prediction import expected_seconds, predict_rate

TARGET = 1.2


def microcapsules(cells):
    """A microcapsule in shear that is modulated by a fifth of its mean."""
    frequency = np.random.default_rng(6).uniform(0, 5, cells)
    return PhysicalRun(**MICROCAPSULE, shear_amplitude=2, frequency=frequency, duration=100)


def tabulated(cells):
    """Microcapsules of several elasticities under a table of 2,000 rows."""
    seconds = np.linspace(0, 100, 2001)
    given = MICROCAPSULE | {"shear_rate": None, "elastic_energy": np.linspace(1e-11, 2e-11, cells)}
    return PhysicalRun(
        **given, shear_table=ShearTable(seconds, 10 + 2 * np.cos(7 * seconds)), duration=100
    )


def workloads():
    """Yield the key, the title, a function that draws cells, and whether they are observed."""
    for key, workload in WORKLOADS.items():
        yield key, workload.title, workload.draw, workload.observing
    yield "microcapsule", "Microcapsule, modulated", microcapsules, False
    yield "table", "Microcapsule under a table", tabulated, False


def cpu_seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def sweep_of(run, observing):
    """Write a flat run as a sweep, with one case for each grid cell."""
    defaults = {field.name: field.default for field in fields(run)}
    numbers = {k: v for k, v in run.numbers().items() if np.any(v != defaults[k])}
    cases = {name: value for name, value in numbers.items() if np.ptp(value) > 0}
    fixed = {name: float(value.flat[0]) for name, value in numbers.items() if name not in cases}
    keys = {"observables": True} if observing else {}
    if run.table is not None:
        keys["shear_table"] = {"time": run.table.time.tolist(), "rate": run.table.rate.tolist()}
    return sweeps.Sweep(parameters=fixed, cases=cases, **keys)


def run_sweep(sweep):
    with tempfile.TemporaryDirectory() as folder:
        sweeps.run(sweep, Path(folder) / "sweep.zarr", progress=False)


def compare(title, draw, observing, seconds, repeats):
    """Print the ratio for as many grid cells as take about `seconds` to integrate."""
    integrate = observe if observing else mean_rates
    cells = 128
    run_sweep(sweep_of(draw(cells), observing))  # this compiles
    # A larger sample may need a further loop to be compiled, so the faster of two runs counts.
    while (
        taken := min(cpu_seconds(partial(integrate, draw(cells))) for _ in range(2))
    ) < seconds / 20:
        cells *= 4
    cells = round(cells * seconds / taken)
    run = draw(cells)
    jobs = partial(run_sweep, sweep_of(run, observing)), partial(integrate, run)
    whole, bare = np.min([[cpu_seconds(job) for job in jobs] for _ in range(repeats)], axis=0)
    figure = f"{whole / bare:.2f} times {bare:.2f} s for {cells:,} cells"
    verdict(title, figure, whole <= TARGET * bare, TARGET)


def time_predictions(title, run):
    """Print the time per grid cell of the predictions for a finite run, and for infinite time."""
    for limit, refine in ((False, theory.refine_rate), (True, theory.refine_limit)):
        paper, refined = (
            min(cpu_seconds(partial(predict, run)) for _ in range(2)) / np.prod(run.shape)
            for predict in (predict_rate, refine)
        )
        expected = expected_seconds(run, limit=limit).mean()
        print(
            f"{title}: predict_rate {1e6 * paper:.1f} µs, {refine.__name__} {1e6 * refined:.1f} µs;"
            f" estimated together {1e6 * expected:.1f} µs",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="the keys of some workloads")
    parser.add_argument("--seconds", type=float, default=2.5, help="of integration in each sweep")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--predictions", action="store_true")
    options = parser.parse_args()
    print_machine("numba")
    for key, title, draw, observing in workloads():
        if options.only and key not in options.only:
            continue
        if not options.predictions:
            compare(title, draw, observing, options.seconds, options.repeats)
        elif not observing:
            time_predictions(title, draw(round(2000 * options.seconds)))


if __name__ == "__main__":
    main()
