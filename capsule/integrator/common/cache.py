"""Compile the functions that Python calls, and keep their machine code on disk.

A file in the cache can only ever serve the code that it came from. Its name is made of everything
that decides its content: a digest of the source files, the types of the arguments, the CPU, and the
versions of Python, numba and LLVM. It begins with a checksum of that name and the content. A file
that is damaged, half written or renamed fails the check, and the function is compiled again. So
processes that share the folder need neither a lock nor an atomic write.
"""

import atexit
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba

from capsule.integrator.common import numba_internals

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_MAX_WAIT_SECONDS = 60  # for a child process that compiles; this one then compiles for itself
# The child's input is a pipe from this process. However this one ends, the system closes the pipe.
_END_WITH_PARENT = """import os, threading
threading.Thread(target=lambda: os.read(0, 1) or os._exit(1), daemon=True).start()
"""

_starting_child = threading.Lock()


def source_digest(*folders: Path) -> str:
    """Return a digest of the Python files in these folders and in this one.

    Call it while those files are imported. By the time they are compiled, they may have changed.
    """
    paths = [
        path for folder in (*folders, Path(__file__).parent) for path in sorted(folder.glob("*.py"))
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class _CacheFiles:
    """The files of one function: one for each kind of CPU and each list of argument types."""

    def __init__(self, folder: str, name: str, digest: str) -> None:
        self._folder = Path(folder)
        self._name = name
        self._digest = digest
        self._child: subprocess.Popen[bytes] | None = None

    def _path(self, key: str) -> Path:
        target = hashlib.sha256(repr((key, _VERSIONS)).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{self._digest}-{target}.compiled"

    def load(self, key: str) -> bytes | None:
        """Return the saved code, or None if there is no sound file."""
        if self._child is not None:
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(_MAX_WAIT_SECONDS)
        path = self._path(key)
        with suppress(OSError):
            data = path.read_bytes()
            checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, content):
                return content
        return None

    def save(self, key: str, content: bytes) -> None:
        """Write the file, and delete those that were compiled from other sources."""
        path = self._path(key)
        with suppress(OSError):  # a full disk only makes the next process compile again
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_checksum(path, content) + content)
            for other in self._folder.glob(f"{self._name}-*.compiled"):
                if self._digest not in other.name:
                    other.unlink(missing_ok=True)

    def fill_in_child(self, program: str) -> None:
        """Start a Python process that runs the program, unless this is cached or under way."""
        with _starting_child, suppress(OSError):
            if self._child or any(self._folder.glob(f"{self._name}-{self._digest}-*.compiled")):
                return
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _END_WITH_PARENT + program],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            # These run in reverse order, so a child that is still at work is ended and reaped.
            atexit.register(self._child.communicate)
            atexit.register(self._child.kill)


# The files of each function that `cached` has returned
_FILES: dict[Any, _CacheFiles] = {}


def cached(function: Callable[..., Any], digest: str, **options: Any) -> Any:
    """Compile a function on its first call, unless the cache has it for this `source_digest`.

    The function releases the GIL and cannot allocate memory. `options` go to `numba.njit`.
    Functions are told apart by their qualified names, so each closure needs a name of its own.
    """
    usual: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options = usual | numba_internals.compiler_options(entry=True) | options
    dispatcher = numba.njit(**options)(function)
    if folder := numba_internals.cache_folder(function):
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        _FILES[dispatcher] = _CacheFiles(folder, name, digest)
        numba_internals.attach_cache(dispatcher, _FILES[dispatcher], folder)
    return dispatcher


def compile_in_background(entry: Any, warm_up: Callable[[], object]) -> None:
    """Have a child process compile a `cached` function, while this process does something else.

    numba compiles one function at a time in each process, so a thread would gain nothing. The child
    imports and calls `warm_up`, a module-level function that must call `entry` on a tiny input. The
    first call of `entry` here waits for the child, and then finds the code in the cache. If the
    child has failed, the function is compiled here as usual. Nothing happens if the function is
    already compiled or cached, or if there is only one core.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_python = sys.executable and not getattr(sys, "frozen", False)
    if entry in _FILES and not entry.signatures and cores != 1 and is_python:
        name = warm_up.__name__
        _FILES[entry].fill_in_child(f"from {warm_up.__module__} import {name}; {name}()")
