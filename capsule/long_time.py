"""The rates in infinite time, and the kind of orbit that a capsule settles on."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from capsule import _birkhoff
from capsule._search import Booleans, Indices
from capsule._sections import Sections, sections
from capsule._types import Floats
from capsule.runs import TOLERANCE_RANGE, Run
from capsule.status import FAILURES, Orbit, Status

ACCURACY = 1e-6
DEFAULT_MAX_TURNS = 2**15
MIN_TURNS = 256
GROWTH = 4  # of the number of returns, from pass to pass

# An orbit that is slow to settle is near the edge of a plateau, where the rate is steep in every
# parameter and so in the error of the steps. Each further pass is therefore tighter.
_TIGHTENING, _TIGHTEST = 30.0, 1e-10
_LOOSEST = 0.1 * ACCURACY
_BIAS = 3 * _LOOSEST  # of a rate at that tolerance; for that steepness, it falls as its root only
_MARGIN = 3.0  # on the gap between the mean and those over its ends, which share some of its error
_COARSER = 10.0
_CHAOS = 15.0  # e-foldings in each of the last two quarters of a pass
_NEUTRAL = 4.0  # e-foldings in its last half that a quasi-periodic orbit may show
_SAME = 1e-4  # radians between two returns to one place
_MAX_DENOMINATOR = 32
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


@dataclass(frozen=True)
class _Flow:
    """What the flow of each cell means for its limit."""

    pace: Floats  # the gross speed of Σ
    rotates: Booleans  # whether the mean shear is not 0
    frequency: Floats  # cycles of the forcing in unit time
    per_turn: Floats  # and on the tracer clock, in a turn of Σ
    orders: Floats  # the highest q at which a resonance p/q with the forcing tells
    lockable: Booleans  # whether Σ can fall into step with the forcing

    @classmethod
    def of(cls, run: Run) -> "_Flow":
        cells, table = run.cells(), run.table
        frequency, per_turn = np.abs(cells["phase_rate"]) / np.pi, np.abs(cells["phase_per_sigma"])
        mean, peak = np.abs(cells["shear"]), cells["peak_shear"]
        if table is not None:
            mean = cells["table_gain"] * abs(table.mean)
            frequency = np.full(cells.size, 1 / table.span)
        pace, rotates = cells["lam"] * np.maximum(mean, (peak - mean) / 2), mean > 1e-9 * peak
        # At small λ a junction is sharp, and its outcome a step function of the phase.
        orders = np.where(cells["lam"] < 0.2, 64, 6) * (rotates & (frequency + per_turn > 0))
        return cls(pace, rotates, frequency, per_turn, orders, cells["alpha"] * frequency > 0)

    def __getitem__(self, index: Indices) -> "_Flow":
        return _Flow(*(value[index] for value in vars(self).values()))


def _share(theta: Floats, phi: Floats, rotates: Booleans) -> Floats:
    return theta / np.where(rotates & (theta + phi != 0), theta + phi, np.nan) + 0.0  # no −0


def _returned(orbit: Sections, rows: Indices, last: Indices, earlier: Indices) -> Booleans:
    change = np.array([a[rows, last] - a[rows, earlier] for a in (orbit.theta, orbit.phi)])
    return np.abs(np.sin(change)).max(axis=0) < _SAME


def _laps(orbit: Sections, rows: Indices, last: Indices, flow: _Flow) -> Floats:
    """How often each cycle runs through its shortest period. It may have closed on a multiple."""
    duration, time = orbit.cycle_duration[rows], orbit.time[rows, : last.max(initial=0) + 1]
    start = orbit.time[rows, last] - duration
    returns = last - np.nan_to_num(np.abs(time - start[:, None]), nan=np.inf).argmin(axis=1)
    theta, phi = orbit.cycle_theta[rows], orbit.cycle_phi[rows]
    whole = [theta, phi, duration * flow.frequency + (theta + phi) * flow.per_turn, returns]
    common, laps = np.gcd.reduce(np.rint(whole).astype(int)), np.ones(rows.size)
    for k in range(2, common.max(initial=0) + 1):
        i = np.flatnonzero((common % k == 0) & (common > 0))
        laps[i[_returned(orbit, rows[i], last[i], last[i] - returns[i] // k)]] = k
    return laps


def _closed(orbit: Sections, rows: Indices, last: Indices, flow: _Flow, found: np.ndarray) -> None:
    theta, phi, duration = (
        a[rows] for a in (orbit.cycle_theta, orbit.cycle_phi, orbit.cycle_duration)
    )
    laps = _laps(orbit, rows, last, flow)
    values = {
        "tumbling_rate": _share(theta, phi, flow.rotates),
        "mean_theta_rate": np.pi * theta / duration + 0.0,
        "mean_phi_rate": np.pi * phi / duration + 0.0,
        "error_estimate": 0.0,
        "orbit": Orbit.PERIODIC,
        "period": duration / laps,
        "tumbles": np.abs(theta) / laps,
        "swings": np.abs(phi) / laps,
        "lyapunov_exponent": orbit.cycle_exponent[rows],
    }
    for name, value in values.items():
        found[name][rows] = value


def _simplest(rate: Floats, error: Floats) -> Floats:
    """The rate, or the simple fraction within its error. Locked rates need not be periodic."""
    q = np.arange(1, _MAX_DENOMINATOR + 1)
    fractions = np.rint(rate[:, None] * q) / q + 0.0
    near = np.abs(fractions - rate[:, None]) <= np.where(error <= ACCURACY, error, 0)[:, None]
    return np.where(near.any(axis=1), fractions[np.arange(rate.size), near.argmax(axis=1)], rate)


def _open(orbit: Sections, rows: Indices, flow: _Flow, bias: float, found: np.ndarray) -> None:
    logs = (orbit.time, orbit.theta, orbit.phi, orbit.log_stretch)
    steps = np.array([np.diff(log[rows]) for log in logs])
    count, stretch = steps.shape[-1], orbit.log_stretch[rows]
    whole, ends = _birkhoff.weighted_mean(steps), _birkhoff.ends(steps[:3])
    time, theta, phi, growth = whole
    # Where the turns of the flow are undone, the errors of the angles are large against their sum.
    rotates = flow.rotates & (np.abs(theta + phi) > ACCURACY * flow.pace * time)
    leverage = np.where(rotates, (abs(theta) + abs(phi)) / (theta + phi) ** 2, 0.0)

    def results(means: Floats) -> Floats:
        """All that must be known to ACCURACY, for several means of each cell."""
        share = np.nan_to_num(_share(means[1], means[2], rotates[:, None]))
        return np.array([share, *(means[1:3] / (means[0] * flow.pace[:, None]))])

    def angles(means: Floats, frequency: Floats) -> Floats:
        # At a return either Σ or the forcing is as it was, which leaves these two to resonate.
        return np.array([means[1] / np.pi, means[2] / np.pi + means[0] * frequency])

    spread = _MARGIN * np.abs(results(ends) - results(whole[..., None])).max(axis=(0, 2))
    slip = _birkhoff.creep(
        angles(whole, flow.frequency), angles(ends, flow.frequency[:, None]), count
    )
    slip *= np.pi * np.maximum(leverage, 1 / (flow.pace * time))
    error = np.maximum(spread, slip) + bias * np.maximum(leverage * flow.pace * time, 1)

    gains = np.diff(stretch[:, [count // 2, 3 * count // 4, count]])
    chaotic = (gains > _CHAOS).all(axis=1)
    rough = np.flatnonzero(chaotic | (error > ACCURACY))
    if rough.size:
        means = np.repeat(whole[:3, :, None], _birkhoff.BLOCKS, axis=-1)
        means[:, rough] = _birkhoff.blocks(steps[:3, rough])
        scatter = _birkhoff.statistical_error(results(means)).max(axis=0)
        # Short blocks scatter far more than the ends of a regular orbit that has all but settled.
        error = np.where(chaotic, scatter + bias, np.maximum(error, np.minimum(scatter, 3 * error)))
    turns = count * np.abs(theta + phi) / np.pi
    cycles = count * time * flow.frequency + turns * flow.per_turn
    unseen = _birkhoff.unseen_share(cycles, turns, flow.orders * rotates, flow.lockable)
    error = np.where(chaotic, error, np.maximum(error, unseen))
    # An angle that never goes round makes the rate exactly 0 or 1. The mean rates may be coarser.
    share = _share(theta, phi, rotates)
    pure = (np.abs(share - np.rint(share)) < error) & (error < _COARSER * ACCURACY) & ~chaotic
    share, error = np.where(pure, np.rint(share), share), np.where(pure, error / _COARSER, error)
    neutral = (np.abs(gains.sum(axis=1)) < _NEUTRAL) & (error <= ACCURACY)
    values = {
        "tumbling_rate": _simplest(share, error),
        "mean_theta_rate": theta / time,
        "mean_phi_rate": phi / time,
        "error_estimate": np.minimum(error, 1),
        "orbit": np.select(
            [chaotic, neutral], [Orbit.CHAOTIC, Orbit.QUASI_PERIODIC], Orbit.UNDECIDED
        ),
        "lyapunov_exponent": np.where(neutral, 0.0, growth / time),
    }
    for name, value in values.items():
        found[name][rows] = value


def _close_neutral(orbit: Sections, rows: Indices, flow: _Flow, found: np.ndarray) -> None:
    """Orbits that repeat at every return without attracting, as a flow that undoes itself has."""
    last = np.full(rows.size, orbit.time.shape[1] - 1)
    same = _returned(orbit, rows, last, last - 1) & _returned(orbit, rows, last, last // 2)
    rows, last = rows[same & (flow.frequency[rows] > 0)], last[same & (flow.frequency[rows] > 0)]
    if rows.size:
        time, theta, phi = (a[:, -1] - a[:, -2] for a in (orbit.time, orbit.theta, orbit.phi))
        turns = {"cycle_theta": np.rint(theta / np.pi), "cycle_phi": np.rint(phi / np.pi)}
        cycles = replace(orbit, **turns, cycle_duration=time, cycle_exponent=0 * time)
        _closed(cycles, rows, last, flow[rows], found)


def _blank(size: int) -> np.ndarray:
    found = np.zeros(size, _RECORD)
    for name in _RECORD.names or ():
        found[name] = {"orbit": -1, "status": Status.OK, "steps": 0}.get(name, np.nan)
    return found


def _follow(run: Run, count: int) -> np.ndarray:
    """One pass over a flat run."""
    orbit, flow = sections(run, count), _Flow.of(run)
    found = _blank(flow.pace.size)
    found["status"], found["steps"] = orbit.status, orbit.steps
    found["turns"] = logged = np.isfinite(orbit.time).sum(axis=1)
    sound, closed = orbit.status == Status.OK, np.isfinite(orbit.cycle_duration)
    rows = np.flatnonzero(sound & closed)
    if rows.size:
        _closed(orbit, rows, logged[rows] - 1, flow[rows], found)
    rows = np.flatnonzero(sound & ~closed & (logged == count))
    found["orbit"][rows] = Orbit.UNDECIDED
    if rows.size and count > _GLANCE:
        with np.errstate(divide="ignore", invalid="ignore"):
            _open(orbit, rows, flow[rows], _BIAS * np.sqrt(run.tolerance / _LOOSEST), found)
        _close_neutral(orbit, np.flatnonzero(found["orbit"] == Orbit.QUASI_PERIODIC), flow, found)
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
    flow, found = _Flow.of(run), _blank(run.shape[0])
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
    gaps = np.abs(rates).max(axis=0) / _Flow.of(run).pace[cells, None]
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
