"""The commands that read results and print or export them: compare, diff, widths, export."""

from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Json, StorePath, Tolerance, report
from sweeps.output.wording import heading


def compare(store: StorePath, tolerance: Tolerance = None, as_json: Json = False) -> None:
    """Report how far the results are from both theories, or report a fit.

    Nothing is written. The tolerance is checked in the grid cells where the paper's theory applies.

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
    """Compare two stores in the grid cells that they have in common.

    Example: sweeps diff laptop.zarr cluster.zarr --tolerance 0
    """
    found = sweeps.diff(a, b, tolerance=tolerance)
    report(found, as_json, success=found.passed)


def widths(
    store: StorePath,
    peak: Annotated[
        str, typer.Option(help="The nominal scaled frequency, such as 2 or 1/2.")
    ] = "1",
    threshold: Annotated[
        float, typer.Option(help="The share of tumbles at the edges of the peak.")
    ] = 0.999,
) -> None:
    """Read peak widths off a frequency sweep.

    Example: sweeps widths peak_shape.zarr --peak 1
    """
    from sweeps.variables import value_names

    found = sweeps.peak_widths(store, peak=peak, threshold=threshold)
    found = found.drop_vars([name for name in found.coords if not found[name].dims])
    table = (found if found.dims else found.expand_dims("row")).to_dataframe()
    table["status"] = table["status"].map(value_names(found.status.attrs))
    table = table.reset_index(drop=not found.dims)
    table.columns = [heading(name, found[name].attrs.get("units", "1")) for name in table.columns]
    report(table.to_string(index=False, float_format="{:.6g}".format))


def export(
    store: StorePath,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A name ending in .csv or .nc.")],
    units: Annotated[
        bool, typer.Option("--units", help="Put units into the CSV headings.")
    ] = False,
) -> None:
    """Write a store as CSV or netCDF.

    Example: sweeps export resonance.zarr resonance.csv
    """
    report(f"Wrote {sweeps.export(store, output, units=units)}.")
