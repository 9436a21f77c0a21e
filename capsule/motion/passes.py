"""Send each cell of a run to the loop that suits it, and again where its error is too large."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats
from capsule.integrator.in_plane.records import (
    OUTCOME,
    PRECISE_TOLERANCE,
    Flow,
    KernelVariant,
    Method,
    Shared,
)
from capsule.motion import cost
from capsule.runs import TOLERANCE_RANGE, Run
from capsule.status import Status

# The kernel takes the errors of the steps to be independent, but those of like steps are alike, and
# in a long run they add up in step. So its spread is multiplied by the first number, and grows
# faster after the second number of steps. Both are fitted; docs/performance.md has the outcome.
COVER = {"taylor": (5.0, 10_000), "rodas": (4.0, 5000)}
# An error in φ of half a radian can send a junction the other way, after which no trace of it is
# left. The bound keeps clear of that, as the estimate of a single passage can be too low.
MAX_DOUBT = 0.15

ACCEPTED_TOLERANCES = 50.0  # the estimate that a result may have
SENSITIVE_ERROR = 1e-5  # what is left above this at the tightest tolerance is reported
MARGIN = 3.0  # a further pass aims this much lower than it has to
MAX_PASSES = 4
# The estimate itself drifts a little in each step. So only an excess that is vast, and has grown by
# so many e-foldings a step, is chaos beyond doubt, which spares the cell any further pass.
_VAST, _REAL_GROWTH = 1e12, 3e-3


def shared_by(
    run: Run, *, observing: bool = False, gather: int = 0, times: ArrayLike = (), returns: int = 0
) -> Shared:
    series = [(j, amplitude, phase / np.pi) for j, amplitude, phase in run.waveform.harmonics()]
    table = run.table
    return Shared(
        series=np.array(series, dtype=float),
        table=np.column_stack([table.time - table.time[0], table.rate] if table else [[], []]),
        periodic=bool(table and table.periodic),
        times=np.array(times, dtype=float),
        returns=int(returns),
        observing=observing,
        gather=int(gather),
    )


def cells_of(run: Run) -> np.ndarray:
    cells = run.cells()
    cells["tolerance"], cells["max_steps"] = run.tolerance, run.max_steps
    return cells


def integrate(run: Run, cells: np.ndarray, shared: Shared) -> tuple[np.ndarray, Floats]:
    """One pass. Returns OUTCOME, and the log of each cell."""
    from capsule.integrator.in_plane import driver  # numba takes half a second to import

    stiff, steps = cost.choose_method(run, cells, shared.observing)
    precise = ~stiff & (cells["tolerance"] < PRECISE_TOLERANCE)
    # Loops round differently, so a cell never joins those of another design.
    kinds = cost.flows(cells) * 4 + stiff * 2 + precise
    outcomes = np.empty(cells.size, OUTCOME)
    logs = np.empty((cells.size, max(shared.times.size, shared.returns), 4))
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        flow, method = get_args(Flow)[kind // 4], get_args(Method)[kind // 2 % 2]
        design = KernelVariant(method, flow, bool(kind % 2), shared.observing)
        series = shared.series[:0] if flow in ("steady", "table") else shared.series
        # The dearest cells go first, so that the lanes run dry at nearly the same time.
        part = np.flatnonzero(kinds == kind)
        part = part[np.argsort(-steps[part])]
        # `take` and `put` move records several times as fast as indexing does.
        found, logs[part] = driver.integrate(
            cells.take(part), design, shared._replace(series=series)
        )
        factor, independent = COVER[method]
        cover = factor * np.sqrt(1 + found["steps"] / independent)
        for name in ("theta_error", "phi_error", "doubt"):
            found[name] *= cover
        outcomes.put(part, found)
    return outcomes, logs


def _errors(cells: np.ndarray, outcomes: np.ndarray) -> tuple[Floats, Floats]:
    """The error of the rates to first order, and the further one if a turn has gone astray."""
    theta, phi = outcomes["theta_change"], outcomes["phi_change"]
    # No angle is known better than its last digit.
    rounding = 4e-16 * (np.abs(theta) + np.abs(phi) + 1)
    theta_error, phi_error = outcomes["theta_error"] + rounding, outcomes["phi_error"] + rounding
    span = np.maximum(cells["gross_rotation"], 1e-2)
    with np.errstate(all="ignore"):
        of_rate = (theta_error * np.abs(phi) + phi_error * np.abs(theta)) / (theta + phi) ** 2
        of_rate = np.where((cells["has_net_rotation"] != 0) & (theta + phi != 0), of_rate, 0)
        linear = np.maximum(np.maximum(theta_error, phi_error) / span, of_rate)
        astray = np.where(outcomes["doubt"] < MAX_DOUBT, 0, np.maximum(outcomes["doubt"], np.pi))
    return np.nan_to_num(linear, nan=np.inf), np.nan_to_num(astray / span, nan=np.inf)


def error_estimate(cells: np.ndarray, outcomes: np.ndarray) -> Floats:
    """Of the tumbling rate, and of the angles over the gross rotation. At 1, nothing is known."""
    return np.minimum(np.maximum(*_errors(cells, outcomes)), 1.0)


def verified(run: Run, cells: np.ndarray, shared: Shared) -> tuple[np.ndarray, Floats]:
    """`integrate`, as often as it takes. A cell that no tolerance can settle is SENSITIVE."""
    accepted, tightest = ACCEPTED_TOLERANCES * run.tolerance, TOLERANCE_RANGE[0]
    outcomes, logs = integrate(run, cells, shared)
    going, tried, found = np.arange(cells.size), cells, outcomes
    for passes in range(1, MAX_PASSES + 1):
        error = error_estimate(tried, found)
        rough = np.flatnonzero((found["status"] == Status.OK) & (error > accepted))
        going, tried, found, error = going[rough], tried[rough], found[rough], error[rough]
        linear, astray = _errors(tried, found)
        with np.errstate(over="ignore"):
            excess = np.maximum(linear / accepted, (astray > 0) * found["doubt"] / MAX_DOUBT)
        chaotic = np.log(excess) > np.maximum(np.log(_VAST), _REAL_GROWTH * found["steps"])
        chaotic &= cost.flows(tried) != get_args(Flow).index("steady")
        final = chaotic | (tried["tolerance"] <= tightest) | (passes == MAX_PASSES)
        sensitive = going[final & (error > SENSITIVE_ERROR)]
        outcomes["status"][sensitive] = Status.SENSITIVE
        going, tried, steps = going[~final], tried[~final], found["steps"][~final]
        if not going.size:
            break
        tighter = tried["tolerance"] / MARGIN / excess[~final] * (passes + 1 < MAX_PASSES)
        tried["tolerance"] = np.maximum(tighter, tightest)
        tried["max_steps"] = run.max_steps - steps
        found, logs[going] = integrate(run, tried, shared)
        found["steps"] += steps
        outcomes[going] = found
    return outcomes, logs
