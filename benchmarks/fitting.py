"""Check the fitting: python -m benchmarks.fitting [profiles] [tracks[=COUNT]] [times]

profiles  The 95% intervals from coarse grids, against profiles that use none of the fitting code.
tracks    How often the search finds the best minimum of tracks of many kinds, COUNT (3) of each.
times     The time that fitting takes, for a table and for a track of 100,000 frames.
"""

import sys

import numpy as np
from scipy.optimize import brentq, least_squares

from benchmarks import experiments
from benchmarks.common import timed, verdict
from benchmarks.coverage import MEMBRANE, TIMES
from benchmarks.experiments import FLOWS, fit_in_memory, random_cell
from capsule import PhysicalRun, observe
from sweeps.definition.sweep import resolve

ANGLES = ["theta0", "phi0"]
MICROCAPSULE = {"a1": 1e-4, "a2": 0.95e-4, "a3": 1e-4, "eta_in": 1.0, "eta_out": 1.0}
MICROCAPSULE |= {"surface_viscosity": 2e-4, "surface_shear_modulus": 0.02}
MICROCAPSULE_AXES = {
    "surface_viscosity": {"start": 2e-5, "stop": 2e-3, "num": 6, "scale": "log"},
    "surface_shear_modulus": {"start": 3e-3, "stop": 0.3, "num": 6, "scale": "log"},
}


def measurements_of(sweep):
    """Return the measurements of a sweep in SI units."""
    return resolve(sweep).plan.settings.measurements


def independent_residuals(data, parameters):
    """Return the residuals of measurements from `experiments`, using only `capsule`."""
    if data.track:
        time, theta, deviation = data.track.columns.values()
        difference = experiments.track_values(parameters, time) - theta
        return np.arctan(np.tan(difference)) / deviation
    rates = np.array(data.conditions["shear_rate"])
    lengths = {name: strain / rates for name, strain in experiments.STRAINS.items()}
    motion = observe(PhysicalRun(**parameters, shear_rate=rates, **lengths))
    parts = [(getattr(motion, name), *data.of(name)) for name in data.observations]
    return np.concatenate([(model[rows] - values) / sd for model, rows, values, sd in parts])


def independent_intervals(data, truth, fitted):
    """Return the least χ² and the 95% intervals, by a plain profile that starts from the truth."""

    def values(x):
        return {
            name: truth[name] + shift if name in ANGLES else truth[name] * np.exp(shift)
            for name, shift in zip(fitted, x - 1, strict=True)  # `diff_step` is relative to x
        }

    def residuals(x):
        return independent_residuals(data, truth | values(x))

    options = {"diff_step": 1e-5, "method": "lm", "ftol": 1e-6}
    best = least_squares(residuals, np.ones(len(fitted)), **options)
    covariance = np.linalg.inv(best.jac.T @ best.jac)

    def excess(deviations, i):
        start = best.x + deviations * covariance[i] / covariance[i, i] ** 0.5
        others = np.delete(start, i)
        found = least_squares(lambda y: residuals(np.insert(y, i, start[i])), others, **options)
        return np.sqrt(max(2 * (found.cost - best.cost), 0)) - 1.959964

    intervals = {}
    for i, name in enumerate(fitted):
        ends = [brentq(excess, side, 3 * side, (i,), xtol=2e-3) for side in (-1, 1)]
        intervals[name] = [values(best.x + end * covariance[i, i] ** 0.5)[name] for end in ends]
    return 2 * best.cost, intervals


def profile_error(kind, fitted, seed=0):
    """Return the errors of the least χ² and, as a share of the width, of the worst 95% end."""
    random = np.random.default_rng(seed)
    truth = random_cell(random, fitted)
    if kind == "table":
        sweep = experiments.table_sweep(truth, fitted, random)
    else:
        truth |= FLOWS[kind]
        sweep = experiments.track_sweep(truth, fitted, random, TIMES)
    fit = fit_in_memory(sweep)
    least, intervals = independent_intervals(measurements_of(sweep), truth, fitted)
    errors = [
        abs(experiments.nearest_equivalent(name, found, expected) - expected) / np.ptp(ends)
        for name, ends in intervals.items()
        for found, expected in zip(fit.parameters[name].interval_95, ends, strict=True)
    ]
    return abs(fit.chi_square - least), max(errors)


def profiles():
    """Compare the intervals of tables and tracks with independent ones."""
    problems = [("table", MEMBRANE), ("table", [*MEMBRANE, "a2"])]
    problems += [(flow, MEMBRANE + ANGLES) for flow in FLOWS]
    for kind, fitted in problems:
        least, end = np.max([profile_error(kind, fitted, seed) for seed in range(3)], axis=0)
        figure = f"worst end off by {end:.2%} of the width, least chi-square by {least:.1g}"
        verdict(f"{kind}, {len(fitted)} parameters", figure, end <= 0.05, "5%")


def _kinds_of_track(random):
    """Yield a name, the flow, the times of the frames and the noise in degrees."""
    uneven = np.sort(random.uniform(0, 600, 3000))
    for name, flow in FLOWS.items():
        yield f"{name}, 100 periods or more", flow, uneven, 1.5
    yield "swinging, with a gap", FLOWS["swinging"], uneven[(uneven < 40) | (uneven > 90)], 1.5
    yield "swinging, 3 frames a period", FLOWS["swinging"], np.arange(300) * 0.99, 1.5
    yield "swinging by less than the noise", {"shear_rate": 20}, np.arange(2000) / 50, 2
    yield "intermittent", {"shear_rate": 2.6}, np.arange(600) / 5, 1.5
    reversing = {"shear_rate": 0, "shear_amplitude": 12, "frequency": 0.05}
    yield "reversing", reversing, np.arange(600) / 10, 1.5
    yield "microcapsule, swinging", MICROCAPSULE | {"shear_rate": 5}, np.arange(1500) / 25, 1.5
    yield "microcapsule, tumbling", MICROCAPSULE | {"shear_rate": 2}, np.arange(1500) / 25, 1.5


def tracks(count=3):
    """Count the fits whose χ² is no larger than that of the true parameters."""
    fitted, found = MEMBRANE + ANGLES, {}
    for seed in range(int(count)):
        random = np.random.default_rng([2, seed])
        for name, flow, times, noise in _kinds_of_track(random):
            truth = random_cell(random, fitted) | flow
            ranges = MICROCAPSULE_AXES if "microcapsule" in name else {}
            sweep = experiments.track_sweep(
                truth, fitted, random, times, np.radians(noise), **ranges
            )
            at_truth = (independent_residuals(measurements_of(sweep), truth) ** 2).sum()
            found.setdefault(name, []).append(fit_in_memory(sweep).chi_square <= at_truth)
    for name, outcomes in found.items():
        verdict(name, f"{sum(outcomes)} of {len(outcomes)} found", all(outcomes), "all")


def times():
    """Time the grid and the fit together, for a table and for a long track."""
    random = np.random.default_rng(0)
    fitted = [*MEMBRANE, "a2"]
    table = experiments.table_sweep(random_cell(random, fitted), fitted, random)
    truth = random_cell(random, MEMBRANE + ANGLES) | FLOWS["swinging"]
    track = experiments.track_sweep(truth, MEMBRANE + ANGLES, random, np.arange(100_000) / 1000)
    fit_in_memory(table)  # loads the compiled code
    seconds, _ = timed(lambda: fit_in_memory(table))
    verdict("3 parameters, 24 observations", f"{seconds:.2f} s", seconds < 5, "5 s")
    seconds, _ = timed(lambda: fit_in_memory(track))
    print(f"        4 parameters, 100,000 frames: {seconds:.1f} s")


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["profiles", "tracks", "times"]:
        part, *options = argument.split("=")
        {"profiles": profiles, "tracks": tracks, "times": times}[part](*options)
