"""Whether motion in the shear plane is stable against a tilt of the symmetry axis.

A spheroid can move with its symmetry axis in the shear plane, but a free one keeps that motion only
if a small tilt out of the plane does not grow. The model of a tilted capsule follows the
in-plane orbit together with an infinitesimal tilt (nz, mz). These are the components along the
vorticity of the axis n and of the membrane's pole m, and they start out equal.

`tilt_exponents` gives the mean rate at which that tilt grows during the run. `tilt_stability` gives
a verdict, for which the sign of that rate is not enough: the tilt also oscillates, so on a neutral
orbit such as Jeffery's for a rigid spheroid, a finite run ends with either sign.
See docs/out-of-plane.md.
"""

from typing import NamedTuple

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.models.tilted import Tilted, is_spheroid, log_height
from capsule.motion import passes
from capsule.motion.cost import GENERAL_WEIGHTS, general_terms
from capsule.motion.general import joined, problems, verified
from capsule.runs import DEFAULT_TOLERANCE, PhysicalRun, Run
from capsule.status import FAILURES

# For a verdict, a steady or periodic flow is followed for _TURNS turns, or for fewer if these are
# estimated to take more than _PLANNED_STEPS steps. An orbit is given up after _MOST_STEPS steps.
_TURNS = 4000
_PLANNED_STEPS = 200_000
_MOST_STEPS = 400_000
# That run is cut into equal parts, and the tilt is sampled in each to find its largest value.
_PARTS = 8
_SAMPLES_PER_PART = 64
# Growth counts as exponential where it is this many times what a neutral orbit can show.
_MARGIN = 2.0
_BARELY_TILTED = Tilted(infinitesimal=True)


def tilt_exponents(run: Run) -> tuple[Floats, np.ndarray, Floats]:
    """The tilt exponent of each cell of an in-plane run, its Status, and the steps that it took."""
    cells = passes.cells_of(run)
    outcomes = joined([verified(problem)[0] for problem in problems(run, _BARELY_TILTED, cells)])
    exponent = outcomes["tilt_growth"] / (cells["duration"] - cells["transient"])
    exponent[np.isin(outcomes["status"], FAILURES)] = np.nan
    return exponent, outcomes["status"].astype(np.uint8), outcomes["steps"]


class TiltStability(NamedTuple):
    """The verdict of `tilt_stability` on each grid cell, in the shape of the run."""

    unstable: Booleans  # whether a small tilt grew clearly more than a neutral orbit allows
    exponent: Floats  # its growth rate, in 1/s or per scaled time; NaN where nothing is known


def _duration_for_verdict(run: Run, cells: np.ndarray) -> Floats:
    """How long to follow a steady or periodic flow, which may be more or less than the run."""
    terms = general_terms(run, cells)[1:]  # without the first, which does not grow with the run
    turns = terms[0] / np.pi  # the first remaining term is the flow's rotation, ∫|γ̇| dt/2
    steps = (GENERAL_WEIGHTS[1:, None] * terms).sum(axis=0)
    share = np.maximum(turns / _TURNS, steps / _PLANNED_STEPS)
    return cells["duration"] / np.where(share > 0, share, 1.0)


def _largest_tilts(run: Run, cells: np.ndarray) -> Floats:
    """The logarithm of the largest tilt in each part of each cell's run; NaN if not reached."""
    # Multiples of the golden ratio spread evenly, and cannot keep in step with the orbit.
    within_part = np.sort(np.arange(_SAMPLES_PER_PART) * (np.sqrt(5) - 1) / 2 % 1)
    shares = (np.arange(_PARTS)[:, None] + within_part).ravel() / _PARTS
    logs = [
        problem.integrate(times=problem.cells["duration"][:, None] * shares)[1]
        for problem in problems(run, _BARELY_TILTED, cells)
    ]
    return log_height(joined(logs)).reshape(-1, _PARTS, _SAMPLES_PER_PART).max(axis=2)


def tilt_stability(run: Run) -> TiltStability:
    """Judge whether a free capsule would leave the in-plane motion of each grid cell.

    A steady or periodic flow is followed for up to 4,000 turns, whatever the length of the run, and
    the later half is judged. A table that does not repeat is followed once, and is unstable if the
    tilt grows during some part of it. Nothing is known of a shape that is no spheroid, of a run on
    the tracer clock, or of a run that would take too many steps.
    """
    cells = passes.cells_of(run)
    # `earlier` and `later` list the pairs of parts whose largest tilts are compared.
    if run.table is None or run.table.periodic:
        cells["duration"] = _duration_for_verdict(run, cells)
        earlier, later = np.array([[_PARTS // 2 - 1], [_PARTS - 1]])
    else:
        earlier, later = np.triu_indices(_PARTS, 1)
    cells["transient"] = 0.0
    cells["tolerance"] = min(run.tolerance, DEFAULT_TOLERANCE)
    cells["max_steps"] = _MOST_STEPS
    judged = is_spheroid(run).ravel() & (getattr(run, "clock", "time") == "time")
    peaks = np.full((cells.size, _PARTS), np.nan)
    if judged.any():
        peaks[judged] = _largest_tilts(run.take(np.flatnonzero(judged)), cells[judged])

    growth = peaks[:, later] - peaks[:, earlier]
    # On a neutral orbit the tilt can change linearly with time, starting from 0 in the middle of
    # the earlier part. Within a turn, Jeffery's orbits also change it by up to the aspect ratio.
    # In terms of the eccentricity α, that ratio of the long to the short axis is:
    aspect_ratio = (1 + np.sin(cells["alpha"])) / np.cos(cells["alpha"])
    neutral = np.log(_MARGIN * aspect_ratio[:, None] * (2 * (later - earlier) + 1))
    excess = np.nan_to_num(growth - neutral, nan=-np.inf)
    clearest = excess.argmax(axis=1)
    elapsed = cells["duration"] * (later - earlier)[clearest] / _PARTS
    exponent = growth[np.arange(cells.size), clearest] / elapsed
    return TiltStability((excess.max(axis=1) > 0).reshape(run.shape), exponent.reshape(run.shape))


def could_tilt(run: Run) -> Booleans:
    """Which grid cells are spheroids in laboratory units that `tilt0` could free from the plane."""
    return is_spheroid(run) & (isinstance(run, PhysicalRun) and run.physics.TWO_ANGLES)


def sampled_stability(run: Run, most: int) -> tuple[Indices, Indices]:
    """Judge an even sample of at most so many of the grid cells that `could_tilt`.

    Returns the positions, in the flattened run, of those that were judged and of the unstable ones.
    """
    sample = np.flatnonzero(could_tilt(run))
    if not sample.size:
        return sample, sample
    sample = sample[np.linspace(0, sample.size - 1, min(sample.size, most)).round().astype(int)]
    found = tilt_stability(run.take(sample))
    return sample[np.isfinite(found.exponent)], sample[found.unstable]
