"""Read scattered cells of a store into the dimensions of another grid."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from sweeps.measures.base import blanks
from sweeps.store.layout import Layout
from sweeps.variables import Arrays, Variable

# For each dimension of a grid, where its rows lie along the store's dimension of that name, or −1.
# A dimension that the store lacks counts as one with a single row.
Positions = Mapping[str, np.ndarray]


def arranged(values: np.ndarray, dims: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """An array over `dims` as one over `wanted`, which has them all."""
    order = [*dims, *(dim for dim in wanted if dim not in dims)]
    padded = values.reshape(values.shape + (1,) * (len(order) - len(dims)))
    return padded.transpose([order.index(dim) for dim in wanted])


def gatherer(
    layout: Layout, read: Callable[[int], Arrays | None], variables: Sequence[Variable]
) -> Callable[[Positions], Arrays]:
    """A function from positions to the block of those cells.

    Position −1, and whatever `read` does not give, reads as not computed.
    """
    read, chunks, dims = lru_cache(maxsize=4)(read), layout.chunks, list(layout.dims)
    sizes = dict(zip(dims, chunks.block, strict=True))

    def gather(positions: Positions) -> Arrays:
        result = blanks(list(variables), tuple(map(len, positions.values())))
        owners = {dim: where // sizes.get(dim, 1) for dim, where in positions.items()}
        for indices in product(*(np.unique(owner[owner >= 0]) for owner in owners.values())):
            corner = dict(zip(owners, indices, strict=True))
            number = np.ravel_multi_index([corner[d] for d in dims], chunks.counts) if dims else 0
            rows = {dim: np.flatnonzero(owners[dim] == index) for dim, index in corner.items()}
            inside = np.ix_(*(positions[dim][r] % sizes.get(dim, 1) for dim, r in rows.items()))
            for name, values in (read(int(number)) or {}).items():
                result[name][np.ix_(*rows.values())] = arranged(values, dims, list(rows))[inside]
        return result

    return gather
