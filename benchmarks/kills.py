"""Kill sweeps at random, and count cells lost or wrong: python -m benchmarks.kills [N [SEED [P]]]

The victim is a run that creates, extends or migrates its store, a worker, or the scheduler. It gets
SIGKILL at, or just after, a random one of its changes to the store. A frozen worker gets SIGSTOP
there instead. It thaws once its job has been finished without it, or once the scheduler has been
killed and the store extended up to three times, and is killed then. At such a change, too, the
cluster is restarted or is scaled to no workers. The job must then read as interrupted or waiting,
finish on the same scheduler, and leave no task there.

After each kill, plain xarray must read every cell as pending or as its right value, none that was
done may be gone, and `status` must agree. Each store is then finished, and must equal an
undisturbed one bit for bit. The kills are shared among P processes with seeds of their own. Much of
the time is spent waiting, so P may well exceed the number of cores.
"""

import multiprocessing
import random
import shutil
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from distributed import Client

import sweeps
from benchmarks import victims
from benchmarks.victims import FORMAT_1
from capsule import Status
from sweeps.service.running import execute
from tests.processes import until

LOCAL = ("run", "extension", "migration")
VICTIMS = (*LOCAL * 3, "worker", "scheduler", "frozen worker", "restart", "no workers")
FAULTS = {
    "lost": "Cells lost",
    "wrong": "Cells wrong",
    "miscounted": "Wrong counts by status",
    "misreported": "Wrong states",
    "stuck": "Jobs stuck",
    "left": "Schedulers left with tasks",
}
KILLS_A_STORE = 5
CHUNK_CELLS = 6
SPARED = (-1, 0, 0)  # the fate of a process that is not killed
FORK = multiprocessing.get_context("forkserver")


def spectrum(rho1):
    fixed = {"alpha": 0.003, "lam": 0.02, "rho0": -1, "sigma_final": 10}
    return sweeps.Sweep(parameters=fixed | {"rho1": rho1, "omega": np.arange(1, 7) / 3})


PART, WHOLE = spectrum(2), spectrum([1.4, 2, 3, 4])
# The same cells as WHOLE, each time in other places.
SHUFFLED = [spectrum(rho1) for rho1 in ([2, 3, 4, 1.4], [3, 4, 1.4, 2], [4, 1.4, 2, 3])]


def finish(sweep, store):
    with redirect_stderr(StringIO()):
        execute(sweep, store, "threads", 1, CHUNK_CELLS, False)


def cells(store):
    """The variables of each cell by its coordinates, as plain xarray reads them."""
    found = xr.open_zarr(store, chunks=None, create_default_indexes=False, mask_and_scale=False)
    labels = [name for name in ("rho1", "omega", "eta_out", "theta0") if name in found.coords]
    table = {
        k: found.variables[k].set_dims(found.status.sizes).values.ravel() for k in (*labels, *found)
    }
    rows = range(found.status.size)
    return {tuple(table[k][i] for k in labels): {k: table[k][i] for k in found} for i in rows}


class Audit:
    """Compares the states of one store with the undisturbed result."""

    def __init__(self, store, expected):
        self.store = store
        self.expected = expected
        self.done = set()
        self.tally = Counter()

    def look(self, finished=False):
        """Count the cells that are lost or wrong, and return whether there is work left."""
        if not (self.store / "zarr.json").exists():
            self.tally["lost"] += len(self.done)
            return True
        found = cells(self.store)
        done = {cell for cell, values in found.items() if values["status"] != Status.PENDING}
        for cell, values in found.items():
            right = self.expected[cell]
            # A number may be written ahead of its status.
            shown = (k for k, v in values.items() if cell in done or (v.dtype == float and v == v))
            self.tally["wrong"] += any(values[k].tobytes() != right[k].tobytes() for k in shown)
        self.tally["lost"] += len((set(self.expected) if finished else self.done) - done)
        self.done = done
        status = sweeps.status(self.store, verify=False)
        self.tally["miscounted"] += (status.done, status.failed) != (len(done), 0)
        return len(done) < len(self.expected)


class Trial:
    """A kind of store, and the sweep that is run on it."""

    def __init__(self, folder, sweep, origin=None):
        self.sweep = sweep
        self.origin = origin  # the store from which it starts, if any
        store = self.fresh(Path(tempfile.mkdtemp(dir=folder)))
        counter = FORK.Value("i")
        before = cells(store) if origin else {}
        with ExitStack() as stack:
            start(stack, victims.run, sweep, store, CHUNK_CELLS, SPARED, counter).join()
        self.changes = counter.value  # how many an undisturbed run makes
        self.expected = cells(store)
        for cell, values in before.items():
            self.expected[cell] |= values

    def fresh(self, folder):
        store = folder / "out.zarr"
        return shutil.copytree(self.origin, store) if self.origin else store


def start(stack, target, *arguments):
    process = FORK.Process(target=target, args=arguments)
    process.start()
    stack.callback(kill, process)
    return process


def kill(process):
    process.kill()
    process.join()


def serve(stack, target, *arguments):
    ours, theirs = FORK.Pipe()
    process = start(stack, target, theirs, *arguments)
    assert ours.poll(120), "it did not start"
    return process, ours.recv()


def fate(rng, changes, number=signal.SIGKILL):
    """Draw the change at which a process is signalled, and the delay after that change."""
    return rng.randrange(changes), rng.choice([0, rng.uniform(0, 0.002)]), number


def disturb_run(trial, store, doomed, stack):
    """Run a sweep in a doomed process, and return whether the kill came before its end."""
    process = start(stack, victims.run, trial.sweep, store, CHUNK_CELLS, doomed)
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL), process.exitcode
    return bool(process.exitcode)


def submit(store, address):
    with redirect_stderr(StringIO()):
        return sweeps.submit(WHOLE, store, scheduler=address, chunk_cells=CHUNK_CELLS)


def take_the_workers(victim, audit, rng, address, worker):
    """Restart a cluster or scale it to no workers, while its only worker stands amid a chunk."""
    with Client(address, set_as_default=False) as client:
        if victim == "restart":
            client.restart(wait_for_workers=False)
        else:
            client.retire_workers(list(client.nthreads()), close_workers=True)
    audit.tally["misreported"] += sweeps.status(audit.store).state != (
        "interrupted" if victim == "restart" else "waiting"
    )
    # It has been told to leave, and may write some more before a nanny or a batch system ends it.
    psutil.Process(worker.pid).resume()
    time.sleep(rng.uniform(0, 0.05))
    kill(worker)
    audit.look()


def finish_on_cluster(audit, stack, job, address):
    """Let a new worker finish a job."""
    serve(stack, victims.worker, address, audit.store, SPARED)
    audit.tally["stuck"] += job.wait(timeout=240, progress=False).state != "done"
    with Client(address, set_as_default=False) as client:
        try:
            until(lambda: not client.run_on_scheduler(victims.count_tasks), 30)
        except AssertionError:
            audit.tally["left"] += 1


def disturb_cluster(victim, audit, rng, stack):
    """Submit a sweep to a new cluster, and kill or freeze a part of that."""
    store = audit.store
    frozen = victim == "frozen worker"
    scheduler, address = serve(stack, victims.scheduler)
    job = submit(store, address)
    # A chunk takes some 30 changes. The scheduler dies while its worker stands at one of them.
    doomed = fate(rng, 90, signal.SIGKILL if victim == "worker" else signal.SIGSTOP)
    worker, _ = serve(stack, victims.worker, address, store, doomed)
    process = psutil.Process(worker.pid)
    if victim == "worker":
        worker.join(120)
    else:
        until(lambda: process.status() == psutil.STATUS_STOPPED)
    audit.look()
    if victim in ("restart", "no workers"):
        take_the_workers(victim, audit, rng, address, worker)
        job = submit(store, address) if victim == "restart" else job
        finish_on_cluster(audit, stack, job, address)
        return True
    if victim == "worker" or (frozen and rng.random() < 0.3):
        finish_on_cluster(audit, stack, job, address)
    else:
        kill(scheduler)
        for sweep in SHUFFLED[: rng.randint(1, 3) if frozen else 0]:
            finish(sweep, store)
    if frozen:
        audit.look()
    if victim != "worker":
        process.resume()
        time.sleep(rng.uniform(0.1, 0.6))
    return True


def trials(folder):
    finish(PART, folder / "part.zarr")
    shutil.unpack_archive(FORMAT_1 / "rates.zip", folder / "old.zarr")
    wider = folder / "wider.toml"
    wider.write_text((FORMAT_1 / "rates.toml").read_text().replace('["5 m', '["8 mPa s", "5 m'))
    old = (sweeps.Sweep.from_file(file) for file in (FORMAT_1 / "rates.toml", wider))
    return {
        "run": [Trial(folder, WHOLE)],
        "extension": [Trial(folder, WHOLE, folder / "part.zarr")],
        "migration": [Trial(folder, sweep, folder / "old.zarr") for sweep in old],
    }


def one_store(victim, trial, folder, rng, most):
    """Kill the work on one store up to `most` times, finish it, and return the counts."""
    audit = Audit(trial.fresh(folder), trial.expected)
    local = victim in LOCAL
    if trial.origin:
        audit.look()
    changes = trial.changes
    for _ in range(min(KILLS_A_STORE if local else 1, most)):
        with ExitStack() as stack:
            if local:
                doomed = fate(rng, changes)
                killed = disturb_run(trial, audit.store, doomed, stack)
                changes = max(changes - doomed[0] // 2, 20) * 2 // 3  # less is left to do
            else:
                killed = disturb_cluster(victim, audit, rng, stack)
        audit.tally[victim] += killed
        if not killed or (not audit.look() and victim != "migration"):
            break
    finish(trial.sweep, audit.store)
    audit.look(finished=True)
    return audit.tally


def cpu_seconds():
    """The CPU time of this process, of the server that forks the victims, and of the victims."""
    this = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (this, *this.children()))


def series(kills, seed):
    """Make some kills one after the other, and return the counts."""
    rng = random.Random(seed)
    tally = Counter()
    FORK.set_forkserver_preload(["benchmarks.kills"])
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        kinds = trials(Path(name))
        tally["setting up"] = cpu_seconds()
        while (left := kills - sum(tally[victim] for victim in set(VICTIMS))) > 0:
            victim = VICTIMS[-1 - tally["stores"] % len(VICTIMS)]
            trial = rng.choice(kinds.get(victim, kinds["run"]))
            tally["stores"] += 1
            began = time.monotonic()
            with tempfile.TemporaryDirectory(dir=name) as folder:
                tally.update(one_store(victim, trial, Path(folder), rng, left))
            tally[victim, "seconds"] += time.monotonic() - began
            if tally["stores"] % len(VICTIMS) == 0:
                faults = sum(tally[key] for key in FAULTS)
                print(f"Seed {seed}: {left} kills left, {faults} faults so far.", flush=True)
    tally["cpu"] = cpu_seconds()
    return tally


def main(kills=1000, seed=1, processes=3):
    shares = [len(range(i, kills, processes)) for i in range(processes)]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        seeds = [f"{seed}.{i}" for i in range(processes)]
        tally = sum(pool.map(series, shares, seeds), Counter())
    by_victim = {victim: tally[victim] for victim in VICTIMS}
    print(f"{sum(by_victim.values())} kills on {tally['stores']} stores")
    for victim, count in by_victim.items():
        print(f"{count:6} {victim}, in {tally[victim, 'seconds']:.0f} s")
    print(*(f"{label}: {tally[key]}." for key, label in FAULTS.items()))
    print(f"CPU time: {tally['cpu']:.0f} s, of which {tally['setting up']:.0f} s for setting up.")
    sys.exit(any(tally[key] for key in FAULTS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
