"""How much work a run is, judged before it is done, and which method makes it least.

The weights are fitted to counted steps. `python -m benchmarks.cost` shows how well they do.
"""

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats
from capsule.integrator.in_plane.records import CHARTED_LAM, CHARTED_TURNS, PRECISE_TOLERANCE, Flow
from capsule.runs import DEFAULT_TOLERANCE, Run

# One step of one lane on a core with AVX-512, and what a further harmonic adds to it.
STEP_SECONDS, HARMONIC_SECONDS = 53e-9, 6e-9
CELL_SECONDS = 5e-6  # handling a cell, however short its run
_PRECISE_STEP, _OBSERVING_STEP = 1.6, 1.4  # in steps
_OBSERVED_CELL = 170.0  # finding its cycles, and the last lap
_LEAP = 1.5  # over a turn that the atlas knows
# However much is skipped, time must still resolve a step at the end. So that counts a little.
_RESOLVED = 1e-4


def flows(cells: np.ndarray) -> NDArray[np.intp]:
    """The kind of flow of each cell, as its place in `Flow`."""
    varying = {
        "tracer": cells["phase_per_sigma"],
        "elastic": cells["elastic1"],
        "shear": cells["shear1"],
        "table": cells["table_gain"],
    }
    places = [get_args(Flow).index(flow) for flow in varying]
    return np.select([size != 0 for size in varying.values()], places, 0)


def _shear(run: Run, cells: np.ndarray) -> Floats:
    """About the mean of |G|."""
    if run.table is not None:
        unsigned = np.trapezoid(np.abs(run.table.rate), run.table.time) / run.table.span
        return cells["table_gain"] * unsigned
    return np.hypot(cells["shear"], 0.64 * cells["shear1"])


def _by_method(
    run: Run, cells: np.ndarray, tolerance: Floats | float, observe: bool
) -> tuple[Floats, Floats, Floats]:
    """The turns of each cell, and its work by Taylor and by Rodas if none of them were skipped."""
    lam, time = cells["lam"], cells["duration"] - cells["start"]
    shear, elastic = _shear(run, cells) * time, np.abs(cells["elastic"]) * time
    turns, elastic_turns = lam * shear / np.pi, lam * np.minimum(shear, elastic) / np.pi
    periods = np.abs(cells["phase_rate"]) * time / np.pi + np.abs(cells["phase_per_sigma"]) * turns
    periods *= len(run.waveform.amplitudes)
    depth = np.abs(cells["elastic1"] + cells["shear1"]) * time / (shear + elastic + 1e-300)
    taylor = 2 + 1.9 * turns + 3.2 * elastic_turns + 1.7 * periods + 0.37 * elastic + 0.33 * shear
    rodas = 4 + 14 * turns + 13 * periods * np.minimum(depth, 1) ** 0.2
    rodas += elastic_turns * (20 + (11 if observe else 9) * np.log1p(1 / lam))
    # A shear rate that varies moves the stable line, which Rodas must follow after every kink.
    knots = 0.0 if run.table is None else time / run.table.span * run.table.time.size
    rodas += 60 * periods * (cells["shear1"] != 0) + 40 * np.minimum(knots, 6 * turns)
    tightness = DEFAULT_TOLERANCE / tolerance
    taylor *= tightness ** (1 / 16) * (1.3 if observe else 1)
    rodas *= tightness ** (1 / 5)
    precise = np.where(np.less(tolerance, PRECISE_TOLERANCE), _PRECISE_STEP, 1)
    # The Taylor series of a wave is known only where its phase follows time.
    taylor = np.where(cells["phase_per_sigma"] != 0, np.inf, (taylor + knots) * precise)
    return turns, taylor, rodas + knots


def _integrated_share(cells: np.ndarray, turns: Floats, observe: bool) -> tuple[Floats, Floats]:
    """The share of the run that is likely to be integrated, and the turns that are leapt singly."""
    lam, alpha, flow = cells["lam"], cells["alpha"], flows(cells)
    chi_inv = np.abs(cells["elastic"]) / (np.abs(cells["shear"]) + 1e-300)
    # Steady orbits close, but for most of those in the intermittent band.
    band = (chi_inv**2 > 1 - lam * (1 - np.sin(alpha)) / np.cos(alpha)) & (
        chi_inv < 0.4 + alpha / 4
    )
    stays_open = np.where(flow == 0, 0.75 * band, 1.0)
    charted = np.where(flow == 0, turns > CHARTED_TURNS, lam < CHARTED_LAM) & (not observe)
    reversing = np.abs(cells["shear1"]) > 2 * np.abs(cells["shear"])
    charted &= ~reversing & (cells["table_gain"] == 0)
    # A cycle is found anew after a transient.
    closings = 1 + 0.5 * (cells["transient"] > 0)
    # Near a resonance, the turns take long to visit all phases of the forcing.
    omega = np.abs(cells["phase_rate"] / (lam * cells["shear"])) + np.abs(cells["phase_per_sigma"])
    detuning = np.abs(omega - np.rint(omega)) + 1e-3
    needed = np.where(charted, np.where(flow == 0, 120, 60 + 1 / detuning), turns)
    needed = stays_open * np.minimum(needed, turns) + (1 - stays_open) * closings * (
        4 + 2 * np.minimum(lam, 20)
    )
    # Most orbits lock to a flow that reverses, unless the capsule is nearly round.
    share = np.minimum(needed / (turns + 1e-300), np.where(reversing & (lam > 0.3), 0.55, 1))
    return share, charted * stays_open * turns * (1 - share)


def choose_method(run: Run, cells: np.ndarray, observe: bool) -> tuple[Booleans, Floats]:
    """Where Rodas is the cheaper method, and the work of each cell in steps."""
    tolerance = np.where(cells["tolerance"] > 0, cells["tolerance"], run.tolerance)
    with np.errstate(all="ignore"):
        turns, taylor, rodas = _by_method(run, cells, tolerance, observe)
        share, leaps = _integrated_share(cells, turns, observe)
        work = np.minimum(taylor, rodas) * (share + _RESOLVED) * (_OBSERVING_STEP if observe else 1)
    return rodas < taylor, np.nan_to_num(
        work + _LEAP * leaps + _OBSERVED_CELL * observe, nan=np.inf, posinf=np.inf
    )


def estimate_steps(run: Run, cells: np.ndarray, *, observe: bool = False) -> Floats:
    """The work of each of `run.cells()`, in steps: to a factor of 2, and far better in the mean."""
    return choose_method(run, cells, observe)[1]


def estimate_seconds(run: Run, steps: Floats) -> Floats:
    """The time on one core that cells of so many steps take."""
    further = sum(1 for _ in run.waveform.harmonics()) - 1
    return CELL_SECONDS + steps * (STEP_SECONDS + HARMONIC_SECONDS * further)
