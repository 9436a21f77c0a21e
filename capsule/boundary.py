"""Trace where pure swinging and pure tumbling end, by bisection along one parameter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capsule._search import Probe, bisect
from capsule._types import Floats
from capsule.runs import Run, ScaledRun
from capsule.scaling import Capsule
from capsule.status import Regime, Status

DEFAULT_RESOLUTION = 1e-6


@dataclass(frozen=True)
class Boundaries:
    """Where swinging and where tumbling gives way to other motion; NaN if not in the interval."""

    swinging_boundary: Floats
    tumbling_boundary: Floats
    integrations: Floats
    status: NDArray[np.uint8]


def find_boundaries(
    run: Run, *, along: str, start: float, stop: float, resolution: float = DEFAULT_RESOLUTION
) -> Boundaries:
    """Locate both boundaries of each cell to `resolution`, as `along` goes from `start` to `stop`.

    A boundary is found if its regime holds at exactly one end. Where a regime comes and goes
    several times in between, one of its edges is returned.
    """
    if not resolution > 0:
        raise ValueError("resolution must be positive")
    run = run.replace(**{along: start})
    shape, run = run.shape, run.take()
    probe = Probe(run, lambda cell, value: cell.replace(**{along: value}))
    size = probe.status.size
    # Search i is for the swinging boundary of cell i, and search n + i for its tumbling boundary.
    owner = np.tile(np.arange(size), 2)
    wanted = np.repeat([Regime.SWINGING, Regime.TUMBLING], size)
    ends = probe(owner, np.repeat([float(start), float(stop)], size)).regime.reshape(2, size)
    at_start, at_stop = ends[:, owner] == wanted
    inner = np.where(at_start == at_stop, np.nan, np.where(at_start, start, stop))
    edges = bisect(
        lambda search, value: probe(owner[search], value).regime == wanted[search],
        inner,
        np.where(at_start, float(stop), float(start)),
        lambda *_: resolution,
    ).reshape(2, size)
    status = probe.status
    edges[:, status != Status.OK] = np.nan
    status[(status == Status.OK) & np.isnan(edges).all(axis=0)] = Status.NO_BOUNDARY
    values: list[np.ndarray] = [*edges, probe.integrations, status]
    return Boundaries(*(value.reshape(shape)[()] for value in values))


def critical_shear_rates(capsule: Capsule, *, turns: int = 200) -> tuple[Floats, Floats]:
    """The steady shear rates (1/s) below which a capsule tumbles, and above which it swings.

    They are found by integration, for any shape, and differ where the motion in between is
    intermittent. One that does not exist is NaN: a capsule that is viscous enough never swings.
    Each trial runs for `turns` turns of the flow, after a transient of as many.
    """
    run = ScaledRun(
        alpha=capsule.alpha,
        lam=capsule.lam,
        chi_inv=0.0,
        sigma_transient=turns * np.pi,
        sigma_final=2 * turns * np.pi,
    )
    # Above χ⁻¹ = 1 the flow cannot lift the membrane over its barrier.
    found = find_boundaries(run, along="chi_inv", start=0.0, stop=1.001, resolution=1e-7)
    return capsule.shear_rate(found.tumbling_boundary), capsule.shear_rate(found.swinging_boundary)
