"""Recognise rows of totals and averages, which look like data but must not be read as data.

Such rows stand below the table in a file from a rheometer or a spreadsheet. They are known by their
label, in English, German or French, or else by being the sum of the rows above.
"""

import math
import re

import numpy as np

from sweeps.tables.headings import fold
from sweeps.tables.rows import Row, is_reading

# These three limits are generous bounds chosen by hand, not fitted.
_SUM_TOLERANCE = 1e-3  # relative; a printed total has four digits or more
_RAMP_TOLERANCE = 0.1  # relative; within this, the rate counts as proportional to the time
_TIME_JUMP = 1.5  # a total of three times or more exceeds the last of them by this factor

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
    for index, field in enumerate(row.fields[: before + 1]):
        if field and not field[0].isdigit() and field != (usual := model.field(index)):
            word = fold(field)
            numeric = not usual or is_reading(usual)
            if _SUMMARY.fullmatch(word) or (numeric and _EXTREME.fullmatch(word)):
                return True
    return False


def is_sum_of(row: Row, above: list[Row], times: np.ndarray, rates: np.ndarray) -> bool:
    """Tell whether `row` adds up the rows `above`. `times` and `rates` end with those of `row`.

    The sums alone prove nothing on a ramp, as 0 + 1 + 2 = 3. There the row must also lack a number
    that all the others have, or say what it is.
    """
    with np.errstate(all="ignore"):
        sums = all(
            math.isclose(c[-1], c[:-1].sum(), rel_tol=_SUM_TOLERANCE) for c in (times, rates)
        )
        ramp = np.allclose(rates * times[-1], times * rates[-1], rtol=_RAMP_TOLERANCE, atol=0)
    if len(above) < 2 or not sums:
        return False
    if len(above) > 2 and not ramp and times[-1] > _TIME_JUMP * times[-2]:
        return True
    return any(
        _SUMMARY.fullmatch(fold(field))
        or (not is_reading(field) and all(is_reading(other.field(index)) for other in above))
        for index, field in enumerate(row.fields)
    )
