"""The labelled grid of a sweep, and its division into chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import Any

import numpy as np

from sweeps.plan.links import Link, with_links
from sweeps.variables import Arrays

Region = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """Fixed parameters, and for each dimension the parameters that vary along it.

    An axis has one parameter, of its own name. The dimensions "case" and "sample" may have several.
    Only the free values are held. Those of `links` are worked out for the cells that are asked for.
    """

    fixed: dict[str, float]
    dims: dict[str, Arrays]
    links: tuple[Link, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(columns.values()))) for columns in self.dims.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        varied = (name for columns in self.dims.values() for name in columns)
        return [*self.fixed, *varied, *(link.name for link in self.links)]

    def columns(self, dim: str) -> Arrays:
        """All that varies along one dimension and no other, be it free or linked."""
        links = [link for link in self.links if link.dims == (dim,)]
        fixed = {name: np.array(value) for name, value in self.fixed.items()}
        values = with_links(fixed | self.dims[dim], links)
        return {name: column for name, column in values.items() if name not in fixed}

    def select(self, index: Sequence[Any]) -> "Grid":
        """The smaller grid of a slice or a list of positions along each dimension."""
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

    def typical_cells(self, count: int = 512) -> Arrays:
        """All cells of a small grid, or the same scattered few of a large one every time."""
        if self.size <= count:
            return self.cells(np.arange(self.size))
        golden = (np.arange(count) + 0.5) * (math.sqrt(5) - 1) / 2 % 1
        return self.cells(((np.arange(count) + golden) * self.size / count).astype(np.int64))

    def extreme_cells(self) -> Arrays:
        """Cells among which any bound on a parameter, or on the gap of two, is first broken.

        A link across dimensions is covered only if it rises or falls steadily with its inputs.
        """
        index = []
        for columns in map(self.columns, self.dims):
            gaps = (a / 2 - b / 2 for a, b in combinations(columns.values(), 2))
            ends = {end for s in chain(columns.values(), gaps) for end in (s.argmin(), s.argmax())}
            index.append(np.array(sorted(ends)))
        return self.select(index).typical_cells(2**16)


@dataclass(frozen=True)
class Chunks:
    """Equal blocks of a grid, numbered in C order. Each is one task and one file a variable."""

    shape: tuple[int, ...]
    block: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], cells: int) -> "Chunks":
        """Blocks of at most `cells` cells that are long in the last dimensions."""
        block: list[int] = []
        for length in reversed(shape):
            # Parts of equal length, so that no sliver is left at the edge.
            parts = math.ceil(length / min(length, max(cells, 1)))
            block.insert(0, math.ceil(length / parts))
            cells //= block[0]
        return cls(shape, tuple(block))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(n / b) for n, b in zip(self.shape, self.block, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, chunk: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(chunk, self.counts)))

    def region(self, chunk: int) -> Region:
        triples = zip(self.position(chunk), self.block, self.shape, strict=True)
        return tuple(slice(i * b, min((i + 1) * b, n)) for i, b, n in triples)


def same_value(a: np.ndarray | float, b: np.ndarray | float, floor: float = 0.0) -> np.ndarray:
    """Whether coordinates are one value but for rounding, as 0.1 + 0.2 and 0.3 are."""
    return np.abs(a - b) <= 1e-13 * np.maximum(np.abs(a), np.abs(b)) + floor


def _rounding_floor(values: np.ndarray) -> float:
    """How near to 0 a value must be to stand for it, as 0.1 + 0.2 − 0.3 does."""
    gaps = np.diff(np.unique(values))
    return min(1e-9 * gaps.min(), 1e-13 * np.abs(values).max()) if gaps.size else 0.0


def locate(wanted: Mapping[str, np.ndarray], among: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each row of one dimension, its position in another, or −1."""
    rows, size = len(next(iter(wanted.values()))), len(next(iter(among.values())))
    # Both sides are numbered by the distinct values of `among`, one column after another.
    label = np.zeros(rows + size, np.int64)
    for name, column in among.items():
        distinct, both = np.unique(column), np.append(column, wanted[name])
        nearest = np.searchsorted(distinct[:-1] / 2 + distinct[1:] / 2, both)
        found = same_value(distinct[nearest], both, _rounding_floor(distinct))
        code = np.where(found, nearest, distinct.size)
        label = np.unique(label * (distinct.size + 1) + code, return_inverse=True)[1]
    position = np.full(label.max() + 1, -1)
    position[label[:size]] = np.arange(size)
    # Cases may repeat. One that stands where it stood keeps its place.
    same = np.flatnonzero(label[size:][:size] == label[: min(rows, size)])
    result = position[label[size:]]
    result[same] = same
    return result
