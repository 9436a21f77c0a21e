"""Rows of totals and averages, which look like data and are not."""

import math
import re

import numpy as np

from sweeps.reading.labels import fold
from sweeps.reading.rows import Row, is_reading

_SUMS = (
    r"(?:grand |sub ?)?totals?|totaux|sums?|summe|somme|gesamt\w*|zwischensumme|σ"
    r"|mean|average|avg|mittel(?:wert)?|durchschnitt|moyenne|median|sd|st ?d ?(?:dev|ev)?"
    r"|standard deviation|standardabweichung|ecart type"
)
_SUMMARY = re.compile(rf"(?:{_SUMS})(?: values?)?")
_EXTREME = re.compile(r"(?:min|max)(?:imum)?(?: value)?|count|range")  # these may name a step too


def is_summary(row: Row, model: Row, before: int) -> bool:
    """Tell whether a row is labelled as a summary, in a column up to `before`.

    `model` is a row of data. Further to the right, the same words are remarks on a measurement.
    """
    for index, cell in enumerate(row.cells[: before + 1]):
        if cell and not cell[0].isdigit() and cell != (usual := model.cell(index)):
            word = fold(cell)
            numeric = not usual or is_reading(usual)
            if _SUMMARY.fullmatch(word) or (numeric and _EXTREME.fullmatch(word)):
                return True
    return False


def is_sum_of(row: Row, above: list[Row], times: np.ndarray, rates: np.ndarray) -> bool:
    """Tell whether `row` adds up the rows `above`. Its time and rate are the last ones.

    The sums alone prove nothing on a ramp, as 0 + 1 + 2 = 3. There the row must also lack a number
    that all the others have, or say what it is.
    """
    with np.errstate(all="ignore"):
        sums = all(math.isclose(c[-1], c[:-1].sum(), rel_tol=1e-3) for c in (times, rates))
        ramp = np.allclose(rates * times[-1], times * rates[-1], rtol=0.1, atol=0)
    if len(above) < 2 or not sums:
        return False
    if len(above) > 2 and not ramp and times[-1] > 1.5 * times[-2]:
        return True
    return any(
        _SUMMARY.fullmatch(fold(cell))
        or (not is_reading(cell) and all(is_reading(other.cell(index)) for other in above))
        for index, cell in enumerate(row.cells)
    )
