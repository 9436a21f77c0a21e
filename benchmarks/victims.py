"""The processes that `benchmarks.kills` kills. They are forked from one that has imported this."""

import asyncio
import gc
import logging
import os
import signal
import sys
import tempfile
import threading
import warnings
from importlib import import_module
from itertools import count
from pathlib import Path

import dask
from distributed import Scheduler, Worker

import sweeps
from sweeps.service.running import execute
from sweeps.store.changing import prepare

FORMAT_1 = Path(__file__).parents[1] / "tests/sweeps/store/format1"
LOOPBACK = "127.0.0.1"
PLACE = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


def doom(store, fate, counter=None):
    """Make this process signal itself as it changes the store. `fate` says when, and how.

    It holds the number of the change, a delay in seconds after that, and the signal.
    """
    nth, delay, number = fate
    changes = count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in ("os.rename", "os.remove")) and str(store) in str(arguments[0]):
            change = next(changes)
            if counter is not None:
                counter.value = change
            if change == nth and delay:
                threading.Timer(delay, os.kill, [os.getpid(), number]).start()
            elif change == nth:
                os.kill(os.getpid(), number)

    sys.addaudithook(hook)


def run(sweep, store, chunk_cells, fate=(-1, 0, signal.SIGKILL), counter=None):
    """Run a sweep on two threads, until its fate strikes."""
    doom(store, fate, counter)
    execute(sweep, store, "threads", 2, chunk_cells, False)


def scheduler(pipe):
    """Serve as a scheduler, and send its address through a pipe."""

    async def serve():
        async with Scheduler(port=0, **PLACE) as node:
            pipe.send(node.address)
            await node.finished()

    asyncio.run(serve())


def count_tasks(dask_scheduler):
    return len(dask_scheduler.tasks)


def worker(pipe, address, store, fate):
    """Serve as a worker of the scheduler at `address`, until its fate strikes."""

    async def serve():
        async with Worker(address, nthreads=1, local_directory=store.parent, **PLACE) as node:
            pipe.send(node.address)
            await node.finished()

    doom(store, fate)
    asyncio.run(serve())


warnings.simplefilter("ignore")
logging.disable()
prepare.say = lambda message: None
dask.config.set(
    {"distributed.scheduler.worker-ttl": "30s", "distributed.worker.profile.enabled": 0}
)
# Load all code and compiled kernels once, here, so that no victim spends its time on that.
for module in ("cluster.detached", "sweeps.store.snapshot"):
    import_module(module)
with tempfile.TemporaryDirectory() as folder:
    fixed = {"alpha": 0.003, "lam": 0.02, "rho0": -1, "rho1": 2, "sigma_final": 10}
    spectrum = sweeps.Sweep(parameters=fixed | {"omega": [1, 2, 3, 4, 5, 6]})
    for number, sweep in enumerate([spectrum, FORMAT_1 / "rates.toml"]):
        execute(sweep, f"{folder}/{number}.zarr", "threads", 1, None, False)
gc.freeze()  # A garbage collection in a forked process would copy all of this memory.
