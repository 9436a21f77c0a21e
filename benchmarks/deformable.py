"""Check the deformable model: python -m benchmarks.deformable {accuracy,race,shapes} [--share X]

`accuracy` compares random grid cells at default settings with heyoka at machine precision, on
equations that are written independently. `race` times the deformable workload against heyoka on one
core, by the method of benchmarks.peers. Both must get the elongation index and each angle right,
since the tumbling rate of a swinging cell is near 0 whatever the errors.
`shapes` times a sweep in which no two shapes are alike.
"""

import argparse
import os
from functools import partial
from itertools import product

import numpy as np

from benchmarks import peers, solvers
from benchmarks.common import ACCURACY, print_machine, timed, verdict
from benchmarks.tilted import uniform
from capsule import PhysicalRun, Status, mean_rates
from tests.capsule.models import changing_shape
from tests.capsule.models.test_deformable import MICROCAPSULE, RED_CELL

TARGET = 3  # heyoka's time over ours
CAPSULES = {
    "red cell": RED_CELL,
    "red cell, stress-free at rest": RED_CELL | {"stress_free_volume": None},
    "three different axes": RED_CELL | {"a1": 4.6e-6, "a2": 1.7e-6, "a3": 3.6e-6},
    "microcapsule 5% off round": MICROCAPSULE | {"stress_free_volume": None},
}
# The ranges of the mean and of the amplitude, over a shear rate that sets the scale
FLOWS = {
    "steady": ((1, 1), (0, 0)),
    "modulated": ((1, 1), (0.2, 0.9)),
    "reversing": ((0, 0), (1, 1)),
    "small mean": ((0.002, 0.2), (1, 1)),
}


def workload(cells):
    (log_stress,) = uniform(31, cells, np.log([0.3, 60]))
    rate = np.exp(log_stress) / RED_CELL["eta_out"]
    return PhysicalRun(**RED_CELL, shear_rate=rate, duration=200 / rate)


def sample(capsule, flow, cells):
    """Random materials and flows, from deep in the tumbling regime to a fully stretched shape."""
    ranges = *[np.log([0.3, 3])] * 3, np.log([0.02, 50]), np.log([0.005, 0.2]), (0, 3), (20, 200)
    *logs, hardening, strain, mean, amplitude = uniform(32, cells, *ranges, *FLOWS[flow])
    *factors, capillary, frequency = np.exp(logs)
    names = "eta_in", "surface_viscosity", "surface_shear_modulus"
    fields = capsule | {k: capsule[k] * f for k, f in zip(names, factors, strict=True)}
    rate = capillary * fields["surface_shear_modulus"] / (capsule["eta_out"] * capsule["a1"])
    fields |= {"shear_rate": mean * rate, "shear_amplitude": amplitude * rate}
    fields |= {"frequency": frequency * rate, "strain_hardening": hardening}
    return PhysicalRun(**fields, duration=strain / rate, transient=strain / rate / 4)


def heyoka_solver(run, lanes, harmonics, **options):
    """Return a function that gives the changes of θ and φ and the elongation index, as rows."""
    import heyoka as hy

    series, lode, constants = changing_shape.prepared(run)
    p, modulated = hy.par, run.shear_amplitude.any()
    # What is the same in all grid cells is compiled in as a number.
    symbols = [p[4 + i] if np.ndim(c) else float(c) for i, c in enumerate(constants)]
    shear_rate = p[0] + p[1] * hy.cos(p[2] * hy.time) if modulated else p[0]
    y = hy.make_vars("theta", "phi", "lode", "integral")
    rates = changing_shape.field(hy, series, symbols, shear_rate, *y[:3], harmonics)
    system = list(zip(y, rates, strict=True))
    batch = hy.taylor_adaptive_batch(system, np.ones((4, lanes)), **options)

    def solve(_):
        flow = run.shear_rate, run.shear_amplitude, 2 * np.pi * run.frequency, run.transient
        *values, ends = np.broadcast_arrays(*flow, *constants, run.duration)
        values, found = np.array(values), np.empty((3, ends.size))
        order = np.argsort(ends)  # so that the cells of a batch cost about the same
        for first in range(0, ends.size, lanes):
            cells = np.resize(order[first : first + lanes], lanes)
            batch.pars[:] = values[: len(batch.pars), cells]
            batch.state[:] = np.transpose([[np.pi / 4, 0, lode, 0]])
            batch.set_time(0.0)
            if values[3].any():
                batch.propagate_until(values[3, cells], max_steps=10**6)
            before = batch.state.copy()
            batch.propagate_until(ends[cells], max_steps=10**6)
            change = np.where(batch.time == ends[cells], batch.state - before, np.nan)
            found[:, cells] = change[0], change[1], change[3] / (ends - values[3])[cells]
        return found

    return solve


def reference(run):
    return heyoka_solver(run, 4, 72, compact_mode=True)(run)


def results(run, motion):
    return np.vstack([solvers.changes(run, motion), motion.elongation_index])


def errors(run, found, truth):
    """The largest of the errors of the angles over the rotation, the elongation and the rate."""
    of_angles = np.abs(found - truth)[:2].max(0) / run.cells()["gross_rotation"]
    return np.max([of_angles, abs(found - truth)[2], solvers.errors(run, found[:2], truth[:2])], 0)


def accuracy(options):
    print_machine("numba", "heyoka")
    wrong = total = 0
    for (name, capsule), flow in product(CAPSULES.items(), FLOWS):
        run = sample(capsule, flow, max(round(625 * options.share), 16))
        truth, motion = reference(run), mean_rates(run)
        good = np.isin(motion.status, (Status.OK, Status.NO_NET_ROTATION))
        off = errors(run, results(run, motion), truth)[good]
        wrong, total = wrong + np.count_nonzero(~(off <= ACCURACY)), total + good.size
        print(
            f"{name}, {flow}: {good.size:,} cells of {motion.steps.mean():,.0f} steps, "
            f"{np.sum(~good):,} flagged; of the rest, median {np.median(off):.0e}, largest "
            f"{off.max():.0e}; the estimate covers "
            f"{np.mean(motion.error_estimate[good] >= off):.2%}",
            flush=True,
        )
    verdict(f"Good cells, of {total:,}, that are off by over 1e-5", wrong, not wrong, 0)


def race(options):
    import heyoka

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print_machine("numba", "heyoka")
    run = workload(round(4000 * options.share))
    truth, native = reference(run), heyoka.recommended_simd_size()
    rivals = []
    # heyoka gets as few harmonics in the functions of the shape as the accuracy allows.
    for lanes, harmonics, tol in product(
        (native, 2 * native), (19, 22, 25, 31), (1e-3, 1e-4, 1e-5)
    ):
        solve = heyoka_solver(run, lanes, harmonics, tol=tol, fast_math=True)
        seconds, found = timed(partial(solve, run))
        if np.mean(errors(run, found, truth) <= ACCURACY) >= peers.SHARE:
            rivals.append((seconds, f"{lanes} lanes, {harmonics} harmonics, tol {tol}", solve))
    _, setting, solve = min(rivals)
    worst = errors(run, results(run, mean_rates(run)), truth).max()
    ours, rival = 1e3 * peers.in_turns([mean_rates, solve], run, peers.ROUNDS) / run.shape[0]
    print(f"Deformable: ours {ours:.4g} ms, within {worst:.0e}; heyoka {rival:.4g} ms, {setting}")
    verdict("Deformable, heyoka over ours", f"{rival / ours:.1f}", rival / ours >= TARGET, TARGET)


def shapes(options):
    run = workload(round(2000 * options.share))
    mean_rates(run.take(slice(8)))
    for title, a2 in (
        ("One shape", run.a2),
        ("Own shapes", np.linspace(1, 1.5, *run.shape) * 1e-6),
    ):
        seconds, _ = timed(partial(mean_rates, run.replace(a2=a2)))
        print(f"{title}: {1e3 * seconds / run.shape[0]:.3f} ms for a grid cell")


def main():
    tasks = {"accuracy": accuracy, "race": race, "shapes": shapes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--share", type=float, default=1, help="of the usual number of cells")
    options = parser.parse_args()
    tasks[options.task](options)


if __name__ == "__main__":
    main()
