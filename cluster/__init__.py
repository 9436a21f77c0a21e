"""Where tasks run: threads, local processes, a Dask scheduler or a batch queue.

A task is a picklable callable without arguments. `run_tasks` runs some and waits; `detach` leaves
them with a scheduler, and a `Ticket` finds them again from any process.
"""

from pathlib import Path

import lazy_loader

# The files as they were before any was loaded, to tell an upgrade since. A reload keeps them.
_SOURCES = globals().get("_SOURCES") or {
    path: path.stat() for path in Path(__file__).parent.rglob("[!.]*.py")
}

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
