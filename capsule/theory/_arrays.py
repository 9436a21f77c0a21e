"""Array helpers shared by the theory."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats


def floats(*values: ArrayLike) -> list[Floats]:
    """The values as float arrays, each in its own shape."""
    return [np.asarray(value, dtype=float) for value in values]


def flattened(*values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape of the values, and each of them broadcast to it and made flat."""
    arrays = np.broadcast_arrays(*floats(*values))
    return arrays[0].shape, [array.ravel() for array in arrays]


def times_exp(factor: Floats, exponent: Floats) -> Floats:
    """factor·exp(exponent), which overflows quietly to ±inf and is zero for a zero factor."""
    with np.errstate(over="ignore"):
        return factor * np.exp(np.where(factor == 0, 0.0, exponent))
