"""Check the long-time limits, or time them: python -m benchmarks.long_time

Without options, the rates and error estimates of random grid cells are compared with heyoka's
Taylor method at a tolerance of 1e-13. Its weighted mean is taken over time, not over crossings of a
section, and the means over its two halves show how well it knows its own value.

With --maps, whole sweeps of three maps are timed, and their stated errors are printed. That uses
only public names, so that another version can be timed too: --against FOLDER does so for the source
in that folder, in turns with this one, and prints the ratios.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import sweeps
from benchmarks.common import print_machine, verdict
from capsule import Orbit, PhysicalRun, ScaledRun, Status, long_time_rates

RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
MICROCAPSULE = {"a1": 51.25e-6, "a2": 48.75e-6, "a3": 50e-6, "eta_in": 6.0, "eta_out": 10.0}
MICROCAPSULE |= {"elastic_energy": 1.25e-11, "shear_rate": 10.0}
TURNS = 500  # the length of the runs, from which the reference takes only the speed of Σ
LANES = 8
ACCURACY = 1e-6


def workloads(cells, seed):
    """Random grid cells in five kinds of flow."""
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
    """Return heyoka's rates over the whole orbit and over each half, and the speed of Σ."""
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
    # Samples at a spacing that resonates with nothing. The angles are wrapped between segments,
    # since heyoka's tolerance is relative.
    segments, samples = turns // 64, 64
    means = np.empty((3, 2, cells.size))
    for first in range(0, cells.size, LANES):
        lanes = np.resize(np.arange(first, min(first + LANES, cells.size)), LANES)
        spacing = np.pi * np.sqrt(0.97) / pace[lanes]
        solver.pars[:] = parameters[:, lanes]
        solver.state[:] = cells["theta0"][lanes], cells["phi0"][lanes]
        solver.set_time(0.0)
        steps = []
        for segment in range(segments):
            grid = np.outer(segment * samples + np.arange(samples + 1), spacing)
            grid[0] = solver.time
            steps.append(np.diff(solver.propagate_grid(grid)[-1], axis=0))
            solver.state[:] -= np.pi * np.rint(solver.state / np.pi)
        steps = np.concatenate(steps) / (spacing * pace[lanes])
        for k, part in enumerate([steps, *np.array_split(steps, 2)]):
            x = (np.arange(len(part)) + 0.5) / len(part)
            means[k][:, lanes] = np.average(part, axis=0, weights=np.exp(-1 / (x * (1 - x))))
    return np.concatenate([means[:, :1] / means.sum(axis=1, keepdims=True), means], axis=1), pace


def check(name, run, turns):
    """Print how the rates of one workload, and their error estimates, compare with heyoka."""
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


def map_parameters(points):
    """The parameters of three maps over amplitude and frequency, with so many points along each."""
    linear, log = partial(np.linspace, num=points), partial(np.geomspace, num=points)
    micro = {"shear_amplitude": linear(0.1, 4), "frequency": linear(0.21, 4)}
    half = {"shear_rate": log(0.5, 10), "shear_amplitude": "shear_rate / 2"}
    zero_mean = {"shear_rate": 0.0, "shear_amplitude": log(2, 20)}
    return {
        "Map of a microcapsule": MICROCAPSULE | micro,
        "Map of a red cell, modulated": RED_CELL | half | {"frequency": log(0.02, 1)},
        "Map of a red cell, zero mean": RED_CELL | zero_mean | {"frequency": log(0.04, 1)},
    }


def maps(points):
    """The same maps as runs."""
    runs = {}
    for name, given in map_parameters(points).items():
        given["frequency"] = given["frequency"][:, None]
        if isinstance(given["shear_amplitude"], str):
            given["shear_amplitude"] = given["shear_rate"] / 2
        runs[name] = PhysicalRun(**given, duration=1).take()
    return runs


def time_map(name, points):
    """Run one map as a sweep. Return its CPU time, and the error estimate of each grid cell."""
    with tempfile.TemporaryDirectory() as folder:
        # A run at a tight tolerance and one at the usual compile all that the map needs.
        for tolerance in (1e-10, 1e-7):
            long_time_rates(maps(3)[name].replace(tolerance=tolerance), max_turns=256)
        for size, max_turns in ((2, 256), (points, 32768)):
            parameters = map_parameters(size)[name]
            sweep = sweeps.Sweep(measure="long_time", max_turns=max_turns, parameters=parameters)
            began = time.process_time()
            results = sweeps.run(sweep, Path(folder) / f"{max_turns}.zarr", progress=False)
            seconds = time.process_time() - began
        return {"seconds": seconds, "errors": results.error_estimate.values.ravel().tolist()}


def time_other_version(folder, name, points):
    """Do `time_map` in a process that imports the packages from another folder."""
    command = [sys.executable, __file__, "--json", name, "--points", str(points)]
    path = os.pathsep.join([str(Path(folder).resolve()), str(Path(__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": path}
    return json.loads(subprocess.check_output(command, env=environment))


def describe(title, timing):
    """Print the time of a map, and the errors that it states."""
    errors = np.array(timing["errors"])
    rough = errors[errors > ACCURACY]
    median, largest = np.quantile(rough, [0.5, 0.9]) if rough.size else (0, 0)
    print(
        f"{title}: {1e3 * timing['seconds'] / errors.size:.2f} ms a cell; {rough.size} of "
        f"{errors.size} errors above 1e-6, with median {median:.1e} and 90% below {largest:.1e}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200, help="of each workload")
    parser.add_argument("--turns", type=int, default=40_000, help="of the reference")
    parser.add_argument("--seed", type=int, default=14)
    parser.add_argument("--maps", action="store_true", help="time the maps instead")
    parser.add_argument("--points", type=int, default=32, help="along each axis of a map")
    parser.add_argument("--against", metavar="FOLDER", help="the source of another version")
    parser.add_argument("--json", metavar="MAP", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.json:
        print(json.dumps(time_map(options.json, options.points)))
    elif options.maps or options.against:
        print_machine("numba")
        for name in map_parameters(options.points):
            describe(name, ours := time_map(name, options.points))
            if options.against:
                other = time_other_version(options.against, name, options.points)
                describe("  the other version", other)
                ratio = other["seconds"] / ours["seconds"]
                verdict("its time over ours", f"{ratio:.1f}", ratio >= 3, 3)
    else:
        print_machine("heyoka")
        for name, run in workloads(options.cells, options.seed).items():
            check(name, run, options.turns)


if __name__ == "__main__":
    main()
