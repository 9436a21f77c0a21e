"""Fit the constants of `capsule.long_time.cost`: python -m benchmarks.long_time_cost

Random grid cells of every class of flow are followed up to two limits. The crossings and steps of
each group are counted, which does not depend on the machine, and a straight line in `max_turns` is
put through them. Then the CPU time gives the cost of a crossing and of a step. Last, the estimates
that are in use are compared with the time that each workload took.
"""

import argparse
import time

import numpy as np
from scipy.optimize import nnls

from benchmarks.long_time import maps, workloads
from capsule import long_time_rates
from capsule.long_time import cost
from capsule.long_time.flow import FlowClass
from capsule.motion.cost import estimate_seconds

LIMITS = (1024, 32768)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=256, help="of each workload")
    cells = parser.parse_args().cells
    runs = workloads(cells, seed=1) | maps(round(cells**0.5))
    groups, counts, timings = [], {limit: [] for limit in LIMITS}, {}
    for name, run in runs.items():
        groups.append(cost.groups_and_steps(run))
        for tolerance in (1e-7, 1e-10):  # compile first
            long_time_rates(run.take(slice(4)).replace(tolerance=tolerance), max_turns=256)
        for limit in LIMITS:
            began = time.process_time()
            found = long_time_rates(run, max_turns=limit)
            seconds = time.process_time() - began
            counts[limit].append([found.turns.ravel(), found.steps.ravel()])
            work = found.turns.sum(), estimate_seconds(run, found.steps).sum()
            timings[name, limit] = seconds, work, cost.expected_seconds(run, limit).sum()

    flow_class, spans, steps_per_crossing = np.hstack(groups)
    for kind in FlowClass:
        for spanning in (False, True):
            chosen = (flow_class == kind) & (spans == spanning)
            per = np.array([chosen.sum(), steps_per_crossing[chosen].sum()])
            low, high = (np.hstack(counts[limit])[:, chosen].sum(axis=1) / per for limit in LIMITS)
            share = np.maximum(high - low, 0) / (LIMITS[1] - LIMITS[0])
            line = np.column_stack([low - share * LIMITS[0], share]).ravel()
            numbers = ", ".join(f"{float(f'{value:.2g}'):g}" for value in line)
            print(f"    (FlowClass.{kind.name}, {spanning}): GroupCost({numbers}),  # {per[0]:g}")

    seconds, work, _ = (np.array(column) for column in zip(*timings.values(), strict=True))
    crossing_seconds, step_factor = nnls(work / seconds[:, None], np.ones(seconds.size))[0]
    print(f"CROSSING_SECONDS = {crossing_seconds:.2g}\nSTEP_FACTOR = {step_factor:.2g}")
    for (name, limit), (taken, _, expected) in timings.items():
        print(f"{name}, max_turns = {limit}: took {taken:.2f} s, estimated {expected:.2f} s")


if __name__ == "__main__":
    main()
