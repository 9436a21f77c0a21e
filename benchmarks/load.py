"""One sweep on many workers, and the scheduler's load: python -m benchmarks.load [WORKERS [TASKS]]

The scheduler and each worker are processes of their own, and a worker takes some 300 MB. The sweep
is run once and submitted once, and both stores must equal that of a run on threads, bit for bit.
Workers have loaded the kernel before the clock runs. The scheduler's CPU time includes what it
spends on their heartbeats, which is also given alone.
"""

import asyncio
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import psutil

import cluster
import sweeps
from benchmarks.common import print_machine, timed
from benchmarks.scaling import spectrum
from sweeps.service.running import execute
from tests.processes import Processes
from tests.sweeps.support import assert_same, read

CHUNK_CELLS = 64
IDLE_SECONDS = 5


def load(process, work):
    """The seconds that `work` takes, and meanwhile a process's CPU seconds and peak memory."""
    before = sum(process.cpu_times()[:2])
    memory = 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(timed, work)
        while not running.done():
            wait([running], 0.2)
            memory = max(memory, process.memory_info().rss)
    return running.result()[0], sum(process.cpu_times()[:2]) - before, memory


def warm_up():
    """Load all that a task needs, on a worker."""
    with tempfile.TemporaryDirectory() as folder:
        execute(spectrum(CHUNK_CELLS), Path(folder, "warm.zarr"), "threads", 1, None, False)


def executed(client):
    """The number of tasks that each worker has run so far."""
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def run(sweep, store, client):
    sweeps.run(sweep, store, scheduler=client, chunk_cells=CHUNK_CELLS, progress=False)


def submit(sweep, store, client):
    sweeps.submit(sweep, store, scheduler=client, chunk_cells=CHUNK_CELLS).wait(progress=False)


def main(workers=32, tasks=1024):
    print_machine("dask", "distributed", "zarr")
    sweep = spectrum(tasks * CHUNK_CELLS)
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        run(sweep, folder / "threads.zarr", "threads")
        expected = read(folder / "threads.zarr")
        scheduler = processes.scheduler()
        for _ in range(workers):
            processes.worker(scheduler.address)
        measure = partial(load, psutil.Process(scheduler.pid))
        with cluster.connect(scheduler.address) as client:
            for address in client.nthreads():
                # As a task, this would make the scheduler import all that `warm_up` names.
                client.run(asyncio.to_thread, warm_up, workers=[address])
            seconds, cpu, memory = measure(partial(time.sleep, IDLE_SECONDS))
            print(f"{workers} idle workers: {cpu / seconds:.1%} of a core, {memory / 1e6:.0f} MB")
            for start in (run, submit):
                store = folder / f"{start.__name__}.zarr"
                before = executed(client)
                seconds, cpu, memory = measure(partial(start, sweep, store, client))
                shares = [count - before[worker] for worker, count in executed(client).items()]
                assert_same(store, expected)
                print(
                    f"{start.__name__}: {sweep.size:,} cells in {seconds:.1f} s, equal to threads; "
                    f"{sum(shares):,} tasks, {min(shares)} to {max(shares)} on each of "
                    f"{len(shares)} workers\n  scheduler: {cpu / sum(shares) * 1e3:.1f} ms of CPU "
                    f"a task, {cpu / seconds:.1%} of a core, {memory / 1e6:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
