"""Arguments and output that several commands share."""

import json
from typing import Annotated, Any

import typer

SweepFile = Annotated[str, typer.Argument(metavar="FILE", help="A sweep file.")]
StorePath = Annotated[str, typer.Argument(metavar="PATH", help="A store: a folder, or s3://...")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Scheduler = Annotated[
    str, typer.Option(help="threads, processes, a scheduler's address, or a scheduler file.")
]
Address = Annotated[
    str | None,
    typer.Option(help="A scheduler's address or file.  [default: from Dask's configuration]"),
]
Workers = Annotated[int | None, typer.Option(help="Threads or processes.  [default: one a core]")]
Select = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A value, a list A,B or a range LOW:HIGH; repeatable."),
]
Tolerance = Annotated[float | None, typer.Option(help="Exit with 1 if a difference exceeds this.")]


def report(result: Any, as_json: bool = False, *, success: bool = True) -> None:
    print(json.dumps(result.to_dict(), indent=1) if as_json else result)
    if not success:
        raise typer.Exit(1)
