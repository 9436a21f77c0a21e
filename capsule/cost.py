"""How much work a run is, judged before it is done, and which method makes it least."""

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats
from capsule.runs import Run

# One step of one lane on a core with AVX2, and what a further harmonic adds to it.
STEP_SECONDS, HARMONIC_SECONDS = 65e-9, 8e-9
CELL_SECONDS = 1.5e-6  # handling a cell, however short its run


def flows(cells: np.ndarray) -> NDArray[np.intp]:
    """The kind of flow of each cell, as its place in `Flow`."""
    tracer = cells["phase_per_sigma"] != 0
    return (
        (cells["elastic1"] != 0) * (1 + tracer)
        + 3 * (cells["shear1"] != 0)
        + 4 * (cells["table_gain"] != 0)
    )


def choose_method(run: Run, cells: np.ndarray, observing: bool) -> tuple[NDArray[np.bool_], Floats]:
    lam, shear = cells["lam"], cells["peak_shear"]
    fast = np.abs(cells["elastic"]) + shear
    slow = lam * shear + np.abs(cells["phase_rate"]) * len(run.waveform.amplitudes) / 20
    stiff = (fast > 80 * slow) | (cells["phase_per_sigma"] != 0)
    return stiff, estimate_steps(run, cells, observe=observing)


def estimate_steps(run: Run, cells: np.ndarray, *, observe: bool = False) -> Floats:
    """The steps that each of `run.cells()` will take, to a factor of about 3."""
    lam, shear = cells["lam"], cells["peak_shear"]
    with np.errstate(over="ignore", invalid="ignore"):
        turns = lam * shear * cells["duration"] / np.pi
        periods = np.abs(cells["phase_rate"]) * cells["duration"] / np.pi
        periods += np.abs(cells["phase_per_sigma"]) * turns
        periods *= len(run.waveform.amplitudes)
        steps = turns * np.where(lam < 1, 80, 30) + periods * np.where(lam < 0.003, 2.5, 5)
    if run.table is not None:
        steps += np.minimum(cells["duration"] / run.table.span, 1e200) * run.table.time.size
    elif not observe:
        # Turns are skipped once a limit cycle, or the map from turn to turn, is known.
        needed = np.where(periods == 0, 3 + 5 * lam, np.where(lam < 0.16, 150, np.inf))
        steps *= np.minimum(1, needed / np.maximum(turns, 1) + 0.02)
    tightness = (1e-7 / run.tolerance) ** 0.2 * (3 if observe else 1)
    return np.nan_to_num(10 + steps * tightness, nan=np.inf, posinf=np.inf)


def estimate_seconds(run: Run, steps: Floats) -> Floats:
    """The time on one core that cells of so many steps take."""
    further = sum(1 for _ in run.waveform.harmonics()) - 1
    return CELL_SECONDS + steps * (STEP_SECONDS + HARMONIC_SECONDS * further)
