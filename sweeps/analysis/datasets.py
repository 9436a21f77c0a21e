"""The results in a store, as an xarray Dataset."""

from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from sweeps.errors import RunError, SweepError
from sweeps.store.store import Location, Store

Results = xr.Dataset | Location


def open_results(store: Location) -> xr.Dataset:
    """Open a store lazily. `xarray.open_zarr` gives the same, without this package."""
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


def as_dataset(results: Results) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        return open_results(results)
    if "status" not in results:
        raise SweepError("this Dataset has no status variable; pass the result of a sweep, whole")
    return results
