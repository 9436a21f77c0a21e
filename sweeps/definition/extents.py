"""The extent of a quantity over a sweep: its least and its greatest value, and how to print it."""

import numpy as np
from numpy.typing import ArrayLike

Extent = tuple[float, float]


def extent_of(*arrays: ArrayLike) -> Extent | None:
    """The least and the greatest of the finite values in some arrays, or None if there are none."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else None


def extent_text(extent: Extent, unit: str = "1", digits: int = 5) -> str:
    """Text such as "2 to 5 Hz", or "2 Hz" if both ends are the same to so many digits."""
    low, high = (f"{value:.{digits}g}" for value in extent)
    return (low if low == high else f"{low} to {high}") + ("" if unit == "1" else f" {unit}")
