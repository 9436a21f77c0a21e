"""Weighted Birkhoff averages: the mean over infinite time, from a finite part of an orbit.

A plain mean over N crossings is off by about 1/N. With weights that fade out smoothly at both ends,
it converges far faster on a periodic or quasi-periodic orbit. A window gives those weights as a
function of x, which runs from 0 to 1 along the orbit. In every array here, the last axis counts
the crossings of the Poincaré section.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from capsule._types import Floats

BLOCKS = 16  # into which an irregular orbit is cut, to see how much their means scatter
STANDARD_ERRORS = 3.0  # this covers 99% of Student's distribution for so many blocks
_KAISER_STEEPNESS = 28.0  # the least that damps every wave of five cycles or more to about 1e-6

Window = Callable[[Floats], Floats]


def kaiser(x: Floats) -> Floats:
    """Return a window close to Kaiser's, with which a regular orbit converges soonest."""
    return np.expm1(_KAISER_STEEPNESS * np.sqrt(x * (1 - x)))


def bump(x: Floats) -> Floats:
    """Return a window that needs a third more crossings than `kaiser`, but is less noisy."""
    return np.exp(-1 / (x * (1 - x)))


def parabola(x: Floats) -> Floats:
    """Return the window for a chaotic orbit, which gives the slope of a least-squares line.

    If the angle diffuses, the variance of the mean is only 1.2 times that of a plain mean, where
    `bump` makes it 2 times. If the angle only jitters about a line, no window does better.
    """
    return x * (1 - x)


@lru_cache(maxsize=64)
def weights(window: Window, size: int) -> Floats:
    """Return the weights of so many terms, which add up to 1. Do not write to them."""
    values = window((np.arange(size) + 0.5) / size)
    return values / values.sum()


def weighted_mean(terms: Floats, window: Window) -> Floats:
    """Average along the last axis."""
    # A matrix product is not used, as it could round one row differently depending on the others.
    return (terms * weights(window, terms.shape[-1])).sum(axis=-1)


def early_and_late_means(terms: Floats, window: Window) -> Floats:
    """Return the means over the first and over the last three quarters, along a new last axis."""
    size = 3 * terms.shape[-1] // 4
    parts = (terms[..., :size], terms[..., -size:])
    return np.stack([weighted_mean(part, window) for part in parts], axis=-1)


def block_means(terms: Floats, window: Window, blocks: int = BLOCKS) -> Floats:
    """Return the means over so many blocks of equal length, along a new last axis."""
    cuts = np.linspace(0, terms.shape[-1], blocks + 1).astype(int)
    return np.stack([weighted_mean(terms[..., a:b], window) for a, b in pairwise(cuts)], axis=-1)


def statistical_error(means: Floats) -> Floats:
    """Return the error of the whole mean, from the scatter of its `block_means`."""
    return STANDARD_ERRORS * means.std(axis=-1, ddof=1) / np.sqrt(means.shape[-1])
