"""Kill sweeps at random moments, and count cells lost or wrong: python -m benchmarks.kills [N]

The victim is a local run, a run that is extending its store, a worker or the scheduler. After each
kill, every cell must read as pending or as its right value, and none that was done may be gone.
Each store is then finished, and must equal an undisturbed one bit for bit.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import sweeps
from capsule import Status
from tests.processes import Processes, kill

SWEEP = """[parameters]
alpha = 0.003
lam = 0.01
rho0 = -1
rho1 = {amplitudes}
omega = {{ start = 0, stop = 13, num = 1500 }}
sigma_final = "200*pi"
"""
VICTIMS = ("run", "extension", "worker", "scheduler")
KILLS_A_STORE = 3


class Audit:
    """Compares the states of one store with the undisturbed result."""

    def __init__(self, store, expected):
        self.store, self.expected, self.lost, self.wrong = store, expected, 0, 0
        self.done = xr.zeros_like(expected.status, bool)

    def look(self, finished=False):
        if not (self.store / "zarr.json").exists():
            self.lost += int(self.done.sum())
            return
        found = xr.open_zarr(self.store).load()
        found = found.reindex_like(self.expected, fill_value={"status": Status.PENDING})
        done, differs = found.status != Status.PENDING, False
        for name, right in self.expected.data_vars.items():
            values = found[name].astype(float)
            same = (values == right) | (values.isnull() & right.isnull())
            early = values.notnull() & (right.dtype.kind == "f")  # written ahead of its status
            differs = differs | (~same & (done | early))
        self.wrong += int(differs.sum())
        self.lost += int((~done & (self.done | finished)).sum())
        self.done = done


def disturb(victim, processes, file, store, rng):
    """Start work on a store, and kill a part of it at a random moment."""
    target = (file, "--store", store, "--chunk-cells", 50)
    if victim in ("run", "extension"):
        run = processes.sweeps("run", *target)
        time.sleep(rng.uniform(1, 4))
        kill(run)
        return
    scheduler = processes.scheduler()
    workers = [processes.worker(scheduler.address) for _ in range(2)]
    assert processes.sweeps("submit", *target, "--scheduler", scheduler.address).wait() == 0
    time.sleep(rng.uniform(0, 3))
    kill(scheduler if victim == "scheduler" else workers[0])
    time.sleep(rng.uniform(0, 1))


def main(kills=50):
    rng, tally = random.Random(), Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        part, whole = folder / "part.toml", folder / "whole.toml"
        part.write_text(SWEEP.format(amplitudes=[1.4, 3]))
        whole.write_text(SWEEP.format(amplitudes=[1.2, 1.4, 1.7, 2, 2.5, 3, 3.5, 4]))
        expected = sweeps.run(whole, folder / "undisturbed.zarr", progress=False).load()
        for first in range(0, int(kills), KILLS_A_STORE):
            store, victim = folder / f"{first}.zarr", VICTIMS[first // KILLS_A_STORE % len(VICTIMS)]
            audit, shares = Audit(store, expected), []
            if victim == "extension":
                sweeps.run(part, store, progress=False)
                audit.look()
            for _ in range(min(KILLS_A_STORE, int(kills) - first)):
                with Processes(Path(tempfile.mkdtemp(dir=folder))) as processes:
                    disturb(victim, processes, whole, store, rng)
                audit.look()
                shares.append(float(np.mean(audit.done)))
            sweeps.run(whole, store, progress=False)
            audit.look(finished=True)
            tally.update(kills=len(shares), early=sum(share < 1 for share in shares))
            tally.update(lost=audit.lost, wrong=audit.wrong)
            print(f"{victim}: killed at {', '.join(f'{s:.0%}' for s in shares)}", flush=True)
    print(f"{tally['kills']} kills, {tally['early']} of them with work left")
    print(f"Cells lost: {tally['lost']}. Cells wrong: {tally['wrong']}.")
    sys.exit(bool(tally["lost"] or tally["wrong"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
