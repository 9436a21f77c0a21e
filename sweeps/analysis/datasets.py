"""The results in a store, as an xarray Dataset."""

from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr
from zarr.storage import LocalStore

from sweeps.errors import RunError, SweepError
from sweeps.store.files import Files
from sweeps.store.layout import JOBS, ROOT
from sweeps.store.metadata import Rewritten
from sweeps.store.snapshot import Snapshot
from sweeps.store.store import Location, Store

Results = xr.Dataset | Location


def dataset_of(store: Store) -> xr.Dataset:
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


def open_results(store: Location) -> xr.Dataset:
    """Open a store lazily. `xarray.open_zarr` gives the same, without this package.

    This Dataset raises `RunError` where that one would read NaN: at a chunk that has been lost, and
    once the store has been extended. Call its `load` to keep it beyond that.
    """
    files = Files(store)
    try:
        opened = Store(store)
        if not opened.is_copy:
            return dataset_of(opened)
    except Rewritten:
        if files.exists(f"{JOBS}/{ROOT}"):  # changed in place, so maybe only in part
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
    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "status" not in results:
        raise SweepError("this Dataset has no status variable; pass the result of a sweep, whole")
    return results
