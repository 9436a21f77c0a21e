"""Results as xarray Datasets: from a store, or lazily and without one."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import TYPE_CHECKING, Union

from sweeps.errors import RunError, SweepError
from sweeps.evaluation import evaluate
from sweeps.measures import measure_of
from sweeps.sizing import choose_chunks
from sweeps.store import layout
from sweeps.store.store import Location, Store

if TYPE_CHECKING:
    import xarray as xr

    from sweeps.output import PathLike
    from sweeps.sweep import Sweep

Results = Union["xr.Dataset", Location]


def open_results(store: Location) -> "xr.Dataset":
    """Open a store lazily. `xarray.open_zarr` gives the same, without this package."""
    import xarray as xr

    with decoding():
        return xr.open_zarr(Store(store).url)


@contextmanager
def decoding() -> Iterator[None]:
    """Explain the error that Zarr raises when xarray meets a damaged chunk."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if "checksum" not in str(error) and "Zstd" not in str(error):
            raise
        raise RunError("a chunk of the store is damaged; run the sweep again to mend it") from None


def as_dataset(results: Results) -> "xr.Dataset":
    import xarray as xr

    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "status" not in results:
        raise SweepError("this Dataset has no status variable; pass the result of a sweep, whole")
    return results


def lazy(sweep: "Sweep | PathLike", *, chunk_cells: int | None = None) -> "xr.Dataset":
    """A Dask-backed Dataset of a sweep that computes chunks when asked, and stores nothing."""
    import uuid
    from functools import partial
    from operator import getitem

    import dask.array
    import numpy as np
    import xarray as xr

    from sweeps.sweep import as_sweep

    sweep = as_sweep(sweep)
    plan, token = sweep._plan, uuid.uuid4().hex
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
    attrs = layout.attributes(plan, layout.Description(sweep.name, sweep._definition))
    return xr.decode_cf(xr.Dataset(variables, layout.coordinates(plan), attrs))
