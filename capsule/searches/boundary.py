"""Trace where pure swinging and pure tumbling end, by bisection along one parameter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats, Indices
from capsule.runs import Run, ScaledRun
from capsule.scaling import Capsule
from capsule.searches.trials import Probe, bisect
from capsule.status import Regime, Status

DEFAULT_RESOLUTION = 1e-6

# Witnesses stand on both sides of an edge. The nearest pair must confirm it, and is as near as the
# resolution and the tolerance allow. The others are too far away to graze a junction.
_NEAR_IN_TOLERANCES = 30.0  # relative to the edge or the interval, whichever is larger
_FAR = np.array([1e-4, 1e-3])  # relative to the interval


@dataclass(frozen=True)
class Boundaries:
    """Where swinging and where tumbling gives way to other motion; NaN if not in the interval."""

    swinging_boundary: Floats
    tumbling_boundary: Floats
    integrations: Floats
    status: NDArray[np.uint8]


def _first_motion(
    probe: Probe, cells: Indices, still: Floats, moving: Floats
) -> tuple[Floats, NDArray[np.integer]]:
    """A value between these two at which an angle just goes round, and the regime there."""

    def moves(index: Indices, value: Floats) -> Booleans:
        return probe(cells[index], value).regime != Regime.UNDETERMINED

    step = _FAR[0] * (moving - still)
    place = bisect(moves, moving, still, lambda *_: np.abs(step)) + step
    place = np.clip(place, np.minimum(still, moving), np.maximum(still, moving))
    return place, probe(cells, place, verify=True).regime


def find_boundaries(
    run: Run, *, along: str, start: float, stop: float, resolution: float = DEFAULT_RESOLUTION
) -> Boundaries:
    """Locate both boundaries of each cell to `resolution`, as `along` goes from `start` to `stop`.

    A boundary is found if its regime holds at exactly one end. An end at which nothing goes round,
    as at a shear rate of 0, counts as the motion that sets in next to it. Where a regime comes and
    goes several times in between, one of its edges is returned. An edge amid chaos is SENSITIVE.
    """
    if not resolution > 0:
        raise ValueError("resolution must be positive")
    start, stop = float(start), float(stop)
    run = run.replace(**{along: start})
    shape, run = run.shape, run.take()
    probe = Probe(run, lambda cell, value: cell.replace(**{along: value}))
    size = probe.integrations.size
    # Search i is for the swinging boundary of cell i, and search n + i for its tumbling boundary.
    owner = np.tile(np.arange(size), 2)
    wanted = np.repeat([Regime.SWINGING, Regime.TUMBLING], size)
    ends = probe(owner, np.repeat([start, stop], size), verify=True)
    at_start, at_stop = ends.regime.reshape(2, size)[:, owner] == wanted
    pure, mixed = np.where(at_start, start, stop), np.where(at_start, stop, start)
    bracketed = at_start != at_stop
    idle_start, idle_stop = ends.regime.reshape(2, size)[:, owner] == Regime.UNDETERMINED
    idle = np.flatnonzero((idle_start != idle_stop) & ~bracketed)
    if idle.size:
        mixed[idle] = np.where(idle_start[idle], stop, start)
        still = np.where(idle_start[idle], start, stop)
        pure[idle], regime = _first_motion(probe, owner[idle], still, mixed[idle])
        bracketed[idle] = regime == wanted[idle]
    edges, doubtful = np.full(2 * size, np.nan), np.zeros(2 * size, bool)

    def trace(going: Indices, verify: bool) -> Floats:
        def holds(index: Indices, value: Floats) -> Booleans:
            return probe(owner[going[index]], value, verify=verify).regime == wanted[going[index]]

        return bisect(holds, pure[going], mixed[going], lambda *_: resolution)

    def confirm(going: Indices) -> tuple[Booleans, Booleans]:
        """Whether verified orbits put each edge where it is, and whether it lies amid chaos."""
        edge, length = edges[going], abs(stop - start)
        near = np.maximum(
            _NEAR_IN_TOLERANCES * run.tolerance * np.fmax(abs(edge), length), resolution
        )
        distances = np.maximum(near, length * np.append(0, _FAR)[:, None])
        inwards = np.stack([distances, -distances]) * np.sign(pure - mixed)[going]
        places = np.clip(edge + inwards, min(start, stop), max(start, stop))
        motion = probe(np.resize(owner[going], places.size), places.ravel(), verify=True)
        right = motion.regime.reshape(places.shape) == wanted[going]
        right[1] = ~right[1]
        sensitive = motion.status.reshape(places.shape) == Status.SENSITIVE
        # Chaos may well begin at a sharp edge, so outside it counts only where it blurs the edge.
        chaotic = sensitive[0, 1:].any(axis=0) | (sensitive & ~right).any(axis=(0, 1))
        return right[:, 0].all(axis=0), chaotic

    going = np.flatnonzero(bracketed)
    for verify in (False, True):
        if going.size:
            edges[going] = trace(going, verify)
            confirmed, chaotic = confirm(going)
            doubtful[going] = chaotic | ~confirmed
            going = going[~confirmed]
    edges = np.where(probe.failed, np.nan, edges.reshape(2, size))
    missing = np.isnan(edges).all(axis=0)
    # That there is no edge rests on the ends alone.
    doubtful |= missing[owner] & (ends.status == Status.SENSITIVE)
    remarks = [doubtful.reshape(2, size).any(axis=0), missing]
    status = probe.status(np.select(remarks, [Status.SENSITIVE, Status.NO_BOUNDARY], Status.OK))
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
