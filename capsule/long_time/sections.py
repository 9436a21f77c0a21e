"""Integrate orbits, and record them where they cross a Poincaré section.

Under a forcing that follows time, the section is stroboscopic: there is one crossing at the end of
each period. In steady flow, on the tracer clock, and at a λ so small that every turn erases the
past, the section is Σ = −π/2 mod π instead, so there is one crossing in each turn of the capsule.

An orbit can be continued in segments. The integrator starts each segment afresh, and stops by
itself if the orbit closes on a cycle.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats, Indices
from capsule.motion import passes
from capsule.runs import Run
from capsule.status import Status

# An orbit is given up if a turn of Σ takes this many times as long as a turn of the fluid.
_SLOWEST_TURN = 1e5
_CYCLE_FIELDS = ("cycle_duration", "cycle_theta", "cycle_phi", "cycle_exponent")


@dataclass(frozen=True)
class Crossings:
    """The crossings of some orbits. Every array has a row for each orbit.

    The first four have a column for each crossing. A row ends early, in NaN, if the orbit has
    closed or the integration has failed. A fluid at rest has no crossings.
    """

    time: Floats
    theta: Floats  # in radians, not wrapped
    phi: Floats
    log_stretch: Floats  # the logarithm of the length of a small displacement, plus a constant
    # The cycle on which the integrator found the orbit to close, or NaN:
    cycle_duration: Floats
    cycle_theta: Floats  # in whole turns of π
    cycle_phi: Floats
    cycle_exponent: Floats  # the larger Floquet exponent
    steps: Floats
    status: NDArray[np.uint8]
    tolerance: Floats  # with a column for each segment
    segment_starts: tuple[int, ...] = (0,)  # the number of crossings before each segment

    def __getitem__(self, rows: Indices | slice) -> Self:
        arrays = {name: v[rows] for name, v in vars(self).items() if name != "segment_starts"}
        return replace(self, **arrays)

    @property
    def count(self) -> int:
        """The number of crossings that were asked for."""
        return self.time.shape[1]

    def changes(self, rows: Indices, *names: str) -> Floats:
        """Return the changes of the named fields from each crossing to the next, for some orbits.

        The axes of the result are the field, the orbit and the crossing.
        """
        result = np.empty((len(names), rows.size, self.count - 1))
        for name, changes in zip(names, result, strict=True):
            values = getattr(self, name)[rows]
            np.subtract(values[:, 1:], values[:, :-1], out=changes)
        return result

    def first(self, count: int) -> Self:
        """Return what would be known if the last segment had ended after `count` crossings."""
        if count == self.count:
            return self
        goes_on = np.isfinite(self.time[:, count])
        got_there = np.isfinite(self.time[:, count - 1])
        logs = ("time", "theta", "phi", "log_stretch")
        known: dict[str, Any] = {name: getattr(self, name)[:, :count] for name in logs}
        known |= {name: np.where(goes_on, np.nan, getattr(self, name)) for name in _CYCLE_FIELDS}
        known["status"] = np.where(got_there, Status.OK, self.status).astype(np.uint8)
        return replace(self, **known)


def sections(
    run: Run, count: int, cells: np.ndarray | None = None, planned: int | None = None
) -> Crossings:
    """Follow the run's grid cells, or the given `cells`, for `count` crossings.

    The length of the run is ignored. `planned` is the length of a segment that is cut short after
    `count` crossings. These then come out exactly as they would in the whole segment.
    """
    planned = planned or count
    cells = passes.cells_of(run) if cells is None else cells.copy()
    with np.errstate(divide="ignore"):
        turn = _SLOWEST_TURN * np.pi / np.abs(cells["lam"] * cells["shear"])
        period = run.table.span if run.table else np.pi / np.abs(cells["phase_rate"])
    longest = np.fmax(*(np.where(np.isfinite(time), time, np.nan) for time in (turn, period)))
    cells["transient"] = 0.0
    # The duration only ends an orbit that does not cross, which a fluid at rest does at once.
    cells["duration"] = np.nan_to_num(longest, nan=1e-9) * (planned + 2)
    cells["gross_rotation"] = np.pi * planned
    outcomes, logs = passes.integrate(run, cells, passes.shared_by(run, crossings=count))
    cycle: dict[str, Any] = {name: outcomes[name] for name in _CYCLE_FIELDS}
    return Crossings(
        time=logs[..., 0],
        theta=logs[..., 1],
        phi=logs[..., 2],
        log_stretch=logs[..., 3],
        **cycle,
        steps=outcomes["steps"],
        status=outcomes["status"].astype(np.uint8),
        tolerance=cells["tolerance"][:, None],
    )


def continued(
    run: Run,
    count: int,
    cells: np.ndarray,
    past: Crossings,
    planned: int | None = None,
    nudge: Floats | float = 0.0,
) -> Crossings:
    """Continue open orbits from their last crossing, until they have `count` crossings in all.

    `planned` is the total at which the segment would end if it were not cut short. `nudge` is
    added to θ before the segment begins.
    """
    time, theta, phi = past.time[:, -1], past.theta[:, -1], past.phi[:, -1]
    sigma_change = cells["theta0"] + cells["phi0"] - theta - phi
    cells = cells.copy()
    cells["phase"] += cells["phase_rate"] * time + cells["phase_per_sigma"] * sigma_change
    cells["theta0"], cells["phi0"] = theta + nudge, phi
    cells["max_steps"] -= past.steps
    segment = sections(run, count - past.count, cells, (planned or count) - past.count)
    whole = replace(
        segment,
        time=np.hstack([past.time, segment.time]),
        theta=np.hstack([past.theta, segment.theta]),
        phi=np.hstack([past.phi, segment.phi]),
        log_stretch=np.hstack([past.log_stretch, segment.log_stretch]),
        steps=past.steps + segment.steps,
        tolerance=np.hstack([past.tolerance, segment.tolerance]),
        segment_starts=(*past.segment_starts, past.count),
    )
    whole.time[:, past.count :] += time[:, None]
    # The displacement starts afresh, and takes until the first crossing to find its direction.
    whole.log_stretch[:, past.count :] += past.log_stretch[:, -1:] - segment.log_stretch[:, :1]
    return whole
