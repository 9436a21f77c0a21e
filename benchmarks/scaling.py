"""Time a 15-second sweep on one and on two threads, and on one and on two worker processes.

    python -m benchmarks.scaling

Workers are started, and have loaded the kernel, before the clock runs. The script also reports how
much Dask, Zarr and the predictions add to the time in the kernel, and what an empty task costs.
"""

import statistics
import tempfile
import time
from functools import partial
from unittest.mock import patch

import cluster
import sweeps
from benchmarks import workloads
from benchmarks.common import print_machine, timed, verdict
from capsule import mean_rates
from capsule.integrator.in_plane import driver

SECONDS, ROUNDS = 15, 3


def spectrum(cells):
    """Return a sweep of so many cells of the workload Fig. 8."""
    fixed = {"alpha": "0.001*pi", "lam": 0.01, "rho0": -1, "rho1": 2, "sigma_final": "500*pi"}
    return sweeps.Sweep(parameters=fixed | {"omega": workloads.spectrum(cells).omega})


def seconds(sweep, **options):
    """Return the seconds that a sweep takes to run into a new store."""
    with tempfile.TemporaryDirectory() as store:
        return timed(partial(sweeps.run, sweep, store, progress=False, **options))[0]


def on_one_thread(sweep):
    """Return the seconds of the whole run, and those spent in the kernel."""
    integrate, spent = driver.integrate, []

    def timing(*arguments):
        took, result = timed(partial(integrate, *arguments))
        spent.append(took)
        return result

    with patch.object(driver, "integrate", timing):
        return seconds(sweep, workers=1), sum(spent)


def on_processes(sweep, workers):
    """Return the seconds of a run on worker processes that are already warm."""
    with cluster.connect("processes", workers) as client:
        seconds(spectrum(64), scheduler=client, chunk_cells=4)
        return seconds(sweep, scheduler=client)


def task_cost():
    """Return the seconds that a task of one trivial cell takes a worker, and the scheduler."""
    tasks, parameters = 500, {"alpha": 0.1, "chi_inv": 2, "sigma_final": 1}
    sweep = sweeps.Sweep(parameters=parameters | {"lam": {"start": 1, "stop": 2, "num": tasks}})
    with cluster.connect("processes", 1) as client:
        seconds(spectrum(16), scheduler=client)
        before = client.run_on_scheduler(time.thread_time)
        took = seconds(sweep, scheduler=client, chunk_cells=1)
        return took / tasks, (client.run_on_scheduler(time.thread_time) - before) / tasks


def main():
    """Run the rounds, and print their medians."""
    print_machine("numba", "dask", "zarr")
    seconds(spectrum(16))
    pilot = timed(partial(mean_rates, workloads.spectrum(2000)))[0] / 2000
    sweep, rounds = spectrum(round(SECONDS / pilot)), []
    for _ in range(ROUNDS):
        (one, kernel), two = on_one_thread(sweep), seconds(sweep, workers=2)
        single, pair = on_processes(sweep, 1), on_processes(sweep, 2)
        print(
            f"{sweep.size:,} cells: threads {one:.1f} s (kernel {kernel:.1f} s) and {two:.1f} s; "
            f"processes {single:.1f} s and {pair:.1f} s",
            flush=True,
        )
        rounds.append((one / two, single / pair, one / kernel - 1))
    threads, processes, overhead = map(statistics.median, zip(*rounds, strict=True))
    verdict("two threads over one", f"{threads:.2f}", threads >= 1.8, 1.8)
    verdict("two processes over one", f"{processes:.2f}", processes >= 1.8, 1.8)
    verdict(
        "Dask, Zarr and the theory over the kernel", f"{overhead:.1%}", overhead < 0.2, "under 20%"
    )
    worker, scheduler = task_cost()
    print(f"An empty task: {worker * 1e3:.0f} ms, and {scheduler * 1e3:.1f} ms of scheduler CPU")


if __name__ == "__main__":
    main()
