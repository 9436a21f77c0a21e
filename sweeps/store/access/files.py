"""Read, write and list the files of a store, be it on disk or on an object store such as S3.

A file is named by its key: its path within the store, with forward slashes. Every write is atomic,
and temporary errors are retried. A file that cannot be read raises an error. It is never reported
as absent, because finished results could then be taken for missing ones.

Remote addresses such as ``s3://bucket/path`` are handled by the library fsspec.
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
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, urlsplit

from sweeps.errors import SweepError
from sweeps.output.files import IS_WINDOWS, replacing, retry_while_in_use, sync_to_disk
from sweeps.store.access import retry

Location = str | os.PathLike[str]

STORE_DESCRIPTION = """
store : str or path
    The folder of the store, or an address such as ``s3://bucket/name.zarr``.
"""

_S3 = ("s3", "s3a")
_AZURE = ("abfs", "abfss", "az")  # Their addresses read container@account, which is no password.
_DRIVERS = {"s3": '".[s3]" in the project', "gs": "gcsfs"} | dict.fromkeys(_AZURE, "adlfs")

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


class ResolvedLocation(NamedTuple):
    """Where a store is."""

    url: str  # absolute, as it is shown and recorded
    root: str  # the path to give to the file system
    file_system: Any  # an fsspec file system, or None on disk


def zip_archive_error(location: Location) -> SweepError:
    """Return the error for a store that has been zipped."""
    return SweepError(f"{location} is a zip archive; unpack it, and give the path of the folder")


def path_of_file_url(url: str) -> str:
    """Return the path that a ``file://`` address stands for, as in ``file:///C:/my%20data``."""
    path = url.removeprefix("file://")
    if "%" in path and not Path(path).exists():  # A folder may really have a % in its name.
        path = unquote(path)
    path = re.sub(r"^localhost(?=/)", "", path)
    if IS_WINDOWS and re.match(r"/[A-Za-z]:", path):
        return path[1:]
    if IS_WINDOWS and re.match(r"\w[\w.-]*/", path):
        return f"//{path}"  # a shared folder on a server
    return path


def extended_windows_path(path: str) -> str:
    """Give an absolute path the prefix with which Windows takes it literally.

    Without it, a path may have only 260 characters, and a folder cannot be called ``aux`` or
    ``con``, which are names of devices. Each variable of a sweep is a folder of its store.
    """
    if path.startswith("\\\\?\\"):
        return path
    return f"\\\\?\\UNC{path[1:]}" if path.startswith("\\\\") else f"\\\\?\\{path}"


def _s3_options(scheme: str) -> dict[str, Any]:
    """Return the options with which a request to S3 is sent once, and fails soon if unanswered.

    Left alone, botocore and s3fs each repeat the other's attempts, for over ten minutes. The module
    `retry` repeats them in their place, and keeps to a time limit.
    """
    import fsspec

    configured = fsspec.config.conf.get(scheme, {}).get("config_kwargs", {})
    timeouts = dict.fromkeys(("connect_timeout", "read_timeout"), retry.REQUEST_SECONDS)
    return {
        "config_kwargs": timeouts | configured | {"retries": {"total_max_attempts": 1}},
        # With more than one connection for a file, s3fs asks for its size before each read.
        "max_concurrency": 1,
    }


def _resolve_remote(url: str) -> ResolvedLocation:
    parts = urlsplit(url)
    if parts.scheme == "zip":
        raise zip_archive_error(url)
    user = parts.netloc.rpartition("@")[0]
    if parts.query or (user and (parts.scheme not in _AZURE or not re.fullmatch(r"[\w$-]+", user))):
        raise SweepError(
            "a store's address is recorded and must not hold credentials; "
            "put them in the environment"
        )
    if "::" in url:
        raise SweepError("fsspec takes :: in an address for a chain of drivers; leave it out")

    import fsspec  # A store on disk does without it.

    options = _s3_options(parts.scheme) if parts.scheme in _S3 else {}
    try:
        system, path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        if isinstance(error, ValueError) and "not known" not in str(error):
            raise SweepError(f"cannot use {url}: {error}; check the driver's settings") from None
        driver = _DRIVERS.get(parts.scheme)
        remedy = f"pip install {driver}" if driver else "install one, or check the spelling"
        raise SweepError(f"{parts.scheme}:// stores need an fsspec driver; {remedy}") from None
    if parts.scheme in _S3:
        system.retries = 1  # s3fs's own count of attempts
    return ResolvedLocation(url.rstrip("/"), path.rstrip("/"), system)


def resolve(location: Location) -> ResolvedLocation:
    """Make a location absolute, and find its file system. Nothing is read or written."""
    given = os.fspath(location)
    if given.startswith("file://"):
        given = path_of_file_url(given)
    if "://" in given:
        return _resolve_remote(given)
    path = str(Path(given).expanduser().resolve())
    return ResolvedLocation(path, extended_windows_path(path) if IS_WINDOWS else path, None)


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
