"""The `sweeps` command.

Each subcommand calls one function of the Python interface and prints its result. `main` turns the
package's errors and warnings into plain lines. The numerical libraries are imported only once a
subcommand needs them, so that `sweeps --help` answers at once.
"""

import atexit
import gc
import logging
import os
import sys
import warnings

import typer

from cluster.errors import ClusterError
from sweeps.cli import pictures, results, work
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.output.progress import say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    *(results.new, results.explain, results.parameters),
    *(work.run, work.submit, work.status, work.wait, work.cancel),
    *(results.compare, results.diff, results.widths),
    *(pictures.plot, pictures.orbit, results.export),
    *(work.reproduce, work.cluster, work.jobs),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from sweeps.store.format.provenance import build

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

    The exit status is 0 on success and 2 for bad input. It is 1 if grid cells have failed, a run is
    unfinished or a comparison has failed.
    """


def main() -> None:
    """Run the command with the arguments of this process, and exit with its status."""
    # Importing the numerical libraries makes about a million objects, none of them garbage. At its
    # default threshold, and again at exit, the collector would spend a quarter of a short run on
    # them.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    show = warnings.showwarning

    def show_plainly(message, category, *where, **more):  # type: ignore[no-untyped-def]
        if issubclass(category, SweepWarning):
            say(f"warning: {message}")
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
    except (SweepError, ClusterError, RunError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, SweepError | ClusterError) else 1)
