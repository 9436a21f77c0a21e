"""χ² over the free parameters of a fit, read from a store in bounded memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from capsule import Status
from sweeps.analysis.interpolation import Values, least
from sweeps.measures.evaluation import UNFINISHED
from sweeps.measures.misfit import CHI_SQUARE, MISSED, TERMS
from sweeps.plan.grid import Grid, Region
from sweeps.store.store import Store
from sweeps.variables import STATUS, Arrays

MAX_CELLS = 2**20  # that are held at once
_MARGIN = 100  # in χ²: a larger sweep is cut down to what lies within this of the best
_PADDING = 3  # cells, to interpolate from


@dataclass(frozen=True)
class Best:
    """The cell that misses the fewest observations and, of those, has the least χ²."""

    missed: int
    chi_square: float
    index: tuple[int, ...]
    terms: int
    sensitive: bool


@dataclass(frozen=True, eq=False)
class Free:
    """A parameter that is fitted, along the dimension `axis`."""

    name: str
    axis: int
    values: np.ndarray
    ordered: bool  # whether it has its dimension to itself, with values that increase

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the values are spread more evenly on a log scale."""
        if self.values.min() <= 0:
            return False
        even = np.linspace(0, 1, self.values.size)
        plain, logs = (np.sort(v) - v.min() for v in (self.values, np.log(self.values)))
        return bool(np.abs(logs / logs[-1] - even).max() < np.abs(plain / plain[-1] - even).max())

    @cached_property
    def positions(self) -> np.ndarray:
        """The values on their scale, from 0 to 1."""
        scaled = np.log(self.values) if self.logarithmic else self.values
        return (scaled - scaled.min()) / np.ptp(scaled)

    def value_at(self, position: float) -> float:
        low, high = float(self.values.min()), float(self.values.max())
        if not 0 < position < 1:
            return high if position >= 1 else low
        return low * (high / low) ** position if self.logarithmic else low + (high - low) * position


@dataclass(frozen=True, eq=False)
class Landscape:
    """`chi_square` is infinite in cells that are not computed, or that miss more than the best.

    `sensitive` counts the cells of the whole sweep that have that status.
    """

    grid: Grid
    chi_square: np.ndarray
    sensitive: int = 0

    @cached_property
    def free(self) -> list[Free]:
        return [
            Free(name, axis, values, _is_axis(dim, columns))
            for axis, (dim, columns) in enumerate(self.grid.dims.items())
            for name, values in columns.items()
            if np.ptp(values) > 0
        ]

    def profile(self, kept: tuple[int, ...], masks: dict[int, np.ndarray] | None = None) -> Values:
        """The least χ² over all dimensions but those `kept`. `masks` leave out parts of some."""
        chi_square = self.chi_square
        for axis, mask in (masks or {}).items():
            shape = [-1 if each == axis else 1 for each in range(chi_square.ndim)]
            chi_square = np.where(mask.reshape(shape), chi_square, np.inf)
        values = Values(chi_square, np.broadcast_to(0.0, chi_square.shape))
        positions = {free.axis: free.positions for free in self.free if free.ordered}
        others = [axis for axis in range(chi_square.ndim) if axis not in kept]
        # The best resolved axis comes first. It finds the floor of a valley, which is smooth.
        for axis in sorted(others, key=lambda axis: (axis not in positions, self._steepness(axis))):
            values = least(values, axis, positions.get(axis))
        return Values(*(array.squeeze(tuple(others)) for array in values))

    def _steepness(self, axis: int) -> float:
        index: list[Any] = [*np.unravel_index(self.chi_square.argmin(), self.chi_square.shape)]
        index[axis] = slice(max(index[axis] - 1, 0), index[axis] + 2)
        return float(self.chi_square[tuple(index)].mean())


def _is_axis(dim: str, columns: Arrays) -> bool:
    first = next(iter(columns.values()))
    return dim != "sample" and len(columns) == 1 and np.unique(first).size == first.size


def _blocks(store: Store) -> Iterator[tuple[Region, Arrays]]:
    for chunk in store.written():
        arrays = store.read(chunk, [STATUS, CHI_SQUARE, MISSED, TERMS])
        if arrays is not None:
            unfinished = np.isin(arrays["status"], UNFINISHED)
            arrays["missed"] = np.where(unfinished, np.inf, arrays["missed"])
            yield store.chunks.region(chunk), arrays


def _survey(store: Store) -> tuple[Best | None, list[np.ndarray], int]:
    """The best cell, the least χ² at each place of each dimension, and the finished cells."""
    best, done = None, 0
    floors = [np.full(size, np.inf) for size in store.chunks.shape]
    for region, arrays in _blocks(store):
        done += int(np.isfinite(arrays["missed"]).sum())
        missed = arrays["missed"].min()
        if missed == np.inf or (best and missed > best.missed):
            continue
        if best and missed < best.missed:
            floors = [np.full_like(floor, np.inf) for floor in floors]
        chi_square = np.where(arrays["missed"] == missed, arrays["chi_square"], np.inf)
        for axis, (floor, part) in enumerate(zip(floors, region, strict=True)):
            others = tuple(each for each in range(len(floors)) if each != axis)
            floor[part] = np.minimum(floor[part], chi_square.min(others))
        at = np.unravel_index(chi_square.argmin(), chi_square.shape)
        index = tuple(int(i + part.start) for i, part in zip(at, region, strict=True))
        rank = (int(missed), float(chi_square[at]), index)
        if not best or rank < (best.missed, best.chi_square, best.index):
            sensitive = arrays["status"][at] == Status.SENSITIVE
            best = Best(*rank, int(arrays["terms"][at]), bool(sensitive))
    return best, floors, done


def _window(grid: Grid, floors: list[np.ndarray], best: Best) -> list[np.ndarray]:
    """The places to hold along each dimension, with those of an axis in increasing order."""
    window, axes = [], [_is_axis(*item) for item in grid.dims.items()]
    for columns, floor, is_axis in zip(grid.dims.values(), floors, axes, strict=True):
        places = np.argsort(next(iter(columns.values()))) if is_axis else np.arange(floor.size)
        if grid.size > MAX_CELLS and is_axis:
            low = np.flatnonzero(floor[places] <= 2 * best.chi_square + _MARGIN)
            places = places[max(low[0] - _PADDING, 0) : low[-1] + _PADDING + 1]
        window.append(places)
    while math.prod(map(len, window)) > MAX_CELLS:
        longest = int(np.argmax([len(places) for places in window]))
        places = window[longest]
        if axes[longest]:
            kept = (np.arange(places.size) % 2 == 0) & (np.arange(places.size) < places.size - 2)
            kept[-1] = True
        else:  # the better half, and where each parameter's range ends
            kept = floors[longest][places].argsort().argsort() < places.size // 2
            for values in list(grid.dims.values())[longest].values():
                kept[[values[places].argmin(), values[places].argmax()]] |= places.size > 1000
        # An axis of a few values must still shrink, even if that costs it the best cell's place.
        kept |= (places == best.index[longest]) & (places.size > 6)
        window[longest] = places[kept]
    return window


def read_landscape(store: Store) -> tuple[Landscape, Best, int] | None:
    """The landscape, the best cell and the number of finished cells, if there is one."""
    best, floors, done = _survey(store)
    if best is None:
        return None
    grid = store.plan().grid
    window = _window(grid, floors, best)
    targets = [np.full(size, -1) for size in grid.shape]
    for target, places in zip(targets, window, strict=True):
        target[places] = np.arange(places.size)
    chi_square, sensitive = np.full([places.size for places in window], np.inf), 0
    for region, arrays in _blocks(store):
        sensitive += int((arrays["status"] == Status.SENSITIVE).sum())
        parts = [target[part] for target, part in zip(targets, region, strict=True)]
        block = np.where(arrays["missed"] == best.missed, arrays["chi_square"], np.inf)
        held = block[np.ix_(*(part >= 0 for part in parts))]
        chi_square[np.ix_(*(part[part >= 0] for part in parts))] = held
    return Landscape(grid.select(window), chi_square, sensitive), best, done
