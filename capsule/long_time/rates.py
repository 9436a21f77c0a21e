"""`long_time_rates`: the rates in infinite time, and the kind of orbit that a capsule settles on.

A capsule can have several attractors. During a chaotic transient the errors of the integration grow
exponentially, and may carry the orbit to another attractor than the exact solution would reach.
Where they may have grown that far, `check_attractors` integrates the orbit again far more
accurately. If even that is not enough, neighbouring starts are tried, and the grid cell is
sensitive if they disagree.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Booleans, Floats, Indices
from capsule.long_time.flow import FlowTraits, with_shortest_forcing_period
from capsule.long_time.following import MIN_TURNS, follow
from capsule.long_time.means import LOOSEST_TOLERANCE
from capsule.long_time.records import ACCURACY, is_settled
from capsule.runs import TOLERANCE_RANGE, Run, require_two_angles
from capsule.status import Orbit, Status

DEFAULT_MAX_TURNS = 2**15


@dataclass(frozen=True)
class LongTime:
    """The result of `long_time_rates`, with one element for each grid cell.

    Times are τ in a scaled run, and seconds in a physical one. A grid cell that failed has NaN
    values, and the `orbit` −1.

    Attributes
    ----------
    tumbling_rate : ndarray
        The limit of Δθ/(Δθ + Δφ). It is NaN if the flow has no net rotation, or if θ + φ does not
        advance by well over its own error.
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
    require_two_angles(run.physics, "long_time_rates")
    if run.table is not None and not run.table.periodic:
        raise ValueError(
            "a shear table that does not repeat has no long-time limit; make it periodic"
        )
    if not (MIN_TURNS <= max_turns < np.inf and max_turns == int(max_turns)):
        raise ValueError(f"max_turns must be a whole number of at least {MIN_TURNS}")
    flat_run = with_shortest_forcing_period(run.take())
    limits = follow(flat_run, int(max_turns))
    check_attractors(flat_run, limits)

    rough = limits["error_estimate"] > ACCURACY
    chaotic = limits["orbit"] == Orbit.CHAOTIC
    limits["status"] = np.select(
        [limits["status"] != Status.OK, rough & chaotic, rough, np.isnan(limits["tumbling_rate"])],
        [limits["status"], Status.SENSITIVE, Status.UNCONVERGED, Status.NO_NET_ROTATION],
        Status.OK,
    )
    return LongTime(*(limits[f.name].reshape(run.shape).copy()[()] for f in fields(LongTime)))


_HARMFUL_ERROR = 1e-3  # radians; an error that has grown to this may have changed the attractor
_TIGHTEST_TOLERANCE = 10 * TOLERANCE_RANGE[0]
_ACCURACY_MARGIN = 30.0  # the second integration is this much more accurate than seems necessary
_NUDGES = np.array([-3, -2, -1, 1, 2, 3]) * 1e-11  # radians that are added to the starting θ
# Further orbits are followed _PATIENCE times as long as the first took to settle, but within
# _TURNS_RANGE crossings. These limits must not depend on `max_turns`, or the result would.
_PATIENCE = 4
_TURNS_RANGE = (2**13, 2**15)


def _may_be_astray(limits: np.ndarray, tolerance: Floats | float) -> Booleans:
    """Return where an error of the size `tolerance` could have grown to a harmful one."""
    return limits["log_amplification"] > np.log(_HARMFUL_ERROR / tolerance)


def _turns_allowed(limits: np.ndarray) -> Indices:
    """Return the limit, a power of two, for further orbits of the same grid cells."""
    wanted = np.maximum(np.clip(_PATIENCE * limits["turns"], *_TURNS_RANGE), limits["turns"])
    return 2 ** np.ceil(np.log2(wanted)).astype(np.intp)


def check_attractors(run: Run, limits: np.ndarray) -> None:
    """Correct the LIMIT records of a flat run, or mark them, where the attractor is in doubt."""
    astray = _may_be_astray(limits, min(run.tolerance, LOOSEST_TOLERANCE))
    limits["status"][astray & (limits["orbit"] == Orbit.UNDECIDED)] = Status.UNCONVERGED
    in_doubt = astray & is_settled(limits)

    index = np.flatnonzero(in_doubt & ~_may_be_astray(limits, _TIGHTEST_TOLERANCE))
    if index.size and run.tolerance > _TIGHTEST_TOLERANCE:
        harmless = _HARMFUL_ERROR * np.exp(-limits["log_amplification"][index]) / _ACCURACY_MARGIN
        tolerance = np.maximum(harmless, _TIGHTEST_TOLERANCE)
        accurate = follow(run.take(index), _turns_allowed(limits[index]), tolerance)
        accurate["steps"] = limits["steps"][index] = accurate["steps"] + limits["steps"][index]
        reliable = is_settled(accurate) & ~_may_be_astray(accurate, tolerance)
        limits[index[reliable]] = accurate[reliable]
        in_doubt[index[reliable]] = False
    if in_doubt.any():
        _compare_with_neighbours(run, limits, np.flatnonzero(in_doubt))


def _compare_with_neighbours(run: Run, limits: np.ndarray, index: Indices) -> None:
    """Mark the grid cells at `index` as sensitive if a neighbouring start gives other rates."""
    nudged = run.take(np.repeat(index, _NUDGES.size))
    nudged = nudged.replace(theta0=nudged.theta0 + np.tile(_NUDGES, index.size))
    max_turns = np.repeat(_turns_allowed(limits[index]), _NUDGES.size)
    others = follow(nudged, max_turns).reshape(index.size, -1)
    own = limits[index, None]

    sigma_rate = FlowTraits.of(run, run.cells()).sigma_rate[index, None]
    gaps = np.abs(others["tumbling_rate"] - own["tumbling_rate"])
    for name in ("mean_theta_rate", "mean_phi_rate"):
        gaps = np.fmax(gaps, np.abs(others[name] - own[name]) / sigma_rate)
    differs = (gaps > others["error_estimate"] + own["error_estimate"] + ACCURACY).any(axis=1)
    limits["steps"][index] += others["steps"].sum(axis=1)
    limits["status"][index[differs]] = Status.SENSITIVE
    limits["error_estimate"][index[differs]] = np.fmax.reduce(gaps[differs], axis=1)
