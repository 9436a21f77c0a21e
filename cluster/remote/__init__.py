"""The code that runs inside Dask's scheduler and workers, and the way in which it gets there.

Tasks are sent as data: the name of a function, which the worker imports, and its arguments. The few
modules in this folder cannot be imported by name. They must also run on a scheduler that does not
have this package, and on a worker that lacks it, so that it can say so and pass its task on.

Dask would send such functions as bytecode, which can crash a process that runs another minor
version of Python. So they are sent as source text instead, which each process compiles for itself.
For that, they may import only the standard library, Dask and, with a relative import, each other.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

_SHARED = ("job_state", "dask_internals")  # what the modules that are called may import
_SOURCES = {
    name: Path(__file__).with_name(f"{name}.py").read_text("utf-8")
    for name in ("loader", *_SHARED, "worker_guard", "plugins")
}
# Clients of different versions may share a cluster. Each version's modules get a name of their own.
PACKAGE = f"_capsule_sweeps_{hashlib.sha256(repr(_SOURCES).encode()).hexdigest()[:10]}"

# Runs loader.py in a namespace of its own, and then calls that file's function `call`. The
# dictionary in which a task is passed becomes the local names of `eval`, and so overrides `task`.
_RUN_LOADER = "(lambda names: exec(loader, names) or names['call'])({})(*arguments, task)"


def portable_call(module: str, function: str, *arguments: Any) -> Callable[..., Any]:
    """Return a callable that calls a function of one of this folder's modules.

    Its pickle refers only to built-in functions, so any Python can load it. It is called without
    arguments, or with ``{"task": pickled_task}``, which gives the function one more argument. Many
    tasks can thus share one callable, and with it one copy of the source.
    """
    sources = {name: _SOURCES[name] for name in (*_SHARED, module)}
    names = {"loader": _SOURCES["loader"], "arguments": (PACKAGE, sources, function, arguments)}
    return partial(eval, _RUN_LOADER, names | {"task": None})


def portable_plugin(plugin: str, *arguments: Any) -> Any:
    """Return a stand-in for a plugin of this folder, which a client can register on a scheduler.

    Registering it has no effect if a plugin of the same name is already there.
    """
    from distributed import SchedulerPlugin

    class Placeholder(SchedulerPlugin):
        """Turns into the real plugin when the scheduler unpickles it."""

        idempotent = True

        def __reduce__(self) -> tuple[Any, ...]:
            return portable_call("plugins", plugin, *arguments), ()

    return Placeholder()
