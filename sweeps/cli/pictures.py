"""The commands that draw pictures: `plot` and `orbit`.

Each passes its options on to the Python function of the same name, and reports the file it wrote.
"""

from pathlib import PurePath
from typing import Annotated, Any

import typer

import sweeps
from sweeps.cli.common import Quiet, Select, StorePath, report
from sweeps.errors import SweepError, warn
from sweeps.output.wording import with_unit

Size = Annotated[
    str | None,
    typer.Option(
        metavar="WIDTH[xHEIGHT]",
        help="The size for print, such as 8.6cm or 8.6x6cm.  [default: a size for the screen]",
    ),
]
Title = Annotated[bool, typer.Option(help="Put the name and the fixed parameters on top.")]
Degrees = Annotated[bool, typer.Option("--degrees", help="Give angles in degrees.")]


def _name(text: str) -> Any:
    """An option that takes the name of a coordinate or a result."""
    return typer.Option(metavar="NAME", help=text)


def _selection(items: list[str] | None) -> dict[str, str]:
    """Turn the repeated option --select NAME=VALUE into a dict."""
    pairs = [item.partition("=") for item in items or []]
    if not all(equals for _, equals, _ in pairs):
        raise SweepError("--select takes NAME=VALUE, as in --select rho1=2")
    chosen = {name.strip(): value for name, _, value in pairs}
    if len(chosen) < len(pairs):
        warn("--select names a coordinate twice, and only the last counts; list values as rho1=1,2")
    return chosen


def _beside(store: str, ending: str) -> str:
    """The name of a file beside a store, or for a remote store in the working folder."""
    from sweeps.store.access.files import resolve  # which would slow down the start

    url = resolve(store).url
    return (PurePath(url).name if "://" in url else url).removesuffix(".zarr") + ending


def plot(
    stores: Annotated[list[str], typer.Argument(metavar="PATH...", help="One store, or several.")],
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="png, pdf or svg.  [default: PATH as .png]")
    ] = None,
    variable: Annotated[
        list[str] | None, _name("A result to draw; repeatable.  [default: the main result]")
    ] = None,
    x: Annotated[str | None, _name("The horizontal coordinate.")] = None,
    y: Annotated[str | None, _name("The vertical coordinate, which makes a map.")] = None,
    select: Select = None,
    panels: Annotated[list[str] | None, _name("Draw a panel for each value; repeatable.")] = None,
    over: Annotated[str | None, _name("Average over this dimension.")] = None,
    limits: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="The range of the values shown.")
    ] = None,
    theory: Annotated[bool, typer.Option(help="Draw each theory where it applies.")] = True,
    theory_everywhere: Annotated[
        bool, typer.Option("--theory-everywhere", help="Draw it also where it does not apply.")
    ] = False,
    background: Annotated[
        bool,
        typer.Option("--background", help="Of the theories, draw only the background."),
    ] = False,
    size: Size = None,
    title: Title = True,
    marks: Annotated[bool, typer.Option(help="Mark doubtful and missing values.")] = True,
    degrees: Degrees = False,
    show: Annotated[
        bool, typer.Option("--show", help="Open a window, in which a click shows an orbit.")
    ] = False,
) -> None:
    """Draw lines or maps of one store or several.

    Example: sweeps plot phase_diagram.zarr --select lam=0:2 -o phases.pdf
    """
    if theory_everywhere + background + (not theory) > 1:
        raise SweepError("give only one of --no-theory, --theory-everywhere and --background")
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
        theory="everywhere" if theory_everywhere else "background" if background else theory,
        size=size,
        title=title,
        marks=marks,
        degrees=degrees,
        show=show,
    )
    if output is not None:
        report(f"Wrote {output}.")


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
        int | None,
        typer.Option(
            help="The number of points of each section, or of evenly spaced times in a path."
        ),
    ] = None,
    section: Annotated[
        bool, typer.Option("--section", help="Give only the Poincaré section.")
    ] = False,
    size: Size = None,
    title: Title = True,
    marks: Annotated[bool, typer.Option(help="Shade the transient and the enlarged part.")] = True,
    degrees: Degrees = False,
    units: Annotated[
        bool, typer.Option("--units", help="Put units into the headings of a CSV file.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Draw, animate or export the orbit of one grid cell.

    With one dimension left free, draw the bifurcation diagram along it.

    Example: sweeps orbit resonance.zarr --select omega=1 -o orbit.gif
    """
    output = output or _beside(store, "-orbit.png")
    found = sweeps.orbit(
        store,
        output,
        select=_selection(select),
        span=span,
        points=points,
        section=section,
        size=size,
        title=title,
        marks=marks,
        degrees=degrees,
        units=units,
        progress=not quiet,
    )
    names = [name.partition("=")[0].strip() for name in select or []]
    chosen = [found[name] for name in names if name in found and not found[name].dims]
    taken = [with_unit(f"{c.name} = {float(c):.8g}", c.attrs.get("units", "1")) for c in chosen]
    report(f"Wrote {output}{', at ' if taken else ''}{', '.join(taken)}.")
