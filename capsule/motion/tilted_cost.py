"""Estimate the work of a grid cell in the tilted kernel, before it is integrated."""

import numpy as np

from capsule._types import Floats
from capsule.runs import Run


def tilted_steps(run: Run, cells: np.ndarray) -> Floats:
    """The work of each of `run.cells()` over all passes, in steps of the in-plane kernel."""
    pace = cells["peak_shear"] * (1 + 3 * cells["lam"]) + np.abs(cells["elastic"])
    return 100 + 2 * (pace + np.abs(cells["phase_rate"])) * cells["duration"]
