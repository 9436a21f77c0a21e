"""The refined theory: what a nearly round capsule does when the forcing follows laboratory time.

The paper takes the forcing to be a function of the capsule's own angle Σ. In a rheometer it follows
the clock, which gains a little on Σ at every junction, where the capsule tumbles or swings. That
slip depends on the phase of the forcing. So the phases of successive junctions obey a circle map,
which can lock the capsule to the forcing. docs/refined-theory.md derives the map.

Frequencies are in Hz for a physical run. For a scaled one they are ω̃, the angular frequency over
the mean shear rate. Results are NaN far from the sphere, if the flow stops or reverses, and for a
capsule that may leave the shear plane.
"""

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import with_descriptions
from capsule._types import Booleans, Floats, Indices
from capsule.motion.results import Motion
from capsule.runs import PhysicalRun, Run
from capsule.scaling import physical_frequency
from capsule.searches.peaks import DEFAULT_THRESHOLD, denominators, search_peak
from capsule.searches.trials import bisect
from capsule.status import Regime, Status
from capsule.theory._map_calls import describable, follow_map, map_slips, survey_map, within_limits

# The theory is said to apply where its estimated error is below these.
RATE_ERROR = 0.01
WIDTH_ERROR = 0.15  # of a peak's width or centre, as a share of the width
DEEPEST = 0.8  # the largest share of the mean shear rate that `least_amplitude` may take away

# `refine_limit` keeps clear of locks at the fractions p/q up to this q, and of the edges of a
# locked band by so many errors of a slip. `python -m benchmarks.refined` shows the outcome.
_MAX_DENOMINATOR = 16
_SLIP_ERRORS = 3
_ROUNDING = 1e-9  # a frequency this close to a fraction is taken to be that fraction


def _rate_and_error(outcomes: np.ndarray) -> tuple[Floats, Floats]:
    """Return the tumbling rate of each MAP_OUTCOME, and its estimated error."""
    rotation = outcomes["theta_change"] + outcomes["phi_change"]
    rotation[rotation == 0] = np.nan
    error = outcomes["doubtful_junctions"] * np.pi / np.abs(rotation)
    return outcomes["theta_change"] / rotation, error


def map_motion(run: Run, *, verify: bool = False) -> Motion:
    """Predict what `mean_rates` would return for a flat run, so that a search can use the map.

    `verify` is accepted because a search passes it. It has no effect.
    """
    cells = run.cells()
    outcomes = follow_map(run, cells)
    failed = np.isnan(outcomes["theta_change"])
    tumbles, swings = outcomes["tumbles"] > 0, outcomes["swings"] > 0
    regime = np.select(
        [failed, tumbles & swings, tumbles, swings],
        [-1, Regime.INTERMITTENT, Regime.TUMBLING, Regime.SWINGING],
        Regime.UNDETERMINED,
    )
    rate, error = _rate_and_error(outcomes)
    # The map has followed the mirror image of a flow that runs backwards.
    per_time = np.where(cells["shear"] < 0, -1, 1) / (cells["duration"] - cells["transient"])
    return Motion(
        tumbling_rate=rate,
        mean_theta_rate=outcomes["theta_change"] * per_time,
        mean_phi_rate=outcomes["phi_change"] * per_time,
        regime=regime.astype(np.int8),
        status=np.where(failed, Status.ERROR, Status.OK).astype(np.uint8),
        steps=np.zeros(cells.size),
        error_estimate=error,
    )


def _refuse_table(run: Run, function: str) -> None:
    if run.table is not None:
        raise ValueError(
            f"{function} needs a periodic forcing with a frequency, which a shear table lacks; "
            "give shear_rate and shear_amplitude in place of the table"
        )


def _unit_frequency(run: Run) -> Floats | float:
    """Return the frequency ω̃ = 1 in the run's own unit."""
    if not isinstance(run, PhysicalRun):
        return 1.0
    return physical_frequency(1.0, np.where(run.shear_rate == 0, np.nan, np.abs(run.shear_rate)))


@with_descriptions()
def slip(run: Run, phase: ArrayLike = 0.0) -> Floats:
    """Return how much the clock gains on the angle Σ from one junction to the next.

    The clock is half the strain. If it advanced by exactly π between junctions, as the paper
    assumes, the slip would be 0.

    Parameters
    ----------
    {run}
    phase : array_like, default 0
        Phase of the forcing at the first of the two junctions, in radians. In a scaled run it is
        ω̃s + φ₀. In a physical run it is the phase that advances evenly with the strain:
        x + (γ̇₁/γ̇₀)∫b dx, where x is the phase of the waveform b.

    Returns
    -------
    ndarray
        The slip, in radians.
    """
    _refuse_table(run, "slip")
    shape = np.broadcast_shapes(run.shape, np.shape(phase))
    phases = np.broadcast_to(phase, shape).astype(float).ravel()
    # The start does not matter here, so it can serve to broadcast the run against the phases.
    return map_slips(run.replace(theta0=np.zeros(shape)), phases).reshape(shape)[()]


@with_descriptions()
def refine_rate(run: Run) -> tuple[Floats, Booleans]:
    """Predict the tumbling rate of a finite run, including its unfinished turns.

    The flow may be steady, modulated or a shear table.

    Parameters
    ----------
    {run}

    Returns
    -------
    rate : ndarray
        The tumbling rate that `mean_rates` should give.
    applies : ndarray of bool
        Where the rate should be right to 0.01.
    """
    cells = run.cells()
    rate, error = _rate_and_error(follow_map(run, cells))
    applies = within_limits(cells) & (error <= RATE_ERROR)
    return rate.reshape(run.shape)[()], applies.reshape(run.shape)[()]


@with_descriptions()
def refine_peak(
    run: Run, *, peak: ArrayLike = 1.0, threshold: ArrayLike = DEFAULT_THRESHOLD
) -> tuple[Floats, Floats, Booleans]:
    """Predict the width and the centre of a resonance peak.

    This runs the search of `find_peak` on the circle map. The run's own frequency is ignored.

    Parameters
    ----------
    {run}
    {peak}
    {threshold}

    Returns
    -------
    width, centre : ndarray
        In ω̃ for a scaled run, and in Hz for a physical one. They are NaN if there is no peak.
    applies : ndarray of bool
        Where both should be right to 15% of the width.
    """
    _refuse_table(run, "refine_peak")
    shape = np.broadcast_shapes(run.shape, np.shape(peak), np.shape(threshold))
    peak, threshold = (np.broadcast_to(v, shape).astype(float).ravel() for v in (peak, threshold))
    run = run.at_omega(peak.reshape(shape)).take()
    width, centre = np.full((2, peak.size), np.nan)
    applies = np.zeros(peak.size, bool)
    index = np.flatnonzero(describable(run, run.cells()))
    if index.size:
        run = run.take(index)
        peak = peak[index]
        found = search_peak(run, peak, threshold[index], map_motion)
        width[index], centre[index] = found.peak_width, found.peak_centre
        cells = run.cells()
        survey = survey_map(run)
        sigma_final = cells["lam"] * np.abs(cells["shear"]) * cells["duration"]
        on_time_clock = cells["phase_per_sigma"] == 0
        # The peak's edges move with the error of the slip and with that of the tumbling arc.
        error = on_time_clock * peak * survey["slip_error"] / np.pi
        error += np.pi * survey["share_error"] / sigma_final
        # The last junction of the run may count or not.
        relative_error = error / (found.peak_width / _unit_frequency(run)) + np.pi / sigma_final
        applies[index] = (
            within_limits(cells)
            & (found.status == Status.OK)
            & (relative_error < WIDTH_ERROR)
            & (denominators(peak) == 1)
        )
    return width.reshape(shape)[()], centre.reshape(shape)[()], applies.reshape(shape)[()]


@with_descriptions()
def locked_band(run: Run, *, peak: ArrayLike = 1, tumbling: bool = True) -> tuple[Floats, Floats]:
    """Predict the band of frequencies in which a capsule can stay locked to the forcing for ever.

    Unlike the peak of a finite run, the band does not narrow as the run grows longer. The run's own
    frequency, length and start are ignored.

    Parameters
    ----------
    {run}
    peak : array_like of int, default 1
        The whole resonance near which the band lies, as its nominal frequency ω̃.
    tumbling : bool, default True
        Whether to give the band in which the capsule tumbles for ever, or that in which it swings.

    Returns
    -------
    lower, upper : ndarray
        The edges of the band, in ω̃ for a scaled run and in Hz for a physical one. They are NaN if
        no phase of the forcing gives that kind of motion.
    """
    _refuse_table(run, "locked_band")
    shape = np.broadcast_shapes(run.shape, np.shape(peak))
    peak = np.broadcast_to(peak, shape).astype(float)
    if np.any(peak != np.rint(peak)) or np.any(peak < 1):
        raise ValueError("a locked band lies at a whole resonance: peak must be 1, 2, 3 …")
    run = run.at_omega(peak).take()
    peak = peak.ravel()
    on_time_clock = run.cells()["phase_per_sigma"] == 0
    edges = []
    for name in ("most_slip", "least_slip"):
        # Solve ω̃(π + slip) = peak·π by iteration. The slip depends only a little on ω̃.
        omega = peak
        for _ in range(2):
            survey = survey_map(run.at_omega(np.where(np.isnan(omega), peak, omega)))
            edge_slip = survey[name][:, int(tumbling)]
            edge_slip = np.where(np.isfinite(edge_slip), edge_slip, np.nan)
            omega = peak / (1 + on_time_clock * edge_slip / np.pi)
        edges.append(omega * _unit_frequency(run))
    lower, upper = np.where(edges[0] <= edges[1], edges, np.nan).reshape(2, *shape)
    return lower, upper


@with_descriptions()
def refine_limit(run: Run) -> tuple[Floats, Booleans]:
    """Predict the tumbling rate in infinite time. The run's own length is ignored.

    In a locked band the rate is 1 or 0. Elsewhere it is the share of the forcing's phases that
    tumble, each weighted by the time that the orbit spends there. Locking at fractions p/q is not
    predicted, so the result is not said to apply near one.

    Parameters
    ----------
    {run}

    Returns
    -------
    rate : ndarray
        The tumbling rate that `long_time_rates` should give. It is NaN under a shear table.
    applies : ndarray of bool
        Where the rate should be right to 0.01.
    """
    if run.table is not None:
        return np.full(run.shape, np.nan)[()], np.zeros(run.shape, bool)[()]
    cells = run.cells()
    survey = survey_map(run)
    with np.errstate(divide="ignore", invalid="ignore"):
        fate_is_clear = _clearly_locked_or_free(cells, survey)
    one_kind_only = (survey["share"] == 0).any(axis=1)
    error = survey["share_error"]
    sure = np.where(one_kind_only, error == 0, fate_is_clear & (error < RATE_ERROR))
    applies = within_limits(cells) & sure
    return survey["rate"].reshape(run.shape)[()], applies.reshape(run.shape)[()]


def _clearly_locked_or_free(cells: np.ndarray, survey: np.ndarray) -> Booleans:
    """Return where a cell is well inside exactly one locked band, or clear of every lock."""
    # The two columns are the ranges of slips with which the capsule can swing or tumble for ever.
    least, most = survey["least_slip"], survey["most_slip"]
    error = _SLIP_ERRORS * survey["slip_error"][:, None]
    on_time_clock = cells["phase_per_sigma"] == 0
    omega = np.abs(cells["phase_rate"] / (cells["lam"] * cells["shear"]))
    omega += np.abs(cells["phase_per_sigma"])
    periods_per_turn = omega * (1 + on_time_clock * survey["mean_slip"] / np.pi)

    locking_slip = (np.pi * (np.rint(periods_per_turn) / omega - 1))[:, None]
    inside = (locking_slip > least + error) & (locking_slip < most - error)
    outside = (locking_slip < least - error) | (locking_slip > most + error)
    locked = (inside & outside[:, ::-1]).any(axis=1) & on_time_clock

    # A lock at p/q reaches about as far in the phase of q junctions as one at p does in one.
    feedback = (on_time_clock * omega)[:, None]
    reach = feedback * (most.max(axis=1) - least.min(axis=1))[:, None] / np.pi
    q = np.arange(1, _MAX_DENOMINATOR + 1)
    detuning = np.abs(q * periods_per_turn[:, None] - np.rint(q * periods_per_turn[:, None]))
    free = (detuning > reach + _ROUNDING + q * (feedback * error) / np.pi).all(axis=1)
    return locked | free


def least_amplitude(run: PhysicalRun) -> Floats:
    """Return the `shear_amplitude` above which some junctions go against the steady motion.

    The run must be flat. The result is good to four digits. It is NaN if the modulation would have
    to take away more than the share `DEEPEST` of the mean shear rate.
    """
    deepest = DEEPEST / -run.waveform(np.linspace(0, np.pi, 1024)).min() * run.shear_rate

    def minority_share(index: Indices, depth: Floats) -> Floats:
        modulated = run.take(index).replace(shear_amplitude=depth * deepest[index])
        return survey_map(modulated)["share"].min(axis=1)

    full_depth = np.ones(deepest.size)
    reachable = minority_share(np.arange(deepest.size), full_depth) > 0
    depth = bisect(
        lambda index, depth: minority_share(index, depth) == 0,
        np.where(reachable, 0.0, np.nan),
        full_depth,
        lambda low, _: 1e-4 * low + 1e-9,
    )
    return np.abs(depth * deepest)
