"""Hold the time that `explain` estimates against real sweeps: python -m benchmarks.explain

Every measure is run on the paper's parameters, on a microcapsule 5% off round and on a red cell.
Each sweep is computed chunk by chunk as a task does, with its predictions, and is timed in CPU
seconds. Compiling and the store's files are left out, as they are in the estimate.

The first argument is the time that each sweep is sized to take, 1.2 s by default. Further arguments
select the sweeps whose title contains one of them. The last column is for the cost model alone,
which sizes the chunks, and which `explain` falls back on when it cannot time a sample.
"""

import sys
import time

import numpy as np

import sweeps
from benchmarks.common import print_machine, verdict
from sweeps.definition.sweep import resolve
from sweeps.measures.evaluation import evaluate
from sweeps.measures.sizing import cell_seconds, choose_chunks

FACTOR = 2  # by which the estimate may be off
LEAST_CELLS = 100

PAPER = {"alpha": "0.001*pi", "lam": 0.01, "rho0": -1, "sigma_final": "100*pi"}
MICROCAPSULE = {"a1": 1e-4, "a2": 0.95e-4, "a3": 1e-4, "eta_in": 1, "eta_out": 1}
MICROCAPSULE |= {"surface_shear_modulus": 0.02, "shear_rate": 6, "duration": 101.3}
RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
RED_CELL |= {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
RED_CELL |= {"shear_rate": 4, "duration": 301.7}
CAPSULES = {"paper": PAPER, "microcapsule": MICROCAPSULE, "red cell": RED_CELL}

# The ranges that are sampled, for each capsule in each kind of flow.
FLOWS = {
    "paper": {
        "steady": {"alpha": (0.01, 1), "lam": (0.02, 2), "rho0": (0, 1.2)},
        "modulated": {"rho1": (1.1, 3), "omega": (0, 13)},
    },
    "microcapsule": {
        "steady": {"shear_rate": (2, 10)},
        "modulated": {"shear_amplitude": (0.8, 2), "frequency": (0.5, 3)},
        "reversing": {"shear_rate": (0, 0.1), "shear_amplitude": (3, 20), "frequency": (0.1, 1)},
    },
    "red cell": {
        "steady": {"shear_rate": (0.5, 10)},
        "modulated": {"shear_amplitude": (1.5, 3.5), "frequency": (0.05, 1)},
        "reversing": {"shear_rate": (0, 0.1), "shear_amplitude": (2, 20), "frequency": (0.04, 1)},
    },
}


def definition(capsule, ranges, without=(), **keys):
    """The keys of a sweep that samples `ranges`, and leaves the parameters `without` unset."""
    fixed = CAPSULES[capsule] | keys.pop("parameters", {})
    samples = {k: {"start": a, "stop": b} for k, (a, b) in ranges.items() if k not in without}
    parameters = {k: v for k, v in fixed.items() if k not in (*ranges, *without)}
    return keys | {"parameters": parameters, "samples": samples}


def runs_and_limits(capsule, flow, ranges):
    """The title and the keys of each sweep that integrates a capsule in one flow."""
    where = f"{capsule}, {flow}"
    yield f"tumbling_rate, {where}", definition(capsule, ranges)
    yield f"observables, {where}", definition(capsule, ranges, observables=True)
    yield f"tilt_exponent, {where}", definition(capsule, ranges, observables=["tilt_exponent"])
    yield f"tilted, {where}", definition(capsule, ranges | {"tilt0": (0.05, 1.5)})
    lengths = ("duration", "sigma_final")
    keys = {"measure": "long_time", "max_turns": 2048}
    yield f"long_time, {where}", definition(capsule, ranges, lengths, **keys)


def searches(capsule):
    """The title and the keys of each sweep that searches for a peak or a boundary."""
    modulated = FLOWS[capsule]["modulated"]
    keys = definition(capsule, modulated, ("omega", "frequency"), measure="peak_width")
    yield f"peak_width, {capsule}", keys
    if capsule == "paper":
        search = {"along": "rho0", "start": -1, "stop": 1}
        steady = {"lam": (0.005, 0.5)}
    else:
        search = {"along": "shear_rate", "start": 1, "stop": 12}
        steady = {"eta_in": (CAPSULES[capsule]["eta_in"] / 2, CAPSULES[capsule]["eta_in"])}
    for flow, ranges in (("steady", steady), ("modulated", modulated)):
        keys = definition(capsule, ranges, [search["along"]], measure="boundary", boundary=search)
        yield f"boundary, {capsule}, {flow}", keys


def fits(capsule):
    """The title and the keys of a fit to a table and to a track. The data are made up."""
    condition, values, fitted, end = "shear_rate", [1, 2, 4, 8, 16], "eta_in", 60
    if capsule == "paper":
        condition, values, fitted, end = "rho0", [-3, -2, -1, 1, 2], "lam", 6000
    ranges = {fitted: (CAPSULES[capsule][fitted] / 2, CAPSULES[capsule][fitted] * 2)}
    table = {condition: values, "mean_inclination": ["0.4 rad"] * len(values)}
    table["mean_inclination_sd"] = "0.1 rad"
    keys = definition(capsule, ranges, [condition], measure="misfit", measurements=table)
    yield f"misfit, {capsule}, table", keys
    times = np.linspace(0, end, 1500)
    track = {"time": times, "theta": 0.4 + 0.1 * np.sin(times), "theta_sd": "0.1 rad"}
    lengths = ("duration", "sigma_final")
    keys = definition(capsule, ranges, lengths, measure="misfit", measurements=track)
    yield f"misfit, {capsule}, track", keys


def all_sweeps():
    for capsule, flows in FLOWS.items():
        for flow, ranges in flows.items():
            yield from runs_and_limits(capsule, flow, ranges)
        yield from searches(capsule)
        yield from fits(capsule)


def sampled(keys, cells):
    return sweeps.Sweep(**keys | {"samples": keys["samples"] | {"num": cells}})


def real_seconds(plan):
    """The CPU time of all chunks of a sweep."""
    chunks = choose_chunks(plan)
    began = time.process_time()
    for chunk in range(len(chunks)):
        evaluate(plan.select(chunks.region(chunk)))
    return time.process_time() - began


def main(seconds=1.2, *wanted):
    print_machine("numba")
    print(f"{'sweep':<42}{'cells':>8}{'real':>10}{'explain/real':>14}{'model/real':>12}")
    ratios = {}
    for title, keys in all_sweeps():
        if wanted and not any(word in title for word in wanted):
            continue
        each = cell_seconds(resolve(sampled(keys, LEAST_CELLS)).plan)
        sweep = sampled(keys, max(int(float(seconds) / each), LEAST_CELLS))
        plan = resolve(sweep).plan
        estimate = sweeps.explain(sweep).core_seconds  # which also loads the kernels
        real = real_seconds(plan)
        ratios[title] = estimate / real
        modelled = sweep.size * cell_seconds(plan) / real
        figures = f"{real:>8.2f} s{ratios[title]:>14.2f}{modelled:>12.2f}"
        print(f"{title:<42}{sweep.size:>8}{figures}", flush=True)
    low, high = min(ratios.values()), max(ratios.values())
    figure = f"{low:.2f} to {high:.2f} in {len(ratios)} sweeps"
    met = low >= 1 / FACTOR and high <= FACTOR
    verdict("estimated over real time", figure, met, f"within a factor {FACTOR}")


if __name__ == "__main__":
    main(*sys.argv[1:])
