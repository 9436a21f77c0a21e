"""Integrate the grid cells of an in-plane run, and integrate again those whose error is too large.

One pass (`integrate`) sends each cell to the variant of the kernel that suits it. The kernel also
returns an estimate of the global error. `verified` makes further passes at a tighter tolerance for
the cells whose estimate is too large, and marks a cell as sensitive if no tolerance can help.

Once in each turn, at a junction, the capsule either tumbles or swings, and a small error there can
change which. The estimate allows for that too. See docs/integrator.md.
"""

from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats
from capsule.integrator.in_plane.records import (
    OUTCOME,
    PRECISE_TOLERANCE,
    FlowKind,
    Gather,
    KernelVariant,
    Method,
    Precision,
    SharedInputs,
)
from capsule.motion import cost, summary
from capsule.runs import TOLERANCE_RANGE, Run
from capsule.status import Status


class SafetyFactor(NamedTuple):
    """What the kernel's standard deviation is multiplied by, so that it covers the true error.

    The kernel takes the errors of the steps to be independent. But similar steps make similar
    errors, which in a long run add up faster than random ones. So the factor grows with the steps.
    """

    least: float
    independent_steps: float  # the number of steps after which the growth sets in

    def after(self, steps: Floats) -> Floats:
        """Return the factor for runs of so many steps."""
        return self.least * np.sqrt(1 + steps / self.independent_steps)


# `python -m benchmarks.safety_factor` fits these.
SAFETY_FACTORS = {"taylor": SafetyFactor(5.0, 10_000), "rodas": SafetyFactor(4.0, 5000)}

# An error in φ of half a radian can make a capsule swing at a junction where it should tumble, and
# no trace of the error is left afterwards. This bound on the largest error that φ has had keeps
# well clear of that, as the estimate for a single junction can be too low.
MAX_PEAK_PHI_ERROR = 0.15

ACCEPTED_TOLERANCES = 50.0  # the error estimate that a result may have, in units of the tolerance
SENSITIVE_ERROR = 1e-5  # a cell whose estimate stays above this after the last pass is sensitive
# In a flow that varies, the first pass is so much looser than the tolerance. Few cells then need a
# second, and on the workloads of benchmarks/workloads.py the steps in all are fewest near this.
_FIRST_PASS = 4.0
MARGIN = 3.0  # a further pass aims at an error this much smaller than it has to
MAX_PASSES = 4
# A cell is chaotic beyond doubt, and is spared further passes, if its estimate exceeds the accepted
# one by this factor, and has also grown by this many e-foldings a step. The second condition is
# needed because the estimate itself drifts a little in each step.
_CHAOTIC_EXCESS = 1e12
_CHAOTIC_GROWTH = 3e-3

_ROUNDING = 4e-16  # the relative error of an angle from its last digits
_MIN_ROTATION = 1e-2  # radians; errors are relative to the gross rotation, or to this if it is less


def shared_by(
    run: Run,
    *,
    observing: bool = False,
    gather: int = 0,
    times: ArrayLike = (),
    interpolate: bool = False,
    crossings: int = 0,
) -> SharedInputs:
    """Collect what all cells of a run have in common. `SharedInputs` explains the arguments.

    With `interpolate`, the log gets the angles at exactly the `times`, which needs `observing`.
    """
    if interpolate and not observing:
        raise ValueError("only an observed run is accurate between the ends of its steps")
    series = [(j, amplitude, phase / np.pi) for j, amplitude, phase in run.waveform.harmonics()]
    table = run.table
    columns = [table.time - table.time[0], table.rate] if table else [[], []]
    return SharedInputs(
        series=np.array(series, dtype=float),
        table=np.ascontiguousarray(np.transpose(columns)),
        periodic=bool(table and table.periodic),
        times=np.array(times, dtype=float, ndmin=2),
        crossings=int(crossings),
        observing=observing,
        gather=int(gather | Gather.DENSE_OUTPUT if interpolate else gather),
    )


def cells_of(run: Run) -> np.ndarray:
    """Return the run as a flat array of CELL, with its tolerance and its limit on the steps."""
    cells = run.cells()
    cells["tolerance"] = run.tolerance
    cells["max_steps"] = run.max_steps
    return cells


def integrate(
    run: Run, cells: np.ndarray, shared: SharedInputs, earlier_steps: Floats | None = None
) -> tuple[np.ndarray, Floats]:
    """Make one pass over the cells. Return an array of OUTCOME, and the log of each cell.

    `earlier_steps` are those of earlier passes, which tell the costly cells better than a model.
    """
    from capsule.integrator.in_plane import driver  # numba takes half a second to import

    stiff, work = cost.choose_method(run, cells, shared.observing)
    if earlier_steps is not None:
        work = earlier_steps
    precise = ~stiff & (cells["tolerance"] < PRECISE_TOLERANCE)
    # The variants round differently, so a cell never joins the cells of another one.
    choices = (len(get_args(FlowKind)), len(get_args(Method)), 2)
    variants = np.ravel_multi_index((cost.flow_kinds(cells), stiff, precise), choices)
    outcomes = np.empty(cells.size, OUTCOME)
    logs = np.empty((cells.size, shared.log_rows, 4))
    for number in np.flatnonzero(np.bincount(variants)):
        flow_index, method_index, is_precise = np.unravel_index(number, choices)
        flow, method = get_args(FlowKind)[flow_index], get_args(Method)[method_index]
        precision: Precision = "fine" if is_precise else "usual"
        exponents = shared.crossings > 0 and (method, precision) == ("taylor", "usual")
        variant = KernelVariant(method, flow, precision, shared.observing, exponents)
        series = shared.series[:0] if flow in ("steady", "table") else shared.series
        # The costliest cells go first, so that all lanes finish at nearly the same time.
        part = np.flatnonzero(variants == number)
        part = part[np.argsort(-work[part])]
        # `take` and `put` move records several times as fast as indexing does.
        found, logs[part] = driver.integrate(
            cells.take(part), variant, shared._replace(series=series)
        )
        factor = SAFETY_FACTORS[method].after(found["steps"])
        for name in ("theta_error", "phi_error", "peak_phi_error"):
            found[name] *= factor
        outcomes.put(part, found)
    return outcomes, logs


def _advance(cells: np.ndarray, outcomes: np.ndarray) -> Floats:
    """Return |Δθ + Δφ|, by which the tumbling rate divides, or infinity where there is no rate."""
    advance = np.abs(outcomes["theta_change"] + outcomes["phi_change"])
    return np.where(summary.has_tumbling_rate(cells, outcomes), advance, np.inf)


def _errors(cells: np.ndarray, outcomes: np.ndarray) -> tuple[Floats, Floats]:
    """Return the error of the rates to first order, and the error if a junction went the wrong way.

    The second is 0 where no junction can have gone wrong.
    """
    theta, phi = outcomes["theta_change"], outcomes["phi_change"]
    rounding = _ROUNDING * (np.abs(theta) + np.abs(phi) + 1)
    theta_error, phi_error = outcomes["theta_error"] + rounding, outcomes["phi_error"] + rounding
    rotation = np.maximum(cells["gross_rotation"], _MIN_ROTATION)
    peak = outcomes["peak_phi_error"]
    advance = _advance(cells, outcomes)
    with np.errstate(all="ignore"):
        of_rate = (theta_error * np.abs(phi) + phi_error * np.abs(theta)) / advance**2
        of_rate = np.where(np.isinf(advance), 0, of_rate)
        linear = np.maximum(np.maximum(theta_error, phi_error) / rotation, of_rate)
        # A wrong turn goes from one angle to the other, and leaves their sum as it is.
        wrong_turn = np.where(peak < MAX_PEAK_PHI_ERROR, 0, np.maximum(peak, np.pi))
        wrong_turn /= np.minimum(rotation, advance)
    return np.where(np.isnan(linear), np.inf, linear), np.nan_to_num(wrong_turn, nan=np.inf)


def error_estimate(cells: np.ndarray, outcomes: np.ndarray) -> Floats:
    """Estimate the error of the tumbling rate, or of the angles over the gross rotation if larger.

    The estimate is at most 1, or the size of the rate if that is more. Then nothing is known.
    """
    size = np.abs(outcomes["theta_change"]) / _advance(cells, outcomes)
    return np.minimum(np.maximum(*_errors(cells, outcomes)), np.fmax(size, 1.0))


def _excess(cells: np.ndarray, outcomes: np.ndarray, accepted: float) -> Floats:
    """Return the factor by which the errors of the steps must shrink for a result to pass."""
    linear, wrong_turn = _errors(cells, outcomes)
    with np.errstate(over="ignore"):
        of_peak = (wrong_turn > 0) * outcomes["peak_phi_error"] / MAX_PEAK_PHI_ERROR
        return np.maximum(linear / accepted, of_peak)


def _is_chaotic(cells: np.ndarray, excess: Floats, steps: Floats) -> np.ndarray:
    """Tell where errors have grown so much that no tolerance can help. Steady flow has no chaos."""
    grown = np.log(excess) > np.maximum(np.log(_CHAOTIC_EXCESS), _CHAOTIC_GROWTH * steps)
    return grown & (cost.flow_kinds(cells) != get_args(FlowKind).index("steady"))


def verified(run: Run, cells: np.ndarray, shared: SharedInputs) -> tuple[np.ndarray, Floats]:
    """Call `integrate` until each cell is accurate enough, or is marked as SENSITIVE."""
    accepted = ACCEPTED_TOLERANCES * run.tolerance
    tightest = TOLERANCE_RANGE[0]
    if not shared.observing:  # An observed orbit must be accurate all along.
        cells = cells.take(np.arange(cells.size))  # a copy
        cells["tolerance"] *= np.where(cost.flow_kinds(cells) > 0, _FIRST_PASS, 1.0)
    outcomes, logs = integrate(run, cells, shared)
    # The cells of the latest pass: their indices, their CELL records and their outcomes
    index, tried, found = np.arange(cells.size), cells, outcomes
    for passes in range(1, MAX_PASSES + 1):
        error = error_estimate(tried, found)
        rough = np.flatnonzero((found["status"] == Status.OK) & (error > accepted))
        if not rough.size:
            break
        index, tried, found, error = index[rough], tried[rough], found[rough], error[rough]
        excess = _excess(tried, found, accepted)
        hopeless = _is_chaotic(tried, excess, found["steps"]) | (tried["tolerance"] <= tightest)
        final = hopeless | (passes == MAX_PASSES)
        outcomes["status"][index[final & (error > SENSITIVE_ERROR)]] = Status.SENSITIVE
        if final.all():
            break

        index, tried, steps = index[~final], tried[~final], found["steps"][~final]
        tighter = np.maximum(tried["tolerance"] / MARGIN / excess[~final], tightest)
        tried["tolerance"] = tightest if passes + 1 == MAX_PASSES else tighter
        tried["max_steps"] = run.max_steps - steps
        found, logs[index] = integrate(run, tried, shared, steps)
        found["steps"] += steps
        outcomes[index] = found
    return outcomes, logs
