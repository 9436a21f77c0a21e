"""Check that the attractor on which an orbit settled was not chosen by the errors of the steps.

A capsule can have several attractors. During a chaotic transient the errors of the integration grow
exponentially, and may carry the orbit to another attractor than the exact solution would reach.
Where they may have grown that far, the orbit is integrated again far more accurately. If even that
is not enough, neighbouring starts are tried, and the grid cell is sensitive if they disagree.

A LIMIT record (see `records`) holds the results of one grid cell. Its `log_amplification` is the
logarithm of the largest factor by which a small displacement has grown, and its `turns` count the
crossings of the Poincaré section that were followed. θ is the inclination of the capsule. See
docs/long-time.md.
"""

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.long_time.flow import FlowTraits
from capsule.long_time.following import follow
from capsule.long_time.means import LOOSEST_TOLERANCE
from capsule.long_time.records import ACCURACY, is_settled
from capsule.runs import TOLERANCE_RANGE, Run
from capsule.status import Orbit, Status

_HARMFUL_ERROR = 1e-3  # radians; an error that has grown to this may have changed the attractor
_TIGHTEST_TOLERANCE = 10 * TOLERANCE_RANGE[0]
_MARGIN = 30.0  # the second integration is this much more accurate than seems necessary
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
        harmless = _HARMFUL_ERROR * np.exp(-limits["log_amplification"][index]) / _MARGIN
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
