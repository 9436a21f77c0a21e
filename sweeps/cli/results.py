"""Commands that read results."""

from pathlib import PurePath
from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Json, StorePath, Tolerance, report
from sweeps.errors import SweepError


def compare(store: StorePath, tolerance: Tolerance = None, as_json: Json = False) -> None:
    """Diff a store against the theory, without integrating.

    The tolerance holds for the cells where the theory applies.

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
    print(table.reset_index(drop=not found.dims).to_string(index=False))


def plot(
    store: StorePath,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="png, pdf or svg.  [default: PATH as .png]")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="[default: the main result]")] = None,
    x: Annotated[str | None, typer.Option(help="The horizontal dimension.")] = None,
    select: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Fix a dimension; repeatable.")
    ] = None,
    theory: Annotated[bool, typer.Option(help="Show predictions and residuals.")] = True,
) -> None:
    """Draw a line, a family of lines or a map.

    Example: sweeps plot phase_diagram.zarr --select alpha=0.5 -o phases.pdf
    """
    pairs = [item.partition("=") for item in select or []]
    if not all(equals for _, equals, _ in pairs):
        raise SweepError("--select takes NAME=VALUE, as in --select rho1=2")
    if output is None:
        url = sweeps.Job(store).store
        output = (PurePath(url).name if "://" in url else url).removesuffix(".zarr") + ".png"
    chosen = {name.strip(): value for name, _, value in pairs}
    sweeps.plot(store, output, variable=variable, x=x, select=chosen, theory=theory)
    print(f"Wrote {output}.")


def export(
    store: StorePath,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A name ending in .csv or .nc.")],
) -> None:
    """Write a store as CSV or netCDF.

    Example: sweeps export resonance.zarr resonance.csv
    """
    print(f"Wrote {sweeps.export(store, output)}.")
