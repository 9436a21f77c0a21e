"""Compile the functions that Python calls, and keep their machine code on disk.

A file in the cache can only ever serve the code that it came from. Its name is made of everything
that decides its content: a digest of the source files, the types of the arguments, the CPU, and the
versions of Python, numba and LLVM. It begins with a checksum of that name and the content. A file
that is damaged, half written or renamed fails the check, and the function is compiled again. So
processes that share the folder need neither a lock nor an atomic write.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba

from capsule.integrator.common import numba_internals

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def source_digest(*folders: Path) -> str:
    """Return a digest of the Python files in these folders and in this one.

    Call it while those files are imported. By the time they are compiled, they may have changed.
    """
    if folders and not isinstance(folders[0], Path):  # TEMPORARY: files in place of folders
        folders = tuple({path.parent for path in folders[0]})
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

    def _path(self, key: str) -> Path:
        target = hashlib.sha256(repr((key, _VERSIONS)).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{self._digest}-{target}.compiled"

    def load(self, key: str) -> bytes | None:
        """Return the saved code, or None if there is no sound file."""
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


def cached(function: Callable[..., Any], digest: str, **options: Any) -> Any:
    """Compile a function on its first call, unless the cache has it for this `source_digest`.

    The function releases the GIL and cannot allocate memory. `options` go to `numba.njit`.
    Functions are told apart by their qualified names, so each closure needs a name of its own.
    """
    usual = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options = usual | numba_internals.compiler_options(entry=True) | options
    dispatcher = numba.njit(**options)(function)
    if folder := numba_internals.cache_folder(function):
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        numba_internals.attach_cache(dispatcher, _CacheFiles(folder, name, digest), folder)
    return dispatcher
