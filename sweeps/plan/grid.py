"""The grid of a sweep, its division into chunks, and the matching of one grid with another.

A grid may have 10⁹ cells, so it never holds a value for each. It holds the values along each
dimension, and works out the parameters of only those grid cells that are asked for.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import Any

import numpy as np

from sweeps.plan.links import Link, with_links
from sweeps.variables import Arrays

Region = tuple[slice, ...]  # a block of the grid, as one slice for each dimension

_GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, spread most evenly
_TYPICAL_CELLS = 512  # a mean over so many is good to a few percent
_MAX_EXTREME_CELLS = 2**16
# Two coordinates are the same value if they differ by less than this share of their size, which is
# some hundred rounding errors.
_ROUNDING = 1e-13
_ZERO_SHARE_OF_GAP = 1e-9  # a value that stands for 0 is also this small against the axis' spacing


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of the parameters and variables in every grid cell of a sweep.

    Attributes
    ----------
    fixed : dict of str to float
        The values that are the same in all grid cells.
    dims : dict of str to dict
        For each dimension, the values that the user gave along it. An axis has one parameter, whose
        name it bears. The dimensions "case" and "sample" may have several, of equal length.
    links : tuple of Link
        The formulas whose values vary over the grid. They are evaluated on demand.
    """

    fixed: dict[str, float]
    dims: dict[str, Arrays]
    links: tuple[Link, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(len(next(iter(columns.values()))) for columns in self.dims.values())

    @property
    def size(self) -> int:
        """The number of grid cells."""
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        """The parameters and variables that have a value in each grid cell."""
        varied = (name for columns in self.dims.values() for name in columns)
        return [*self.fixed, *varied, *(link.name for link in self.links)]

    def columns(self, dim: str) -> Arrays:
        """The values, given or linked, that vary along the dimension `dim` and no other."""
        links = [link for link in self.links if link.dims == (dim,)]
        fixed = {name: np.array(value) for name, value in self.fixed.items()}
        values = with_links(fixed | self.dims[dim], links)
        return {name: column for name, column in values.items() if name not in fixed}

    def select(self, index: Sequence[Any]) -> "Grid":
        """A part of the grid. `index` has a slice or a list of positions for each dimension."""
        dims = {
            dim: {name: values[where] for name, values in columns.items()}
            for (dim, columns), where in zip(self.dims.items(), index, strict=True)
        }
        return replace(self, dims=dims)

    def cells(self, flat: np.ndarray) -> Arrays:
        """Every parameter of the cells at the given positions of the flattened grid."""
        index = np.unravel_index(flat, self.shape) if self.dims else ()
        values = {name: np.full(len(flat), value) for name, value in self.fixed.items()}
        for columns, where in zip(self.dims.values(), index, strict=True):
            values |= {name: column[where] for name, column in columns.items()}
        return with_links(values, self.links)

    def typical_cells(self, count: int = _TYPICAL_CELLS) -> Arrays:
        """A fair sample of `count` grid cells, or all if there are no more. It is not random.

        One cell is taken from each of `count` equal stretches of the flattened grid. Its place in
        the stretch varies, or the sample could fall into step with the length of an axis.
        """
        if self.size <= count:
            return self.cells(np.arange(self.size))
        offsets = (np.arange(count) + 0.5) * _GOLDEN_FRACTION % 1
        return self.cells(((np.arange(count) + offsets) * self.size / count).astype(np.int64))

    def extreme_cells(self) -> Arrays:
        """The grid cells in which a parameter, or the difference of two, is least or greatest.

        If any grid cell breaks a bound such as ``lam > 0`` or ``a2 <= a1``, one of these does. For
        a link across several dimensions, that holds only if it is monotonic in its inputs.
        """
        index = []
        for columns in map(self.columns, self.dims):
            # Halved first, so that the difference cannot overflow.
            gaps = (a / 2 - b / 2 for a, b in combinations(columns.values(), 2))
            ends = {end for s in chain(columns.values(), gaps) for end in (s.argmin(), s.argmax())}
            index.append(np.array(sorted(ends)))
        return self.select(index).typical_cells(_MAX_EXTREME_CELLS)


@dataclass(frozen=True)
class Chunks:
    """The division of a grid of some `shape` into chunks, which have the shape `block`.

    Chunks are numbered in C order, and those at the far edges may be smaller. Each is computed by
    one task, and is stored as one file for each variable.
    """

    shape: tuple[int, ...]
    block: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], cells: int) -> "Chunks":
        """Divide a grid into chunks of at most `cells` cells, long in the last dimensions."""
        block: list[int] = []
        for length in reversed(shape):
            # Parts of equal length, so that no sliver is left at the edge.
            parts = math.ceil(length / min(length, max(cells, 1)))
            block.insert(0, math.ceil(length / parts))
            cells //= block[0]
        return cls(shape, tuple(block))

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each dimension."""
        return tuple(math.ceil(n / b) for n, b in zip(self.shape, self.block, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, chunk: int) -> tuple[int, ...]:
        """Where a chunk lies along each dimension, counted in chunks."""
        return tuple(map(int, np.unravel_index(chunk, self.counts)))

    def region(self, chunk: int) -> Region:
        """The grid cells of a chunk."""
        triples = zip(self.position(chunk), self.block, self.shape, strict=True)
        return tuple(slice(i * b, min((i + 1) * b, n)) for i, b, n in triples)


def same_value(a: np.ndarray | float, b: np.ndarray | float, floor: float = 0.0) -> np.ndarray:
    """Whether two coordinates differ only by rounding, as 0.1 + 0.2 and 0.3 do, or by `floor`."""
    return np.abs(a - b) <= _ROUNDING * np.maximum(np.abs(a), np.abs(b)) + floor


def _rounding_floor(values: np.ndarray) -> float:
    """How small a value on this axis must be to count as 0, as 0.1 + 0.2 − 0.3 should."""
    gaps = np.diff(np.unique(values))
    if not gaps.size:
        return 0.0
    return min(_ZERO_SHARE_OF_GAP * gaps.min(), _ROUNDING * np.abs(values).max())


def locate(wanted: Mapping[str, np.ndarray], among: Mapping[str, np.ndarray]) -> np.ndarray:
    """Find each row of the columns `wanted` among the rows of `among`, allowing for rounding.

    Both are the columns of one dimension. The result has the position of each row, or −1.
    """
    rows = len(next(iter(wanted.values())))
    size = len(next(iter(among.values())))
    # Give every row of both sides an integer label, such that equal rows get equal labels. Each
    # column refines the labels by which of the distinct values of `among` a row has in it.
    label = np.zeros(rows + size, np.int64)
    for name, column in among.items():
        distinct = np.unique(column)
        both = np.append(column, wanted[name])
        nearest = np.searchsorted(distinct[:-1] / 2 + distinct[1:] / 2, both)
        found = same_value(distinct[nearest], both, _rounding_floor(distinct))
        code = np.where(found, nearest, distinct.size)
        label = np.unique(label * (distinct.size + 1) + code, return_inverse=True)[1]
    position = np.full(label.max() + 1, -1)
    position[label[:size]] = np.arange(size)
    # The same case may be listed twice. A row that is at the same position on both sides keeps it.
    same = np.flatnonzero(label[size:][:size] == label[: min(rows, size)])
    result = position[label[size:]]
    result[same] = same
    return result
