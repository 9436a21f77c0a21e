"""Reduce many grid cells to few bins without losing a peak or a dip that is one cell wide.

Averaging or skipping cells would erase the narrow resonances that users look for. So `extremes`
keeps the least and the greatest value of each bin. A line is drawn through both. A map has only one
colour for a bin, and `most_unusual` chooses which of the two to show.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from sweeps.plan.grid import Chunks
from sweeps.plotting.labels import axis_scale

CELLS_AT_ONCE = 2**20  # the most grid cells that are read into memory together
_REACH = 2  # how many bins on either side count as the surroundings of a bin


def loaded_if_small(data: xr.Dataset) -> xr.Dataset:
    """Read a Dataset into memory, unless it is so large that it has to be read in blocks."""
    return data.compute() if math.prod(data.sizes.values()) <= CELLS_AT_ONCE else data


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges of the grid cells around sorted centres: halfway between them on the axis."""
    logarithmic = axis_scale(centres) == "log"
    places = np.log(centres) if logarithmic else centres.astype(float)
    if places.size == 1:
        return places + np.array([-0.5, 0.5]) * (abs(places[0]) or 1)
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def edges_to_keep(edges: np.ndarray, narrowest: float) -> np.ndarray:
    """The indices of those increasing edges that leave no gap narrower than `narrowest`."""
    kept = [0]
    while (following := int(np.searchsorted(edges, edges[kept[-1]] + narrowest))) < edges.size - 1:
        kept.append(max(following, kept[-1] + 1))
    if len(kept) > 1 and edges[-1] - edges[kept[-1]] < narrowest:
        kept.pop()
    return np.array([*kept, edges.size - 1])


def bin_edges(centres: np.ndarray, bins: int) -> np.ndarray:
    """The edges of at most `bins` groups of neighbouring cells, about equally wide on the axis."""
    centres = np.unique(centres)
    edges = cell_edges(centres)
    places = np.log(edges) if axis_scale(centres) == "log" else edges
    return edges[edges_to_keep(places, np.ptp(places) / bins)]


def extremes(
    data: xr.Dataset, edges: Mapping[str, np.ndarray]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The least and the greatest value of each variable in each bin, read a block at a time.

    `edges` gives the edges of the bins along one or two coordinates. An empty bin is NaN.
    """
    shape = tuple(len(e) - 1 for e in edges.values())
    found = {str(name): np.full((2, math.prod(shape)), np.nan) for name in data.data_vars}
    sizes = dict(max(data.data_vars.values(), key=lambda array: array.ndim).sizes)
    data = data.drop_vars([name for name in data.coords if name not in edges])
    blocks = Chunks.of(tuple(sizes.values()), CELLS_AT_ONCE)
    for i in range(len(blocks)):
        block = data.isel(dict(zip(sizes, blocks.region(i), strict=True))).compute()
        block_sizes = {dim: block.sizes[dim] for dim in sizes}
        flat_bin = xr.Variable((), 0)
        has_bin = xr.Variable((), True)
        for name, e in edges.items():
            along = block[name].variable.to_base_variable()
            index = np.searchsorted(e[1:-1], along.values, "right")
            flat_bin = flat_bin * (len(e) - 1) + along.copy(data=index)
            has_bin = has_bin & along.notnull()
        keep = has_bin.set_dims(block_sizes).values
        bins = flat_bin.set_dims(block_sizes).values[keep]
        for name, (low, high) in found.items():
            values = block[name].variable.set_dims(block_sizes).values[keep].astype(float)
            np.fmin.at(low, bins, values)
            np.fmax.at(high, bins, values)
    return {name: (low.reshape(shape), high.reshape(shape)) for name, (low, high) in found.items()}


def _median_of_surroundings(values: np.ndarray) -> np.ndarray:
    """A median filter along each axis in turn, which ignores NaN."""
    for axis in range(values.ndim):
        margins = [(_REACH, _REACH) if i == axis else (0, 0) for i in range(values.ndim)]
        padded = np.pad(values, margins, "reflect")
        near = np.sort(sliding_window_view(padded, 2 * _REACH + 1, axis))  # NaN sorts last
        middle = np.maximum(np.isfinite(near).sum(-1, keepdims=True) - 1, 0) // 2
        values = np.take_along_axis(near, middle, -1)[..., 0]
    return values


def _distance_outside(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of its column of `others`; negative if inside."""
    return np.maximum(values - np.fmax.reduce(others), np.fmin.reduce(others) - values)


def most_unusual(low: np.ndarray, high: np.ndarray, merged: Sequence[bool]) -> np.ndarray:
    """Choose the value that each bin of a map shows, given its least and greatest one.

    A bin shows the extreme that differs more from the bins around it, and hides the other. If no
    neighbour shows anything like the hidden one, as with a dip right beside a peak, that value
    takes the place of a neighbour which has less to show. It moves only along an axis on which
    cells were `merged`: the two flags are for rows and for columns.
    """
    if not any(merged):
        return high
    middle = (low + high) / 2
    is_dip = middle < _median_of_surroundings(middle)
    # The arrays are padded and flattened, so that a neighbour is a fixed step away in the index.
    shown, hidden, ranges = (
        np.pad(layer, _REACH, constant_values=np.nan).ravel()
        for layer in (np.where(is_dip, low, high), np.where(is_dip, high, low), high - low)
    )
    row_length = low.shape[1] + 2 * _REACH
    steps = [step for step, wanted in zip((row_length, 1), merged, strict=True) if wanted]
    neighbourhood = np.array([[sum(moves)] for moves in product(*((-s, 0, s) for s in steps))])
    waiting = np.flatnonzero(ranges > 0)  # the bins that hide a value
    # Neighbours of uniform value are tried first, so that a thin line moves aside as a whole. Only
    # every third bin moves at a time, so that no two moves touch the same neighbour.
    for uniform_first, step, side, third in product((True, False), steps, (1, -1), range(3)):
        gain = _distance_outside(hidden[waiting], shown[waiting + neighbourhood])
        waiting, gain = waiting[gain > 0], gain[gain > 0]
        target = waiting + side * step
        loss = _distance_outside(shown[target], shown[np.array([target - step, target + step])])
        loss = np.maximum(loss, ranges[target] if uniform_first else 0)
        position = waiting // step if step > 1 else waiting % row_length
        moving = (position % 3 == third) & (loss < gain / 2)
        shown[target[moving]] = hidden[waiting[moving]]
    return shown.reshape(-1, row_length)[_REACH:-_REACH, _REACH:-_REACH]
