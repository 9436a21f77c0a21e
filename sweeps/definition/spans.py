"""The range of a quantity over a sweep."""

import numpy as np
from numpy.typing import ArrayLike

Span = tuple[float, float]


def span_of(*arrays: ArrayLike) -> Span | None:
    """The least and the greatest of the finite values, if there are any."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else None


def span_text(span: Span, unit: str = "1", digits: int = 5) -> str:
    low, high = (f"{value:.{digits}g}" for value in span)
    return (low if low == high else f"{low} to {high}") + ("" if unit == "1" else f" {unit}")
