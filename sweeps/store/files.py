"""The files of a store, on disk or behind fsspec. Only a file that is not there reads as absent."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from sweeps.store.addresses import Location, resolve
from sweeps.store.retry import patiently

T = TypeVar("T")
U = TypeVar("U")

PARTIAL = ".partial"  # the ending of a file still being written, ours or Zarr's
_ABSENT = (FileNotFoundError, NotADirectoryError)
_AT_ONCE = 16


def _at_once(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(function, items))


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def _replace(path: Path, data: bytes, sync: bool, guard: Callable[[], None]) -> None:
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(data)
        if sync:
            _sync(partial)
        # Whoever takes over clears partial files away, so a pause after this does no harm either.
        guard()
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    if sync:
        _sync(path.parent)


def _walk(folder: str, prefix: str = "") -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Unlike os.walk and fsspec, this raises on a folder that cannot be read."""
    try:
        entries = list(os.scandir(folder))
    except _ABSENT:
        return
    for entry in entries:
        if entry.is_dir():
            yield from _walk(entry.path, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry


def _sizes(folder: str) -> dict[str, int]:
    sizes = {}
    for key, entry in _walk(folder):
        with suppress(FileNotFoundError):  # renamed meanwhile
            sizes[key] = entry.stat().st_size
    return sizes


class Files:
    """Small reads and atomic writes by key. `url` is absolute, so any process can use it.

    `guard` is called before each change, and may raise to forbid it.
    """

    def __init__(self, location: Location) -> None:
        self.url, self._root, self._fs = resolve(location)
        self.local = self._fs is None
        self.guard: Callable[[], None] = lambda: None

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def _do(self, operation: Callable[[], T]) -> T:
        return patiently(self.url, self.local, operation)

    def each(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """`map`, with the round trips to a remote store overlapping."""
        return list(map(function, items)) if self.local else _at_once(function, items)

    def exists(self, key: str = "") -> bool:
        """Whether there is such a file, which should be small; without a key, anything at all."""
        if not self.local:
            return self.read(key) is not None if key else bool(self.entries())
        try:
            return bool(self._do(Path(self._path(key)).stat))
        except _ABSENT:
            return False

    def is_full(self) -> bool:
        return self.local and shutil.disk_usage(self._root).free < 2**16

    def read(self, key: str) -> bytes | None:
        path = self._path(key)
        try:
            return self._do(
                Path(path).read_bytes if self.local else lambda: self._fs.cat_file(path)
            )
        except (*_ABSENT, IsADirectoryError):
            return None

    def read_json(self, key: str) -> dict[str, Any] | None:
        """None for a file that is missing or holds no JSON object."""
        return parse_json(self.read(key))

    def write(self, key: str, data: bytes, sync: bool = False) -> None:
        """Readers see the old content or the new, whenever the writer dies.

        With `sync`, that holds after a power cut too.
        """
        self.guard()
        if self.local:
            self._do(lambda: _replace(Path(self._path(key)), data, sync, self.guard))
        else:
            self._do(lambda: self._fs.pipe_file(self._path(key), data))

    def write_all(self, contents: Mapping[str, bytes]) -> None:
        self.each(lambda key: self.write(key, contents[key]), contents)

    def write_json(self, key: str, data: dict[str, Any]) -> None:
        self.write(key, json.dumps(data, indent=1).encode())

    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists. Of several who try with different data, one succeeds."""

        def on_disk() -> None:
            path = Path(self._path(key))
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(data)

        def remotely() -> None:
            self._fs.pipe_file(self._path(key), data, mode="create")

        try:
            self._do(on_disk if self.local else remotely)
        except FileExistsError:
            return self.read(key) == data  # the answer to a first attempt may have been lost
        return True

    def sync(self, keys: Iterable[str]) -> None:
        """Return once files, and their names, would outlast a power cut."""
        if self.local:
            names = {part for key in keys for part in (Path(key), *Path(key).parents)}
            _at_once(lambda name: self._do(lambda: _sync(self._root / name)), names)

    def remove(self, key: str) -> None:
        self.guard()
        path = self._path(key)
        with suppress(*_ABSENT):
            self._do(Path(path).unlink if self.local else lambda: self._fs.rm_file(path))

    def prune(self, folder: str) -> None:
        """Remove a folder, and those below it, as far as they hold no file."""
        for top, _, names in os.walk(self._path(folder), topdown=False) if self.local else ():
            if not names:
                with suppress(OSError):
                    Path(top).rmdir()

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The size of each file anywhere below a folder, by its path from there."""
        root = self._path(folder)
        if self.local:
            return self._do(lambda: _sizes(root))
        try:
            found = self._do(lambda: self._fs.find(root, detail=True))
        except FileNotFoundError:
            return {}
        return {path[len(root) + 1 :]: info["size"] for path, info in found.items() if path != root}

    def keys(self, folder: str = "") -> list[str]:
        """The files anywhere below a folder, relative to it."""
        if self.local:
            return self._do(lambda: [key for key, _ in _walk(self._path(folder))])
        return list(self.sizes(folder))

    def entries(self, folder: str = "") -> list[str]:
        """The names in a folder. A plain file in its place is its own only entry."""
        path = self._path(folder)
        try:
            if self.local:
                return self._do(lambda: [entry.name for entry in Path(path).iterdir()])
            listed = self._do(lambda: self._fs.ls(path, detail=False))
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            return [Path(path).name]
        return [name.rstrip("/").rsplit("/", 1)[-1] for name in listed]


def parse_json(data: bytes | None) -> dict[str, Any] | None:
    try:
        found = json.loads(data or b"")
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
