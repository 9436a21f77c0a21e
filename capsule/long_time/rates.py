"""The rates in infinite time, and the kind of orbit that a capsule settles on."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Booleans, Floats, Indices
from capsule.integrator.in_plane.records import CHARTED_LAM
from capsule.long_time import birkhoff
from capsule.long_time.limits import (
    ACCURACY,
    Flow,
    close_late,
    is_chaotic,
    may_have_settled,
    of_closed,
    of_open,
    record,
)
from capsule.long_time.sections import Sections, continued, sections
from capsule.motion import cost
from capsule.motion.passes import cells_of
from capsule.runs import TOLERANCE_RANGE, Run, require_in_plane
from capsule.status import FAILURES, Orbit, Status

DEFAULT_MAX_TURNS = 2**15
MIN_TURNS = 256
GROWTH = 4  # of the number of returns, from each later leg to the next

# An orbit that is slow to settle is near the edge of a plateau, where the rate is steep in every
# parameter and so in the error of the steps. Each later leg is therefore tighter.
_TIGHTENING, _TIGHTEST = 30.0, 1e-10
_LOOSEST = 0.1 * ACCURACY
_BIAS = 3 * _LOOSEST  # of a rate at that tolerance; for that steepness, it falls as its root only
_ASTRAY = 1e-3  # an error that has grown to so many radians may have led to another attractor
_NUDGES = np.array([-3, -2, -1, 1, 2, 3]) * 1e-11
_GLANCE = 32  # returns, in which only a cycle is looked for
_BATCH = 2**21  # returns held at a time, at 32 bytes each
_RETURN_SECONDS = 0.4e-6  # to log a return and to average over it


class _Kind(NamedTuple):
    """How the cells in one kind of flow are followed, and how long they tend to take.

    The integrator begins each leg with no knowledge of cycles or of the map of a turn, so legs are
    short only where it has little to lose.
    """

    looks: tuple[int, ...]  # the first numbers of returns at which an orbit is looked at
    usual: float  # the returns that most need
    slow: float  # the share of the cells that run to the limit
    integrated: float  # the share of the returns that are not leapt


_KINDS = (
    _Kind((_GLANCE, 448), 10, 0.03, 0.4),  # steady: most close at once
    _Kind((512,), 70, 0.25, 1),  # no mean flow: an orbit closes or is chaotic
    _Kind((1536,), 1536, 0.35, 0.3),  # small λ: once the map is known, a turn is one leap
    _Kind((64, 96, 128, 180, 256, 360, 512, 720, 1024, 1536), 300, 0.15, 1),
)


@dataclass(frozen=True)
class LongTime:
    """The result of `long_time_rates`, with one element for each grid cell.

    Times are τ in a scaled run, and seconds in a physical one. A grid cell that failed has NaN
    values, and the `orbit` −1.

    Attributes
    ----------
    tumbling_rate : ndarray
        The limit of Δθ/(Δθ + Δφ). It is NaN if the flow has no net rotation.
    mean_theta_rate : ndarray
        The mean rate of the inclination θ, in radians per unit of time.
    mean_phi_rate : ndarray
        The mean rate of the membrane phase φ, in radians per unit of time.
    error_estimate : ndarray
        The estimated error of the tumbling rate, and of the mean rates divided by half the
        typical shear rate. Where the tumbling rate is 0 or 1, the mean rates may be off by ten
        times as much.
    orbit : ndarray of int
        The kind of orbit, as a value of `Orbit`.
    period : ndarray
        The shortest time after which the angles and the flow repeat. It is NaN unless the orbit
        is periodic.
    tumbles : ndarray
        The net number of turns by π that θ makes in a period, or NaN.
    swings : ndarray
        The net number of turns by π that φ makes in a period, or NaN.
    lyapunov_exponent : ndarray
        The largest Lyapunov exponent, per unit of time.
    turns : ndarray
        The number of periods of the forcing, or turns of the capsule, that were followed.
    steps : ndarray
        The number of steps that the integrator took.
    status : ndarray of int
        How far the values can be trusted, as a value of `Status`.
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


def _read(orbit: Sections, flow: Flow, bias: Floats, last: bool) -> np.ndarray:
    """What the returns so far show. Unless they are the `last`, rough means are not worked out."""
    found, count = _blank(flow.pace.size), orbit.time.shape[1]
    found["status"], found["steps"] = orbit.status, orbit.steps
    found["turns"] = logged = np.isfinite(orbit.time).sum(axis=1)
    sound, closed = orbit.status == Status.OK, np.isfinite(orbit.cycle_duration)
    rows = np.flatnonzero(sound & closed)
    if rows.size:
        record(found, rows, of_closed(orbit, rows, logged[rows] - 1, flow[rows]))
    rows = np.flatnonzero(sound & ~closed & (logged == count))
    found["orbit"][rows] = Orbit.UNDECIDED
    with np.errstate(divide="ignore", invalid="ignore"):
        if rows.size and not last:
            rows = rows[may_have_settled(orbit, rows, flow[rows]) & (count > _GLANCE)]
        if rows.size:
            window = birkhoff.broad if last else birkhoff.sharp  # most that are left are rough
            record(found, rows, of_open(orbit, rows, flow[rows], bias[rows], window))
            close_late(orbit, flow, found)
    resting = flow.pace == 0
    for name in ("mean_theta_rate", "mean_phi_rate", "error_estimate", "lyapunov_exponent"):
        found[name][resting] = 0.0
    found["orbit"][resting], found["status"][resting] = Orbit.PERIODIC, Status.OK
    found["status"][(found["orbit"] < 0) & sound] = Status.STALLED
    done = np.flatnonzero(last | ~_unsettled(found))
    stretch = orbit.log_stretch[done, : logged[done].max(initial=1)]
    found["rise"][done] = np.fmax.reduce(stretch - np.fmin.accumulate(stretch, axis=1), axis=1)
    return found


def _unsettled(found: np.ndarray) -> Booleans:
    return (found["orbit"] == Orbit.UNDECIDED) | (found["error_estimate"] > ACCURACY)


def _kinds(cells: np.ndarray, flow: Flow) -> Indices:
    """The place of each cell in `_KINDS`."""
    charted = (cells["lam"] < CHARTED_LAM) & (2 * abs(cells["shear"]) > abs(cells["shear1"]))
    return np.select([flow.frequency + flow.per_turn == 0, ~flow.rotates, charted], [0, 1, 2], 3)


def _ladder(first: tuple[int, ...], max_turns: int) -> list[int]:
    """The numbers of returns at which an orbit is looked at. The last leg is not a short one."""
    counts = list(first)
    while counts[-1] < max_turns:
        counts.append(GROWTH * counts[-1])
    return [*(count for count in counts if 1.4 * count < max_turns), max_turns]


def _settle(run: Run, max_turns: int) -> np.ndarray:
    """Follow each cell of a flat run, leg by leg, until it is decided."""
    cells = cells_of(run)
    flow, found = Flow.of(run, cells), np.empty(cells.size, _RECORD)
    # Whatever the run's tolerance, the steps must not use up the accuracy.
    cells["tolerance"] = loosest = min(run.tolerance, _LOOSEST)
    bias = np.zeros(cells.size)

    def follow(going: Indices, past: Sections | None, counts: list[int], loose: int) -> None:
        count, *later = counts
        size = max(_BATCH // count, 4)
        for first in range(0, going.size, size):
            rows = np.arange(first, min(first + size, going.size))
            own = going[rows]
            if past is None:
                orbit = sections(run, count, cells[own])
            else:
                orbit = continued(run, count, cells[own], past[rows])
            earlier = (orbit.resumed / count) ** 2  # about the weight of the earlier legs
            bias[own] *= earlier
            bias[own] += (1 - earlier) * _BIAS * np.sqrt(cells["tolerance"][own] / _LOOSEST)
            found[own] = result = _read(orbit, flow[own], bias[own], last=not later)
            rows = np.flatnonzero(_unsettled(result))
            if later and rows.size:
                own, orbit = own[rows], orbit[rows]
                if later[0] > loose:
                    tight = np.clip(cells["tolerance"][own] / _TIGHTENING, _TIGHTEST, None)
                    # No tolerance helps in chaos.
                    cells["tolerance"][own] = np.minimum(
                        np.where(is_chaotic(orbit), loosest, tight), loosest
                    )
                follow(own, orbit, later, loose)

    kinds = _kinds(cells, flow)
    for k, kind in enumerate(_KINDS):
        follow(np.flatnonzero(kinds == k), None, _ladder(kind.looks, max_turns), kind.looks[-1])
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
    gaps = np.abs(rates).max(axis=0) / Flow.of(run, run.cells()).pace[cells, None]
    gaps = np.fmax(gaps, np.abs(others["tumbling_rate"] - own["tumbling_rate"]))
    differs = (gaps > others["error_estimate"] + own["error_estimate"] + ACCURACY).any(axis=1)
    found["steps"][cells] += others["steps"].sum(axis=1)
    found["status"][cells[differs]] = Status.SENSITIVE
    found["error_estimate"][cells[differs]] = np.fmax.reduce(gaps[differs], axis=1)


@with_descriptions()
def long_time_rates(run: Run, *, max_turns: int = DEFAULT_MAX_TURNS) -> LongTime:
    """Compute the rates in infinite time, and find the kind of orbit that each capsule ends on.

    Each grid cell is followed from its start until its rates are known to 1e-6. The run's own
    length and transient are ignored. The flow must be steady or periodic, and the capsule must be
    held in the shear plane.

    Parameters
    ----------
    {run}
    max_turns : int, default 32768
        The most periods of the forcing, or turns of the capsule, for which an orbit is followed.
        It must be at least 256. If an orbit has not settled by then, its `status` and
        `error_estimate` say what was reached. A long chaotic transient is labelled chaotic, and
        may turn out to be periodic at a higher limit.

    Returns
    -------
    LongTime
        The rates with their error, the kind of orbit, its period and its Lyapunov exponent.

    Examples
    --------
    In steady shear, this capsule settles on a cycle of one tumble and two swings:

    >>> from capsule import Orbit, ScaledRun, long_time_rates
    >>> limit = long_time_rates(ScaledRun(alpha=0.968, lam=2.674, chi_inv=0.4617, sigma_final=1))
    >>> print(Orbit(limit.orbit).name, limit.tumbles, limit.swings, limit.tumbling_rate)
    PERIODIC 1.0 2.0 0.3333333333333333
    """
    require_in_plane(run, "long_time_rates")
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


def expected_seconds(run: Run, max_turns: int) -> Floats:
    """The time of each flat cell on one core, in the mean over cells of its kind."""
    cells = cells_of(run)
    flow = Flow.of(run, cells)
    kinds = _kinds(cells, flow)
    usual, slow, integrated = np.array([kind[1:] for kind in _KINDS])[kinds].T
    returns = slow * max_turns + (1 - slow) * np.minimum(usual, max_turns)
    by_period = (flow.frequency > 0) & ((integrated == 1) | (run.table is not None))
    pace = np.where(by_period, flow.frequency, flow.pace / np.pi)
    # So few returns that none of them is expected to be skipped.
    cells["transient"], cells["duration"] = 0.0, 4 / np.where(pace > 0, pace, np.inf)
    steps = cost.estimate_steps(run, cells) / 4 * returns
    steps *= np.where(by_period, 1, np.maximum(integrated, np.minimum(100 / returns, 1)))
    return cost.estimate_seconds(run, steps) + _RETURN_SECONDS * returns
