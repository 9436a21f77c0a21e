"""Estimate the work of each grid cell before it is integrated, and choose its cheaper method.

The estimate sizes the chunks of a sweep, tells the user how long it will take, and orders the cells
of a pass. Work is counted in steps of the in-plane kernel, and is found in two stages:

1. The steps that each method would need for the whole run. This is a weighted sum of counts such as
   the number of turns, and decides between the Taylor method and Rodas.
2. The share of the run that is likely to be integrated, since limit cycles are skipped.

`python -m benchmarks.cost --fit` fits the weights of the first stage and the seconds of a step. The
constants of the second stage are round numbers from the workloads in benchmarks/workloads.py.
`python -m benchmarks.cost` holds the whole estimate against the clock.
"""

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats
from capsule.integrator.in_plane.records import (
    MIN_TURNS_FOR_MAP,
    PRECISE_TOLERANCE,
    FlowKind,
    forgets_its_past,
)
from capsule.keller_skalak import critical_lam
from capsule.runs import DEFAULT_TOLERANCE, Run

# The steps for each unit of the counts that `run_counts` returns, at the default tolerance
TAYLOR_WEIGHTS = {
    "runs": 2,
    "turns": 1.9,
    "elastic_turns": 3.2,
    "periods": 1.7,
    "elastic_time": 0.37,
    "shear_time": 0.33,
}
RODAS_WEIGHTS = {
    "runs": 4,
    "turns": 14,
    "deep_periods": 13,
    "elastic_turns": 20,
    "stiff_turns": 9,
    "shear_periods": 60,
    "kinks": 40,
}
_OBSERVED_RODAS_WEIGHTS = RODAS_WEIGHTS | {"stiff_turns": 11}
_OBSERVED_TAYLOR_STEPS = 1.3  # the factor for the shorter steps of an observed run
_TAYLOR_ORDER, _RODAS_ORDER = 16, 5  # the steps grow as this root of 1/tolerance
_MAX_KINKS_PER_TURN = 6  # more knots than this in a turn make a table as smooth as a wave

# Times on one Zen 4 core with AVX-512
STEP_SECONDS = 53e-9  # one step of one cell
HARMONIC_SECONDS = 6e-9  # what each further harmonic of the waveform adds to that
CELL_SECONDS = 5e-6  # handling a cell, however short its run
# Other work, in steps
_PRECISE_STEP = 1.6  # a Taylor step below PRECISE_TOLERANCE
_OBSERVED_STEP = 1.4
_OBSERVED_CELL = 170.0  # finding its cycle, and integrating the last repeat
_SKIPPED_TURN = 1.5  # a turn that the Poincaré map predicts

# The turns that are integrated before an orbit is skipped
_TURNS_TO_CLOSE = 4  # before a steady orbit has reached its cycle
_TURNS_TO_CLOSE_PER_LAM = 2  # and more for each unit of λ, as the attraction weakens
_MAX_CLOSING_LAM = 20
_CLOSING_AFTER_TRANSIENT = 0.5  # of that, since the cycle has to be found a second time
_TURNS_FOR_STEADY_MAP = 120  # before the Poincaré map is known
_TURNS_FOR_FORCED_MAP = 60
_MIN_DETUNING = 1e-3
_OPEN_IN_BAND = 0.75  # the share of steady orbits in the intermittent band that never close
_BAND_TOP, _BAND_TOP_PER_ALPHA = 0.4, 0.25  # that band ends at about χ⁻¹ = 0.4 + 0.25 α
_SHARE_IF_REVERSING = 0.55  # most orbits lock to a reversing flow, if λ > _MIN_LOCKING_LAM
_MIN_LOCKING_LAM = 0.3
# However much is skipped, time must still resolve a step at the end. So this share always counts.
_MIN_SHARE = 1e-4

# The general kernel makes these steps, over all its passes, for each row of `general_terms`.
# `python -m benchmarks.tilted cost` fits them, and compares the resulting estimate with the clock.
GENERAL_WEIGHTS = np.array([86.73, 2.77, 0.81, 1.08, 1.84, 8.74])
_GENERAL_ORDER = 8
_GENERAL_CELL = 100.0  # handling a cell, in steps of the in-plane kernel
_GENERAL_OBSERVING = 2.0  # how many times longer a cell takes with observables, about

_MEAN_ABS_COSINE = 0.64
_TINY = 1e-300


def flow_kinds(cells: np.ndarray) -> NDArray[np.intp]:
    """Return the kind of flow of each cell, as its place in `FlowKind`."""
    fields = {
        "table": "table_gain",
        "shear": "shear1",
        "elastic": "elastic1",
        "tracer": "phase_per_sigma",  # this comes last, since such a cell has `elastic1` too
    }
    kinds = np.zeros(cells.size, np.intp)  # steady
    for flow, field in fields.items():
        kinds[cells[field] != 0] = get_args(FlowKind).index(flow)
    return kinds


def _mean_shear(run: Run, cells: np.ndarray) -> Floats:
    """Return about the mean of |G|, the shear coefficient of the kernel's equations."""
    if run.table is not None:
        unsigned = np.trapezoid(np.abs(run.table.rate), run.table.time) / run.table.span
        return cells["table_gain"] * unsigned
    return np.hypot(cells["shear"], _MEAN_ABS_COSINE * cells["shear1"])


def run_counts(run: Run, cells: np.ndarray) -> dict[str, Floats]:
    """Count, for each cell, the things in its run that cost steps."""
    lam = cells["lam"]
    time = cells["duration"] - cells["start"]
    # The length of the run in units of the times in which shear and elasticity turn the membrane
    shear_time = _mean_shear(run, cells) * time
    elastic_time = np.abs(cells["elastic"]) * time
    turns = lam * shear_time / np.pi
    elastic_turns = lam * np.minimum(shear_time, elastic_time) / np.pi
    periods = np.abs(cells["phase_rate"]) * time / np.pi + np.abs(cells["phase_per_sigma"]) * turns
    periods *= len(run.waveform.amplitudes)  # those of the highest harmonic
    depth = np.abs(cells["elastic1"] + cells["shear1"]) * time / (shear_time + elastic_time + _TINY)
    knots = time * 0 if run.table is None else time / run.table.span * run.table.time.size
    return {
        "runs": np.ones(cells.size),
        "shear_time": shear_time,
        "elastic_time": elastic_time,
        "turns": turns,
        "elastic_turns": elastic_turns,  # the turns, weighted by how much elasticity matters
        "stiff_turns": elastic_turns * np.log1p(1 / lam),  # junctions are sharper at small λ
        "periods": periods,
        "deep_periods": periods * np.minimum(depth, 1) ** (1 / _RODAS_ORDER),
        # A shear rate that varies moves the stable line, which Rodas must then follow closely.
        "shear_periods": periods * (cells["shear1"] != 0),
        "kinks": np.minimum(knots, _MAX_KINKS_PER_TURN * turns),
        "knots": knots,  # of a shear table; each ends a step
    }


def _work_by_method(
    cells: np.ndarray, counts: dict[str, Floats], tolerance: Floats, observe: bool
) -> tuple[Floats, Floats]:
    """Return the work of each cell with the Taylor method and with Rodas, if nothing is skipped."""
    taylor, rodas = (
        sum(weight * counts[name] for name, weight in weights.items())
        for weights in (TAYLOR_WEIGHTS, _OBSERVED_RODAS_WEIGHTS if observe else RODAS_WEIGHTS)
    )
    tightness = DEFAULT_TOLERANCE / tolerance
    taylor *= tightness ** (1 / _TAYLOR_ORDER) * (_OBSERVED_TAYLOR_STEPS if observe else 1)
    taylor = (taylor + counts["knots"]) * np.where(tolerance < PRECISE_TOLERANCE, _PRECISE_STEP, 1)
    rodas = rodas * tightness ** (1 / _RODAS_ORDER) + counts["knots"]
    # The Taylor series of a wave is known only where its phase follows time.
    return np.where(cells["phase_per_sigma"] != 0, np.inf, taylor), rodas


def _integrated_share(cells: np.ndarray, turns: Floats, observe: bool) -> tuple[Floats, Floats]:
    """Return the share of each run that is integrated, and the turns that the map predicts."""
    lam, alpha = cells["lam"], cells["alpha"]
    steady = flow_kinds(cells) == get_args(FlowKind).index("steady")
    # Forced orbits are taken to stay open. Steady ones close, except in the intermittent band.
    chi_inv = np.abs(cells["elastic"]) / (np.abs(cells["shear"]) + _TINY)
    in_band = chi_inv**2 > 1 - lam / critical_lam(alpha)
    in_band &= chi_inv < _BAND_TOP + _BAND_TOP_PER_ALPHA * alpha
    open_share = np.where(steady, _OPEN_IN_BAND * in_band, 1.0)

    forgets = forgets_its_past(lam, cells["shear"], cells["shear1"])
    uses_map = np.where(steady, turns > MIN_TURNS_FOR_MAP, forgets) & (not observe)
    # Near a resonance, the turns take long to visit all phases of the forcing.
    omega = np.abs(cells["phase_rate"] / (lam * cells["shear"])) + np.abs(cells["phase_per_sigma"])
    detuning = np.abs(omega - np.rint(omega)) + _MIN_DETUNING
    for_map = np.where(steady, _TURNS_FOR_STEADY_MAP, _TURNS_FOR_FORCED_MAP + 1 / detuning)
    if_open = np.where(uses_map, np.minimum(for_map, turns), turns)
    if_closing = _TURNS_TO_CLOSE + _TURNS_TO_CLOSE_PER_LAM * np.minimum(lam, _MAX_CLOSING_LAM)
    if_closing *= 1 + _CLOSING_AFTER_TRANSIENT * (cells["transient"] > 0)
    integrated = open_share * if_open + (1 - open_share) * if_closing

    locks = (np.abs(cells["shear1"]) > 2 * np.abs(cells["shear"])) & (lam > _MIN_LOCKING_LAM)
    share = np.minimum(integrated / (turns + _TINY), np.where(locks, _SHARE_IF_REVERSING, 1))
    return share, uses_map * open_share * turns * (1 - share)


def choose_method(run: Run, cells: np.ndarray, observe: bool) -> tuple[Booleans, Floats]:
    """Return where Rodas is cheaper than the Taylor method, and the work of each cell in steps."""
    tolerance = np.where(cells["tolerance"] > 0, cells["tolerance"], run.tolerance)
    with np.errstate(all="ignore"):
        counts = run_counts(run, cells)
        taylor, rodas = _work_by_method(cells, counts, tolerance, observe)
        share, skipped_turns = _integrated_share(cells, counts["turns"], observe)
        work = np.minimum(taylor, rodas) * (share + _MIN_SHARE) * (_OBSERVED_STEP if observe else 1)
        work += _SKIPPED_TURN * skipped_turns + _OBSERVED_CELL * observe
    return rodas < taylor, np.where(np.isnan(work), np.inf, work)


def general_terms(run: Run, cells: np.ndarray) -> Floats:
    """The quantities that the steps of the general kernel grow with, as rows."""
    duration = cells["duration"]
    rotation = cells["gross_rotation"] * duration / (duration - cells["transient"])
    table_rows = 0 * duration
    if run.table is not None:
        table_rows = duration / run.table.span * (run.table.time.size - 1)
    harmonic_phase = np.abs(cells["phase_rate"]) * duration * len(run.waveform.amplitudes)
    # The flow and the shape memory also relax the capsule, at rates that limit a stable step. At
    # small λ these are much faster than the rotation.
    by_flow = rotation / cells["lam"]
    by_memory = np.abs(cells["elastic"]) * duration
    return np.array([1 + 0 * duration, rotation, by_flow, by_memory, harmonic_phase, table_rows])


def general_steps(run: Run, cells: np.ndarray, observe: bool = False) -> Floats:
    """The work of each cell in the general kernel, if nothing is skipped."""
    with np.errstate(all="ignore"):
        steps = (GENERAL_WEIGHTS[:, None] * general_terms(run, cells)).sum(axis=0)
        steps *= (DEFAULT_TOLERANCE / run.tolerance) ** (1 / _GENERAL_ORDER)
        work = (_GENERAL_CELL + run.physics.STEP_COST * steps) * (
            _GENERAL_OBSERVING if observe else 1
        )
    return np.nan_to_num(work, nan=np.inf, posinf=np.inf)


def estimate_steps(run: Run, cells: np.ndarray, *, observe: bool = False) -> Floats:
    """Estimate the work of each of `run.cells()`, in steps.

    A single cell is mostly within a factor of 2 of this, and the mean over a sweep is much closer.
    """
    if not run.physics.TWO_ANGLES:
        return general_steps(run, cells, observe)
    return choose_method(run, cells, observe)[1]


def estimate_seconds(run: Run, steps: Floats) -> Floats:
    """Estimate the time on one core that cells of so many steps take."""
    further_harmonics = sum(1 for _ in run.waveform.harmonics()) - 1
    return CELL_SECONDS + steps * (STEP_SECONDS + HARMONIC_SECONDS * further_harmonics)
