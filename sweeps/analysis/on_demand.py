"""Results without a store, computed as they are asked for."""

import uuid
from functools import partial
from itertools import product
from operator import getitem
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from sweeps.definition.sweep import Sweep, resolve
from sweeps.errors import RunError
from sweeps.measures.evaluation import UNFINISHED, evaluate
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import PathLike
from sweeps.plan.plan import Plan
from sweeps.store import provenance
from sweeps.store.layout import TABLE_COLUMNS, Description, Layout, coordinate_values
from sweeps.variables import COMPUTED_BY, Arrays


def _block(plan: Plan, build: str) -> Arrays:
    arrays = evaluate(plan).arrays
    if (ours := provenance.build()) != build:
        raise RunError(f"a worker has capsule-sweeps {ours}, not {build}; install the same one")
    builds = np.where(np.isin(arrays["status"], UNFINISHED), COMPUTED_BY.fill, 0)
    return arrays | {COMPUTED_BY.name: builds.astype(COMPUTED_BY.dtype)}


def lazy(sweep: Sweep | PathLike, *, chunk_cells: int | None = None) -> xr.Dataset:
    """A Dask-backed Dataset of a sweep that computes chunks when asked, and stores nothing."""
    (title, definition, plan), token = resolve(sweep), uuid.uuid4().hex
    provenance.refresh()
    chunks, build = choose_chunks(plan, chunk_cells), provenance.build()
    layout = Layout.of(plan, chunks, builds=[build])
    positions = list(product(*map(range, chunks.counts)))
    blocks = {
        (f"block-{token}", *position): (partial(_block, plan.select(chunks.region(i)), build),)
        for i, position in enumerate(positions)
    }
    sizes = dask.array.core.normalize_chunks(chunks.block, chunks.shape)
    data: dict[str, Any] = {
        k: v for k, v in coordinate_values(plan).items() if k not in TABLE_COLUMNS
    }
    for v in layout.stored:
        name = f"{v.name}-{token}"
        picks = {(name, *p): (getitem, (f"block-{token}", *p), v.name) for p in positions}
        data[v.name] = dask.array.Array(
            blocks | picks, name, sizes, meta=np.empty((0,) * len(sizes), v.dtype)
        )
    arrays, attrs = layout.arrays, layout.attrs(Description(title, definition))
    variables = {name: (arrays[name].dims, data[name], arrays[name].attrs) for name in data}
    del attrs["layout"], attrs["format_version"]
    return xr.decode_cf(xr.Dataset(variables, attrs=attrs))
