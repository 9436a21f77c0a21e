"""Time and memory of large sweeps of cheap cells: python -m benchmarks.size

Sweeps of 1e6 and 1e7 grid cells go through `run`, `status` and `compare`, each as a command of its
own. One of 1e8 is submitted to a scheduler without workers. Last, `status` counts 8,192 chunks.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import cluster
import sweeps
from benchmarks.common import command_line, print_machine, time_command, verdict
from sweeps.store.store import Store

CHEAP = """[parameters]
alpha = 0.1
sigma_final = 1
lam = {{ start = 0.5, stop = 2, num = {rows} }}
chi_inv = {{ start = 0, stop = 1.25, num = {columns} }}
"""


def write(folder, rows, columns):
    file = Path(folder, f"{rows}x{columns}.toml")
    file.write_text(CHEAP.format(rows=rows, columns=columns))
    return file, file.with_suffix(".zarr")


def measure(*arguments):
    """The seconds and the peak resident megabytes of a command."""
    line = command_line(*arguments)
    began = time.perf_counter()
    silent = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
    _, code, usage = os.wait4(os.posix_spawn(line[0], line, os.environ, file_actions=silent), 0)
    assert code == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def through(folder, rows):
    """Return the total seconds and the peak megabytes of three commands on rows × 1,000 cells."""
    file, store = write(folder, rows, 1000)
    steps = {"run": (file, "--store", store), "status": (store,), "compare": (store,)}
    found = {name: measure(name, *arguments) for name, arguments in steps.items()}
    figures = (f"{name} {took:.1f} s, {memory:.0f} MB" for name, (took, memory) in found.items())
    print(f"{rows * 1000:,} cells: {'; '.join(figures)}", flush=True)
    times, memories = zip(*found.values(), strict=True)
    return sum(times), max(memories)


def submit(folder):
    file, store = write(folder, 10_000, 10_000)
    with cluster.local_cluster(workers=0) as idle:
        took = time_command("submit", file, "--store", store, "--scheduler", idle.scheduler_address)
        tasks = len(idle.scheduler.tasks)
        opened = Store(store)
        sweeps.cancel(store)
    files = len(opened.chunks) * len(opened.layout.variables)
    figures = f"{took:.1f} s, {tasks:,} tasks, {files:,} chunk files when done"
    verdict("submitting 1e8 cells", figures, took < 10, "seconds")


def status(folder):
    took = []
    for rows, chunk_cells in ((2, 128), (8192, 64)):
        file, store = write(folder, rows, 64)
        sweeps.run(file, store, chunk_cells=chunk_cells, progress=False)
        took.append(min(time_command("status", store) for _ in range(3)))
    figures = f"{took[0]:.2f} s for one chunk, {took[1]:.2f} s for 8,192"
    verdict("status", figures, took[1] - took[0] < 1, "under 1 s more")


def main():
    print_machine("numba", "dask", "zarr")
    with tempfile.TemporaryDirectory() as folder:
        through(folder, 1)  # fills the kernel's cache
        (short, low), (long, high) = through(folder, 1000), through(folder, 10_000)
        verdict("time of 1e7 cells over 1e6", f"{long / short:.1f}", long <= 11 * short, 11)
        verdict("peak memory", f"{low:.0f} MB and {high:.0f} MB", high < 1000, "under 1 GB")
        submit(folder)
        status(folder)


if __name__ == "__main__":
    main()
