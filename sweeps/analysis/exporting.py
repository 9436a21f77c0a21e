"""Write results in formats that other programs read."""

from pathlib import Path

import numpy as np
import pandas as pd

from capsule import Regime, Status
from sweeps.analysis.datasets import decoding, open_results
from sweeps.errors import SweepError
from sweeps.measures.base import blanks
from sweeps.output.files import PathLike, writing
from sweeps.store.store import Location, Store


def _csv(store: Store, path: Path) -> None:
    variables = store.measure.variables()
    with path.open("w", encoding="utf-8", newline="") as file:
        for chunk in range(len(store.chunks)):
            grid = store.plan(store.chunks.region(chunk)).grid
            arrays = store.read(chunk, variables) or blanks(variables, grid.shape)
            cells = grid.cells(np.arange(grid.size))
            varying = {name: v for name, v in cells.items() if name not in grid.fixed}
            table = pd.DataFrame(
                varying | {v.name: arrays[v.name].ravel() for v in variables} | cells
            )
            for name, kind in (("regime", Regime), ("status", Status)):
                if name in table:
                    table[name] = table[name].map({flag.value: flag.name.lower() for flag in kind})
            table.to_csv(file, header=chunk == 0, index=False)


def _netcdf(store: Store, path: Path) -> None:
    dataset = open_results(store.url).drop_encoding()
    del dataset.attrs["layout"]
    if store.table is not None:
        for name, unit in (("time", "s"), ("rate", "1/s")):
            dataset[f"shear_table_{name}"] = ("row", getattr(store.table, name), {"units": unit})
    try:
        dataset.to_netcdf(path)
    except OverflowError:
        raise SweepError(
            "this is too large for netCDF 3; pip install netCDF4 and try again"
        ) from None


def export(store: Location, output: PathLike) -> Path:
    """Write a store as a table with one row a cell (.csv), or as netCDF (.nc)."""
    writers, path = {".csv": _csv, ".nc": _netcdf}, Path(output).expanduser()
    if path.suffix.lower() not in writers:
        raise SweepError(f"cannot tell the format of {output}; end its name in .csv or .nc")
    opened = Store(store)
    with writing(path) as partial, decoding():
        writers[path.suffix.lower()](opened, partial)
    return path
