"""The arguments that several commands share, and the printing of a command's result."""

import json
import sys
from typing import Annotated, Any

import typer

from sweeps.output.progress import print_line

SweepFile = Annotated[str, typer.Argument(metavar="FILE", help="A sweep file.")]
StorePath = Annotated[str, typer.Argument(metavar="PATH", help="A store: a folder, or s3://...")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Scheduler = Annotated[
    str,
    typer.Option(
        help="Where to compute: threads, processes, or a Dask scheduler's address or file."
    ),
]
Address = Annotated[
    str | None,
    typer.Option(help="A Dask scheduler's address or file.  [default: from Dask's configuration]"),
]
Workers = Annotated[
    int | None, typer.Option(help="The number of threads or processes.  [default: one per core]")
]
Select = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A value, a list A,B or a range LOW:HIGH; repeatable."),
]
Tolerance = Annotated[float | None, typer.Option(help="Exit with 1 if a difference exceeds this.")]


def report(result: Any, as_json: bool = False, *, success: bool = True) -> None:
    """Print a result as text or as JSON, and exit with 1 unless the command was a success."""
    print_line(json.dumps(result.to_dict(), indent=1) if as_json else result, sys.stdout)
    if not success:
        raise typer.Exit(1)
