"""Look inside the kernel: python -m benchmarks.kernel

It reports the vector instructions of the inner loops, how full the lanes stay, and whether code for
a CPU without AVX gives the same rates. That code runs under qemu-x86_64 where there is one.
"""

import heapq
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from unittest.mock import patch

import numpy as np

import sweeps
from benchmarks import workloads
from benchmarks.common import print_machine
from capsule import mean_rates
from capsule.integrator.common.simd import LANES
from capsule.integrator.in_plane import driver
from capsule.integrator.in_plane.records import KernelVariant

DESIGNS = [
    KernelVariant(method, flow, False, observing)
    for method in ("taylor", "rodas")
    for flow, observing in (("steady", False), ("elastic", False), ("shear", True))
]
_ARITHMETIC = re.compile(r"^\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])[sd]\t(.*)", re.M)


def inspect():
    """Compile in this process, and print the rates of some cells and what the loops are made of."""
    runs = (workloads.anywhere(200), workloads.spectrum(16))
    rates = np.concatenate([mean_rates(run).tumbling_rate for run in runs])
    loops = []
    for design in DESIGNS:
        loop = driver.inner_loop(design, LANES)
        # The text goes on with numba's wrappers, which hold the loop a second time.
        body = loop.inspect_asm(loop.signatures[0]).partition(".Lfunc_end0")[0]
        found = _ARITHMETIC.findall(body)
        packed = [operands for kind, operands in found if kind == "p"]
        register = next((r for r in ("zmm", "ymm", "xmm") if r in " ".join(packed)), "no")
        flow = f"{design.method}, {design.flow}{', observing' * design.observing}"
        scalar = len(found) - len(packed)
        loops.append(f"{flow}: {len(packed)} vector instructions on {register}, {scalar} scalar")
    print(json.dumps({"rates": rates.tolist(), "loops": loops}))


def compile_afresh(title, *emulator, **variables):
    with tempfile.TemporaryDirectory() as cache:
        line = [*emulator, sys.executable, "-m", "benchmarks.kernel", "inspect"]
        variables = os.environ | variables | {"NUMBA_CACHE_DIR": cache}
        found = json.loads(subprocess.check_output(line, env=variables))
    print(title, *found["loops"], sep="\n  ", flush=True)
    return np.array(found["rates"])


def lane_fill(title, sweep):
    """The share of lane-steps that serve a cell, in the chunks that the program chooses."""
    integrate, used, offered = driver.integrate, [], []

    def counting(cells, design, shared):
        outcomes, paths = integrate(cells, design, shared)
        # A free lane takes the next cell at once, so the steps of the cells fix the schedule.
        lanes = [0.0] * LANES
        for steps in outcomes["steps"]:
            heapq.heapreplace(lanes, lanes[0] + steps)
        used.append(sum(lanes))
        offered.append(LANES * max(lanes))
        return outcomes, paths

    with patch.object(driver, "integrate", counting):
        sweeps.lazy(sweep).status.compute()
    print(f"{title}: {sum(used) / sum(offered):.0%} of {LANES} lanes are at work", flush=True)


def main():
    print_machine("numba")
    native = compile_afresh("This CPU")
    if qemu := shutil.which("qemu-x86_64"):
        old = compile_afresh("An emulated Nehalem", qemu, "-cpu", "Nehalem")
    else:
        old = compile_afresh("Generic code", NUMBA_CPU_NAME="generic")
    print(f"The rates of {native.size} cells differ by at most {np.abs(old - native).max():.1e}")
    mixed = {k: v for k, v in workloads.anywhere(20_000).numbers().items() if v.ndim}
    lane_fill("Fig. 8", sweeps.example("resonance"))
    lane_fill("Fig. 4", sweeps.example("phase_diagram"))
    lane_fill("Random cells of any cost", sweeps.Sweep(cases=mixed))
    peaks = {"alpha": 0.003, "lam": 0.01, "rho0": -1, "sigma_final": "100*pi", "peak": [1, 2, 3]}
    peaks["rho1"] = {"start": 1.1, "stop": 3, "num": 200}
    lane_fill("600 peak searches", sweeps.Sweep(measure="peak_width", parameters=peaks))


if __name__ == "__main__":
    inspect() if sys.argv[1:] == ["inspect"] else main()
