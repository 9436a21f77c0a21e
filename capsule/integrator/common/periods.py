"""The mean period of an angle that goes round, from the turns that a kernel has counted.

A turn is a change of the angle by π. The period is taken over whole turns where possible, so that
it does not depend on where in a turn the run happens to end. These are NumPy functions.
"""

import numpy as np

from capsule._types import Booleans, Floats

_MAX_LAST_TURN = 1.5  # the unfinished last turn of a regular motion, in mean periods


def turns_regularly(turns: Floats, elapsed: Floats, window: Floats) -> Booleans:
    """Tell whether whole turns fill the window, which they do not if the angle turns only rarely.

    `window` is the time after the transient. The last of the whole `turns` ended `elapsed` after
    the transient.
    """
    with np.errstate(all="ignore"):
        return (turns > 0) & (window - elapsed < _MAX_LAST_TURN * elapsed / turns)


def mean_period(change: Floats, turns: Floats, elapsed: Floats, window: Floats) -> Floats:
    """Return the mean time of a turn, or NaN if the angle does not keep turning.

    `change` is that of the angle over the window, in radians. See `turns_regularly` for the rest.
    """
    change = np.abs(change)
    regular = (change >= np.pi) & turns_regularly(turns, elapsed, window)
    # Turns that have not recurred in the later half were part of the start, and have no period.
    recurring = (change >= 2 * np.pi) & (elapsed > window / 2)
    with np.errstate(all="ignore"):
        return np.select([regular, recurring], [elapsed / turns, window * np.pi / change], np.nan)
