"""The commands that draw pictures: `plot` and `orbit`."""

import warnings
from pathlib import PurePath
from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Select, StorePath
from sweeps.errors import SweepError, SweepWarning


def _selection(items: list[str] | None) -> dict[str, str]:
    pairs = [item.partition("=") for item in items or []]
    if not all(equals for _, equals, _ in pairs):
        raise SweepError("--select takes NAME=VALUE, as in --select rho1=2")
    chosen = {name.strip(): value for name, _, value in pairs}
    if len(chosen) < len(pairs):
        message = "--select has a name twice, and the last counts; for both write rho1=1.4,2"
        warnings.warn(message, SweepWarning, stacklevel=2)
    return chosen


def _beside(store: str, ending: str) -> str:
    """The name of a file beside a store, or for a remote store in the working folder."""
    url = sweeps.Job(store).store
    return (PurePath(url).name if "://" in url else url).removesuffix(".zarr") + ending


def plot(
    stores: Annotated[list[str], typer.Argument(metavar="PATH...", help="One store, or several.")],
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="png, pdf or svg.  [default: PATH as .png]")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeatable.  [default: the main result]"),
    ] = None,
    x: Annotated[
        str | None, typer.Option(metavar="NAME", help="The horizontal coordinate.")
    ] = None,
    y: Annotated[
        str | None, typer.Option(metavar="NAME", help="The vertical one of a map.")
    ] = None,
    select: Select = None,
    panels: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A panel for each value; repeatable.")
    ] = None,
    over: Annotated[
        str | None, typer.Option(metavar="NAME", help="Mean and spread, or shares, over this.")
    ] = None,
    limits: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The range of the values shown.")
    ] = None,
    theory: Annotated[bool, typer.Option(help="Show predictions and residuals.")] = True,
    show: Annotated[
        bool, typer.Option("--show", help="Open a window, where a click on a cell shows its orbit.")
    ] = False,
) -> None:
    """Draw lines or maps of one store or several.

    Example: sweeps plot phase_diagram.zarr --select lam=0:2 -o phases.pdf
    """
    if output is None and not show:
        output = _beside(stores[0], "-and-others.png" if stores[1:] else ".png")
    sweeps.plot(
        stores,
        output,
        variable=variable,
        x=x,
        y=y,
        select=_selection(select),
        panels=panels,
        over=over,
        limits=limits,
        theory=theory,
        show=show,
    )
    if output is not None:
        print(f"Wrote {output}.")


def orbit(
    store: StorePath,
    select: Select = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", help="png, pdf, svg, gif, csv or nc.  [default: PATH-orbit.png]"
        ),
    ] = None,
    span: Annotated[
        str | None, typer.Option(metavar="START:STOP", help="A part of the run, in seconds or tau.")
    ] = None,
    points: Annotated[
        int | None, typer.Option(help="So many even times.  [default: closer during flips]")
    ] = None,
) -> None:
    """Draw, animate or export the orbit of one cell.

    With one dimension left free, draw the bifurcation diagram along it.

    Example: sweeps orbit resonance.zarr --select omega=1 -o orbit.gif
    """
    output = output or _beside(store, "-orbit.png")
    found = sweeps.orbit(store, output, select=_selection(select), span=span, points=points)
    names = [name.partition("=")[0].strip() for name in select or []]
    taken = [f"{n} = {float(found[n]):.8g}" for n in names if n in found and not found[n].dims]
    print(f"Wrote {output}{', at ' if taken else ''}{', '.join(taken)}.")
