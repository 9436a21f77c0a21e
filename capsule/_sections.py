"""An orbit as the sequence of its returns, from which its long-time limit is worked out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capsule import _passes
from capsule._types import Floats
from capsule.runs import Run

_SLOWEST = 1e5  # a turn of Σ takes at most so many times as long as that of the flow


@dataclass(frozen=True)
class Sections:
    """A row for each flat cell, and in the first four fields a column for each return.

    A return is a whole period of the forcing. In steady flow, on the tracer clock, and where each
    turn wipes out the past, it is a crossing of Σ = −π/2 mod π instead. A row ends early, in NaN,
    where the orbit closes or fails; in a fluid at rest there are no returns.
    """

    time: Floats
    theta: Floats  # not wrapped
    phi: Floats
    log_stretch: Floats  # of a displacement; only its differences mean anything
    # Of the cycle on which the orbit has closed, or NaN
    cycle_duration: Floats
    cycle_theta: Floats  # in whole turns of π
    cycle_phi: Floats
    cycle_exponent: Floats  # the larger Lyapunov exponent
    angle_error: Floats  # the likely error of the last angles, in radians; vast in chaos
    steps: Floats
    status: NDArray[np.uint8]


def sections(run: Run, count: int) -> Sections:
    """Follow each cell from its start for `count` returns. The run's own length is ignored."""
    if run.table is not None and not run.table.periodic:
        raise ValueError("a shear table that does not repeat has no long-time limit")
    cells = _passes.cells_of(run)
    with np.errstate(divide="ignore"):
        turn = _SLOWEST * np.pi / np.abs(cells["lam"] * cells["shear"])
        period = run.table.span if run.table else np.pi / np.abs(cells["phase_rate"])
    longest = np.fmax(*(np.where(np.isfinite(time), time, np.nan) for time in (turn, period)))
    cells["transient"], cells["duration"] = 0.0, np.nan_to_num(longest, nan=1e-9) * (count + 2)
    cells["gross_rotation"] = np.pi * count
    outcomes, logs = _passes.integrate(run, cells, _passes.shared_by(run, returns=count))
    cycle = {name: outcomes[name] for name in outcomes.dtype.names or () if "cycle" in name}
    return Sections(
        time=logs[..., 0],
        theta=logs[..., 1],
        phi=logs[..., 2],
        log_stretch=logs[..., 3],
        **cycle,
        angle_error=np.maximum(outcomes["theta_error"], outcomes["phi_error"]),
        steps=outcomes["steps"],
        status=outcomes["status"].astype(np.uint8),
    )
