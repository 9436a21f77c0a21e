"""Compute the results and the trajectories of a run that is held in the shear plane.

`passes` does the integrating and the verifying. This module asks it for what is needed, and hands
the outcomes to `summary`.
"""

from collections.abc import Collection
from functools import reduce
from operator import or_

import numpy as np

from capsule._types import Floats
from capsule.integrator.in_plane.records import Gather
from capsule.motion import passes, summary
from capsule.motion.summary import ResultArrays
from capsule.runs import Run

_BATCH = 2**16  # points of trajectories that are worked out at a time
# What the kernel must gather along the way for an observable. Any other gets all there is.
_EVERYTHING = Gather.EXTREMES | Gather.AREA | Gather.THETA_TURNS | Gather.PHI_TURNS
_GATHERED = {
    "mean_inclination": Gather.AREA | Gather.PHI_TURNS,
    "swing_amplitude": Gather.EXTREMES,
    "swing_period": Gather.PHI_TURNS,
    "tank_treading_frequency": Gather.PHI_TURNS,
    "tumbling_period": Gather.THETA_TURNS,
    "lyapunov_exponent": 0,
    "tilt_exponent": 0,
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


def mean_rates(run: Run, verify: bool) -> ResultArrays:
    """The fields of `Motion`."""
    cells = passes.cells_of(run)
    outcomes = _outcomes(run, cells, verify=verify)
    return summary.rates_and_regime(cells, outcomes, passes.error_estimate(cells, outcomes))


def observe(run: Run, wanted: Collection[str]) -> ResultArrays:
    """The fields of `Observation` but the tilt exponent. Only the `wanted` ones are valid."""
    cells = passes.cells_of(run)
    gather = reduce(or_, (_GATHERED.get(name, _EVERYTHING) for name in wanted), 0)
    outcomes = _outcomes(run, cells, observing=True, gather=gather)
    results = summary.rates_and_regime(cells, outcomes, passes.error_estimate(cells, outcomes))
    return results | summary.observables(run, cells, outcomes, results["regime"])


def path(run: Run, times: Floats, observing: bool, path_tolerance: float) -> ResultArrays:
    """The fields of `Trajectory`, at one row of times for all cells or at a row for each.

    The steps are those of `observe` if `observing`, and otherwise those of `mean_rates`.
    """
    cells = passes.cells_of(run)
    cells["times_row"] = np.arange(cells.size) % len(times)
    # Steps at the tolerance of a path are so short that they can be interpolated.
    interpolate = observing and run.tolerance <= path_tolerance
    shared = passes.shared_by(run, observing=observing, times=times, interpolate=interpolate)
    outcomes, logs = passes.verified(run, cells, shared)
    summary.raise_on_failure(outcomes["status"])
    # Otherwise the run logs its last state before each time, as t, θ, φ and the forcing's phase.
    # To stop there would change its steps, so the rest of the way is a short run of its own.
    due = np.broadcast_to(times, logs.shape[:2])
    unfinished = np.flatnonzero(logs[..., 0] < due)
    shared = passes.shared_by(run, observing=True)
    for first in range(0, unfinished.size, _BATCH):
        cell, column = np.unravel_index(unfinished[first : first + _BATCH], due.shape)
        pieces = cells.take(cell)
        pieces["start"], pieces["theta0"], pieces["phi0"], pieces["phase"] = logs[cell, column].T
        pieces["transient"] = pieces["start"]
        pieces["duration"] = due[cell, column]
        pieces["tolerance"] = path_tolerance
        pieces["times_row"] = 0
        found, _ = passes.integrate(run, pieces, shared)
        summary.raise_on_failure(found["status"])
        logs[cell, column, 1] += found["theta_change"]
        logs[cell, column, 2] += found["phi_change"]
    return {"theta": logs[..., 1], "phi": logs[..., 2]}
