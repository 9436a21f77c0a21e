"""Estimate the error of tilted cells, and integrate again where it is too large.

Each cell is integrated at least twice, at different tolerances. The tighter pass is reported, and
its error estimate is twice its difference from the pass before. That usually overstates the error,
which is what makes it safe. If the estimate is more than is accepted, the next pass is tighter
still. A cell whose two tightest passes still differ is chaotic, or very near the border between two
motions. It is marked SENSITIVE.

A tilted cell is one set of parameters for a capsule that may leave the shear plane, and a pass is
one integration of it. The fingerprint of a pass is its final state together with two integrals
along the orbit. See docs/out-of-plane.md.
"""

import numpy as np

from capsule._types import Floats
from capsule.integrator.tilted.state import PassKind
from capsule.motion import tilted_regimes
from capsule.motion.passes import ACCEPTED_TOLERANCES, SENSITIVE_ERROR
from capsule.motion.tilted_pass import integrate
from capsule.runs import Run
from capsule.status import Status

# The tolerance of the first pass over that of the run, and of each later pass over the one before.
# They look loose because the kernel's estimate of a step's error is far larger than that error. As
# `python -m benchmarks.tilted accuracy` shows, they give the accuracy of the in-plane kernel.
_FIRST_PASS = 1000.0
_SECOND_PASS = 0.02
_FURTHER_PASS = 0.01
_LOOSEST = 1e-3  # the limit of the first pass's tolerance
_SINGLE_PRECISION_LIMIT = 5e-5  # the first pass is "rough" if its tolerance is not below this
_TIGHTEST = 2e-14  # the tolerance of the last pass, beyond which rounding takes over
# Where stability limits the steps, two passes make similar errors, and their difference can fall
# short of the tighter one's error. The same command shows how often this multiple of it does.
_SAFETY_FACTOR = 2.0
# A difference in a tilt counts this many times less than an error in a rate, which is an average.
_TILT_OVER_RATE = 12.0
_TILT_RESOLUTION = 1e-6  # extremes are interpolated in single precision, at any tolerance
# Two passes whose fingerprints differ by more than this, in radians, have parted ways. They may
# still end on the same attractor, but only by chance.
_SAME_ORBIT = 0.05
_SMALLEST_ROTATION = 1e-2  # the yardstick of errors where the flow hardly turns the capsule at all


def _compare(
    run: Run, cells: np.ndarray, loose: np.ndarray, tight: np.ndarray, exponent: bool
) -> tuple[Floats, Floats]:
    """Return the error estimate of the tighter pass, and the error that decides on a further pass.

    The second also covers the extremes of the tilt, and is infinite if the passes have parted ways.
    """

    def difference(name: str) -> Floats:
        return np.abs(tight[name] - loose[name])

    def tumbling_rate(outcomes: np.ndarray) -> Floats:
        return outcomes["theta_change"] / (outcomes["theta_change"] + outcomes["phi_change"])

    rotation = np.maximum(cells["gross_rotation"], _SMALLEST_ROTATION)
    distance = difference("fingerprint").max(axis=1)
    if exponent:
        # The exponent is a rate per τ, and τ is the rotation over λ.
        error = difference("tilt_growth") * np.maximum(cells["lam"], 1) / rotation
    else:
        has_rate = (cells["has_net_rotation"] != 0) & ~tilted_regimes.comes_near_z(tight)
        has_rate &= ~tilted_regimes.is_frisbee(run, cells, tight)
        rate_error = np.where(has_rate, np.abs(tumbling_rate(tight) - tumbling_rate(loose)), 0.0)
        angle_error = np.maximum(difference("theta_change"), difference("phi_change"))
        # Two angles can agree by chance, but hardly the whole fingerprint.
        error = np.fmax(np.maximum(angle_error, distance) / rotation, rate_error)
    error *= _SAFETY_FACTOR
    # No angle is known better than its last digit.
    error += np.spacing(np.abs(tight["theta_change"]) + np.abs(tight["phi_change"]) + 1) / rotation
    # Passes that have parted ways may be a turn apart, however well their ends agree.
    parted = ~(distance <= _SAME_ORBIT) | np.isnan(error)
    error = np.fmin(np.maximum(error, parted * np.pi / rotation), 1.0)
    tilt_error = np.maximum(difference("tilt_min"), difference("tilt_max"))
    tilt_error = np.where(tilt_error > _TILT_RESOLUTION, tilt_error, 0.0)
    return error, np.where(parted, np.inf, np.maximum(error, tilt_error / _TILT_OVER_RATE))


def verified(
    run: Run,
    cells: np.ndarray,
    positions: np.ndarray,
    kind: PassKind = "basic",
    times: Floats | None = None,
    *,
    refine: bool = True,
    exponent: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate as `tilted_pass.integrate` does, and fill in the error estimates.

    Without `refine` there are only the first two passes. With `exponent` the error that counts is
    that of the tilt exponent, and not that of the rates.
    """
    cells = cells.take(np.arange(cells.size))  # a copy
    cells["tolerance"] = tolerance = min(_FIRST_PASS * run.tolerance, _LOOSEST)
    first_kind: PassKind = "rough" if tolerance >= _SINGLE_PRECISION_LIMIT else "basic"
    outcomes, _ = integrate(run, cells, positions, first_kind)
    times = np.empty((cells.size, 0)) if times is None else times
    logs = np.full(times.shape, np.nan, positions.dtype)
    unsettled = np.flatnonzero(outcomes["status"] == Status.OK)
    tolerance *= _SECOND_PASS
    while unsettled.size:
        again, loose = cells.take(unsettled), outcomes.take(unsettled)
        again["tolerance"] = tolerance
        again["max_steps"] -= loose["steps"]
        starts = positions.take(unsettled)
        tight, logs[unsettled] = integrate(run, again, starts, kind, times[unsettled])
        tight["steps"] += loose["steps"]
        with np.errstate(all="ignore"):
            tight["error_estimate"], worst = _compare(run, again, loose, tight, exponent)
        too_large = (tight["status"] == Status.OK) & (worst > ACCEPTED_TOLERANCES * run.tolerance)
        is_last = tolerance < 2 * _TIGHTEST
        if refine and is_last:
            tight["status"][too_large & (worst > SENSITIVE_ERROR)] = Status.SENSITIVE
        outcomes.put(unsettled, tight)
        unsettled = unsettled[too_large & refine & (not is_last)]
        tolerance = max(tolerance * _FURTHER_PASS, _TIGHTEST)
    return outcomes, logs
