"""Look inside the in-plane kernel: how well it uses the CPU, and how it runs on an old one.

    python -m benchmarks.kernel [arithmetic] [lanes] [old-cpu]

- arithmetic: the floating-point rate of each inner loop, as a share of the core's measured peak.
- lanes: the share of the SIMD lanes that are at work, in the chunks that the program chooses.
- old-cpu: whether code for a CPU without AVX gives the same rates. It runs under qemu-x86_64 where
  that is installed.
"""

import ctypes
import heapq
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from unittest.mock import patch

import numba
import numpy as np

import sweeps
from benchmarks import workloads
from benchmarks.common import print_machine, timed
from benchmarks.cost import one_pass
from capsule import mean_rates
from capsule.integrator.common import loops, simd
from capsule.integrator.common.simd import LANES
from capsule.integrator.in_plane import driver, equations, observe, state, taylor
from capsule.integrator.in_plane.records import KernelVariant

# The inner loops that are examined, with cells that keep them busy
LOOPS = {
    ("taylor", "steady"): workloads.phase_diagrams(LANES).replace(sigma_final=1e9),
    ("taylor", "elastic"): workloads.modulated(LANES).replace(sigma_final=1e9),
    ("taylor", "shear"): workloads.cell_modulated(LANES).replace(duration=1e9),
    ("rodas", "steady"): workloads.spectrum(LANES).replace(rho1=0, sigma_final=1e9),
    ("rodas", "elastic"): workloads.spectrum(LANES).replace(sigma_final=1e9),
}
STEPS = 20_000  # for which each loop is timed
ACCUMULATORS, ROUNDS = 6, 100  # of the loop that measures the peak; each fills two registers
_PACKED = re.compile(r"^\tv?(add|sub|mul|div|sqrt|fn?m(?:add|sub))\d*p[sd]\t", re.M)
_FIELDS = [f"sum_{k}" for k in range(ACCUMULATORS)]


def compile_plainly(layout, step, absent=()):
    """Compile a loop without the cache. Return it, and its counts of vector arithmetic.

    The counts are those of the instructions that multiply, and of the floating-point operations on
    a whole register, of which a fused multiply-add makes two.
    """
    loop = numba.njit(loops.SIGNATURE)(loops.loop_function(layout, LANES, step, absent))
    # The text goes on with numba's wrappers, which hold the loop a second time.
    found = _PACKED.findall(loop.inspect_asm(loop.signatures[0]).partition(".Lfunc_end0")[0])
    fused = sum(name.startswith("f") for name in found)
    return loop, fused + found.count("mul"), len(found) + fused


def peak_meter():
    """Return a function that measures the multiply-adds on a whole register made in a second."""

    class Counter:
        steps_left: float
        factor: float

    def step(s, harmonics, flag):
        factor, sums = s.factor, [getattr(s, name) for name in _FIELDS]
        for _ in range(ROUNDS):
            sums = [total * factor + factor for total in sums]
        for name, total in zip(_FIELDS, sums, strict=True):
            setattr(s, name, total)
        s.steps_left -= 1.0
        return s.steps_left <= 0.0

    layout = loops.StateLayout(Counter, first=_FIELDS)
    loop, multiplications, _ = compile_plainly(layout, step)
    rows, lanes = layout.allocate()
    stop = ctypes.c_bool(False)

    def run():
        lanes["steps_left"], lanes["factor"] = STEPS, 0.5
        loop(rows.ctypes.data, 0, 0, 1, 0, ctypes.addressof(stop))

    return lambda: multiplications * STEPS / min(timed(run)[0] for _ in range(9))


def usual_work(variant):
    """Count the arithmetic of a step, without the branches that most steps do not take."""

    def not_taken(mask, work, usual):
        return list(usual)

    def first_harmonic(rows, terms):
        return terms(*rows.last())

    with (
        patch.object(taylor, "if_any", not_taken),
        patch.object(observe, "gather", lambda *_: None),
        patch.object(simd.BroadcastRows, "sum", first_harmonic),
    ):
        step = partial(driver.step, variant)
        return compile_plainly(state.LAYOUT, step, equations.absent_fields(variant.flow))[1:]


def arithmetic():
    """Print the time of a step of each inner loop, and its share of the peak rate."""
    print(f"Inner loops on {LANES} lanes")
    peak_rate = peak_meter()
    for (method, flow), run in LOOPS.items():
        multiplications, operations = usual_work(KernelVariant(method, flow, "usual", False))
        integrate = partial(one_pass, run, method, flow, STEPS)
        seconds = min(timed(integrate)[0] for _ in range(9)) / STEPS
        peak = peak_rate()  # anew each time, since the speed of the machine may drift
        print(
            f"  {method}, {flow}: {1e9 * seconds / LANES:.0f} ns for a step of a cell; "
            f"{operations} operations at {operations / seconds / (2 * peak):.0%} of the peak; "
            f"multipliers {multiplications / seconds / peak:.0%} busy "
            f"(peak: {peak / 1e9:.2f} billion vector multiply-adds a second)",
            flush=True,
        )


def lane_fill(title, sweep):
    """Print the share of the steps of all lanes that serve a cell."""
    integrate, used, offered = driver.integrate, [], []

    def counting(cells, variant, shared):
        outcomes, logs = integrate(cells, variant, shared)
        # A free lane takes the next cell at once, so the steps of the cells fix the schedule.
        lanes = [0.0] * LANES
        for steps in outcomes["steps"]:
            heapq.heapreplace(lanes, lanes[0] + steps)
        used.append(sum(lanes))
        offered.append(LANES * max(lanes))
        return outcomes, logs

    with patch.object(driver, "integrate", counting):
        sweeps.lazy(sweep).status.compute()
    print(f"{title}: {sum(used) / sum(offered):.0%} of {LANES} lanes are at work", flush=True)


def lanes_at_work():
    """Print how full the lanes are in four kinds of sweep."""
    mixed = {k: v for k, v in workloads.anywhere(20_000).numbers().items() if v.ndim}
    lane_fill("Fig. 8", sweeps.example("resonance"))
    lane_fill("Fig. 4", sweeps.example("phase_diagram"))
    lane_fill("Random cells of any cost", sweeps.Sweep(cases=mixed))
    peaks = {"alpha": 0.003, "lam": 0.01, "rho0": -1, "sigma_final": "100*pi", "peak": [1, 2, 3]}
    peaks["rho1"] = {"start": 1.1, "stop": 3, "num": 200}
    lane_fill("600 peak searches", sweeps.Sweep(measure="peak_width", parameters=peaks))


def sample_rates():
    """Return the tumbling rates of some cells of every kind, as a list."""
    runs = (workloads.anywhere(200), workloads.spectrum(16))
    return np.concatenate([mean_rates(run).tumbling_rate for run in runs]).tolist()


def old_cpu():
    """Print by how much the rates differ when the kernel is compiled for a CPU without AVX."""
    qemu = shutil.which("qemu-x86_64")
    emulator = [qemu, "-cpu", "Nehalem"] if qemu else []
    program = "from benchmarks.kernel import sample_rates; print(sample_rates())"
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        variables |= {} if qemu else {"NUMBA_CPU_NAME": "generic"}
        old = subprocess.check_output([*emulator, sys.executable, "-c", program], env=variables)
    differences = np.abs(np.subtract(json.loads(old), sample_rates()))
    title = "an emulated Nehalem" if qemu else "generic code"
    print(f"With {title}, {differences.size} rates differ by at most {differences.max():.1e}")


if __name__ == "__main__":
    print_machine("numba")
    PARTS = {"arithmetic": arithmetic, "lanes": lanes_at_work, "old-cpu": old_cpu}
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
