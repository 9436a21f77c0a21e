"""Check the tilted kernel: python -m benchmarks.tilted {accuracy,race,cost} [options]

`accuracy` compares random tilted cells at default settings with heyoka at machine precision. In
full it takes about 8 minutes, nearly all for the references, which --keep saves for next time.
`race` times the tilted workload against heyoka on one core, by the method of benchmarks.peers.
`cost` fits the weights in capsule/motion/cost.py to counted steps, and times a step.
"""

import argparse
import os
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from benchmarks import peers, solvers, workloads
from benchmarks.common import ACCURACY, print_machine, timed, verdict
from capsule import PhysicalRun, ScaledRun, ShearTable, Status, Waveform, mean_rates
from capsule.motion import cost

TARGET = 3  # heyoka's time over ours
TILT_ACCURACY = 2e-4
TILTS_CHECKED = 0.1  # the share of the cells whose tilts are compared too, which is slow
SAMPLES_PER_TIME_SCALE = 30  # in the reference's fastest, to find its extremes to 1e-5
GOOD = (Status.OK, Status.NO_NET_ROTATION, Status.OUT_OF_PLANE)
# An oblate microcapsule that is 5% off round. It starts to swing at about 5 /s.
MICROCAPSULE = {"a1": 100e-6, "a2": 95e-6, "a3": 100e-6, "eta_in": 0.01, "eta_out": 1.0}
MICROCAPSULE |= {"elastic_energy": 5e-12}


def uniform(seed, cells, *ranges):
    """A row of random numbers for each range. A larger sample begins with a smaller one."""
    low, high = np.transpose(ranges)
    return np.random.default_rng(seed).uniform(low, high, (cells, len(ranges))).T


def steady(cells, lam=(0.2, 3), turns=120):
    """The tilted workload."""
    ranges = (0.05, 1.2), np.log(lam), (0.05, 1.25), (0.05, 1.5)
    alpha, log_lam, chi_inv, tilt0 = uniform(23, cells, *ranges)
    shape = {"alpha": alpha, "lam": np.exp(log_lam)}
    return ScaledRun(**shape, chi_inv=chi_inv, tilt0=tilt0, sigma_final=turns * np.pi).take()


def modulated(cells, **changes):
    chi_inv1, omega, end = uniform(24, cells, (0, 0.3), (0, 5), (30, 300))
    span = {"sigma_final": end, "sigma_transient": end / 3}
    return steady(cells).replace(chi_inv1=chi_inv1, omega=omega, **span, **changes)


def oscillated(cells, capsule, mean, amplitude):
    """Runs long enough for a red cell to show chaos, and shorter ones for a stiff microcapsule."""
    strains = (100, 400) if capsule is MICROCAPSULE else (100, 3000)
    ranges = np.log([0.5, 15]), np.log([0.02, 1]), (0.05, 1.5), strains
    log_rate, log_frequency, tilt0, strain = uniform(25, cells, *ranges)
    rate = np.exp(log_rate)
    flow = {"shear_rate": mean * rate, "shear_amplitude": amplitude * rate}
    span = {"duration": strain / rate, "transient": 20 / rate}
    return PhysicalRun(
        **capsule, **flow, frequency=np.exp(log_frequency), tilt0=tilt0, **span
    ).take()


def tabulated(cells, capsule):
    """A cycle of ramps that rests, reverses, and jumps where it repeats, at varied viscosity."""
    table = ShearTable([0, 3, 4, 9, 9.5, 11, 13.3], [0, 0, 6, 9, -2, -2, 4], periodic=True)
    log_factor, tilt0 = uniform(26, cells, np.log([0.3, 3]), (0.05, 1.5))
    capsule = capsule | {"eta_out": capsule["eta_out"] * np.exp(log_factor)}
    return PhysicalRun(**capsule, shear_table=table, tilt0=tilt0, duration=71, transient=8).take()


SAMPLES = {
    "steady": (steady, 30_000),
    "small-lam": (partial(steady, lam=(0.002, 0.2), turns=10.3), 1000),
    "large-lam": (partial(steady, lam=(3, 100), turns=40.3), 2000),
    "modulated": (modulated, 4000),
    "square-wave": (partial(modulated, waveform=Waveform.preset("square", 7)), 1000),
}
for _name, _capsule, _cells in (("cell", workloads.RED_CELL, 2000), ("micro", MICROCAPSULE, 500)):
    SAMPLES |= {
        f"{_name}-steady": (partial(oscillated, capsule=_capsule, mean=1, amplitude=0), _cells),
        f"{_name}-modulated": (
            partial(oscillated, capsule=_capsule, mean=1, amplitude=0.5),
            _cells,
        ),
        f"{_name}-reversing": (partial(oscillated, capsule=_capsule, mean=0, amplitude=1), _cells),
        f"{_name}-table": (partial(tabulated, capsule=_capsule), _cells),
    }


def parameters(cells):
    """The parameters of `equations`, with a column for each cell. The last two are a table's."""
    lam, alpha = cells["lam"], cells["alpha"]
    rows = [lam, lam * np.sin(alpha), 1 - np.cos(alpha), 2 * cells["elastic"], cells["shear"]]
    rows += [2 * cells["elastic1"], cells["shear1"], cells["phase_rate"], cells["phase"]]
    return np.array([*rows, 0 * lam, 0 * lam])


def equations(run, stabilised=True, azimuths=False):
    """The system for heyoka, written independently of the kernel's."""
    import heyoka as hy

    cells, p = run.cells(), hy.par
    variables = hy.make_vars("nx", "ny", "nz", "mx", "my", "mz", "theta", "psi")
    n, m = np.array(variables[:3]), np.array(variables[3:6])
    x = p[7] * hy.time + p[8]
    wave = hy.sum([a * hy.cos(2.0 * (j * x + shift)) for j, a, shift in run.waveform.harmonics()])
    twice_elastic = p[3] + p[5] * wave if cells["elastic1"].any() else p[3]
    shear = 1.0 if isinstance(run, ScaledRun) else p[4] + p[6] * wave + p[9] * (hy.time - p[10])
    length = hy.sum([a * a for a in n]) if stabilised else 1.0
    overlap = hy.sum(list(m * n))
    e = shear * (length * np.array([n[1], n[0], 0.0]) - (2.0 * (n[0] * n[1])) * n)
    u = -e - (twice_elastic * overlap) * (length * m - overlap * n)
    v = p[1] * e + p[2] * u
    dn = v - u + (p[0] * shear) * np.array([n[1], -n[0], 0.0])
    dm = overlap * v - hy.sum(list(v * m)) * n + (p[0] * shear) * np.array([m[1], -m[0], 0.0])
    rates = [*dn, *dm]
    if azimuths:
        pairs = (n, dn), (m, dm)
        rates += [(a[0] * da[1] - a[1] * da[0]) / (a[0] * a[0] + a[1] * a[1]) for a, da in pairs]
    return list(zip(variables, rates, strict=False))


def start(tilt0):
    """The two vectors and their azimuths at θ = π/4 and φ = 0."""
    vector = [np.cos(tilt0) / np.sqrt(2), np.cos(tilt0) / np.sqrt(2), np.sin(tilt0)]
    return np.array([*vector, *vector, *np.full((2, tilt0.size), np.pi / 4)])


def batches(cells, lanes):
    """Groups of cells of like cost, because a batch lasts as long as its costliest cell."""
    speed = cells["peak_shear"] * (1 + cells["lam"]) + cells["elastic"] + cells["phase_rate"] / 2
    order = np.argsort(cells["duration"] * speed)
    return (np.resize(order[first : first + lanes], lanes) for first in range(0, order.size, lanes))


def legs(run, cells):
    """Times that cut the runs of a batch into pieces, in none of which a table has a kink."""
    start, end = cells["transient"], cells["duration"]
    if run.table is None:
        return np.unique([0 * start, *np.linspace(start, end, 21)], axis=0)
    repeats = run.table.span * np.arange(end[0] // run.table.span + 1)
    times = np.union1d(np.add.outer(repeats, run.table.time[:-1]), [start[0], end[0]])
    return np.outer(times[times <= end[0]], np.ones(cells.size))


def peak(samples):
    """The maximum of evenly spaced samples in each column, refined by parabolas."""
    before, middle, after = samples[:-2], samples[1:-1], samples[2:]
    slope, curvature = (after - before) / 2, np.minimum(after - 2 * middle + before, -1e-300)
    shift = np.clip(-slope / curvature, -1, 1)
    refined = np.where(np.abs(shift) < 1, middle + slope * shift / 2, middle)
    return np.maximum(refined.max(axis=0), samples.max(axis=0))


def reference(run, tilts=False):
    """Rows of the changes of θ and φ, and on request of the least and greatest tilt, by heyoka."""
    import heyoka as hy

    lanes = 8
    solver = hy.taylor_adaptive_batch(equations(run, azimuths=True), np.ones((8, lanes)))
    all_cells = run.cells()
    found = np.full((4, all_cells.size), np.nan)
    for index in batches(all_cells, lanes):
        cells = all_cells[index]
        values = parameters(cells)
        solver.state[:] = start(run.tilt0[index])
        solver.set_time(0.0)
        changes = np.zeros((2, lanes))
        lowest, highest = np.ones(lanes), -np.ones(lanes)
        for begin, end in pairwise(legs(run, cells)):
            if run.table is not None:
                inside = np.array([0.75 * begin + 0.25 * end, 0.25 * begin + 0.75 * end])
                rates = np.interp(inside % run.table.span, run.table.time, run.table.rate)
                first, second = cells["table_gain"] * rates
                values[[4, 9, 10]] = first, (second - first) / (inside[1] - inside[0]), inside[0]
            solver.pars[:] = values[: len(solver.pars)]
            solver.state[6:] = 0.0  # heyoka's tolerance would turn relative as the angles grow
            counts = (begin >= cells["transient"]).all()
            if tilts and counts:
                pace = (1 + cells["lam"]) * cells["peak_shear"] + cells["elastic"]
                samples = max(round(SAMPLES_PER_TIME_SCALE * (pace * (end - begin)).max()), 100)
                solver.set_time(begin)
                z = solver.propagate_grid(np.linspace(begin, end, samples))[-1][:, 2]
                lowest, highest = np.minimum(lowest, -peak(-z)), np.maximum(highest, peak(z))
            else:
                solver.propagate_until(end)
            changes += counts * solver.state[6:]
        found[:2, index] = changes[0], changes[1] - changes[0]
        if tilts:
            heights = np.maximum(np.maximum(lowest, -highest), 0), np.maximum(highest, -lowest)
            found[2:, index] = np.arcsin(np.minimum(heights, 1))
    return found


def kept_reference(run, file):
    """The reference of all cells, with the tilts of the first few."""
    if file and file.exists():
        return np.load(file)
    few = int(np.ceil(TILTS_CHECKED * run.tilt0.size))
    parts = reference(run.take(slice(few)), tilts=True), reference(run.take(slice(few, None)))
    truth = np.hstack(parts)
    if file:
        np.save(file, truth)
    return truth


def rate_errors(run, motion, truth):
    """The larger of the error of the tumbling rate and that of the angles over the rotation."""
    of_angles = np.abs(solvers.changes(run, motion) - truth[:2]).max(0)
    with np.errstate(all="ignore"):
        of_rate = np.abs(motion.tumbling_rate - truth[0] / truth[:2].sum(0))
    return np.fmax(of_angles / run.cells()["gross_rotation"], of_rate)


def accuracy(options):
    print_machine("numba", "heyoka")
    wrong = 0
    for name in options.names or SAMPLES:
        draw, cells = SAMPLES[name]
        run = draw(max(round(cells * options.share), 16))
        truth = kept_reference(run, options.keep and options.keep / f"{name}-{run.tilt0.size}.npy")
        motion = mean_rates(run)
        good = np.isin(motion.status, GOOD)
        # heyoka's azimuth is lost where a rolling capsule's distance from z underflows.
        judged = good & np.isfinite(truth[0] + truth[1])
        errors = rate_errors(run, motion, truth)[judged]
        tilts = np.abs([motion.tilt_min, motion.tilt_max] - truth[2:]).max(0)[judged]
        wrong += np.count_nonzero(errors > ACCURACY) + np.count_nonzero(tilts > TILT_ACCURACY)
        print(
            f"{name}: {good.size:,} cells of {motion.steps.mean():,.0f} steps, {np.sum(~good):,} "
            f"sensitive, {np.sum(good & ~judged)} without a reference; of the rest, median "
            f"{np.median(errors):.0e}, largest {errors.max():.0e}, largest in a tilt "
            f"{np.nanmax(tilts, initial=0):.0e}; the estimate covers "
            f"{np.mean(motion.error_estimate[judged] >= errors):.2%}",
            flush=True,
        )
    verdict("Good cells with a rate off by 1e-5 or a tilt by 2e-4", wrong, not wrong, 0)


class TiltedHeyoka:
    """Batch mode, for the six components alone. It is given the number of turns for free."""

    name = "heyoka"

    def __init__(self, run, truth):
        self.azimuth_changes = dict(zip(run.tilt0, np.cumsum(truth, axis=0).T, strict=True))

    def settings(self, run):
        import heyoka

        native = heyoka.recommended_simd_size()
        variants = product((native, 2 * native), (True, False))
        return [solvers.ladder(1e-4, 1e-12, lanes=k, stabilised=kept) for k, kept in variants]

    def build(self, run, tol, lanes, stabilised):
        import heyoka as hy

        system = equations(run, stabilised)
        solver = hy.taylor_adaptive_batch(system, np.ones((6, lanes)), tol=tol, fast_math=True)

        def solve(run):
            cells = run.cells()
            values = parameters(cells)[: len(solver.pars)]
            states = start(run.tilt0)[:6]
            for index in batches(cells, lanes):
                solver.pars[:] = values[:, index]
                solver.state[:] = states[:, index]
                solver.set_time(0.0)
                solver.propagate_until(cells["duration"][index], max_steps=100_000)
                states[:, index] = solver.state
            wrapped = np.arctan2(states[[1, 4]], states[[0, 3]]) - np.pi / 4
            true = np.transpose([self.azimuth_changes[tilt] for tilt in run.tilt0])
            theta, psi = wrapped + 2 * np.pi * np.rint((true - wrapped) / (2 * np.pi))
            return np.array([theta, psi - theta])

        return solve


def race(options):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print_machine("numba", "heyoka")
    run = steady(25 * max(round(160 * options.share), 1))
    truth = reference(run)[:2]
    change = 1e-11
    moved = reference(run.replace(lam=run.lam * (1 + change)))[:2]
    judged = solvers.errors(run, moved, truth) / change < peers.WELL_CONDITIONED
    judged &= np.isfinite(mean_rates(run).tumbling_rate)
    trials = [peers.best(s, run, truth, judged) for s in (solvers.Ours(), TiltedHeyoka(run, truth))]
    print("Tilted: time for a cell; accuracy; setting; time to compile or load", *trials, sep="\n")
    seconds = peers.in_turns([trial.solve for trial in trials], run, peers.ROUNDS)
    ours, rival = 1e3 * seconds / judged.size
    print(f"  in turns, median of {peers.ROUNDS}: ours {ours:.4g} ms, heyoka {rival:.4g} ms")
    verdict("Tilted, heyoka over ours", f"{rival / ours:.1f}", rival / ours >= TARGET, TARGET)


def fit_cost(options):
    runs = {name: draw(max(round(400 * options.share), 16)) for name, (draw, _) in SAMPLES.items()}
    steps = np.concatenate([mean_rates(run).steps for run in runs.values()])
    terms = np.hstack([cost.general_terms(run, run.cells()) for run in runs.values()])
    # Weighting by a smooth size keeps the fit true in the mean, rare chaotic cells included.
    size = terms.T @ nnls((terms / steps).T, np.ones(steps.size))[0]
    print("GENERAL_WEIGHTS =", nnls((terms / size).T, steps / size)[0].round(2))
    for name, run in runs.items():
        seconds, motion = timed(partial(mean_rates, run))
        estimate = cost.estimate_seconds(run, cost.general_steps(run, run.cells())).sum()
        step = 1e9 * seconds / motion.steps.sum()
        print(f"{name}: {step:.0f} ns a step; the estimate is {estimate / seconds:.2f} of the time")


def main():
    tasks = {"accuracy": accuracy, "race": race, "cost": fit_cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("names", nargs="*", metavar="SAMPLE", help=", ".join(SAMPLES))
    parser.add_argument("--share", type=float, default=1, help="of the usual number of cells")
    parser.add_argument("--keep", type=Path, help="a folder for the references")
    options = parser.parse_args()
    tasks[options.task](options)


if __name__ == "__main__":
    main()
