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


def _text(description: str, metavar: str = "NAME") -> Any:
    """An option that takes a text: by default, the name of a coordinate or a result."""
    return typer.Option(metavar=metavar, help=description)


def _flag(name: str, description: str) -> Any:
    """An option that takes no value, and has no negative form."""
    return typer.Option(name, help=description)


def _output(description: str) -> Any:
    """The option that names the file to write."""
    return typer.Option("--output", "-o", help=description)


_POINTS = "The number of points of each section, or of evenly spaced times in a path."
_SIZE = "The size for print, such as 8.6cm or 8.6x6cm.  [default: a size for the screen]"
Size = Annotated[str | None, _text(_SIZE, "WIDTH[xHEIGHT]")]
Title = Annotated[bool, typer.Option(help="Put the name and the fixed parameters on top.")]
Degrees = Annotated[bool, _flag("--degrees", "Give angles in degrees.")]


def _arguments(context: typer.Context, *left_out: str) -> dict[str, Any]:
    """A command's options as keyword arguments, with the repeated --select NAME=VALUE as a dict."""
    pairs = [item.partition("=") for item in context.params["select"] or []]
    if not all(equals for _, equals, _ in pairs):
        raise SweepError("--select takes NAME=VALUE, as in --select rho1=2")
    chosen = {name.strip(): value for name, _, value in pairs}
    if len(chosen) < len(pairs):
        warn("--select names a coordinate twice, and only the last counts; list values as rho1=1,2")
    return {k: v for k, v in context.params.items() if k not in left_out} | {"select": chosen}


def _beside(store: str, ending: str) -> str:
    """The name of a file beside a store, or for a remote store in the working folder."""
    from sweeps.store.access.files import resolve  # which would slow down the start

    url = resolve(store).url
    return (PurePath(url).name if "://" in url else url).removesuffix(".zarr") + ending


def plot(
    context: typer.Context,
    stores: Annotated[list[str], typer.Argument(metavar="PATH...", help="One store, or several.")],
    output: Annotated[str | None, _output("png, pdf or svg.  [default: PATH as .png]")] = None,
    variable: Annotated[
        list[str] | None, _text("A result to draw; repeatable.  [default: the main result]")
    ] = None,
    x: Annotated[str | None, _text("The horizontal coordinate.")] = None,
    y: Annotated[str | None, _text("The vertical coordinate, which makes a map.")] = None,
    select: Select = None,
    panels: Annotated[list[str] | None, _text("Draw a panel for each value; repeatable.")] = None,
    over: Annotated[str | None, _text("Average over this dimension.")] = None,
    limits: Annotated[str | None, _text("The range of the values shown.", "LOW:HIGH")] = None,
    theory: Annotated[bool, typer.Option(help="Draw each theory where it applies.")] = True,
    theory_everywhere: Annotated[
        bool, _flag("--theory-everywhere", "Draw it also where it does not apply.")
    ] = False,
    background: Annotated[
        bool, _flag("--background", "Of the theories, draw only the background.")
    ] = False,
    size: Size = None,
    title: Title = True,
    marks: Annotated[bool, typer.Option(help="Mark doubtful and missing values.")] = True,
    degrees: Degrees = False,
    show: Annotated[
        bool, _flag("--show", "Open a window, in which a click shows an orbit.")
    ] = False,
) -> None:
    """Draw lines or maps of one store or several.

    Example: sweeps plot phase_diagram.zarr --select lam=0:2 -o phases.pdf
    """
    if theory_everywhere + background + (not theory) > 1:
        raise SweepError("give only one of --no-theory, --theory-everywhere and --background")
    if output is None and not show:
        output = _beside(stores[0], "-and-others.png" if stores[1:] else ".png")
    arguments = _arguments(context, "stores", "output", "theory_everywhere", "background")
    if theory_everywhere or background:
        arguments["theory"] = "background" if background else "everywhere"
    sweeps.plot(stores, output, **arguments)
    if output is not None:
        report(f"Wrote {output}.")


def orbit(
    context: typer.Context,
    store: StorePath,
    select: Select = None,
    output: Annotated[
        str | None, _output("png, pdf, svg, gif, csv or nc.  [default: PATH-orbit.png]")
    ] = None,
    span: Annotated[
        str | None, _text("A part of the run, in seconds or tau.", "START:STOP")
    ] = None,
    points: Annotated[int | None, typer.Option(help=_POINTS)] = None,
    section: Annotated[bool, _flag("--section", "Give only the Poincaré section.")] = False,
    size: Size = None,
    title: Title = True,
    marks: Annotated[bool, typer.Option(help="Shade the transient and the enlarged part.")] = True,
    degrees: Degrees = False,
    units: Annotated[bool, _flag("--units", "Put units into the headings of a CSV file.")] = False,
    quiet: Quiet = False,
) -> None:
    """Draw, animate or export the orbit of one grid cell.

    With one dimension left free, draw the bifurcation diagram along it.

    Example: sweeps orbit resonance.zarr --select omega=1 -o orbit.gif
    """
    output = output or _beside(store, "-orbit.png")
    arguments = _arguments(context, "store", "output", "quiet")
    found = sweeps.orbit(store, output, progress=not quiet, **arguments)
    chosen = [found[name] for name in arguments["select"] if name in found and not found[name].dims]
    taken = [with_unit(f"{c.name} = {float(c):.8g}", c.attrs.get("units", "1")) for c in chosen]
    report(f"Wrote {output}{', at ' if taken else ''}{', '.join(taken)}.")
