"""Keep one failing grid cell from spoiling the batch that it is computed in."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")


def in_halves(
    compute: Callable[[np.ndarray], _Result],
    batch: np.ndarray,
    errors: type[Exception] | tuple[type[Exception], ...],
    instead: Callable[[np.ndarray, Exception], _Result],
) -> list[_Result]:
    """Compute a batch, and halve it for as long as that raises one of the `errors`.

    A member that fails alone gets the result of `instead`, so that it spoils no other. The results
    of the parts are returned in order.
    """
    try:
        return [compute(batch)]
    except errors as error:
        if len(batch) == 1:
            return [instead(batch, error)]
    halves = np.array_split(batch, 2)
    return [result for half in halves for result in in_halves(compute, half, errors, instead)]
