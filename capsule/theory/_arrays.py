"""Small array helpers that the closed forms of the theory share."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats


def floats(*values: ArrayLike) -> list[Floats]:
    """Convert each value to an array of floats, keeping its own shape."""
    return [np.asarray(value, dtype=float) for value in values]


def flattened(*values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """Broadcast the values together. Return their common shape, and each one as a flat array."""
    arrays = np.broadcast_arrays(*floats(*values))
    return arrays[0].shape, [array.ravel() for array in arrays]


def times_exp(factor: Floats, exponent: Floats) -> Floats:
    """Return factor·exp(exponent). It overflows quietly to ±inf, and is 0 if the factor is 0."""
    with np.errstate(over="ignore"):
        return factor * np.exp(np.where(factor == 0, 0.0, exponent))
