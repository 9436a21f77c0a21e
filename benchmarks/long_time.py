"""Check long-time limits and their error estimates: python -m benchmarks.long_time

The reference is heyoka's Taylor method at 1e-13, with the weighted mean taken over time and not
over returns. Its halves say how well it knows its own value.
"""

import argparse

import numpy as np

from benchmarks.common import print_machine, timed, verdict
from capsule import Orbit, PhysicalRun, ScaledRun, Status, long_time_rates, mean_rates

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
TURNS = 500  # the length of the run that the cost is held against
LANES = 8
ACCURACY = 1e-6


def workloads(cells, seed):
    rng = np.random.default_rng(seed)

    def uniform(low, high):
        return rng.uniform(low, high, cells)

    def log(low, high):
        return np.exp(uniform(np.log(low), np.log(high)))

    def scaled(**given):
        return ScaledRun(**{"alpha": uniform(0.05, 1)} | given, sigma_final=TURNS * np.pi).take()

    def red_cell(mean, amplitude):
        frequency = log(0.02, 1)
        duration = 2 * np.pi * TURNS / np.maximum(mean, amplitude / 2)
        flow = {"shear_rate": mean, "shear_amplitude": amplitude, "frequency": frequency}
        return PhysicalRun(**RED_CELL, **flow, duration=duration).take()

    modulation, mean = {"chi_inv1": uniform(0, 0.3), "omega": uniform(0.1, 5)}, log(0.5, 10)
    return {
        "Steady": scaled(lam=log(0.3, 4), chi_inv=uniform(0.1, 0.8)),
        "Modulated": scaled(lam=log(0.3, 4), chi_inv=uniform(0.1, 0.8), **modulation),
        "Red cell, modulated": red_cell(mean, mean / 2),
        "Red cell, zero mean": red_cell(0.0, log(1, 20)),
        "Near the sphere": scaled(
            alpha=log(0.01, 0.15),
            lam=log(0.03, 0.15),
            rho0=uniform(-3, 1),
            rho1=uniform(0, 4),
            omega=uniform(0.1, 3),
        ),
    }


def reference(run, turns):
    """Over the whole and over each half: the tumbling rate, and the mean rates over Σ's pace."""
    import heyoka as hy

    cells, (theta, phi), p = run.cells(), hy.make_vars("theta", "phi"), hy.par
    pace = cells["gross_rotation"] / cells["duration"]
    wave = hy.cos(2.0 * (p[7] * hy.time + p[8]))
    shear = p[5] + p[6] * wave
    phi_rate = -(p[3] + p[4] * wave) * hy.sin(2.0 * phi) - shear * hy.cos(2.0 * theta)
    theta_rate = -p[0] * phi_rate - p[2] * shear * (1.0 - p[1] * hy.cos(2.0 * theta))
    system = [(theta, theta_rate), (phi, phi_rate)]
    solver = hy.taylor_adaptive_batch(system, np.zeros((2, LANES)), tol=1e-13)
    names = ("lam", "elastic", "elastic1", "shear", "shear1", "phase_rate", "phase")
    parameters = np.array(
        [np.cos(cells["alpha"]), np.sin(cells["alpha"]), *(cells[n] for n in names)]
    )
    # Samples at a spacing that resonates with nothing. The angles are wrapped between legs, since
    # heyoka's tolerance is relative.
    legs, samples = turns // 64, 64
    means = np.empty((3, 2, cells.size))
    for first in range(0, cells.size, LANES):
        lanes = np.resize(np.arange(first, min(first + LANES, cells.size)), LANES)
        spacing = np.pi * np.sqrt(0.97) / pace[lanes]
        solver.pars[:] = parameters[:, lanes]
        solver.state[:] = cells["theta0"][lanes], cells["phi0"][lanes]
        solver.set_time(0.0)
        steps = []
        for leg in range(legs):
            grid = np.outer(leg * samples + np.arange(samples + 1), spacing)
            grid[0] = solver.time
            steps.append(np.diff(solver.propagate_grid(grid)[-1], axis=0))
            solver.state[:] -= np.pi * np.rint(solver.state / np.pi)
        steps = np.concatenate(steps) / (spacing * pace[lanes])
        for k, part in enumerate([steps, *np.array_split(steps, 2)]):
            x = (np.arange(len(part)) + 0.5) / len(part)
            means[k][:, lanes] = np.average(part, axis=0, weights=np.exp(-1 / (x * (1 - x))))
    return np.concatenate([means[:, :1] / means.sum(axis=1, keepdims=True), means], axis=1), pace


def check(name, run, turns):
    found = long_time_rates(run)
    (exact, *halves), pace = reference(run, turns)
    ours = np.array([found.tumbling_rate, found.mean_theta_rate / pace, found.mean_phi_rate / pace])
    errors, doubts = np.abs(ours - exact), np.abs(halves - exact).max(axis=0) + 1e-9
    # The estimate is that of the tumbling rate, or of the mean rates where there is none.
    error, doubt = (np.where(np.isnan(ours[0]), e[1:].max(axis=0), e[0]) for e in (errors, doubts))
    # A chaotic reference has a statistical error too, which its halves may understate by chance.
    doubt = np.where(found.orbit == Orbit.CHAOTIC, np.maximum(doubt, found.error_estimate), doubt)
    good = np.isin(found.status, (Status.OK, Status.NO_NET_ROTATION))
    kinds = ", ".join(f"{np.sum(found.orbit == kind)} {kind.name.lower()}" for kind in Orbit)
    print(f"{name}: {kinds}; {good.sum()} good; {np.sum(doubt > ACCURACY)} with a rough reference")
    missed = np.flatnonzero(error > found.error_estimate + doubt)
    for i in missed:
        print(f"  Cell {i}: off by {error[i]:.1e}, estimate {found.error_estimate[i]:.1e}")
    verdict("estimates that fall short", missed.size, missed.size <= 0.01 * error.size, "1%")
    worst = np.max(error[good & (doubt < 0.1 * ACCURACY)], initial=0)
    verdict("largest error of a good cell", f"{worst:.1e}", worst <= ACCURACY, ACCURACY)
    worst = np.max(errors[1:], where=good & (doubts[1:] < ACCURACY), initial=0)
    verdict("the same of its mean rates", f"{worst:.1e}", worst <= 1e-5, 1e-5)
    ratio = np.median(found.steps / mean_rates(run).steps)
    verdict(f"steps over those of {TURNS} turns, median cell", f"{ratio:.2f}", ratio <= 1, 1)


def cost(name, run, copies=256):
    """Each cell is timed on its own, in enough copies to fill the lanes."""
    seconds = []
    for i in range(run.shape[0]):
        cell = run.take(np.full(copies, i))
        # A cell that is not done by then is far above the median anyway.
        ours = timed(lambda cell=cell: long_time_rates(cell, max_turns=2048))[0]
        seconds.append([ours, timed(lambda cell=cell: mean_rates(cell))[0]])
    ours, plain = np.median(seconds, axis=0) / copies
    figure = f"{1e6 * ours:.0f} µs against {1e6 * plain:.0f} µs"
    verdict(f"{name}, median cell", figure, ours <= plain, f"that of {TURNS} turns")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200, help="of each workload")
    parser.add_argument("--turns", type=int, default=40_000, help="of the reference")
    parser.add_argument("--seed", type=int, default=14)
    parser.add_argument("--time", action="store_true", help="time the cells instead")
    options = parser.parse_args()
    print_machine("heyoka")
    for name, run in workloads(options.cells, options.seed).items():
        if options.time:
            cost(name, run)
        else:
            check(name, run, options.turns)


if __name__ == "__main__":
    main()
