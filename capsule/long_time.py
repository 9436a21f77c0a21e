"""The rates in infinite time, and the kind of orbit that a capsule settles on."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from capsule._limits import ACCURACY, Flow, close_late, of_closed, of_open, record
from capsule._search import Indices
from capsule._sections import sections
from capsule._types import Floats
from capsule.runs import TOLERANCE_RANGE, Run
from capsule.status import FAILURES, Orbit, Status

DEFAULT_MAX_TURNS = 2**15
MIN_TURNS = 256
GROWTH = 4  # of the number of returns, from pass to pass

# An orbit that is slow to settle is near the edge of a plateau, where the rate is steep in every
# parameter and so in the error of the steps. Each further pass is therefore tighter.
_TIGHTENING, _TIGHTEST = 30.0, 1e-10
_LOOSEST = 0.1 * ACCURACY
_BIAS = 3 * _LOOSEST  # of a rate at that tolerance; for that steepness, it falls as its root only
_ASTRAY = 1e-3  # an error that has grown to so many radians may have led to another attractor
_NUDGES = np.array([-3, -2, -1, 1, 2, 3]) * 1e-11
# Most steady orbits close within a few returns. The rest get some 400 turns. Forced ones get
# about as long, but within these numbers of periods, and of few sizes so that cells share it.
_GLANCE, _FIRST_TURNS, _FIRST_PERIODS = 32, 420, (96, 1536)
_BATCH = 2**21  # returns held at a time, at 32 bytes each


@dataclass(frozen=True)
class LongTime:
    """The limit of a run without end. Times are τ in a scaled run, and seconds otherwise.

    `period`, and the `tumbles` and `swings` in it, are NaN unless the orbit is periodic. Failed
    cells are NaN, with orbit −1. `turns` is the number of returns that the last pass followed.
    """

    tumbling_rate: Floats
    mean_theta_rate: Floats
    mean_phi_rate: Floats
    error_estimate: Floats
    orbit: NDArray[np.int8]
    period: Floats
    tumbles: Floats
    swings: Floats
    lyapunov_exponent: Floats
    turns: Floats
    steps: Floats
    status: NDArray[np.uint8]


# What is known of a cell. `rise` is the logarithm of the most that a displacement has grown.
_RECORD = np.dtype(
    [(f.name, {"orbit": "i1", "status": "u1"}.get(f.name, "f8")) for f in fields(LongTime)]
    + [("rise", "f8")]
)


def _blank(size: int) -> np.ndarray:
    found = np.zeros(size, _RECORD)
    for name in _RECORD.names or ():
        found[name] = {"orbit": -1, "status": Status.OK, "steps": 0}.get(name, np.nan)
    return found


def _follow(run: Run, count: int) -> np.ndarray:
    """One pass over a flat run."""
    orbit, flow = sections(run, count), Flow.of(run)
    found = _blank(flow.pace.size)
    found["status"], found["steps"] = orbit.status, orbit.steps
    found["turns"] = logged = np.isfinite(orbit.time).sum(axis=1)
    sound, closed = orbit.status == Status.OK, np.isfinite(orbit.cycle_duration)
    rows = np.flatnonzero(sound & closed)
    if rows.size:
        record(found, rows, of_closed(orbit, rows, logged[rows] - 1, flow[rows]))
    rows = np.flatnonzero(sound & ~closed & (logged == count))
    found["orbit"][rows] = Orbit.UNDECIDED
    if rows.size and count > _GLANCE:
        with np.errstate(divide="ignore", invalid="ignore"):
            bias = _BIAS * np.sqrt(run.tolerance / _LOOSEST)
            record(found, rows, of_open(orbit, rows, flow[rows], bias))
        close_late(orbit, flow, found)
    resting = flow.pace == 0
    for name in ("mean_theta_rate", "mean_phi_rate", "error_estimate", "lyapunov_exponent"):
        found[name][resting] = 0.0
    found["orbit"][resting], found["status"][resting] = Orbit.PERIODIC, Status.OK
    found["status"][(found["orbit"] < 0) & sound] = Status.STALLED
    stretch = orbit.log_stretch[:, : max(logged.max(), 1)]
    found["rise"] = np.fmax.reduce(stretch - np.fmin.accumulate(stretch, axis=1), axis=1)
    return found


def _settle(run: Run, max_turns: int) -> np.ndarray:
    """Ever longer passes, until each cell is decided."""
    flow, found = Flow.of(run), _blank(run.shape[0])
    with np.errstate(all="ignore"):
        periods = 2 ** (
            np.floor(3 * np.log2(_FIRST_TURNS * np.pi * flow.frequency / flow.pace)) / 3
        )
    periods = np.clip(np.nan_to_num(periods), *_FIRST_PERIODS)
    count = np.where(flow.frequency > 0, periods, _GLANCE).clip(max=max_turns).astype(int)
    # Whatever the run's tolerance, the steps must not use up the accuracy.
    loosest = min(run.tolerance, _LOOSEST)
    tolerance, going = np.full(count.size, loosest), np.arange(count.size)
    while going.size:
        kinds = count[going] + tolerance[going] / loosest / 2
        for kind in np.unique(kinds):
            group, size = going[kinds == kind], max(_BATCH // int(kind), 4)
            for cells in (group[k : k + size] for k in range(0, group.size, size)):
                result = _follow(run.take(cells).replace(tolerance=tolerance[cells[0]]), int(kind))
                result["steps"] += found["steps"][cells]
                found[cells] = result
        undecided = (found["orbit"] == Orbit.UNDECIDED) | (found["error_estimate"] > ACCURACY)
        going = going[(undecided & (count < max_turns))[going]]
        tighter = np.maximum(tolerance / _TIGHTENING, min(loosest, _TIGHTEST))
        # No tolerance helps in chaos.
        tolerance = np.where(
            (found["orbit"] == Orbit.CHAOTIC) | (count == _GLANCE), loosest, tighter
        )
        count = np.minimum(np.where(count == _GLANCE, _FIRST_TURNS, GROWTH * count), max_turns)
    return found


def _check_attractor(run: Run, max_turns: int, found: np.ndarray) -> None:
    """After a chaotic transient, rounding may have picked one of several attractors."""

    def astray(tolerance: float) -> Indices:
        settled = (found["orbit"] >= 0) & (found["orbit"] != Orbit.CHAOTIC)
        return np.flatnonzero(settled & (found["rise"] > np.log(_ASTRAY / tolerance)))

    cells, tight = astray(run.tolerance), run.replace(tolerance=10 * TOLERANCE_RANGE[0])
    if cells.size and run.tolerance > tight.tolerance:
        spent, found[cells] = found["steps"][cells], _settle(tight.take(cells), max_turns)
        found["steps"][cells] += spent
    cells = astray(tight.tolerance)
    if not cells.size:
        return
    twins = run.take(np.repeat(cells, _NUDGES.size))
    twins = twins.replace(theta0=twins.theta0 + np.tile(_NUDGES, cells.size))
    others, own = _settle(twins, max_turns).reshape(cells.size, -1), found[cells, None]
    rates = np.array([others[k] - own[k] for k in ("mean_theta_rate", "mean_phi_rate")])
    gaps = np.abs(rates).max(axis=0) / Flow.of(run).pace[cells, None]
    gaps = np.fmax(gaps, np.abs(others["tumbling_rate"] - own["tumbling_rate"]))
    differs = (gaps > others["error_estimate"] + own["error_estimate"] + ACCURACY).any(axis=1)
    found["steps"][cells] += others["steps"].sum(axis=1)
    found["status"][cells[differs]] = Status.SENSITIVE
    found["error_estimate"][cells[differs]] = np.fmax.reduce(gaps[differs], axis=1)


def long_time_rates(run: Run, *, max_turns: int = DEFAULT_MAX_TURNS) -> LongTime:
    """Follow each cell from its start until its rates in infinite time are known to 1e-6.

    The run's own length and transient are ignored. A cell stops after `max_turns` turns of Σ, or
    periods of the forcing, and its status and `error_estimate` then say what was reached.
    """
    if not (max_turns >= MIN_TURNS and max_turns == int(max_turns)):
        raise ValueError(f"max_turns must be a whole number of at least {MIN_TURNS}")
    shape, run = run.shape, run.take()
    found = _settle(run, int(max_turns))
    _check_attractor(run, int(max_turns), found)
    rough = found["error_estimate"] > ACCURACY
    kept = np.isin(found["status"], (*FAILURES, Status.SENSITIVE))
    found["status"] = np.select(
        [kept, rough & (found["orbit"] == Orbit.CHAOTIC), rough, np.isnan(found["tumbling_rate"])],
        [found["status"], Status.SENSITIVE, Status.UNCONVERGED, Status.NO_NET_ROTATION],
        Status.OK,
    )
    return LongTime(*(found[f.name].reshape(shape).copy()[()] for f in fields(LongTime)))
