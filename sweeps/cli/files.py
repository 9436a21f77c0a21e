"""The commands that write and describe sweep files: new, explain, parameters."""

from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Json, SweepFile, report
from sweeps.definition.templates import examples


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


def parameters() -> None:
    """List the parameters of a sweep file.

    Example: sweeps parameters
    """
    from sweeps.plan.parameters import listing

    report(listing())
