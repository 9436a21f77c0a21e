"""Where tasks run: threads, local processes, a Dask scheduler or a batch queue.

A task is a picklable callable without arguments. `run_tasks` runs some and waits; `detach` leaves
them with a scheduler, and a `Ticket` finds them again from any process.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
