"""The `sweeps` command. Each subcommand is one call of the Python interface, and a print."""

import logging
import os
import sys
import warnings

import typer

from sweeps.cli import clusters, files, pictures, results, work
from sweeps.errors import RunError, SweepError, SweepWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    *(files.new, files.explain, files.parameters),
    *(work.run, work.submit, work.status, work.wait, work.cancel),
    *(results.compare, results.diff, results.widths),
    *(pictures.plot, pictures.orbit, results.export),
    *(work.reproduce, clusters.cluster, clusters.jobs),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from sweeps.store.provenance import build

        print(f"capsule-sweeps {build()}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Parameter sweeps of elastic capsules in shear flow.

    \b
    Example:
      sweeps new resonance.toml
      sweeps run resonance.toml --store resonance.zarr
      sweeps plot resonance.zarr

    Exit status: 0 done; 1 failed cells, an unfinished run or a failed comparison; 2 bad input.
    """


def main() -> None:
    show = warnings.showwarning

    def show_plainly(message, category, *where, **more):  # type: ignore[no-untyped-def]
        if issubclass(category, SweepWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show(message, category, *where, **more)

    warnings.showwarning = show_plainly
    # A name or a path may hold characters that the terminal's encoding lacks.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Dask's client logs a lost scheduler with long tracebacks. One line of ours reports it.
    for name in ("distributed.client", "distributed.batched"):
        logging.getLogger(name).addFilter(lambda record: not record.exc_info)
    # Nothing here multiplies large matrices, and idle BLAS threads spin at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="sweeps")
    except (SweepError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SweepError) else 1)
