"""Read grid cells from a store in the arrangement of another grid.

This serves to extend a store, whose cells move to new places, and to compare two stores.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from sweeps.measures.base import blanks
from sweeps.store.format.layout import Layout
from sweeps.variables import Arrays, Variable

# For each dimension of the other grid: the index that each of its values has along the store's
# dimension of the same name, or −1 if the store lacks the value. A dimension that the store does
# not have counts as one of length 1.
Positions = Mapping[str, np.ndarray]

_CACHED_CHUNKS = 4  # Neighbouring blocks mostly draw on the same few chunks.


def rearranged(values: np.ndarray, dims: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """Transpose an array over `dims` to the order `wanted`. Further dimensions get length 1."""
    order = [*dims, *(dim for dim in wanted if dim not in dims)]
    padded = values.reshape(values.shape + (1,) * (len(order) - len(dims)))
    return padded.transpose([order.index(dim) for dim in wanted])


def gatherer(
    layout: Layout, read: Callable[[int], Arrays | None], variables: Sequence[Variable]
) -> Callable[[Positions], Arrays]:
    """Make a function that returns the variables of the block of grid cells at given positions.

    `read` gives the variables of one chunk of the store, by its number. Grid cells at position −1,
    and whatever `read` does not give, get the fill value.
    """
    read = lru_cache(maxsize=_CACHED_CHUNKS)(read)
    dims = list(layout.dims)
    lengths = dict(zip(dims, layout.chunks.block, strict=True))

    def gather(positions: Positions) -> Arrays:
        result = blanks(list(variables), tuple(map(len, positions.values())))
        # Along each dimension: in which chunk each position lies, and where within that chunk.
        outer = {dim: where // lengths.get(dim, 1) for dim, where in positions.items()}
        inner = {dim: where % lengths.get(dim, 1) for dim, where in positions.items()}
        for indices in product(*(np.unique(index[index >= 0]) for index in outer.values())):
            place = dict(zip(outer, indices, strict=True))
            counts = layout.chunks.counts
            chunk = int(np.ravel_multi_index([place[dim] for dim in dims], counts)) if dims else 0
            rows = {dim: np.flatnonzero(outer[dim] == index) for dim, index in place.items()}
            source = np.ix_(*(inner[dim][chosen] for dim, chosen in rows.items()))
            target = np.ix_(*rows.values())
            for name, values in (read(chunk) or {}).items():
                result[name][target] = rearranged(values, dims, list(rows))[source]
        return result

    return gather
