"""Give the results of a sweep without a store, computing each chunk only when it is used.

The Dask graph has one task for each chunk, which computes all its variables. Each variable of the
Dataset is a Dask array that picks its own values out of those tasks' results.
"""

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
from sweeps.store.format import provenance
from sweeps.store.format.layout import Description, Layout, grid_coordinates
from sweeps.variables import COMPUTED_BY, Arrays


def _block(plan: Plan, build: str) -> Arrays:
    """Compute all variables of one chunk, in a process that must run the given build."""
    arrays = evaluate(plan).arrays
    if (ours := provenance.build()) != build:
        raise RunError(f"a worker has capsule-sweeps {ours}, not {build}; install the same one")
    builds = np.where(np.isin(arrays["status"], UNFINISHED), COMPUTED_BY.fill, 0)
    return arrays | {COMPUTED_BY.name: builds.astype(COMPUTED_BY.dtype)}


def lazy(sweep: Sweep | PathLike, *, chunk_cells: int | None = None) -> xr.Dataset:
    """Make a Dataset of a sweep's results that computes them on demand, and stores nothing.

    Select first and compute afterwards, and only the chunks that the selection touches are
    integrated. Each use integrates again, so call `compute` on what you want to keep.

    Parameters
    ----------
    sweep : Sweep, str or path
        The sweep, or the path of a sweep file.
    chunk_cells : int, optional
        The number of grid cells in a chunk. By default it follows from their cost.

    Returns
    -------
    xarray.Dataset
        The same variables as `run` gives, as Dask arrays.

    Examples
    --------
    >>> import sweeps
    >>> parameters = {"alpha": 0.1, "lam": 0.1, "chi_inv": [0.5, 2], "sigma_final": "100*pi"}
    >>> results = sweeps.lazy(sweeps.Sweep(parameters=parameters))
    >>> print(f"{float(results.tumbling_rate.sel(chi_inv=2)):.1f}")
    1.0
    """
    title, definition, plan = resolve(sweep)
    token = uuid.uuid4().hex
    provenance.refresh()
    chunks = choose_chunks(plan, chunk_cells)
    build = provenance.build()
    layout = Layout.of(plan, chunks, builds=[build])
    positions = list(product(*map(range, chunks.counts)))
    blocks = {
        (f"block-{token}", *position): (partial(_block, plan.select(chunks.region(i)), build),)
        for i, position in enumerate(positions)
    }
    sizes = dask.array.core.normalize_chunks(chunks.block, chunks.shape)
    data: dict[str, Any] = dict(grid_coordinates(plan))
    for v in layout.stored:
        name = f"{v.name}-{token}"
        picks = {(name, *p): (getitem, (f"block-{token}", *p), v.name) for p in positions}
        data[v.name] = dask.array.Array(
            blocks | picks, name, sizes, meta=np.empty((0,) * len(sizes), v.dtype)
        )
    arrays = layout.arrays
    attrs = layout.attrs(Description(title, definition))
    variables = {name: (arrays[name].dims, data[name], arrays[name].attrs) for name in data}
    del attrs["layout"], attrs["format_version"]
    return xr.decode_cf(xr.Dataset(variables, attrs=attrs))
