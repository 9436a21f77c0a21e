"""Write results in formats that other programs read. A damaged store is refused."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd

from sweeps.analysis.datasets import dataset_of, decoding
from sweeps.errors import SweepError
from sweeps.measures.base import blanks
from sweeps.output.files import PathLike, writing
from sweeps.store.additions import root_attrs
from sweeps.store.store import Location, Store
from sweeps.variables import COMPUTED_BY


def _csv(store: Store, path: Path) -> None:
    variables = [v for v in store.layout.stored if not v.coordinate]
    flags = {v.name: store.layout.arrays[v.name].attrs for v in variables}
    meanings = {
        name: dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True))
        for name, attrs in flags.items()
        if "flag_values" in attrs
    }
    with path.open("w", encoding="utf-8", newline="") as file:
        for chunk in range(len(store.chunks)):
            grid = store.plan(store.chunks.region(chunk)).grid
            arrays = store.load(chunk, variables) or blanks(variables, grid.shape)
            cells = grid.cells(np.arange(grid.size))
            varying = {name: v for name, v in cells.items() if name not in grid.fixed}
            results = {v.name: arrays[v.name].ravel() for v in variables}
            last = {k: results.pop(k) for k in [COMPUTED_BY.name] if k in results}
            table = pd.DataFrame(varying | results | cells | last)
            for name, words in meanings.items():
                table[name] = table[name].map(words)
            table.to_csv(file, header=chunk == 0, index=False)


def _netcdf(store: Store, path: Path) -> None:
    dataset = dataset_of(store).drop_encoding()
    dataset.attrs = root_attrs(dataset.attrs)
    del dataset.attrs["layout"]
    if store.table is not None:
        for name, unit in (("time", "s"), ("rate", "1/s")):
            dataset[f"shear_table_{name}"] = ("row", getattr(store.table, name), {"units": unit})
    # The workers of a Client could not share the file, and may not see the store.
    with dask.config.set(scheduler="synchronous"):
        # Read first, `status` cannot vouch for a cell that is finished only during the export.
        dataset.variables["status"].load()
        try:
            dataset.to_netcdf(path)
        except OverflowError:
            raise SweepError(
                "this is too large for netCDF 3; pip install netCDF4 and try again"
            ) from None
        except (KeyError, TypeError) as error:
            raise SweepError(
                f"netCDF cannot hold something that was added to the store ({error}); "
                "export to .csv, or write what you need with xarray"
            ) from None


def export(store: Location, output: PathLike) -> Path:
    """Write a store as a table with one row a cell (.csv), or as netCDF (.nc)."""
    writers, path = {".csv": _csv, ".nc": _netcdf}, Path(output).expanduser()
    if path.suffix.lower() not in writers:
        raise SweepError(f"cannot tell the format of {output}; end its name in .csv or .nc")
    opened = Store(store)
    with writing(path, reading=opened.url) as partial, decoding():
        writers[path.suffix.lower()](opened, partial)
        opened.confirm()
    return path
