"""Commands that read results."""

from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Json, StorePath, Tolerance, report


def compare(store: StorePath, tolerance: Tolerance = None, as_json: Json = False) -> None:
    """Diff a store against both theories, or summarise a fit. Nothing is written.

    The tolerance holds for the cells where the paper's theory applies.

    Example: sweeps compare resonance.zarr --tolerance 0.02
    """
    found = sweeps.compare(store, tolerance=tolerance)
    report(found, as_json, success=found.passed and not found.missing)


def diff(
    a: Annotated[str, typer.Argument(metavar="A", help="A store.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another store.")],
    tolerance: Tolerance = None,
    as_json: Json = False,
) -> None:
    """Diff two stores on their common cells.

    Example: sweeps diff laptop.zarr cluster.zarr --tolerance 0
    """
    found = sweeps.diff(a, b, tolerance=tolerance)
    report(found, as_json, success=found.passed)


def widths(
    store: StorePath,
    peak: Annotated[
        str, typer.Option(help="The nominal scaled frequency, such as 2 or 1/2.")
    ] = "1",
    threshold: Annotated[float, typer.Option(help="The rate at the peak's edges.")] = 0.999,
) -> None:
    """Read peak widths off a frequency sweep.

    Example: sweeps widths peak_shape.zarr --peak 1
    """
    found = sweeps.peak_widths(store, peak=peak, threshold=threshold)
    found = found.drop_vars([name for name in found.coords if not found[name].dims])
    table = (found if found.dims else found.expand_dims("row")).to_dataframe()
    words = dict(zip(found.status.flag_values, found.status.flag_meanings.split(), strict=True))
    table["status"] = table["status"].map(words)
    print(
        table.reset_index(drop=not found.dims).to_string(index=False, float_format="{:.6g}".format)
    )


def export(
    store: StorePath,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A name ending in .csv or .nc.")],
) -> None:
    """Write a store as CSV or netCDF.

    Example: sweeps export resonance.zarr resonance.csv
    """
    print(f"Wrote {sweeps.export(store, output)}.")
