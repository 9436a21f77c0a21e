"""Guard against means that seem to have converged only because the orbit is close to a resonance.

In a resonance, some combination a·x + b·y of two angles, with whole numbers a and b, stands still.
Just outside one, the combination drifts so slowly that a finite orbit may not have seen a whole
turn of it. The means then look steady, although they will change when the rest of that turn comes.

Angles are in turns of π here, and rates are per crossing of the Poincaré section.
"""

import numpy as np

from capsule._types import Booleans, Floats

# Outside a resonance an orbit lingers in a bottleneck, where after N crossings it drifts by about
# 1/(cN²) turns per crossing, for a map of curvature c. So a drift below _LEAST_DRIFT/N² would need
# c above 50, and is taken to be the error of the means of a locked orbit.
_LEAST_DRIFT = 0.02
_MARGIN = 3.0  # on the change of the drift, as on every gap between the means of parts of an orbit

# The pairs (a, b) that are examined. At higher orders a slow drift shows plainly in the means.
_MAX_ORDER = 64
_MAX_MIXED_ORDER = 12
_A, _B = np.array(
    [
        (a, b)
        for a in range(-_MAX_MIXED_ORDER, _MAX_MIXED_ORDER + 1)
        for b in range(1, _MAX_MIXED_ORDER + 1)
    ]
    + [(0, b) for b in range(_MAX_MIXED_ORDER + 1, _MAX_ORDER + 1)]
    + [(a, 0) for a in range(1, _MAX_ORDER + 1)],
    dtype=float,
).T[..., None]
# If the outcome of a junction is a smooth function of the phase, only the low orders matter.
_MAX_SMOOTH_ORDER = 6
# An orbit counts as locked while it has drifted by less than this many turns in all. A larger
# drift is far above `_LEAST_DRIFT`, so that `lingering_error` takes over.
_LOCKED_DRIFT = 0.03


def lingering_error(rates: Floats, early_and_late_rates: Floats, count: int) -> Floats:
    """Return how far the rates may be off because an orbit lingers just outside a resonance.

    Such an orbit looks locked for a long time, and then quickly gains or loses one turn. Until
    then, its early and late means differ by only about 1/count², yet are off by up to 1/count. So
    where it has drifted by less than a turn, the change in the drift is extrapolated to a whole
    turn. The first axis of both arrays holds the two angles, and the second the grid cells.
    """
    combination = _A * rates[0] + _B * rates[1]
    resonant = np.rint(combination)
    drifted = count * np.abs(combination - resonant)  # in turns, over the whole orbit
    pair, cell = np.nonzero((drifted < 1) & (drifted > _LEAST_DRIFT / count))
    a, b = _A[pair], _B[pair]
    partial = a * early_and_late_rates[0, cell] + b * early_and_late_rates[1, cell]
    early, late = partial.T - resonant[pair, cell]
    change = _MARGIN * np.abs(early - late) * (early * late > 0)
    error = np.minimum(change / np.maximum(drifted[pair, cell] ** 2, 1 / count), 1 / count)
    largest = np.zeros(rates.shape[1])
    np.maximum.at(largest, cell, error / np.maximum(np.abs(a), b)[:, 0])
    return largest


def unvisited_share(
    periods: Floats, turns: Floats, discontinuous: Booleans, can_lock: Booleans
) -> Floats:
    """Return the share of the forcing's phases that no junction of the orbit has met yet.

    The orbit has lasted so many `periods` of the forcing and `turns` of Σ. Near a resonance p/q its
    junctions meet q phases that drift slowly, and the capsule may behave differently at the others.
    Since the weights fade out, it takes two rounds of that drift to cover every phase.
    """
    q = np.arange(1, _MAX_ORDER + 1)[:, None]
    drifted = np.abs(q * periods - np.rint(q * periods / turns) * turns)
    matters = q <= np.where(discontinuous, _MAX_ORDER, _MAX_SMOOTH_ORDER)
    drifts = drifted > np.where(can_lock, _LEAST_DRIFT / turns, 0)
    return np.max((1 - drifted / 2) / q, axis=0, where=matters & drifts, initial=0)


def locking_order(rates: Floats, error: Floats, count: int) -> Floats:
    """Return the least q for which all `rates` are fractions p/q, or 0 if there is none.

    Such an orbit stays near a cycle of q crossings, which it may be approaching or leaving. It has
    not shown itself to be quasi-periodic. The axes of `rates` are the angles and the grid cells,
    and `error` is that of the rates of each cell.
    """
    q = np.arange(1, min(count // 4, _MAX_ORDER) + 1)[:, None]
    turns = q * rates[:, None]
    whole = (np.abs(turns - np.rint(turns)) < _LOCKED_DRIFT / count + q * error).all(axis=0)
    return np.where(whole.any(axis=0), whole.argmax(axis=0) + 1, 0)
