"""An orbit as the sequence of its returns, from which its long-time limit is worked out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats, Indices
from capsule.motion import passes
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
    steps: Floats
    status: NDArray[np.uint8]
    resumed: int = 0  # the column at which the last leg began

    def __getitem__(self, rows: Indices) -> "Sections":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "resumed"})


def sections(run: Run, count: int, cells: np.ndarray | None = None) -> Sections:
    """Follow the run's cells, or those given, for `count` returns. Their own length is ignored."""
    if run.table is not None and not run.table.periodic:
        raise ValueError("a shear table that does not repeat has no long-time limit")
    cells = passes.cells_of(run) if cells is None else cells.copy()
    with np.errstate(divide="ignore"):
        turn = _SLOWEST * np.pi / np.abs(cells["lam"] * cells["shear"])
        period = run.table.span if run.table else np.pi / np.abs(cells["phase_rate"])
    longest = np.fmax(*(np.where(np.isfinite(time), time, np.nan) for time in (turn, period)))
    cells["transient"], cells["duration"] = 0.0, np.nan_to_num(longest, nan=1e-9) * (count + 2)
    cells["gross_rotation"] = np.pi * count
    outcomes, logs = passes.integrate(run, cells, passes.shared_by(run, returns=count))
    return Sections(
        time=logs[..., 0],
        theta=logs[..., 1],
        phi=logs[..., 2],
        log_stretch=logs[..., 3],
        cycle_duration=outcomes["cycle_duration"],
        cycle_theta=outcomes["cycle_theta"],
        cycle_phi=outcomes["cycle_phi"],
        cycle_exponent=outcomes["cycle_exponent"],
        steps=outcomes["steps"],
        status=outcomes["status"].astype(np.uint8),
    )


def continued(run: Run, count: int, cells: np.ndarray, past: Sections) -> Sections:
    """Follow open orbits on from their last return, until they have `count` in all."""
    time, theta, phi = past.time[:, -1], past.theta[:, -1], past.phi[:, -1]
    sigma = cells["theta0"] + cells["phi0"] - theta - phi
    cells = cells.copy()
    cells["phase"] += cells["phase_rate"] * time + cells["phase_per_sigma"] * sigma
    cells["theta0"], cells["phi0"] = theta, phi
    cells["max_steps"] -= past.steps
    leg = sections(run, count - past.time.shape[1], cells)
    # The displacement starts afresh, and takes the first return to find its direction again.
    stretch = leg.log_stretch - leg.log_stretch[:, :1] + past.log_stretch[:, -1:]
    return replace(
        leg,
        time=np.hstack([past.time, time[:, None] + leg.time]),
        theta=np.hstack([past.theta, leg.theta]),
        phi=np.hstack([past.phi, leg.phi]),
        log_stretch=np.hstack([past.log_stretch, stretch]),
        steps=past.steps + leg.steps,
        resumed=past.time.shape[1],
    )
