"""Write the results in a store as CSV or netCDF, for other programs to read.

A damaged store is refused, and the output file appears whole or not at all.
"""

import re
from pathlib import Path

import dask
import numpy as np
import pandas as pd

from capsule._docstrings import with_descriptions
from sweeps.analysis.datasets import dataset_of, decoding
from sweeps.errors import SweepError
from sweeps.fitting import outcomes
from sweeps.fitting.population import as_dataset
from sweeps.measures.base import blanks
from sweeps.output.files import PathLike, writing
from sweeps.output.wording import heading
from sweeps.store.access.files import STORE_DESCRIPTION
from sweeps.store.changing.additions import root_attrs
from sweeps.store.store import Location, Store
from sweeps.variables import COMPUTED_BY, value_names


def _unit(store: Store, name: str) -> str:
    """Look up the unit of a result or of a parameter."""
    if name in store.layout.arrays:
        return store.layout.arrays[name].attrs.get("units", "1")
    return store.settings.parameter(name).unit


def _csv(store: Store, path: Path, units: bool) -> None:
    """Write one row for each grid cell, chunk by chunk. Named values are written as words."""
    variables = [v for v in store.layout.stored if not v.coordinate]
    meanings = {v.name: value_names(store.layout.arrays[v.name].attrs) for v in variables}
    with path.open("w", encoding="utf-8", newline="") as file:
        for chunk in range(len(store.chunks)):
            grid = store.plan(store.chunks.region(chunk)).grid
            arrays = store.load(chunk, variables) or blanks(variables, grid.shape)
            cells = grid.cells(np.arange(grid.size))
            varying = {name: v for name, v in cells.items() if name not in grid.fixed}
            results = {v.name: arrays[v.name].ravel() for v in variables}
            # The columns are the axes, the results, the fixed parameters, and last the build.
            last = {k: results.pop(k) for k in [COMPUTED_BY.name] if k in results}
            table = pd.DataFrame(varying | results | cells | last)
            for name, words in meanings.items():
                table[name] = table[name].map(words) if words else table[name]
            if units:
                table.columns = [heading(name, _unit(store, name)) for name in table.columns]
            table.to_csv(file, header=chunk == 0, index=False)


def _netcdf(store: Store, path: Path) -> None:
    """Write the Dataset, with the shear table as two further variables if there is one."""
    dataset = dataset_of(store).drop_encoding()
    dataset.attrs = root_attrs(dataset.attrs)
    del dataset.attrs["layout"]
    if store.table is not None:
        for name, unit in (("time", "s"), ("rate", "1/s")):
            dataset[f"shear_table_{name}"] = ("row", getattr(store.table, name), {"units": unit})
    # The workers of a Client could not share the file, and may not see the store.
    with dask.config.set(scheduler="synchronous"):
        # `status` is read first. A cell that is finished only during the export then reads as
        # pending, and never as done without its values.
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


def _fit(store: Store, path: Path, as_csv: bool, units: bool) -> None:
    """Write the fit, with one row for each specimen. An interval takes two columns."""
    dataset = as_dataset(outcomes(store))
    if not as_csv:
        dataset.to_netcdf(path)
        return
    # A spreadsheet would take a name such as "=A1" for a formula.
    columns = {
        "specimen": [re.sub(r"^(?=[=+@\t\r]|-(?!\d+$))", "'", k) for k in dataset.specimen.values]
    }
    for name, array in dataset.items():
        unit = array.attrs.get("units", "1") if units else "1"
        ends = ["_low", "_high"] if array.ndim > 1 else [""]
        for end, values in zip(ends, np.atleast_2d(array.values.T), strict=True):
            columns[heading(f"{name}{end}", unit)] = values
    pd.DataFrame(columns).to_csv(path, index=False, encoding="utf-8")


@with_descriptions(STORE_DESCRIPTION)
def export(store: Location, output: PathLike, *, units: bool = False, fit: bool = False) -> Path:
    """Write the results in a store as a table with one row for each grid cell, or as netCDF.

    Parameters
    ----------
    {store}
    output : str or path
        The file to write. Its name ends in ``.csv`` or ``.nc``.
    units : bool, default False
        Whether to put the units into the headings of a CSV file, as in ``shear_rate (1/s)``. The
        values are in SI either way. A netCDF file always holds the units, as attributes.
    fit : bool, default False
        Whether to write the fit in place of the grid, with one row for each specimen.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    path = Path(output).expanduser()
    if path.suffix.lower() not in (".csv", ".nc"):
        raise SweepError(f"cannot tell the format of {output}; end its name in .csv or .nc")
    opened = Store(store)
    with writing(path, reading=opened.url) as partial, decoding():
        if fit:
            _fit(opened, partial, path.suffix.lower() == ".csv", units)
        elif path.suffix.lower() == ".csv":
            _csv(opened, partial, units)
        else:
            _netcdf(opened, partial)
        opened.confirm()
    return path
