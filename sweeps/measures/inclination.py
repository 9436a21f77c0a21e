"""The model's inclination θ at the times of a video's frames.

Every time at which the integrator reports the state costs about as much as a short run. A fast
camera takes far more frames than are needed to describe the motion, so for a long track θ is
computed at fewer times (the knots) and a spline gives the rest. The spline's error is checked for
each grid cell on its own, so that a cell's result never depends on which others are in its batch.
"""

from dataclasses import replace

import numpy as np

from capsule import ScaledRun, trajectory
from capsule.runs import Run

# The error, in radians, that a spline through every second knot may have at the other knots. The
# spline through all of them is some 200 times as accurate wherever the motion is smooth.
_COARSE_SPLINE_ERROR = 1e-5
_SPLINE_DEGREE = 7
_FIRST_INTERVALS = 512  # between knots; even, so that the last knot is among every second one
_REFINEMENT = 3  # the factor by which the intervals multiply when the check fails
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def scattered_fractions(count: int) -> np.ndarray:
    """Return numbers in [0, 1) that are spread evenly and never repeat a pattern."""
    return np.arange(count) * _GOLDEN_RATIO % 1


def ending_at(run: Run, time: np.ndarray | float) -> Run:
    """Return the same run, cut short at a time in s, or in τ if the run is scaled."""
    # Unlike `run.replace`, this leaves alone the parameters that are linked to the run's length.
    if isinstance(run, ScaledRun):
        return replace(run, sigma_final=run.lam * time)
    return replace(run, duration=time)  # type: ignore[call-arg]


def _knots(start: float, stop: float, intervals: int) -> np.ndarray:
    """Return uneven times, because even ones could meet a periodic motion at a single phase."""
    steps = np.arange(intervals + 1) + 0.4 * scattered_fractions(intervals + 1)
    return np.interp(steps, steps[[0, -1]], [start, stop])


def inclination_at(run: Run, times: np.ndarray) -> np.ndarray:
    """Return θ, not wrapped, with a row for each cell of a flat run and a column for each time.

    The times must be in increasing order. `ArithmeticError` is raised if an integration fails.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    run = ending_at(run, times[-1])
    theta = np.empty((*run.shape, times.size))
    unsolved = np.arange(len(theta))
    intervals = _FIRST_INTERVALS
    while unsolved.size and _REFINEMENT * intervals < times.size and times[0] < times[-1]:
        knots = _knots(times[0], times[-1], intervals)
        exact = trajectory(run.take(unsolved), times=knots).theta
        coarse = make_interp_spline(knots[::2], exact[:, ::2], _SPLINE_DEGREE, axis=1)
        accurate = np.abs(coarse(knots[1::2]) - exact[:, 1::2]).max(axis=1) < _COARSE_SPLINE_ERROR
        if accurate.any():
            spline = make_interp_spline(knots, exact[accurate], _SPLINE_DEGREE, axis=1)
            theta[unsolved[accurate]] = spline(times)
        unsolved = unsolved[~accurate]
        intervals *= _REFINEMENT
    if unsolved.size:
        theta[unsolved] = trajectory(run.take(unsolved), times=times).theta
    return theta
