"""A disk cache for compiled functions, in which a file can only ever serve the code it came from.

numba's own cache notices edits to one source file only, writes its index before its data, reuses
file names and takes no lock. So one failed write can leave old code under a new key. Here there is
no index: a file is named after all that decides its content, and is checked against that name.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache

_TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)


def source_digest(paths: Iterable[Path]) -> str:
    """Take this as the sources are imported: by the time they are compiled, they may be stale."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:16]


class _Files:
    """Stands in for numba's index. Whatever is wrong with a file, the function is compiled anew."""

    def __init__(self, folder: str, name: str, digest: str) -> None:
        self._folder, self._name, self._digest = Path(folder), name, digest

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, cpu, _ = key
        target = hashlib.sha256(repr((signature, cpu, _TOOLS)).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{self._digest}-{target}.compiled"

    @staticmethod
    def _seal(path: Path, content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    def load(self, key: tuple[Any, ...]) -> Any:
        path = self._path(key)
        with suppress(OSError):
            data = path.read_bytes()
            if data[:32] == self._seal(path, data[32:]):
                return pickle.loads(data[32:])
        return None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        path, content = self._path(key), numba.core.serialize.dumps(compiled)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(self._seal(path, content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in self._folder.glob(f"{self._name}-*.compiled"):
            if self._digest not in other.name:
                other.unlink(missing_ok=True)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__qualname__}"
        self._cache_file = _Files(self.cache_path, name, digest)  # type: ignore[assignment]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next process a compilation
            super().save_overload(sig, data)


def cached(function: Callable[..., Any], digest: str, **options: Any) -> Any:
    """`numba.njit` without the GIL, cached for as long as the sources have this digest.

    Functions are told apart by their qualified names, so each closure needs one of its own.
    """
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder to cache in is writable
        dispatcher._cache = _Cache(function, digest)
    return dispatcher
