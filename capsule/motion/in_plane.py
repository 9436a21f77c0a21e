"""Compute the results and the trajectories of a run that is held in the shear plane.

`passes` does the integrating and the verifying. This module asks it for what is needed, and hands
the outcomes to `summary`. `tilted` offers the same three functions for a run with `tilt0`.
"""

from collections.abc import Collection
from functools import reduce
from operator import or_

import numpy as np

from capsule._types import Floats
from capsule.integrator.in_plane.records import Gather
from capsule.motion import passes, summary
from capsule.motion.summary import Results
from capsule.runs import Run

# What the kernel must gather along the way for each observable.
_GATHERED = {
    "mean_inclination": Gather.AREA | Gather.PHI_TURNS,
    "swing_amplitude": Gather.EXTREMES,
    "swing_period": Gather.PHI_TURNS,
    "tank_treading_frequency": Gather.PHI_TURNS,
    "tumbling_period": Gather.THETA_TURNS,
}


def _outcomes(
    run: Run, cells: np.ndarray, *, verify: bool = True, observing: bool = False, gather: int = 0
) -> np.ndarray:
    """Integrate the cells, with ranges of the angles that are exact enough to give the regime."""
    shared = passes.shared_by(run, observing=observing, gather=gather)
    outcomes, _ = (passes.verified if verify else passes.integrate)(run, cells, shared)
    # Where the regime depends on the extremes between the steps, the same steps are made once more.
    close = np.flatnonzero(summary.is_nearly_a_turn(outcomes["theta_range"], outcomes["phi_range"]))
    if close.size and not gather & Gather.EXTREMES:
        again = cells.take(close)
        again["tolerance"] = outcomes["tolerance"][close]
        found, _ = passes.integrate(run, again, shared._replace(gather=int(Gather.EXTREMES)))
        for name in ("theta_range", "phi_range"):
            outcomes[name][close] = found[name]
    return outcomes


def mean_rates(run: Run, verify: bool) -> Results:
    """The fields of `Motion`."""
    cells = passes.cells_of(run)
    outcomes = _outcomes(run, cells, verify=verify)
    return summary.rates_and_regime(cells, outcomes, passes.error_estimate(cells, outcomes))


def observe(run: Run, wanted: Collection[str]) -> Results:
    """The fields of `Observation` but the tilt exponent. Only the wanted observables hold."""
    cells = passes.cells_of(run)
    gather = reduce(or_, (_GATHERED.get(name, 0) for name in wanted), 0)
    outcomes = _outcomes(run, cells, observing=True, gather=gather)
    results = summary.rates_and_regime(cells, outcomes, passes.error_estimate(cells, outcomes))
    return results | summary.observables(run, cells, outcomes, results["regime"])


def path(run: Run, times: Floats, observing: bool, path_tolerance: float) -> Results:
    cells = passes.cells_of(run)
    if len(times) > 1 or np.isinf(times).any():  # TEMPORARY: until the kernel takes rows of times
        found = np.full((2, cells.size, times.shape[1]), np.nan)
        for k, row in enumerate(np.broadcast_to(times, found.shape[1:])):
            if size := np.isfinite(row).sum():
                one = path(run.take([k]), row[None, :size], observing, path_tolerance)
                found[:, k, :size] = one["theta"][0], one["phi"][0]
        return {"theta": found[0], "phi": found[1]}
    _BATCH = 2**16
    due = times[0]
    shared = passes.shared_by(run, observing=observing, times=due)
    outcomes, logs = passes.verified(run, cells, shared)
    summary.raise_on_failure(outcomes["status"])
    logs, due = logs.reshape(-1, 4), np.tile(due, cells.size)
    shared = passes.shared_by(run, observing=True)
    for first in range(0, due.size, _BATCH):
        rows = first + np.flatnonzero(logs[first:][:_BATCH, 0] < due[first:][:_BATCH])
        pieces = cells.take(rows // times.size)
        pieces["start"], pieces["theta0"], pieces["phi0"], pieces["phase"] = logs[rows].T
        pieces["transient"], pieces["duration"] = pieces["start"], due[rows]
        pieces["tolerance"] = path_tolerance
        found = passes.integrate(run, pieces, shared)[0]
        summary.raise_on_failure(found["status"])
        logs[rows, 1] += found["theta_change"]
        logs[rows, 2] += found["phi_change"]
    theta, phi = logs[:, 1:3].T.reshape(2, cells.size, times.size)
    return {"theta": theta, "phi": phi}
