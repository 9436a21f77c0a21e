"""Infinite-time means from a finite stretch of an orbit, and how far they can be trusted.

Weights that fade out smoothly at both ends make a mean converge far faster than 1/length on
periodic and quasi-periodic orbits. In every array here, the last axis counts returns.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats

BLOCKS = 16
STANDARD_ERRORS = 3.0  # 99% of Student's distribution for so many blocks
# A lingering orbit slips by 1/(c·count²) turns in a return, where c is the curvature of its map. So
# what slips less than this, times count², is locked, and the rest is the error of the means.
_LEAST_SLIP = 0.02

# The resonances (a, b) between two angles that are looked for. Beyond them, an orbit that creeps
# shows it plainly in its means.
_ORDERS = np.array(
    [(a, b) for a in range(-12, 13) for b in range(1, 13)]
    + [(0, b) for b in range(13, 65)]
    + [(a, 0) for a in range(1, 65)],
    dtype=float,
).T[..., None]

Window = Callable[[Floats], Floats]


def sharp(x: Floats) -> Floats:
    """Close to Kaiser's window. It damps a wave of five cycles or more to about 1e-6."""
    return np.expm1(28 * np.sqrt(x * (1 - x)))


def broad(x: Floats) -> Floats:
    """Needs a third more returns on a regular orbit, but scatters less on any other."""
    return np.exp(-1 / (x * (1 - x)))


def weighted_mean(steps: Floats, window: Window) -> Floats:
    weights = window((np.arange(steps.shape[-1]) + 0.5) / steps.shape[-1])
    # A matrix product could round one row differently, depending on the others.
    return (steps * (weights / weights.sum())).sum(axis=-1)


def ends(steps: Floats, window: Window) -> Floats:
    """The means over the first and over the last three quarters, along a new last axis."""
    size = 3 * steps.shape[-1] // 4
    parts = (steps[..., :size], steps[..., -size:])
    return np.stack([weighted_mean(part, window) for part in parts], axis=-1)


def blocks(steps: Floats, window: Window) -> Floats:
    """The means over `BLOCKS` equal stretches, along a new last axis."""
    cuts = np.linspace(0, steps.shape[-1], BLOCKS + 1).astype(int)
    return np.stack([weighted_mean(steps[..., a:b], window) for a, b in pairwise(cuts)], axis=-1)


def statistical_error(means: Floats) -> Floats:
    """Of the whole mean, from those of its `blocks`."""
    return STANDARD_ERRORS * means.std(axis=-1, ddof=1) / np.sqrt(BLOCKS)


def creep(whole: Floats, parts: Floats, count: int) -> Floats:
    """How far the turns in a return may still be off because of a slip that has not yet been seen.

    Just outside a resonance an orbit lingers for long as if it were locked, and then slips by one
    cycle. Meanwhile its means differ by some 1/count², yet are off by up to 1/count. So where less
    than a cycle has slipped, the change in the pace of slipping is extrapolated to a whole one.
    `whole` and `parts` are the `weighted_mean` and the `ends` of two angles, in turns.
    """
    a, b = _ORDERS
    pace = a * whole[0] + b * whole[1]
    locked = np.rint(pace)
    seen = count * np.abs(pace - locked)
    order, cell = np.nonzero((seen < 1) & (seen > _LEAST_SLIP / count))
    a, b, seen = a[order], b[order], seen[order, cell]
    first, last = (a * parts[0, cell] + b * parts[1, cell]).T - locked[order, cell]
    change = 3 * np.abs(first - last) * (first * last > 0)
    unseen = np.minimum(change / np.maximum(seen**2, 1 / count), 1 / count)
    result = np.zeros(whole.shape[1])
    np.maximum.at(result, cell, unseen / np.maximum(np.abs(a), b)[:, 0])
    return result


def unseen_share(
    cycles: Floats, turns: Floats, orders: Floats, lockable: NDArray[np.bool_]
) -> Floats:
    """The share of the forcing's phases at which no junction has yet been met.

    Near a resonance p/q the junctions meet q phases that drift slowly, and the capsule may do
    something else at the others. The orbit lasted so many `cycles` of the forcing and `turns` of Σ.
    It takes two rounds of drift to bring every phase under the weights.
    """
    q = np.arange(1, orders.max(initial=1) + 1)[:, None]
    seen = np.abs(q * cycles - np.rint(q * cycles / turns) * turns)
    drifts = (q <= orders) & (seen > np.where(lockable, _LEAST_SLIP / turns, 0))
    return np.max((1 - seen / 2) / q, axis=0, where=drifts, initial=0)
