"""Open the results in a store as an xarray Dataset that notices lost and damaged chunks."""

from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr
from zarr.storage import LocalStore

from capsule._docstrings import with_descriptions
from sweeps.errors import RunError, SweepError
from sweeps.store.access.files import STORE_DESCRIPTION, Files
from sweeps.store.format.layout import JOBS, ROOT
from sweeps.store.format.metadata import Rewritten
from sweeps.store.snapshot import Snapshot
from sweeps.store.store import Location, Store

Results = xr.Dataset | Location

RESULTS_DESCRIPTION = """
results : xarray.Dataset, str or path
    The results of a sweep, or the folder or s3:// address of the store that holds them.
"""


def dataset_of(store: Store) -> xr.Dataset:
    """Open a store lazily, after checking that its coordinates are intact."""
    store.check()
    dataset = xr.open_zarr(Snapshot(store), zarr_format=3, consolidated=True)
    dataset.encoding["source"] = store.url
    for name, array in store.layout.arrays.items():
        if name in dataset.variables:
            encoding = dataset.variables[name].encoding
            # Older xarray forgets it, and would fill a copy's `status` with 0, which is `ok`.
            encoding.setdefault("fill_value", array.fill)
            if store.has(name):
                # So that a copy has no gaps, which could not be told from lost chunks.
                encoding["write_empty_chunks"] = True
    return dataset


@with_descriptions(STORE_DESCRIPTION)
def open_results(store: Location) -> xr.Dataset:
    """Open the results in a store. Values are read from it only when they are used.

    `xarray.open_zarr` opens the same store without this package, but reads NaN where a chunk has
    been lost. The Dataset returned here raises `RunError` instead, and also once the store has been
    extended. Call its `load` method to keep the values beyond that.

    Parameters
    ----------
    {store}

    Returns
    -------
    xarray.Dataset
        The results, with a dimension for each axis of the sweep.
    """
    files = Files(store)
    try:
        opened = Store(store)
        if not opened.is_copy:
            return dataset_of(opened)
    except Rewritten:
        # A copy that xarray saved is opened as it is, below. A store that was changed in place may
        # have been changed only in part, and is refused.
        if files.exists(f"{JOBS}/{ROOT}"):
            raise
    with decoding():
        return xr.open_zarr(LocalStore(files.url, read_only=True) if files.local else files.url)


@contextmanager
def decoding() -> Iterator[None]:
    """Explain the error that Zarr raises when xarray meets a damaged chunk."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if "checksum" not in str(error) and "Zstd" not in str(error):
            raise
        raise RunError("a chunk of the store is damaged; run the sweep again to mend it") from None


def as_dataset(results: Results) -> xr.Dataset:
    """Accept either the results of a sweep or the place of their store, and return the results."""
    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "status" not in results:
        raise SweepError("this Dataset has no status variable; pass the result of a sweep, whole")
    return results
