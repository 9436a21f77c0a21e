"""The processes that `benchmarks.kills` kills. They are forked from one that has imported this."""

import asyncio
import logging
import os
import signal
import sys
import tempfile
import threading
import warnings
from itertools import count

import dask
from distributed import Scheduler, Worker

import sweeps
from sweeps.service.running import execute
from sweeps.store import prepare

LOOPBACK = "127.0.0.1"
PLACE = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


def doom(store, fate, counter=None):
    """At the process's nth change to a file of the store, send it a signal after a delay."""
    (nth, delay, number), changes = fate, count()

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
    doom(store, fate, counter)
    execute(sweep, store, "threads", 2, chunk_cells, False)


def scheduler(pipe):
    async def serve():
        async with Scheduler(port=0, **PLACE) as node:
            pipe.send(node.address)
            await node.finished()

    asyncio.run(serve())


def worker(pipe, address, store, fate):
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
with tempfile.TemporaryDirectory() as folder:  # load the integrator and the theory, once
    cell = {"alpha": 0.003, "lam": 0.02, "rho0": -1, "rho1": 2, "omega": 1, "sigma_final": 10}
    execute(sweeps.Sweep(parameters=cell), f"{folder}/warm.zarr", "threads", 1, None, False)
