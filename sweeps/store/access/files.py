"""Read, write and list the files of a store, be it on disk or on an object store such as S3.

A file is named by its key: its path within the store, with forward slashes. Every write is atomic,
and temporary errors are retried. A file that cannot be read raises an error. It is never reported
as absent, because finished results could then be taken for missing ones.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

from sweeps.output.files import IS_WINDOWS, replacing, retry_while_in_use, sync_to_disk
from sweeps.store.access import retry
from sweeps.store.access.addresses import Location, resolve

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

PARTIAL = ".partial"  # the suffix of a file that is still being written, by us or by Zarr
_ABSENT = (FileNotFoundError, NotADirectoryError)
_STORE_ERROR_NOTE = "This happened while reading from or writing to the store."
_PARALLEL_REQUESTS = 16
_FULL_DISK_BYTES = 2**16  # With less free space than this, a disk counts as full.
_SLOWEST_UPLOAD = 10_000  # bytes a second. A slower upload counts as stalled.
# Files that an operating system, or the web console of an object store, puts into folders unasked.
_SYSTEM_FILE = re.compile(
    r"\.DS_Store|\._.*|\.localized|Icon\r|\.Spotlight-V100|\.Trashes|\.fseventsd|\.TemporaryItems"
    r"|(eh)?thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information"
    r"|\.directory|\.Trash-\d+|lost\+found"
    r"|\.bzEmpty|\.emptyFolderPlaceholder|\.(git)?keep|.*_\$folder\$",
    re.IGNORECASE,
)


def is_store_error(error: BaseException) -> bool:
    """Whether an error came from a store, and not, for instance, from a closed terminal."""
    return _STORE_ERROR_NOTE in getattr(error, "__notes__", ())


def _in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
        return list(pool.map(function, items))


def _walk(folder: os.PathLike[str], prefix: str = "") -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Yield the key and entry of each file below a folder.

    Unlike `os.walk` and fsspec, this raises an error for a folder that cannot be read.
    """
    try:
        entries = [entry for entry in os.scandir(folder) if not _SYSTEM_FILE.fullmatch(entry.name)]
    except _ABSENT:
        return
    for entry in entries:
        if entry.is_dir():
            yield from _walk(Path(entry.path), f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry


def _sizes_on_disk(folder: Path) -> dict[str, int]:
    sizes = {}
    for key, entry in _walk(folder):
        with suppress(FileNotFoundError):  # It has been renamed meanwhile.
            sizes[key] = entry.stat().st_size
    return sizes


class Files:
    """The files of one store. Listings leave out the hidden files of operating systems.

    Attributes
    ----------
    url : str
        The absolute path or address of the store, which any other process can use too.
    local : bool
        Whether the store is on a disk, as opposed to an object store.
    guard : callable
        Is called before each change to a file, and may raise to forbid it.
    """

    def __init__(self, location: Location) -> None:
        self.url, self._root, self._remote = resolve(location)
        self.local = self._remote is None
        self.guard: Callable[[], None] = lambda: None

    def __reduce__(self) -> tuple[type["Files"], tuple[str]]:
        """Pickle only the address. A Dataset that reads from here may be sent to Dask's workers."""
        return Files, (self.url,)

    def _path(self, key: str) -> Path:
        return Path(self._root, key)

    def _remote_path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def _retry(self, operation: Callable[[], _Result]) -> _Result:
        with self.marking_errors():
            return retry.with_retries(self.url, self.local, operation)

    @contextmanager
    def marking_errors(self) -> Iterator[None]:
        """Note on any `OSError` that it came from the store, for `is_store_error`."""
        try:
            yield
        except OSError as error:
            error.add_note(_STORE_ERROR_NOTE)
            if IS_WINDOWS and isinstance(error.filename, str):  # Show the path without its prefix.
                error.filename = error.filename.replace(self._root, self.url, 1)
            raise

    def each(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Apply a function to each item. For a remote store, the requests are sent in parallel."""
        return list(map(function, items)) if self.local else _in_parallel(function, items)

    def exists(self, key: str = "") -> bool:
        """Whether a small file exists or, without a key, whether anything is at this location."""
        if not self.local:
            return self.read(key) is not None if key else bool(self.entries())
        try:
            return bool(self._read_on_disk(self._path(key).stat))
        except _ABSENT:
            return False

    def is_full(self) -> bool:
        """Whether the store is on a disk that has no space left."""
        return self.local and shutil.disk_usage(self._root).free < _FULL_DISK_BYTES

    def _read_on_disk(self, operation: Callable[[], _Result]) -> _Result:
        return self._retry(partial(retry_while_in_use, operation) if IS_WINDOWS else operation)

    def read(self, key: str) -> bytes | None:
        """Return the content of a file, or None if there is no such file."""
        try:
            if not self.local:
                return self._retry(lambda: self._remote.cat_file(self._remote_path(key)))
            if IS_WINDOWS and self._path(key).is_dir():  # which would raise PermissionError there
                return None
            return self._read_on_disk(self._path(key).read_bytes)
        except (*_ABSENT, IsADirectoryError):
            return None

    def read_json(self, key: str) -> dict[str, Any] | None:
        """Return the JSON object in a file, or None if the file is missing or holds none."""
        return parse_json(self.read(key))

    def _upload(self, key: str, data: bytes, **options: Any) -> None:
        # The driver's own time limit starts only once the server has taken all of the data.
        if getattr(self._remote, "async_impl", False):
            options["timeout"] = retry.REQUEST_SECONDS + len(data) / _SLOWEST_UPLOAD
        self._remote.pipe_file(self._remote_path(key), data, **options)

    def write(self, key: str, data: bytes, durable: bool = False) -> None:
        """Replace a file, so that it has the old content or the new whenever the writer is killed.

        With `durable`, that also holds after a power cut.
        """

        def on_disk() -> None:
            path = self._path(key)
            name = f"{path.name}.{uuid.uuid4().hex}{PARTIAL}"
            # A process may be frozen even after the last call of the guard. That is harmless, as
            # whoever takes the store over removes temporary files, and the rename then fails.
            with replacing(path, name, durable=durable, before_rename=self.guard) as temporary:
                temporary.write_bytes(data)

        self.guard()
        self._retry(on_disk if self.local else lambda: self._upload(key, data))

    def write_all(self, contents: Mapping[str, bytes]) -> None:
        """Write several files, in no particular order."""
        self.each(lambda key: self.write(key, contents[key]), contents)

    def write_changed(self, contents: Mapping[str, bytes]) -> list[str]:
        """Write those of several files that do not have this content yet, and return their keys."""
        present = dict(zip(contents, self.each(self.read, contents), strict=True))
        changed = {key: data for key, data in contents.items() if present[key] != data}
        self.write_all(changed)
        return list(changed)

    def write_json(self, key: str, data: dict[str, Any]) -> None:
        """Write a JSON object."""
        self.write(key, json.dumps(data, indent=1).encode())

    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and return whether it now holds `data`.

        If several processes try at once with different data, exactly one succeeds.
        """

        def on_disk() -> None:
            self._path(key).parent.mkdir(parents=True, exist_ok=True)
            with self._path(key).open("xb") as file:
                file.write(data)

        def remotely() -> None:
            try:
                self._upload(key, data, mode="create")
            except OSError as error:
                # s3fs recognises this reply only in the form that AWS sends, and not in MinIO's.
                if retry.http_status(error) == HTTPStatus.PRECONDITION_FAILED:
                    raise FileExistsError(key) from None
                raise

        try:
            self._retry(on_disk if self.local else remotely)
        except FileExistsError:
            return self.read(key) == data  # It may be ours, if the reply to an attempt was lost.
        return True

    def sync(self, keys: Iterable[str]) -> None:
        """Return once these files, and the folders that name them, would survive a power cut."""

        def sync_one(name: Path, drive_cache: bool = False) -> None:
            self._retry(lambda: sync_to_disk(self._root / name, drive_cache=drive_cache))

        names = {part for key in keys for part in (Path(key), *Path(key).parents)}
        if self.local and names:
            _in_parallel(sync_one, names - {Path()})
            sync_one(Path(), drive_cache=True)

    def remove(self, key: str) -> None:
        """Remove a file, if it exists."""

        def on_disk() -> None:
            self.guard()
            self._path(key).unlink()

        with suppress(*_ABSENT):
            if self.local:
                self._retry(lambda: retry_while_in_use(on_disk))
            else:
                self.guard()
                self._retry(lambda: self._remote.rm_file(self._remote_path(key)))

    def remove_empty_folders(self, folder: str) -> None:
        """Remove a folder and those below it, as far as they hold no file."""
        for top, _, names in os.walk(self._path(folder), topdown=False) if self.local else ():
            if not names:
                with suppress(OSError):
                    Path(top).rmdir()

    def sizes(self, folder: str = "") -> dict[str, int]:
        """Return the size of each file anywhere below a folder, by its path from that folder."""
        if self.local:
            return self._read_on_disk(lambda: _sizes_on_disk(self._path(folder)))
        root = self._remote_path(folder)
        try:
            found = self._retry(lambda: self._remote.find(root, detail=True))
        except FileNotFoundError:
            return {}
        return {
            path[len(root) + 1 :]: details["size"]
            for path, details in found.items()
            # A web console marks a folder by an empty object whose name ends in a slash.
            if path != root
            and not path.endswith("/")
            and not _SYSTEM_FILE.fullmatch(path.rpartition("/")[2])
        }

    def keys(self, folder: str = "") -> list[str]:
        """List the files anywhere below a folder, by their paths from that folder."""
        if self.local:
            return self._retry(lambda: [key for key, _ in _walk(self._path(folder))])
        return list(self.sizes(folder))

    def entries(self, folder: str = "") -> list[str]:
        """List the names directly in a folder. If it is a plain file, that is the only entry."""
        try:
            if self.local:
                names = self._retry(lambda: [path.name for path in self._path(folder).iterdir()])
            else:
                root = self._remote_path(folder)
                paths = self._retry(lambda: self._remote.ls(root, detail=False))
                names = [p.rstrip("/").rpartition("/")[2] for p in paths if p != f"{root}/"]
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            return [self._path(folder).name]
        return [name for name in names if not _SYSTEM_FILE.fullmatch(name)]


def parse_json(data: bytes | None) -> dict[str, Any] | None:
    """Return the JSON object that some bytes hold, or None if they hold none."""
    try:
        found = json.loads(data or b"")
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
