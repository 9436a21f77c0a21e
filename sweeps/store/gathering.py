"""Read scattered cells of a store, with the same checks as whole chunks get."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product

import numpy as np

from sweeps.measures.base import blanks
from sweeps.store.store import Store
from sweeps.variables import Arrays, Variable


def gatherer(store: Store, variables: list[Variable]) -> Callable[[Sequence[np.ndarray]], Arrays]:
    """A function from positions along each dimension to the block of those cells.

    Position −1, and a chunk that is missing or damaged, reads as not computed.
    """
    read = lru_cache(maxsize=4)(partial(store.read, variables=variables))
    chunks = store.chunks

    def gather(positions: Sequence[np.ndarray]) -> Arrays:
        result = blanks(variables, tuple(map(len, positions)))
        owners = [where // size for where, size in zip(positions, chunks.block, strict=True)]
        for corner in product(*(np.unique(owner[owner >= 0]) for owner in owners)):
            arrays = read(int(np.ravel_multi_index(corner, chunks.counts)) if corner else 0)
            rows = [np.flatnonzero(owner == i) for owner, i in zip(owners, corner, strict=True)]
            inside = [p[r] % size for p, r, size in zip(positions, rows, chunks.block, strict=True)]
            for name, values in (arrays or {}).items():
                result[name][np.ix_(*rows)] = values[np.ix_(*inside)]
        return result

    return gather
