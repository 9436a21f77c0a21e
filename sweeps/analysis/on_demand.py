"""Results without a store, computed as they are asked for."""

import uuid
from functools import partial
from itertools import product
from operator import getitem

import dask.array
import numpy as np
import xarray as xr

from sweeps.definition.sweep import Sweep, resolve
from sweeps.measures import measure_of
from sweeps.measures.evaluation import evaluate
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import PathLike
from sweeps.store import layout


def lazy(sweep: Sweep | PathLike, *, chunk_cells: int | None = None) -> xr.Dataset:
    """A Dask-backed Dataset of a sweep that computes chunks when asked, and stores nothing."""
    (title, definition, plan), token = resolve(sweep), uuid.uuid4().hex
    chunks = choose_chunks(plan, chunk_cells)
    positions = list(product(*map(range, chunks.counts)))
    blocks = {
        (f"block-{token}", *position): (vars, (partial(evaluate, plan.select(chunks.region(i))),))
        for i, position in enumerate(positions)
    }
    sizes = dask.array.core.normalize_chunks(chunks.block, chunks.shape)
    variables = {}
    for v in measure_of(plan.settings).variables():
        name = f"{v.name}-{token}"
        picks = {
            (name, *p): (getitem, (getitem, (f"block-{token}", *p), "arrays"), v.name)
            for p in positions
        }
        array = dask.array.Array(
            blocks | picks, name, sizes, meta=np.empty((0,) * len(sizes), v.dtype)
        )
        variables[v.name] = (tuple(plan.grid.dims), array, v.attrs)
    attrs = layout.attributes(plan, layout.Description(title, definition))
    return xr.decode_cf(xr.Dataset(variables, layout.coordinates(plan), attrs))
