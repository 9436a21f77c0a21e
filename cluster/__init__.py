"""Run tasks on threads, on local processes, on a Dask cluster or in SLURM jobs.

A task is a function without arguments that the standard `pickle` can handle, such as a
`functools.partial` of an importable function. It must do no harm to run a task twice, because that
is how every failure of a worker is recovered from. `run_tasks` runs tasks and waits for them.
`detach` leaves them with a scheduler, and a `Ticket` finds them again from any process.

The public names are listed in `__init__.pyi`, and are imported on first use.
"""

from pathlib import Path

import lazy_loader

# The state of the source files before any is loaded, by which a later upgrade is detected.
# Reloading this module must not renew it.
_SOURCES = globals().get("_SOURCES") or {
    path: path.stat() for path in Path(__file__).parent.rglob("[!.]*.py")
}

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
