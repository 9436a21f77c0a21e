"""χ² between the points of a grid, with an estimate of the error.

Where a model is quadratic in a parameter, χ² is a quartic, so five points give it exactly. The
difference from what four points give stands for the error. Infinity marks a cell without a value.
"""

from typing import NamedTuple

import numpy as np

_POINTS = 5
_ZOOMS, _TRIES = 5, 9  # each zoom narrows the search for a minimum four times
_WILD = 3  # times the last change, when the next point is added
_NEAR = 25  # in χ²
_CURVE_POINTS, _MAX_DIVISIONS = 100_000, 256


class Values(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def _polynomials(x: np.ndarray, y: np.ndarray, centre: np.ndarray, drop: int) -> np.ndarray:
    """Coefficients, in x − x[centre], through the finite points around each centre.

    `y` has a row for each centre, with the values from 4 points before it to 4 after.
    """
    reach = _POINTS - 1
    finite = np.isfinite(y)
    left = finite[:, reach - 1 :: -1].cumprod(axis=1).sum(axis=1)
    right = finite[:, reach + 1 :].cumprod(axis=1).sum(axis=1)
    counts = np.minimum(left + right + 1, _POINTS)
    counts = np.maximum(counts - drop, np.minimum(counts, 2))
    # An even number of points leans to the lower side.
    before = (counts - (y[:, reach - 1] >= y[:, reach + 1])) // 2
    before = np.clip(np.minimum(before, counts - 1), counts - 1 - right, left)
    coefficients = np.zeros((_POINTS, len(y)))
    for count in np.unique(counts):
        rows, powers = np.flatnonzero(counts == count), np.arange(count)
        steps = powers - before[rows, None]
        offsets = x[centre[rows, None] + steps] - x[centre[rows, None]]
        size = np.maximum(np.abs(offsets).max(axis=1, keepdims=True), 1e-30)
        matrices = (offsets / size)[..., None] ** powers
        solved = np.linalg.solve(matrices, y[rows[:, None], reach + steps][..., None])
        coefficients[:count, rows] = (solved[..., 0] / size**powers).T
    return coefficients


def _around(y: np.ndarray, rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    where = centre[:, None] + np.arange(1 - _POINTS, _POINTS)
    inside = (where >= 0) & (where < y.shape[1])
    return np.where(inside, y[rows[:, None], where.clip(0, y.shape[1] - 1)], np.inf)


def _at(coefficients: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return np.polynomial.polynomial.polyval(offsets, coefficients[..., None], tensor=False)


def _minimum(coefficients: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    rows = np.arange(low.size)
    for _ in range(_ZOOMS):
        tries = np.linspace(low, high, _TRIES, axis=1)
        values = _at(coefficients, tries)
        best = values.argmin(axis=1)
        low, high = (tries[rows, (best + side).clip(0, _TRIES - 1)] for side in (-1, 1))
    return np.minimum(values.min(axis=1), coefficients[0])


def _settled(estimates: list[np.ndarray]) -> Values:
    """Take the estimate from five points, unless the fifth changes far more than the fourth did.

    It then lies by a change of regime, where χ² is no polynomial.
    """
    fine, rough, crude = estimates
    last, earlier = np.abs(fine - rough), np.abs(rough - crude)
    # A row of the curve is judged whole, so that it stays continuous.
    sizes = [each.max(axis=1, keepdims=True) if each.ndim > 1 else each for each in (last, earlier)]
    wild = (sizes[0] > _WILD * sizes[1]) & (sizes[1] > 0)
    return Values(np.where(wild, rough, fine), np.where(wild, _WILD * earlier, last))


def _unseen(y: np.ndarray, centre: np.ndarray, size: int) -> np.ndarray:
    """How much further χ² may fall towards a neighbour that has no value: one more step's worth."""
    before, here, after = y[:, _POINTS - 2 : _POINTS + 1].T
    blind = (centre > 0) & (centre < size - 1) & (np.isfinite(before) != np.isfinite(after))
    return np.where(blind, np.minimum(before, after) - here, 0).clip(0)


def least(values: Values, axis: int, x: np.ndarray | None) -> Values:
    """The minimum along an axis, which is kept with length 1.

    With the increasing positions `x`, from 0 to 1, it is sought between the points too.
    """
    centre = values.value.argmin(axis, keepdims=True)
    value, error = (np.take_along_axis(array, centre, axis) for array in values)
    rows = np.flatnonzero(np.isfinite(value))
    if x is None or x.size < 3 or not rows.size:
        return Values(value, error)
    centre = centre.ravel()[rows]
    y = _around(np.moveaxis(values.value, axis, -1).reshape(-1, x.size), rows, centre)
    low, high = (
        x[centre + side * np.isfinite(y[:, _POINTS - 1 + side])] - x[centre] for side in (-1, 1)
    )
    found = _settled([_minimum(_polynomials(x, y, centre, drop), low, high) for drop in range(3)])
    # A few cells beside a change of regime suggest dips that are not there. Those count only
    # where the cells themselves come near the best.
    few = np.isfinite(y).sum(axis=1) < min(x.size, _POINTS)
    trusted = ~few | (value.flat[rows] < value.min() + _NEAR)
    value.flat[rows[trusted]] = found.value[trusted]
    error.flat[rows] += found.error * trusted + _unseen(y, centre, x.size)
    return Values(value, error)


def curve(x: np.ndarray, values: Values) -> tuple[np.ndarray, Values]:
    """A line of values on finer positions.

    Next to a cell without a value, the last one holds on, since the change may lie anywhere.
    """
    y = values.value
    parts = np.linspace(0, 1, np.clip(_CURVE_POINTS // x.size, 1, _MAX_DIVISIONS) + 1)
    positions = x[:-1, None] + np.diff(x)[:, None] * parts
    centre = np.arange(x.size - 1) + (y[1:] < y[:-1])
    value, error = (np.repeat(array[centre, None], parts.size, axis=1) for array in values)
    rows = np.flatnonzero(np.isfinite(y[1:]) != np.isfinite(y[:-1]))
    error[rows] += _unseen(_around(y[None], 0 * rows, centre[rows]), centre[rows], x.size)[:, None]
    rows = np.flatnonzero(np.isfinite(y[1:] + y[:-1]))
    near, offsets = (
        _around(y[None], 0 * rows, centre[rows]),
        positions[rows] - x[centre[rows], None],
    )
    found = _settled([_at(_polynomials(x, near, centre[rows], drop), offsets) for drop in range(3)])
    value[rows] = found.value
    error[rows] = np.interp(positions[rows], x, values.error) + found.error
    return positions.ravel(), Values(value.ravel(), error.ravel())
