"""Fewer values than cells, in such a way that a peak or dip of one cell is never lost."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from sweeps.plan.grid import Chunks
from sweeps.plotting.labels import scale

CELLS_AT_ONCE = 2**20


def size(data: xr.Dataset) -> int:
    return math.prod(data.sizes.values())


def loaded_if_small(data: xr.Dataset) -> xr.Dataset:
    return data.compute() if size(data) <= CELLS_AT_ONCE else data


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges of the cells around sorted centres."""
    logarithmic = scale(centres) == "log"
    places = np.log(centres) if logarithmic else centres.astype(float)
    if places.size == 1:
        return places + np.array([-0.5, 0.5]) * (abs(places[0]) or 1)
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def spaced(edges: np.ndarray, least: float) -> np.ndarray:
    """The positions of those increasing edges that leave no gap narrower than `least`."""
    kept = [0]
    while (following := int(np.searchsorted(edges, edges[kept[-1]] + least))) < edges.size - 1:
        kept.append(max(following, kept[-1] + 1))
    if len(kept) > 1 and edges[-1] - edges[kept[-1]] < least:
        kept.pop()
    return np.array([*kept, edges.size - 1])


def bin_edges(centres: np.ndarray, bins: int) -> np.ndarray:
    """The edges of at most `bins` runs of neighbouring cells, about equally wide on the axis."""
    centres = np.unique(centres)
    edges = cell_edges(centres)
    places = np.log(edges) if scale(centres) == "log" else edges
    return edges[spaced(places, np.ptp(places) / bins)]


def extremes(
    data: xr.Dataset, edges: Mapping[str, np.ndarray]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The least and greatest of each variable in bins of some coordinates, read block by block."""
    shape = tuple(len(e) - 1 for e in edges.values())
    found = {str(name): np.full((2, math.prod(shape)), np.nan) for name in data.data_vars}
    sizes = dict(max(data.data_vars.values(), key=lambda array: array.ndim).sizes)
    data = data.drop_vars([name for name in data.coords if name not in edges])
    blocks = Chunks.of(tuple(sizes.values()), CELLS_AT_ONCE)
    for i in range(len(blocks)):
        block = data.isel(dict(zip(sizes, blocks.region(i), strict=True))).compute()
        full = {dim: block.sizes[dim] for dim in sizes}
        where, placed = xr.Variable((), 0), xr.Variable((), True)
        for name, e in edges.items():
            along = block[name].variable.to_base_variable()
            index = np.searchsorted(e[1:-1], along.values, "right")
            where, placed = where * (len(e) - 1) + along.copy(data=index), placed & along.notnull()
        keep = placed.set_dims(full).values
        flat = where.set_dims(full).values[keep]
        for name, (low, high) in found.items():
            values = block[name].variable.set_dims(full).values[keep].astype(float)
            np.fmin.at(low, flat, values)
            np.fmax.at(high, flat, values)
    return {name: (low.reshape(shape), high.reshape(shape)) for name, (low, high) in found.items()}


def _surroundings(values: np.ndarray) -> np.ndarray:
    """The median of each value's neighbours along its row, and then along its column."""
    for axis in range(values.ndim):
        margins = [(2, 2) if i == axis else (0, 0) for i in range(values.ndim)]
        near = np.sort(sliding_window_view(np.pad(values, margins, "reflect"), 5, axis))
        middle = np.maximum(np.isfinite(near).sum(-1, keepdims=True) - 1, 0) // 2
        values = np.take_along_axis(near, middle, -1)[..., 0]
    return values


def _beyond(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of its column of `others`."""
    return np.maximum(values - np.fmax.reduce(others), np.fmin.reduce(others) - values)


def outstanding(low: np.ndarray, high: np.ndarray, merged: Sequence[bool]) -> np.ndarray:
    """Of each bin's two extremes, the one that differs more from the bins around it.

    If nothing nearby shows the other one, as with a dip beside a peak, it takes the place of a
    neighbour that has less to show, along an axis whose cells were `merged`.
    """
    middle = (low + high) / 2
    dips = middle < _surroundings(middle)
    shown, hidden, spans = (
        np.pad(layer, 2, constant_values=np.nan).ravel()
        for layer in (np.where(dips, low, high), np.where(dips, high, low), high - low)
    )
    strides = low.shape[1] + 4, 1
    steps = [stride for stride, wanted in zip(strides, merged, strict=True) if wanted]
    around = np.array([[sum(moves)] for moves in product(*((-s, 0, s) for s in steps))])
    waiting = np.flatnonzero(spans > 0)
    # Calm neighbours go first, so that a line moves aside whole. Every third bin moves at a time.
    for calm, step, side, third in product((True, False), steps, (1, -1), range(3)):
        lost = _beyond(hidden[waiting], shown[waiting + around])
        waiting, lost = waiting[lost > 0], lost[lost > 0]
        to = waiting + side * step
        cost = spans[to] if calm else 0 * lost
        cost = np.maximum(cost, _beyond(shown[to], shown[np.array([to - step, to + step])]))
        place = waiting // step if step > 1 else waiting % strides[0]
        moving = (place % 3 == third) & (cost < lost / 2)
        shown[to[moving]] = hidden[waiting[moving]]
    return shown.reshape(-1, strides[0])[2:-2, 2:-2]
