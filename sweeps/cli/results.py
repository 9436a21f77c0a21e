"""The commands that run no sweep, and answer with text or a file.

new, explain and parameters are about sweep files. compare, diff, widths and export read results.
"""

from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Json, StorePath, SweepFile, Tolerance, report
from sweeps.definition.templates import examples
from sweeps.output.wording import heading


def new(
    file: Annotated[str | None, typer.Argument(help="[default: the example's name]")] = None,
    example: Annotated[str, typer.Option(help="The example to start from.")] = "resonance",
    list_examples: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented sweep file to start from.

    Example: sweeps new cell.toml --example red_blood_cell
    """
    if list_examples:
        for name, summary in examples().items():
            report(f"{name:<23}{summary}")
    else:
        report(f"Wrote {sweeps.new(file or f'{example}.toml', template=example)}.")


def explain(file: SweepFile, as_json: Json = False) -> None:
    """Say what a sweep will do and cost, without running it.

    Example: sweeps explain cell.toml
    """
    report(sweeps.explain(file), as_json)


def parameters(
    name: Annotated[str | None, typer.Argument(help="The one parameter to describe.")] = None,
) -> None:
    """Describe the parameters of a sweep file, or one of them.

    Example: sweeps parameters rho1
    """
    from sweeps.plan.parameters import listing

    report(listing(name))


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
    fit: Annotated[
        bool, typer.Option("--fit", help="Write the fit: one row for each specimen.")
    ] = False,
) -> None:
    """Write a store as CSV or netCDF.

    Example: sweeps export resonance.zarr resonance.csv
    """
    report(f"Wrote {sweeps.export(store, output, units=units, fit=fit)}.")
